//! Makes up for times with too few digits, where the rows are evenly spaced.

use super::cells::{bare, number};

/// More digits than this are not counted.
const MAX_DIGITS: usize = 99;

#[derive(Clone, Copy)]
pub struct Spacing {
    pub step: f64,
    /// The most significant digits that any time has. Fewer may mean that zeros were left off.
    digits: i32,
}

/// How finely a number is written.
struct Precision {
    significant_digits: i32,
    /// The power of ten of the last digit.
    last_place: i32,
}

impl Precision {
    fn of(cell: &str) -> Self {
        let text = bare(cell);
        let (mantissa, exponent) = text.split_once(['e', 'E']).unwrap_or((text, "0"));
        let exponent = i32::from(exponent.parse::<i8>().unwrap_or(0));
        let decimals = mantissa
            .split_once(['.', ','])
            .map_or(0, |(_, decimals)| decimals.len());
        let digits = mantissa
            .bytes()
            .filter(u8::is_ascii_digit)
            .skip_while(|digit| *digit == b'0')
            .count();
        Self {
            significant_digits: digits.min(MAX_DIGITS) as i32,
            last_place: exponent - decimals.min(MAX_DIGITS) as i32,
        }
    }
}

impl Spacing {
    /// The spacing of these times, if it is even as far as their digits show.
    pub fn of<'a>(cells: impl Iterator<Item = &'a str>) -> Option<Self> {
        let mut times = Vec::new();
        let mut texts = Vec::new();
        for cell in cells {
            if let Some(time) = number(cell) {
                times.push(time);
                texts.push(cell);
            }
        }
        let first = *times.first()?;
        let step = (times.last()? - first) / (times.len() - 1) as f64;
        let digits = texts
            .iter()
            .map(|text| Precision::of(text).significant_digits);
        let spacing = Self {
            step,
            digits: digits.max()?,
        };

        let resolutions = texts.iter().map(|text| spacing.resolution(text));
        let tolerance = resolutions.fold(step, f64::max);
        let is_on_grid =
            |(row, time): (usize, &f64)| (time - first - step * row as f64).abs() <= tolerance;
        let is_even = times.iter().enumerate().all(is_on_grid);
        (step.is_normal() && step > 0.0 && is_even).then_some(spacing)
    }

    /// The time in `cell`, as near to a step after `last` as its digits allow.
    pub fn after(self, last: f64, cell: &str) -> Option<f64> {
        let written = number(cell)?;
        let expected = last + self.step;
        let difference = (expected - written).abs();
        if difference < self.step / 100.0 {
            return Some(written);
        }
        let uncertainty = self.resolution(cell) / 2.0;
        // Rounding cannot explain so much, so the rows really have a gap here.
        if difference > 3.0 * uncertainty {
            return Some(written);
        }
        Some(
            expected
                .max(written - uncertainty)
                .min(written + uncertainty),
        )
    }

    /// The value of the last digit that `cell` has, or would have with its zeros.
    fn resolution(self, cell: &str) -> f64 {
        let precision = Precision::of(cell);
        if precision.significant_digits == 0 {
            return 0.0;
        }
        let zeros_left_off = (self.digits - precision.significant_digits).max(0);
        10_f64.powi(precision.last_place - zeros_left_off)
    }
}
