//! A laboratory's settings, once they are known to be good.

use super::allow::Permit;
use super::forward::ForwardConfig;
use super::http::{HttpConfig, HttpOverrides};
use super::mqtt::MqttConfig;
use super::notify::NoticeConfig;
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
    /// Overrides the file's, so that all masters can have the same file.
    pub standby: Option<u8>,
}

/// One line's settings, from a `[[line]]` table or the command line.
#[derive(Clone)]
pub struct LineConfig {
    pub name: Option<String>,
    pub url: LineUrl,
    pub stations: StationList,
    /// The stations of other makes. Each is in `stations` too.
    pub foreign: BTreeMap<Address, Foreign>,
    pub names: BTreeMap<Address, String>,
    pub buffer: BufferSize,
    pub polling: Polling,
    /// It uses none of the extensions.
    pub plain: bool,
    /// 0, or the master's rank as a standby.
    pub rank: u8,
    /// Those of the `[[point]]` tables that concern it, in the file's order.
    pub rules: Vec<Rule>,
}

impl LineConfig {
    /// Its name in the API, the topics and the history.
    pub fn shown_name(&self) -> &str {
        self.name.as_deref().unwrap_or(UNNAMED_LINE)
    }

    pub(super) fn is_called(&self, name: &str) -> bool {
        self.shown_name().eq_ignore_ascii_case(name)
    }

    /// Finds a listed station by its name or its address.
    pub(crate) fn station(&self, text: &str) -> Option<Address> {
        let named = self
            .names
            .iter()
            .find(|(_, name)| name.eq_ignore_ascii_case(text));
        let address = match named {
            Some((address, _)) => *address,
            None => text.parse().ok()?,
        };
        let is_listed = self.stations.addresses().contains(&address);
        is_listed.then_some(address)
    }
}

/// The stations that `text` may mean: a name or an address, perhaps after `LINE:`.
pub(super) fn find_stations<'a>(
    lines: &'a [LineConfig],
    text: &str,
) -> Vec<(&'a LineConfig, Address)> {
    let (line_name, station) = match text.split_once(':') {
        Some((line_name, station)) => (Some(line_name), station),
        None => (None, text),
    };
    let mut found = Vec::new();
    for line in lines {
        if line_name.is_none_or(|name| line.is_called(name))
            && let Some(address) = line.station(station)
        {
            found.push((line, address));
        }
    }
    found
}

/// Checks a standby's rank against its line.
///
/// # Errors
///
/// If there is no such rank, or the master listens on this line.
pub fn check_standby(rank: u8, url: &LineUrl) -> Result<u8, String> {
    if !(1..=LAST_RANK).contains(&rank) {
        return Err(format!(
            "a standby's rank is 1 to {LAST_RANK}, and 1 is the first to take over"
        ));
    }
    if url.listens() {
        let problem = "a standby cannot hear the master where the stations connect to it: \
                       let the stations listen";
        return Err(problem.to_owned());
    }
    Ok(rank)
}

/// A laboratory from the command line. Without anyone to see them, points are not scanned: the bus
/// then carries only the paper's traffic.
pub fn single_line(dir: PathBuf, line: LineConfig, http: Option<HttpConfig>) -> Config {
    let key_path = line.url.key_path().map(Path::to_owned);
    let is_served = http.is_some();
    Config {
        source: None,
        notices: NoticeConfig::default(),
        dir,
        secrets: Vec::from_iter(key_path),
        lines: vec![line],
        history: is_served.then(Retention::default),
        scans_points: is_served,
        http,
        forwards: Vec::new(),
        permits: Vec::new(),
        mqtt: None,
        awaits_ports: false,
    }
}

/// Where the laboratory's data is. The program needs it, and it is no public field.
pub fn dir(config: &Config) -> &Path {
    &config.dir
}

/// The laboratory's lines, likewise.
pub fn lines(config: &Config) -> &[LineConfig] {
    &config.lines
}
