//! Exports the history as CSV or JSON, a page at a time.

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
use utoipa::IntoParams;

pub const FILE_NAME: &str = "history.sqlite";

#[derive(Args)]
pub struct HistoryArgs {
    /// The master's directory, which holds history.sqlite. The master may be running
    #[arg(long, default_value = ".")]
    dir: PathBuf,
    #[command(flatten)]
    filter: Filter,
}

#[derive(Args, Clone, Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct Filter {
    /// Only the line of this name
    #[arg(long, value_name = "NAME")]
    pub line: Option<String>,
    /// Only this station
    #[arg(long, value_name = "N")]
    pub station: Option<String>,
    /// Only points of this name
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
            text.as_deref().map(parse::moment).transpose().map_err(Problem::bad_request)
        };
        let station = self
            .station
            .as_deref()
            .map(str::parse::<Address>)
            .transpose()
            .map_err(Problem::bad_request)?;
        let query = self.line.iter().fold(Query::new(), |query, line| query.line(line));
        let query = self
            .point
            .iter()
            .fold(station.into_iter().fold(query, Query::station), |query, name| query.point(name));
        Ok(time(&self.to)?
            .into_iter()
            .fold(time(&self.from)?.into_iter().fold(query, Query::from), Query::to))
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
