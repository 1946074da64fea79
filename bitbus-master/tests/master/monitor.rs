//! The image: scanning, smoothing, limits, subscribers and watches.

use bitbus::master::LineFaultKind;
use bitbus::monitor::{
    AlarmKind, Latches, Limits, LookupError, Monitor, Quality, Rule, Until, Update,
};
use bitbus::points::{PointAddress, Value};
use bitbus::sim::SimBus;
use bitbus::station::PointType;
use bitbus::{Cause, Error, Point};
use bitbus_testkit::*;
use std::sync::Mutex;

/// A station whose point `x` gives these values, one for each scan, and then keeps the last.
fn scripted<T: PointType + Sync>(values: &[T], rule: Rule) -> (Pair, Monitor) {
    let script = Mutex::new(Vec::from(values).into_iter());
    let last = values[values.len() - 1];
    let point = Point::new("x", last)
        .on_read(move || std::future::ready(Ok(script.lock().unwrap().next().unwrap_or(last))));
    let pair = Pair::on(
        SimBus::new(2_400_000),
        master().stations([address(1)]),
        quiet(1).point(&point),
    );
    let monitor = Monitor::builder(&pair.master).rule(rule).start().unwrap();
    (pair, monitor)
}

/// The state after each of the first scans.
async fn scans(monitor: &Monitor, count: usize) -> Vec<bitbus::monitor::PointState> {
    let mut updates = monitor.subscribe();
    let mut states = Vec::new();
    while states.len() < count {
        if let Some(Update::Points(points)) = updates.next().await {
            states.extend(
                points
                    .iter()
                    .filter(|point| point.quality == Quality::Fresh)
                    .cloned(),
            );
        }
    }
    states
}

/// Each change of an alarm, with the number of the scan that caused it.
async fn alarms(monitor: &Monitor, scans: usize) -> Vec<(usize, AlarmKind, bool)> {
    let mut updates = monitor.subscribe();
    let mut scan = 0;
    let mut changes = Vec::new();
    while scan <= scans {
        match updates.next().await.unwrap() {
            Update::Points(points) => scan += usize::from(points[0].quality == Quality::Fresh),
            Update::Alarm(alarm) => changes.push((scan, alarm.kind, alarm.raised)),
            _ => {}
        }
    }
    changes
}

#[tokio::test(start_paused = true)]
async fn time_constants_follow_the_textbook_step_responses_at_any_period() {
    // After 4 s: 1 - e^-2;  1 - (2e^-2 - 0.5e^-8) / 1.5;  and 1 - 3e^-2 for two equal stages.
    let cases = [
        (Rule::new("x").time_constant(2.0), 86.4665),
        (Rule::new("x").time_constants(2.0, 0.5), 81.9665),
        (Rule::new("x").time_constants(2.0, 2.0), 59.3994),
    ];
    for (rule, expected) in cases {
        for period in [100, 2000] {
            let (_pair, monitor) = scripted(&[0.0, 100.0], rule.clone().period(ms(period)));
            let smoothed = scans(&monitor, 1 + 4000 / period as usize)
                .await
                .pop()
                .unwrap()
                .smoothed
                .unwrap();
            assert!(
                (smoothed - expected).abs() < 0.05,
                "{rule:?} gave {smoothed}"
            );
        }
    }
}

#[tokio::test(start_paused = true)]
async fn peaks_hold_until_they_are_cleared() {
    let (_pair, monitor) = scripted(&[3i64, -7, 12, 5], Rule::new("*").peaks());
    let peaks: Vec<_> = scans(&monitor, 4)
        .await
        .iter()
        .map(|state| state.peaks.unwrap())
        .collect();
    assert_eq!(peaks, [(3.0, 3.0), (-7.0, 3.0), (-7.0, 12.0), (-7.0, 12.0)]);
    assert_eq!(
        monitor.clear_extremes(address(1), "x").unwrap().peaks,
        Some((-7.0, 12.0))
    );
    assert_eq!(scans(&monitor, 1).await[0].peaks, Some((5.0, 5.0)));
}

#[tokio::test(start_paused = true)]
async fn latches_catch_a_flag_that_flickers_and_a_word_splits_into_flags_and_value() {
    let words = [0b1001_0000_0011u32, 0b1101_1111_1111, 0b1000_0000_0111];
    let (_pair, monitor) = scripted(&words, Rule::new("x").latches());
    let last = scans(&monitor, 3).await.pop().unwrap();
    assert_eq!(
        last.latches,
        Some(Latches {
            ever_set: 0b1101_1111_1111,
            ever_clear: !0b1000_0000_0011
        })
    );

    let (_pair, monitor) = scripted(&words, Rule::new("x").latches().peaks().split(8));
    let last = scans(&monitor, 3).await.pop().unwrap();
    assert_eq!(
        (last.split, last.peaks),
        (Some((0b1000, 7)), Some((3.0, 255.0)))
    );
    assert_eq!(
        last.latches,
        Some(Latches {
            ever_set: 0b1101,
            ever_clear: 0x00ff_fff7
        })
    );
}

#[tokio::test(start_paused = true)]
async fn limits_have_hysteresis() {
    let values = [50.0, 50.1, 49.0, 51.0, 48.0, 49.9, 9.0, 11.0, 12.0];
    let (_pair, monitor) = scripted(
        &values,
        Rule::new("x").alarm(Limits::new().low(10.0).high(50.0).hysteresis(2.0)),
    );
    use AlarmKind::*;
    assert_eq!(
        alarms(&monitor, 9).await,
        [
            (2, High, true),
            (5, High, false),
            (7, Low, true),
            (9, Low, false)
        ]
    );
}

#[tokio::test(start_paused = true)]
async fn an_alarm_is_raised_only_past_its_rate() {
    let flags = [1u32, 0, 0, 1, 0, 0, 1, 2, 1, 0, 1, 0, 1, 0, 0];
    let (_pair, monitor) = scripted(
        &flags,
        Rule::new("x").alarm(Limits::new().flags(1).rate(3, ms(5500))),
    );
    // Scans 4, 7 and 9 are the first three errors within 5.5 s. At scan 15, scan 9 is too old.
    assert_eq!(
        alarms(&monitor, 16).await,
        [
            (9, AlarmKind::Flags, true),
            (10, AlarmKind::Flags, false),
            (11, AlarmKind::Flags, true),
            (15, AlarmKind::Flags, false)
        ]
    );
}

#[tokio::test(start_paused = true)]
async fn values_are_fresh_stale_or_failed_and_all_but_fresh_alarm() {
    let point = Point::new("x", 1.0);
    let pair = Pair::new(master().stations([address(1)]), quiet(1).point(&point));
    let typo = Rule::new("y").station(address(1)).alarm(Limits::new());
    let monitor = Monitor::builder(&pair.master)
        .rule(Rule::new("x").alarm(Limits::new()))
        .rule(typo)
        .start()
        .unwrap();
    let look = || {
        let state = monitor.get(address(1), "x").unwrap();
        (
            state.quality,
            state.sample.unwrap().0.as_f64(),
            monitor
                .alarms()
                .iter()
                .map(|alarm| alarm.kind)
                .collect::<Vec<_>>(),
        )
    };
    pass(1.0).await;
    assert_eq!(look(), (Quality::Fresh, 1.0, vec![]));
    let (_, first_time) = monitor.get(address(1), "x").unwrap().sample.unwrap();
    assert!(first_time.duration_since(epoch()).unwrap() < ms(1000));

    point.fail("open circuit");
    pass(1.0).await;
    assert_eq!(look(), (Quality::Failed, 1.0, vec![AlarmKind::Failed]));

    point.set(2.0);
    pass(1.0).await;
    pair.power.set(false);
    pass(3.5).await;
    assert_eq!(look(), (Quality::Stale, 2.0, vec![AlarmKind::Stale]));
    let faults = pair.master.recent_faults();
    assert_eq!(faults.len(), 8);
    for fault in faults {
        assert_eq!(fault.kind, LineFaultKind::Timeout);
        assert!(fault.time > epoch() + ms(3000));
    }

    pair.power.set(true);
    pass(10.0).await;
    assert_eq!(look(), (Quality::Fresh, 2.0, vec![AlarmKind::Missing]));
}

#[tokio::test(start_paused = true)]
async fn each_point_is_scanned_at_its_own_period_and_readers_never_touch_the_bus() {
    let reads = [(); 2].map(|()| Runs::default());
    let counted = |name, runs: Runs| {
        Point::new(name, 0i64).on_read(move || {
            runs.bump();
            async { Ok(0) }
        })
    };
    let station = quiet(1)
        .point(&counted("fast", reads[0].clone()))
        .point(&counted("slow", reads[1].clone()));
    let pair = Pair::new(master().stations([address(1)]), station);
    let monitor = Monitor::builder(&pair.master)
        .rule(Rule::new("*").period(ms(5000)))
        .rule(Rule::new("f*t").period(ms(100)))
        .start()
        .unwrap();
    pass(0.3).await;
    for _ in 0..1000 {
        assert_eq!(monitor.points().len(), 2);
        pass(0.01).await;
    }
    assert_eq!(reads.map(|runs| runs.count()), [101, 3]);
}

#[tokio::test(start_paused = true)]
async fn points_are_discovered_again_after_a_restart_and_share_one_address_space() {
    let bus = SimBus::new(375_000);
    let at = PointAddress::new(0x120).unwrap();
    let valve = Point::new("valve", false).writable().address(0x120);
    let _first = quiet(1).point(&valve).start(bus.port()).unwrap();
    let second = quiet(2)
        .point(&Point::new("old", 1.0).address(0x120))
        .start(bus.port())
        .unwrap();
    let master = master()
        .stations(addresses(1..=2))
        .start(bus.port())
        .unwrap();
    let monitor = Monitor::builder(&master).start().unwrap();
    assert_eq!(monitor.get_at(at), Err(LookupError::Unassigned(at)));
    pass(1.0).await;
    assert_eq!(
        monitor.overlaps()[0].to_string(),
        "the address 0x0120 belongs to both 1/valve and 2/old: give one of them another"
    );
    assert!(matches!(
        monitor.write_at(at, true).await,
        Err(Error::NeverSent(Cause::Invalid(_)))
    ));

    second.shutdown().await;
    let _second = quiet(2)
        .point(&Point::new("new", 2.0))
        .start(bus.port())
        .unwrap();
    pass(2.0).await;
    assert_eq!(
        monitor
            .points()
            .iter()
            .map(|point| point.id().to_string())
            .collect::<Vec<_>>(),
        ["1/valve", "2/new"]
    );
    assert_eq!(monitor.write_at(at, true).await, Ok(Value::Boolean(true)));
    assert_eq!(valve.get(), Some(true));

    master.remove_station(address(2));
    pass(1.0).await;
    assert_eq!(monitor.points().len(), 1);
    assert_eq!(monitor.get_at(at).unwrap().value(), Some(true.into()));
}

#[tokio::test(start_paused = true)]
async fn a_slow_subscriber_is_told_what_it_missed_and_blocks_nobody() {
    let (_pair, monitor) = scripted(
        &(0..9000).collect::<Vec<i64>>(),
        Rule::new("x").period(ms(10)),
    );
    pass(1.0).await;
    let mut slow = monitor.subscribe();
    assert!(
        matches!(slow.next().await, Some(Update::Snapshot { points, .. }) if points.len() == 1)
    );
    let seen = scans(&monitor, 3000).await;
    assert_eq!(seen.len(), 3000);
    for pair in seen.windows(2) {
        let earlier = pair[0].value().unwrap().as_f64();
        assert_eq!(pair[1].value().unwrap().as_f64(), earlier + 1.0);
    }

    assert_eq!(slow.next().await, Some(Update::Missed(3000)));
    assert!(
        matches!(slow.next().await, Some(Update::Snapshot { points, .. }) if points[0] == seen[2999])
    );
    assert!(matches!(slow.next().await, Some(Update::Points(_))));
}

#[tokio::test(start_paused = true)]
async fn a_watch_samples_fast_without_slowing_the_scan() {
    let (_pair, monitor) = scripted(&[1.0], Rule::new("x").period(ms(100)));
    pass(1.0).await;
    let watch = |until| monitor.watch(address(1), "x", ms(2), until);
    let samples = watch(Until::Samples(50)).unwrap().finish().await;
    assert_eq!(samples.len(), 50);
    assert!(samples[49].time.duration_since(samples[0].time).unwrap() <= ms(100));

    let watches: Vec<_> = (0..16)
        .map(|_| watch(Until::Elapsed(ms(3000))).unwrap())
        .collect();
    assert_eq!(
        watch(Until::Samples(1)).err(),
        Some(Error::NeverSent(Cause::QueueFull))
    );
    let times: Vec<_> = scans(&monitor, 25)
        .await
        .iter()
        .map(|state| state.sample.unwrap().1)
        .collect();
    assert!(
        times
            .windows(2)
            .all(|pair| pair[1].duration_since(pair[0]).unwrap() < ms(105))
    );
    for watch in watches {
        assert!(watch.finish().await.len() > 100);
    }
}

#[tokio::test]
async fn bad_rules_are_named() {
    let pair = Pair::new(master(), quiet(1));
    for (rule, words) in [
        (Rule::new("x").period(ms(0)), "1 ms to 24 h"),
        (Rule::new("x").time_constant(0.0), "above 0"),
        (Rule::new("x").split(32), "1 to 31"),
        (
            Rule::new("x").alarm(Limits::new().low(2.0).high(1.0)),
            "low must not be above high",
        ),
        (
            Rule::new("x").alarm(Limits::new().low(0.0).high(1.0).hysteresis(2.0)),
            "hysteresis",
        ),
    ] {
        let started = Monitor::builder(&pair.master).rule(rule).start();
        let mistake = started.err().unwrap().to_string();
        assert!(mistake.contains(words), "{mistake}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_station_that_is_dead_from_the_start_alarms_and_a_watch_on_a_dead_one_ends() {
    let pair = Pair::new(
        master().stations([address(1)]),
        quiet(1).point(&Point::new("x", 1.0)),
    );
    pair.power.set(false);
    let rule = Rule::new("x*").alarm(Limits::new().high(2.0));
    let monitor = Monitor::builder(&pair.master).rule(rule).start().unwrap();
    pass(16.0).await;
    assert_eq!(monitor.alarms()[0].to_string(), "1/* missing alarm raised");
    pair.power.set(true);
    pass(2.0).await;
    assert_eq!(monitor.alarms(), []);
    pair.power.set(false);
    let samples = monitor
        .watch(address(1), "x", ms(1), Until::Samples(1000))
        .unwrap()
        .finish()
        .await;
    assert_eq!(samples.len(), 3);
    assert!(samples.iter().all(|sample| sample.reading.is_err()));
}
