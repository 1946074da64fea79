//! One message to a person, about any number of alarms.

use crate::config::Format;
use crate::report::{AlarmReport, timestamp};
use serde::Serialize;
use serde_json::json;
use std::time::SystemTime;

/// Alarms that one notice carries in full.
const MAX_ALARMS: usize = 100;
/// Bytes of text, which keeps it a plain message for ntfy and Slack.
const MAX_TEXT: usize = 3000;
/// Characters of a title.
const MAX_TITLE: usize = 160;

/// Why an alarm is in a notice, from the most urgent.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum AlarmEvent {
    Raised,
    Worsened,
    Unshelved,
    Reminder,
    /// It came and went before anyone could be told.
    RaisedAndCleared,
    Cleared,
}

/// One alarm in a notice.
#[derive(Serialize)]
pub struct Item {
    #[serde(rename = "news")]
    pub event: AlarmEvent,
    #[serde(flatten)]
    pub alarm: AlarmReport,
}

/// Its JSON is released.
#[derive(Serialize)]
pub struct Notice {
    pub lab: String,
    pub time: String,
    /// `alarm` or `warning`, by the worst that is not just clearing. Otherwise `cleared`, or `test`.
    pub level: String,
    pub title: String,
    /// A line for each alarm.
    pub text: String,
    /// The most urgent first.
    pub alarms: Vec<Item>,
    /// Alarms that there was no room for.
    pub more: usize,
}

/// Sorts the most urgent item first. The fields count in their order, and `false` comes first.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Urgency {
    is_cleared: bool,
    is_only_a_warning: bool,
    concerns_no_station: bool,
    event: AlarmEvent,
    id: Option<u64>,
}

impl Item {
    fn level(&self) -> &str {
        self.alarm.level.as_deref().unwrap_or_default()
    }

    fn urgency(&self) -> Urgency {
        Urgency {
            is_cleared: self.event == AlarmEvent::Cleared,
            is_only_a_warning: self.level() != "alarm",
            concerns_no_station: self.alarm.station == AlarmReport::NO_STATION,
            event: self.event,
            id: self.alarm.id,
        }
    }

    fn headline(&self) -> String {
        let level = self.level();
        let capitals = level.to_uppercase();
        let heading = match self.event {
            AlarmEvent::Raised => capitals,
            AlarmEvent::Worsened => format!("{capitals}, was a warning"),
            AlarmEvent::Unshelved => format!("{capitals}, no longer shelved"),
            AlarmEvent::Reminder => format!("Unacknowledged {level}"),
            AlarmEvent::RaisedAndCleared => format!("{capitals}, since cleared"),
            AlarmEvent::Cleared => "Cleared".to_owned(),
        };
        let text = self.alarm.text.as_deref().unwrap_or_default();
        format!("{heading}: {text}")
    }

    /// It begins with our own word, so that no station's text can pass for a mail program's escape.
    fn line(&self) -> String {
        let id = self.alarm.id.unwrap_or_default();
        let since = self.alarm.since.as_deref().unwrap_or_default();
        let to_the_second = since.get(.."yyyy-mm-ddThh:mm:ss".len()).unwrap_or_default();
        let since = to_the_second.replace('T', " ");
        let repeats = match self.alarm.count {
            Some(count @ 2..) => format!(", {count} times"),
            _ => String::new(),
        };
        format!("{} (no. {id}, since {since} UTC{repeats})", self.headline())
    }
}

impl Notice {
    pub fn test(lab: &str, now: SystemTime) -> Self {
        let message = "Test: notices from bitbus reach you this way";
        Self::without_alarms(lab, now, "test", message)
    }

    /// The last notice of a notifier that a reload has removed.
    pub fn of_removal(lab: &str, now: SystemTime) -> Self {
        let message =
            "WARNING: a reload has removed this notifier, so no more notices come this way";
        Self::without_alarms(lab, now, "warning", message)
    }

    fn without_alarms(lab: &str, now: SystemTime, level: &str, message: &str) -> Self {
        let title = format!("[{lab}] {message}");
        Self {
            lab: lab.to_owned(),
            time: timestamp(now),
            level: level.to_owned(),
            text: title.clone(),
            title,
            alarms: Vec::new(),
            more: 0,
        }
    }

    /// `lost_entries` left the log before they could be told. `None` if there are no `alarms`.
    pub fn new(
        lab: &str,
        now: SystemTime,
        mut alarms: Vec<Item>,
        lost_entries: u64,
    ) -> Option<Self> {
        alarms.sort_unstable_by_key(Item::urgency);
        let (most_urgent, others) = alarms.split_first()?;

        let level = match most_urgent.event {
            AlarmEvent::Cleared => "cleared".to_owned(),
            _ => most_urgent.level().to_owned(),
        };
        let full_title = format!("[{lab}] {}", most_urgent.headline());
        let mut title: String = full_title.chars().take(MAX_TITLE).collect();
        if !others.is_empty() {
            title += &format!(" (and {} more)", others.len());
        }
        let mut text = list_alarms(lab, most_urgent, others);
        if lost_entries > 0 {
            text += &format!("\nBefore these, {lost_entries} changes went untold: see the page.");
        }

        let more = alarms.len().saturating_sub(MAX_ALARMS);
        alarms.truncate(MAX_ALARMS);
        Some(Self {
            lab: lab.to_owned(),
            time: timestamp(now),
            level,
            title,
            text,
            alarms,
            more,
        })
    }

    /// What is posted, or given to a program as its input.
    pub fn body(&self, format: Format) -> String {
        match format {
            Format::Json => format!("{}\n", json!(self)),
            Format::Text => format!("{}\n", self.text),
            Format::Slack => {
                // Slack takes <…> as a mention or a link.
                let text = self
                    .text
                    .replace('&', "&amp;")
                    .replace('<', "&lt;")
                    .replace('>', "&gt;");
                format!("{}\n", json!({ "text": text, "mrkdwn": false }))
            }
        }
    }
}

pub fn content_type(format: Format) -> &'static str {
    match format {
        Format::Json | Format::Slack => "application/json",
        Format::Text => "text/plain; charset=utf-8",
    }
}

/// A line for the first alarm, however long, and for as many others as fit.
fn list_alarms(lab: &str, first: &Item, others: &[Item]) -> String {
    let mut text = format!("[{lab}] {}", first.line());
    for (index, item) in others.iter().enumerate() {
        let line = item.line();
        if text.len() + line.len() > MAX_TEXT {
            text += &format!("\nAnd {} more: see the page.", others.len() - index);
            break;
        }
        text.push('\n');
        text += &line;
    }
    text
}
