//! `bitbus notify`: sends a test notice through each notifier, and says what became of it.

use crate::exit::AfterResult;
use crate::output::Output;
use crate::output::text::Text;
use crate::server::ServerArgs;
use anyhow::bail;
use bitbus::printable;
use bitbus_service::internal::config::{self, HttpOverrides, Listen, Source};
use bitbus_service::internal::report::Delivery;
use bitbus_service::internal::{Outcome, Problem, send_tests};
use clap::Args;
use std::path::PathBuf;

#[derive(Args)]
pub struct NotifyArgs {
    /// Send from this computer, with the [[notify]] tables of this lab.toml, and not from a running master
    #[arg(long, value_name = "FILE", conflicts_with = "server")]
    config: Option<PathBuf>,
    #[command(flatten)]
    server: ServerArgs,
}

pub async fn run(args: NotifyArgs, output: Output) -> anyhow::Result<()> {
    let deliveries = match args.config {
        Some(path) => send_from_here(path).await?,
        None => {
            let alternative = "--config FILE to send from here";
            let client = args.server.client_or(Some(alternative), None)?;
            client.test_notices().await?
        }
    };
    if deliveries.is_empty() {
        bail!("nobody would be told of an alarm: add a [[notify]] table to lab.toml");
    }

    output.print(&deliveries)?;
    if deliveries.iter().any(|delivery| delivery.error.is_some()) {
        let reason = "a test notice was not delivered: see above";
        bail!(AfterResult(Problem::new(Outcome::Failed, reason)));
    }
    Ok(())
}

async fn send_from_here(path: PathBuf) -> anyhow::Result<Vec<Delivery>> {
    // Nothing is served. With the address set to loopback, the file is accepted even if it leaves
    // its token to the master's environment.
    let http = HttpOverrides {
        listen: Some(Listen::default()),
        ..HttpOverrides::default()
    };
    let config = config::read(&Source {
        path,
        http,
        ..Source::default()
    })?;
    Ok(send_tests(&config).await)
}

impl Text for Delivery {
    fn text(&self) -> String {
        let outcome = self.error.as_deref().unwrap_or("delivered");
        printable(&format!("{}: {outcome}", self.notifier))
    }
}
