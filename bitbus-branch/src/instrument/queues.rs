//! Writes on their way to an instrument, and those that wait to be read back.

use super::schedule::Standing;
use bitbus::Failure;
use bitbus::points::Datum;
use bitbus::station::Write;
use std::collections::{BTreeMap, VecDeque};
use std::future::pending;
use std::time::Duration;
use tokio::sync::{mpsc, oneshot};
use tokio::time::Instant;

/// Writes of each urgency that may wait for one instrument: more than a station runs at once. The
/// owner holds as many again.
const MAX_WAITING: usize = 256;

/// An urgent write that follows its like within this time is another try.
pub(crate) const SAME_EFFORT: Duration = Duration::from_secs(30);

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Stage {
    Ordinary,
    /// Only these overtake. Safety tries for ever, and would leave no time for anything else.
    FirstTry,
    /// An urgent write whose last try was not confirmed. It waits for the next round of them.
    Retry,
    RetryInRound,
    Sent,
}

pub(super) struct Job {
    /// The point's place.
    pub point: usize,
    pub unit: u8,
    pub stage: Stage,
    pub write: Write<Datum>,
    pub reply: oneshot::Sender<Result<Datum, Failure>>,
    submitted: Instant,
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
    /// Ordinary writes that have left their queue and are not sent yet, oldest first.
    waiting: VecDeque<Job>,
    /// All other jobs that have left the queues, oldest first.
    in_hand: VecDeque<Job>,
    /// By point: the urgent write that was last not confirmed, and when.
    unconfirmed: BTreeMap<usize, (Datum, Instant)>,
}

impl Queues {
    pub fn new() -> Self {
        let (to_urgent, urgent) = mpsc::channel(MAX_WAITING);
        let (to_ordinary, ordinary) = mpsc::channel(MAX_WAITING);
        Self {
            urgent,
            ordinary,
            submitter: Submitter {
                urgent: to_urgent,
                ordinary: to_ordinary,
            },
            waiting: VecDeque::new(),
            in_hand: VecDeque::new(),
            unconfirmed: BTreeMap::new(),
        }
    }

    /// Takes in hand the urgent writes that have come.
    pub fn collect(&mut self) {
        while self.in_hand.len() < MAX_WAITING
            && let Ok(job) = self.urgent.try_recv()
        {
            self.accept(job);
        }
    }

    /// Waits for any write, while none is in hand. Cancel safe.
    pub async fn arrival(&mut self) {
        let job = tokio::select! {
            biased;
            Some(job) = self.urgent.recv() => job,
            Some(job) = self.ordinary.recv() => job,
            else => pending().await,
        };
        self.accept(job);
    }

    /// Waits until a first try for one of these units is in hand. Cancel safe.
    pub async fn first_try(&mut self, is_wanted: impl Fn(u8) -> bool) {
        let is_fresh = |job: &Job| job.stage == Stage::FirstTry && is_wanted(job.unit);
        // Those in hand were passed over for this turn, so they must not end it.
        while self.in_hand.len() < MAX_WAITING
            && let Some(job) = self.urgent.recv().await
        {
            self.accept(job);
            if self.in_hand.back().is_some_and(is_fresh) {
                return;
            }
        }
        pending().await
    }

    fn accept(&mut self, mut job: Job) {
        if job.stage == Stage::FirstTry
            && let Some((value, when)) = self.unconfirmed.get(&job.point)
            && *value == job.write.value
            && when.elapsed() < SAME_EFFORT
        {
            job.stage = Stage::Retry;
        }
        self.holder_of(&job).push_back(job);
    }

    fn holder_of(&mut self, job: &Job) -> &mut VecDeque<Job> {
        if job.stage == Stage::Ordinary {
            &mut self.waiting
        } else {
            &mut self.in_hand
        }
    }

    /// The oldest job at this stage among those whose unit stands best, and no worse than `worst`.
    pub fn take(
        &mut self,
        stage: Stage,
        worst: Standing,
        standing: impl Fn(u8) -> Standing,
    ) -> Option<Job> {
        let at_stage = self
            .in_hand
            .iter()
            .enumerate()
            .filter(|(_, job)| job.stage == stage);
        let (best, place) = at_stage
            .map(|(place, job)| (standing(job.unit), place))
            .min()?;
        if best <= worst {
            self.in_hand.remove(place)
        } else {
            None
        }
    }

    /// The next ordinary write, if it has waited so long.
    pub fn take_ordinary(&mut self, min_wait: Duration) -> Option<Job> {
        let job = match self.waiting.pop_front() {
            Some(job) => job,
            None => self.ordinary.try_recv().ok()?,
        };
        if job.submitted.elapsed() >= min_wait {
            return Some(job);
        }
        self.put_back(job);
        None
    }

    /// The ordinary writes that are no longer wanted.
    pub fn take_withdrawn(&mut self) -> Vec<Job> {
        while self.waiting.len() < MAX_WAITING
            && let Ok(job) = self.ordinary.try_recv()
        {
            self.waiting.push_back(job);
        }
        let (withdrawn, wanted): (Vec<_>, Vec<_>) =
            self.waiting.drain(..).partition(Job::is_withdrawn);
        self.waiting = wanted.into();
        withdrawn
    }

    /// An earlier write of another value to the same point, which can no longer be read back.
    pub fn take_overruled(&mut self, later: &Job) -> Option<Job> {
        let is_overruled = |job: &Job| {
            job.stage == Stage::Sent
                && job.point == later.point
                && job.write.value != later.write.value
        };
        let place = self.in_hand.iter().position(is_overruled)?;
        self.in_hand.remove(place)
    }

    /// Makes a round of the retries that wait, and says whether there are any.
    pub fn begin_retries(&mut self) -> bool {
        let mut has_any = false;
        for job in self
            .in_hand
            .iter_mut()
            .filter(|job| job.stage == Stage::Retry)
        {
            job.stage = Stage::RetryInRound;
            has_any = true;
        }
        has_any
    }

    /// Its turn was overtaken. It stays the first of its stage.
    pub fn put_back(&mut self, job: Job) {
        self.holder_of(&job).push_front(job);
    }

    pub fn await_read_back(&mut self, job: Job) {
        self.in_hand.push_back(job);
    }

    /// Takes no more writes, and fails the ordinary ones that wait.
    pub fn close(&mut self) {
        self.urgent.close();
        self.ordinary.close();
        while let Ok(job) = self.urgent.try_recv() {
            self.accept(job);
        }
        while let Some(job) = self.take_ordinary(Duration::ZERO) {
            let failure = Failure::new(Failure::NOT_PASSED_ON, "its instrument was stopped");
            let _ = job.reply.send(Err(failure));
        }
    }

    pub fn note_outcome(&mut self, job: &Job, is_confirmed: bool) {
        if job.is_withdrawn() && job.stage != Stage::Sent {
            // That was no try.
            return;
        }
        if job.write.is_urgent && !is_confirmed {
            self.unconfirmed
                .insert(job.point, (job.write.value.clone(), Instant::now()));
        } else {
            self.unconfirmed.remove(&job.point);
        }
    }
}

impl Submitter {
    /// The write has its place in the queue when this returns.
    pub fn submit(
        &self,
        point: usize,
        unit: u8,
        write: Write<Datum>,
    ) -> impl Future<Output = Result<Datum, Failure>> + use<> {
        let (reply, outcome) = oneshot::channel();
        let queue = if write.is_urgent {
            &self.urgent
        } else {
            &self.ordinary
        };
        let stage = if write.is_urgent {
            Stage::FirstTry
        } else {
            Stage::Ordinary
        };
        let job = Job {
            point,
            unit,
            stage,
            write,
            reply,
            submitted: Instant::now(),
        };
        let queued = queue.try_send(job).map_err(|error| match error {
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
