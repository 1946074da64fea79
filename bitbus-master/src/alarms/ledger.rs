//! The life cycle of alarms. It does no I/O and reads no clock.

use super::listed::{Act, ListedAlarm, Shelf, Stage, Subject, tidy};
use super::log::{Bookmark, Change, LogEntry};
use crate::monitor::{AlarmKind, Level};
use bitbus_sdlc::Address;
use std::collections::{BTreeMap, VecDeque};
use std::time::{Duration, SystemTime};

const MAX_LISTED: usize = 20_000;
const LOG_LENGTH: usize = 10_000;
const MAX_BOOKMARKS: usize = 1000;
const MAX_SHELF: Duration = Duration::from_secs(30 * 24 * 3600);
/// Changes of one alarm that are logged at once. After them, each improvement waits a minute longer
/// than the last, so that a chattering point cannot flush the log or flood a phone. A change for the
/// worse never waits, so the log never looks better than things are.
const PROMPT_CHANGES: u32 = 10;
const MAX_HOLD_MINUTES: u32 = 30;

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
#[derive(Clone)]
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
pub(super) enum Record {
    LastId(u64),
    Alarm(ListedAlarm),
    Entry(LogEntry),
    Bookmark(String, Option<Bookmark>),
}

/// How much an alarm has been logged since anyone last acted on it.
struct Chatter {
    changes: u32,
    logged_at: SystemTime,
    /// What the last entry says.
    severity: Option<Level>,
    is_owed: bool,
}

impl Chatter {
    fn is_held(&self, now: SystemTime) -> bool {
        let minutes = (self.changes + 1)
            .saturating_sub(PROMPT_CHANGES)
            .min(MAX_HOLD_MINUTES);
        now.duration_since(self.logged_at)
            .is_ok_and(|it| it < Duration::from_secs(60) * minutes)
    }
}

#[derive(Default)]
pub(super) struct Ledger {
    alarms: BTreeMap<Subject, ListedAlarm>,
    chatter: BTreeMap<Subject, Chatter>,
    log: VecDeque<LogEntry>,
    bookmarks: BTreeMap<String, Bookmark>,
    last_id: u64,
    /// Counts every change, logged or not.
    pub revision: u64,
    unsaved: Unsaved,
}

#[derive(Default)]
struct Unsaved {
    alarms: BTreeMap<Subject, ListedAlarm>,
    entries: usize,
    bookmarks: BTreeMap<String, Option<Bookmark>>,
}

/// What the laboratory does.
impl Ledger {
    pub fn raise(&mut self, subject: &Subject, condition: Condition, now: SystemTime) {
        let Condition {
            level,
            value,
            unit,
            reason,
        } = condition;
        let reason = reason.as_deref().map(tidy);
        let Some(alarm) = self.alarms.get_mut(subject) else {
            return self.list(
                subject,
                Condition {
                    level,
                    value,
                    unit: tidy(&unit),
                    reason,
                },
                now,
            );
        };
        let change = match alarm.stage.is_raised() {
            false => Change::Raised,
            true if level > alarm.level => Change::Worsened,
            true if level < alarm.level => Change::Eased,
            true if reason == alarm.reason => return,
            true => {
                alarm.reason = reason;
                return self.touch(subject);
            }
        };
        if change != Change::Eased {
            if alarm.acknowledged.is_some() {
                self.chatter.remove(subject);
            }
            (alarm.stage, alarm.acknowledged) = (Stage::Raised, None);
        }
        alarm.worst_level = alarm.worst_level.max(level);
        // An interlock trips anew only after a person has reset it, and perhaps for another cause.
        alarm
            .shelved
            .take_if(|shelf| level > shelf.level || subject.kind == AlarmKind::Tripped);
        alarm.count = alarm
            .count
            .saturating_add((change == Change::Raised).into());
        (alarm.level, alarm.changed, alarm.value, alarm.reason) = (level, now, value, reason);
        value.map(|value| alarm.take_value(value));
        self.note(subject, change, None, now);
    }

    fn list(&mut self, subject: &Subject, condition: Condition, now: SystemTime) {
        let overflow = Subject::new(AlarmKind::ConfigTrouble, "alarms");
        if self.alarms.len() >= MAX_LISTED && *subject != overflow {
            let text = format!(
                "{MAX_LISTED} alarms are listed, and new ones were left out: acknowledge them"
            );
            return self.raise(&overflow, Condition::because(Level::Alarm, text), now);
        }
        let Condition {
            level,
            value,
            unit,
            reason,
        } = condition;
        self.last_id += 1;
        let mut alarm = ListedAlarm {
            id: self.last_id,
            subject: subject.clone(),
            stage: Stage::Raised,
            level,
            worst_level: level,
            since: now,
            changed: now,
            count: 1,
            value,
            worst: None,
            unit,
            reason,
            acknowledged: None,
            shelved: None,
        };
        value.map(|value| alarm.take_value(value));
        self.alarms.insert(subject.clone(), alarm);
        self.note(subject, Change::Raised, None, now);
    }

    pub fn clear(&mut self, subject: &Subject, value: Option<f64>, now: SystemTime) {
        let Some(alarm) = self
            .alarms
            .get_mut(subject)
            .filter(|it| it.stage.is_raised())
        else {
            return;
        };
        alarm.stage = if alarm.stage == Stage::Raised {
            Stage::Cleared
        } else {
            Stage::Closed
        };
        (alarm.level, alarm.changed, alarm.value) = (alarm.worst_level, now, value);
        self.note(subject, Change::Cleared, None, now);
    }

    /// Like [`raise`](Self::raise), for a new occasion. That nobody has seen, whatever the last.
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
        let Some(alarm) = self.alarms.get_mut(subject) else {
            return;
        };
        if alarm.stage == Stage::Acknowledged {
            alarm.stage = Stage::Closed;
            alarm.changed = now;
            let act = alarm.acknowledged.clone();
            self.note(subject, Change::Cleared, act, now);
        }
    }

    /// A sample of a point whose low or high alarm may be raised.
    pub fn take_value(&mut self, subject: &Subject, value: f64) {
        if self
            .alarms
            .get_mut(subject)
            .is_some_and(|it| it.stage.is_raised() && it.take_value(value))
        {
            self.touch(subject);
        }
    }

    /// Ends shelves, and logs what chatter has held back.
    pub fn handle_time(&mut self, now: SystemTime) {
        // A clock that is set back must not make a shelf last longer.
        let is_over = |shelf: &mut Shelf| {
            !shelf.until.duration_since(now).is_ok_and(|left| {
                let whole = shelf
                    .until
                    .duration_since(shelf.act.time)
                    .unwrap_or_default();
                !left.is_zero() && left <= whole + Duration::from_secs(60)
            })
        };
        let alarms = self.alarms.values_mut();
        let ended = alarms.filter_map(|it| it.shelved.take_if(is_over).map(|_| it.subject.clone()));
        for subject in ended.collect::<Vec<_>>() {
            self.note(&subject, Change::Unshelved, None, now);
        }
        let owed = self
            .chatter
            .iter()
            .filter(|(_, it)| it.is_owed && !it.is_held(now));
        for subject in owed.map(|(subject, _)| subject.clone()).collect::<Vec<_>>() {
            let change = if self.is_raised(&subject) {
                Change::Eased
            } else {
                Change::Cleared
            };
            self.note(&subject, change, None, now);
        }
        if self.alarms.len() < MAX_LISTED {
            self.clear(&Subject::new(AlarmKind::ConfigTrouble, "alarms"), None, now);
        }
    }
}

/// What people do. Each gives the alarm as it then is.
impl Ledger {
    /// The first acknowledgement stands.
    pub fn acknowledge(&mut self, ids: &[u64], act: &Act) -> Result<Vec<ListedAlarm>, BoardError> {
        let by_id: BTreeMap<u64, &Subject> = self
            .alarms
            .values()
            .map(|it| (it.id, &it.subject))
            .collect();
        let find = |id: &u64| {
            by_id
                .get(id)
                .map(|it| (*it).clone())
                .ok_or(BoardError::NotListed(*id))
        };
        let subjects = ids.iter().map(find).collect::<Result<Vec<_>, _>>()?;
        let acknowledge = |subject: Subject| {
            self.act(&subject, Change::Acknowledged, act, |alarm| {
                let was_waiting = alarm.stage.is_unacknowledged();
                if was_waiting {
                    alarm.stage = if alarm.stage.is_raised() {
                        Stage::Acknowledged
                    } else {
                        Stage::Closed
                    };
                    alarm.acknowledged = Some(act.clone());
                }
                was_waiting
            })
        };
        Ok(subjects.into_iter().filter_map(acknowledge).collect())
    }

    /// `None` takes it off the shelf.
    pub fn shelve(
        &mut self,
        id: u64,
        time: Option<Duration>,
        act: &Act,
    ) -> Result<ListedAlarm, BoardError> {
        let end = |time| {
            let is_allowed = (Duration::from_secs(1)..=MAX_SHELF).contains(&time);
            act.time
                .checked_add(time)
                .filter(|_| is_allowed)
                .ok_or(BoardError::ShelfTime)
        };
        let until = time.map(end).transpose()?;
        let change = if until.is_some() {
            Change::Shelved
        } else {
            Change::Unshelved
        };
        let subject = self
            .alarms
            .values()
            .find(|it| it.id == id)
            .map(|it| it.subject.clone());
        let shelve = |alarm: &mut ListedAlarm| {
            let shelf = until.map(|until| Shelf {
                act: act.clone(),
                until,
                level: alarm.level,
            });
            std::mem::replace(&mut alarm.shelved, shelf) != alarm.shelved
        };
        subject
            .and_then(|it| self.act(&it, change, act, shelve))
            .ok_or(BoardError::NotListed(id))
    }

    /// `apply` says whether it changed anything.
    fn act(
        &mut self,
        subject: &Subject,
        change: Change,
        act: &Act,
        apply: impl FnOnce(&mut ListedAlarm) -> bool,
    ) -> Option<ListedAlarm> {
        let alarm = self.alarms.get_mut(subject)?;
        let (has_changed, alarm) = (apply(alarm), alarm.clone());
        if has_changed {
            self.chatter.remove(subject);
            self.note(subject, change, Some(act.clone()), act.time);
        }
        Some(alarm)
    }

    pub fn set_bookmark(&mut self, reader: &str, bookmark: Option<Bookmark>) {
        let reader = tidy(reader);
        if self.bookmarks.len() < MAX_BOOKMARKS || self.bookmarks.contains_key(&reader) {
            self.unsaved.bookmarks.insert(reader.clone(), bookmark);
            self.replay(Record::Bookmark(reader, bookmark));
        }
    }
}

/// The log and the journal.
impl Ledger {
    fn note(&mut self, subject: &Subject, change: Change, act: Option<Act>, now: SystemTime) {
        self.touch(subject);
        let Some(alarm) = self.alarms.get(subject).cloned() else {
            return;
        };
        let (severity, earlier) = (alarm.severity(), self.chatter.get_mut(subject));
        let changes = earlier
            .as_ref()
            .map_or(0, |it| it.changes)
            .saturating_add(1);
        let can_wait = |it: &&mut Chatter| {
            change != Change::Unshelved && severity <= it.severity && it.is_held(now)
        };
        if !alarm.is_listed() {
            self.alarms.remove(subject);
            self.chatter.remove(subject);
        } else if let Some(chatter) = earlier.filter(can_wait) {
            chatter.is_owed = severity < chatter.severity;
            return;
        } else {
            self.chatter.insert(
                subject.clone(),
                Chatter {
                    changes,
                    logged_at: now,
                    severity,
                    is_owed: false,
                },
            );
        }
        self.unsaved.entries += 1;
        let number = self.last_number() + 1;
        self.replay(Record::Entry(LogEntry {
            number,
            time: now,
            change,
            act,
            alarm,
        }));
    }

    fn touch(&mut self, subject: &Subject) {
        self.revision += 1;
        if let Some(alarm) = self.alarms.get(subject) {
            self.unsaved.alarms.insert(subject.clone(), alarm.clone());
        }
    }

    pub fn replay(&mut self, record: Record) {
        match record {
            Record::LastId(id) => self.last_id = self.last_id.max(id),
            Record::Alarm(alarm) => {
                self.last_id = self.last_id.max(alarm.id);
                match alarm.is_listed() {
                    true => self.alarms.insert(alarm.subject.clone(), alarm),
                    false => self.alarms.remove(&alarm.subject),
                };
            }
            Record::Entry(entry) => {
                self.last_id = self.last_id.max(entry.alarm.id);
                if self.log.len() == LOG_LENGTH {
                    self.log.pop_front();
                }
                self.log.push_back(entry);
            }
            Record::Bookmark(reader, Some(bookmark)) => {
                // A damaged journal may have lost the entries that were read.
                let number = bookmark.number.min(self.last_number());
                self.bookmarks
                    .insert(reader, Bookmark { number, ..bookmark });
            }
            Record::Bookmark(reader, None) => drop(self.bookmarks.remove(&reader)),
        }
    }

    /// After the last replay: an improvement that the earlier run held back is still owed.
    pub fn recall_chatter(&mut self) {
        let last: BTreeMap<u64, &LogEntry> = self.log.iter().map(|it| (it.alarm.id, it)).collect();
        for alarm in self.alarms.values() {
            if let Some(entry) = last
                .get(&alarm.id)
                .filter(|it| alarm.severity() < it.alarm.severity())
            {
                let owed = Chatter {
                    changes: 0,
                    logged_at: entry.time,
                    severity: entry.alarm.severity(),
                    is_owed: true,
                };
                self.chatter.insert(alarm.subject.clone(), owed);
            }
        }
    }

    pub fn has_unsaved(&self) -> bool {
        !self.unsaved.alarms.is_empty() || !self.unsaved.bookmarks.is_empty()
    }

    /// What has changed since the last call. A bookmark comes after the entries that it counts.
    pub fn take_unsaved(&mut self) -> Vec<Record> {
        let Unsaved {
            alarms,
            entries,
            bookmarks,
        } = std::mem::take(&mut self.unsaved);
        let entries = self
            .log
            .iter()
            .skip(self.log.len().saturating_sub(entries))
            .cloned();
        let bookmarks = bookmarks
            .into_iter()
            .map(|(reader, it)| Record::Bookmark(reader, it));
        alarms
            .into_values()
            .map(Record::Alarm)
            .chain(entries.map(Record::Entry))
            .chain(bookmarks)
            .collect()
    }

    /// All that a new journal needs.
    pub fn take_all(&mut self) -> Vec<Record> {
        let bookmarks = self
            .bookmarks
            .iter()
            .map(|(reader, it)| (reader.clone(), Some(*it)))
            .collect();
        self.unsaved = Unsaved {
            alarms: self.alarms.clone(),
            entries: self.log.len(),
            bookmarks,
        };
        [Record::LastId(self.last_id)]
            .into_iter()
            .chain(self.take_unsaved())
            .collect()
    }
}

/// Looking.
impl Ledger {
    pub fn alarms(&self) -> impl Iterator<Item = &ListedAlarm> {
        self.alarms.values()
    }

    pub fn raised(&self) -> impl Iterator<Item = &ListedAlarm> {
        self.alarms().filter(|alarm| alarm.stage.is_raised())
    }

    /// Who has acknowledged an alarm that is still raised.
    pub fn acknowledgement(&self, subject: &Subject) -> Option<&Act> {
        let alarm = self
            .alarms
            .get(subject)
            .filter(|alarm| alarm.stage == Stage::Acknowledged)?;
        alarm.acknowledged.as_ref()
    }

    /// The raised alarms of one station.
    pub fn raised_at(&self, line: &str, station: Address) -> impl Iterator<Item = &ListedAlarm> {
        let first = Subject::new(AlarmKind::Low, "").on(line).at(Some(station));
        let alarms = self.alarms.range(first..).map(|(_, alarm)| alarm);
        alarms
            .take_while(move |alarm| {
                alarm.subject.line == line && alarm.subject.station == Some(station)
            })
            .filter(|alarm| alarm.stage.is_raised())
    }

    pub fn is_raised(&self, subject: &Subject) -> bool {
        self.alarms
            .get(subject)
            .is_some_and(|alarm| alarm.stage.is_raised())
    }

    pub fn log_after(&self, number: u64) -> impl DoubleEndedIterator<Item = &LogEntry> {
        self.log
            .range(self.log.partition_point(|entry| entry.number <= number)..)
    }

    pub fn last_number(&self) -> u64 {
        self.log.back().map_or(0, |entry| entry.number)
    }

    pub fn bookmark(&self, reader: &str) -> Option<Bookmark> {
        self.bookmarks.get(&tidy(reader)).copied()
    }

    pub fn readers(&self) -> Vec<String> {
        self.bookmarks.keys().cloned().collect()
    }
}
