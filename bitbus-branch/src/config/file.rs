//! The file as a whole.

use super::bench::Bench;
use super::instruments::Instruments;
use super::points::Points;
use super::{commands, interlocks, models, safety};
use bitbus::line::LineUrl;
use bitbus::station::StationBuilder;
use bitbus::{ConfigError, Station};
use bitbus_config::{Entry, Mistake, Sources, Table};
use std::path::Path;

const SETTINGS: [&str; 9] = [
    "version",
    "line",
    "address",
    "dir",
    "buffer",
    "quiet_for",
    "keep_samples_mb",
    "read_only",
    "plain",
];
const TABLES: [&str; 5] = ["instrument", "point", "command", "safety", "interlock"];

impl Bench {
    /// Reads and checks a `station.toml`, and opens nothing that it names but its models. Paths in
    /// the file are relative to the file.
    pub fn read(path: impl AsRef<Path>) -> Result<Self, ConfigError> {
        let (path, mut sources, mut warnings) = (path.as_ref(), Sources::default(), Vec::new());
        let text = bitbus::files::read_text(path).map_err(|error| {
            ConfigError::new(format!("cannot read {}: {error}", path.display()))
        })?;
        let base = path.parent().unwrap_or(Path::new(""));
        let bench = Table::parse(&mut sources, path, &text)
            .and_then(|file| assemble(&file, base, &mut sources, &mut warnings))
            .map_err(|mistake| ConfigError::new(sources.describe(mistake)))?;
        Ok(Self {
            warnings: warnings.into_iter().map(|it| sources.describe(it)).collect(),
            ..bench
        })
    }
}

fn assemble(
    file: &Table,
    base: &Path,
    sources: &mut Sources,
    warnings: &mut Vec<Mistake>,
) -> Result<Bench, Mistake> {
    models::check_version(file)?;
    file.only("a station", &[&SETTINGS, &TABLES])?;
    let setting = |key: &str| {
        let advice = format!("add the key {key}, above the first table");
        file.find(key).ok_or_else(|| Mistake::anywhere(&advice))
    };
    let (line, address) = (setting("line")?.parsed()?, setting("address")?.parsed()?);
    let line =
        LineUrl::written_in(line, base).or_else(|error| Err(setting("line")?.mistake(error)))?;
    if let Some(reason) = line.unfit_for_stations() {
        return Err(setting("line")?.mistake(reason));
    }
    let dir = setting("dir")?.path(base)?;
    if dir.exists() && bitbus_core::internal::system::check_writable(&dir).is_err() {
        warnings.push(
            setting("dir")?
                .mistake("this user cannot write there, so every interlock would start tripped"),
        );
    }
    let mut builder =
        file.apply(Station::builder(address), "buffer", Entry::parsed, StationBuilder::buffer)?;
    builder = file.apply(builder, "quiet_for", Entry::time, StationBuilder::quiet_for)?;
    let megabytes = |entry: &Entry| entry.whole::<usize>(0, 4000);
    builder = file
        .apply(builder, "keep_samples_mb", megabytes, |it, mb| it.keep_samples(mb * 1_000_000))?;
    builder = file.apply(builder, "read_only", Entry::flag, StationBuilder::read_only)?;
    builder = file.apply(builder, "plain", Entry::flag, |it, plain| it.extensions(!plain))?;

    let (instrument_tables, point_tables) = models::expand(file, base, sources)?;
    let instruments = Instruments::new(&instrument_tables, warnings)?;
    let points = Points::new(point_tables, instruments, &interlocks::inputs(file)?, warnings)?;
    builder = builder.points(points.all.iter().cloned());
    builder = safety::add(builder, file, &points, warnings)?;
    builder = interlocks::add(builder, file, &points, warnings)?;
    builder = commands::add(builder, file, &points)?;
    builder.check().map_err(|error| file.mistake(error))?;

    let count = |number: usize, what: &str| {
        format!("{number} {what}{}", if number == 1 { "" } else { "s" })
    };
    let summary = format!(
        "{}, {}, {} and {}",
        count(instrument_tables.len(), "instrument"),
        count(points.all.len(), "point"),
        count(file.tables("command")?.len(), "command"),
        count(file.tables("interlock")?.len(), "interlock"),
    );
    Ok(Bench { line, address, dir, builder, ports: points.ports, summary, warnings: Vec::new() })
}
