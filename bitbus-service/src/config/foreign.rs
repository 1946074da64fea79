//! The `[[line.foreign]]` tables: stations of another make, and their ports.

use super::values::folded_key;
use bitbus::Address;
use bitbus::master::{Foreign, Port, StationList};
use bitbus_config::{Entry, Mistake, Table};
use std::collections::BTreeMap;

pub(super) fn read_all(line: &Table) -> Result<BTreeMap<Address, Foreign>, Mistake> {
    let mut stations = BTreeMap::new();
    for table in line.array_of_tables("foreign")? {
        table.expect_keys(&["station", "stations", "points"])?;
        let entry = stations_entry(table)?;
        let list: StationList = entry.parsed_joined()?;

        let mut foreign = Foreign::new();
        if let Some(points) = table.get("points", Entry::table)? {
            for point in &points.entries {
                foreign = foreign.port(port(point)?);
            }
        }
        foreign.check().map_err(|error| entry.mistake(error))?;

        for &address in list.addresses() {
            if stations.contains_key(&address) {
                return Err(entry.mistake(format!(
                    "station {address} has another [[line.foreign]] table: join the two"
                )));
            }
            stations.insert(address, foreign.clone());
        }
    }
    Ok(stations)
}

/// A table describes one station or several that are alike, so its key has two spellings.
fn stations_entry(table: &Table) -> Result<&Entry, Mistake> {
    match table.find("stations") {
        Some(entry) if table.has("station") => {
            Err(entry.mistake("give either station or stations"))
        }
        Some(entry) => Ok(entry),
        None => table.needed("station"),
    }
}

fn port(entry: &Entry) -> Result<Port, Mistake> {
    let table = entry.table()?;
    table.expect_keys(&["port", "bit", "scale", "offset", "unit", "writable"])?;
    let number = table.needed("port")?.whole(0..=u8::MAX.into())?;
    let unit = table.get("unit", Entry::exact_text)?.unwrap_or_default();
    let mut port = Port::new(&folded_key(entry), number).unit(unit);

    let scale = table.get("scale", Entry::float)?;
    let offset = table.get("offset", Entry::float)?;
    let is_scaled = scale.is_some() || offset.is_some();
    if let Some(bit) = table.find("bit") {
        if is_scaled {
            return Err(entry.mistake("a bit is on or off: leave out scale and offset"));
        }
        port = port.bit(bit.whole(0..=u8::MAX.into())?);
    } else if is_scaled {
        port = port.scaled(scale.unwrap_or(1.0), offset.unwrap_or(0.0));
    }
    if table.is_on("writable")? {
        port = port.writable();
    }

    // It is checked alone too, so that a mistake in it is shown at its own line.
    let alone = Foreign::new().port(port.clone());
    alone.check().map_err(|error| entry.mistake(error))?;
    Ok(port)
}
