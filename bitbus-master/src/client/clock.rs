//! Reads and sets a station's clock.

use super::{Client, invalid};
use bitbus_core::Error;
use bitbus_core::internal::{clock_reading, seconds_between, service};
use bitbus_core::time::ClockReading;
use bitbus_proto::join_call;
use bitbus_proto::master::Work;
use bitbus_proto::time::StationTime;
use std::time::Duration;
use tokio::time::Instant;

/// The clock is read this often, since the quickest round trip leaves the least uncertainty.
const READINGS: usize = 3;

pub(crate) struct Comparison {
    pub reading: ClockReading,
    /// Of the master's clock.
    pub seconds_ahead: f64,
    round_trip: Duration,
}

pub(crate) async fn compare(client: Client<'_>) -> Result<Comparison, Error> {
    let mut best = compare_once(client).await?;
    for _ in 1..READINGS {
        let next = compare_once(client).await?;
        if next.round_trip < best.round_trip {
            best = next;
        }
    }
    Ok(best)
}

async fn compare_once(client: Client<'_>) -> Result<Comparison, Error> {
    let asked = Instant::now();
    let reply = client.command(service::READ_CLOCK, &[]).await?;
    let reading = clock_reading(StationTime::parse(&reply)?);
    let seems_ahead = seconds_between(client.bus.clock.now(), reading.time);
    let round_trip = asked.elapsed();
    Ok(Comparison {
        reading,
        // The station read its clock about half a round trip ago.
        seconds_ahead: seems_ahead + round_trip.as_secs_f64() / 2.0,
        round_trip,
    })
}

pub(crate) async fn set(client: Client<'_>) -> Result<(), Error> {
    // A grant refers to time marks, which mean something only on the link that carried them.
    client
        .on_link(client.options(), |link| async move {
            let grant = link.time_grant().await.map_err(Error::before_command)?;
            let grant = grant.map_err(|failure| invalid(failure.text()))?;
            let call = join_call(service::SET_CLOCK, &grant)?;
            link.perform(Work::Command(call)).await?;
            Ok(())
        })
        .await
}
