//! What a board's handles and tasks have in common.

use super::journal::Journal;
use super::ledger::{Condition, Ledger};
use super::listed::Subject;
use super::log::LogEntry;
use super::roster::Roster;
use crate::monitor::{AlarmKind, Level, Monitor, WHOLE_STATION};
use bitbus_common::task;
use bitbus_core::internal::lock;
use bitbus_core::time::WallClock;
use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::{Duration, SystemTime};
use tokio::sync::watch;
use tokio::time::{Instant, timeout};
use tokio_util::sync::{CancellationToken, DropGuard};

/// How long a worst value or a bookmark may wait to be saved. What is logged is saved at once.
const SAVE_PERIOD: Duration = Duration::from_secs(1);

#[derive(Clone)]
pub(super) struct FollowedLine {
    pub name: String,
    pub monitor: Monitor,
    pub since: Instant,
}

pub(super) struct Following {
    pub line: FollowedLine,
    /// Dropping it ends the tasks that follow the line.
    pub _tasks: DropGuard,
}

pub(super) struct Shared {
    pub ledger: Mutex<Ledger>,
    /// Locked before the ledger, by whoever needs both.
    pub roster: Mutex<Roster>,
    /// Locked for the whole of a save. `None` in memory, and once the board is closed.
    pub journal: Mutex<Option<Journal>>,
    /// It was given a directory.
    pub is_stored: bool,
    /// By name.
    pub lines: Mutex<BTreeMap<String, Following>>,
    pub clock: WallClock,
    /// The number of the log's last entry.
    pub logged: watch::Sender<u64>,
    pub stop: CancellationToken,
}

impl Shared {
    pub fn followed_lines(&self) -> Vec<FollowedLine> {
        let lines = lock(&self.lines);
        lines
            .values()
            .map(|following| following.line.clone())
            .collect()
    }

    /// Changes the ledger, and tells the program's log and the readers what came of it.
    pub fn change<T>(&self, change: impl FnOnce(&mut Ledger, SystemTime) -> T) -> T {
        let now = self.clock.now();
        let mut ledger = lock(&self.ledger);
        let last_before = ledger.log().last_number();
        let result = change(&mut ledger, now);
        self.publish(ledger, last_before);
        result
    }

    fn publish(&self, ledger: MutexGuard<'_, Ledger>, last_before: u64) {
        let entries: Vec<_> = ledger.log().after(last_before).cloned().collect();
        // Still under the lock, so that the number never goes back.
        if let Some(last) = entries.last() {
            self.logged.send_replace(last.number);
        }
        drop(ledger);
        for entry in &entries {
            trace(entry);
        }
    }

    /// Returns once all changes so far are on the disk, or that has failed and become an alarm. The
    /// result says which.
    pub async fn save(self: &Arc<Self>) -> bool {
        if !self.is_stored {
            lock(&self.ledger).take_unsaved();
            lock(&self.roster).take_unsaved();
            return true;
        }
        let shared = self.clone();
        let save = move || match lock(&shared.journal).as_mut() {
            Some(journal) => journal.save(&shared.ledger, &shared.roster),
            None => Ok(()),
        };
        let saved = task::spawn_blocking(save)
            .await
            .unwrap_or_else(|error| Err(error.to_string()));

        let subject = Subject::new(AlarmKind::DiskTrouble, "alarms");
        self.change(|ledger, now| match &saved {
            Ok(()) => ledger.clear(&subject, None, now),
            Err(problem) => {
                ledger.raise(&subject, Condition::because(Level::Warning, problem), now);
            }
        });
        saved.is_ok()
    }

    pub async fn save_continually(self: Arc<Self>) {
        let mut logged = self.logged.subscribe();
        let mut is_saved = false;
        loop {
            let has_unsaved_roster = lock(&self.roster).has_unsaved();
            if !is_saved || has_unsaved_roster || lock(&self.ledger).has_unsaved() {
                is_saved = self.save().await;
            }
            if is_saved {
                let _ = timeout(SAVE_PERIOD, logged.changed()).await;
            } else {
                // A disk that fails is not tried again for each new entry.
                tokio::time::sleep(SAVE_PERIOD).await;
            }
        }
    }
}

/// Writes an entry to the program's own log.
fn trace(entry: &LogEntry) {
    let alarm = &entry.alarm;
    let subject = &alarm.subject;
    let what = format!("{subject} {} {} {}", alarm.level, alarm.id, entry.change);
    let monitor_has_logged_it =
        AlarmKind::OF_A_POINT.contains(&subject.kind) && subject.name != WHOLE_STATION;
    match (&entry.act, &alarm.reason) {
        (Some(act), _) => tracing::info!("{what} by {}", act.by),
        _ if monitor_has_logged_it => {}
        (None, Some(reason)) if alarm.stage.is_raised() => tracing::warn!("{what}: {reason}"),
        _ => tracing::info!("{what}"),
    }
}
