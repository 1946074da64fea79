//! The application's writes of its own station's points.

use crate::Station;
use crate::safety::Author;
use bitbus_core::Failure;
use bitbus_core::internal::lock;
use bitbus_core::points::{Datum, Values};
use std::sync::Mutex;

pub(crate) async fn write(station: &Station, point: &str, value: Datum) -> Result<Datum, Failure> {
    let safeguards = &station.shared.safeguards;
    loop {
        let slot = safeguards.table().find(point)?.clone();
        let token = station.shared.epoch().child_token();
        let author = Author::Application;
        let written = safeguards.write(&slot, value.clone(), author, station.as_of, token);
        match written.await {
            // A reload came between, and nothing was written. The point is looked up again.
            Err(failure) if failure.code() == Failure::STALE_LIST => {}
            // This code says "safe to repeat". A handler that passes the failure on may have done
            // other things first, which are not.
            Err(failure) if failure.code() == Failure::NOT_PASSED_ON => {
                return Err(Failure::new(Failure::FAILED, failure.body()));
            }
            result => return result,
        }
    }
}

pub(crate) async fn write_all(station: &Station, values: &Values) -> Result<Values, Failure> {
    let safeguards = &station.shared.safeguards;
    let table = safeguards.table();
    let mut admitted = Values::new();
    for (point, value) in &values.0 {
        let slot = table.find(point)?;
        let wanted = safeguards.admit(slot, value.clone(), Author::Application, station.as_of)?;
        admitted.0.push((point.clone(), wanted));
    }

    let safe_states = safeguards.safe_states();
    let mut held = Values::new();
    for (point, wanted) in admitted.0 {
        let written = if safeguards.safe_states() == safe_states {
            write_and_compare(station, &point, wanted).await
        } else {
            let reason = "the station went to its safe state";
            Err(Failure::new(Failure::FAILED, reason))
        };
        match written {
            Ok(value) => held = held.with(&point, value),
            Err(failure) => return Err(with_progress(failure, &held)),
        }
    }
    Ok(held)
}

async fn write_and_compare(
    station: &Station,
    point: &str,
    wanted: Datum,
) -> Result<Datum, Failure> {
    let held = write(station, point, wanted.clone()).await?;
    let safeguards = &station.shared.safeguards;
    safeguards.check_near(safeguards.table().find(point)?, &held, &wanted)?;
    Ok(held)
}

/// Says how far a series of writes came before `failure`.
fn with_progress(failure: Failure, written: &Values) -> Failure {
    let Some((last, _)) = written.0.last() else {
        return failure;
    };
    let reason = format!("all up to {last} was written, but then {}", failure.text());
    Failure::new(Failure::UNFINISHED, reason)
}

/// An interlock's name that was lent out must outlast the reload that removes it. Each is stored
/// once.
pub(crate) fn intern(name: String) -> &'static str {
    static NAMES: Mutex<Vec<&'static str>> = Mutex::new(Vec::new());
    let mut names = lock(&NAMES);
    if let Some(known) = names.iter().find(|known| **known == name) {
        return known;
    }
    let name = name.leak();
    names.push(name);
    name
}
