//! Puts a station together from its settings, and starts its tasks.

use crate::backlog::Backlog;
use crate::contact::Contact;
use crate::directory::{Directory, Need};
use crate::identity::{self, Identity};
use crate::points::PointTable;
use crate::records::Keeper;
use crate::safety::{Safeguards, Start};
use crate::station::{Settings, Shared};
use crate::{Station, clock, driver, local_reset, records, status};
use bitbus_core::ConfigError;
use bitbus_core::internal::{FileServer, RemoteAccess, Tasks, Timebase, lock, since_1970};
use bitbus_proto::station::Clock;
use bitbus_sdlc::line::{Line, Role, Transceiver};
use std::sync::{Arc, Mutex};
use tokio::sync::{Notify, watch};
use tokio_util::sync::CancellationToken;

impl Settings {
    fn open_directory(&self) -> Result<Directory, ConfigError> {
        let declarations = &self.declarations;
        if self.files.path().is_none() {
            if let Some(kept) = declarations.points.iter().find(|point| point.is_kept) {
                return Err(ConfigError::new(format!(
                    "the point {:?} cannot be kept: give the station its files in a directory",
                    kept.info.name
                )));
            } else if !declarations.interlocks.is_empty() {
                tracing::warn!(
                    "a restart will reset the interlocks: give the station its files in a directory"
                );
            }
        }
        let need = if declarations.is_guarded() {
            Need::Safety
        } else if declarations.points.is_empty() && self.commands.is_empty() {
            Need::Nothing
        } else {
            Need::Incidents
        };
        self.files.open(need)
    }
}

impl Shared {
    /// `None` if it has no points, or is to keep no samples. It blocks.
    fn open_backlog(&self, table: Arc<PointTable>) -> Result<Option<Arc<Backlog>>, ConfigError> {
        let Settings {
            backlog_bytes,
            initial_clock,
            ..
        } = &self.settings;
        if *backlog_bytes == 0 || table.slots().is_empty() {
            return Ok(None);
        }
        let directory = self.store.as_ref().and_then(|store| store.directory());
        Ok(Some(Arc::new(Backlog::open(
            table,
            directory,
            *backlog_bytes,
            initial_clock.clone(),
        )?)))
    }
}

impl Station {
    pub(crate) fn start(mut settings: Settings, line: impl Line) -> Result<Self, ConfigError> {
        if let Some(reason) = line.unfit_for_stations() {
            return Err(ConfigError::new(reason));
        }
        let layout = settings.layout();
        // Before anything is opened, so that a mistake leaves the directory alone.
        settings.declarations.check(&layout)?;
        let Directory {
            store,
            path,
            state,
            found,
            trouble,
        } = settings.open_directory()?;
        let open = |store| Keeper::open(store, settings.quiet_for, settings.read_only);
        let keeper = store.as_ref().map(open).transpose()?.flatten();

        let clock = &settings.initial_clock;
        let started = since_1970(clock.now());
        let start = Start::new(found, identity::boot_id(), started);
        let identity = Identity::new(
            path.as_deref(),
            if state.is_some() { start.born } else { 0 },
        );
        let contact = Arc::new(Contact::default());
        let safeguards = Safeguards::start(
            &settings.declarations,
            &layout,
            &start,
            state,
            clock,
            contact.clone(),
        )?;

        let stop = CancellationToken::new();
        let line = Transceiver::new(line, Role::Station(settings.address));
        let shared = Arc::new(Shared {
            safeguards,
            commands: Mutex::new(std::mem::take(&mut settings.commands).into()),
            timing: line.timing(),
            remote: RemoteAccess::new(settings.quota),
            files: store
                .clone()
                .map(|store| FileServer::new(store, settings.read_only)),
            store,
            keeper,
            backlog: Mutex::new(None),
            timebase: Timebase::new(line.timing().drift_ppm()),
            clock: Mutex::new(Clock::new(started)),
            contact,
            counters: Mutex::default(),
            identity,
            run: started.as_nanos() as u64,
            is_forgetful: path.is_none() && settings.declarations.is_guarded(),
            troubles: watch::Sender::default(),
            status_asked_on: Mutex::new(None),
            conditions_told: watch::Sender::default(),
            sync_wanted: Notify::new(),
            record_saved: Notify::new(),
            last_record: Mutex::new(0),
            epoch: Mutex::new(stop.child_token()),
            stop,
            tasks: Tasks::default(),
            settings,
        });
        *lock(&shared.backlog) = shared.open_backlog(shared.safeguards.table())?;

        let station = Self {
            shared: shared.clone(),
            as_of: 0,
            _keeps_running: None,
        };
        station.spawn_tasks(line);
        if let Some(path) = path {
            station.spawn(local_reset::serve(station.clone(), path));
        }
        if let Some(trouble) = trouble {
            let text =
                format!("{trouble}, so it has no files or records: mend that, and restart it");
            tracing::error!("{text}");
            station.report_trouble("disk", true, Some(&text));
        }
        Ok(Self {
            _keeps_running: Some(Arc::new(shared.stop.clone().drop_guard())),
            ..station
        })
    }

    fn spawn_tasks(&self, line: Transceiver) {
        let shared = &self.shared;
        let guarded = shared.clone();
        self.spawn(async move { guarded.safeguards.run().await });
        self.spawn(shared.safeguards.sample(shared.stop.clone()));
        self.spawn(driver::run(self.clone(), line));
        self.spawn(status::announce_changes(self.clone()));
        self.spawn(keep_samples(self.clone(), shared.safeguards.reloads()));
        if shared.settings.time_sync {
            self.spawn(clock::keep_synchronised(self.clone()));
        }
        if let Some(keeper) = &shared.keeper {
            self.spawn(keeper.clone().run(self.clone()));
        } else if let Some(store) = &shared.store {
            self.spawn(records::plain::announce(self.clone(), store.clone()));
            self.spawn(records::plain::watch_collected(self.clone()));
        }
    }

    fn spawn(&self, task: impl Future<Output = ()> + Send + 'static) {
        self.shared.tasks.spawn(&self.shared.stop, task);
    }
}

/// Runs the backlog, and opens it anew for the points of each reload.
async fn keep_samples(station: Station, mut reloads: watch::Receiver<()>) {
    let shared = &station.shared;
    loop {
        let backlog = lock(&shared.backlog).clone();
        if let Some(backlog) = backlog {
            tokio::select! {
                () = backlog.run(|| station.read_clock(), &shared.stop) => {}
                _ = reloads.changed() => {}
            }
            lock(&shared.backlog).take();
            backlog.finish().await;
        } else {
            let _ = reloads.changed().await;
        }
        let opener = shared.clone();
        let open = move || opener.open_backlog(opener.safeguards.table());
        match tokio::task::spawn_blocking(open).await {
            Ok(Ok(backlog)) => *lock(&shared.backlog) = backlog,
            Ok(Err(error)) => tracing::error!("no samples are kept for the master: {error}"),
            Err(_stopping) => {}
        }
    }
}
