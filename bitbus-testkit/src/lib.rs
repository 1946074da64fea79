//! What the tests of several crates share: simulated laboratories, disks and instruments.
//!
//! It stands on the `bitbus` crate's public API, and is only ever a dev-dependency. Everything runs
//! on tokio's paused clock. A typical test begins with a [`Pair`]:
//!
//! ```text
//! let runs = Runs::default();
//! let pair = Pair::new(master(), runs.on(quiet(1)));
//! pair.bench.command(1, &[0]).await.unwrap();
//! assert_eq!(runs.count(), 1);
//! pair.assert_nothing_left();
//! ```
//!
//! For more than that there are [`relayed`], a line whose bytes a test meddles with; [`RawMaster`]
//! and [`foreign_station`], which are other people's implementations; [`Disk`]; and the instruments
//! [`Supply`] and [`Switch`].
#![allow(
    clippy::missing_panics_doc,
    reason = "any helper here fails its test by panicking"
)]

mod disk;
mod foreign;
mod meddling;
mod supply;
mod switch;

pub use disk::{Disk, Fault};
pub use foreign::{Quirks, RawMaster, foreign_station};
pub use meddling::{Delivery, End, relayed, relayed_master};
pub use supply::{Health, Site, Supply, kill};
pub use switch::{Journal, Switch};

use bitbus::line::{Line, Tap, Traffic};
use bitbus::master::{MasterBuilder, StationHandle};
use bitbus::objects::Usage;
use bitbus::sim::{PowerSwitch, SimBus};
use bitbus::station::StationBuilder;
use bitbus::time::WallClock;
use bitbus::wire::Frame;
use bitbus::wire::message::Header;
use bitbus::{Address, Master, Station};
use std::sync::{Arc, Mutex};
use std::time::{Duration, SystemTime, UNIX_EPOCH};
use tokio::time::Instant;

/// The address with this number.
pub fn address(number: u8) -> Address {
    Address::new(number).unwrap()
}

/// The addresses with these numbers.
pub fn addresses(numbers: impl IntoIterator<Item = u8>) -> Vec<Address> {
    numbers.into_iter().map(address).collect()
}

/// This many milliseconds.
pub fn ms(count: u64) -> Duration {
    Duration::from_millis(count)
}

/// Lets time pass.
pub async fn pass(seconds: f64) {
    tokio::time::sleep(Duration::from_secs_f64(seconds)).await;
}

/// Waits on the paused clock for `condition`, and fails the test if that takes too long.
pub async fn within(seconds: f64, condition: impl AsyncFn() -> bool) {
    let start = Instant::now();
    while !condition().await {
        assert!(
            start.elapsed().as_secs_f64() < seconds,
            "not within {seconds} s"
        );
        pass(0.01).await;
    }
}

/// Bytes that look random, and are always the same for one `count`.
pub fn bytes(count: usize) -> Vec<u8> {
    let mut random = fastrand::Rng::with_seed(count as u64);
    (0..count).map(|_| random.u8(..)).collect()
}

/// 2026-03-14 09:26:53 UTC.
pub fn epoch() -> SystemTime {
    UNIX_EPOCH + Duration::from_secs(1_773_480_413)
}

/// Settings for proptest that try the same cases on every run, and write no file.
pub fn seeded() -> proptest::test_runner::Config {
    let rng_seed = proptest::test_runner::RngSeed::Fixed(4149);
    proptest::test_runner::Config {
        rng_seed,
        failure_persistence: None,
        ..Default::default()
    }
}

/// A station that makes no requests by itself.
pub fn quiet(number: u8) -> StationBuilder {
    Station::builder(address(number)).time_sync(false)
}

/// A seeded master, whose clock starts at [`epoch`].
pub fn master() -> MasterBuilder {
    Master::builder()
        .seed(1)
        .clock(WallClock::simulated(epoch()))
}

/// What a master has sent, and when.
#[derive(Clone, Default)]
pub struct Sent(Arc<Mutex<Vec<(Instant, Frame)>>>);

impl Sent {
    /// Wraps a line, so that what is sent on it is noted here.
    pub fn tap(&self, line: impl Line) -> impl Line {
        let log = self.0.clone();
        Tap::new(line, move |traffic| {
            if let Traffic::Sent(frame) = traffic {
                log.lock().unwrap().push((Instant::now(), frame.clone()));
            }
        })
    }

    /// The frames since the last look.
    pub fn take(&self) -> Vec<(Instant, Frame)> {
        std::mem::take(&mut self.0.lock().unwrap())
    }

    /// The destination tasks of the orders since the last look.
    pub fn take_tasks(&self) -> Vec<u8> {
        self.take()
            .iter()
            .filter_map(|(_, frame)| task(frame))
            .collect()
    }
}

/// The task that a frame's message is for, if it has one.
pub fn task(frame: &Frame) -> Option<u8> {
    let (header, _data) = Header::parse(frame.info()).ok()?;
    Some(header.task())
}

/// A master and one station, on a simulated bus.
pub struct Pair {
    /// Takes faults, and further nodes.
    pub bus: SimBus,
    /// The running master.
    pub master: Master,
    /// The running station.
    pub station: Station,
    /// The master's handle of the station.
    pub bench: StationHandle,
    /// The station's power.
    pub power: PowerSwitch,
    /// What the master has sent.
    pub sent: Sent,
}

impl Pair {
    /// Starts both on a faultless bus.
    pub fn new(master: MasterBuilder, station: StationBuilder) -> Self {
        Self::on(SimBus::new(375_000), master, station)
    }

    /// Starts both on this bus.
    pub fn on(bus: SimBus, master: MasterBuilder, station: StationBuilder) -> Self {
        let port = bus.port();
        let power = port.power_switch();
        let station = station.start(port).unwrap();

        let sent = Sent::default();
        let master = master.start(sent.tap(bus.port())).unwrap();
        Self {
            bench: master.station(station.address()),
            bus,
            master,
            station,
            power,
            sent,
        }
    }

    /// Fails the test if the station still holds a segment or a mailbox.
    pub fn assert_nothing_left(&self) {
        assert_eq!(self.station.objects().usage(), Usage::default());
    }
}

/// Counts how often a handler has run.
#[derive(Clone, Default)]
pub struct Runs(Arc<Mutex<u32>>);

impl Runs {
    /// The runs so far.
    pub fn count(&self) -> u32 {
        *self.0.lock().unwrap()
    }

    /// Counts one more.
    pub fn bump(&self) {
        *self.0.lock().unwrap() += 1;
    }

    /// Gives the station function 1, which counts, waits ten milliseconds for each unit of its
    /// first argument, and echoes.
    pub fn on(&self, station: StationBuilder) -> StationBuilder {
        let runs = self.clone();
        station.on(1, move |command| {
            runs.bump();
            async move {
                if let Some(&delay @ 1..) = command.args().first() {
                    tokio::time::sleep(ms(10 * u64::from(delay))).await;
                }
                Ok(command.into_args())
            }
        })
    }
}
