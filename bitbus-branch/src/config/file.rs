//! The file as a whole.

use super::bench::Bench;
use super::instruments::Instruments;
use super::outline::{FixedSetting, Outline};
use super::points::Points;
use super::{commands, interlocks, models, safety};
use bitbus::line::LineUrl;
use bitbus::station::StationBuilder;
use bitbus::{Address, ConfigError, Station};
use bitbus_config::{Entry, Mistake, Sources, Table};
use bitbus_core::internal::{lies_within, system};
use std::path::{Path, PathBuf};

/// These stand above the tables, and only a restart changes them. In alphabetical order.
const SETTINGS: [&str; 8] = [
    "address",
    "buffer",
    "dir",
    "keep_samples_mb",
    "line",
    "plain",
    "quiet_for",
    "read_only",
];
const TABLES: [&str; 5] = ["instrument", "point", "command", "safety", "interlock"];
const MEGABYTE: usize = 1_000_000;

/// What to do if the line's key file cannot be used.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum OnBadKey {
    Refuse,
    /// A bench that has something to guard must run even without its line.
    WarnIfGuarded,
}

pub(super) fn read(path: &Path, on_bad_key: OnBadKey) -> Result<Bench, ConfigError> {
    let text = bitbus::files::read_text(path)
        .map_err(|error| ConfigError::new(format!("cannot read {}: {error}", path.display())))?;
    let mut reading = Reading {
        base: path.parent().unwrap_or(Path::new("")),
        on_bad_key,
        sources: Sources::default(),
        warnings: Vec::new(),
    };
    let outcome =
        Table::parse(&mut reading.sources, path, &text).and_then(|file| reading.bench(&file));
    outcome.map_err(|mistake| ConfigError::new(reading.sources.describe(mistake)))
}

/// One reading of a station's file.
struct Reading<'a> {
    /// The folder that holds the file.
    base: &'a Path,
    on_bad_key: OnBadKey,
    /// The file, and the models that have been read so far.
    sources: Sources,
    warnings: Vec<Mistake>,
}

impl Reading<'_> {
    fn bench(&mut self, file: &Table) -> Result<Bench, Mistake> {
        file.check_version(models::VERSION)?;
        file.only("a station", &[&["version"], &SETTINGS, &TABLES])?;
        let line_entry = setting(file, "line")?;
        let written_line = self.line(line_entry)?;
        let address = setting(file, "address")?.parsed()?;
        let dir_entry = setting(file, "dir")?;
        let dir = dir_entry.path(self.base)?;
        let mut builder = station_builder(file, address)?;

        let tables = models::expand(file, self.base, &mut self.sources)?;
        let instrument_count = tables.instruments.len();
        let instruments = Instruments::new(tables.instruments, &mut self.warnings)?;
        let inputs = interlocks::inputs(file)?;
        let points = Points::new(tables.points, instruments, &inputs, &mut self.warnings)?;
        let safety = safety::read(file, &points, &mut self.warnings)?;
        let interlocks = interlocks::read_all(file, &points, &mut self.warnings)?;
        let commands = commands::read_all(file, &points)?;

        let is_guarded = safety.has_trigger || !interlocks.is_empty();
        let command_names = commands
            .iter()
            .map(|command| command.info.name.clone())
            .collect();
        let summary = format!(
            "{}, {}, {} and {}",
            counted(instrument_count, "instrument"),
            counted(points.declared.len(), "point"),
            counted(commands.len(), "command"),
            counted(interlocks.len(), "interlock"),
        );

        builder = builder.points(points.all()).safety(safety.safety);
        for interlock in interlocks {
            builder = builder.interlock(interlock);
        }
        for command in commands {
            builder = command.add_to(builder);
        }
        builder.check().map_err(|error| file.mistake(error))?;

        if let Err(error) = written_line.clone().written_in(self.base) {
            if self.on_bad_key == OnBadKey::Refuse || !is_guarded {
                return Err(line_entry.mistake(error));
            }
            self.warnings.push(line_entry.mistake(error));
        }
        let line = written_line.relative_to(self.base);
        let sources = self.sources.paths().chain(line.key_path());
        let sources: Vec<PathBuf> = sources.map(PathBuf::from).collect();
        self.warn_of_dir(dir_entry, &dir, &sources);

        let outline = Outline {
            fixed: fixed_settings(file),
            held: points.held_outlines(),
            points: points.by_name(),
            ports: points.outlines,
            commands: command_names,
            sources,
            is_guarded,
            leaves_exit_unsaid: safety.leaves_exit_unsaid,
        };
        Ok(Bench {
            line,
            address,
            dir,
            builder,
            ports: points.ports,
            outline,
            summary,
            warnings: self.take_warnings(),
        })
    }

    fn line(&mut self, entry: &Entry) -> Result<LineUrl, Mistake> {
        let url: LineUrl = entry.parsed()?;
        if let Some(reason) = url.unfit_for_stations() {
            return Err(entry.mistake(reason));
        }
        for warning in url.take_warnings() {
            self.warnings.push(entry.mistake(warning));
        }
        Ok(url)
    }

    fn warn_of_dir(&mut self, entry: &Entry, dir: &Path, sources: &[PathBuf]) {
        if dir.exists() && system::check_writable(dir).is_err() {
            let warning = "this user cannot write there, so every interlock would start tripped";
            self.warnings.push(entry.mistake(warning));
        }
        if let Some(source) = sources.iter().find(|source| lies_within(source, dir)) {
            self.warnings.push(entry.mistake(format!(
                "the master can read and change the files here. \
                 It is kept from changing {}, and from reading keys, \
                 but give the station a folder of its own, as in dir = \"bench\"",
                source.display()
            )));
        }
    }

    fn take_warnings(&mut self) -> Vec<String> {
        let warnings = std::mem::take(&mut self.warnings).into_iter();
        warnings
            .map(|warning| self.sources.describe(warning))
            .collect()
    }
}

/// A key that is written below a table's header belongs to that table, hence the advice.
fn setting<'a>(file: &'a Table, key: &str) -> Result<&'a Entry, Mistake> {
    file.find(key)
        .ok_or_else(|| Mistake::anywhere(format!("add the key {key}, above the first table")))
}

fn station_builder(file: &Table, address: Address) -> Result<StationBuilder, Mistake> {
    let mut builder = Station::builder(address);
    if let Some(entry) = file.find("buffer") {
        builder = builder.buffer(entry.parsed()?);
    }
    if let Some(entry) = file.find("quiet_for") {
        builder = builder.quiet_for(entry.time()?);
    }
    if let Some(entry) = file.find("read_only") {
        builder = builder.read_only(entry.flag()?);
    }
    if let Some(entry) = file.find("keep_samples_mb") {
        let megabytes: usize = entry.whole(0..=4000)?;
        builder = builder.keep_samples(megabytes * MEGABYTE);
    }
    if let Some(entry) = file.find("plain") {
        builder = builder.extensions(!entry.flag()?);
    }
    Ok(builder)
}

fn fixed_settings(file: &Table) -> Vec<FixedSetting> {
    let mut settings = Vec::new();
    for key in SETTINGS {
        let written = file.find(key).and_then(|entry| entry.typed().ok());
        settings.push(FixedSetting { key, written });
    }
    settings
}

fn counted(number: usize, noun: &str) -> String {
    let ending = if number == 1 { "" } else { "s" };
    format!("{number} {noun}{ending}")
}
