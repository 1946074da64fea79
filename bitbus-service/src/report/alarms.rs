//! Alarms, and their words for people.

use super::timestamp::timestamp;
use bitbus::alarms::{Act, ListedAlarm, LogEntry, Subject};
use bitbus::history::AlarmRow;
use bitbus::monitor::AlarmKind;
use serde::{Deserialize, Serialize};

/// An alarm. A row of the history has only the fields up to `value`.
#[derive(Clone, Default, Serialize, Deserialize)]
#[cfg_attr(test, derive(utoipa::ToSchema))]
pub struct AlarmReport {
    /// Empty for a fault of the whole master.
    pub line: String,
    /// 0 if it concerns no one station.
    pub station: u8,
    /// The point's name, * for a whole station, or else what has the fault.
    pub name: String,
    /// low, high, flags, stale, failed, missing, tripped or unconfirmed. The master's own faults
    /// are line, records, rule, clock, disk, history, delivery, configuration and master. What a station
    /// tells of itself, and a second bench at its address, is station.
    pub kind: String,
    pub raised: bool,
    /// When it was last raised or cleared, or changed its level.
    pub time: String,
    /// The value that raised or cleared it.
    pub value: Option<f64>,
    /// The cause, where the kind and the value do not tell it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reason: Option<String>,
    /// The number by which it is acknowledged and shelved.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub id: Option<u64>,
    /// warning or alarm.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub level: Option<String>,
    /// raised, acknowledged (and still raised), cleared (but unacknowledged) or closed.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub stage: Option<String>,
    /// What is wrong, and where, in words.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub text: Option<String>,
    /// When it was first raised.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub since: Option<String>,
    /// How often it has been raised since.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub count: Option<u32>,
    /// The value furthest past its limit.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub worst: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub acknowledged: Option<ActReport>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub shelved: Option<ActReport>,
}

/// What a person did.
#[derive(Clone, Serialize, Deserialize)]
#[cfg_attr(test, derive(utoipa::ToSchema))]
pub struct ActReport {
    /// The name that they gave, and their address.
    pub by: String,
    pub time: String,
    pub note: String,
    /// When a shelf ends.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub until: Option<String>,
}

impl From<&Act> for ActReport {
    fn from(act: &Act) -> Self {
        Self {
            by: act.by.clone(),
            time: timestamp(act.time),
            note: act.note.clone(),
            until: None,
        }
    }
}

/// Something that happened to an alarm.
#[derive(Serialize, Deserialize)]
#[cfg_attr(test, derive(utoipa::ToSchema))]
pub struct LogEntryReport {
    pub number: u64,
    pub time: String,
    /// raised, worsened, eased, cleared, acknowledged, shelved or unshelved.
    pub change: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub act: Option<ActReport>,
    /// The alarm just after.
    pub alarm: AlarmReport,
}

impl LogEntryReport {
    pub(crate) fn new(entry: &LogEntry, alarm: AlarmReport) -> Self {
        Self {
            number: entry.number,
            time: timestamp(entry.time),
            change: entry.change.to_string(),
            act: entry.act.as_ref().map(ActReport::from),
            alarm,
        }
    }
}

impl AlarmReport {
    /// The `station` of an alarm that concerns no one station.
    pub(crate) const NO_STATION: u8 = 0;

    /// `place` is what people call its station.
    pub fn new(alarm: &ListedAlarm, place: Option<&str>) -> Self {
        let subject = &alarm.subject;
        let shelved = alarm.shelved.as_ref().map(|shelf| ActReport {
            until: Some(timestamp(shelf.until)),
            ..ActReport::from(&shelf.act)
        });
        Self {
            line: subject.line.clone(),
            station: subject.station.map_or(Self::NO_STATION, u8::from),
            name: subject.name.clone(),
            kind: subject.kind.to_string(),
            raised: alarm.stage.is_raised(),
            time: timestamp(alarm.changed),
            value: alarm.value,
            reason: alarm.reason.clone(),
            id: Some(alarm.id),
            level: Some(alarm.level.to_string()),
            stage: Some(alarm.stage.to_string()),
            text: Some(alarm_text(alarm, place)),
            since: Some(timestamp(alarm.since)),
            count: Some(alarm.count),
            worst: alarm.worst,
            acknowledged: alarm.acknowledged.as_ref().map(ActReport::from),
            shelved,
        }
    }
}

/// Where, what and why, as in `oven: temperature is too high, at worst 61.5 °C`.
fn alarm_text(alarm: &ListedAlarm, place: Option<&str>) -> String {
    let what = what_is_wrong(alarm);
    let parts = [place, what.as_deref(), alarm.reason.as_deref()];
    let known_parts: Vec<&str> = parts.into_iter().flatten().collect();
    known_parts.join(": ")
}

/// `None` where the reason says it all.
fn what_is_wrong(alarm: &ListedAlarm) -> Option<String> {
    let Subject {
        line, name, kind, ..
    } = &alarm.subject;
    let is = if alarm.stage.is_raised() { "is" } else { "was" };
    let has = if alarm.stage.is_raised() {
        "has"
    } else {
        "had"
    };

    let text = match kind {
        AlarmKind::Low | AlarmKind::High => format!("{name} {is} too {kind}{}", at_worst(alarm)),
        AlarmKind::Flags => format!("{name} {has} a watched flag set"),
        AlarmKind::Failed => format!("{name} {has} no value"),
        AlarmKind::Missing if name != "*" => format!("{name} {is} missing"),
        AlarmKind::Tripped => format!("{name} {is} tripped"),
        AlarmKind::Unconfirmed => format!("{name} {is} not confirmed safe"),
        AlarmKind::LineTrouble if name == "down" => format!("line {line} {is} down"),
        AlarmKind::LineTrouble => format!("line {line} {has} faults"),
        AlarmKind::RecordTrouble => format!("the archive {is} missing records"),
        AlarmKind::RuleTrouble => format!("the rule for {name:?} {has} no effect"),
        _ => return None,
    };
    Some(text)
}

fn at_worst(alarm: &ListedAlarm) -> String {
    let Some(worst) = alarm.worst else {
        return String::new();
    };
    // An `f32` prints no more digits than a person wants to read.
    let text = format!(", at worst {} {}", worst as f32, alarm.unit);
    text.trim_end().to_owned()
}

impl From<AlarmRow> for AlarmReport {
    fn from(row: AlarmRow) -> Self {
        Self {
            line: row.line,
            station: row.station.get(),
            name: row.name,
            kind: row.kind.to_string(),
            raised: row.raised,
            time: timestamp(row.time),
            value: row.value,
            ..Self::default()
        }
    }
}
