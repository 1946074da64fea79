//! Puts a station together from its settings, and starts its tasks.

use crate::backlog::Backlog;
use crate::contact::Contact;
use crate::records::Keeper;
use crate::safety::Safeguards;
use crate::station::{Settings, Shared};
use crate::{Station, clock, driver, records};
use bitbus_core::ConfigError;
use bitbus_core::internal::{FileServer, RemoteAccess, Tasks, Timebase, since_1970};
use bitbus_proto::station::Clock;
use bitbus_sdlc::line::{Line, Role, Transceiver};
use std::path::Path;
use std::sync::{Arc, Mutex};
use tokio::sync::Notify;
use tokio_util::sync::CancellationToken;

impl Settings {
    /// Opens nothing unless there is a `directory`.
    pub(crate) fn safeguards(&self, directory: Option<&Path>) -> Result<Safeguards, ConfigError> {
        let commands = self.commands.iter().map(|command| command.info.clone()).collect();
        self.declarations.assemble(
            directory,
            commands,
            &self.initial_clock,
            (self.point_timeout, self.handler_timeout),
        )
    }

    fn directory(&self) -> Result<Option<&Path>, ConfigError> {
        let directory = self.files.as_ref().and_then(|store| store.directory());
        let kept = self.declarations.points.iter().find(|point| point.is_kept);
        if let (None, Some(kept)) = (directory, kept) {
            return Err(ConfigError::new(format!(
                "the point {:?} cannot be kept: give the station its files in a directory",
                kept.info.name
            )));
        } else if directory.is_none() && !self.declarations.interlocks.is_empty() {
            tracing::warn!(
                "a restart will reset the interlocks: give the station its files in a directory"
            );
        }
        Ok(directory)
    }
}

impl Station {
    pub(crate) fn start(settings: Settings, line: impl Line) -> Result<Self, ConfigError> {
        if let Some(reason) = line.unfit_for_stations() {
            return Err(ConfigError::new(reason));
        }
        let (mut safeguards, stop) =
            (settings.safeguards(settings.directory()?)?, CancellationToken::new());
        let open = |store| Keeper::open(store, settings.quiet_for, settings.read_only);
        let keeper = settings.files.as_ref().map(open).transpose()?.flatten();
        let (table, clock) = (safeguards.table.clone(), settings.initial_clock.clone());
        let backlog = match settings.backlog_bytes > 0 && !table.slots().is_empty() {
            true => Some(Backlog::open(
                table,
                settings.files.as_ref().and_then(|it| it.directory()),
                settings.backlog_bytes,
                clock,
            )?),
            false => None,
        };
        let safety_tasks = safeguards.arm(&stop);
        let line = Transceiver::new(line, Role::Station(settings.address));
        let shared = Arc::new(Shared {
            safeguards,
            timing: line.timing(),
            remote: RemoteAccess::new(settings.quota),
            files: settings.files.clone().map(|store| FileServer::new(store, settings.read_only)),
            keeper,
            backlog,
            timebase: Timebase::new(line.timing().drift_ppm()),
            clock: Mutex::new(Clock::new(since_1970(settings.initial_clock.now()))),
            contact: Contact::default(),
            counters: Mutex::default(),
            sync_wanted: Notify::new(),
            record_saved: Notify::new(),
            last_record: Mutex::new(0),
            epoch: Mutex::new(stop.child_token()),
            stop,
            tasks: Tasks::default(),
            settings,
        });
        let station = Self { shared: shared.clone(), _keeps_running: None };
        safety_tasks.into_iter().for_each(|task| station.spawn(task));
        let (timeout, watcher) =
            (shared.settings.declarations.safety.master_timeout, shared.clone());
        if let Some((safe_state, timeout)) = shared.safeguards.safe_state.clone().zip(timeout) {
            station
                .spawn(async move { safe_state.watch_the_master(&watcher.contact, timeout).await });
        }
        station.spawn(driver::run(station.clone(), line));
        let sampler = station.clone();
        station.spawn(async move {
            if let Some(backlog) = &sampler.shared.backlog {
                backlog.run(|| sampler.read_clock(), &sampler.shared.stop).await;
            }
        });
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
