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

/// These tell a master that the hook never ran, so that it would write again. A hook that fails
/// with one has run, and so gets another code.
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
    /// Its `on_read` is running, which it never does twice at once.
    is_measuring: watch::Sender<bool>,
    writes_done: AtomicU64,
    write_timeout: Duration,
}

impl Slot {
    pub fn new(point: AnyPoint, place: usize, generation: u64, write_timeout: Duration) -> Self {
        Self {
            point,
            place,
            generation,
            is_measuring: watch::Sender::new(false),
            writes_done: AtomicU64::new(0),
            write_timeout,
        }
    }

    /// Returns false if it is being measured already.
    pub(super) fn begin_measuring(&self) -> bool {
        self.is_measuring.send_if_modified(|is_measuring| {
            let was_idle = !*is_measuring;
            *is_measuring = true;
            was_idle
        })
    }

    pub(super) fn end_measuring(&self) {
        self.is_measuring.send_replace(false);
    }

    /// Returns at once if it is not being measured.
    pub(super) async fn end_of_present_measurement(&self) {
        let mut is_measuring = self.is_measuring.subscribe();
        if *is_measuring.borrow_and_update() {
            let _ = is_measuring.changed().await;
        }
    }

    /// Tells a measurement whether a write has overtaken it.
    pub(super) fn writes_done(&self) -> u64 {
        self.writes_done.load(Ordering::SeqCst)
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
            let write = Write {
                value: value.clone(),
                is_urgent,
                cancellation: Cancellation::by(token.clone()),
            };
            let work = async { hook(write).await };
            let returned = match cancelling(token, work, self.write_timeout).await? {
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
