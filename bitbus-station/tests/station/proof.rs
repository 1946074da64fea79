//! Safety waits for nothing, and believes only what it has seen.

use bitbus::master::Action;
use bitbus::points::{CommandInfo, Kind, PointInfo, Values};
use bitbus::station::{AnyPoint, StationBuilder};
use bitbus::{Interlock, Point, Safety};
use bitbus_testkit::*;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

fn guarded(station: StationBuilder, supply: &Supply, temperature: &AnyPoint) -> StationBuilder {
    let interlock = Interlock::on("temperature")
        .above(45.0)
        .stale_after(ms(600_000));
    let station = station.points([temperature.clone(), supply.output("output")]);
    station.interlock(interlock.set("output", false))
}

fn thermometer() -> AnyPoint {
    AnyPoint::new(PointInfo::new("temperature", Kind::Float).with_unit("°C"))
}

#[tokio::test(start_paused = true)]
async fn hung_instruments_hold_up_another_safe_value_for_only_a_moment() {
    let load = Supply::new();
    let supply = Supply::new();
    let loads = ["a", "b", "c", "d"].map(|name| load.output(name).safe(false));
    let station = Site::new().start(|station| {
        let station = station
            .points(loads)
            .points([supply.output("output").safe(false)]);
        station.safety(Safety::new().on_shutdown(true))
    });
    load.set_health(Health::Hung);
    let watch = async {
        pass(0.5).await;
        assert_eq!(supply.take(), ["OUTP false"]);
    };
    tokio::join!(station.shutdown(), watch);
    assert!(station.is_safe_state_unconfirmed());
}

#[tokio::test(start_paused = true)]
async fn a_trip_with_no_proof_is_unconfirmed_cannot_be_reset_and_holds_up_the_exit() {
    for health in [Health::Hung, Health::Unreachable] {
        let site = Site::new();
        let supply = Supply::new();
        let temperature = thermometer();
        let state = async || site.bench.read(&["temperature_interlock"]).await.unwrap();
        let station = site.start(|station| guarded(station, &supply, &temperature));
        supply.set_health(health);
        temperature.set(90.0);
        temperature.set(20.0);
        let refusal = station.reset_interlocks().await.unwrap_err().text();
        assert!(refusal.contains("it is not confirmed"), "{refusal}");
        assert_eq!(state().await, [Ok(2.into())]);
        station.shutdown().await;
        assert!(station.is_safe_state_unconfirmed());

        let station = site.start(|station| guarded(station, &supply, &temperature));
        assert_eq!(state().await, [Ok(2.into())], "a restart is no proof");
        station.fail_safe("a KeyError");
        station.reset_interlocks().await.unwrap_err();
        assert!(
            site.told().await.contains("KeyError"),
            "a refusal ends no other alarm"
        );
        let come_back = async {
            pass(8.0).await;
            supply.set_health(Health::Well);
        };
        tokio::join!(station.shutdown(), come_back);
        assert!(supply.take().contains(&"OUTP false".to_owned()));
        assert!(!station.is_safe_state_unconfirmed());
    }
}

#[tokio::test(start_paused = true)]
async fn an_input_that_has_no_value_allows_nothing_and_a_declared_one_resets_nothing() {
    let site = Site::new();
    let supply = Supply::new();
    let temperature = thermometer();
    let station = site.start(|station| guarded(station, &supply, &temperature));
    let refusal = site
        .bench
        .write("output", true)
        .await
        .unwrap_err()
        .to_string();
    assert!(
        refusal.contains("temperature has had no value yet"),
        "{refusal}"
    );
    site.bench.write("output", false).await.unwrap();
    temperature.set(-3276.8);
    assert!(station.tripped_interlock().is_some());
    station.shutdown().await;

    let temperature = thermometer();
    temperature.preset(0.0);
    let station = site.start(|station| guarded(station, &supply, &temperature));
    station.reset_interlocks().await.unwrap_err();
    temperature.set(20.0);
    station.reset_interlocks().await.unwrap();
}

#[tokio::test(start_paused = true)]
async fn a_master_that_cannot_hear_the_station_counts_as_lost() {
    let supply = Supply::new();
    let is_cut = Arc::new(AtomicBool::new(false));
    let cut = is_cut.clone();
    let station = quiet(1).points([supply.output("output").safe(false)]);
    let station = station.safety(Safety::new().master_timeout(ms(10_000)));
    let _ends = relayed(
        master().stations([address(1)]),
        station,
        move |from, bytes| {
            let is_lost = from == End::Station && cut.load(Ordering::SeqCst);
            if is_lost {
                Vec::new()
            } else {
                vec![from.forward(bytes)]
            }
        },
    );
    pass(60.0).await;
    is_cut.store(true, Ordering::SeqCst);
    pass(9.0).await;
    assert!(supply.take().is_empty());
    pass(3.0).await;
    assert_eq!(supply.take(), ["OUTP false"]);
}

#[tokio::test(start_paused = true)]
async fn a_test_that_rests_through_the_safe_state_cannot_switch_on_again() {
    let supply = Supply::new();
    let note = Point::new("note", 0_i64).writable();
    let station = quiet(1)
        .point(&note)
        .points([supply.output("output").safe(false)]);
    let station = station.command(CommandInfo::new("go"), async |command, _| {
        command
            .station()
            .write("output", true)
            .await
            .map(|_| Values::new())
    });
    let safety = Safety::new().master_timeout(ms(5000)).on_stop(true);
    let pair = Pair::new(master(), station.safety(safety));
    let test_goes_on = async || pair.station.write("output", true).await.is_ok();

    let outcomes = pair.master.group([address(1)]).command(Action::Stop).await;
    let (_, stopped) = &outcomes[0];
    stopped.as_ref().unwrap();
    pair.bench.write("output", false).await.unwrap();
    assert!(!test_goes_on().await);
    pair.bench.write("note", 1).await.unwrap();
    assert!(
        test_goes_on().await,
        "after a stop, any new request lets it"
    );

    pass(6.0).await;
    pair.station.write("output", false).await.unwrap();
    pair.bench.write("note", 2).await.unwrap();
    pair.bench.call("go", &Values::new()).await.unwrap();
    assert!(!test_goes_on().await);
    assert_eq!(
        pair.bench.read(&["safe_state"]).await.unwrap(),
        [Ok(1.into())]
    );
    pair.bench.write("safe_state", 0).await.unwrap();
    assert!(!test_goes_on().await, "a reset starts nothing");
    pair.bench.write("note", 3).await.unwrap();
    assert!(test_goes_on().await);
}

#[tokio::test(start_paused = true)]
async fn with_no_master_the_safe_state_is_held_and_is_not_reset_without_proof() {
    let supply = Supply::new();
    let output = supply.output("output").safe(false).keep();
    let safety = Safety::new().master_timeout(ms(5000));
    let station = Site::new().start(|station| station.points([output]).safety(safety));
    supply.set_health(Health::Unreachable);
    pass(6.0).await;
    let refusal = station.reset_interlocks().await.unwrap_err().text();
    assert!(
        refusal.contains("safe_state stays tripped, since it is not confirmed"),
        "{refusal}"
    );
    supply.set_health(Health::Well);
    pass(2.0).await;
    supply.take();

    supply.use_panel("OUTP", true);
    pass(5.0).await;
    assert_eq!(supply.take(), ["OUTP false"]);
    station.reset_interlocks().await.unwrap();
}

#[tokio::test(start_paused = true)]
async fn a_write_never_gets_ahead_of_a_time_limit_that_has_passed() {
    let supply = Supply::new();
    let output = supply.output("output").safe(false);
    let safety = Safety::new().master_timeout(ms(5000));
    let station = Site::new().start(|station| station.points([output]).safety(safety));
    // One poll moves the clock and lets no other task run, as if the process had been frozen.
    futures_util::FutureExt::now_or_never(tokio::time::advance(ms(6000)));
    station.write("output", true).await.unwrap_err();
    pass(1.0).await;
    assert_eq!(supply.take(), ["OUTP false"]);
}

#[tokio::test(start_paused = true)]
async fn a_trip_outlasts_the_deletion_of_the_directory() {
    let site = Site::new();
    let supply = Supply::new();
    let temperature = thermometer();
    let station = site.start(|station| guarded(station, &supply, &temperature));
    temperature.set(90.0);
    temperature.set(20.0);
    pass(1.0).await;
    std::fs::remove_dir_all(site.path().join(".bitbus")).unwrap();
    pass(6.0).await;
    kill(station).await;
    let station = site.start(|station| guarded(station, &supply, &temperature));
    assert_eq!(station.tripped_interlock(), Some("temperature_interlock"));
}

// Only Linux has a place for the state's spare.
#[cfg(target_os = "linux")]
#[tokio::test(start_paused = true)]
async fn a_trip_outlasts_a_kill_while_a_deleted_state_file_cannot_be_made_again() {
    for trips_before_deletion in [false, true] {
        let site = Site::new();
        let supply = Supply::new();
        let temperature = thermometer();
        let station = site.start(|station| guarded(station, &supply, &temperature));
        temperature.set(if trips_before_deletion { 90.0 } else { 20.0 });
        pass(1.0).await;

        // A folder in its way keeps even root from writing it.
        let obstacle = site.path().join(".bitbus/state.new");
        std::fs::create_dir(&obstacle).unwrap();
        std::fs::remove_file(site.path().join(".bitbus/state")).unwrap();
        temperature.set(90.0);
        temperature.set(20.0);
        pass(6.0).await;
        kill(station).await;

        std::fs::remove_dir(&obstacle).unwrap();
        let station = site.start(|station| guarded(station, &supply, &temperature));
        assert_eq!(station.tripped_interlock(), Some("temperature_interlock"));
        station.shutdown().await;
    }
}

// Windows does not let a folder be removed while a file in it is open.
#[cfg(unix)]
#[tokio::test(start_paused = true)]
async fn a_lock_that_a_rival_took_after_the_deletion_is_taken_back_once_it_is_free() {
    let site = Site::new();
    let supply = Supply::new();
    let _station = site.start(|station| guarded(station, &supply, &thermometer()));
    pass(1.0).await;

    let folder = site.path().join(".bitbus");
    std::fs::remove_dir_all(&folder).unwrap();
    std::fs::create_dir(&folder).unwrap();
    let rival = std::fs::File::create(folder.join("bench.lock")).unwrap();
    rival.try_lock().unwrap();
    pass(12.0).await;

    rival.unlock().unwrap();
    pass(6.0).await;
    assert!(rival.try_lock().is_err(), "the station has it again");
}

#[tokio::test(start_paused = true)]
async fn a_second_loss_of_the_master_and_a_stop_during_a_test_are_told() {
    let site = Site::new();
    let supply = Supply::new();
    let safety = Safety::new().master_timeout(ms(5000)).on_shutdown(true);
    let start = || {
        site.start(|station| {
            station
                .points([supply.output("output").safe(false)])
                .safety(safety)
        })
    };
    start().shutdown().await;
    let station = start();
    pass(6.0).await;
    assert!(
        !site.told().await.contains("at 2026"),
        "nothing had been switched on"
    );
    site.bench.write("output", true).await.unwrap();
    pass(6.0).await;
    assert!(site.told().await.contains("silent for 5s once more"));
    station.shutdown().await;
    let _station = start();
    assert!(
        site.told()
            .await
            .contains("the station was stopped. A test that was running has ended")
    );
}
