//! Records: the files in a station's `records/`, which the master copies into its archive.
//!
//! A record is the lasting result of a test, such as a table or a log. It is written at the bench,
//! where it is safe whatever the line does, and the master collects it into `archive/STATION/` when
//! it can. Nothing is removed from the station until it is *purged*, and then only if the archive
//! holds its very bytes.
//!
//! ```
//! use bitbus::files::FileStore;
//! use bitbus::sim::SimBus;
//! use bitbus::{Address, Master, Station};
//!
//! # #[tokio::main(flavor = "current_thread", start_paused = true)]
//! # async fn main() -> Result<(), Box<dyn std::error::Error>> {
//! let bus = SimBus::new(375_000);
//! let address = Address::new(27)?;
//! let station = Station::builder(address)
//!     .files(FileStore::in_memory())
//!     .start(bus.port())?;
//! let archive = FileStore::in_memory();
//! let master = Master::builder()
//!     .stations([address])
//!     .archive(archive.clone())
//!     .start(bus.port())?;
//!
//! station.save_record("charge.csv", b"volts\n25.1\n").await?;
//!
//! // This happens by itself too, within a poll or two.
//! let bench = master.station(address);
//! bench.collect().await?;
//! let copies = archive.list("27").await?;
//! assert_eq!(archive.get(&copies[0].name).await?, b"volts\n25.1\n");
//!
//! let purged = bench.purge().await?;
//! assert_eq!(purged.removed.len(), 1);
//! # Ok(())
//! # }
//! ```
//!
//! If the station's store is a directory, any program may write there, and a file is *followed* while
//! it grows: only its new bytes cross the line. A [`RecordInfo`] gives its [`Stage`], and why a purge
//! would leave it ([`Kept`]). `docs/records.md` says what becomes of files that are renamed, rotated
//! or rewritten.

pub(crate) mod wire;

use std::fmt;
use std::time::Duration;

/// Where a record is in its life.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Stage {
    /// It has just appeared, and gets a moment to be renamed or removed.
    New,
    /// It has bytes that the archive lacks, and the master may take them.
    Waiting,
    /// It no longer begins with what was archived, or keeps being replaced. Once it has settled,
    /// it is archived as a new file.
    Rewritten,
    /// The archive has all that has been written.
    Archived,
}

impl fmt::Display for Stage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::New => "new",
            Self::Waiting => "waiting",
            Self::Rewritten => "rewritten",
            Self::Archived => "archived",
        })
    }
}

/// Why a purge leaves a record on its station. It displays with the remedy.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Kept {
    /// A program has it open for writing, or mapped.
    Open,
    /// Its writer may come back to it.
    RecentlyWritten {
        /// How long ago it was last written.
        ago: Duration,
        /// How long it must be left alone.
        quiet_for: Duration,
    },
    /// The station cannot see whether a program has it open.
    WriterUnknown,
    /// The master has not yet collected all of it.
    NotCollected,
    /// The archive does not hold the same bytes.
    NotInArchive,
    /// It could not be checked or removed, for this reason.
    Failed(String),
    /// The line broke before the purge came to it.
    NotReached,
}

impl fmt::Display for Kept {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Open => f.write_str("a program has it open for writing"),
            Self::RecentlyWritten { ago, quiet_for } => write!(
                f,
                "it was written {} ago, so its writer may come back; it can go after {} unwritten",
                roughly(*ago),
                roughly(*quiet_for)
            ),
            Self::WriterUnknown => f.write_str(
                "the station cannot see whether a program has it open, as it is another user's \
                 or on a network share",
            ),
            Self::NotCollected => f.write_str("it is not in the archive yet"),
            Self::NotInArchive => {
                f.write_str("it is not in the archive, or differs from its copy there")
            }
            Self::Failed(cause) => f.write_str(cause),
            Self::NotReached => f.write_str("the purge broke off before its turn"),
        }
    }
}

/// A time in its largest unit that leaves two digits.
fn roughly(time: Duration) -> String {
    match time.as_secs() {
        seconds @ ..120 => format!("{seconds} s"),
        seconds @ ..7200 => format!("{} min", seconds / 60),
        seconds => format!("{} h", seconds / 3600),
    }
}

/// A record on its station.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct RecordInfo {
    /// Where it is in the station's store. What cannot be part of a name is written as `%XX`.
    pub name: String,
    /// Its size in bytes.
    pub size: u64,
    /// Where it is in its life.
    pub stage: Stage,
    /// Its copy's name in the archive, if it has one.
    pub archived_as: Option<String>,
    /// Why a purge would leave it, as far as the station knows.
    pub kept: Option<Kept>,
}

impl RecordInfo {
    /// A record of which no more is known.
    pub fn new(name: String, size: u64, stage: Stage) -> Self {
        Self {
            name,
            size,
            stage,
            archived_as: None,
            kept: None,
        }
    }
}

/// A fault that stops records from being collected, until it is put right.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Trouble {
    /// The record or folder concerned.
    pub name: String,
    /// The cause and the remedy.
    pub cause: String,
}

impl Trouble {
    /// A fault of the record or folder `name`.
    pub fn new(name: impl Into<String>, cause: impl fmt::Display) -> Self {
        Self {
            name: name.into(),
            cause: cause.to_string(),
        }
    }
}

impl fmt::Display for Trouble {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "{}: {}",
            crate::printable(&self.name),
            crate::printable(&self.cause)
        )
    }
}
