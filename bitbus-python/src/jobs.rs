//! The calls that wait for one instrument, until a Python thread takes them.
//!
//! A hook submits a [`Call`] to the instrument's [`JobQueue`], and holds a [`Submission`]. The call
//! then leaves the queue in one of two ways, and the queue's lock decides which:
//!
//! - Python takes it as a [`Job`]. From then on it may have run, and only Python answers it.
//! - The hook withdraws it, or `take` finds that it has been interrupted. It has surely not run.
//!
//! Safe values go first. Reads and the other calls alternate, so that neither starves the other.

use crate::runtime::Runtime;
use crate::values::{Pairs, Plain, from_pairs, to_pairs};
use bitbus::points::{Datum, Values};
use bitbus::{Cancellation, Failure, Station};
use bitbus_core::internal::lock;
use pyo3::IntoPyObjectExt;
use pyo3::prelude::*;
use std::collections::VecDeque;
use std::pin::pin;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};
use tokio::sync::{Notify, oneshot};

/// A shorter wait is not worth a warning.
pub const NOTABLE_WAIT: Duration = Duration::from_secs(1);

/// What a handler is given.
pub enum Input {
    Read,
    Write { value: Datum, is_urgent: bool },
    Named(Values),
    Bytes(Vec<u8>),
}

impl Input {
    pub fn is_urgent(&self) -> bool {
        match self {
            Self::Write { is_urgent, .. } => *is_urgent,
            _ => false,
        }
    }
}

/// What a handler returns. The variant follows from the [`Input`].
pub enum Reply {
    Datum(Datum),
    Values(Values),
    Bytes(Vec<u8>),
}

pub type Outcome = Result<Reply, Failure>;

/// Tells whether anything has happened, since a call arrived, that should end it early.
pub struct Interruptions {
    station: Station,
    reset_or_closed: Cancellation,
    /// How many safe states had begun when the call arrived, or when it was last renewed.
    safe_states: AtomicU64,
    /// Only a write is ever overruled by an interlock.
    overruled: Cancellation,
}

impl Interruptions {
    pub fn new(station: &Station) -> Self {
        Self {
            station: station.clone(),
            reset_or_closed: station.cancellation(),
            safe_states: AtomicU64::new(station.safe_states_begun()),
            overruled: Cancellation::default(),
        }
    }

    pub fn of_write(station: &Station, overruled: Cancellation) -> Self {
        Self {
            overruled,
            ..Self::new(station)
        }
    }

    fn went_safe(&self) -> bool {
        self.station.safe_states_begun() != self.safe_states.load(Ordering::SeqCst)
    }

    fn reason(&self) -> Option<&'static str> {
        // The safe state is looked at last, so that it is the reason given if it came with these.
        let has_ended = self.reset_or_closed.is_cancelled();
        let is_overruled = self.overruled.is_cancelled();

        if self.went_safe() {
            Some("the station went to its safe state")
        } else if has_ended {
            Some("the station was reset or closed")
        } else if is_overruled {
            Some("an interlock overruled it")
        } else {
            None
        }
    }
}

pub struct Call {
    /// Its index in Python's list of handlers.
    pub handler: usize,
    pub input: Input,
    /// `None` for reads, urgent writes, `on_stop` and `on_reset`, which nothing interrupts.
    pub interruptions: Option<Interruptions>,
}

impl Call {
    fn interruption(&self) -> Option<&'static str> {
        self.interruptions.as_ref()?.reason()
    }
}

struct Queued {
    /// Rises with each call, so each queue is sorted by it.
    number: u64,
    call: Call,
    reply: oneshot::Sender<Outcome>,
}

/// The station bounds the queues: 128 commands at once, and one read of each point.
#[derive(Default)]
struct State {
    urgent_writes: VecDeque<Queued>,
    /// The other writes, and commands.
    changes: VecDeque<Queued>,
    reads: VecDeque<Queued>,
    /// Whether a read goes ahead of a change. It does unless the last call was a read.
    prefers_reads: bool,
    last_number: u64,
    /// Who last had the instrument.
    occupant: Option<Occupant>,
    is_closed: bool,
}

/// A handler or a `using` block, which a warning names if it keeps calls waiting.
struct Occupant {
    label: String,
    since: Instant,
    /// The consequences that have been warned of.
    warnings: Vec<&'static str>,
}

impl State {
    fn is_empty(&self) -> bool {
        self.urgent_writes.is_empty() && self.changes.is_empty() && self.reads.is_empty()
    }

    /// Returns the call's number.
    fn push(&mut self, call: Call, reply: oneshot::Sender<Outcome>) -> u64 {
        self.last_number += 1;
        let number = self.last_number;

        let queue = if call.input.is_urgent() {
            &mut self.urgent_writes
        } else if matches!(call.input, Input::Read) {
            &mut self.reads
        } else {
            &mut self.changes
        };
        queue.push_back(Queued {
            number,
            call,
            reply,
        });
        number
    }

    /// Takes the call that is to run next.
    fn pop(&mut self) -> Option<Queued> {
        let queue = if !self.urgent_writes.is_empty() {
            &mut self.urgent_writes
        } else if self.changes.is_empty() || (self.prefers_reads && !self.reads.is_empty()) {
            &mut self.reads
        } else {
            &mut self.changes
        };

        let next = queue.pop_front()?;
        self.prefers_reads = !matches!(next.call.input, Input::Read);
        Some(next)
    }

    /// Gives `None` if the call has left the queue already.
    fn remove(&mut self, number: u64) -> Option<Queued> {
        for queue in [&mut self.urgent_writes, &mut self.changes, &mut self.reads] {
            if let Ok(index) = queue.binary_search_by_key(&number, |queued| queued.number) {
                return queue.remove(index);
            }
        }
        None
    }

    /// Says why calls wait, and warns of each consequence once.
    fn explain_wait(&mut self, consequence: &'static str) -> String {
        let Some(occupant) = &mut self.occupant else {
            return "Python was busy".to_owned();
        };

        let time = occupant.since.elapsed();
        let cause = format!("{} has had the instrument for {time:.1?}", occupant.label);
        if time >= NOTABLE_WAIT && !occupant.warnings.contains(&consequence) {
            occupant.warnings.push(consequence);
            tracing::warn!(
                "{cause}, so {consequence}: \
                 wait with station.sleep(), or give it an instrument= of its own"
            );
        }
        cause
    }
}

#[derive(Default)]
struct Shared {
    state: Mutex<State>,
    /// Wakes one worker for each call, and all of them when the queue is closed.
    changed: Notify,
}

/// One instrument's calls. A clone is the same queue.
#[derive(Clone, Default)]
#[pyclass(frozen, from_py_object, module = "bitbus._native")]
pub struct JobQueue {
    shared: Arc<Shared>,
}

impl JobQueue {
    pub fn submit(&self, call: Call) -> Submission {
        let (sender, reply) = oneshot::channel();
        let number = lock(&self.shared.state).push(call, sender);
        self.shared.changed.notify_one();

        Submission {
            queue: self.clone(),
            number,
            reply,
        }
    }

    /// Gives false once it is closed.
    async fn wait_for_call(&self) -> bool {
        loop {
            // Enabled before the look at the queue, so that two calls at once wake two threads.
            let mut changed = pin!(self.shared.changed.notified());
            changed.as_mut().enable();
            {
                let state = lock(&self.shared.state);
                if state.is_closed {
                    return false;
                }
                if !state.is_empty() {
                    return true;
                }
            }
            changed.await;
        }
    }
}

#[pymethods]
impl JobQueue {
    #[new]
    fn new() -> Self {
        Self::default()
    }

    /// Waits for a call, without the GIL. Gives false once it is closed.
    fn wait(&self, py: Python<'_>) -> PyResult<bool> {
        let lines = &Runtime::current()?.lines;
        let has_call = py.detach(|| lines.wait(pin!(self.wait_for_call()), Duration::MAX));
        Ok(has_call == Some(true))
    }

    /// The next job, for the thread that has the instrument. Interrupted calls fail on the way.
    fn take(&self) -> Option<Job> {
        loop {
            let Queued { call, reply, .. } = lock(&self.shared.state).pop()?;
            let Some(reason) = call.interruption() else {
                let reply = Mutex::new(Some(reply));
                return Some(Job { call, reply });
            };

            // Nobody listens if the hook has been dropped.
            let _ = reply.send(Err(Failure::new(Failure::NOT_PASSED_ON, reason)));
        }
    }

    /// Notes who has the instrument now.
    fn occupy(&self, occupant: String) {
        lock(&self.shared.state).occupant = Some(Occupant {
            label: occupant,
            since: Instant::now(),
            warnings: Vec::new(),
        });
    }

    fn close(&self) {
        lock(&self.shared.state).is_closed = true;
        self.shared.changed.notify_waiters();
    }
}

/// A call's place in the queue. Dropping it withdraws the call, unless that has begun.
pub struct Submission {
    queue: JobQueue,
    number: u64,
    pub reply: oneshot::Receiver<Outcome>,
}

impl Submission {
    /// Takes the call out of the queue, and says what it was waiting for. `None` if it has begun.
    pub fn withdraw(&self) -> Option<String> {
        let mut state = lock(&self.queue.shared.state);
        state.remove(self.number)?;
        Some(state.explain_wait("other calls fail"))
    }

    /// Warns of what keeps it waiting, if it is an urgent write that has not begun.
    pub fn warn_if_held_up(&self) {
        let mut state = lock(&self.queue.shared.state);
        let is_this_call = |queued: &Queued| queued.number == self.number;
        if state.urgent_writes.iter().any(is_this_call) {
            state.explain_wait("a safe value cannot be written");
        }
    }
}

impl Drop for Submission {
    fn drop(&mut self) {
        if !self.reply.is_terminated() {
            self.withdraw();
        }
    }
}

/// A call that Python has taken, and answers with `finish` or `fail`.
#[pyclass(frozen, module = "bitbus._native")]
pub struct Job {
    call: Call,
    /// `None` once it has been answered. Only the first answer counts.
    reply: Mutex<Option<oneshot::Sender<Outcome>>>,
}

impl Job {
    fn answer(&self, outcome: Outcome) {
        if let Some(reply) = lock(&self.reply).take() {
            // Nobody listens after the hook's timeout.
            let _ = reply.send(outcome);
        }
    }
}

#[pymethods]
impl Job {
    #[getter]
    fn handler(&self) -> usize {
        self.call.handler
    }

    #[getter]
    fn input(&self, py: Python<'_>) -> PyResult<Py<PyAny>> {
        match &self.call.input {
            Input::Read => Ok(py.None()),
            Input::Write { value, .. } => Plain(value.clone()).into_py_any(py),
            Input::Named(arguments) => to_pairs(arguments.clone()).into_py_any(py),
            Input::Bytes(bytes) => bytes.into_py_any(py),
        }
    }

    /// Why the handler should end, if it should.
    #[getter]
    fn interruption(&self) -> Option<&'static str> {
        self.call.interruption()
    }

    /// How many safe states had begun when it arrived. `None` if nothing interrupts it.
    #[getter]
    fn safe_states(&self) -> Option<u64> {
        let interruptions = self.call.interruptions.as_ref()?;
        Some(interruptions.safe_states.load(Ordering::SeqCst))
    }

    /// Lets the handler go on after a safe state that it has asked for itself.
    fn renew(&self, safe_states: u64) {
        if let Some(interruptions) = &self.call.interruptions {
            interruptions
                .safe_states
                .store(safe_states, Ordering::SeqCst);
        }
    }

    #[getter]
    fn went_safe(&self) -> bool {
        let interruptions = self.call.interruptions.as_ref();
        interruptions.is_some_and(Interruptions::went_safe)
    }

    /// Whether it is a point's `read=` or `write=`, and not a command.
    #[getter]
    fn is_for_point(&self) -> bool {
        matches!(self.call.input, Input::Read | Input::Write { .. })
    }

    /// Raises, and leaves the job unanswered, if `result` is not of the type that the call needs.
    fn finish(&self, result: &Bound<'_, PyAny>) -> PyResult<()> {
        let reply = match self.call.input {
            Input::Read | Input::Write { .. } => {
                let Plain(datum) = result.extract()?;
                Reply::Datum(datum)
            }
            Input::Named(_) => Reply::Values(from_pairs(result.extract::<Pairs>()?)),
            Input::Bytes(_) => Reply::Bytes(result.extract::<&[u8]>()?.to_vec()),
        };
        self.answer(Ok(reply));
        Ok(())
    }

    fn fail(&self, code: u8, reason: &[u8]) {
        self.answer(Err(Failure::new(code, reason)));
    }
}
