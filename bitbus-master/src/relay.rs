//! Relayed requests: carries one station's read, write or call to another.

use crate::client::points;
use crate::handle::StationHandle;
use crate::master::Master;
use bitbus_core::internal::lock;
use bitbus_core::points::{Class, PointInfo, Values};
use bitbus_core::{Cause, Error, Failure, HandlerResult, Refusal, printable};
use bitbus_proto::points::described::put_values;
use bitbus_proto::points::relayed::{Access, RelayedRequest, single_value};
use bitbus_sdlc::Address;
use std::sync::{Arc, Mutex};
use std::time::Duration;

/// Finds the station that a relayed request is for, or says why it may not go there.
type Router = Arc<dyn Fn(Address, &RelayedRequest) -> Result<StationHandle, String> + Send + Sync>;

/// One station may reach another on the same line.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Route {
    pub from: Address,
    pub to: Address,
}

/// Who may reach whom.
pub(crate) struct Routes {
    allowed: Vec<Route>,
    /// Decides on all the rest. Without one, that is refused.
    router: Mutex<Option<Router>>,
}

impl Routes {
    pub fn new(allowed: Vec<Route>) -> Self {
        Self {
            allowed,
            router: Mutex::default(),
        }
    }

    pub fn set_router(&self, router: Option<Router>) {
        *lock(&self.router) = router;
    }
}

fn find_target(
    master: &Master,
    from: Address,
    request: &RelayedRequest,
) -> Result<StationHandle, String> {
    let routes = &master.parts().routes;
    if let Ok(to) = request.station.parse()
        && routes.allowed.contains(&Route { from, to })
    {
        return Ok(master.station(to));
    }
    let router = lock(&routes.router).clone();
    match router {
        Some(router) => router(from, request),
        None => Err(format!(
            "the master does not let station {from} reach {}: allow that pair there",
            request.station
        )),
    }
}

pub(crate) async fn serve(
    master: &Master,
    from: Address,
    args: &[u8],
    timeout: Duration,
) -> HandlerResult {
    let request = RelayedRequest::parse(args)?;
    let result = match find_target(master, from, &request) {
        Ok(target) => carry_out(&target.with_timeout(timeout), &request).await,
        Err(reason) => Err(Failure::new(Failure::READ_ONLY, reason)),
    };
    if request.access != Access::Read {
        log(from, &request, &result);
    }
    Ok(put_values(Vec::new(), &result?))
}

async fn carry_out(target: &StationHandle, request: &RelayedRequest) -> Result<Values, Failure> {
    let name = request.name.as_str();
    match request.access {
        Access::Read => read(target, name).await,
        Access::Write => {
            let [(_, datum)] = request.values.0.as_slice() else {
                let reason = "a write takes one value";
                return Err(Failure::new(Failure::BAD_ARGUMENTS, reason));
            };
            let held = points::write(target.client(), name, datum, refuse_interlock).await;
            held.map(single_value).map_err(to_failure)
        }
        Access::Call if Master::OPERATORS_COMMANDS.contains(&name) => Err(for_operators_only(name)),
        Access::Call => target.call(name, &request.values).await.map_err(to_failure),
    }
}

async fn read(target: &StationHandle, name: &str) -> Result<Values, Failure> {
    let mut reports = target.read_with_text(&[name]).await.map_err(to_failure)?;
    let bad_reply = || to_failure(Error::Unknown(Cause::BadReply));
    let (reading, text) = reports.pop().ok_or_else(bad_reply)?;
    match (reading, text) {
        (Ok(_), Some(text)) if points::is_text(target.client(), name) => {
            Ok(single_value(text.into()))
        }
        (Ok(value), _) => Ok(single_value(value.into())),
        (Err(reason), _) => Err(Failure::new(
            Failure::NOT_FOUND,
            format!("{name} has no value: {reason}"),
        )),
    }
}

fn log(from: Address, request: &RelayedRequest, result: &Result<Values, Failure>) {
    let mut arguments = Vec::new();
    for (name, datum) in &request.values.0 {
        arguments.push(format!("{name}={datum}"));
    }
    let arguments = arguments.join(" ");
    let outcome = match result {
        Ok(_) => "done".to_owned(),
        Err(failure) => failure.text(),
    };
    let RelayedRequest { station, name, .. } = request;
    let line = format!("station {from} to {station}: {name} {arguments}: {outcome}");
    tracing::info!("{}", printable(&line));
}

fn refuse_interlock(point: &PointInfo) -> Result<(), Error> {
    if point.class == Class::Interlock {
        let failure = for_operators_only(&point.name);
        return Err(Error::Refused(Refusal::Failure(failure)));
    }
    Ok(())
}

fn for_operators_only(name: &str) -> Failure {
    let reason = format!("{name} is for an operator alone, and no station may use it at another");
    Failure::new(Failure::READ_ONLY, reason)
}

/// Chooses the code from which the asking station tells the same kind of error: never sent,
/// unknown or refused.
fn to_failure(error: Error) -> Failure {
    match error {
        Error::NeverSent(cause) => Failure::new(Failure::NOT_PASSED_ON, cause.to_string()),
        Error::Unknown(cause) => Failure::new(Failure::UNFINISHED, cause.to_string()),
        Error::Refused(Refusal::Failure(failure)) => failure,
        Error::Refused(refusal) => Failure::new(Failure::BUSY, refusal.to_string()),
    }
}
