//! Points whose values come from `on_read`, and handlers that outlive their command.

use bitbus::monitor::{Limits, Monitor, Quality, Rule, Update};
use bitbus::{Cancellation, Failure, Point};
use bitbus_testkit::*;
use std::sync::{Arc, Mutex};

/// A point that takes so long to read.
fn taking(name: &str, seconds: f64) -> Point<f64> {
    Point::new(name, 0.0).on_read(move || async move {
        pass(seconds).await;
        Ok(seconds)
    })
}

#[tokio::test(start_paused = true)]
async fn a_hook_that_hangs_or_is_slow_costs_no_other_point_a_sample() {
    for extended in [true, false] {
        let station = quiet(1)
            .point(&Point::new("hangs", 0.0).on_read(std::future::pending))
            .point(&taking("slow", 1.2))
            .point(&taking("healthy", 0.0));
        let pair = Pair::new(
            master().extensions(extended).stations([address(1)]),
            station,
        );
        let monitor = Monitor::builder(&pair.master)
            .rule(Rule::new("*").period(ms(500)))
            .rule(Rule::new("healthy").alarm(Limits::new()))
            .start()
            .unwrap();
        let mut updates = monitor.subscribe();
        let mut samples = Vec::new();
        let listen = async {
            loop {
                match updates.next().await.unwrap() {
                    Update::Points(points) => samples.extend(points.iter().cloned()),
                    Update::Alarm(alarm) => assert_eq!(alarm.point.name, "hangs", "{alarm}"),
                    _ => {}
                }
            }
        };
        let _ = tokio::time::timeout(ms(20_500), listen).await;
        let count = |name: &str, quality| {
            samples
                .iter()
                .filter(|sample| sample.info.name == name && sample.quality == quality)
                .count()
        };
        assert!(count("healthy", Quality::Fresh) >= 40);
        assert!(count("slow", Quality::Fresh) >= 12 && count("hangs", Quality::Failed) >= 4);
    }
}

#[tokio::test(start_paused = true)]
async fn points_that_queue_for_one_instrument_are_all_read_and_none_is_broken_off() {
    let instrument = Arc::new(tokio::sync::Mutex::new(()));
    let begun = Runs::default();
    let ended = Runs::default();
    let read = {
        let begun = begun.clone();
        let ended = ended.clone();
        move || {
            let instrument = instrument.clone();
            let begun = begun.clone();
            let ended = ended.clone();
            async move {
                let _in_use = instrument.lock().await;
                begun.bump();
                pass(0.3).await;
                ended.bump();
                Ok(1.0)
            }
        }
    };
    let names = ["a", "b", "c", "d", "e", "f", "g", "h"];
    let mut station = quiet(1);
    for name in names {
        station = station.point(&Point::new(name, 0.0).on_read(read.clone()));
    }

    let pair = Pair::new(master(), station);
    // The second caller gets measurements of its own, after the first one's.
    let (first, second) = tokio::join!(pair.bench.read(&names), pair.bench.read(&names));
    assert_eq!(
        [first.unwrap(), second.unwrap()].concat(),
        vec![Ok(1.0.into()); 16]
    );
    assert_eq!(begun.count(), 16);
    assert_eq!(ended.count(), 16);
}

#[tokio::test(start_paused = true)]
async fn a_measurement_that_a_write_overtook_does_not_replace_it() {
    let point = taking("level", 1.0).writable();
    let pair = Pair::new(master(), quiet(1).point(&point));
    let write = async {
        pass(0.5).await;
        pair.bench.write("level", 7.0).await
    };
    let (read, _) = tokio::join!(pair.bench.read(&["level"]), write);
    assert_eq!(read.unwrap(), [Ok(7.0.into())]);
    pass(2.0).await;
    assert_eq!(point.get(), Some(7.0));
}

#[tokio::test(start_paused = true)]
async fn no_failure_of_a_hook_makes_the_master_write_again() {
    for code in [
        Failure::STALE_LIST,
        Failure::NO_SUCH_POINT,
        Failure::UNKNOWN_FUNCTION,
    ] {
        let runs = Runs::default();
        let counter = runs.clone();
        let point = Point::new("valve", 0i64).on_write(move |_| {
            counter.bump();
            std::future::ready(Err(Failure::new(code, "no")))
        });
        let pair = Pair::new(master(), quiet(1).point(&point));
        pair.bench.points().await.unwrap();
        assert!(pair.bench.write("valve", 1).await.is_err());
        assert_eq!(runs.count(), 1);
    }
}

/// Whether each is cancelled.
fn cancelled(cancellations: &Mutex<Vec<Cancellation>>) -> Vec<bool> {
    let cancellations = cancellations.lock().unwrap();
    cancellations
        .iter()
        .map(Cancellation::is_cancelled)
        .collect()
}

#[tokio::test(start_paused = true)]
async fn work_that_a_handler_gave_away_learns_of_a_reset_before_on_reset_and_of_a_timeout() {
    let seen = Arc::new(Mutex::new(Vec::<Cancellation>::new()));
    let at_reset = Arc::new(Mutex::new(Vec::new()));
    let by_command = seen.clone();
    let by_hook = seen.clone();
    let by_reset = seen.clone();
    let noted = at_reset.clone();
    let station = quiet(1)
        .handler_timeout(ms(5000))
        .on(1, move |command| {
            by_command.lock().unwrap().push(command.cancellation());
            async move {
                pass(command.args()[0].into()).await;
                Ok(Vec::new())
            }
        })
        .point(&Point::new("ramp", 0.0).on_write_with(move |write| {
            by_hook.lock().unwrap().push(write.cancellation);
            std::future::pending()
        }))
        .on_reset(move || noted.lock().unwrap().extend(cancelled(&by_reset)));
    let pair = Pair::new(master(), station);
    let states = || cancelled(&seen);

    pair.bench.command(1, &[0]).await.unwrap();
    pair.bench.command(1, &[9]).await.unwrap_err();
    assert_eq!(states(), [false, true], "only the one that overran");

    let reset = async {
        pass(1.0).await;
        assert_eq!(states(), [false, true, false, false]);
        pair.bench.reset().await.unwrap();
    };
    let _ = tokio::join!(
        pair.bench.command(1, &[4]),
        pair.bench.write("ramp", 1.0),
        reset
    );
    assert_eq!(*at_reset.lock().unwrap(), [true; 4]);
    assert!(!pair.station.cancellation().is_cancelled());
}
