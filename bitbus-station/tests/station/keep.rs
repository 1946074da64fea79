//! What `keep` tells a supply after a restart.

use bitbus::points::{Kind, PointInfo};
use bitbus::station::AnyPoint;
use bitbus::{Safety, Station};
use bitbus_testkit::*;

const BOTH: [&str; 2] = ["CURR 3", "OUTP true"];

fn start(site: &Site, points: [AnyPoint; 2]) -> Station {
    site.start(|station| station.points(points.map(AnyPoint::keep)))
}

/// The switch is declared first, so that only its rank puts it last.
fn usual(supply: &Supply) -> [AnyPoint; 2] {
    [supply.output("output"), supply.current("current", 20.0)]
}

/// A supply that is on at 3 A.
async fn charging() -> (Site, Supply, Station) {
    let site = Site::new();
    let supply = Supply::new();
    let station = start(&site, usual(&supply));
    station.write("current", 3).await.unwrap();
    station.write("output", true).await.unwrap();
    pass(2.0).await;
    assert_eq!(supply.take(), BOTH);
    (site, supply, station)
}

/// What the supply is told in two runs of a station with these points, after it has lost its power.
async fn told_after_power_cuts(
    site: &Site,
    supply: &Supply,
    points: impl Fn() -> [AnyPoint; 2],
) -> Vec<String> {
    supply.take();
    for _ in 0..2 {
        supply.reboot();
        let station = start(site, points());
        pass(40.0).await;
        kill(station).await;
    }
    supply.take()
}

#[tokio::test(start_paused = true)]
async fn after_a_power_cut_the_current_comes_back_and_then_the_output() {
    let (site, supply, station) = charging().await;
    kill(station).await;
    assert_eq!(
        told_after_power_cuts(&site, &supply, || usual(&supply)).await,
        BOTH.repeat(2)
    );
}

#[tokio::test(start_paused = true)]
async fn nothing_goes_on_after_a_write_of_the_current_has_ended_unknown() {
    let (site, supply, station) = charging().await;
    supply.set_health(Health::Mute);
    station.write("current", 1).await.unwrap_err();
    kill(station).await;
    supply.set_health(Health::Well);
    assert_eq!(
        told_after_power_cuts(&site, &supply, || usual(&supply)).await,
        [""; 0]
    );
    let _station = start(&site, usual(&supply));
    assert!(
        site.told()
            .await
            .contains("output was not restored to true, since current")
    );
}

#[tokio::test(start_paused = true)]
async fn nothing_goes_on_after_an_edit_that_loses_the_current() {
    let edits: [fn(&Supply) -> AnyPoint; 4] = [
        |supply| supply.current("current", 2.0),
        |supply| supply.current("amps", 20.0),
        |supply| supply.current("current", 20.0).wired_to("another supply"),
        |supply| {
            supply.point(
                PointInfo::new("current", Kind::Float).with_unit("mA"),
                "CURR",
            )
        },
    ];
    for edit in edits {
        let (site, supply, station) = charging().await;
        station.shutdown().await;
        let points = || [supply.output("output"), edit(&supply)];
        assert_eq!(told_after_power_cuts(&site, &supply, points).await, [""; 0]);
    }
}

#[tokio::test(start_paused = true)]
async fn a_switch_with_named_states_is_a_switch() {
    let site = Site::new();
    let supply = Supply::new();
    let states = PointInfo::new("output", Kind::Integer).with_labels([(0, "off"), (1, "on")]);
    let points = |highest| {
        [
            supply.point(states.clone(), "OUTP"),
            supply.current("amps", highest),
        ]
    };
    let station = start(&site, points(20.0));
    station.write("amps", 3).await.unwrap();
    station.write("output", "on").await.unwrap();
    kill(station).await;
    let both = ["CURR 3", "OUTP 1"];
    assert_eq!(
        told_after_power_cuts(&site, &supply, || points(20.0)).await,
        both.repeat(2)
    );
    assert_eq!(
        told_after_power_cuts(&site, &supply, || points(2.0)).await,
        [""; 0]
    );
}

#[tokio::test(start_paused = true)]
async fn a_current_that_was_set_at_the_panel_is_kept_with_its_switch() {
    let site = Site::new();
    let supply = Supply::new();
    supply.use_panel("CURR", 3.0);
    let station = start(&site, usual(&supply));
    station.write("output", true).await.unwrap();
    pass(2.0).await;
    kill(station).await;
    assert_eq!(
        told_after_power_cuts(&site, &supply, || usual(&supply)).await,
        BOTH.repeat(2)
    );
}

#[tokio::test(start_paused = true)]
async fn an_off_that_was_never_sent_still_overrules_the_kept_value() {
    let (site, supply, station) = charging().await;
    kill(station).await;
    supply.reboot();
    supply.set_health(Health::Unreachable);
    let station = start(&site, usual(&supply));
    pass(2.0).await;
    station.write("output", false).await.unwrap_err();
    supply.set_health(Health::Well);
    pass(40.0).await;
    assert_eq!(supply.take(), ["CURR 3"]);
    kill(station).await;
    let told = told_after_power_cuts(&site, &supply, || usual(&supply)).await;
    assert!(!told.contains(&"OUTP true".to_owned()), "{told:?}");
}

#[tokio::test(start_paused = true)]
async fn what_was_switched_off_at_the_panel_stays_off_whether_or_not_the_station_saw_it() {
    for seconds_watched in [0.0, 2.0] {
        let (site, supply, station) = charging().await;
        supply.use_panel("OUTP", false);
        pass(seconds_watched).await;
        station.shutdown().await;
        let _station = start(&site, usual(&supply));
        pass(40.0).await;
        assert!(!supply.take().contains(&"OUTP true".to_owned()));
    }
}

#[tokio::test(start_paused = true)]
async fn a_restore_waits_half_a_minute_for_its_instrument_and_no_longer() {
    for (seconds_without_mains, expected) in [(25.0, &BOTH[..]), (35.0, &[][..])] {
        let (site, supply, station) = charging().await;
        kill(station).await;
        supply.reboot();
        supply.set_health(Health::Unreachable);
        let _station = start(&site, usual(&supply));
        pass(seconds_without_mains).await;
        supply.set_health(Health::Well);
        pass(60.0).await;
        assert_eq!(supply.take(), expected);
        assert_eq!(
            site.told().await.contains("was not restored"),
            expected.is_empty()
        );
    }
}

#[tokio::test(start_paused = true)]
async fn only_the_length_of_the_outage_counts_and_restarts_do_not_shorten_it() {
    for (minutes_away, expected) in [(8, &BOTH[..]), (12, &BOTH[..1])] {
        let (site, supply, station) = charging().await;
        pass(1800.0).await;
        kill(station).await;
        supply.reboot();
        supply.set_health(Health::Unreachable);
        for _ in 0..minutes_away / 4 - 1 {
            pass(240.0).await;
            kill(start(&site, usual(&supply))).await;
        }
        pass(240.0).await;
        supply.set_health(Health::Well);
        let _station = start(&site, usual(&supply));
        pass(5.0).await;
        assert_eq!(supply.take(), expected);
    }
}

#[tokio::test(start_paused = true)]
async fn a_crash_is_told_and_goes_safe_if_that_was_asked_for() {
    for (on_crash, expected) in [(false, &BOTH[..]), (true, &["OUTP false", "CURR 3"][..])] {
        let (site, supply, station) = charging().await;
        kill(station).await;
        let points = [
            supply.output("output").safe(false),
            supply.current("current", 20.0),
        ];
        let safety = Safety::new().on_crash(on_crash);
        let station =
            site.start(|station| station.points(points.map(AnyPoint::keep)).safety(safety));
        pass(5.0).await;
        assert_eq!(supply.take(), expected);
        assert!(site.told().await.contains("started again after a crash"));
        assert_eq!(station.write("output", true).await.is_err(), on_crash);
        station.reset_interlocks().await.unwrap();
        assert!(!site.told().await.contains("crash"));
    }
}

#[tokio::test(start_paused = true)]
async fn nothing_is_switched_on_while_the_safe_state_waits_for_a_person() {
    let site = Site::new();
    let supply = Supply::new();
    let points = || {
        [
            supply.output("run").keep(),
            Supply::new().output("output").safe(false),
        ]
    };
    let station = site.start(|station| station.points(points()));
    station.write("run", true).await.unwrap();
    station.fail_safe("a KeyError");
    kill(station).await;
    supply.reboot();
    supply.take();
    let _station = site.start(|station| station.points(points()));
    pass(40.0).await;
    assert_eq!(supply.take(), [""; 0]);
    assert!(
        site.told()
            .await
            .contains("the safe state has not been reset")
    );
}
