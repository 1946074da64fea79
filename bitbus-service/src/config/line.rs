//! A `[[line]]` table.

use super::checked::{LineConfig, UNNAMED_LINE};
use super::foreign::{ForeignTable, check_foreign};
use super::values::{Name, Stations, check_station_name};
use bitbus::line::LineUrl;
use bitbus::master::{Polling, StationList};
use bitbus::{Address, BufferSize};
use bitbus_config::{Mistake, Parsed, Time, resolve};
use serde::Deserialize;
use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use toml::Spanned;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct LineTable {
    name: Option<Spanned<Name>>,
    url: Spanned<Parsed<LineUrl>>,
    stations: Option<Stations>,
    stations_file: Option<Spanned<PathBuf>>,
    #[serde(default)]
    names: BTreeMap<Spanned<String>, Spanned<String>>,
    buffer: Option<Parsed<BufferSize>>,
    period: Option<Spanned<Time>>,
    longest_wait: Option<Spanned<Time>>,
    #[serde(default)]
    plain: bool,
    #[serde(default)]
    foreign: Vec<ForeignTable>,
}

/// `earlier` are the lines above it in the file. One line may keep its archive where a laboratory's
/// only line has it, by having no name.
pub fn check_line(
    spanned: &Spanned<LineTable>,
    base: &Path,
    earlier: &[LineConfig],
    unnamed: usize,
) -> Result<LineConfig, Mistake> {
    let table = spanned.get_ref();
    let (name, url) = (
        table.name.as_ref().map(|name| name.get_ref().0.clone()),
        table.url.get_ref().0.clone(),
    );
    let url = url
        .written_in(base)
        .map_err(|error| Mistake::at(&table.url, error))?;
    let is_used = |name: &Name| {
        earlier
            .iter()
            .map(LineConfig::shown_name)
            .any(|other| other.eq_ignore_ascii_case(&name.0))
    };
    match &table.name {
        None if unnamed > 1
            || earlier
                .iter()
                .any(|it| it.shown_name().eq_ignore_ascii_case(UNNAMED_LINE)) =>
        {
            return Err(Mistake::at(
                spanned,
                "with several lines each needs a name, as in name = \"hall\". Only one may go without, and is called main",
            ));
        }
        Some(name) if is_used(name.get_ref()) => {
            return Err(Mistake::at(
                name,
                "another line has this name: choose another",
            ));
        }
        _ if earlier.iter().any(|line| line.url == url) => {
            return Err(Mistake::at(
                &table.url,
                "another line has this url: join the two",
            ));
        }
        _ => {}
    }
    let foreign = check_foreign(&table.foreign)?;
    let mut stations = match (&table.stations, &table.stations_file) {
        (None, None) if !foreign.is_empty() => StationList::default(),
        (Some(stations), None) => stations.0.clone(),
        (None, Some(file)) => StationList::from_file(resolve(base, file)?)
            .map_err(|error| Mistake::at(file, error))?,
        _ => {
            return Err(Mistake::at(
                spanned,
                "give either stations, as in stations = \"1-10\", or stations_file",
            ));
        }
    };
    stations.extend(foreign.keys().copied());
    let polling = table.polling()?;
    let names = table.station_names(&stations, earlier)?;
    let buffer = table
        .buffer
        .as_ref()
        .map_or_else(BufferSize::default, |buffer| buffer.0);
    Ok(LineConfig {
        name,
        url,
        stations,
        foreign,
        names,
        buffer,
        polling,
        plain: table.plain,
        rank: 0,
        rules: Vec::new(),
    })
}

impl LineTable {
    pub fn is_unnamed(&self) -> bool {
        self.name.is_none()
    }

    fn polling(&self) -> Result<Polling, Mistake> {
        let (polling, place) = match (&self.period, &self.longest_wait) {
            (None, None) => (Polling::default(), None),
            (Some(period), None) => (Polling::Every(period.get_ref().0), Some(period)),
            (None, Some(wait)) => (
                Polling::Adaptive {
                    longest_wait: wait.get_ref().0,
                },
                Some(wait),
            ),
            (Some(_), Some(wait)) => {
                return Err(Mistake::at(
                    wait,
                    "give period for fixed polling or longest_wait for adaptive, not both",
                ));
            }
        };
        if let (Err(error), Some(place)) = (polling.check(), place) {
            return Err(Mistake::at(place, error));
        }
        Ok(polling)
    }

    fn station_names(
        &self,
        stations: &StationList,
        earlier: &[LineConfig],
    ) -> Result<BTreeMap<Address, String>, Mistake> {
        let mut names = BTreeMap::<Address, String>::new();
        for (key, value) in &self.names {
            let (address, name): (Address, &str) = (
                key.get_ref()
                    .parse()
                    .map_err(|error| Mistake::at(key, error))?,
                value.get_ref().trim(),
            );
            let others = earlier
                .iter()
                .flat_map(|line| line.names.values())
                .chain(names.values());
            if !stations.addresses().contains(&address) {
                return Err(Mistake::at(
                    key,
                    format!("station {address} is not among this line's stations: add it there"),
                ));
            }
            check_station_name(name, others).map_err(|error| Mistake::at(value, error))?;
            names.insert(address, bitbus::printable(name));
        }
        Ok(names)
    }
}
