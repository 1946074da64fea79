//! The one runtime on which all of a process's lines run.

use crate::logs::{self, LogEntry};
use crate::outbox::Outbox;
use crate::waiting::LendableRuntime;
use pyo3::exceptions::PyRuntimeError;
use pyo3::prelude::*;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, OnceLock};
use tokio::runtime::{Builder, Handle};

const MAX_LOG_ENTRIES: usize = 10_000;
const MAX_GENERATIONS: usize = 16;

/// A fork copies no thread, so each generation of children starts a runtime of its own. The
/// parent's is never touched again in the child, since one of its locks may have been held.
static RUNTIMES: [OnceLock<Runtime>; MAX_GENERATIONS] =
    [const { OnceLock::new() }; MAX_GENERATIONS];
/// How many forks lie between this process and the one that imported the module.
static GENERATION: AtomicUsize = AtomicUsize::new(0);

/// It runs until the process ends.
pub struct Runtime {
    pub handle: Handle,
    pub lines: Arc<LendableRuntime>,
    /// The tickets of finished work. Each stands for a coroutine that waits, so Python's memory is
    /// the limit.
    pub finished: Outbox<u64>,
    log: Outbox<LogEntry>,
    generation: usize,
}

impl Runtime {
    /// This process's runtime, which the first call starts.
    pub fn current() -> PyResult<&'static Self> {
        let generation = GENERATION.load(Ordering::Relaxed);
        let slot = RUNTIMES.get(generation).ok_or_else(|| {
            PyRuntimeError::new_err("forks are nested too deeply: start this process afresh")
        })?;
        if let Some(runtime) = slot.get() {
            return Ok(runtime);
        }

        let runtime = Self::start(generation)?;
        logs::forward_to(post_to_log);
        Ok(slot.get_or_init(|| runtime))
    }

    fn start(generation: usize) -> std::io::Result<Self> {
        let tokio = Builder::new_current_thread().enable_all().build()?;
        let handle = tokio.handle().clone();
        let lines = Arc::new(LendableRuntime::new(tokio));

        let for_thread = lines.clone();
        std::thread::Builder::new()
            .name("bitbus".to_owned())
            .spawn(move || for_thread.run())?;

        Ok(Self {
            handle,
            lines,
            finished: Outbox::new(usize::MAX),
            log: Outbox::new(MAX_LOG_ENTRIES),
            generation,
        })
    }

    /// Fails in a forked child of the process that it belongs to.
    pub fn check(&self) -> PyResult<()> {
        if self.generation != GENERATION.load(Ordering::Relaxed) {
            return Err(PyRuntimeError::new_err(
                "this belongs to the parent process: use bitbus.connect() here, or use threads",
            ));
        }
        Ok(())
    }
}

/// The subscriber is set only once and outlives a fork, so it finds the runtime anew each time.
fn post_to_log(entry: LogEntry) {
    let slot = RUNTIMES.get(GENERATION.load(Ordering::Relaxed));
    if let Some(runtime) = slot.and_then(OnceLock::get) {
        runtime.log.post(entry);
    }
}

/// For the child, just after a fork.
#[pyfunction]
pub fn forget_parent() {
    GENERATION.fetch_add(1, Ordering::Relaxed);
}

/// Waits until some work that was started with a ticket has finished, and gives the tickets.
#[pyfunction]
pub fn finished_tickets(py: Python<'_>) -> PyResult<Vec<u64>> {
    let finished = &Runtime::current()?.finished;
    py.detach(|| finished.wait());
    Ok(finished.take().items)
}

/// Waits until `take_log` has something to give.
#[pyfunction]
pub fn wait_for_log(py: Python<'_>) -> PyResult<()> {
    let log = &Runtime::current()?.log;
    py.detach(|| log.wait());
    Ok(())
}

/// The log's entries since the last call, and how many more were dropped.
#[pyfunction]
pub fn take_log() -> PyResult<(Vec<LogEntry>, u64)> {
    let batch = Runtime::current()?.log.take();
    Ok((batch.items, batch.dropped))
}
