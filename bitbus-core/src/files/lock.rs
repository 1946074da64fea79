//! One owner for each directory.

use crate::ConfigError;
use crate::sync::lock;
use crate::system::{Identity, host_name, identity, identity_of};
use std::collections::BTreeMap;
use std::fs::{File, TryLockError};
use std::io::{Read, Write};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, Weak};

/// The locks of this process, which its masters and stations share: several lines may have one
/// archive, and a restart may begin before the last task of the old run has ended.
static HELD: Mutex<BTreeMap<Identity, Weak<File>>> = Mutex::new(BTreeMap::new());

/// Keeps other processes from using a directory in the same role. It ends when it is dropped, or
/// with the process, so a crash leaves nothing to tidy up.
pub struct DirectoryLock {
    path: PathBuf,
    /// `None` where the directory cannot be written, and so cannot be harmed.
    held: Option<(Identity, Arc<File>)>,
}

impl DirectoryLock {
    /// Locks `directory` for `role`, such as "master". The error names the process that has it.
    pub fn take(directory: &Path, role: &str) -> Result<Self, ConfigError> {
        let path = directory.join(format!(".bitbus/{role}.lock"));
        let _ = std::fs::create_dir(directory.join(".bitbus"));
        let opened = File::options()
            .read(true)
            .write(true)
            .create(true)
            .truncate(false)
            .open(&path);
        let opened = opened.or_else(|_| File::open(&path));
        let Ok((identity, mut file)) = opened.and_then(|file| Ok((identity_of(&file)?, file)))
        else {
            return Ok(Self { path, held: None });
        };
        let mut held = lock(&HELD);
        if let Some(shared) = held.get(&identity).and_then(Weak::upgrade) {
            return Ok(Self {
                path,
                held: Some((identity, shared)),
            });
        }
        if matches!(file.try_lock(), Err(TryLockError::WouldBlock)) {
            let mut owner = String::new();
            // Windows lets nobody read what is locked.
            if file.take(400).read_to_string(&mut owner).is_err() {
                owner = "another process".to_owned();
            }
            return Err(ConfigError::new(format!(
                "{} is in use by another {role} ({}): stop that one, or give this one a directory of its own",
                directory.display(),
                crate::printable(owner.trim()),
            )));
        }
        let _ = file
            .set_len(0)
            .and_then(|()| file.write_all(this_process().as_bytes()));
        let file = Arc::new(file);
        held.retain(|_, file| file.strong_count() > 0);
        held.insert(identity, Arc::downgrade(&file));
        Ok(Self {
            path,
            held: Some((identity, file)),
        })
    }

    /// False once the directory has been removed or replaced. Take the lock again then.
    pub fn is_held(&self) -> bool {
        let present = identity(&self.path).ok();
        self.held
            .as_ref()
            .is_some_and(|(held, _)| Some(*held) == present)
    }
}

impl Drop for DirectoryLock {
    fn drop(&mut self) {
        // Under the table's mutex, so that `take` never meets a lock that is half given up.
        let _held = lock(&HELD);
        if let Some(last) = self.held.take().and_then(|(_, file)| Arc::into_inner(file)) {
            // Closing is not enough while a child that was just forked shares the descriptor.
            let _ = last.unlock();
        }
    }
}

/// Without its arguments, which may hold a token.
fn this_process() -> String {
    let program = std::env::current_exe().unwrap_or_default();
    let (id, host) = (std::process::id(), host_name());
    format!("process {id} on {host}, {}\n", program.display())
}

/// The mutex that all of this process's stores on `directory` hold while they choose a name.
pub(super) fn naming_mutex(directory: &Path) -> Arc<tokio::sync::Mutex<()>> {
    static IN_USE: Mutex<BTreeMap<PathBuf, Weak<tokio::sync::Mutex<()>>>> =
        Mutex::new(BTreeMap::new());
    let directory = directory
        .canonicalize()
        .unwrap_or_else(|_| directory.to_owned());
    let mut in_use = lock(&IN_USE);
    in_use.retain(|_, mutex| mutex.strong_count() > 0);
    let mutex = in_use
        .get(&directory)
        .and_then(Weak::upgrade)
        .unwrap_or_default();
    in_use.insert(directory, Arc::downgrade(&mutex));
    mutex
}
