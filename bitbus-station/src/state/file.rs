//! Reads `.bitbus/state` at the start, and replaces it whole at each change. Nobody who hands over
//! a change waits for the disk.

use super::format::{self, Saved, SavedRun};
use super::spare::Spare;
use crate::role_lock::RoleLock;
use bitbus_common::task::spawn_blocking;
use bitbus_core::ConfigError;
use bitbus_core::internal::{lock, system};
use std::fs::{self, File};
use std::io::{self, ErrorKind, Read, Write};
use std::path::{Path, PathBuf};
use std::pin::pin;
use std::sync::{Arc, Mutex};
use std::time::Duration;
use tokio::sync::{Notify, watch};
use tokio::time::{sleep, timeout};

const NAME: &str = ".bitbus/state";
/// Twice what 4,096 points can need.
const MAX_BYTES: u64 = 8 << 20;
/// Between two tries at a save that fails.
const RETRY: Duration = Duration::from_millis(500);
/// A save that takes this long counts as failed, until it ends.
const HUNG_AFTER: Duration = Duration::from_secs(10);
/// How often it looks whether somebody has deleted the file, as by emptying the directory.
const CHECK_PERIOD: Duration = Duration::from_secs(5);

/// What an earlier run has left.
#[derive(Default)]
pub(crate) struct Found {
    pub saved: Saved,
    /// Why something may be missing from that. It then has no kept values.
    pub problem: Option<String>,
}

/// How saving is going.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Progress {
    /// The latest revision that is on the disk.
    pub revision: u64,
    /// Why a later one is not.
    pub problem: Option<String>,
}

/// The state as it was last submitted.
#[derive(Default)]
struct Latest {
    revision: u64,
    text: String,
    is_on_disk: bool,
}

pub(crate) struct StateFile {
    directory: PathBuf,
    path: PathBuf,
    spare: Option<Spare>,
    latest: Mutex<Latest>,
    /// Wakes the task that saves.
    submitted: Notify,
    progress: watch::Sender<Progress>,
    /// Keeps a second station from guarding its bench from the same directory.
    role_lock: Arc<RoleLock>,
}

impl StateFile {
    /// Uses no disk. `directory` is canonical, if that could be found out.
    pub fn new(directory: &Path) -> Self {
        Self {
            directory: directory.to_owned(),
            path: directory.join(NAME),
            spare: Spare::of(directory),
            latest: Mutex::default(),
            submitted: Notify::new(),
            progress: watch::Sender::default(),
            role_lock: Arc::new(RoleLock::new("bench")),
        }
    }

    /// Makes the file this process's, until it is dropped or [`release`](Self::release)d. It
    /// blocks.
    pub fn take_lock(&self) -> Result<(), ConfigError> {
        self.role_lock.take(&self.directory)
    }

    /// What the last run knew at its end. It blocks, and fails only for a newer format.
    pub fn read(&self) -> Result<Found, ConfigError> {
        let mut bytes = Vec::new();
        let read =
            File::open(&self.path).and_then(|file| file.take(MAX_BYTES).read_to_end(&mut bytes));
        let text = String::from_utf8_lossy(&bytes);
        if let Err(newer) = format::version(&text) {
            return Err(ConfigError::new(format!(
                "{}: {newer}",
                self.path.display()
            )));
        }

        let on_disk = match read {
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(self.without_file()),
            Err(error) => Err(format!("the state file cannot be read ({error})")),
            Ok(_) => Saved::parse(&text).ok_or_else(|| "the state file is damaged".to_owned()),
        };
        match on_disk {
            Ok(saved) => Ok(Found {
                saved: self.read_spare().unwrap_or(saved),
                problem: None,
            }),
            Err(problem) => {
                // For a person to look at, since the first save replaces it.
                let _ = fs::copy(&self.path, self.path.with_extension("damaged"));
                Ok(self.distrust(Saved::default(), problem))
            }
        }
    }

    /// It is a first start, unless a spare shows that the last run could not make the file. The
    /// spare's values are not restored, since somebody may have deleted the file to start afresh.
    fn without_file(&self) -> Found {
        let mut saved = self.read_spare().unwrap_or_default();
        saved.values.clear();
        Found {
            saved,
            problem: None,
        }
    }

    /// What can be known if the file is not to be trusted. It uses no disk.
    pub fn distrust(&self, saved: Saved, problem: String) -> Found {
        let mut saved = self.read_spare().unwrap_or(saved);
        saved.values.clear();
        Found {
            saved,
            problem: Some(problem),
        }
    }

    /// If it cannot be written now, the last run may have failed to save a trip. It blocks.
    pub fn check_writable(&self) -> Result<(), String> {
        let new = self.path.with_extension("new");
        let trial = fs::write(&new, "trial").and_then(|()| fs::remove_file(&new));
        trial.map_err(|error| format!("the state file cannot be written ({error})"))
    }

    /// Saves at once, for a program that is no station. It blocks.
    pub fn overwrite(&self, saved: &Saved) -> io::Result<()> {
        replace(&self.path, &saved.to_text())?;
        if let Some(spare) = &self.spare {
            spare.remove();
        }
        Ok(())
    }

    /// When a station first started in the directory, for one that saves no state itself. If this
    /// is the first, the file is made, so that later ones have the same identity. It blocks.
    pub fn first_start(self, now: Duration) -> Option<u64> {
        if let Some(run) = self.read().ok()?.saved.run {
            return Some(run.born);
        }
        self.take_lock().ok()?;
        if self.path.try_exists().ok()? {
            return None;
        }

        let born = now.as_nanos() as u64;
        let run = SavedRun {
            born,
            is_running: false,
            alive: now.as_secs(),
            boot: String::new(),
        };
        let saved = Saved {
            run: Some(run),
            ..Saved::default()
        };
        self.overwrite(&saved).ok()?;
        Some(born)
    }

    fn read_spare(&self) -> Option<Saved> {
        Saved::parse(&self.spare.as_ref()?.read(MAX_BYTES)?)
    }

    /// Hands over the state as of `revision`, and returns at once.
    pub fn submit(&self, revision: u64, saved: &Saved) {
        let text = saved.to_text();
        let mut latest = lock(&self.latest);
        // Several tasks submit, and one may have overtaken this.
        if revision < latest.revision {
            return;
        }
        latest.revision = revision;
        if text != latest.text {
            self.write_spare(&text);
            latest.text = text;
            latest.is_on_disk = false;
            self.submitted.notify_one();
        } else if latest.is_on_disk {
            self.progress
                .send_modify(|progress| progress.revision = revision);
        }
    }

    fn write_spare(&self, text: &str) {
        let Some(spare) = &self.spare else {
            return;
        };
        let written = spare.write(text);
        if written.is_err() {
            // An older one must not pass for the latest.
            spare.remove();
        }
    }

    pub fn progress(&self) -> watch::Receiver<Progress> {
        self.progress.subscribe()
    }

    /// Saves each change, and tries until it is saved. It never ends.
    pub async fn save_changes(&self) {
        let mut has_lost_lock = false;
        loop {
            let waited = timeout(CHECK_PERIOD, self.submitted.notified()).await;
            let is_deleted = match waited {
                Ok(()) => false,
                Err(_idle) => self.is_deleted().await,
            };
            if is_deleted {
                let path = self.path.display();
                tracing::warn!("{path} has been deleted, and is saved again");
                let mut latest = lock(&self.latest);
                latest.is_on_disk = false;
                self.write_spare(&latest.text);
            }

            while let Err(error) = self.save().await {
                self.report(&error.to_string());
                sleep(RETRY).await;
            }

            // The lock's file has most likely gone with the state's.
            if is_deleted || has_lost_lock {
                let fault = self.retake_lock().await.err();
                self.log_lock(has_lost_lock, fault.as_ref());
                has_lost_lock = fault.is_some();
            }
        }
    }

    async fn is_deleted(&self) -> bool {
        if !lock(&self.latest).is_on_disk || !self.role_lock.is_taken() {
            return false;
        }
        let path = self.path.clone();
        let exists = timeout(RETRY, spawn_blocking(move || path.try_exists())).await;
        matches!(exists, Ok(Ok(Ok(false))))
    }

    async fn retake_lock(&self) -> Result<(), ConfigError> {
        let role_lock = self.role_lock.clone();
        let directory = self.directory.clone();
        let taken = spawn_blocking(move || role_lock.take(&directory)).await;
        taken.unwrap_or_else(|error| Err(ConfigError::new(error.to_string())))
    }

    fn log_lock(&self, was_lost: bool, fault: Option<&ConfigError>) {
        match fault {
            Some(fault) if !was_lost => {
                tracing::error!("{fault}. Trips and kept values may not outlast a restart");
            }
            None if was_lost => {
                tracing::info!("{} is this station's again", self.directory.display());
            }
            _ => {}
        }
    }

    /// Leaves the file to the next station.
    pub fn release(&self) {
        self.role_lock.close();
    }

    async fn save(&self) -> io::Result<()> {
        let mut revision;
        let text;
        {
            let latest = lock(&self.latest);
            if latest.is_on_disk {
                return Ok(());
            }
            revision = latest.revision;
            text = latest.text.clone();
        }

        let path = self.path.clone();
        let mut writing = pin!(spawn_blocking(move || replace(&path, &text).map(|()| text)));
        let written = match timeout(HUNG_AFTER, &mut writing).await {
            Ok(ended) => ended??,
            Err(_) => {
                // No second write may begin, since this one could still land after it.
                self.report("the disk hangs");
                writing.await??
            }
        };

        let mut latest = lock(&self.latest);
        // Later revisions may have come meanwhile. If they changed nothing, they are saved too.
        if latest.text == written {
            latest.is_on_disk = true;
            revision = latest.revision;
            if let Some(spare) = &self.spare {
                spare.remove();
            }
        }
        self.progress.send_replace(Progress {
            revision,
            problem: None,
        });
        Ok(())
    }

    fn report(&self, cause: &str) {
        let problem = Some(format!("{} cannot be saved: {cause}", self.path.display()));
        self.progress.send_if_modified(|progress| {
            let is_new = progress.problem != problem;
            progress.problem = problem;
            is_new
        });
    }
}

/// A crash or a power cut leaves the old file or the new.
fn replace(path: &Path, text: &str) -> io::Result<()> {
    let folder = path.with_file_name("");
    let new = path.with_extension("new");
    fs::create_dir_all(&folder)?;
    let mut file = File::create(&new)?;
    file.write_all(text.as_bytes())?;
    file.sync_all()?;
    fs::rename(new, path)?;
    system::sync_folder(&folder)
}
