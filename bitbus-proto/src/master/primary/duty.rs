//! Carries out what the election decides.

use super::Primary;
use crate::error::Cause;
use crate::instant::Instant;
use crate::master::call::Event;
use crate::master::election::{Election, Heard};
use crate::master::poller::PollState;
use crate::master::status::Duty;
use crate::message::Header;
use alloc::vec::Vec;
use bitbus_link::beacon::{Beacon, BeaconKind};
use bitbus_link::{Address, Frame, FrameKind};

impl Primary {
    pub(super) fn may_send(&self) -> bool {
        self.election.as_ref().is_none_or(|(it, _)| it.may_send())
    }

    /// The line is about to be handed back, so nothing new may begin.
    pub fn is_draining(&self) -> bool {
        self.election
            .as_ref()
            .is_some_and(|(it, _)| it.is_draining())
    }

    /// Why no link can be had, if another master is the reason.
    pub(super) fn displaced(&self) -> Option<Cause> {
        (self.line.duty == Duty::StandingBy).then_some(Cause::AnotherMaster)
    }

    /// Returns whether the frame is none of the links' business.
    pub(super) fn overhear(&mut self, frame: &Frame) -> bool {
        if self.election.is_none() {
            return false;
        }
        // A foreign station's information may look like anything.
        let is_foreign = || {
            Address::new(frame.address())
                .ok()
                .and_then(|it| self.stations.find(it))
                .is_some_and(|it| it.is_of_another_make())
        };
        let is_order = match frame.kind() {
            FrameKind::Disc | FrameKind::Snrm => true,
            FrameKind::Information { .. } => {
                Header::parse(frame.info()).is_ok_and(|(it, _)| !it.is_reply()) && !is_foreign()
            }
            _ => false,
        };
        let heard = Beacon::parse(frame).map_or(
            if is_order { Heard::Order } else { Heard::Other },
            Heard::Beacon,
        );
        let could_send = self.may_send();
        self.elect(|election| election.hear(heard));
        if could_send && !self.may_send() {
            // The other may have used any link, so none can be trusted.
            self.line.meetings += 1;
            self.cx.announce(Event::Meeting);
            self.end_links(None);
        }
        heard != Heard::Other || !self.may_send()
    }

    /// Appends a beacon if one is due, and returns when to come back for the next.
    pub(super) fn send_beacon(
        &mut self,
        has_other_work: bool,
        frames: &mut Vec<Frame>,
    ) -> Option<Instant> {
        let now = self.cx.now;
        if self.election.is_none() || self.is_in_turn() || now < self.quiet_until {
            return None;
        }
        let is_idle = self.is_draining()
            && !has_other_work
            && self.broadcast.is_none()
            && self
                .active
                .iter()
                .all(|it| self.stations.find(*it).is_none_or(|it| it.is_idle()));
        if let Some(beacon) = self.elect(|election| election.act(|| is_idle)).flatten() {
            let frame = beacon.frame();
            let time = self.timing.time_of(&frame);
            // On a wire, a claim needs a pause in which to be heard.
            let awaits_claim = matches!(beacon.kind, BeaconKind::Inviting(_)) && !time.is_zero();
            self.quiet_until = now
                + if awaits_claim {
                    2 * time + self.timing.latency() + self.timing.turnaround()
                } else {
                    time
                };
            self.line.frames_sent += 1;
            frames.push(frame);
        }
        self.election
            .as_ref()?
            .0
            .next_action()
            .map(|left| now + left)
    }

    /// Brings the election up to the present, changes it, and acts on what has changed.
    pub(super) fn elect<T>(&mut self, change: impl FnOnce(&mut Election) -> T) -> Option<T> {
        let (election, reckoned) = self.election.as_mut()?;
        election.pass(self.cx.now - core::mem::replace(reckoned, self.cx.now));
        let (result, duty) = (change(election), election.duty());
        let before = self.line.duty;
        if let Some(duty) = duty.filter(|duty| *duty != before) {
            self.line.duty = duty;
            self.cx.announce(Event::Duty { before, now: duty });
            match duty {
                Duty::StandingBy => {
                    self.end_links(Some(Cause::AnotherMaster));
                    self.expire_by(self.cx.now);
                }
                Duty::Listening => {}
                _ if before == Duty::StandingBy || duty == Duty::TakenOver => self.call_everyone(),
                _ => {}
            }
        }
        Some(result)
    }

    /// The stations have been without a master, and must not wait for a round of polls each.
    fn call_everyone(&mut self) {
        for address in self.poller.listed.clone() {
            self.stations.get(address).presence.poll = PollState::Wanted;
            self.activate(address);
        }
    }
}
