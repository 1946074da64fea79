//! Exports the history as CSV or JSON, a page at a time.

use crate::config::Token;
use crate::one_shot::client::{Client, escaped};
use crate::outcome::Problem;
use crate::output::Output;
use crate::parse;
use crate::report::SampleReport;
use anyhow::bail;
use bitbus::Address;
use bitbus::history::{History, HistoryError, Query, SampleRow};
use clap::Args;
use futures_util::{Stream, TryStreamExt, stream};
use serde::Deserialize;
use std::io::Write;
use std::path::PathBuf;
use ureq::http::{Method, Response};
use utoipa::IntoParams;

pub const FILE_NAME: &str = "history.sqlite";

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
    filter: Filter,
}

#[derive(Args, Clone, Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct Filter {
    /// Only the line of this name
    #[arg(long, value_name = "NAME")]
    pub line: Option<String>,
    /// Only this station: its address or LINE:ADDRESS. Through a server, also its name
    #[arg(long)]
    pub station: Option<String>,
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

impl Filter {
    pub fn query(&self) -> Result<Query, Problem> {
        let time = |text: &Option<String>| {
            text.as_deref().map(parse::moment).transpose().map_err(Problem::usage)
        };
        let (line, station) = match self.station.as_deref().and_then(|text| text.split_once(':')) {
            Some((line, station)) => (Some(line), Some(station)),
            None => (self.line.as_deref(), self.station.as_deref()),
        };
        let station = station.map(str::parse::<Address>).transpose().map_err(Problem::usage)?;
        let query = line.into_iter().fold(Query::new(), Query::line);
        let query = self
            .point
            .iter()
            .fold(station.into_iter().fold(query, Query::station), |query, name| query.point(name));
        Ok(time(&self.to)?
            .into_iter()
            .fold(time(&self.from)?.into_iter().fold(query, Query::from), Query::to))
    }

    fn as_query_string(&self) -> String {
        let Self { line, station, point, from, to } = self;
        let fields =
            [("line", line), ("station", station), ("point", point), ("from", from), ("to", to)];
        fields
            .into_iter()
            .filter_map(|(key, value)| Some(format!("&{key}={}", escaped(value.as_ref()?))))
            .collect()
    }
}

/// The text of the export, in pieces.
pub fn export(
    history: History,
    query: Query,
    as_json: bool,
) -> impl Stream<Item = Result<String, HistoryError>> {
    stream::try_unfold(Some((history, query, true)), move |state| async move {
        let Some((history, mut query, is_first)) = state else { return Ok(None) };
        let page = history.samples(&mut query).await?;
        let is_last = page.is_empty();
        let text = if as_json {
            let rows: Vec<_> = page
                .into_iter()
                .filter_map(|row| serde_json::to_string(&SampleReport::from(row)).ok())
                .collect();
            let before = if is_first {
                "["
            } else if is_last {
                ""
            } else {
                ","
            };
            format!("{before}{}{}", rows.join(","), if is_last { "]\n" } else { "" })
        } else {
            let header = if is_first { SampleRow::CSV_HEADER } else { "" };
            page.iter().fold(header.to_owned(), |text, row| text + &row.to_csv())
        };
        Ok(Some((text, (!is_last).then_some((history, query, false)))))
    })
}

pub async fn run(args: HistoryArgs, output: Output) -> anyhow::Result<()> {
    if let Some(url) = &args.server {
        let (client, format) =
            (Client::new(url, args.token, None)?, if output.json { "json" } else { "csv" });
        let path = format!("history?format={format}{}", args.filter.as_query_string());
        let print = |response: Response<ureq::Body>| {
            Ok(std::io::copy(&mut response.into_body().into_reader(), &mut std::io::stdout())
                .map(drop)?)
        };
        return client.watching(client.request(Method::GET, &path, (), print)).await;
    }
    let path = args.dir.join(FILE_NAME);
    if !path.is_file() {
        bail!("there is no history at {}: give the master's directory with --dir", path.display());
    }
    let mut pieces =
        std::pin::pin!(export(History::open(path)?, args.filter.query()?, output.json));
    while let Some(text) = pieces.try_next().await? {
        std::io::stdout().write_all(text.as_bytes())?;
    }
    Ok(())
}
