//! The file as a whole.

use super::bench::Bench;
use super::instruments::Instruments;
use super::outline::{Held, Outline};
use super::points::Points;
use super::{commands, interlocks, models, safety};
use bitbus::line::LineUrl;
use bitbus::station::StationBuilder;
use bitbus::{Address, ConfigError, Station};
use bitbus_config::{Entry, Mistake, Sources, Table};
use bitbus_core::internal::{lies_within, system};
use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

/// These stand above the tables, and only a restart changes them.
const SETTINGS: [&str; 8] = [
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

/// What to do about a line whose key cannot be used.
#[derive(Clone, Copy, PartialEq, Eq)]
enum BadKey {
    Refuse,
    /// If there is anything to guard.
    Warn,
}

impl Bench {
    /// Reads and checks a `station.toml`, and opens nothing that it names but its models and its key.
    /// A relative path is relative to the folder that holds the file.
    pub fn read(path: impl AsRef<Path>) -> Result<Self, ConfigError> {
        read(path.as_ref(), BadKey::Refuse)
    }

    /// Like [`read`](Self::read), but a bench is guarded even while its line's key cannot be read.
    #[doc(hidden)]
    pub fn read_to_run(path: &Path) -> Result<Self, ConfigError> {
        read(path, BadKey::Warn)
    }
}

fn read(path: &Path, bad_key: BadKey) -> Result<Bench, ConfigError> {
    let text = bitbus::files::read_text(path)
        .map_err(|error| ConfigError::new(format!("cannot read {}: {error}", path.display())))?;
    let base = path.parent().unwrap_or(Path::new(""));
    let mut sources = Sources::default();
    let mut warnings = Vec::new();
    let bench = Table::parse(&mut sources, path, &text)
        .and_then(|file| assemble(&file, base, bad_key, &mut sources, &mut warnings))
        .map_err(|mistake| ConfigError::new(sources.describe(mistake)))?;
    let warnings = warnings
        .into_iter()
        .map(|warning| sources.describe(warning))
        .collect();
    Ok(Bench { warnings, ..bench })
}

fn assemble(
    file: &Table,
    base: &Path,
    bad_key: BadKey,
    sources: &mut Sources,
    warnings: &mut Vec<Mistake>,
) -> Result<Bench, Mistake> {
    models::check_version(file)?;
    file.only("a station", &[&["version"], &SETTINGS, &TABLES])?;
    let line_entry = setting(file, "line")?;
    let written_line: LineUrl = line_entry.parsed()?;
    let address = setting(file, "address")?.parsed()?;
    if let Some(reason) = written_line.unfit_for_stations() {
        return Err(line_entry.mistake(reason));
    }
    let dir_entry = setting(file, "dir")?;
    let dir = dir_entry.path(base)?;
    let mut builder = station_builder(file, address)?;

    let (instrument_tables, point_tables) = models::expand(file, base, sources)?;
    let instruments = Instruments::new(&instrument_tables, warnings)?;
    let points = Points::new(
        point_tables,
        instruments,
        &interlocks::inputs(file)?,
        warnings,
    )?;
    let safety = safety::read(file, &points, warnings)?;
    builder = builder
        .points(points.all.iter().cloned())
        .safety(safety.safety);
    builder = interlocks::add(builder, file, &points, warnings)?;
    builder = commands::add(builder, file, &points)?;
    builder.check().map_err(|error| file.mistake(error))?;

    let interlock_count = file.tables("interlock")?.len();
    let is_guarded = safety.is_ever || interlock_count > 0;
    if let Err(error) = written_line.clone().written_in(base) {
        if bad_key == BadKey::Refuse || !is_guarded {
            return Err(line_entry.mistake(error));
        }
        warnings.push(line_entry.mistake(error));
    }
    let line = written_line.relative_to(base);
    let source_paths: Vec<PathBuf> = sources
        .paths()
        .chain(line.key_path())
        .map(PathBuf::from)
        .collect();
    warnings.extend(
        doubts_about(&dir, &source_paths)
            .into_iter()
            .map(|doubt| dir_entry.mistake(doubt)),
    );

    let commands = command_names(file)?;
    let summary = format!(
        "{}, {}, {} and {}",
        counted(instrument_tables.len(), "instrument"),
        counted(points.all.len(), "point"),
        counted(commands.len(), "command"),
        counted(interlock_count, "interlock"),
    );
    let by_name: BTreeMap<_, _> = points
        .all
        .into_iter()
        .map(|point| (point.info().name.clone(), point))
        .collect();
    let mut held = BTreeMap::new();
    for (name, signature) in points.held {
        let first_value = by_name[&name].get().ok();
        held.insert(
            name,
            Held {
                signature,
                first_value,
            },
        );
    }
    let outline = Outline {
        fixed: fixed_settings(file),
        ports: points.outlines,
        held,
        points: by_name,
        commands,
        sources: source_paths,
        is_guarded,
        leaves_exit_unsaid: safety.leaves_exit_unsaid,
    };
    let ports = points.ports;
    Ok(Bench {
        line,
        address,
        dir,
        builder,
        ports,
        outline,
        summary,
        warnings: Vec::new(),
    })
}

fn setting<'a>(file: &'a Table, key: &str) -> Result<&'a Entry, Mistake> {
    let advice = format!("add the key {key}, above the first table");
    file.find(key).ok_or_else(|| Mistake::anywhere(&advice))
}

fn station_builder(file: &Table, address: Address) -> Result<StationBuilder, Mistake> {
    let mut builder = Station::builder(address);
    builder = file.apply(builder, "buffer", Entry::parsed, StationBuilder::buffer)?;
    builder = file.apply(builder, "quiet_for", Entry::time, StationBuilder::quiet_for)?;
    builder = file.apply(builder, "read_only", Entry::flag, StationBuilder::read_only)?;
    if let Some(megabytes) = file.get("keep_samples_mb", |entry| entry.whole::<usize>(0, 4000))? {
        builder = builder.keep_samples(megabytes * 1_000_000);
    }
    file.apply(builder, "plain", Entry::flag, |builder, plain| {
        builder.extensions(!plain)
    })
}

fn doubts_about(dir: &Path, sources: &[PathBuf]) -> Vec<String> {
    let mut doubts = Vec::new();
    if dir.exists() && system::check_writable(dir).is_err() {
        doubts.push("this user cannot write there, so every interlock would start tripped".into());
    }
    if let Some(source) = sources.iter().find(|source| lies_within(source, dir)) {
        doubts.push(format!(
            "the master can read and change the files here. It is kept from changing {}, and from reading keys, \
             but give the station a folder of its own, as in dir = \"bench\"",
            source.display()
        ));
    }
    doubts
}

fn command_names(file: &Table) -> Result<BTreeSet<String>, Mistake> {
    let tables = file.tables("command")?;
    tables
        .iter()
        .map(|table| Ok(table.needed("name")?.text()?.to_owned()))
        .collect()
}

fn fixed_settings(file: &Table) -> BTreeMap<&'static str, String> {
    let written = |key: &'static str| Some((key, file.find(key)?.typed().ok()?));
    SETTINGS.into_iter().filter_map(written).collect()
}

fn counted(number: usize, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}
