//! Writes on their way to an instrument, and those that wait to be read back.
//!
//! A write comes through one of two channels, by its urgency. The owner moves it from there into
//! its own lists, where it can choose among them, and it then goes through these [`Stage`]s:
//!
//! ```text
//! ordinary:   Ordinary ----------------+
//! urgent:     FirstTry ----------------+--> Sent --> the reply
//! the same urgent write again:         |
//!             Retry --> RetryInRound --+
//! ```

use super::driver::Fault;
use super::schedule::{Schedule, Standing};
use bitbus::Failure;
use bitbus::points::Datum;
use bitbus::station::{AnyPoint, Write};
use std::collections::{HashMap, VecDeque};
use std::future::pending;
use std::time::Duration;
use tokio::sync::{mpsc, oneshot};
use tokio::time::Instant;

/// Writes of each urgency that may wait for one instrument: more than a station runs at once. The
/// owner holds as many again.
const MAX_WAITING: usize = 256;

/// An urgent write that follows an unconfirmed one within this time is a retry of it.
pub(crate) const RETRY_WINDOW: Duration = Duration::from_secs(30);

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Stage {
    Ordinary,
    /// Only these overtake. Safety tries for ever, and would leave no time for anything else.
    FirstTry,
    /// An urgent write whose last try was not confirmed. It waits for the next round of retries.
    Retry,
    /// Its round has begun. Retries that come meanwhile wait for the next, so each round ends.
    RetryInRound,
    /// It may have left, so it is never sent again. It waits to be read back.
    Sent,
}

/// A write, and where its reply goes.
pub(super) struct Job {
    /// The point's index among the instrument's.
    pub point: usize,
    pub unit: u8,
    pub stage: Stage,
    pub write: Write<Datum>,
    pub reply: oneshot::Sender<Result<Datum, Failure>>,
    submitted: Instant,
}

impl Job {
    /// Whether it has been cancelled, or nobody waits for it any longer.
    pub fn is_withdrawn(&self) -> bool {
        self.write.cancellation.is_cancelled() || self.reply.is_closed()
    }
}

/// An urgent write that the instrument did not confirm.
struct Unconfirmed {
    value: Datum,
    time: Instant,
}

/// The sending ends of the two channels.
#[derive(Clone)]
struct Submitter {
    urgent: mpsc::Sender<Job>,
    ordinary: mpsc::Sender<Job>,
}

pub(super) struct Queues {
    urgent: mpsc::Receiver<Job>,
    ordinary: mpsc::Receiver<Job>,
    /// Keeps both open, so that an instrument with nothing to write needs no case of its own.
    submitter: Submitter,
    /// Ordinary writes that have left their queue and are not sent yet, oldest first.
    waiting: VecDeque<Job>,
    /// All other jobs that have left the queues, oldest first.
    in_hand: VecDeque<Job>,
    /// By point: its last write, if that was urgent and not confirmed.
    unconfirmed: HashMap<usize, Unconfirmed>,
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
            unconfirmed: HashMap::new(),
        }
    }

    /// Makes the writes to `point` come here. `index` is its index among the instrument's points.
    pub fn take_writes_of(&self, point: AnyPoint, index: usize, unit: u8) -> AnyPoint {
        let submitter = self.submitter.clone();
        point.on_write(move |write| submitter.submit(index, unit, write))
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
        // Those in hand were passed over for this action, so they must not end it.
        while self.in_hand.len() < MAX_WAITING
            && let Some(job) = self.urgent.recv().await
        {
            self.accept(job);
            if self.in_hand.back().is_some_and(is_fresh) {
                return;
            }
        }
        // There is no room for more, or no more can come.
        pending::<()>().await;
    }

    fn accept(&mut self, mut job: Job) {
        if job.stage == Stage::FirstTry
            && let Some(last) = self.unconfirmed.get(&job.point)
            && last.value == job.write.value
            && last.time.elapsed() < RETRY_WINDOW
        {
            job.stage = Stage::Retry;
        }
        self.list_for(&job).push_back(job);
    }

    fn list_for(&mut self, job: &Job) -> &mut VecDeque<Job> {
        if job.stage == Stage::Ordinary {
            &mut self.waiting
        } else {
            &mut self.in_hand
        }
    }

    /// The oldest job at this stage among those whose unit stands best, and no worse than `worst`.
    pub fn take(&mut self, stage: Stage, worst: Standing, schedule: &Schedule) -> Option<Job> {
        let standing = |job: &Job| schedule.standing(job.unit);
        let jobs = self.in_hand.iter().enumerate();
        let candidates = jobs.filter(|(_, job)| job.stage == stage && standing(job) <= worst);
        let (index, _) = candidates.min_by_key(|(_, job)| standing(job))?;
        self.in_hand.remove(index)
    }

    /// The oldest ordinary write, if it has waited for `min_wait`.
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
        let index = self.in_hand.iter().position(is_overruled)?;
        self.in_hand.remove(index)
    }

    /// Makes a round of the retries that wait, and says whether there are any.
    pub fn begin_retries(&mut self) -> bool {
        let mut has_any = false;
        for job in &mut self.in_hand {
            if job.stage == Stage::Retry {
                job.stage = Stage::RetryInRound;
                has_any = true;
            }
        }
        has_any
    }

    /// Its action was overtaken. It stays the first of its stage.
    pub fn put_back(&mut self, job: Job) {
        self.list_for(&job).push_front(job);
    }

    pub fn await_read_back(&mut self, job: Job) {
        debug_assert!(job.stage == Stage::Sent);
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

    /// Remembers whether the same urgent write would be a retry.
    pub fn note_outcome(&mut self, job: &Job, outcome: &Result<Datum, Fault>) {
        if job.is_withdrawn() && job.stage != Stage::Sent {
            // That was no try.
            return;
        }
        let is_confirmed = outcome.as_ref() == Ok(&job.write.value);
        if job.write.is_urgent && !is_confirmed {
            let unconfirmed = Unconfirmed {
                value: job.write.value.clone(),
                time: Instant::now(),
            };
            self.unconfirmed.insert(job.point, unconfirmed);
        } else {
            self.unconfirmed.remove(&job.point);
        }
    }
}

impl Submitter {
    /// The write has its place in the queue when this returns.
    fn submit(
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
