//! What a master or a station is started on: a URL, or a simulated bus.

use crate::errors::{mistake, unavailable};
use crate::values::Seconds;
use bitbus::line::{Line, LineUrl};
use bitbus::sim::{self, PowerSwitch};
use bitbus_core::internal::lock;
use pyo3::prelude::*;
use std::collections::BTreeMap;
use std::sync::Mutex;

/// Stands for the master among the stations' addresses.
pub const MASTER: u8 = 0;

#[pyclass(frozen, module = "bitbus._native")]
pub struct SimBus {
    bus: sim::SimBus,
    switches: Mutex<BTreeMap<u8, PowerSwitch>>,
}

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
        let bus = if uart { sim::SimBus::uart(rate) } else { sim::SimBus::new(rate) };
        Self { bus: bus.with_seed(seed).with_latency(latency.0), switches: Mutex::default() }
    }

    fn set_faults(&self, given: Faults) {
        let faults = sim::Faults::new()
            .bit_error_rate(given.bit_error_rate)
            .loss(given.loss)
            .delay(given.delay.0, given.delay.1.0)
            .splitting(given.splitting.0, given.splitting.1.0)
            .echo(given.echo)
            .collisions(given.collisions)
            .deafness(given.deafness.0)
            .drift_ppm(given.drift_ppm);
        let cycles = given.power_cycles.into_iter();
        self.bus
            .set_faults(cycles.fold(faults, |it, (every, off)| it.power_cycles(every.0, off.0)));
    }

    /// False if nothing was started at that address.
    fn set_power(&self, address: u8, on: bool) -> bool {
        lock(&self.switches).get(&address).map(|switch| switch.set(on)).is_some()
    }

    fn stats(&self) -> (u64, u64, u64, u64, u64) {
        let stats = self.bus.stats();
        (stats.frames, stats.lost, stats.corrupted, stats.undetected, stats.collisions)
    }
}

pub enum Wiring {
    Url(LineUrl),
    Simulated(sim::SimPort),
}

impl Wiring {
    /// `line` is a `str` or a `SimBus`.
    pub fn new(line: &Bound<'_, PyAny>, address: u8) -> PyResult<Self> {
        let Ok(simulated) = line.cast::<SimBus>() else {
            return line.extract::<String>()?.parse().map(Self::Url).map_err(mistake);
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
        if let Self::Url(url) = self { url.to_string() } else { "a simulated bus".to_owned() }
    }

    pub async fn open(self, even_if_absent: bool) -> PyResult<Box<dyn Line>> {
        match self {
            Self::Url(url) if even_if_absent => {
                url.open_even_if_absent().await.map_err(unavailable)
            }
            Self::Url(url) => url.open().await.map_err(unavailable),
            Self::Simulated(port) => Ok(Box::new(port)),
        }
    }
}
