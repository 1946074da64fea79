//! Starts all that a configuration describes.

use crate::config::{Config, doubts};
use crate::error::Error;
use crate::masters::{LineHooks, Masters};
use crate::pending::{PendingService, create_dir};
use crate::reload::InForce;
use crate::service::Service;
use bitbus::files::DirectoryLock;

impl Service {
    /// Runs a laboratory: its lines and their masters, and its HTTP, MQTT, history and notices. The
    /// masters run on the caller's tokio runtime.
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
        start_hooked(config, Box::new(())).await
    }
}

/// As [`Service::start`], with what `hooks` add to each line.
pub async fn start_hooked(config: Config, hooks: Box<dyn LineHooks>) -> Result<Service, Error> {
    // Each master logs its own slow polling.
    for doubt in doubts(&config)
        .iter()
        .filter(|doubt| !doubt.starts_with("line "))
    {
        tracing::warn!("{doubt}");
    }
    // The lock comes first, so that a second master touches nothing of the first one's.
    create_dir(&config.dir)?;
    let directory_lock = DirectoryLock::take(&config.dir, "master")?;
    let pending = PendingService::open(&config.dir, config.http.clone(), config.history)?;
    let pending = if config.scans_points {
        pending.storing_alarms()?
    } else {
        pending
    };
    let mut masters = Masters::new(&config, hooks)?;
    let opened = masters.open(&config.lines).await?;
    let started = opened
        .into_iter()
        .map(|line| masters.start(line, config.lines.len() == 1));
    let (lines, served): (_, Vec<_>) = started.collect::<Result<_, _>>()?;
    let in_force = InForce {
        config,
        lines,
        masters,
    };
    let mut service = pending.start_with(served.into_iter().flatten().collect(), Some(in_force))?;
    service.directory_lock = Some(directory_lock);
    Ok(service)
}
