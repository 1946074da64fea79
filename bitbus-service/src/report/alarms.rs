//! Alarms, and their words for people.

use super::timestamp::timestamp;
use bitbus::alarms::{Act, ListedAlarm, LogEntry, Subject};
use bitbus::history::AlarmRow;
use bitbus::monitor::AlarmKind;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

/// An alarm. A row of the history has only the fields up to `value`.
#[derive(Clone, Default, Serialize, Deserialize, ToSchema)]
pub struct AlarmReport {
    /// Empty for a trouble of the whole master.
    pub line: String,
    /// 0 if it concerns no one station.
    pub station: u8,
    /// The point's name, * for a whole station, or else what is in trouble.
    pub name: String,
    /// low, high, flags, stale, failed, missing, tripped or unconfirmed. The master's own troubles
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
#[derive(Clone, Serialize, Deserialize, ToSchema)]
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
    fn from(Act { by, time, note, .. }: &Act) -> Self {
        Self {
            by: by.clone(),
            time: timestamp(*time),
            note: note.clone(),
            until: None,
        }
    }
}

/// Something that happened to an alarm.
#[derive(Serialize, Deserialize, ToSchema)]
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
    pub fn new(entry: &LogEntry, alarm: AlarmReport) -> Self {
        let (time, change) = (timestamp(entry.time), entry.change.to_string());
        Self {
            number: entry.number,
            time,
            change,
            act: entry.act.as_ref().map(Into::into),
            alarm,
        }
    }
}

impl AlarmReport {
    /// `place` is what people call its station.
    pub fn new(alarm: &ListedAlarm, place: Option<&str>) -> Self {
        let Subject {
            line,
            station,
            name,
            kind,
            ..
        } = &alarm.subject;
        let text = [
            place.map(str::to_owned),
            what_is_wrong(alarm),
            alarm.reason.clone(),
        ];
        Self {
            line: line.clone(),
            station: station.map_or(0, u8::from),
            name: name.clone(),
            kind: kind.to_string(),
            raised: alarm.stage.is_raised(),
            time: timestamp(alarm.changed),
            value: alarm.value,
            reason: alarm.reason.clone(),
            id: Some(alarm.id),
            level: Some(alarm.level.to_string()),
            stage: Some(alarm.stage.to_string()),
            text: Some(text.into_iter().flatten().collect::<Vec<_>>().join(": ")),
            since: Some(timestamp(alarm.since)),
            count: Some(alarm.count),
            worst: alarm.worst,
            acknowledged: alarm.acknowledged.as_ref().map(Into::into),
            shelved: (alarm.shelved.as_ref()).map(|shelf| ActReport {
                until: Some(timestamp(shelf.until)),
                ..(&shelf.act).into()
            }),
        }
    }
}

/// `None` where the reason says it all.
fn what_is_wrong(alarm: &ListedAlarm) -> Option<String> {
    let Subject {
        line, name, kind, ..
    } = &alarm.subject;
    let (is, has) = if alarm.stage.is_raised() {
        ("is", "has")
    } else {
        ("was", "had")
    };
    let worst = alarm
        .worst
        .map(|worst| format!(", at worst {} {}", worst as f32, alarm.unit));
    Some(match kind {
        AlarmKind::Low | AlarmKind::High => {
            format!(
                "{name} {is} too {kind}{}",
                worst.unwrap_or_default().trim_end()
            )
        }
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
    })
}

impl From<AlarmRow> for AlarmReport {
    fn from(
        AlarmRow {
            time,
            line,
            station,
            name,
            kind,
            raised,
            value,
            ..
        }: AlarmRow,
    ) -> Self {
        let (station, kind, time) = (station.get(), kind.to_string(), timestamp(time));
        Self {
            line,
            station,
            name,
            kind,
            raised,
            time,
            value,
            ..Self::default()
        }
    }
}
