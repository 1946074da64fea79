//! A line as a caller hands it to the service.

use super::frame_log::FrameLog;
use crate::config::UNNAMED_LINE;
use bitbus::Address;
use bitbus::monitor::Monitor;
use std::collections::BTreeMap;

/// A master of your own, and how the service shows it. See
/// [`ServiceBuilder::line`](crate::ServiceBuilder::line).
#[must_use]
pub struct ServedLine {
    pub(crate) name: String,
    pub(crate) description: String,
    pub(crate) monitor: Monitor,
    pub(crate) names: BTreeMap<Address, String>,
    pub(crate) frames: FrameLog,
}

impl ServedLine {
    /// The monitor's master, as the line `main`.
    pub fn new(monitor: &Monitor) -> Self {
        Self {
            name: UNNAMED_LINE.to_owned(),
            description: String::new(),
            monitor: monitor.clone(),
            names: BTreeMap::new(),
            frames: FrameLog::new(),
        }
    }

    /// Names the line: up to 32 letters, digits, `-` and `_`, beginning with a letter. No two
    /// lines may have the same name.
    pub fn name(self, name: impl Into<String>) -> Self {
        Self {
            name: name.into(),
            ..self
        }
    }

    /// Sets the text that the page shows beside the line's name, and the API gives as its `url`.
    pub fn description(self, text: impl Into<String>) -> Self {
        Self {
            description: text.into(),
            ..self
        }
    }

    /// Names a station, for the page and for paths of the API: 1 to 64 bytes, no `:` or `/`, no
    /// `@` or dot first, and not an address. No two stations may have the same name.
    pub fn station_name(mut self, station: Address, name: &str) -> Self {
        self.names.insert(station, bitbus::printable(name.trim()));
        self
    }

    /// Shows the frames of the line that `log` taps. Without it, the list of frames stays empty.
    pub fn frames(self, log: &FrameLog) -> Self {
        Self {
            frames: log.clone(),
            ..self
        }
    }
}

impl From<&Monitor> for ServedLine {
    fn from(monitor: &Monitor) -> Self {
        Self::new(monitor)
    }
}
