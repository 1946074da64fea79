//! From a channel's values to its edges.

use super::source::is_over_range;

/// Values kept to find an analogue channel's levels, spread evenly over the capture.
const KEPT: usize = 4096;
/// How far past the middle a value must go to count, as a share of the swing. The first rides out
/// noise, and the second hears a distant station beside a loud one.
const HYSTERESES: [f64; 2] = [0.15, 0.04];

/// The moment from which the line is high, or low.
#[derive(Clone, Copy, Debug)]
pub struct Edge {
    pub time: f64,
    pub high: bool,
}

/// What is known about the values of one channel.
#[derive(Default)]
pub struct Levels {
    pub changes: u64,
    recent: [f64; 3],
    count: u64,
    range: Option<(f64, f64)>,
    /// The range without spikes of a single sample, or values that are over range.
    steady_range: Option<(f64, f64)>,
    is_analogue: bool,
    kept: Vec<f64>,
    stride_bits: u32,
}

fn widen(range: &mut Option<(f64, f64)>, value: f64) {
    *range = Some(range.map_or((value, value), |(low, high)| {
        (low.min(value), high.max(value))
    }));
}

impl Levels {
    pub fn add(&mut self, value: f64) {
        if !value.is_finite() {
            return;
        }
        let [_, before, last] = self.recent;
        self.changes += u64::from(self.count > 0 && value != last);
        self.is_analogue |= self
            .range
            .is_some_and(|(low, high)| low != high && value != low && value != high);
        widen(&mut self.range, value);
        if self.count >= 2 && !([before, last, value].into_iter().any(is_over_range)) {
            widen(
                &mut self.steady_range,
                value.clamp(before.min(last), before.max(last)),
            );
        }
        if self.count.trailing_zeros() >= self.stride_bits {
            self.kept.push(value);
            if self.kept.len() == KEPT {
                self.kept = self.kept.iter().copied().step_by(2).collect();
                self.stride_bits += 1;
            }
        }
        (self.recent, self.count) = ([before, last, value], self.count + 1);
    }

    pub fn is_logic(&self) -> bool {
        !self.is_analogue
    }

    pub fn describe(&self) -> String {
        self.range.map_or("no values".to_owned(), |(low, high)| {
            let [low, high] =
                [low, high].map(|it| if is_over_range(it) { it * f64::MAX } else { it } as f32);
            format!("values from {low} to {high}")
        })
    }

    /// The ways to read it that are worth trying.
    pub fn comparators(&self, threshold: Option<f64>) -> Vec<Comparator> {
        let middle = |(low, high): (f64, f64)| low.midpoint(high);
        if self.is_logic() {
            return vec![Comparator::logic(self.range.map_or(0.0, middle))];
        }
        // Where one level is always over range, that is all there is to go by.
        let ends = self
            .range
            .filter(|(low, high)| is_over_range(*low) || is_over_range(*high));
        let clipped = ends.map(|range| Comparator::new(middle(range), 0.0, true));
        let mut sorted: Vec<_> = self
            .kept
            .iter()
            .copied()
            .filter(|it| !is_over_range(*it))
            .collect();
        if sorted.is_empty() {
            return clipped.into_iter().collect();
        }
        sorted.sort_by(f64::total_cmp);
        let usual = (
            sorted[sorted.len() / 50],
            sorted[sorted.len() - 1 - sorted.len() / 50],
        );
        let mut ranges = vec![self.steady_range.unwrap_or(usual), usual];
        ranges.dedup_by(|a, b| (a.0 - b.0).abs() + (a.1 - b.1).abs() < 0.1 * (b.1 - b.0));
        let between = |range: (f64, f64), share: f64| {
            Comparator::new(
                threshold.unwrap_or(middle(range)),
                share * (range.1 - range.0),
                true,
            )
        };
        HYSTERESES
            .iter()
            .flat_map(|share| ranges.iter().map(|range| between(*range, *share)))
            .chain(clipped)
            .collect()
    }
}

#[derive(Clone, Copy)]
pub struct Comparator {
    middle: f64,
    margin: f64,
    /// A logic channel needs no threshold: any change is an edge.
    is_analogue: bool,
    high: Option<bool>,
    last: (f64, f64),
    last_step: f64,
    crossed_at: f64,
}

impl Comparator {
    pub fn logic(middle: f64) -> Self {
        Self::new(middle, 0.0, false)
    }

    fn new(middle: f64, margin: f64, is_analogue: bool) -> Self {
        Self {
            middle,
            margin,
            is_analogue,
            high: None,
            last: (0.0, 0.0),
            last_step: 0.0,
            crossed_at: 0.0,
        }
    }

    /// The first value gives an edge too, which says how the line starts.
    pub fn edge(&mut self, time: f64, value: f64) -> Option<Edge> {
        if !value.is_finite() {
            return None;
        }
        let (last_time, last_value) = std::mem::replace(&mut self.last, (time, value));
        let (time, high) = match self.high {
            None => (time, value > self.middle),
            Some(high) if !self.is_analogue => (time, high != (value != last_value)),
            Some(high) => {
                let step = time - last_time;
                let is_evenly_sampled =
                    (step - std::mem::replace(&mut self.last_step, step)).abs() < 0.01 * step;
                if (value > self.middle) != (last_value > self.middle) {
                    let is_known = !is_over_range(value) && !is_over_range(last_value);
                    let share = if is_known {
                        (value - self.middle) / (value - last_value)
                    } else {
                        0.5
                    };
                    self.crossed_at = if is_evenly_sampled {
                        time - step * share
                    } else {
                        time
                    };
                }
                (
                    self.crossed_at,
                    if (value - self.middle).abs() > self.margin {
                        value > self.middle
                    } else {
                        high
                    },
                )
            }
        };
        (self.high.replace(high) != Some(high)).then_some(Edge { time, high })
    }
}
