//! Makes sure that a file still begins with the bytes that were archived of it.
//!
//! A program may patch a header, or write through a mapping, and leave a file that seems only to
//! have grown. So after any change the archived bytes are hashed again. A small file is hashed at
//! once, and a large one bit by bit with the sweeps, so that it holds up no other record.

use super::rewrite;
use crate::records::content::{Prefix, SMALL};
use crate::records::inventory::{Files, Inventory};
use crate::records::record::{Check, PartialCheck, Record, State, Writer};
use bitbus_core::internal::records::RecordId;
use std::time::Duration;
use tokio::time::Instant;

/// A large file that has only grown is checked once it has paused for this long.
pub const PAUSE_BEFORE_CHECK: Duration = Duration::from_secs(5);

/// The bytes that one sweep hashes as a matter of routine.
const SWEEP_BUDGET: u64 = 1 << 20;
/// Urgent checks get so many times more.
const URGENT_FACTOR: u64 = 32;
/// What opening a file costs, in bytes hashed.
const OPENING_COST: u64 = 32 << 10;
/// An open file is checked again after a quarter of the time for which it has not changed, within
/// these.
const MIN_RECHECK: Duration = Duration::from_secs(2);
const MAX_RECHECK: Duration = Duration::from_secs(600);

/// A whole record counts as cheap at any size, since it is checked only once before it moves.
pub fn check_if_urgent_and_cheap(inventory: &mut Inventory, id: RecordId) {
    let Some(record) = inventory.index().get_on_disk(id) else {
        return;
    };
    if record.has_urgent_check() && (record.archived_size() <= SMALL || record.is_whole()) {
        check_now(inventory, id);
    }
}

/// Checks from the first byte to the last, however long that takes.
pub fn check_now(inventory: &mut Inventory, id: RecordId) {
    let now = inventory.now();
    inventory.edit(id, |record, files| {
        record.partial_check = None;
        check_part(record, files, u64::MAX, now);
    });
}

/// Carries on the checks that are due, for one sweep's share.
pub fn check_some(inventory: &mut Inventory) {
    let now = inventory.now();
    let mut budget = SWEEP_BUDGET;
    while budget > 0 {
        let Some(next) = inventory.index().next_to_check() else {
            return;
        };
        let factor = match next.check() {
            Check::Urgent(_) => URGENT_FACTOR,
            Check::Routine(due) if due <= now => 1,
            _ => return,
        };
        let hashed = inventory.edit(next.id(), |record, files| {
            check_part(record, files, budget * factor, now)
        });
        let cost = hashed.unwrap_or(0) + OPENING_COST;
        budget = budget.saturating_sub(cost / factor);
    }
}

/// Hashes up to `max_bytes` more, and returns how many.
fn check_part(record: &mut Record, files: &mut Files, max_bytes: u64, now: Instant) -> u64 {
    let Some(archived) = record.stored.archived else {
        return 0;
    };
    if !record.is_on_disk() {
        return 0;
    }

    let mut check = match record.partial_check.take() {
        Some(check) => *check,
        None => PartialCheck {
            hashed: Prefix::default(),
            changes: record.changes,
        },
    };
    let start = check.hashed.size();
    let goal = archived.size.min(start.saturating_add(max_bytes));
    let read = match files.open(record) {
        Ok(file) => check.hashed.extend_to(&file, goal),
        Err(error) => Err(error),
    };
    if read.is_err() {
        // No fault is listed here, since the master reports a record that it cannot read. The next
        // try can wait: a repair, such as a `chmod`, changes the file and so brings it forward.
        record.plan_routine_check(now + MAX_RECHECK);
        return 0;
    }

    let reached = check.hashed.size();
    if reached == goal && goal < archived.size {
        record.pause_check(check, now);
    } else if check.hashed.digest() != archived {
        note_differs(record, files, now);
    } else if check.changes != record.changes && record.state() != State::Rewritten {
        // It was written meanwhile, perhaps in a part that had been hashed already.
        record.plan_routine_check(now + MIN_RECHECK);
    } else {
        note_intact(record, files, now);
    }
    reached - start
}

/// The file has been found not to begin with what was archived.
pub fn note_differs(record: &mut Record, files: &mut Files, now: Instant) {
    record.due = Some(now);
    match record.state() {
        // It has no path at which to settle, so this version is offered at once, for a new copy.
        State::Removed => record.start_another_copy(),
        // Its old path may be another record's by now. Advancing it starts the new copy.
        State::Lingering => record.mark_different(),
        _ => rewrite::mark_rewritten(record, files, now),
    }
}

/// The file has been found to begin with what was archived.
pub fn note_intact(record: &mut Record, files: &Files, now: Instant) {
    record.due = Some(now);
    if record.state() == State::Rewritten {
        record.enter(record.state_by_size(), now);
    }

    // Events can show a writer where there is none: a file is also made by linking, and truncated
    // by its name alone.
    let unchanged_for = record.written.at(now);
    if record.writer == Writer::Unknown || (record.is_open() && unchanged_for >= MIN_RECHECK) {
        files.ask_about_writers(record, now);
    }

    // While it is open, it can change through a mapping at any time.
    if record.is_open() {
        let wait = (unchanged_for / 4).clamp(MIN_RECHECK, MAX_RECHECK);
        record.plan_routine_check(now + wait);
    } else {
        record.mark_intact();
    }
}
