//! A file that no longer begins with what was archived.
//!
//! A copy in the archive only ever grows, so such a file needs a new copy, and thus a new record.
//! It is `Rewritten` until its present version has settled, at the [pace](crate::records::pace)
//! that it has earned. Then the old record is forgotten, and a successor takes the file.

use super::advance::{self, Settling};
use super::rotation::{self, RENAME_WAIT, Search};
use crate::records::content;
use crate::records::inventory::{Files, Inventory};
use crate::records::names::shown;
use crate::records::pace::Pace;
use crate::records::record::{FileVersion, Record, State, Stored};
use crate::records::time::Age;
use bitbus_core::internal::records::{CopyHint, RecordId};
use std::time::Duration;
use tokio::time::Instant;

/// A larger file is not hashed to see whether it has settled, as that would hold up the others.
const MAX_COMPARED_SIZE: u64 = 256 << 20;
/// A record that has grown so many times is a log.
const LOG_APPENDS: u8 = 2;
/// So many versions in quick succession are more than one save that was caught halfway.
const SKIPS_BEFORE_WARNING: u8 = 10;

/// The file has been found not to begin with what was archived.
pub fn mark_rewritten(record: &mut Record, files: &mut Files, now: Instant) {
    record.mark_different();
    record.partial_check = None;
    record.snapshot = None;
    if record.state() == State::Rewritten {
        return;
    }

    // What is written after a log has been emptied is most likely the next log.
    if record.appends >= LOG_APPENDS && record.is_truncated() {
        record.stored.pace = Pace::default();
    }
    record.version = FileVersion {
        ends_checksum: ends_checksum(record, files, record.stored.stat.size).unwrap_or(0),
        was_truncated: record.is_truncated(),
        ..FileVersion::default()
    };
    record.version_age = Age::zero(now);
    record.enter(State::Rewritten, now);
    record.due = Some(now);
    files.cursors().remove(record.id());
}

fn ends_checksum(record: &Record, files: &Files, size: u64) -> Option<u32> {
    let file = files.open(record).ok()?;
    content::ends_checksum(&file, size).ok()
}

/// A `Rewritten` file has been written again, `pause` after the last time. If it has only grown, it
/// is still the same version, which goes on settling.
pub fn note_write(
    record: &mut Record,
    files: &Files,
    grown_from: Option<u64>,
    pause: Duration,
    now: Instant,
) {
    debug_assert_eq!(record.state(), State::Rewritten);
    let mut version = record.version;
    let old_ends = grown_from.and_then(|size| ends_checksum(record, files, size));
    let is_appended = old_ends == Some(version.ends_checksum);

    version.ends_checksum = ends_checksum(record, files, record.stored.stat.size).unwrap_or(0);
    version.digest = None;
    version.was_truncated |= record.is_truncated();
    if is_appended {
        version.appends = version.appends.saturating_add(1);
    } else {
        version.appends = 0;
        version.skipped = version.skipped.saturating_add(1);
    }
    record.version = version;

    if version.is_a_new_log() {
        record.stored.pace = Pace::default();
    }
    if !is_appended {
        record.version_age = Age::zero(now);
        warn_of_skipped_version(record, pause);
    }
}

/// Warns once. A file that is only caught halfway through being saved is not worth a warning.
fn warn_of_skipped_version(record: &mut Record, lasted: Duration) {
    let was_a_real_version = lasted >= Pace::default().settle_time()
        || record.version.skipped >= SKIPS_BEFORE_WARNING
        || record.is_whole();
    if was_a_real_version && !record.has_warned {
        record.has_warned = true;
        tracing::warn!(
            "{} is rewritten again and again, so not every version of it is archived, though the \
             last will be: append to it, or give each result its own name",
            shown(&record.stored.path)
        );
    }
}

/// Once a `Rewritten` file has settled, or its deadline has come, it goes on as a new record.
/// Returns when to look again.
pub fn advance(inventory: &mut Inventory, id: RecordId, settling: Settling) -> Option<Instant> {
    let now = inventory.now();
    let record = inventory.get(id)?;
    debug_assert_eq!(record.state(), State::Rewritten);
    let deadline = record.settle_deadline();
    let has_settled = if settling == Settling::Skip {
        true
    } else if now < record.settles_at() {
        false
    } else {
        inventory.edit(id, |record, files| confirm_settled(record, files, now))?
    };
    if !has_settled && now < deadline {
        return Some(inventory.get(id)?.settles_at().min(deadline));
    }

    match rotation::follow_rotated_copy(inventory, id) {
        Search::Found => return None,
        Search::TooEarly => return Some(now + RENAME_WAIT),
        Search::NotFound => {}
    }

    let old = inventory.forget(id)?;
    let mut successor = Successor::of(&old);
    if !has_settled {
        successor.pace.count_forced();
    } else if !old.is_whole() {
        successor.pace.count_settled();
    }
    // The master takes from the old copy the blocks that have not changed.
    if let CopyHint::Own(copy) | CopyHint::Earlier(copy) = &old.stored.copy {
        successor.copy = CopyHint::Earlier(copy.clone());
    }
    let id = inventory.new_id();
    let record = successor.into_record(id, inventory, settling);
    inventory.insert(record);
    None
}

/// A file that is open may be changing through a mapping, which only its hash shows. It has settled
/// when two hashes, one settle time apart, are the same.
fn confirm_settled(record: &mut Record, files: &Files, now: Instant) -> bool {
    let pace = record.stored.pace;
    let may_change_unseen =
        record.is_open() && pace != Pace::default() && record.written.at(now) >= pace.settle_time();
    if !may_change_unseen || record.stored.stat.size > MAX_COMPARED_SIZE {
        return true;
    }

    let digest = files.digest(record, u64::MAX);
    if digest == record.version.digest {
        return true;
    }
    record.version.digest = digest;
    record.version_age = Age::zero(now);
    false
}

/// The record that takes over the file of an `old` one, with none of its bytes archived.
pub struct Successor<'a> {
    old: &'a Record,
    pub copy: CopyHint,
    pub pace: Pace,
}

impl<'a> Successor<'a> {
    pub fn of(old: &'a Record) -> Self {
        Self {
            old,
            copy: CopyHint::None,
            pace: old.stored.pace,
        }
    }

    /// It is `Waiting` from the start, since its file is not new.
    pub fn into_record(self, id: RecordId, inventory: &Inventory, settling: Settling) -> Record {
        let old = self.old;
        let stored = Stored {
            id,
            copy: self.copy,
            pace: self.pace,
            archived: None,
            first_page: None,
            is_renamed: false,
            is_checked: false,
            is_rewritten: false,
            ..old.stored.clone()
        };
        let mut record = Record::new(stored, inventory.moment());
        record.writer = old.writer;
        record.written = old.written;
        record.repeats = old.repeats;
        record.has_warned = old.has_warned;
        record.is_growing = !old.is_whole();
        record.behind_since = old.behind_since;
        record.appends = old.version.appends;

        let now = inventory.now();
        record.due = advance::compare_sizes(&mut record, inventory.files(), settling, now);
        debug_assert_eq!(record.state(), State::Waiting);
        record
    }
}
