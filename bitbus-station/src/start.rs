//! Puts a station together from its settings, and starts its tasks.

use crate::contact::Contact;
use crate::records::Keeper;
use crate::station::{Settings, Shared};
use crate::{Station, clock, driver, records};
use bitbus_core::ConfigError;
use bitbus_core::internal::{FileServer, RemoteAccess, Tasks, Timebase, since_1970};
use bitbus_proto::station::Clock;
use bitbus_sdlc::line::{Line, Role, Transceiver};
use std::sync::{Arc, Mutex};
use tokio::sync::Notify;
use tokio_util::sync::CancellationToken;

impl Station {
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
}
