//! Runs the cycles of one station's collection: in its own task, or at once when asked.

use super::cycle::{Cycle, Next, is_broken_link};
use super::follower::Follower;
use super::remote::cannot_follow;
use super::retry::{Retries, Subject};
use super::status::{Progress, RecordStatus};
use super::{Archive, whole_files};
use crate::client::Client;
use bitbus_core::files::FileError;
use bitbus_core::internal::lock;
use bitbus_core::internal::records::RecordId;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::time::Duration;
use tokio::sync::{Mutex as AsyncMutex, Notify};
use tokio::time::timeout;

/// How often to check on a station that went silent with records or faults outstanding.
const SILENT_STATION_PERIOD: Duration = Duration::from_secs(2);

/// The state of one station's collection.
#[derive(Default)]
pub(super) struct Collection {
    /// Locked for the length of a cycle, so that no record is copied twice at once.
    collector: AsyncMutex<Collector>,
    /// Apart from the collector, so that it can be read during a cycle.
    progress: Mutex<Progress>,
    /// Once started, the task runs until the master stops.
    has_task: AtomicBool,
    announced: Notify,
    /// As the station's last announcement said.
    can_follow: AtomicBool,
}

/// What lasts from one cycle to the next. All of it can be found out again.
#[derive(Default)]
struct Collector {
    follower: Follower,
    retries: Retries,
}

impl Collection {
    pub fn status(&self) -> RecordStatus {
        lock(&self.progress).status()
    }

    /// Wakes the task. Returns true, just once, if the caller must start it with [`Self::run`].
    pub fn take_announcement(&self, can_follow: bool) -> bool {
        self.can_follow.store(can_follow, Ordering::SeqCst);
        let had_task = self.has_task.swap(true, Ordering::SeqCst);
        if had_task {
            self.announced.notify_one();
        }
        !had_task
    }

    /// The station's task. It never returns.
    pub async fn run(&self, archive: &Arc<Archive>, client: Client<'_>) {
        loop {
            let next = self.cycle(archive, client).await;
            self.wait(client, next).await;
        }
    }

    /// Collects all that the station has now, whatever has failed before.
    pub async fn collect_now(
        &self,
        archive: &Arc<Archive>,
        client: Client<'_>,
    ) -> Result<u64, FileError> {
        let Collector { follower, retries } = &mut *self.collector.lock().await;
        let context = archive.locked_context(client).await?;
        retries.make_all_due();

        let mut cycle = Cycle::new(context, retries, &self.progress);
        let mut result = follower.collect_all(&mut cycle).await;
        if result.as_ref().is_err_and(cannot_follow) {
            cycle = Cycle::new(context, retries, &self.progress);
            result = whole_files::collect_all(&mut cycle).await;
        }
        lock(&self.progress).show_faults(cycle.retries);

        result?;
        match cycle.first_error {
            Some(error) => Err(error),
            None => Ok(cycle.archived),
        }
    }

    /// Has a record's copy read again before anything is appended to it.
    pub async fn distrust(&self, id: RecordId) {
        self.collector.lock().await.follower.distrust(id);
    }

    /// No cycle runs until the guard is dropped.
    pub async fn pause(&self) -> impl Send + '_ {
        self.collector.lock().await
    }

    async fn cycle(&self, archive: &Arc<Archive>, client: Client<'_>) -> Next {
        let collector = &mut *self.collector.lock().await;
        let result = self.try_cycle(archive, client, collector).await;

        let retries = &mut collector.retries;
        let next = match result {
            Ok(next) => {
                retries.clear(&Subject::Station);
                next
            }
            Err(error) if is_broken_link(&error) => Next::After(SILENT_STATION_PERIOD),
            Err(error) => Next::After(retries.note_failure(
                client.address,
                Subject::Station,
                "records",
                &error,
                Duration::ZERO,
            )),
        };
        lock(&self.progress).show_faults(retries);
        next
    }

    async fn try_cycle(
        &self,
        archive: &Arc<Archive>,
        client: Client<'_>,
        collector: &mut Collector,
    ) -> Result<Next, FileError> {
        let context = archive.locked_context(client).await?;
        let mut cycle = Cycle::new(context, &mut collector.retries, &self.progress);
        if self.can_follow.load(Ordering::SeqCst) {
            collector.follower.cycle(&mut cycle).await
        } else {
            whole_files::cycle(&mut cycle).await
        }
    }

    /// A station that is asleep is not asked, since each try would cost the line its timeouts.
    async fn wait(&self, client: Client<'_>, next: Next) {
        let Next::After(mut pause) = next else {
            self.announced.notified().await;
            return;
        };
        loop {
            let was_announced = timeout(pause, self.announced.notified()).await.is_ok();
            if was_announced || client.status().awake {
                return;
            }
            pause = SILENT_STATION_PERIOD;
        }
    }
}
