//! All that the master knows about one station, and what it sends in that station's turns.

use super::class::{Class, Demand};
use super::plain::{PlainOrders, Purpose};
use super::tagged::TaggedOrders;
use super::ticket::{Answer, Payload, Step, Ticket};
use super::{FetchedRequest, LinkSettings, Moment};
use crate::schedule::Outcome;
use crate::{LinkCounters, LinkInfo, StationStatus};
use bitbus_core::function::{Function, Order};
use bitbus_core::message::{BufferSize, Message};
use bitbus_core::{Cause, Error, Priority};
use bitbus_sdlc::link::MasterLink;
use bitbus_sdlc::{Address, Frame};
use std::time::Duration;
use tokio::time::Instant;

/// Orders of one priority that may wait for one station.
pub(crate) const MOST_QUEUED: usize = 1024;
/// Unanswered turns after which urgent work takes its turn with the rest.
const URGENT_RETRIES: u8 = 2;

/// A caller who waits for the link to open.
pub(super) struct Opener {
    pub ticket: Ticket<LinkInfo>,
    pub one_try: bool,
}

/// The order that the last frame queued completed.
#[derive(Clone, Copy)]
pub(super) enum Completed {
    Nothing,
    Task(u8),
    Tag(u8),
}

pub(super) struct Peer {
    pub address: Address,
    pub settings: LinkSettings,
    pub link: MasterLink,
    /// Set once the link is open and both ends have said what they can do.
    pub info: Option<LinkInfo>,
    /// The next of the master's own orders while `info` is unset.
    pub setup: Option<(Message, Purpose)>,
    /// The station never replied to a hello, so the next link does without.
    pub skip_hello: bool,
    pub openers: Vec<Opener>,
    pub plain: PlainOrders,
    pub tagged: Option<TaggedOrders>,
    pub completed: Completed,
    pub poll_wanted: bool,
    /// Links in a row that ended before anything came of them.
    pub fruitless_links: u8,
    /// What came of the poll, for the engine to pick up.
    pub polled: Option<(Outcome, Option<FetchedRequest>)>,
    /// The class of the last turn, whether it brought a message, and when an order last left.
    pub turn_class: Class,
    pub delivered: bool,
    pub last_order: Instant,
    pub empty_asks: u32,
    /// When to ask again for replies that are not ready.
    pub ask_at: Instant,
    /// When the frames of the last unanswered turn had left.
    pub unanswered_at: Option<Instant>,
    pub is_active: bool,
    pub awake: bool,
    pub last_poll: Option<Instant>,
    pub longest_wait: Duration,
    pub counters: LinkCounters,
}

impl Peer {
    pub fn new(address: Address, settings: LinkSettings, now: Instant) -> Self {
        Self {
            address,
            settings,
            link: MasterLink::new(address, settings.tries),
            info: None,
            setup: None,
            skip_hello: false,
            openers: Vec::new(),
            plain: PlainOrders::default(),
            tagged: None,
            completed: Completed::Nothing,
            poll_wanted: false,
            fruitless_links: 0,
            polled: None,
            turn_class: Class::Normal,
            delivered: false,
            last_order: now,
            empty_asks: 0,
            ask_at: now,
            unanswered_at: None,
            is_active: false,
            awake: false,
            last_poll: None,
            longest_wait: Duration::ZERO,
            counters: LinkCounters::default(),
        }
    }

    pub fn status(&self) -> StationStatus {
        let Self { address, awake, info: link, longest_wait, counters, .. } = *self;
        StationStatus { address, awake, link, longest_wait, counters }
    }

    pub fn is_polling(&self) -> bool {
        self.poll_wanted
            || self.plain.outstanding.iter().any(|order| matches!(order.purpose, Purpose::Poll))
    }

    pub fn submit(
        &mut self,
        link: u64,
        payload: Payload,
        ticket: Ticket<Answer>,
        now: Instant,
    ) -> Result<(), Error> {
        let info =
            self.info.filter(|info| info.id == link).ok_or(Error::NeverSent(Cause::LinkReset))?;
        let priority = ticket.terms.priority;
        let is_full = |peer: &Self| {
            peer.plain.queued(priority) + peer.tagged.as_ref().map_or(0, |it| it.queued(priority))
                >= MOST_QUEUED
        };
        if matches!(ticket.terms.step, Step::Alone) && is_full(self) {
            // Some of those that wait may have been dropped by their callers.
            self.expire(now);
            if is_full(self) {
                return Err(Error::NeverSent(Cause::QueueFull));
            }
        }
        match (payload, &mut self.tagged) {
            (Payload::Plain(message), _) if message.data.len() > info.buffer.data_bytes() => {
                return Err(Error::NeverSent(Cause::TooLarge {
                    size: message.data.len(),
                    limit: info.buffer.data_bytes(),
                }));
            }
            (Payload::Plain(message), _) => self.plain.push(message, ticket),
            (Payload::Tagged(operation, bytes), Some(tagged)) => {
                tagged.push(operation, bytes, ticket)
            }
            (Payload::Tagged(..), None) => return Err(Error::NeverSent(Cause::LinkReset)),
        }
        Ok(())
    }

    /// Tells callers whose time has run out, and returns when the next one's will.
    pub fn expire(&mut self, now: Instant) -> Option<Instant> {
        self.openers.retain_mut(|opener| opener.ticket.keep(now));
        let openers = self.openers.iter().filter_map(|opener| opener.ticket.expiry());
        openers
            .chain(self.plain.expire(now))
            .chain(self.tagged.as_mut().and_then(|tagged| tagged.expire(now)))
            .min()
    }

    /// The classes that want a turn now, and when one will if none does. `None` if it has no work.
    pub fn demand(&self, now: Instant) -> Option<(Demand, Instant)> {
        let (mut sendable, mut awaited) = self.plain.demand();
        if let Some((tagged_sendable, tagged_awaited)) =
            self.tagged.as_ref().map(TaggedOrders::demand)
        {
            (sendable, awaited) = (sendable.with(tagged_sendable), awaited.with(tagged_awaited));
        }
        if self.plain.is_free(Function::CheckRequests as u8) {
            self.openers.iter().for_each(|opener| sendable.add(opener.ticket.terms.priority));
            if self.poll_wanted {
                sendable.add(Class::Poll);
            }
        }
        if self.setup.is_some() || !self.link.is_acknowledged() {
            sendable.add(self.turn_class);
        }
        let all = sendable.with(awaited);
        let best = all.best()?;
        let demand = match self.link.failures() {
            // A station that has died must not keep the line from the living.
            1.. if best == Class::Urgent && self.link.failures() <= URGENT_RETRIES => {
                Demand::only(Some(best))
            }
            1.. => Demand::only(Some(best.max(Class::Normal))),
            0 if self.link.is_station_busy() => Demand::only((now >= self.ask_at).then_some(best)),
            // More of a long reply may be ready, and it is most likely the least urgent one's.
            0 if now < self.ask_at => {
                sendable.with(Demand::only(awaited.worst().filter(|_| self.delivered)))
            }
            0 => all,
        };
        Some((demand, self.ask_at))
    }

    /// Appends the frames of a turn for `class`. Lesser work is left out, so as not to delay it.
    pub fn begin_turn(&mut self, class: Class, at: Moment, out: &mut Vec<Frame>) {
        self.counters.turns += 1;
        self.counters.retries += u64::from(
            self.link.is_open() && (self.link.failures() > 0 || !self.link.is_acknowledged()),
        );
        (self.turn_class, self.delivered) = (class, false);
        if self.info.is_some() {
            self.fill(Priority::Urgent, at);
            if class != Class::Urgent {
                // On a link with one order at a time, a poll must not take the turn granted to another.
                if class != Class::Poll {
                    self.fill(
                        if class == Class::Bulk { Priority::Bulk } else { Priority::Normal },
                        at,
                    );
                }
                self.fill_poll(at);
                self.fill(Priority::Normal, at);
            }
        } else if self.link.room() > 0
            && let Some((message, purpose)) = self.setup.take()
        {
            self.send_plain(&message, purpose, class, at);
        }
        self.link.begin_turn(out);
    }

    /// The most information that a frame of the answer can hold.
    pub fn answer_bytes(&self) -> usize {
        match self.info {
            Some(info) if info.extended => info.buffer.info_bytes(),
            // A plain station knows only its own buffer.
            Some(info) => info.node.map_or(BufferSize::MAX, |node| node.buffer()).info_bytes(),
            None if self.link.is_open() => BufferSize::MIN.info_bytes(),
            None => 0,
        }
    }

    fn fill_poll(&mut self, at: Moment) {
        if self.poll_wanted
            && self.link.room() > 0
            && self.plain.is_free(Function::CheckRequests as u8)
        {
            self.poll_wanted = false;
            self.send_plain(
                &Order::CheckRequests.to_message(self.address.get()),
                Purpose::Poll,
                Class::Poll,
                at,
            );
        }
    }

    fn fill(&mut self, priority: Priority, at: Moment) {
        while self.link.room() > 0
            && let Some((message, purpose)) = self.plain.next(priority, at.now)
        {
            self.send_plain(&message, purpose, priority.into(), at);
        }
        let Some(tagged) = &mut self.tagged else { return };
        tagged.prepare(priority, at.now);
        while self.link.room() > 0
            && let Some((frame, completes)) = tagged.next_fragment(priority, at)
        {
            self.link.push(frame);
            self.completed = completes.map_or(Completed::Nothing, Completed::Tag);
            (self.last_order, self.empty_asks) = (at.now, 0);
        }
    }

    fn send_plain(&mut self, message: &Message, purpose: Purpose, class: Class, at: Moment) {
        // Sizes were checked on submission.
        let Ok(frame) = message.header.frame(&[&message.data]) else { return };
        self.link.push(frame);
        self.completed = Completed::Task(message.header.task());
        if !matches!(purpose, Purpose::Poll) || self.tagged.is_none() {
            (self.last_order, self.empty_asks) = (at.now, 0);
        }
        self.plain.sent(message.header, purpose, class, at);
    }
}
