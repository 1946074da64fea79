//! `lab.toml`. Everything in it is checked before anything starts.

mod reader;
mod values;

pub use values::{Listen, Time, Token};

use crate::master::HttpArgs;
use bitbus::history::Retention;
use bitbus::line::LineUrl;
use bitbus::master::{Polling, StationList};
use bitbus::monitor::{Limits, Rule};
use bitbus::{Address, BufferSize};
use reader::Mistake;
use serde::Deserialize;
use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::time::Duration;
use toml::Spanned;
use values::{Name, Parsed, Stations};

const VERSION: u32 = 1;
/// What a line is called if it is the only one and has no name.
pub const UNNAMED_LINE: &str = "main";

/// A laboratory, from a file or from the command line.
pub struct Config {
    pub dir: PathBuf,
    pub lines: Vec<LineConfig>,
    pub http: Option<HttpConfig>,
    /// `None` keeps no history.
    pub history: Option<Retention>,
    pub mqtt: Option<MqttConfig>,
}

pub struct LineConfig {
    pub name: Option<String>,
    pub url: LineUrl,
    pub stations: StationList,
    pub names: BTreeMap<Address, String>,
    pub buffer: BufferSize,
    pub polling: Polling,
    pub plain: bool,
    pub rules: Vec<Rule>,
}

#[derive(Clone, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct HttpConfig {
    pub listen: Listen,
    pub token: Option<Token>,
    pub read_token: Option<Token>,
    /// Names under which the service is reached, beyond its own address.
    pub hosts: Vec<String>,
    pub max_upload_mb: u32,
}

impl Default for HttpConfig {
    fn default() -> Self {
        Self {
            listen: Listen::default(),
            token: None,
            read_token: None,
            hosts: Vec::new(),
            max_upload_mb: 1024,
        }
    }
}

impl HttpConfig {
    pub fn check(&self) -> Result<(), String> {
        if !self.listen.0.ip().to_canonical().is_loopback()
            && self.token.is_none()
            && self.read_token.is_none()
        {
            return Err(format!(
                "{} can be reached from other machines: listen on 127.0.0.1, or set a token",
                self.listen.0
            ));
        } else if self.token.is_some() && self.token == self.read_token {
            return Err(
                "the read-only token is the same as the full one: make it different".to_owned()
            );
        }
        match self.hosts.iter().find(|host| host.is_empty() || host.contains(['/', '*', ' '])) {
            Some(host) => {
                Err(format!("{host:?} is not a host: write just its name, as in lab.example.org"))
            }
            None => Ok(()),
        }
    }
}

#[derive(Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct MqttConfig {
    pub host: String,
    #[serde(default = "usual_mqtt_port")]
    pub port: u16,
    /// This master's level in every topic.
    pub name: Name,
    pub username: Option<String>,
    pub password: Option<String>,
}

/// One colon is a port's, and several are an IPv6 address's.
fn is_host(text: &str) -> bool {
    !text.is_empty() && !text.contains('/') && text.matches(':').count() != 1
}

fn usual_mqtt_port() -> u16 {
    1883
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct File {
    version: Option<Spanned<u32>>,
    dir: Option<Spanned<PathBuf>>,
    #[serde(default)]
    line: Vec<Spanned<LineTable>>,
    #[serde(default)]
    point: Vec<Spanned<PointTable>>,
    http: Option<Spanned<HttpConfig>>,
    #[serde(default)]
    history: HistoryTable,
    mqtt: Option<Spanned<MqttConfig>>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct LineTable {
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
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct PointTable {
    name: String,
    line: Option<Spanned<String>>,
    station: Option<Spanned<Parsed<String>>>,
    period: Option<Time>,
    #[serde(default)]
    peaks: bool,
    #[serde(default)]
    latches: bool,
    time_constant: Option<Time>,
    second_time_constant: Option<Spanned<Time>>,
    split: Option<u32>,
    alarm: Option<AlarmTable>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct AlarmTable {
    low: Option<f64>,
    high: Option<f64>,
    #[serde(default)]
    hysteresis: f64,
    #[serde(default)]
    flags: u32,
    errors: Option<u32>,
    within: Option<Time>,
}

#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields)]
struct HistoryTable {
    enabled: Option<bool>,
    days: Option<std::num::NonZeroU16>,
    rows: Option<std::num::NonZeroU64>,
}

impl Config {
    /// Paths in the file are relative to the file.
    pub fn read(path: &Path, http: &HttpArgs) -> anyhow::Result<Self> {
        reader::read(path, |file: File| file.check(path.parent().unwrap_or(Path::new("")), http))
    }
}

impl File {
    fn check(self, base: &Path, given: &HttpArgs) -> Result<Config, Mistake> {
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
        let mut lines = Vec::new();
        for table in &self.line {
            let line = check_line(table, base, &lines, self.line.len())?;
            lines.push(line);
        }
        self.point.iter().try_for_each(|table| add_rule(table, &mut lines))?;
        let http =
            given.apply(self.http.clone().map(Spanned::into_inner)).map_err(
                |problem| match &self.http {
                    Some(table) if given.http.is_none() => Mistake::at(table, problem),
                    _ => Mistake::anywhere(&problem.to_string()),
                },
            )?;
        if let Some(mqtt) = self.mqtt.as_ref().filter(|mqtt| !is_host(&mqtt.get_ref().host)) {
            return Err(Mistake::at(
                mqtt,
                "write just the broker's name or address as its host, and its port as port",
            ));
        }
        let HistoryTable { enabled, days, rows } = self.history;
        let retention =
            rows.map_or(Retention::default(), |rows| Retention::default().rows(rows.get()));
        let retention = days.map_or(retention, |days| {
            retention.age(Duration::from_secs(86_400) * days.get().into())
        });
        Ok(Config {
            dir: self.dir.map_or(Ok(base.join(".")), |dir| resolve(base, &dir))?,
            lines,
            http,
            history: enabled.unwrap_or(true).then_some(retention),
            mqtt: self.mqtt.map(Spanned::into_inner),
        })
    }
}

fn resolve(base: &Path, path: &Spanned<PathBuf>) -> Result<PathBuf, Mistake> {
    match path.get_ref().starts_with("~") {
        true => Err(Mistake::at(path, "only a shell knows ~: write the path in full")),
        false => Ok(base.join(path.get_ref())),
    }
}

fn check_line(
    spanned: &Spanned<LineTable>,
    base: &Path,
    earlier: &[LineConfig],
    count: usize,
) -> Result<LineConfig, Mistake> {
    let table = spanned.get_ref();
    let (name, url) =
        (table.name.as_ref().map(|name| name.get_ref().0.clone()), table.url.get_ref().0.clone());
    let is_used = |name: &Name| {
        earlier
            .iter()
            .filter_map(|line| line.name.as_ref())
            .any(|other| other.eq_ignore_ascii_case(&name.0))
    };
    match &table.name {
        None if count > 1 => {
            return Err(Mistake::at(
                spanned,
                "with several lines each needs a name, as in name = \"hall\"",
            ));
        }
        Some(name) if is_used(name.get_ref()) => {
            return Err(Mistake::at(name, "another line has this name: choose another"));
        }
        _ if earlier.iter().any(|line| line.url == url) => {
            return Err(Mistake::at(&table.url, "another line has this url: join the two"));
        }
        _ => {}
    }
    let stations = match (&table.stations, &table.stations_file) {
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
    let (polling, place) = match (&table.period, &table.longest_wait) {
        (None, None) => (Polling::default(), None),
        (Some(period), None) => (Polling::Every(period.get_ref().0), Some(period)),
        (None, Some(wait)) => (Polling::Adaptive { longest_wait: wait.get_ref().0 }, Some(wait)),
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
    let mut names = BTreeMap::<Address, String>::new();
    for (key, value) in &table.names {
        let (address, name): (Address, &str) = (
            key.get_ref().parse().map_err(|error| Mistake::at(key, error))?,
            value.get_ref().trim(),
        );
        let mut others = earlier.iter().flat_map(|line| line.names.values()).chain(names.values());
        if !stations.addresses().contains(&address) {
            return Err(Mistake::at(
                key,
                format!("station {address} is not among this line's stations: add it there"),
            ));
        } else if name.parse::<Address>().is_ok()
            || !(1..=64).contains(&name.len())
            || name.contains([':', '/'])
            || name.starts_with(['@', '.'])
        {
            return Err(Mistake::at(
                value,
                "a station's name needs 1 to 64 bytes, no : or /, no @ or dot first, and must not be a number",
            ));
        } else if others.any(|other| other.eq_ignore_ascii_case(name)) {
            return Err(Mistake::at(value, "another station has this name: choose another"));
        }
        names.insert(address, bitbus::printable(name));
    }
    let buffer = table.buffer.as_ref().map_or_else(BufferSize::default, |buffer| buffer.0);
    Ok(LineConfig {
        name,
        url,
        stations,
        names,
        buffer,
        polling,
        plain: table.plain,
        rules: Vec::new(),
    })
}

fn add_rule(spanned: &Spanned<PointTable>, lines: &mut [LineConfig]) -> Result<(), Mistake> {
    let table = spanned.get_ref();
    let rule = table.rule()?;
    rule.check().map_err(|error| Mistake::at(spanned, error))?;
    let is_chosen = |line: &&mut LineConfig| {
        table.line.as_ref().is_none_or(|name| {
            line.name.as_deref().unwrap_or(UNNAMED_LINE).eq_ignore_ascii_case(name.get_ref())
        })
    };
    let (mut line_found, mut station_found) = (false, false);
    for line in lines.iter_mut().filter(is_chosen) {
        let rule = match &table.station {
            None => Some(rule.clone()),
            Some(station) => {
                let text = &station.get_ref().0;
                let named = line
                    .names
                    .iter()
                    .find(|(_, name)| name.eq_ignore_ascii_case(text))
                    .map(|(address, _)| *address);
                let address = named
                    .or(text.parse().ok())
                    .filter(|address| line.stations.addresses().contains(address));
                address.map(|address| rule.clone().station(address))
            }
        };
        (line_found, station_found) = (true, station_found || rule.is_some());
        line.rules.extend(rule);
    }
    match (&table.line, &table.station) {
        (Some(line), _) if !line_found => {
            Err(Mistake::at(line, "no line has this name: check it against the [[line]] tables"))
        }
        (_, Some(station)) if !station_found => {
            Err(Mistake::at(station, "no listed station has this address or name: check it"))
        }
        _ => Ok(()),
    }
}

impl PointTable {
    fn rule(&self) -> Result<Rule, Mistake> {
        let mut rule = Rule::new(&self.name);
        rule = self.period.into_iter().fold(rule, |rule, period| rule.period(period.0));
        rule = if self.peaks { rule.peaks() } else { rule };
        rule = if self.latches { rule.latches() } else { rule };
        rule = self.split.into_iter().fold(rule, Rule::split);
        rule = match (self.time_constant, &self.second_time_constant) {
            (None, None) => rule,
            (Some(first), None) => rule.time_constant(first.0.as_secs_f64()),
            (Some(first), Some(second)) => {
                rule.time_constants(first.0.as_secs_f64(), second.get_ref().0.as_secs_f64())
            }
            (None, Some(second)) => {
                return Err(Mistake::at(second, "give time_constant too, for the first stage"));
            }
        };
        Ok(self.alarm.iter().fold(rule, |rule, alarm| {
            let limits = Limits::new().hysteresis(alarm.hysteresis).flags(alarm.flags);
            let limits = limits.rate(
                alarm.errors.unwrap_or(1),
                alarm.within.map_or(Duration::ZERO, |within| within.0),
            );
            rule.alarm(
                alarm
                    .high
                    .into_iter()
                    .fold(alarm.low.into_iter().fold(limits, Limits::low), Limits::high),
            )
        }))
    }
}
