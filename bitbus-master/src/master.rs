//! What a master can be asked about its line and its stations as a whole.

use crate::link::OpenLink;
use crate::{
    Duty, Events, Foreign, LineFault, LineStatus, LinkInfo, Master, StationHandle, StationStatus,
};
use bitbus_core::files::FileStore;
use bitbus_core::internal::lock;
use bitbus_core::{Cause, ConfigError, Error};
use bitbus_proto::master::{Engine, Options, Purpose};
use bitbus_sdlc::{Address, Timing};

impl Master {
    /// A handle for one station, listed or not. Nothing is sent until it is used.
    pub fn station(&self, address: Address) -> StationHandle {
        StationHandle::new(self.clone(), address)
    }

    /// Starts polling a station, at the end of the list. Returns false if it was listed already.
    pub fn add_station(&self, address: Address) -> bool {
        self.bus.driver.change(|engine| engine.add_station(address))
    }

    /// Says that a station is of another make, or with `None` that it is not. Do so before it is
    /// [listed](Self::add_station). A change ends its link.
    pub fn set_foreign(
        &self,
        address: Address,
        foreign: Option<Foreign>,
    ) -> Result<(), ConfigError> {
        foreign.iter().try_for_each(Foreign::check)?;
        self.bus.set_foreign(address, foreign);
        Ok(())
    }

    /// Stops polling a station. Returns false if it was not listed.
    pub fn remove_station(&self, address: Address) -> bool {
        self.bus
            .driver
            .change(|engine| engine.remove_station(address))
    }

    /// The listed stations, in order.
    pub fn stations(&self) -> Vec<StationStatus> {
        self.bus.driver.look(|engine| {
            engine
                .listed()
                .iter()
                .map(|it| engine.status(*it))
                .collect()
        })
    }

    /// The state of the line.
    pub fn line_status(&self) -> LineStatus {
        self.bus.driver.look(Engine::line_status)
    }

    /// The stations then go on keeping their samples for the first master.
    pub(crate) fn has_taken_over(&self) -> bool {
        self.bus.settings.engine.rank > Some(0) && self.line_status().duty == Duty::TakenOver
    }

    /// While a standby stands by they are the other master's, and what it knew would only go stale.
    pub(crate) fn stations_to_watch(&self) -> Vec<StationStatus> {
        let LineStatus { rank, duty, .. } = self.line_status();
        if rank > 0 && duty == Duty::StandingBy {
            Vec::new()
        } else {
            self.stations()
        }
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
        Events {
            receiver: self.bus.events.subscribe(),
            stop: self.bus.stop.clone(),
        }
    }

    /// Tries each address once and returns the stations that answer. An absent one costs one
    /// timeout; other work goes on between them. A node of another make is only asked to describe
    /// itself, and is found even if it does not.
    pub async fn scan(
        &self,
        addresses: impl IntoIterator<Item = Address>,
    ) -> Result<Vec<(Address, LinkInfo)>, Error> {
        let mut found = Vec::new();
        for address in addresses {
            let was_open = self.bus.driver.look(|engine| engine.link(address));
            let answer = match was_open {
                // An open link proves only that the station was there once.
                Some(link) => match self.station(address).probe().await {
                    Err(error) if error.cause() == Some(&Cause::ExtensionSilent) => Ok(link),
                    probed => probed,
                },
                None => OpenLink::open(&self.bus, address, Options::default(), Purpose::Scan)
                    .await
                    .map(|link| link.info),
            };
            match answer {
                Ok(link) => found.push((address, link)),
                Err(error)
                    if matches!(
                        error.cause(),
                        Some(Cause::LineDown(_) | Cause::AnotherMaster | Cause::Stopped)
                    ) =>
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
