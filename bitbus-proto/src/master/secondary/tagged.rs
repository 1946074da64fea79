//! Orders on task 10, many at a time and of any length.
//!
//! An order waits, gets a tag, leaves in fragments, and awaits its reply. The station acts only on
//! a whole order, so until the last fragment has left it can be withdrawn.

use crate::error::{Cause, Error, decode_reply};
use crate::extension::{Hello, Operation, Priority, Receiver, Sender, TAG_MASK, TAGS, Withdrawn};
use crate::fields::{Fields, Malformed};
use crate::instant::Instant;
use crate::master::call::{CallId, Done};
use crate::master::class::Demand;
use crate::master::context::Context;
use crate::master::grant::TimeMark;
use crate::master::waiter::{Waiter, link_ended};
use crate::memory::{Bytes, Heap};
use crate::message::Header;
use alloc::collections::VecDeque;
use alloc::vec::Vec;
use bitbus_link::Address;

/// Tags that urgent, normal and bulk orders may hold, so that none can shut out another.
const TAGS_FOR: [usize; 3] = [8, TAGS - 16, 8];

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
    is_single: bool,
    waiter: Waiter,
    /// When its last fragment left. From then on the station may act on it.
    sent: Option<Instant>,
}

pub(crate) struct TaggedOrders {
    sender: Sender<Heap>,
    receiver: Receiver<Heap>,
    waiting: [VecDeque<Waiting>; 3],
    open: [Vec<Open>; 3],
    tags_in_use: u64,
    /// Orders of several fragments that the station can take at once.
    most_unfinished: usize,
}

impl TaggedOrders {
    pub fn new(address: Address, hello: Hello, most_unfinished: usize) -> Self {
        let (sender, receiver) = (
            Sender::new(address, hello, false),
            Receiver::new(hello, Heap),
        );
        let (waiting, open) = Default::default();
        Self {
            sender,
            receiver,
            waiting,
            open,
            tags_in_use: 0,
            most_unfinished,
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

    /// Adds the classes that have something to send, and those that await a reply.
    pub fn demand(&self, sendable: &mut Demand, awaited: &mut Demand) {
        for priority in Priority::ALL {
            if self.can_open_next(priority) {
                sendable.add(priority);
            }
            for order in &self.open[priority as usize] {
                if order.sent.is_some() {
                    &mut *awaited
                } else {
                    &mut *sendable
                }
                .add(priority);
            }
        }
    }

    /// Whether anything of this priority has yet to leave.
    pub fn has_unsent(&self, priority: Priority) -> bool {
        !self.waiting[priority as usize].is_empty() || self.sender.has(priority)
    }

    fn can_open_next(&self, priority: Priority) -> bool {
        let index = priority as usize;
        let Some(next) = self.waiting[index].front() else {
            return false;
        };
        let unfinished = self
            .open
            .iter()
            .flatten()
            .filter(|it| !it.is_single && it.sent.is_none());
        // One place is kept for urgent work, if there are two.
        let most = self.most_unfinished
            - usize::from(priority != Priority::Urgent && self.most_unfinished > 1);
        self.open[index].len() < TAGS_FOR[index]
            && (self.sender.is_single(next.bytes.len()) || unfinished.count() < most)
    }

    /// Gives tags to the orders of this priority that can have one.
    pub fn assign_tags(&mut self, priority: Priority) {
        let index = priority as usize;
        while self.can_open_next(priority)
            && let Some(Waiting {
                operation,
                bytes,
                waiter,
            }) = self.waiting[index].pop_front()
        {
            let tag = self.tags_in_use.trailing_ones() as u8;
            self.tags_in_use |= 1 << tag;
            let is_single = self.sender.is_single(bytes.len());
            self.sender.push(priority, operation, tag, bytes);
            self.open[index].push(Open {
                tag,
                operation,
                is_single,
                waiter,
                sent: None,
            });
        }
    }

    pub fn has_fragment(&self, priority: Priority) -> bool {
        self.sender.has(priority)
    }

    /// Gives `send` the next fragment, if there is one, with its tag if it completes an order.
    pub fn next_fragment(
        &mut self,
        priority: Priority,
        cx: &Context,
        send: impl FnOnce(Header, &[&[u8]], Option<u8>),
    ) {
        let open = &mut self.open[priority as usize];
        let send = |header: Header, parts: &[&[u8]], tag: u8, last: bool| {
            if let Some(order) = open.iter_mut().find(|order| order.tag == tag) {
                order.waiter.last_progress = cx.now;
                order.sent = last.then(|| cx.on_wire());
            }
            send(header, parts, last.then_some(tag));
        };
        self.sender.next_with(priority, send);
    }

    /// After an error nothing more on this link can be trusted.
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
        let Open {
            operation,
            mut waiter,
            ..
        } = orders.swap_remove(index);
        self.tags_in_use &= !(1 << tag);
        waiter.finish(interpret(operation, bytes, sent, cx), cx);
        Ok(())
    }

    /// Makes sure that the station never acts on an order, and returns whether it was in time.
    pub fn withdraw(&mut self, call: CallId) -> bool {
        let was_waiting = self.waiting.iter_mut().any(|queue| {
            let index = queue.iter().position(|order| order.waiter.is(call));
            index.and_then(|index| queue.remove(index)).is_some()
        });
        let unsent = |order: &Open| order.sent.is_none() && order.waiter.is(call);
        let Some((orders, index)) = find(&mut self.open, unsent) else {
            return was_waiting;
        };
        orders[index].waiter.dismiss();
        let tag = orders[index].tag;
        if self.sender.withdraw(tag) == Withdrawn::Unsent {
            orders.remove(index);
            self.tags_in_use &= !(1 << tag);
        }
        true
    }

    /// Tells callers whose time has run out, and returns when the next one's will.
    pub fn expire(&mut self, cx: &mut Context) -> Option<Instant> {
        for queue in &mut self.waiting {
            queue.retain_mut(|order| !order.waiter.expire(false, cx));
        }
        for orders in &mut self.open {
            orders.retain_mut(
                |Open {
                     tag, waiter, sent, ..
                 }| {
                    let is_gone = waiter.expire(sent.is_some(), cx)
                        && sent.is_none()
                        && self.sender.withdraw(*tag) == Withdrawn::Unsent;
                    self.tags_in_use &= !(u64::from(is_gone) << *tag);
                    !is_gone
                },
            );
        }
        let waiting = self.waiting.iter().flatten().map(|order| &order.waiter);
        let open = self.open.iter().flatten().map(|order| &order.waiter);
        waiting.chain(open).filter_map(Waiter::expiry).min()
    }

    /// The link has ended. The order under `refused` is known not to have been taken.
    pub fn fail(self, cause: &Cause, refused: Option<u8>, cx: &mut Context) {
        for Open {
            tag,
            mut waiter,
            sent,
            ..
        } in self.open.into_iter().flatten()
        {
            waiter.finish(
                Err(link_ended(cause, sent.is_some() && Some(tag) != refused)),
                cx,
            );
        }
        for mut order in self.waiting.into_iter().flatten() {
            order.waiter.finish(Err(link_ended(cause, false)), cx);
        }
    }
}

fn find(
    open: &mut [Vec<Open>; 3],
    wanted: impl Fn(&Open) -> bool,
) -> Option<(&mut Vec<Open>, usize)> {
    open.iter_mut()
        .find_map(|orders| orders.iter().position(&wanted).map(|index| (orders, index)))
}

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
