//! One record, and the rules of its life. Nothing here touches the disk or reads a clock.
//!
//! ```text
//! New ──▶ Waiting ◀──▶ Archived ──▶ purged
//!            ▲            │
//!   as a new record ◀─ Rewritten
//!
//! any of these ──▶ Missing ──▶ Removed ◀──▶ Lingering ──▶ forgotten
//! ```

use super::content::Prefix;
use super::disk::{Snapshot, Stamp};
use super::names::is_unfinished;
use bitbus_core::files::{Digest, RECORDS};
use bitbus_core::internal::records::{CopyHint, Offer, RecordId};
use bitbus_core::records::{Kept, Stage};
use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, SystemTime, UNIX_EPOCH};
use tokio::time::Instant;

const SECOND: Duration = Duration::from_secs(1);
/// How long a vanished file may take to turn up again, under its name or another.
pub const GRACE: Duration = Duration::from_secs(5);
/// The longest that one form of a rewritten file must last to be archived.
pub const MAX_HOLD: Duration = Duration::from_secs(3600);
/// Whole files that follow each other under one name within this time are repeats. A 0.1.0 station
/// looked for them only this often, so no program can count on each of those being collected.
pub const REPEAT_WITHIN: Duration = Duration::from_secs(5);
/// From this many repeats on, they are forms of one file.
pub const MAX_REPEATS: u8 = 3;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum State {
    New,
    Waiting,
    Rewritten,
    Archived,
    /// Its file is gone, but may turn up again.
    Missing,
    /// Its file is gone, but is held open here until the archive has its last bytes.
    Removed,
    /// Its file is gone and archived, but is held open here while a writer may add to it.
    Lingering,
}

/// Whether more may be written, as far as its arrival tells.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Origin {
    /// Handed over by a rename, and not written since. Only such a record is ever moved.
    Whole,
    InPlace,
    /// It came while nobody watched, and its times fit either. It is treated as `InPlace`.
    InDoubt,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Writer {
    Closed,
    OpenSince(Instant),
    Unknown,
}

/// Whether the file is known to begin with the bytes that were archived.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Check {
    /// It was changed, and not by growing.
    Urgent(Instant),
    Routine(Instant),
    Intact,
    Differs,
}

/// The time since something, which no later step of the wall clock can lengthen.
#[derive(Clone, Copy, Debug)]
pub struct Age {
    seen: Instant,
    then: Duration,
}

impl Age {
    pub fn zero(now: Instant) -> Self {
        Self {
            seen: now,
            then: Duration::ZERO,
        }
    }

    /// Since the file last changed. Its modification time is not enough: a copy may keep an old one.
    pub fn of(stamp: &Stamp, wall: SystemTime, now: Instant) -> Self {
        let changed = UNIX_EPOCH + Duration::from_nanos(stamp.changed);
        Self {
            seen: now,
            then: wall.duration_since(changed).unwrap_or_default(),
        }
    }

    pub fn at(self, now: Instant) -> Duration {
        self.then + (now - self.seen)
    }

    pub fn reaches(self, age: Duration) -> Instant {
        self.seen + age.saturating_sub(self.then)
    }
}

/// How many forms of a file have been archived. Each makes the next wait longer, so their number
/// grows with the logarithm of time, and the last is always among them.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Pace {
    /// Forms that had settled.
    pub settled: u8,
    /// Forms of a file that would not settle.
    pub forced: u8,
}

impl Pace {
    /// How long a form must last: 2 s, 8 s, 32 s and so on.
    pub fn hold(self) -> Duration {
        (SECOND * 2 * 4u32.pow(self.settled.min(8).into())).min(MAX_HOLD)
    }

    /// After how long one is taken anyway: 10 min, 20 min, 40 min and so on, up to a day.
    pub fn deadline(self) -> Duration {
        (SECOND * 600 * 2u32.pow(self.forced.min(8).into())).min(MAX_HOLD * 24)
    }

    pub fn after_a_form(self, had_settled: bool) -> Self {
        match had_settled {
            true => Self {
                settled: self.settled.saturating_add(1),
                ..self
            },
            false => Self {
                forced: self.forced.saturating_add(1),
                ..self
            },
        }
    }
}

/// What is known of a rewritten file's present form.
#[derive(Clone, Copy, Debug, Default)]
pub struct Form {
    /// A checksum of its ends, and its digest if that has been taken.
    pub ends: u32,
    pub digest: Option<Digest>,
    /// The file has been seen shorter than what was archived, and has only grown so many times since.
    pub was_truncated: bool,
    pub appends: u8,
    /// Forms that came and went unarchived before it.
    pub passed: u8,
}

impl Form {
    /// A log that has started again is no near-copy of its past, and must be followed at once.
    pub fn is_a_new_log(self) -> bool {
        self.was_truncated && self.appends >= 3
    }
}

/// What outlasts a restart.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Stored {
    pub id: RecordId,
    pub path: PathBuf,
    /// Its name in the archive. It follows the path, except through a rotation.
    pub name: String,
    pub is_renamed: bool,
    pub origin: Origin,
    pub stamp: Stamp,
    pub copy: CopyHint,
    /// The first bytes of the file, as the master last acknowledged them.
    pub archived: Option<Digest>,
    /// Until then, its first page as last seen, by which a rotator's copy of it is known.
    pub beginning: Option<Digest>,
    pub pace: Pace,
    /// The file began with those bytes when it had `stamp`.
    pub is_checked: bool,
    pub is_rewritten: bool,
}

pub struct Record {
    pub stored: Stored,
    pub state: State,
    /// When it came into that state.
    pub since: Instant,
    /// When it must be looked at again, even if nothing happens to it.
    pub due: Option<Instant>,
    /// Its place in the queue, while it waits.
    pub turn: u64,
    pub writer: Writer,
    pub written: Age,
    /// Since it last changed in any other way than by growing.
    pub calm: Age,
    pub form: Form,
    /// While it ends in room yet to be filled: how far it is filled, and since when.
    pub padding: Option<(u64, Age)>,
    /// Its end has not been looked at since it was written.
    pub may_be_padded: bool,
    /// What is offered in its place, while it changes faster than it can be read.
    pub snapshot: Option<Arc<Snapshot>>,
    /// It has been seen to change, so it is served ahead of the queue.
    pub is_growing: bool,
    /// A master that cannot follow may have read it, and stopped before it told of its copy.
    pub may_be_copied: bool,
    /// Acknowledgements that lengthened its copy, and quick repeats of its name.
    pub appends: u8,
    pub repeats: u8,
    /// The log has said that forms of this file are passed over.
    pub has_warned: bool,
    /// Counts its changes, so that work done meanwhile can be told to be stale.
    pub edits: u32,
    pub check: Check,
    /// A check that is under way, and `edits` when it began.
    pub checking: Option<Box<(Prefix, u32)>>,
    /// Since when the archive has lacked something, and the size and time of the last offer.
    pub behind_since: Option<Instant>,
    pub offered: Option<(u64, Instant)>,
}

impl Record {
    pub fn new(stored: Stored, wall: SystemTime, now: Instant) -> Self {
        let written = Age::of(&stored.stamp, wall, now);
        let (state, check) = match stored.archived {
            _ if stored.is_rewritten => (State::Rewritten, Check::Urgent(now)),
            None => (State::New, Check::Routine(now)),
            Some(_) if stored.is_checked => (State::Archived, Check::Intact),
            Some(_) => (State::Archived, Check::Routine(now)),
        };
        Self {
            state,
            since: now,
            due: Some(now),
            turn: 0,
            writer: Writer::Unknown,
            written,
            calm: written,
            form: Form::default(),
            padding: None,
            may_be_padded: true,
            snapshot: None,
            is_growing: false,
            may_be_copied: false,
            appends: 0,
            repeats: 0,
            has_warned: false,
            edits: 0,
            check,
            checking: None,
            behind_since: None,
            offered: None,
            stored,
        }
    }

    pub fn enter(&mut self, state: State, now: Instant) {
        if self.state != state {
            (self.state, self.since) = (state, now);
        }
    }

    pub fn is_whole(&self) -> bool {
        self.stored.origin == Origin::Whole
    }

    pub fn is_open(&self) -> bool {
        matches!(self.writer, Writer::OpenSince(_))
    }

    pub fn is_on_disk(&self) -> bool {
        !matches!(
            self.state,
            State::Missing | State::Removed | State::Lingering
        )
    }

    pub fn is_offered(&self) -> bool {
        matches!(self.state, State::Waiting | State::Removed)
    }

    pub fn is_behind(&self) -> bool {
        !matches!(
            self.state,
            State::Archived | State::Missing | State::Lingering
        )
    }

    pub fn is_in_records(&self) -> bool {
        self.stored.path.starts_with(RECORDS)
    }

    pub fn archived_size(&self) -> u64 {
        self.stored.archived.map_or(0, |digest| digest.size)
    }

    /// The bytes that are to be archived for now.
    pub fn size(&self) -> u64 {
        let filled = self
            .padding
            .map_or(u64::MAX, |(filled, _)| filled.max(self.archived_size()));
        self.snapshot
            .as_ref()
            .map_or(filled.min(self.stored.stamp.size), |it| it.stamp.size)
    }

    pub fn bytes_behind(&self) -> u64 {
        match self.state {
            State::Archived | State::Missing | State::Lingering => 0,
            State::Rewritten => self.size(),
            _ => self.size().saturating_sub(self.archived_size()),
        }
    }

    /// `Waiting` or `Archived`, for a file that is taken to begin with what was archived.
    pub fn by_size(&self) -> State {
        let is_level = self
            .stored
            .archived
            .is_some_and(|digest| digest.size == self.size());
        if is_level && !self.stored.is_renamed {
            State::Archived
        } else {
            State::Waiting
        }
    }

    /// For a file that has gone, and turns out not to begin as its copy does.
    pub fn start_another_copy(&mut self) {
        (self.stored.archived, self.stored.copy, self.check) =
            (None, CopyHint::None, Check::Intact);
    }

    pub fn set_writer(&mut self, is_open: Option<bool>, now: Instant) {
        self.writer = match (is_open, self.writer) {
            (None, writer) | (Some(true), writer @ Writer::OpenSince(_)) => writer,
            (Some(true), _) => Writer::OpenSince(now),
            (Some(false), Writer::OpenSince(since)) if now - since >= SECOND * 10 => {
                // A program that kept the file open has finished, so this form is likely its last.
                self.stored.pace.settled = 0;
                Writer::Closed
            }
            (Some(false), _) => Writer::Closed,
        };
    }

    /// When a new file has lasted long enough to be no passing one.
    pub fn matures_at(&self) -> Instant {
        let youth = match self.stored.origin {
            Origin::Whole | Origin::InDoubt => Duration::ZERO,
            _ if is_unfinished(&self.stored.path) => SECOND * 3,
            _ => SECOND,
        };
        (self.since + youth).min(self.written.reaches(youth))
    }

    /// When a rewritten file has settled, and when it is taken even if it has not.
    pub fn release_times(&self) -> (Instant, Instant) {
        let hold = if self.is_whole() {
            REPEAT_WITHIN
        } else {
            self.stored.pace.hold()
        };
        (
            self.calm.reaches(hold),
            self.since + self.stored.pace.deadline(),
        )
    }

    /// When zeros at the end are taken for data after all.
    pub fn padding_ends_at(&self) -> Option<Instant> {
        let (filled, since) = self.padding?;
        let wait = if filled == 0 || self.writer != Writer::Closed {
            SECOND * 30
        } else {
            SECOND * 3
        };
        Some(since.reaches(wait.max(self.stored.pace.hold())))
    }

    /// Whether a master that can only copy whole files should copy it now.
    pub fn is_worth_a_whole_copy(&self, now: Instant) -> bool {
        let (pace, behind) = (self.stored.pace, self.behind_since.map(|since| now - since));
        self.state == State::Waiting
            && (self.stored.origin != Origin::InPlace
                || self.written.at(now) >= pace.hold()
                || behind >= Some(pace.deadline()))
    }

    /// Why it may still be written, if it may. An operator who names a time answers for writers that
    /// cannot be seen.
    pub fn may_be_written(
        &self,
        named_time: Option<Duration>,
        usual_time: Duration,
        now: Instant,
    ) -> Option<Kept> {
        let (ago, quiet_for) = (self.written.at(now), named_time.unwrap_or(usual_time));
        match self.writer {
            Writer::OpenSince(_) => Some(Kept::Open),
            _ if self.is_whole() => None,
            Writer::Unknown if named_time.is_none() => Some(Kept::WriterUnknown),
            _ if ago < quiet_for => Some(Kept::RecentlyWritten { ago, quiet_for }),
            _ => None,
        }
    }

    pub fn stage(&self) -> Stage {
        match self.state {
            State::New => Stage::New,
            State::Waiting | State::Removed => Stage::Waiting,
            State::Rewritten => Stage::Rewritten,
            State::Archived | State::Missing | State::Lingering => Stage::Archived,
        }
    }

    pub fn offer(&self, now: Instant) -> Offer {
        let lull = if self.is_open() { SECOND * 30 } else { SECOND };
        Offer {
            id: self.stored.id,
            name: self.stored.name.clone(),
            size: self.size(),
            modified: self
                .snapshot
                .as_ref()
                .map_or(self.stored.stamp, |it| it.stamp)
                .modified_time(),
            is_being_written: !self.is_whole() && self.written.at(now) < lull,
            is_renamed: self.stored.is_renamed,
            copy: match &self.stored.copy {
                CopyHint::None if self.may_be_copied => CopyHint::Unknown,
                copy => copy.clone(),
            },
        }
    }
}
