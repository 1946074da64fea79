//! What goes wrong on the line: silence, damage, frames out of turn, outages and lateness.

use super::{Primary, Slot, WAIT_FOR_LINE, earliest};
use crate::error::{Cause, Error};
use crate::master::call::Event;
use crate::master::election::Election;
use crate::master::poller::PollState;
use crate::master::primary::turn::Turn;
use crate::master::schedule::Outcome;
use crate::master::secondary::Opener;
use crate::master::status::LineFaultKind;
use alloc::string::String;
use bitbus_link::{Address, Damaged, Frame};

/// Late answers that are expected of one station: as many as a link has tries by default.
const MAX_OWED: u8 = 8;

impl Primary {
    pub(super) fn handle_timeout(&mut self, turn: &Turn) {
        match turn.damaged {
            0 => self.health.symptoms.silent += 1,
            _ => {
                *self
                    .health
                    .symptoms
                    .garbled
                    .entry(turn.address)
                    .or_default() += 1
            }
        }
        let slot = self.stations.slot(turn.address);
        if slot.station.has_answered() {
            self.cx
                .announce(Event::Fault(Some(turn.address), LineFaultKind::Timeout));
        }
        let earlier = if self.last_answered.is_some() {
            0
        } else {
            slot.owed_answers
        };
        (slot.unanswered_at, slot.owed_answers) = (self.turns.sent_by(), MAX_OWED.min(earlier + 1));
        slot.station.handle_timeout(turn.damaged > 0, &mut self.cx);
        self.last_answered = None;
        self.fairness
            .turn_took(turn.class, self.cx.now - turn.began);
        self.collect_poll(turn.address);
    }

    pub fn handle_damage(&mut self, damaged: &Damaged) {
        self.line.damaged += 1;
        if !self.may_send() {
            self.elect(Election::hear_noise);
            return;
        }
        let in_turn = self.turns.current.as_ref().map(|turn| turn.address);
        self.cx.announce(Event::Fault(
            in_turn,
            LineFaultKind::Damaged(damaged.damage()),
        ));
        match (
            self.turns
                .heard_damage(damaged.bytes().first().copied(), self.cx.now),
            in_turn,
        ) {
            (true, Some(address)) => self.stations.get(address).counters.damaged += 1,
            _ => self.health.symptoms.unasked += 1,
        }
    }

    pub fn handle_missed(&mut self) {
        self.cx.announce(Event::Fault(None, LineFaultKind::Missed));
    }

    pub fn handle_partial(&mut self, address: Option<u8>) {
        self.turns.heard_part(address, self.cx.now);
    }

    pub(super) fn handle_stray(&mut self, frame: &Frame) {
        self.line.strays += 1;
        let address = Address::new(frame.address()).ok();
        self.cx
            .announce(Event::Fault(address, LineFaultKind::Stray));
        let Some((address, slot)) = address.and_then(|it| Some((it, self.stations.existing(it)?)))
        else {
            self.health.symptoms.unasked += 1;
            return;
        };
        slot.station.counters.strays += 1;
        if slot.owed_answers > 0 {
            if frame.ends_turn() {
                // The line is slower than was allowed for.
                slot.owed_answers -= 1;
                self.turns.observe(self.cx.now - slot.unanswered_at);
            }
        } else if self
            .last_answered
            .take_if(|last| *last == address)
            .is_some()
        {
            *self.health.symptoms.doubled.entry(address).or_default() += 1;
        } else {
            self.health.symptoms.unasked += 1;
        }
    }

    /// `None` means that the line works. Either way, whoever was at the other end may be gone.
    pub fn set_line(&mut self, down: Option<String>) {
        self.end_links(down.clone().map(Cause::LineDown));
        self.elect(|election| election.set_line(down.is_none()));
        match (&self.line.down, &down) {
            (None, Some(reason)) => {
                (self.down_since, self.line.outages) = (self.cx.now, self.line.outages + 1);
                self.expire_by(self.cx.now + WAIT_FOR_LINE);
                self.cx.announce(Event::LineDown(reason.clone()));
                self.cx.announce(Event::Fault(None, LineFaultKind::Down));
            }
            (Some(_), None) => self.cx.announce(Event::LineUp),
            _ => {}
        }
        self.line.down = down;
    }

    /// With a `lasting` cause, the stations count as asleep too.
    pub(super) fn end_links(&mut self, lasting: Option<Cause>) {
        self.turns.current = None;
        self.drop_broadcast(Cause::LinkReset);
        for address in Address::all() {
            let Some(Slot { station, .. }) = self.stations.existing(address) else {
                continue;
            };
            let presence = &station.presence;
            match &lasting {
                Some(cause)
                    if station.has_answered() || presence.is_polling() || presence.is_awake() =>
                {
                    station.end_link(cause, &mut self.cx);
                    station.presence.poll = PollState::Ended(Outcome::Silent);
                }
                _ => station.end_link(&Cause::LinkReset, &mut self.cx),
            }
            self.collect_poll(address);
        }
    }

    pub(super) fn expire(&mut self) {
        let cause = self
            .line
            .down
            .clone()
            .map(Cause::LineDown)
            .or(self.displaced());
        let mut next = None;
        for &address in &self.active {
            let station = self.stations.get(address);
            if let Some(cause) = &cause {
                station.openers.retain_mut(|Opener { waiter, .. }| {
                    let limit = waiter.last_progress.max(self.down_since) + WAIT_FOR_LINE;
                    let limit = waiter.expiry().map_or(limit, |expiry| expiry.min(limit));
                    if self.cx.now < limit {
                        next = earliest(next, Some(limit));
                    } else {
                        waiter.finish(Err(Error::NeverSent(cause.clone())), &mut self.cx);
                    }
                    self.cx.now < limit
                });
            }
            next = earliest(next, station.expire(&mut self.cx));
        }
        self.next_expiry = next;
    }
}
