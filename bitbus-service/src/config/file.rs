//! The file as a whole, and what must hold between its tables.

use super::checked::{Config, LineConfig, Source, check_standby};
use super::http::HttpConfig;
use super::{allow, forward, http, line, mqtt, notify, rule};
use crate::error::Error;
use bitbus::ConfigError;
use bitbus::history::Retention;
use bitbus_config::{Entry, Mistake, Sources, Table};
use bitbus_core::internal::system::host_name;
use std::path::{Path, PathBuf};
use std::time::Duration;

const VERSION: i64 = 1;
const KEYS: [&str; 13] = [
    "version",
    "name",
    "dir",
    "standby",
    "allow",
    "line",
    "point",
    "http",
    "history",
    "mqtt",
    "notify",
    "heartbeat",
    "forward",
];
const MAX_LAB_NAME_CHARACTERS: usize = 64;
const DAY: Duration = Duration::from_secs(24 * 3600);
const MEGABYTE: u64 = 1_000_000;

impl Config {
    /// Reads and checks a `lab.toml`, and opens nothing that it names but lists of stations, keys
    /// and certificates.
    ///
    /// A relative path is relative to the folder that holds the file. The environment is not read,
    /// so tokens must stand in the file.
    ///
    /// # Errors
    ///
    /// [`Error::Read`] if the file cannot be read, and [`Error::Config`] for the first mistake in
    /// it, with its line.
    pub fn read(path: impl AsRef<Path>) -> Result<Self, Error> {
        read(&Source {
            path: path.as_ref().to_owned(),
            ..Source::default()
        })
    }
}

/// Reads the file, with what the command line and the environment override.
///
/// # Errors
///
/// As for [`Config::read`].
pub fn read(source: &Source) -> Result<Config, Error> {
    let path = &source.path;
    let text = bitbus::files::read_text(path).map_err(|error| Error::Read {
        path: path.to_owned(),
        error,
    })?;
    let mut sources = Sources::default();
    Table::parse(&mut sources, path, &text)
        .and_then(|file| assemble(&file, source))
        .map_err(|mistake| ConfigError::new(sources.describe(mistake)).into())
}

fn assemble(file: &Table, source: &Source) -> Result<Config, Mistake> {
    file.check_version(VERSION)?;
    file.expect_keys(&KEYS)?;
    let base = source.path.parent().unwrap_or(Path::new(""));

    let line_tables = file.array_of_tables("line")?;
    let mut lines = line::read_all(&line_tables, base)?;
    set_ranks(file, source, &line_tables, &mut lines)?;
    for table in file.array_of_tables("point")? {
        rule::add(table, &mut lines)?;
    }
    let mut permits = Vec::new();
    for table in file.array_of_tables("allow")? {
        permits.push(allow::read(table, &lines)?);
    }

    let mut secrets = vec![source.path.clone()];
    for line in &lines {
        secrets.extend(line.url.key_path().map(Path::to_owned));
    }
    let mut mqtt = None;
    if let Some(table) = file.get("mqtt", Entry::table)? {
        mqtt = Some(mqtt::read(table, base)?);
        secrets.extend(table.get("key_file", |entry| entry.exact_path(base))?);
    }

    let lab = lab_name(file)?;
    let history = history(file)?;
    Ok(Config {
        source: Some(source.clone()),
        dir: data_dir(file, source, base)?,
        lines,
        http: http_in_force(file, source)?,
        forwards: forward::read_all(file, &lab, history.as_ref())?,
        history,
        mqtt,
        notices: notify::read(file, &lab, base)?,
        permits,
        secrets,
        scans_points: true,
        // One unplugged adapter must not keep a whole laboratory from starting.
        awaits_ports: true,
    })
}

/// Makes the master a standby on every line, if the command line or the file says so.
fn set_ranks(
    file: &Table,
    source: &Source,
    line_tables: &[&Table],
    lines: &mut [LineConfig],
) -> Result<(), Mistake> {
    let written = file.get("standby", |entry| entry.whole(0..=u8::MAX.into()))?;
    let Some(rank) = source.standby.or(written) else {
        return Ok(());
    };
    for (line, table) in lines.iter_mut().zip(line_tables) {
        line.rank = check_standby(rank, &line.url).map_err(|problem| {
            let is_key_at_fault = source.standby.is_none() && !line.url.listens();
            match file.find("standby") {
                Some(key) if is_key_at_fault => key.mistake(problem),
                _ => table.mistake(problem),
            }
        })?;
    }
    Ok(())
}

fn lab_name(file: &Table) -> Result<String, Mistake> {
    let name = match file.find("name") {
        Some(entry) => entry.text()?.to_owned(),
        None => host_name(),
    };
    let name = bitbus::printable(name.trim());
    Ok(name.chars().take(MAX_LAB_NAME_CHARACTERS).collect())
}

fn data_dir(file: &Table, source: &Source, base: &Path) -> Result<PathBuf, Mistake> {
    if let Some(entry) = file.find("dir") {
        return entry.exact_path(base);
    }
    // Data that already lies beside the file stays in use, whatever a service manager offers.
    match &source.state_directory {
        Some(offered) if !base.join("archive").exists() => Ok(offered.clone()),
        _ => Ok(base.join(".")),
    }
}

fn http_in_force(file: &Table, source: &Source) -> Result<Option<HttpConfig>, Mistake> {
    let table = file.get("http", Entry::table)?;
    let written = table.map(http::read).transpose()?;
    source.http.apply(written).map_err(|problem| match table {
        Some(table) if source.http.listen.is_none() => table.mistake(problem),
        _ => Mistake::anywhere(problem),
    })
}

/// `None` if no history is to be kept.
fn history(file: &Table) -> Result<Option<Retention>, Mistake> {
    let mut retention = Retention::default();
    let Some(table) = file.get("history", Entry::table)? else {
        return Ok(Some(retention));
    };
    table.expect_keys(&["enabled", "days", "rows", "max_mb"])?;

    if let Some(entry) = table.find("rows") {
        retention = retention.rows(entry.whole(1..=i64::MAX)?);
    }
    if let Some(entry) = table.find("days") {
        let days: u32 = entry.whole(1..=u16::MAX.into())?;
        retention = retention.age(DAY * days);
    }
    if let Some(entry) = table.find("max_mb") {
        let megabytes: u64 = entry.whole(1..=i64::MAX)?;
        retention = retention.bytes(megabytes.saturating_mul(MEGABYTE));
    }
    let is_enabled = table.get("enabled", Entry::flag)?.unwrap_or(true);
    Ok(is_enabled.then_some(retention))
}
