//! Runs the commands and raw messages that the node starts.
//!
//! Each gets a task of its own, unless its handler is inline. A master can put commands in order by
//! waiting for each reply, but an open-loop command has none. So its start is made to come before
//! that of any later command: each waits for the signal that the one before has been polled once.

use crate::{Station, services};
use bitbus_core::internal::{guarded, lock, panicked, service};
use bitbus_core::message::{Message, Response};
use bitbus_core::objects::Mailbox;
use bitbus_core::{Call, HandlerResult};
use bitbus_proto::station::{MessageReceipt, Receipt};
use std::future::{pending, poll_fn};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::pin::pin;
use tokio::sync::oneshot::{self, error::TryRecvError};
use tokio::task::JoinSet;

const MAX_RUNNING: usize = 128;

/// What a handler returned, and where that goes.
pub(crate) enum Finished {
    /// An open-loop command has no receipt.
    Command(Option<Receipt<Mailbox>>, HandlerResult),
    Message {
        receipt: MessageReceipt,
        /// The number of the task that the message was for.
        task: u8,
        result: Result<Vec<u8>, Response>,
    },
}

pub(crate) struct RunningHandlers {
    station: Station,
    running: JoinSet<Finished>,
    /// Closes once the latest command whose start must not be overtaken has started.
    last_start: Option<oneshot::Receiver<()>>,
}

impl RunningHandlers {
    pub fn new(station: Station) -> Self {
        Self {
            station,
            running: JoinSet::new(),
            last_start: None,
        }
    }

    pub fn is_saturated(&self) -> bool {
        self.running.len() >= MAX_RUNNING
    }

    /// `None` for a handler that was stopped. Cancel safe.
    pub async fn next_finished(&mut self) -> Option<Finished> {
        if self.running.is_empty() {
            return pending().await;
        }
        self.running.join_next().await?.ok()
    }

    /// Skips the handlers that were stopped.
    pub fn try_next_finished(&mut self) -> Option<Finished> {
        loop {
            if let Ok(finished) = self.running.try_join_next()? {
                return Some(finished);
            }
        }
    }

    pub fn stop_all(&mut self) {
        self.running.abort_all();
    }

    /// Returns the result at once if the handler ran inline. Otherwise it gets a task of its own.
    pub fn start_command(
        &mut self,
        function: u8,
        args: Vec<u8>,
        receipt: Option<Receipt<Mailbox>>,
    ) -> Option<Finished> {
        let earlier_start = self.take_pending_start();
        let shared = &self.station.shared;
        // A command that comes after a safe state is not held back by it.
        let station = self.station.as_of(shared.safeguards.safe_states());
        let is_own = service::APPLICATION.contains(&function) || function == service::START;
        if is_own && !shared.settings.queries.contains(&function) {
            shared.safeguards.note_command();
        }

        if earlier_start.is_none()
            && let Some(handler) = shared.settings.inline_handlers.get(function)
        {
            let run = AssertUnwindSafe(|| handler(Call::new(station, function, args)));
            let result = catch_unwind(run).unwrap_or_else(|_| Err(panicked()));
            return Some(Finished::Command(receipt, result));
        }

        // Later commands wait for this one if it is open-loop, or is waiting for one that is.
        let mut own_start = None;
        if earlier_start.is_some() || receipt.is_none() {
            let (sender, start) = oneshot::channel::<()>();
            own_start = Some(sender);
            self.last_start = Some(start);
        }

        let token = lock(&station.shared.epoch).child_token();
        self.running.spawn(async move {
            if let Some(start) = earlier_start {
                let _ = start.await;
            }
            let mut work = pin!(async {
                if service::APPLICATION.contains(&function) {
                    services::run_handler(&station, function, args, token).await
                } else {
                    // Boxed, so that the task of an application's command stays small.
                    Box::pin(services::run(&station, function, args, token)).await
                }
            });
            let result = poll_fn(|context| {
                let poll = work.as_mut().poll(context);
                // The handler has run up to its first wait, so the next may start.
                drop(own_start.take());
                poll
            });
            Finished::Command(receipt, result.await)
        });
        None
    }

    /// The signal of a command that must start first, and has not.
    fn take_pending_start(&mut self) -> Option<oneshot::Receiver<()>> {
        let mut start = self.last_start.take()?;
        let is_pending = start.try_recv() == Err(TryRecvError::Empty);
        is_pending.then_some(start)
    }

    pub fn start_message(&mut self, message: Message, receipt: MessageReceipt) {
        let station = self.station.clone();
        self.running.spawn(async move {
            let settings = &station.shared.settings;
            let task = message.header.task();
            let work = async {
                let handler = settings.tasks.get(task).ok_or(Response::NO_SUCH_TASK)?;
                handler(message).await
            };
            let result = guarded(work, settings.handler_timeout).await;
            let result = result.unwrap_or(Err(Response::TIMEOUT));
            Finished::Message {
                receipt,
                task,
                result,
            }
        });
    }
}
