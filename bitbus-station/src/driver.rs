//! The task that owns the line. It drives the protocol's [`Node`] and carries out its actions.
//!
//! Each pass of its loop takes one thing that has happened: a handler's result, a frame, or the
//! node's deadline. Then the node says what to send. It waits for no disk and no point, and an
//! ordinary handler has a task of its own. But three kinds of the application's code run right here,
//! and delay the answer to the master if they block: inline handlers, `Registers` and `on_reset`.

use crate::handlers::{Finished, RunningHandlers};
use crate::objects::SharedObjects;
use crate::safety::Trigger;
use crate::{Station, services};
use bitbus_core::Failure;
use bitbus_core::internal::{DeadlineTimer, let_others_run, lock};
use bitbus_core::message::{Message, Response};
use bitbus_proto::encode_reply;
use bitbus_proto::station::{Access, Action, MessageReceipt, Node, Reset, Space, Warning};
use bitbus_sdlc::line::{LineEvent, Transceiver};
use bitbus_sdlc::link::MAX_WINDOW;
use bitbus_sdlc::{Frame, FrameKind};
use std::panic::{AssertUnwindSafe, catch_unwind};
use tokio::sync::watch;
use tokio::time::Instant;

struct Driver {
    station: Station,
    node: Node<SharedObjects, { MAX_WINDOW as usize }>,
    handlers: RunningHandlers,
    /// Tells when the node may have more functions to offer.
    reloads: watch::Receiver<()>,
}

pub(crate) async fn run(station: Station, mut line: Transceiver) {
    let timebase = station.shared.timebase;
    let mut driver = Driver::new(station);
    let mut timer = DeadlineTimer::new(timebase);
    let mut frames = Vec::new();
    loop {
        let now = tokio::select! {
            biased;
            finished = driver.handlers.next_finished() => {
                if let Some(finished) = finished {
                    driver.finish(finished);
                }
                Instant::now()
            }
            _ = line.receive() => {
                let now = Instant::now();
                driver.handle_event(&line, now);
                now
            }
            _ = timer.ring_by(driver.node.deadline()) => Instant::now(),
        };

        if driver.node.is_about_to_hold() {
            // Most handlers finish at once, and then no timer need be set for them.
            let_others_run().await;
            while let Some(finished) = driver.handlers.try_next_finished() {
                driver.finish(finished);
            }
        }

        let reset = driver
            .node
            .advance(timebase.at(now), |frame| frame.copy_to(&mut frames));
        if let Some(reset) = reset {
            driver.restart(reset);
        }
        *lock(&driver.station.shared.counters) = driver.node.counters();
        if !frames.is_empty() {
            line.send(&frames).await;
            frames.clear();
        }
    }
}

impl Driver {
    fn new(station: Station) -> Self {
        let shared = &station.shared;
        let objects = SharedObjects {
            remote: shared.remote.clone(),
            read_only: shared.settings.read_only,
        };
        // First, so that no reload falls between this and the node's settings.
        let reloads = shared.safeguards.reloads();
        Self {
            node: Node::new(services::node_settings(&station), objects),
            handlers: RunningHandlers::new(station.clone()),
            reloads,
            station,
        }
    }

    fn handle_event(&mut self, line: &Transceiver, now: Instant) {
        match line.event() {
            LineEvent::Frame(frame) => {
                let arrived = now.checked_sub(line.lag(now)).unwrap_or(now);
                self.handle_frame(frame, arrived);
            }
            LineEvent::Damaged(_) => {
                if let Some(warning) = self.node.handle_damage() {
                    self.warn(warning);
                }
            }
            LineEvent::Down(_) | LineEvent::Up => self.node.close_link(),
            LineEvent::PowerRestored => {
                let reset = self.node.reset();
                self.restart(reset);
            }
            _ => {}
        }
    }

    fn handle_frame(&mut self, frame: &Frame, arrived: Instant) {
        let shared = &self.station.shared;
        if self.reloads.has_changed().unwrap_or(false) {
            self.reloads.mark_unchanged();
            for (function, effect) in services::reloadable_functions(&self.station) {
                self.node.offer(function, effect);
            }
        }
        self.node.set_saturated(self.handlers.is_saturated());

        let had_link = self.node.has_link();
        let frames_before = self.node.counters().frames;
        let action = self.node.handle_frame(frame, shared.timebase.at(arrived));

        // A master that does not hear the station soon closes the link, and then only repeats DISC
        // or SNRM. So a link that opens, or stays open, shows that both directions work.
        let is_repeated_opening = had_link && frame.kind() == FrameKind::Snrm;
        let is_addressed = self.node.counters().frames != frames_before;
        if is_addressed && self.node.has_link() && !is_repeated_opening {
            shared.contact.heard(arrived);
        }
        if self.node.was_polled() {
            shared.contact.polled();
        }

        match action {
            Some(Action::Command { call, receipt }) => {
                let Some((function, args)) = call.split_code() else {
                    return;
                };
                if let Some(finished) = self.handlers.start_command(function, args, receipt) {
                    self.finish(finished);
                }
            }
            Some(Action::Message {
                order,
                data,
                receipt,
            }) => {
                let message = Message {
                    header: order,
                    data: data.to_vec(),
                };
                self.handlers.start_message(message, receipt);
            }
            Some(Action::Access(access, receipt)) => self.access(access, receipt),
            Some(Action::Reset(reset)) => self.restart(reset),
            Some(Action::Warn(warning)) => self.warn(warning),
            None => {}
        }
    }

    /// Gives a handler's result to the node, which sends it when the master next asks.
    fn finish(&mut self, finished: Finished) {
        match finished {
            Finished::Command(Some(receipt), result) => {
                self.node.reply(receipt, encode_reply(result).into());
            }
            Finished::Command(None, Err(failure)) => self.report_open_loop(&failure),
            Finished::Command(None, Ok(_)) => {}
            Finished::Message {
                receipt,
                task,
                result,
            } => {
                let reply = result.as_deref().map_err(|response| *response);
                if let Err(room) = self.node.reply_to_message(receipt, reply) {
                    tracing::warn!("the reply of task {task} is lost: keep it to {room} bytes");
                }
            }
        }
    }

    /// Carries out an order of RAC on the application's ports or memory.
    fn access(&mut self, access: Access<'_>, receipt: MessageReceipt) {
        let settings = &self.station.shared.settings;
        let exposed = if access.space() == Space::Io {
            &settings.io
        } else {
            &settings.memory
        };
        let result = match exposed {
            Some(registers) => {
                let read = |address| registers.read(address);
                let write = |address, value| registers.write(address, value);
                let applied = catch_unwind(AssertUnwindSafe(|| access.apply(read, write)));
                // After a panic it is unknown what was done, which is what a timeout tells the
                // master.
                applied.unwrap_or(Err(Response::TIMEOUT))
            }
            None => Err(Response::PROTECTED),
        };
        let reply = result.as_deref().map_err(|response| *response);
        let _ = self.node.reply_to_message(receipt, reply);
    }

    /// The node has been reset. The files, and what belongs to the application, stay as they are.
    fn restart(&mut self, _reset: Reset) {
        let shared = &self.station.shared;
        shared.end_epoch();
        self.handlers.stop_all();
        lock(&shared.clock).doubt();
        *lock(&shared.counters) = self.node.counters();
        shared.sync_wanted.notify_one();
        tracing::info!("station {} was reset", self.station.address());
        if shared.safeguards.safety().on_reset {
            shared
                .safeguards
                .enter_safe_state(Trigger::Master, "the station was reset");
        }
        if let Some(hook) = &shared.settings.on_reset {
            let _ = catch_unwind(AssertUnwindSafe(hook));
        }
    }

    fn warn(&self, warning: Warning) {
        let address = self.station.address();
        match warning {
            Warning::Garbage => tracing::warn!(
                "station {address} hears only garbage: check the baud rate, and that A and B are not swapped"
            ),
            Warning::SharedAddress => {
                tracing::warn!(
                    "another station seems to share address {address}: give each its own"
                );
            }
            Warning::OpenLoopRefused(refusal) => {
                // The node words a refusal only as a reply: a result byte, and then the reason.
                let reply = refusal.put(Vec::new());
                if let Some((&code, reason)) = reply.split_first() {
                    self.report_open_loop(&Failure::new(code, reason.to_vec()));
                }
            }
        }
    }

    fn report_open_loop(&self, failure: &Failure) {
        let address = self.station.address();
        tracing::warn!("an open-loop command failed on station {address}: {failure}");
    }
}
