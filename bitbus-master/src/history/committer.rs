//! The one task that commits to a history, for all of its recorders.
//!
//! A batch that cannot be committed goes back to the inbox, and is tried again with the next. If
//! even the last commit fails, it is [spilled](super::spill) into a file of its own.

use super::compactor::Compactor;
use super::error::{StoreError, blocking};
use super::feed::FeedPositions;
use super::inbox::Inbox;
use super::writer::{Batch, Writer};
use super::{file, spill};
use bitbus_common::task;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;
use tokio::task::JoinHandle;
use tokio::time::{Instant, timeout_at};
use tokio_util::sync::{CancellationToken, DropGuard};

/// With the time that the disk takes, a sample is safe within a second.
const COMMIT_PERIOD: Duration = Duration::from_millis(900);
/// A feed's position is stored this often. After a crash it has at most that much again.
const FEED_PERIOD: Duration = Duration::from_secs(10);
/// The rate of samples is averaged over this time.
const RATE_PERIOD: Duration = Duration::from_secs(60);
/// The first time is shorter, so that there soon is a figure.
const FIRST_RATE_PERIOD: Duration = Duration::from_secs(5);
/// A write-ahead log of this size is being kept from emptying.
const MAX_LOG_BYTES: u64 = 200 << 20;

/// Stops the committer when the last recorder lets go of it.
pub(super) struct CommitterHandle {
    task: JoinHandle<()>,
    stop: DropGuard,
}

impl CommitterHandle {
    pub fn start(path: Arc<Path>, inbox: Arc<Inbox>) -> Self {
        let stop = CancellationToken::new();
        let now = Instant::now();
        let committer = Committer {
            compactor: Compactor::new(path.clone(), inbox.clone()),
            path,
            inbox,
            writer: None,
            committed_at: now,
            stored_feeds: None,
            counting_since: now,
            counted_samples: 0,
            holds_spill: false,
        };
        Self {
            task: task::spawn(committer.run(stop.clone())),
            stop: stop.drop_guard(),
        }
    }

    /// Returns once all is committed and the file is closed.
    pub async fn finish(self) {
        drop(self.stop);
        let _ = self.task.await;
    }
}

struct StoredFeeds {
    positions: FeedPositions,
    at: Instant,
}

struct Committer {
    path: Arc<Path>,
    inbox: Arc<Inbox>,
    /// `None` before the first commit, and after the file was found damaged or gone.
    writer: Option<Writer>,
    compactor: Compactor,
    /// Of the last batch that was not empty. The odometer advances by the time since.
    committed_at: Instant,
    /// What the file is known to have.
    stored_feeds: Option<StoredFeeds>,
    counting_since: Instant,
    counted_samples: usize,
    /// What an earlier run left waiting is in the inbox, and still in its file.
    holds_spill: bool,
}

impl Committer {
    async fn run(mut self, stop: CancellationToken) {
        self.take_spill().await;
        while !stop.is_cancelled() {
            let next_commit = Instant::now() + COMMIT_PERIOD;
            let damage = self.compactor.reap();
            let needs_compaction = self.commit(damage, FEED_PERIOD).await;
            if needs_compaction {
                self.compactor.start();
            }
            let woken_early = stop.run_until_cancelled(self.inbox.flush_requested());
            let _ = timeout_at(next_commit, woken_early).await;
        }

        self.compactor.stop().await;
        self.commit(None, Duration::ZERO).await;
        if self.inbox.faults.has_last_commit_failed() {
            self.spill().await;
        } else {
            self.close().await;
        }
    }

    /// Commits the inbox, and returns whether compaction is due. `damage` is what compaction has
    /// found. The feeds' positions go along if they were last stored `feed_period` ago.
    async fn commit(&mut self, damage: Option<String>, feed_period: Duration) -> bool {
        let number = self.inbox.begin_commit();
        let mut batch = self.inbox.take_batch();
        batch.feeds = self.feeds_to_store(feed_period);

        let now = Instant::now();
        let mut attempt = Attempt {
            path: self.path.clone(),
            inbox: self.inbox.clone(),
            writer: self.writer.take(),
            batch,
            elapsed: now - self.committed_at,
            holds_spill: self.holds_spill,
        };
        let work = task::spawn_blocking(move || {
            let result = attempt.run(damage);
            (attempt, result)
        });
        // This fails only if the runtime is shutting down, or the attempt panicked.
        let Ok((attempt, result)) = work.await else {
            return false;
        };
        self.writer = attempt.writer;

        match result {
            Ok(needs_compaction) => {
                self.after_success(attempt.batch, now);
                self.inbox.confirm_commit(number);
                needs_compaction
            }
            Err(error) => {
                self.after_failure(attempt.batch, error).await;
                false
            }
        }
    }

    /// `None` if the file has them, or their progress can wait.
    fn feeds_to_store(&self, period: Duration) -> Option<FeedPositions> {
        let positions = self.inbox.feeds.positions()?;
        let Some(stored) = &self.stored_feeds else {
            return Some(positions);
        };
        let is_stored = |name| stored.positions.contains_key(name);
        let names_differ =
            stored.positions.len() != positions.len() || !positions.keys().all(is_stored);
        let is_progress_due = stored.positions != positions && stored.at.elapsed() >= period;
        (names_differ || is_progress_due).then_some(positions)
    }

    fn after_success(&mut self, batch: Batch, at: Instant) {
        self.inbox.faults.note_commit(None);
        self.holds_spill = false;
        if !batch.is_empty() {
            self.committed_at = at;
        }
        self.measure_rate(batch.samples.len());
        if let Some(positions) = batch.feeds {
            self.stored_feeds = Some(StoredFeeds { positions, at });
        }
    }

    async fn after_failure(&mut self, batch: Batch, error: StoreError) {
        let path = self.path.display();
        let failure = format!("samples are not being stored in {path}: {error}");
        self.inbox.faults.note_commit(Some(failure));
        self.inbox.put_back(batch);
        // A file that takes this one's place must hear of the feeds.
        self.stored_feeds = None;
        if self.writer.is_none() {
            // What it finds in the old file says nothing of the new one.
            self.compactor.stop().await;
        }
    }

    fn measure_rate(&mut self, samples: usize) {
        self.counted_samples += samples;
        let period = match self.inbox.rate() {
            Some(_) => RATE_PERIOD,
            None => FIRST_RATE_PERIOD,
        };
        let elapsed = self.counting_since.elapsed();
        if elapsed >= period {
            let rate = self.counted_samples as f64 / elapsed.as_secs_f64();
            self.inbox.set_rate(rate);
            self.counting_since = Instant::now();
            self.counted_samples = 0;
        }
    }

    async fn take_spill(&mut self) {
        let path = self.path.clone();
        match blocking(move || spill::read(&path)).await {
            Ok(None) => {}
            Ok(Some(batch)) => {
                self.inbox.put_back(batch);
                self.holds_spill = true;
            }
            Err(error) => {
                let error = error.at(&spill::path_beside(&self.path));
                self.inbox.faults.report_loss(format!("{error}. Remove it"));
            }
        }
    }

    async fn spill(&mut self) {
        let path = self.path.clone();
        let batch = self.inbox.take_batch();
        let count = batch.samples.len();
        match blocking(move || spill::write(&path, &batch)).await {
            Ok(()) => tracing::warn!(
                "{count} samples wait in {} for the next start",
                spill::path_beside(&self.path).display()
            ),
            Err(error) => {
                tracing::error!("{count} samples could not be stored, and are lost: {error}");
            }
        }
    }

    async fn close(&mut self) {
        let Some(writer) = self.writer.take() else {
            return;
        };
        let retention = self.inbox.retention_to_apply();
        if let Err(error) = blocking(move || writer.close(retention)).await {
            tracing::warn!("{}", error.at(&self.path));
        }
    }
}

/// One commit, with all that it takes to the blocking thread and brings back.
struct Attempt {
    path: Arc<Path>,
    inbox: Arc<Inbox>,
    writer: Option<Writer>,
    batch: Batch,
    /// Since the last commit.
    elapsed: Duration,
    holds_spill: bool,
}

impl Attempt {
    /// Returns whether compaction is due. If the file is damaged or gone, this attempt fails and
    /// drops its writer, so that the next begins a new file.
    fn run(&mut self, damage: Option<String>) -> Result<bool, StoreError> {
        let result = match damage {
            Some(cause) => Err(StoreError::Damaged(cause)),
            None => self.write(),
        };
        match &result {
            Err(StoreError::Damaged(cause)) => {
                self.writer = None;
                let loss = file::set_aside(&self.path, cause)?;
                self.inbox.faults.report_loss(loss);
            }
            // Compaction makes the log long too, so its size says nothing while that is due.
            Ok(true) => {}
            _ => self.check_log_size(),
        }
        if self.holds_spill && result.is_ok() {
            let _ = std::fs::remove_file(spill::path_beside(&self.path));
        }
        result
    }

    fn write(&mut self) -> Result<bool, StoreError> {
        let writer = match &mut self.writer {
            Some(writer) => writer,
            None => self.writer.insert(Writer::open(&self.path)?),
        };
        if !writer.is_still_at(&self.path)? {
            self.abandon_file();
            return Err(StoreError::Other("it is gone".to_owned()));
        }
        if !self.batch.is_empty() {
            writer.commit(&self.batch, self.elapsed)?;
        }
        // The batch is safe, so whatever goes wrong now is for compaction to find.
        let retention = self.inbox.retention_to_apply();
        Ok(writer.needs_compaction(retention).unwrap_or(true))
    }

    fn abandon_file(&mut self) {
        self.writer = None;
        // SQLite would apply the old file's log to the new one.
        for suffix in ["-wal", "-shm"] {
            let _ = std::fs::remove_file(file::beside(&self.path, suffix));
        }
        let path = self.path.display();
        self.inbox.faults.report_loss(format!(
            "the history {path} was removed or replaced, so recording begins anew there"
        ));
    }

    fn check_log_size(&self) {
        let log = file::beside(&self.path, "-wal").metadata();
        if log.is_ok_and(|log| log.len() > MAX_LOG_BYTES) {
            let text = "another program keeps a query open on the history, so its log grows \
                without end: close that one";
            self.inbox.faults.report_loss(text.to_owned());
        }
    }
}
