//! What a board's handles and tasks have in common.

use super::journal::Journal;
use super::ledger::{Condition, Ledger};
use super::listed::Subject;
use super::roster::Roster;
use crate::monitor::{AlarmKind, Level, Monitor};
use bitbus_core::internal::lock;
use bitbus_core::time::WallClock;
use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};
use std::time::{Duration, SystemTime};
use tokio::sync::watch;
use tokio::time::{Instant, timeout};
use tokio_util::sync::{CancellationToken, DropGuard};

/// How long a worst value or a bookmark may wait to be saved. What is logged is saved at once.
const SAVE_PERIOD: Duration = Duration::from_secs(1);

pub(super) struct Followed {
    pub monitor: Monitor,
    pub since: Instant,
    pub _follower: DropGuard,
}

pub(super) struct Shared {
    pub ledger: Mutex<Ledger>,
    /// Locked before the ledger, by whoever needs both.
    pub roster: Mutex<Roster>,
    /// Locked for the whole of a save. `None` in memory, and once the board is closed.
    pub journal: Mutex<Option<Journal>>,
    pub is_stored: bool,
    pub lines: Mutex<BTreeMap<String, Followed>>,
    pub clock: WallClock,
    /// The number of the log's last entry.
    pub logged: watch::Sender<u64>,
    pub stop: CancellationToken,
}

impl Shared {
    /// Changes the ledger, and tells the log and the readers what came of it.
    pub fn change<T>(&self, change: impl FnOnce(&mut Ledger, SystemTime) -> T) -> T {
        let now = self.clock.now();
        let mut ledger = lock(&self.ledger);
        let before = ledger.last_number();
        let result = change(&mut ledger, now);
        let entries: Vec<_> = ledger.log_after(before).cloned().collect();
        if let Some(last) = entries.last() {
            self.logged.send_replace(last.number);
        }
        drop(ledger);
        for entry in entries {
            let (alarm, change) = (&entry.alarm, entry.change);
            let what = format!("{} {} {} {change}", alarm.subject, alarm.level, alarm.id);
            match (&entry.act, &alarm.reason) {
                (Some(act), _) => tracing::info!("{what} by {}", act.by),
                // The monitor has logged it.
                _ if AlarmKind::OF_A_POINT.contains(&alarm.subject.kind)
                    && alarm.subject.name != "*" => {}
                (None, Some(reason)) if alarm.stage.is_raised() => {
                    tracing::warn!("{what}: {reason}")
                }
                _ => tracing::info!("{what}"),
            }
        }
        result
    }

    /// Returns once all changes so far are on the disk, or that has failed and become an alarm.
    pub async fn save(self: &Arc<Self>) -> bool {
        if !self.is_stored {
            lock(&self.ledger).take_unsaved();
            lock(&self.roster).is_unsaved = false;
            return true;
        }
        let shared = self.clone();
        let save = move || match lock(&shared.journal).as_mut() {
            Some(journal) => journal.save(&shared.ledger, &shared.roster),
            None => Ok(()),
        };
        let saved = tokio::task::spawn_blocking(save)
            .await
            .unwrap_or_else(|it| Err(it.to_string()));
        let subject = Subject::new(AlarmKind::DiskTrouble, "alarms");
        self.change(|ledger, now| match &saved {
            Ok(()) => ledger.clear(&subject, None, now),
            Err(problem) => {
                ledger.raise(&subject, Condition::because(Level::Warning, problem), now)
            }
        });
        saved.is_ok()
    }

    pub async fn keep_saved(self: Arc<Self>) {
        let (mut logged, mut is_saved) = (self.logged.subscribe(), false);
        loop {
            let has_unsaved_roster = lock(&self.roster).is_unsaved;
            if !is_saved || has_unsaved_roster || lock(&self.ledger).has_unsaved() {
                is_saved = self.save().await;
            }
            match is_saved {
                true => drop(timeout(SAVE_PERIOD, logged.changed()).await),
                false => tokio::time::sleep(SAVE_PERIOD).await,
            }
        }
    }
}
