//! Writes on their way to an instrument's owner.

use bitbus::Failure;
use bitbus::points::Datum;
use bitbus::station::Write;
use tokio::sync::{mpsc, oneshot};

/// Writes of each urgency that may wait for one instrument: more than a station runs at once.
const MOST_WAITING: usize = 256;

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
    pub urgent: mpsc::Receiver<Job>,
    pub ordinary: mpsc::Receiver<Job>,
    /// Keeps both open, so that an instrument with nothing to write needs no case of its own.
    pub submitter: Submitter,
}

impl Queues {
    pub fn new() -> Self {
        let [(to_urgent, urgent), (to_ordinary, ordinary)] = [MOST_WAITING; 2].map(mpsc::channel);
        Self { urgent, ordinary, submitter: Submitter { urgent: to_urgent, ordinary: to_ordinary } }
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
