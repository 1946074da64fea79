//! Writes on their way to an instrument's owner.

use bitbus::Failure;
use bitbus::points::Datum;
use bitbus::station::Write;
use std::collections::BTreeMap;
use std::time::Duration;
use tokio::sync::{mpsc, oneshot};
use tokio::time::Instant;

/// Writes of each urgency that may wait for one instrument: more than a station runs at once.
const MOST_WAITING: usize = 256;

/// An urgent write that follows its like within this time is another try.
pub(crate) const SAME_EFFORT: Duration = Duration::from_secs(30);

pub(super) struct Job {
    /// The point's place.
    pub point: usize,
    pub write: Write<Datum>,
    pub reply: oneshot::Sender<Result<Datum, Failure>>,
}

impl Job {
    pub fn is_withdrawn(&self) -> bool {
        self.write.cancellation.is_cancelled() || self.reply.is_closed()
    }
}

#[derive(Clone)]
pub(super) struct Submitter {
    urgent: mpsc::Sender<Job>,
    ordinary: mpsc::Sender<Job>,
}

pub(super) struct Queues {
    urgent: mpsc::Receiver<Job>,
    ordinary: mpsc::Receiver<Job>,
    /// Keeps both open, so that an instrument with nothing to write needs no case of its own.
    pub submitter: Submitter,
    /// By point: the urgent write that was last not confirmed, and when.
    unconfirmed: BTreeMap<usize, (Datum, Instant)>,
}

impl Queues {
    pub fn new() -> Self {
        let [(to_urgent, urgent), (to_ordinary, ordinary)] = [MOST_WAITING; 2].map(mpsc::channel);
        let submitter = Submitter { urgent: to_urgent, ordinary: to_ordinary };
        Self { urgent, ordinary, submitter, unconfirmed: BTreeMap::new() }
    }

    /// The next write, and whether it goes ahead of all else. Cancel safe.
    ///
    /// Only a first try does. Safety tries for ever, and would leave no time for anything else.
    pub async fn next(&mut self, takes_ordinary: bool) -> (Job, bool) {
        loop {
            let job = tokio::select! {
                biased;
                Some(job) = self.urgent.recv() => job,
                Some(job) = self.ordinary.recv(), if takes_ordinary => return (job, false),
            };
            let last = self.unconfirmed.get(&job.point);
            match last.is_some_and(|it| it.0 == job.write.value && it.1.elapsed() < SAME_EFFORT) {
                true => match self.submitter.ordinary.try_send(job) {
                    Ok(()) => {}
                    Err(full) => return (full.into_inner(), true),
                },
                false => return (job, true),
            }
        }
    }

    pub async fn next_urgent(&mut self) -> Job {
        self.next(false).await.0
    }

    /// Fails the writes that wait, and all later ones.
    pub fn close(&mut self) {
        for queue in [&mut self.urgent, &mut self.ordinary] {
            queue.close();
            while let Ok(job) = queue.try_recv() {
                let failure = Failure::new(Failure::NOT_PASSED_ON, "its instrument was stopped");
                let _ = job.reply.send(Err(failure));
            }
        }
    }

    pub fn note_outcome(&mut self, job: &Job, is_confirmed: bool) {
        match job.write.is_urgent && !is_confirmed {
            true => self.unconfirmed.insert(job.point, (job.write.value.clone(), Instant::now())),
            false => self.unconfirmed.remove(&job.point),
        };
    }
}

impl Submitter {
    /// The write has its place in the queue when this returns.
    pub fn submit(
        &self,
        point: usize,
        write: Write<Datum>,
    ) -> impl Future<Output = Result<Datum, Failure>> + use<> {
        let (reply, outcome) = oneshot::channel();
        let queue = if write.is_urgent { &self.urgent } else { &self.ordinary };
        let queued = queue.try_send(Job { point, write, reply }).map_err(|error| match error {
            mpsc::error::TrySendError::Full(_) => "too many writes wait for this instrument",
            mpsc::error::TrySendError::Closed(_) => "its instrument is not running",
        });
        async move {
            queued.map_err(|reason| Failure::new(Failure::NOT_PASSED_ON, reason))?;
            outcome
                .await
                .map_err(|_| Failure::new(Failure::UNFINISHED, "its instrument was stopped"))?
        }
    }
}
