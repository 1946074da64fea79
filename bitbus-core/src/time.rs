//! The time of day, which the master gives to its stations.
//!
//! A bench's computer may have no battery and no network, so its own clock proves nothing. A station
//! therefore asks the master for the time about once a minute, and runs a clock of its own from the
//! answers, corrected for the line's delay and its crystal's drift. It never sets the computer's
//! clock. A [`ClockReading`] says whether the time is the master's.
//!
//! The master takes the time from a [`WallClock`]: the system's, unless it is given another.
//!
//! ```
//! use bitbus::sim::SimBus;
//! use bitbus::time::WallClock;
//! use bitbus::{Address, Master, Station};
//! use std::time::{Duration, UNIX_EPOCH};
//!
//! # #[tokio::main(flavor = "current_thread", start_paused = true)]
//! # async fn main() -> Result<(), Box<dyn std::error::Error>> {
//! let bus = SimBus::new(375_000);
//! let address = Address::new(27)?;
//!
//! // The bench has booted with no idea of the date.
//! let station = Station::builder(address)
//!     .clock(WallClock::simulated(UNIX_EPOCH))
//!     .start(bus.port())?;
//! assert!(!station.clock().synchronised);
//!
//! let today = UNIX_EPOCH + Duration::from_secs(1_800_000_000);
//! let master = Master::builder()
//!     .stations([address])
//!     .clock(WallClock::simulated(today))
//!     .start(bus.port())?;
//!
//! // This happens by itself too, soon after the station is first polled.
//! master.station(address).set_clock().await?;
//! let reading = station.clock();
//! assert!(reading.synchronised);
//! assert!(reading.time > today - Duration::from_secs(1));
//! # Ok(())
//! # }
//! ```

use std::sync::Arc;
use std::time::SystemTime;
use tokio::time::Instant;

/// A source of the time of day. Timeouts never use it.
#[derive(Clone)]
pub struct WallClock(Arc<dyn Fn() -> SystemTime + Send + Sync>);

impl WallClock {
    /// The system's clock.
    pub fn system() -> Self {
        Self::new(SystemTime::now)
    }

    /// A clock that reads `start` now and follows tokio's, paused or not.
    pub fn simulated(start: SystemTime) -> Self {
        let origin = Instant::now();
        Self::new(move || start.checked_add(origin.elapsed()).unwrap_or(start))
    }

    /// Any other source, such as a GPS receiver. `read` must not block.
    pub fn new(read: impl Fn() -> SystemTime + Send + Sync + 'static) -> Self {
        Self(Arc::new(read))
    }

    /// The time now.
    pub fn now(&self) -> SystemTime {
        (self.0)()
    }
}

impl Default for WallClock {
    fn default() -> Self {
        Self::system()
    }
}

/// What a station's clock says.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct ClockReading {
    /// The time. Before the first synchronisation it is the station computer's own.
    pub time: SystemTime,
    /// Whether the master has set it within the last ten minutes, and has not lost its own since.
    pub synchronised: bool,
}
