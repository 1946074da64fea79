//! Polling that uses an idle line, and keeps to a longest wait on a busy one.
//!
//! A poll of an asleep station is a *probe*. One is under way at a time.

use super::{LineUse, Outcome, Schedule};
use crate::instant::{Instant, earliest};
use crate::master::by_address::ByAddress;
use alloc::collections::BTreeSet;
use bitbus_common::Backoff;
use bitbus_link::Address;
use core::time::Duration;

/// Idle polls come no faster than this, so that a fast line does not keep a core busy.
const IDLE_SPACING: Duration = Duration::from_millis(1);
const MAX_PROBE_PAUSE: Duration = Duration::from_secs(5);
/// The pause before a silent station is probed again.
const PROBE_BACKOFF: Backoff = Backoff::new(Duration::from_millis(100), MAX_PROBE_PAUSE);
/// While any station is awake, silent ones get one part in this many of the line's time.
const PROBE_SHARE: u32 = 4;

struct Listed {
    /// Its key in whichever queue it is in.
    due: Instant,
    /// Its polls in a row that went unanswered.
    silences: u32,
}

struct Probe {
    address: Address,
    began: Instant,
}

/// Stations by the time at which each is due.
type Queue = BTreeSet<(Instant, Address)>;

/// Each listed station is in one of the two queues, or else its poll is under way.
pub(super) struct Adaptive {
    /// Half of the longest wait. The other half is for the turns ahead of the poll.
    interval: Duration,
    listed: ByAddress<Option<Listed>>,
    /// How many stations that has.
    listed_count: usize,
    awake: Queue,
    asleep: Queue,
    probe: Option<Probe>,
    /// No probe begins before this, which keeps probes to their share of the line.
    next_probe: Instant,
    /// No station is polled before it is due, until this.
    next_idle_poll: Instant,
}

impl Adaptive {
    pub fn new(longest_wait: Duration) -> Self {
        Self {
            interval: longest_wait / 2,
            listed: ByAddress::default(),
            listed_count: 0,
            awake: Queue::new(),
            asleep: Queue::new(),
            probe: None,
            next_probe: Instant::START,
            next_idle_poll: Instant::START,
        }
    }

    fn poll_due(&self) -> Option<Instant> {
        let (due, _) = self.awake.first()?;
        Some(*due)
    }

    fn probe_due(&self) -> Option<Instant> {
        if self.probe.is_some() {
            return None;
        }
        let (due, _) = self.asleep.first()?;
        Some(self.next_probe.max(*due))
    }

    /// Takes a station out of both queues, and returns its probe if that was under way.
    fn unqueue(&mut self, address: Address) -> Option<Probe> {
        if let Some(Some(station)) = self.listed.get(address) {
            self.awake.remove(&(station.due, address));
            self.asleep.remove(&(station.due, address));
        }
        self.probe.take_if(|probe| probe.address == address)
    }
}

fn pop_station(queue: &mut Queue) -> Option<Address> {
    let (_, address) = queue.pop_first()?;
    Some(address)
}

impl Schedule for Adaptive {
    fn add(&mut self, address: Address) {
        debug_assert!(self.listed.get(address).is_none_or(Option::is_none));
        let due = Instant::START;
        *self.listed.get_mut(address) = Some(Listed { due, silences: 0 });
        self.listed_count += 1;
        self.asleep.insert((due, address));
    }

    fn remove(&mut self, address: Address) {
        self.unqueue(address);
        let removed = self.listed.get_mut(address).take();
        if removed.is_some() {
            self.listed_count -= 1;
        }
    }

    fn next(&mut self, now: Instant, line: LineUse) -> Option<Address> {
        if self.poll_due().is_some_and(|due| due <= now) {
            return pop_station(&mut self.awake);
        }
        if self.probe_due().is_some_and(|due| due <= now) {
            let address = pop_station(&mut self.asleep)?;
            self.probe = Some(Probe {
                address,
                began: now,
            });
            return Some(address);
        }
        if line == LineUse::Busy || now < self.next_idle_poll {
            return None;
        }
        // Timers fire up to a tick late, which must not halve the rate.
        self.next_idle_poll = (self.next_idle_poll + IDLE_SPACING).max(now);
        pop_station(&mut self.awake)
    }

    fn note_outcome(&mut self, address: Address, outcome: Outcome, now: Instant) {
        let probe = self.unqueue(address);
        let Some(station) = self.listed.get_mut(address) else {
            return;
        };

        if outcome == Outcome::Silent {
            station.silences = station.silences.saturating_add(1);
            station.due = now + PROBE_BACKOFF.delay(station.silences);
            self.asleep.insert((station.due, address));

            let is_any_awake = self.asleep.len() < self.listed_count;
            if is_any_awake && let Some(probe) = probe {
                let pause = (now - probe.began) * (PROBE_SHARE - 1);
                self.next_probe = now + pause.min(MAX_PROBE_PAUSE);
            }
        } else {
            station.silences = 0;
            // Where there was one request, another may wait behind it.
            station.due = if outcome == Outcome::Request {
                now
            } else {
                now + self.interval
            };
            self.awake.insert((station.due, address));
        }
        debug_assert!(self.awake.len() + self.asleep.len() <= self.listed_count);
    }

    fn deadline(&self, line: LineUse) -> Option<Instant> {
        let poll_due = match line {
            LineUse::Idle => self.poll_due().map(|due| due.min(self.next_idle_poll)),
            LineUse::Busy => self.poll_due(),
        };
        earliest(poll_due, self.probe_due())
    }
}
