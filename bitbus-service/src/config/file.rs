//! The file as a whole, and what must hold between its tables.

use super::allow::{AllowTable, check_allow};
use super::checked::{Config, Source, check_standby};
use super::forward::{ForwardTable, check_forwards};
use super::http::HttpConfig;
use super::line::{LineTable, check_line};
use super::mqtt::{MqttTable, check_mqtt};
use super::notify::{HeartbeatConfig, NotifyTable, check_notices};
use super::rule::{PointTable, add_rule};
use crate::error::Error;
use bitbus::ConfigError;
use bitbus::history::Retention;
use bitbus_config::{Mistake, resolve};
use serde::Deserialize;
use std::path::{Path, PathBuf};
use std::time::Duration;
use toml::Spanned;

const VERSION: u32 = 1;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct LabFile {
    version: Option<Spanned<u32>>,
    name: Option<String>,
    dir: Option<Spanned<PathBuf>>,
    standby: Option<Spanned<u8>>,
    #[serde(default)]
    allow: Vec<AllowTable>,
    #[serde(default)]
    line: Vec<Spanned<LineTable>>,
    #[serde(default)]
    point: Vec<Spanned<PointTable>>,
    http: Option<Spanned<HttpConfig>>,
    #[serde(default)]
    history: HistoryTable,
    mqtt: Option<Spanned<MqttTable>>,
    #[serde(default)]
    notify: Vec<Spanned<NotifyTable>>,
    heartbeat: Option<Spanned<HeartbeatConfig>>,
    #[serde(default)]
    forward: Vec<Spanned<ForwardTable>>,
}

#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields)]
struct HistoryTable {
    enabled: Option<bool>,
    days: Option<std::num::NonZeroU16>,
    rows: Option<std::num::NonZeroU64>,
    max_mb: Option<std::num::NonZeroU64>,
}

impl Config {
    /// Reads and checks a `lab.toml`, and opens nothing that it names but a list of stations.
    ///
    /// Paths in the file are relative to the file. The environment is not read, so tokens must
    /// stand in the file.
    pub fn read(path: impl AsRef<Path>) -> Result<Self, Error> {
        read(&Source {
            path: path.as_ref().to_owned(),
            ..Source::default()
        })
    }
}

pub fn read(source: &Source) -> Result<Config, Error> {
    let path = &source.path;
    let text = bitbus::files::read_text(path).map_err(|error| Error::Read {
        path: path.to_owned(),
        error,
    })?;
    let check = |file: LabFile| file.check(source);
    Ok(bitbus_config::read(path, &text, check).map_err(ConfigError::new)?)
}

/// Data that already lies beside the file stays in use, whatever a service manager offers.
fn usual_dir(base: &Path, source: &Source) -> PathBuf {
    let offered = source
        .state_directory
        .clone()
        .filter(|_| !base.join("archive").exists());
    offered.unwrap_or_else(|| base.join("."))
}

impl LabFile {
    fn check(self, source: &Source) -> Result<Config, Mistake> {
        let (base, overrides) = (source.path.parent().unwrap_or(Path::new("")), &source.http);
        if let Some(version) = self.version.filter(|version| *version.get_ref() != VERSION) {
            return Err(Mistake::at(
                &version,
                format!("this program knows version {VERSION}: use a newer bitbus"),
            ));
        } else if self.line.is_empty() {
            return Err(Mistake::anywhere(
                "there is no line: add a [[line]] table with a url and stations",
            ));
        }
        let (mut lines, unnamed) = (
            Vec::new(),
            self.line
                .iter()
                .filter(|it| it.get_ref().is_unnamed())
                .count(),
        );
        for table in &self.line {
            let mut line = check_line(table, base, &lines, unnamed)?;
            if let Some(rank) = source
                .standby
                .or(self.standby.as_ref().map(|it| *it.get_ref()))
            {
                line.rank =
                    check_standby(rank, &line.url).map_err(|error| match &self.standby {
                        Some(key) if !line.url.listens() && source.standby.is_none() => {
                            Mistake::at(key, error)
                        }
                        _ => Mistake::at(table, error),
                    })?;
            }
            lines.push(line);
        }
        self.point
            .iter()
            .try_for_each(|table| add_rule(table, &mut lines))?;
        let http = overrides
            .apply(self.http.clone().map(Spanned::into_inner))
            .map_err(|problem| match &self.http {
                Some(table) if overrides.listen.is_none() => Mistake::at(table, problem),
                _ => Mistake::anywhere(&problem.to_string()),
            })?;
        let mqtt = self
            .mqtt
            .as_ref()
            .map(|table| check_mqtt(table, base))
            .transpose()?;
        let HistoryTable {
            enabled,
            days,
            rows,
            max_mb,
        } = self.history;
        let retention = rows.map_or(Retention::default(), |rows| {
            Retention::default().rows(rows.get())
        });
        let retention = days.map_or(retention, |days| {
            retention.age(Duration::from_secs(86_400) * days.get().into())
        });
        let retention = max_mb.map_or(retention, |mb| {
            retention.bytes(mb.get().saturating_mul(1_000_000))
        });
        let lab = self
            .name
            .unwrap_or_else(bitbus_core::internal::system::host_name);
        let lab: String = bitbus::printable(lab.trim()).chars().take(64).collect();
        let mut secrets = vec![source.path.clone()];
        secrets.extend(
            lines
                .iter()
                .filter_map(|line| line.url.key_path())
                .map(Path::to_owned),
        );
        secrets.extend(
            self.mqtt
                .as_ref()
                .and_then(|table| table.get_ref().key_file(base)),
        );
        Ok(Config {
            secrets,
            forwards: check_forwards(&self.forward, &lab, enabled.unwrap_or(true))?,
            source: Some(source.clone()),
            permits: self
                .allow
                .iter()
                .map(|table| check_allow(table, &lines))
                .collect::<Result<_, _>>()?,
            notices: check_notices(&lab, &self.notify, self.heartbeat, base)?,
            dir: self
                .dir
                .map_or(Ok(usual_dir(base, source)), |dir| resolve(base, &dir))?,
            lines,
            http,
            history: enabled.unwrap_or(true).then_some(retention),
            mqtt,
            scans_points: true,
            // One unplugged adapter must not keep a whole laboratory from starting.
            awaits_ports: true,
        })
    }
}
