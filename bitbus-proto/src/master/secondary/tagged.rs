//! Orders on task 10, many at a time and of any length.
//!
//! ```text
//! waiting --assign_tags--> open, unsent --next_fragment--> open, sent --handle_reply--> done
//!                                         (its last one)
//! ```
//!
//! The station acts only on a whole order. So until the last fragment has left, an order can be
//! withdrawn and its failure is "never sent". From then on its failure is "unknown".

use super::link_state::Workload;
use super::setup::Agreement;
use crate::error::{Cause, Error, decode_reply};
use crate::extension::{Operation, Priority, Receiver, Sender, TAG_MASK, TAGS, Withdrawn};
use crate::fields::{Fields, Malformed};
use crate::instant::{Instant, earliest};
use crate::master::call::{CallId, Done};
use crate::master::context::Context;
use crate::master::grant::TimeMark;
use crate::master::waiter::{Delivery, Waiter};
use crate::memory::{Bytes, Heap};
use crate::message::Header;
use crate::sets::TagSet;
use alloc::collections::VecDeque;
use alloc::vec::Vec;
use bitbus_link::{Address, Frame};

/// The tags that orders of one priority may hold, so that none can shut out another. The three add
/// up to all the tags, so an order within its limit always finds one free.
const fn max_tags(priority: Priority) -> usize {
    const FEW: usize = 8;
    match priority {
        Priority::Urgent | Priority::Bulk => FEW,
        Priority::Normal => TAGS - 2 * FEW,
    }
}

/// An order that has no tag yet.
struct Waiting {
    operation: Operation,
    bytes: Vec<u8>,
    waiter: Waiter,
}

/// An order that has a tag. It keeps that until its reply comes, even if its caller has been told
/// that time ran out, so that no other caller can get that reply.
struct Open {
    tag: u8,
    operation: Operation,
    /// It travels as one fragment.
    is_single: bool,
    waiter: Waiter,
    /// When its last fragment left. From then on the station may act on it.
    sent: Option<Instant>,
}

impl Open {
    fn delivery(&self) -> Delivery {
        match self.sent {
            Some(_) => Delivery::Possible,
            None => Delivery::Impossible,
        }
    }
}

pub(super) struct TaggedOrders {
    /// It has the bytes of the open orders that are not yet sent.
    sender: Sender<Heap>,
    receiver: Receiver<Heap>,
    /// By priority, oldest first.
    waiting: [VecDeque<Waiting>; Priority::ALL.len()],
    /// By priority.
    open: [Vec<Open>; Priority::ALL.len()],
    /// Exactly the tags of the open orders.
    tags_in_use: TagSet,
    /// Orders of several fragments that the station can take at once.
    max_unfinished: usize,
}

impl TaggedOrders {
    pub fn new(address: Address, agreement: Agreement) -> Self {
        Self {
            sender: Sender::for_orders(address, agreement.hello),
            receiver: Receiver::new(agreement.hello, Heap),
            waiting: Default::default(),
            open: Default::default(),
            tags_in_use: TagSet::default(),
            max_unfinished: agreement.max_unfinished,
        }
    }

    pub fn push(&mut self, operation: Operation, bytes: Vec<u8>, waiter: Waiter) {
        self.waiting[waiter.priority() as usize].push_back(Waiting {
            operation,
            bytes,
            waiter,
        });
    }

    pub fn queued(&self, priority: Priority) -> usize {
        self.waiting[priority as usize].len()
    }

    pub fn add_workload(&self, workload: &mut Workload) {
        for priority in Priority::ALL {
            if self.can_open_next(priority) {
                workload.sendable.add(priority);
            }
            for order in &self.open[priority as usize] {
                match order.sent {
                    Some(_) => workload.awaited.add(priority),
                    None => workload.sendable.add(priority),
                }
            }
        }
    }

    /// Whether anything of this priority has yet to leave.
    pub fn has_unsent(&self, priority: Priority) -> bool {
        !self.waiting[priority as usize].is_empty() || self.sender.has(priority)
    }

    /// Whether there is a waiting order of this priority, and the oldest can have a tag.
    fn can_open_next(&self, priority: Priority) -> bool {
        let Some(next) = self.waiting[priority as usize].front() else {
            return false;
        };
        if self.open[priority as usize].len() >= max_tags(priority) {
            return false;
        }
        if self.sender.is_single(next.bytes.len()) {
            return true;
        }

        // One of the station's places is reserved for urgent work, if it has two or more.
        let mut places = self.max_unfinished;
        if priority != Priority::Urgent && places > 1 {
            places -= 1;
        }
        let open = self.open.iter().flatten();
        let unfinished = open.filter(|order| !order.is_single && order.sent.is_none());
        unfinished.count() < places
    }

    /// Gives tags to the orders of this priority that can have one.
    pub fn assign_tags(&mut self, priority: Priority) {
        while self.can_open_next(priority) {
            let Some(order) = self.waiting[priority as usize].pop_front() else {
                break;
            };
            let tag = self.tags_in_use.first_absent();
            debug_assert!(usize::from(tag) < TAGS);
            self.tags_in_use.insert(tag);

            self.open[priority as usize].push(Open {
                tag,
                operation: order.operation,
                is_single: self.sender.is_single(order.bytes.len()),
                waiter: order.waiter,
                sent: None,
            });
            self.sender
                .push(priority, order.operation, tag, order.bytes);
        }
        debug_assert_eq!(self.tags_in_use.len(), self.open.iter().flatten().count());
    }

    pub fn has_fragment(&self, priority: Priority) -> bool {
        self.sender.has(priority)
    }

    /// Puts the next fragment of this priority in `frame`. Returns its tag if it completes an order.
    pub fn next_fragment(
        &mut self,
        priority: Priority,
        frame: Option<&mut Frame>,
        cx: &Context,
    ) -> Option<u8> {
        let fragment = self.sender.fill_next(priority, frame)?;
        let mut open = self.open[priority as usize].iter_mut();
        let order = open.find(|order| order.tag == fragment.tag)?;
        debug_assert!(order.sent.is_none(), "an order is sent only once");

        order.waiter.last_progress = cx.now;
        if !fragment.is_last {
            return None;
        }
        order.sent = Some(cx.on_wire());
        Some(fragment.tag)
    }

    /// Takes a fragment of a reply. After an error nothing more on this link can be trusted.
    pub fn handle_reply(
        &mut self,
        header: Header,
        data: &[u8],
        cx: &mut Context,
    ) -> Result<(), Malformed> {
        let tag = header.code & TAG_MASK;
        let (orders, index) = find(&mut self.open, |order| order.tag == tag).ok_or(Malformed)?;
        let sent = orders[index].sent.ok_or(Malformed)?;
        let Some(reply) = self.receiver.push(header, data)? else {
            orders[index].waiter.last_progress = cx.now;
            return Ok(());
        };
        let bytes = reply.bytes.map_err(|_| Malformed)?;

        let mut order = orders.swap_remove(index);
        self.tags_in_use.remove(tag);
        let result = interpret(order.operation, bytes, sent, cx);
        order.waiter.finish(result, cx);
        Ok(())
    }

    /// Makes sure that the station never acts on an order, and returns whether it was in time.
    pub fn withdraw(&mut self, call: CallId) -> bool {
        for queue in &mut self.waiting {
            if let Some(index) = queue.iter().position(|order| order.waiter.is(call)) {
                queue.remove(index);
                return true;
            }
        }

        let is_wanted = |order: &Open| order.sent.is_none() && order.waiter.is(call);
        let Some((orders, index)) = find(&mut self.open, is_wanted) else {
            return false;
        };
        orders[index].waiter.dismiss();
        // If a part has left, a cancel follows it, and the tag stays in use until that is answered.
        let tag = orders[index].tag;
        if self.sender.withdraw(tag) == Withdrawn::Unsent {
            orders.remove(index);
            self.tags_in_use.remove(tag);
        }
        true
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

        for orders in &mut self.open {
            for order in orders.iter_mut() {
                // Its caller is about to be told "never sent", so the rest of it must not leave.
                if order.sent.is_none() && order.waiter.has_expired(cx.now) {
                    let withdrawn = self.sender.withdraw(order.tag);
                    if withdrawn == Withdrawn::Unsent {
                        self.tags_in_use.remove(order.tag);
                    }
                }
                order.waiter.expire(order.delivery(), cx);
                next_expiry = earliest(next_expiry, order.waiter.expiry());
            }
            orders.retain(|order| self.tags_in_use.contains(order.tag));
        }
        next_expiry
    }

    /// The link has ended. The order under `refused_tag` is known not to have been taken.
    pub fn fail(self, cause: &Cause, refused_tag: Option<u8>, cx: &mut Context) {
        for mut order in self.open.into_iter().flatten() {
            let delivery = if refused_tag == Some(order.tag) {
                Delivery::Impossible
            } else {
                order.delivery()
            };
            order.waiter.finish(Err(delivery.link_error(cause)), cx);
        }
        for mut order in self.waiting.into_iter().flatten() {
            let error = Delivery::Impossible.link_error(cause);
            order.waiter.finish(Err(error), cx);
        }
    }
}

/// The list that has the first `wanted` order, and that order's place in it.
fn find(open: &mut [Vec<Open>], wanted: impl Fn(&Open) -> bool) -> Option<(&mut Vec<Open>, usize)> {
    for orders in open {
        if let Some(index) = orders.iter().position(&wanted) {
            return Some((orders, index));
        }
    }
    None
}

/// What the whole reply to an order means. The order was `sent` then.
fn interpret(
    operation: Operation,
    reply: Bytes<'_, Vec<u8>>,
    sent: Instant,
    cx: &Context,
) -> Result<Done, Error> {
    Ok(match operation {
        Operation::Command
        | Operation::UrgentCommand
        | Operation::BulkCommand
        | Operation::OpenLoop => Done::Body(decode_reply(reply)?),
        Operation::Mark => Done::Mark(TimeMark {
            uptime_micros: Fields(&reply).u64()?,
            sent,
            received: cx.on_wire(),
        }),
        _ => Done::Body(reply.into_vec()),
    })
}
