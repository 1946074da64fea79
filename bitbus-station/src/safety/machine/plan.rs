//! What the machine must know of a station's declarations.

use crate::safety::settings::Safety;
use bitbus_core::points::{Datum, Kind, PointInfo, Value};
use std::sync::Arc;
use std::time::Duration;
use tokio::time::Instant;

/// Floats that differ by no more than this share are the same, as after a trip through `f32`.
const ROUNDING: f64 = 1e-6;
/// Without a tolerance, an instrument may round a float by these shares of it and of its range.
const NEAR_SHARE_OF_VALUE: f64 = 0.05;
const NEAR_SHARE_OF_RANGE: f64 = 0.01;

pub(crate) struct Plan {
    /// In the order of their declaration.
    pub points: Vec<Arc<PointSpec>>,
    pub interlocks: Vec<InterlockSpec>,
    pub safety: Safety,
}

/// One point, as it was declared.
#[derive(Debug)]
pub(crate) struct PointSpec {
    pub info: PointInfo,
    pub tolerance: Option<f64>,
    pub safe: Option<Datum>,
    /// What the first interlock that sets it would write.
    pub tripped: Option<Datum>,
    pub is_kept: bool,
    /// Its writes go to an instrument. Otherwise the station itself holds the value.
    pub has_instrument: bool,
    /// Samples of it come by themselves.
    pub is_sampled: bool,
    /// A checksum of its instrument and channel, or 0 if those are not known.
    pub wiring: u32,
}

impl PointSpec {
    /// Whether an interlock or the safe state has a value for it.
    pub fn is_guarded(&self) -> bool {
        self.safe.is_some() || self.tripped.is_some()
    }

    /// Whether it has a few states, and not a scale of values.
    pub fn is_switch(&self) -> bool {
        let zero_or_one = Some((Value::Integer(0), Value::Integer(1)));
        self.info.is_state() || self.info.range == zero_or_one
    }

    /// The value that does no harm, if one is known.
    pub fn off(&self) -> Option<Datum> {
        self.safe
            .clone()
            .or_else(|| self.tripped.clone())
            .or_else(|| self.switched_off())
    }

    /// Whether `value` is harmless even if an edit has got the interlocks wrong.
    pub fn is_harmless(&self, value: &Datum) -> bool {
        self.safe.clone().or_else(|| self.switched_off()).as_ref() == Some(value)
    }

    /// A switch's state that is labelled "off", or else its 0 unless that has another label.
    fn switched_off(&self) -> Option<Datum> {
        if !self.is_switch() {
            return None;
        }
        if let Ok(off) = self.info.parse("off") {
            return Some(Datum::Value(off));
        }
        if self.info.labels.is_empty() || self.info.kind == Kind::Boolean {
            return Value::Integer(0).convert(self.info.kind).map(Datum::Value);
        }
        None
    }

    pub fn is_off(&self, value: &Datum) -> bool {
        self.off().is_some_and(|off| self.confirms(value, &off))
    }

    /// Whether an instrument that holds `held` has done as it was told.
    pub fn confirms(&self, held: &Datum, wanted: &Datum) -> bool {
        match (held.value(), wanted.value(), self.tolerance) {
            (Some(held), Some(wanted), Some(tolerance)) => {
                (held.as_f64() - wanted.as_f64()).abs() <= tolerance * (1.0 + ROUNDING)
            }
            (Some(Value::Float(held)), Some(Value::Float(wanted)), None) => {
                (held - wanted).abs() <= ROUNDING * wanted.abs()
            }
            _ => held == wanted,
        }
    }

    /// Whether further steps may build on `held`. It is more lenient than
    /// [`confirms`](Self::confirms).
    pub fn is_near(&self, held: &Datum, wanted: &Datum) -> bool {
        let span = self
            .info
            .range
            .map_or(0.0, |(low, high)| high.as_f64() - low.as_f64());
        match (held.value(), wanted.value(), self.tolerance) {
            (Some(Value::Float(held)), Some(Value::Float(wanted)), None) => {
                let allowed = NEAR_SHARE_OF_VALUE * wanted.abs() + NEAR_SHARE_OF_RANGE * span;
                (held - wanted).abs() <= allowed
            }
            _ => self.confirms(held, wanted),
        }
    }

    pub fn mismatch(&self, held: &Datum, wanted: &Datum) -> String {
        let info = &self.info;
        let remedy = if info.kind == Kind::Float {
            ": if that will do, raise its tolerance"
        } else {
            ""
        };
        format!(
            "{} was set to {}, but reads back {}{remedy}",
            info.name,
            info.show(wanted),
            info.show(held)
        )
    }
}

/// An interlock as it was declared.
#[derive(Clone, Debug)]
pub(crate) struct InterlockSpec {
    /// `None` if it is to be named after its input.
    pub name: Option<String>,
    pub input: Input,
    pub above: Option<f64>,
    pub below: Option<f64>,
    pub when: Option<Datum>,
    pub stale_after: Duration,
    pub ride_through: Duration,
    /// What a trip writes, in order. Each point stands once.
    pub set: Vec<Hold>,
}

/// A point, and the value at which a trip holds it.
#[derive(Clone, Debug)]
pub(crate) struct Hold {
    pub point: usize,
    pub value: Datum,
}

/// The point that an interlock watches, and its latest reading.
#[derive(Clone, Debug)]
pub(crate) struct Input {
    pub point: usize,
    pub info: PointInfo,
    /// `None` if it has neither a value nor a failure yet.
    pub reading: Option<Result<Datum, String>>,
    /// When that was measured or written, unless it was only declared.
    pub sampled_at: Option<Instant>,
    /// It has only the value that gave it its type, as in `Point::new("door", false)`. That trips
    /// nothing.
    pub is_placeholder: bool,
}

impl InterlockSpec {
    /// When it trips, in words such as "is above 45 °C".
    pub fn conditions(&self) -> Vec<String> {
        let info = &self.input.info;
        let mut conditions = Vec::new();
        if let Some(limit) = self.above {
            conditions.push(format!("is above {}", info.show(&limit.into())));
        }
        if let Some(limit) = self.below {
            conditions.push(format!("is below {}", info.show(&limit.into())));
        }
        if let Some(state) = &self.when {
            conditions.push(format!("is {}", info.show(state)));
        }
        conditions.push("cannot be read".to_owned());
        conditions
    }

    /// What is wrong with `reading`, if anything is.
    pub fn violation(&self, reading: &Result<Datum, String>) -> Option<String> {
        let info = &self.input.info;
        let datum = match reading {
            Ok(datum) => datum,
            Err(reason) => return Some(format!("{} failed: {reason}", info.name)),
        };
        let number = datum.value().map_or(0.0, Value::as_f64);
        let side = match (self.above, self.below) {
            (Some(limit), _) if number > limit => format!(", above {limit}"),
            (_, Some(limit)) if number < limit => format!(", below {limit}"),
            _ if !number.is_finite() || self.is_met_by(datum) => String::new(),
            _ => return None,
        };
        Some(format!("{} read {}{side}", info.name, info.show(datum)))
    }

    fn is_met_by(&self, datum: &Datum) -> bool {
        let Some(when) = &self.when else { return false };
        match (datum, when) {
            (Datum::Value(Value::Bits(bits)), Datum::Value(Value::Bits(mask))) => bits & mask != 0,
            (Datum::Text(text), Datum::Text(when)) => text.eq_ignore_ascii_case(when),
            _ => datum == when,
        }
    }
}
