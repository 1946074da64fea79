//! One station reaches another through the master.

use bitbus::points::{CommandInfo, Datum, Kind, PointInfo, Values};
use bitbus::sim::{Faults, SimBus};
use bitbus::{Error, Failure, Point};
use bitbus_testkit::*;

fn code(error: Error) -> u8 {
    error.failure().unwrap().code()
}

#[tokio::test(start_paused = true)]
async fn a_station_reads_writes_and_calls_another_only_where_that_pair_is_allowed() {
    for extended in [true, false] {
        let (level, mode, broken) = (
            Point::new("level", 1.0).writable().range(0.0..=5.0),
            bitbus::station::AnyPoint::text("mode", "idle"),
            Point::new("broken", 0.0),
        );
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
        let (second, peer) = (second.start(pair.bus.port()).unwrap(), pair.station.peer(2));
        assert_eq!(peer.write("level", 2.5).await, Ok(2.5.into()));
        assert_eq!(
            (peer.read("level").await, peer.read("mode").await),
            (Ok(2.5.into()), Ok(Datum::from("idle")))
        );
        assert_eq!(
            peer.call("double", &Values::new().with("x", 4.0)).await,
            Ok(Values::new().with("y", 8.0))
        );

        assert_eq!(
            peer.write("level", 9.0).await.map_err(code),
            Err(Failure::OUT_OF_RANGE)
        );
        assert_eq!(
            peer.read("levle").await.map_err(code),
            Err(Failure::NO_SUCH_POINT)
        );
        assert!(
            peer.read("broken")
                .await
                .unwrap_err()
                .to_string()
                .contains("unplugged")
        );
        for forbidden in [
            second.peer(1),
            pair.station.peer(3),
            pair.station.peer("oven"),
        ] {
            assert_eq!(
                forbidden.read("level").await.map_err(code),
                Err(Failure::READ_ONLY)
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
    let (bus, runs) = (
        SimBus::new(375_000).with_seed(3).with_faults(faults),
        Runs::default(),
    );
    let counted = runs.clone();
    let count = move |_, _| {
        counted.bump();
        async { Ok((pass(0.2).await, Values::new()).1) }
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
    let mut seen = [0; 3];
    for _ in 0..400 {
        let before = runs.count();
        let outcome = pair.station.peer(2).call("count", &Values::new()).await;
        pass(1.0).await;
        let (kind, allowed) = match outcome {
            Ok(_) => (0, 1..=1),
            Err(Error::Unknown(_)) => (1, 0..=1),
            Err(_) => (2, 0..=0),
        };
        assert!(allowed.contains(&(runs.count() - before)), "{outcome:?}");
        seen[kind] += 1;
    }
    assert!(seen[0] > 250 && seen[1] > 0 && seen[2] > 0, "{seen:?}");
}
