//! Points, commands, broadcasts, the clock and the loss of the master.

use crate::board::{COUNT, FILL, Heater, address, master, pass, with_board};
use bitbus::master::Action;
use bitbus::points::{PointInfo, Value};
use bitbus::{Error, Failure};
use bitbus_embedded::{Application, Config, ConfigError, STOP, Trouble};
use std::time::Duration;

fn code(error: Error) -> u8 {
    error.failure().unwrap_or_else(|| panic!("{error}")).code()
}

#[tokio::test(start_paused = true)]
async fn points_are_listed_read_and_written_on_either_protocol() {
    for extensions in [false, true] {
        with_board(async |board| {
            let (_master, bench) = board.start(master().extensions(extensions));
            let declared: Vec<PointInfo> = Heater::POINTS.iter().copied().map(Into::into).collect();
            assert_eq!(bench.points().await.unwrap(), declared);

            assert_eq!(bench.write("setpoint", 37.4).await, Ok(Value::Float(37.0)));
            assert_eq!(
                bench.write("setpoint", 60.1).await.map_err(code),
                Err(Failure::OUT_OF_RANGE)
            );
            assert_eq!(
                bench.write("setpoint", true).await.map_err(code),
                Err(Failure::OUT_OF_RANGE)
            );
            assert_eq!(
                bench.write("température", 1.0).await.map_err(code),
                Err(Failure::READ_ONLY)
            );

            let readings = bench.read(&["setpoint", "température"]).await.unwrap();
            assert_eq!(readings, [Ok(Value::Float(37.0)), Ok(Value::Float(21.5))]);
        })
        .await;
    }
}

#[tokio::test(start_paused = true)]
async fn a_point_that_fails_spoils_only_its_own_reading() {
    with_board(async |board| {
        let (_master, bench) = board.start(master());
        let long = "unplugged ".repeat(20).leak();
        for (sensor, words) in [
            (Err(&*long), "unplugged"),
            (Ok(true.into()), "another kind"),
        ] {
            board.heater(|heater| heater.sensor = Some(sensor));
            let readings = bench
                .read(&["température", "setpoint", "setpoint"])
                .await
                .unwrap();
            assert!(
                readings[0].as_ref().unwrap_err().contains(words),
                "{readings:?}"
            );
            assert_eq!(
                readings[1..],
                [Ok(Value::Float(0.0)), Ok(Value::Float(0.0))]
            );
        }
    })
    .await;
}

#[tokio::test(start_paused = true)]
async fn a_command_has_its_three_outcomes() {
    with_board(async |board| {
        let (_master, bench) = board.start(master());
        assert_eq!(bench.command(COUNT, &[]).await.unwrap(), b"1");
        assert_eq!(bench.command(FILL, &[127]).await.unwrap(), [7; 127]);
        assert!(matches!(
            bench.command(FILL, &[128]).await,
            Err(Error::Unknown(_))
        ));
        let refusal = bench.command(FILL, &[]).await.unwrap_err();
        assert_eq!(refusal.failure().unwrap().text(), "give one byte");

        assert_eq!(
            bench.send(0x55, &[]).await.map_err(code),
            Err(Failure::UNKNOWN_FUNCTION)
        );
        bench.send(FILL, &[]).await.unwrap();
        assert_eq!(board.heater(|heater| heater.commands.len()), 5);
        assert_eq!(
            board.heater(|heater| heater.faults.clone()),
            [Trouble::OpenLoopFailed]
        );
    })
    .await;
}

#[tokio::test(start_paused = true)]
async fn a_broadcast_stops_it_and_a_reset_reaches_the_application() {
    with_board(async |board| {
        let (master, bench) = board.start(master());
        let group = master.group([address()]);
        assert_eq!(group.broadcast(Action::Stop).await, [(address(), Ok(()))]);
        assert!(matches!(
            group.broadcast(Action::Start).await[0].1,
            Err(Error::Refused(_))
        ));
        assert_eq!(group.broadcast(Action::Reset).await[0].0, address());
        bench.reset().await.unwrap();
        assert_eq!(board.heater(|heater| heater.commands.clone()), [STOP]);
        assert_eq!(board.heater(|heater| heater.resets), 2);

        pass(3).await;
        assert!(board.station.borrow().time().synchronised);
    })
    .await;
}

#[tokio::test(start_paused = true)]
async fn its_clock_follows_the_master_and_corrects_its_crystal() {
    with_board(async |board| {
        let started = tokio::time::Instant::now();
        let (master, _) = board.start(master());
        pass(200).await;
        master.shutdown().await;
        pass(500).await;

        // Uncorrected it would be 50 ms ahead. It was last polled up to 10 ms ago.
        let reading = board.station.borrow().time();
        let true_time = Duration::from_secs(1_800_000_000) + started.elapsed();
        let error = reading.time.abs_diff(true_time);
        assert!(reading.synchronised);
        assert!(error < Duration::from_millis(20), "{error:?}");

        pass(100).await;
        assert!(!board.station.borrow().time().synchronised);
    })
    .await;
}

#[tokio::test(start_paused = true)]
async fn the_application_is_told_once_of_each_silence() {
    with_board(async |board| {
        let losses = || board.heater(|heater| heater.losses);
        pass(2).await;
        assert_eq!(losses(), 0);
        pass(20).await;
        assert_eq!(losses(), 1, "a master that never came is lost too");
        for (silence, expected) in [(2, 1), (4, 2), (20, 3)] {
            let (master, _) = board.start(master());
            pass(10).await;
            master.shutdown().await;
            pass(silence).await;
            assert_eq!(losses(), expected);
        }
    })
    .await;
}

#[test]
fn a_bad_address_or_name_is_refused() {
    assert_eq!(
        Config::<Heater>::new(251, "a").err(),
        Some(ConfigError::Address)
    );
    assert_eq!(
        Config::<Heater>::new(1, "toolong").err(),
        Some(ConfigError::Name)
    );
}
