//! What an application can ask of a board.

use super::builder::AlarmBoardBuilder;
use super::follow;
use super::ledger::{BoardError, Condition, Ledger};
use super::listed::{Act, ListedAlarm, Subject, sanitise};
use super::log::{Bookmark, LogEntry};
use super::shared::{FollowedLine, Following, Shared};
use super::station_watch::StationWatch;
use crate::bus::spawn_until;
use crate::monitor::{Level, Monitor};
use bitbus_common::task;
use bitbus_core::internal::lock;
use std::cmp::Reverse;
use std::sync::Arc;
use std::time::{Duration, SystemTime};
use tokio::time::Instant;
use tokio_util::sync::DropGuard;

/// A laboratory's alarms: up to 20,000, and a log of the last 10,000 changes. Clones are cheap; it
/// stops when the last is dropped.
///
/// The [module's documentation](super) has the life cycle, and an example.
#[derive(Clone)]
#[must_use = "a board stops when its last handle is dropped"]
pub struct AlarmBoard {
    pub(super) shared: Arc<Shared>,
    pub(super) _keeps_running: Arc<DropGuard>,
}

impl AlarmBoard {
    /// Begins to set up a board.
    pub fn builder() -> AlarmBoardBuilder {
        AlarmBoardBuilder::new()
    }

    /// Lists the alarms of a monitor and the faults of its master, under the name `line`, and
    /// keeps both running. What an earlier run left raised there goes on until it is seen to be
    /// over. Must be called inside a tokio runtime.
    ///
    /// It also asks each station who it is, and what it has to tell. Once two benches have had one
    /// address, the master sends work only to the first, until a person acknowledges that alarm.
    pub fn follow(&self, line: &str, monitor: &Monitor) {
        let name = sanitise(line);
        let stop = self.shared.stop.child_token();
        let follower = follow::start(self.shared.clone(), name.clone(), monitor.clone());
        spawn_until(&stop, follower);
        let watch = StationWatch::new(self.shared.clone(), name.clone(), monitor.master().clone());
        spawn_until(&stop, watch.run());

        let following = Following {
            line: FollowedLine {
                name: name.clone(),
                monitor: monitor.clone(),
                since: Instant::now(),
            },
            _tasks: stop.drop_guard(),
        };
        lock(&self.shared.lines).insert(name, following);
    }

    /// Lets go of a line. Its alarms clear, unless it is followed again within 15 s.
    pub fn unfollow(&self, line: &str) {
        lock(&self.shared.lines).remove(&sanitise(line));
    }

    /// Clears all that is raised on a line which is gone for good.
    pub fn clear_line(&self, line: &str) {
        let line = sanitise(line);
        lock(&self.shared.roster).retain(&line, |_| false);
        for alarm in self.list() {
            if alarm.subject.line == line {
                self.clear(&alarm.subject);
            }
        }
    }

    /// Every listed alarm: the raised before the cleared, then the higher level, then the older.
    pub fn list(&self) -> Vec<ListedAlarm> {
        let mut alarms: Vec<_> = lock(&self.shared.ledger).alarms().cloned().collect();
        alarms.sort_unstable_by_key(|alarm| {
            let urgency = (alarm.stage.is_raised(), alarm.level);
            (Reverse(urgency), alarm.id)
        });
        alarms
    }

    /// The time by the board's clock.
    pub fn now(&self) -> SystemTime {
        self.shared.clock.now()
    }

    /// A number that changes whenever the list does.
    pub fn revision(&self) -> u64 {
        lock(&self.shared.ledger).revision()
    }

    /// The log's entries after the one with this number, oldest first.
    pub fn log(&self, after: u64) -> Vec<LogEntry> {
        let ledger = lock(&self.shared.ledger);
        ledger.log().after(after).cloned().collect()
    }

    /// The number of the log's last entry, or 0.
    pub fn last_logged(&self) -> u64 {
        *self.shared.logged.borrow()
    }

    /// Waits until the log has an entry after the one with this number. Cancel safe.
    pub async fn logged_after(&self, number: u64) {
        let mut logged = self.shared.logged.subscribe();
        // The sender is the board's own, so this cannot fail.
        let _ = logged.wait_for(|last| *last > number).await;
    }

    /// Says that the person `by` knows of these alarms, and returns them once that is stored.
    ///
    /// # Errors
    ///
    /// [`BoardError::NotListed`] if one is not listed. None is acknowledged then.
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
    ///
    /// # Errors
    ///
    /// [`BoardError::ShelfTime`] for any other time, or [`BoardError::NotListed`].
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
    ///
    /// # Errors
    ///
    /// [`BoardError::NotListed`] if the alarm is not listed. That it is not shelved is no error.
    pub async fn unshelve(&self, id: u64, by: &str, note: &str) -> Result<ListedAlarm, BoardError> {
        self.act(by, note, |ledger, act| ledger.shelve(id, None, act))
            .await
    }

    /// Applies a person's act, and waits until it is stored.
    async fn act<T>(&self, by: &str, note: &str, apply: impl FnOnce(&mut Ledger, &Act) -> T) -> T {
        let by = sanitise(by);
        let note = sanitise(note);
        let result = self
            .shared
            .change(|ledger, time| apply(ledger, &Act { by, time, note }));
        self.shared.save().await;
        result
    }

    /// Raises a fault that the application has found, or brings its words up to date. The board
    /// itself judges points, lines, records, rules and the master's clock.
    pub fn raise(&self, subject: &Subject, level: Level, reason: &str) {
        self.shared
            .change(|ledger, now| ledger.raise(subject, Condition::because(level, reason), now));
    }

    /// Clears such a fault, if it is raised.
    pub fn clear(&self, subject: &Subject) {
        self.shared
            .change(|ledger, now| ledger.clear(subject, None, now));
    }

    /// How far a reader of the log has got, if it has said so.
    pub fn bookmark(&self, reader: &str) -> Option<Bookmark> {
        lock(&self.shared.ledger).log().bookmark(reader)
    }

    /// Stores that, and returns once it is on the disk. There can be up to 1,000 readers.
    pub async fn set_bookmark(&self, reader: &str, bookmark: Bookmark) {
        lock(&self.shared.ledger).set_bookmark(reader, Some(bookmark));
        self.shared.save().await;
    }

    /// Forgets the bookmarks of the readers that are not wanted.
    pub fn retain_bookmarks(&self, is_wanted: impl Fn(&str) -> bool) {
        let readers = lock(&self.shared.ledger).log().readers();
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
        // A save that is still under way holds this lock while it waits for the disk.
        let shared = self.shared.clone();
        let release = move || *lock(&shared.journal) = None;
        let _ = task::spawn_blocking(release).await;
    }
}
