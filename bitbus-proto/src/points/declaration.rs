use super::address::PointAddress;
use super::value::{Kind, Value};
use crate::result;
use crate::text::is_unprintable;

/// The most points on one station.
pub const MAX_POINTS: usize = 4096;
const MAX_NAME: usize = 64;
const MAX_UNIT: usize = 16;

/// A point as its station declares it. It can be a constant.
#[derive(Clone, Copy, Debug, PartialEq)]
#[must_use]
pub struct Declaration<'a> {
    pub(super) name: &'a str,
    pub(super) kind: Kind,
    pub(super) unit: &'a str,
    pub(super) writable: bool,
    pub(super) range: Option<(Value, Value)>,
    pub(super) address: Option<PointAddress>,
}

/// Why a value may not be written to a point.
#[derive(Clone, Copy, Debug, PartialEq)]
#[allow(missing_docs, reason = "the names say it")]
pub enum Unfit {
    ReadOnly,
    WrongKind,
    OutOfRange { value: Value, low: Value, high: Value },
}

impl Unfit {
    /// The result byte that says so.
    pub const fn code(&self) -> u8 {
        match self {
            Self::ReadOnly => result::READ_ONLY,
            Self::WrongKind | Self::OutOfRange { .. } => result::OUT_OF_RANGE,
        }
    }
}

impl<'a> Declaration<'a> {
    /// A point that cannot be written and has no unit, range or address.
    pub const fn new(name: &'a str, kind: Kind) -> Self {
        Self { name, kind, unit: "", writable: false, range: None, address: None }
    }

    /// Sets the unit.
    pub const fn unit(self, unit: &'a str) -> Self {
        Self { unit, ..self }
    }

    /// Lets the master write it.
    pub const fn writable(self) -> Self {
        Self { writable: true, ..self }
    }

    /// Refuses writes below `low` or above `high`, which are of the point's kind.
    pub const fn range(self, low: Value, high: Value) -> Self {
        Self { range: Some((low, high)), ..self }
    }

    /// Gives it an address, by which it is reached without naming its station.
    pub const fn address(self, address: PointAddress) -> Self {
        Self { address: Some(address), ..self }
    }

    /// The type of its value.
    pub const fn kind(&self) -> Kind {
        self.kind
    }

    /// Whether the two have one name or one address, and so cannot be on one station.
    pub fn clashes_with(&self, other: &Self) -> bool {
        self.name == other.name || (self.address.is_some() && self.address == other.address)
    }

    /// Says what is wrong with the declaration, if anything is.
    pub fn check(&self) -> Result<(), &'static str> {
        let Self { name, unit, .. } = *self;
        let mut ends = name.chars();
        let has_space_at_an_end =
            [ends.next(), ends.next_back()].into_iter().flatten().any(char::is_whitespace);
        if !(1..=MAX_NAME).contains(&name.len()) || has_space_at_an_end {
            Err("its name needs 1 to 64 bytes, with no space at either end")
        } else if unit.len() > MAX_UNIT {
            Err("its unit may have at most 16 bytes")
        } else if name.bytes().any(|byte| byte == b'*')
            || [name, unit].iter().any(|text| text.chars().any(is_unprintable))
        {
            Err("leave * out of its name, and control characters out of name and unit")
        } else if self
            .range
            .is_some_and(|(low, high)| low.kind() != self.kind || !high.is_within(low, high))
        {
            Err("its range must run from low to high")
        } else {
            Ok(())
        }
    }

    /// `value` as this point's kind, if it may be written.
    pub fn admit(&self, value: Value) -> Result<Value, Unfit> {
        if !self.writable {
            return Err(Unfit::ReadOnly);
        }
        let value = value.convert(self.kind).ok_or(Unfit::WrongKind)?;
        match self.range {
            Some((low, high)) if !value.is_within(low, high) => {
                Err(Unfit::OutOfRange { value, low, high })
            }
            _ => Ok(value),
        }
    }
}
