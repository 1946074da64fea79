//! Reads `.bitbus/state` at the start, and replaces it whole at each change. Nobody who hands over
//! a change waits for the disk.

use super::format::{self, Saved};
use super::spare::Spare;
use bitbus_core::ConfigError;
use bitbus_core::files::DirectoryLock;
use bitbus_core::internal::{lock, system};
use std::fs::{self, File};
use std::io::{self, ErrorKind, Read, Write};
use std::path::{Path, PathBuf};
use std::sync::Mutex;
use std::time::Duration;
use tokio::sync::{Notify, watch};
use tokio::task::spawn_blocking;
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

#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Progress {
    /// The latest revision that is on the disk.
    pub revision: u64,
    /// Why a later one is not.
    pub problem: Option<String>,
}

#[derive(Default)]
struct Latest {
    revision: u64,
    text: String,
    is_on_disk: bool,
}

pub(crate) struct StateFile {
    path: PathBuf,
    spare: Option<Spare>,
    latest: Mutex<Latest>,
    submitted: Notify,
    progress: watch::Sender<Progress>,
    /// Given up when the station stops.
    owner: Mutex<Option<DirectoryLock>>,
}

impl StateFile {
    /// Uses no disk. `directory` is canonical, if that could be found out.
    pub fn new(directory: &Path, owner: Option<DirectoryLock>) -> Self {
        Self {
            path: directory.join(NAME),
            spare: Spare::of(directory),
            latest: Mutex::default(),
            submitted: Notify::new(),
            progress: watch::Sender::default(),
            owner: Mutex::new(owner),
        }
    }

    /// What the last run knew at its end. It blocks, and fails only for a newer format.
    pub fn read(&self) -> Result<Found, ConfigError> {
        let mut bytes = Vec::new();
        let read =
            File::open(&self.path).and_then(|file| file.take(MAX_BYTES).read_to_end(&mut bytes));
        let text = String::from_utf8_lossy(&bytes);
        if let Some(version) = format::version(&text).filter(|version| *version > format::VERSION) {
            return Err(ConfigError::new(format!(
                "{} has version {version}, and this program knows {}: use a newer bitbus",
                self.path.display(),
                format::VERSION,
            )));
        }
        let on_disk = match read {
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(Found::default()),
            Err(error) => Err(format!("the state file cannot be read ({error})")),
            Ok(_) => Saved::parse(&text).ok_or_else(|| "the state file is damaged".to_owned()),
        };
        Ok(match on_disk {
            Ok(saved) => Found {
                saved: self.read_spare().unwrap_or(saved),
                problem: None,
            },
            Err(problem) => {
                let _ = fs::copy(&self.path, self.path.with_extension("damaged"));
                self.in_doubt(Saved::default(), problem)
            }
        })
    }

    /// What can be known if the file is not to be trusted. It uses no disk.
    pub fn in_doubt(&self, saved: Saved, problem: String) -> Found {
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

    /// For one who is no station. It blocks.
    pub fn overwrite(&self, saved: &Saved) -> io::Result<()> {
        replace(&self.path, &saved.to_text())?;
        if let Some(spare) = &self.spare {
            spare.remove();
        }
        Ok(())
    }

    fn read_spare(&self) -> Option<Saved> {
        Saved::parse(&self.spare.as_ref()?.read(MAX_BYTES)?)
    }

    /// Hands over the state as of `revision`, and returns at once.
    pub fn submit(&self, revision: u64, saved: &Saved) {
        let text = saved.to_text();
        let mut latest = lock(&self.latest);
        if revision < latest.revision {
            return;
        }
        latest.revision = revision;
        if text != latest.text {
            if let Some(spare) = &self.spare
                && spare.write(&text).is_err()
            {
                // An older one must not pass for the latest.
                spare.remove();
            }
            latest.text = text;
            latest.is_on_disk = false;
            self.submitted.notify_one();
        } else if latest.is_on_disk {
            self.progress
                .send_modify(|progress| progress.revision = revision);
        }
    }

    pub fn progress(&self) -> watch::Receiver<Progress> {
        self.progress.subscribe()
    }

    /// Saves each change, and tries until it is saved.
    pub async fn keep_saved(&self) {
        loop {
            let is_idle = timeout(CHECK_PERIOD, self.submitted.notified())
                .await
                .is_err();
            let is_gone = is_idle && self.is_gone().await;
            if is_gone {
                tracing::warn!(
                    "{} has been deleted, and is saved again",
                    self.path.display()
                );
                lock(&self.latest).is_on_disk = false;
            }
            while let Err(error) = self.save().await {
                self.report(&error.to_string());
                sleep(RETRY).await;
            }
            if is_gone {
                self.lock_again().await;
            }
        }
    }

    async fn is_gone(&self) -> bool {
        if !lock(&self.latest).is_on_disk || lock(&self.owner).is_none() {
            return false;
        }
        let path = self.path.clone();
        let exists = timeout(RETRY, spawn_blocking(move || path.try_exists())).await;
        matches!(exists, Ok(Ok(Ok(false))))
    }

    /// The lock's file has most likely gone with the state's.
    async fn lock_again(&self) {
        let Some(directory) = self.path.ancestors().nth(2).map(Path::to_owned) else {
            return;
        };
        // If it has not, this gives the same lock again.
        let taken = spawn_blocking(move || DirectoryLock::take(&directory, "bench")).await;
        if let (Ok(Ok(new)), Some(owner)) = (taken, &mut *lock(&self.owner)) {
            *owner = new;
        }
    }

    /// Leaves the file to the next station.
    pub fn release(&self) {
        lock(&self.owner).take();
    }

    async fn save(&self) -> io::Result<()> {
        let (mut revision, text) = {
            let latest = lock(&self.latest);
            if latest.is_on_disk {
                return Ok(());
            }
            (latest.revision, latest.text.clone())
        };
        let path = self.path.clone();
        let mut writing = spawn_blocking(move || replace(&path, &text).map(|()| text));
        let written = match timeout(HUNG_AFTER, &mut writing).await {
            Ok(ended) => ended??,
            Err(_) => {
                self.report("the disk hangs");
                writing.await??
            }
        };
        let mut latest = lock(&self.latest);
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
