//! The lines: their state, their recent frames and faults, and finding their stations.

use crate::operations::addresses_to_scan;
use crate::problem::Problem;
use crate::report::{FaultReport, Found, FrameReport, LineReport, timestamp};
use crate::web::extract::Body;
use crate::web::response::{Json, JsonResult};
use crate::web::state::Shared;
use axum::extract::State;
use bitbus::master::StationList;
use serde::Deserialize;

const EVERY_ADDRESS: &str = "1-250";

/// The lines
#[cfg_attr(test, utoipa::path(
    get,
    path = "/api/lines",
    responses((status = 200, body = Vec<LineReport>)),
))]
pub async fn lines(State(service): Shared) -> Json<Vec<LineReport>> {
    let lines = service.lab.lines();
    Json(lines.iter().map(|line| line.report()).collect())
}

/// Each line's last 256 frames, newest first
#[cfg_attr(test, utoipa::path(
    get,
    path = "/api/frames",
    responses((status = 200, body = Vec<FrameReport>)),
))]
pub async fn frames(State(service): Shared) -> Json<Vec<FrameReport>> {
    let lines = service.lab.lines();
    let frames = lines.iter().flat_map(|line| line.frames.recent(&line.name));
    Json(frames.collect())
}

/// Each line's last 256 faults, newest first
#[cfg_attr(test, utoipa::path(
    get,
    path = "/api/faults",
    responses((status = 200, body = Vec<FaultReport>)),
))]
pub async fn faults(State(service): Shared) -> Json<Vec<FaultReport>> {
    let mut faults = Vec::new();
    for line in service.lab.lines() {
        for fault in line.master().recent_faults() {
            faults.push(FaultReport {
                line: line.name.clone(),
                time: timestamp(fault.time),
                station: fault.station.map(u8::from),
                text: fault.kind.to_string(),
            });
        }
    }
    Json(faults)
}

#[derive(Deserialize)]
#[cfg_attr(test, derive(utoipa::ToSchema))]
#[serde(deny_unknown_fields)]
pub struct ScanRequest {
    /// Only this line.
    line: Option<String>,
    /// The addresses to try, as in "1-10,27". All, if left out.
    stations: Option<String>,
}

/// Find the stations that answer
#[cfg_attr(test, utoipa::path(
    post,
    path = "/api/scan",
    request_body = ScanRequest,
    responses((status = 200, body = Vec<Found>)),
))]
pub async fn scan(
    State(service): Shared,
    Body(request): Body<ScanRequest>,
) -> JsonResult<Vec<Found>> {
    let asked = request.stations.as_deref().unwrap_or(EVERY_ADDRESS);
    let asked: StationList = asked.parse().map_err(Problem::bad_request)?;
    let lines = match &request.line {
        Some(name) => vec![service.lab.line(Some(name))?],
        None => service.lab.lines(),
    };
    let has_several_lines = service.lab.lines().len() > 1;

    let mut found = Vec::new();
    for line in lines {
        let master = line.master();
        let has_other_makes = master.stations().iter().any(|station| station.foreign);
        let addresses = addresses_to_scan(&asked, has_other_makes);
        for (address, link) in master.scan(addresses).await? {
            found.push(Found {
                line: has_several_lines.then(|| line.name.clone()),
                ..Found::new(address, link)
            });
        }
    }
    Ok(Json(found))
}
