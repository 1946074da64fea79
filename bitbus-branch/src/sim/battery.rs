//! The battery and the settings of the two instruments around it. No I/O.

use std::collections::VecDeque;
use std::time::Duration;
use tokio::time::Instant;

const INTERNAL_OHMS: f64 = 0.05;
const CAPACITY_AMPERE_SECONDS: f64 = 3600.0;
const EMPTY_VOLTS: f64 = 11.8;
/// What a full charge adds to that.
const CHARGE_VOLTS: f64 = 2.6;
const DEGREES_PER_SQUARE_AMPERE: f64 = 0.35;
const COOLING_SECONDS: f64 = 20.0;

/// Cuts the supply's output when no command comes, as Keysight's I/O watchdog does.
pub(super) struct Watchdog {
    pub is_enabled: bool,
    pub delay: Duration,
    /// When the last command came.
    pub fed: Instant,
    /// The output is latched off. Its programmed state is unchanged, and comes back when this is
    /// cleared.
    pub has_tripped: bool,
}

pub(super) struct Battery {
    pub watchdog: Watchdog,
    pub is_output_on: bool,
    pub voltage_limit: f64,
    pub current_limit: f64,
    /// The supply's queue, oldest first.
    pub errors: VecDeque<&'static str>,
    pub chamber_celsius: f64,
    pub celsius: f64,
    /// 0 when empty, 1 when full.
    charge: f64,
    updated: Instant,
}

impl Default for Battery {
    fn default() -> Self {
        Self {
            watchdog: Watchdog {
                is_enabled: false,
                delay: Duration::from_secs(60),
                fed: Instant::now(),
                has_tripped: false,
            },
            is_output_on: false,
            voltage_limit: 14.4,
            current_limit: 1.0,
            errors: VecDeque::new(),
            chamber_celsius: 25.0,
            celsius: 25.0,
            charge: 0.1,
            updated: Instant::now(),
        }
    }
}

impl Battery {
    pub fn amps(&self) -> f64 {
        let wanted = (self.voltage_limit - self.resting_volts()) / INTERNAL_OHMS;
        let is_live = self.is_output_on && !self.watchdog.has_tripped;
        if is_live {
            wanted.clamp(0.0, self.current_limit)
        } else {
            0.0
        }
    }

    pub fn volts(&self) -> f64 {
        self.resting_volts() + INTERNAL_OHMS * self.amps()
    }

    /// Brings it to the present.
    pub fn advance(&mut self) {
        let now = Instant::now();
        let expiry = self.watchdog.fed + self.watchdog.delay;
        if self.watchdog.is_enabled && expiry <= now {
            self.advance_to(expiry.max(self.updated));
            self.watchdog.has_tripped = true;
        }
        self.advance_to(now);
    }

    /// As if the current had been steady.
    fn advance_to(&mut self, time: Instant) {
        let seconds = (time - self.updated).as_secs_f64();
        self.updated = time;
        let settled = self.chamber_celsius + DEGREES_PER_SQUARE_AMPERE * self.amps().powi(2);
        self.celsius = settled + (self.celsius - settled) * (-seconds / COOLING_SECONDS).exp();
        self.charge = (self.charge + self.amps() * seconds / CAPACITY_AMPERE_SECONDS).min(1.0);
    }

    fn resting_volts(&self) -> f64 {
        EMPTY_VOLTS + CHARGE_VOLTS * self.charge
    }
}
