//! File stores, and the transfer of files between them.
//!
//! A [`FileStore`] is a set of named files, in a directory or in memory. A station may have one, in
//! which the master can put, get, list and remove files. The master may have two: a *library* that
//! stations fetch from, and an *archive* of their [records](crate::records).
//!
//! ```
//! use bitbus::files::FileStore;
//! use bitbus::sim::SimBus;
//! use bitbus::{Address, Master, Station};
//!
//! # #[tokio::main(flavor = "current_thread", start_paused = true)]
//! # async fn main() -> Result<(), Box<dyn std::error::Error>> {
//! // `FileStore::open(directory)` has its files on a disk instead.
//! let bench_files = FileStore::in_memory();
//! let library = FileStore::in_memory();
//! library.put("nicd.spec", b"cells=20").await?;
//!
//! let bus = SimBus::new(375_000);
//! let address = Address::new(27)?;
//! let station = Station::builder(address)
//!     .files(bench_files.clone())
//!     .start(bus.port())?;
//! let master = Master::builder()
//!     .stations([address])
//!     .library(library)
//!     .start(bus.port())?;
//!
//! // The master pushes a file, and the station pulls one.
//! master.station(address).put("limits.csv", b"volts,28").await?;
//! assert_eq!(bench_files.get("limits.csv").await?, b"volts,28");
//! assert_eq!(station.fetch("nicd.spec").await?, b"cells=20");
//! # Ok(())
//! # }
//! ```
//!
//! A file of any size is copied in blocks to a hidden partial file, checked against its SHA-256,
//! synced to disk and only then renamed into place. So nobody sees half a file, and after a
//! [`FileError`] a copy can simply be tried again: it resumes from the partial file.
//!
//! Names are relative, with `/` between folders: see [`check_name`]. No name leads out of a store.

// From the top down:
//
// - `transfer` copies between any two `endpoint`s: a `store` here, or a `remote` one across the bus.
// - `server` is the far side of `remote`. Its `jobs` may outlast a call, `protection` says what it may
//   not touch, and `collected` moves whole records out of the way.
// - `store` makes changes atomic on a `storage`: `memory`, or a `directory` with its `listing`. `raw`
//   opens it up for the archive.
// - `name` and `windows_names` have the rules for names, and `lock` gives a directory one owner.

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
