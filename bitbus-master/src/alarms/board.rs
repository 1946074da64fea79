//! What an application can ask of a board.

use super::follow;
use super::ledger::{BoardError, Condition, Ledger};
use super::listed::{Act, ListedAlarm, Subject, tidy};
use super::log::{Bookmark, LogEntry};
use super::shared::{Followed, Shared};
use super::station_watch::StationWatch;
use crate::monitor::{Level, Monitor};
use bitbus_core::internal::lock;
use std::cmp::Reverse;
use std::sync::Arc;
use std::time::{Duration, SystemTime};
use tokio::time::Instant;
use tokio_util::sync::DropGuard;

/// A laboratory's alarms: up to 20,000, and a log of the last 10,000 changes. Clones are cheap; it
/// stops when the last is dropped.
#[derive(Clone)]
#[must_use = "a board stops when its last handle is dropped"]
pub struct AlarmBoard {
    pub(super) shared: Arc<Shared>,
    pub(super) _keeps_running: Arc<DropGuard>,
}

impl AlarmBoard {
    /// Lists the alarms of a monitor and the troubles of its master, under the name `line`, and
    /// keeps both running. What an earlier run left raised there goes on until it is seen to be
    /// over. Must be called inside a tokio runtime.
    ///
    /// It also asks each station who it is, and what it has to tell. Once two benches have had one
    /// address, the master sends work only to the first, until a person acknowledges that alarm.
    pub fn follow(&self, line: &str, monitor: &Monitor) {
        let (line, stop) = (tidy(line), self.shared.stop.child_token());
        let follower = follow::start(self.shared.clone(), line.clone(), monitor.clone());
        tokio::spawn(stop.clone().run_until_cancelled_owned(follower));
        let watch = StationWatch::new(self.shared.clone(), line.clone(), monitor.master().clone());
        tokio::spawn(stop.clone().run_until_cancelled_owned(watch.run()));
        let followed = Followed {
            monitor: monitor.clone(),
            since: Instant::now(),
            _follower: stop.drop_guard(),
        };
        lock(&self.shared.lines).insert(line, followed);
    }

    /// Lets go of a line. Its alarms clear, unless it is followed again within 15 s.
    pub fn unfollow(&self, line: &str) {
        lock(&self.shared.lines).remove(&tidy(line));
    }

    /// Clears all that is raised on a line which is gone for good.
    pub fn clear_line(&self, line: &str) {
        lock(&self.shared.roster).retain(&tidy(line), |_| false);
        let subjects = self.list().into_iter().map(|alarm| alarm.subject);
        subjects
            .filter(|it| it.line == tidy(line))
            .for_each(|subject| self.clear(&subject));
    }

    /// Every listed alarm: the raised before the cleared, then the higher level, then the older.
    pub fn list(&self) -> Vec<ListedAlarm> {
        let mut alarms: Vec<_> = lock(&self.shared.ledger).alarms().cloned().collect();
        alarms.sort_by_key(|it| (Reverse(it.stage.is_raised()), Reverse(it.level), it.id));
        alarms
    }

    /// The time by the board's clock.
    pub fn now(&self) -> SystemTime {
        self.shared.clock.now()
    }

    /// A number that changes whenever the list does.
    pub fn revision(&self) -> u64 {
        lock(&self.shared.ledger).revision
    }

    /// The log's entries after the one with this number, oldest first.
    pub fn log(&self, after: u64) -> Vec<LogEntry> {
        lock(&self.shared.ledger)
            .log_after(after)
            .cloned()
            .collect()
    }

    /// The number of the log's last entry, or 0.
    pub fn last_logged(&self) -> u64 {
        *self.shared.logged.borrow()
    }

    /// Waits until the log has an entry after the one with this number. Cancel safe.
    pub async fn logged_after(&self, number: u64) {
        let _ = self
            .shared
            .logged
            .subscribe()
            .wait_for(|last| *last > number)
            .await;
    }

    /// Says that the person `by` knows of these alarms, and returns them once that is stored. If
    /// one is not listed, none is acknowledged.
    pub async fn acknowledge(
        &self,
        ids: &[u64],
        by: &str,
        note: &str,
    ) -> Result<Vec<ListedAlarm>, BoardError> {
        self.act(by, note, |ledger, act| ledger.acknowledge(ids, act))
            .await
    }

    /// Silences an alarm for 1 s to 30 days, however often it clears and is raised meanwhile.
    pub async fn shelve(
        &self,
        id: u64,
        time: Duration,
        by: &str,
        note: &str,
    ) -> Result<ListedAlarm, BoardError> {
        self.act(by, note, |ledger, act| ledger.shelve(id, Some(time), act))
            .await
    }

    /// Ends that silence early.
    pub async fn unshelve(&self, id: u64, by: &str, note: &str) -> Result<ListedAlarm, BoardError> {
        self.act(by, note, |ledger, act| ledger.shelve(id, None, act))
            .await
    }

    async fn act<T>(&self, by: &str, note: &str, act: impl FnOnce(&mut Ledger, &Act) -> T) -> T {
        let (by, note) = (tidy(by), tidy(note));
        let result = self
            .shared
            .change(|ledger, time| act(ledger, &Act { by, time, note }));
        self.shared.save().await;
        result
    }

    /// Raises a trouble that the application has found, or brings its words up to date. The board
    /// itself judges points, lines, records, rules and the master's clock.
    pub fn raise(&self, subject: &Subject, level: Level, reason: &str) {
        self.shared
            .change(|ledger, now| ledger.raise(subject, Condition::because(level, reason), now));
    }

    /// Clears such a trouble, if it is raised.
    pub fn clear(&self, subject: &Subject) {
        self.shared
            .change(|ledger, now| ledger.clear(subject, None, now));
    }

    /// How far a reader of the log has got, if it has said so.
    pub fn bookmark(&self, reader: &str) -> Option<Bookmark> {
        lock(&self.shared.ledger).bookmark(reader)
    }

    /// Stores that, and returns once it is on the disk. Up to 1,000 readers are kept.
    pub async fn set_bookmark(&self, reader: &str, bookmark: Bookmark) {
        lock(&self.shared.ledger).set_bookmark(reader, Some(bookmark));
        self.shared.save().await;
    }

    /// Forgets the bookmarks of the readers that are not wanted.
    pub fn retain_bookmarks(&self, is_wanted: impl Fn(&str) -> bool) {
        let readers = lock(&self.shared.ledger).readers();
        for reader in readers.iter().filter(|reader| !is_wanted(reader)) {
            lock(&self.shared.ledger).set_bookmark(reader, None);
        }
    }

    /// Stops following, saves for the last time and lets go of the directory. Call it before the
    /// masters are shut down, or their end is listed as a failure.
    pub async fn close(&self) {
        self.shared.stop.cancel();
        lock(&self.shared.lines).clear();
        self.shared.save().await;
        let shared = self.shared.clone();
        let _ = tokio::task::spawn_blocking(move || drop(lock(&shared.journal).take())).await;
    }
}
