//! A laboratory's settings, once they are known to be good.

use super::forward::ForwardConfig;
use super::http::{HttpConfig, HttpOverrides};
use super::mqtt::MqttConfig;
use super::notify::NoticeConfig;
use super::permit::Permit;
use bitbus::history::Retention;
use bitbus::line::LineUrl;
use bitbus::master::{Foreign, LAST_RANK, Polling, StationList};
use bitbus::monitor::Rule;
use bitbus::{Address, BufferSize};
use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

/// What a line is called if it has no name.
pub const UNNAMED_LINE: &str = "main";

/// A laboratory's checked settings, for [`Service::start`](crate::Service::start).
pub struct Config {
    /// `None` if it came from the command line.
    pub(crate) source: Option<Source>,
    pub(crate) dir: PathBuf,
    /// Never empty. At most one has no name.
    pub(crate) lines: Vec<LineConfig>,
    pub(crate) http: Option<HttpConfig>,
    /// `None` keeps no history.
    pub(crate) history: Option<Retention>,
    pub(crate) forwards: Vec<ForwardConfig>,
    pub(crate) mqtt: Option<MqttConfig>,
    pub(crate) notices: NoticeConfig,
    pub(crate) permits: Vec<Permit>,
    /// The settings' own file, and those with keys. No station or client may reach them.
    pub(crate) secrets: Vec<PathBuf>,
    pub(crate) scans_points: bool,
    /// A serial port that is not plugged in gives a line that is down, and not an error.
    pub(crate) awaits_ports: bool,
}

/// All that is needed to read the file again.
#[derive(Clone, Default)]
pub struct Source {
    pub path: PathBuf,
    pub http: HttpOverrides,
    /// Where a service manager keeps this program's data.
    pub state_directory: Option<PathBuf>,
    /// Goes before the file's, so that all masters can have the same file.
    pub standby: Option<u8>,
}

#[derive(Clone)]
pub struct LineConfig {
    pub name: Option<String>,
    pub url: LineUrl,
    pub stations: StationList,
    /// They are among the stations.
    pub foreign: BTreeMap<Address, Foreign>,
    pub names: BTreeMap<Address, String>,
    pub buffer: BufferSize,
    pub polling: Polling,
    pub plain: bool,
    /// 0, or the master's rank as a standby.
    pub rank: u8,
    pub rules: Vec<Rule>,
}

impl LineConfig {
    /// Its name in the API, the topics and the history.
    pub fn shown_name(&self) -> &str {
        self.name.as_deref().unwrap_or(UNNAMED_LINE)
    }

    /// Finds a listed station by its name or its address.
    pub(crate) fn station(&self, text: &str) -> Option<Address> {
        let named = self
            .names
            .iter()
            .find(|(_, name)| name.eq_ignore_ascii_case(text));
        let address = named.map(|(address, _)| *address).or(text.parse().ok());
        address.filter(|address| self.stations.addresses().contains(address))
    }
}

/// Checks a standby's rank against its line.
pub fn check_standby(rank: u8, url: &LineUrl) -> Result<u8, String> {
    match rank {
        _ if !(1..=LAST_RANK).contains(&rank) => {
            Err(format!("a standby's rank is 1 to {LAST_RANK}, and 1 is the first to take over"))
        }
        _ if url.listens() => Err(
            "a standby cannot hear the master where the stations connect to it: let the stations listen".to_owned(),
        ),
        _ => Ok(rank),
    }
}

/// A laboratory from the command line. Without anyone to see them, points are not scanned: the bus
/// then carries only the paper's traffic.
pub fn single_line(dir: PathBuf, line: LineConfig, http: Option<HttpConfig>) -> Config {
    Config {
        source: None,
        notices: NoticeConfig::default(),
        dir,
        secrets: line
            .url
            .key_path()
            .map(Path::to_owned)
            .into_iter()
            .collect(),
        lines: vec![line],
        history: http.as_ref().map(|_| Retention::default()),
        scans_points: http.is_some(),
        http,
        forwards: Vec::new(),
        permits: Vec::new(),
        mqtt: None,
        awaits_ports: false,
    }
}

pub fn dir(config: &Config) -> &Path {
    &config.dir
}

pub fn lines(config: &Config) -> &[LineConfig] {
    &config.lines
}
