//! Between an instrument's raw numbers and a point's values.

use bitbus::points::{Kind, Value};

/// A point's value is the instrument's number times `scale`, plus `offset`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Scaling {
    pub scale: f64,
    pub offset: f64,
}

impl Scaling {
    pub const NONE: Self = Self {
        scale: 1.0,
        offset: 0.0,
    };

    pub fn check(self, kind: Kind) -> Result<(), String> {
        if !self.scale.is_normal() || !self.offset.is_finite() {
            Err("scale and offset must be finite, and scale must not be 0".to_owned())
        } else if self != Self::NONE && !matches!(kind, Kind::Float | Kind::Integer) {
            Err("only a number can have a scale or an offset".to_owned())
        } else {
            Ok(())
        }
    }

    /// As a part of a point's wiring. That is stored, so these words must not change.
    #[cfg(feature = "config")]
    pub fn wiring(self) -> String {
        if self == Self::NONE {
            return String::new();
        }
        format!(" scale {} offset {}", self.scale, self.offset)
    }

    /// From the instrument's number to the point's value.
    pub fn apply(self, raw: Value) -> Value {
        if self == Self::NONE {
            return raw;
        }
        decimal_sum(self.scale * raw.as_f64(), self.offset).into()
    }

    /// From the point's value to the instrument's number.
    pub fn undo(self, value: Value) -> Value {
        if self == Self::NONE {
            return value;
        }
        let without_offset = decimal_sum(value.as_f64(), -self.offset);
        decimal_sum(without_offset / self.scale, 0.0).into()
    }
}

/// `term + offset`, rounded to the decimal digits that binary arithmetic gets right: 234 tenths are
/// 23.4, and not 23.400000000000002.
fn decimal_sum(term: f64, offset: f64) -> f64 {
    let sum = term + offset;
    if !sum.is_normal() {
        return sum;
    }

    // Digits that cancel in the sum leave fewer that are sound.
    let exponent_of = |number: f64| number.abs().log10().floor() as i32;
    let cancelled = exponent_of(term.abs().max(offset.abs())) - exponent_of(sum);
    let sound_decimals = f64::DIGITS as i32 - 1 - cancelled.max(0);
    match usize::try_from(sound_decimals) {
        Ok(decimals) => format!("{sum:.decimals$e}").parse().unwrap_or(sum),
        // All that is left is rounding error.
        Err(_) => 0.0,
    }
}
