//! The callers who wait for a station's link to open.

use crate::error::{Cause, Error};
use crate::instant::{Instant, earliest};
use crate::master::call::{CallId, Done};
use crate::master::class::Demand;
use crate::master::context::Context;
use crate::master::waiter::{Delivery, MAX_QUEUED, Waiter};
use alloc::vec::Vec;

/// Why a link is wanted.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Purpose {
    /// For work, which is worth every retry.
    Work,
    /// To see whether a known station is back. The first silence is the answer.
    RollCall,
    /// The same for any node at all, which gets no hello unless it shows that it has that task.
    Scan,
}

struct Opener {
    waiter: Waiter,
    purpose: Purpose,
}

/// Each is removed as soon as it has been told. There are none while the link is ready.
#[derive(Default)]
pub(crate) struct Openers(Vec<Opener>);

impl Openers {
    pub(super) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(super) fn has_scan(&self) -> bool {
        self.0.iter().any(|opener| opener.purpose == Purpose::Scan)
    }

    pub(super) fn are_all_scans(&self) -> bool {
        self.0.iter().all(|opener| opener.purpose == Purpose::Scan)
    }

    /// The classes in which they want turns.
    pub(super) fn demand(&self) -> Demand {
        let mut demand = Demand::default();
        for opener in &self.0 {
            demand.add(opener.waiter.priority());
        }
        demand
    }

    pub(super) fn add(&mut self, waiter: Waiter, purpose: Purpose) -> Result<(), Error> {
        if self.0.len() >= MAX_QUEUED {
            return Err(Error::NeverSent(Cause::QueueFull));
        }
        self.0.push(Opener { waiter, purpose });
        Ok(())
    }

    /// Returns whether the call was here.
    pub(super) fn withdraw(&mut self, call: CallId) -> bool {
        let count = self.0.len();
        self.0.retain(|opener| !opener.waiter.is(call));
        self.0.len() < count
    }

    /// Gives `result` to all of them.
    pub(super) fn finish_all(&mut self, result: &Result<Done, Error>, cx: &mut Context) {
        self.finish_some(|_| true, result, cx);
    }

    /// Gives `result` to those whose purpose is `chosen`.
    pub(super) fn finish_some(
        &mut self,
        chosen: fn(Purpose) -> bool,
        result: &Result<Done, Error>,
        cx: &mut Context,
    ) {
        for mut opener in self.0.extract_if(.., |opener| chosen(opener.purpose)) {
            opener.waiter.finish(result.clone(), cx);
        }
    }

    /// Tells those whose time has run out, and returns when the next one's will.
    pub(super) fn expire(&mut self, cx: &mut Context) -> Option<Instant> {
        let mut next_expiry = None;
        for Opener { waiter, .. } in &mut self.0 {
            waiter.expire(Delivery::Impossible, cx);
            next_expiry = earliest(next_expiry, waiter.expiry());
        }
        self.0.retain(|opener| opener.waiter.is_waiting());
        next_expiry
    }

    /// Fails each with `cause` at `deadline_of` it, or at its own expiry if that is sooner. Returns
    /// when the next will fail.
    pub fn fail_after(
        &mut self,
        deadline_of: impl Fn(&Waiter) -> Instant,
        cause: &Cause,
        cx: &mut Context,
    ) -> Option<Instant> {
        let mut next_failure = None;
        for Opener { waiter, .. } in &mut self.0 {
            let deadline = deadline_of(waiter);
            if cx.now >= deadline || waiter.has_expired(cx.now) {
                waiter.finish(Err(Error::NeverSent(cause.clone())), cx);
            } else {
                next_failure = earliest(next_failure, Some(deadline));
                next_failure = earliest(next_failure, waiter.expiry());
            }
        }
        self.0.retain(|opener| opener.waiter.is_waiting());
        next_failure
    }
}
