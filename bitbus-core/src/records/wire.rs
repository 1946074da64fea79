//! The operations of [`service::RECORDS`](crate::service::RECORDS). `docs/protocol.md` gives their
//! layouts.
//!
//! The master sends an [`Order`], and the station answers. A typical round is a [`Survey`] of what
//! waits, then for each [`Offer`] some reads that give [`Block`]s, and then `Archived`. Every block
//! has the hash of the record up to its end, so the master always knows whether its copy is still a
//! prefix of the record.
#![allow(missing_docs, reason = "fields that need words have them")]
#![allow(
    clippy::missing_errors_doc,
    reason = "all fail in the one way that `Malformed` describes"
)]

use super::{Kept, RecordInfo, Stage, Trouble};
use crate::fields::{Fields, Malformed, Put};
use crate::files::remote::{put_digest, take_digest};
use crate::files::{Digest, check_name};
use crate::time_arithmetic::since_1970;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

/// In "records waiting" and its response: this end has these operations.
pub const FOLLOWS: u8 = 1;
/// Limits on a reply's lists, with which it fits a segment even if every text is as long as can be.
pub const MAX_GROWING: usize = 64;
pub const MAX_QUEUED: u8 = 32;
pub const MAX_LISTED_FAULTS: usize = 16;
pub const MAX_LISTED: usize = 48;
/// The most bytes of a record in one [`Block`].
pub const MAX_BLOCK: usize = 60 << 10;
/// A record's name leaves one level for the station's folder in the archive.
pub const MAX_NAME_DEPTH: usize = 7;

/// A station's number for a record. It outlasts renames and restarts, rises with age, and is never
/// used again.
pub type RecordId = u64;
/// The SHA-256 of a record from its first byte to some offset.
pub type PrefixHash = [u8; 32];

/// The first byte of an [`Order`].
mod operation {
    pub const SURVEY: u8 = 0;
    pub const READ: u8 = 1;
    pub const HASH: u8 = 2;
    pub const ARCHIVED: u8 = 3;
    pub const COLLECT_AGAIN: u8 = 4;
    pub const LIST: u8 = 5;
    pub const PURGE: u8 = 6;
    pub const SNAPSHOT: u8 = 7;
}

/// The first byte of a [`CopyHint`].
mod hint {
    pub const NONE: u8 = 0;
    pub const UNKNOWN: u8 = 1;
    pub const EARLIER: u8 = 2;
    pub const OWN: u8 = 3;
}

/// The first byte of a [`Kept`].
mod reason {
    pub const NONE: u8 = 0;
    pub const OPEN: u8 = 1;
    pub const RECENTLY_WRITTEN: u8 = 2;
    pub const WRITER_UNKNOWN: u8 = 3;
    pub const NOT_COLLECTED: u8 = 4;
    pub const NOT_IN_ARCHIVE: u8 = 5;
    /// A text follows, as it does after any higher number.
    pub const OTHER: u8 = 6;
}

/// The flags of an [`Offer`].
const BEING_WRITTEN: u8 = 1;
const RENAMED: u8 = 2;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Order {
    /// What is there to collect?
    Survey {
        /// Also what would otherwise be given time to settle.
        at_once: bool,
        /// Of the queue, only what comes after this position, and at most so many.
        after: u64,
        max_queued: u8,
        /// The faults are sent only if their mark differs from this.
        known_faults: u32,
    },
    /// The bytes are left out if the hash to their end begins as `expected`.
    Read {
        id: RecordId,
        offset: u64,
        count: u16,
        expected: Option<[u8; 16]>,
    },
    /// Hashes the first `size` bytes anew, or all if there are fewer.
    Hash { id: RecordId, size: u64 },
    /// So much of it is safe in the archive, in the file `copy`.
    Archived {
        id: RecordId,
        digest: Digest,
        name_mark: u32,
        copy: String,
    },
    /// Its copy is gone from the archive.
    CollectAgain { id: RecordId },
    /// It changes faster than it can be read, so offer a copy of it as it is now.
    Snapshot { id: RecordId },
    /// A page of all records, with why a purge that waits `quiet_for` would leave each.
    List {
        after: RecordId,
        quiet_for: Option<Duration>,
    },
    /// Removes it if it has these bytes and nothing may still write to it.
    Purge {
        id: RecordId,
        digest: Digest,
        quiet_for: Option<Duration>,
    },
}

/// What a station knows of a record's copy in the archive. The master checks it by hash.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum CopyHint {
    None,
    /// There may be one, from before the station's index began.
    Unknown,
    /// None of its own. This file holds an earlier version, which it may continue or resemble.
    Earlier(String),
    Own(String),
}

/// A record with bytes to collect.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Offer {
    pub id: RecordId,
    /// The name that it should have in the archive.
    pub name: String,
    /// The bytes that have been written.
    pub size: u64,
    pub modified: SystemTime,
    /// A program has it open, or has only just written to it.
    pub is_being_written: bool,
    /// It has been renamed since its copy was named.
    pub is_renamed: bool,
    pub copy: CopyHint,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Summary {
    /// Records that are not yet archived as they are now, and the bytes that they need.
    pub waiting: u32,
    pub waiting_bytes: u64,
    /// For how long the oldest of those has waited.
    pub behind: Duration,
    /// Records that may still grow.
    pub following: u32,
    /// One of them was written in the last ten minutes.
    pub is_lively: bool,
    /// How many faults there are, and a checksum that changes when they do.
    pub faults: u32,
    pub faults_mark: u32,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Survey {
    pub summary: Summary,
    pub faults: Vec<Trouble>,
    /// Records that are being written, which a long queue must not hold up.
    pub growing: Vec<Offer>,
    /// The others, and the position in the queue of the last of them.
    pub queued: Vec<Offer>,
    pub last_position: u64,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Block {
    pub hash: PrefixHash,
    /// Empty if the hash was as expected, or the record ends here.
    pub bytes: Vec<u8>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Listed {
    pub offer: Offer,
    pub path: String,
    pub stage: Stage,
    pub kept: Option<Kept>,
}

/// Tells whether an acknowledgement was made for the name that the record has now.
pub fn name_mark(name: &str) -> u32 {
    crc32fast::hash(name.as_bytes())
}

fn seconds(time: Duration) -> u32 {
    u32::try_from(time.as_secs()).unwrap_or(u32::MAX)
}

fn take_seconds(fields: &mut Fields<'_>) -> Result<Duration, Malformed> {
    Ok(Duration::from_secs(fields.u32()?.into()))
}

fn put_quiet_for(out: Vec<u8>, quiet_for: Option<Duration>) -> Vec<u8> {
    match quiet_for {
        Some(time) => out.u32(seconds(time)),
        None => out,
    }
}

fn take_quiet_for(fields: &mut Fields<'_>) -> Result<Option<Duration>, Malformed> {
    if fields.is_empty() {
        return Ok(None);
    }
    take_seconds(fields).map(Some)
}

/// The other end chooses these names, and they become paths here.
fn checked(name: &str) -> Result<String, Malformed> {
    if check_name(name).is_err() || name.split('/').count() > MAX_NAME_DEPTH {
        return Err(Malformed);
    }
    Ok(name.to_owned())
}

/// A count in one byte, and then the items.
fn put_list<T>(out: Vec<u8>, items: &[T], put: fn(Vec<u8>, &T) -> Vec<u8>) -> Vec<u8> {
    items.iter().fold(out.u8(items.len() as u8), put)
}

fn take_list<T>(
    fields: &mut Fields<'_>,
    take: fn(&mut Fields<'_>) -> Result<T, Malformed>,
) -> Result<Vec<T>, Malformed> {
    let count = fields.u8()?;
    let mut items = Vec::new();
    for _ in 0..count {
        items.push(take(fields)?);
    }
    Ok(items)
}

fn put_fault(out: Vec<u8>, fault: &Trouble) -> Vec<u8> {
    out.text(&fault.name).text(&fault.cause)
}

fn take_fault(fields: &mut Fields<'_>) -> Result<Trouble, Malformed> {
    let name = fields.text()?;
    let cause = fields.text()?;
    Ok(Trouble::new(name, cause))
}

impl Order {
    pub fn to_bytes(&self) -> Vec<u8> {
        let out = Vec::new();
        match self {
            &Self::Survey {
                at_once,
                after,
                max_queued,
                known_faults,
            } => out
                .u8(operation::SURVEY)
                .u8(at_once.into())
                .u64(after)
                .u8(max_queued)
                .u32(known_faults),
            Self::Read {
                id,
                offset,
                count,
                expected,
            } => {
                let out = out.u8(operation::READ).u64(*id).u64(*offset).u16(*count);
                match expected {
                    Some(hash) => out.bytes(hash),
                    None => out,
                }
            }
            &Self::Hash { id, size } => out.u8(operation::HASH).u64(id).u64(size),
            Self::Archived {
                id,
                digest,
                name_mark,
                copy,
            } => {
                let out = out.u8(operation::ARCHIVED).u64(*id);
                put_digest(out, *digest).u32(*name_mark).text(copy)
            }
            &Self::CollectAgain { id } => out.u8(operation::COLLECT_AGAIN).u64(id),
            &Self::Snapshot { id } => out.u8(operation::SNAPSHOT).u64(id),
            &Self::List { after, quiet_for } => {
                put_quiet_for(out.u8(operation::LIST).u64(after), quiet_for)
            }
            &Self::Purge {
                id,
                digest,
                quiet_for,
            } => {
                let out = put_digest(out.u8(operation::PURGE).u64(id), digest);
                put_quiet_for(out, quiet_for)
            }
        }
    }

    pub fn parse(bytes: &[u8]) -> Result<Self, Malformed> {
        let args = &mut Fields(bytes);
        Ok(match args.u8()? {
            operation::SURVEY => Self::Survey {
                at_once: args.u8()? & 1 != 0,
                after: args.u64()?,
                max_queued: args.u8()?.min(MAX_QUEUED),
                known_faults: args.u32()?,
            },
            operation::READ => Self::Read {
                id: args.u64()?,
                offset: args.u64()?,
                count: args.u16()?.min(MAX_BLOCK as u16),
                expected: args.array().ok(),
            },
            operation::HASH => Self::Hash {
                id: args.u64()?,
                size: args.u64()?,
            },
            operation::ARCHIVED => Self::Archived {
                id: args.u64()?,
                digest: take_digest(args)?,
                name_mark: args.u32()?,
                copy: checked(args.text()?)?,
            },
            operation::COLLECT_AGAIN => Self::CollectAgain { id: args.u64()? },
            operation::LIST => Self::List {
                after: args.u64()?,
                quiet_for: take_quiet_for(args)?,
            },
            operation::PURGE => Self::Purge {
                id: args.u64()?,
                digest: take_digest(args)?,
                quiet_for: take_quiet_for(args)?,
            },
            operation::SNAPSHOT => Self::Snapshot { id: args.u64()? },
            _ => return Err(Malformed),
        })
    }
}

impl CopyHint {
    /// A copy that has the record's own `name` is not spelt out.
    pub fn put(&self, out: Vec<u8>, name: &str) -> Vec<u8> {
        let (kind, copy) = match self {
            Self::None => return out.u8(hint::NONE),
            Self::Unknown => return out.u8(hint::UNKNOWN),
            Self::Earlier(copy) => (hint::EARLIER, copy),
            Self::Own(copy) => (hint::OWN, copy),
        };
        out.u8(kind).text(if copy == name { "" } else { copy })
    }

    pub fn take(fields: &mut Fields<'_>, name: &str) -> Result<Self, Malformed> {
        let take_copy = |fields: &mut Fields<'_>| match fields.text()? {
            "" => checked(name),
            copy => checked(copy),
        };
        match fields.u8()? {
            hint::NONE => Ok(Self::None),
            hint::UNKNOWN => Ok(Self::Unknown),
            hint::EARLIER => take_copy(fields).map(Self::Earlier),
            hint::OWN => take_copy(fields).map(Self::Own),
            _ => Err(Malformed),
        }
    }
}

impl Offer {
    fn put(out: Vec<u8>, offer: &Self) -> Vec<u8> {
        let modified = u64::try_from(since_1970(offer.modified).as_nanos()).unwrap_or(u64::MAX);
        let mut flags = 0;
        if offer.is_being_written {
            flags |= BEING_WRITTEN;
        }
        if offer.is_renamed {
            flags |= RENAMED;
        }
        let out = out.u64(offer.id).text(&offer.name).u64(offer.size);
        let out = out.u64(modified).u8(flags);
        offer.copy.put(out, &offer.name)
    }

    fn take(fields: &mut Fields<'_>) -> Result<Self, Malformed> {
        let id = fields.u64()?;
        let name = checked(fields.text()?)?;
        let size = fields.u64()?;
        let modified = UNIX_EPOCH + Duration::from_nanos(fields.u64()?);
        let flags = fields.u8()?;
        let copy = CopyHint::take(fields, &name)?;
        Ok(Self {
            id,
            name,
            size,
            modified,
            is_being_written: flags & BEING_WRITTEN != 0,
            is_renamed: flags & RENAMED != 0,
            copy,
        })
    }
}

impl Survey {
    pub fn to_bytes(&self) -> Vec<u8> {
        let summary = self.summary;
        let out = Vec::new()
            .u32(summary.waiting)
            .u64(summary.waiting_bytes)
            .u32(seconds(summary.behind))
            .u32(summary.following)
            .u8(summary.is_lively.into())
            .u32(summary.faults)
            .u32(summary.faults_mark);
        let out = put_list(out, &self.faults, put_fault);
        let out = put_list(out, &self.growing, Offer::put);
        let out = put_list(out, &self.queued, Offer::put);
        out.u64(self.last_position)
    }

    pub fn parse(bytes: &[u8]) -> Result<Self, Malformed> {
        let fields = &mut Fields(bytes);
        Ok(Self {
            summary: Summary {
                waiting: fields.u32()?,
                waiting_bytes: fields.u64()?,
                behind: take_seconds(fields)?,
                following: fields.u32()?,
                is_lively: fields.u8()? & 1 != 0,
                faults: fields.u32()?,
                faults_mark: fields.u32()?,
            },
            faults: take_list(fields, take_fault)?,
            growing: take_list(fields, Offer::take)?,
            queued: take_list(fields, Offer::take)?,
            last_position: fields.u64()?,
        })
    }
}

impl Block {
    pub fn to_bytes(&self) -> Vec<u8> {
        self.hash.to_vec().bytes(&self.bytes)
    }

    pub fn parse(bytes: &[u8]) -> Result<Self, Malformed> {
        let mut fields = Fields(bytes);
        Ok(Self {
            hash: fields.array()?,
            bytes: fields.rest().to_vec(),
        })
    }
}

/// In the order of their numbers.
const STAGES: [Stage; 4] = [
    Stage::New,
    Stage::Waiting,
    Stage::Rewritten,
    Stage::Archived,
];

impl Listed {
    pub fn put(out: Vec<u8>, listed: &Self) -> Vec<u8> {
        let out = Offer::put(out, &listed.offer)
            .text(&listed.path)
            .u8(listed.stage as u8);
        put_kept(out, listed.kept.as_ref())
    }

    pub fn take(fields: &mut Fields<'_>) -> Result<Self, Malformed> {
        Ok(Self {
            offer: Offer::take(fields)?,
            path: fields.text()?.to_owned(),
            stage: *STAGES.get(usize::from(fields.u8()?)).ok_or(Malformed)?,
            kept: take_kept(fields)?,
        })
    }

    /// `folder` is the station's in the archive.
    pub fn into_info(self, folder: impl std::fmt::Display) -> RecordInfo {
        let archived_as = match self.offer.copy {
            CopyHint::Own(copy) => Some(format!("{folder}/{copy}")),
            _ => None,
        };
        RecordInfo {
            name: self.path,
            size: self.offer.size,
            stage: self.stage,
            archived_as,
            kept: self.kept,
        }
    }
}

pub fn put_kept(out: Vec<u8>, kept: Option<&Kept>) -> Vec<u8> {
    match kept {
        None => out.u8(reason::NONE),
        Some(Kept::Open) => out.u8(reason::OPEN),
        Some(&Kept::RecentlyWritten { ago, quiet_for }) => out
            .u8(reason::RECENTLY_WRITTEN)
            .u32(seconds(ago))
            .u32(seconds(quiet_for)),
        Some(Kept::WriterUnknown) => out.u8(reason::WRITER_UNKNOWN),
        Some(Kept::NotCollected) => out.u8(reason::NOT_COLLECTED),
        Some(Kept::NotInArchive) => out.u8(reason::NOT_IN_ARCHIVE),
        Some(other) => out.u8(reason::OTHER).text(&other.to_string()),
    }
}

pub fn take_kept(fields: &mut Fields<'_>) -> Result<Option<Kept>, Malformed> {
    let kept = match fields.u8()? {
        reason::NONE => return Ok(None),
        reason::OPEN => Kept::Open,
        reason::RECENTLY_WRITTEN => Kept::RecentlyWritten {
            ago: take_seconds(fields)?,
            quiet_for: take_seconds(fields)?,
        },
        reason::WRITER_UNKNOWN => Kept::WriterUnknown,
        reason::NOT_COLLECTED => Kept::NotCollected,
        reason::NOT_IN_ARCHIVE => Kept::NotInArchive,
        reason::OTHER.. => Kept::Failed(fields.text()?.to_owned()),
    };
    Ok(Some(kept))
}
