//! `bitbus reload`: has a running master, or one of its stations, read its file again.

use crate::output::Output;
use crate::output::text::{Text, printable_lines};
use crate::server::ServerArgs;
use crate::station::RELOAD_COMMAND;
use bitbus_service::internal::report::Reloaded;
use clap::Args;
use std::collections::BTreeMap;

#[derive(Args)]
pub struct ReloadArgs {
    /// The station's address, name or LINE:ADDRESS. Without one, the master itself reloads
    station: Option<String>,
    #[command(flatten)]
    server: ServerArgs,
}

pub async fn run(args: ReloadArgs, output: Output) -> anyhow::Result<()> {
    let client = args.server.client()?;
    if let Some(station) = &args.station {
        let no_arguments = BTreeMap::new();
        let call = client.call_command(station, RELOAD_COMMAND, &no_arguments);
        output.print(&client.while_alive(call).await?)?;
    } else {
        output.print(&client.while_alive(client.reload()).await?)?;
    }
    Ok(())
}

impl Text for Reloaded {
    fn text(&self) -> String {
        let mut lines = self.changes.clone();
        if lines.is_empty() {
            lines.push("nothing has changed".to_owned());
        }
        for warning in &self.warnings {
            lines.push(format!("warning: {warning}"));
        }
        printable_lines(&lines)
    }
}
