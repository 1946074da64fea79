//! `bitbus history`: the samples as CSV or JSON, from the file or from a running master.

use crate::output::Output;
use anyhow::bail;
use bitbus::history::History;
use bitbus_service::internal::client::Client;
use bitbus_service::internal::config::Token;
use bitbus_service::internal::export::{FILE_NAME, Filter, export};
use clap::Args;
use futures_util::TryStreamExt;
use std::io::Write;
use std::path::PathBuf;

#[derive(Args)]
pub struct HistoryArgs {
    /// The master's directory, which holds history.sqlite. The master may be running
    #[arg(long, default_value = ".")]
    dir: PathBuf,
    /// Ask a running master instead, as in http://127.0.0.1:8149
    #[arg(long, value_name = "URL", conflicts_with = "dir")]
    server: Option<String>,
    /// The secret that the server asks for
    #[arg(long, env = "BITBUS_TOKEN", hide_env_values = true)]
    token: Option<Token>,
    #[command(flatten)]
    filter: FilterArgs,
}

#[derive(Args)]
struct FilterArgs {
    /// Only the line of this name
    #[arg(long, value_name = "NAME")]
    line: Option<String>,
    /// Only this station: its address or LINE:ADDRESS. Through a server, also its name
    #[arg(long)]
    station: Option<String>,
    /// Only points of this name, in which * stands for any text
    #[arg(long, value_name = "NAME")]
    point: Option<String>,
    /// From this time on: 2026-03-14, 2026-03-14T09:30:00Z, or how long ago, as in 2h
    #[arg(long, value_name = "TIME")]
    from: Option<String>,
    /// Only before this time
    #[arg(long, value_name = "TIME")]
    to: Option<String>,
}

pub async fn run(args: HistoryArgs, output: Output) -> anyhow::Result<()> {
    let FilterArgs { line, station, point, from, to } = args.filter;
    let filter = Filter { line, station, point, from, to };
    if let Some(url) = &args.server {
        let client = Client::new(url, args.token, None)?;
        let print = async { Ok(client.history(&filter, output.json, std::io::stdout()).await??) };
        return client.while_alive(print).await;
    }
    let path = args.dir.join(FILE_NAME);
    if !path.is_file() {
        bail!("there is no history at {}: give the master's directory with --dir", path.display());
    }
    let mut pieces = std::pin::pin!(export(History::open(path)?, filter.query()?, output.json));
    while let Some(text) = pieces.try_next().await? {
        std::io::stdout().write_all(text.as_bytes())?;
    }
    Ok(())
}
