//! A `[[line.foreign]]` table: a station of another make, and its ports.

use bitbus::Address;
use bitbus::master::{Foreign, Port, StationList};
use bitbus_config::{Mistake, Parsed};
use serde::Deserialize;
use std::collections::BTreeMap;
use toml::Spanned;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ForeignTable {
    /// One, or several that are alike.
    #[serde(alias = "stations")]
    station: Spanned<Parsed<StationList>>,
    #[serde(default)]
    points: BTreeMap<String, Spanned<PortTable>>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct PortTable {
    port: u8,
    bit: Option<u8>,
    scale: Option<f64>,
    offset: Option<f64>,
    #[serde(default)]
    unit: String,
    #[serde(default)]
    writable: bool,
}

pub fn check_foreign(tables: &[ForeignTable]) -> Result<BTreeMap<Address, Foreign>, Mistake> {
    let mut stations = BTreeMap::new();
    for table in tables {
        let mut points: Vec<_> = table.points.iter().collect();
        points.sort_by_key(|(_, port)| port.span().start);
        let ports = points
            .into_iter()
            .map(|(name, port)| check_port(name, port));
        let foreign = ports
            .collect::<Result<Vec<_>, _>>()?
            .into_iter()
            .fold(Foreign::new(), Foreign::port);
        foreign
            .check()
            .map_err(|error| Mistake::at(&table.station, error))?;
        for &address in table.station.get_ref().0.addresses() {
            if stations.insert(address, foreign.clone()).is_some() {
                return Err(Mistake::at(
                    &table.station,
                    format!("station {address} has another [[line.foreign]] table: join the two"),
                ));
            }
        }
    }
    Ok(stations)
}

fn check_port(name: &str, spanned: &Spanned<PortTable>) -> Result<Port, Mistake> {
    let PortTable {
        port,
        bit,
        scale,
        offset,
        unit,
        writable,
    } = spanned.get_ref();
    let port = Port::new(name, *port).unit(unit);
    let port = match (bit, scale.or(*offset)) {
        (None, None) => port,
        (Some(bit), None) => port.bit(*bit),
        (None, Some(_)) => port.scaled(scale.unwrap_or(1.0), offset.unwrap_or(0.0)),
        (Some(_), Some(_)) => {
            return Err(Mistake::at(
                spanned,
                "a bit is on or off: leave out scale and offset",
            ));
        }
    };
    let port = if *writable { port.writable() } else { port };
    Foreign::new()
        .port(port.clone())
        .check()
        .map(|()| port)
        .map_err(|error| Mistake::at(spanned, error))
}
