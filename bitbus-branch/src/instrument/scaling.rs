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

    pub fn apply(self, raw: Value) -> Value {
        if self == Self::NONE {
            raw
        } else {
            tidy(self.scale, raw.as_f64(), self.offset).into()
        }
    }

    pub fn undo(self, value: Value) -> Value {
        let quotient = || {
            tidy(
                1.0,
                tidy(1.0, value.as_f64(), -self.offset) / self.scale,
                0.0,
            )
        };
        if self == Self::NONE {
            value
        } else {
            quotient().into()
        }
    }
}

/// `scale * raw + offset`, without the error of binary arithmetic: 234 tenths are 23.4, and not
/// 23.400000000000002.
fn tidy(scale: f64, raw: f64, offset: f64) -> f64 {
    let (product, digits) = (scale * raw, f64::DIGITS as i32 - 1);
    let (sum, largest) = (product + offset, product.abs().max(offset.abs()));
    if !sum.is_normal() {
        return sum;
    }
    // Digits that cancel in the sum leave fewer that are sound.
    let cancelled = largest.log10().floor() as i32 - sum.abs().log10().floor() as i32;
    usize::try_from(digits - cancelled.max(0)).map_or(0.0, |digits| {
        format!("{sum:.digits$e}").parse().unwrap_or(sum)
    })
}
