//! Orders that are one message and get one reply.
//!
//! Replies carry no number, so one order is outstanding at a time: for each task on an extended
//! link, and for the whole station on any other.

use super::class::{Class, Demand};
use super::ticket::{Answer, Ticket};
use super::{Ending, Moment};
use bitbus_core::message::{Header, Message};
use bitbus_core::rac::{self, NodeInfo, RacCommand};
use bitbus_core::{Cause, Error, Priority};
use bitbus_proto::extension::{self, Hello};
use std::collections::VecDeque;
use tokio::time::Instant;

/// Why an order was sent.
pub(super) enum Purpose {
    Caller(Ticket<Answer>),
    Poll,
    NodeInfo,
    Hello(Option<NodeInfo>, Hello),
    /// The reset of a station whose extension stopped answering.
    Offline,
}

pub(super) struct Outstanding {
    pub header: Header,
    pub purpose: Purpose,
    class: Class,
    pub sent: Instant,
    /// When the station first answered without the reply.
    pub unanswered_since: Option<Instant>,
    /// For a reset: when it was acknowledged.
    pub acknowledged: Option<Instant>,
}

impl Outstanding {
    pub fn is_reset(&self) -> bool {
        self.header.task() == rac::TASK && self.header.code == RacCommand::Reset.code()
    }

    pub fn is_for_application(&self) -> bool {
        self.header.task() > extension::TASK
    }

    /// Tells the caller, if there is one.
    pub fn finish(&mut self, header: Header, data: &[u8], at: Instant) {
        if let Purpose::Caller(ticket) = &mut self.purpose {
            ticket.finish(Ok(Answer {
                header,
                data: data.to_vec(),
                sent: self.sent,
                received: at,
            }));
        }
    }
}

#[derive(Default)]
pub(super) struct PlainOrders {
    pub one_per_task: bool,
    waiting: [VecDeque<(Message, Ticket<Answer>)>; 3],
    pub outstanding: Vec<Outstanding>,
}

impl PlainOrders {
    pub fn push(&mut self, message: Message, ticket: Ticket<Answer>) {
        self.waiting[ticket.terms.priority as usize].push_back((message, ticket));
    }

    pub fn queued(&self, priority: Priority) -> usize {
        self.waiting[priority as usize].len()
    }

    pub fn is_free(&self, task: u8) -> bool {
        self.outstanding.iter().all(|order| self.one_per_task && order.header.task() != task)
    }

    fn first_sendable(&self, priority: Priority) -> Option<usize> {
        let queue = &self.waiting[priority as usize];
        let looked_at = if self.one_per_task { queue.len() } else { 1 };
        queue.iter().take(looked_at).position(|(message, _)| self.is_free(message.header.task()))
    }

    /// The classes that have something to send, and those that await a reply.
    pub fn demand(&self) -> (Demand, Demand) {
        let (mut sendable, mut awaited) = (Demand::default(), Demand::default());
        Priority::ALL
            .into_iter()
            .filter(|it| self.first_sendable(*it).is_some())
            .for_each(|it| sendable.add(it));
        self.outstanding.iter().for_each(|order| awaited.add(order.class));
        (sendable, awaited)
    }

    /// The next order of this priority that may be sent and is still wanted.
    pub fn next(&mut self, priority: Priority, now: Instant) -> Option<(Message, Purpose)> {
        loop {
            let index = self.first_sendable(priority)?;
            let (message, mut ticket) = self.waiting[priority as usize].remove(index)?;
            if ticket.commit(now) {
                ticket.progress(now);
                return Some((message, Purpose::Caller(ticket)));
            }
        }
    }

    pub fn sent(&mut self, header: Header, purpose: Purpose, class: Class, at: Moment) {
        self.outstanding.push(Outstanding {
            header,
            purpose,
            class,
            sent: at.on_wire,
            unanswered_since: None,
            acknowledged: None,
        });
    }

    pub fn take(&mut self, matches: impl Fn(&Outstanding) -> bool) -> Option<Outstanding> {
        self.outstanding.iter().position(matches).map(|index| self.outstanding.swap_remove(index))
    }

    /// Tells callers whose time has run out, and returns when the next one's will. A sent order
    /// stays outstanding until its reply comes, so that no other caller can get that reply.
    pub fn expire(&mut self, now: Instant) -> Option<Instant> {
        self.waiting.iter_mut().for_each(|queue| queue.retain_mut(|(_, ticket)| ticket.keep(now)));
        let mut next =
            self.waiting.iter().flatten().filter_map(|(_, ticket)| ticket.expiry()).min();
        for order in &mut self.outstanding {
            if let Purpose::Caller(ticket) = &mut order.purpose {
                if ticket.has_expired(now) {
                    ticket.finish(Err(Error::Unknown(Cause::TimedOut)));
                }
                next = next.into_iter().chain(ticket.expiry()).min();
            }
        }
        next
    }

    /// Whether an application task, whose caller has given up, keeps everything else waiting.
    pub fn is_blocked_for_nothing(&self) -> bool {
        let given_up = |order: &Outstanding| matches!(&order.purpose, Purpose::Caller(ticket) if ticket.expiry().is_none());
        !self.one_per_task
            && self.outstanding.iter().any(|order| order.is_for_application() && given_up(order))
    }

    /// The link has ended. The order to task `refused` is known not to have been taken.
    pub fn fail(self, ending: &Ending, refused: Option<u8>) {
        for order in self.outstanding {
            if let Purpose::Caller(mut ticket) = order.purpose {
                ticket.finish(Err(ending.error(Some(order.header.task()) != refused)));
            }
        }
        self.waiting
            .into_iter()
            .flatten()
            .for_each(|(_, mut ticket)| ticket.finish(Err(ending.error(false))));
    }
}
