//! How soon a master that starts has checked a large laboratory. All times are simulated.

use bitbus::master::Polling;
use bitbus::monitor::{AlarmKind, Limits, Monitor, Rule};
use bitbus::sim::SimBus;
use bitbus::{Point, Station};
use bitbus_testkit::*;
use std::time::Duration;
use tokio::time::Instant;

const POLICIES: [Polling; 2] = [
    Polling::Every(Duration::from_millis(100)),
    Polling::Adaptive {
        longest_wait: Duration::from_secs(1),
    },
];

/// Each has four points, of which one is too hot.
fn benches(bus: &SimBus, numbers: impl IntoIterator<Item = u8>) -> Vec<Station> {
    let bench = |number| {
        Station::builder(address(number))
            .point(&Point::new("temperature", 60.0))
            .point(&Point::new("voltage", 3.7))
            .point(&Point::new("current", 1.0))
            .point(&Point::new("charge", 0.4))
            .start(bus.port())
            .unwrap()
    };
    numbers.into_iter().map(bench).collect()
}

/// Starts a master that lists the stations from 1 to `listed`.
fn start(bus: &SimBus, listed: u8, polling: Polling) -> Monitor {
    let master = master().stations(addresses(1..=listed)).polling(polling);
    let rule = Rule::new("temperature").alarm(Limits::new().high(45.0));
    Monitor::builder(&master.start(bus.port()).unwrap())
        .rule(rule)
        .start()
        .unwrap()
}

/// How many stations are known to be too hot.
fn hot(monitor: &Monitor) -> usize {
    monitor
        .alarms()
        .iter()
        .filter(|alarm| alarm.kind == AlarmKind::High)
        .count()
}

#[tokio::test(start_paused = true)]
async fn forty_stations_are_checked_within_three_seconds_and_250_within_ten() {
    for polling in POLICIES {
        // The last case lists six absent stations for each live one.
        for (live, step, listed, seconds) in
            [(40, 1, 40, 3.0), (250, 1, 250, 10.0), (40, 6, 250, 10.0)]
        {
            let bus = SimBus::new(375_000);
            let _benches = benches(&bus, (1..=live).map(|number| number * step));

            let began = Instant::now();
            let monitor = start(&bus, listed, polling);
            within(seconds, async || hot(&monitor) == usize::from(live)).await;
            println!("{polling:?}: {live} of {listed} in {:?}", began.elapsed());

            pass(5.0).await;
            assert_eq!(
                monitor.alarms().len(),
                usize::from(live),
                "none is stale or missing"
            );
        }
    }
}

#[tokio::test(start_paused = true)]
async fn request_mailboxes_are_still_polled_ten_times_a_second_in_list_order() {
    let bus = SimBus::new(375_000);
    let _benches = benches(&bus, 1..=40);
    let monitor = start(&bus, 40, Polling::default());
    let polls = || {
        let stations = monitor.master().stations();
        stations
            .iter()
            .map(|station| station.counters.polls)
            .collect::<Vec<_>>()
    };
    pass(2.05).await;
    assert_eq!(polls().iter().sum::<u64>(), 21);

    // The index of each station that is polled, for eight seconds.
    let mut order = Vec::new();
    for _ in 0..80 {
        let before = polls();
        pass(0.1).await;
        let after = polls();
        order.extend((0..after.len()).filter(|&index| after[index] > before[index]));
    }

    assert_eq!(order.len(), 80, "{order:?}");
    for pair in order.windows(2) {
        assert_eq!(pair[1], (pair[0] + 1) % 40, "{order:?}");
    }
}

#[tokio::test(start_paused = true)]
async fn stations_that_come_late_are_found_together_and_absent_ones_cost_little() {
    let bus = SimBus::new(375_000);
    let _early = benches(&bus, 1..=20);
    let monitor = start(&bus, 40, Polling::default());
    let timeouts = || {
        let stations = monitor.master().stations();
        stations
            .iter()
            .map(|station| station.counters.timeouts)
            .sum::<u64>()
    };
    pass(10.0).await;

    let before = timeouts();
    pass(60.0).await;
    // The poller tries 29 in a minute.
    assert!(timeouts() - before <= 29 + 60, "{}", timeouts() - before);

    let _late = benches(&bus, 21..=40);
    within(3.0, async || hot(&monitor) == 40).await;
}

#[test]
fn fixed_polling_that_cannot_come_round_in_ten_seconds_says_so() {
    assert_eq!(Polling::default().shortfall(100), None);

    let shortfall = Polling::default().shortfall(250).unwrap();
    assert!(shortfall.contains("takes 25.0 s"), "{shortfall}");
    assert!(shortfall.contains("period of 40 ms"), "{shortfall}");

    assert_eq!(POLICIES[1].shortfall(250), None);
}
