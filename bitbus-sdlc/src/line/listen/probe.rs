//! Asks a connection that carries no link whether it has an address which is in use.
//!
//! A station speaks only when it is asked, and polls go to the connection that has the address. So
//! a twin would sit there unseen, until the day when the real bench restarts.

use std::time::Duration;
use tokio::time::Instant;

/// Between two addresses. Behind a device server, a DISC and its answer fit in it at 9600 baud.
const STEP: Duration = Duration::from_millis(20);
/// Between two sweeps of a connection that has answered, or is new.
pub(super) const SHORT_REST: Duration = Duration::from_millis(300);
const LONG_REST: Duration = Duration::from_secs(5);
const NEW_FOR: Duration = Duration::from_secs(15);

/// An address that is in use, and that a connection might therefore be asked about.
pub(super) struct Candidate {
    pub address: u8,
    /// The connection has already answered to it.
    pub is_rival: bool,
}

/// One connection's sweep through the addresses.
pub(super) struct Probe {
    connected: Instant,
    /// 0 between two sweeps.
    last_asked: u8,
    pub due: Instant,
}

impl Probe {
    pub fn new(now: Instant) -> Self {
        Self {
            connected: now,
            last_asked: 0,
            due: now + SHORT_REST,
        }
    }

    /// The address to send a DISC for, if any. `candidates` are in order of address.
    pub fn next(&mut self, candidates: &[Candidate], now: Instant) -> Option<u8> {
        // Once it has answered to an address, it is asked about that one alone.
        let has_answered = candidates.iter().any(|candidate| candidate.is_rival);
        let next = candidates
            .iter()
            .filter(|candidate| candidate.is_rival == has_answered)
            .map(|candidate| candidate.address)
            .find(|address| *address > self.last_asked);
        let pause = match next {
            Some(_) => STEP,
            None if has_answered || now < self.connected + NEW_FOR => SHORT_REST,
            None => LONG_REST,
        };
        self.last_asked = next.unwrap_or(0);
        self.due = now + pause;
        next
    }
}
