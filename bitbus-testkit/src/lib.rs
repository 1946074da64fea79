//! What the tests of several crates share: simulated laboratories, disks and instruments.
#![allow(
    missing_docs,
    clippy::missing_errors_doc,
    clippy::missing_panics_doc,
    reason = "only tests use it"
)]

mod disk;
mod foreign;
mod relay;
mod supply;
mod switch;

pub use disk::{Disk, Fault};
pub use foreign::{Quirks, RawMaster, foreign_station};
pub use relay::{End, relayed, relayed_master};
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

pub fn address(number: u8) -> Address {
    Address::new(number).unwrap()
}

pub fn addresses(numbers: impl IntoIterator<Item = u8>) -> Vec<Address> {
    numbers.into_iter().map(address).collect()
}

pub fn ms(count: u64) -> Duration {
    Duration::from_millis(count)
}

pub async fn pass(seconds: f64) {
    tokio::time::sleep(Duration::from_secs_f64(seconds)).await;
}

/// Waits on the paused clock for `condition`.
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

pub fn bytes(count: usize) -> Vec<u8> {
    let mut random = fastrand::Rng::with_seed(count as u64);
    (0..count).map(|_| random.u8(..)).collect()
}

/// 2026-03-14 09:26:53 UTC.
pub fn epoch() -> SystemTime {
    UNIX_EPOCH + Duration::from_secs(1_773_480_413)
}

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

pub fn master() -> MasterBuilder {
    Master::builder()
        .seed(1)
        .clock(WallClock::simulated(epoch()))
}

/// What a master has sent, and when.
#[derive(Clone, Default)]
pub struct Sent(Arc<Mutex<Vec<(Instant, Frame)>>>);

impl Sent {
    pub fn tap(&self, line: impl Line) -> impl Line {
        let log = self.0.clone();
        Tap::new(line, move |traffic| {
            if let Traffic::Sent(frame) = traffic {
                log.lock().unwrap().push((Instant::now(), frame.clone()));
            }
        })
    }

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

pub fn task(frame: &Frame) -> Option<u8> {
    Header::parse(frame.info())
        .ok()
        .map(|(header, _)| header.task())
}

/// A master and one station.
pub struct Pair {
    pub bus: SimBus,
    pub master: Master,
    pub station: Station,
    pub bench: StationHandle,
    pub power: PowerSwitch,
    pub sent: Sent,
}

impl Pair {
    pub fn new(master: MasterBuilder, station: StationBuilder) -> Self {
        Self::on(SimBus::new(375_000), master, station)
    }

    pub fn on(bus: SimBus, master: MasterBuilder, station: StationBuilder) -> Self {
        let (port, sent) = (bus.port(), Sent::default());
        let power = port.power_switch();
        let station = station.start(port).unwrap();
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

    pub fn assert_nothing_left(&self) {
        assert_eq!(self.station.objects().usage(), Usage::default());
    }
}

/// Counts how often a handler has run.
#[derive(Clone, Default)]
pub struct Runs(Arc<Mutex<u32>>);

impl Runs {
    pub fn count(&self) -> u32 {
        *self.0.lock().unwrap()
    }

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
