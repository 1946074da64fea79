//! Exports the history as CSV or JSON, a page at a time.

use crate::parse;
use crate::problem::Problem;
use crate::report::SampleReport;
use bitbus::Address;
use bitbus::history::{History, HistoryError, Query, SampleRow};
use futures_util::{Stream, stream};
use serde::Deserialize;
use utoipa::IntoParams;

/// The history's file in a laboratory's directory.
pub const FILE_NAME: &str = "history.sqlite";

/// Which samples or alarms are wanted, as they were typed.
#[derive(Clone, Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct Filter {
    /// Only the line of this name
    pub line: Option<String>,
    /// Only this station: its address or LINE:ADDRESS. Through a server, also its name
    pub station: Option<String>,
    /// Only points of this name, in which * stands for any text
    pub point: Option<String>,
    /// From this time on: 2026-03-14, 2026-03-14T09:30:00Z, or how long ago, as in 2h
    pub from: Option<String>,
    /// Only before this time
    pub to: Option<String>,
}

impl Filter {
    /// A station's name must already have been replaced by its line and address.
    pub fn query(&self) -> Result<Query, Problem> {
        let time = |text: &Option<String>| {
            text.as_deref().map(parse::time).transpose().map_err(Problem::usage)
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
