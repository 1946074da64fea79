//! Where files wait between HTTP and the bus.

use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};
use tempfile::TempDir;

/// On the laboratory's own disk, since the system's temporary folder may be in memory.
pub struct Spool {
    path: PathBuf,
    /// Every service that uses the spool holds a shared lock on the directory above it.
    _lock: File,
}

impl Spool {
    /// Clears what a crash left in the spool, unless another master is using it.
    pub fn open(dir: &Path) -> io::Result<Self> {
        // Windows cannot lock a directory.
        let lock = if cfg!(windows) {
            File::create(dir.join(".spool.lock"))
        } else {
            File::open(dir.join("."))
        };
        let (path, lock) = (dir.join(".spool"), lock?);
        if lock.try_lock().is_ok() {
            let _ = std::fs::remove_dir_all(&path);
            let _ = lock.unlock();
        }
        // Some file systems have no locks.
        let _ = lock.lock_shared();
        Ok(Self { path, _lock: lock })
    }

    pub fn new_folder(&self) -> io::Result<TempDir> {
        std::fs::create_dir_all(&self.path)?;
        TempDir::new_in(&self.path)
    }
}
