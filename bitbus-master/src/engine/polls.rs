//! The list of stations, and what their polls say about them.

use super::{Engine, Notice};
use crate::Event;
use crate::schedule::Outcome;
use bitbus_sdlc::Address;
use tokio::time::Instant;

impl Engine {
    pub fn add_station(&mut self, address: Address) -> bool {
        let is_new = !self.listed.contains(&address);
        if is_new {
            self.listed.push(address);
            self.schedule.add(address);
        }
        is_new
    }

    pub fn listed_count(&self) -> usize {
        self.listed.len()
    }

    pub fn remove_station(&mut self, address: Address) -> bool {
        let was_listed = self.listed.extract_if(.., |listed| *listed == address).count() > 0;
        self.schedule.remove(address);
        let peer = self.peers.get(address);
        (peer.poll_wanted, peer.last_poll) = (false, None);
        if std::mem::take(&mut peer.awake) {
            self.announce(Event::Asleep(address));
        }
        was_listed
    }

    /// Returns whether there were any. An idle line gets one.
    pub(super) fn start_due_polls(&mut self, now: Instant, idle: bool) -> bool {
        let mut any = false;
        while let Some(address) = self.schedule.next(now, idle && !any) {
            let peer = self.peers.get(address);
            if self.line.down.is_some() {
                self.schedule.record(address, Outcome::Silent, now);
            } else if !peer.is_polling() {
                peer.poll_wanted = true;
                peer.counters.polls += 1;
                self.activate(address);
                any = true;
            }
        }
        any
    }

    /// Acts on what came of a station's poll, if anything has.
    pub(super) fn collect_poll(&mut self, address: Address, now: Instant) {
        let peer = self.peers.get(address);
        let Some((outcome, request)) = peer.polled.take() else { return };
        self.notices.extend(request.map(Notice::Request));
        if !self.listed.contains(&address) {
            return;
        }
        self.schedule.record(address, outcome, now);
        let awake = outcome != Outcome::Silent;
        if let Some(last) =
            std::mem::replace(&mut peer.last_poll, awake.then_some(now)).filter(|_| awake)
        {
            peer.longest_wait = peer.longest_wait.max(now - last);
            if self.longest_wait.is_some_and(|longest| now - last > longest) {
                self.line.late_polls += 1;
                self.health.symptoms.late_polls += 1;
            }
        }
        if std::mem::replace(&mut peer.awake, awake) != awake {
            tracing::info!("station {address} is {}", if awake { "awake" } else { "asleep" });
            self.announce(if awake { Event::Awake(address) } else { Event::Asleep(address) });
        }
    }
}
