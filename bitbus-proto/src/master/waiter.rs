//! The caller behind an order: when its time runs out, and which error it is then told.

use super::call::{CallId, Done, Options};
use super::context::Context;
use crate::error::{Cause, Error};
use crate::extension::Priority;
use crate::instant::Instant;
use core::time::Duration;

/// How long work may go without progress, unless it has a deadline. It outlasts the 30 s that a
/// station gives a handler, so that the station's more informative answer comes first.
pub(super) const PROGRESS_TIMEOUT: Duration = Duration::from_secs(40);
/// Work of one priority that may wait for one station.
pub(super) const MAX_QUEUED: usize = 1024;

/// Whether the station may have got the whole of an order that has failed.
///
/// This is the rule behind "never runs a command twice": whatever may have arrived is never called
/// unsent, and callers try again only what is unsent.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Delivery {
    Impossible,
    Possible,
}

impl Delivery {
    /// The error of such an order.
    pub fn error(self, cause: Cause) -> Error {
        match self {
            Self::Impossible => Error::NeverSent(cause),
            Self::Possible => Error::Unknown(cause),
        }
    }

    /// The error of such an order, whose link ended for `cause`.
    pub fn link_error(self, cause: &Cause) -> Error {
        // A station that restarts may fall silent until its link is opened again. Calling that a
        // reset makes the caller try a new link.
        if self == Self::Impossible && *cause == Cause::NoAnswer {
            return Error::NeverSent(Cause::LinkReset);
        }
        self.error(cause.clone())
    }
}

/// Whoever waits for an order's reply, or for a link. It is told once.
pub(super) struct Waiter {
    /// `None` once it has been told, or has cancelled.
    call: Option<CallId>,
    options: Options,
    /// When it began to wait, or when a part of its order or reply last crossed the line.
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

    /// Whether it has yet to be told.
    pub fn is_waiting(&self) -> bool {
        self.call.is_some()
    }

    /// Whether its caller wrote the order itself, which is then no step of a transaction.
    pub fn is_direct(&self) -> bool {
        self.call.is_some_and(|call| call.transaction().is_none())
    }

    pub fn priority(&self) -> Priority {
        self.options.priority
    }

    /// When its time runs out, if it is still waiting.
    pub fn expiry(&self) -> Option<Instant> {
        if !self.is_waiting() {
            return None;
        }
        let without_deadline = self.last_progress + PROGRESS_TIMEOUT;
        Some(self.options.deadline.unwrap_or(without_deadline))
    }

    pub fn has_expired(&self, now: Instant) -> bool {
        self.expiry().is_some_and(|expiry| expiry <= now)
    }

    /// Tells it if its time has run out.
    pub fn expire(&mut self, delivery: Delivery, cx: &mut Context) {
        if self.has_expired(cx.now) {
            self.finish(Err(delivery.error(Cause::TimedOut)), cx);
        }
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
