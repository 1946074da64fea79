//! What the user asks of the history, and the queries that it stands for.

use crate::parse;
use crate::problem::Problem;
use bitbus::Address;
use bitbus::history::Query;
use serde::Deserialize;

/// Points that one request may pick.
const MAX_PICKED: usize = 2000;

/// Which samples or alarms are wanted, as they were typed.
#[derive(Clone, Deserialize)]
#[cfg_attr(test, derive(utoipa::IntoParams), into_params(parameter_in = Query))]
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
    pub(crate) fn query(&self) -> Result<Query, Problem> {
        let mut line = self.line.as_deref();
        let mut station = self.station.as_deref();
        if let Some((own_line, address)) = station.and_then(|text| text.split_once(':')) {
            line = Some(own_line);
            station = Some(address);
        }

        let mut query = Query::new();
        if let Some(line) = line {
            query = query.line(line);
        }
        if let Some(station) = station {
            let address: Address = station.parse().map_err(Problem::usage)?;
            query = query.station(address);
        }
        if let Some(point) = &self.point {
            query = query.point(point);
        }
        if let Some(to) = &self.to {
            query = query.to(parse::time(to).map_err(Problem::usage)?);
        }
        if let Some(from) = &self.from {
            query = query.from(parse::time(from).map_err(Problem::usage)?);
        }
        Ok(query)
    }

    /// A query for each picked point, which [`split_series`] gives. With none, the filter's own.
    ///
    /// # Errors
    ///
    /// A usage error if over 2000 are picked, or if a station or a time cannot be read.
    pub fn queries(&self, picked: &[(String, String)]) -> Result<Vec<Query>, Problem> {
        if picked.is_empty() {
            return Ok(vec![self.query()?]);
        }
        if picked.len() > MAX_PICKED {
            return Err(Problem::usage(format!(
                "pick at most {MAX_PICKED} points, or choose them by a name with *"
            )));
        }

        let mut queries = Vec::new();
        for (station, name) in picked {
            let narrowed = Self {
                station: Some(station.clone()),
                point: Some(name.clone()),
                ..self.clone()
            };
            queries.push(narrowed.query()?);
        }
        Ok(queries)
    }
}

/// `STATION/POINT` as its two parts. A station's name has no `/`, and a point's may.
///
/// # Errors
///
/// A usage error if `text` has no `/`.
pub fn split_series(text: &str) -> Result<(String, String), Problem> {
    let Some((station, name)) = text.split_once('/') else {
        return Err(Problem::usage(format!(
            "{text:?} is no point: write its station too, as in 7/temperature"
        )));
    };
    Ok((station.to_owned(), name.to_owned()))
}
