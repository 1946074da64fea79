//! Monitor and control points: named values that a station declares and a master reads and writes.

mod value;
pub mod wire;

pub use value::{Kind, Value};

use crate::ConfigError;
use crate::describe::is_unprintable;
use std::{fmt, str::FromStr};

/// The most points on one station.
pub const MAX_POINTS: usize = 4096;
const MAX_NAME: usize = 64;
const MAX_UNIT: usize = 16;

/// A point's value, or the station's reason why there is none.
pub type Reading = Result<Value, String>;

/// A place in the laboratory's one address space: 0 to 0x7FFF, as on the VLBA's bus.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct PointAddress(u16);

impl PointAddress {
    /// Checks that `number` has 15 bits.
    pub fn new(number: u16) -> Result<Self, ConfigError> {
        if number < 0x8000 { Ok(Self(number)) } else { Err(bad_address(&format!("{number:#x}"))) }
    }

    /// The number.
    pub const fn get(self) -> u16 {
        self.0
    }
}

fn bad_address(text: &str) -> ConfigError {
    ConfigError::new(format!(
        "{text:?} is not a point's address: use 0 to 32767, or 0x0000 to 0x7fff"
    ))
}

impl FromStr for PointAddress {
    type Err = ConfigError;

    fn from_str(text: &str) -> Result<Self, ConfigError> {
        let number =
            value::parse_integer(text.trim()).and_then(|number| u16::try_from(number).ok());
        number.ok_or_else(|| bad_address(text)).and_then(Self::new)
    }
}

impl fmt::Display for PointAddress {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:#06x}", self.0)
    }
}

/// A point as its station declares it.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct PointInfo {
    /// Unique on its station: up to 64 bytes, with no control character and no `*`.
    pub name: String,
    /// The type of its value.
    pub kind: Kind,
    /// Up to 16 bytes, or empty.
    pub unit: String,
    /// Whether the master may write it.
    pub writable: bool,
    /// The lowest and highest value that may be written.
    pub range: Option<(Value, Value)>,
    /// Its place in the laboratory's address space.
    pub address: Option<PointAddress>,
}

impl PointInfo {
    /// A point that cannot be written and has no unit, range or address.
    pub fn new(name: &str, kind: Kind) -> Self {
        Self {
            name: name.to_owned(),
            kind,
            unit: String::new(),
            writable: false,
            range: None,
            address: None,
        }
    }

    /// Checks the declaration.
    pub fn check(&self) -> Result<(), ConfigError> {
        let Self { name, unit, .. } = self;
        let problem = if !(1..=MAX_NAME).contains(&name.len()) || name.trim() != name {
            "its name needs 1 to 64 bytes, with no space at either end"
        } else if unit.len() > MAX_UNIT {
            "its unit may have at most 16 bytes"
        } else if name.contains('*') || name.chars().chain(unit.chars()).any(is_unprintable) {
            "leave * out of its name, and control characters out of name and unit"
        } else if self
            .range
            .is_some_and(|(low, high)| low.kind() != self.kind || !high.is_within(low, high))
        {
            "its range must run from low to high"
        } else {
            return Ok(());
        };
        Err(ConfigError::new(format!("the point {name:?} cannot be declared: {problem}")))
    }

    /// `value` as this point's kind, if it may be written. Otherwise says why not.
    pub fn admit(&self, value: Value) -> Result<Value, String> {
        let (name, kind) = (&self.name, self.kind);
        if !self.writable {
            return Err(format!("{name} can only be read"));
        }
        let value = value
            .convert(kind)
            .ok_or_else(|| format!("{name} cannot be {value}: {}", kind.advice()))?;
        match self.range {
            Some((low, high)) if !value.is_within(low, high) => {
                Err(format!("{name} cannot be {value}: its range is {low} to {high} {}", self.unit)
                    .trim_end()
                    .to_owned())
            }
            _ => Ok(value),
        }
    }
}
