//! File stores, and the transfer of files between them.
//!
//! A file of any size is copied in blocks to a hidden partial file, checked against its SHA-256,
//! synced to disk and only then renamed into place. A copy that breaks off resumes from the partial
//! file when it is tried again.

mod collected;
pub(crate) mod directory;
mod error;
mod jobs;
mod listing;
mod lock;
mod memory;
pub(crate) mod name;
pub(crate) mod raw;
pub(crate) mod remote;
pub(crate) mod server;
mod store;
pub(crate) mod transfer;

pub use crate::text::read_text;
pub use directory::DirectoryStorage;
pub use error::FileError;
pub use lock::DirectoryLock;
pub use memory::MemoryStorage;
pub use name::check_name;
pub use store::FileStore;

use async_trait::async_trait;
use std::path::Path;
use std::time::SystemTime;
use std::{fmt, io};

/// The folder of a station's store that holds records, until they are whole and collected.
pub const RECORDS: &str = "records";
/// The folder to which a whole record moves once the master has it safely.
pub const ARCHIVED: &str = "archived";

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

/// What identifies a file's content.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Digest {
    /// The size in bytes.
    pub size: u64,
    /// The SHA-256.
    pub sha256: [u8; 32],
}

impl Digest {
    /// The digest of content with this size and SHA-256.
    pub fn new(size: u64, sha256: [u8; 32]) -> Self {
        Self { size, sha256 }
    }
}

impl fmt::Display for Digest {
    /// The hash in hex, as `sha256sum` prints it.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&hex::encode(self.sha256))
    }
}

/// How far a transfer has come.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Progress {
    /// Bytes at the receiver, including those that an earlier try left there.
    pub done: u64,
    /// The size of the file.
    pub total: u64,
}

/// Where a [`FileStore`] keeps its bytes. Implement it for other media, or wrap one to inject
/// faults. Paths are relative, with `/` between folders; the store has checked them.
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

    /// The first `most` files under `folder` ("" for all) whose paths sort after `after`, in order.
    /// Below `folder`, names that [`check_name`] refuses are left out.
    async fn list(&self, folder: &str, after: &str, most: usize) -> io::Result<Vec<FileInfo>>;

    /// Gives a file the modification time of its source, where the medium keeps one.
    async fn set_modified(&self, _path: &str, _time: SystemTime) -> io::Result<()> {
        Ok(())
    }

    /// The bytes that there is room for at most, if that is known.
    async fn free_space(&self) -> Option<u64> {
        None
    }

    /// The directory in which other programs see these files, if there is one. Only there can a
    /// station follow a growing record; elsewhere it takes each record to be whole.
    fn directory(&self) -> Option<&Path> {
        None
    }
}
