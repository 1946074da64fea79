//! What holds for any input: the fuzz targets on seeded data, and masters that misuse a station.

use crate::harness;
use bitbus::objects::Usage;
use bitbus::sim::SimBus;
use bitbus_testkit::*;
use proptest::collection::vec;
use proptest::prelude::*;

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn the_decoders_survive_anything(data in vec(prop_oneof![any::<u8>(), Just(0x7e), Just(0x7d), Just(0xff)], 0..1000)) {
        harness::octet_decoder(&data);
        harness::synchronous_decoder(&data);
    }

    #[test]
    fn the_links_deliver_no_order_twice(data in vec(0..254u8, 0..2000), forgeries in vec(any::<u8>(), 0..500)) {
        harness::links(&[data, forgeries].concat());
    }

    #[test]
    fn a_station_survives_any_master(data in vec(prop_oneof![any::<u8>(), 0..12u8], 0..600)) {
        harness::station(&data);
    }
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 64, ..seeded() })]

    #[test]
    fn a_master_survives_any_station(data in vec(prop_oneof![any::<u8>(), Just(0)], 0..400)) {
        harness::master(&data);
    }
}

#[tokio::test(start_paused = true)]
async fn a_flood_of_creates_is_refused_and_reclaimed_after_its_master_vanishes() {
    let bus = SimBus::new(2_400_000);
    let station = quiet(1)
        .on(1, |_| std::future::pending())
        .start(bus.port())
        .unwrap();
    let mut master = RawMaster::connect(&bus, 1).await;

    // The largest segments run out of memory (2). Empty ones and commands reach their limits (4).
    for (task, data, accepted, refusal) in [
        (6, &[0xff, 0xff][..], 64, 2),
        (6, &[0, 0], 192, 4),
        (2, &[0, 0, 1], 128, 4),
    ] {
        for count in 0..1000 {
            let status = master.function(task, 0, data).await[0];
            assert_eq!(status, if count < accepted { 0 } else { refusal });
        }
    }

    pass(59.0).await;
    assert_eq!(station.objects().usage().segments, 256);
    pass(31.0).await;
    assert_eq!(station.objects().usage(), Usage::default());
}

#[tokio::test(start_paused = true)]
async fn what_an_earlier_link_left_gives_way_to_new_work_and_goes_within_a_minute() {
    let bus = SimBus::new(2_400_000);
    let station = quiet(1).start(bus.port()).unwrap();

    // The first master creates segments until it is refused.
    let mut first = RawMaster::connect(&bus, 1).await;
    while first.function(6, 0, &[1, 0]).await[0] == 0 {}
    drop(first);

    let mut second = RawMaster::connect(&bus, 1).await;
    assert_eq!(
        second.function(9, 1, &[0, 0, 5, 0, 42]).await,
        [0, 0],
        "using one adopts it"
    );
    assert_eq!(second.function(6, 0, &[1, 0]).await[0], 0);
    assert_eq!(station.objects().usage().segments, 2);
    drop(second);

    let mut third = RawMaster::connect(&bus, 1).await;
    third.function(6, 0, &[1, 0]).await;
    for _ in 0..61 {
        third.function(4, 0, &[]).await;
        pass(1.0).await;
    }
    assert_eq!(station.objects().usage().segments, 1);
}
