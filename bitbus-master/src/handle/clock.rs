use crate::StationHandle;
use bitbus_core::internal::{clock_reading, seconds_between, service};
use bitbus_core::time::ClockReading;
use bitbus_core::{Cause, Error};
use bitbus_proto::join_call;
use bitbus_proto::master::Work;
use bitbus_proto::time::StationTime;
use tokio::time::Instant;

impl StationHandle {
    /// Reads the station's clock, and says by how many seconds it is ahead of the master's. That
    /// figure is from the quickest of three commands, and can be off by half of its round trip.
    pub async fn clock(&self) -> Result<(ClockReading, f64), Error> {
        let measure = async || {
            let asked = Instant::now();
            let reading = clock_reading(StationTime::parse(
                &self.command(service::READ_CLOCK, &[]).await?,
            )?);
            let ahead = seconds_between(self.master.bus.settings.clock.now(), reading.time);
            Ok::<_, Error>((
                asked.elapsed(),
                reading,
                ahead + asked.elapsed().as_secs_f64() / 2.0,
            ))
        };
        let mut best = measure().await?;
        for _ in 0..2 {
            best = std::cmp::min_by_key(best, measure().await?, |(round_trip, ..)| *round_trip);
        }
        Ok((best.1, best.2))
    }

    /// Gives the station the master's time now. Listed stations ask for it by themselves.
    pub async fn set_clock(&self) -> Result<(), Error> {
        self.on_link(self.options(), |link| async move {
            let grant = link.time_grant().await.map_err(Error::before_command)?;
            let grant =
                grant.map_err(|failure| Error::NeverSent(Cause::Invalid(failure.text())))?;
            link.perform(Work::Command(join_call(service::SET_CLOCK, &grant)?))
                .await
                .map(drop)
        })
        .await
    }
}
