//! Files that are made at their full size, and then filled from their start.
//!
//! If their zeros were archived, each write would count as a rewrite. So zeros at the end are held
//! back for a while, which makes filling them in plain growth.

use crate::records::content;
use crate::records::inventory::Files;
use crate::records::record::{Padding, Record, State};
use crate::records::time::Age;
use std::io;
use tokio::time::Instant;

/// Finds how far a padded file is filled now, or whether one that was just written is padded.
pub fn update(record: &mut Record, files: &Files, now: Instant) {
    let size = record.stored.stat.size;
    let has_new_bytes = size > record.archived_size() || record.state() == State::Rewritten;
    let may_begin = record.may_be_padded && has_new_bytes;
    record.may_be_padded = false;
    if record.is_whole() || (record.padding.is_none() && !may_begin) {
        record.padding = None;
        return;
    }

    let filled = filled_size(record, files).unwrap_or(size);
    let age = match record.padding {
        Some(before) if before.filled == filled => before.age,
        Some(_) => Age::zero(now),
        None => record.written,
    };
    record.padding = (filled < size).then_some(Padding { filled, age });
}

fn filled_size(record: &Record, files: &Files) -> io::Result<u64> {
    let size = record.stored.stat.size;
    let file = files.open(record)?;
    if record.padding.is_some() || content::looks_padded(&file, size)? {
        content::filled_size(&file, size)
    } else {
        Ok(size)
    }
}
