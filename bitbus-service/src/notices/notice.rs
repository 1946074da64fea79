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
const MAX_TITLE: usize = 160;

/// Why an alarm is in a notice, from the most pressing.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum News {
    Raised,
    Worsened,
    Unshelved,
    Reminder,
    /// It came and went before anyone could be told.
    RaisedAndCleared,
    Cleared,
}

#[derive(Clone, Serialize)]
pub struct Item {
    pub news: News,
    #[serde(flatten)]
    pub alarm: AlarmReport,
}

#[derive(Clone, Serialize)]
pub struct Notice {
    pub lab: String,
    pub time: String,
    /// alarm or warning, by the worst that is not just clearing; otherwise cleared, or test.
    pub level: String,
    pub title: String,
    /// A line for each alarm.
    pub text: String,
    pub alarms: Vec<Item>,
    /// Alarms that there was no room for.
    pub more: usize,
}

impl Item {
    fn rank(&self) -> (bool, bool, bool, News) {
        let (is_lesser, is_the_master_s) = (
            self.alarm.level.as_deref() != Some("alarm"),
            self.alarm.station == 0,
        );
        (
            self.news == News::Cleared,
            is_lesser,
            is_the_master_s,
            self.news,
        )
    }

    fn headline(&self) -> String {
        let level = self.alarm.level.as_deref().unwrap_or_default();
        let word = match self.news {
            News::Raised => level.to_uppercase(),
            News::Worsened => format!("{}, was a warning", level.to_uppercase()),
            News::Unshelved => format!("{}, no longer shelved", level.to_uppercase()),
            News::Reminder => format!("Unacknowledged {level}"),
            News::RaisedAndCleared => format!("{}, since cleared", level.to_uppercase()),
            News::Cleared => "Cleared".to_owned(),
        };
        format!("{word}: {}", self.alarm.text.as_deref().unwrap_or_default())
    }

    /// It begins with our own word, so that no station's text can pass for a mail program's escape.
    fn line(&self) -> String {
        let AlarmReport {
            id, since, count, ..
        } = &self.alarm;
        let since = since
            .as_deref()
            .and_then(|it| it.get(..19))
            .unwrap_or_default()
            .replace('T', " ");
        let times = count
            .filter(|count| *count > 1)
            .map(|count| format!(", {count} times"))
            .unwrap_or_default();
        format!(
            "{} (no. {}, since {since} UTC{times})",
            self.headline(),
            id.unwrap_or_default()
        )
    }
}

impl Notice {
    pub fn test(lab: &str, now: SystemTime) -> Self {
        Self::of_itself(
            lab,
            now,
            "test",
            "Test: notices from bitbus reach you this way",
        )
    }

    pub fn farewell(lab: &str, now: SystemTime) -> Self {
        Self::of_itself(
            lab,
            now,
            "warning",
            "WARNING: a reload has removed this notifier, so no more notices come this way",
        )
    }

    fn of_itself(lab: &str, now: SystemTime, level: &str, words: &str) -> Self {
        let title = format!("[{lab}] {words}");
        let (lab, time, level) = (lab.to_owned(), timestamp(now), level.to_owned());
        Self {
            lab,
            time,
            level,
            text: title.clone(),
            title,
            alarms: Vec::new(),
            more: 0,
        }
    }

    /// `lost` changes left the log before they could be told. `None` if there is nothing to say.
    pub fn new(lab: &str, now: SystemTime, mut alarms: Vec<Item>, lost: u64) -> Option<Self> {
        alarms.sort_by_key(Item::rank);
        let (first, others) = (alarms.first()?, alarms.len() - 1);
        let level = first
            .alarm
            .level
            .clone()
            .filter(|_| first.news != News::Cleared);
        let mut title: String = format!("[{lab}] {}", first.headline())
            .chars()
            .take(MAX_TITLE)
            .collect();
        title.extend((others > 0).then(|| format!(" (and {others} more)")));
        let (mut text, mut shown) = (format!("[{lab}]"), 0);
        for line in alarms.iter().map(Item::line) {
            if text.len() + line.len() > MAX_TEXT && shown > 0 {
                break;
            }
            text.extend([if shown == 0 { " " } else { "\n" }, &line]);
            shown += 1;
        }
        text.extend(
            (shown < alarms.len())
                .then(|| format!("\nAnd {} more: see the page.", alarms.len() - shown)),
        );
        text.extend(
            (lost > 0)
                .then(|| format!("\nBefore these, {lost} changes went untold: see the page.")),
        );
        let more = alarms.len().saturating_sub(MAX_ALARMS);
        alarms.truncate(MAX_ALARMS);
        let level = level.unwrap_or("cleared".to_owned());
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

    /// Its content type, and its bytes.
    pub fn body(&self, format: Format) -> (&'static str, String) {
        match format {
            Format::Json => ("application/json", format!("{}\n", json!(self))),
            Format::Text => ("text/plain; charset=utf-8", format!("{}\n", self.text)),
            Format::Slack => {
                // Slack takes <…> as a mention or a link.
                let text = self
                    .text
                    .replace('&', "&amp;")
                    .replace('<', "&lt;")
                    .replace('>', "&gt;");
                (
                    "application/json",
                    format!("{}\n", json!({ "text": text, "mrkdwn": false })),
                )
            }
        }
    }
}
