//! The polling job of the paper's figure 12: one station each period.

use super::{LineUse, Outcome, Schedule};
use crate::instant::Instant;
use alloc::vec::Vec;
use bitbus_link::Address;
use core::time::Duration;

struct Listed {
    address: Address,
    is_awake: bool,
}

/// Each round polls every awake station in list order, and then the next asleep one.
pub(super) struct Fixed {
    period: Duration,
    next_tick: Instant,
    stations: Vec<Listed>,
    /// Where in the list the search for the next awake station begins.
    awake_from: usize,
    /// Where the search for the next asleep one begins.
    asleep_from: usize,
}

impl Fixed {
    pub fn new(period: Duration) -> Self {
        Self {
            period,
            next_tick: Instant::START,
            stations: Vec::new(),
            awake_from: 0,
            asleep_from: 0,
        }
    }

    fn index_of(&self, address: Address) -> Option<usize> {
        self.stations
            .iter()
            .position(|station| station.address == address)
    }

    fn first_awake(&self, from: usize) -> Option<usize> {
        (from..self.stations.len()).find(|&index| self.stations[index].is_awake)
    }

    fn first_asleep(&self, from: usize) -> Option<usize> {
        (from..self.stations.len()).find(|&index| !self.stations[index].is_awake)
    }

    /// The index of the station to poll next. `None` if none is listed.
    fn choose(&mut self) -> Option<usize> {
        if let Some(awake) = self.first_awake(self.awake_from) {
            self.awake_from = awake + 1;
            return Some(awake);
        }

        // The awake ones have all been polled, so the round ends with an asleep one.
        let asleep = self.first_asleep(self.asleep_from);
        if let Some(asleep) = asleep.or_else(|| self.first_asleep(0)) {
            self.awake_from = 0;
            self.asleep_from = asleep + 1;
            return Some(asleep);
        }

        // None is asleep, so the next round begins.
        let awake = self.first_awake(0)?;
        self.awake_from = awake + 1;
        Some(awake)
    }
}

impl Schedule for Fixed {
    fn add(&mut self, address: Address) {
        debug_assert!(self.index_of(address).is_none());
        self.stations.push(Listed {
            address,
            is_awake: false,
        });
    }

    fn remove(&mut self, address: Address) {
        let Some(index) = self.index_of(address) else {
            return;
        };
        self.stations.remove(index);
        if index < self.awake_from {
            self.awake_from -= 1;
        }
        if index < self.asleep_from {
            self.asleep_from -= 1;
        }
    }

    fn next(&mut self, now: Instant, _line: LineUse) -> Option<Address> {
        if now < self.next_tick {
            return None;
        }
        let index = self.choose()?;
        self.next_tick += self.period;
        if self.next_tick <= now {
            // Ticks that were missed are not made up in a burst.
            self.next_tick = now + self.period;
        }
        Some(self.stations[index].address)
    }

    fn note_outcome(&mut self, address: Address, outcome: Outcome, _now: Instant) {
        if let Some(index) = self.index_of(address) {
            self.stations[index].is_awake = outcome != Outcome::Silent;
        }
    }

    fn deadline(&self, _line: LineUse) -> Option<Instant> {
        (!self.stations.is_empty()).then_some(self.next_tick)
    }
}
