//! Starts all that a configuration describes.

use crate::config::{Config, LineConfig, collect_warnings};
use crate::error::Error;
use crate::masters::{LineHooks, Masters};
use crate::pending::{PendingService, create_dir};
use crate::reload::InForce;
use crate::service::Service;
use bitbus::files::DirectoryLock;
use futures_util::future::BoxFuture;

/// As [`Service::start`], with its errors, and with what `hooks` add to each line.
#[inline(never)]
pub fn start_hooked(
    config: Config,
    hooks: Box<dyn LineHooks>,
) -> BoxFuture<'static, Result<Service, Error>> {
    Box::pin(launch(config, hooks))
}

async fn launch(config: Config, hooks: Box<dyn LineHooks>) -> Result<Service, Error> {
    for warning in collect_warnings(&config) {
        // Each master logs its own slow polling.
        if !warning.starts_with("line ") {
            tracing::warn!("{warning}");
        }
    }

    // The lock comes first, so that a second master touches nothing of the first one's.
    create_dir(&config.dir)?;
    let directory_lock = DirectoryLock::take(&config.dir, "master")?;
    let mut pending = PendingService::open(&config.dir, config.http.clone(), config.history)?;
    if config.scans_points {
        pending = pending.storing_alarms()?;
    }

    // No master starts until every line is open.
    let mut masters = Masters::new(&config, hooks)?;
    let lines: Vec<&LineConfig> = config.lines.iter().collect();
    let open_lines = masters.open(&lines).await?;
    let mut served_lines = Vec::new();
    for line in open_lines {
        if let Some(served) = masters.start(line, config.lines.len())? {
            served_lines.push(served);
        }
    }

    let mut service = pending.start_with(served_lines, Some(InForce { config, masters }))?;
    service.directory_lock = Some(directory_lock);
    Ok(service)
}
