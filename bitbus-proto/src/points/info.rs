use super::address::PointAddress;
use super::declaration::{Declaration, Unfit};
use super::value::{Kind, Value};
use crate::ConfigError;
use alloc::borrow::ToOwned;
use alloc::format;
use alloc::string::String;

/// A point's value, or the station's reason why there is none.
pub type Reading = Result<Value, String>;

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

    /// The same, borrowed.
    #[doc(hidden)]
    pub fn declaration(&self) -> Declaration<'_> {
        let Self { ref name, kind, ref unit, writable, range, address } = *self;
        Declaration { name, kind, unit, writable, range, address }
    }

    /// Checks the declaration.
    pub fn check(&self) -> Result<(), ConfigError> {
        self.declaration().check().map_err(|problem| {
            ConfigError::new(format!("the point {:?} cannot be declared: {problem}", self.name))
        })
    }

    /// `value` as this point's kind, if it may be written. Otherwise says why not.
    pub fn admit(&self, value: Value) -> Result<Value, String> {
        let Self { name, kind, unit, .. } = self;
        self.declaration().admit(value).map_err(|unfit| match unfit {
            Unfit::ReadOnly => format!("{name} can only be read"),
            Unfit::WrongKind => format!("{name} cannot be {value}: {}", kind.advice()),
            Unfit::OutOfRange { value, low, high } => {
                let text = format!("{name} cannot be {value}: its range is {low} to {high} {unit}");
                text.trim_end().to_owned()
            }
        })
    }
}

impl From<Declaration<'_>> for PointInfo {
    fn from(point: Declaration<'_>) -> Self {
        let Declaration { name, kind, unit, writable, range, address } = point;
        Self { name: name.to_owned(), kind, unit: unit.to_owned(), writable, range, address }
    }
}
