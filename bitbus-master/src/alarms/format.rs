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

use super::ledger::Record;
use super::listed::{Act, ListedAlarm, Shelf, Stage, Subject};
use super::log::{Bookmark, Change, LogEntry};
use crate::monitor::{AlarmKind, Level};
use bitbus_core::internal::since_1970;
use std::fmt::{Display, Write};
use std::str::{FromStr, Split};
use std::time::{Duration, SystemTime, UNIX_EPOCH};

pub(super) fn encode(record: &Record) -> String {
    let mut out = Writer::default();
    match record {
        Record::LastId(id) => out.put("ids").put(id),
        Record::Alarm(alarm) => out.put("alarm").alarm(alarm),
        Record::Entry(LogEntry {
            number,
            time,
            change,
            act,
            alarm,
        }) => out
            .put("entry")
            .put(number)
            .put(micros(*time))
            .put(change)
            .act(act.as_ref())
            .alarm(alarm),
        Record::Bookmark(reader, mark) => out
            .put("bookmark")
            .put(reader)
            .maybe(mark.map(|it| it.number))
            .maybe(mark.map(|it| micros(it.reminded))),
    };
    out.finish()
}

pub(super) fn decode(line: &str) -> Option<Record> {
    let mut fields = Reader::of(line)?;
    Some(match fields.0.next()? {
        "ids" => Record::LastId(fields.take()?),
        "alarm" => Record::Alarm(fields.alarm()?),
        "entry" => Record::Entry(LogEntry {
            number: fields.take()?,
            time: fields.time()?,
            change: fields.one_of(Change::ALL)?,
            act: fields.act(),
            alarm: fields.alarm()?,
        }),
        "bookmark" => {
            let (reader, mark) = (fields.take()?, fields.take().zip(fields.time()));
            Record::Bookmark(
                reader,
                mark.map(|(number, reminded)| Bookmark { number, reminded }),
            )
        }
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
        self.put(field.map(|it| it.to_string()).unwrap_or_default())
    }

    fn act(&mut self, act: Option<&Act>) -> &mut Self {
        self.maybe(act.map(|it| micros(it.time)))
            .maybe(act.map(|it| &it.by))
            .maybe(act.map(|it| &it.note))
    }

    fn alarm(&mut self, alarm: &ListedAlarm) -> &mut Self {
        let (
            Subject {
                line,
                station,
                name,
                kind,
            },
            shelf,
        ) = (&alarm.subject, alarm.shelved.as_ref());
        self.put(alarm.id)
            .put(line)
            .maybe(*station)
            .put(name)
            .put(kind);
        self.put(alarm.stage)
            .put(alarm.level)
            .put(alarm.worst_level);
        self.put(micros(alarm.since))
            .put(micros(alarm.changed))
            .put(alarm.count);
        self.maybe(alarm.value)
            .maybe(alarm.worst)
            .put(&alarm.unit)
            .maybe(alarm.reason.as_ref());
        self.act(alarm.acknowledged.as_ref())
            .act(shelf.map(|it| &it.act));
        self.maybe(shelf.map(|it| micros(it.until)))
            .maybe(shelf.map(|it| it.level))
    }
}

pub(super) struct Reader<'a>(Split<'a, char>);

impl<'a> Reader<'a> {
    /// `None` if the line's checksum is wrong.
    pub fn of(line: &'a str) -> Option<Self> {
        let (body, check) = line.split_at_checked(line.len().checked_sub(8)?)?;
        let is_whole = u32::from_str_radix(check, 16) == Ok(crc32fast::hash(body.as_bytes()));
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
        let (time, by, note) = (self.time(), self.take(), self.take());
        Some(Act {
            time: time?,
            by: by?,
            note: note?,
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
            shelved: (self.act().zip(self.time()).zip(self.one_of(Level::ALL)))
                .map(|((act, until), level)| Shelf { act, until, level }),
        })
    }
}
