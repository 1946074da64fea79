//! How rules combine, and what new ones do to a running monitor.

use bitbus::Point;
use bitbus::monitor::{AlarmKind, Level, Limits, Monitor, Rule, Update};
use bitbus_testkit::*;

fn high(limit: f64) -> Limits {
    Limits::new().high(limit)
}

fn watched(rules: impl IntoIterator<Item = Rule>) -> (Pair, Point<f64>, Monitor) {
    let point = Point::new("temperature", 20.0);
    let pair = Pair::new(master().stations([address(1)]), quiet(1).point(&point));
    let mut builder = Monitor::builder(&pair.master);
    for rule in rules {
        builder = builder.rule(rule);
    }
    (pair, point, builder.start().unwrap())
}

fn raised(monitor: &Monitor) -> Vec<(AlarmKind, Level)> {
    monitor
        .alarms()
        .iter()
        .map(|alarm| (alarm.kind, alarm.level))
        .collect()
}

#[test]
fn a_broader_rule_never_removes_the_limits_of_a_narrower_one() {
    let exact = Rule::new("temperature");
    let prefix = Rule::new("temp*");
    let all = Rule::new("*");
    let here = address(1);
    let none = Limits::new();
    let low = Limits::new().low(5.0);
    let first = exact.clone().alarm(high(45.0));
    for (later, expected) in [
        (vec![all.clone().alarm(none)], "above 45"),
        (vec![all.clone().alarm(high(100.0))], "above 45"),
        (
            vec![prefix.clone().alarm(high(100.0).rate(9, ms(99_000)))],
            "above 45",
        ),
        (vec![all.clone().alarm(low)], "below 5 or above 45"),
        (vec![all.clone().alarm(Limits::new().low(50.0))], "above 45"),
        // Neither is the narrower, so the later leads where it says anything.
        (vec![all.clone().station(here).alarm(none)], "above 45"),
        (
            vec![all.clone().station(here).alarm(high(60.0))],
            "above 60",
        ),
        (
            vec![
                all.clone().station(here).alarm(low),
                all.clone().station(here).alarm(none),
            ],
            "above 45",
        ),
        (
            vec![
                all.clone().station(here).alarm(low),
                all.clone().alarm(high(100.0)),
            ],
            "below 5 or above 45",
        ),
        (
            vec![all.clone().alarm(low.hysteresis(1.0))],
            "below 5, with a hysteresis of 1 or above 45",
        ),
        (vec![exact.clone().alarm(low)], "below 5"),
        (
            vec![exact.clone().station(here).alarm(none)],
            "only if it is stale or has failed",
        ),
        (
            vec![
                exact.clone().for_one_line().alarm(high(50.0)),
                exact.clone().alarm(high(70.0)),
            ],
            "above 50",
        ),
    ] {
        let rules = [vec![first.clone()], later].concat();
        assert_eq!(
            Rule::resulting(&rules, here, "temperature").to_string(),
            format!("\"temperature\" of station 1: scanned every 1s; alarm {expected}"),
            "{rules:#?}"
        );
    }
}

#[tokio::test(start_paused = true)]
async fn one_alarm_goes_up_and_down_the_levels() {
    let rule = Rule::new("temperature")
        .warning(high(40.0).hysteresis(1.0))
        .alarm(high(45.0).hysteresis(2.0));
    let (_pair, point, monitor) = watched([rule, Rule::new("*").alarm(Limits::new())]);
    let warning = Some(Level::Warning);
    let alarm = Some(Level::Alarm);
    for (value, level) in [
        (40.0, None),
        (41.0, warning),
        (79.0, alarm),
        (44.0, alarm),
        (43.0, warning),
        (39.5, warning),
        (39.0, None),
    ] {
        point.set(value);
        pass(1.0).await;
        assert_eq!(
            raised(&monitor),
            Vec::from_iter(level.map(|level| (AlarmKind::High, level))),
            "{value}"
        );
    }
}

#[tokio::test(start_paused = true)]
async fn smoothed_limits_let_a_spike_pass() {
    let rule = Rule::new("temperature").period(ms(100)).time_constant(5.0);
    let (_pair, point, monitor) = watched([rule.alarm(high(45.0).smoothed())]);
    pass(1.0).await;
    point.set(70.0);
    // Half of the step is reached after 5 ln 2 = 3.47 s.
    pass(3.3).await;
    assert_eq!(raised(&monitor), []);
    pass(0.3).await;
    assert!((45.0..46.0).contains(&monitor.alarms()[0].value.unwrap()));
    for (rule, words) in [
        (
            Rule::new("x").alarm(high(1.0).smoothed()),
            "need a time constant",
        ),
        (
            Rule::new("x").warning(high(2.0)).alarm(high(1.0)),
            "must lie inside",
        ),
    ] {
        assert!(rule.check().unwrap_err().to_string().contains(words));
    }
}

#[tokio::test(start_paused = true)]
async fn a_point_without_a_rule_that_keeps_failing_is_a_warning() {
    let (_pair, point, monitor) = watched([]);
    pass(1.0).await;
    point.fail("chamber: connection refused");
    pass(1.0).await;
    point.set(20.0);
    pass(1.0).await;
    point.fail("chamber: connection refused");
    pass(1.5).await;
    assert_eq!(raised(&monitor), []);
    pass(2.0).await;
    assert_eq!(
        monitor.alarms()[0].to_string(),
        "1/temperature failed warning raised: chamber: connection refused"
    );
    point.set(20.0);
    pass(1.0).await;
    assert_eq!(raised(&monitor), []);
}

#[tokio::test(start_paused = true)]
async fn new_rules_take_effect_with_no_gap_and_no_false_alarm() {
    let rule = |period, limit| {
        Rule::new("temperature")
            .period(ms(period))
            .peaks()
            .alarm(high(limit))
    };
    let (_pair, point, monitor) = watched([rule(100, 45.0)]);
    point.set(50.0);
    pass(1.0).await;
    let mut updates = monitor.subscribe();
    let before = monitor.alarms();
    point.set(48.0);
    let changes = async {
        for _ in 0..20 {
            pass(0.137).await;
            monitor.set_rules([rule(100, 46.0)]).unwrap();
        }
    };
    let times = async {
        let mut times = Vec::new();
        while times.len() < 30 {
            if let Some(Update::Points(points)) = updates.next().await {
                times.push(points[0].sample.unwrap().1);
            }
        }
        times
    };
    let ((), times) = tokio::join!(changes, times);
    assert!(times.len() >= 2);
    for pair in times.windows(2) {
        let pause = pair[1].duration_since(pair[0]).unwrap();
        assert!((90..110).contains(&pause.as_millis()), "{pause:?}");
    }
    assert_eq!(monitor.alarms(), before);
    assert_eq!(monitor.points()[0].peaks, Some((48.0, 50.0)));

    assert!(monitor.set_rules([rule(0, 99.0)]).is_err());
    assert_eq!(monitor.points()[0].limits, (None, Some(46.0)));
    monitor.set_rules([rule(60_000, 49.0)]).unwrap();
    pass(30.0).await;
    let mut updates = monitor.subscribe();
    monitor.set_rules([rule(50, 49.0)]).unwrap();
    for _ in 0..50 {
        assert!(!matches!(updates.next().await, Some(Update::Alarm(_))));
    }
    point.set(60.0);
    within(0.1, async || raised(&monitor).len() == 1).await;
    monitor.set_rules([]).unwrap();
    within(0.3, async || raised(&monitor).is_empty()).await;
}
