//! Stations: their state, their commands and their clocks, alone or as a group.

#[cfg(test)]
use super::params::StationPath;
use super::params::{NamePath, Target, TimeoutQuery};
use crate::operations::{self, CommandRequest};
use crate::parse;
use crate::problem::Problem;
use crate::raw::{self, MessageReply, MessageRequest, RacReply, RacRequest};
use crate::report::{Called, Clock, CommandReport, Done, Replied, Scalar, StationReport};
use crate::web::audit::Audit;
use crate::web::extract::{Body, OptionalBody, Path, Query};
use crate::web::response::{Json, JsonResult};
use crate::web::state::Shared;
use axum::Extension;
use axum::extract::State;
use bitbus::Address;
use bitbus::master::{Action, StationList};
use serde::{Deserialize, Serialize};
use serde_json::json;
use std::collections::BTreeMap;

/// The listed stations
#[cfg_attr(test, utoipa::path(
    get,
    path = "/api/stations",
    responses((status = 200, body = Vec<StationReport>)),
))]
pub async fn stations(State(service): Shared) -> Json<Vec<StationReport>> {
    Json(service.lab.stations())
}

/// One station
#[cfg_attr(test, utoipa::path(
    get,
    path = "/api/stations/{station}",
    params(StationPath),
    responses((status = 200, body = StationReport)),
))]
pub async fn station(target: Target) -> Json<StationReport> {
    Json(target.line.station(&target.station.status()))
}

/// Send a command
#[cfg_attr(test, utoipa::path(
    post,
    path = "/api/stations/{station}/commands",
    params(StationPath, TimeoutQuery),
    request_body = CommandRequest,
    responses((status = 200, body = Replied)),
))]
pub async fn command(
    target: Target,
    Extension(audit): Extension<Audit>,
    Body(request): Body<CommandRequest>,
) -> JsonResult<Replied> {
    audit.log(&format!(
        "function {:#04x} with {:?}",
        request.function, request.args
    ));
    Ok(Json(operations::command(&target.station, &request).await?))
}

/// A station's named commands
#[cfg_attr(test, utoipa::path(
    get,
    path = "/api/stations/{station}/commands",
    params(StationPath, TimeoutQuery),
    responses((status = 200, body = Vec<CommandReport>)),
))]
pub async fn commands(target: Target) -> JsonResult<Vec<CommandReport>> {
    Ok(Json(operations::commands(&target.station).await?))
}

/// Call a named command
///
/// The body holds its arguments by name, as in {"amps": 5}.
#[cfg_attr(test, utoipa::path(
    post,
    path = "/api/stations/{station}/commands/{*name}",
    params(StationPath, NamePath, TimeoutQuery),
    request_body = BTreeMap<String, Scalar>,
    responses((status = 200, body = Called)),
))]
pub async fn call(
    target: Target,
    Path(path): Path<NamePath>,
    Extension(audit): Extension<Audit>,
    OptionalBody(arguments): OptionalBody<BTreeMap<String, Scalar>>,
) -> JsonResult<Called> {
    let shown: Vec<_> = arguments
        .iter()
        .map(|(name, value)| format!("{name}={value}"))
        .collect();
    audit.log(&format!("{}({})", path.name, shown.join(", ")));
    let called = operations::call(&target.station, &path.name, &arguments).await?;
    Ok(Json(called))
}

/// Reset a station
#[cfg_attr(test, utoipa::path(
    post,
    path = "/api/stations/{station}/reset",
    params(StationPath, TimeoutQuery),
    responses((status = 200, body = Done)),
))]
pub async fn reset(target: Target) -> JsonResult<Done> {
    target.station.reset().await?;
    Ok(Json(Done::reset(target.station.address())))
}

/// Send one message, to any task
#[cfg_attr(test, utoipa::path(
    post,
    path = "/api/stations/{station}/messages",
    params(StationPath, TimeoutQuery),
    request_body = MessageRequest,
    responses((status = 200, body = MessageReply)),
))]
pub async fn message(
    target: Target,
    Extension(audit): Extension<Audit>,
    Body(request): Body<MessageRequest>,
) -> JsonResult<MessageReply> {
    audit.log(&json!(request));
    Ok(Json(raw::message(&target.station, &request).await?))
}

/// Reach a node's tasks, I/O ports and memory
#[cfg_attr(test, utoipa::path(
    post,
    path = "/api/stations/{station}/rac",
    params(StationPath, TimeoutQuery),
    request_body = RacRequest,
    responses((status = 200, body = RacReply)),
))]
pub async fn rac(
    target: Target,
    Extension(audit): Extension<Audit>,
    Body(request): Body<RacRequest>,
) -> JsonResult<RacReply> {
    audit.log(&json!(request));
    Ok(Json(raw::rac(&target.station, &request).await?))
}

/// Read a station's clock
#[cfg_attr(test, utoipa::path(
    get,
    path = "/api/stations/{station}/clock",
    params(StationPath, TimeoutQuery),
    responses((status = 200, body = Clock)),
))]
pub async fn read_clock(target: Target) -> JsonResult<Clock> {
    let reading = target.station.clock().await?;
    Ok(Json(Clock::from(reading)))
}

/// Set a station's clock to the master's
#[cfg_attr(test, utoipa::path(
    post,
    path = "/api/stations/{station}/clock",
    params(StationPath, TimeoutQuery),
    responses((status = 200, body = Clock)),
))]
pub async fn set_clock(target: Target) -> JsonResult<Clock> {
    target.station.set_clock().await?;
    read_clock(target).await
}

#[derive(Clone, Copy, Serialize, Deserialize)]
#[cfg_attr(test, derive(utoipa::ToSchema))]
#[serde(rename_all = "snake_case")]
enum GroupAction {
    Start,
    Stop,
    Reset,
    Command,
}

#[derive(Serialize, Deserialize)]
#[cfg_attr(test, derive(utoipa::ToSchema))]
#[serde(deny_unknown_fields)]
pub struct GroupRequest {
    /// Needed if there are several lines.
    line: Option<String>,
    /// The members, as in "1-10,27".
    stations: String,
    action: GroupAction,
    /// For the action `command`.
    function: Option<u8>,
    /// Its arguments as hex.
    #[serde(default)]
    args: String,
    /// Trigger all from one frame. There are then no replies.
    #[serde(default)]
    broadcast: bool,
}

impl GroupRequest {
    fn action<'a>(&self, args: &'a [u8]) -> Result<Action<'a>, Problem> {
        match (self.action, self.function) {
            (GroupAction::Start, None) => Ok(Action::Start),
            (GroupAction::Stop, None) => Ok(Action::Stop),
            (GroupAction::Reset, None) => Ok(Action::Reset),
            (GroupAction::Command, Some(function)) => Ok(Action::Command(function, args)),
            _ => Err(Problem::bad_request(
                "give a function with the action command, and with no other",
            )),
        }
    }
}

/// What became of one member's command.
#[derive(Serialize)]
#[cfg_attr(test, derive(utoipa::ToSchema))]
pub struct MemberReport {
    station: u8,
    /// The reply as hex, on success.
    body: Option<String>,
    problem: Option<Problem>,
}

impl MemberReport {
    fn new(address: Address, outcome: Result<Vec<u8>, bitbus::Error>) -> Self {
        Self {
            station: address.get(),
            body: outcome.as_ref().ok().map(hex::encode),
            problem: outcome.err().map(Problem::from),
        }
    }
}

/// Command several stations
#[cfg_attr(test, utoipa::path(
    post,
    path = "/api/groups",
    params(TimeoutQuery),
    request_body = GroupRequest,
    responses((status = 200, body = Vec<MemberReport>)),
))]
pub async fn group(
    State(service): Shared,
    Query(timeout): Query<TimeoutQuery>,
    Extension(audit): Extension<Audit>,
    Body(request): Body<GroupRequest>,
) -> JsonResult<Vec<MemberReport>> {
    audit.log(&json!(request));
    let members: StationList = request.stations.parse().map_err(Problem::bad_request)?;
    let args = parse::hex_in_request(&request.args)?;
    let action = request.action(&args)?;
    let timeout = timeout.duration()?;

    let line = service.lab.line(request.line.as_deref())?;
    let mut group = line.master().group(members);
    if let Some(timeout) = timeout {
        group = group.with(|member| member.with_timeout(timeout));
    }

    let mut reports = Vec::new();
    if request.broadcast {
        for (address, outcome) in group.broadcast(action).await {
            let no_reply = outcome.map(|()| Vec::new());
            reports.push(MemberReport::new(address, no_reply));
        }
    } else {
        for (address, outcome) in group.command(action).await {
            reports.push(MemberReport::new(address, outcome));
        }
    }

    // The request as a whole succeeds, so its last entry in the log would not show these.
    for report in &reports {
        if let Some(problem) = &report.problem {
            audit.log(&format!("station {}: {problem}", report.station));
        }
    }
    Ok(Json(reports))
}
