use crate::export::{Filter, Shape, export, split_series};
use crate::lab::{Lab, Recording};
use crate::problem::Problem;
use crate::report::{
    AlarmReport, CurveReport, OutlookReport, PointReport, SampleReport, SeriesReport, SettingReport,
};
use crate::web::extract::Query;
use crate::web::response::JsonResult;
use crate::web::search::Search;
use crate::web::state::Shared;
use crate::{export, parse};
use axum::Json;
use axum::body::Body;
use axum::extract::State;
use axum::response::IntoResponse;
use bitbus::Address;
use serde::Deserialize;
use std::time::{Duration, SystemTime};
use utoipa::IntoParams;

const MAX_CURVES: usize = 64;
const MAX_FLUSH: Duration = Duration::from_secs(1);

pub fn recording(lab: &Lab) -> Result<&Recording, Problem> {
    lab.history.as_ref().ok_or_else(|| {
        Problem::not_found("this master keeps no history: enable it under [history]")
    })
}

/// A station as the history knows it, which may be one that is no longer listed.
fn by_address(lab: &Lab, station: String) -> Result<String, Problem> {
    if station
        .rsplit(':')
        .next()
        .is_some_and(|it| it.parse::<Address>().is_ok())
    {
        return Ok(station);
    }
    lab.station(&station)
        .map(|(line, station)| format!("{}:{}", line.name, station.address()))
}

fn queries(
    lab: &Lab,
    mut filter: Filter,
    pairs: &[(String, String)],
) -> Result<Vec<bitbus::history::Query>, Problem> {
    filter.station = filter
        .station
        .map(|station| by_address(lab, station))
        .transpose()?;
    let pick = |(_, text): &(String, String)| {
        split_series(text).and_then(|(station, name)| Ok((by_address(lab, station)?, name)))
    };
    filter.queries(
        &pairs
            .iter()
            .filter(|(key, _)| key == "series")
            .map(pick)
            .collect::<Result<Vec<_>, _>>()?,
    )
}

#[derive(IntoParams)]
#[into_params(parameter_in = Query)]
#[allow(dead_code, reason = "it only describes a key that may be repeated")]
pub struct Picked {
    /// In place of station and point: any number of STATION/POINT
    series: Option<Vec<String>>,
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct Format {
    /// json, the default, csv or parquet
    format: Option<String>,
    /// long, the default, has a row for each sample; wide has a column for each point
    shape: Option<String>,
    /// Makes it wide, with one row for each such interval, as in 10s, and the last value in it
    every: Option<String>,
}

/// Stored samples, by point and then by time
#[utoipa::path(
    get, path = "/api/history", params(Filter, Picked, Format),
    responses((status = 200, content((Vec<SampleReport> = "application/json"), (String = "text/csv"), (String = "application/vnd.apache.parquet"))))
)]
pub async fn history(
    State(service): Shared,
    Query(filter): Query<Filter>,
    Query(pairs): Query<Vec<(String, String)>>,
    Query(Format {
        format,
        shape,
        every,
    }): Query<Format>,
) -> Result<impl IntoResponse, Problem> {
    let (store, queries) = (
        recording(&service.lab)?.store.clone(),
        queries(&service.lab, filter, &pairs)?,
    );
    let format = format
        .as_deref()
        .unwrap_or("json")
        .parse()
        .map_err(Problem::bad_request)?;
    let shape = match (
        shape.as_deref(),
        every
            .as_deref()
            .map(parse::duration)
            .transpose()
            .map_err(Problem::bad_request)?,
    ) {
        (None | Some("long"), None) => Shape::Long,
        (None | Some("wide"), every) => Shape::Wide(every),
        _ => {
            return Err(Problem::bad_request(
                "the shape is long or wide, and only wide takes every",
            ));
        }
    };
    // A script that has just measured something expects to find it.
    let _ = tokio::time::timeout(MAX_FLUSH, store.flush()).await;
    let (kind, disposition) = match format {
        export::Format::Json => ("application/json", "inline"),
        export::Format::Csv => (
            "text/csv; charset=utf-8",
            "attachment; filename=history.csv",
        ),
        export::Format::Parquet => (
            "application/vnd.apache.parquet",
            "attachment; filename=history.parquet",
        ),
    };
    Ok((
        [("content-type", kind), ("content-disposition", disposition)],
        Body::from_stream(export(store, queries, format, shape).await?),
    ))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct Width {
    /// The plot's columns: 1000 by default, and at most 10000
    width: Option<u16>,
}

/// Up to 64 points, each reduced to a plot's width with its extremes kept
///
/// Without from and to, it gives the last day.
#[utoipa::path(get, path = "/api/history/curves", params(Filter, Picked, Width), responses((status = 200, body = Vec<CurveReport>)))]
pub async fn curves(
    State(service): Shared,
    Query(filter): Query<Filter>,
    Query(pairs): Query<Vec<(String, String)>>,
    Query(Width { width }): Query<Width>,
) -> JsonResult<Vec<CurveReport>> {
    let (lab, store) = (&service.lab, &recording(&service.lab)?.store);
    let time = |text: &Option<String>| {
        text.as_deref()
            .map(parse::time)
            .transpose()
            .map_err(Problem::bad_request)
    };
    let to = time(&filter.to)?.unwrap_or_else(SystemTime::now);
    let from = time(&filter.from)?
        .or(to.checked_sub(Duration::from_secs(86_400)))
        .unwrap_or(to);
    let mut matching = Vec::new();
    for query in queries(lab, filter, &pairs)? {
        matching.extend(store.series(&query).await?);
        if matching.len() > MAX_CURVES {
            return Err(Problem::bad_request("over 64 points match: name fewer"));
        }
    }
    let mut curves = Vec::new();
    for series in &matching {
        let line = lab.line(Some(&series.line)).ok();
        let point = || {
            line.as_ref()?
                .monitor
                .get(series.station, &series.name)
                .map(|it| PointReport::new(&series.line, &it))
        };
        let found = store
            .curves(
                &bitbus::history::Query::new().series(series),
                from..to,
                width.unwrap_or(1000).into(),
            )
            .await?;
        curves.extend(
            found
                .into_iter()
                .map(|curve| CurveReport::new(curve, point())),
        );
    }
    Ok(Json(curves))
}

/// The points that the history has, whether or not they still exist
#[utoipa::path(get, path = "/api/history/series", params(Search), responses((status = 200, body = Vec<SeriesReport>)))]
pub async fn series(
    State(service): Shared,
    Query(search): Query<Search>,
) -> JsonResult<Vec<SeriesReport>> {
    let mut all = recording(&service.lab)?
        .store
        .series(&Default::default())
        .await?;
    let matcher = search.matcher(&service.lab);
    all.retain(|it| matcher.matches(&it.line, it.station, &[&it.name, &it.unit]));
    all.sort_by(|one, other| (&one.line, one.station).cmp(&(&other.line, other.station)));
    Ok(Json(
        all.into_iter()
            .take(search.limit())
            .map(SeriesReport::from)
            .collect(),
    ))
}

/// The last 5,000 changes of alarms, newest first
#[utoipa::path(get, path = "/api/history/alarms", params(Filter), responses((status = 200, body = Vec<AlarmReport>)))]
pub async fn alarm_history(
    State(service): Shared,
    Query(filter): Query<Filter>,
) -> JsonResult<Vec<AlarmReport>> {
    let (store, query) = (
        &recording(&service.lab)?.store,
        queries(&service.lab, filter, &[])?.remove(0),
    );
    Ok(Json(
        store
            .alarms(&query)
            .await?
            .into_iter()
            .map(AlarmReport::from)
            .collect(),
    ))
}

/// The last 5,000 changes of writable points, newest first
#[utoipa::path(get, path = "/api/history/settings", params(Filter), responses((status = 200, body = Vec<SettingReport>)))]
pub async fn settings(
    State(service): Shared,
    Query(filter): Query<Filter>,
) -> JsonResult<Vec<SettingReport>> {
    let (store, query) = (
        &recording(&service.lab)?.store,
        queries(&service.lab, filter, &[])?.remove(0),
    );
    Ok(Json(
        store
            .settings(&query)
            .await?
            .into_iter()
            .map(SettingReport::from)
            .collect(),
    ))
}

/// How much the history holds, and how long it will last
#[utoipa::path(get, path = "/api/history/outlook", responses((status = 200, body = OutlookReport)))]
pub async fn outlook(State(service): Shared) -> JsonResult<OutlookReport> {
    let Recording { store, path, .. } = recording(&service.lab)?;
    let path = path.clone();
    let disk = tokio::task::spawn_blocking(move || bitbus_core::internal::system::space(&path))
        .await
        .ok()
        .flatten();
    Ok(Json(OutlookReport::new(
        store.outlook().await?,
        disk.map(|it| it.free_bytes as f64),
    )))
}
