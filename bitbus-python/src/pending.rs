//! Work that Python can wait for: in a thread, where Ctrl-C interrupts it, or in asyncio.
//!
//! A thread calls `wait`, which polls the work itself. asyncio cannot block, so it calls `start`,
//! hears from `finished_tickets`, and then calls `result`:
//!
//! ```text
//! New --start--> Started --the work ends--> Finished --result--> Spent
//! New --wait--> Spent                       any --cancel--> Spent
//! ```

use crate::runtime::Runtime;
use crate::values::Seconds;
use bitbus_common::task;
use bitbus_core::internal::{BoxFuture, lock};
use futures_util::FutureExt;
use pyo3::IntoPyObjectExt;
use pyo3::exceptions::PyRuntimeError;
use pyo3::prelude::*;
use std::panic::AssertUnwindSafe;
use std::sync::{Arc, Mutex};
use std::time::Duration;
use tokio::sync::oneshot;
use tokio::task::AbortHandle;

/// How often a wait looks for Ctrl-C.
const SIGNAL_POLL_INTERVAL: Duration = Duration::from_millis(50);

/// A result that becomes a Python object only later, in the thread that has the GIL.
type Output = Box<dyn FnOnce(Python<'_>) -> PyResult<Py<PyAny>> + Send>;

enum Stage {
    New(BoxFuture<Output>),
    Started(AbortHandle),
    Finished(Output),
    Spent,
}

/// It does nothing until it is waited for or started, and is withdrawn when that is given up.
#[pyclass(frozen, generic, module = "bitbus._native")]
pub struct Pending {
    runtime: &'static Runtime,
    stage: Arc<Mutex<Stage>>,
}

fn spent() -> PyErr {
    PyRuntimeError::new_err("this work was waited for already")
}

fn panicked() -> PyErr {
    PyRuntimeError::new_err("bitbus panicked")
}

impl Pending {
    /// Work that begins when Python waits for it, and ends if Python gives that up.
    pub fn new<T: for<'py> IntoPyObject<'py> + Send + 'static>(
        runtime: &'static Runtime,
        work: impl Future<Output = PyResult<T>> + Send + 'static,
    ) -> PyResult<Self> {
        runtime.check()?;
        let work = AssertUnwindSafe(work)
            .catch_unwind()
            .map(|caught| -> Output {
                let result = match caught {
                    Ok(result) => result,
                    Err(_panic) => Err(panicked()),
                };
                Box::new(move |py| result?.into_py_any(py))
            });

        let stage = Stage::New(Box::pin(work));
        Ok(Self {
            runtime,
            stage: Arc::new(Mutex::new(stage)),
        })
    }

    /// Work that begins now on the lines' thread, and goes on even if nobody waits.
    pub fn spawned<T: for<'py> IntoPyObject<'py> + Send + 'static>(
        runtime: &'static Runtime,
        work: impl Future<Output = PyResult<T>> + Send + 'static,
    ) -> PyResult<Self> {
        runtime.check()?;
        let (sender, receiver) = oneshot::channel();
        task::spawn_on(&runtime.handle, async {
            let _ = sender.send(work.await);
        });

        Self::new(runtime, async {
            match receiver.await {
                Ok(result) => result,
                Err(_sender_dropped) => Err(panicked()),
            }
        })
    }

    fn take(&self) -> Stage {
        std::mem::replace(&mut *lock(&self.stage), Stage::Spent)
    }
}

#[pymethods]
impl Pending {
    /// Blocks without the GIL. An exception from a signal's handler withdraws the work.
    fn wait(&self, py: Python<'_>) -> PyResult<Py<PyAny>> {
        let Stage::New(mut work) = self.take() else {
            return Err(spent());
        };

        let lines = &self.runtime.lines;
        loop {
            let finished = py.detach(|| lines.wait(work.as_mut(), SIGNAL_POLL_INTERVAL));
            if let Some(output) = finished {
                return output(py);
            }

            if let Err(interruption) = py.check_signals() {
                // What the work owns may need the runtime as it is dropped.
                let _inside = self.runtime.handle.enter();
                drop(work);
                return Err(interruption);
            }
        }
    }

    /// Runs it on the lines' thread. `finished_tickets` gives `ticket` once `result` has it.
    fn start(&self, ticket: u64) -> PyResult<()> {
        // Locked throughout, so that the task cannot finish before it counts as started.
        let mut stage = lock(&self.stage);
        let Stage::New(work) = std::mem::replace(&mut *stage, Stage::Spent) else {
            return Err(spent());
        };

        let runtime = self.runtime;
        let shared_stage = self.stage.clone();
        // This is every asyncio call, so its task is not boxed once more.
        let task = runtime.handle.spawn(async move {
            let output = work.await;
            *lock(&shared_stage) = Stage::Finished(output);
            runtime.finished.post(ticket);
        });
        *stage = Stage::Started(task.abort_handle());
        Ok(())
    }

    fn result(&self, py: Python<'_>) -> PyResult<Py<PyAny>> {
        let Stage::Finished(output) = self.take() else {
            return Err(spent());
        };
        output(py)
    }

    fn cancel(&self) {
        if let Stage::Started(task) = self.take() {
            task.abort();
        }
    }
}

/// A wait that suits a thread and asyncio alike.
#[pyfunction]
pub fn pause(time: Seconds) -> PyResult<Pending> {
    Pending::new(Runtime::current()?, async move {
        tokio::time::sleep(time.into()).await;
        Ok(())
    })
}
