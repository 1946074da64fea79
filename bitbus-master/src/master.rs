//! A running master: its parts, and what it can be asked about its line as a whole.

use crate::archive::Archive;
use crate::builder::MasterBuilder;
use crate::bus::Bus;
use crate::event::{Events, LineFault};
use crate::foreign::Foreign;
use crate::group::Group;
use crate::handle::StationHandle;
use crate::link::OpenLink;
use crate::relay::Routes;
use crate::requests::Server;
use bitbus_core::files::FileStore;
use bitbus_core::internal::Tasks;
use bitbus_core::{Cause, ConfigError, Error};
use bitbus_proto::master::{Duty, Engine, LineStatus, LinkInfo, Options, Purpose, StationStatus};
use bitbus_proto::points::relayed::RelayedRequest;
use bitbus_sdlc::{Address, Timing};
use std::sync::Arc;
use tokio::sync::Semaphore;
use tokio_util::sync::DropGuard;

/// A running master, which owns one line. Several lines are several masters.
///
/// Set one up with [`Master::builder`], as the [crate's example](crate) does, and take a
/// [`StationHandle`] for each station that you command.
///
/// One task owns the line, and a master only queues work for it. So clones are cheap, and any
/// number of tasks can use them at once. The master stops when the last clone and the last
/// [`StationHandle`] are dropped, or at [`shutdown`](Self::shutdown).
///
/// # Polling
///
/// A station can send only when it is polled. The master polls the stations that are *listed*,
/// which is how their requests and records reach it. A listed station is *awake* while it answers,
/// and otherwise *asleep*; [`events`](Self::events) tells of each change. A command does not wait
/// for a poll, and reaches a station that is not listed too.
#[derive(Clone)]
#[must_use = "a master stops when its last handle is dropped"]
pub struct Master {
    parts: Arc<Parts>,
    /// `None` in the clones that the master's own tasks hold, or it could never stop.
    _keeps_running: Option<Arc<DropGuard>>,
}

/// What all clones of a [`Master`] share.
pub(crate) struct Parts {
    pub bus: Arc<Bus>,
    pub archive: Arc<Archive>,
    pub server: Server,
    pub routes: Routes,
    /// Has one permit, which is held from a broadcast until all members have been asked about it.
    pub broadcasting: Semaphore,
    pub line_task: Tasks,
}

impl Master {
    /// The named commands that are never relayed: a program on another bench must not end a trip,
    /// or change what guards this one. `bitbus-service` warns of a `lab.toml` that allows them.
    #[doc(hidden)]
    pub const OPERATORS_COMMANDS: [&str; 2] = ["reset_interlocks", "reload_config"];

    /// Begins to set up a master.
    pub fn builder() -> MasterBuilder {
        MasterBuilder::new()
    }

    /// A handle for one station, listed or not. Nothing is sent until it is used.
    pub fn station(&self, address: Address) -> StationHandle {
        StationHandle::new(self.clone(), address)
    }

    /// The group of these stations. An address that is given twice counts once.
    pub fn group(&self, addresses: impl IntoIterator<Item = Address>) -> Group {
        Group::new(self, &mut addresses.into_iter())
    }

    /// Starts polling a station, at the end of the list. Returns false if it was listed already.
    pub fn add_station(&self, address: Address) -> bool {
        let driver = &self.bus().driver;
        driver.change(|engine| engine.add_station(address))
    }

    /// Stops polling a station. Returns false if it was not listed.
    pub fn remove_station(&self, address: Address) -> bool {
        let driver = &self.bus().driver;
        driver.change(|engine| engine.remove_station(address))
    }

    /// Says that a station is of another make, or with `None` that it is not. Do so before it is
    /// [listed](Self::add_station). A change ends its link.
    ///
    /// # Errors
    ///
    /// If [`Foreign::check`] finds a mistake. Nothing has changed then.
    pub fn set_foreign(
        &self,
        address: Address,
        foreign: Option<Foreign>,
    ) -> Result<(), ConfigError> {
        if let Some(foreign) = &foreign {
            foreign.check()?;
        }
        self.bus().set_foreign(address, foreign);
        Ok(())
    }

    /// Decides on the relayed requests that [`allow`](MasterBuilder::allow) does not cover.
    /// `bitbus-service` needs it, since its stations reach each other across lines and by name.
    #[doc(hidden)]
    pub fn set_router(
        &self,
        router: impl Fn(Address, &RelayedRequest) -> Result<StationHandle, String>
        + Send
        + Sync
        + 'static,
    ) {
        self.parts.routes.set_router(Some(Arc::new(router)));
    }

    /// The listed stations, in order.
    pub fn stations(&self) -> Vec<StationStatus> {
        self.bus().driver.look(|engine| {
            let listed = engine.listed().iter();
            listed.map(|&address| engine.status(address)).collect()
        })
    }

    /// The state of the line.
    pub fn line_status(&self) -> LineStatus {
        self.bus().driver.look(Engine::line_status)
    }

    /// The last 256 faults on the line, newest first. Polls of asleep stations are not among them.
    pub fn recent_faults(&self) -> Vec<LineFault> {
        self.bus().recent_faults()
    }

    /// The line's rate and delays.
    pub fn timing(&self) -> Timing {
        self.bus().timing
    }

    /// Where records are collected, if anywhere.
    pub fn archive(&self) -> Option<&FileStore> {
        self.parts.archive.store()
    }

    /// The changes of state from now on.
    pub fn events(&self) -> Events {
        self.bus().subscribe()
    }

    /// Tries each address once and returns the stations that answer. An absent one costs one
    /// timeout; other work goes on between them. A node of another make is only asked to describe
    /// itself, and is found even if it does not.
    ///
    /// # Errors
    ///
    /// Only if no address could answer: the cause is [`Cause::LineDown`], [`Cause::AnotherMaster`]
    /// or [`Cause::Stopped`].
    pub async fn scan(
        &self,
        addresses: impl IntoIterator<Item = Address>,
    ) -> Result<Vec<(Address, LinkInfo)>, Error> {
        let mut found = Vec::new();
        for address in addresses {
            match self.look_for(address).await {
                Ok(link) => found.push((address, link)),
                Err(error) if concerns_whole_line(&error) => return Err(error),
                Err(_) => {}
            }
        }
        Ok(found)
    }

    /// Stops the master, and returns once the line is released. Work in progress fails.
    pub async fn shutdown(&self) {
        self.bus().stop.cancel();
        self.stopped().await;
    }

    /// Waits until the master is shut down, which may be never.
    pub async fn stopped(&self) {
        self.parts.line_task.wait().await;
    }

    /// A master for its own tasks, which does not keep it running.
    pub(crate) fn without_guard(parts: Parts) -> Self {
        Self {
            parts: Arc::new(parts),
            _keeps_running: None,
        }
    }

    /// The application's first handle. When it and all its clones are dropped, the master stops.
    pub(crate) fn with_guard(self) -> Self {
        let guard = self.bus().stop.clone().drop_guard();
        Self {
            parts: self.parts,
            _keeps_running: Some(Arc::new(guard)),
        }
    }

    pub(crate) fn parts(&self) -> &Parts {
        &self.parts
    }

    pub(crate) fn bus(&self) -> &Bus {
        &self.parts.bus
    }

    /// The listed stations, or none while this is a standby that stands by. They are the other
    /// master's then, and what this one knew of them would only go stale.
    pub(crate) fn stations_to_watch(&self) -> Vec<StationStatus> {
        let line = self.line_status();
        if line.rank > 0 && line.duty == Duty::StandingBy {
            return Vec::new();
        }
        self.stations()
    }

    async fn look_for(&self, address: Address) -> Result<LinkInfo, Error> {
        let bus = self.bus();
        let Some(open_link) = bus.driver.look(|engine| engine.link(address)) else {
            let link = OpenLink::open(bus, address, Options::default(), Purpose::Scan).await?;
            return Ok(link.info);
        };
        // An open link proves only that the station was there once.
        match self.station(address).probe().await {
            Err(error) if error.cause() == Some(&Cause::ExtensionSilent) => Ok(open_link),
            probed => probed,
        }
    }
}

fn concerns_whole_line(error: &Error) -> bool {
    matches!(
        error.cause(),
        Some(Cause::LineDown(_) | Cause::AnotherMaster | Cause::Stopped)
    )
}
