//! Opens a configuration's lines, and starts a master on each.

use crate::config::{Config, LineConfig};
use crate::error::Error;
use crate::lab::{FrameLog, ServedLine};
use crate::pending::{PendingService, create_dir};
use crate::service::Service;
use bitbus::Master;
use bitbus::files::{DirectoryLock, FileStore};
use bitbus::line::Line;
use bitbus::monitor::{Monitor, MonitorBuilder};

impl Service {
    /// Runs a laboratory: its lines and their masters, and its HTTP, MQTT and history. The masters
    /// run on the caller's tokio runtime.
    ///
    /// Everything is opened before the first frame is sent. A serial port that is not plugged in
    /// is no error: its line is down until it is.
    ///
    /// ```no_run
    /// use bitbus_service::{Config, Service};
    ///
    /// # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// let service = Service::start(Config::read("lab.toml")?).await?;
    /// tokio::signal::ctrl_c().await?;
    /// service.shutdown().await;
    /// # Ok(()) }
    /// ```
    pub async fn start(config: Config) -> Result<Self, Error> {
        start_tapped(config, |line, _| Ok(line)).await
    }
}

/// Starts each master on what `tap` makes of its line.
///
/// It does not yield once a master has started. So on a runtime of one thread, a caller that
/// subscribes at once misses no event.
pub async fn start_tapped<E: From<Error>>(
    config: Config,
    mut tap: impl FnMut(Box<dyn Line>, &LineConfig) -> Result<Box<dyn Line>, E>,
) -> Result<Service, E> {
    let (directory_lock, pending, library) = open_directory(&config)?;
    let mut opened = Vec::new();
    for line in &config.lines {
        let (port, archive) = open_line(&config, line).await?;
        opened.push((line, tap(port, line)?, archive));
    }
    let (mut masters, mut served) = (Vec::new(), Vec::new());
    for (line, port, archive) in opened {
        let (master, served_line) = start_master(&config, line, port, archive, library.clone())?;
        masters.push((line.shown_name().to_owned(), master));
        served.extend(served_line);
    }
    let mut service = pending.start(served)?;
    (service.masters, service.directory_lock) = (masters, Some(directory_lock));
    Ok(service)
}

/// The lock comes first, so that a second master touches nothing of the first one's.
fn open_directory(config: &Config) -> Result<(DirectoryLock, PendingService, FileStore), Error> {
    create_dir(&config.dir)?;
    let lock = DirectoryLock::take(&config.dir, "master")?;
    let mut pending = PendingService::open(&config.dir, config.http.clone(), config.history)?;
    pending.mqtt = config.mqtt.clone();
    Ok((lock, pending, FileStore::open(config.dir.join("library"))?))
}

/// The line, and its archive.
async fn open_line(
    config: &Config,
    line: &LineConfig,
) -> Result<(Box<dyn Line>, FileStore), Error> {
    let archive =
        FileStore::open(config.dir.join("archive").join(line.name.as_deref().unwrap_or_default()))?;
    let port = match config.awaits_ports {
        true => line.url.open_even_if_absent().await?,
        false => line.url.open().await?,
    };
    Ok((port, archive))
}

/// A line whose points are not scanned has no monitor, and so is not served.
fn start_master(
    config: &Config,
    line: &LineConfig,
    port: Box<dyn Line>,
    archive: FileStore,
    library: FileStore,
) -> Result<(Master, Option<ServedLine>), Error> {
    // The master's tasks inherit the span, so all that they log names their line.
    let _span = line
        .name
        .as_ref()
        .map_or_else(tracing::Span::none, |name| tracing::info_span!("line", %name))
        .entered();
    let frames = FrameLog::new();
    let master = Master::builder()
        .stations(line.stations.clone())
        .polling(line.polling)
        .buffer(line.buffer)
        .extensions(!line.plain)
        .archive(archive)
        .library(library)
        .start(frames.tap(port))?;
    tracing::info!(
        "polling {} stations on {}, with archive and library in {}",
        line.stations.addresses().len(),
        line.url,
        config.dir.display()
    );
    if !config.scans_points {
        return Ok((master, None));
    }
    let rules = line.rules.iter().cloned();
    let served = ServedLine {
        name: line.shown_name().to_owned(),
        description: line.url.to_string(),
        monitor: rules.fold(Monitor::builder(&master), MonitorBuilder::rule).start()?,
        names: line.names.clone(),
        frames,
    };
    Ok((master, Some(served)))
}
