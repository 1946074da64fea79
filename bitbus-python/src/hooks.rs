//! The station's handlers. Each queues a call for Python, and waits for its outcome.

use crate::jobs::{Call, Input, Interruptions, JobQueue, NOTABLE_WAIT, Outcome, Reply, Submission};
use bitbus::points::{Datum, Values};
use bitbus::station::{Command, Write};
use bitbus::{Cancellation, Failure, HandlerResult};
use bitbus_core::internal::lock;
use pyo3::prelude::*;
use std::sync::{Arc, Mutex};
use std::time::Duration;

/// The station, from its start until it is released. Its hooks hold this too.
pub type Running = Arc<Mutex<Option<bitbus::Station>>>;

/// A Python function, as Rust reaches it.
#[derive(Clone, FromPyObject)]
pub struct Hook {
    /// Its instrument's queue.
    queue: JobQueue,
    /// Its index in Python's list of handlers.
    handler: usize,
}

/// Python dropped the job without an answer.
fn unanswered() -> Failure {
    Failure::new(
        Failure::UNFINISHED,
        "the handler's thread ended: see the station's log",
    )
}

fn still_running(timeout: Duration) -> Failure {
    let text = format!(
        "it is still running after {timeout:?}, and goes on: \
         to wait longer, raise the station's handler_timeout"
    );
    Failure::new(Failure::UNFINISHED, text)
}

impl Hook {
    fn submit(&self, input: Input, interruptions: Option<Interruptions>) -> Submission {
        self.queue.submit(Call {
            handler: self.handler,
            input,
            interruptions,
        })
    }

    /// A call that is still queued at its cancellation or its timeout never runs, and fails as
    /// such. One that Python has begun cannot be stopped from here, so its outcome is awaited until
    /// the timeout, and is then unknown.
    async fn run(
        &self,
        input: Input,
        interruptions: Option<Interruptions>,
        cancellation: Cancellation,
        timeout: Duration,
    ) -> Outcome {
        let is_urgent = input.is_urgent();
        let mut submission = self.submit(input, interruptions);
        let mut overdue = std::pin::pin!(tokio::time::sleep(timeout));
        loop {
            tokio::select! {
                biased;
                outcome = &mut submission.reply => return outcome.map_err(|_| unanswered())?,
                _ = cancellation.cancelled() => break,
                _ = &mut overdue => break,
                _ = tokio::time::sleep(NOTABLE_WAIT), if is_urgent => submission.warn_if_held_up(),
            }
        }

        if let Some(cause) = submission.withdraw() {
            let text = format!("it was not run: {cause}");
            return Err(Failure::new(Failure::NOT_PASSED_ON, text));
        }

        tokio::select! {
            biased;
            outcome = &mut submission.reply => outcome.map_err(|_| unanswered())?,
            _ = overdue => Err(still_running(timeout)),
        }
    }

    /// Runs a point's `read=`. The station itself decides when that is overdue.
    pub async fn read(self) -> Result<Datum, Failure> {
        let mut submission = self.submit(Input::Read, None);
        let outcome = (&mut submission.reply).await.map_err(|_| unanswered())?;
        match outcome? {
            Reply::Datum(datum) => Ok(datum),
            _ => Err(unanswered()),
        }
    }

    /// Runs a point's `write=`, and returns the value that the point then holds.
    pub async fn write(
        self,
        write: Write<Datum>,
        running: Running,
        timeout: Duration,
    ) -> Result<Datum, Failure> {
        let Write {
            value,
            is_urgent,
            cancellation,
            ..
        } = write;

        // An urgent write is the safe state's or an interlock's own, so neither may interrupt it.
        let mut interruptions = None;
        if !is_urgent && let Some(station) = &*lock(&running) {
            interruptions = Some(Interruptions::of_write(station, cancellation.clone()));
        }

        let input = Input::Write { value, is_urgent };
        match self
            .run(input, interruptions, cancellation, timeout)
            .await?
        {
            Reply::Datum(held) => Ok(held),
            _ => Err(unanswered()),
        }
    }

    pub async fn named_command(
        self,
        command: Command,
        arguments: Values,
        timeout: Duration,
    ) -> Result<Values, Failure> {
        let interruptions = Some(Interruptions::new(command.station()));
        let cancellation = command.cancellation();
        let input = Input::Named(arguments);
        match self
            .run(input, interruptions, cancellation, timeout)
            .await?
        {
            Reply::Values(results) => Ok(results),
            _ => Err(unanswered()),
        }
    }

    pub async fn numbered_command(self, command: Command, timeout: Duration) -> HandlerResult {
        let interruptions = Some(Interruptions::new(command.station()));
        let cancellation = command.cancellation();
        let input = Input::Bytes(command.into_args());
        match self
            .run(input, interruptions, cancellation, timeout)
            .await?
        {
            Reply::Bytes(body) => Ok(body),
            _ => Err(unanswered()),
        }
    }

    /// Runs `on_stop` or `on_reset`, which the safe state that comes with it must not withdraw.
    pub async fn event(self, timeout: Duration) -> HandlerResult {
        let input = Input::Bytes(Vec::new());
        self.run(input, None, Cancellation::default(), timeout)
            .await?;
        Ok(Vec::new())
    }
}
