//! What a station remembers across a restart: kept values, trips and the safe state.
//!
//! `.bitbus/state` is lines of fields with tabs between, none of which can hold a tab. It is
//! replaced whole.
//!
//! ```text
//! bitbus state 1
//! kept    POINT    VALUE
//! trip    INTERLOCK    INPUT    CAUSE
//! safe    begun or confirmed    CAUSE
//! end     the CRC-32 of all before this line, in hex
//! ```

use bitbus_core::files::DirectoryLock;
use bitbus_core::internal::lock;
use bitbus_core::points::Datum;
use bitbus_core::{ConfigError, printable};
use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::{self, ErrorKind, Read, Write};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};
use std::time::Duration;
use tokio::sync::Notify;

const FORMAT: &str = "bitbus state 1";
/// Twice what 4,096 points can need.
const MOST_BYTES: u64 = 4 << 20;
/// Between two saves that nobody waits for, so that a busy value does not wear the disk out.
const PAUSE: Duration = Duration::from_millis(500);

#[derive(Clone, PartialEq)]
pub(crate) struct Trip {
    /// The point that the interlock watches.
    pub input: String,
    pub cause: String,
}

/// A safe state that is unfinished, or that the master has yet to learn of.
#[derive(Clone, PartialEq)]
pub(crate) struct SafeMark {
    pub is_confirmed: bool,
    pub cause: String,
}

#[derive(Clone, Default, PartialEq)]
pub(crate) struct State {
    /// Values as a person would write them, by the point's name.
    pub kept: BTreeMap<String, String>,
    /// By the interlock's name.
    pub trips: BTreeMap<String, Trip>,
    pub safe: Option<SafeMark>,
}

pub(crate) struct StateFile {
    path: PathBuf,
    wanted: Mutex<State>,
    /// What the disk holds, if that is known. Locked for the whole of a save.
    saved: Mutex<Option<State>>,
    changed: Notify,
    /// Given up when the station stops, after which nothing is saved.
    owner: Mutex<Option<DirectoryLock>>,
}

impl StateFile {
    /// Also returns what the file holds, or why that cannot be known. Whatever is not set again is
    /// forgotten at the next save.
    pub fn open(directory: &Path) -> Result<(Arc<Self>, Result<State, String>), ConfigError> {
        let owner = DirectoryLock::take(directory, "bench")?;
        let (path, mut bytes) = (directory.join(".bitbus/state"), Vec::new());
        let read = File::open(&path).and_then(|file| file.take(MOST_BYTES).read_to_end(&mut bytes));
        let text = String::from_utf8_lossy(&bytes);
        let version = text.lines().next().and_then(|it| it.strip_prefix("bitbus state "));
        if version.and_then(|it| it.parse::<u32>().ok()).is_some_and(|version| version > 1) {
            return Err(ConfigError::new(format!(
                "{} is newer than this program, which knows {FORMAT:?}: use a newer bitbus",
                path.display()
            )));
        }
        let found = match read {
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(State::default()),
            Err(error) => Err(format!("the state file cannot be read ({error})")),
            Ok(_) => State::parse(&text).ok_or_else(|| "the state file is damaged".to_owned()),
        };
        if found.is_err() {
            let _ = fs::copy(&path, path.with_extension("damaged"));
        }
        // What could not be saved before the restart is missing from it.
        let new = path.with_extension("new");
        let trial = fs::write(&new, FORMAT).and_then(|()| fs::remove_file(&new));
        let found =
            trial.map_err(|error| format!("the state file cannot be written ({error})")).and(found);
        if let Err(problem) = &found {
            tracing::error!("{problem}, so no kept value is restored: see {}", path.display());
        }
        let (saved, owner) = (Mutex::new(found.clone().ok()), Mutex::new(Some(owner)));
        let file = Self { path, wanted: Mutex::default(), saved, changed: Notify::new(), owner };
        Ok((Arc::new(file), found))
    }

    pub fn keep(&self, point: &str, value: Option<&Datum>) {
        self.set(|state| &mut state.kept, point, value.map(Datum::to_string));
    }

    pub fn set_trip(&self, interlock: &str, trip: Option<Trip>) {
        self.set(|state| &mut state.trips, interlock, trip);
    }

    pub fn change_safe_mark(&self, change: impl FnOnce(Option<SafeMark>) -> Option<SafeMark>) {
        let mut wanted = lock(&self.wanted);
        wanted.safe = change(wanted.safe.take());
        self.changed.notify_one();
    }

    fn set<T>(&self, part: fn(&mut State) -> &mut BTreeMap<String, T>, name: &str, to: Option<T>) {
        let mut wanted = lock(&self.wanted);
        match to {
            Some(entry) => part(&mut wanted).insert(name.to_owned(), entry),
            None => part(&mut wanted).remove(name),
        };
        self.changed.notify_one();
    }

    /// Returns once all that was set before the call is on the disk.
    pub async fn save(self: &Arc<Self>) -> Result<(), String> {
        let file = self.clone();
        let result = tokio::task::spawn_blocking(move || file.write()).await;
        (result.unwrap_or_else(|error| Err(error.into())))
            .map_err(|error| format!("{} cannot be saved: {error}", self.path.display()))
    }

    /// Saves each change, and tries until it is saved.
    pub async fn keep_saved(self: Arc<Self>) {
        loop {
            self.changed.notified().await;
            let mut has_warned = false;
            while let Err(problem) = self.save().await {
                if !std::mem::replace(&mut has_warned, true) {
                    tracing::error!("{problem}. Trips and kept values would not outlast a restart");
                }
                tokio::time::sleep(PAUSE).await;
            }
            tokio::time::sleep(PAUSE).await;
        }
    }

    /// Saves for the last time, and leaves the file to the next station.
    pub async fn close(self: &Arc<Self>) {
        self.save().await.unwrap_or_else(|problem| tracing::error!("{problem}"));
        lock(&self.owner).take();
    }

    fn write(&self) -> io::Result<()> {
        let mut saved = lock(&self.saved);
        let wanted = lock(&self.wanted).clone();
        if saved.as_ref() == Some(&wanted) || lock(&self.owner).is_none() {
            return Ok(());
        }
        let (folder, new) = (self.path.with_file_name(""), self.path.with_extension("new"));
        *saved = None;
        fs::create_dir_all(&folder)?;
        let mut file = File::create(&new)?;
        file.write_all(wanted.text().as_bytes())?;
        file.sync_all()?;
        fs::rename(new, &self.path)?;
        bitbus_core::internal::system::sync_folder(&folder)?;
        *saved = Some(wanted);
        Ok(())
    }
}

impl State {
    fn text(&self) -> String {
        let kept = self.kept.iter().map(|(name, value)| format!("kept\t{name}\t{value}\n"));
        let trips = (self.trips.iter())
            .map(|(name, it)| format!("trip\t{name}\t{}\t{}\n", it.input, printable(&it.cause)));
        let safe = self.safe.iter().map(|SafeMark { is_confirmed, cause }| {
            format!(
                "safe\t{}\t{}\n",
                if *is_confirmed { "confirmed" } else { "begun" },
                printable(cause)
            )
        });
        let body: String =
            [format!("{FORMAT}\n")].into_iter().chain(kept).chain(trips).chain(safe).collect();
        format!("{body}end\t{:08x}\n", crc32fast::hash(body.as_bytes()))
    }

    fn parse(text: &str) -> Option<Self> {
        let (body, check) = text.rsplit_once("end\t")?;
        let is_whole =
            u32::from_str_radix(check.trim(), 16) == Ok(crc32fast::hash(body.as_bytes()));
        let mut state = Self::default();
        for line in body.strip_prefix(FORMAT).filter(|_| is_whole)?.lines().skip(1) {
            match line.split('\t').collect::<Vec<_>>()[..] {
                ["kept", name, value] => drop(state.kept.insert(name.into(), value.into())),
                ["trip", name, input, cause] => {
                    state
                        .trips
                        .insert(name.into(), Trip { input: input.into(), cause: cause.into() });
                }
                ["safe", stage, cause] => {
                    state.safe =
                        Some(SafeMark { is_confirmed: stage == "confirmed", cause: cause.into() });
                }
                _ => return None,
            }
        }
        Some(state)
    }
}
