//! The order and the pace of polls, and the requests that they fetch.

use bitbus::master::{Event, Polling};
use bitbus::sim::SimBus;
use bitbus::{Cause, Error, Failure};
use bitbus_testkit::*;
use tokio::time::Instant;

/// The station addressed first in each tenth of a second.
fn order(sent: &Sent, start: Instant) -> Vec<u8> {
    let mut frames = sent.take();
    frames.dedup_by_key(|(at, _)| (*at - start).as_millis() / 100);
    frames.iter().map(|(_, frame)| frame.address()).collect()
}

#[tokio::test(start_paused = true)]
async fn each_awake_station_is_polled_in_list_order_then_the_next_asleep_one() {
    let bus = SimBus::new(2_400_000);
    let sent = Sent::default();
    let start = Instant::now();
    let _stations = [7, 2].map(|number| quiet(number).start(bus.port()).unwrap());
    let _master = master()
        .stations(addresses([5, 7, 9, 2]))
        .start(sent.tap(bus.port()))
        .unwrap();
    pass(1.45).await;
    assert_eq!(
        order(&sent, start),
        [5, 7, 7, 9, 7, 2, 7, 2, 5, 7, 2, 9, 7, 2, 5]
    );
}

#[tokio::test(start_paused = true)]
async fn ten_stations_get_sixty_polls_a_minute_and_one_among_eleven_gets_three_hundred() {
    for (present, listed, expected) in [
        (1..=10, "1-10", 60),
        (27..=27, "1,2,3,4,5,6,7,8,9,10,27", 300),
    ] {
        let bus = SimBus::new(2_400_000);
        let stations: Vec<_> = present
            .map(|number| {
                bitbus::Station::builder(address(number))
                    .start(bus.port())
                    .unwrap()
            })
            .collect();
        let master = master()
            .stations(listed.parse::<bitbus::master::StationList>().unwrap())
            .start(bus.port())
            .unwrap();
        let polls = || {
            stations
                .iter()
                .map(|station| master.station(station.address()).status().counters.polls)
                .collect::<Vec<_>>()
        };
        pass(10.05).await;
        let before = polls();
        pass(60.0).await;
        for (after, before) in polls().into_iter().zip(before) {
            assert_eq!(after - before, expected, "{:?}", master.stations());
        }
    }
}

#[tokio::test(start_paused = true)]
async fn stations_come_and_go_while_the_master_runs() {
    let pair = Pair::new(master().polling(Polling::Every(ms(20))), quiet(4));
    let mut events = pair.master.events();
    assert!(pair.master.add_station(address(4)));
    assert!(!pair.master.add_station(address(4)));
    assert_eq!(events.next().await, Some(Event::Awake(address(4))));
    pass(1.0).await;
    assert_eq!(pair.bench.status().counters.polls, 51);
    pair.power.set(false);
    assert_eq!(events.next().await, Some(Event::Asleep(address(4))));
    pair.power.set(true);
    assert_eq!(events.next().await, Some(Event::Awake(address(4))));
    assert!(pair.master.remove_station(address(4)));
    pair.sent.take();
    pass(1.0).await;
    assert_eq!(pair.sent.take(), []);
    assert_eq!(pair.master.stations(), []);
}

#[tokio::test(start_paused = true)]
async fn a_slow_handler_delays_neither_polls_nor_other_requests() {
    for extended in [false, true] {
        let master =
            master()
                .extensions(extended)
                .stations([address(1)])
                .on(1, |request| async move {
                    pass(20.0).await;
                    Ok(vec![request.station().address().get()])
                });
        let pair = Pair::new(master.on(2, |_| async { panic!("on purpose") }), quiet(1));
        let start = Instant::now();
        let others = async {
            assert_eq!(
                pair.station.request(0, &bytes(5000)).await.unwrap(),
                bytes(5000)
            );
            assert!(matches!(
                pair.station.request(2, &[]).await,
                Err(Error::Unknown(Cause::Unfinished(_)))
            ));
            let unhandled = pair.station.request(3, &[]).await.unwrap_err();
            assert_eq!(
                unhandled.failure().unwrap().code(),
                Failure::UNKNOWN_FUNCTION
            );
            assert!(start.elapsed() < ms(2000));
        };
        let (slow, ()) = tokio::join!(biased; pair.station.request(1, &[]), others);
        assert_eq!(slow.unwrap(), [1]);
        assert!(
            pair.bench.status().longest_wait < ms(115),
            "{:?}",
            pair.bench.status()
        );
        pair.assert_nothing_left();
    }
}

#[tokio::test(start_paused = true)]
async fn requests_are_held_back_after_ten_seconds_of_silence() {
    let runs = Runs::default();
    let counted = runs.clone();
    let pair = Pair::new(
        master().on(1, move |_| {
            counted.bump();
            async { Ok(Vec::new()) }
        }),
        quiet(1),
    );
    pair.bench.link().await.unwrap();
    pass(9.9).await;
    assert!(pair.station.hears_master());
    pass(0.2).await;
    assert!(!pair.station.hears_master());
    assert_eq!(
        pair.station.request(1, &[]).await,
        Err(Error::NeverSent(Cause::MasterSilent))
    );

    let master_returns = async {
        pass(30.0).await;
        pair.assert_nothing_left();
        pair.master.add_station(address(1));
    };
    let (held_back, ()) = tokio::join!(pair.station.request(1, &[]), master_returns);
    held_back.unwrap();
    pair.station.notify(1, &[]).await.unwrap();
    pass(1.0).await;
    assert_eq!(runs.count(), 2);
    pair.assert_nothing_left();
}
