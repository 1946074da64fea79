//! What a caller hands in with an order, and gets back.

use bitbus_core::message::{Header, Message};
use bitbus_core::{Cause, Error, Priority};
use bitbus_proto::extension::Operation;
use std::sync::Arc;
use std::sync::atomic::{AtomicU8, Ordering};
use std::time::Duration;
use tokio::sync::oneshot;
use tokio::time::Instant;

/// How long work may go without progress, unless its caller sets a timeout. It outlasts the 30 s
/// that a station gives a handler, so that the station's more telling answer comes first.
pub(crate) const PATIENCE: Duration = Duration::from_secs(40);

pub(crate) enum Payload {
    Plain(Message),
    Tagged(Operation, Vec<u8>),
}

pub(crate) struct Answer {
    pub header: Header,
    pub data: Vec<u8>,
    /// When the order began to leave and when the reply had arrived, by the line's clock.
    pub sent: Instant,
    pub received: Instant,
}

/// Decides, once, between a caller who gives up and the line that sends the caller's command.
#[derive(Default)]
pub(crate) struct Gate(AtomicU8);

impl Gate {
    const OPEN: u8 = 0;
    const SENT: u8 = 1;
    const ABANDONED: u8 = 2;

    /// Returns true if the command will never be sent.
    pub fn abandon(&self) -> bool {
        self.settle(Self::ABANDONED)
    }

    fn settle(&self, wanted: u8) -> bool {
        self.0
            .compare_exchange(Self::OPEN, wanted, Ordering::SeqCst, Ordering::SeqCst)
            .map_or_else(|was| was == wanted, |_| true)
    }
}

/// An order's part in a job of several orders.
#[derive(Clone)]
pub(crate) enum Step {
    /// It stands alone, and counts against the queue's limit.
    Alone,
    /// It prepares the command, and is dropped if the caller has given up.
    Prepares(Arc<Gate>),
    /// It is the command.
    Commits(Arc<Gate>),
    /// It fetches or tidies up, whether or not the caller still waits.
    Finishes,
}

#[derive(Clone)]
pub(crate) struct Terms {
    pub priority: Priority,
    /// The caller's own deadline. Without one, `PATIENCE` applies.
    pub deadline: Option<Instant>,
    pub step: Step,
}

impl Terms {
    pub fn patient(priority: Priority) -> Self {
        Self { priority, deadline: None, step: Step::Alone }
    }
}

/// A caller who waits for a `T`.
pub(super) struct Ticket<T> {
    pub terms: Terms,
    last_progress: Instant,
    done: Option<oneshot::Sender<Result<T, Error>>>,
}

impl<T> Ticket<T> {
    pub fn new(terms: Terms, done: oneshot::Sender<Result<T, Error>>, now: Instant) -> Self {
        Self { terms, last_progress: now, done: Some(done) }
    }

    pub fn progress(&mut self, now: Instant) {
        self.last_progress = now;
    }

    pub fn since(&self) -> Instant {
        self.last_progress
    }

    /// When the caller must be told that time ran out, unless the caller has been told something.
    pub fn expiry(&self) -> Option<Instant> {
        self.done.as_ref().map(|_| self.terms.deadline.unwrap_or(self.last_progress + PATIENCE))
    }

    pub fn has_expired(&self, now: Instant) -> bool {
        self.expiry().is_some_and(|expiry| expiry <= now)
    }

    /// Whether unsent work is still wanted.
    pub fn is_wanted(&self, now: Instant) -> bool {
        let abandoned = match &self.terms.step {
            Step::Prepares(gate) | Step::Commits(gate) => {
                gate.0.load(Ordering::SeqCst) == Gate::ABANDONED
            }
            Step::Alone | Step::Finishes => false,
        };
        !abandoned
            && !self.has_expired(now)
            && self.done.as_ref().is_some_and(|done| !done.is_closed())
    }

    /// Like `is_wanted`, but tells the caller if not.
    pub fn keep(&mut self, now: Instant) -> bool {
        let wanted = self.is_wanted(now);
        if !wanted {
            self.finish(Err(Error::NeverSent(Cause::TimedOut)));
        }
        wanted
    }

    /// The last check before the order is sent.
    pub fn commit(&mut self, now: Instant) -> bool {
        if let Step::Commits(gate) = &self.terms.step
            && self.is_wanted(now)
        {
            gate.settle(Gate::SENT);
        }
        self.keep(now)
    }

    /// Only the first result counts.
    pub fn finish(&mut self, result: Result<T, Error>) {
        if let Some(done) = self.done.take() {
            let _ = done.send(result);
        }
    }
}
