//! A point on a running station.

use super::any::AnyPoint;
use super::write::Write;
use bitbus_core::internal::cancelling;
use bitbus_core::points::Datum;
use bitbus_core::{Cancellation, Failure};
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;
use tokio::sync::watch;
use tokio_util::sync::CancellationToken;

/// These tell a master that the hook never ran, and it would write again.
const OUT_OF_DATE: [u8; 3] = [
    Failure::STALE_LIST,
    Failure::NO_SUCH_POINT,
    Failure::UNKNOWN_FUNCTION,
];

pub(crate) struct Slot {
    pub point: AnyPoint,
    /// Its place in the table, which holds until the next reload.
    pub place: usize,
    /// How many reloads came before it.
    pub generation: u64,
    pub is_measuring: watch::Sender<bool>,
    /// Tells a measurement that a write has overtaken it.
    pub writes_done: AtomicU64,
    write_limit: Duration,
}

impl Slot {
    pub fn new(point: AnyPoint, place: usize, generation: u64, write_limit: Duration) -> Self {
        let is_measuring = watch::Sender::new(false);
        Self {
            point,
            place,
            generation,
            is_measuring,
            writes_done: AtomicU64::new(0),
            write_limit,
        }
    }

    /// Hands the hook a value that the output's owner has admitted, and returns the value now held.
    pub async fn pass_on(
        &self,
        value: &Datum,
        is_urgent: bool,
        token: CancellationToken,
    ) -> Result<Datum, Failure> {
        if token.is_cancelled() {
            return Err(Failure::new(
                Failure::NOT_PASSED_ON,
                "the write was withdrawn",
            ));
        }
        let mut held = value.clone();
        if let Some(hook) = &self.point.write {
            let cancellation = Cancellation::by(token.clone());
            let work = async {
                hook(Write {
                    value: value.clone(),
                    is_urgent,
                    cancellation,
                })
                .await
            };
            let returned = match cancelling(token, work, self.write_limit).await? {
                Err(failure) if OUT_OF_DATE.contains(&failure.code()) => {
                    return Err(Failure::new(Failure::FAILED, failure.body()));
                }
                result => result?,
            };
            let fitted = self.point.fit(returned);
            held = fitted.map_err(|problem| Failure::new(Failure::UNFINISHED, problem))?;
        }
        self.writes_done.fetch_add(1, Ordering::SeqCst);
        self.point.cell.store(self.point.as_reading(held.clone()));
        Ok(held)
    }
}
