//! Orders on task 10, many at a time and of any length.

use super::class::Demand;
use super::ticket::{Answer, Ticket};
use super::{Ending, Moment};
use bitbus_core::internal::Malformed;
use bitbus_core::message::Header;
use bitbus_core::{Cause, Error, Priority};
use bitbus_proto::extension::{Hello, Operation, Receiver, Sender, TAG_MASK, TAGS, Withdrawn};
use bitbus_proto::memory::Heap;
use bitbus_sdlc::{Address, Frame};
use std::collections::VecDeque;
use tokio::time::Instant;

/// Tags that urgent, normal and bulk orders may hold, so that none can shut out another.
const TAGS_FOR: [usize; 3] = [8, TAGS - 16, 8];

struct Waiting {
    operation: Operation,
    bytes: Vec<u8>,
    ticket: Ticket<Answer>,
}

struct Open {
    tag: u8,
    ticket: Ticket<Answer>,
    /// When its last fragment left. From then on the station may act on it.
    sent: Option<Instant>,
}

pub(super) struct TaggedOrders {
    sender: Sender<Heap>,
    receiver: Receiver<Heap>,
    waiting: [VecDeque<Waiting>; 3],
    open: [Vec<Open>; 3],
    tags_in_use: u64,
}

impl TaggedOrders {
    pub fn new(address: Address, hello: Hello) -> Self {
        let (sender, receiver) = (Sender::new(address, hello, false), Receiver::new(hello, Heap));
        Self {
            sender,
            receiver,
            waiting: Default::default(),
            open: Default::default(),
            tags_in_use: 0,
        }
    }

    pub fn push(&mut self, operation: Operation, bytes: Vec<u8>, ticket: Ticket<Answer>) {
        self.waiting[ticket.terms.priority as usize].push_back(Waiting {
            operation,
            bytes,
            ticket,
        });
    }

    pub fn queued(&self, priority: Priority) -> usize {
        self.waiting[priority as usize].len()
    }

    /// The classes that have something to send, and those that await a reply.
    pub fn demand(&self) -> (Demand, Demand) {
        let (mut sendable, mut awaited) = (Demand::default(), Demand::default());
        for priority in Priority::ALL {
            let (index, open) = (priority as usize, &self.open[priority as usize]);
            if self.sender.has(priority)
                || (!self.waiting[index].is_empty() && open.len() < TAGS_FOR[index])
            {
                sendable.add(priority);
            }
            if open.iter().any(|order| order.sent.is_some()) {
                awaited.add(priority);
            }
        }
        (sendable, awaited)
    }

    /// Drops the unsent orders of this priority that are no longer wanted, and gives tags to others.
    pub fn prepare(&mut self, priority: Priority, now: Instant) {
        let index = priority as usize;
        self.open[index].retain_mut(|order| {
            let stays = order.sent.is_some()
                || order.ticket.keep(now)
                || self.sender.withdraw(order.tag) != Withdrawn::Unsent;
            self.tags_in_use &= !(u64::from(!stays) << order.tag);
            stays
        });
        while self.open[index].len() < TAGS_FOR[index] {
            let Some(Waiting { operation, bytes, mut ticket }) = self.waiting[index].pop_front()
            else {
                break;
            };
            if ticket.keep(now) {
                let tag = self.tags_in_use.trailing_ones() as u8;
                self.tags_in_use |= 1 << tag;
                self.sender.push(priority, operation, tag, bytes);
                self.open[index].push(Open { tag, ticket, sent: None });
            }
        }
    }

    /// The next fragment after `prepare`, and its tag if it completes an order.
    pub fn next_fragment(&mut self, priority: Priority, at: Moment) -> Option<(Frame, Option<u8>)> {
        let (frame, tag, last) = self.sender.next(priority)?;
        if let Some(order) = self.open[priority as usize].iter_mut().find(|order| order.tag == tag)
        {
            order.ticket.progress(at.now);
            order.sent = last.then_some(at.on_wire);
        }
        Some((frame, last.then_some(tag)))
    }

    pub fn handle_reply(
        &mut self,
        header: Header,
        data: &[u8],
        at: Moment,
    ) -> Result<(), Malformed> {
        let tag = header.code & TAG_MASK;
        let (orders, index) = self
            .open
            .iter_mut()
            .find_map(|orders| {
                orders.iter().position(|order| order.tag == tag).map(|index| (orders, index))
            })
            .ok_or(Malformed)?;
        let sent = orders[index].sent.ok_or(Malformed)?;
        match self.receiver.push(header, data)? {
            Some(reply) => {
                self.tags_in_use &= !(1 << tag);
                orders.swap_remove(index).ticket.finish(Ok(Answer {
                    header,
                    data: reply.bytes.map_err(|_| Malformed)?.into_vec(),
                    sent,
                    received: at.on_wire,
                }));
            }
            None => orders[index].ticket.progress(at.now),
        }
        Ok(())
    }

    /// Tells callers whose time has run out, and returns when the next one's will. A sent order
    /// keeps its tag until its reply comes, so that no other caller can get that reply.
    pub fn expire(&mut self, now: Instant) -> Option<Instant> {
        self.waiting.iter_mut().for_each(|queue| queue.retain_mut(|order| order.ticket.keep(now)));
        for order in self.open.iter_mut().flatten().filter(|order| order.ticket.has_expired(now)) {
            let error = if order.sent.is_some() { Error::Unknown } else { Error::NeverSent };
            order.ticket.finish(Err(error(Cause::TimedOut)));
        }
        let waiting = self.waiting.iter().flatten().map(|order| &order.ticket);
        waiting
            .chain(self.open.iter().flatten().map(|order| &order.ticket))
            .filter_map(Ticket::expiry)
            .min()
    }

    /// The link has ended. The order under `refused` is known not to have been taken.
    pub fn fail(self, ending: &Ending, refused: Option<u8>) {
        for mut order in self.open.into_iter().flatten() {
            order
                .ticket
                .finish(Err(ending.error(order.sent.is_some() && Some(order.tag) != refused)));
        }
        self.waiting
            .into_iter()
            .flatten()
            .for_each(|mut order| order.ticket.finish(Err(ending.error(false))));
    }
}
