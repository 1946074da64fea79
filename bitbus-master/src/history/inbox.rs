//! What waits in memory for the next commit, and all else that recorders, readers and the committer
//! tell each other. It outlives them all.

use super::faults::Faults;
use super::feed::Feeds;
use super::retention::Retention;
use super::rows::Series;
use super::sample::Sample;
use super::writer::{AlarmEvent, Batch};
use bitbus_core::internal::lock;
use std::sync::{Arc, Mutex};
use tokio::sync::{Notify, watch};

/// Samples that are held while the disk refuses them. Past it, new ones are dropped.
const MAX_SAMPLES: usize = 2_000_000;
/// The same for alarms, and for settings.
const MAX_EVENTS: usize = MAX_SAMPLES / 10;

/// Numbers the commits, so that a flush can wait for one that began after it.
#[derive(Default)]
struct Commits {
    last_begun: u64,
    last_succeeded: u64,
}

#[derive(Default)]
pub(super) struct Inbox {
    pub faults: Faults,
    pub feeds: Feeds,
    batch: Mutex<Batch>,
    /// `None` until there is a recorder.
    retention: Mutex<Option<Retention>>,
    /// Samples a second, lately.
    rate: Mutex<Option<f64>>,
    flush_requested: Notify,
    commits: watch::Sender<Commits>,
}

/// The recorders' side.
impl Inbox {
    pub fn add_samples(&self, mut samples: impl Iterator<Item = (Arc<Series>, Sample)>) {
        let mut batch = lock(&self.batch);
        let room = MAX_SAMPLES.saturating_sub(batch.samples.len());
        batch.samples.extend(samples.by_ref().take(room));
        if samples.next().is_some() {
            let loss = "two million samples wait for the history's disk, and later ones are lost";
            self.faults.report_loss(loss.to_owned());
        }
    }

    pub fn add_settings(&self, settings: Vec<(Arc<Series>, Sample)>) {
        let mut batch = lock(&self.batch);
        let room = MAX_EVENTS.saturating_sub(batch.settings.len());
        if settings.len() > room {
            self.report_lost_events("changes of settings");
        }
        batch.settings.extend(settings.into_iter().take(room));
    }

    pub fn add_alarm_event(&self, line: Arc<str>, event: AlarmEvent) {
        let mut batch = lock(&self.batch);
        if batch.alarms.len() < MAX_EVENTS {
            batch.alarms.push((line, event));
        } else {
            self.report_lost_events("alarms");
        }
    }

    fn report_lost_events(&self, what: &str) {
        let loss =
            format!("{MAX_EVENTS} {what} wait for the history's disk, and later ones are lost");
        self.faults.report_loss(loss);
    }

    /// Returns once all that is in it now is on the disk. A committer must be running.
    pub async fn flush(&self) {
        let last_begun = self.commits.borrow().last_begun;
        self.flush_requested.notify_one();
        let mut commits = self.commits.subscribe();
        let has_succeeded = |commits: &Commits| commits.last_succeeded > last_begun;
        // The sender is `self`'s own, so this cannot fail.
        let _ = commits.wait_for(has_succeeded).await;
    }

    pub fn set_retention(&self, retention: Retention) {
        *lock(&self.retention) = Some(retention);
    }

    pub fn retention(&self) -> Option<Retention> {
        *lock(&self.retention)
    }

    pub fn rate(&self) -> Option<f64> {
        *lock(&self.rate)
    }
}

/// The committer's side.
impl Inbox {
    pub async fn flush_requested(&self) {
        self.flush_requested.notified().await;
    }

    /// Returns the commit's number. Call it before taking the batch, or a flush could end on a
    /// commit that lacks its samples.
    pub fn begin_commit(&self) -> u64 {
        let mut number = 0;
        self.commits.send_modify(|commits| {
            commits.last_begun += 1;
            number = commits.last_begun;
        });
        number
    }

    pub fn confirm_commit(&self, number: u64) {
        self.commits.send_modify(|commits| {
            debug_assert!(number <= commits.last_begun);
            commits.last_succeeded = number;
        });
    }

    pub fn take_batch(&self) -> Batch {
        std::mem::take(&mut *lock(&self.batch))
    }

    /// Puts a batch back, ahead of what has come since.
    pub fn put_back(&self, batch: Batch) {
        let mut held = lock(&self.batch);
        let later = std::mem::replace(&mut *held, batch);
        held.samples.extend(later.samples);
        held.settings.extend(later.settings);
        held.alarms.extend(later.alarms);
    }

    /// With no recorder, nothing expires.
    pub fn retention_to_apply(&self) -> Retention {
        self.retention().unwrap_or(Retention::ENDLESS)
    }

    /// The file could not shrink. It is not tried again until the next recorder starts.
    pub fn stop_shrinking(&self) {
        if let Some(retention) = &mut *lock(&self.retention) {
            retention.shrinks = false;
        }
    }

    pub fn set_rate(&self, samples_a_second: f64) {
        *lock(&self.rate) = Some(samples_a_second);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use std::time::UNIX_EPOCH;

    #[test]
    fn alarms_that_find_no_room_are_reported() {
        let inbox = Inbox::default();
        let add_one = || {
            let event = AlarmEvent::Beginning(UNIX_EPOCH, Arc::default());
            inbox.add_alarm_event(Arc::default(), event);
        };
        for _ in 0..MAX_EVENTS {
            add_one();
        }
        assert_eq!(inbox.faults.current(), None);

        add_one();
        assert!(inbox.faults.current().unwrap().contains("alarms wait"));
    }
}
