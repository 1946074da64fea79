//! A master's handles, and the [`Bus`] that they and its tasks have in common.
//!
//! The bus holds handlers that take a [`StationHandle`], so these types contain each other.

use crate::admission::Admissions;
use crate::driver::Driver;
use crate::event::{self, Event, LineFault};
use crate::station_state::StationState;
use crate::{Foreign, StationList};
use bitbus_core::files::{DirectoryLock, FileStore, Progress};
use bitbus_core::internal::{FileServer, Handlers, Tasks, lock, reopen_root};
use bitbus_core::time::WallClock;
use bitbus_core::{ConfigError, Priority};
use bitbus_proto::master::{Engine, LineFaultKind};
use bitbus_proto::points::errand::Errand;
use bitbus_sdlc::line::Twins;
use bitbus_sdlc::{Address, Timing};
use dashmap::DashMap;
use std::collections::VecDeque;
use std::sync::{Arc, Mutex};
use std::time::Duration;
use tokio::sync::{Semaphore, broadcast};
use tokio_util::sync::{CancellationToken, DropGuard};
use tracing::{Instrument, Span};

/// Stations whose records are collected at the same time.
const MAX_COLLECTING: usize = 8;
const FAULTS_KEPT: usize = 256;

/// A running master. Clones are cheap, and their work interleaves on the one line. It stops when
/// the last clone and the last [`StationHandle`] are dropped.
#[derive(Clone)]
#[must_use = "a master stops when its last handle is dropped"]
pub struct Master {
    pub(crate) bus: Arc<Bus>,
    /// Absent in the handles that the master's own tasks hold.
    pub(crate) _keeps_running: Option<Arc<DropGuard>>,
}

/// One station, as seen from a [`Master`]. Clones are cheap.
///
/// Every method is cancel safe: dropping its future withdraws what has not been sent, no other
/// caller gets its reply, and nothing stays allocated on the station.
#[derive(Clone)]
pub struct StationHandle {
    pub(crate) master: Master,
    pub(crate) address: Address,
    pub(crate) priority: Option<Priority>,
    pub(crate) timeout: Option<Duration>,
    pub(crate) progress: Option<Arc<dyn Fn(Progress) + Send + Sync>>,
}

/// Finds the station that an errand is for, or says why it may not go there.
pub(crate) type Router =
    Arc<dyn Fn(Address, &Errand) -> Result<StationHandle, String> + Send + Sync>;

/// A station's request as the master's handler sees it.
pub type Request = bitbus_core::Call<StationHandle>;

/// All that is fixed when a master starts.
pub(crate) struct Settings {
    pub engine: bitbus_proto::master::Settings,
    pub stations: StationList,
    pub foreign: Vec<(Address, Foreign)>,
    /// Who may reach whom.
    pub allowed: Vec<(Address, Address)>,
    pub clock: WallClock,
    pub archive: Option<FileStore>,
    pub library: Option<FileStore>,
    pub handlers: Handlers<StationHandle>,
    pub handler_timeout: Duration,
}

pub(crate) struct Bus {
    pub driver: Driver,
    /// Read by scans, collections and callers on any thread, and written once for each station.
    stations: DashMap<Address, Arc<StationState>>,
    pub admissions: Admissions,
    pub twins: Twins,
    pub settings: Settings,
    pub timing: Timing,
    pub library: Option<FileServer>,
    pub collecting: Semaphore,
    pub catching_up: Mutex<Option<DropGuard>>,
    pub router: Mutex<Option<Router>>,
    archive_lock: Mutex<Option<DirectoryLock>>,
    /// Held from a broadcast until all have been asked about it.
    pub broadcasting: Semaphore,
    pub faults: Mutex<VecDeque<LineFault>>,
    pub events: broadcast::Sender<Event>,
    pub stop: CancellationToken,
    pub line_task: Tasks,
    /// The span in which the master was started, which tells its log from another's.
    pub span: Span,
}

impl Bus {
    pub fn new(settings: Settings, timing: Timing, twins: Twins) -> Self {
        let mut engine = Engine::new(settings.engine, timing);
        for &address in settings.stations.addresses() {
            engine.add_station(address);
        }
        let bus = Self {
            driver: Driver::new(engine),
            stations: DashMap::new(),
            admissions: Admissions::default(),
            twins,
            timing,
            library: settings
                .library
                .clone()
                .map(|store| FileServer::new(store, true)),
            collecting: Semaphore::new(MAX_COLLECTING),
            router: Mutex::default(),
            catching_up: Mutex::default(),
            archive_lock: Mutex::default(),
            broadcasting: Semaphore::new(1),
            faults: Mutex::default(),
            events: broadcast::Sender::new(event::BACKLOG),
            stop: CancellationToken::new(),
            line_task: Tasks::default(),
            span: Span::current(),
            settings,
        };
        for (address, foreign) in bus.settings.foreign.clone() {
            bus.set_foreign(address, Some(foreign));
        }
        bus
    }

    pub fn set_foreign(&self, address: Address, foreign: Option<Foreign>) {
        let (state, foreign) = (self.station_state(address), foreign.map(Arc::new));
        if std::mem::replace(&mut *lock(&state.foreign), foreign.clone()) != foreign {
            lock(&state.catalogue).take();
            self.driver
                .change(|engine| engine.set_foreign(address, foreign.is_some()));
        }
    }

    pub fn station_state(&self, address: Address) -> Arc<StationState> {
        let known = self.stations.get(&address).map(|state| state.clone());
        known.unwrap_or_else(|| self.stations.entry(address).or_default().clone())
    }

    /// Makes sure that no other process collects into the archive. It uses the disk.
    pub fn lock_archive(&self) -> Result<(), ConfigError> {
        let Some(directory) = self
            .settings
            .archive
            .as_ref()
            .and_then(FileStore::directory)
        else {
            return Ok(());
        };
        let is_held = lock(&self.archive_lock)
            .as_ref()
            .is_some_and(DirectoryLock::is_held);
        if !is_held {
            let _ = reopen_root(directory);
            let taken = DirectoryLock::take(directory, "master")?;
            *lock(&self.archive_lock) = Some(taken).filter(|_| !self.stop.is_cancelled());
        }
        Ok(())
    }

    /// Runs `task` until it ends or the master stops.
    pub fn spawn(&self, task: impl Future<Output = ()> + Send + 'static) {
        tokio::spawn(
            self.stop
                .clone()
                .run_until_cancelled_owned(task)
                .instrument(self.span.clone()),
        );
    }

    pub fn announce(&self, event: Event) {
        let _ = self.events.send(event);
    }

    pub fn note_fault(&self, station: Option<Address>, kind: LineFaultKind) {
        let mut faults = lock(&self.faults);
        faults.truncate(FAULTS_KEPT - 1);
        faults.push_front(LineFault {
            time: self.settings.clock.now(),
            station,
            kind,
        });
    }

    /// Fails all waiting work, and lets go of the archive.
    pub fn close(&self) {
        self.driver.change(Engine::stop);
        self.stop.cancel();
        lock(&self.archive_lock).take();
        lock(&self.router).take();
    }
}
