//! A simulated power supply, and a site at which its station can be killed and restarted.

use super::{address, epoch, master, ms, pass, quiet};
use bitbus::files::FileStore;
use bitbus::master::StationHandle;
use bitbus::points::{Datum, Kind, PointInfo};
use bitbus::sim::SimBus;
use bitbus::station::{AnyPoint, StationBuilder};
use bitbus::time::WallClock;
use bitbus::{Failure, Station};
use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};

/// The extension that asks a station for its status.
const STATUS: u8 = 0xfc;

/// How a [`Supply`] answers.
#[derive(Clone, Copy, Default, PartialEq)]
pub enum Health {
    /// It works.
    #[default]
    Well,
    /// Nothing reaches it, and the station knows that.
    Unreachable,
    /// It takes writes, and its answers are lost.
    Mute,
    /// Each exchange waits until its health changes.
    Hung,
}

#[derive(Default)]
struct State {
    health: Health,
    values: BTreeMap<&'static str, Datum>,
    writes: Vec<String>,
}

/// A power supply with the channels `CURR` and `OUTP`. It boots off, at 20 A.
#[derive(Clone, Default)]
pub struct Supply(Arc<Mutex<State>>);

impl Supply {
    /// A supply that has just booted.
    pub fn new() -> Self {
        let supply = Self::default();
        supply.reboot();
        supply
    }

    /// Puts both channels back to how it boots.
    pub fn reboot(&self) {
        self.use_panel("CURR", 20.0);
        self.use_panel("OUTP", false);
    }

    /// Changes a channel behind the station's back.
    pub fn use_panel(&self, channel: &'static str, value: impl Into<Datum>) {
        self.0.lock().unwrap().values.insert(channel, value.into());
    }

    /// Changes how it answers from now on.
    pub fn set_health(&self, health: Health) {
        self.0.lock().unwrap().health = health;
    }

    /// The writes that have reached it since the last look.
    pub fn take(&self) -> Vec<String> {
        std::mem::take(&mut self.0.lock().unwrap().writes)
    }

    /// A point for `CURR`, from 0 to `highest`.
    pub fn current(&self, name: &str, highest: f64) -> AnyPoint {
        let info = PointInfo::new(name, Kind::Float).with_range(0.0..=highest);
        self.point(info, "CURR")
    }

    /// A point for `OUTP`.
    pub fn output(&self, name: &str) -> AnyPoint {
        self.point(PointInfo::new(name, Kind::Boolean), "OUTP")
    }

    /// A point that reads and writes this channel.
    pub fn point(&self, info: PointInfo, channel: &'static str) -> AnyPoint {
        let reader = self.clone();
        let writer = self.clone();
        AnyPoint::new(info)
            .wired_to(channel)
            .on_read(move || reader.clone().exchange(channel, None))
            .on_write(move |write| writer.clone().exchange(channel, Some(write.value)))
    }

    /// Writes `value` if there is one, and reads the channel.
    async fn exchange(self, channel: &'static str, value: Option<Datum>) -> Result<Datum, Failure> {
        pass(0.01).await;
        while self.0.lock().unwrap().health == Health::Hung {
            tokio::time::sleep(ms(50)).await;
        }

        let mut state = self.0.lock().unwrap();
        if state.health == Health::Unreachable {
            return Err(Failure::new(Failure::NOT_PASSED_ON, "it has no mains"));
        }
        if let Some(value) = value {
            state.writes.push(format!("{channel} {value}"));
            state.values.insert(channel, value);
        }
        if state.health == Health::Mute {
            return Err(Failure::new(Failure::UNFINISHED, "no answer"));
        }
        Ok(state.values[channel].clone())
    }
}

/// A directory in which station 1 starts again and again, and a master that only commands.
pub struct Site {
    dir: tempfile::TempDir,
    bus: SimBus,
    clock: WallClock,
    /// The master's handle of the station.
    pub bench: StationHandle,
}

impl Default for Site {
    fn default() -> Self {
        Self::new()
    }
}

impl Site {
    /// Starts the master. The directory is empty, and no station runs yet.
    pub fn new() -> Self {
        let bus = SimBus::new(375_000);
        let master = master().start(bus.port()).unwrap();
        Self {
            dir: tempfile::tempdir().unwrap(),
            bus,
            clock: WallClock::simulated(epoch()),
            bench: master.station(address(1)),
        }
    }

    /// Starts the station, with what `declare` adds to it.
    pub fn start(&self, declare: impl FnOnce(StationBuilder) -> StationBuilder) -> Station {
        let files = FileStore::open(self.dir.path()).unwrap();
        let station = quiet(1).files(files).clock(self.clock.clone());
        declare(station).start(self.bus.port()).unwrap()
    }

    /// The station's directory.
    pub fn path(&self) -> &std::path::Path {
        self.dir.path()
    }

    /// All that the station has to tell a person, as one text.
    pub async fn told(&self) -> String {
        let status = self.bench.command(STATUS, &[0]).await.unwrap();
        String::from_utf8_lossy(&status).into_owned()
    }
}

/// Ends the station as `kill -9` would.
pub async fn kill(station: Station) {
    pass(0.1).await;
    drop(station);
    pass(0.1).await;
}
