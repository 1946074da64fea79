use super::{ms, pass, quiet};
use bitbus::files::FileStore;
use bitbus::master::StationHandle;
use bitbus::points::{Datum, Kind, PointInfo};
use bitbus::sim::SimBus;
use bitbus::station::{AnyPoint, StationBuilder};
use bitbus::{Failure, Station};
use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};

#[derive(Clone, Copy, Default, PartialEq)]
pub enum Health {
    #[default]
    Well,
    Unreachable,
    /// It takes writes, and its answers are lost.
    Mute,
    Hung,
}

#[derive(Default)]
struct State {
    health: Health,
    values: BTreeMap<&'static str, Datum>,
    told: Vec<String>,
}

/// A power supply with the channels `CURR` and `OUTP`. It boots off, at 20 A.
#[derive(Clone, Default)]
pub struct Supply(Arc<Mutex<State>>);

impl Supply {
    pub fn new() -> Self {
        let supply = Self::default();
        supply.reboot();
        supply
    }

    pub fn reboot(&self) {
        self.use_panel("CURR", 20.0);
        self.use_panel("OUTP", false);
    }

    pub fn use_panel(&self, channel: &'static str, value: impl Into<Datum>) {
        self.0.lock().unwrap().values.insert(channel, value.into());
    }

    pub fn set_health(&self, health: Health) {
        self.0.lock().unwrap().health = health;
    }

    /// The writes that have reached it since the last look.
    pub fn take(&self) -> Vec<String> {
        std::mem::take(&mut self.0.lock().unwrap().told)
    }

    pub fn current(&self, name: &str, highest: f64) -> AnyPoint {
        self.point(
            PointInfo::new(name, Kind::Float).with_range(0.0..=highest),
            "CURR",
        )
    }

    pub fn output(&self, name: &str) -> AnyPoint {
        self.point(PointInfo::new(name, Kind::Boolean), "OUTP")
    }

    pub fn point(&self, info: PointInfo, channel: &'static str) -> AnyPoint {
        let reader = self.clone();
        let writer = self.clone();
        AnyPoint::new(info)
            .wired_to(channel)
            .on_read(move || reader.clone().exchange(channel, None))
            .on_write(move |write| writer.clone().exchange(channel, Some(write.value)))
    }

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
            state.told.push(format!("{channel} {value}"));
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
    clock: bitbus::time::WallClock,
    pub bench: StationHandle,
}

impl Site {
    pub fn new() -> Self {
        let bus = SimBus::new(375_000);
        let bench = super::master()
            .start(bus.port())
            .unwrap()
            .station(super::address(1));
        let clock = bitbus::time::WallClock::simulated(super::epoch());
        Self {
            dir: tempfile::tempdir().unwrap(),
            bus,
            clock,
            bench,
        }
    }

    pub fn start(&self, declare: impl FnOnce(StationBuilder) -> StationBuilder) -> Station {
        let files = FileStore::open(self.dir.path()).unwrap();
        declare(quiet(1).files(files).clock(self.clock.clone()))
            .start(self.bus.port())
            .unwrap()
    }

    pub fn path(&self) -> &std::path::Path {
        self.dir.path()
    }

    /// All that the station has to tell a person, as one text.
    pub async fn told(&self) -> String {
        String::from_utf8_lossy(&self.bench.command(0xfc, &[0]).await.unwrap()).into_owned()
    }
}

/// Ends the station as `kill -9` would.
pub async fn kill(station: Station) {
    pass(0.1).await;
    drop(station);
    pass(0.1).await;
}
