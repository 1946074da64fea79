//! The faults that a survey finds: of stations, rules, records, the clock and the line.

use super::*;
use bitbus::files::FileStore;
use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering};
use std::time::Duration;

fn reason(board: &AlarmBoard) -> String {
    only(board).reason.unwrap()
}

#[tokio::test(start_paused = true)]
async fn a_dead_station_is_one_alarm_with_or_without_rules_and_a_blink_is_none() {
    for has_rules in [true, false] {
        let bench = Bench::new();
        let (board, monitor) = bench.watched(None);
        if !has_rules {
            monitor.set_rules([]).unwrap();
        }
        for (is_on, seconds) in [(true, 2.0), (false, 1.0), (true, 5.0)] {
            bench.power.set(is_on);
            pass(seconds).await;
        }
        assert_eq!(board.list(), []);
        bench.power.set(false);
        pass(4.0).await;
        assert_eq!(listed(&board), ["main:1/* stale alarm raised"]);
        assert_eq!(reason(&board), "the station does not answer");
        bench.power.set(true);
        pass(2.0).await;
        assert_eq!(changes(&board), "raised cleared");
        assert_eq!(reason(&board), "the station does not answer");
    }
}

#[tokio::test(start_paused = true)]
async fn a_station_that_never_answered_is_one_alarm_and_a_new_one_gets_time() {
    let bench = Bench::new();
    let (board, monitor) = bench.watched(None);
    pass(20.0).await;
    monitor.master().add_station(address(2));
    let named = |name| Rule::new(name).station(address(2)).alarm(Limits::new());
    monitor
        .set_rules([named("voltage"), named("curent")])
        .unwrap();
    pass(14.0).await;
    assert_eq!(board.list(), []);
    pass(5.0).await;
    assert_eq!(listed(&board), ["main:2/* missing alarm raised"]);
    board.acknowledge(&[1], "me", "").await.unwrap();
    let points = quiet(2)
        .point(&Point::new("voltage", 1.0))
        .point(&Point::new("current", 1.0));
    let _second = points.start(bench.bus.port()).unwrap();
    pass(4.0).await;
    assert_eq!(listed(&board), ["main:2/curent missing alarm raised"]);
    assert!(
        reason(&board).ends_with("did you mean \"current\"?"),
        "{}",
        reason(&board)
    );
}

#[tokio::test(start_paused = true)]
async fn a_rule_that_matches_nothing_on_any_line_stands_with_the_nearest_name() {
    let bench = Bench::new();
    let other_bus = SimBus::new(375_000);
    let (board, monitor) = bench.watched(None);
    let _other = quiet(1)
        .point(&Point::new("pressure", 1.0))
        .start(other_bus.port())
        .unwrap();
    let other = master()
        .stations([address(1)])
        .start(other_bus.port())
        .unwrap();
    let other = Monitor::builder(&other).start().unwrap();
    board.follow("annex", &other);
    let set = |name| {
        let rules = [name, "pressure"].map(|name| Rule::new(name).alarm(Limits::new().high(45.0)));
        monitor.set_rules(rules.clone()).unwrap();
        other.set_rules(rules).unwrap();
    };
    set("temprature");
    pass(4.0).await;
    assert_eq!(
        reason(&board),
        "no point has this name: did you mean \"temperature\"?"
    );
    pass(600.0).await;
    assert_eq!(listed(&board), ["annex:temprature rule alarm raised"]);
    set("temperature");
    pass(1.0).await;
    assert_eq!(changes(&board), "raised cleared");
}

#[tokio::test(start_paused = true)]
async fn limits_that_can_never_be_reached_are_an_alarm() {
    let bench = Bench::new();
    let (board, monitor) = bench.watched(None);
    let counted = Rule::new("voltage").alarm(Limits::new().high(4.2).rate(3, ms(5000)));
    monitor
        .set_rules([counted, Rule::new("*").period(ms(10_000))])
        .unwrap();
    pass(4.0).await;
    assert!(reason(&board).contains("scan faster, or count fewer errors"));
}

#[tokio::test(start_paused = true)]
async fn a_clock_that_jumps_or_is_not_set_is_a_warning() {
    let true_time = WallClock::simulated(epoch());
    let offset = Arc::new(AtomicI64::new(0));
    let shift = offset.clone();
    let clock = WallClock::new(move || match shift.load(Ordering::Relaxed) {
        seconds @ 0.. => true_time.now() + Duration::from_secs(seconds.unsigned_abs()),
        seconds => true_time.now() - Duration::from_secs(seconds.unsigned_abs()),
    });
    let board = AlarmBoard::builder().clock(clock).start().unwrap();
    for (seconds, words) in [
        (2, None),
        (-3598, Some("jumped 3600 s back")),
        (-1_000_000_000, Some("not set")),
    ] {
        pass(70.0).await;
        offset.store(seconds, Ordering::Relaxed);
        pass(1.0).await;
        let raised = board
            .list()
            .into_iter()
            .find(|alarm| alarm.stage.is_raised())
            .and_then(|alarm| alarm.reason);
        assert_eq!(
            raised
                .as_ref()
                .map(|reason| reason.contains(words.unwrap())),
            words.map(|_| true),
            "{raised:?}"
        );
    }
    assert_eq!(changes(&board), "raised cleared raised");
}

#[tokio::test(start_paused = true)]
async fn records_that_cannot_be_archived_are_an_alarm_until_they_are() {
    let bus = SimBus::new(375_000);
    let disk = Disk::new();
    let station = quiet(1)
        .files(FileStore::in_memory())
        .start(bus.port())
        .unwrap();
    let master = master()
        .stations([address(1)])
        .archive(disk.store())
        .start(bus.port())
        .unwrap();
    let board = AlarmBoard::builder()
        .clock(WallClock::simulated(epoch()))
        .start()
        .unwrap();
    board.follow("main", &Monitor::builder(&master).start().unwrap());
    disk.set(Fault::Full);
    station.save_record("run", &bytes(100)).await.unwrap();
    pass(30.0).await;
    assert_eq!(listed(&board), ["main:1/* records alarm raised"]);
    disk.set(Fault::None);
    within(120.0, async || changes(&board) == "raised cleared").await;
}

/// A line that is down for one second in ten, and on which nobody answers.
struct Flapping {
    next_change: tokio::time::Instant,
    is_down: bool,
}

#[async_trait::async_trait]
impl bitbus::line::Line for Flapping {
    async fn send(&mut self, _: &[bitbus::wire::Frame]) {}

    async fn receive(&mut self) -> bitbus::line::LineEvent {
        tokio::time::sleep_until(self.next_change).await;
        self.is_down = !self.is_down;
        if self.is_down {
            self.next_change += ms(1000);
            bitbus::line::LineEvent::Down("unplugged".into())
        } else {
            self.next_change += ms(9000);
            bitbus::line::LineEvent::Up
        }
    }

    fn timing(&self) -> bitbus::wire::Timing {
        Default::default()
    }
}

#[tokio::test(start_paused = true)]
async fn a_line_that_keeps_dropping_does_not_hide_that_nobody_answers() {
    let line = Flapping {
        next_change: tokio::time::Instant::now(),
        is_down: false,
    };
    let master = master().stations([address(1)]).start(line).unwrap();
    let board = Bench::new().board(None);
    board.follow("main", &Monitor::builder(&master).start().unwrap());
    pass(120.0).await;
    assert_eq!(listed(&board), ["main:1/* missing warning raised"]);
    assert_eq!(changes(&board), "raised");
}
