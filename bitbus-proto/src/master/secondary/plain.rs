//! Orders that are one message and get one reply.
//!
//! Replies carry no number, so one order is outstanding at a time: for each task on an extended
//! link or a foreign station, and otherwise for the whole station.

use crate::error::Cause;
use crate::extension::Priority;
use crate::instant::Instant;
use crate::master::call::CallId;
use crate::master::class::Demand;
use crate::master::context::Context;
use crate::master::secondary::outstanding::Outstanding;
use crate::master::waiter::{Waiter, link_ended};
use crate::message::Message;
use alloc::collections::VecDeque;
use alloc::vec::Vec;

pub(crate) struct PlainOrders {
    one_per_task: bool,
    waiting: [VecDeque<(Message, Waiter)>; 3],
    /// An order stays here until its reply comes, even if its caller has been told that time ran
    /// out, so that no other caller can get that reply.
    pub outstanding: Vec<Outstanding>,
}

impl PlainOrders {
    pub fn new(one_per_task: bool) -> Self {
        Self {
            one_per_task,
            waiting: Default::default(),
            outstanding: Vec::new(),
        }
    }

    pub fn push(&mut self, message: Message, waiter: Waiter) {
        self.waiting[waiter.priority() as usize].push_back((message, waiter));
    }

    pub fn queued(&self, priority: Priority) -> usize {
        self.waiting[priority as usize].len()
    }

    pub fn is_free(&self, task: u8) -> bool {
        self.outstanding
            .iter()
            .all(|order| self.one_per_task && order.header.task() != task)
    }

    fn first_sendable(&self, priority: Priority) -> Option<usize> {
        let queue = Some(&self.waiting[priority as usize]).filter(|queue| !queue.is_empty())?;
        let looked_at = if self.one_per_task { queue.len() } else { 1 };
        queue
            .iter()
            .take(looked_at)
            .position(|(message, _)| self.is_free(message.header.task()))
    }

    /// Adds the classes that have something to send, and those that await a reply.
    pub fn demand(&self, sendable: &mut Demand, awaited: &mut Demand) {
        for priority in Priority::ALL {
            if self.first_sendable(priority).is_some() {
                sendable.add(priority);
            }
        }
        self.outstanding
            .iter()
            .for_each(|order| awaited.add(order.class));
    }

    /// The next order of this priority that may be sent. It is outstanding from now on.
    pub fn next(&mut self, priority: Priority, now: Instant) -> Option<Message> {
        let index = self.first_sendable(priority)?;
        let (message, mut waiter) = self.waiting[priority as usize].remove(index)?;
        waiter.last_progress = now;
        self.outstanding.push(Outstanding::new(
            message.header,
            priority.into(),
            Some(waiter),
        ));
        Some(message)
    }

    /// Drops an order if it has not been sent, and returns whether it did.
    pub fn withdraw(&mut self, call: CallId) -> bool {
        self.waiting.iter_mut().any(|queue| {
            let index = queue.iter().position(|(_, waiter)| waiter.is(call));
            index.and_then(|index| queue.remove(index)).is_some()
        })
    }

    /// Tells callers whose time has run out, and returns when the next one's will.
    pub fn expire(&mut self, cx: &mut Context) -> Option<Instant> {
        for queue in &mut self.waiting {
            queue.retain_mut(|(_, waiter)| !waiter.expire(false, cx));
        }
        let sent = self
            .outstanding
            .iter_mut()
            .filter_map(|order| order.waiter.as_mut());
        let sent = sent.filter_map(|waiter| {
            waiter.expire(true, cx);
            waiter.expiry()
        });
        sent.chain(
            self.waiting
                .iter()
                .flatten()
                .filter_map(|(_, waiter)| waiter.expiry()),
        )
        .min()
    }

    /// Whether an application task, whose caller has given up, still has not replied.
    pub fn has_abandoned_order(&self) -> bool {
        let given_up = |order: &Outstanding| {
            order
                .waiter
                .as_ref()
                .is_some_and(|it| it.expiry().is_none())
        };
        self.outstanding
            .iter()
            .any(|order| order.is_for_application && given_up(order))
    }

    /// The link has ended. The order to task `refused` is known not to have been taken.
    pub fn fail(self, cause: &Cause, refused: Option<u8>, cx: &mut Context) {
        for Outstanding { header, waiter, .. } in self.outstanding {
            if let Some(mut waiter) = waiter {
                waiter.finish(Err(link_ended(cause, Some(header.task()) != refused)), cx);
            }
        }
        for (_, mut waiter) in self.waiting.into_iter().flatten() {
            waiter.finish(Err(link_ended(cause, false)), cx);
        }
    }
}
