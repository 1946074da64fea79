//! File stores, and the transfer of files between them.
//!
//! A file of any size is copied in blocks to a hidden partial file, checked against its SHA-256,
//! synced to disk and only then renamed into place. A copy that breaks off resumes from the partial
//! file when it is tried again.

mod collected;
mod digest;
pub(crate) mod directory;
pub(crate) mod endpoint;
mod error;
mod jobs;
mod listing;
mod lock;
mod memory;
pub(crate) mod name;
pub(crate) mod protection;
pub(crate) mod raw;
pub(crate) mod remote;
pub(crate) mod server;
mod storage;
mod store;
pub(crate) mod transfer;
pub(crate) mod windows_names;

pub use crate::text::read_text;
pub use digest::Digest;
pub use directory::DirectoryStorage;
pub use error::FileError;
pub use lock::DirectoryLock;
pub use memory::MemoryStorage;
pub use name::{ARCHIVED, RECORDS, check_name};
pub use storage::{FileInfo, Storage};
pub use store::FileStore;
pub use transfer::Progress;
