//! Work on one station that the command line and the HTTP API both offer.

use crate::parse;
use crate::problem::Problem;
use crate::report::{
    Called, CommandReport, File, Purged, RecordReport, Replied, Scalar, ValueReport,
};
use bitbus::files::FileError;
use bitbus::master::{StationHandle, StationList};
use bitbus::points::{Class, Datum, PointInfo, Values};
use bitbus::{Address, Failure, Priority};
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;
use std::path::Path;
use std::time::Duration;
use utoipa::ToSchema;

pub const RESUME: &str = "Run the same transfer again: it resumes where it stopped";

/// An address that some makes of node keep for themselves.
pub const RESERVED_BY_SOME: u8 = 250;

/// Among other makes, a scan of everything leaves out what they may have reserved.
pub fn addresses_to_scan(asked: &StationList, has_other_makes: bool) -> Vec<Address> {
    let spares = has_other_makes && asked.addresses().len() == Address::all().count();
    asked
        .addresses()
        .iter()
        .copied()
        .filter(|it| !spares || it.get() != RESERVED_BY_SOME)
        .collect()
}

/// A command.
#[derive(Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct CommandRequest {
    /// 0 is echo; 1 to 223 are the application's.
    pub function: u8,
    /// The arguments as hex.
    #[serde(default)]
    pub args: String,
    /// Do not wait for the command to finish.
    #[serde(default)]
    pub open_loop: bool,
    /// Go ahead of other traffic.
    #[serde(default)]
    pub urgent: bool,
}

pub async fn command(
    station: &StationHandle,
    request: &CommandRequest,
) -> Result<Replied, Problem> {
    let args = parse::hex(&request.args).map_err(Problem::bad_request)?.0;
    let station = station.with_priority(if request.urgent {
        Priority::Urgent
    } else {
        Priority::Normal
    });
    let body = match request.open_loop {
        true => station
            .send(request.function, &args)
            .await
            .map(|()| Vec::new()),
        false => station.command(request.function, &args).await,
    };
    Ok(Replied {
        body: hex::encode(body?),
    })
}

/// Adds to the error of a transfer that the line broke off what to do about it.
pub fn broken_off(error: FileError, what_then: &str) -> Problem {
    match &error {
        FileError::Remote(on_bus) if on_bus.cause().is_some() => {
            let problem = Problem::from(error);
            Problem {
                error: format!("{}. {what_then}", problem.error),
                ..problem
            }
        }
        _ => error.into(),
    }
}

pub async fn put(station: &StationHandle, name: &str, local: &Path) -> Result<File, Problem> {
    let digest = station.put_file(name, local).await.map_err(|error| {
        let held = match error {
            FileError::Remote(bitbus::Error::Unknown(_)) => {
                "is either as it was or the whole new one"
            }
            _ => "is as it was",
        };
        broken_off(error, &format!("The station's file {held}. {RESUME}"))
    })?;
    Ok(File::transferred(name, digest))
}

pub async fn records(station: &StationHandle) -> Result<Vec<RecordReport>, Problem> {
    let mut records = station.records().await?;
    records.sort_by(|one, other| one.name.cmp(&other.name));
    Ok(records.into_iter().map(RecordReport::from).collect())
}

pub async fn purge(
    station: &StationHandle,
    quiet_for: Option<Duration>,
) -> Result<Purged, Problem> {
    Ok(Purged::from(match quiet_for {
        Some(quiet_for) => station.purge_quiet_for(quiet_for).await?,
        None => station.purge().await?,
    }))
}

/// With no names, reads every point.
pub async fn read(station: &StationHandle, names: &[String]) -> Result<Vec<ValueReport>, Problem> {
    let declared = station.points().await?;
    let names: Vec<&str> = if names.is_empty() {
        declared.iter().map(|info| &*info.name).collect()
    } else {
        names.iter().map(|name| &**name).collect()
    };
    let readings = station.read_with_text(&names).await?;
    let report = |(name, reading)| {
        Ok(ValueReport::new(
            station.address().get(),
            find(&declared, name)?,
            reading,
        ))
    };
    names.into_iter().zip(readings).map(report).collect()
}

pub async fn write(
    station: &StationHandle,
    name: &str,
    value: &Scalar,
) -> Result<ValueReport, Problem> {
    let declared = station
        .points()
        .await
        .map_err(bitbus::Error::before_command)?;
    if find(&declared, name).is_err() {
        // Reading it fails with a list of the names that exist.
        station.read(&[name]).await?;
    }
    let info = find(&declared, name)?;
    let datum: Datum = match info.class {
        Class::Text => value.to_string().into(),
        _ => info
            .parse(&value.to_string())
            .map_err(Problem::bad_request)?
            .into(),
    };
    Ok(ValueReport::holding(
        station.address().get(),
        info,
        &station.write_datum(name, datum).await?,
    ))
}

pub async fn commands(station: &StationHandle) -> Result<Vec<CommandReport>, Problem> {
    Ok(station
        .commands()
        .await?
        .iter()
        .map(CommandReport::from)
        .collect())
}

pub async fn call(
    station: &StationHandle,
    name: &str,
    arguments: &BTreeMap<String, Scalar>,
) -> Result<Called, Problem> {
    let declared = station
        .commands()
        .await
        .map_err(bitbus::Error::before_command)?;
    let command = declared.iter().find(|command| command.name == name);
    let arguments = Values(
        arguments
            .iter()
            .map(|it| (it.0.clone(), it.1.to_string().into()))
            .collect(),
    );
    match station.call(name, &arguments).await {
        Err(error) if command.is_none() && error.failure().is_some() => Err(Problem {
            status: Some(axum::http::StatusCode::NOT_FOUND),
            ..error.into()
        }),
        results => Ok(Called::new(command, results?)),
    }
}

fn find<'a>(declared: &'a [PointInfo], name: &str) -> Result<&'a PointInfo, Problem> {
    let problem = || Problem {
        result: Some(Failure::NO_SUCH_POINT),
        ..Problem::not_found(format!("the station has no point {name:?}"))
    };
    declared
        .iter()
        .find(|info| info.name == name)
        .ok_or_else(problem)
}
