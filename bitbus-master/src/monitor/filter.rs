/// One or two first-order low-pass stages. Each step is the exact response to an input that held
/// its new value since the last sample, so the result does not depend on the scan's period.
#[derive(Clone, Copy)]
pub(super) struct LowPass {
    first: f64,
    second: f64,
}

impl LowPass {
    /// Starts settled at `value`.
    pub fn new(value: f64) -> Self {
        Self {
            first: value,
            second: value,
        }
    }

    /// Returns the output of the last stage.
    pub fn step(&mut self, input: f64, seconds: f64, (tau1, tau2): (f64, Option<f64>)) -> f64 {
        let (error1, decay1) = (self.first - input, (-seconds / tau1).exp());
        self.first = input + error1 * decay1;
        self.second = tau2.map_or(self.first, |tau2| {
            let decay2 = (-seconds / tau2).exp();
            let alike = (tau1 - tau2).abs() < 1e-6 * tau1;
            let coupling = if alike {
                seconds / tau1 * decay1
            } else {
                tau1 / (tau1 - tau2) * (decay1 - decay2)
            };
            input + (self.second - input) * decay2 + error1 * coupling
        });
        if !self.second.is_finite() {
            // An overflow must not poison every later value.
            *self = Self::new(input);
        }
        self.second
    }
}
