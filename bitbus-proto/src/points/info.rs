//! A point with its description and its named states, and how people write and read its values.

use super::address::PointAddress;
use super::datum::{Datum, MAX_TEXT};
use super::declaration::{Declaration, Unfit};
use super::value::{Kind, Value};
use crate::ConfigError;
use crate::text::is_unprintable;
use alloc::borrow::ToOwned;
use alloc::format;
use alloc::string::{String, ToString};
use alloc::vec::Vec;
use core::ops::RangeInclusive;

const MAX_LABELS: usize = 255;
const MAX_LABEL_BYTES: usize = 64;
/// What stands between the names of several bits.
const BIT_SEPARATORS: [char; 2] = [',', '|'];

/// A point's value, or the station's reason why there is none.
pub type Reading = Result<Value, String>;

/// What a point's value stands for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Class {
    /// Itself.
    Plain = 0,
    /// A text. Its [`Value`] is the text's CRC-32, so that a scan need carry only that.
    Text,
    /// The state of an interlock: see [`TripState`]. Its text is the reason for a trip.
    Interlock,
}

/// The values of a point of the class [`Interlock`](Class::Interlock).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum TripState {
    /// Not tripped. Writing this resets a trip.
    Armed = 0,
    /// Tripped.
    Tripped,
    /// Tripped, and a point that it sets has not taken its value.
    Unconfirmed,
}

impl From<TripState> for Value {
    fn from(state: TripState) -> Self {
        Self::Integer(state as i64)
    }
}

/// A point as its station declares it. It describes a command's argument or result too.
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
    /// Up to 255 bytes, or empty.
    pub description: String,
    /// The names of an integer's or a boolean's states, by value, or of a bit field's bits, by
    /// number. Up to 255, of up to 64 bytes each.
    pub labels: Vec<(i64, String)>,
    /// What its value stands for.
    pub class: Class,
}

impl PointInfo {
    /// A point that cannot be written and has no unit, range or address.
    pub fn new(name: &str, kind: Kind) -> Self {
        Declaration::new(name, kind).into()
    }

    /// Like [`new`](Self::new), for a text.
    pub fn text(name: &str) -> Self {
        Self {
            class: Class::Text,
            ..Self::new(name, Kind::Bits)
        }
    }

    /// Sets the unit.
    #[must_use]
    pub fn with_unit(self, unit: &str) -> Self {
        Self {
            unit: unit.to_owned(),
            ..self
        }
    }

    /// Sets the range, in values of its kind.
    #[must_use]
    pub fn with_range(self, range: RangeInclusive<impl Into<Value>>) -> Self {
        let (low, high) = range.into_inner();
        Self {
            range: Some((low.into(), high.into())),
            ..self
        }
    }

    /// Sets the description.
    #[must_use]
    pub fn with_description(self, description: &str) -> Self {
        Self {
            description: description.to_owned(),
            ..self
        }
    }

    /// Names its states or its bits. Only a named state can be written.
    #[must_use]
    pub fn with_labels<'a>(self, labels: impl IntoIterator<Item = (i64, &'a str)>) -> Self {
        let labels = labels
            .into_iter()
            .map(|(number, label)| (number, label.to_owned()));
        Self {
            labels: labels.collect(),
            ..self
        }
    }

    /// Whether it is a switch, or an integer with named states.
    pub fn is_state(&self) -> bool {
        self.kind == Kind::Boolean || self.has_named_states()
    }

    fn has_named_states(&self) -> bool {
        self.kind == Kind::Integer && !self.labels.is_empty()
    }

    /// Its kind in a word, or `text`.
    pub fn type_name(&self) -> String {
        if self.class == Class::Text {
            "text".to_owned()
        } else {
            self.kind.to_string()
        }
    }

    /// The part that every master understands, borrowed.
    ///
    /// `bitbus-station` needs it to list its points.
    #[doc(hidden)]
    pub fn declaration(&self) -> Declaration<'_> {
        Declaration {
            name: &self.name,
            kind: self.kind,
            unit: &self.unit,
            writable: self.writable,
            range: self.range,
            address: self.address,
        }
    }

    /// Checks the declaration.
    ///
    /// # Errors
    ///
    /// A [`ConfigError`] that names the first problem: one that [`Declaration::check`] finds, a
    /// description that is not one line of up to 255 bytes, a text with a range, or labels that are
    /// too many, are malformed, stand twice or name a number that the point cannot have.
    pub fn check(&self) -> Result<(), ConfigError> {
        let Some(problem) = self.problem() else {
            return Ok(());
        };
        let name = &self.name;
        let message = format!("the point {name:?} cannot be declared: {problem}");
        Err(ConfigError::new(message))
    }

    pub(super) fn problem(&self) -> Option<&'static str> {
        if let Err(problem) = self.declaration().check() {
            Some(problem)
        } else if !is_fit_text(&self.description) {
            Some("its description must be one line of up to 255 bytes")
        } else if self.class == Class::Text && (self.kind != Kind::Bits || self.range.is_some()) {
            Some("a text has no range and no other kind")
        } else {
            self.label_problem()
        }
    }

    fn label_problem(&self) -> Option<&'static str> {
        let labels = &self.labels;
        if !labels.iter().all(|(number, _)| self.can_label(*number)) {
            return Some(
                "only an integer's values, a boolean's 0 and 1, and bits 0 to 31 can have names",
            );
        }
        if labels.len() > MAX_LABELS || !labels.iter().all(|(_, label)| is_fit_label(label)) {
            return Some(
                "give it up to 255 names of 1 to 64 bytes, with no comma, | or control character",
            );
        }
        for (place, (number, label)) in labels.iter().enumerate() {
            for (earlier_number, earlier_label) in &labels[..place] {
                if earlier_number == number || earlier_label.eq_ignore_ascii_case(label) {
                    return Some("two of its states or bits have one name or one number");
                }
            }
        }
        None
    }

    /// Whether `number` is one of its states or bits.
    fn can_label(&self, number: i64) -> bool {
        match (self.class, self.kind) {
            (Class::Text, _) | (_, Kind::Float) => false,
            (_, Kind::Integer) => true,
            (_, Kind::Boolean) => (0..=1).contains(&number),
            (_, Kind::Bits) => (0..=31).contains(&number),
        }
    }

    /// `value` as this point's kind, if it may be written.
    ///
    /// # Errors
    ///
    /// A sentence for the writer, if the point can only be read, or the value is of another kind, is
    /// out of range, or is none of an integer's named states.
    pub fn admit(&self, value: Value) -> Result<Value, String> {
        self.admit_as(self.declaration(), value)
    }

    /// Like [`admit`](Self::admit), whether or not the point is writable. Text is read as a person
    /// would write a value: `12.5`, `on`, a state's name, or bits' names with commas between.
    ///
    /// # Errors
    ///
    /// A sentence for the writer: as from `admit`, or if text cannot be read as a value. For a text
    /// point, if the text is not one line of up to 255 bytes.
    pub fn accept(&self, datum: Datum) -> Result<Datum, String> {
        let name = &self.name;
        if self.class == Class::Text {
            let text = datum.to_string();
            if !is_fit_text(&text) {
                return Err(format!("{name} must be one line of up to 255 bytes"));
            }
            return Ok(Datum::Text(text));
        }

        let value = match datum {
            Datum::Value(value) => value,
            Datum::Text(text) => self
                .parse(&text)
                .map_err(|error| format!("{name}: {error}"))?,
        };
        self.admit_as(self.declaration().writable(), value)
            .map(Datum::Value)
    }

    /// Like [`Kind::parse`], but it knows the names of states and bits.
    ///
    /// # Errors
    ///
    /// A [`ConfigError`] if the text is neither such names nor a value of the point's kind. It lists
    /// the names, if there are any.
    pub fn parse(&self, text: &str) -> Result<Value, ConfigError> {
        let named = match self.kind {
            Kind::Bits => self.bits_named(text),
            _ => self.number_named(text),
        };
        if let Some(value) = named.and_then(|number| Value::Integer(number).convert(self.kind)) {
            return Ok(value);
        }

        match self.kind.parse(text) {
            Err(_) if !self.labels.is_empty() => {
                let message = format!("{text:?} will not do: use {}", self.label_list());
                Err(ConfigError::new(message))
            }
            parsed => parsed,
        }
    }

    /// The name of the state that `value` is, or the names of its bits that are set.
    pub fn label(&self, value: Value) -> Option<String> {
        match value {
            Value::Integer(number) => self.name_of(number),
            Value::Boolean(on) => self.name_of(on.into()),
            Value::Bits(bits) if bits != 0 && !self.labels.is_empty() => {
                let names: Vec<String> = (0..32)
                    .filter(|bit| bits >> bit & 1 == 1)
                    .map(|bit| self.name_of(bit).unwrap_or_else(|| format!("bit {bit}")))
                    .collect();
                Some(names.join(", "))
            }
            Value::Bits(_) | Value::Float(_) => None,
        }
    }

    /// `datum` for people: by its name if it has one, and otherwise with the unit.
    pub fn show(&self, datum: &Datum) -> String {
        if let Some(label) = datum.value().and_then(|value| self.label(value)) {
            return label;
        }
        format!("{datum} {}", self.unit).trim_end().to_owned()
    }

    /// The label of a state or a bit.
    fn name_of(&self, number: i64) -> Option<String> {
        let (_, label) = self.labels.iter().find(|(other, _)| *other == number)?;
        Some(label.clone())
    }

    /// The state or the bit that has this label, in either case.
    fn number_named(&self, name: &str) -> Option<i64> {
        let name = name.trim();
        let mut labels = self.labels.iter();
        let (number, _) = labels.find(|(_, label)| label.eq_ignore_ascii_case(name))?;
        Some(*number)
    }

    /// The field with just those bits set. `None` if any name is no bit's.
    fn bits_named(&self, names: &str) -> Option<i64> {
        let mut bits = 0;
        for name in names.split(BIT_SEPARATORS) {
            let bit = u32::try_from(self.number_named(name)?).ok()?;
            bits |= 1_i64.checked_shl(bit)?;
        }
        Some(bits)
    }

    fn label_list(&self) -> String {
        let names: Vec<&str> = self.labels.iter().map(|(_, label)| &**label).collect();
        names.join(", ")
    }

    /// Lets `declaration` judge the value, and puts any refusal in words.
    fn admit_as(&self, declaration: Declaration<'_>, value: Value) -> Result<Value, String> {
        let Self {
            name, kind, unit, ..
        } = self;
        let value = declaration.admit(value).map_err(|unfit| match unfit {
            Unfit::ReadOnly => format!("{name} can only be read"),
            Unfit::WrongKind => format!("{name} cannot be {value}: {}", kind.advice()),
            Unfit::OutOfRange { value, low, high } => {
                let text = format!("{name} cannot be {value}: its range is {low} to {high} {unit}");
                text.trim_end().to_owned()
            }
        })?;

        if self.has_named_states() && self.label(value).is_none() {
            let states = self.label_list();
            return Err(format!("{name} cannot be {value}: use {states}"));
        }
        Ok(value)
    }
}

/// Whether it is one line of up to 255 bytes.
pub(super) fn is_fit_text(text: &str) -> bool {
    text.len() <= MAX_TEXT && !text.contains(is_unprintable)
}

/// Whether a person could write it, alone or among the names of other bits.
fn is_fit_label(label: &str) -> bool {
    (1..=MAX_LABEL_BYTES).contains(&label.len())
        && label.trim() == label
        && !label.contains(is_unprintable)
        && !label.contains(BIT_SEPARATORS)
}

impl From<Declaration<'_>> for PointInfo {
    fn from(point: Declaration<'_>) -> Self {
        Self {
            name: point.name.to_owned(),
            kind: point.kind,
            unit: point.unit.to_owned(),
            writable: point.writable,
            range: point.range,
            address: point.address,
            description: String::new(),
            labels: Vec::new(),
            class: Class::Plain,
        }
    }
}
