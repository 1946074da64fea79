//! The operations of [`service::RECORDS`](crate::service::RECORDS). `docs/protocol.md` gives their
//! layouts.
#![allow(missing_docs, reason = "fields that need words have them")]

use super::{Kept, RecordInfo, Stage, Trouble};
use crate::fields::{Fields, Malformed, Put};
use crate::files::remote::{put_digest, take_digest};
use crate::files::{Digest, check_name};
use std::time::{Duration, SystemTime, UNIX_EPOCH};

/// In "records waiting" and its response: this end has these operations.
pub const FOLLOWS: u8 = 1;
/// With these, a reply fits a segment even if every text in it is as long as can be.
pub const MAX_GROWING: usize = 64;
pub const MAX_QUEUED: u8 = 32;
pub const MAX_TROUBLES: usize = 16;
pub const MAX_LISTED: usize = 48;
pub const LARGEST_BLOCK: usize = 60 << 10;
/// A record's name leaves one level for the station's folder in the archive.
pub const DEEPEST_NAME: usize = 7;

/// A station's number for a record. It outlasts renames and restarts, rises with age, and is never
/// used again.
pub type RecordId = u64;
/// The SHA-256 of a record from its first byte to some offset.
pub type PrefixHash = [u8; 32];

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Order {
    /// What is there to collect?
    Survey {
        /// Also what would otherwise be given time to settle.
        at_once: bool,
        /// Of the queue, only what comes after this turn, and so many.
        after: u64,
        most: u8,
        /// The troubles are sent only if their mark is another.
        known_troubles: u32,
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
    List {
        after: RecordId,
        quiet_for: Option<Duration>,
    },
    /// Removes it if it has these bytes and nothing may still write to it.
    Release {
        id: RecordId,
        digest: Digest,
        quiet_for: Option<Duration>,
    },
}

/// What a station knows of a record's copy in the archive. The master checks it by hash.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum CopyHint {
    None,
    /// There may be one, from a time of which the station has no notes.
    Unknown,
    /// None of its own. This file holds an earlier form, which it may continue or resemble.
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
    pub troubles: u32,
    pub troubles_mark: u32,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Survey {
    pub summary: Summary,
    pub troubles: Vec<Trouble>,
    /// Records that are being written, which a long queue must not hold up.
    pub growing: Vec<Offer>,
    /// The others, and the turn of the last of them.
    pub queued: Vec<Offer>,
    pub last_turn: u64,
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
    quiet_for
        .into_iter()
        .fold(out, |out, time| out.u32(seconds(time)))
}

fn take_quiet_for(fields: &mut Fields<'_>) -> Result<Option<Duration>, Malformed> {
    (!fields.is_empty())
        .then(|| take_seconds(fields))
        .transpose()
}

/// The other end chooses these names, and they become paths here.
fn checked(name: &str) -> Result<String, Malformed> {
    let fits = check_name(name).is_ok() && name.split('/').count() <= DEEPEST_NAME;
    fits.then(|| name.to_owned()).ok_or(Malformed)
}

fn take_several<T>(
    fields: &mut Fields<'_>,
    take: impl Fn(&mut Fields<'_>) -> Result<T, Malformed>,
) -> Result<Vec<T>, Malformed> {
    (0..fields.u8()?).map(|_| take(fields)).collect()
}

impl Order {
    pub fn to_bytes(&self) -> Vec<u8> {
        let out = Vec::new();
        match self {
            &Self::Survey {
                at_once,
                after,
                most,
                known_troubles,
            } => out
                .u8(0)
                .u8(at_once.into())
                .u64(after)
                .u8(most)
                .u32(known_troubles),
            Self::Read {
                id,
                offset,
                count,
                expected,
            } => {
                let expected = expected.as_ref().map_or(&[][..], |hash| hash);
                out.u8(1).u64(*id).u64(*offset).u16(*count).bytes(expected)
            }
            &Self::Hash { id, size } => out.u8(2).u64(id).u64(size),
            Self::Archived {
                id,
                digest,
                name_mark,
                copy,
            } => put_digest(out.u8(3).u64(*id), *digest)
                .u32(*name_mark)
                .text(copy),
            &Self::CollectAgain { id } => out.u8(4).u64(id),
            &Self::Snapshot { id } => out.u8(7).u64(id),
            &Self::List { after, quiet_for } => put_quiet_for(out.u8(5).u64(after), quiet_for),
            &Self::Release {
                id,
                digest,
                quiet_for,
            } => put_quiet_for(put_digest(out.u8(6).u64(id), digest), quiet_for),
        }
    }

    pub fn parse(bytes: &[u8]) -> Result<Self, Malformed> {
        let args = &mut Fields(bytes);
        Ok(match args.u8()? {
            0 => Self::Survey {
                at_once: args.u8()? & 1 != 0,
                after: args.u64()?,
                most: args.u8()?.min(MAX_QUEUED),
                known_troubles: args.u32()?,
            },
            1 => Self::Read {
                id: args.u64()?,
                offset: args.u64()?,
                count: args.u16()?.min(LARGEST_BLOCK as u16),
                expected: args.array().ok(),
            },
            2 => Self::Hash {
                id: args.u64()?,
                size: args.u64()?,
            },
            3 => Self::Archived {
                id: args.u64()?,
                digest: take_digest(args)?,
                name_mark: args.u32()?,
                copy: checked(args.text()?)?,
            },
            4 => Self::CollectAgain { id: args.u64()? },
            5 => Self::List {
                after: args.u64()?,
                quiet_for: take_quiet_for(args)?,
            },
            6 => Self::Release {
                id: args.u64()?,
                digest: take_digest(args)?,
                quiet_for: take_quiet_for(args)?,
            },
            7 => Self::Snapshot { id: args.u64()? },
            _ => return Err(Malformed),
        })
    }
}

impl CopyHint {
    /// A copy that has the record's own `name` is not spelt out.
    pub fn put(&self, out: Vec<u8>, name: &str) -> Vec<u8> {
        match self {
            Self::None => out.u8(0),
            Self::Unknown => out.u8(1),
            Self::Earlier(copy) => out.u8(2).text(if copy == name { "" } else { copy }),
            Self::Own(copy) => out.u8(3).text(if copy == name { "" } else { copy }),
        }
    }

    pub fn take(fields: &mut Fields<'_>, name: &str) -> Result<Self, Malformed> {
        let kind = fields.u8()?;
        let mut copy = || {
            checked(
                fields
                    .text()
                    .map(|it| if it.is_empty() { name } else { it })?,
            )
        };
        Ok(match kind {
            0 => Self::None,
            2 => Self::Earlier(copy()?),
            3 => Self::Own(copy()?),
            1 => Self::Unknown,
            _ => return Err(Malformed),
        })
    }
}

impl Offer {
    fn put(out: Vec<u8>, offer: &Self) -> Vec<u8> {
        let modified = offer
            .modified
            .duration_since(UNIX_EPOCH)
            .unwrap_or_default();
        let out = out.u64(offer.id).text(&offer.name).u64(offer.size);
        let out = out.u64(u64::try_from(modified.as_nanos()).unwrap_or(u64::MAX));
        let flags = u8::from(offer.is_being_written) | u8::from(offer.is_renamed) << 1;
        offer.copy.put(out.u8(flags), &offer.name)
    }

    fn take(fields: &mut Fields<'_>) -> Result<Self, Malformed> {
        let (id, name, size) = (fields.u64()?, checked(fields.text()?)?, fields.u64()?);
        let (modified, flags) = (
            UNIX_EPOCH + Duration::from_nanos(fields.u64()?),
            fields.u8()?,
        );
        let (is_being_written, is_renamed) = (flags & 1 != 0, flags & 2 != 0);
        let copy = CopyHint::take(fields, &name)?;
        Ok(Self {
            id,
            name,
            size,
            modified,
            is_being_written,
            is_renamed,
            copy,
        })
    }
}

impl Survey {
    pub fn to_bytes(&self) -> Vec<u8> {
        let summary = self.summary;
        let out = Vec::new().u32(summary.waiting).u64(summary.waiting_bytes);
        let out = out.u32(seconds(summary.behind)).u32(summary.following);
        let out = out
            .u8(summary.is_lively.into())
            .u32(summary.troubles)
            .u32(summary.troubles_mark);
        let put_trouble = |out: Vec<u8>, it: &Trouble| out.text(&it.name).text(&it.cause);
        let out = self
            .troubles
            .iter()
            .fold(out.u8(self.troubles.len() as u8), put_trouble);
        let out = self
            .growing
            .iter()
            .fold(out.u8(self.growing.len() as u8), Offer::put);
        self.queued
            .iter()
            .fold(out.u8(self.queued.len() as u8), Offer::put)
            .u64(self.last_turn)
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
                troubles: fields.u32()?,
                troubles_mark: fields.u32()?,
            },
            troubles: take_several(fields, |it| Ok(Trouble::new(it.text()?, it.text()?)))?,
            growing: take_several(fields, Offer::take)?,
            queued: take_several(fields, Offer::take)?,
            last_turn: fields.u64()?,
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
        let Self {
            path: name,
            stage,
            kept,
            ..
        } = self;
        RecordInfo {
            name,
            size: self.offer.size,
            stage,
            archived_as,
            kept,
        }
    }
}

pub fn put_kept(out: Vec<u8>, kept: Option<&Kept>) -> Vec<u8> {
    match kept {
        None => out.u8(0),
        Some(Kept::Open) => out.u8(1),
        Some(&Kept::RecentlyWritten { ago, quiet_for }) => {
            out.u8(2).u32(seconds(ago)).u32(seconds(quiet_for))
        }
        Some(Kept::WriterUnknown) => out.u8(3),
        Some(Kept::NotCollected) => out.u8(4),
        Some(Kept::NotInArchive) => out.u8(5),
        Some(other) => out.u8(6).text(&other.to_string()),
    }
}

pub fn take_kept(fields: &mut Fields<'_>) -> Result<Option<Kept>, Malformed> {
    Ok(Some(match fields.u8()? {
        0 => return Ok(None),
        1 => Kept::Open,
        2 => Kept::RecentlyWritten {
            ago: take_seconds(fields)?,
            quiet_for: take_seconds(fields)?,
        },
        3 => Kept::WriterUnknown,
        4 => Kept::NotCollected,
        5 => Kept::NotInArchive,
        _ => Kept::Failed(fields.text()?.to_owned()),
    }))
}
