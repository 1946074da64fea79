//! The one task that writes a history, for all of its recorders.

use super::error::Fault;
use super::rows::Series;
use super::sample::Sample;
use super::writer::{Batch, Feeds, Writer};
use super::{Retention, compaction, file, spill};
use bitbus_core::internal::lock;
use rusqlite::InterruptHandle;
use std::path::Path;
use std::sync::{Arc, Mutex};
use std::time::Duration;
use tokio::sync::{Notify, watch};
use tokio::task::{JoinHandle, spawn_blocking};
use tokio::time::{Instant, timeout_at};
use tokio_util::sync::{CancellationToken, DropGuard};

/// With the time that the disk takes, a sample is safe within a second.
const COMMIT_PERIOD: Duration = Duration::from_millis(900);
/// Samples that are held while the disk refuses them, and likewise alarms. Past it, new ones are dropped.
pub(super) const MAX_HELD: usize = 2_000_000;
/// A feed's position is stored this often. After a crash it has at most that much again.
const FEED_PERIOD: Duration = Duration::from_secs(10);
/// Nothing is lost by a shorter failure, so it is no trouble.
const FAILURE_TOLERATED: Duration = Duration::from_secs(15);
/// A loss is over at once, but counts as a trouble for this long.
const LOSS_STANDS: Duration = Duration::from_secs(60);
const TIDY_RETRY: Duration = Duration::from_secs(10);
/// A log of this size is being kept from emptying.
const LONG_LOG: u64 = 200 << 20;

/// What recorders and the keeper have in common. It outlives both.
#[derive(Default)]
pub(super) struct Inbox {
    pub batch: Mutex<Batch>,
    /// `None` until there is a recorder.
    pub retention: Mutex<Option<Retention>>,
    pub feeds: Mutex<Option<Feeds>>,
    /// Samples a second, lately.
    pub rate: Mutex<Option<f64>>,
    troubles: Mutex<Troubles>,
    hurry: Notify,
    /// Rounds of the keeper that have begun, and the last of them that was committed.
    rounds: watch::Sender<(u64, u64)>,
}

#[derive(Default)]
struct Troubles {
    commit: Option<(Instant, String)>,
    tidy: Option<(Instant, String)>,
    loss: Option<(Instant, String)>,
}

impl Inbox {
    pub fn hand_in(&self, mut samples: impl Iterator<Item = (Arc<Series>, Sample)>) {
        let mut batch = lock(&self.batch);
        let room = MAX_HELD.saturating_sub(batch.samples.len());
        batch.samples.extend(samples.by_ref().take(room));
        if samples.next().is_some() {
            self.report_loss(
                "two million samples wait for the history's disk, and later ones are lost"
                    .to_owned(),
            );
        }
    }

    fn retention(&self) -> Retention {
        lock(&self.retention).unwrap_or(Retention::ENDLESS)
    }

    /// Returns once all that is in it now is on the disk.
    pub async fn flush(&self) {
        let begun = self.rounds.borrow().0;
        self.hurry.notify_one();
        let _ = self
            .rounds
            .subscribe()
            .wait_for(|(_, committed)| *committed > begun)
            .await;
    }

    pub fn report_loss(&self, loss: String) {
        if lock(&self.troubles)
            .loss
            .replace((Instant::now(), loss.clone()))
            .is_none_or(|it| it.1 != loss || it.0.elapsed() >= LOSS_STANDS)
        {
            tracing::warn!("{loss}");
        }
    }

    pub fn trouble(&self) -> Option<String> {
        let Troubles { commit, tidy, loss } = &*lock(&self.troubles);
        let lasting = [commit, tidy]
            .into_iter()
            .flatten()
            .filter(|it| it.0.elapsed() >= FAILURE_TOLERATED);
        lasting
            .chain(loss.iter().filter(|it| it.0.elapsed() < LOSS_STANDS))
            .next()
            .map(|it| it.1.clone())
    }
}

/// Stops the keeper when the last recorder lets go of it.
pub(super) struct KeeperHandle {
    task: JoinHandle<()>,
    stop: DropGuard,
}

impl KeeperHandle {
    pub fn start(path: Arc<Path>, inbox: Arc<Inbox>) -> Self {
        let (stop, now) = (CancellationToken::new(), Instant::now());
        let keeper = Keeper {
            path,
            inbox,
            writer: None,
            committed_at: now,
            stored_feeds: None,
            tidying: None,
            tidy_after: now,
            counted: (now, 0),
            holds_spill: false,
        };
        Self {
            task: tokio::spawn(keeper.run(stop.clone())),
            stop: stop.drop_guard(),
        }
    }

    /// Returns once all is committed and the file is closed.
    pub async fn finish(self) {
        drop(self.stop);
        let _ = self.task.await;
    }
}

struct Tidying {
    task: JoinHandle<Result<bool, Fault>>,
    stop: CancellationToken,
    interrupt: Arc<Mutex<Option<InterruptHandle>>>,
}

struct Keeper {
    path: Arc<Path>,
    inbox: Arc<Inbox>,
    writer: Option<Writer>,
    committed_at: Instant,
    stored_feeds: Option<(Feeds, Instant)>,
    tidying: Option<Tidying>,
    tidy_after: Instant,
    /// Since when, and how many samples.
    counted: (Instant, usize),
    /// What an earlier run left waiting is in the inbox, and still in its file.
    holds_spill: bool,
}

impl Keeper {
    async fn run(mut self, stop: CancellationToken) {
        self.take_spill().await;
        while !stop.is_cancelled() {
            let next = Instant::now() + COMMIT_PERIOD;
            let damage = self.tidying_s_result().await;
            if self.commit(damage, false).await
                && self.tidying.is_none()
                && Instant::now() >= self.tidy_after
            {
                self.tidying = Some(self.start_tidying());
            }
            let _ = timeout_at(next, stop.run_until_cancelled(self.inbox.hurry.notified())).await;
        }
        self.stop_tidying().await;
        self.commit(None, true).await;
        if lock(&self.inbox.troubles).commit.is_some() {
            return self.spill().await;
        }
        let (writer, retention) = (self.writer.take(), self.inbox.retention());
        let closed = blocking(move || writer.map_or(Ok(()), |it| it.close(retention))).await;
        closed.unwrap_or_else(|fault| tracing::warn!("{}", fault.at(&self.path)));
    }

    async fn take_spill(&mut self) {
        let path = self.path.clone();
        match blocking(move || spill::read(&path)).await {
            Ok(batch) => self.holds_spill = batch.map(|batch| self.hold(batch)).is_some(),
            Err(fault) => self.inbox.report_loss(format!(
                "{}. Remove it",
                fault.at(&spill::path_beside(&self.path))
            )),
        }
    }

    async fn spill(&mut self) {
        let (path, batch) = (
            self.path.clone(),
            std::mem::take(&mut *lock(&self.inbox.batch)),
        );
        let (count, side) = (batch.samples.len(), spill::path_beside(&path));
        match blocking(move || spill::put(&path, &batch)).await {
            Ok(()) => {
                tracing::warn!(
                    "{count} samples wait in {} for the next start",
                    side.display()
                )
            }
            Err(fault) => {
                tracing::error!("{count} samples could not be stored, and are lost: {fault}")
            }
        }
    }

    /// Returns whether there is tidying to do. `damage` is what tidying has found.
    async fn commit(&mut self, damage: Option<String>, is_last: bool) -> bool {
        let mut round = 0;
        self.inbox
            .rounds
            .send_modify(|(begun, _)| (*begun, round) = (*begun + 1, *begun + 1));
        let mut batch = std::mem::take(&mut *lock(&self.inbox.batch));
        batch.feeds = lock(&self.inbox.feeds).clone().filter(|feeds| {
            self.stored_feeds.as_ref().is_none_or(|(stored, at)| {
                !stored.keys().eq(feeds.keys())
                    || (stored != feeds && (is_last || at.elapsed() >= FEED_PERIOD))
            })
        });
        let (path, inbox, mut writer, now) = (
            self.path.clone(),
            self.inbox.clone(),
            self.writer.take(),
            Instant::now(),
        );
        let elapsed = now - self.committed_at;
        let holds_spill = self.holds_spill;
        let work = spawn_blocking(move || {
            let result = write(&path, &inbox, &mut writer, &batch, elapsed, damage);
            if holds_spill && result.is_ok() {
                let _ = std::fs::remove_file(spill::path_beside(&path));
            }
            (writer, batch, result)
        });
        let Ok((writer, batch, result)) = work.await else {
            return false;
        };
        self.writer = writer;
        let failure = result.as_ref().err().map(|fault| {
            format!(
                "samples are not being stored in {}: {fault}",
                self.path.display()
            )
        });
        note(&mut lock(&self.inbox.troubles).commit, failure);
        let Ok(needs_tidying) = result else {
            // A file that takes its place must hear of the feeds.
            self.stored_feeds = None;
            self.hold(batch);
            if self.writer.is_none() {
                // What it finds in the old file says nothing of the new one.
                self.stop_tidying().await;
            }
            return false;
        };
        self.holds_spill = false;
        if !batch.is_empty() {
            self.committed_at = now;
        }
        self.count(batch.samples.len());
        self.stored_feeds = batch
            .feeds
            .map(|feeds| (feeds, now))
            .or(self.stored_feeds.take());
        self.inbox
            .rounds
            .send_modify(|(_, committed)| *committed = round);
        needs_tidying
    }

    /// Puts it back, ahead of what has come since.
    fn hold(&self, batch: Batch) {
        let mut held = lock(&self.inbox.batch);
        let later = std::mem::replace(&mut *held, batch);
        held.samples.extend(later.samples);
        held.settings.extend(later.settings);
        held.alarms.extend(later.alarms);
    }

    fn count(&mut self, samples: usize) {
        let (seconds, mut rate) = (
            self.counted.0.elapsed().as_secs_f64(),
            lock(&self.inbox.rate),
        );
        self.counted.1 += samples;
        if seconds >= if rate.is_some() { 60.0 } else { 5.0 } {
            *rate = Some(self.counted.1 as f64 / seconds);
            self.counted = (Instant::now(), 0);
        }
    }

    fn start_tidying(&self) -> Tidying {
        let (path, retention) = (self.path.clone(), self.inbox.retention());
        let (stop, interrupt) = (CancellationToken::new(), Arc::<Mutex<_>>::default());
        let (stopped, handle) = (stop.clone(), interrupt.clone());
        let task = spawn_blocking(move || {
            let mut connection = file::for_writing(&path)?;
            *lock(&handle) = Some(connection.get_interrupt_handle());
            compaction::run(&mut connection, retention, || !stopped.is_cancelled())
        });
        Tidying {
            task,
            stop,
            interrupt,
        }
    }

    /// Gives the damage that it has found, if it has ended.
    async fn tidying_s_result(&mut self) -> Option<String> {
        let result = self
            .tidying
            .take_if(|it| it.task.is_finished())?
            .task
            .await
            .ok()?;
        let failure = result.as_ref().err().map(|fault| {
            format!(
                "the history {} cannot be tidied: {fault}",
                self.path.display()
            )
        });
        self.tidy_after = Instant::now()
            + if failure.is_some() {
                TIDY_RETRY
            } else {
                Duration::ZERO
            };
        note(&mut lock(&self.inbox.troubles).tidy, failure);
        match result {
            Err(Fault::Damaged(cause)) => return Some(cause),
            Ok(false) => lock(&self.inbox.retention)
                .iter_mut()
                .for_each(|it| it.shrinks = false),
            _ => {}
        }
        None
    }

    async fn stop_tidying(&mut self) {
        if let Some(Tidying {
            task,
            stop,
            interrupt,
        }) = self.tidying.take()
        {
            stop.cancel();
            lock(&interrupt).as_ref().inspect(|it| it.interrupt());
            let _ = task.await;
        }
    }
}

/// Keeps since when something has been failing, and logs its beginning and its end.
fn note(failing: &mut Option<(Instant, String)>, failure: Option<String>) {
    match (&*failing, &failure) {
        (None, Some(failure)) => {
            tracing::warn!("{failure}. Nothing is lost while it is tried again")
        }
        (Some(_), None) => tracing::info!("the history can be written again"),
        _ => {}
    }
    *failing = failure.map(|it| (failing.as_ref().map_or_else(Instant::now, |it| it.0), it));
}

async fn blocking<T: Send + 'static>(
    work: impl FnOnce() -> Result<T, Fault> + Send + 'static,
) -> Result<T, Fault> {
    spawn_blocking(work)
        .await
        .unwrap_or_else(|error| Err(Fault::Other(error.to_string())))
}

/// A file that is damaged or gone is replaced, and this commit fails so that the next begins it.
fn write(
    path: &Path,
    inbox: &Inbox,
    writer: &mut Option<Writer>,
    batch: &Batch,
    elapsed: Duration,
    damage: Option<String>,
) -> Result<bool, Fault> {
    let attempt = || {
        damage.map_or(Ok(()), |cause| Err(Fault::Damaged(cause)))?;
        let open = match writer {
            Some(open) => open,
            None => writer.insert(Writer::open(path)?),
        };
        if !open.is_still_at(path)? {
            *writer = None;
            for suffix in ["-wal", "-shm"] {
                let _ = std::fs::remove_file(file::beside(path, suffix));
            }
            inbox.report_loss(format!(
                "the history {} was removed or replaced, so recording begins anew there",
                path.display()
            ));
            return Err(Fault::Other("it is gone".to_owned()));
        }
        if !batch.is_empty() {
            open.commit(batch, elapsed)?;
        }
        // The batch is safe, so whatever goes wrong now is for tidying to find.
        Ok(open.needs_tidying(inbox.retention()).unwrap_or(true))
    };
    let result = attempt();
    if let Err(Fault::Damaged(cause)) = &result {
        *writer = None;
        inbox.report_loss(file::set_aside(path, cause)?);
    } else if file::beside(path, "-wal")
        .metadata()
        .is_ok_and(|log| log.len() > LONG_LOG)
        && !matches!(result, Ok(true))
    {
        let text = "another program keeps a query open on the history, so its log grows without end: close that one";
        inbox.report_loss(text.to_owned());
    }
    result
}
