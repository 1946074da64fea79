use crate::export::{Filter, export};
use crate::lab::Lab;
use crate::problem::Problem;
use crate::report::{AlarmReport, SampleReport};
use crate::web::error::JsonResult;
use crate::web::extract::Query;
use crate::web::state::Shared;
use axum::Json;
use axum::body::Body;
use axum::extract::State;
use axum::response::IntoResponse;
use bitbus::history::History;
use serde::Deserialize;
use utoipa::IntoParams;

fn prepare(lab: &Lab, mut filter: Filter) -> Result<(History, bitbus::history::Query), Problem> {
    let store = lab.history.as_ref().map(|it| it.store.clone()).ok_or_else(|| {
        Problem::not_found("this master keeps no history: enable it under [history]")
    })?;
    if let Some(name) =
        filter.station.take_if(|station| station.parse::<bitbus::Address>().is_err())
    {
        let (line, station) = lab.station(&name)?;
        (filter.line, filter.station) =
            (Some(line.name.clone()), Some(station.address().to_string()));
    }
    Ok((store, filter.query()?))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct Format {
    /// json, the default, or csv
    format: Option<String>,
}

/// Stored samples, by point and then by time
#[utoipa::path(
    get, path = "/api/history", params(Filter, Format),
    responses((status = 200, content((Vec<SampleReport> = "application/json"), (String = "text/csv"))))
)]
pub async fn history(
    State(service): Shared,
    Query(filter): Query<Filter>,
    Query(format): Query<Format>,
) -> Result<impl IntoResponse, Problem> {
    let (store, query) = prepare(&service.lab, filter)?;
    let (as_json, kind, disposition) = match format.format.as_deref() {
        None | Some("json") => (true, "application/json", "inline"),
        Some("csv") => (false, "text/csv; charset=utf-8", "attachment; filename=history.csv"),
        Some(other) => {
            return Err(Problem::bad_request(format!("{other:?} is no format: use json or csv")));
        }
    };
    Ok((
        [("content-type", kind), ("content-disposition", disposition)],
        Body::from_stream(export(store, query, as_json)),
    ))
}

/// The last 5,000 changes of alarms, newest first
#[utoipa::path(get, path = "/api/history/alarms", params(Filter), responses((status = 200, body = Vec<AlarmReport>)))]
pub async fn alarm_history(
    State(service): Shared,
    Query(filter): Query<Filter>,
) -> JsonResult<Vec<AlarmReport>> {
    let (store, query) = prepare(&service.lab, filter)?;
    Ok(Json(store.alarms(&query).await?.into_iter().map(AlarmReport::from).collect()))
}
