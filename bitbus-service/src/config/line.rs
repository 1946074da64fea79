//! The `[[line]]` tables.

use super::checked::LineConfig;
use super::foreign;
use super::values::{Name, check_station_name};
use bitbus::Address;
use bitbus::line::LineUrl;
use bitbus::master::{Polling, StationList};
use bitbus_config::{Entry, Mistake, Table};
use std::collections::BTreeMap;
use std::path::Path;

const KEYS: [&str; 10] = [
    "name",
    "url",
    "stations",
    "stations_file",
    "names",
    "buffer",
    "period",
    "longest_wait",
    "plain",
    "foreign",
];

/// There is one line for each table, and at least one. They have no rules and no rank yet.
pub(super) fn read_all(tables: &[&Table], base: &Path) -> Result<Vec<LineConfig>, Mistake> {
    if tables.is_empty() {
        return Err(Mistake::anywhere(
            "there is no line: add a [[line]] table with a url and stations",
        ));
    }
    let mut lines = Vec::new();
    for table in tables {
        lines.push(read(table, base, &lines)?);
    }
    check_distinct(tables, &lines)?;
    Ok(lines)
}

/// `earlier` are the lines above it in the file.
fn read(table: &Table, base: &Path, earlier: &[LineConfig]) -> Result<LineConfig, Mistake> {
    table.expect_keys(&KEYS)?;
    let name: Option<Name> = table.get("name", Entry::parsed_joined)?;
    let url = url(table.needed("url")?, base)?;

    let foreign = foreign::read_all(table)?;
    let mut stations =
        match (table.find("stations"), table.find("stations_file")) {
            (Some(list), None) => list.parsed_joined()?,
            (None, Some(file)) => StationList::from_file(file.exact_path(base)?)
                .map_err(|error| file.mistake(error))?,
            (None, None) if !foreign.is_empty() => StationList::default(),
            _ => {
                return Err(table
                    .mistake("give either stations, as in stations = \"1-10\", or stations_file"));
            }
        };
    stations.extend(foreign.keys().copied());

    Ok(LineConfig {
        name: name.map(|Name(word)| word),
        url,
        names: station_names(table, &stations, earlier)?,
        stations,
        foreign,
        buffer: table
            .get("buffer", Entry::parsed_joined)?
            .unwrap_or_default(),
        polling: polling(table)?,
        plain: table.is_on("plain")?,
        rank: 0,
        rules: Vec::new(),
    })
}

fn url(entry: &Entry, base: &Path) -> Result<LineUrl, Mistake> {
    let written: LineUrl = entry.parsed_joined()?;
    written
        .written_in(base)
        .map_err(|error| entry.mistake(error))
}

fn polling(table: &Table) -> Result<Polling, Mistake> {
    let (entry, polling) = match (table.find("period"), table.find("longest_wait")) {
        (None, None) => return Ok(Polling::default()),
        (Some(period), None) => (period, Polling::Every(period.time()?)),
        (None, Some(wait)) => {
            let longest_wait = wait.time()?;
            (wait, Polling::Adaptive { longest_wait })
        }
        (Some(_), Some(wait)) => {
            return Err(wait
                .mistake("give period for fixed polling or longest_wait for adaptive, not both"));
        }
    };
    polling.check().map_err(|error| entry.mistake(error))?;
    Ok(polling)
}

/// A station's name is unique in the whole laboratory, so that it needs no line before it.
fn station_names(
    table: &Table,
    stations: &StationList,
    earlier: &[LineConfig],
) -> Result<BTreeMap<Address, String>, Mistake> {
    let mut names = BTreeMap::<Address, String>::new();
    let Some(written) = table.get("names", Entry::table)? else {
        return Ok(names);
    };
    for entry in &written.entries {
        let address: Address = entry.key.parse().map_err(|error| entry.mistake(error))?;
        if !stations.addresses().contains(&address) {
            return Err(entry.mistake(format!(
                "station {address} is not among this line's stations: add it there"
            )));
        }
        let name = entry.text()?;
        let on_earlier_lines = earlier.iter().flat_map(|line| line.names.values());
        check_station_name(name, on_earlier_lines.chain(names.values()))
            .map_err(|problem| entry.mistake(problem))?;
        names.insert(address, bitbus::printable(name));
    }
    Ok(names)
}

/// No two lines share a name or a URL. One may go without a name, so that a laboratory's first line
/// keeps its archive where it is when a second is added.
fn check_distinct(tables: &[&Table], lines: &[LineConfig]) -> Result<(), Mistake> {
    let unnamed_count = lines.iter().filter(|line| line.name.is_none()).count();
    for (index, (table, line)) in tables.iter().zip(lines).enumerate() {
        let earlier = &lines[..index];
        let is_name_taken = earlier
            .iter()
            .any(|other| other.is_called(line.shown_name()));
        match table.find("name") {
            None if unnamed_count > 1 || is_name_taken => {
                return Err(table.mistake(
                    "with several lines each needs a name, as in name = \"hall\". \
                     Only one may go without, and is called main",
                ));
            }
            Some(name) if is_name_taken => {
                return Err(name.mistake("another line has this name: choose another"));
            }
            _ => {}
        }
        if earlier.iter().any(|other| other.url == line.url) {
            let url = table.needed("url")?;
            return Err(url.mistake("another line has this url: join the two"));
        }
    }
    Ok(())
}
