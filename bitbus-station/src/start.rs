//! Puts a station together from its settings, and starts its tasks.

use crate::backlog::Backlog;
use crate::contact::Contact;
use crate::directory::{Need, OpenedFiles};
use crate::identity::{self, Identity};
use crate::records::{RecordSaver, RecordServer};
use crate::safety::{Safeguards, Start};
use crate::settings::Settings;
use crate::shared::Shared;
use crate::state::StateFile;
use crate::status::StatusReport;
use crate::{Station, clock, driver, local_reset, record_tasks, status};
use bitbus_common::task::{BoxTask, boxed, spawn_blocking};
use bitbus_core::ConfigError;
use bitbus_core::internal::{FileServer, RemoteAccess, Tasks, Timebase, lock, since_1970};
use bitbus_proto::station::Clock;
use bitbus_sdlc::line::{Role, Transceiver};
use std::path::PathBuf;
use std::sync::{Arc, Mutex};
use tokio::sync::{Notify, watch};
use tokio_util::sync::CancellationToken;

/// Attaches the station's line. As a closure, it hides the line's type, so that `start` is not
/// generic.
type AttachLine = Box<dyn FnOnce(Role) -> Transceiver>;

pub(crate) fn start(mut settings: Settings, attach: AttachLine) -> Result<Station, ConfigError> {
    let layout = settings.layout();
    // Before anything is opened, so that a mistake leaves the directory alone.
    settings.declarations.check(&layout)?;
    let files = open_files(&settings)?;
    let records = match &files.store {
        Some(store) => RecordServer::open(store, settings.quiet_for, settings.read_only)?,
        None => None,
    };

    let started = since_1970(settings.initial_clock.now());
    let start = Start::new(files.found, identity::boot_id(), started);
    // A time that is not remembered would differ at each start, so 0 stands for it.
    let born = match (&files.state, &files.path) {
        (Some(_), _) => start.born,
        (None, Some(path)) => StateFile::new(path).first_start(started).unwrap_or(0),
        (None, None) => 0,
    };
    let identity = Identity::new(files.path.as_deref(), born);
    let is_forgetful = files.path.is_none() && settings.declarations.is_guarded();

    let contact = Arc::new(Contact::default());
    let safeguards = Safeguards::start(
        &settings.declarations,
        &layout,
        &start,
        files.state,
        &settings.initial_clock,
        contact.clone(),
    )?;

    let line = attach(Role::Station(settings.address));
    let stop = CancellationToken::new();
    let file_server = |store| FileServer::new(store, settings.read_only);
    let shared = Arc::new(Shared {
        timing: line.timing(),
        contact,
        counters: Mutex::default(),
        remote: RemoteAccess::new(settings.quota),
        status: StatusReport::new(identity, started.as_nanos() as u64, is_forgetful),
        safeguards,
        files: files.store.clone().map(file_server),
        commands: Mutex::new(std::mem::take(&mut settings.commands).into()),
        backlog: Mutex::new(None),
        store: files.store,
        records,
        record_saver: RecordSaver::default(),
        records_changed: Notify::new(),
        timebase: Timebase::new(line.timing().drift_ppm()),
        clock: Mutex::new(Clock::new(started)),
        sync_wanted: Notify::new(),
        epoch: Mutex::new(stop.child_token()),
        stop,
        tasks: Tasks::default(),
        settings,
    });
    *lock(&shared.backlog) = open_backlog(&shared)?;

    let mut station = Station {
        shared,
        as_of: 0,
        _keeps_running: None,
    };
    spawn_tasks(&station, line, files.path);
    if let Some(fault) = files.fault {
        let text = format!("{fault}, so it has no files or records: fix that, and restart it");
        tracing::error!("{text}");
        station.report_fault("disk", true, Some(&text));
    }

    // Only now, so that the handles which the tasks have do not keep the station running.
    station._keeps_running = Some(Arc::new(station.shared.stop.clone().drop_guard()));
    Ok(station)
}

fn open_files(settings: &Settings) -> Result<OpenedFiles, ConfigError> {
    let declarations = &settings.declarations;
    if settings.files.path().is_none() {
        if let Some(kept) = declarations.points.iter().find(|point| point.is_kept) {
            return Err(ConfigError::new(format!(
                "the point {:?} cannot be kept: give the station its files in a directory",
                kept.info.name
            )));
        }
        if !declarations.interlocks.is_empty() {
            tracing::warn!(
                "a restart will reset the interlocks: give the station its files in a directory"
            );
        }
    }

    let need = if declarations.is_guarded() {
        Need::Safety
    } else if declarations.points.is_empty() && settings.commands.is_empty() {
        Need::Nothing
    } else {
        Need::Incidents
    };
    settings.files.open(need)
}

fn spawn_tasks(station: &Station, line: Transceiver, directory: Option<PathBuf>) {
    let shared = &station.shared;
    let spawn = |task: BoxTask| shared.tasks.spawn(&shared.stop, task);
    let handle = || station.clone();

    let guarded = shared.clone();
    spawn(boxed(async move { guarded.safeguards.run().await }));
    spawn(boxed(shared.safeguards.sample(shared.stop.clone())));
    spawn(boxed(driver::run(handle(), line)));
    spawn(boxed(status::announce_changes(handle())));
    spawn(boxed(run_backlog(
        shared.clone(),
        shared.safeguards.reloads(),
    )));
    if shared.settings.time_sync {
        spawn(boxed(clock::stay_synchronised(handle())));
    }
    if let Some(records) = &shared.records {
        spawn(boxed(record_tasks::follow(handle(), records.clone())));
    } else if let Some(store) = shared.store.clone() {
        spawn(boxed(record_tasks::announce_whole_records(handle(), store)));
        spawn(boxed(record_tasks::reopen_grown_records(handle())));
    }
    if let Some(directory) = directory {
        spawn(boxed(local_reset::serve(handle(), directory)));
    }
}

/// `None` if the station has no points, or is to store no samples. It blocks.
fn open_backlog(shared: &Shared) -> Result<Option<Arc<Backlog>>, ConfigError> {
    let table = shared.safeguards.table();
    let max_bytes = shared.settings.backlog_bytes;
    if max_bytes == 0 || table.slots().is_empty() {
        return Ok(None);
    }
    let directory = shared.store.as_ref().and_then(|store| store.directory());
    let clock = shared.settings.initial_clock.clone();
    let backlog = Backlog::open(table, directory, max_bytes, clock)?;
    Ok(Some(Arc::new(backlog)))
}

/// Runs the backlog, and opens it anew for the points of each reload.
async fn run_backlog(shared: Arc<Shared>, mut reloads: watch::Receiver<()>) {
    loop {
        if let Some(backlog) = shared.backlog() {
            tokio::select! {
                _ = backlog.run(|| shared.read_clock(), &shared.stop) => {}
                _ = reloads.changed() => {}
            }
            *lock(&shared.backlog) = None;
            backlog.finish().await;
        } else {
            let _ = reloads.changed().await;
        }

        let opener = shared.clone();
        match spawn_blocking(move || open_backlog(&opener)).await {
            Ok(Ok(backlog)) => *lock(&shared.backlog) = backlog,
            Ok(Err(error)) => tracing::error!("no samples are kept for the master: {error}"),
            Err(_stopping) => {}
        }
    }
}
