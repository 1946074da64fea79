//! Orders that are one message and get one reply.
//!
//! Replies carry no number, so one order is outstanding at a time: for each task on an extended
//! link or a foreign station, and otherwise for the whole station.

use super::link_state::Workload;
use super::outstanding::Outstanding;
use crate::error::Cause;
use crate::extension::Priority;
use crate::instant::{Instant, earliest};
use crate::master::call::CallId;
use crate::master::context::Context;
use crate::master::waiter::{Delivery, Waiter};
use crate::message::Message;
use alloc::collections::VecDeque;
use alloc::vec::Vec;

/// An order that has not been sent.
struct Waiting {
    message: Message,
    waiter: Waiter,
}

pub(super) struct PlainOrders {
    /// Whether orders to different tasks may be outstanding together.
    one_per_task: bool,
    /// By priority, oldest first.
    waiting: [VecDeque<Waiting>; Priority::ALL.len()],
    /// An order stays here until its reply comes, even if its caller has been told that time ran
    /// out, so that no other caller can get that reply.
    pub outstanding: Vec<Outstanding>,
}

impl PlainOrders {
    pub fn one_at_a_time() -> Self {
        Self {
            one_per_task: false,
            waiting: Default::default(),
            outstanding: Vec::new(),
        }
    }

    pub fn one_per_task() -> Self {
        Self {
            one_per_task: true,
            ..Self::one_at_a_time()
        }
    }

    pub fn push(&mut self, message: Message, waiter: Waiter) {
        self.waiting[waiter.priority() as usize].push_back(Waiting { message, waiter });
    }

    pub fn queued(&self, priority: Priority) -> usize {
        self.waiting[priority as usize].len()
    }

    /// Whether an order to `task` may be sent.
    pub fn is_free(&self, task: u8) -> bool {
        if !self.one_per_task {
            return self.outstanding.is_empty();
        }
        self.outstanding
            .iter()
            .all(|order| order.header.task() != task)
    }

    /// The place in its queue of the first order of this priority that may be sent.
    fn first_sendable(&self, priority: Priority) -> Option<usize> {
        let queue = &self.waiting[priority as usize];
        if queue.is_empty() {
            return None;
        }
        if !self.one_per_task {
            return self.outstanding.is_empty().then_some(0);
        }
        queue
            .iter()
            .position(|order| self.is_free(order.message.header.task()))
    }

    pub fn add_workload(&self, workload: &mut Workload) {
        for priority in Priority::ALL {
            if self.first_sendable(priority).is_some() {
                workload.sendable.add(priority);
            }
        }
        for order in &self.outstanding {
            workload.awaited.add(order.class);
        }
    }

    /// The next order of this priority that may be sent. It is outstanding from now on, so a
    /// failure is "unknown" and no longer "never sent".
    pub fn start_next(&mut self, priority: Priority, now: Instant) -> Option<Message> {
        let index = self.first_sendable(priority)?;
        let Waiting {
            message,
            mut waiter,
        } = self.waiting[priority as usize].remove(index)?;
        debug_assert!(self.is_free(message.header.task()));

        waiter.last_progress = now;
        let order = Outstanding::new(message.header, priority.into(), Some(waiter));
        self.outstanding.push(order);
        Some(message)
    }

    /// Drops an order if it has not been sent, and returns whether it did.
    pub fn withdraw(&mut self, call: CallId) -> bool {
        for queue in &mut self.waiting {
            if let Some(index) = queue.iter().position(|order| order.waiter.is(call)) {
                queue.remove(index);
                return true;
            }
        }
        false
    }

    /// Tells callers whose time has run out, and returns when the next one's will.
    pub fn expire(&mut self, cx: &mut Context) -> Option<Instant> {
        let mut next_expiry = None;
        for queue in &mut self.waiting {
            for Waiting { waiter, .. } in queue.iter_mut() {
                waiter.expire(Delivery::Impossible, cx);
                next_expiry = earliest(next_expiry, waiter.expiry());
            }
            queue.retain(|order| order.waiter.is_waiting());
        }
        for order in &mut self.outstanding {
            if let Some(waiter) = &mut order.waiter {
                waiter.expire(Delivery::Possible, cx);
                next_expiry = earliest(next_expiry, waiter.expiry());
            }
        }
        next_expiry
    }

    /// Whether a caller's order is outstanding, and not only the master's own.
    pub fn has_callers_order(&self) -> bool {
        self.outstanding.iter().any(|order| order.waiter.is_some())
    }

    /// Whether an application task, whose caller has given up, still has not replied.
    pub fn has_abandoned_order(&self) -> bool {
        self.outstanding.iter().any(|order| {
            order.is_for_application && !order.waiter.as_ref().is_some_and(Waiter::is_waiting)
        })
    }

    /// The link has ended. The order to `refused_task` is known not to have been taken.
    pub fn fail(self, cause: &Cause, refused_task: Option<u8>, cx: &mut Context) {
        for order in self.outstanding {
            let delivery = if refused_task == Some(order.header.task()) {
                Delivery::Impossible
            } else {
                Delivery::Possible
            };
            if let Some(mut waiter) = order.waiter {
                waiter.finish(Err(delivery.link_error(cause)), cx);
            }
        }
        for mut order in self.waiting.into_iter().flatten() {
            let error = Delivery::Impossible.link_error(cause);
            order.waiter.finish(Err(error), cx);
        }
    }
}
