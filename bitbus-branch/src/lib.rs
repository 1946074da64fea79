//! Instruments behind a station, whose values become its points.
//!
//! An [`Instrument`] joins points to a driver: [`text`] for SCPI and its cousins, [`modbus`], [`mcb`]
//! for the VLBA Monitor and Control Bus, or a [`Driver`] of your own.
//!
//! ```no_run
//! use bitbus::{Address, Interlock, Point, Station};
//! use bitbus_branch::Instrument;
//! use bitbus_branch::text::{Channel, Text};
//!
//! # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
//! let mut supply = Instrument::new("supply", Text::new("tcp://127.0.0.1:5025".parse()?));
//! supply.point(Point::new("voltage", 0.0).unit("V"), Channel::new().read("MEAS:VOLT?"))?;
//! supply.point(Point::new("output", false), Channel::new().read("OUTP?").write("OUTP {}"))?;
//!
//! let station = Station::builder(Address::new(27)?)
//!     .points(supply.points())
//!     .interlock(Interlock::on("voltage").above(29.0).set("output", false))
//!     .start(bitbus::line::open("tcp-listen://127.0.0.1:4149").await?)?;
//! let _supply = supply.start();
//! station.stopped().await;
//! # Ok(()) }
//! ```
//!
//! [`backplane`] drives the SCUBA-2 bus backplane, and [`sim`] plays a battery bench's instruments.
//! With the feature `config`, `config::Bench` reads a whole station from `station.toml`. No real
//! device was tried.

pub mod backplane;
#[cfg(feature = "config")]
pub mod config;
mod instrument;
pub mod mcb;
pub mod modbus;
pub mod sim;
pub mod text;
mod transport;

pub use instrument::{Access, Direction, Driver, Fault, Sample, Tap, Wired};
pub use instrument::{Instrument, Probed, RunningInstrument};
pub use transport::Endpoint;

use std::sync::Arc;
use std::time::Duration;
use tokio::sync::{Mutex, OwnedMutexGuard};

/// How long a port may hold up what is sent before it counts as failed.
const SEND_TIMEOUT: Duration = Duration::from_secs(2);

/// Waits for the bus, then runs `work` to its end even if the caller stops waiting, since half a
/// message would spoil the next one. `None` means that the runtime is shutting down.
async fn exclusively<B, F>(
    bus: &Arc<Mutex<B>>,
    work: impl FnOnce(OwnedMutexGuard<B>) -> F,
) -> Option<F::Output>
where
    F: Future<Output: Send + 'static> + Send + 'static,
{
    tokio::spawn(work(bus.clone().lock_owned().await)).await.ok()
}

/// `time`, cut to a length that can safely be multiplied and added to an instant.
fn bounded(time: Duration) -> Duration {
    time.min(Duration::from_secs(3600))
}

fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect::<Vec<_>>().join(" ")
}

fn lock<T>(mutex: &std::sync::Mutex<T>) -> std::sync::MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(std::sync::PoisonError::into_inner)
}

/// A write that may have been carried out must reach the master as an unknown outcome.
fn failure(may_have_run: bool, error: impl ToString) -> bitbus::Failure {
    use bitbus::Failure;
    Failure::new(
        if may_have_run { Failure::UNFINISHED } else { Failure::FAILED },
        error.to_string(),
    )
}

/// Like a timeout, but with no time it looks once and does not wait for the timer's next tick.
async fn within<F: Future>(time: Duration, work: F) -> Option<F::Output> {
    if time.is_zero() {
        futures_util::FutureExt::now_or_never(tokio::task::unconstrained(work))
    } else {
        tokio::time::timeout(time, work).await.ok()
    }
}
