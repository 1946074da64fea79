//! Makes up for times with too few digits, where the rows are evenly spaced.

use super::cells::{bare, number};

#[derive(Clone, Copy)]
pub struct Spacing {
    pub step: f64,
    /// The most significant digits that any time has. Fewer may mean that zeros were left off.
    digits: i32,
}

/// A number's significant digits, and the power of ten of its last.
fn precision(cell: &str) -> (i32, i32) {
    let (mantissa, exponent) = bare(cell)
        .split_once(['e', 'E'])
        .unwrap_or((bare(cell), "0"));
    let decimals = mantissa
        .split_once(['.', ','])
        .map_or(0, |(_, decimals)| decimals.len());
    let digits = mantissa
        .bytes()
        .filter(u8::is_ascii_digit)
        .skip_while(|digit| *digit == b'0')
        .count();
    (
        digits.min(99) as i32,
        i32::from(exponent.parse::<i8>().unwrap_or(0)) - decimals.min(99) as i32,
    )
}

impl Spacing {
    /// The spacing of these times, if it is even as far as their digits show.
    pub fn of<'a>(cells: impl Iterator<Item = &'a str>) -> Option<Self> {
        let times: Vec<_> = cells
            .filter_map(|cell| Some((number(cell)?, cell)))
            .collect();
        let (&(first, _), &(last, _)) = (times.first()?, times.last()?);
        let step = (last - first) / (times.len() - 1) as f64;
        let spacing = Self {
            step,
            digits: times.iter().map(|(_, cell)| precision(cell).0).max()?,
        };
        let coarsest = times
            .iter()
            .map(|(_, cell)| spacing.resolution(cell))
            .fold(step, f64::max);
        let is_even = (0..)
            .zip(&times)
            .all(|(row, (time, _))| (time - first - step * f64::from(row)).abs() <= coarsest);
        (step.is_normal() && step > 0.0 && is_even).then_some(spacing)
    }

    /// The time in `cell`, as near to a step after `last` as its digits allow.
    pub fn after(self, last: f64, cell: &str) -> Option<f64> {
        let (time, expected) = (number(cell)?, last + self.step);
        if (expected - time).abs() < self.step / 100.0 {
            return Some(time);
        }
        let uncertainty = self.resolution(cell) / 2.0;
        Some(if (expected - time).abs() > 3.0 * uncertainty {
            time
        } else {
            expected.max(time - uncertainty).min(time + uncertainty)
        })
    }

    fn resolution(self, cell: &str) -> f64 {
        match precision(cell) {
            (0, _) => 0.0,
            (digits, last) => 10_f64.powi(last - (self.digits - digits).max(0)),
        }
    }
}
