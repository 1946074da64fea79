//! A value or a text.

use super::value::Value;
use alloc::borrow::ToOwned;
use alloc::string::String;
use core::fmt;

/// The most bytes in a text value or a description.
pub const MAX_TEXT: usize = 255;

/// A [`Value`] or a text: what a point, an argument or a result holds.
#[derive(Clone, Debug, PartialEq)]
pub enum Datum {
    /// A number, a switch or flags.
    Value(Value),
    /// Up to 255 bytes, with no control character.
    Text(String),
}

impl Datum {
    /// The value, unless this is text.
    pub fn value(&self) -> Option<Value> {
        match self {
            Self::Value(value) => Some(*value),
            Self::Text(_) => None,
        }
    }

    /// The text, unless this is a value.
    pub fn text(&self) -> Option<&str> {
        match self {
            Self::Value(_) => None,
            Self::Text(text) => Some(text),
        }
    }
}

impl fmt::Display for Datum {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Value(value) => value.fmt(f),
            Self::Text(text) => f.write_str(text),
        }
    }
}

impl<T: Into<Value>> From<T> for Datum {
    fn from(value: T) -> Self {
        Self::Value(value.into())
    }
}

impl From<String> for Datum {
    fn from(text: String) -> Self {
        Self::Text(text)
    }
}

impl From<&str> for Datum {
    fn from(text: &str) -> Self {
        Self::Text(text.to_owned())
    }
}

macro_rules! from_datum {
    ($($rust:ty),*) => {$(
        impl TryFrom<Datum> for $rust {
            type Error = Datum;

            fn try_from(datum: Datum) -> Result<Self, Datum> {
                match datum {
                    Datum::Value(value) => value.try_into().map_err(Datum::Value),
                    Datum::Text(_) => Err(datum),
                }
            }
        }
    )*};
}

from_datum!(f64, i64, bool, u32);

impl TryFrom<Datum> for String {
    type Error = Datum;

    fn try_from(datum: Datum) -> Result<Self, Datum> {
        match datum {
            Datum::Value(_) => Err(datum),
            Datum::Text(text) => Ok(text),
        }
    }
}
