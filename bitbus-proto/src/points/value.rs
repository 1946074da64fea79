//! A point's value, and its four kinds.

#[cfg(feature = "alloc")]
use crate::ConfigError;
#[cfg(feature = "alloc")]
use alloc::format;
use core::fmt;

/// Whole numbers up to this size are exact as floats.
const EXACT_IN_A_FLOAT: i64 = 1 << 53;

/// The type of a point's value.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs, reason = "see `Value`")]
pub enum Kind {
    Float = 1,
    Integer,
    Boolean,
    Bits,
}

impl Kind {
    /// Reads a value as a person would write it: `12.5`, `-3`, `on`, `0x1f` or `0b101`.
    ///
    /// # Errors
    ///
    /// A [`ConfigError`] that says how to write a value of this kind, if the text is none.
    #[cfg(feature = "alloc")]
    pub fn parse(self, text: &str) -> Result<Value, ConfigError> {
        let word = text.trim().to_ascii_lowercase();
        let value = match (word.as_str(), parse_integer(&word)) {
            ("true" | "on" | "yes", _) => Some(Value::Boolean(true)),
            ("false" | "off" | "no", _) => Some(Value::Boolean(false)),
            (_, Some(whole)) if self != Self::Float => Some(Value::Integer(whole)),
            _ => word.parse().ok().map(Value::Float),
        };
        value
            .and_then(|value| value.convert(self))
            .ok_or_else(|| ConfigError::new(format!("{text:?} will not do: {}", self.advice())))
    }

    /// What to tell someone whose value is of another kind.
    ///
    /// `bitbus-embedded` needs it to refuse a write without a heap.
    #[doc(hidden)]
    pub fn advice(self) -> &'static str {
        match self {
            Self::Float => "give a finite number with a decimal point, not a comma, as in 12.5",
            Self::Integer => "give a whole number",
            Self::Boolean => "give true or false",
            Self::Bits => "give up to 32 bits, as in 0x1f or 0b101",
        }
    }
}

impl fmt::Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Float => "float",
            Self::Integer => "integer",
            Self::Boolean => "boolean",
            Self::Bits => "bits",
        })
    }
}

/// A point's value.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Value {
    /// A measurement. The image and writes take only finite ones.
    Float(f64),
    /// A count.
    Integer(i64),
    /// A switch.
    Boolean(bool),
    /// A field of flags.
    Bits(u32),
}

impl Value {
    /// Its type.
    pub const fn kind(self) -> Kind {
        match self {
            Self::Float(_) => Kind::Float,
            Self::Integer(_) => Kind::Integer,
            Self::Boolean(_) => Kind::Boolean,
            Self::Bits(_) => Kind::Bits,
        }
    }

    /// The value as a number; a boolean is 0 or 1.
    pub const fn as_f64(self) -> f64 {
        match self {
            Self::Float(number) => number,
            Self::Integer(number) => number as f64,
            Self::Boolean(on) => on as u8 as f64,
            Self::Bits(bits) => bits as f64,
        }
    }

    /// The same value as another kind, if nothing is lost.
    pub fn convert(self, kind: Kind) -> Option<Self> {
        // Between two kinds of number, the way leads through a whole number.
        let whole = match self {
            Self::Float(number) if kind == Kind::Float => {
                return number.is_finite().then_some(self);
            }
            Self::Boolean(_) => return (kind == Kind::Boolean).then_some(self),
            Self::Float(number) => exact_integer(number)?,
            Self::Integer(number) => number,
            Self::Bits(bits) => bits.into(),
        };
        match kind {
            Kind::Float if (-EXACT_IN_A_FLOAT..=EXACT_IN_A_FLOAT).contains(&whole) => {
                Some(Self::Float(whole as f64))
            }
            Kind::Integer => Some(Self::Integer(whole)),
            Kind::Boolean if whole == 0 || whole == 1 => Some(Self::Boolean(whole == 1)),
            Kind::Bits => u32::try_from(whole).ok().map(Self::Bits),
            Kind::Float | Kind::Boolean => None,
        }
    }

    /// False unless the three are of one kind.
    pub(super) const fn is_within(self, low: Self, high: Self) -> bool {
        use Value::{Bits, Boolean, Float, Integer};
        match (low, self, high) {
            (Float(low), Float(value), Float(high)) => low <= value && value <= high,
            (Integer(low), Integer(value), Integer(high)) => low <= value && value <= high,
            (Boolean(low), Boolean(value), Boolean(high)) => low <= value && value <= high,
            (Bits(low), Bits(value), Bits(high)) => low <= value && value <= high,
            _ => false,
        }
    }
}

/// `None` if it has a fraction, or is so large that it may have been rounded.
fn exact_integer(number: f64) -> Option<i64> {
    let whole = number as i64;
    let is_exact = whole as f64 == number && number.abs() < EXACT_IN_A_FLOAT as f64;
    is_exact.then_some(whole)
}

impl fmt::Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            // Very small and very large numbers would be long rows of zeros.
            Self::Float(number) if *number != 0.0 && !(1e-6..1e15).contains(&number.abs()) => {
                write!(f, "{number:e}")
            }
            Self::Float(number) => number.fmt(f),
            Self::Integer(number) => number.fmt(f),
            Self::Boolean(on) => on.fmt(f),
            Self::Bits(bits) => write!(f, "{bits:#06x}"),
        }
    }
}

macro_rules! value_of {
    ($($rust:ty => $variant:ident),*) => {$(
        impl From<$rust> for Value {
            fn from(value: $rust) -> Self {
                Self::$variant(value)
            }
        }

        impl TryFrom<Value> for $rust {
            type Error = Value;

            fn try_from(value: Value) -> Result<Self, Value> {
                if let Value::$variant(inner) = value { Ok(inner) } else { Err(value) }
            }
        }
    )*};
}

value_of!(f64 => Float, i64 => Integer, bool => Boolean, u32 => Bits);

impl From<i32> for Value {
    fn from(value: i32) -> Self {
        Self::Integer(value.into())
    }
}

/// Reads decimal, hexadecimal after `0x`, or binary after `0b`.
#[cfg(feature = "alloc")]
pub(super) fn parse_integer(text: &str) -> Option<i64> {
    match text.split_at_checked(2) {
        Some(("0x" | "0X", digits)) => i64::from_str_radix(digits, 16).ok(),
        Some(("0b" | "0B", digits)) => i64::from_str_radix(digits, 2).ok(),
        _ => text.parse().ok(),
    }
}
