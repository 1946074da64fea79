//! The station's handlers, each of which queues a call for Python and waits for its outcome.

use crate::jobs::{Call, Input, JobQueue, NOTABLE_WAIT, Outcome, Reply, Ticket, Watch};
use bitbus::points::{Datum, Values};
use bitbus::station::{Command, Write};
use bitbus::{Cancellation, Failure, HandlerResult};
use bitbus_core::internal::lock;
use pyo3::prelude::*;
use std::sync::{Arc, Mutex};
use std::time::Duration;

/// The station, from its start until it is released. Its hooks hold this too.
pub type Running = Arc<Mutex<Option<bitbus::Station>>>;

/// A Python function, as its instrument's queue and its place in the list of handlers.
#[derive(Clone)]
pub struct Hook {
    queue: JobQueue,
    handler: usize,
}

impl<'a, 'py> FromPyObject<'a, 'py> for Hook {
    type Error = PyErr;

    fn extract(object: Borrowed<'a, 'py, PyAny>) -> PyResult<Self> {
        let (queue, handler) = object.extract()?;
        Ok(Self { queue, handler })
    }
}

fn lost() -> Failure {
    Failure::new(
        Failure::UNFINISHED,
        "the handler's thread ended: see the station's log",
    )
}

impl Hook {
    fn submit(&self, input: Input, watch: Option<Watch>) -> Ticket {
        self.queue.submit(Call {
            handler: self.handler,
            input,
            watch,
        })
    }

    /// A call that has not begun when it is `cancelled`, or after `limit`, never runs.
    async fn run(
        &self,
        input: Input,
        watch: Option<Watch>,
        cancelled: Cancellation,
        limit: Duration,
    ) -> Outcome {
        let is_urgent = matches!(
            input,
            Input::Write {
                is_urgent: true,
                ..
            }
        );
        let mut ticket = self.submit(input, watch);
        let mut overdue = std::pin::pin!(tokio::time::sleep(limit));
        loop {
            tokio::select! {
                biased;
                outcome = &mut ticket.reply => return outcome.map_err(|_| lost())?,
                () = cancelled.cancelled() => break,
                () = &mut overdue => break,
                () = tokio::time::sleep(NOTABLE_WAIT), if is_urgent => ticket.warn_if_held_up(),
            }
        }
        if let Some(cause) = ticket.withdraw() {
            return Err(Failure::new(
                Failure::NOT_PASSED_ON,
                format!("it was not run: {cause}"),
            ));
        }
        tokio::select! {
            biased;
            outcome = &mut ticket.reply => outcome.map_err(|_| lost())?,
            () = overdue => Err(Failure::new(
                Failure::UNFINISHED,
                format!("it is still running after {limit:?}, and goes on: to wait longer, raise the station's handler_timeout"),
            )),
        }
    }

    /// The station itself decides when a read is overdue.
    pub async fn read(self) -> Result<Datum, Failure> {
        let mut ticket = self.submit(Input::Read, None);
        let Reply::Datum(datum) = (&mut ticket.reply).await.map_err(|_| lost())?? else {
            return Err(lost());
        };
        Ok(datum)
    }

    pub async fn write(
        self,
        write: Write<Datum>,
        running: Running,
        limit: Duration,
    ) -> Result<Datum, Failure> {
        let Write {
            value,
            is_urgent,
            cancellation,
            ..
        } = write;
        let watch = lock(&running)
            .as_ref()
            .filter(|_| !is_urgent)
            .map(|it| Watch::of_write(it, cancellation.clone()));
        let outcome = self
            .run(
                Input::Write { value, is_urgent },
                watch,
                cancellation,
                limit,
            )
            .await;
        if let Reply::Datum(held) = outcome? {
            Ok(held)
        } else {
            Err(lost())
        }
    }

    pub async fn named(
        self,
        command: Command,
        arguments: Values,
        limit: Duration,
    ) -> Result<Values, Failure> {
        let watch = Some(Watch::new(command.station()));
        let outcome = self
            .run(
                Input::Named(arguments),
                watch,
                command.cancellation(),
                limit,
            )
            .await;
        if let Reply::Values(results) = outcome? {
            Ok(results)
        } else {
            Err(lost())
        }
    }

    pub async fn raw(self, command: Command, limit: Duration) -> HandlerResult {
        let (watch, cancellation) = (Some(Watch::new(command.station())), command.cancellation());
        let outcome = self
            .run(Input::Raw(command.into_args()), watch, cancellation, limit)
            .await;
        if let Reply::Bytes(body) = outcome? {
            Ok(body)
        } else {
            Err(lost())
        }
    }

    /// For a stop or a reset, which the safe state that comes with it must not withdraw.
    pub async fn event(self, limit: Duration) -> HandlerResult {
        let outcome = self
            .run(Input::Raw(Vec::new()), None, Cancellation::default(), limit)
            .await;
        outcome.map(|_| Vec::new())
    }
}
