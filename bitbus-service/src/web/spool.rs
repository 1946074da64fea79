//! Where files wait between HTTP and the bus.

use bitbus_common::task;
use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};
use tempfile::TempDir;

/// The folder `.spool`. It is on the laboratory's own disk, since the system's temporary folder may
/// be in memory.
pub struct Spool {
    path: PathBuf,
    /// Every service that uses the spool holds a shared lock on the directory above it.
    _lock: File,
}

/// A place for one file. Dropping it deletes the file.
pub struct SpoolSlot(TempDir);

impl Spool {
    /// Clears what a crash left in the spool, unless another master is using it.
    pub fn open(dir: &Path) -> io::Result<Self> {
        let path = dir.join(".spool");
        // Windows cannot lock a directory.
        let lock = if cfg!(windows) {
            File::create(dir.join(".spool.lock"))?
        } else {
            File::open(dir.join("."))?
        };

        let is_unused = lock.try_lock().is_ok();
        if is_unused {
            let _ = std::fs::remove_dir_all(&path);
            let _ = lock.unlock();
        }
        // Some file systems have no locks.
        let _ = lock.lock_shared();
        Ok(Self { path, _lock: lock })
    }

    pub fn new_slot(&self) -> io::Result<SpoolSlot> {
        std::fs::create_dir_all(&self.path)?;
        TempDir::new_in(&self.path).map(SpoolSlot)
    }
}

impl SpoolSlot {
    /// Where its file is, or is to be.
    pub fn path(&self) -> PathBuf {
        self.0.path().join("file")
    }
}

// tokio's own `File::open` and `File::create` would each compile another kind of blocking task.

pub async fn open_file(path: PathBuf) -> io::Result<tokio::fs::File> {
    let file = task::spawn_blocking(move || File::open(path)).await??;
    Ok(file.into())
}

pub async fn create_file(path: PathBuf) -> io::Result<tokio::fs::File> {
    let file = task::spawn_blocking(move || File::create(path)).await??;
    Ok(file.into())
}
