//! The running hashes of the records that the master is reading.
//!
//! Each block goes with the hash of the file up to the block's end. A cursor carries that hash from
//! one read to the next, so that a large file is not hashed from its start for every block.

use crate::records::content::{self, Prefix, SMALL};
use crate::records::record::Record;
use bitbus_core::files::Digest;
use bitbus_core::internal::records::RecordId;
use std::collections::HashMap;
use std::fs::File;
use std::io;

/// Past this many large records on their way at once, a read may have to hash from the start.
const MAX_CURSORS: usize = 1024;

/// How far a record has been read.
pub struct Cursor {
    pub hashed: Prefix,
    /// The record's `changes` when the first byte was hashed.
    pub changes: u32,
}

struct Entry {
    cursor: Cursor,
    /// Of the bytes that were hashed, to notice cheaply that they were replaced. 0 for a small
    /// file.
    ends_checksum: u32,
    last_use: u64,
}

#[derive(Default)]
pub struct Cursors {
    by_record: HashMap<RecordId, Entry>,
    /// Counts the stores, to tell which entry is the oldest.
    uses: u64,
}

impl Cursors {
    pub fn remove(&mut self, id: RecordId) {
        self.by_record.remove(&id);
    }

    /// Takes a record's cursor out, and returns it if a read at `offset` can go on from it. A small
    /// file is always hashed anew.
    pub fn resume(&mut self, id: RecordId, file: &File, offset: u64) -> io::Result<Option<Cursor>> {
        let Some(entry) = self.by_record.remove(&id) else {
            return Ok(None);
        };
        if entry.cursor.hashed.size() != offset || offset <= SMALL {
            return Ok(None);
        }
        let looks_the_same = content::ends_checksum(file, offset)? == entry.ends_checksum;
        Ok(looks_the_same.then_some(entry.cursor))
    }

    pub fn store(&mut self, id: RecordId, file: &File, cursor: Cursor) -> io::Result<()> {
        if self.by_record.len() >= MAX_CURSORS {
            self.remove_oldest();
        }
        let size = cursor.hashed.size();
        let ends_checksum = if size > SMALL {
            content::ends_checksum(file, size)?
        } else {
            0
        };
        self.uses += 1;
        let entry = Entry {
            cursor,
            ends_checksum,
            last_use: self.uses,
        };
        self.by_record.insert(id, entry);
        Ok(())
    }

    fn remove_oldest(&mut self) {
        let entries = self.by_record.iter();
        if let Some((&oldest, _)) = entries.min_by_key(|(_, entry)| entry.last_use) {
            self.remove(oldest);
        }
    }

    /// The digest of the first `size` bytes, if all were read since the record last changed.
    pub fn fresh_digest(&self, record: &Record, size: u64) -> Option<Digest> {
        let cursor = &self.by_record.get(&record.id())?.cursor;
        let is_fresh = cursor.changes == record.changes && cursor.hashed.size() == size;
        is_fresh.then(|| cursor.hashed.digest())
    }
}
