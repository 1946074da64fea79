//! Where a value is among a unit's registers, and how its bits are to be taken.

use crate::instrument::{Access, InvalidMarks, Sample, Scaling};
use bitbus::ConfigError;
use bitbus::points::{Class, Datum, Kind, PointInfo, Value};
use std::ops::{Range, RangeInclusive};
use std::str::FromStr;

/// Each of a unit's four tables has addresses of its own.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Table {
    Coils,
    DiscreteInputs,
    HoldingRegisters,
    InputRegisters,
}

impl Table {
    pub fn has_bits(self) -> bool {
        matches!(self, Self::Coils | Self::DiscreteInputs)
    }
}

/// The type of a number in one, two or four registers.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
#[allow(missing_docs, reason = "they are Rust's types")]
pub enum Format {
    #[default]
    U16,
    I16,
    U32,
    I32,
    U64,
    I64,
    F32,
    F64,
}

impl FromStr for Format {
    type Err = ConfigError;

    /// Takes `i16`, and `int16`, `uint16` and `float32` too.
    fn from_str(text: &str) -> Result<Self, ConfigError> {
        let short = text
            .trim()
            .to_lowercase()
            .replace("uint", "u")
            .replace("int", "i")
            .replace("float", "f");
        let all = [
            Self::U16,
            Self::I16,
            Self::U32,
            Self::I32,
            Self::U64,
            Self::I64,
            Self::F32,
            Self::F64,
        ];
        all.into_iter()
            .find(|format| format!("{format:?}").eq_ignore_ascii_case(&short))
            .ok_or_else(|| ConfigError::new("a format is u16, i16, u32, i32, u64, i64, f32 or f64"))
    }
}

impl Format {
    fn bits(self) -> u32 {
        match self {
            Self::U16 | Self::I16 => 16,
            Self::U32 | Self::I32 | Self::F32 => 32,
            Self::U64 | Self::I64 | Self::F64 => 64,
        }
    }

    /// `None` for a float.
    fn whole_numbers(self) -> Option<RangeInclusive<i128>> {
        let count: i128 = 1 << self.bits();
        match self {
            Self::U16 | Self::U32 | Self::U64 => Some(0..=count - 1),
            Self::I16 | Self::I32 | Self::I64 => Some(-count / 2..=count / 2 - 1),
            Self::F32 | Self::F64 => None,
        }
    }

    /// Takes its highest bit in `raw` as the sign.
    fn sign_extend(self, raw: u64) -> i64 {
        let unused_bits = u64::BITS - self.bits();
        (raw << unused_bits).cast_signed() >> unused_bits
    }
}

/// A coil, a discrete input, or a number in registers. Addresses count from 0, as on the wire.
///
/// ```
/// # use bitbus_branch::modbus::{Format, Register};
/// let temperature = Register::input(100).format(Format::I16).scale(0.1, 0.0);
/// let door = Register::holding(7).bit(3).unit(2).read_only();
/// ```
#[derive(Clone, Copy, Debug)]
#[must_use]
pub struct Register {
    pub(crate) table: Table,
    pub(crate) address: u16,
    pub(crate) unit: u8,
    pub(crate) bit: Option<u8>,
    format: Format,
    has_low_word_first: bool,
    scaling: Scaling,
    invalid: InvalidMarks,
    is_read_only: bool,
}

impl Register {
    fn new(table: Table, address: u16) -> Self {
        let is_read_only = matches!(table, Table::DiscreteInputs | Table::InputRegisters);
        Self {
            table,
            address,
            unit: 1,
            bit: None,
            format: Format::U16,
            has_low_word_first: false,
            scaling: Scaling::NONE,
            invalid: InvalidMarks::default(),
            is_read_only,
        }
    }

    /// A bit that can be written.
    pub fn coil(address: u16) -> Self {
        Self::new(Table::Coils, address)
    }

    /// A bit that can only be read.
    pub fn discrete_input(address: u16) -> Self {
        Self::new(Table::DiscreteInputs, address)
    }

    /// A register that can be written.
    pub fn holding(address: u16) -> Self {
        Self::new(Table::HoldingRegisters, address)
    }

    /// A register that can only be read.
    pub fn input(address: u16) -> Self {
        Self::new(Table::InputRegisters, address)
    }

    /// The unit that has it. The default is 1.
    pub fn unit(self, unit: u8) -> Self {
        Self { unit, ..self }
    }

    /// The default is `u16`.
    pub fn format(self, format: Format) -> Self {
        Self { format, ..self }
    }

    /// The first register holds the lowest 16 bits, and not the highest.
    pub fn low_word_first(self, has_low_word_first: bool) -> Self {
        Self {
            has_low_word_first,
            ..self
        }
    }

    /// Takes one bit of the number, from 0 for the lowest. A write reads the others first.
    pub fn bit(self, bit: u8) -> Self {
        Self {
            bit: Some(bit),
            ..self
        }
    }

    /// The point's value is the number times `scale`, plus `offset`.
    pub fn scale(self, scale: f64, offset: f64) -> Self {
        Self {
            scaling: Scaling { scale, offset },
            ..self
        }
    }

    /// Adds a number that means "no reading", and makes the point fail: the registers' content,
    /// signed or not, or the value that the point would show. There may be eight.
    pub fn invalid(self, number: f64) -> Self {
        Self {
            invalid: self.invalid.with(number),
            ..self
        }
    }

    /// Keeps the point from being written.
    pub fn read_only(self) -> Self {
        Self {
            is_read_only: true,
            ..self
        }
    }

    /// The kind of point that suits it.
    #[cfg(feature = "config")]
    pub(crate) fn natural_kind(&self) -> Kind {
        if self.table.has_bits() || self.bit.is_some() {
            Kind::Boolean
        } else if self.scaling == Scaling::NONE && self.format.whole_numbers().is_some() {
            Kind::Integer
        } else {
            Kind::Float
        }
    }

    /// Where and how its value is held. That is stored, so these words must not change.
    #[cfg(feature = "config")]
    pub(crate) fn wiring(&self) -> String {
        let table = match self.table {
            Table::Coils => "coil",
            Table::DiscreteInputs => "discrete_input",
            Table::HoldingRegisters => "holding_register",
            Table::InputRegisters => "input_register",
        };
        let format = format!("{:?}", self.format).to_lowercase();
        let mut wiring = format!("unit {} {table} {} {format}", self.unit, self.address);
        if self.has_low_word_first && self.span().len() > 1 {
            wiring += " low_first";
        }
        if let Some(bit) = self.bit {
            wiring += &format!(" bit {bit}");
        }
        wiring + &self.scaling.wiring()
    }

    /// The addresses that it takes up.
    pub(crate) fn span(&self) -> Range<u32> {
        let start = u32::from(self.address);
        start..start + self.format.bits() / u16::BITS
    }

    /// The indices of `registers`, by table and then by address.
    pub(crate) fn in_address_order(registers: &[Self]) -> Vec<usize> {
        let mut indices: Vec<usize> = (0..registers.len()).collect();
        indices.sort_unstable_by_key(|&index| {
            (registers[index].table, registers[index].address, index)
        });
        indices
    }

    pub(crate) fn check(&self, info: &PointInfo) -> Result<Access, String> {
        self.scaling.check(info.kind)?;
        self.invalid.check()?;
        if info.class == Class::Text {
            return Err("registers hold no text".to_owned());
        }
        if self.table.has_bits() && (self.format != Format::U16 || self.bit.is_some()) {
            return Err("a coil or a discrete input has no format and no bit".to_owned());
        }
        if let Some(bit) = self.bit
            && (self.format.whole_numbers().is_none() || u32::from(bit) >= self.format.bits())
        {
            return Err("its bit must be one of a whole number's, counting from 0".to_owned());
        }
        if self.span().end > 0x1_0000 {
            return Err("it runs past the last register, 65535".to_owned());
        }
        Ok(if self.is_read_only {
            Access::Read
        } else {
            Access::ReadAndWrite
        })
    }

    /// `words` are those of its span. A coil is a word of 0 or 1.
    pub(crate) fn decode(&self, words: &[u16], info: &PointInfo) -> Sample {
        let raw = self.join(words);
        let number = self.number_in(raw, info.kind);
        let value = self.scaling.apply(number);

        // Manuals give a mark in hex whatever the format, and -1 for 0xFFFF.
        self.invalid.refuse(raw as f64)?;
        self.invalid.refuse(self.format.sign_extend(raw) as f64)?;
        if self.bit.is_none() {
            self.invalid.refuse(number.as_f64())?;
            self.invalid.refuse(value.as_f64())?;
        }
        if !value.as_f64().is_finite() {
            return Err(format!("it holds {value}"));
        }

        match info.kind {
            Kind::Boolean => Ok((value.as_f64() != 0.0).into()),
            Kind::Float => Ok(value.as_f64().into()),
            kind => match value.convert(kind) {
                Some(converted) => Ok(converted.into()),
                None => Err(format!("{value} is no {kind}")),
            },
        }
    }

    /// What the bits of its registers stand for, before scaling.
    fn number_in(&self, raw: u64, kind: Kind) -> Value {
        if let Some(bit) = self.bit {
            return ((raw >> bit) & 1).cast_signed().into();
        }
        match self.format {
            Format::F32 => {
                // By its digits, so that 12.3 does not become 12.300000190734863.
                let digits = f32::from_bits(raw as u32).to_string();
                digits.parse().unwrap_or(f64::NAN).into()
            }
            Format::F64 => f64::from_bits(raw).into(),
            Format::I16 | Format::I32 | Format::I64 if kind != Kind::Bits => {
                self.format.sign_extend(raw).into()
            }
            _ => i64::try_from(raw).map_or(Value::Float(raw as f64), Value::Integer),
        }
    }

    /// `present` is needed only for a bit. A number is rounded to the register's step.
    pub(crate) fn encode(&self, value: &Datum, present: &[u16]) -> Result<Vec<u16>, String> {
        let value = value.value().ok_or("registers hold no text")?;
        let number = self.scaling.undo(value);
        let raw = match self.bit {
            Some(bit) if number.as_f64() != 0.0 => self.join(present) | (1 << bit),
            Some(bit) => self.join(present) & !(1 << bit),
            None => self.bits_of(number, value.kind()).ok_or_else(|| {
                let format = self.format;
                format!("{value} does not fit its register, whose format is {format:?}")
                    .to_lowercase()
            })?,
        };
        Ok(self.split(raw))
    }

    /// `None` if `number` does not fit its format.
    fn bits_of(&self, number: Value, kind: Kind) -> Option<u64> {
        let float = number.as_f64();
        let Some(range) = self.format.whole_numbers() else {
            if self.format == Format::F64 {
                return float.is_finite().then_some(float.to_bits());
            }
            let single = float as f32;
            return single.is_finite().then_some(single.to_bits().into());
        };

        let whole = match number {
            Value::Integer(whole) => whole.into(),
            _ => float.round() as i128,
        };
        // Flags may use a signed format's highest bit.
        let fits_as_flags = kind == Kind::Bits && whole >> self.format.bits() == 0;
        (range.contains(&whole) || fits_as_flags).then_some(whole as u64)
    }

    /// For each of its words, the bits that a write means to change.
    pub(crate) fn masks(&self) -> Vec<u16> {
        self.split(self.bit.map_or(u64::MAX, |bit| 1 << bit))
    }

    /// Its words, in the order of their addresses.
    fn split(&self, raw: u64) -> Vec<u16> {
        let word = |index: usize| (raw >> (16 * index)) as u16;
        let mut words: Vec<u16> = (0..self.span().len()).map(word).collect();
        if !self.has_low_word_first {
            words.reverse();
        }
        words
    }

    fn join(&self, words: &[u16]) -> u64 {
        let append = |raw: u64, word: &u16| (raw << 16) | u64::from(*word);
        if self.has_low_word_first {
            words.iter().rfold(0, append)
        } else {
            words.iter().fold(0, append)
        }
    }
}
