//! Records: the files in a station's `records/`, which the master copies into its archive.
//!
//! A station on a directory follows each of them through its [`Stage`]s, whoever writes it and
//! however. `docs/records.md` says what becomes of each kind.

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

/// Why a purge leaves a record on its station. It displays with the mend.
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
    /// The line broke before its turn.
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

/// Something that keeps records from being collected, until it is mended.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Trouble {
    /// The record or folder concerned.
    pub name: String,
    /// The cause and the mend.
    pub cause: String,
}

impl Trouble {
    /// A trouble with `name`.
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
