//! The station's own clock. The system's is only read, once, as a first guess.

use crate::Station;
use bitbus_core::internal::{clock_reading, lock, service};
use bitbus_core::time::ClockReading;
use bitbus_core::{Cause, Error, Failure};
use bitbus_proto::result::Denial;
use bitbus_proto::station::Clock;
use bitbus_proto::time::StationTime;
use tokio::time::{Instant, timeout};

impl Station {
    /// The station's time, and whether it is the master's.
    pub fn clock(&self) -> ClockReading {
        clock_reading(self.read_clock())
    }

    /// Asks the master for the time now, without waiting for the minute.
    pub async fn synchronise(&self) -> Result<ClockReading, Error> {
        let grant = self
            .request(service::ASK_TIME, &[])
            .await
            .inspect_err(|error| {
                if error
                    .failure()
                    .is_some_and(|it| it.code() == Failure::CLOCK_UNSET)
                {
                    lock(&self.shared.clock).doubt();
                }
            })?;
        self.set_clock(&grant)
            .map_err(|_| Error::Unknown(Cause::BadReply))?;
        Ok(self.clock())
    }

    pub(crate) fn read_clock(&self) -> StationTime {
        lock(&self.shared.clock).read(self.shared.timebase.now())
    }

    pub(crate) fn set_clock(&self, grant: &[u8]) -> Result<(), Denial> {
        lock(&self.shared.clock).set(grant, self.shared.timebase.now())
    }
}

/// Asks for the time once a master has shown that it polls, and then every minute.
pub(crate) async fn keep_synchronised(station: Station) {
    station.shared.contact.first_poll().await;
    let mut was_synchronised = None;
    loop {
        let asked = Instant::now();
        let result = station.synchronise().await;
        let synchronised = station.clock().synchronised;
        match &result {
            _ if was_synchronised.replace(synchronised) == Some(synchronised) => {}
            Ok(_) => tracing::info!("station {} has the master's time", station.address()),
            Err(error) if !synchronised => {
                tracing::warn!("station {} is not synchronised: {error}", station.address())
            }
            Err(_) => {}
        }
        let was_answered = matches!(
            result,
            Ok(_) | Err(Error::Refused(_) | Error::Unknown(Cause::BadReply))
        );
        let pause = Clock::pause_after_request(was_answered, asked.elapsed());
        let _ = timeout(pause, station.shared.sync_wanted.notified()).await;
    }
}
