//! `bitbus notify` and `bitbus reload`.

use crate::exit::AfterResult;
use crate::http::ServerArgs;
use crate::output::Output;
use crate::output::text::{List, Text};
use crate::station::RELOAD_COMMAND;
use anyhow::bail;
use bitbus::printable;
use bitbus_service::internal::config::{self, HttpOverrides, Source};
use bitbus_service::internal::report::{Delivery, Reloaded};
use bitbus_service::internal::{Outcome, Problem, send_tests};
use clap::Args;
use std::collections::BTreeMap;
use std::fmt::{self, Write};
use std::path::PathBuf;

#[derive(Args)]
pub struct NotifyArgs {
    /// Send from here, by the tables in this file, and not from a running master
    #[arg(long, value_name = "FILE", conflicts_with = "server")]
    config: Option<PathBuf>,
    #[command(flatten)]
    server: ServerArgs,
}

pub async fn notify(args: NotifyArgs, output: Output) -> anyhow::Result<()> {
    let deliveries = match args.config {
        Some(path) => {
            // Nothing is served, so a file that leaves its token to the environment will do.
            let http = HttpOverrides {
                listen: Some(Default::default()),
                ..Default::default()
            };
            send_tests(&config::read(&Source {
                path,
                http,
                ..Source::default()
            })?)
            .await
        }
        None => args.server.client()?.test_notices().await?,
    };
    if deliveries.is_empty() {
        bail!("nobody would be told of an alarm: add a [[notify]] table to lab.toml");
    }
    let has_failed = deliveries.iter().any(|delivery| delivery.error.is_some());
    output.print(&List(deliveries))?;
    if has_failed {
        bail!(AfterResult(Problem::new(
            Outcome::Failed,
            "a test notice was not delivered: see above"
        )));
    }
    Ok(())
}

#[derive(Args)]
pub struct ReloadArgs {
    /// The station's address, name or LINE:ADDRESS. Without one, the master itself reloads
    station: Option<String>,
    #[command(flatten)]
    server: ServerArgs,
}

pub async fn reload(args: ReloadArgs, output: Output) -> anyhow::Result<()> {
    let client = args.server.client()?;
    let work = async {
        let Some(station) = &args.station else {
            return Ok(output.print(&client.reload().await?)?);
        };
        let called = client
            .call_command(station, RELOAD_COMMAND, &BTreeMap::new())
            .await?;
        Ok(output.print(&called)?)
    };
    client.while_alive(work).await
}

impl Text for Delivery {
    fn write(&self, f: &mut String) -> fmt::Result {
        write!(
            f,
            "{}: {}",
            printable(&self.notifier),
            printable(self.error.as_deref().unwrap_or("delivered"))
        )
    }
}

impl Text for Reloaded {
    fn write(&self, f: &mut String) -> fmt::Result {
        let changes = self.changes.iter().map(|change| printable(change));
        let none = self
            .changes
            .is_empty()
            .then(|| "nothing has changed".to_owned());
        let warnings = self
            .warnings
            .iter()
            .map(|warning| format!("warning: {}", printable(warning)));
        f.write_str(
            &changes
                .chain(none)
                .chain(warnings)
                .collect::<Vec<_>>()
                .join("\n"),
        )
    }
}
