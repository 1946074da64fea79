//! The list of stations, and what their polls say about them.

use super::call::Event;
use super::context::Context;
use super::schedule::{Outcome, Polling, Schedule};
use crate::instant::Instant;
use alloc::boxed::Box;
use alloc::vec::Vec;
use bitbus_link::Address;
use core::time::Duration;

/// The life cycle of a poll of one station's request mailbox.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum PollState {
    #[default]
    Idle,
    /// It is due, and waits for a link and a turn.
    Wanted,
    Sent,
    /// It is over, and the poller has yet to take note. Other traffic can end in silence too.
    Ended(Outcome),
}

/// What the polls of one station have shown.
#[derive(Default)]
pub(super) struct Presence {
    pub is_listed: bool,
    pub poll: PollState,
    /// When it last answered a poll, for as long as it is awake.
    awake_at: Option<Instant>,
    pub longest_wait: Duration,
}

impl Presence {
    pub fn is_awake(&self) -> bool {
        self.awake_at.is_some()
    }

    pub fn is_polling(&self) -> bool {
        matches!(self.poll, PollState::Wanted | PollState::Sent)
    }
}

pub(super) struct Poller {
    pub listed: Vec<Address>,
    pub schedule: Box<dyn Schedule>,
    longest_wait: Option<Duration>,
}

impl Poller {
    pub fn new(polling: Polling) -> Self {
        Self {
            listed: Vec::new(),
            schedule: polling.schedule(),
            longest_wait: polling.longest_wait(),
        }
    }

    pub fn add(&mut self, address: Address) -> bool {
        let is_new = !self.listed.contains(&address);
        if is_new {
            self.listed.push(address);
            self.schedule.add(address);
        }
        is_new
    }

    pub fn remove(&mut self, address: Address, presence: &mut Presence, cx: &mut Context) -> bool {
        self.schedule.remove(address);
        presence.is_listed = false;
        if presence.poll == PollState::Wanted {
            presence.poll = PollState::Idle;
        }
        if presence.awake_at.take().is_some() {
            cx.announce(Event::Asleep(address));
        }
        self.listed
            .extract_if(.., |listed| *listed == address)
            .count()
            > 0
    }

    /// Counts a listed station as awake without a poll. Its polls keep their place in the order.
    pub fn wake(&mut self, address: Address, presence: &mut Presence, cx: &mut Context) {
        if self.listed.contains(&address) && !presence.is_awake() && !presence.is_polling() {
            presence.poll = PollState::Ended(Outcome::Empty);
            self.collect(address, presence, cx);
        }
    }

    /// Acts on a poll that has ended, if there is one. Returns whether it came later than promised.
    pub fn collect(&mut self, address: Address, presence: &mut Presence, cx: &mut Context) -> bool {
        let PollState::Ended(outcome) = presence.poll else {
            return false;
        };
        presence.poll = PollState::Idle;
        if !self.listed.contains(&address) {
            return false;
        }
        self.schedule.record(address, outcome, cx.now);
        let awake_at = (outcome != Outcome::Silent).then_some(cx.now);
        match (
            core::mem::replace(&mut presence.awake_at, awake_at),
            awake_at,
        ) {
            (Some(last), Some(now)) => {
                presence.longest_wait = presence.longest_wait.max(now - last);
                return self
                    .longest_wait
                    .is_some_and(|longest| now - last > longest);
            }
            (None, Some(_)) => cx.announce(Event::Awake(address)),
            (Some(_), None) => cx.announce(Event::Asleep(address)),
            (None, None) => {}
        }
        false
    }
}
