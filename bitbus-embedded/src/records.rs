//! Records in a slice of RAM, which the master collects with the plain file functions.
//!
//! They lie one after another, oldest first. Each is:
//!
//! | Bytes | Field |
//! | --- | --- |
//! | 24 | The stamp that begins its name. Until it is dated, its uptime in µs (u64) instead |
//! | 1 | 1 if the stamp is the master's time |
//! | 1, 2 | The lengths of the label and of the content |
//! | 32 | The content's SHA-256. It is made on saving, so that the master never waits for it |
//! | any | The label, and the content |
//!
//! A record is *undated* when it is saved, and has no name. It is *dated* once the station has the
//! master's time, or is listed without it. It leaves only when the master has named its hash, and
//! none is ever dropped to make room for another.

use crate::application::Reply;
use crate::stamp::{STAMP_BYTES, stamp};
use bitbus_proto::fields::{Fields, Put};
use bitbus_proto::result::{self, Denial};
use bitbus_proto::station::Clock;
use bitbus_proto::{Instant, service};
use core::cmp::Ordering;
use sha2::{Digest, Sha256};

// Where each field of a record's header begins.
const SYNCHRONISED_AT: usize = STAMP_BYTES;
const LABEL_LENGTH_AT: usize = SYNCHRONISED_AT + 1;
const CONTENT_LENGTH_AT: usize = LABEL_LENGTH_AT + 1;
const SHA256_AT: usize = CONTENT_LENGTH_AT + 2;
const SHA256_BYTES: usize = 32;
const HEADER_BYTES: usize = SHA256_AT + SHA256_BYTES;

/// With it, the order that frees a record has 115 bytes, and so fits the smallest pool.
const MAX_LABEL_BYTES: usize = 32;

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
    header: &'a [u8; HEADER_BYTES],
    label: &'a [u8],
    content: &'a [u8],
}

impl<'a> Record<'a> {
    fn end(&self) -> usize {
        self.start + HEADER_BYTES + self.label.len() + self.content.len()
    }

    fn sha256(&self) -> &[u8] {
        &self.header[SHA256_AT..]
    }

    /// The uptime at which an undated record was saved, in µs.
    fn saved_at(&self) -> u64 {
        Fields(self.header).u64().unwrap_or(0)
    }

    /// Its path, in parts.
    fn name(&self) -> [&'a [u8]; 4] {
        let stamp = &self.header[..STAMP_BYTES];
        let warning: &[u8] = if self.header[SYNCHRONISED_AT] == 1 {
            b""
        } else {
            b"unsynced-"
        };
        [b"records/", stamp, warning, self.label]
    }

    /// Compares its path with `other` part by part, since there is no buffer in which to join them.
    fn compare_name(&self, mut other: &[u8]) -> Ordering {
        for part in self.name() {
            let (start, rest) = other.split_at(part.len().min(other.len()));
            match part.cmp(start) {
                Ordering::Equal => other = rest,
                differs => return differs,
            }
        }
        if other.is_empty() {
            Ordering::Equal
        } else {
            Ordering::Less
        }
    }
}

/// Always `dated <= used <= memory.len()`, and both lie between two records.
pub(crate) struct Records<'a> {
    memory: &'a mut [u8],
    /// The bytes that the records take.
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

    // Not inlined, so that the hash is on the stack only meanwhile.
    #[inline(never)]
    pub fn save(&mut self, label: &str, content: &[u8], now: Instant) -> Result<(), RecordError> {
        let is_allowed = |byte| matches!(byte, b' '..=b'~') && byte != b'/' && byte != b'\\';
        if !(1..=MAX_LABEL_BYTES).contains(&label.len()) || !label.bytes().all(is_allowed) {
            return Err(RecordError::BadLabel);
        }
        let content_length = u16::try_from(content.len()).map_err(|_| RecordError::TooLarge)?;
        let size = HEADER_BYTES + label.len() + content.len();
        if size > self.memory.len() {
            return Err(RecordError::TooLarge);
        }
        let Some(room) = self.memory.get_mut(self.used..self.used + size) else {
            return Err(RecordError::Full);
        };

        write_parts(
            room,
            &[
                &micros(now).to_le_bytes(),
                // The rest of the stamp, and the flag after it.
                &[0; LABEL_LENGTH_AT - size_of::<u64>()],
                &[label.len() as u8],
                &content_length.to_le_bytes(),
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
        let reading = clock.read(now);
        let time_now = micros(Instant::START + reading.time);
        while let Some(record) = self.at(self.dated) {
            let end = record.end();
            let age = micros(now).saturating_sub(record.saved_at());
            let mut time = time_now.saturating_sub(age);
            if !reading.synchronised {
                // Every start then counts from 1970, so the archive could take this record for an
                // earlier start's. The moment of the listing differs between starts, so its fraction
                // of a second is added to tell them apart.
                time += micros(now) % 1_000_000;
            }
            if self.dated > 0 {
                time = time.max(self.last_stamp + 1);
            }

            let header = self.memory.get_mut(self.dated..).unwrap_or_default();
            write_parts(header, &[&stamp(time), &[reading.synchronised.into()]]);
            self.last_stamp = time;
            self.dated = end;
        }
        debug_assert_eq!(self.dated, self.used);
    }

    /// Answers one of the file functions. Records with no date have no name, and are left out.
    #[inline(never)]
    pub fn serve(
        &mut self,
        function: u8,
        mut args: Fields<'_>,
        reply: &mut Reply<'_>,
    ) -> Result<(), Denial> {
        match function {
            service::FILE_LIST => {
                let folder = args.counted()?;
                let after = args.counted()?;
                self.list(folder, after, reply);
            }
            service::FILE_OPEN => {
                let record = self.named(&mut args)?;
                let size = record.content.len() as u64;
                reply.out().u64(size).bytes(record.sha256());
                push_block(record.content, args.u16()?, reply);
            }
            service::FILE_READ => {
                let content = self.named(&mut args)?.content;
                let offset = args.u64()?.min(content.len() as u64);
                let rest = content.get(offset as usize..).unwrap_or_default();
                push_block(rest, args.u16()?, reply);
            }
            service::FILE_ARCHIVED => {
                let record = self.named(&mut args)?;
                let size = record.content.len() as u64;
                if args.u64()? != size || args.bytes(SHA256_BYTES)? != record.sha256() {
                    let reason = "the copy differs from the record";
                    return Err(Denial::new(result::CHANGED, reason));
                }
                self.remove(record.start, record.end());
            }
            _ => {
                let reason = "this station keeps only its own records";
                return Err(Denial::new(result::READ_ONLY, reason));
            }
        }
        Ok(())
    }

    /// The record whose name is the next of `args`.
    fn named(&self, args: &mut Fields<'_>) -> Result<Record<'_>, Denial> {
        let name = args.counted()?;
        self.all_dated()
            .find(|record| record.compare_name(name).is_eq())
            .ok_or(Denial::new(result::NOT_FOUND, "there is no such record"))
    }

    /// Replies with the names and sizes of as many records as fit, of those whose name is past `after`.
    fn list(&self, folder: &[u8], after: &[u8], reply: &mut Reply<'_>) {
        if !matches!(folder, b"" | b"records") {
            return;
        }
        for record in self.all_dated() {
            if record.compare_name(after).is_le() {
                continue;
            }
            let name = record.name();
            let name_length: usize = name.iter().map(|part| part.len()).sum();
            if reply.room() < 1 + name_length + size_of::<u64>() {
                break;
            }
            reply.push(&[name_length as u8]);
            for part in &name {
                reply.push(part);
            }
            reply.out().u64(record.content.len() as u64);
        }
    }

    /// Removes a dated record, and moves the later ones up.
    fn remove(&mut self, start: usize, end: usize) {
        debug_assert!(start < end && end <= self.dated);
        let size = end - start;
        // By swaps, since `copy_within` would bring a kilobyte of `memmove` with it.
        for index in end..self.used {
            self.memory.swap(index - size, index);
        }
        self.used -= size;
        self.dated -= size;
    }

    fn all_dated(&self) -> impl Iterator<Item = Record<'_>> {
        core::iter::successors(self.at(0), |record| self.at(record.end()))
            .take_while(|record| record.start < self.dated)
    }

    /// The record that begins at `start`. `None` at the end of them.
    fn at(&self, start: usize) -> Option<Record<'_>> {
        let bytes = self.memory.get(start..self.used)?;
        let (header, rest) = bytes.split_first_chunk::<HEADER_BYTES>()?;
        let label_length = header[LABEL_LENGTH_AT];
        let content_length =
            u16::from_le_bytes([header[CONTENT_LENGTH_AT], header[CONTENT_LENGTH_AT + 1]]);
        let (label, rest) = rest.split_at_checked(label_length.into())?;
        Some(Record {
            start,
            header,
            label,
            content: rest.get(..content_length.into())?,
        })
    }
}

fn micros(time: Instant) -> u64 {
    time.as_nanos() / 1000
}

/// Replies with up to `wanted` of `bytes`. The master takes a block that is shorter than it asked for.
fn push_block(bytes: &[u8], wanted: u16, reply: &mut Reply<'_>) {
    let size = reply.room().min(wanted.into());
    reply.push(bytes.get(..size).unwrap_or(bytes));
}

/// Copies `parts`, one after another, to the start of `out`.
fn write_parts(out: &mut [u8], parts: &[&[u8]]) {
    let mut slots = out.iter_mut();
    for part in parts {
        for (byte, slot) in part.iter().zip(&mut slots) {
            *slot = *byte;
        }
    }
}
