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
const MAX_LABEL: usize = 64;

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
        self.kind == Kind::Boolean || self.kind == Kind::Integer && !self.labels.is_empty()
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
    #[doc(hidden)]
    pub fn declaration(&self) -> Declaration<'_> {
        let Self {
            ref name,
            kind,
            ref unit,
            writable,
            range,
            address,
            ..
        } = *self;
        Declaration {
            name,
            kind,
            unit,
            writable,
            range,
            address,
        }
    }

    /// Checks the declaration.
    pub fn check(&self) -> Result<(), ConfigError> {
        self.problem().map_or(Ok(()), |problem| {
            Err(ConfigError::new(format!(
                "the point {:?} cannot be declared: {problem}",
                self.name
            )))
        })
    }

    pub(super) fn problem(&self) -> Option<&'static str> {
        let numbers = match (self.class, self.kind) {
            (Class::Text, _) | (_, Kind::Float) => None,
            (_, Kind::Integer) => Some(i64::MIN..=i64::MAX),
            (_, Kind::Boolean) => Some(0..=1),
            (_, Kind::Bits) => Some(0..=31),
        };
        let is_numbered = |(number, _): &(i64, _)| numbers.iter().any(|it| it.contains(number));
        let is_word = |(_, label): &(_, String)| {
            (1..=MAX_LABEL).contains(&label.len())
                && label.trim() == label
                && !label.contains(|c| is_unprintable(c) || c == ',' || c == '|')
        };
        let is_repeated = |(place, (number, label)): (usize, &(i64, String))| {
            self.labels[..place]
                .iter()
                .any(|it| it.0 == *number || it.1.eq_ignore_ascii_case(label))
        };
        if let Err(problem) = self.declaration().check() {
            Some(problem)
        } else if !is_fit_text(&self.description) {
            Some("its description must be one line of up to 255 bytes")
        } else if self.class == Class::Text && (self.kind != Kind::Bits || self.range.is_some()) {
            Some("a text has no range and no other kind")
        } else if !self.labels.iter().all(is_numbered) {
            Some("only an integer's values, a boolean's 0 and 1, and bits 0 to 31 can have names")
        } else if self.labels.len() > MAX_LABELS || !self.labels.iter().all(is_word) {
            Some("give it up to 255 names of 1 to 64 bytes, with no comma, | or control character")
        } else if self.labels.iter().enumerate().any(is_repeated) {
            Some("two of its states or bits have one name or one number")
        } else {
            None
        }
    }

    /// `value` as this point's kind, if it may be written. Otherwise says why not.
    pub fn admit(&self, value: Value) -> Result<Value, String> {
        self.check_range(self.declaration(), value)
    }

    /// Like [`admit`](Self::admit), whether or not the point is writable. Text is read as a person
    /// would write a value: `12.5`, `on`, a state's name, or bits' names with commas between.
    pub fn accept(&self, datum: Datum) -> Result<Datum, String> {
        let value = match datum {
            datum if self.class == Class::Text => {
                let text = datum.to_string();
                let advice = "must be one line of up to 255 bytes";
                let is_fit = is_fit_text(&text);
                return is_fit
                    .then_some(text.into())
                    .ok_or(format!("{} {advice}", self.name));
            }
            Datum::Text(text) => self
                .parse(&text)
                .map_err(|it| format!("{}: {it}", self.name))?,
            Datum::Value(value) => value,
        };
        self.check_range(self.declaration().writable(), value)
            .map(Datum::Value)
    }

    /// Like [`Kind::parse`], but it knows the names of states and bits.
    pub fn parse(&self, text: &str) -> Result<Value, ConfigError> {
        let number = |word: &str| {
            self.labels
                .iter()
                .find(|it| it.1.eq_ignore_ascii_case(word.trim()))
                .map(|it| it.0)
        };
        let named = match self.kind {
            Kind::Bits => text.split([',', '|']).try_fold(0, |bits, word| {
                Some(bits | 1_i64.checked_shl(number(word)?.try_into().ok()?)?)
            }),
            _ => number(text),
        };
        match named.and_then(|number| Value::Integer(number).convert(self.kind)) {
            Some(value) => Ok(value),
            None if self.labels.is_empty() => self.kind.parse(text),
            None => self.kind.parse(text).map_err(|_| {
                ConfigError::new(format!("{text:?} will not do: use {}", self.label_list()))
            }),
        }
    }

    /// The name of the state that `value` is, or the names of its bits that are set.
    pub fn label(&self, value: Value) -> Option<String> {
        let find = |number: i64| {
            self.labels
                .iter()
                .find(|it| it.0 == number)
                .map(|it| it.1.clone())
        };
        match value {
            Value::Integer(number) => find(number),
            Value::Boolean(on) => find(on.into()),
            Value::Bits(bits @ 1..) if !self.labels.is_empty() => {
                let set = (0..32).filter(|bit| bits >> bit & 1 == 1);
                let names = set.map(|bit| find(bit).unwrap_or_else(|| format!("bit {bit}")));
                Some(names.collect::<Vec<_>>().join(", "))
            }
            Value::Bits(_) | Value::Float(_) => None,
        }
    }

    /// `datum` for people: by its name if it has one, and otherwise with the unit.
    pub fn show(&self, datum: &Datum) -> String {
        let plain = || format!("{datum} {}", self.unit).trim_end().to_owned();
        datum
            .value()
            .and_then(|value| self.label(value))
            .unwrap_or_else(plain)
    }

    fn label_list(&self) -> String {
        self.labels
            .iter()
            .map(|it| &*it.1)
            .collect::<Vec<_>>()
            .join(", ")
    }

    fn check_range(&self, declaration: Declaration<'_>, value: Value) -> Result<Value, String> {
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
        match *kind == Kind::Integer && !self.labels.is_empty() && self.label(value).is_none() {
            true => Err(format!(
                "{name} cannot be {value}: use {}",
                self.label_list()
            )),
            false => Ok(value),
        }
    }
}

pub(super) fn is_fit_text(text: &str) -> bool {
    text.len() <= MAX_TEXT && !text.contains(is_unprintable)
}

impl From<Declaration<'_>> for PointInfo {
    fn from(point: Declaration<'_>) -> Self {
        let Declaration {
            name,
            kind,
            unit,
            writable,
            range,
            address,
        } = point;
        let (name, unit) = (name.to_owned(), unit.to_owned());
        let (description, labels, class) = (String::new(), Vec::new(), Class::Plain);
        Self {
            name,
            kind,
            unit,
            writable,
            range,
            address,
            description,
            labels,
            class,
        }
    }
}
