//! One station reaches another through the master.

use crate::refusal_code;
use bitbus::points::{CommandInfo, Datum, Kind, PointInfo, Values};
use bitbus::sim::{Faults, SimBus};
use bitbus::station::AnyPoint;
use bitbus::{Error, Failure, Point};
use bitbus_testkit::*;

#[tokio::test(start_paused = true)]
async fn a_station_reads_writes_and_calls_another_only_where_that_pair_is_allowed() {
    for extended in [true, false] {
        let level = Point::new("level", 1.0).writable().range(0.0..=5.0);
        let mode = AnyPoint::text("mode", "idle");
        let broken = Point::new("broken", 0.0);
        broken.fail("unplugged");
        let double = CommandInfo::new("double")
            .argument(PointInfo::new("x", Kind::Float))
            .result(PointInfo::new("y", Kind::Float));
        let second = quiet(2)
            .point(&level)
            .points([mode])
            .point(&broken)
            .command(double, |_, given| async move {
                Ok(Values::new().with("y", 2.0 * given.get::<f64>("x")?))
            });
        let pair = Pair::new(
            master()
                .extensions(extended)
                .stations(addresses(1..=2))
                .allow(address(1), address(2)),
            quiet(1),
        );
        let second = second.start(pair.bus.port()).unwrap();
        let peer = pair.station.peer(2);

        assert_eq!(peer.write("level", 2.5).await, Ok(2.5.into()));
        assert_eq!(peer.read("level").await, Ok(2.5.into()));
        assert_eq!(peer.read("mode").await, Ok(Datum::from("idle")));
        assert_eq!(
            peer.call("double", &Values::new().with("x", 4.0)).await,
            Ok(Values::new().with("y", 8.0))
        );

        assert_eq!(
            refusal_code(peer.write("level", 9.0).await),
            Failure::OUT_OF_RANGE
        );
        assert_eq!(
            refusal_code(peer.read("levle").await),
            Failure::NO_SUCH_POINT
        );
        let error = peer.read("broken").await.unwrap_err();
        assert!(error.to_string().contains("unplugged"), "{error}");

        for forbidden in [
            second.peer(1),
            pair.station.peer(3),
            pair.station.peer("oven"),
        ] {
            assert_eq!(
                refusal_code(forbidden.read("level").await),
                Failure::READ_ONLY
            );
        }

        second.shutdown().await;
        pass(2.0).await;
        assert!(matches!(
            peer.write("level", 1.0).await,
            Err(Error::NeverSent(_))
        ));
    }
}

#[tokio::test(start_paused = true)]
async fn each_outcome_is_true_under_loss_and_restarts() {
    let faults = Faults::new().loss(0.1).power_cycles(ms(8000), ms(300));
    let bus = SimBus::new(375_000).with_seed(3).with_faults(faults);
    let runs = Runs::default();
    let counted = runs.clone();
    let count = move |_command, _arguments| {
        counted.bump();
        async {
            pass(0.2).await;
            Ok(Values::new())
        }
    };
    let _second = quiet(2)
        .command(CommandInfo::new("count"), count)
        .start(bus.port())
        .unwrap();
    let pair = Pair::on(
        bus,
        master()
            .stations(addresses(1..=2))
            .allow(address(1), address(2)),
        quiet(1),
    );

    let mut successes = 0;
    let mut unknowns = 0;
    let mut failures = 0;
    for _ in 0..400 {
        let before = runs.count();
        let outcome = pair.station.peer(2).call("count", &Values::new()).await;
        pass(1.0).await;

        let new_runs = runs.count() - before;
        match outcome {
            Ok(_) => {
                assert_eq!(new_runs, 1);
                successes += 1;
            }
            Err(Error::Unknown(_)) => {
                assert!(new_runs <= 1);
                unknowns += 1;
            }
            Err(error) => {
                assert_eq!(new_runs, 0, "{error}");
                failures += 1;
            }
        }
    }

    assert!(successes > 250, "{successes}");
    assert!(unknowns > 0);
    assert!(failures > 0);
}
