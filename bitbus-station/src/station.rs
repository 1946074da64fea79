use crate::builder::Settings;
use crate::records::Keeper;
use crate::requests::Contact;
use crate::{StationBuilder, clock, driver, records};
use bitbus_core::ConfigError;
use bitbus_core::files::FileStore;
use bitbus_core::internal::{FileServer, RemoteAccess, Tasks, Timebase, lock, since_1970};
use bitbus_core::objects::Objects;
use bitbus_proto::station::{Clock, StationCounters};
use bitbus_sdlc::line::{Line, Role, Transceiver};
use bitbus_sdlc::{Address, Timing};
use std::sync::{Arc, Mutex};
use std::time::Duration;
use tokio::sync::Notify;
use tokio_util::sync::{CancellationToken, DropGuard};

/// What the station's tasks and handles have in common.
pub(crate) struct Shared {
    pub settings: Settings,
    pub timing: Timing,
    pub remote: RemoteAccess,
    pub files: Option<FileServer>,
    /// Present if the files are in a directory.
    pub keeper: Option<Keeper>,
    /// Counts the uptime, which is the time of the node and of the clock.
    pub timebase: Timebase,
    pub clock: Mutex<Clock>,
    pub contact: Contact,
    pub counters: Mutex<StationCounters>,
    pub sync_wanted: Notify,
    pub record_saved: Notify,
    /// The time in the last record's name, in microseconds.
    pub last_record: Mutex<u64>,
    pub stop: CancellationToken,
    tasks: Tasks,
}

/// A running station. Clones are cheap, and it stops when the last is dropped.
#[derive(Clone)]
#[must_use = "a station stops when its last handle is dropped"]
pub struct Station {
    pub(crate) shared: Arc<Shared>,
    /// Absent in the handles that the station's own tasks hold.
    _keeps_running: Option<Arc<DropGuard>>,
}

impl Station {
    /// Begins to set up the station at `address`.
    pub fn builder(address: Address) -> StationBuilder {
        StationBuilder::new(address)
    }

    pub(crate) fn start(settings: Settings, line: impl Line) -> Result<Self, ConfigError> {
        let open = |store| Keeper::open(store, settings.quiet_for, settings.read_only);
        let keeper = settings.files.as_ref().map(open).transpose()?.flatten();
        let line = Transceiver::new(line, Role::Station(settings.address));
        let shared = Arc::new(Shared {
            timing: line.timing(),
            remote: RemoteAccess::new(settings.quota),
            files: settings.files.clone().map(|store| FileServer::new(store, settings.read_only)),
            keeper,
            timebase: Timebase::new(line.timing().drift_ppm()),
            clock: Mutex::new(Clock::new(since_1970(settings.initial_clock.now()))),
            contact: Contact::default(),
            counters: Mutex::default(),
            sync_wanted: Notify::new(),
            record_saved: Notify::new(),
            last_record: Mutex::new(0),
            stop: CancellationToken::new(),
            tasks: Tasks::default(),
            settings,
        });
        let station = Self { shared: shared.clone(), _keeps_running: None };
        station.spawn(driver::run(station.clone(), line));
        if shared.settings.time_sync {
            station.spawn(clock::keep_synchronised(station.clone()));
        }
        if let Some(keeper) = &shared.keeper {
            station.spawn(keeper.clone().run(station.clone()));
        } else if let Some(store) = &shared.settings.files {
            station.spawn(records::plain::announce(station.clone(), store.clone()));
            station.spawn(records::plain::watch_collected(station.clone()));
        }
        Ok(Self { _keeps_running: Some(Arc::new(shared.stop.clone().drop_guard())), shared })
    }

    fn spawn(&self, task: impl Future<Output = ()> + Send + 'static) {
        self.shared.tasks.spawn(&self.shared.stop, task);
    }

    /// This station's address.
    pub fn address(&self) -> Address {
        self.shared.settings.address
    }

    /// Its segments and mailboxes. The master can reach a segment whose token it is given.
    pub fn objects(&self) -> &Objects {
        self.shared.remote.objects()
    }

    /// Its file store, if it has one.
    pub fn files(&self) -> Option<&FileStore> {
        self.shared.settings.files.as_ref()
    }

    /// What it has seen on its line.
    pub fn counters(&self) -> StationCounters {
        *lock(&self.shared.counters)
    }

    /// Stops the station and its handlers, and returns once the line is released.
    pub async fn shutdown(&self) {
        self.shared.stop.cancel();
        self.stopped().await;
        if let Some(keeper) = &self.shared.keeper {
            // A stalled disk must not keep the station from stopping.
            let _ = tokio::time::timeout(Duration::from_secs(1), keeper.close()).await;
        }
    }

    /// Waits until the station is shut down, which may be never.
    pub async fn stopped(&self) {
        self.shared.tasks.wait().await;
    }
}
