//! Records in a slice of RAM, which the master collects with the plain file functions.
//!
//! They lie one after another, oldest first: the stamp, 1 if that is the master's time, the label's
//! length (u8), the content's (u16), its SHA-256, the label and the content. Until a record has its
//! date, the stamp begins with the uptime in µs (u64). The hash is made on saving, so that the
//! master never waits for it.
//!
//! A record leaves only when the master has named its hash, and none ever gives way to another.

use crate::application::Reply;
use crate::stamp::{STAMP_BYTES, stamp};
use bitbus_proto::fields::{Fields, Put};
use bitbus_proto::result::{self, Denial};
use bitbus_proto::station::Clock;
use bitbus_proto::{Instant, service};
use core::cmp::Ordering;
use sha2::{Digest, Sha256};

const HEAD_BYTES: usize = STAMP_BYTES + 4 + 32;
/// With it, the order that frees a record has 115 bytes, and so fits the smallest pool.
const MAX_LABEL: usize = 32;

/// Why a record was not saved.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "the messages say it")]
pub enum RecordError {
    #[error("the memory is full of records that the master has not collected: try again later")]
    Full,
    #[error("the record can never fit: split it, or give the station more memory for records")]
    TooLarge,
    #[error("that cannot label a record: use 1 to 32 ASCII characters, and no slash or backslash")]
    BadLabel,
}

/// The bytes of one record, and where they begin.
#[derive(Clone, Copy)]
struct Record<'a> {
    start: usize,
    head: &'a [u8; HEAD_BYTES],
    label: &'a [u8],
    content: &'a [u8],
}

impl<'a> Record<'a> {
    fn end(&self) -> usize {
        self.start + HEAD_BYTES + self.label.len() + self.content.len()
    }

    fn sha256(&self) -> &[u8] {
        &self.head[STAMP_BYTES + 4..]
    }

    /// Its path, in parts.
    fn name(&self) -> [&'a [u8]; 4] {
        let doubt: &[u8] = if self.head[STAMP_BYTES] == 1 {
            b""
        } else {
            b"unsynced-"
        };
        [b"records/", &self.head[..STAMP_BYTES], doubt, self.label]
    }

    fn compare_name(&self, mut other: &[u8]) -> Ordering {
        for part in self.name() {
            let (start, rest) = other.split_at(part.len().min(other.len()));
            match part.cmp(start) {
                Ordering::Equal => other = rest,
                differs => return differs,
            }
        }
        0.cmp(&other.len())
    }
}

pub(crate) struct Records<'a> {
    memory: &'a mut [u8],
    used: usize,
    /// The records up to here have their dates.
    dated: usize,
    /// The time in the last stamp, in µs since 1970.
    last_stamp: u64,
}

impl<'a> Records<'a> {
    pub fn new(memory: &'a mut [u8]) -> Self {
        Self {
            memory,
            used: 0,
            dated: 0,
            last_stamp: 0,
        }
    }

    pub fn is_empty(&self) -> bool {
        self.used == 0
    }

    pub fn has_undated(&self) -> bool {
        self.dated < self.used
    }

    // Apart, so that the hash is on the stack only meanwhile.
    #[inline(never)]
    pub fn save(&mut self, label: &str, content: &[u8], now: Instant) -> Result<(), RecordError> {
        let is_allowed = |byte| matches!(byte, b' '..=b'~') && byte != b'/' && byte != b'\\';
        if !(1..=MAX_LABEL).contains(&label.len()) || !label.bytes().all(is_allowed) {
            return Err(RecordError::BadLabel);
        }
        let size = HEAD_BYTES + label.len() + content.len();
        let length = u16::try_from(content.len())
            .ok()
            .filter(|_| size <= self.memory.len());
        let [low, high] = length.ok_or(RecordError::TooLarge)?.to_le_bytes();
        let room = self
            .memory
            .get_mut(self.used..self.used + size)
            .ok_or(RecordError::Full)?;
        let (uptime, lengths) = (
            (now.as_nanos() / 1000).to_le_bytes(),
            [label.len() as u8, low, high],
        );
        let undated = &[0; STAMP_BYTES + 1 - size_of::<u64>()];
        write(
            room,
            &[
                &uptime,
                undated,
                &lengths,
                &Sha256::digest(content),
                label.as_bytes(),
                content,
            ],
        );
        self.used += size;
        Ok(())
    }

    /// Dates the records that have no date. Each is later than those still held, so that no two
    /// have one name, and a listing is in the order of saving.
    #[inline(never)]
    pub fn date(&mut self, clock: &Clock, now: Instant) {
        while let Some(record) = self.at(self.dated) {
            let (end, uptime) = (record.end(), Fields(record.head).u64().unwrap_or(0));
            let (reading, age) = (
                clock.read(now),
                (now.as_nanos() / 1000).saturating_sub(uptime),
            );
            let time = ((Instant::START + reading.time).as_nanos() / 1000).saturating_sub(age);
            // Without the master's time each start counts from 1970, and the archive would take a
            // record for an earlier start's. When it is listed differs, so that shifts it by under 1 s.
            let time = if reading.synchronised {
                time
            } else {
                time + now.as_nanos() / 1000 % 1_000_000
            };
            self.last_stamp = if self.dated == 0 {
                time
            } else {
                time.max(self.last_stamp + 1)
            };
            let head = self.memory.get_mut(self.dated..).unwrap_or_default();
            write(
                head,
                &[&stamp(self.last_stamp), &[reading.synchronised.into()]],
            );
            self.dated = end;
        }
    }

    /// Answers one of the file functions. Records with no date have no name, and are left out.
    #[inline(never)]
    pub fn serve(
        &mut self,
        function: u8,
        mut args: Fields<'_>,
        reply: &mut Reply<'_>,
    ) -> Result<(), Denial> {
        if function == service::FILE_LIST {
            self.list(args.counted()?, args.counted()?, reply);
            return Ok(());
        } else if !matches!(
            function,
            service::FILE_OPEN | service::FILE_READ | service::FILE_ARCHIVED
        ) {
            return Err(Denial::new(
                result::READ_ONLY,
                "this station keeps only its own records",
            ));
        }
        let name = args.counted()?;
        let record = self.all().find(|record| record.compare_name(name).is_eq());
        let record = record.ok_or(Denial::new(result::NOT_FOUND, "there is no such record"))?;
        let (size, mut block) = (record.content.len() as u64, record.content);
        match function {
            service::FILE_OPEN => _ = reply.out().u64(size).bytes(record.sha256()),
            service::FILE_READ => {
                block = block
                    .get(args.u64()?.min(size) as usize..)
                    .unwrap_or_default()
            }
            _ if args.u64()? == size && args.bytes(32)? == record.sha256() => {
                self.remove(record.start, record.end());
                return Ok(());
            }
            _ => {
                return Err(Denial::new(
                    result::CHANGED,
                    "the copy differs from the record",
                ));
            }
        }
        // The master takes a block that is shorter than it asked for.
        reply.push(
            block
                .get(..reply.room().min(args.u16()?.into()))
                .unwrap_or(block),
        );
        Ok(())
    }

    fn list(&self, folder: &[u8], after: &[u8], reply: &mut Reply<'_>) {
        let is_wanted = |record: &Record<'_>| {
            matches!(folder, b"" | b"records") && record.compare_name(after).is_gt()
        };
        for record in self.all().filter(is_wanted) {
            let length: usize = record.name().iter().map(|part| part.len()).sum();
            if reply.room() < 1 + length + size_of::<u64>() {
                break;
            }
            let out = record
                .name()
                .iter()
                .fold(reply.out().u8(length as u8), |out, it| out.bytes(it));
            out.u64(record.content.len() as u64);
        }
    }

    fn remove(&mut self, start: usize, end: usize) {
        // By swaps, since `copy_within` would bring a kilobyte of `memmove` with it.
        (end..self.used).for_each(|index| self.memory.swap(index - (end - start), index));
        (self.used, self.dated) = (self.used - (end - start), self.dated - (end - start));
    }

    fn all(&self) -> impl Iterator<Item = Record<'_>> {
        core::iter::successors(self.at(0), |record| self.at(record.end()))
            .take_while(|record| record.start < self.dated)
    }

    fn at(&self, start: usize) -> Option<Record<'_>> {
        let (head, rest) = self
            .memory
            .get(start..self.used)?
            .split_first_chunk::<HEAD_BYTES>()?;
        let (label, rest) = rest.split_at_checked(head[STAMP_BYTES + 1].into())?;
        let content =
            rest.get(..u16::from_le_bytes([head[STAMP_BYTES + 2], head[STAMP_BYTES + 3]]).into())?;
        Some(Record {
            start,
            head,
            label,
            content,
        })
    }
}

fn write(out: &mut [u8], parts: &[&[u8]]) {
    let mut slots = out.iter_mut();
    for part in parts {
        part.iter()
            .zip(&mut slots)
            .for_each(|(byte, slot)| *slot = *byte);
    }
}
