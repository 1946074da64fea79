use super::interface::{Outcome, Schedule};
use crate::instant::Instant;
use alloc::vec::Vec;
use bitbus_link::Address;
use core::time::Duration;

/// The polling job of the paper's figure 12.
pub(super) struct Fixed {
    period: Duration,
    next_tick: Instant,
    /// Each station, and whether it is awake.
    stations: Vec<(Address, bool)>,
    /// Where in the list the searches for the next awake and the next asleep station begin.
    awake_from: usize,
    asleep_from: usize,
}

impl Fixed {
    pub fn new(period: Duration, now: Instant) -> Self {
        Self {
            period,
            next_tick: now,
            stations: Vec::new(),
            awake_from: 0,
            asleep_from: 0,
        }
    }

    fn find(&self, from: usize, awake: bool) -> Option<usize> {
        (from..self.stations.len()).find(|&index| self.stations[index].1 == awake)
    }

    fn choose(&mut self) -> Option<usize> {
        let mut awake = self.find(self.awake_from, true);
        if awake.is_none() {
            if let Some(asleep) = self
                .find(self.asleep_from, false)
                .or_else(|| self.find(0, false))
            {
                (self.awake_from, self.asleep_from) = (0, asleep + 1);
                return Some(asleep);
            }
            awake = self.find(0, true);
        }
        self.awake_from = awake? + 1;
        awake
    }
}

impl Schedule for Fixed {
    fn add(&mut self, address: Address) {
        self.stations.push((address, false));
    }

    fn remove(&mut self, address: Address) {
        if let Some(index) = self
            .stations
            .iter()
            .position(|station| station.0 == address)
        {
            self.stations.remove(index);
            self.awake_from -= usize::from(index < self.awake_from);
            self.asleep_from -= usize::from(index < self.asleep_from);
        }
    }

    fn next(&mut self, now: Instant, _idle: bool) -> Option<Address> {
        if now < self.next_tick {
            return None;
        }
        let index = self.choose()?;
        self.next_tick += self.period;
        if self.next_tick <= now {
            // Ticks that were missed are not made up in a burst.
            self.next_tick = now + self.period;
        }
        Some(self.stations[index].0)
    }

    fn record(&mut self, address: Address, outcome: Outcome, _now: Instant) {
        if let Some(station) = self
            .stations
            .iter_mut()
            .find(|station| station.0 == address)
        {
            station.1 = outcome != Outcome::Silent;
        }
    }

    fn deadline(&self, _idle: bool) -> Option<Instant> {
        (!self.stations.is_empty()).then_some(self.next_tick)
    }
}
