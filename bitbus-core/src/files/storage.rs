//! The medium under a file store.

use async_trait::async_trait;
use std::io;
use std::path::Path;
use std::time::SystemTime;

/// A file in a listing.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct FileInfo {
    /// Its name within the store, with `/` between folders.
    pub name: String,
    /// Its size in bytes.
    pub size: u64,
}

impl FileInfo {
    /// An entry for a [`Storage`] to list.
    pub fn new(name: String, size: u64) -> Self {
        Self { name, size }
    }
}

/// Where a [`FileStore`](super::FileStore) keeps its bytes. Implement it for other media, or
/// wrap one to inject faults. Paths are relative, with `/` between folders; the store has checked
/// them.
///
/// A file that does not exist must give [`io::ErrorKind::NotFound`], and a full medium
/// [`io::ErrorKind::StorageFull`]. Any other error is passed on as it is.
#[async_trait]
pub trait Storage: Send + Sync + 'static {
    /// The size of a regular file.
    async fn size(&self, path: &str) -> io::Result<u64>;

    /// Reads `count` bytes, or fewer at the end of the file.
    async fn read(&self, path: &str, offset: u64, count: usize) -> io::Result<Vec<u8>>;

    /// Writes into a file, which is created if need be. `offset` is never past its end.
    async fn write(&self, path: &str, offset: u64, bytes: Vec<u8>) -> io::Result<()>;

    /// Returns once the file and its name would survive a power cut.
    async fn sync(&self, path: &str) -> io::Result<()>;

    /// Renames a file atomically and durably, replacing any that has the new name.
    async fn rename(&self, from: &str, to: &str) -> io::Result<()>;

    /// Removes a file durably.
    async fn remove(&self, path: &str) -> io::Result<()>;

    /// The first `max` files under `folder` ("" for all) whose paths sort after `after`, in order.
    /// Below `folder`, names that [`check_name`](super::check_name) refuses are left out.
    async fn list(&self, folder: &str, after: &str, max: usize) -> io::Result<Vec<FileInfo>>;

    /// Gives a file the modification time of its source, where the medium keeps one.
    async fn set_modified(&self, _path: &str, _time: SystemTime) -> io::Result<()> {
        Ok(())
    }

    /// The bytes that there is room for at max, if that is known.
    async fn free_space(&self) -> Option<u64> {
        None
    }

    /// The directory in which other programs see these files, if there is one. Only there can a
    /// station follow a growing record; elsewhere it takes each record to be whole.
    fn directory(&self) -> Option<&Path> {
        None
    }
}
