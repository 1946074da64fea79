//! The master's collection: it *surveys* the offers, *reads* a record's new bytes, stores them, and
//! *acknowledges* what its copy then holds.
//!
//! Only the acknowledgement changes what the station takes to be archived. So any of these calls
//! can be lost or repeated, and the record is simply offered again.

use super::content::{self, Prefix, SMALL};
use super::disk::FileStat;
use super::faults;
use super::inventory::{Cursor, Files, Inventory};
use super::life::{advance, removal, verify};
use super::names::shown;
use super::record::{Check, LastOffer, Origin, Record, State, Writer};
use bitbus_core::files::{Digest, FileError};
use bitbus_core::internal::records::{
    Block, CopyHint, MAX_GROWING, Offer, RecordId, Summary, Survey, name_mark,
};
use bitbus_core::internal::refuse_key;
use std::fs::File;
use std::io;
use std::time::Duration;
use tokio::time::Instant;

/// Which page of the offers the master wants.
pub struct SurveyRequest {
    /// Of the queue, only what comes after this position, and so many.
    pub after: u64,
    pub max_queued: u8,
    /// The faults are sent only if their mark is another.
    pub known_faults: u32,
}

/// What the master says that it holds of a record.
pub struct Acknowledgement {
    /// Of the bytes that are safe in the archive.
    pub digest: Digest,
    /// Stands for the record's name as it was offered.
    pub name_mark: u32,
    pub copy: CopyHint,
}

/// Some of a record's bytes, and the digest of the file from its start to their end.
pub struct Read {
    pub digest: Digest,
    pub bytes: Vec<u8>,
}

impl Read {
    pub fn into_block(self) -> Block {
        Block {
            hash: self.digest.sha256,
            bytes: self.bytes,
        }
    }
}

/// The answer to a call about a record that the master should no longer ask for.
pub fn gone() -> FileError {
    FileError::NotFound("that record has gone, or is being rewritten".to_owned())
}

pub fn storage_error(record: &Record, error: io::Error) -> FileError {
    FileError::storage(&shown(&record.stored.path), error)
}

pub fn survey(inventory: &mut Inventory, request: &SurveyRequest) -> Survey {
    inventory.sync_new_ids();

    let index = inventory.index();
    let growing: Vec<_> = index
        .growing()
        .take(MAX_GROWING)
        .map(|row| row.id)
        .collect();
    let mut queued = Vec::new();
    let mut last_position = request.after;
    for row in index
        .queued_after(request.after)
        .take(request.max_queued.into())
    {
        queued.push(row.id);
        last_position = row.key;
    }
    let growing = offer_each(inventory, &growing);
    let queued = offer_each(inventory, &queued);

    let mut faults = inventory.faults().for_master();
    let faults_mark = faults::mark_of(&faults);
    if faults_mark == request.known_faults {
        faults.clear();
    }
    Survey {
        summary: summary(inventory, faults_mark),
        faults,
        growing,
        queued,
        last_position,
    }
}

fn offer_each(inventory: &mut Inventory, ids: &[RecordId]) -> Vec<Offer> {
    let now = inventory.now();
    let mut offers = Vec::with_capacity(ids.len());
    for &id in ids {
        inventory.edit(id, |record, _| {
            let size = record.size();
            record.last_offer = Some(LastOffer { size, time: now });
            if record.is_growing {
                // So that every growing record gets offered.
                record.requeue();
            }
            offers.push(record.offer(now));
        });
    }
    offers
}

fn summary(inventory: &Inventory, faults_mark: u32) -> Summary {
    let now = inventory.now();
    let totals = inventory.index().totals();
    let oldest = inventory.index().behind().next();
    Summary {
        waiting: totals.waiting,
        waiting_bytes: totals.waiting_bytes,
        behind: oldest.map_or(Duration::ZERO, |row| now - row.key),
        following: totals.following,
        is_lively: inventory.activity().is_lively(now),
        faults: inventory.faults().count(),
        faults_mark,
    }
}

/// Reads up to `count` bytes. With a count of 0, it only hashes all before `offset`.
pub fn read(
    inventory: &mut Inventory,
    id: RecordId,
    offset: u64,
    count: u16,
) -> Result<Read, FileError> {
    let now = inventory.now();
    let result = inventory.edit(id, |record, files| {
        if matches!(record.state(), State::Rewritten | State::Missing) {
            return Err(gone());
        }
        if count == 0 {
            drop_cursor_unless_sure(record, files, offset);
        }
        match read_file(record, files, offset, count.into(), now) {
            Ok(Some(read)) => Ok(read),
            Ok(None) => Err(gone()),
            Err(error) => Err(storage_error(record, error)),
        }
    });
    result.unwrap_or_else(|| Err(gone()))
}

/// A hash alone is asked for as proof. An open file may have changed through a mapping, unseen.
fn drop_cursor_unless_sure(record: &Record, files: &mut Files, size: u64) {
    let cursors = files.cursors();
    if record.writer != Writer::Closed || cursors.fresh_digest(record, size).is_none() {
        cursors.remove(record.id());
    }
}

/// `None` if the file turns out to be rewritten.
fn read_file(
    record: &mut Record,
    files: &mut Files,
    offset: u64,
    count: u64,
    now: Instant,
) -> io::Result<Option<Read>> {
    let file = match &record.snapshot {
        Some(snapshot) => snapshot.file.clone(),
        None => files.open(record)?,
    };
    refuse_key(&file)?;
    let Some(mut cursor) = cursor_at(record, files, &file, offset)? else {
        verify::note_differs(record, files, now);
        return Ok(None);
    };
    if record.state() == State::Removed {
        // No scan sees a file that has no name.
        record.stored.stat = FileStat::of(&file)?;
    }

    let reaches_offset = cursor.hashed.size() == offset;
    let mut bytes = if reaches_offset {
        content::read(&file, offset, count)?
    } else {
        Vec::new()
    };
    if bytes.last() == Some(&0) {
        // Zeros past the known size may be padding that has yet to be filled.
        let known = record.size().saturating_sub(offset);
        bytes.truncate(known.min(count) as usize);
    }
    cursor.hashed.push(&bytes);
    let digest = cursor.hashed.digest();

    files.cursors().store(record.id(), &file, cursor)?;
    if !record.is_whole() && record.snapshot.is_none() {
        files.hold(record, file);
    }
    Ok(Some(Read { digest, bytes }))
}

/// The hash up to `offset`, or to the file's end. `None` if it shows on the way that the file does
/// not begin with what was archived.
fn cursor_at(
    record: &Record,
    files: &mut Files,
    file: &File,
    offset: u64,
) -> io::Result<Option<Cursor>> {
    if let Some(cursor) = files.cursors().resume(record.id(), file, offset)? {
        return Ok(Some(cursor));
    }

    let mut hashed = Prefix::default();
    if let Some(archived) = record.stored.archived
        && archived.size <= offset
    {
        hashed.extend_to(file, archived.size)?;
        if hashed.digest() != archived {
            return Ok(None);
        }
    }
    hashed.extend_to(file, offset)?;
    Ok(Some(Cursor {
        hashed,
        changes: record.changes,
    }))
}

pub fn acknowledge(
    inventory: &mut Inventory,
    id: RecordId,
    acknowledgement: Acknowledgement,
) -> Result<(), FileError> {
    let now = inventory.now();
    let is_removed = inventory.get(id).ok_or_else(gone)?.state() == State::Removed;
    inventory.edit(id, |record, files| {
        let digest = acknowledgement.digest;
        let before = record.stored.archived;
        note_archived(record, files, acknowledgement, now);
        if !is_removed {
            plan_check(record, files, before, digest, now);
        }
    });
    if is_removed {
        removal::retire(inventory, id);
    }
    advance::advance_due(inventory);
    Ok(())
}

fn has_grown(before: Option<Digest>, after: Digest) -> bool {
    before.is_some_and(|before| before.size < after.size)
}

fn note_archived(
    record: &mut Record,
    files: &mut Files,
    acknowledgement: Acknowledgement,
    now: Instant,
) {
    let digest = acknowledgement.digest;
    if has_grown(record.stored.archived, digest) {
        record.appends = record.appends.saturating_add(1);
    }
    record.stored.archived = Some(digest);
    record.stored.first_page = None;
    record.stored.copy = acknowledgement.copy;
    // The file may have been renamed while it was read.
    record.stored.is_renamed = acknowledgement.name_mark != name_mark(&record.stored.name);
    record.due = Some(now);

    // Whatever the archive still lacks was written after that offer.
    if let Some(offer) = record.last_offer
        && offer.size <= digest.size
    {
        record.behind_since = Some(offer.time);
    }

    if let Some(snapshot) = &record.snapshot
        && snapshot.stat.size <= digest.size
    {
        // The file itself has most likely changed since.
        record.snapshot = None;
        record.plan_urgent_check(now);
        files.cursors().remove(record.id());
    }
}

/// The master's word is no proof that the file still begins with the `acknowledged` bytes. The
/// running hash is, if the file has not changed since its first byte was read. Otherwise a check
/// must follow.
fn plan_check(
    record: &mut Record,
    files: &mut Files,
    before: Option<Digest>,
    acknowledged: Digest,
    now: Instant,
) {
    let as_read = files.cursors().fresh_digest(record, acknowledged.size);
    if as_read == Some(acknowledged) && record.is_on_disk() && record.snapshot.is_none() {
        verify::note_intact(record, files, now);
    } else if !has_grown(before, acknowledged) {
        record.plan_urgent_check(now);
    } else if matches!(record.check(), Check::Intact | Check::Differs) {
        record.plan_routine_check(now);
    }

    // Only a large log's cursor will be of use again.
    if acknowledged.size <= SMALL || record.is_whole() {
        files.cursors().remove(record.id());
    }
}

/// A master that cannot follow has copied the record whole. Returns what that amounts to.
pub fn note_whole_copy(inventory: &mut Inventory, id: RecordId, digest: Digest) -> Acknowledgement {
    let now = inventory.now();
    let mark = inventory.edit(id, |record, _| {
        // Each copy is a new file in the archive, so a log is paced as if it were rewritten.
        if record.stored.origin == Origin::InPlace && record.stored.archived != Some(digest) {
            if record.is_overdue(now) {
                record.stored.pace.count_forced();
            } else {
                record.stored.pace.count_settled();
            }
        }
        record.last_offer = Some(LastOffer {
            size: digest.size,
            time: now,
        });
        name_mark(&record.stored.name)
    });
    Acknowledgement {
        digest,
        name_mark: mark.unwrap_or(0),
        copy: CopyHint::Unknown,
    }
}

/// Offers a snapshot in place of a file that changes faster than it can be read. If none can be
/// taken, the master goes on trying the file itself, and reports that.
pub fn take_snapshot(inventory: &mut Inventory, id: RecordId) {
    inventory.edit(id, |record, files| {
        let is_wanted = record.state() == State::Waiting
            && record.stored.archived.is_none()
            && record.snapshot.is_none();
        if is_wanted && files.has_room_for_a_snapshot() {
            record.snapshot = files.take_snapshot(record).ok();
            files.cursors().remove(id);
        }
    });
}

/// Offers an archived record again. The master finds out how much of its copy is left.
pub fn collect_again(inventory: &mut Inventory, id: RecordId) {
    let now = inventory.now();
    inventory.edit(id, |record, _| {
        if record.state() == State::Archived {
            record.stored.archived = None;
            record.enter(State::Waiting, now);
        }
    });
}

// Windows does not let a file's name be used again while it is open.
#[cfg(all(test, unix))]
mod tests {
    use super::*;
    use crate::records::disk::Directory;
    use crate::records::pace::Pace;
    use crate::records::record::Stored;
    use crate::records::time::Moment;
    use std::fs;
    use std::os::unix::fs::FileExt;
    use std::path::Path;
    use std::sync::Arc;
    use std::time::SystemTime;

    const LOG: &str = "records/run.log";

    /// Makes the log with `text`, and its record, archived and held open.
    fn add_log(inventory: &mut Inventory, text: &str) -> RecordId {
        let path = inventory.directory().path().join(LOG);
        fs::write(&path, text).unwrap();
        let file = File::open(&path).unwrap();
        let id = inventory.new_id();
        let stored = Stored {
            id,
            path: LOG.into(),
            name: "run.log".to_owned(),
            is_renamed: false,
            origin: Origin::InPlace,
            stat: FileStat::of(&file).unwrap(),
            copy: CopyHint::None,
            archived: Some(content::digest(&file, u64::MAX).unwrap()),
            first_page: None,
            pace: Pace::default(),
            is_checked: true,
            is_rewritten: false,
        };
        inventory.insert(Record::new(stored, inventory.moment()));
        inventory.edit(id, |record, files| files.hold(record, Arc::new(file)));
        id
    }

    #[test]
    fn a_lingering_file_that_is_rewritten_leaves_its_path_to_its_successor() {
        let folder = tempfile::tempdir().unwrap();
        fs::create_dir(folder.path().join("records")).unwrap();
        let now = Moment {
            instant: Instant::now(),
            wall: SystemTime::now(),
        };
        let mut inventory = Inventory::new(Directory::open(folder.path()).unwrap(), now);
        let old = add_log(&mut inventory, "old\n");
        let path = folder.path().join(LOG);
        let writer = File::options().write(true).open(&path).unwrap();
        fs::remove_file(&path).unwrap();
        removal::note_gone(&mut inventory, old);
        removal::retire(&mut inventory, old);
        assert_eq!(inventory.get(old).unwrap().state(), State::Lingering);
        let successor = add_log(&mut inventory, "new\n");

        writer.write_all_at(b"odd\n", 0).unwrap();
        assert!(read(&mut inventory, old, 4, 0).is_err());
        assert_eq!(inventory.index().id_at(Path::new(LOG)), Some(successor));

        advance::advance_due(&mut inventory);
        assert_eq!(inventory.get(old).unwrap().state(), State::Removed);
        assert_eq!(read(&mut inventory, old, 0, 4).unwrap().bytes, b"odd\n");
    }
}
