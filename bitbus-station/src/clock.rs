//! Sets the station's own clock by the master's. The system's is only read, once, as a first guess.

use crate::shared::Shared;
use crate::{Station, requests};
use bitbus_core::internal::{lock, service};
use bitbus_core::{Cause, Error, Failure};
use bitbus_proto::station::Clock;
use tokio::time::{Instant, timeout};

pub(crate) async fn synchronise(shared: &Shared) -> Result<(), Error> {
    match requests::request(shared, service::ASK_TIME, &[]).await {
        Ok(grant) => shared
            .set_clock(&grant)
            .map_err(|_| Error::Unknown(Cause::BadReply)),
        Err(error) => {
            if error.failure().map(Failure::code) == Some(Failure::CLOCK_UNSET) {
                lock(&shared.clock).doubt();
            }
            Err(error)
        }
    }
}

/// Asks for the time once a master has shown that it polls, and then every minute.
pub(crate) async fn stay_synchronised(station: Station) {
    let shared = &station.shared;
    let address = station.address();
    shared.contact.first_poll().await;

    let mut was_synchronised = None;
    loop {
        let asked = Instant::now();
        let result = synchronise(shared).await;

        let is_synchronised = station.clock().synchronised;
        if was_synchronised != Some(is_synchronised) {
            was_synchronised = Some(is_synchronised);
            match &result {
                Ok(()) => tracing::info!("station {address} has the master's time"),
                Err(_) if is_synchronised => {}
                Err(error) => tracing::warn!("station {address} is not synchronised: {error}"),
            }
        }

        let was_answered = matches!(
            result,
            Ok(()) | Err(Error::Refused(_) | Error::Unknown(Cause::BadReply))
        );
        let pause = Clock::pause_after_request(was_answered, asked.elapsed());
        let _ = timeout(pause, shared.sync_wanted.notified()).await;
    }
}
