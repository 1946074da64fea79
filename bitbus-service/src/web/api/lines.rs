use crate::operations::addresses_to_scan;
use crate::problem::Problem;
use crate::report::{FaultReport, Found, FrameReport, LineReport, timestamp};
use crate::web::extract::Body;
use crate::web::response::JsonResult;
use crate::web::state::Shared;
use axum::Json;
use axum::extract::State;
use bitbus::master::StationList;
use serde::Deserialize;
use utoipa::ToSchema;

/// The lines
#[utoipa::path(get, path = "/api/lines", responses((status = 200, body = Vec<LineReport>)))]
pub async fn lines(State(service): Shared) -> Json<Vec<LineReport>> {
    Json(
        service
            .lab
            .lines()
            .iter()
            .map(|line| line.report())
            .collect(),
    )
}

/// Each line's last 256 frames, newest first
#[utoipa::path(get, path = "/api/frames", responses((status = 200, body = Vec<FrameReport>)))]
pub async fn frames(State(service): Shared) -> Json<Vec<FrameReport>> {
    Json(
        service
            .lab
            .lines()
            .iter()
            .flat_map(|line| line.frames.recent(&line.name))
            .collect(),
    )
}

/// Each line's last 256 faults, newest first
#[utoipa::path(get, path = "/api/faults", responses((status = 200, body = Vec<FaultReport>)))]
pub async fn faults(State(service): Shared) -> Json<Vec<FaultReport>> {
    let faults = service.lab.lines().into_iter().flat_map(|line| {
        line.master()
            .recent_faults()
            .into_iter()
            .map(move |fault| FaultReport {
                line: line.name.clone(),
                time: timestamp(fault.time),
                station: fault.station.map(u8::from),
                text: fault.kind.to_string(),
            })
    });
    Json(faults.collect())
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct ScanRequest {
    /// Only this line.
    line: Option<String>,
    /// The addresses to try, as in "1-10,27". All, if left out.
    stations: Option<String>,
}

/// Find the stations that answer
#[utoipa::path(post, path = "/api/scan", request_body = ScanRequest, responses((status = 200, body = Vec<Found>)))]
pub async fn scan(
    State(service): Shared,
    Body(request): Body<ScanRequest>,
) -> JsonResult<Vec<Found>> {
    let addresses: StationList = request
        .stations
        .as_deref()
        .unwrap_or("1-250")
        .parse()
        .map_err(Problem::bad_request)?;
    let chosen = match &request.line {
        Some(name) => vec![service.lab.line(Some(name))?],
        None => service.lab.lines(),
    };
    let mut found = Vec::new();
    for line in chosen {
        let name = (service.lab.lines().len() > 1).then(|| line.name.clone());
        let has_other_makes = line.master().stations().iter().any(|it| it.foreign);
        let answered = line
            .master()
            .scan(addresses_to_scan(&addresses, has_other_makes))
            .await?;
        found.extend(answered.into_iter().map(|(address, link)| Found {
            line: name.clone(),
            ..Found::new(address, link)
        }));
    }
    Ok(Json(found))
}
