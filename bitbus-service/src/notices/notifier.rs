//! Decides what one notifier says, and when.

use super::notice::{Item, News, Notice};
use crate::config::NotifierConfig;
use crate::report::AlarmReport;
use bitbus::alarms::{AlarmBoard, Bookmark, Change, ListedAlarm, LogEntry, Stage, Subject};
use bitbus::monitor::{AlarmKind, Level};
use std::collections::BTreeMap;
use std::time::{Duration, SystemTime};
use tokio::time::{Instant, sleep, sleep_until, timeout};

/// How often reminders are looked for.
const GLANCE: Duration = Duration::from_secs(1);
/// What one cause sets off comes within this time, and goes into one notice.
const GATHERING: Duration = Duration::from_secs(1);
/// The pause after a notice doubles while news keeps coming, and shrinks again when it stops.
const MIN_PAUSE: Duration = Duration::from_secs(1);
const MAX_PAUSE: Duration = Duration::from_secs(60);
const FIRST_RETRY: Duration = Duration::from_secs(1);
const MAX_RETRY: Duration = Duration::from_secs(15);

pub fn subject(notifier: &str) -> Subject {
    Subject::new(AlarmKind::DeliveryTrouble, notifier)
}

pub struct Notifier {
    board: AlarmBoard,
    config: NotifierConfig,
    mark: Bookmark,
    /// It has told nobody anything yet, so it begins with all that waits for a person.
    is_new: bool,
}

impl Notifier {
    pub fn new(board: AlarmBoard, config: NotifierConfig) -> Self {
        let stored = board.bookmark(&config.name);
        let mark = stored.unwrap_or(Bookmark {
            number: board.last_logged(),
            reminded: board.now(),
        });
        Self {
            board,
            config,
            mark,
            is_new: stored.is_none(),
        }
    }

    pub async fn run<Sent: Future<Output = Result<(), String>>>(
        mut self,
        describe: impl Fn(&ListedAlarm) -> AlarmReport,
        send: impl Fn(Notice) -> Sent,
    ) {
        let (mut pause, mut last_sent, mut retry) = (Duration::ZERO, Instant::now(), None);
        loop {
            if let Some(wait) = retry {
                sleep(wait).await;
            } else if self.is_new
                || timeout(GLANCE, self.board.logged_after(self.mark.number))
                    .await
                    .is_ok()
            {
                sleep_until((Instant::now() + GATHERING).max(last_sent + pause)).await;
            }
            let (notice, next) = self.compose(&describe);
            if let Some(notice) = notice {
                if let Err(error) = send(notice).await {
                    self.fail(&error, retry.is_some());
                    retry =
                        Some(retry.map_or(FIRST_RETRY, |wait: Duration| (wait * 2).min(MAX_RETRY)));
                    continue;
                }
                self.board.clear(&subject(&self.config.name));
                let is_flood = last_sent.elapsed() <= pause * 2 + GATHERING * 2;
                pause =
                    if is_flood { pause * 2 } else { Duration::ZERO }.clamp(MIN_PAUSE, MAX_PAUSE);
                last_sent = Instant::now();
            }
            retry = None;
            if next != self.mark || self.is_new {
                (self.mark, self.is_new) = (next, false);
                self.board.set_bookmark(&self.config.name, next).await;
            }
        }
    }

    /// One failure may be a blink of the network.
    fn fail(&self, error: &str, has_failed_before: bool) {
        let reason = format!(
            "notices by {} do not get through, and are tried again: {error}",
            self.config.name
        );
        match has_failed_before {
            true => self
                .board
                .raise(&subject(&self.config.name), Level::Alarm, &reason),
            false => tracing::warn!("{reason}"),
        }
    }

    /// What there is to say now, and the bookmark for when that has been said.
    fn compose(
        &self,
        describe: impl Fn(&ListedAlarm) -> AlarmReport,
    ) -> (Option<Notice>, Bookmark) {
        let (entries, listed, now) = (
            self.board.log(self.mark.number),
            self.board.list(),
            self.board.now(),
        );
        let mut next = Bookmark {
            number: entries.last().map_or(self.mark.number, |it| it.number),
            ..self.mark
        };
        let lost = entries
            .first()
            .map_or(0, |first| first.number - self.mark.number - 1);
        let mut told = BTreeMap::<u64, (News, ListedAlarm)>::new();
        for entry in entries
            .into_iter()
            .filter(|entry| self.concerns(&entry.alarm))
        {
            if let Some(news) = news_of(&entry, told.get(&entry.alarm.id).map(|it| it.0)) {
                told.insert(entry.alarm.id, (news, entry.alarm));
            }
        }
        for alarm in &listed {
            told.entry(alarm.id)
                .and_modify(|(_, earlier)| earlier.worst = alarm.worst);
        }
        let waiting: Vec<_> = listed
            .into_iter()
            .filter(|it| it.stage.is_unacknowledged() && self.concerns(it))
            .collect();
        let is_catching_up = self.is_new || lost > 0;
        if is_catching_up || waiting.iter().any(|alarm| self.is_due(alarm, now)) {
            next.reminded = now;
            for alarm in waiting
                .into_iter()
                .filter(|it| is_catching_up || it.stage == Stage::Raised)
            {
                let news = if alarm.stage.is_raised() {
                    News::Reminder
                } else {
                    News::RaisedAndCleared
                };
                told.entry(alarm.id).or_insert((news, alarm));
            }
        }
        let items = told.into_values().map(|(news, alarm)| Item {
            news,
            alarm: describe(&alarm),
        });
        (
            Notice::new(&self.config.lab, now, items.collect(), lost),
            next,
        )
    }

    /// Its own failure is for the other notifiers to tell.
    fn concerns(&self, alarm: &ListedAlarm) -> bool {
        alarm.worst_level >= self.config.level
            && alarm.shelved.is_none()
            && alarm.subject != subject(&self.config.name)
    }

    /// The time counts either way, so that a clock which is set back stops no reminder.
    fn is_due(&self, alarm: &ListedAlarm, now: SystemTime) -> bool {
        let since = |time| {
            now.duration_since(time)
                .unwrap_or_else(|ahead| ahead.duration())
        };
        let untold = since(alarm.changed).min(since(self.mark.reminded));
        alarm.stage == Stage::Raised && self.config.repeat.is_some_and(|repeat| untold >= repeat)
    }
}

/// `earlier` is what the same notice had to say of this alarm so far.
fn news_of(entry: &LogEntry, earlier: Option<News>) -> Option<News> {
    Some(match (entry.change, earlier) {
        (Change::Raised, _) | (Change::Worsened, Some(News::Raised)) => News::Raised,
        (Change::Worsened, _) => News::Worsened,
        // Nothing has got better: it has ended because somebody has seen it.
        (Change::Cleared, _) if entry.act.is_some() => return None,
        (Change::Cleared, Some(_)) => News::RaisedAndCleared,
        (Change::Cleared, None) => News::Cleared,
        (Change::Unshelved, _) if entry.alarm.stage == Stage::Raised => News::Unshelved,
        _ => return None,
    })
}
