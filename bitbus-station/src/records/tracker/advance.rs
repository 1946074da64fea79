//! Takes a record from one state to the next, as time passes.

use super::forms::{Heir, NEWS_PAUSE};
use super::state::{RETRY_PERIOD, Tracker};
use crate::records::disk::{OPENING_DISTURBS, is_open_for_writing};
use crate::records::names::{record_name, rotated_from};
use crate::records::record::{GRACE, Record, State, Writer};
use bitbus_core::internal::records::RecordId;
use std::time::Duration;
use tokio::time::Instant;

/// How long what may be a rotator's copy of a log waits for the log to be truncated.
const COPY_WAIT: Duration = Duration::from_secs(2);
/// The bytes a second at which a slow disk makes that copy.
const COPY_RATE: u64 = 2 << 20;
/// A record that was written within this time may be just about to be opened again.
pub(super) const BUSY_WITHIN: Duration = Duration::from_secs(10);
const SOON: Duration = Duration::from_millis(400);

impl Tracker {
    pub(super) fn advance_due(&mut self) {
        while let Some(&(_, id)) = self
            .register
            .due
            .first()
            .filter(|(due, _)| *due <= self.now)
        {
            self.advance(id, false);
        }
    }

    /// Leaves the record due later, or gone. With `at_once`, nothing is given time to settle.
    pub(super) fn advance(&mut self, id: RecordId, at_once: bool) {
        self.check_if_small_and_urgent(id);
        self.keep_track_of_beginning(id);
        let Some(record) = self.register.get(id) else {
            return;
        };
        let now = self.now;
        let wait = match record.state {
            State::Missing if now >= record.since + GRACE => return self.retire(id),
            State::Lingering => return self.retire(id),
            State::Missing => Some(record.since + GRACE),
            State::Removed => None,
            State::New => self.mature(id, at_once),
            State::Rewritten => self.release_form(id, at_once),
            State::Waiting | State::Archived => self
                .edit(id, |tracker, record| tracker.level(record, at_once))
                .flatten(),
        };
        self.edit(id, |_, record| {
            record.due = wait.map(|wait| wait.max(now + Duration::from_millis(1)))
        });
    }

    /// For a file that is taken to begin with what was archived. Returns when to look again.
    pub(super) fn level(&mut self, record: &mut Record, at_once: bool) -> Option<Instant> {
        self.find_padding(record);
        if at_once || record.padding_ends_at().is_some_and(|end| self.now >= end) {
            record.padding = None;
        }
        record.enter(record.by_size(), self.now);
        let is_done =
            record.state == State::Archived && record.is_whole() && record.is_in_records();
        if is_done && !self.put_away(record) {
            return Some(self.now + RETRY_PERIOD);
        }
        // Filling a mapping makes no news.
        record.padding.map(|_| self.now + SOON)
    }

    fn mature(&mut self, id: RecordId, at_once: bool) -> Option<Instant> {
        let record = self.register.get(id)?;
        let log = rotated_from(&record.stored.name).filter(|_| !record.is_whole());
        let logs = log.iter().flat_map(|name| self.register.namesakes(name));
        let may_be_archived =
            |log: &Record| log.archived_size() > 0 || log.stored.beginning.is_some();
        let logs = logs.filter(|log| !log.is_whole() && may_be_archived(log));
        // The log that it may be a copy of is beside it, or else in the folder that it was rotated out of.
        let (beside, elsewhere): (Vec<_>, Vec<_>) =
            logs.partition(|it| Some(&it.stored.name) == log.as_ref());
        let logs = if beside.is_empty() { elsewhere } else { beside };
        let ready = match logs.iter().map(|log| log.archived_size()).max() {
            // One that goes on being written for longer than a copy would take is a log of its own.
            Some(size) => {
                let copying = Duration::from_secs((size / COPY_RATE).min(60));
                record
                    .written
                    .reaches(COPY_WAIT)
                    .min(record.since + COPY_WAIT + copying)
            }
            None => record.matures_at(),
        };
        // Not even a purge hurries such a copy: if it got one of its own, its rows would be there twice.
        if self.now < ready && !(at_once && logs.is_empty()) {
            return Some(ready);
        }
        let at_its_path = logs
            .iter()
            .filter(|it| it.stored.name == record_name(&it.stored.path));
        for log in at_its_path.map(|log| log.stored.id).collect::<Vec<_>>() {
            self.check_now(log);
            if self.pass_to_heir(log) == Heir::Moving {
                return Some(self.now + NEWS_PAUSE);
            }
        }
        self.edit(id, |tracker, record| {
            if record.writer == Writer::Unknown {
                tracker.ask_about_writers(record);
            }
            record.is_growing |= !record.is_whole() && record.is_open();
            tracker.level(record, at_once)
        })?
    }

    pub(super) fn is_too_busy_to_ask(&self, record: &Record) -> bool {
        OPENING_DISTURBS && !record.is_whole() && record.written.at(self.now) < BUSY_WITHIN
    }

    pub(super) fn ask_about_writers(&self, record: &mut Record) {
        let ask = || {
            is_open_for_writing(
                self.open_file(record).ok().as_deref(),
                &self.directory.path.join(&record.stored.path),
            )
        };
        match if self.is_too_busy_to_ask(record) {
            None
        } else {
            ask()
        } {
            // One close is no proof: a second program may have it open too.
            None if !record.is_open() => record.writer = Writer::Unknown,
            is_open => record.set_writer(is_open, self.now),
        }
    }
}
