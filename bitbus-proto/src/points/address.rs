//! A number by which a point is reached without naming its station.

#[cfg(feature = "alloc")]
use super::value::parse_integer;
#[cfg(feature = "alloc")]
use crate::ConfigError;
#[cfg(feature = "alloc")]
use alloc::format;
use core::fmt;

/// A place in the laboratory's one address space: 0 to 0x7FFF, as on the VLBA's bus.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct PointAddress(u16);

impl PointAddress {
    /// Checks that `number` has 15 bits.
    ///
    /// # Errors
    ///
    /// A [`ConfigError`] that names the limits, if it is over 0x7FFF.
    #[cfg(feature = "alloc")]
    pub fn new(number: u16) -> Result<Self, ConfigError> {
        Self::checked(number).ok_or_else(|| bad_address(&format!("{number:#x}")))
    }

    /// `None` unless `number` has 15 bits.
    pub const fn checked(number: u16) -> Option<Self> {
        if number < 0x8000 {
            Some(Self(number))
        } else {
            None
        }
    }

    /// The number.
    pub const fn get(self) -> u16 {
        self.0
    }
}

#[cfg(feature = "alloc")]
fn bad_address(text: &str) -> ConfigError {
    ConfigError::new(format!(
        "{text:?} is not a point's address: use 0 to 32767, or 0x0000 to 0x7fff"
    ))
}

#[cfg(feature = "alloc")]
impl core::str::FromStr for PointAddress {
    type Err = ConfigError;

    fn from_str(text: &str) -> Result<Self, ConfigError> {
        match parse_integer(text.trim()).map(u16::try_from) {
            Some(Ok(number)) => Self::new(number),
            _ => Err(bad_address(text)),
        }
    }
}

impl fmt::Display for PointAddress {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:#06x}", self.0)
    }
}
