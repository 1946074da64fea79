//! Results, each as JSON for programs and as text for people.

mod points;
mod records;
mod state;

pub use points::*;
pub use records::*;
pub use state::*;

use bitbus::files::{Digest, FileInfo};
use bitbus::master::{Event, LinkInfo};
use bitbus::time::ClockReading;
use bitbus::{Address, printable};
use serde::{Deserialize, Serialize};
use std::fmt::{self, Display, Formatter};
use std::time::{Duration, SystemTime, UNIX_EPOCH};
use utoipa::ToSchema;

/// A time as RFC 3339, in UTC. Times that it cannot express are clamped.
pub fn timestamp(time: SystemTime) -> String {
    const END_OF_9999: Duration = Duration::from_secs(253_402_300_799);
    humantime::format_rfc3339_millis(time.clamp(UNIX_EPOCH, UNIX_EPOCH + END_OF_9999)).to_string()
}

/// A JSON array, or a line for each item.
#[derive(Serialize, Deserialize)]
#[serde(transparent)]
pub struct List<T>(pub Vec<T>);

impl<T: Display> Display for List<T> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0.iter().map(T::to_string).collect::<Vec<_>>().join("\n"))
    }
}

/// A station that answered a scan.
#[derive(Serialize, Deserialize, ToSchema)]
pub struct Found {
    /// Given if there are several lines.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub line: Option<String>,
    pub address: u8,
    /// From its node info.
    pub name: Option<String>,
    pub version: Option<String>,
    /// Its own buffer size.
    pub buffer: u8,
    /// Whether it has the faster extensions.
    pub extended: bool,
}

impl Found {
    pub fn new(address: Address, link: LinkInfo) -> Self {
        Self {
            line: None,
            address: address.get(),
            name: link.node.map(|node| node.name()),
            version: link.node.map(|node| node.version()),
            buffer: link.node.map_or(link.buffer, |node| node.buffer()).get(),
            extended: link.extended,
        }
    }
}

impl Display for Found {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let [name, version] =
            [&self.name, &self.version].map(|text| printable(text.as_deref().unwrap_or("?")));
        let protocol = if self.extended { "extended" } else { "plain" };
        self.line.iter().try_for_each(|line| write!(f, "{}  ", printable(line)))?;
        write!(
            f,
            "{:3}  {name:6}  version {version:2}  buffer {:3}  {protocol}",
            self.address, self.buffer
        )
    }
}

/// A command's reply.
#[derive(Serialize, Deserialize, ToSchema)]
pub struct Replied {
    /// Its body as hex. Empty for an open-loop command.
    pub body: String,
}

impl Display for Replied {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        f.write_str(&printable(&self.body))
    }
}

/// A file.
#[derive(Serialize, Deserialize, ToSchema)]
pub struct File {
    pub name: String,
    /// In bytes.
    pub size: u64,
    /// Given for a file that was just transferred.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub sha256: Option<String>,
}

impl File {
    pub fn transferred(name: &str, digest: Digest) -> Self {
        Self { name: name.to_owned(), size: digest.size, sha256: Some(digest.to_string()) }
    }
}

impl From<FileInfo> for File {
    fn from(file: FileInfo) -> Self {
        Self { name: file.name, size: file.size, sha256: None }
    }
}

impl Display for File {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match &self.sha256 {
            Some(hash) => write!(
                f,
                "{}: {} bytes, SHA-256 {}",
                printable(&self.name),
                self.size,
                printable(hash)
            ),
            None => write!(f, "{:>10}  {}", self.size, printable(&self.name)),
        }
    }
}

/// A station's clock.
#[derive(Serialize, Deserialize, ToSchema)]
pub struct Clock {
    /// RFC 3339, in UTC.
    pub time: String,
    /// Seconds ahead of the master's clock.
    pub offset: f64,
    pub synchronised: bool,
}

impl From<(ClockReading, f64)> for Clock {
    fn from((reading, offset): (ClockReading, f64)) -> Self {
        Self { time: timestamp(reading.time), offset, synchronised: reading.synchronised }
    }
}

impl Display for Clock {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let state = if self.synchronised { "synchronised" } else { "not synchronised" };
        write!(f, "{}  {:+.4} s from the master  {state}", printable(&self.time), self.offset)
    }
}

/// Work that has nothing else to report.
#[derive(Serialize, Deserialize, ToSchema)]
pub struct Done {
    /// What was done, in words.
    pub done: String,
}

impl Done {
    pub fn removed(name: &str) -> Self {
        Self { done: format!("removed {name}") }
    }

    pub fn reset(station: Address) -> Self {
        Self { done: format!("station {station} was reset") }
    }
}

impl Display for Done {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        f.write_str(&printable(&self.done))
    }
}

/// A change of state.
#[derive(Clone, Serialize, ToSchema)]
pub struct EventReport {
    /// awake, asleep, archived, line_down, line_up, trouble or missed.
    pub event: &'static str,
    pub line: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub station: Option<u8>,
    /// The same in words.
    pub text: String,
}

impl EventReport {
    pub fn new(line: &str, event: &Event) -> Self {
        let (event, station, text) = match event {
            Event::Awake(station) => {
                ("awake", Some(*station), format!("station {station} is awake"))
            }
            Event::Asleep(station) => {
                ("asleep", Some(*station), format!("station {station} is asleep"))
            }
            Event::Archived { station, name } => {
                ("archived", Some(*station), format!("archived {name}"))
            }
            Event::LineDown(reason) => ("line_down", None, format!("the line is down: {reason}")),
            Event::LineUp => ("line_up", None, "the line is up".to_owned()),
            Event::Trouble(diagnosis) => ("trouble", None, diagnosis.to_string()),
            Event::Missed(count) => ("missed", None, format!("{count} events were missed")),
            other => ("other", None, format!("{other:?}")),
        };
        Self { event, line: line.to_owned(), station: station.map(Address::get), text }
    }
}

impl Display for EventReport {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        f.write_str(&printable(&self.text))
    }
}
