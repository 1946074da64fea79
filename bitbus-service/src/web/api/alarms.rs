//! Listing alarms, and acknowledging and shelving them.

use super::time::Time;
use crate::problem::Problem;
use crate::report::{AlarmReport, LogEntryReport};
use crate::web::audit::Audit;
use crate::web::extract::{Body, OptionalBody, Path, Query};
use crate::web::response::{Json, JsonResult};
use crate::web::state::Shared;
use axum::Extension;
use axum::extract::State;
use bitbus::alarms::BoardError;
use serde::Deserialize;

const MAX_NAME_CHARACTERS: usize = 64;

#[derive(Deserialize)]
#[cfg_attr(test, derive(utoipa::IntoParams), into_params(parameter_in = Query))]
pub struct AlarmQuery {
    /// true also gives those that have cleared, but are unacknowledged or shelved
    all: Option<String>,
}

/// The alarms that are raised
#[cfg_attr(test, utoipa::path(
    get,
    path = "/api/alarms",
    params(AlarmQuery),
    responses((status = 200, body = Vec<AlarmReport>)),
))]
pub async fn alarms(
    State(service): Shared,
    Query(query): Query<AlarmQuery>,
) -> JsonResult<Vec<AlarmReport>> {
    match query.all.map(|all| all.to_lowercase()).as_deref() {
        None | Some("false" | "0") => Ok(Json(service.lab.raised_alarms())),
        Some("" | "true" | "1") => Ok(Json(service.lab.listed_alarms())),
        Some(_) => Err(Problem::bad_request("write all=true or all=false")),
    }
}

#[derive(Deserialize)]
#[cfg_attr(test, derive(utoipa::IntoParams), into_params(parameter_in = Query))]
pub struct LogQuery {
    /// Only the entries after the one with this number
    after: Option<i64>,
}

/// The last 10,000 things that happened to alarms, with who did what, oldest first
#[cfg_attr(test, utoipa::path(
    get,
    path = "/api/alarms/log",
    params(LogQuery),
    responses((status = 200, body = Vec<LogEntryReport>)),
))]
pub async fn log(
    State(service): Shared,
    Query(query): Query<LogQuery>,
) -> Json<Vec<LogEntryReport>> {
    let lab = &service.lab;
    // Every entry comes after a negative number.
    let after = u64::try_from(query.after.unwrap_or(0)).unwrap_or(0);
    let entries = lab.board.log(after);
    let reports = entries
        .iter()
        .map(|entry| LogEntryReport::new(entry, lab.alarm(&entry.alarm)));
    Json(reports.collect())
}

#[derive(Deserialize)]
#[cfg_attr(test, derive(utoipa::IntoParams), into_params(parameter_in = Path))]
pub struct AlarmPath {
    /// The alarm's id
    id: u64,
}

#[derive(Deserialize)]
#[cfg_attr(test, derive(utoipa::ToSchema))]
#[serde(deny_unknown_fields)]
pub struct ActRequest {
    /// The person's name. Their address is added to it.
    by: Option<String>,
    note: Option<String>,
}

#[derive(Deserialize)]
#[cfg_attr(test, derive(utoipa::ToSchema))]
#[serde(deny_unknown_fields)]
pub struct AcknowledgeRequest {
    ids: Vec<u64>,
    by: Option<String>,
    note: Option<String>,
}

#[derive(Deserialize)]
#[cfg_attr(test, derive(utoipa::ToSchema))]
#[serde(deny_unknown_fields)]
pub struct ShelveRequest {
    /// Seconds, or a time such as "2h", of up to 30 days.
    #[serde(rename = "for")]
    #[cfg_attr(test, schema(value_type = crate::report::Scalar))]
    time: Time,
    by: Option<String>,
    note: Option<String>,
}

/// Who is acting. Anyone can give any name, so the client's address always stands beside it.
fn signature(audit: &Audit, given_name: Option<String>) -> String {
    let given_name = given_name.unwrap_or_default();
    let name: String = given_name
        .trim()
        .chars()
        .take(MAX_NAME_CHARACTERS)
        .collect();
    if name.is_empty() {
        audit.client.clone()
    } else {
        format!("{name} at {}", audit.client)
    }
}

impl From<BoardError> for Problem {
    fn from(error: BoardError) -> Self {
        match error {
            BoardError::NotListed(_) => Self::not_found(error),
            _ => Self::bad_request(error),
        }
    }
}

/// Acknowledge several alarms
///
/// If one of them is not listed, none is acknowledged.
#[cfg_attr(test, utoipa::path(
    post,
    path = "/api/alarms/acknowledge",
    request_body = AcknowledgeRequest,
    responses((status = 200, body = Vec<AlarmReport>)),
))]
pub async fn acknowledge_many(
    State(service): Shared,
    Extension(audit): Extension<Audit>,
    Body(request): Body<AcknowledgeRequest>,
) -> JsonResult<Vec<AlarmReport>> {
    let by = signature(&audit, request.by);
    let note = request.note.unwrap_or_default();
    let alarms = service
        .lab
        .board
        .acknowledge(&request.ids, &by, &note)
        .await?;
    let reports = alarms.iter().map(|alarm| service.lab.alarm(alarm));
    Ok(Json(reports.collect()))
}

/// Acknowledge an alarm
#[cfg_attr(test, utoipa::path(
    post,
    path = "/api/alarms/{id}/acknowledge",
    params(AlarmPath),
    request_body = Option<ActRequest>,
    responses((status = 200, body = AlarmReport)),
))]
pub async fn acknowledge(
    State(service): Shared,
    Path(AlarmPath { id }): Path<AlarmPath>,
    Extension(audit): Extension<Audit>,
    OptionalBody(request): OptionalBody<ActRequest>,
) -> JsonResult<AlarmReport> {
    let by = signature(&audit, request.by);
    let note = request.note.unwrap_or_default();
    let alarms = service.lab.board.acknowledge(&[id], &by, &note).await?;
    let alarm = alarms.last().ok_or(BoardError::NotListed(id))?;
    Ok(Json(service.lab.alarm(alarm)))
}

/// Shelve an alarm
///
/// It stays listed, but nobody is told of it for that time.
#[cfg_attr(test, utoipa::path(
    post,
    path = "/api/alarms/{id}/shelve",
    params(AlarmPath),
    request_body = ShelveRequest,
    responses((status = 200, body = AlarmReport)),
))]
pub async fn shelve(
    State(service): Shared,
    Path(AlarmPath { id }): Path<AlarmPath>,
    Extension(audit): Extension<Audit>,
    Body(request): Body<ShelveRequest>,
) -> JsonResult<AlarmReport> {
    let by = signature(&audit, request.by);
    let note = request.note.unwrap_or_default();
    let Time(time) = request.time;
    let alarm = service.lab.board.shelve(id, time, &by, &note).await?;
    Ok(Json(service.lab.alarm(&alarm)))
}

/// Take an alarm off the shelf
#[cfg_attr(test, utoipa::path(
    post,
    path = "/api/alarms/{id}/unshelve",
    params(AlarmPath),
    request_body = Option<ActRequest>,
    responses((status = 200, body = AlarmReport)),
))]
pub async fn unshelve(
    State(service): Shared,
    Path(AlarmPath { id }): Path<AlarmPath>,
    Extension(audit): Extension<Audit>,
    OptionalBody(request): OptionalBody<ActRequest>,
) -> JsonResult<AlarmReport> {
    let by = signature(&audit, request.by);
    let note = request.note.unwrap_or_default();
    let alarm = service.lab.board.unshelve(id, &by, &note).await?;
    Ok(Json(service.lab.alarm(&alarm)))
}
