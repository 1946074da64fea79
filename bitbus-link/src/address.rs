//! Stations' addresses.

use core::fmt;

/// The address byte that every station hears and none answers.
pub const BROADCAST: u8 = 255;

/// A station's address, 1 to 250.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Address(u8);

/// A number or text that names no station.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0} is not a station address: use a whole number from 1 to 250")]
pub struct AddressError(Given);

/// What was offered as an address, for the error to quote.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
enum Given {
    #[error("\"{0}\"")]
    Number(u8),
    #[cfg(feature = "alloc")]
    #[error("{0:?}")]
    Text(alloc::string::String),
}

impl Address {
    const HIGHEST: u8 = 250;

    /// Checks that `number` is 1 to 250.
    ///
    /// # Errors
    ///
    /// [`AddressError`] for 0 and for 251 to 255, which are reserved.
    pub fn new(number: u8) -> Result<Self, AddressError> {
        match number {
            1..=Self::HIGHEST => Ok(Self(number)),
            _ => Err(AddressError(Given::Number(number))),
        }
    }

    /// The address as it travels.
    pub const fn get(self) -> u8 {
        self.0
    }

    /// Every address, in order.
    pub fn all() -> impl Iterator<Item = Self> + Clone {
        (1..=Self::HIGHEST).map(Self)
    }
}

impl TryFrom<u8> for Address {
    type Error = AddressError;

    fn try_from(number: u8) -> Result<Self, AddressError> {
        Self::new(number)
    }
}

impl From<Address> for u8 {
    fn from(address: Address) -> u8 {
        address.0
    }
}

#[cfg(feature = "alloc")]
impl core::str::FromStr for Address {
    type Err = AddressError;

    /// Reads decimal, or hexadecimal after `0x`.
    fn from_str(text: &str) -> Result<Self, AddressError> {
        const MAX_QUOTED_CHARS: usize = 40;

        let text = text.trim();
        let number = match text.strip_prefix("0x").or_else(|| text.strip_prefix("0X")) {
            Some(digits) => u8::from_str_radix(digits, 16),
            None => text.parse(),
        };
        let Ok(number) = number else {
            let quoted = text.chars().take(MAX_QUOTED_CHARS).collect();
            return Err(AddressError(Given::Text(quoted)));
        };
        Self::new(number)
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}
