use crate::{Station, services};
use bitbus_core::Failure;
use bitbus_core::internal::extension::Operation;
use bitbus_core::internal::{encode_reply, guarded, lock};
use bitbus_core::message::{Header, Message, Response};
use bitbus_core::objects::{Letter, Mailbox};
use std::future::{pending, poll_fn};
use std::pin::pin;
use tokio::sync::oneshot::{self, error::TryRecvError};
use tokio::task::JoinSet;

const MOST_RUNNING: usize = 128;

/// Where a command's reply goes.
pub(super) enum ReplyTo {
    Nobody,
    Mailbox(Mailbox),
    Tag { link: u64, operation: Operation, tag: u8 },
}

pub(crate) enum Finished {
    Quietly,
    Tagged { link: u64, operation: Operation, tag: u8, reply: Vec<u8> },
    Task { link: u64, order: Header, result: Result<Vec<u8>, Response> },
}

/// The command mailbox: it takes commands from the link and runs each as a task.
pub(crate) struct RunningHandlers {
    station: Station,
    running: JoinSet<Finished>,
    /// Closes once the latest command whose start must not be overtaken has started.
    started: Option<oneshot::Receiver<()>>,
}

impl RunningHandlers {
    pub(super) fn new(station: Station) -> Self {
        Self { station, running: JoinSet::new(), started: None }
    }

    /// Cancel safe.
    pub async fn next_finished(&mut self) -> Finished {
        match self.running.join_next().await {
            Some(finished) => finished.unwrap_or(Finished::Quietly),
            None => pending().await,
        }
    }

    pub fn try_next_finished(&mut self) -> Option<Finished> {
        self.running.try_join_next().map(|finished| finished.unwrap_or(Finished::Quietly))
    }

    pub(super) fn stop_all(&mut self) {
        self.running.abort_all();
    }

    /// Fails, and starts nothing, if too much is running.
    pub(super) fn start_command(
        &mut self,
        command: Vec<u8>,
        reply_to: ReplyTo,
    ) -> Result<(), Failure> {
        if self.running.len() >= MOST_RUNNING {
            return Err(Failure::new(
                Failure::BUSY,
                "128 commands are running: wait for some to finish",
            ));
        }
        lock(&self.station.shared.counters).commands += 1;
        // The sender of an open-loop command cannot wait for it, so the order is kept here.
        let earlier = self
            .started
            .take()
            .and_then(|mut gate| (gate.try_recv() == Err(TryRecvError::Empty)).then_some(gate));
        let mut opens_gate = None;
        if earlier.is_some() || matches!(reply_to, ReplyTo::Nobody) {
            let (sender, gate) = oneshot::channel::<()>();
            (opens_gate, self.started) = (Some(sender), Some(gate));
        }
        let station = self.station.clone();
        self.running.spawn(async move {
            if let Some(gate) = earlier {
                let _ = gate.await;
            }
            let mut work = pin!(services::run(&station, command));
            let result = poll_fn(|cx| {
                let poll = work.as_mut().poll(cx);
                opens_gate.take();
                poll
            })
            .await;
            match reply_to {
                ReplyTo::Tag { link, operation, tag } => {
                    return Finished::Tagged { link, operation, tag, reply: encode_reply(result) };
                }
                ReplyTo::Mailbox(mailbox) => post_reply(&station, mailbox, encode_reply(result)),
                ReplyTo::Nobody => {
                    if let Err(failure) = result {
                        tracing::warn!(
                            "an open-loop command failed on station {}: {failure}",
                            station.address()
                        );
                    }
                }
            }
            Finished::Quietly
        });
        Ok(())
    }

    pub(super) fn start_task(
        &mut self,
        link: u64,
        order: Header,
        data: &[u8],
    ) -> Result<(), Response> {
        if self.running.len() >= MOST_RUNNING {
            return Err(Response::NO_BUFFERS);
        }
        let (station, message) =
            (self.station.clone(), Message { header: order, data: data.to_vec() });
        self.running.spawn(async move {
            let settings = &station.shared.settings;
            let work = async {
                settings.tasks.get(&order.task()).ok_or(Response::NO_SUCH_TASK)?(message).await
            };
            let result =
                guarded(work, settings.handler_timeout).await.unwrap_or(Err(Response::TIMEOUT));
            Finished::Task { link, order, result }
        });
        Ok(())
    }
}

fn post_reply(station: &Station, mailbox: Mailbox, reply: Vec<u8>) {
    // If the mailbox has been reclaimed, nobody waits for either letter.
    if station.objects().send(mailbox, Letter::new(reply)).is_err() {
        let failure = Failure::new(
            Failure::UNFINISHED,
            "the station had no memory for the reply: raise its quota",
        );
        let _ = station.objects().send(mailbox, Letter::new(encode_reply(Err(failure))));
    }
}
