//! Reads and writes a station's points.
//!
//! On the wire a point is its index in the station's catalogue, and each command carries that
//! catalogue's fingerprint. A station whose points have changed refuses before it does anything, so
//! the catalogue can be fetched anew and the work repeated.

use super::discover::{self, with_catalogue};
use super::{BAD_REPLY, Client, has_code, invalid, ports, refusal};
use crate::catalogue::{Catalogue, Source};
use bitbus_core::internal::{Fields, Put, service};
use bitbus_core::points::{Class, Datum, MAX_TEXT, PointInfo};
use bitbus_core::{Cause, Error, Failure};
use bitbus_proto::points::described::{self, BATCH_WITH_TEXTS, Report, operation};
use bitbus_proto::points::wire::{BATCH, take_reading};

/// Returns one report for each name, in the same order.
pub(crate) async fn read(client: Client<'_>, names: &[&str]) -> Result<Vec<Report>, Error> {
    with_catalogue(client, |catalogue| async move {
        let mut indices = Vec::with_capacity(names.len());
        for name in names {
            indices.push(catalogue.find(name)?);
        }
        let reports = inspect(client, &catalogue, operation::READ, &indices).await?;
        // Unlike a scan, a read waits for slow points, so none may be left out.
        let all: Option<Vec<Report>> = reports.into_iter().collect();
        all.ok_or(BAD_REPLY)
    })
    .await
}

/// Returns what the point then holds. `check` sees the very declaration by which it is written.
pub(crate) async fn write(
    client: Client<'_>,
    name: &str,
    datum: &Datum,
    check: fn(&PointInfo) -> Result<(), Error>,
) -> Result<Datum, Error> {
    check_length(name, datum)?;
    with_catalogue(client, |catalogue| async move {
        let index = catalogue.find(name)?;
        check(&catalogue.points[index])?;
        write_at(client, &catalogue, index, datum).await
    })
    .await
}

async fn write_at(
    client: Client<'_>,
    catalogue: &Catalogue,
    index: usize,
    datum: &Datum,
) -> Result<Datum, Error> {
    let point = Vec::new().u32(catalogue.fingerprint).u16(index as u16);
    let reply = match &catalogue.source {
        Source::Ports(foreign) => return ports::write(client, &foreign.ports[index], datum).await,
        Source::Described => {
            let args = described::put_datum(point, datum);
            described_command(client, service::WRITE_DESCRIBED, &args).await?
        }
        Source::Listed => {
            // An older station takes no text, so that is parsed here.
            let value = match datum {
                Datum::Value(value) => *value,
                Datum::Text(text) => catalogue.points[index].parse(text).map_err(invalid)?,
            };
            let args = described::put_datum(point, &value.into());
            client.command(service::WRITE_POINT, &args).await?
        }
    };
    Ok(described::take_datum(&mut Fields(&reply))?)
}

/// Whether the known catalogue has a text point of this name.
pub(crate) fn is_text(client: Client<'_>, name: &str) -> bool {
    let Some(catalogue) = discover::known(client) else {
        return false;
    };
    let index = catalogue.find(name);
    index.is_ok_and(|index| catalogue.points[index].class == Class::Text)
}

/// Reads the points at `indices`, and gives `None` for one that is still being measured. A station
/// that cannot describe itself has only one way to read, whatever the operation.
pub(crate) async fn inspect(
    client: Client<'_>,
    catalogue: &Catalogue,
    mut operation: u8,
    indices: &[usize],
) -> Result<Vec<Option<Report>>, Error> {
    if let Source::Ports(foreign) = &catalogue.source {
        let wanted: Vec<_> = indices.iter().map(|&index| &foreign.ports[index]).collect();
        let readings = ports::read(client, &wanted).await?;
        let reports = readings.into_iter().map(|reading| Some((reading, None)));
        return Ok(reports.collect());
    }

    let is_described = catalogue.is_described();
    let has_texts = is_described && operation != operation::SCAN;
    let batch_size = if has_texts { BATCH_WITH_TEXTS } else { BATCH };
    if client.bus.has_taken_over() {
        operation |= operation::BY_STANDBY;
    }

    let mut reports = Vec::with_capacity(indices.len());
    for batch in indices.chunks(batch_size) {
        let args = put_runs(vec![operation].u32(catalogue.fingerprint), batch);
        let reply = if is_described {
            described_command(client, service::INSPECT, &args).await?
        } else {
            // The older function takes the same arguments, but no operation.
            client.command(service::READ_POINTS, &args[1..]).await?
        };

        let mut fields = Fields(&reply);
        for &index in batch {
            let point = &catalogue.points[index];
            let report = if is_described {
                described::take_report(&mut fields, point, has_texts)?
            } else {
                Some((take_reading(&mut fields, point.kind)?, None))
            };
            reports.push(report);
        }
    }
    Ok(reports)
}

/// Appends each run of consecutive indices as its first and its length.
fn put_runs(mut args: Vec<u8>, indices: &[usize]) -> Vec<u8> {
    for run in indices.chunk_by(|index, next| index + 1 == *next) {
        args = args.u16(run[0] as u16).u16(run.len() as u16);
    }
    args
}

/// A station that no longer knows the function was replaced by an older one.
async fn described_command(
    client: Client<'_>,
    function: u8,
    args: &[u8],
) -> Result<Vec<u8>, Error> {
    match client.command(function, args).await {
        Err(error) if has_code(&error, Failure::UNKNOWN_FUNCTION) => Err(refusal(
            Failure::STALE_LIST,
            "the station's points have changed: list them again",
        )),
        result => result,
    }
}

/// The wire would cut a longer name or text short.
pub(super) fn check_length(name: &str, datum: &Datum) -> Result<(), Error> {
    let size = name.len().max(datum.text().map_or(0, str::len));
    if size > MAX_TEXT {
        return Err(Error::NeverSent(Cause::TooLarge {
            size,
            limit: MAX_TEXT,
        }));
    }
    Ok(())
}
