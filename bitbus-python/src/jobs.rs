//! The calls that wait for one instrument, until a Python thread takes them.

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

pub enum Input {
    Read,
    Write { value: Datum, is_urgent: bool },
    Named(Values),
    Raw(Vec<u8>),
}

pub enum Reply {
    Datum(Datum),
    Values(Values),
    Bytes(Vec<u8>),
}

pub type Outcome = Result<Reply, Failure>;

/// What ends a call early, as it stood when the call arrived.
pub struct Watch {
    station: Station,
    epoch: Cancellation,
    safe_states: AtomicU64,
    /// Of a write.
    overruled: Cancellation,
}

impl Watch {
    pub fn new(station: &Station) -> Self {
        let epoch = station.cancellation();
        let safe_states = AtomicU64::new(station.safe_states_begun());
        Self {
            station: station.clone(),
            epoch,
            safe_states,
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

    fn interruption(&self) -> Option<&'static str> {
        let has_ended = self
            .epoch
            .is_cancelled()
            .then_some("the station was reset or closed");
        let is_overruled = self
            .overruled
            .is_cancelled()
            .then_some("an interlock overruled it");
        self.went_safe()
            .then_some("the station went to its safe state")
            .or(has_ended)
            .or(is_overruled)
    }
}

pub struct Call {
    /// Its place in Python's list of handlers.
    pub handler: usize,
    pub input: Input,
    pub watch: Option<Watch>,
}

struct Waiting {
    number: u64,
    call: Call,
    reply: oneshot::Sender<Outcome>,
}

/// The station bounds the queues: 128 commands at once, and one read of each point.
#[derive(Default)]
struct State {
    urgent: VecDeque<Waiting>,
    /// Writes and commands.
    changes: VecDeque<Waiting>,
    reads: VecDeque<Waiting>,
    /// Changes and reads alternate, so that neither starves the other.
    is_turn_of_reads: bool,
    last_number: u64,
    /// Who last had the instrument.
    occupant: Option<Occupant>,
    is_closed: bool,
}

struct Occupant {
    label: String,
    since: Instant,
    /// The consequences that have been warned of.
    warnings: Vec<&'static str>,
}

impl State {
    /// Says why calls wait, and warns of each consequence once.
    fn blame(&mut self, consequence: &'static str) -> String {
        let Some(occupant) = &mut self.occupant else {
            return "Python was busy".to_owned();
        };
        let time = occupant.since.elapsed();
        let cause = format!("{} has had the instrument for {time:.1?}", occupant.label);
        if time >= NOTABLE_WAIT && !occupant.warnings.contains(&consequence) {
            occupant.warnings.push(consequence);
            tracing::warn!(
                "{cause}, so {consequence}: wait with station.sleep(), or give it an instrument= of its own"
            );
        }
        cause
    }

    fn queues(&mut self) -> [&mut VecDeque<Waiting>; 3] {
        match self.is_turn_of_reads {
            true => [&mut self.urgent, &mut self.reads, &mut self.changes],
            false => [&mut self.urgent, &mut self.changes, &mut self.reads],
        }
    }
}

#[derive(Clone, Default)]
#[pyclass(frozen, from_py_object, module = "bitbus._native")]
pub struct JobQueue(Arc<(Mutex<State>, Notify)>);

/// A call's place in the queue. Dropping it withdraws the call, unless that has begun.
pub struct Ticket {
    queue: JobQueue,
    number: u64,
    pub reply: oneshot::Receiver<Outcome>,
}

impl JobQueue {
    pub fn submit(&self, call: Call) -> Ticket {
        let ((reply, receiver), mut state) = (oneshot::channel(), lock(&self.0.0));
        state.last_number += 1;
        let number = state.last_number;
        let queue = match call.input {
            Input::Write {
                is_urgent: true, ..
            } => &mut state.urgent,
            Input::Read => &mut state.reads,
            _ => &mut state.changes,
        };
        queue.push_back(Waiting {
            number,
            call,
            reply,
        });
        drop(state);
        self.0.1.notify_one();
        Ticket {
            queue: self.clone(),
            number,
            reply: receiver,
        }
    }

    /// Gives false once it is closed.
    async fn has_call(&self) -> bool {
        loop {
            // Enabled first, so that two calls at once wake two threads.
            let mut news = pin!(self.0.1.notified());
            news.as_mut().enable();
            {
                let mut state = lock(&self.0.0);
                if state.is_closed || state.queues().iter().any(|it| !it.is_empty()) {
                    return !state.is_closed;
                }
            }
            news.await;
        }
    }
}

impl Ticket {
    /// Says what it was waiting for, or gives `None` if it has begun.
    pub fn withdraw(&self) -> Option<String> {
        let mut state = lock(&self.queue.0.0);
        let remove = |queue: &mut VecDeque<Waiting>| {
            queue.remove(
                queue
                    .binary_search_by_key(&self.number, |it| it.number)
                    .ok()?,
            )
        };
        state.queues().into_iter().find_map(remove)?;
        Some(state.blame("other calls fail"))
    }

    /// Warns of what keeps it waiting, if it is an urgent write that has not begun.
    pub fn warn_if_held_up(&self) {
        let mut state = lock(&self.queue.0.0);
        if state
            .urgent
            .iter()
            .any(|waiting| waiting.number == self.number)
        {
            state.blame("a safe value cannot be written");
        }
    }
}

impl Drop for Ticket {
    fn drop(&mut self) {
        if !self.reply.is_terminated() {
            self.withdraw();
        }
    }
}

#[pymethods]
impl JobQueue {
    #[new]
    fn new() -> Self {
        Self::default()
    }

    /// Waits for a call. Gives false once it is closed.
    fn wait(&self, py: Python<'_>) -> PyResult<bool> {
        let lines = &Runtime::current()?.lines;
        Ok(py.detach(|| lines.wait(pin!(self.has_call()), Duration::MAX)) == Some(true))
    }

    /// For the thread that has the instrument. A command from before the safe state is not run.
    fn take(&self) -> Option<Job> {
        loop {
            let mut state = lock(&self.0.0);
            let Waiting { call, reply, .. } =
                state.queues().into_iter().find_map(VecDeque::pop_front)?;
            state.is_turn_of_reads = !matches!(call.input, Input::Read);
            drop(state);
            match call.watch.as_ref().and_then(Watch::interruption) {
                Some(reason) => drop(reply.send(Err(Failure::new(Failure::NOT_PASSED_ON, reason)))),
                None => {
                    return Some(Job {
                        call,
                        reply: Mutex::new(Some(reply)),
                    });
                }
            }
        }
    }

    /// Notes who has the instrument now.
    fn occupy(&self, occupant: String) {
        lock(&self.0.0).occupant = Some(Occupant {
            label: occupant,
            since: Instant::now(),
            warnings: Vec::new(),
        });
    }

    fn close(&self) {
        lock(&self.0.0).is_closed = true;
        self.0.1.notify_waiters();
    }
}

#[pyclass(frozen, module = "bitbus._native")]
pub struct Job {
    call: Call,
    reply: Mutex<Option<oneshot::Sender<Outcome>>>,
}

impl Job {
    fn answer(&self, outcome: Outcome) {
        lock(&self.reply).take().map(|reply| reply.send(outcome));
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
            Input::Raw(bytes) => bytes.into_py_any(py),
        }
    }

    /// Why a command should end, if it should.
    #[getter]
    fn interruption(&self) -> Option<&'static str> {
        self.call.watch.as_ref()?.interruption()
    }

    /// How many had begun when it arrived. Reads, safe values and events are never overtaken.
    #[getter]
    fn safe_states(&self) -> Option<u64> {
        Some(self.call.watch.as_ref()?.safe_states.load(Ordering::SeqCst))
    }

    /// Lets it go on after a safe state of its own.
    fn renew(&self, safe_states: u64) {
        if let Some(watch) = &self.call.watch {
            watch.safe_states.store(safe_states, Ordering::SeqCst);
        }
    }

    #[getter]
    fn went_safe(&self) -> bool {
        self.call.watch.as_ref().is_some_and(Watch::went_safe)
    }

    #[getter]
    fn is_for_point(&self) -> bool {
        matches!(self.call.input, Input::Read | Input::Write { .. })
    }

    fn finish(&self, result: &Bound<'_, PyAny>) -> PyResult<()> {
        self.answer(Ok(match self.call.input {
            Input::Read | Input::Write { .. } => Reply::Datum(result.extract::<Plain>()?.0),
            Input::Named(_) => Reply::Values(from_pairs(result.extract::<Pairs>()?)),
            Input::Raw(_) => Reply::Bytes(result.extract::<&[u8]>()?.to_vec()),
        }));
        Ok(())
    }

    fn fail(&self, code: u8, reason: &[u8]) {
        self.answer(Err(Failure::new(code, reason)));
    }
}
