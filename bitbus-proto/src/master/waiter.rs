use super::call::{CallId, Done, Options};
use super::context::Context;
use crate::error::{Cause, Error};
use crate::extension::{Operation, Priority};
use crate::instant::Instant;
use crate::message::Message;
use alloc::vec::Vec;
use core::time::Duration;

/// How long work may go without progress, unless it has a deadline. It outlasts the 30 s that a
/// station gives a handler, so that the station's more telling answer comes first.
pub(super) const PATIENCE: Duration = Duration::from_secs(40);
/// Work of one priority that may wait for one station.
pub(super) const MAX_QUEUED: usize = 1024;

/// One order for a station.
pub(super) enum Payload {
    /// A single message.
    Plain(Message),
    /// Any length, on task 10.
    Tagged(Operation, Vec<u8>),
}

/// Whoever waits for an order's reply, or for a link. It is told once.
pub(super) struct Waiter {
    /// `None` once it has been told.
    call: Option<CallId>,
    options: Options,
    pub last_progress: Instant,
}

impl Waiter {
    pub fn new(call: CallId, options: Options, now: Instant) -> Self {
        Self {
            call: Some(call),
            options,
            last_progress: now,
        }
    }

    pub fn is(&self, call: CallId) -> bool {
        self.call == Some(call)
    }

    /// Whether its caller wrote the order itself, which is then no step of a procedure.
    pub fn is_direct(&self) -> bool {
        self.call.is_some_and(|call| call.procedure().is_none())
    }

    pub fn priority(&self) -> Priority {
        self.options.priority
    }

    /// When it must be told that time ran out, unless it has been told something.
    pub fn expiry(&self) -> Option<Instant> {
        self.call.map(|_| {
            self.options
                .deadline
                .unwrap_or(self.last_progress + PATIENCE)
        })
    }

    /// Tells it if its time has run out, and returns whether that is so.
    pub fn expire(&mut self, was_sent: bool, cx: &mut Context) -> bool {
        let has_expired = self.expiry().is_some_and(|expiry| expiry <= cx.now);
        if has_expired {
            self.finish(Err(outcome(Cause::TimedOut, was_sent)), cx);
        }
        has_expired
    }

    /// Only the first result counts.
    pub fn finish(&mut self, result: Result<Done, Error>, cx: &mut Context) {
        if let Some(call) = self.call.take() {
            cx.finish(call, result);
        }
    }

    /// Forgets the caller, who has cancelled.
    pub fn dismiss(&mut self) {
        self.call = None;
    }
}

/// The rule behind "never runs a command twice": whatever may have arrived is never called unsent.
pub(super) fn outcome(cause: Cause, was_sent: bool) -> Error {
    if was_sent {
        Error::Unknown(cause)
    } else {
        Error::NeverSent(cause)
    }
}

/// The error of an order whose link ended for `cause`.
pub(super) fn link_ended(cause: &Cause, was_sent: bool) -> Error {
    match cause {
        // A station that restarts may fall silent until its link is opened again.
        Cause::NoAnswer if !was_sent => Error::NeverSent(Cause::LinkReset),
        cause => outcome(cause.clone(), was_sent),
    }
}
