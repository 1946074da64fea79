//! Python's declarations of points, commands and interlocks as the station's.

use crate::errors::invalid;
use crate::values::{Pairs, Plain, Seconds};
use bitbus::Interlock;
use bitbus::points::{CommandInfo, Datum, Kind, PointAddress, PointInfo, Value};
use pyo3::prelude::*;

/// The attributes of Python's `FieldSpec`: the type of a point, an argument or a result.
#[derive(FromPyObject)]
pub struct FieldSpec {
    name: String,
    kind: String,
    unit: String,
    description: String,
    writable: bool,
    range: Option<(Plain, Plain)>,
    labels: Vec<(i64, String)>,
    address: Option<u16>,
}

impl FieldSpec {
    pub fn info(&self) -> PyResult<PointInfo> {
        let mut info = match self.kind.as_str() {
            "text" => PointInfo::text(&self.name),
            "boolean" => PointInfo::new(&self.name, Kind::Boolean),
            "integer" => PointInfo::new(&self.name, Kind::Integer),
            "bits" => PointInfo::new(&self.name, Kind::Bits),
            _ => PointInfo::new(&self.name, Kind::Float),
        };

        if let Some((low, high)) = &self.range {
            let low = self.end_of_range(low, info.kind)?;
            let high = self.end_of_range(high, info.kind)?;
            info.range = Some((low, high));
        }
        if let Some(address) = self.address {
            info.address = Some(PointAddress::new(address).map_err(invalid)?);
        }
        info.writable = self.writable;

        let labels = self.labels.iter();
        Ok(info
            .with_unit(&self.unit)
            .with_description(&self.description)
            .with_labels(labels.map(|(number, label)| (*number, label.as_str()))))
    }

    fn end_of_range(&self, Plain(end): &Plain, kind: Kind) -> PyResult<Value> {
        let converted = end.value().and_then(|value| value.convert(kind));
        converted.ok_or_else(|| {
            let Self { name, kind, .. } = self;
            invalid(format!(
                "the range of {name} cannot end at {end}, which is no {kind} value"
            ))
        })
    }
}

/// The attributes of Python's `CommandSpec`.
#[derive(FromPyObject)]
pub struct CommandSpec {
    name: String,
    description: String,
    /// Each with its default, if it has one.
    arguments: Vec<(FieldSpec, Option<Plain>)>,
    results: Vec<FieldSpec>,
    query: bool,
}

impl CommandSpec {
    pub fn info(&self) -> PyResult<CommandInfo> {
        let mut info = CommandInfo::new(&self.name).with_description(&self.description);
        info.is_query = self.query;
        for (argument, default) in &self.arguments {
            let default = default.clone().map(Datum::from);
            info.arguments.push((argument.info()?, default));
        }
        for result in &self.results {
            info.results.push(result.info()?);
        }

        info.check().map_err(invalid)?;
        Ok(info)
    }
}

/// The arguments of Python's `Station.interlock`.
#[derive(FromPyObject)]
pub struct InterlockSpec {
    point: String,
    name: Option<String>,
    above: Option<f64>,
    below: Option<f64>,
    when: Option<Plain>,
    stale_after: Option<Seconds>,
    ride_through: Seconds,
    set: Pairs,
}

impl From<InterlockSpec> for Interlock {
    fn from(spec: InterlockSpec) -> Self {
        let mut interlock = Self::on(&spec.point).ride_through(spec.ride_through.into());
        if let Some(name) = &spec.name {
            interlock = interlock.name(name);
        }
        if let Some(limit) = spec.above {
            interlock = interlock.above(limit);
        }
        if let Some(limit) = spec.below {
            interlock = interlock.below(limit);
        }
        if let Some(Plain(state)) = spec.when {
            interlock = interlock.when(state);
        }
        if let Some(Seconds(time)) = spec.stale_after {
            interlock = interlock.stale_after(time);
        }
        for (output, Plain(value)) in spec.set {
            interlock = interlock.set(&output, value);
        }
        interlock
    }
}
