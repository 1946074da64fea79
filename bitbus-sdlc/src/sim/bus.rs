//! The handle to a simulated bus.

use super::wire::Wire;
use super::{Faults, SimPort, SimStats};
use crate::{Encoding, Timing};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

/// A simulated bus. Clones are the same bus.
#[derive(Clone)]
pub struct SimBus {
    wire: Arc<Mutex<Wire>>,
}

impl SimBus {
    /// A bus with real BITBUS signalling, at a rate such as 375_000 or 2_400_000.
    pub fn new(bits_per_second: u32) -> Self {
        Self::with_encoding(bits_per_second, Encoding::BitSynchronous)
    }

    /// A bus of UARTs with the octet encoding, at a rate such as 115_200.
    pub fn uart(baud: u32) -> Self {
        Self::with_encoding(baud, Encoding::Octet)
    }

    fn with_encoding(rate: u32, encoding: Encoding) -> Self {
        Self {
            wire: Arc::new(Mutex::new(Wire::new(rate.max(1), encoding))),
        }
    }

    /// Chooses the sequence of faults. The default is 0.
    pub fn with_seed(self, seed: u64) -> Self {
        self.wire().random.seed(seed);
        self
    }

    /// Sets the faults from the start.
    pub fn with_faults(self, faults: Faults) -> Self {
        self.set_faults(faults);
        self
    }

    /// Holds up every sender by `latency`, as a USB adapter does. An exchange loses it twice.
    pub fn with_latency(self, latency: Duration) -> Self {
        self.wire().latency = latency.min(Timing::LONGEST_DELAY);
        self
    }

    /// A new connection to the bus, for one master or station.
    pub fn port(&self) -> SimPort {
        SimPort::new(self.clone())
    }

    /// Changes the faults while the bus runs.
    pub fn set_faults(&self, faults: Faults) {
        self.wire().faults = faults;
    }

    /// What the bus has carried and done so far.
    pub fn stats(&self) -> SimStats {
        self.wire().stats
    }

    pub(super) fn wire(&self) -> MutexGuard<'_, Wire> {
        self.wire.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
