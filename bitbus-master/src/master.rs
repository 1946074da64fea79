use crate::builder::Settings;
use crate::bus::Bus;
use crate::link::OpenLink;
use crate::{Event, requests};
use crate::{Events, LineFault, LineStatus, LinkInfo, MasterBuilder, StationHandle, StationStatus};
use bitbus_core::files::FileStore;
use bitbus_core::internal::lock;
use bitbus_core::{Cause, ConfigError, Error};
use bitbus_proto::master::{self as protocol, Engine, Options};
use bitbus_sdlc::line::{Line, Role, Transceiver};
use bitbus_sdlc::{Address, Timing};
use std::sync::Arc;
use tokio_util::sync::DropGuard;
use tracing::Instrument;

/// A running master. Clones are cheap, and their work interleaves on the one line. It stops when
/// the last clone and the last [`StationHandle`] are dropped.
#[derive(Clone)]
#[must_use = "a master stops when its last handle is dropped"]
pub struct Master {
    pub(crate) bus: Arc<Bus>,
    /// Absent in the handles that the master's own tasks hold.
    _keeps_running: Option<Arc<DropGuard>>,
}

/// Fails all waiting work however the line's task ends, even by a panic in a `Line`.
struct CloseOnDrop(Master);

impl Drop for CloseOnDrop {
    fn drop(&mut self) {
        self.0.bus.close();
    }
}

impl Master {
    /// Begins to set up a master.
    pub fn builder() -> MasterBuilder {
        MasterBuilder::new()
    }

    pub(crate) fn start(settings: Settings, line: impl Line) -> Result<Self, ConfigError> {
        let line = Transceiver::new(line, Role::Master);
        let bus = Arc::new(Bus::new(settings, line.timing()));
        // A master that polls nobody, as for a purge, may read an archive that another one fills.
        if !bus.settings.stations.addresses().is_empty() {
            bus.lock_archive()?;
        }
        let own = CloseOnDrop(Self { bus: bus.clone(), _keeps_running: None });
        let drive = async move {
            let CloseOnDrop(master) = &own;
            master.bus.driver.run(line, |event| master.pass_on(event)).await;
        };
        bus.line_task.spawn(&bus.stop, drive.instrument(bus.span.clone()));
        Ok(Self { _keeps_running: Some(Arc::new(bus.stop.clone().drop_guard())), bus })
    }

    fn pass_on(&self, event: protocol::Event) {
        self.bus.announce(match event {
            protocol::Event::Request(request) => return requests::serve(self, request),
            protocol::Event::Fault(station, kind) => return self.bus.note_fault(station, kind),
            protocol::Event::Offline(address) => {
                return tracing::warn!(
                    "station {address} acknowledges but does not reply, so it is reset and taken offline"
                );
            }
            protocol::Event::Awake(address) => {
                tracing::info!("station {address} is awake");
                Event::Awake(address)
            }
            protocol::Event::Asleep(address) => {
                tracing::info!("station {address} is asleep");
                Event::Asleep(address)
            }
            protocol::Event::Trouble(diagnosis) => {
                tracing::warn!("{diagnosis}");
                Event::Trouble(diagnosis)
            }
            protocol::Event::LineDown(reason) => Event::LineDown(reason),
            protocol::Event::LineUp => Event::LineUp,
        });
    }

    /// A handle for one station, listed or not. Nothing is sent until it is used.
    pub fn station(&self, address: Address) -> StationHandle {
        StationHandle::new(self.clone(), address)
    }

    /// Starts polling a station, at the end of the list. Returns false if it was listed already.
    pub fn add_station(&self, address: Address) -> bool {
        self.bus.driver.change(|engine| engine.add_station(address))
    }

    /// Stops polling a station. Returns false if it was not listed.
    pub fn remove_station(&self, address: Address) -> bool {
        self.bus.driver.change(|engine| engine.remove_station(address))
    }

    /// The listed stations, in order.
    pub fn stations(&self) -> Vec<StationStatus> {
        self.bus.driver.look(|engine| engine.listed().iter().map(|it| engine.status(*it)).collect())
    }

    /// The state of the line.
    pub fn line_status(&self) -> LineStatus {
        self.bus.driver.look(Engine::line_status)
    }

    /// The last 256 faults on the line, newest first. Polls of asleep stations are not among them.
    pub fn recent_faults(&self) -> Vec<LineFault> {
        lock(&self.bus.faults).iter().copied().collect()
    }

    /// The line's rate and delays.
    pub fn timing(&self) -> Timing {
        self.bus.timing
    }

    /// Where records are collected, if anywhere.
    pub fn archive(&self) -> Option<&FileStore> {
        self.bus.settings.archive.as_ref()
    }

    /// The changes of state from now on.
    pub fn events(&self) -> Events {
        Events { receiver: self.bus.events.subscribe(), stop: self.bus.stop.clone() }
    }

    /// Tries each address once and returns the stations that answer. An absent one costs one
    /// timeout; other work goes on between them.
    pub async fn scan(
        &self,
        addresses: impl IntoIterator<Item = Address>,
    ) -> Result<Vec<(Address, LinkInfo)>, Error> {
        let mut found = Vec::new();
        for address in addresses {
            let was_open = self.bus.driver.look(|engine| engine.link(address)).is_some();
            let answer = match was_open {
                // An open link proves only that the station was there once.
                true => self.station(address).probe().await,
                false => OpenLink::open(&self.bus, address, Options::default(), true)
                    .await
                    .map(|link| link.info),
            };
            match answer {
                Ok(link) => found.push((address, link)),
                Err(error)
                    if matches!(error.cause(), Some(Cause::LineDown(_) | Cause::Stopped)) =>
                {
                    return Err(error);
                }
                Err(_) => {}
            }
        }
        Ok(found)
    }

    /// Stops the master, and returns once the line is released. Work in progress fails.
    pub async fn shutdown(&self) {
        self.bus.stop.cancel();
        self.stopped().await;
    }

    /// Waits until the master is shut down, which may be never.
    pub async fn stopped(&self) {
        self.bus.line_task.wait().await;
    }
}
