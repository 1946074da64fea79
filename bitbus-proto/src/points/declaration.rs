//! A point as every station declares it.
//!
//! Firmware has its declarations checked when it is compiled, so the checks are `const fn`. Those
//! have no iterators and no `==` on text, which is why they walk over bytes.

use super::address::PointAddress;
use super::value::{Kind, Value};
use crate::result;
use crate::text::is_unprintable;

/// The most points on one station.
pub const MAX_POINTS: usize = 4096;
const MAX_NAME_BYTES: usize = 64;
const MAX_UNIT_BYTES: usize = 16;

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
    OutOfRange {
        value: Value,
        low: Value,
        high: Value,
    },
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
        Self {
            name,
            kind,
            unit: "",
            writable: false,
            range: None,
            address: None,
        }
    }

    /// Sets the unit.
    pub const fn unit(self, unit: &'a str) -> Self {
        Self { unit, ..self }
    }

    /// Lets the master write it.
    pub const fn writable(self) -> Self {
        Self {
            writable: true,
            ..self
        }
    }

    /// Refuses writes below `low` or above `high`, which are of the point's kind.
    pub const fn range(self, low: Value, high: Value) -> Self {
        Self {
            range: Some((low, high)),
            ..self
        }
    }

    /// Gives it an address, by which it is reached without naming its station.
    pub const fn address(self, address: PointAddress) -> Self {
        Self {
            address: Some(address),
            ..self
        }
    }

    /// The type of its value.
    pub const fn kind(&self) -> Kind {
        self.kind
    }

    /// Whether the two have one name or one address, and so cannot be on one station.
    pub const fn clashes_with(&self, other: &Self) -> bool {
        if let Some(ours) = self.address
            && let Some(theirs) = other.address
            && ours.get() == theirs.get()
        {
            return true;
        }
        are_equal(self.name.as_bytes(), other.name.as_bytes())
    }

    /// Checks the declaration. Firmware does so when it is compiled.
    ///
    /// # Errors
    ///
    /// What is wrong, in words: a name that is empty, is over 64 bytes, has a space at an end or has
    /// a `*`; a unit of over 16 bytes; a control character in either; or a range that is backwards
    /// or of another kind.
    pub const fn check(&self) -> Result<(), &'static str> {
        let name = Characters::of(self.name);
        let unit = Characters::of(self.unit);
        if self.name.is_empty() || self.name.len() > MAX_NAME_BYTES || name.has_space_at_an_end {
            Err("its name needs 1 to 64 bytes, with no space at either end")
        } else if self.unit.len() > MAX_UNIT_BYTES {
            Err("its unit may have at most 16 bytes")
        } else if name.has_star || name.has_unprintable || unit.has_unprintable {
            Err("leave * out of its name, and control characters out of name and unit")
        } else if !self.has_sound_range() {
            Err("its range must run from low to high, in values of its kind")
        } else {
            Ok(())
        }
    }

    const fn has_sound_range(&self) -> bool {
        let Some((low, high)) = self.range else {
            return true;
        };
        low.kind() as u8 == self.kind as u8 && high.is_within(low, high)
    }

    /// `value` as this point's kind, if it may be written.
    ///
    /// # Errors
    ///
    /// [`Unfit::ReadOnly`] unless the point is writable, [`Unfit::WrongKind`] if
    /// [`Value::convert`] cannot make it the point's kind, and [`Unfit::OutOfRange`].
    pub fn admit(&self, value: Value) -> Result<Value, Unfit> {
        if !self.writable {
            return Err(Unfit::ReadOnly);
        }
        let value = value.convert(self.kind).ok_or(Unfit::WrongKind)?;
        if let Some((low, high)) = self.range
            && !value.is_within(low, high)
        {
            return Err(Unfit::OutOfRange { value, low, high });
        }
        Ok(value)
    }
}

const fn are_equal(one: &[u8], other: &[u8]) -> bool {
    if one.len() != other.len() {
        return false;
    }
    let mut index = 0;
    while index < one.len() {
        if one[index] != other[index] {
            return false;
        }
        index += 1;
    }
    true
}

/// What a text has, of the characters that a name or a unit may not.
struct Characters {
    has_space_at_an_end: bool,
    has_star: bool,
    has_unprintable: bool,
}

impl Characters {
    const fn of(text: &str) -> Self {
        let mut found = Self {
            has_space_at_an_end: false,
            has_star: false,
            has_unprintable: false,
        };
        let mut rest = text.as_bytes();
        while let Some((character, after)) = split_first_character(rest) {
            let is_at_an_end = rest.len() == text.len() || after.is_empty();
            found.has_space_at_an_end |= is_at_an_end && character.is_whitespace();
            found.has_star |= character == '*';
            found.has_unprintable |= is_unprintable(character);
            rest = after;
        }
        found
    }
}

/// The first character of valid UTF-8, and the bytes after it.
const fn split_first_character(utf8: &[u8]) -> Option<(char, &[u8])> {
    let [first, tail @ ..] = utf8 else {
        return None;
    };
    // The first byte's bits follow its leading ones and a zero. Each further byte, 10xxxxxx, adds six.
    let first_mask = 0x7f >> first.leading_ones();
    let mut code = *first as u32 & first_mask;
    let mut rest = tail;
    while let [next @ 0x80..0xc0, tail @ ..] = rest {
        code = code << 6 | (*next as u32 & 0x3f);
        rest = tail;
    }
    match char::from_u32(code) {
        Some(character) => Some((character, rest)),
        None => None,
    }
}
