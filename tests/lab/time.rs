//! A station's clock, and how it follows the master's.

use crate::apart;
use bitbus::Station;
use bitbus::sim::SimBus;
use bitbus::time::WallClock;
use bitbus_testkit::*;
use std::time::{Duration, UNIX_EPOCH};

#[tokio::test(start_paused = true)]
async fn a_station_asks_for_the_time_at_start_and_once_a_minute() {
    for extended in [false, true] {
        let truth = WallClock::simulated(epoch());
        let pair = Pair::new(
            master().extensions(extended).stations([address(1)]),
            Station::builder(address(1)),
        );
        assert!(!pair.station.clock().synchronised);

        pass(0.5).await;
        let reading = pair.station.clock();
        let error = apart(reading.time, truth.now());
        assert!(reading.synchronised);
        assert!(error < ms(3), "{error:?}");

        pass(300.0).await;
        assert_eq!(pair.bench.status().counters.requests, 6);

        pair.master.shutdown().await;
        pass(601.0).await;
        assert!(!pair.station.clock().synchronised);
    }
}

#[tokio::test(start_paused = true)]
async fn seconds_are_unsigned_and_the_fraction_is_binary() {
    let bus = SimBus::new(2_400_000);
    let station = Station::builder(address(1)).start(bus.port()).unwrap();
    let mut master = RawMaster::connect(&bus, 1).await;

    // The station asks for the time, with request 0xe0.
    master.function(4, 0, &[]).await;
    let request = master.function(4, 0, &[]).await;
    assert_eq!(request, [0, 0, 0, 0, 1, 0, 1, 0, 0xe0]);

    // The response is 0xf000_0000 seconds, and a quarter.
    let response = [1, 0, 0, 0, 0, 0, 0, 0, 0xf0, 0, 0, 0, 0x40];
    master.function(5, 0, &response).await;
    pass(0.001).await;

    let since = station.clock().time.duration_since(UNIX_EPOCH).unwrap();
    assert!(
        since.abs_diff(Duration::from_secs(0xf000_0000) + ms(250)) < ms(3),
        "{since:?}"
    );
}

#[tokio::test(start_paused = true)]
async fn a_master_reads_and_sets_a_clock_without_polling() {
    let pair = Pair::new(
        master(),
        Station::builder(address(1)).clock(WallClock::simulated(epoch() - ms(90_000))),
    );
    let (reading, ahead) = pair.bench.clock().await.unwrap();
    assert!(!reading.synchronised);
    assert!((ahead + 90.0).abs() < 0.003, "{ahead}");

    pair.bench.set_clock().await.unwrap();
    let (reading, ahead) = pair.bench.clock().await.unwrap();
    assert!(reading.synchronised);
    assert!(ahead.abs() < 0.003, "{ahead}");
    assert!(!pair.sent.take_tasks().contains(&4));
}
