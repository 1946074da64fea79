//! Stations of other makes, and their I/O ports as points.

use bitbus_core::ConfigError;
use bitbus_core::points::{Kind, MAX_POINTS, PointInfo, Value};
use bitbus_core::rac::IoOperation;

/// A station of another make, such as an 8044 board.
///
/// It gets no hello, no order to task 4 and no reset that nobody asked for: an RR shows that it is
/// there. It takes RAC and raw messages, and its ports can be points.
#[derive(Clone, Debug, Default, PartialEq)]
#[must_use]
pub struct Foreign {
    pub(crate) ports: Vec<Port>,
}

impl Foreign {
    /// One with no points.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds a point. A monitor reads it in every scan, so leave out a port that reading changes.
    pub fn port(mut self, port: Port) -> Self {
        self.ports.push(port);
        self
    }

    /// Finds its mistakes, as starting a master does.
    ///
    /// # Errors
    ///
    /// If there are too many points, two have the same name, or one has a name, a unit, a bit or a
    /// scale that cannot be used.
    pub fn check(&self) -> Result<(), ConfigError> {
        if self.ports.len() > MAX_POINTS {
            return Err(ConfigError::new(format!(
                "a station can have {MAX_POINTS} points: declare fewer"
            )));
        }
        for (index, port) in self.ports.iter().enumerate() {
            let earlier = &self.ports[..index];
            if earlier.iter().any(|other| other.name == port.name) {
                return Err(port.mistake("another has this name"));
            }
            port.check()?;
        }
        Ok(())
    }
}

/// How a port's byte becomes a point's value.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Meaning {
    Byte,
    Bit(u8),
    Scaled { scale: f64, offset: f64 },
}

/// An I/O port of a [`Foreign`] station as a point: an integer from 0 to 255, unless it is changed.
#[derive(Clone, Debug, PartialEq)]
#[must_use]
pub struct Port {
    name: String,
    pub(crate) number: u8,
    meaning: Meaning,
    unit: String,
    is_writable: bool,
}

impl Port {
    /// A point that cannot be written.
    pub fn new(name: &str, number: u8) -> Self {
        Self {
            name: name.to_owned(),
            number,
            meaning: Meaning::Byte,
            unit: String::new(),
            is_writable: false,
        }
    }

    /// Makes it a boolean: one bit, from 0 to 7. A write leaves the other bits alone.
    pub fn bit(self, bit: u8) -> Self {
        Self {
            meaning: Meaning::Bit(bit),
            ..self
        }
    }

    /// Makes it a float: the byte times `scale`, plus `offset`.
    pub fn scaled(self, scale: f64, offset: f64) -> Self {
        Self {
            meaning: Meaning::Scaled { scale, offset },
            ..self
        }
    }

    /// Sets the unit.
    pub fn unit(self, unit: &str) -> Self {
        Self {
            unit: unit.to_owned(),
            ..self
        }
    }

    /// Lets it be written.
    pub fn writable(self) -> Self {
        Self {
            is_writable: true,
            ..self
        }
    }

    fn mistake(&self, problem: &str) -> ConfigError {
        ConfigError::new(format!(
            "the point {:?} cannot be declared: {problem}",
            self.name
        ))
    }

    fn check(&self) -> Result<(), ConfigError> {
        match self.meaning {
            Meaning::Bit(8..) => Err(self.mistake("a port's bits are 0 to 7")),
            Meaning::Scaled { scale, offset }
                if !scale.is_normal() || !(255.0 * scale + offset).is_finite() =>
            {
                Err(self.mistake("scale and offset must be numbers, and scale not 0"))
            }
            _ => self.info().check(),
        }
    }

    pub(crate) fn info(&self) -> PointInfo {
        let zero = self.value(0);
        let full = self.value(u8::MAX);
        let mut info = PointInfo::new(&self.name, zero.kind()).with_unit(&self.unit);
        info.description = match self.meaning {
            Meaning::Bit(bit) => format!("Bit {bit} of port {:#04x}", self.number),
            _ => format!("Port {:#04x}", self.number),
        };
        info.writable = self.is_writable;
        if self.is_writable && info.kind != Kind::Boolean {
            // A negative scale turns the range round.
            info.range = if zero.as_f64() <= full.as_f64() {
                Some((zero, full))
            } else {
                Some((full, zero))
            };
        }
        info
    }

    pub(crate) fn value(&self, byte: u8) -> Value {
        match self.meaning {
            Meaning::Byte => Value::Integer(byte.into()),
            Meaning::Bit(bit) => Value::Boolean(byte >> bit & 1 == 1),
            Meaning::Scaled { scale, offset } => Value::Float(f64::from(byte) * scale + offset),
        }
    }

    /// The one order that writes a value in its range. The node changes a bit itself, so that its
    /// own tasks' writes to the other bits are not undone.
    pub(crate) fn order_to_write(&self, value: Value) -> (IoOperation, u8) {
        match self.meaning {
            Meaning::Byte => (IoOperation::Update, value.as_f64() as u8),
            Meaning::Bit(bit) if value == Value::Boolean(true) => (IoOperation::Or, 1 << bit),
            Meaning::Bit(bit) => (IoOperation::And, !(1 << bit)),
            Meaning::Scaled { scale, offset } => (
                IoOperation::Update,
                ((value.as_f64() - offset) / scale).round() as u8,
            ),
        }
    }
}
