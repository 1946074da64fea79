//! The alarm board, with one bench whose temperature the tests set.

mod faults;
mod identity;
mod life_cycle;
mod restarts;

use bitbus::alarms::{AlarmBoard, ListedAlarm};
use bitbus::monitor::{Limits, Monitor, Rule};
use bitbus::sim::{PowerSwitch, SimBus};
use bitbus::time::WallClock;
use bitbus::{Point, Station};
use bitbus_testkit::*;
use std::path::Path;

/// Station 1, which outlives its masters.
struct Bench {
    bus: SimBus,
    clock: WallClock,
    temperature: Point<f64>,
    power: PowerSwitch,
    _station: Station,
}

impl Bench {
    fn new() -> Self {
        let bus = SimBus::new(375_000);
        let temperature = Point::new("temperature", 20.0).unit("°C");
        let port = bus.port();
        let power = port.power_switch();
        let builder = quiet(1)
            .point(&temperature)
            .point(&Point::new("voltage", 3.7));
        let _station = builder.start(port).unwrap();
        Self {
            bus,
            clock: WallClock::simulated(epoch()),
            temperature,
            power,
            _station,
        }
    }

    fn monitor(&self) -> Monitor {
        let master = master().clock(self.clock.clone()).stations([address(1)]);
        let limits = |high| Limits::new().high(high).hysteresis(2.0);
        Monitor::builder(&master.start(self.bus.port()).unwrap())
            .rule(Rule::new("*").period(ms(100)).alarm(Limits::new()))
            .rule(
                Rule::new("temperature")
                    .warning(limits(40.0))
                    .alarm(limits(45.0)),
            )
            .start()
            .unwrap()
    }

    fn board(&self, directory: Option<&Path>) -> AlarmBoard {
        let mut builder = AlarmBoard::builder().clock(self.clock.clone());
        if let Some(directory) = directory {
            builder = builder.directory(directory);
        }
        builder.start().unwrap()
    }

    fn watched(&self, directory: Option<&Path>) -> (AlarmBoard, Monitor) {
        let board = self.board(directory);
        let monitor = self.monitor();
        board.follow("main", &monitor);
        (board, monitor)
    }

    async fn heat(&self, values: &[f64]) {
        for value in values {
            self.temperature.set(*value);
            pass(0.5).await;
        }
    }
}

fn listed(board: &AlarmBoard) -> Vec<String> {
    board
        .list()
        .iter()
        .map(|alarm| format!("{} {} {}", alarm.subject, alarm.level, alarm.stage))
        .collect()
}

#[track_caller]
fn only(board: &AlarmBoard) -> ListedAlarm {
    assert_eq!(board.list().len(), 1, "{:?}", listed(board));
    board.list().remove(0)
}

fn changes(board: &AlarmBoard) -> String {
    board
        .log(0)
        .iter()
        .map(|entry| entry.change.to_string())
        .collect::<Vec<_>>()
        .join(" ")
}
