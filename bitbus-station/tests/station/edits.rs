//! No edit ends a trip, whether a restart or a reload puts it into force.

use bitbus::points::Values;
use bitbus::station::StationBuilder;
use bitbus::{Failure, Interlock, Point, Safety};
use bitbus_testkit::*;

/// How a bench is declared: its input, its output and its interlocks. It also has a fan.
#[derive(Clone)]
struct Design {
    input: &'static str,
    output: &'static str,
    interlocks: Vec<Interlock>,
}

fn rule(input: &str, limit: f64, output: &str) -> Interlock {
    Interlock::on(input)
        .above(limit)
        .stale_after(ms(600_000))
        .set(output, false)
}

fn design(interlocks: Vec<Interlock>) -> Design {
    Design {
        input: "temperature",
        output: "output",
        interlocks,
    }
}

impl Design {
    fn declare(&self, station: StationBuilder, supply: &Supply, degrees: f64) -> StationBuilder {
        let input = Point::new(self.input, 0.0);
        input.set(degrees);
        let fan = Point::new("fan", true).writable();
        let station = station
            .point(&input)
            .point(&fan)
            .points([supply.output(self.output)]);
        self.interlocks
            .iter()
            .cloned()
            .fold(station, StationBuilder::interlock)
    }
}

#[tokio::test(start_paused = true)]
async fn a_trip_holds_its_output_through_every_edit_until_an_operator_resets_it() {
    let first = design(vec![rule("temperature", 45.0, "output")]);
    let fan = rule("temperature", 80.0, "fan");
    let edits = [
        design(vec![fan.clone(), rule("temperature", 45.0, "output")]),
        design(vec![fan.clone(), rule("temperature", 70.0, "output")]),
        design(vec![rule("temperature", 45.0, "output").name("hot")]),
        design(vec![rule("temperature", 45.0, "fan")]),
        design(vec![fan]),
        design(vec![
            Interlock::on("temperature")
                .above(45.0)
                .stale_after(ms(600_000))
                .set("output", true),
        ]),
        design(vec![]),
        Design {
            input: "cell",
            ..design(vec![rule("cell", 45.0, "output")])
        },
        Design {
            output: "power",
            ..design(vec![])
        },
        Design {
            input: "cell",
            output: "power",
            interlocks: vec![rule("cell", 45.0, "power")],
        },
    ];
    for (number, edited) in edits.iter().enumerate() {
        for is_reloaded in [false, true] {
            let site = Site::new();
            let supply = Supply::new();
            let mut station = site.start(|station| first.declare(station, &supply, 57.0));
            pass(1.0).await;
            // Twice, since the first may save less than it found.
            for _ in 0..2 {
                if is_reloaded {
                    station
                        .reconfigure(edited.declare(quiet(1), &supply, 20.0))
                        .await
                        .unwrap();
                } else {
                    station.shutdown().await;
                    station = site.start(|station| edited.declare(station, &supply, 20.0));
                }
                let refusal = site.bench.write(edited.output, true).await.unwrap_err();
                assert!(
                    refusal.to_string().contains("read 57"),
                    "edit {number}: {refusal}"
                );
                pass(1.0).await;
            }
            supply.take();
            supply.use_panel("OUTP", true);
            pass(1.5).await;
            assert_eq!(supply.take(), ["OUTP false"], "edit {number}");
            site.bench
                .call("reset_interlocks", &Values::new())
                .await
                .unwrap();
            site.bench.write(edited.output, true).await.unwrap();
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_trip_keeps_its_name_when_an_unnamed_interlock_is_put_above_it() {
    let site = Site::new();
    let supply = Supply::new();
    let old = rule("temperature", 45.0, "output");
    let first = design(vec![old.clone()]);
    site.start(|station| first.declare(station, &supply, 57.0))
        .shutdown()
        .await;
    let edited = design(vec![rule("temperature", 80.0, "fan"), old]);
    let _station = site.start(|station| edited.declare(station, &supply, 20.0));
    let names = ["temperature_interlock", "temperature_interlock_2", "fan"];
    assert_eq!(
        site.bench.read(&names).await.unwrap(),
        [Ok(1.into()), Ok(0.into()), Ok(true.into())]
    );
}

#[tokio::test(start_paused = true)]
async fn a_reload_judges_at_once_and_one_that_is_bad_changes_nothing() {
    let site = Site::new();
    let supply = Supply::new();
    let with_limit = |limit| design(vec![rule("temperature", limit, "output")]);
    let station = site.start(|station| with_limit(45.0).declare(station, &supply, 40.0));
    site.bench.write("output", true).await.unwrap();
    let bad = design(vec![rule("temprature", 35.0, "output")]);
    station
        .reconfigure(bad.declare(quiet(1), &supply, 40.0))
        .await
        .unwrap_err();
    station
        .reconfigure(with_limit(44.0).declare(quiet(1), &supply, 40.0))
        .await
        .unwrap();
    pass(5.0).await;
    assert_eq!(supply.take(), ["OUTP true"]);
    station
        .reconfigure(with_limit(35.0).declare(quiet(1), &supply, 40.0))
        .await
        .unwrap();
    pass(0.02).await;
    assert_eq!(supply.take(), ["OUTP false"]);

    assert!(!site.told().await.contains("removed"));
    station
        .reconfigure(design(vec![]).declare(quiet(1), &supply, 40.0))
        .await
        .unwrap();
    assert!(
        site.told()
            .await
            .contains("a reload has removed an interlock")
    );
}

#[tokio::test(start_paused = true)]
async fn reloads_put_off_no_time_limit_and_hide_no_missing_proof() {
    let site = Site::new();
    let supply = Supply::new();
    let temperature = Point::new("temperature", 20.0);
    let declare = |station: StationBuilder| {
        let interlock = Interlock::on("temperature")
            .above(45.0)
            .ride_through(ms(4000));
        let station = station
            .point(&temperature)
            .points([supply.output("output").safe(false)]);
        station
            .interlock(interlock.set("output", false))
            .safety(Safety::new().master_timeout(ms(2000)))
    };
    let station = site.start(declare);
    temperature.fail("unplugged");
    supply.set_health(Health::Unreachable);
    for _ in 0..9 {
        pass(0.5).await;
        station.reconfigure(declare(quiet(1))).await.unwrap();
    }
    let states = site
        .bench
        .read(&["temperature_interlock", "safe_state"])
        .await
        .unwrap();
    assert_eq!(states, [Ok(2.into()), Ok(2.into())]);
    assert_eq!(station.safe_states_begun(), 1);
    let refusal = station.write("output", true).await.unwrap_err();
    assert_eq!(refusal.code(), Failure::INTERLOCKED);
}

#[tokio::test(start_paused = true)]
async fn an_output_that_is_removed_before_it_has_confirmed_stays_unconfirmed_until_a_reset() {
    let site = Site::new();
    let supply = Supply::new();
    let first = design(vec![rule("temperature", 45.0, "output")]);
    supply.set_health(Health::Unreachable);
    let station = site.start(|station| first.declare(station, &supply, 57.0));
    pass(3.0).await;
    for _ in 0..2 {
        station
            .reconfigure(quiet(1).point(&Point::new("other", 0.0)))
            .await
            .unwrap();
        assert_eq!(
            site.bench.read(&["temperature_interlock"]).await.unwrap(),
            [Ok(2.into())]
        );
    }
    assert!(
        site.told()
            .await
            .contains("while an output was not confirmed safe")
    );
    station.reset_interlocks().await.unwrap();
}
