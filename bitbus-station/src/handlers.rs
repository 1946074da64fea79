//! Runs the commands and raw messages that the node starts.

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
    Message(MessageReceipt, u8, Result<Vec<u8>, Response>),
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

    pub fn try_next_finished(&mut self) -> Option<Finished> {
        std::iter::from_fn(|| self.running.try_join_next()).find_map(Result::ok)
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
        // The sender of an open-loop command cannot wait for it, so the order is kept here.
        let earlier = self
            .last_start
            .take()
            .and_then(|mut start| (start.try_recv() == Err(TryRecvError::Empty)).then_some(start));
        let shared = &self.station.shared;
        let station = self.station.as_of(shared.safeguards.safe_states());
        let is_own = service::APPLICATION.contains(&function) || function == service::START;
        if is_own && !shared.settings.queries.contains(&function) {
            shared.safeguards.note_request();
        }
        let inline = self.station.shared.settings.inline_handlers.get(&function);
        if let (None, Some(handler)) = (&earlier, inline) {
            let run = AssertUnwindSafe(|| handler(Call::new(station, function, args)));
            let result = catch_unwind(run).unwrap_or_else(|_| Err(panicked()));
            return Some(Finished::Command(receipt, result));
        }
        let mut own_start = None;
        if earlier.is_some() || receipt.is_none() {
            let (sender, start) = oneshot::channel::<()>();
            (own_start, self.last_start) = (Some(sender), Some(start));
        }
        let token = lock(&station.shared.epoch).child_token();
        self.running.spawn(async move {
            if let Some(start) = earlier {
                let _ = start.await;
            }
            let mut work = pin!(async {
                if !service::APPLICATION.contains(&function) {
                    // Boxed, so that the task of an application's command stays small.
                    return Box::pin(services::run(&station, function, args, token)).await;
                }
                let settings = &station.shared.settings;
                let command = Call::new(station.clone(), function, args);
                settings
                    .handlers
                    .run(command, settings.handler_timeout, token)
                    .await
            });
            let result = poll_fn(|cx| {
                let poll = work.as_mut().poll(cx);
                own_start.take();
                poll
            });
            Finished::Command(receipt, result.await)
        });
        None
    }

    pub fn start_message(&mut self, message: Message, receipt: MessageReceipt) {
        let station = self.station.clone();
        self.running.spawn(async move {
            let (settings, task) = (&station.shared.settings, message.header.task());
            let work =
                async { settings.tasks.get(&task).ok_or(Response::NO_SUCH_TASK)?(message).await };
            let result = guarded(work, settings.handler_timeout).await;
            Finished::Message(receipt, task, result.unwrap_or(Err(Response::TIMEOUT)))
        });
    }
}
