//! Hashes of the records that are being read, kept from one read to the next.

use crate::records::content::{self, Prefix, SMALL};
use crate::records::record::Record;
use bitbus_core::files::Digest;
use bitbus_core::internal::records::RecordId;
use std::collections::BTreeMap;
use std::fs::File;
use std::io;

/// Past this many large records on their way at once, a read may have to hash from the start.
const MAX_CURSORS: usize = 1024;

/// How far a record has been read, so that the next read need not hash it all again.
pub(super) struct Cursor {
    pub prefix: Prefix,
    pub ends: u32,
    /// The record's `edits` when the first byte was hashed.
    pub edits: u32,
    pub used: u64,
}

#[derive(Default)]
pub(super) struct Cursors {
    pub by_record: BTreeMap<RecordId, Cursor>,
    uses: u64,
}

impl Cursors {
    pub fn remove(&mut self, id: RecordId) {
        self.by_record.remove(&id);
    }

    pub fn keep(&mut self, id: RecordId, file: &File, mut cursor: Cursor) -> io::Result<()> {
        if self.by_record.len() >= MAX_CURSORS {
            let oldest = self
                .by_record
                .iter()
                .min_by_key(|(_, cursor)| cursor.used)
                .map(|(id, _)| *id);
            oldest.into_iter().for_each(|id| self.remove(id));
        }
        self.uses += 1;
        cursor.used = self.uses;
        if cursor.prefix.size > SMALL {
            cursor.ends = content::ends(file, cursor.prefix.size)?;
        }
        self.by_record.insert(id, cursor);
        Ok(())
    }

    /// The digest of the first `size` bytes, if all were read since the record last changed.
    pub fn fresh_digest(&self, record: &Record, size: u64) -> Option<Digest> {
        let cursor = self.by_record.get(&record.stored.id)?;
        (cursor.edits == record.edits && cursor.prefix.size == size).then(|| cursor.prefix.digest())
    }
}
