//! One owner for each directory.

use crate::ConfigError;
use crate::sync::lock;
use crate::system::{Identity, host_name, identity, identity_of};
use std::fs::{File, TryLockError};
use std::io::{Read, Write};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, Weak};

/// The locks of this process, which its masters and stations share: several lines may have one
/// archive, and a restart may begin before the last task of the old run has ended.
static HELD: Mutex<Vec<(Identity, Weak<File>)>> = Mutex::new(Vec::new());

/// How much of a lock file is quoted as its owner.
const MAX_OWNER_BYTES: u64 = 400;

/// Keeps other processes from using a directory in the same role. It ends when it is dropped, or
/// with the process, so a crash leaves nothing to clean up.
pub struct DirectoryLock {
    path: PathBuf,
    /// `None` where the directory cannot be written, and so cannot be harmed.
    held: Option<(Identity, Arc<File>)>,
}

impl DirectoryLock {
    /// Locks `directory` for `role`, such as "master". Within one process the lock is shared.
    ///
    /// # Errors
    ///
    /// If another process has it. The error names that process.
    pub fn take(directory: &Path, role: &str) -> Result<Self, ConfigError> {
        let path = directory.join(format!(".bitbus/{role}.lock"));
        let _ = std::fs::create_dir(directory.join(".bitbus"));
        let Some((identity, mut file)) = open_lock_file(&path) else {
            return Ok(Self { path, held: None });
        };

        let mut held = lock(&HELD);
        held.retain(|(_, file)| file.strong_count() > 0);
        if let Some(shared) = find_shared(&held, &identity) {
            return Ok(Self {
                path,
                held: Some((identity, shared)),
            });
        }

        if let Err(TryLockError::WouldBlock) = file.try_lock() {
            return Err(ConfigError::new(format!(
                "{} is in use by another {role} ({}): stop that one, or give this one a directory of its own",
                directory.display(),
                crate::printable(read_owner(file).trim()),
            )));
        }
        // The text only serves the error above, so the lock is good without it.
        if file.set_len(0).is_ok() {
            let _ = file.write_all(this_process().as_bytes());
        }
        let file = Arc::new(file);
        held.push((identity, Arc::downgrade(&file)));
        Ok(Self {
            path,
            held: Some((identity, file)),
        })
    }

    /// False once the directory has been removed or replaced. Take the lock again then.
    pub fn is_held(&self) -> bool {
        let Some((locked, _)) = &self.held else {
            return false;
        };
        identity(&self.path).is_ok_and(|present| present == *locked)
    }
}

impl Drop for DirectoryLock {
    fn drop(&mut self) {
        // Under the table's mutex, so that `take` never meets a lock that is half given up.
        let _held = lock(&HELD);
        if let Some((_, file)) = self.held.take()
            && let Some(last) = Arc::into_inner(file)
        {
            // Closing is not enough while a child that was just forked shares the descriptor.
            let _ = last.unlock();
        }
    }
}

/// Another user's file can be locked though it can only be read.
fn open_lock_file(path: &Path) -> Option<(Identity, File)> {
    let writable = File::options()
        .read(true)
        .write(true)
        .create(true)
        .truncate(false)
        .open(path);
    let file = writable.or_else(|_| File::open(path)).ok()?;
    Some((identity_of(&file).ok()?, file))
}

fn read_owner(file: File) -> String {
    let mut owner = String::new();
    match file.take(MAX_OWNER_BYTES).read_to_string(&mut owner) {
        Ok(_) => owner,
        // Windows lets nobody read what is locked.
        Err(_) => "another process".to_owned(),
    }
}

fn find_shared<K: PartialEq, T>(table: &[(K, Weak<T>)], wanted: &K) -> Option<Arc<T>> {
    let mut entries = table.iter().filter(|(key, _)| key == wanted);
    entries.find_map(|(_, shared)| shared.upgrade())
}

/// Without its arguments, which may hold a token.
fn this_process() -> String {
    let program = std::env::current_exe().unwrap_or_default();
    let id = std::process::id();
    let host = host_name();
    format!("process {id} on {host}, {}\n", program.display())
}

/// The mutex that all of this process's stores on `directory` hold while they choose a name.
pub(super) fn naming_mutex(directory: &Path) -> Arc<tokio::sync::Mutex<()>> {
    static IN_USE: Mutex<Vec<(PathBuf, Weak<tokio::sync::Mutex<()>>)>> = Mutex::new(Vec::new());
    let directory = directory
        .canonicalize()
        .unwrap_or_else(|_| directory.to_owned());

    let mut in_use = lock(&IN_USE);
    in_use.retain(|(_, mutex)| mutex.strong_count() > 0);
    if let Some(mutex) = find_shared(&in_use, &directory) {
        return mutex;
    }
    let mutex = Arc::default();
    in_use.push((directory, Arc::downgrade(&mutex)));
    mutex
}
