//! Work on one station that the command line and the HTTP API both offer.
//!
//! The futures are boxed because the body of an `async fn` is compiled again in each crate that
//! awaits it.
//!
//! Besides the errors that each function names, any can fail on the bus. The [`Problem`]'s outcome
//! then says whether the work was never sent, was refused or may have been done.

use crate::parse;
use crate::problem::Problem;
use crate::report::{
    Called, CommandReport, File, Purged, RecordReport, Replied, Scalar, ValueReport,
};
use axum::http::StatusCode;
use bitbus::files::FileError;
use bitbus::master::{StationHandle, StationList};
use bitbus::points::{Class, Datum, PointInfo, Values};
use bitbus::{Address, Failure, Priority};
use futures_util::future::BoxFuture;
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;
use std::path::Path;
use std::time::Duration;

/// Work on a station. It begins when it is first polled.
pub(crate) type Operation<'a, T> = BoxFuture<'a, Result<T, Problem>>;

/// The remedy for a transfer that broke off.
pub const RESUME: &str = "Run the same transfer again: it resumes where it stopped";

/// An address that some makes of node keep for themselves.
pub const RESERVED_BY_OTHER_MAKES: u8 = 250;

/// Among other makes, a scan of every address leaves out the one that they may have reserved.
pub fn addresses_to_scan(asked: &StationList, has_other_makes: bool) -> Vec<Address> {
    let mut addresses = asked.addresses().to_vec();
    let is_every_address = addresses.len() == Address::all().count();
    if has_other_makes && is_every_address {
        addresses.retain(|address| address.get() != RESERVED_BY_OTHER_MAKES);
    }
    addresses
}

/// A command.
#[derive(Serialize, Deserialize)]
#[cfg_attr(test, derive(utoipa::ToSchema))]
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

/// Sends a command by its number. Arguments that are not hex are a bad request.
pub fn command<'a>(
    station: &'a StationHandle,
    request: &'a CommandRequest,
) -> Operation<'a, Replied> {
    Box::pin(async move {
        let args = parse::hex_in_request(&request.args)?;
        let priority = if request.urgent {
            Priority::Urgent
        } else {
            Priority::Normal
        };
        let station = station.with_priority(priority);

        let body = if request.open_loop {
            station.send(request.function, &args).await?;
            Vec::new()
        } else {
            station.command(request.function, &args).await?
        };
        Ok(Replied {
            body: hex::encode(body),
        })
    })
}

/// Adds `advice` to the error of a transfer, if it was the line that broke it off.
pub fn with_advice(error: FileError, advice: &str) -> Problem {
    let was_the_line = matches!(&error, FileError::Remote(on_bus) if on_bus.cause().is_some());
    let problem = Problem::from(error);
    if was_the_line {
        problem.followed_by(advice)
    } else {
        problem
    }
}

/// Sends the file at `local`. If the line breaks it off, the error says what the station holds.
pub fn put<'a>(station: &'a StationHandle, name: &'a str, local: &'a Path) -> Operation<'a, File> {
    Box::pin(async move {
        let digest = station.put_file(name, local).await.map_err(|error| {
            let state = match error {
                FileError::Remote(bitbus::Error::Unknown(_)) => {
                    "is either as it was or the whole new one"
                }
                _ => "is as it was",
            };
            with_advice(error, &format!("The station's file {state}. {RESUME}"))
        })?;
        Ok(File::transferred(name, digest))
    })
}

/// Lists a station's records, in order of name.
pub fn records(station: &StationHandle) -> Operation<'_, Vec<RecordReport>> {
    Box::pin(async move {
        let mut records = station.records().await?;
        records.sort_unstable_by(|one, other| one.name.cmp(&other.name));
        Ok(records.into_iter().map(RecordReport::from).collect())
    })
}

/// Purges a station's archived records. Without `quiet_for`, the station's own time holds.
pub fn purge(station: &StationHandle, quiet_for: Option<Duration>) -> Operation<'_, Purged> {
    Box::pin(async move {
        let purged = match quiet_for {
            Some(quiet_for) => station.purge_quiet_for(quiet_for).await?,
            None => station.purge().await?,
        };
        Ok(Purged::from(purged))
    })
}

/// Gives a report for each name, or with no names for every point. An unknown name is an error.
pub fn read<'a>(
    station: &'a StationHandle,
    names: &'a [String],
) -> Operation<'a, Vec<ValueReport>> {
    Box::pin(async move {
        let declared = station.points().await?;
        let names: Vec<&str> = if names.is_empty() {
            declared.iter().map(|info| info.name.as_str()).collect()
        } else {
            names.iter().map(String::as_str).collect()
        };
        let readings = station.read_with_text(&names).await?;

        let mut reports = Vec::with_capacity(names.len());
        for (name, reading) in names.into_iter().zip(readings) {
            let info = find_point(&declared, name)?;
            reports.push(ValueReport::new(station.address().get(), info, reading));
        }
        Ok(reports)
    })
}

/// Writes a point, and gives the value that it then holds. A value that is not of the point's type
/// is a bad request.
pub fn write<'a>(
    station: &'a StationHandle,
    name: &'a str,
    value: &'a Scalar,
) -> Operation<'a, ValueReport> {
    Box::pin(async move {
        let declared = station
            .points()
            .await
            .map_err(bitbus::Error::before_command)?;
        if find_point(&declared, name).is_err() {
            // Reading it fails with a better error, which lists the names that exist.
            station.read(&[name]).await?;
        }
        let info = find_point(&declared, name)?;

        let text = value.to_string();
        let datum = match info.class {
            Class::Text => Datum::from(text),
            _ => Datum::from(info.parse(&text).map_err(Problem::bad_request)?),
        };
        let held = station.write_datum(name, datum).await?;
        Ok(ValueReport::holding(station.address().get(), info, &held))
    })
}

/// Lists a station's named commands.
pub fn commands(station: &StationHandle) -> Operation<'_, Vec<CommandReport>> {
    Box::pin(async move {
        let declared = station.commands().await?;
        Ok(declared.iter().map(CommandReport::from).collect())
    })
}

/// Calls a named command. One that the station lacks is refused, with the HTTP status 404.
pub fn call<'a>(
    station: &'a StationHandle,
    name: &'a str,
    arguments: &'a BTreeMap<String, Scalar>,
) -> Operation<'a, Called> {
    Box::pin(async move {
        let declared = station
            .commands()
            .await
            .map_err(bitbus::Error::before_command)?;
        let command = declared.iter().find(|command| command.name == name);
        // They go as text, which is read as each argument's declared type.
        let as_text = arguments
            .iter()
            .map(|(name, value)| (name.clone(), Datum::from(value.to_string())));
        let arguments = Values(as_text.collect());

        match station.call(name, &arguments).await {
            Ok(results) => Ok(Called::new(command, results)),
            Err(error) if command.is_none() && error.failure().is_some() => Err(Problem {
                status: Some(StatusCode::NOT_FOUND),
                ..error.into()
            }),
            Err(error) => Err(error.into()),
        }
    })
}

fn find_point<'a>(declared: &'a [PointInfo], name: &str) -> Result<&'a PointInfo, Problem> {
    let found = declared.iter().find(|info| info.name == name);
    found.ok_or_else(|| Problem {
        result: Some(Failure::NO_SUCH_POINT),
        ..Problem::not_found(format!("the station has no point {name:?}"))
    })
}
