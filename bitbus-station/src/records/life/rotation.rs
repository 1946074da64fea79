//! Logs that are rotated by copying and truncating, as by logrotate's `copytruncate`.
//!
//! A rotation by renaming needs nothing special, since a record follows its inode. Here the inode
//! stays and the bytes move: `run.log.1` appears as a new file, and then `run.log` is emptied.
//! Taken at face value, that would archive the old rows a second time.
//!
//! So a new file with such a name waits a moment before it is offered. If the log then no longer
//! begins as it did, and the new file does, that is its *rotated copy*, and the two change places:
//!
//! ```text
//! before:  record 1 = run.log (truncated)     record 2 = run.log.1 (new)
//! after:   record 3 = run.log                 record 1 = run.log.1        record 2 is forgotten
//! ```

use super::advance::Settling;
use super::rewrite::Successor;
use super::verify::PAUSE_BEFORE_CHECK;
use crate::records::content::PAGE;
use crate::records::inventory::{Index, Inventory};
use crate::records::names::{last_part, record_name, rotated_from};
use crate::records::pace::Pace;
use crate::records::record::{Record, State};
use bitbus_core::files::Digest;
use bitbus_core::internal::records::RecordId;
use std::io::ErrorKind;
use std::time::Duration;
use tokio::time::Instant;

/// The wait for the event that tells where a file has gone.
pub const RENAME_WAIT: Duration = Duration::from_millis(100);
/// How long what may be a rotated copy waits for its log to be truncated.
const TRUNCATION_WAIT: Duration = Duration::from_secs(2);
/// The bytes a second at which a slow disk makes that copy.
const COPY_RATE: u64 = 2 << 20;
const MAX_COPY_TIME: Duration = Duration::from_secs(60);
/// The records among which a rotated copy is looked for, in each of two tables.
const MAX_CANDIDATES: usize = 1000;

/// What came of the search for a log's rotated copy.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Search {
    /// The log's record has moved to it.
    Found,
    /// What may be the copy is being renamed, as by the next rotation.
    TooEarly,
    NotFound,
}

/// The logs of which a `New` record may be the rotated copy, by its name.
pub fn possible_sources<'a>(index: &'a Index, new: &Record) -> Vec<&'a Record> {
    if new.is_whole() {
        return Vec::new();
    }
    let Some(log_name) = rotated_from(&new.stored.name) else {
        return Vec::new();
    };

    let mut beside = Vec::new();
    let mut elsewhere = Vec::new();
    for log in index.namesakes(&log_name) {
        let may_be_archived = log.archived_size() > 0 || log.stored.first_page.is_some();
        if log.is_whole() || !may_be_archived {
            continue;
        }
        if log.stored.name == log_name {
            beside.push(log);
        } else {
            elsewhere.push(log);
        }
    }
    // With no such log beside it, it may have been rotated out of another folder.
    if beside.is_empty() { elsewhere } else { beside }
}

/// Until when a `New` record waits for one of its possible sources to be truncated, if it has any.
pub fn wait_for_truncation(new: &Record, sources: &[&Record]) -> Option<Instant> {
    let size = sources.iter().map(|log| log.archived_size()).max()?;
    let copy_time = Duration::from_secs(size / COPY_RATE).min(MAX_COPY_TIME);
    let after_last_write = new.written.reaches(TRUNCATION_WAIT);
    // One that goes on being written for longer than a copy would take is a log of its own.
    Some(after_last_write.min(new.since + copy_time + TRUNCATION_WAIT))
}

/// Those of `logs` that have not been rotated away themselves.
pub fn still_in_place(logs: &[&Record]) -> Vec<RecordId> {
    logs.iter()
        .filter(|log| log.stored.name == record_name(&log.stored.path))
        .map(|log| log.id())
        .collect()
}

/// A log that is truncated before its first acknowledgement may be in the archive all the same. Its
/// id must then go with the rotated copy too. With no archived hash to know that by, its first page
/// serves.
pub fn watch_unacknowledged_log(inventory: &mut Inventory, id: RecordId) {
    let Some(record) = inventory.index().get_on_disk(id) else {
        return;
    };
    if record.is_whole() || record.stored.archived.is_some() {
        return;
    }
    if follow_rotated_copy(inventory, id) == Search::NotFound {
        inventory.edit(id, |record, files| {
            let first_page = files.digest(record, PAGE);
            record.stored.first_page = first_page.filter(|digest| digest.size > 0);
        });
    }
}

/// If a log has been truncated and its bytes live on in a rotated copy, its record goes on there,
/// and the log becomes a new record.
pub fn follow_rotated_copy(inventory: &mut Inventory, log_id: RecordId) -> Search {
    let Some(log) = inventory.get(log_id) else {
        return Search::NotFound;
    };
    let Some(beginning) = lost_beginning(inventory, log) else {
        return Search::NotFound;
    };

    let files = inventory.files();
    let candidates = candidates(inventory.index(), log, beginning.size);
    let found = candidates
        .iter()
        .find(|copy| files.begins_with(copy, beginning));
    if let Some(copy_id) = found.map(|copy| copy.id()) {
        change_places(inventory, log_id, copy_id);
        return Search::Found;
    }

    let has_left_its_path = |copy: &&Record| {
        let opened = files.open(copy);
        opened.is_err_and(|error| error.kind() == ErrorKind::NotFound)
    };
    if candidates.iter().any(has_left_its_path) {
        Search::TooEarly
    } else {
        Search::NotFound
    }
}

/// What a log used to begin with, if it no longer does.
fn lost_beginning(inventory: &Inventory, log: &Record) -> Option<Digest> {
    if let Some(archived) = log.stored.archived {
        let is_lost = archived.size > 0 && log.state() == State::Rewritten;
        return is_lost.then_some(archived);
    }
    let first_page = log.stored.first_page?;
    let is_lost = !inventory.files().begins_with(log, first_page);
    is_lost.then_some(first_page)
}

/// The records that may be the rotated copy of `log`, the oldest first.
fn candidates<'a>(index: &'a Index, log: &Record, min_size: u64) -> Vec<&'a Record> {
    // A copy that has not been archived is among the latest records to be behind. If the next
    // rotation has just renamed it, it is missing.
    let behind = index.behind().rev().take(MAX_CANDIDATES);
    let behind = behind.filter_map(|row| index.get(row.id));
    let due = index.due().take(MAX_CANDIDATES);
    let missing = due
        .filter_map(|row| index.get(row.id))
        .filter(|record| record.state() == State::Missing);

    let log_name = last_part(&log.stored.name);
    let may_be_the_copy = |copy: &&Record| {
        (copy.is_on_disk() || copy.state() == State::Missing)
            && copy.stored.archived.is_none()
            && copy.stored.stat.size >= min_size
            && copy.id() > log.id()
            && rotated_from(last_part(&copy.stored.name)).as_deref() == Some(log_name)
    };
    let mut copies: Vec<_> = behind.chain(missing).filter(may_be_the_copy).collect();

    // Other folders may have logs of the same name and the same heading.
    let is_beside = |copy: &&Record| copy.stored.path.parent() == log.stored.path.parent();
    if copies.iter().any(is_beside) {
        copies.retain(is_beside);
    }
    copies.sort_by_key(|copy| copy.stored.stat.modified);
    copies
}

fn change_places(inventory: &mut Inventory, log_id: RecordId, copy_id: RecordId) {
    debug_assert!(log_id < copy_id);
    let Some(copy) = inventory.forget(copy_id) else {
        return;
    };

    // The truncated file goes to a new record.
    inventory.files_mut().close(log_id);
    let new_id = inventory.new_id();
    let Some(log) = inventory.get(log_id) else {
        return;
    };
    let mut successor = Successor::of(log);
    successor.pace = Pace::default();
    let successor = successor.into_record(new_id, inventory, Settling::Wait);
    inventory.insert(successor);

    // The old record, with its name and its copy in the archive, gets the rotated copy's file.
    let now = inventory.now();
    inventory.edit(log_id, |record, _| {
        record.stored.path = copy.stored.path;
        record.stored.stat = copy.stored.stat;
        record.writer = copy.writer;
        record.written = copy.written;
        record.padding = None;
        record.plan_routine_check(now + PAUSE_BEFORE_CHECK);
        record.due = None;
        record.count_change();
        record.enter(record.state_by_size(), now);
    });
}
