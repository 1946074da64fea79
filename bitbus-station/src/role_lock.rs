//! A lock on the station's directory that can be lost, and taken again.
//!
//! The lock is a file in `.bitbus/`. Somebody who empties, replaces or mounts over the directory
//! takes that file away, and a second station could then start there. So whoever has a lock looks
//! now and then whether it [is intact](RoleLock::is_intact), [takes](RoleLock::take) it again if
//! not, and reports it if that fails. The records do so as "station", and the state file as
//! "bench".

use bitbus_core::ConfigError;
use bitbus_core::files::DirectoryLock;
use bitbus_core::internal::lock;
use std::path::Path;
use std::sync::{Arc, Mutex};

enum State {
    /// It has not been taken yet, or the last try failed.
    Free,
    Taken(Arc<DirectoryLock>),
    /// The station has stopped, and must never take it again.
    Closed,
}

pub(crate) struct RoleLock {
    role: &'static str,
    /// Never locked while the disk is used, so that a disk that hangs cannot hold up `close`.
    state: Mutex<State>,
}

impl RoleLock {
    /// It is not taken yet.
    pub fn new(role: &'static str) -> Self {
        Self {
            role,
            state: Mutex::new(State::Free),
        }
    }

    /// Whether the last try to take it succeeded. Its file may have gone since.
    pub fn is_taken(&self) -> bool {
        matches!(*lock(&self.state), State::Taken(_))
    }

    /// Whether it is taken, and its file is still the one in the directory. It blocks.
    pub fn is_intact(&self) -> bool {
        let taken = match &*lock(&self.state) {
            State::Taken(taken) => taken.clone(),
            State::Free | State::Closed => return false,
        };
        taken.is_held()
    }

    /// Takes the lock of the directory that is at this path now, in place of any that it had. It
    /// blocks, and its error names the process that has the lock.
    pub fn take(&self, directory: &Path) -> Result<(), ConfigError> {
        match DirectoryLock::take(directory, self.role) {
            Ok(taken) => {
                self.enter(State::Taken(Arc::new(taken)));
                Ok(())
            }
            Err(error) => {
                self.give_up();
                Err(error)
            }
        }
    }

    /// Leaves the directory to others, until the next `take`.
    pub fn give_up(&self) {
        self.enter(State::Free);
    }

    /// Leaves the directory to others for good, even if a `take` is under way.
    pub fn close(&self) {
        self.enter(State::Closed);
    }

    fn enter(&self, mut new: State) {
        let mut state = lock(&self.state);
        if !matches!(*state, State::Closed) {
            std::mem::swap(&mut *state, &mut new);
        }
        // The lock that is no longer wanted is in `new`, and is given up only after this.
        drop(state);
    }
}

// Windows does not let a folder be removed while a file in it is open.
#[cfg(all(test, unix, not(bitbus_loom)))]
mod tests {
    use super::*;
    use std::fs::{self, File};

    #[test]
    fn a_lost_lock_is_taken_again_once_its_rival_has_gone_but_never_after_closing() {
        let directory = tempfile::tempdir().unwrap();
        let folder = directory.path().join(".bitbus");
        let role_lock = RoleLock::new("bench");
        role_lock.take(directory.path()).unwrap();
        assert!(role_lock.is_intact());

        fs::remove_dir_all(&folder).unwrap();
        assert!(role_lock.is_taken() && !role_lock.is_intact());

        fs::create_dir(&folder).unwrap();
        let rival = File::create(folder.join("bench.lock")).unwrap();
        rival.try_lock().unwrap();
        let refusal = role_lock.take(directory.path()).unwrap_err();
        assert!(refusal.to_string().contains("in use by another bench"));
        assert!(!role_lock.is_taken());

        rival.unlock().unwrap();
        role_lock.take(directory.path()).unwrap();
        assert!(role_lock.is_intact());

        role_lock.close();
        role_lock.take(directory.path()).unwrap();
        assert!(!role_lock.is_taken());
        rival.try_lock().unwrap();
    }
}
