//! When the safe values are written, and what is told of it.

use bitbus::files::FileStore;
use bitbus::master::Action;
use bitbus::monitor::{AlarmKind, Monitor};
use bitbus::points::Values;
use bitbus::sim::SimBus;
use bitbus::station::StationBuilder;
use bitbus::{Error, Point, Safety};
use bitbus_testkit::*;

/// A station with a heater and a pump, and that heater.
fn bench(safety: Safety, journal: &Journal) -> (StationBuilder, Switch) {
    let [heater, pump] = ["heater", "pump"].map(|name| Switch::new(name, journal));
    let station = quiet(1)
        .point(&heater.point.clone().safe(false))
        .point(&pump.point.safe(false));
    (station.safety(safety), heater)
}

const BOTH: [&str; 2] = ["heater=false", "pump=false"];

#[tokio::test(start_paused = true)]
async fn a_master_that_restarts_in_time_changes_nothing_and_one_that_is_late_is_told() {
    let bus = SimBus::new(375_000);
    let journal = Journal::default();
    let (station, _) = bench(Safety::new().master_timeout(ms(30_000)), &journal);
    let _station = station.start(bus.port()).unwrap();
    let start = || master().stations([address(1)]).start(bus.port()).unwrap();
    for _ in 0..3 {
        pass(29.0).await;
        let master = start();
        pass(40.0).await;
        master.shutdown().await;
    }
    pass(29.8).await;
    assert!(journal.take().is_empty());
    pass(0.4).await;
    assert_eq!(journal.take(), BOTH);
    pass(300.0).await;

    let master = start();
    let monitor = Monitor::builder(&master).start().unwrap();
    pass(30.0).await;
    let [alarm] = &monitor.alarms()[..] else {
        panic!()
    };
    assert_eq!(alarm.point.name, "safe_state");
    assert_eq!(alarm.kind, AlarmKind::Tripped);
    let reason = alarm.reason.as_ref().unwrap();
    assert!(reason.ends_with("the master was silent for 30s"));

    master
        .station(address(1))
        .write("pump", true)
        .await
        .unwrap();
    pass(5.0).await;
    assert_eq!(
        monitor.alarms().len(),
        1,
        "a write may come from a script that has seen nothing"
    );
    master
        .station(address(1))
        .call("reset_interlocks", &Values::new())
        .await
        .unwrap();
    within(2.0, async || monitor.alarms().is_empty()).await;
    assert_eq!(journal.take(), ["pump=true"]);
    master.shutdown().await;
    pass(30.2).await;
    assert_eq!(journal.take(), BOTH);
}

#[tokio::test(start_paused = true)]
async fn a_dead_instrument_holds_up_no_other_and_is_tried_until_it_confirms() {
    let journal = Journal::default();
    let (station, heater) = bench(Safety::new().master_timeout(ms(1000)), &journal);
    heater.unplug(true);
    let _station = station.start(SimBus::new(375_000).port()).unwrap();
    pass(60.0).await;
    assert_eq!(journal.take(), ["pump=false"]);
    heater.unplug(false);
    pass(60.0).await;
    assert_eq!(journal.take(), ["heater=false"]);
}

#[tokio::test(start_paused = true)]
async fn a_stop_a_reset_and_a_shutdown_each_make_safe_only_if_asked() {
    for chosen in ["stop", "reset", "shutdown", "none"] {
        let journal = Journal::default();
        let safety = Safety::new()
            .on_stop(chosen == "stop")
            .on_reset(chosen == "reset")
            .on_shutdown(chosen == "shutdown");
        let (station, _) = bench(safety, &journal);
        let pair = Pair::new(master(), station.on_stop(async |_| Ok(vec![7])));

        let outcomes = pair.master.group([address(1)]).command(Action::Stop).await;
        assert_eq!(outcomes[0].1, Ok(vec![7]));
        assert_eq!(journal.take() == BOTH, chosen == "stop");
        pair.bench.reset().await.unwrap();
        pass(1.0).await;
        assert_eq!(journal.take() == BOTH, chosen == "reset");
        pair.station.shutdown().await;
        assert_eq!(journal.take() == BOTH, chosen == "shutdown");
    }
}

#[tokio::test(start_paused = true)]
async fn a_stop_that_is_not_confirmed_is_an_unknown_outcome() {
    let (station, heater) = bench(Safety::new().on_stop(true), &Journal::default());
    let pair = Pair::new(master(), station);
    heater.unplug(true);
    let outcomes = pair.master.group([address(1)]).command(Action::Stop).await;
    assert!(matches!(outcomes[0].1, Err(Error::Unknown(_))));
    assert!(matches!(
        pair.bench.write("heater", true).await,
        Err(Error::NeverSent(_))
    ));
}

#[tokio::test(start_paused = true)]
async fn a_restart_does_not_bring_back_a_kept_value_that_was_made_safe() {
    let dir = tempfile::tempdir().unwrap();
    let journal = Journal::default();
    let heater = Switch::new("heater", &journal);
    let start = || {
        let station = quiet(1).point(&heater.point.clone().safe(false).keep());
        station
            .files(FileStore::open(dir.path()).unwrap())
            .start(SimBus::new(375_000).port())
            .unwrap()
    };
    let station = start();
    station.write("heater", true).await.unwrap();
    heater.unplug(true);
    station.make_safe().await.unwrap_err();
    station.shutdown().await;
    heater.unplug(false);
    let _station = start();
    pass(2.0).await;
    assert_eq!(journal.take(), ["heater=true", "heater=false"]);
}

#[tokio::test(start_paused = true)]
async fn a_reset_does_not_hide_that_the_master_was_lost() {
    let safety = Safety::new().master_timeout(ms(5000)).on_reset(true);
    let (station, _) = bench(safety, &Journal::default());
    let pair = Pair::new(master(), station);
    pass(6.0).await;
    pair.bench.reset().await.unwrap();
    pass(1.0).await;
    assert_eq!(
        pair.bench.read(&["safe_state"]).await.unwrap(),
        [Ok(1.into())]
    );
}

#[tokio::test(start_paused = true)]
async fn an_unconfirmed_safe_state_and_its_alarm_outlast_restarts() {
    let dir = tempfile::tempdir().unwrap();
    let journal = Journal::default();
    let bus = SimBus::new(375_000);
    let handle = master().start(bus.port()).unwrap().station(address(1));
    for (is_unplugged, seconds, writes, state) in [
        (true, 40.0, &BOTH[1..], 2),
        (false, 1.0, &BOTH[..], 1),
        (false, 1.0, &[][..], 1),
        (false, 1.0, &[][..], 0),
    ] {
        let (station, heater) = bench(Safety::new().master_timeout(ms(30_000)), &journal);
        heater.unplug(is_unplugged);
        let station = station
            .files(FileStore::open(dir.path()).unwrap())
            .start(bus.port())
            .unwrap();
        pass(seconds).await;
        assert_eq!(journal.take(), writes);
        assert_eq!(
            handle.read(&["safe_state"]).await.unwrap(),
            [Ok(state.into())]
        );
        assert_eq!(station.is_safe_state_unconfirmed(), is_unplugged);
        if writes.is_empty() {
            handle.write("safe_state", 0).await.unwrap();
        }
        station.shutdown().await;
    }
}

#[tokio::test(start_paused = true)]
async fn a_kept_switch_comes_back_last_and_only_if_the_other_values_do() {
    let dir = tempfile::tempdir().unwrap();
    let journal = Journal::default();
    let start = |highest: f64| {
        let amps = Point::new("amps", 0.0)
            .range(0.0..=highest)
            .keep()
            .on_write(async |amps| {
                pass(1.0).await;
                Ok(amps)
            });
        let station = quiet(1)
            .point(&Switch::new("output", &journal).point.keep())
            .point(&amps);
        station
            .files(FileStore::open(dir.path()).unwrap())
            .start(SimBus::new(375_000).port())
            .unwrap()
    };
    let station = start(20.0);
    station
        .write_all(&Values::new().with("amps", 15).with("output", true))
        .await
        .unwrap();
    station.shutdown().await;
    for (highest, writes) in [(20.0, 1), (5.0, 0)] {
        journal.take();
        let station = start(highest);
        pass(0.9).await;
        assert!(journal.take().is_empty());
        pass(5.0).await;
        assert_eq!(journal.take().len(), writes);
        station.shutdown().await;
    }
}
