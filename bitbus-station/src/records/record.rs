//! One record, and those of its rules that touch no disk and read no clock.
//!
//! The [parent module](super) has the diagram of its states.

use super::content::Prefix;
use super::disk::{FileStat, Snapshot};
use super::names::is_unfinished;
use super::pace::Pace;
use super::time::{Age, Moment};
use bitbus_core::files::{Digest, RECORDS};
use bitbus_core::internal::records::{CopyHint, Offer, RecordId};
use bitbus_core::records::{Kept, Stage};
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;
use tokio::time::Instant;

/// Whole files that follow each other under one name within this time are *repeats*. A 0.1.0
/// station looked for them only this often, so no program can count on each of those being
/// collected.
pub const REPEAT_WITHIN: Duration = Duration::from_secs(5);
/// From this many repeats on, they count as versions of one file that keeps being rewritten.
pub const MAX_REPEATS: u8 = 3;

/// A record that was written within this time may be just about to be opened again.
const BUSY_WITHIN: Duration = Duration::from_secs(10);
/// How long a new file gets to be renamed or removed before it is offered.
const NEW_FOR: Duration = Duration::from_secs(1);
const UNFINISHED_NEW_FOR: Duration = Duration::from_secs(3);
/// A writer that had the file open for this long did more than save it once.
const LONG_OPEN: Duration = Duration::from_secs(10);
/// How long zeros at a file's end are held back after the last progress in filling them.
const PADDING_WAIT: Duration = Duration::from_secs(30);
const CLOSED_PADDING_WAIT: Duration = Duration::from_secs(3);
/// For how long after a write the master is told that the record is being written.
const OPEN_WRITING_LASTS: Duration = Duration::from_secs(30);
const CLOSED_WRITING_LASTS: Duration = Duration::from_secs(1);
/// A truncated file that has then only grown this many times is a log that has started again.
const NEW_LOG_APPENDS: u8 = 3;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum State {
    /// It has just appeared, and is not offered yet.
    New,
    /// It is offered: the archive lacks some of its bytes, or its new name.
    Waiting,
    /// Its file no longer begins with what was archived. It is not offered until it settles.
    Rewritten,
    /// The archive has all of it.
    Archived,
    /// Its file is gone, but may turn up again.
    Missing,
    /// Its file is gone, but is held open here, and offered, until the archive has its last bytes.
    Removed,
    /// Its file is gone and archived, but is held open here while a writer may add to it.
    Lingering,
}

/// How a file arrived, which tells whether more may be written to it. The journal stores the
/// numbers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Origin {
    /// Handed over by a rename, and not written since. Only such a record moves before its purge.
    Whole = 0,
    /// Written where it is, so its writer may come back.
    InPlace = 1,
    /// It came while nobody watched, and its times fit either. It is treated as `InPlace`.
    Uncertain = 2,
}

/// Whether a program has the file open for writing.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Writer {
    Closed,
    OpenSince(Instant),
    Unknown,
}

/// Whether the file is known to begin with the bytes that were archived.
///
/// The order is that of urgency, so `min` of two is the one to be acted on first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Check {
    /// It must be hashed soon, since at this time it changed, and perhaps not only by growing.
    Urgent(Instant),
    /// It is to be hashed from this time on, as there is time to spare.
    Routine(Instant),
    Intact,
    Differs,
}

/// A check of a large file, which is spread over several sweeps.
pub struct PartialCheck {
    pub hashed: Prefix,
    /// The record's `changes` when the check began.
    pub changes: u32,
}

/// Zeros at a file's end, taken for room that its writer has yet to fill.
#[derive(Clone, Copy)]
pub struct Padding {
    /// Where the zeros begin.
    pub filled: u64,
    /// Since that last moved.
    pub age: Age,
}

#[derive(Clone, Copy)]
pub struct LastOffer {
    pub size: u64,
    pub time: Instant,
}

/// What is known of the content that a `Rewritten` file has now.
#[derive(Clone, Copy, Debug, Default)]
pub struct FileVersion {
    /// By which the next write can be told to be an append.
    pub ends_checksum: u32,
    /// Of the whole file, if that has been taken.
    pub digest: Option<Digest>,
    /// The file has been seen shorter than what was archived.
    pub was_truncated: bool,
    /// How many times in a row it has only grown.
    pub appends: u8,
    /// Versions that came and went unarchived before this one.
    pub skipped: u8,
}

impl FileVersion {
    /// A log that has started again is no near-copy of its past, and must be followed at once.
    pub fn is_a_new_log(self) -> bool {
        self.was_truncated && self.appends >= NEW_LOG_APPENDS
    }
}

/// What the journal has of a record, and so what outlasts a restart.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Stored {
    pub id: RecordId,
    /// Where its file is or last was, relative to the station's directory.
    pub path: PathBuf,
    /// The name that it should have in the archive. It follows the path, except through a rotation
    /// and the move to `archived/`.
    pub name: String,
    /// Its copy was named for an earlier `name`, so the master has yet to rename that.
    pub is_renamed: bool,
    pub origin: Origin,
    /// Its file, as last seen.
    pub stat: FileStat,
    /// Which file in the archive is its copy.
    pub copy: CopyHint,
    /// The size and hash of the file's first bytes, as the master last acknowledged them.
    pub archived: Option<Digest>,
    /// Until the first acknowledgement, its first page as last seen, by which a rotated copy is
    /// known.
    pub first_page: Option<Digest>,
    pub pace: Pace,
    /// `check` was `Intact` when the file had this `stat`. The inventory sets it.
    pub is_checked: bool,
    /// `state` was `Rewritten`. The inventory sets it.
    pub is_rewritten: bool,
}

pub struct Record {
    pub stored: Stored,

    // Where it is in its life.
    /// Changed only by [`enter`](Self::enter).
    state: State,
    /// When it came into that state.
    pub since: Instant,
    /// When it must be advanced, even if nothing happens to it.
    pub due: Option<Instant>,

    // What its writer does.
    pub writer: Writer,
    /// Since it was last written.
    pub written: Age,
    /// Counts its changes, so that a hash which was begun before one can be told to be stale.
    pub changes: u32,
    pub padding: Option<Padding>,
    /// Its end has not been looked at for padding since it was written.
    pub may_be_padded: bool,

    // Whether it is rewritten.
    check: Check,
    pub partial_check: Option<Box<PartialCheck>>,
    /// It means something only while the record is `Rewritten`.
    pub version: FileVersion,
    /// Since it last changed in any other way than by growing.
    pub version_age: Age,
    /// How many times in a row another file has quickly taken its name.
    pub repeats: u8,
    /// The station's log has said that versions of this file are skipped.
    pub has_warned: bool,

    // Its collection.
    /// Its place among the offers, exactly while it is offered. The index sets it.
    pub position: Option<u64>,
    /// It has been seen to change, so it is served ahead of the queue.
    pub is_growing: bool,
    /// Since when the archive has lacked something of it, exactly while it does.
    pub behind_since: Option<Instant>,
    pub last_offer: Option<LastOffer>,
    /// How many times it has been seen to grow, mostly by acknowledgements. Two make it a log.
    pub appends: u8,
    /// What is offered in its place, while it changes faster than it can be read.
    pub snapshot: Option<Arc<Snapshot>>,
    /// A master that cannot follow may have read it, and stopped before it told of its copy.
    pub may_be_copied: bool,
}

impl Record {
    /// For a new file, or one out of the journal. It is due at once, which puts its state right.
    pub fn new(stored: Stored, moment: Moment) -> Self {
        let now = moment.instant;
        let written = Age::of(&stored.stat, moment);
        let (state, check) = match stored.archived {
            _ if stored.is_rewritten => (State::Rewritten, Check::Urgent(now)),
            None => (State::New, Check::Routine(now)),
            Some(_) if stored.is_checked => (State::Archived, Check::Intact),
            Some(_) => (State::Archived, Check::Routine(now)),
        };
        Self {
            stored,
            state,
            since: now,
            due: Some(now),
            writer: Writer::Unknown,
            written,
            changes: 0,
            padding: None,
            may_be_padded: true,
            check,
            partial_check: None,
            version: FileVersion::default(),
            version_age: written,
            repeats: 0,
            has_warned: false,
            position: None,
            is_growing: false,
            behind_since: None,
            last_offer: None,
            appends: 0,
            snapshot: None,
            may_be_copied: false,
        }
    }

    /// What is true of every record in the index, whatever its file and the master do.
    pub fn assert_invariants(&self) {
        if matches!(self.state, State::Archived | State::Lingering) {
            debug_assert!(self.stored.archived.is_some(), "nothing was acknowledged");
        }
        if self.state == State::Rewritten {
            debug_assert_ne!(self.check, Check::Intact);
        }
        debug_assert_eq!(self.position.is_some(), self.is_offered());
        debug_assert_eq!(self.behind_since.is_some(), self.is_behind());
    }

    pub fn id(&self) -> RecordId {
        self.stored.id
    }

    pub fn state(&self) -> State {
        self.state
    }

    pub fn enter(&mut self, state: State, now: Instant) {
        if self.state != state {
            self.state = state;
            self.since = now;
        }
    }

    /// Sends an offered record to the back of its queue. The index gives it its new position.
    pub fn requeue(&mut self) {
        self.position = None;
    }

    pub fn is_whole(&self) -> bool {
        self.stored.origin == Origin::Whole
    }

    /// Whether it is known to have a writer.
    pub fn is_open(&self) -> bool {
        matches!(self.writer, Writer::OpenSince(_))
    }

    /// Whether a writer that opens it for each row may be about to do so.
    pub fn is_busy(&self, now: Instant) -> bool {
        !self.is_whole() && self.written.at(now) < BUSY_WITHIN
    }

    /// Whether its file is at its path.
    pub fn is_on_disk(&self) -> bool {
        !matches!(
            self.state,
            State::Missing | State::Removed | State::Lingering
        )
    }

    pub fn is_offered(&self) -> bool {
        matches!(self.state, State::Waiting | State::Removed)
    }

    /// Whether the archive lacks something of it, offered yet or not.
    pub fn is_behind(&self) -> bool {
        !matches!(
            self.state,
            State::Archived | State::Missing | State::Lingering
        )
    }

    /// As opposed to `archived/`.
    pub fn is_in_records(&self) -> bool {
        self.stored.path.starts_with(RECORDS)
    }

    pub fn archived_size(&self) -> u64 {
        self.stored.archived.map_or(0, |digest| digest.size)
    }

    /// Whether its file is shorter than its copy.
    pub fn is_truncated(&self) -> bool {
        self.stored.stat.size < self.archived_size()
    }

    /// The bytes that are to be archived for now.
    pub fn size(&self) -> u64 {
        if let Some(snapshot) = &self.snapshot {
            return snapshot.stat.size;
        }
        let file_size = self.stored.stat.size;
        match self.padding {
            // Zeros that are in the archive already cannot be held back.
            Some(padding) => padding.filled.max(self.archived_size()).min(file_size),
            None => file_size,
        }
    }

    pub fn bytes_behind(&self) -> u64 {
        match self.state {
            State::Archived | State::Missing | State::Lingering => 0,
            State::Rewritten => self.size(),
            State::New | State::Waiting | State::Removed => {
                self.size().saturating_sub(self.archived_size())
            }
        }
    }

    /// `Waiting` or `Archived`, for a file that is taken to begin with what was archived.
    pub fn state_by_size(&self) -> State {
        let archived = self.stored.archived;
        let has_all = archived.is_some_and(|digest| digest.size == self.size());
        if has_all && !self.stored.is_renamed {
            State::Archived
        } else {
            State::Waiting
        }
    }

    pub fn count_change(&mut self) {
        self.changes = self.changes.wrapping_add(1);
    }

    /// For a file that has gone, and turns out not to begin as its copy does.
    pub fn start_another_copy(&mut self) {
        self.stored.archived = None;
        self.stored.copy = CopyHint::None;
        self.check = Check::Intact;
    }

    /// Takes in whether the file has a writer. `None` says nothing new.
    pub fn note_writer(&mut self, is_open: Option<bool>, now: Instant) {
        match is_open {
            Some(true) if !self.is_open() => self.writer = Writer::OpenSince(now),
            Some(false) => self.note_closed(now),
            Some(true) | None => {}
        }
    }

    pub fn note_closed(&mut self, now: Instant) {
        if let Writer::OpenSince(opened) = self.writer
            && now - opened >= LONG_OPEN
        {
            // That program has finished, so this version is likely its last, and need not wait
            // long.
            self.stored.pace.settled = 0;
        }
        self.writer = Writer::Closed;
    }

    /// When a `New` file has lasted long enough to be offered.
    pub fn matures_at(&self) -> Instant {
        let wait = match self.stored.origin {
            Origin::Whole | Origin::Uncertain => Duration::ZERO,
            Origin::InPlace if is_unfinished(&self.stored.path) => UNFINISHED_NEW_FOR,
            Origin::InPlace => NEW_FOR,
        };
        (self.since + wait).min(self.written.reaches(wait))
    }

    /// When a `Rewritten` file will have settled, if it is left alone.
    pub fn settles_at(&self) -> Instant {
        let settle_time = if self.is_whole() {
            REPEAT_WITHIN
        } else {
            self.stored.pace.settle_time()
        };
        self.version_age.reaches(settle_time)
    }

    /// When a `Rewritten` file is archived even if it has not settled.
    pub fn settle_deadline(&self) -> Instant {
        self.since + self.stored.pace.deadline()
    }

    /// When zeros at the end are taken for data after all.
    pub fn padding_ends_at(&self) -> Option<Instant> {
        let padding = self.padding?;
        let wait = if padding.filled == 0 || self.writer != Writer::Closed {
            PADDING_WAIT
        } else {
            CLOSED_PADDING_WAIT
        };
        let settle_time = self.stored.pace.settle_time();
        Some(padding.age.reaches(wait.max(settle_time)))
    }

    /// Whether the archive has been behind for as long as its pace allows.
    pub fn is_overdue(&self, now: Instant) -> bool {
        let deadline = self.stored.pace.deadline();
        self.behind_since
            .is_some_and(|since| now - since >= deadline)
    }

    /// Whether a master that can only copy whole files should copy it now.
    pub fn is_worth_a_whole_copy(&self, now: Instant) -> bool {
        let is_log = self.stored.origin == Origin::InPlace;
        let has_settled = self.written.at(now) >= self.stored.pace.settle_time();
        self.state == State::Waiting && (!is_log || has_settled || self.is_overdue(now))
    }

    /// Why it may still be written, if it may. A purge must then leave it.
    pub fn may_be_written(&self, quiet_time: QuietTime, now: Instant) -> Option<Kept> {
        let ago = self.written.at(now);
        let quiet_for = quiet_time.duration();
        match (self.writer, quiet_time) {
            (Writer::OpenSince(_), _) => Some(Kept::Open),
            _ if self.is_whole() => None,
            (Writer::Unknown, QuietTime::Usual(_)) => Some(Kept::WriterUnknown),
            _ if ago < quiet_for => Some(Kept::RecentlyWritten { ago, quiet_for }),
            _ => None,
        }
    }

    /// Its state, as users are shown it.
    pub fn stage(&self) -> Stage {
        match self.state {
            State::New => Stage::New,
            State::Waiting | State::Removed => Stage::Waiting,
            State::Rewritten => Stage::Rewritten,
            State::Archived | State::Missing | State::Lingering => Stage::Archived,
        }
    }

    pub fn offer(&self, now: Instant) -> Offer {
        let stat = match &self.snapshot {
            Some(snapshot) => snapshot.stat,
            None => self.stored.stat,
        };
        let writing_lasts = if self.is_open() {
            OPEN_WRITING_LASTS
        } else {
            CLOSED_WRITING_LASTS
        };
        let copy = match &self.stored.copy {
            CopyHint::None if self.may_be_copied => CopyHint::Unknown,
            copy => copy.clone(),
        };
        Offer {
            id: self.stored.id,
            name: self.stored.name.clone(),
            size: self.size(),
            modified: stat.modified_time(),
            is_being_written: !self.is_whole() && self.written.at(now) < writing_lasts,
            is_renamed: self.stored.is_renamed,
            copy,
        }
    }
}

/// Whether its file still begins with what was archived.
impl Record {
    pub fn check(&self) -> Check {
        self.check
    }

    pub fn has_urgent_check(&self) -> bool {
        matches!(self.check, Check::Urgent(_))
    }

    /// Replaces whatever check was planned with an urgent one.
    pub fn plan_urgent_check(&mut self, now: Instant) {
        self.check = Check::Urgent(now);
    }

    /// Replaces whatever check was planned, even an urgent one.
    pub fn plan_routine_check(&mut self, due: Instant) {
        self.check = Check::Routine(due);
    }

    /// Plans `check`, unless one that comes before it is planned already.
    pub fn hasten_check(&mut self, check: Check) {
        self.check = self.check.min(check);
    }

    /// Puts a check that is not finished behind the others that are as urgent.
    pub fn pause_check(&mut self, progress: PartialCheck, now: Instant) {
        self.check = match self.check {
            Check::Urgent(_) => Check::Urgent(now),
            _ => Check::Routine(now),
        };
        self.partial_check = Some(Box::new(progress));
    }

    /// It does, and needs no check until it changes.
    pub fn mark_intact(&mut self) {
        self.check = Check::Intact;
    }

    /// It does not, and needs no check until it changes.
    pub fn mark_different(&mut self) {
        self.check = Check::Differs;
    }
}

/// How long a record that was written in place must have been left alone for a purge to take it.
#[derive(Clone, Copy, Debug)]
pub enum QuietTime {
    /// The station's setting.
    Usual(Duration),
    /// The operator named it, and thereby answers for writers that the station cannot see.
    Named(Duration),
}

impl QuietTime {
    pub fn duration(self) -> Duration {
        match self {
            Self::Usual(duration) | Self::Named(duration) => duration,
        }
    }
}
