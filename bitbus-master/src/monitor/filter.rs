//! Smooths a point's samples.

use tokio::time::Instant;

/// Below this relative difference, two time constants count as equal.
const EQUAL_WITHIN: f64 = 1e-6;

/// In seconds.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct TimeConstants {
    pub first: f64,
    pub second: Option<f64>,
}

/// One or two first-order low-pass stages. Each step is the exact response to an input that held
/// its new value since the last sample, so the result does not depend on the scan's period.
pub(super) struct LowPass {
    /// The outputs of the two stages.
    first: f64,
    second: f64,
    last_step: Instant,
}

impl LowPass {
    /// Starts settled at `value`.
    pub fn new(value: f64, now: Instant) -> Self {
        Self {
            first: value,
            second: value,
            last_step: now,
        }
    }

    /// Returns the output of the last stage.
    pub fn step(&mut self, input: f64, now: Instant, constants: TimeConstants) -> f64 {
        let seconds = (now - self.last_step).as_secs_f64();
        self.last_step = now;

        let tau1 = constants.first;
        let error1 = self.first - input;
        let decay1 = (-seconds / tau1).exp();
        self.first = input + error1 * decay1;

        if let Some(tau2) = constants.second {
            let decay2 = (-seconds / tau2).exp();
            // How much of the first stage's error reaches the second. The general formula divides by
            // the difference of the constants, so for equal ones its limit is used.
            let coupling = if (tau1 - tau2).abs() < EQUAL_WITHIN * tau1 {
                seconds / tau1 * decay1
            } else {
                tau1 / (tau1 - tau2) * (decay1 - decay2)
            };
            self.second = input + (self.second - input) * decay2 + error1 * coupling;
        } else {
            self.second = self.first;
        }

        if !self.second.is_finite() {
            // An overflow must not poison every later value.
            *self = Self::new(input, now);
        }
        self.second
    }
}
