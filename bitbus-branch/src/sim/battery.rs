use std::collections::VecDeque;
use tokio::time::Instant;

const OHMS: f64 = 0.05;
const AMPERE_SECONDS: f64 = 3600.0;
const DEGREES_PER_SQUARE_AMPERE: f64 = 0.35;
const COOLING_SECONDS: f64 = 20.0;

pub(super) struct Battery {
    pub is_output_on: bool,
    pub voltage_limit: f64,
    pub current_limit: f64,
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
        let wanted = (self.voltage_limit - self.resting_volts()) / OHMS;
        if self.is_output_on { wanted.clamp(0.0, self.current_limit) } else { 0.0 }
    }

    pub fn volts(&self) -> f64 {
        self.resting_volts() + OHMS * self.amps()
    }

    /// Brings it to the present, as if the current had been steady.
    pub fn advance(&mut self) {
        let seconds = std::mem::replace(&mut self.updated, Instant::now()).elapsed().as_secs_f64();
        let settled = self.chamber_celsius + DEGREES_PER_SQUARE_AMPERE * self.amps().powi(2);
        self.celsius = settled + (self.celsius - settled) * (-seconds / COOLING_SECONDS).exp();
        self.charge = (self.charge + self.amps() * seconds / AMPERE_SECONDS).min(1.0);
    }

    fn resting_volts(&self) -> f64 {
        11.8 + 2.6 * self.charge
    }
}
