//! Decides what one notifier says, and when.

use super::notice::{AlarmEvent, Item, Notice};
use crate::config::NotifierConfig;
use crate::report::AlarmReport;
use bitbus::alarms::{AlarmBoard, Bookmark, Change, ListedAlarm, LogEntry, Stage, Subject};
use bitbus::monitor::{AlarmKind, Level};
use bitbus_common::Backoff;
use std::collections::HashMap;
use std::time::{Duration, SystemTime};
use tokio::time::{Instant, sleep, sleep_until, timeout};

/// How often it looks whether a reminder is due.
const REMINDER_POLL_INTERVAL: Duration = Duration::from_secs(1);
/// The alarms that one cause sets off come within this time, and go into one notice.
const GATHERING_TIME: Duration = Duration::from_secs(1);
/// The pause after a notice. It doubles for as long as each pause ends with more to tell.
const FLOOD_PAUSE: Backoff = Backoff::new(Duration::from_secs(1), Duration::from_secs(60));
const RETRY: Backoff = Backoff::new(Duration::from_secs(1), Duration::from_secs(15));

/// That of the alarm which a notifier raises while it cannot deliver.
pub fn subject(notifier: &str) -> Subject {
    Subject::new(AlarmKind::DeliveryTrouble, notifier)
}

pub struct Notifier {
    board: AlarmBoard,
    config: NotifierConfig,
    /// The last entry of the log that has been dealt with, and the time of the last reminder.
    bookmark: Bookmark,
    /// The board has no bookmark for it yet, so it begins with all that waits for a person.
    is_new: bool,
    /// Deliveries that have failed in a row.
    failures: u32,
    /// Notices that have followed each other closely, up to the last.
    flood_length: u32,
    last_sent: Instant,
}

/// An alarm that is to be in the next notice.
struct Mention {
    event: AlarmEvent,
    alarm: ListedAlarm,
}

/// What there is to say now.
struct Draft {
    /// By the alarms' ids.
    mentions: HashMap<u64, Mention>,
    /// Entries that left the log before this notifier had read them.
    lost_entries: u64,
    /// The bookmark for when this has been said.
    bookmark: Bookmark,
}

impl Notifier {
    pub fn new(board: AlarmBoard, config: NotifierConfig) -> Self {
        let stored = board.bookmark(&config.name);
        let bookmark = stored.unwrap_or(Bookmark {
            number: board.last_logged(),
            reminded: board.now(),
        });
        Self {
            board,
            config,
            bookmark,
            is_new: stored.is_none(),
            failures: 0,
            flood_length: 0,
            last_sent: Instant::now(),
        }
    }

    pub async fn run<Sent: Future<Output = Result<(), String>>>(
        mut self,
        describe: impl Fn(&ListedAlarm) -> AlarmReport,
        send: impl Fn(Notice) -> Sent,
    ) {
        loop {
            self.wait_for_work().await;
            let now = self.board.now();
            let draft = self.draft(now);
            let items = draft.mentions.values().map(|mention| Item {
                event: mention.event,
                alarm: describe(&mention.alarm),
            });
            let items = items.collect();

            if let Some(notice) = Notice::new(&self.config.lab, now, items, draft.lost_entries) {
                if let Err(error) = send(notice).await {
                    self.note_failure(&error);
                    continue;
                }
                self.note_delivery();
            }
            self.failures = 0;

            if draft.bookmark != self.bookmark || self.is_new {
                self.bookmark = draft.bookmark;
                self.is_new = false;
                self.board
                    .set_bookmark(&self.config.name, self.bookmark)
                    .await;
            }
        }
    }

    /// Returns when it is time to retry, to tell of new entries, or to look for reminders.
    async fn wait_for_work(&self) {
        if self.failures > 0 {
            sleep(RETRY.delay(self.failures)).await;
            return;
        }
        if !self.is_new {
            let new_entry = self.board.logged_after(self.bookmark.number);
            if timeout(REMINDER_POLL_INTERVAL, new_entry).await.is_err() {
                return;
            }
        }
        let gathered = Instant::now() + GATHERING_TIME;
        let pause_over = self.last_sent + FLOOD_PAUSE.delay(self.flood_length);
        sleep_until(gathered.max(pause_over)).await;
    }

    fn note_delivery(&mut self) {
        self.board.clear(&subject(&self.config.name));
        let shortest_gap = FLOOD_PAUSE.delay(self.flood_length) + GATHERING_TIME;
        if self.last_sent.elapsed() <= 2 * shortest_gap {
            self.flood_length = self.flood_length.saturating_add(1);
        } else {
            self.flood_length = 1;
        }
        self.last_sent = Instant::now();
    }

    fn note_failure(&mut self, error: &str) {
        self.failures = self.failures.saturating_add(1);
        let name = &self.config.name;
        let reason = format!("notices by {name} do not get through, and are tried again: {error}");
        // One failure may be a brief fault of the network.
        if self.failures == 1 {
            tracing::warn!("{reason}");
        } else {
            self.board.raise(&subject(name), Level::Alarm, &reason);
        }
    }

    fn draft(&self, now: SystemTime) -> Draft {
        let mut draft = self.draft_from_log();
        let listed = self.board.list();
        for alarm in &listed {
            // The worst value may have grown since the entry was logged.
            if let Some(mention) = draft.mentions.get_mut(&alarm.id) {
                mention.alarm.worst = alarm.worst;
            }
        }
        self.add_reminders(&mut draft, listed, now);
        draft
    }

    /// Folds the entries after the bookmark into one mention for each alarm.
    fn draft_from_log(&self) -> Draft {
        let entries = self.board.log(self.bookmark.number);
        let mut draft = Draft {
            mentions: HashMap::new(),
            lost_entries: 0,
            bookmark: self.bookmark,
        };
        if let Some(first) = entries.first() {
            draft.lost_entries = first.number - self.bookmark.number - 1;
        }

        for entry in entries {
            draft.bookmark.number = entry.number;
            if !self.is_concerned_with(&entry.alarm) {
                continue;
            }
            let earlier = draft
                .mentions
                .get(&entry.alarm.id)
                .map(|mention| mention.event);
            if let Some(event) = event_of(&entry, earlier) {
                let alarm = entry.alarm;
                draft.mentions.insert(alarm.id, Mention { event, alarm });
            }
        }
        draft
    }

    /// When one reminder is due, all raised alarms that are unacknowledged go with it. A notifier
    /// that has not seen the whole log also mentions those that have cleared.
    fn add_reminders(&self, draft: &mut Draft, mut alarms: Vec<ListedAlarm>, now: SystemTime) {
        alarms.retain(|alarm| alarm.stage.is_unacknowledged() && self.is_concerned_with(alarm));
        let is_catching_up = self.is_new || draft.lost_entries > 0;
        if !is_catching_up && !alarms.iter().any(|alarm| self.is_reminder_due(alarm, now)) {
            return;
        }

        draft.bookmark.reminded = now;
        for alarm in alarms {
            let event = if alarm.stage.is_raised() {
                AlarmEvent::Reminder
            } else if is_catching_up {
                AlarmEvent::RaisedAndCleared
            } else {
                continue;
            };
            draft
                .mentions
                .entry(alarm.id)
                .or_insert(Mention { event, alarm });
        }
    }

    /// Its own failure is for the other notifiers to tell.
    fn is_concerned_with(&self, alarm: &ListedAlarm) -> bool {
        alarm.worst_level >= self.config.level
            && alarm.shelved.is_none()
            && alarm.subject != subject(&self.config.name)
    }

    fn is_reminder_due(&self, alarm: &ListedAlarm, now: SystemTime) -> bool {
        let Some(repeat) = self.config.repeat else {
            return false;
        };
        alarm.stage == Stage::Raised
            && time_between(alarm.changed, now) >= repeat
            && time_between(self.bookmark.reminded, now) >= repeat
    }
}

/// It counts either way, so that a clock which is set back stops no reminder.
fn time_between(one: SystemTime, other: SystemTime) -> Duration {
    other
        .duration_since(one)
        .unwrap_or_else(|backwards| backwards.duration())
}

/// What to say of an entry, given what the same notice had to say of its alarm so far.
fn event_of(entry: &LogEntry, earlier: Option<AlarmEvent>) -> Option<AlarmEvent> {
    match (entry.change, earlier) {
        (Change::Raised, _) | (Change::Worsened, Some(AlarmEvent::Raised)) => {
            Some(AlarmEvent::Raised)
        }
        (Change::Worsened, _) => Some(AlarmEvent::Worsened),
        // Nothing has got better: it has ended because somebody has acknowledged it.
        (Change::Cleared, _) if entry.act.is_some() => None,
        (Change::Cleared, Some(_)) => Some(AlarmEvent::RaisedAndCleared),
        (Change::Cleared, None) => Some(AlarmEvent::Cleared),
        (Change::Unshelved, _) if entry.alarm.stage == Stage::Raised => Some(AlarmEvent::Unshelved),
        _ => None,
    }
}
