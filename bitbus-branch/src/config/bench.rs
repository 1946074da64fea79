use super::instruments::Port;
use crate::{Probed, RunningInstrument};
use bitbus::files::FileStore;
use bitbus::line::{Line, LineUrl};
use bitbus::station::StationBuilder;
use bitbus::{Address, ConfigError, Station};
use std::path::{Path, PathBuf};

/// A station's checked settings, with its instruments. Nothing is open yet.
///
/// ```no_run
/// # use bitbus_branch::config::Bench;
/// # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// let bench = Bench::read("station.toml")?;
/// let line = bench.line().open().await?;
/// let bench = bench.with(|station| station.on(0x10, async |_| Ok(Vec::new()))).start(line)?;
/// bench.station().stopped().await;
/// # Ok(()) }
/// ```
#[must_use]
pub struct Bench {
    pub(super) line: LineUrl,
    pub(super) address: Address,
    pub(super) dir: PathBuf,
    pub(super) builder: StationBuilder,
    pub(super) ports: Vec<Port>,
    pub(super) summary: String,
    pub(super) warnings: Vec<String>,
}

/// A station and its instruments at work. Dropping it stops them, without the safe state.
#[must_use]
pub struct RunningBench {
    station: Station,
    instruments: Vec<RunningInstrument>,
}

impl Bench {
    /// The station's line.
    pub fn line(&self) -> &LineUrl {
        &self.line
    }

    /// The station's address.
    pub fn address(&self) -> Address {
        self.address
    }

    /// Where its files are.
    pub fn dir(&self) -> &Path {
        &self.dir
    }

    /// What it has, in a line.
    pub fn summary(&self) -> &str {
        &self.summary
    }

    /// What is allowed, but may not be what was meant. Each names its line.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    /// Adds what the file cannot say, such as handlers.
    pub fn with(self, extend: impl FnOnce(StationBuilder) -> StationBuilder) -> Self {
        Self { builder: extend(self.builder), ..self }
    }

    /// Reads every point once, an instrument at a time. It needs no line and no directory.
    pub async fn probe(self, show: &mut (dyn FnMut(Probed) + Send)) {
        for port in self.ports {
            port.probe(show).await;
        }
    }

    /// Starts the station on `line`, and then the instruments. Must be called inside a tokio runtime.
    pub fn start(self, line: impl Line) -> Result<RunningBench, ConfigError> {
        let files =
            FileStore::open(&self.dir).map_err(|error| ConfigError::new(error.to_string()))?;
        let station = self.builder.files(files).start(line)?;
        Ok(RunningBench { station, instruments: self.ports.into_iter().map(Port::start).collect() })
    }
}

impl RunningBench {
    /// The station.
    pub fn station(&self) -> &Station {
        &self.station
    }

    /// Stops the station, which may first go to its safe state, and then the instruments.
    pub async fn shutdown(self) {
        self.station.shutdown().await;
        drop(self.instruments);
    }
}
