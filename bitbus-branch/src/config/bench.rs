//! A station's file once it is read: what can be asked of it, and how it is started.

use super::file::{self, OnBadKey};
use super::outline::Outline;
use super::port::Port;
use super::running::RunningBench;
use crate::Probed;
use bitbus::line::{Line, LineUrl};
use bitbus::station::StationBuilder;
use bitbus::{Address, ConfigError};
use futures_util::future::BoxFuture;
use std::path::{Path, PathBuf};

/// A station's checked settings, with its instruments. Nothing is open yet.
///
/// ```no_run
/// # use bitbus_branch::config::Bench;
/// # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// let bench = Bench::read("station.toml")?;
/// // The bench is guarded even while its line cannot be opened.
/// let (line, _first_try) = bench.line().open_in_background();
/// let bench = bench.with(|station| station.on(0x10, async |_| Ok(Vec::new())));
/// let bench = bench.start(line)?;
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
    pub(super) outline: Outline,
    pub(super) summary: String,
    pub(super) warnings: Vec<String>,
}

impl Bench {
    /// Reads and checks a `station.toml`, and opens nothing that it names but its models and its
    /// key. A relative path is relative to the folder that holds the file.
    ///
    /// # Errors
    ///
    /// If the file, a model or the line's key cannot be read, or for the first mistake in them. The
    /// message has the file, the line and a remedy.
    pub fn read(path: impl AsRef<Path>) -> Result<Self, ConfigError> {
        file::read(path.as_ref(), OnBadKey::Refuse)
    }

    /// Like [`read`](Self::read), but a bench is guarded even while its line's key cannot be read.
    /// For `bitbus-cli`, which goes on trying the line.
    #[doc(hidden)]
    pub fn read_to_run(path: &Path) -> Result<Self, ConfigError> {
        file::read(path, OnBadKey::WarnIfGuarded)
    }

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

    /// Whether it has an interlock or a safe state. For `bitbus-cli`, which must then run it even
    /// with no line.
    #[doc(hidden)]
    pub fn is_guarded(&self) -> bool {
        self.outline.is_guarded
    }

    /// Whether the file has a `[[command]]` of this name. For `bitbus-cli`, which adds commands of
    /// its own where it has not.
    #[doc(hidden)]
    pub fn has_command(&self, name: &str) -> bool {
        self.outline.commands.contains(name)
    }

    /// Adds what the file cannot say, such as handlers.
    pub fn with(self, extend: impl FnOnce(StationBuilder) -> StationBuilder) -> Self {
        Self {
            builder: extend(self.builder),
            ..self
        }
    }

    /// Reads every point once, an instrument at a time. It needs no line and no directory.
    pub async fn probe(self, show: &mut (dyn FnMut(Probed) + Send)) {
        probe_all(self.ports, show).await;
    }

    /// Starts the station on `line`, and then the instruments. Must be called inside a tokio
    /// runtime.
    ///
    /// # Errors
    ///
    /// If its directory cannot be used, as when another station has it, or if what
    /// [`with`](Self::with) has added clashes with the file.
    pub fn start(self, line: impl Line) -> Result<RunningBench, ConfigError> {
        let station = self.builder.files_in(self.dir).start(line)?;
        Ok(RunningBench::new(station, self.ports, self.outline))
    }

    /// Takes the place of the file that `running` has, with no gap in the guard. Returns the keys
    /// whose change needs a restart. After an error nothing has changed. For `bitbus-cli`'s reload.
    #[doc(hidden)]
    pub async fn replace(
        self,
        running: &mut RunningBench,
    ) -> Result<Vec<&'static str>, ConfigError> {
        running
            .replace(self.builder, self.ports, self.outline)
            .await
    }
}

/// Boxed, so that it is compiled here and not again in each crate that awaits it.
fn probe_all(ports: Vec<Port>, show: &mut (dyn FnMut(Probed) + Send)) -> BoxFuture<'_, ()> {
    Box::pin(async move {
        for port in ports {
            port.probe(show).await;
        }
    })
}
