//! The one runtime on which all of a process's lines run.

use crate::logs::{self, Record};
use crate::mailbox::Mailbox;
use crate::waiting::LentRuntime;
use pyo3::exceptions::PyRuntimeError;
use pyo3::prelude::*;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, OnceLock};
use tokio::runtime::{Builder, Handle};

const MAX_LOG_RECORDS: usize = 10_000;

/// A fork copies no thread, so each generation of children starts a runtime of its own.
static RUNTIMES: [OnceLock<Runtime>; 16] = [const { OnceLock::new() }; 16];
static GENERATION: AtomicUsize = AtomicUsize::new(0);

pub struct Runtime {
    pub handle: Handle,
    pub lines: Arc<LentRuntime>,
    /// Each stands for a coroutine that waits, so Python's memory is the limit.
    pub finished: Mailbox<u64>,
    logs: Mailbox<Record>,
    generation: usize,
}

impl Runtime {
    /// Starts it if need be.
    pub fn current() -> PyResult<&'static Self> {
        let generation = GENERATION.load(Ordering::Relaxed);
        let slot = RUNTIMES.get(generation).ok_or_else(|| {
            PyRuntimeError::new_err("forks are nested too deeply: start this process afresh")
        })?;
        if let Some(runtime) = slot.get() {
            return Ok(runtime);
        }
        let tokio = Builder::new_current_thread().enable_all().build()?;
        let handle = tokio.handle().clone();
        let lines = Arc::new(LentRuntime::new(tokio));
        let owned = lines.clone();
        std::thread::Builder::new()
            .name("bitbus".to_owned())
            .spawn(move || owned.run())?;
        logs::forward_to(|record| {
            let slot = RUNTIMES.get(GENERATION.load(Ordering::Relaxed));
            slot.and_then(OnceLock::get)
                .inspect(|runtime| runtime.logs.post(record));
        });
        let (finished, logs) = (Mailbox::new(usize::MAX), Mailbox::new(MAX_LOG_RECORDS));
        Ok(slot.get_or_init(|| Self {
            handle,
            lines,
            finished,
            logs,
            generation,
        }))
    }

    /// Fails in a child of the process that it belongs to.
    pub fn check(&self) -> PyResult<()> {
        match self.generation == GENERATION.load(Ordering::Relaxed) {
            true => Ok(()),
            false => Err(PyRuntimeError::new_err(
                "this belongs to the parent process: use bitbus.connect() here, or use threads",
            )),
        }
    }
}

/// For the child, just after a fork.
#[pyfunction]
pub fn forget_parent() {
    GENERATION.fetch_add(1, Ordering::Relaxed);
}

/// Waits until some work that was started with a ticket has finished.
#[pyfunction]
pub fn finished_tickets(py: Python<'_>) -> PyResult<Vec<u64>> {
    let finished = &Runtime::current()?.finished;
    py.detach(|| finished.wait());
    Ok(finished.take().0)
}

/// The records so far, and how many were dropped. With `wait`, it only waits for some.
#[pyfunction]
pub fn log_records(py: Python<'_>, wait: bool) -> PyResult<(Vec<Record>, u64)> {
    let logs = &Runtime::current()?.logs;
    if wait {
        py.detach(|| logs.wait());
    }
    Ok(if wait {
        Default::default()
    } else {
        logs.take()
    })
}
