//! How long after a master's start every station's points have been scanned and checked.

use crate::{on_paused_clock, row};
use bitbus::master::Polling;
use bitbus::monitor::{Limits, Monitor, Rule};
use bitbus::sim::SimBus;
use bitbus::{Address, Master, Point, Station};
use std::time::Duration;
use tokio::time::{Instant, sleep};

/// Each station has four points, of which the last is past its limit.
async fn until_all_alarm(count: usize, polling: Polling) -> f64 {
    let bus = SimBus::new(375_000);
    let addresses = Address::all().take(count);
    let points = ["voltage", "current", "charge", "temperature"];
    let start = |address| {
        let mut builder = Station::builder(address);
        for name in points {
            builder = builder.point(&Point::new(name, 60.0));
        }
        builder.start(bus.port()).unwrap()
    };
    let _stations: Vec<_> = addresses.clone().map(start).collect();

    let began = Instant::now();
    let master = Master::builder()
        .stations(addresses)
        .polling(polling)
        .clock(crate::simulated_clock())
        .seed(1);
    let monitor = Monitor::builder(&master.start(bus.port()).unwrap());
    let monitor = monitor
        .rule(Rule::new("temperature").alarm(Limits::new().high(45.0)))
        .start()
        .unwrap();
    while monitor.alarms().len() < count {
        sleep(Duration::from_millis(10)).await;
    }
    began.elapsed().as_secs_f64()
}

pub fn run() {
    for count in [40, 250] {
        let longest_wait = Duration::from_secs(1);
        let fixed = on_paused_clock(until_all_alarm(count, Polling::default()));
        let adaptive = on_paused_clock(until_all_alarm(count, Polling::Adaptive { longest_wait }));
        let measure =
            format!("From a start until {count} stations are checked, 375 kbit/s (simulated)");
        row(
            &measure,
            &format!("**{fixed:.1} s**"),
            &format!("with adaptive polling {adaptive:.1} s"),
        );
    }
}
