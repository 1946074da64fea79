use crate::parse;
use crate::problem::Problem;
use bitbus::Address;
use bitbus::history::Query;
use serde::Deserialize;
use utoipa::IntoParams;

/// Points that one request may pick.
const MAX_PICKED: usize = 2000;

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
            text.as_deref()
                .map(parse::time)
                .transpose()
                .map_err(Problem::usage)
        };
        let (line, station) = match self
            .station
            .as_deref()
            .and_then(|text| text.split_once(':'))
        {
            Some((line, station)) => (Some(line), Some(station)),
            None => (self.line.as_deref(), self.station.as_deref()),
        };
        let station = station
            .map(str::parse::<Address>)
            .transpose()
            .map_err(Problem::usage)?;
        let query = line.into_iter().fold(Query::new(), Query::line);
        let query = self.point.iter().fold(
            station.into_iter().fold(query, Query::station),
            |query, name| query.point(name),
        );
        Ok(time(&self.to)?.into_iter().fold(
            time(&self.from)?.into_iter().fold(query, Query::from),
            Query::to,
        ))
    }

    /// A query for each of the points that are picked, or else the one of its own. Each is its station,
    /// as `station` has it, and its name.
    pub fn queries(&self, picked: &[(String, String)]) -> Result<Vec<Query>, Problem> {
        if picked.len() > MAX_PICKED {
            return Err(Problem::usage(
                "pick at most 2000 points, or choose them by a name with *",
            ));
        }
        let query = |(station, name): &(String, String)| {
            Self {
                station: Some(station.clone()),
                point: Some(name.clone()),
                ..self.clone()
            }
            .query()
        };
        if picked.is_empty() {
            Ok(vec![self.query()?])
        } else {
            picked.iter().map(query).collect()
        }
    }
}

/// `STATION/POINT` as its two parts. A station's name has no `/`, and a point's may.
pub fn split_series(text: &str) -> Result<(String, String), Problem> {
    let parts = text
        .split_once('/')
        .map(|(station, name)| (station.to_owned(), name.to_owned()));
    parts.ok_or_else(|| {
        Problem::usage(format!(
            "{text:?} is no point: write its station too, as in 7/temperature"
        ))
    })
}
