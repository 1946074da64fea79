//! Takes a record from one state to the next, as time passes.
//!
//! Each step returns when the record must be looked at again, or `None` if only a change to its
//! file or a call from the master can move it on.

use super::rotation::{self, RENAME_WAIT, Search};
use super::{padding, removal, rewrite, verify};
use crate::records::faults::Operation;
use crate::records::inventory::{Files, Inventory};
use crate::records::record::{Record, State, Writer};
use bitbus_core::files::ARCHIVED;
use bitbus_core::internal::records::RecordId;
use std::io::ErrorKind;
use std::path::PathBuf;
use std::time::Duration;
use tokio::time::Instant;

/// How long a vanished file may take to turn up again, under its name or another.
const MISSING_FOR: Duration = Duration::from_secs(5);
/// How soon a whole record that could not be moved is tried again.
const MOVE_RETRY: Duration = Duration::from_secs(5);
/// How often padding is looked at, since filling it through a mapping makes no event.
const PADDING_POLL_INTERVAL: Duration = Duration::from_millis(400);
const MIN_WAIT: Duration = Duration::from_millis(1);

/// Whether files are given their time to settle.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Settling {
    Wait,
    /// The master wants all that there is now, since somebody has called its `collect`.
    Skip,
}

/// Advances every record whose time has come.
pub fn advance_due(inventory: &mut Inventory) {
    // This ends, because a record that has been advanced is due later, or gone.
    while let Some(id) = first_due(inventory) {
        advance(inventory, id, Settling::Wait);
    }
}

fn first_due(inventory: &Inventory) -> Option<RecordId> {
    let first = inventory.index().due().next()?;
    (first.key <= inventory.now()).then_some(first.id)
}

/// Advances every record that is waiting for some time, without waiting.
pub fn advance_all_now(inventory: &mut Inventory) {
    let waiting: Vec<_> = inventory.index().due().map(|row| row.id).collect();
    for id in waiting {
        advance(inventory, id, Settling::Skip);
    }
}

fn advance(inventory: &mut Inventory, id: RecordId, settling: Settling) {
    verify::check_if_urgent_and_cheap(inventory, id);
    rotation::watch_unacknowledged_log(inventory, id);

    let Some(record) = inventory.get(id) else {
        return;
    };
    let now = inventory.now();
    let next_look = match record.state() {
        State::New => advance_new(inventory, id, settling),
        State::Waiting | State::Archived => advance_intact(inventory, id, settling),
        State::Rewritten => rewrite::advance(inventory, id, settling),
        State::Missing if now < record.since + MISSING_FOR => Some(record.since + MISSING_FOR),
        State::Missing | State::Lingering => {
            // Which sets the next look itself.
            removal::retire(inventory, id);
            return;
        }
        State::Removed => None,
    };
    inventory.edit(id, |record, _| {
        record.due = next_look.map(|time| time.max(now + MIN_WAIT));
    });
}

/// A new file is offered once it has lasted, unless it turns out to be a log's rotated copy.
fn advance_new(inventory: &mut Inventory, id: RecordId, settling: Settling) -> Option<Instant> {
    let now = inventory.now();
    let record = inventory.get(id)?;
    let sources = rotation::possible_sources(inventory.index(), record);
    // Not even `Settling::Skip` hurries what may be a rotated copy. If it got a copy of its own in
    // the archive, its rows would be there twice.
    let offered_at = match rotation::wait_for_truncation(record, &sources) {
        Some(time) => time,
        None if settling == Settling::Skip => now,
        None => record.matures_at(),
    };
    if now < offered_at {
        return Some(offered_at);
    }

    for log in rotation::still_in_place(&sources) {
        verify::check_now(inventory, log);
        if rotation::follow_rotated_copy(inventory, log) == Search::TooEarly {
            return Some(now + RENAME_WAIT);
        }
    }

    // If it was a rotated copy, the log's record has its file now, and this record has gone.
    let outcome = inventory.edit(id, |record, files| {
        if record.writer == Writer::Unknown {
            files.ask_about_writers(record, now);
        }
        if !record.is_whole() && record.is_open() {
            record.is_growing = true;
        }
        offer_or_put_away(record, files, settling, now)
    })?;
    outcome.report(inventory)
}

fn advance_intact(inventory: &mut Inventory, id: RecordId, settling: Settling) -> Option<Instant> {
    let now = inventory.now();
    let outcome = inventory.edit(id, |record, files| {
        offer_or_put_away(record, files, settling, now)
    })?;
    outcome.report(inventory)
}

/// Makes a record `Waiting` or `Archived`, taking its file to begin with what was archived.
pub fn compare_sizes(
    record: &mut Record,
    files: &Files,
    settling: Settling,
    now: Instant,
) -> Option<Instant> {
    padding::update(record, files, now);
    if settling == Settling::Skip || record.padding_ends_at().is_some_and(|end| now >= end) {
        record.padding = None;
    }
    record.enter(record.state_by_size(), now);
    record.padding.map(|_| now + PADDING_POLL_INTERVAL)
}

/// What came of [`offer_or_put_away`].
enum Outcome {
    /// No move was tried.
    Stayed {
        next_look: Option<Instant>,
    },
    Moved,
    NotMoved {
        path: PathBuf,
        fault: Option<String>,
    },
}

/// Also moves a whole record to `archived/`, once the archive has it.
fn offer_or_put_away(
    record: &mut Record,
    files: &Files,
    settling: Settling,
    now: Instant,
) -> Outcome {
    let next_look = compare_sizes(record, files, settling, now);
    let is_done = record.state() == State::Archived && record.is_whole() && record.is_in_records();
    if !is_done {
        return Outcome::Stayed { next_look };
    }

    files.ask_about_writers(record, now);
    if record.is_open() || record.has_urgent_check() {
        let next_look = Some(now + MOVE_RETRY);
        return Outcome::Stayed { next_look };
    }

    let fault = match files.move_to_archived(record) {
        Ok(()) => return Outcome::Moved,
        // It has just changed or gone, which the next scan will find.
        Err(error) if error.kind() == ErrorKind::NotFound => None,
        Err(error) => Some(format!(
            "it is archived, but cannot be moved to {ARCHIVED}/ ({error}): \
             let the station's user write to both folders"
        )),
    };
    let path = record.stored.path.clone();
    Outcome::NotMoved { path, fault }
}

impl Outcome {
    /// Lists the fault, if there is one, and returns when to look again.
    fn report(self, inventory: &mut Inventory) -> Option<Instant> {
        match self {
            Self::Stayed { next_look } => next_look,
            Self::Moved => None,
            Self::NotMoved { path, fault } => {
                inventory.faults_mut().set(Operation::Move, &path, fault);
                Some(inventory.now() + MOVE_RETRY)
            }
        }
    }
}
