//! From a channel's values to its edges.

use super::source::is_over_range;

/// Values that are stored to find an analogue channel's levels, spread evenly over the capture.
const MAX_SUBSAMPLE: usize = 4096;
/// How far past the middle a value must go to count, as a share of the swing. The first rides out
/// noise, and the second hears a distant station beside a loud one.
const HYSTERESES: [f64; 2] = [0.15, 0.04];

/// The moment from which the line is high, or low.
#[derive(Clone, Copy, Debug)]
pub struct Edge {
    pub time: f64,
    pub high: bool,
}

/// The lowest and the highest of some values.
#[derive(Clone, Copy)]
struct Swing {
    low: f64,
    high: f64,
}

impl Swing {
    fn middle(self) -> f64 {
        self.low.midpoint(self.high)
    }

    fn size(self) -> f64 {
        self.high - self.low
    }

    fn is_close_to(self, other: Self) -> bool {
        (other.low - self.low).abs() + (other.high - self.high).abs() < 0.1 * self.size()
    }
}

fn widen(swing: &mut Option<Swing>, value: f64) {
    let swing = swing.get_or_insert(Swing {
        low: value,
        high: value,
    });
    swing.low = swing.low.min(value);
    swing.high = swing.high.max(value);
}

/// All sorting is done here, since each use of it is compiled anew.
pub fn sort(values: &mut [f64]) {
    values.sort_unstable_by(f64::total_cmp);
}

/// What is known about the values of one channel.
#[derive(Default)]
pub struct Levels {
    /// How many values differed from the one before.
    pub changes: u64,
    count: u64,
    last: f64,
    before_last: f64,
    swing: Option<Swing>,
    /// The swing without spikes of a single sample, or values that are over range.
    steady_swing: Option<Swing>,
    /// It has had more than two values.
    is_analogue: bool,
    /// One value in 2^`stride_bits`.
    subsample: Vec<f64>,
    stride_bits: u32,
}

impl Levels {
    pub fn add(&mut self, value: f64) {
        if !value.is_finite() {
            return;
        }
        if self.count > 0 && value != self.last {
            self.changes += 1;
        }
        if let Some(Swing { low, high }) = self.swing {
            self.is_analogue |= low != high && value != low && value != high;
        }
        widen(&mut self.swing, value);

        let recent = [self.before_last, self.last, value];
        if self.count >= 2 && !recent.into_iter().any(is_over_range) {
            // The median of the three, which no single spike can be.
            let median = value.clamp(
                self.before_last.min(self.last),
                self.before_last.max(self.last),
            );
            widen(&mut self.steady_swing, median);
        }

        if self.count.trailing_zeros() >= self.stride_bits {
            self.subsample.push(value);
            if self.subsample.len() == MAX_SUBSAMPLE {
                self.subsample = self.subsample.iter().copied().step_by(2).collect();
                self.stride_bits += 1;
            }
        }
        self.before_last = self.last;
        self.last = value;
        self.count += 1;
    }

    pub fn is_logic(&self) -> bool {
        !self.is_analogue
    }

    pub fn describe(&self) -> String {
        let Some(Swing { low, high }) = self.swing else {
            return "no values".to_owned();
        };
        let shown = |value: f64| {
            if is_over_range(value) {
                return f32::INFINITY.copysign(value as f32);
            }
            value as f32
        };
        format!("values from {} to {}", shown(low), shown(high))
    }

    /// The swing without the highest and the lowest 2% of the values that are in range.
    fn usual_swing(&self) -> Option<Swing> {
        let mut values = self.subsample.clone();
        values.retain(|value| !is_over_range(*value));
        sort(&mut values);
        let outliers = values.len() / 50;
        Some(Swing {
            low: *values.get(outliers)?,
            high: values[values.len() - 1 - outliers],
        })
    }

    /// The ways to read it that are worth trying.
    pub fn comparators(&self, threshold: Option<f64>) -> Vec<Comparator> {
        if self.is_logic() {
            return vec![Comparator::logic(self.swing.map_or(0.0, Swing::middle))];
        }

        let mut swings = Vec::new();
        if let Some(usual) = self.usual_swing() {
            let steady = self.steady_swing.unwrap_or(usual);
            swings.push(steady);
            if !steady.is_close_to(usual) {
                swings.push(usual);
            }
        }
        let mut comparators = Vec::new();
        for hysteresis in HYSTERESES {
            for swing in &swings {
                let middle = threshold.unwrap_or(swing.middle());
                comparators.push(Comparator::analogue(middle, hysteresis * swing.size()));
            }
        }

        // Where one level is always over range, that is all there is to go by.
        if let Some(swing) = self.swing
            && (is_over_range(swing.low) || is_over_range(swing.high))
        {
            comparators.push(Comparator::analogue(swing.middle(), 0.0));
        }
        comparators
    }
}

/// Turns one probe's values into edges.
#[derive(Clone, Copy)]
pub struct Comparator {
    middle: f64,
    /// How far past the middle a value must go to change the level.
    margin: f64,
    /// A logic channel needs no threshold: any change is an edge.
    is_analogue: bool,
    /// The level, once there has been a value.
    high: Option<bool>,
    last_time: f64,
    last_value: f64,
    /// The time between the last two values.
    last_step: f64,
    /// When the values last crossed the middle. That is the edge's time, if they then pass the margin.
    crossed_at: f64,
}

impl Comparator {
    pub fn logic(middle: f64) -> Self {
        Self {
            is_analogue: false,
            ..Self::analogue(middle, 0.0)
        }
    }

    fn analogue(middle: f64, margin: f64) -> Self {
        Self {
            middle,
            margin,
            is_analogue: true,
            high: None,
            last_time: 0.0,
            last_value: 0.0,
            last_step: 0.0,
            crossed_at: 0.0,
        }
    }

    /// The first value gives an edge too, which says how the line starts.
    pub fn edge(&mut self, time: f64, value: f64) -> Option<Edge> {
        if !value.is_finite() {
            return None;
        }
        let mut edge = Edge {
            time,
            high: value > self.middle,
        };
        if let Some(was_high) = self.high {
            if self.is_analogue {
                self.note_crossing(time, value);
                edge.time = self.crossed_at;
                let is_past_margin = (value - self.middle).abs() > self.margin;
                if !is_past_margin {
                    edge.high = was_high;
                }
            } else {
                let has_changed = value != self.last_value;
                edge.high = was_high ^ has_changed;
            }
        }
        self.last_time = time;
        self.last_value = value;

        if self.high == Some(edge.high) {
            return None;
        }
        self.high = Some(edge.high);
        Some(edge)
    }

    /// Between samples the crossing is interpolated. In a table of edges, each row has its own time.
    fn note_crossing(&mut self, time: f64, value: f64) {
        let step = time - self.last_time;
        let is_evenly_sampled = (step - self.last_step).abs() < 0.01 * step;
        self.last_step = step;
        if (value > self.middle) == (self.last_value > self.middle) {
            return;
        }

        self.crossed_at = if !is_evenly_sampled {
            time
        } else if is_over_range(value) || is_over_range(self.last_value) {
            time - step * 0.5
        } else {
            let share_since_crossing = (value - self.middle) / (value - self.last_value);
            time - step * share_since_crossing
        };
    }
}
