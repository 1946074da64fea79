//! A disk that stalls, fills up or corrupts what is written.

use async_trait::async_trait;
use bitbus::files::{FileInfo, FileStore, MemoryStorage, Storage};
use std::io;
use std::sync::{Arc, Mutex};
use std::time::Duration;

/// Linux's `ENOSPC`.
const NO_SPACE: i32 = 28;

/// What is wrong with a [`Disk`].
#[derive(Clone, Copy, Default)]
pub enum Fault {
    /// It works.
    #[default]
    None,
    /// The next write takes this long.
    Stall(Duration),
    /// The next removal takes this long.
    StallRemoval(Duration),
    /// Every write fails.
    Full,
    /// Every write has a bit flipped.
    Corrupt,
}

/// Storage in memory whose writes can go wrong.
#[derive(Clone)]
pub struct Disk {
    /// What it holds, past any fault.
    pub files: Arc<MemoryStorage>,
    fault: Arc<Mutex<Fault>>,
}

impl Default for Disk {
    fn default() -> Self {
        Self::new()
    }
}

impl Disk {
    /// An empty disk with no fault.
    pub fn new() -> Self {
        Self {
            files: Arc::new(MemoryStorage::new(usize::MAX)),
            fault: Arc::default(),
        }
    }

    /// A file store on this disk.
    pub fn store(&self) -> FileStore {
        FileStore::new(self.clone())
    }

    /// Replaces its fault.
    pub fn set(&self, fault: Fault) {
        *self.fault.lock().unwrap() = fault;
    }

    /// What unfinished transfers have left on it.
    pub async fn partial_files(&self) -> Vec<FileInfo> {
        self.files.list(".bitbus/partial", "", 1000).await.unwrap()
    }
}

#[async_trait]
impl Storage for Disk {
    async fn size(&self, path: &str) -> io::Result<u64> {
        self.files.size(path).await
    }

    async fn read(&self, path: &str, offset: u64, count: usize) -> io::Result<Vec<u8>> {
        self.files.read(path, offset, count).await
    }

    async fn write(&self, path: &str, offset: u64, mut bytes: Vec<u8>) -> io::Result<()> {
        let fault = *self.fault.lock().unwrap();
        match fault {
            Fault::None | Fault::StallRemoval(_) => {}
            _ if bytes.is_empty() => {}
            Fault::Stall(time) => {
                self.set(Fault::None);
                tokio::time::sleep(time).await;
            }
            Fault::Full => return Err(io::Error::from_raw_os_error(NO_SPACE)),
            Fault::Corrupt => bytes[0] ^= 1,
        }
        self.files.write(path, offset, bytes).await
    }

    async fn sync(&self, path: &str) -> io::Result<()> {
        self.files.sync(path).await
    }

    async fn rename(&self, from: &str, to: &str) -> io::Result<()> {
        self.files.rename(from, to).await
    }

    async fn remove(&self, path: &str) -> io::Result<()> {
        let fault = *self.fault.lock().unwrap();
        if let Fault::StallRemoval(time) = fault {
            self.set(Fault::None);
            tokio::time::sleep(time).await;
        }
        self.files.remove(path).await
    }

    async fn list(&self, folder: &str, after: &str, limit: usize) -> io::Result<Vec<FileInfo>> {
        self.files.list(folder, after, limit).await
    }
}
