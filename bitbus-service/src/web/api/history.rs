//! What the history holds: samples, curves, and the changes of alarms and settings.

use crate::export::{Filter, Format, Shape, export, split_series};
use crate::lab::{Lab, Recording};
use crate::parse;
use crate::problem::Problem;
use crate::report::{
    AlarmReport, CurveReport, OutlookReport, PointReport, SeriesReport, SettingReport,
};
use crate::web::extract::{Query, QueryPairs, values_of};
use crate::web::response::{Json, JsonResult};
use crate::web::search::Search;
use crate::web::state::Shared;
use axum::body::Body;
use axum::extract::State;
use axum::response::IntoResponse;
use bitbus::Address;
use bitbus::history::{Query as HistoryQuery, Series};
use bitbus_common::task;
use bitbus_core::internal::system;
use serde::Deserialize;
use std::ops::Range;
use std::time::{Duration, SystemTime};
use tokio::time::timeout;

const MAX_CURVES: usize = 64;
const DEFAULT_COLUMNS: u16 = 1000;
const DEFAULT_CURVE_LENGTH: Duration = Duration::from_secs(24 * 3600);
/// How long an export waits for the latest samples to be committed.
const FLUSH_TIMEOUT: Duration = Duration::from_secs(1);

pub fn recording(lab: &Lab) -> Result<&Recording, Problem> {
    lab.history.as_ref().ok_or_else(|| {
        Problem::not_found("this master keeps no history: enable it under [history]")
    })
}

/// Replaces a station's name by `LINE:ADDRESS`. An address is not looked up, since the history may
/// have a station that is no longer listed.
fn resolve_station(lab: &Lab, station: &str) -> Result<String, Problem> {
    let last_part = station.rsplit(':').next().unwrap_or(station);
    if last_part.parse::<Address>().is_ok() {
        return Ok(station.to_owned());
    }
    let (line, handle) = lab.station(station)?;
    Ok(format!("{}:{}", line.name, handle.address()))
}

fn resolve_filter(lab: &Lab, mut filter: Filter) -> Result<Filter, Problem> {
    if let Some(station) = &filter.station {
        filter.station = Some(resolve_station(lab, station)?);
    }
    Ok(filter)
}

/// A query for each `series` among the `pairs`. With none, the filter's own.
fn queries(
    lab: &Lab,
    filter: Filter,
    pairs: &[(String, String)],
) -> Result<Vec<HistoryQuery>, Problem> {
    let filter = resolve_filter(lab, filter)?;
    let mut picked = Vec::new();
    for series in values_of(pairs, "series") {
        let (station, point) = split_series(series)?;
        picked.push((resolve_station(lab, &station)?, point));
    }
    filter.queries(&picked)
}

#[cfg(test)]
#[derive(utoipa::IntoParams)]
#[into_params(parameter_in = Query)]
#[allow(dead_code, reason = "it only describes a key that may be repeated")]
pub struct Picked {
    /// In place of station and point: any number of STATION/POINT
    series: Option<Vec<String>>,
}

#[derive(Deserialize)]
#[cfg_attr(test, derive(utoipa::IntoParams), into_params(parameter_in = Query))]
pub struct Layout {
    /// json, the default, csv or parquet
    format: Option<String>,
    /// long, the default, has a row for each sample; wide has a column for each point
    shape: Option<String>,
    /// Makes it wide, with one row for each such interval, as in 10s, and the last value in it
    every: Option<String>,
}

impl Layout {
    fn format(&self) -> Result<Format, Problem> {
        match &self.format {
            Some(name) => name.parse().map_err(Problem::bad_request),
            None => Ok(Format::Json),
        }
    }

    fn shape(&self) -> Result<Shape, Problem> {
        let every = self
            .every
            .as_deref()
            .map(parse::duration_in_request)
            .transpose()?;
        match (self.shape.as_deref(), every) {
            (None | Some("long"), None) => Ok(Shape::Long),
            (None | Some("wide"), every) => Ok(Shape::Wide(every)),
            _ => Err(Problem::bad_request(
                "the shape is long or wide, and only wide takes every",
            )),
        }
    }
}

/// Stored samples, by point and then by time
#[cfg_attr(test, utoipa::path(
    get,
    path = "/api/history",
    params(Filter, Picked, Layout),
    responses((status = 200, content(
        (Vec<crate::report::SampleReport> = "application/json"),
        (String = "text/csv"),
        (String = "application/vnd.apache.parquet"),
    ))),
))]
pub async fn history(
    State(service): Shared,
    Query(filter): Query<Filter>,
    Query(pairs): Query<QueryPairs>,
    Query(layout): Query<Layout>,
) -> Result<impl IntoResponse, Problem> {
    let store = recording(&service.lab)?.store.clone();
    let queries = queries(&service.lab, filter, &pairs)?;
    let format = layout.format()?;
    let shape = layout.shape()?;

    // A script that has just measured something expects to find it.
    let _ = timeout(FLUSH_TIMEOUT, store.flush()).await;
    let pieces = export(store, queries, format, shape).await?;

    let (content_type, disposition) = match format {
        Format::Json => ("application/json", "inline"),
        Format::Csv => (
            "text/csv; charset=utf-8",
            "attachment; filename=history.csv",
        ),
        Format::Parquet => (
            "application/vnd.apache.parquet",
            "attachment; filename=history.parquet",
        ),
    };
    let headers = [
        ("content-type", content_type),
        ("content-disposition", disposition),
    ];
    Ok((headers, Body::from_stream(pieces)))
}

#[derive(Deserialize)]
#[cfg_attr(test, derive(utoipa::IntoParams), into_params(parameter_in = Query))]
pub struct Width {
    /// The plot's columns: 1000 by default, and at most 10000
    width: Option<u16>,
}

/// Up to 64 points, each reduced to a plot's width with its extremes kept
///
/// Without from and to, it gives the last day.
#[cfg_attr(test, utoipa::path(
    get,
    path = "/api/history/curves",
    params(Filter, Picked, Width),
    responses((status = 200, body = Vec<CurveReport>)),
))]
pub async fn curves(
    State(service): Shared,
    Query(filter): Query<Filter>,
    Query(pairs): Query<QueryPairs>,
    Query(Width { width }): Query<Width>,
) -> JsonResult<Vec<CurveReport>> {
    let lab = &service.lab;
    let store = &recording(lab)?.store;
    let range = curve_range(&filter)?;
    let columns = width.unwrap_or(DEFAULT_COLUMNS).into();

    let mut matching = Vec::new();
    for query in queries(lab, filter, &pairs)? {
        matching.extend(store.series(&query).await?);
        if matching.len() > MAX_CURVES {
            return Err(Problem::bad_request(format!(
                "over {MAX_CURVES} points match: name fewer"
            )));
        }
    }

    let mut reports = Vec::new();
    for series in &matching {
        let query = HistoryQuery::new().series(series);
        for curve in store.curves(&query, range.clone(), columns).await? {
            reports.push(CurveReport::new(curve, present_point(lab, series)));
        }
    }
    Ok(Json(reports))
}

fn curve_range(filter: &Filter) -> Result<Range<SystemTime>, Problem> {
    let to = match &filter.to {
        Some(text) => parse::time(text).map_err(Problem::bad_request)?,
        None => SystemTime::now(),
    };
    let from = match &filter.from {
        Some(text) => parse::time(text).map_err(Problem::bad_request)?,
        None => to.checked_sub(DEFAULT_CURVE_LENGTH).unwrap_or(to),
    };
    Ok(from..to)
}

/// The series' point as it is now, if it still exists.
fn present_point(lab: &Lab, series: &Series) -> Option<PointReport> {
    let line = lab.line(Some(&series.line)).ok()?;
    let point = line.monitor.get(series.station, &series.name)?;
    Some(PointReport::new(&series.line, &point))
}

/// The points that the history has, whether or not they still exist
#[cfg_attr(test, utoipa::path(
    get,
    path = "/api/history/series",
    params(Search),
    responses((status = 200, body = Vec<SeriesReport>)),
))]
pub async fn series(
    State(service): Shared,
    Query(search): Query<Search>,
) -> JsonResult<Vec<SeriesReport>> {
    let store = &recording(&service.lab)?.store;
    let mut found = store.series(&HistoryQuery::new()).await?;
    let matcher = search.matcher(&service.lab);
    found.retain(|series| {
        matcher.matches(&series.line, series.station, &[&series.name, &series.unit])
    });
    found.sort_by(|one, other| (&one.line, one.station).cmp(&(&other.line, other.station)));
    found.truncate(search.limit());
    Ok(Json(found.into_iter().map(SeriesReport::from).collect()))
}

/// The last 5,000 changes of alarms, newest first
#[cfg_attr(test, utoipa::path(
    get,
    path = "/api/history/alarms",
    params(Filter),
    responses((status = 200, body = Vec<AlarmReport>)),
))]
pub async fn alarm_history(
    State(service): Shared,
    Query(filter): Query<Filter>,
) -> JsonResult<Vec<AlarmReport>> {
    let store = &recording(&service.lab)?.store;
    let query = resolve_filter(&service.lab, filter)?.query()?;
    let rows = store.alarms(&query).await?;
    Ok(Json(rows.into_iter().map(AlarmReport::from).collect()))
}

/// The last 5,000 changes of writable points, newest first
#[cfg_attr(test, utoipa::path(
    get,
    path = "/api/history/settings",
    params(Filter),
    responses((status = 200, body = Vec<SettingReport>)),
))]
pub async fn settings(
    State(service): Shared,
    Query(filter): Query<Filter>,
) -> JsonResult<Vec<SettingReport>> {
    let store = &recording(&service.lab)?.store;
    let query = resolve_filter(&service.lab, filter)?.query()?;
    let rows = store.settings(&query).await?;
    Ok(Json(rows.into_iter().map(SettingReport::from).collect()))
}

/// How much the history holds, and how long it will last
#[cfg_attr(test, utoipa::path(
    get,
    path = "/api/history/outlook",
    responses((status = 200, body = OutlookReport)),
))]
pub async fn outlook(State(service): Shared) -> JsonResult<OutlookReport> {
    let Recording { store, path, .. } = recording(&service.lab)?;
    let path = path.clone();
    let disk = task::spawn_blocking(move || system::space(&path))
        .await
        .unwrap_or_default();
    let free_bytes = disk.map(|disk| disk.free_bytes as f64);
    let outlook = store.outlook().await?;
    Ok(Json(OutlookReport::new(outlook, free_bytes)))
}
