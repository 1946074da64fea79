//! The lines of `.bitbus/alarms`. Each is fields with tabs between, none of which can hold a tab,
//! and ends in the CRC-32 of the rest. Times are µs since 1970, and what is absent is empty.
//!
//! ```text
//! bitbus alarms 1
//! ids       LAST-ID
//! alarm     ALARM                                  replaces the one with the same subject
//! entry     NUMBER  TIME  CHANGE  ACT  ALARM
//! bookmark  READER  NUMBER  REMINDED
//!
//! ALARM = ID LINE STATION NAME KIND STAGE LEVEL WORST-LEVEL SINCE CHANGED COUNT VALUE WORST UNIT
//!         REASON ACT(acknowledged) ACT(shelved) UNTIL LEVEL(shelved)
//! ACT   = TIME BY NOTE
//! ```

use super::ledger::JournalLine;
use super::listed::{Act, ListedAlarm, Shelf, Stage, Subject};
use super::log::{Bookmark, Change, LogEntry};
use crate::monitor::{AlarmKind, Level};
use bitbus_core::internal::since_1970;
use std::fmt::{Display, Write};
use std::str::{FromStr, Split};
use std::time::{Duration, SystemTime, UNIX_EPOCH};

/// In hexadecimal digits.
const CHECKSUM_LENGTH: usize = 8;

pub(super) fn encode(line: &JournalLine) -> String {
    let mut out = Writer::default();
    match line {
        JournalLine::LastId(id) => out.put("ids").put(id),
        JournalLine::Alarm(alarm) => out.put("alarm").alarm(alarm),
        JournalLine::Entry(entry) => out
            .put("entry")
            .put(entry.number)
            .put(micros(entry.time))
            .put(entry.change)
            .act(entry.act.as_ref())
            .alarm(&entry.alarm),
        JournalLine::Bookmark(reader, bookmark) => out
            .put("bookmark")
            .put(reader)
            .maybe(bookmark.map(|bookmark| bookmark.number))
            .maybe(bookmark.map(|bookmark| micros(bookmark.reminded))),
    };
    out.finish()
}

/// `None` for a line that is damaged.
pub(super) fn decode(line: &str) -> Option<JournalLine> {
    let mut fields = Reader::of(line)?;
    Some(match fields.0.next()? {
        "ids" => JournalLine::LastId(fields.take()?),
        "alarm" => JournalLine::Alarm(fields.alarm()?),
        "entry" => JournalLine::Entry(LogEntry {
            number: fields.take()?,
            time: fields.time()?,
            change: fields.one_of(Change::ALL)?,
            act: fields.act(),
            alarm: fields.alarm()?,
        }),
        "bookmark" => JournalLine::Bookmark(fields.take()?, fields.bookmark()),
        _ => return None,
    })
}

fn micros(time: SystemTime) -> u64 {
    since_1970(time).as_micros().try_into().unwrap_or(u64::MAX)
}

#[derive(Default)]
pub(super) struct Writer(String);

impl Writer {
    /// The line, with its checksum and its end.
    pub fn finish(&self) -> String {
        format!("{}{:08x}\n", self.0, crc32fast::hash(self.0.as_bytes()))
    }

    pub fn put(&mut self, field: impl Display) -> &mut Self {
        let _ = write!(self.0, "{field}\t");
        self
    }

    pub fn maybe(&mut self, field: Option<impl Display>) -> &mut Self {
        match field {
            Some(field) => self.put(field),
            None => self.put(""),
        }
    }

    fn act(&mut self, act: Option<&Act>) -> &mut Self {
        self.maybe(act.map(|act| micros(act.time)))
            .maybe(act.map(|act| &act.by))
            .maybe(act.map(|act| &act.note))
    }

    fn alarm(&mut self, alarm: &ListedAlarm) -> &mut Self {
        let subject = &alarm.subject;
        let shelf = alarm.shelved.as_ref();
        self.put(alarm.id)
            .put(&subject.line)
            .maybe(subject.station)
            .put(&subject.name)
            .put(subject.kind)
            .put(alarm.stage)
            .put(alarm.level)
            .put(alarm.worst_level)
            .put(micros(alarm.since))
            .put(micros(alarm.changed))
            .put(alarm.count)
            .maybe(alarm.value)
            .maybe(alarm.worst)
            .put(&alarm.unit)
            .maybe(alarm.reason.as_ref())
            .act(alarm.acknowledged.as_ref())
            .act(shelf.map(|shelf| &shelf.act))
            .maybe(shelf.map(|shelf| micros(shelf.until)))
            .maybe(shelf.map(|shelf| shelf.level))
    }
}

/// Takes the fields of one line in order. Each method gives `None` for a field that is absent or
/// does not parse, and has then moved past it all the same.
pub(super) struct Reader<'a>(Split<'a, char>);

impl<'a> Reader<'a> {
    /// `None` if the line's checksum is wrong.
    pub fn of(line: &'a str) -> Option<Self> {
        let body_length = line.len().checked_sub(CHECKSUM_LENGTH)?;
        let (body, checksum) = line.split_at_checked(body_length)?;
        let is_whole = u32::from_str_radix(checksum, 16) == Ok(crc32fast::hash(body.as_bytes()));
        is_whole.then(|| Self(body.split('\t')))
    }

    pub fn take<T: FromStr>(&mut self) -> Option<T> {
        self.0.next()?.parse().ok()
    }

    fn time(&mut self) -> Option<SystemTime> {
        UNIX_EPOCH.checked_add(Duration::from_micros(self.take()?))
    }

    fn one_of<T: Display>(&mut self, choices: impl IntoIterator<Item = T>) -> Option<T> {
        let word = self.0.next()?;
        choices
            .into_iter()
            .find(|choice| choice.to_string() == word)
    }

    fn act(&mut self) -> Option<Act> {
        // All three are taken before any `?`, since more fields follow an absent act.
        let time = self.time();
        let by = self.take();
        let note = self.take();
        Some(Act {
            time: time?,
            by: by?,
            note: note?,
        })
    }

    /// These are a line's last fields.
    fn bookmark(&mut self) -> Option<Bookmark> {
        Some(Bookmark {
            number: self.take()?,
            reminded: self.time()?,
        })
    }

    /// These are a line's last fields.
    fn shelf(&mut self) -> Option<Shelf> {
        Some(Shelf {
            act: self.act()?,
            until: self.time()?,
            level: self.one_of(Level::ALL)?,
        })
    }

    fn alarm(&mut self) -> Option<ListedAlarm> {
        Some(ListedAlarm {
            id: self.take()?,
            subject: Subject {
                line: self.take()?,
                station: self.take(),
                name: self.take()?,
                kind: self.one_of(
                    AlarmKind::OF_A_POINT
                        .into_iter()
                        .chain(AlarmKind::OF_THE_MASTER),
                )?,
            },
            stage: self.one_of(Stage::ALL)?,
            level: self.one_of(Level::ALL)?,
            worst_level: self.one_of(Level::ALL)?,
            since: self.time()?,
            changed: self.time()?,
            count: self.take()?,
            value: self.take(),
            worst: self.take(),
            unit: self.take()?,
            reason: self.take().filter(|reason: &String| !reason.is_empty()),
            acknowledged: self.act(),
            shelved: self.shelf(),
        })
    }
}
