//! Whose turn it is, and how it ends.

use super::class::{Class, Demand};
use super::peer::Completed;
use super::{Ending, Engine, Moment, Notice};
use crate::LineFaultKind;
use bitbus_sdlc::line::LineEvent;
use bitbus_sdlc::link::LinkChange;
use bitbus_sdlc::{Address, Frame};
use tokio::time::Instant;

/// Damaged frames in a turn after which more bytes no longer prolong it: a full window's worth.
const MOST_DAMAGE: u32 = 8;
/// Signs of life with no address that may prolong a turn in a row: an echo and an opening flag.
/// More are idle flags.
const MOST_NAMELESS: u8 = 2;

/// A timer that rings later than this was held up by a busy computer.
const HELD_UP: std::time::Duration = std::time::Duration::from_millis(2);

pub(super) struct Turn {
    address: Address,
    class: Class,
    began: Instant,
    damaged: u32,
    nameless: u8,
    /// Something of the answer has arrived.
    heard: bool,
    was_held_up: bool,
}

impl Engine {
    /// Returns whether the event ended a turn.
    pub fn handle_event(&mut self, event: &LineEvent, at: Moment) -> bool {
        let now = at.now;
        self.asleep_until = None;
        match event {
            LineEvent::Frame(frame) => return self.handle_frame(frame, at),
            LineEvent::Damaged(damaged) => {
                self.line.damaged += 1;
                let station = self.turn.as_ref().map(|turn| turn.address);
                self.notices.push(Notice::Fault(station, LineFaultKind::Damaged(damaged.damage())));
                match self.turn.as_mut().filter(|turn| turn.damaged < MOST_DAMAGE) {
                    Some(turn) => {
                        turn.damaged += 1;
                        self.peers.get(turn.address).counters.damaged += 1;
                        self.prolong_turn(damaged.bytes().first().copied(), now);
                    }
                    None => self.health.symptoms.unasked += 1,
                }
            }
            LineEvent::Partial(address) => self.prolong_turn(*address, now),
            LineEvent::Down(reason) => self.set_line(Some(reason.clone()), now),
            LineEvent::Up | LineEvent::PowerRestored => self.set_line(None, now),
            _ => {}
        }
        false
    }

    pub(super) fn turn_deadline(&self) -> Instant {
        self.origin + self.timer.deadline()
    }

    /// Starts a turn if any station wants one. Otherwise returns when one will.
    pub(super) fn begin_turn(&mut self, at: Moment, frames: &mut Vec<Frame>) -> Option<Instant> {
        let (mut all, mut next_ask) = (Demand::default(), None);
        let mut first_for: [Option<Address>; 4] = [None; 4];
        self.active.retain(|&address| {
            let peer = self.peers.get(address);
            if peer.plain.is_blocked_for_nothing() {
                peer.end_link(&Ending::Reset, Completed::Nothing);
            }
            let Some((demand, ask_at)) = peer.demand(at.now) else {
                peer.is_active = false;
                return false;
            };
            for class in [Class::Urgent, Class::Poll, Class::Normal, Class::Bulk] {
                if demand.has(class) && !all.has(class) {
                    first_for[class as usize] = Some(address);
                }
            }
            all = all.with(demand);
            next_ask = next_ask.into_iter().chain([ask_at]).min();
            true
        });
        if all.is_empty() {
            return next_ask;
        }
        let class = self.fairness.choose(all)?;
        let address = first_for[class as usize]?;
        // A poll does not cost a station its place in the queue for other work.
        if class != Class::Poll
            && let Some(place) = self.active.iter().position(|active| *active == address)
        {
            self.active.remove(place);
            self.active.push_back(address);
        }
        let peer = self.peers.get(address);
        peer.begin_turn(class, at, frames);
        self.timer.start(at.now - self.origin, frames, peer.answer_bytes());
        self.line.frames_sent += frames.len() as u64;
        frames
            .iter()
            .for_each(|frame| self.line.busy += self.timing.usual_time(frame.info().len()));
        self.turn = Some(Turn {
            address,
            class,
            began: at.now,
            damaged: 0,
            nameless: 0,
            heard: false,
            was_held_up: false,
        });
        None
    }

    pub(super) fn check_turn_deadline(&mut self, at: Moment) {
        let deadline = self.turn_deadline();
        let Some(turn) = self.turn.as_mut().filter(|_| at.now >= deadline) else { return };
        if at.now - deadline > HELD_UP && !std::mem::replace(&mut turn.was_held_up, true) {
            // Whatever kept this task from running may have kept the answer too.
            return self.timer.extend(at.now - self.origin);
        }
        let Some(turn) = self.turn.take() else { return };
        let symptoms = &mut self.health.symptoms;
        match turn.damaged {
            0 => symptoms.silent += 1,
            _ => *symptoms.garbled.entry(turn.address).or_default() += 1,
        }
        let peer = self.peers.get(turn.address);
        if peer.link.has_answered() {
            self.notices.push(Notice::Fault(Some(turn.address), LineFaultKind::Timeout));
        }
        peer.unanswered_at = Some(self.origin + self.timer.sent_by());
        peer.handle_timeout(turn.damaged > 0, at);
        self.last_answered = None;
        self.end_turn(&turn, at.now);
    }

    fn handle_frame(&mut self, frame: &Frame, at: Moment) -> bool {
        self.line.frames_received += 1;
        self.line.busy += self.timing.usual_time(frame.info().len());
        let Some(turn) = self.turn.as_mut().filter(|turn| turn.address.get() == frame.address())
        else {
            self.handle_stray(frame, at.now);
            return false;
        };
        let address = turn.address;
        let answer = self.peers.get(address).handle_frame(frame, at);
        if matches!(answer.change, Some(LinkChange::Lost(_))) {
            self.notices.push(Notice::Fault(Some(address), LineFaultKind::LinkLost));
        }
        if answer.stray {
            self.handle_stray(frame, at.now);
            return false;
        }
        if !std::mem::replace(&mut turn.heard, true) {
            self.timer.observe((at.now - self.origin).saturating_sub(self.timer.sent_by()));
        }
        let Some(turn) = self.turn.take_if(|_| answer.turn_over) else {
            self.timer.extend(at.now - self.origin);
            self.collect_poll(address, at.now);
            return false;
        };
        self.health.symptoms.answer_from(address);
        self.last_answered = Some(address);
        self.end_turn(&turn, at.now);
        true
    }

    fn handle_stray(&mut self, frame: &Frame, now: Instant) {
        self.line.strays += 1;
        let address = Address::new(frame.address()).ok();
        self.notices.push(Notice::Fault(address, LineFaultKind::Stray));
        let Some(peer) =
            address.and_then(|address| self.peers.by_address[usize::from(address.get())].as_mut())
        else {
            self.health.symptoms.unasked += 1;
            return;
        };
        peer.counters.strays += 1;
        match peer.unanswered_at.take_if(|_| frame.ends_turn()) {
            // The line is slower than was allowed for.
            Some(asked) => self.timer.observe(now.saturating_duration_since(asked)),
            None if !frame.ends_turn() && peer.unanswered_at.is_some() => {}
            None if self.last_answered.take_if(|last| Some(*last) == address).is_some() => {
                *self.health.symptoms.doubled.entry(peer.address).or_default() += 1;
            }
            None => self.health.symptoms.unasked += 1,
        }
    }

    fn prolong_turn(&mut self, address: Option<u8>, now: Instant) {
        let Some(turn) = self.turn.as_mut().filter(|turn| turn.damaged < MOST_DAMAGE) else {
            return;
        };
        match address {
            Some(address) if address == turn.address.get() => turn.nameless = 0,
            None if turn.nameless < MOST_NAMELESS => turn.nameless += 1,
            _ => return,
        }
        self.timer.extend(now - self.origin);
    }

    fn end_turn(&mut self, turn: &Turn, now: Instant) {
        self.fairness.turn_took(turn.class, now - turn.began);
        self.collect_poll(turn.address, now);
    }
}
