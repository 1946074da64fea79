//! `bitbus read` and `bitbus write`: a point by its station and name, or by its `@ADDRESS`.

use super::connection::{Connection, ConnectionArgs, OwnLine};
use super::progress;
use crate::output::Output;
use anyhow::bail;
use bitbus::master::{StationHandle, StationList};
use bitbus::monitor::{LookupError, PointId};
use bitbus::points::PointAddress;
use bitbus_service::internal::report::Scalar;
use bitbus_service::internal::{Outcome, Problem, operations};
use clap::Args;

const NAME_AFTER_ADDRESS: &str = "an address already names a point: leave out the name";

#[derive(Args)]
pub struct PointTarget {
    #[command(flatten)]
    pub connection: ConnectionArgs,
    /// The station, or a point's 15-bit address after @, as in @0x0100
    #[arg(value_name = "STATION|@ADDRESS")]
    station: String,
    /// With --line and @ADDRESS: the stations among which to look
    #[arg(long, value_name = "LIST", default_value = "1-250")]
    stations: StationList,
}

impl PointTarget {
    /// The point's address, if that was given in place of a station.
    fn address(&self) -> Result<Option<PointAddress>, Problem> {
        let Some(text) = self.station.strip_prefix('@') else {
            return Ok(None);
        };
        text.parse().map(Some).map_err(Problem::usage)
    }
}

#[derive(Args)]
pub struct ReadArgs {
    #[command(flatten)]
    pub target: PointTarget,
    /// The points' names [default: all]
    names: Vec<String>,
}

pub async fn read(args: ReadArgs, connection: &Connection, output: Output) -> anyhow::Result<()> {
    let ReadArgs { target, names } = args;
    let address = target.address()?;
    if address.is_some() && !names.is_empty() {
        bail!(Problem::usage(NAME_AFTER_ADDRESS));
    }

    let values = match (connection, address) {
        (Connection::Server(client), Some(address)) => vec![client.read_address(address).await?],
        (Connection::Server(client), None) => client.read_points(&target.station, &names).await?,
        (Connection::Line(line), Some(address)) => {
            let point = find_point(line, address, &target.stations, output).await?;
            operations::read(&point.station, &[point.name]).await?
        }
        (Connection::Line(line), None) => {
            operations::read(&line.station(&target.station).await?, &names).await?
        }
    };
    output.print_list(&values, "the station declares no points")?;

    // A failed point fails the command only if the user asked for that very point. A program sees
    // the failure in the JSON.
    let are_chosen = address.is_some() || !names.is_empty();
    let has_failure = values.iter().any(|report| report.value.is_none());
    if are_chosen && has_failure && !output.json {
        let reason = "a point has no value: see its reason above";
        bail!(Problem::new(Outcome::Refused, reason));
    }
    Ok(())
}

#[derive(Args)]
pub struct WriteArgs {
    #[command(flatten)]
    pub target: PointTarget,
    /// The point's name; after @ADDRESS, its new value
    #[arg(allow_hyphen_values = true)]
    name: String,
    /// Its new value
    #[arg(allow_hyphen_values = true)]
    value: Option<String>,
}

/// What `write` is to write. The value is text, since only the station knows the point's type.
struct Assignment<'a> {
    point: Point<'a>,
    value: &'a str,
}

enum Point<'a> {
    Named(&'a str),
    At(PointAddress),
}

impl WriteArgs {
    /// Reads `STATION NAME VALUE`, `STATION NAME=VALUE` or `@ADDRESS VALUE`.
    fn assignment(&self) -> Result<Assignment<'_>, Problem> {
        if let Some(address) = self.target.address()? {
            if self.value.is_some() {
                return Err(Problem::usage(NAME_AFTER_ADDRESS));
            }
            return Ok(Assignment {
                point: Point::At(address),
                value: &self.name,
            });
        }

        let name_and_value = match &self.value {
            Some(value) => Some((self.name.as_str(), value.as_str())),
            None => self.name.split_once('='),
        };
        let Some((name, value)) = name_and_value else {
            return Err(Problem::usage("give the point's name and then its value"));
        };
        Ok(Assignment {
            point: Point::Named(name),
            value,
        })
    }
}

pub async fn write(args: WriteArgs, connection: &Connection, output: Output) -> anyhow::Result<()> {
    let station = &args.target.station;
    let assignment = args.assignment()?;
    let value = Scalar::Text(assignment.value.to_owned());

    let held = match (connection, assignment.point) {
        (Connection::Server(client), Point::At(address)) => {
            client.write_address(address, &value).await?
        }
        (Connection::Server(client), Point::Named(name)) => {
            client.write_point(station, name, &value).await?
        }
        (Connection::Line(line), Point::At(address)) => {
            let point = find_point(line, address, &args.target.stations, output).await?;
            operations::write(&point.station, &point.name, &value).await?
        }
        (Connection::Line(line), Point::Named(name)) => {
            operations::write(&line.station(station).await?, name, &value).await?
        }
    };
    Ok(output.print(&held)?)
}

struct FoundPoint {
    station: StationHandle,
    name: String,
}

/// Finds the point that has `address`. It asks all of `stations`, since only then is it known
/// that no two claim it.
async fn find_point(
    line: &OwnLine,
    address: PointAddress,
    stations: &StationList,
    output: Output,
) -> anyhow::Result<FoundPoint> {
    let master = line.open(None).await?;
    let mut claims = Vec::new();
    for (station, link) in progress::scan(&master, stations.addresses(), output).await? {
        // On real BITBUS, a node without the extensions may be of another make.
        if line.url.is_synchronous() && !link.extended {
            continue;
        }
        for point in master.station(station).points().await? {
            if point.address == Some(address) {
                let name = point.name;
                claims.push(PointId { station, name });
            }
        }
    }

    match claims.as_slice() {
        [] => bail!(Problem::not_found(LookupError::Unassigned(address))),
        [only] => Ok(FoundPoint {
            station: line.handle(&master, only.station),
            name: only.name.clone(),
        }),
        [first, second, ..] => {
            let overlap = LookupError::Overlap(address, first.clone(), second.clone());
            bail!(Problem::bad_request(overlap))
        }
    }
}
