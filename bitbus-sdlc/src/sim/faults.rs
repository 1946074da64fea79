//! The faults that a simulated bus can have.

use std::time::Duration;

/// The longest delay, gap, deafness or power cut. Longer ones are cut to it.
const MAX_TIME: Duration = Duration::from_secs(365 * 24 * 3600);

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct PowerCycles {
    pub every: Duration,
    pub off: Duration,
}

/// What goes wrong on a [`SimBus`](super::SimBus). Chances are 0 to 1; the default is a clean bus.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Faults {
    pub(super) bit_error_rate: f64,
    pub(super) loss: f64,
    pub(super) delay_chance: f64,
    pub(super) max_delay: Duration,
    pub(super) splitting_chance: f64,
    pub(super) splitting_gap: Duration,
    pub(super) echo: bool,
    pub(super) collisions: f64,
    pub(super) deafness: Duration,
    pub(super) power_cycles: Option<PowerCycles>,
    pub(super) drift_ppm: f64,
}

impl Faults {
    /// A clean bus.
    pub fn new() -> Self {
        Self::default()
    }

    /// Each bit on the wire is inverted with this chance.
    pub fn bit_error_rate(self, chance: f64) -> Self {
        Self {
            bit_error_rate: chance,
            ..self
        }
    }

    /// Each frame vanishes with this chance.
    pub fn loss(self, chance: f64) -> Self {
        Self {
            loss: chance,
            ..self
        }
    }

    /// With this chance a sender is held up for as much as `max`.
    pub fn delay(self, chance: f64, max: Duration) -> Self {
        Self {
            delay_chance: chance,
            max_delay: max.min(MAX_TIME),
            ..self
        }
    }

    /// With this chance a frame arrives in two to four pieces, `gap` apart.
    pub fn splitting(self, chance: f64, gap: Duration) -> Self {
        Self {
            splitting_chance: chance,
            splitting_gap: gap.min(MAX_TIME),
            ..self
        }
    }

    /// Every node hears what it sends.
    pub fn echo(self, echo: bool) -> Self {
        Self { echo, ..self }
    }

    /// Each frame meets a stray transmission with this chance. Nodes that really send at the same
    /// time always collide.
    pub fn collisions(self, chance: f64) -> Self {
        Self {
            collisions: chance,
            ..self
        }
    }

    /// Stations miss frames that begin within this time after any station's answer.
    pub fn deafness(self, time: Duration) -> Self {
        Self {
            deafness: time.min(MAX_TIME),
            ..self
        }
    }

    /// Each station loses power about once in `every`, for `off`. Applies to stations started later.
    pub fn power_cycles(self, every: Duration, off: Duration) -> Self {
        Self {
            power_cycles: Some(PowerCycles {
                every: every.clamp(Duration::from_millis(1), MAX_TIME),
                off: off.min(MAX_TIME),
            }),
            ..self
        }
    }

    /// Each station's clock runs fast or slow by this much; the seed says which. Applies to ports
    /// made later.
    pub fn drift_ppm(self, ppm: f64) -> Self {
        Self {
            drift_ppm: ppm,
            ..self
        }
    }
}
