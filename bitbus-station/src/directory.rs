//! Opens a station's directory. A disk that hangs or is missing must not keep a station from
//! guarding its bench, so one that guards anything then starts with its interlocks tripped.

use crate::state::{Found, Saved, StateFile};
use bitbus_core::ConfigError;
use bitbus_core::files::{DirectoryLock, FileError, FileStore};
use std::path::PathBuf;
use std::sync::{Arc, mpsc};
use std::time::Duration;

const PATIENCE: Duration = Duration::from_secs(5);

/// Where a station's files are.
#[derive(Clone, Default)]
pub(crate) enum Files {
    #[default]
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
pub(crate) struct Directory {
    pub store: Option<FileStore>,
    /// Absent for files that are not in a directory.
    pub path: Option<PathBuf>,
    pub state: Option<Arc<StateFile>>,
    pub found: Found,
    /// Why it did not open, so that this run has no files.
    pub trouble: Option<String>,
}

impl Directory {
    fn unusable(path: PathBuf, trouble: String) -> Self {
        let state = StateFile::new(&std::path::absolute(&path).unwrap_or(path.clone()), None);
        let found = state.in_doubt(Saved::default(), trouble.clone());
        let state = Some(Arc::new(state));
        Self {
            store: None,
            path: Some(path),
            state,
            found,
            trouble: Some(trouble),
        }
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

    /// It blocks.
    pub fn open(&self, need: Need) -> Result<Directory, ConfigError> {
        let (Need::Safety, Some(path)) = (need, self.path()) else {
            return self.open_now(need);
        };
        let files = self.clone();
        let Some(opened) = in_time(move || files.open_now(need)) else {
            return Ok(Directory::unusable(
                path,
                "its disk hung at the start".to_owned(),
            ));
        };
        let mut directory = opened?;
        if let (Some(state), None) = (directory.state.clone(), &directory.trouble) {
            let tested = state.clone();
            let hung = Err("the state file cannot be written, as its disk hangs".to_owned());
            if let Err(problem) = in_time(move || tested.check_writable()).unwrap_or(hung) {
                directory.found = state.in_doubt(directory.found.saved, problem);
            }
        }
        Ok(directory)
    }

    fn open_now(&self, need: Need) -> Result<Directory, ConfigError> {
        let store = match self {
            Self::None => return Ok(Directory::default()),
            Self::Store(store) => store.clone(),
            Self::Path(path) => match FileStore::open(path) {
                Ok(store) => store,
                // The system's own error, and not a format that is too new.
                Err(FileError::Storage { name, error })
                    if need == Need::Safety && error.raw_os_error().is_some() =>
                {
                    let trouble = format!("its dir {name} cannot be made or opened ({error})");
                    return Ok(Directory::unusable(path.clone(), trouble));
                }
                Err(error) => return Err(ConfigError::new(error.to_string())),
            },
        };
        let path = store
            .directory()
            .map(|path| path.canonicalize().unwrap_or(path.to_owned()));
        let mut directory = Directory {
            store: Some(store),
            path,
            ..Directory::default()
        };
        let Some(path) = &directory.path else {
            return Ok(directory);
        };
        if need == Need::Nothing {
            return Ok(directory);
        }
        let state = match DirectoryLock::take(path, "bench") {
            Ok(owner) => StateFile::new(path, Some(owner)),
            Err(error) if need == Need::Safety => return Err(error),
            // Several stations may share a directory, as long as none guards anything.
            Err(_) => return Ok(directory),
        };
        let found = state.read()?;
        if need == Need::Safety || !found.saved.trips.is_empty() || state.check_writable().is_ok() {
            directory.found = found;
            directory.state = Some(Arc::new(state));
        }
        Ok(directory)
    }
}

/// `None` if `work` has not ended in time. It then goes on by itself.
fn in_time<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> Option<T> {
    let (sender, receiver) = mpsc::sync_channel(1);
    let thread = std::thread::Builder::new().name("bitbus disk".to_owned());
    thread.spawn(move || sender.send(work())).ok()?;
    receiver.recv_timeout(PATIENCE).ok()
}
