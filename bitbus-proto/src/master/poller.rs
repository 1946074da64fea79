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
///
/// The primary makes it `Wanted` when the schedule says so. The station's secondary takes it through
/// `Sent` to `Ended`, and [`Poller::collect`] back to `Idle`.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum PollState {
    #[default]
    Idle,
    /// It is due, and waits for a link and a turn.
    Wanted,
    /// Its order is outstanding.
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
    /// The longest time between two polls while it was awake.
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

/// The listed stations and their schedule.
pub(super) struct Poller {
    /// In the order in which they were added. The schedule has exactly these.
    listed: Vec<Address>,
    pub schedule: Box<dyn Schedule>,
    /// The longest wait that adaptive polling promises.
    promised_wait: Option<Duration>,
}

impl Poller {
    pub fn new(polling: Polling) -> Self {
        Self {
            listed: Vec::new(),
            schedule: polling.schedule(),
            promised_wait: polling.longest_wait(),
        }
    }

    pub fn listed(&self) -> &[Address] {
        &self.listed
    }

    /// Returns false if it was listed already.
    pub fn add(&mut self, address: Address) -> bool {
        if self.listed.contains(&address) {
            return false;
        }
        self.listed.push(address);
        self.schedule.add(address);
        true
    }

    /// Returns false if it was not listed.
    pub fn remove(&mut self, address: Address, presence: &mut Presence, cx: &mut Context) -> bool {
        let was_listed = self.listed.contains(&address);
        self.listed.retain(|listed| *listed != address);
        self.schedule.remove(address);

        presence.is_listed = false;
        if presence.poll == PollState::Wanted {
            presence.poll = PollState::Idle;
        }
        if presence.is_awake() {
            presence.awake_at = None;
            cx.announce(Event::Asleep(address));
        }
        was_listed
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
        self.schedule.note_outcome(address, outcome, cx.now);

        if outcome == Outcome::Silent {
            if presence.is_awake() {
                presence.awake_at = None;
                cx.announce(Event::Asleep(address));
            }
            return false;
        }
        let Some(last_answer) = presence.awake_at.replace(cx.now) else {
            cx.announce(Event::Awake(address));
            return false;
        };
        let wait = cx.now - last_answer;
        presence.longest_wait = presence.longest_wait.max(wait);
        self.promised_wait.is_some_and(|promised| wait > promised)
    }
}
