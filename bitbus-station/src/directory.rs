//! Opens a station's files and its state. A disk that hangs or is missing must not keep a station
//! from guarding its bench, so one that guards anything then starts with its interlocks tripped.

use crate::state::{Found, Saved, StateFile};
use bitbus_core::ConfigError;
use bitbus_core::files::{FileError, FileStore};
use std::path::PathBuf;
use std::sync::{Arc, mpsc};
use std::time::Duration;

/// A disk that takes longer than this for one step of the start counts as hung.
const DISK_TIMEOUT: Duration = Duration::from_secs(5);

/// Where a station's files are.
#[derive(Clone)]
pub(crate) enum Files {
    None,
    Store(FileStore),
    /// A directory that has yet to be opened.
    Path(PathBuf),
}

/// What a station needs its state file for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Need {
    /// It has only files.
    Nothing,
    /// To tell of a crash, and of trips that it had under an earlier configuration.
    Incidents,
    /// For trips, the safe state or kept values.
    Safety,
}

#[derive(Default)]
pub(crate) struct OpenedFiles {
    pub store: Option<FileStore>,
    /// Absent for files that are not in a directory.
    pub path: Option<PathBuf>,
    pub state: Option<Arc<StateFile>>,
    /// What the last run left in that.
    pub found: Found,
    /// Why the directory did not open, so that this run has no files.
    pub fault: Option<String>,
}

impl OpenedFiles {
    /// It has a state file all the same, which is saved if the disk comes back.
    fn unusable(path: PathBuf, fault: String) -> Self {
        let state = StateFile::new(&std::path::absolute(&path).unwrap_or(path.clone()));
        Self {
            store: None,
            path: Some(path),
            found: state.distrust(Saved::default(), fault.clone()),
            state: Some(Arc::new(state)),
            fault: Some(fault),
        }
    }

    /// Adds the state file, if the station needs one and can have it.
    fn open_state(&mut self, need: Need) -> Result<(), ConfigError> {
        let Some(path) = &self.path else {
            return Ok(());
        };
        if need == Need::Nothing {
            return Ok(());
        }

        let state = StateFile::new(path);
        match state.take_lock() {
            Ok(()) => {}
            Err(error) if need == Need::Safety => return Err(error),
            // Several stations may share a directory, as long as none guards anything.
            Err(_) => return Ok(()),
        }
        let found = state.read()?;
        let is_needed = need == Need::Safety || !found.saved.trips.is_empty();
        if is_needed || state.check_writable().is_ok() {
            self.found = found;
            self.state = Some(Arc::new(state));
        }
        Ok(())
    }
}

impl Files {
    pub fn path(&self) -> Option<PathBuf> {
        match self {
            Self::None => None,
            Self::Store(store) => store.directory().map(PathBuf::from),
            Self::Path(path) => Some(path.clone()),
        }
    }

    /// It blocks, but not for ever if the station guards anything.
    pub fn open(&self, need: Need) -> Result<OpenedFiles, ConfigError> {
        let path = match self.path() {
            Some(path) if need == Need::Safety => path,
            _ => return self.open_on_this_thread(need),
        };
        let files = self.clone();
        let Some(opened) = with_timeout(move || files.open_on_this_thread(need)) else {
            let fault = "its disk hung at the start".to_owned();
            return Ok(OpenedFiles::unusable(path, fault));
        };

        let mut opened = opened?;
        if opened.fault.is_none()
            && let Some(state) = &opened.state
            && let Err(problem) = check_writable_with_timeout(state.clone())
        {
            opened.found = state.distrust(opened.found.saved, problem);
        }
        Ok(opened)
    }

    fn open_on_this_thread(&self, need: Need) -> Result<OpenedFiles, ConfigError> {
        let store = match self {
            Self::None => return Ok(OpenedFiles::default()),
            Self::Store(store) => store.clone(),
            Self::Path(path) => match FileStore::open(path) {
                Ok(store) => store,
                // The system's own error, and not a format that is too new.
                Err(FileError::Storage { name, error })
                    if need == Need::Safety && error.raw_os_error().is_some() =>
                {
                    let fault = format!("its dir {name} cannot be made or opened ({error})");
                    return Ok(OpenedFiles::unusable(path.clone(), fault));
                }
                Err(error) => return Err(ConfigError::new(error.to_string())),
            },
        };

        let directory = store.directory();
        let mut opened = OpenedFiles {
            path: directory.map(|path| path.canonicalize().unwrap_or(path.to_owned())),
            store: Some(store),
            ..OpenedFiles::default()
        };
        opened.open_state(need)?;
        Ok(opened)
    }
}

fn check_writable_with_timeout(state: Arc<StateFile>) -> Result<(), String> {
    let hung = || Err("the state file cannot be written, as its disk hangs".to_owned());
    with_timeout(move || state.check_writable()).unwrap_or_else(hung)
}

/// `None` if `work` has not ended in time. It then goes on by itself.
fn with_timeout<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> Option<T> {
    let (sender, receiver) = mpsc::sync_channel(1);
    let thread = std::thread::Builder::new().name("bitbus disk".to_owned());
    thread.spawn(move || sender.send(work())).ok()?;
    receiver.recv_timeout(DISK_TIMEOUT).ok()
}
