//! What a master or a station is started on: a URL, or a simulated bus.

use crate::errors::{invalid, unavailable};
use crate::values::Seconds;
use bitbus::line::{Line, LineError, LineUrl};
use bitbus::sim::{self, PowerSwitch};
use bitbus_core::internal::{BoxFuture, lock};
use pyo3::prelude::*;
use std::collections::HashMap;
use std::io::ErrorKind;
use std::sync::Mutex;
use std::time::Duration;

/// Stands for the master among the stations' addresses.
pub const MASTER: u8 = 0;

// How long the start of a guarded station waits to learn whether its line can be opened.
const MAX_WAIT_TO_LISTEN: Duration = Duration::from_secs(10);
const MAX_WAIT_TO_CONNECT: Duration = Duration::from_secs(1);

#[pyclass(frozen, module = "bitbus._native")]
pub struct SimBus {
    bus: sim::SimBus,
    /// By address, for whatever was last started there.
    switches: Mutex<HashMap<u8, PowerSwitch>>,
}

/// The attributes of Python's `Faults`.
#[derive(FromPyObject)]
struct Faults {
    bit_error_rate: f64,
    loss: f64,
    delay: (f64, Seconds),
    splitting: (f64, Seconds),
    echo: bool,
    collisions: f64,
    deafness: Seconds,
    power_cycles: Option<(Seconds, Seconds)>,
    drift_ppm: f64,
}

#[pymethods]
impl SimBus {
    #[new]
    fn new(rate: u32, uart: bool, seed: u64, latency: Seconds) -> Self {
        let bus = if uart {
            sim::SimBus::uart(rate)
        } else {
            sim::SimBus::new(rate)
        };
        Self {
            bus: bus.with_seed(seed).with_latency(latency.into()),
            switches: Mutex::default(),
        }
    }

    fn set_faults(&self, given: Faults) {
        let (delay_chance, Seconds(max_delay)) = given.delay;
        let (splitting_chance, Seconds(gap)) = given.splitting;
        let mut faults = sim::Faults::new()
            .bit_error_rate(given.bit_error_rate)
            .loss(given.loss)
            .delay(delay_chance, max_delay)
            .splitting(splitting_chance, gap)
            .echo(given.echo)
            .collisions(given.collisions)
            .deafness(given.deafness.into())
            .drift_ppm(given.drift_ppm);
        if let Some((Seconds(every), Seconds(off_for))) = given.power_cycles {
            faults = faults.power_cycles(every, off_for);
        }

        self.bus.set_faults(faults);
    }

    /// False if nothing was started at that address.
    fn set_power(&self, address: u8, on: bool) -> bool {
        let switches = lock(&self.switches);
        let Some(switch) = switches.get(&address) else {
            return false;
        };
        switch.set(on);
        true
    }

    /// The fields of Python's `BusStats`, in their order.
    fn stats(&self) -> (u64, u64, u64, u64, u64) {
        let stats = self.bus.stats();
        (
            stats.frames,
            stats.lost,
            stats.corrupted,
            stats.undetected,
            stats.collisions,
        )
    }
}

/// Ends when a line that opens in the background has been tried once. Only a mistake is an error.
pub type FirstTry = BoxFuture<PyResult<()>>;

/// Whether trying again is of no use. A port that is taken or absent may come, but a bad key or
/// setting stays bad.
fn is_mistake(error: &LineError) -> bool {
    use ErrorKind::{InvalidData, InvalidInput, PermissionDenied, Unsupported};
    let LineError::Open { error, .. } = error else {
        return true;
    };
    matches!(
        error.kind(),
        InvalidData | InvalidInput | PermissionDenied | Unsupported
    )
}

/// A line that has been chosen, and is not yet open.
pub enum Wiring {
    Url(LineUrl),
    Simulated(sim::SimPort),
}

impl Wiring {
    /// `line` is a `str` or a `SimBus`.
    pub fn new(line: &Bound<'_, PyAny>, address: u8) -> PyResult<Self> {
        let Ok(simulated) = line.cast::<SimBus>() else {
            let url = line.extract::<String>()?.parse().map_err(invalid)?;
            return Ok(Self::Url(url));
        };

        let SimBus { bus, switches } = simulated.get();
        let port = bus.port();
        lock(switches).insert(address, port.power_switch());
        Ok(Self::Simulated(port))
    }

    /// Whether another master could be at work on it.
    pub fn may_be_shared(&self) -> bool {
        matches!(self, Self::Url(url) if !url.listens())
    }

    pub fn describe(&self) -> String {
        match self {
            Self::Url(url) => url.to_string(),
            Self::Simulated(_) => "a simulated bus".to_owned(),
        }
    }

    /// For a station that guards a bench, which must not wait for its line.
    pub fn open_in_background(self) -> (Box<dyn Line>, FirstTry) {
        let url = match self {
            Self::Url(url) => url,
            Self::Simulated(port) => return (Box::new(port), Box::pin(async { Ok(()) })),
        };
        let max_wait = if url.listens() {
            MAX_WAIT_TO_LISTEN
        } else {
            MAX_WAIT_TO_CONNECT
        };

        let (line, first_try) = url.open_in_background();
        let first_try = async move {
            match tokio::time::timeout(max_wait, first_try).await {
                Ok(Ok(())) => Ok(()),
                Ok(Err(error)) if is_mistake(&error) => Err(unavailable(error)),
                Ok(Err(error)) => {
                    tracing::warn!("{error}. The bench is guarded, and the line is tried again");
                    Ok(())
                }
                // It is still trying, and goes on in the background.
                Err(_elapsed) => Ok(()),
            }
        };
        (line, Box::pin(first_try))
    }

    pub async fn open(self) -> PyResult<Box<dyn Line>> {
        match self {
            Self::Url(url) => url.open().await.map_err(unavailable),
            Self::Simulated(port) => Ok(Box::new(port)),
        }
    }
}
