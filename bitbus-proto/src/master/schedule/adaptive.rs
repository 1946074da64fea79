use super::interface::{Outcome, Schedule};
use crate::instant::Instant;
use alloc::collections::{BTreeMap, BTreeSet};
use bitbus_link::Address;
use core::time::Duration;

/// Idle polls come no faster than this, so that a fast line does not keep a core busy.
const IDLE_SPACING: Duration = Duration::from_millis(1);
const FIRST_BACKOFF: Duration = Duration::from_millis(100);
const MAX_BACKOFF: Duration = Duration::from_secs(5);
/// While any station is awake, silent ones get one part in this many of the line's time.
const PROBE_SHARE: u32 = 4;

/// A station is in one of the two queues, or else its poll is under way.
struct Listed {
    due: Instant,
    backoff: Duration,
}

pub(super) struct Adaptive {
    /// Half of the longest wait. The other half is for the turns ahead of the poll.
    interval: Duration,
    started: Instant,
    listed: BTreeMap<Address, Listed>,
    awake: BTreeSet<(Instant, Address)>,
    asleep: BTreeSet<(Instant, Address)>,
    probing: Option<(Address, Instant)>,
    next_probe: Instant,
    next_idle_poll: Instant,
}

impl Adaptive {
    pub fn new(longest_wait: Duration, now: Instant) -> Self {
        Self {
            interval: longest_wait / 2,
            started: now,
            listed: BTreeMap::new(),
            awake: BTreeSet::new(),
            asleep: BTreeSet::new(),
            probing: None,
            next_probe: now,
            next_idle_poll: now,
        }
    }

    fn probe_due(&self) -> Option<Instant> {
        self.asleep
            .first()
            .filter(|_| self.probing.is_none())
            .map(|(due, _)| self.next_probe.max(*due))
    }

    fn unqueue(&mut self, address: Address) {
        if let Some(station) = self.listed.get(&address) {
            self.awake.remove(&(station.due, address));
            self.asleep.remove(&(station.due, address));
        }
    }
}

impl Schedule for Adaptive {
    fn add(&mut self, address: Address) {
        self.listed.insert(
            address,
            Listed {
                due: self.started,
                backoff: FIRST_BACKOFF,
            },
        );
        self.asleep.insert((self.started, address));
    }

    fn remove(&mut self, address: Address) {
        self.unqueue(address);
        self.listed.remove(&address);
        self.probing.take_if(|probe| probe.0 == address);
    }

    fn next(&mut self, now: Instant, idle: bool) -> Option<Address> {
        if self.awake.first().is_some_and(|(due, _)| *due <= now) {
            return self.awake.pop_first().map(|(_, address)| address);
        }
        if self.probe_due().is_some_and(|due| due <= now) {
            self.probing = self.asleep.pop_first().map(|(_, address)| (address, now));
            return self.probing.map(|(address, _)| address);
        }
        if !idle || now < self.next_idle_poll {
            return None;
        }
        // Timers ring up to a tick late, which must not halve the rate.
        self.next_idle_poll = (self.next_idle_poll + IDLE_SPACING).max(now);
        self.awake.pop_first().map(|(_, address)| address)
    }

    fn record(&mut self, address: Address, outcome: Outcome, now: Instant) {
        self.unqueue(address);
        let probe = self.probing.take_if(|probe| probe.0 == address);
        let Some(station) = self.listed.get_mut(&address) else {
            return;
        };
        if outcome == Outcome::Silent {
            station.due = now + station.backoff;
            station.backoff = (station.backoff * 2).min(MAX_BACKOFF);
            self.asleep.insert((station.due, address));
            if let Some((_, began)) = probe.filter(|_| self.asleep.len() < self.listed.len()) {
                self.next_probe = now + ((now - began) * (PROBE_SHARE - 1)).min(MAX_BACKOFF);
            }
        } else {
            // Where there was one request, another may wait behind it.
            station.due = if outcome == Outcome::Request {
                now
            } else {
                now + self.interval
            };
            station.backoff = FIRST_BACKOFF;
            self.awake.insert((station.due, address));
        }
    }

    fn deadline(&self, idle: bool) -> Option<Instant> {
        let poll = self.awake.first().map(|(due, _)| {
            if idle {
                self.next_idle_poll.min(*due)
            } else {
                *due
            }
        });
        poll.into_iter().chain(self.probe_due()).min()
    }
}
