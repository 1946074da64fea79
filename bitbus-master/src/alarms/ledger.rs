//! The life cycle of alarms, as the [module](super) draws it. It does no I/O and reads no clock.

use super::chatter::Chatter;
use super::listed::{Act, ListedAlarm, Shelf, Stage, Subject, sanitise};
use super::log::{Bookmark, Change, Log, LogEntry};
use crate::monitor::{AlarmKind, Level};
use bitbus_sdlc::Address;
use rustc_hash::FxHashMap;
use std::collections::BTreeMap;
use std::ops::RangeInclusive;
use std::time::{Duration, SystemTime};

const MAX_LISTED: usize = 20_000;
const SHELF_TIMES: RangeInclusive<Duration> =
    Duration::from_secs(1)..=Duration::from_secs(30 * 24 * 3600);

/// Why a person's act was refused.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum BoardError {
    /// The alarm has closed, or never was.
    #[error("no listed alarm has the number {0}: list them again")]
    NotListed(u64),
    /// Nothing may be hidden for ever.
    #[error("an alarm can be shelved for 1 s to 30 days: give a time in that range")]
    ShelfTime,
}

/// What is wrong with a subject now.
pub(super) struct Condition {
    pub level: Level,
    pub value: Option<f64>,
    pub unit: String,
    pub reason: Option<String>,
}

impl Condition {
    pub fn because(level: Level, reason: impl ToString) -> Self {
        Self {
            level,
            value: None,
            unit: String::new(),
            reason: Some(reason.to_string()),
        }
    }
}

/// One line of the journal.
pub(super) enum JournalLine {
    LastId(u64),
    Alarm(ListedAlarm),
    Entry(LogEntry),
    /// `None` removes that reader's.
    Bookmark(String, Option<Bookmark>),
}

#[derive(Default)]
pub(super) struct Ledger {
    /// Only those that are listed: a closed one is here only while it is shelved.
    alarms: BTreeMap<Subject, ListedAlarm>,
    /// Those that have changed since the last save, as they are now. Closed ones are here too.
    unsaved: BTreeMap<Subject, ListedAlarm>,
    /// No alarm, past or present, has a higher id.
    last_id: u64,
    /// Counts every change, logged or not.
    revision: u64,
    chatter: Chatter,
    log: Log,
}

/// What the laboratory does.
impl Ledger {
    /// Says that `condition` holds now. Saying the same again changes nothing.
    pub fn raise(&mut self, subject: &Subject, mut condition: Condition, now: SystemTime) {
        condition.reason = condition.reason.as_deref().map(sanitise);
        let Some(alarm) = self.alarms.get_mut(subject) else {
            self.list_new(subject, condition, now);
            return;
        };

        let change = if !alarm.stage.is_raised() {
            alarm.count = alarm.count.saturating_add(1);
            Change::Raised
        } else if condition.level > alarm.level {
            Change::Worsened
        } else if condition.level < alarm.level {
            Change::Eased
        } else {
            // Better words are stored, but not logged.
            if condition.reason != alarm.reason {
                alarm.reason = condition.reason;
                self.mark_changed(subject);
            }
            return;
        };

        // An acknowledgement covers only what the person saw.
        if change != Change::Eased {
            if alarm.acknowledged.is_some() {
                self.chatter.forget(subject);
            }
            alarm.stage = Stage::Raised;
            alarm.acknowledged = None;
        }
        // So does a shelf. An interlock trips anew only after a reset, and perhaps for another cause.
        if let Some(shelf) = &alarm.shelved
            && (condition.level > shelf.level || subject.kind == AlarmKind::Tripped)
        {
            alarm.shelved = None;
        }

        alarm.level = condition.level;
        alarm.worst_level = alarm.worst_level.max(condition.level);
        alarm.changed = now;
        alarm.value = condition.value;
        alarm.reason = condition.reason;
        if let Some(value) = condition.value {
            alarm.take_value(value);
        }
        self.finish_change(subject, change, None, now);
    }

    fn list_new(&mut self, subject: &Subject, condition: Condition, now: SystemTime) {
        if self.alarms.len() >= MAX_LISTED && *subject != overflow() {
            let text = format!(
                "{MAX_LISTED} alarms are listed, and new ones were left out: acknowledge them"
            );
            self.raise(&overflow(), Condition::because(Level::Alarm, text), now);
            return;
        }
        self.last_id += 1;
        let mut alarm = ListedAlarm {
            id: self.last_id,
            subject: subject.clone(),
            stage: Stage::Raised,
            level: condition.level,
            worst_level: condition.level,
            since: now,
            changed: now,
            count: 1,
            value: condition.value,
            worst: None,
            unit: sanitise(&condition.unit),
            reason: condition.reason,
            acknowledged: None,
            shelved: None,
        };
        if let Some(value) = condition.value {
            alarm.take_value(value);
        }
        self.alarms.insert(subject.clone(), alarm);
        self.finish_change(subject, Change::Raised, None, now);
    }

    /// Says that the cause has ended. It does nothing to an alarm that is not raised.
    pub fn clear(&mut self, subject: &Subject, value: Option<f64>, now: SystemTime) {
        let Some(alarm) = self.alarms.get_mut(subject) else {
            return;
        };
        alarm.stage = match alarm.stage {
            Stage::Raised => Stage::Cleared,
            Stage::Acknowledged => Stage::Closed,
            Stage::Cleared | Stage::Closed => return,
        };
        alarm.level = alarm.worst_level;
        alarm.changed = now;
        alarm.value = value;
        self.finish_change(subject, Change::Cleared, None, now);
    }

    /// Like [`raise`](Self::raise), for a new occasion. Nobody has seen that, whatever became of the
    /// last, so it is counted, logged and taken off the shelf.
    pub fn raise_anew(&mut self, subject: &Subject, condition: Condition, now: SystemTime) {
        if let Some(alarm) = self.alarms.get_mut(subject) {
            alarm.shelved = None;
            if alarm.stage == Stage::Raised {
                alarm.stage = Stage::Cleared;
            }
        }
        self.close(subject, now);
        self.raise(subject, condition, now);
    }

    /// Ends an alarm because a person has acknowledged it, and logs that as their act.
    pub fn close(&mut self, subject: &Subject, now: SystemTime) {
        if let Some(alarm) = self.alarms.get_mut(subject)
            && alarm.stage == Stage::Acknowledged
        {
            alarm.stage = Stage::Closed;
            alarm.changed = now;
            let act = alarm.acknowledged.clone();
            self.finish_change(subject, Change::Cleared, act, now);
        }
    }

    /// A sample of a point whose low or high alarm may be raised.
    pub fn take_value(&mut self, subject: &Subject, value: f64) {
        if let Some(alarm) = self.alarms.get_mut(subject)
            && alarm.stage.is_raised()
        {
            let is_new_worst = alarm.take_value(value);
            if is_new_worst {
                self.mark_changed(subject);
            }
        }
    }

    /// Ends shelves, and logs what was held back as chatter.
    pub fn handle_time(&mut self, now: SystemTime) {
        let mut unshelved = Vec::new();
        for alarm in self.alarms.values_mut() {
            if alarm
                .shelved
                .as_ref()
                .is_some_and(|shelf| shelf.is_over(now))
            {
                alarm.shelved = None;
                unshelved.push(alarm.subject.clone());
            }
        }
        for subject in &unshelved {
            self.finish_change(subject, Change::Unshelved, None, now);
        }

        for subject in self.chatter.due(now) {
            let change = if self.is_raised(&subject) {
                Change::Eased
            } else {
                Change::Cleared
            };
            self.finish_change(&subject, change, None, now);
        }

        if self.alarms.len() < MAX_LISTED {
            self.clear(&overflow(), None, now);
        }
    }

    /// Ends every change of an alarm's stage, level or shelf: has it saved, takes it off the list if
    /// it is done with, and logs it unless that can wait.
    fn finish_change(
        &mut self,
        subject: &Subject,
        change: Change,
        act: Option<Act>,
        now: SystemTime,
    ) {
        self.mark_changed(subject);
        let Some(alarm) = self.alarms.get(subject).cloned() else {
            return;
        };
        debug_assert!(alarm.id <= self.last_id);

        if alarm.is_listed() {
            let may_wait = change != Change::Unshelved;
            if may_wait && self.chatter.hold_back(subject, alarm.severity(), now) {
                debug_assert!(change != Change::Acknowledged && change != Change::Shelved);
                return;
            }
            self.chatter.note_logged(subject, alarm.severity(), now);
        } else {
            self.alarms.remove(subject);
            self.chatter.forget(subject);
        }
        self.log.append(now, change, act, alarm);
    }

    fn mark_changed(&mut self, subject: &Subject) {
        self.revision += 1;
        if let Some(alarm) = self.alarms.get(subject) {
            self.unsaved.insert(subject.clone(), alarm.clone());
        }
    }
}

/// What people do. Each gives the alarm as it then is.
impl Ledger {
    /// The first acknowledgement stands.
    pub fn acknowledge(&mut self, ids: &[u64], act: &Act) -> Result<Vec<ListedAlarm>, BoardError> {
        // All are found first, so that an error changes nothing.
        let by_id: FxHashMap<u64, &Subject> = self
            .alarms()
            .map(|alarm| (alarm.id, &alarm.subject))
            .collect();
        let mut subjects = Vec::new();
        for id in ids {
            let subject = *by_id.get(id).ok_or(BoardError::NotListed(*id))?;
            subjects.push(subject.clone());
        }

        let mut acknowledged = Vec::new();
        for subject in &subjects {
            // An id that is given twice may have closed at the first.
            let Some(alarm) = self.alarms.get_mut(subject) else {
                continue;
            };
            alarm.stage = match alarm.stage {
                Stage::Raised => Stage::Acknowledged,
                Stage::Cleared => Stage::Closed,
                Stage::Acknowledged | Stage::Closed => {
                    acknowledged.push(alarm.clone());
                    continue;
                }
            };
            alarm.acknowledged = Some(act.clone());
            acknowledged.push(alarm.clone());
            self.finish_act(subject, Change::Acknowledged, act);
        }
        Ok(acknowledged)
    }

    /// `None` takes it off the shelf.
    pub fn shelve(
        &mut self,
        id: u64,
        time: Option<Duration>,
        act: &Act,
    ) -> Result<ListedAlarm, BoardError> {
        let until = match time {
            None => None,
            Some(time) if !SHELF_TIMES.contains(&time) => return Err(BoardError::ShelfTime),
            Some(time) => Some(act.time.checked_add(time).ok_or(BoardError::ShelfTime)?),
        };
        let found = self.alarms.values_mut().find(|alarm| alarm.id == id);
        let alarm = found.ok_or(BoardError::NotListed(id))?;
        let shelf = until.map(|until| Shelf {
            act: act.clone(),
            until,
            level: alarm.level,
        });
        if shelf == alarm.shelved {
            return Ok(alarm.clone());
        }

        let change = match shelf {
            Some(_) => Change::Shelved,
            None => Change::Unshelved,
        };
        alarm.shelved = shelf;
        let alarm = alarm.clone();
        self.finish_act(&alarm.subject, change, act);
        Ok(alarm)
    }

    /// What a person does is always logged at once.
    fn finish_act(&mut self, subject: &Subject, change: Change, act: &Act) {
        self.chatter.forget(subject);
        self.finish_change(subject, change, Some(act.clone()), act.time);
    }

    pub fn set_bookmark(&mut self, reader: &str, bookmark: Option<Bookmark>) {
        self.log.set_bookmark(reader, bookmark);
    }
}

/// Saving and loading.
impl Ledger {
    pub fn replay(&mut self, line: JournalLine) {
        match line {
            JournalLine::LastId(id) => self.last_id = self.last_id.max(id),
            JournalLine::Alarm(alarm) => {
                self.last_id = self.last_id.max(alarm.id);
                if alarm.is_listed() {
                    self.alarms.insert(alarm.subject.clone(), alarm);
                } else {
                    self.alarms.remove(&alarm.subject);
                }
            }
            JournalLine::Entry(entry) => {
                self.last_id = self.last_id.max(entry.alarm.id);
                self.log.restore_entry(entry);
            }
            JournalLine::Bookmark(reader, bookmark) => self.log.restore_bookmark(reader, bookmark),
        }
    }

    /// After the last replay: an improvement that the earlier run held back is still owed.
    pub fn recall_chatter(&mut self) {
        let mut last_entries = FxHashMap::default();
        for entry in self.log.after(0) {
            last_entries.insert(entry.alarm.id, entry);
        }
        for alarm in self.alarms.values() {
            if let Some(entry) = last_entries.get(&alarm.id)
                && alarm.severity() < entry.alarm.severity()
            {
                let logged = entry.alarm.severity();
                self.chatter.note_owed(&alarm.subject, logged, entry.time);
            }
        }
    }

    /// Every new entry of the log comes with a changed alarm, so those need no look of their own.
    pub fn has_unsaved(&self) -> bool {
        !self.unsaved.is_empty() || self.log.has_unsaved_bookmarks()
    }

    /// What has changed since the last call. A bookmark comes after the entries that it counts.
    pub fn take_unsaved(&mut self) -> Vec<JournalLine> {
        let mut lines = Vec::new();
        for alarm in std::mem::take(&mut self.unsaved).into_values() {
            lines.push(JournalLine::Alarm(alarm));
        }
        for entry in self.log.take_unsaved_entries() {
            lines.push(JournalLine::Entry(entry));
        }
        for (reader, bookmark) in self.log.take_unsaved_bookmarks() {
            lines.push(JournalLine::Bookmark(reader, bookmark));
        }
        lines
    }

    /// All that a new journal needs.
    pub fn take_all(&mut self) -> Vec<JournalLine> {
        self.unsaved = self.alarms.clone();
        self.log.mark_all_unsaved();
        let mut lines = vec![JournalLine::LastId(self.last_id)];
        lines.extend(self.take_unsaved());
        lines
    }
}

/// Reading.
impl Ledger {
    pub fn revision(&self) -> u64 {
        self.revision
    }

    pub fn log(&self) -> &Log {
        &self.log
    }

    pub fn alarms(&self) -> impl Iterator<Item = &ListedAlarm> {
        self.alarms.values()
    }

    pub fn raised(&self) -> impl Iterator<Item = &ListedAlarm> {
        self.alarms().filter(|alarm| alarm.stage.is_raised())
    }

    /// The raised alarms of one station.
    pub fn raised_at(&self, line: &str, station: Address) -> impl Iterator<Item = &ListedAlarm> {
        // Subjects sort by line and then by station, and none of this station sorts before this.
        let first = Subject::new(AlarmKind::Low, "").on(line).at(Some(station));
        let alarms = self.alarms.range(first..).map(|(_, alarm)| alarm);
        alarms
            .take_while(move |alarm| {
                alarm.subject.line == line && alarm.subject.station == Some(station)
            })
            .filter(|alarm| alarm.stage.is_raised())
    }

    pub fn is_raised(&self, subject: &Subject) -> bool {
        let alarm = self.alarms.get(subject);
        alarm.is_some_and(|alarm| alarm.stage.is_raised())
    }

    /// Who has acknowledged an alarm that is still raised.
    pub fn acknowledgement(&self, subject: &Subject) -> Option<&Act> {
        let alarm = self.alarms.get(subject)?;
        if alarm.stage != Stage::Acknowledged {
            return None;
        }
        alarm.acknowledged.as_ref()
    }
}

/// The alarm which says that the list is full. There is always room for it.
fn overflow() -> Subject {
    Subject::new(AlarmKind::ConfigTrouble, "alarms")
}
