//! Python's declarations of points, commands and interlocks as the station's.

use crate::errors::mistake;
use crate::values::{Pairs, Plain, Seconds};
use bitbus::Interlock;
use bitbus::points::{CommandInfo, Kind, PointAddress, PointInfo};
use pyo3::prelude::*;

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
            let end =
                |Plain(datum): &Plain| {
                    datum.value().and_then(|it| it.convert(info.kind)).ok_or_else(|| {
                    let FieldSpec { name, kind, .. } = self;
                    mistake(format!(
                        "the range of {name} cannot end at {datum}, which is no {kind} value"
                    ))
                })
                };
            info.range = Some((end(low)?, end(high)?));
        }
        info.address = self
            .address
            .map(PointAddress::new)
            .transpose()
            .map_err(mistake)?;
        info.writable = self.writable;
        let labels = self
            .labels
            .iter()
            .map(|(number, label)| (*number, label.as_str()));
        Ok(info
            .with_unit(&self.unit)
            .with_description(&self.description)
            .with_labels(labels))
    }
}

#[derive(FromPyObject)]
pub struct CommandSpec {
    name: String,
    description: String,
    arguments: Vec<(FieldSpec, Option<Plain>)>,
    results: Vec<FieldSpec>,
    query: bool,
}

impl CommandSpec {
    pub fn info(&self) -> PyResult<CommandInfo> {
        let mut info = CommandInfo::new(&self.name).with_description(&self.description);
        for (argument, default) in &self.arguments {
            info.arguments
                .push((argument.info()?, default.clone().map(|it| it.0)));
        }
        info.results = self
            .results
            .iter()
            .map(FieldSpec::info)
            .collect::<PyResult<_>>()?;
        info.is_query = self.query;
        info.check().map(|()| info).map_err(mistake)
    }
}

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
        let mut interlock = Self::on(&spec.point).ride_through(spec.ride_through.0);
        interlock = spec.name.as_deref().into_iter().fold(interlock, Self::name);
        interlock = spec.above.into_iter().fold(interlock, Self::above);
        interlock = spec.below.into_iter().fold(interlock, Self::below);
        interlock = spec
            .when
            .into_iter()
            .fold(interlock, |it, state| it.when(state.0));
        interlock = spec
            .stale_after
            .into_iter()
            .fold(interlock, |it, time| it.stale_after(time.0));
        spec.set
            .into_iter()
            .fold(interlock, |it, (point, value)| it.set(&point, value.0))
    }
}
