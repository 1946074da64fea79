//! Several benches that are given one address.

use super::listed;
use bitbus::alarms::{AlarmBoard, Change, ListedAlarm};
use bitbus::files::FileStore;
use bitbus::master::Action;
use bitbus::monitor::{AlarmKind, Monitor};
use bitbus::sim::SimBus;
use bitbus::time::WallClock;
use bitbus::{Error, Interlock, Master, Point, Station};
use bitbus_testkit::*;
use std::path::Path;
use tempfile::TempDir;

/// A computer with its own directory and cell, which is set up as station 1.
struct Bench {
    folder: Option<TempDir>,
    temperature: Point<f64>,
    output: Point<bool>,
    starts: Runs,
}

impl Bench {
    fn new() -> Self {
        Self {
            folder: Some(tempfile::tempdir().unwrap()),
            temperature: Point::new("temperature", 20.0),
            output: Point::new("output", false).writable(),
            starts: Runs::default(),
        }
    }

    /// Its points are new, as in a new process.
    fn start(&mut self, port: impl bitbus::line::Line) -> Station {
        self.temperature = Point::new("temperature", 20.0);
        self.output = Point::new("output", false).writable();
        let interlock = Interlock::on("temperature")
            .above(45.0)
            .stale_after(ms(3_600_000))
            .set("output", false);
        let mut station = self.starts.on(quiet(1));
        station = station
            .point(&self.temperature)
            .point(&self.output)
            .interlock(interlock);
        if let Some(folder) = &self.folder {
            station = station.files(FileStore::open(folder.path()).unwrap());
        }
        station.start(port).unwrap()
    }
}

struct Lab {
    master: Master,
    monitor: Monitor,
    board: AlarmBoard,
}

impl Lab {
    fn start(bus: &SimBus, directory: &Path) -> Self {
        let master = master().stations([address(1)]).start(bus.port()).unwrap();
        let monitor = Monitor::builder(&master).start().unwrap();
        let board = AlarmBoard::builder()
            .clock(WallClock::simulated(epoch()))
            .directory(directory);
        let board = board.start().unwrap();
        board.follow("main", &monitor);
        Self {
            master,
            monitor,
            board,
        }
    }

    async fn stop(self) {
        self.board.close().await;
        self.master.shutdown().await;
    }

    fn alarm(&self, name: &str) -> Option<ListedAlarm> {
        self.board
            .list()
            .into_iter()
            .find(|alarm| alarm.subject.name == name)
    }

    #[track_caller]
    fn assert_says(&self, name: &str, words: &str) {
        let reason = self
            .alarm(name)
            .and_then(|alarm| alarm.reason)
            .unwrap_or_default();
        assert!(
            reason.contains(words),
            "{reason}: {:?}",
            listed(&self.board)
        );
    }

    async fn acknowledge(&self, name: &str) {
        self.board
            .acknowledge(&[self.alarm(name).unwrap().id], "me", "")
            .await
            .unwrap();
    }

    fn has_cleared_a_trip(&self) -> bool {
        let log = self.board.log(0);
        log.iter().any(|entry| {
            entry.change == Change::Cleared && entry.alarm.subject.kind == AlarmKind::Tripped
        })
    }
}

#[tokio::test(start_paused = true)]
async fn a_bench_stays_the_same_when_it_gains_or_loses_its_points() {
    let bus = SimBus::new(375_000);
    let directory = tempfile::tempdir().unwrap();
    let lab = Lab::start(&bus, directory.path());
    let mut bench = Bench::new();

    for _ in 0..2 {
        let files = FileStore::open(bench.folder.as_ref().unwrap().path()).unwrap();
        let with_only_files = quiet(1).files(files).start(bus.port()).unwrap();
        pass(10.0).await;
        with_only_files.shutdown().await;

        let with_points = bench.start(bus.port());
        pass(10.0).await;
        assert_eq!(lab.alarm("identity").map(|alarm| alarm.reason), None);
        let station = lab.master.station(address(1));
        station.write("output", false).await.unwrap();
        with_points.shutdown().await;
    }
}

#[tokio::test(start_paused = true)]
async fn a_new_computer_works_at_once_but_ends_no_alarm_until_a_person_accepts_it() {
    let bus = SimBus::new(375_000);
    let directory = tempfile::tempdir().unwrap();
    let lab = Lab::start(&bus, directory.path());
    let mut old = Bench::new();
    let station = old.start(bus.port());
    old.temperature.set(60.0);
    pass(5.0).await;
    station.shutdown().await;
    lab.stop().await;

    let mut new = Bench::new();
    let _station = new.start(bus.port());
    let lab = Lab::start(&bus, directory.path());
    pass(60.0).await;
    for bench in [&old, &new] {
        let folder = bench.folder.as_ref().unwrap().path().file_name().unwrap();
        lab.assert_says("identity", folder.to_str().unwrap());
    }
    assert!(!lab.has_cleared_a_trip(), "{:?}", listed(&lab.board));
    lab.master
        .station(address(1))
        .write("output", true)
        .await
        .unwrap();

    lab.acknowledge("identity").await;
    pass(5.0).await;
    assert!(lab.alarm("identity").is_none());
    assert!(lab.has_cleared_a_trip());
}

#[tokio::test(start_paused = true)]
async fn once_two_have_alternated_only_the_first_is_heard_and_commanded() {
    let bus = SimBus::new(375_000);
    let directory = tempfile::tempdir().unwrap();
    let lab = Lab::start(&bus, directory.path());
    let mut real = Bench::new();
    let mut twin = Bench::new();
    for is_real in [true, false, true] {
        let station = if is_real {
            real.start(bus.port())
        } else {
            twin.start(bus.port())
        };
        real.temperature.set(60.0);
        pass(10.0).await;
        station.shutdown().await;
    }
    lab.assert_says("identity", "two benches");
    lab.stop().await;

    // From the first moment of a new master, and of a new link.
    let station = twin.start(bus.port());
    station.save_record("run", b"the wrong cell").await.unwrap();
    let lab = Lab::start(&bus, directory.path());
    let bench = lab.master.station(address(1));
    for _ in 0..2 {
        let refusal = bench.command(1, &[]).await.unwrap_err();
        assert!(matches!(refusal, Error::NeverSent(_)), "{refusal}");
        assert!(
            refusal.to_string().contains("this address belongs to"),
            "{refusal}"
        );
        assert!(matches!(
            bench.write("output", true).await,
            Err(Error::NeverSent(_))
        ));
        bench.put("profile", b"20 A").await.unwrap_err();
        let group = lab.master.group([address(1)]);
        assert!(group.broadcast(Action::Command(1, &[])).await[0].1.is_err());
        assert!(group.command(Action::Reset).await[0].1.is_err());
        assert!(matches!(
            station.request(0, &[]).await,
            Err(Error::NeverSent(_))
        ));
        pass(30.0).await;
    }
    assert_eq!(twin.starts.count(), 0);
    assert_eq!(lab.monitor.points().len(), 0);
    station.shutdown().await;

    let _station = real.start(bus.port());
    pass(30.0).await;
    bench.command(1, &[]).await.unwrap();
    assert_eq!(real.starts.count(), 1);
    lab.acknowledge("identity").await;
    pass(30.0).await;
    assert!(lab.alarm("identity").is_none());
    assert!(!lab.has_cleared_a_trip());
    let group = lab.master.group([address(1)]);
    let outcomes = group.broadcast(Action::Command(1, &[])).await;
    assert_eq!(outcomes, [(address(1), Ok(()))]);
}

#[tokio::test(start_paused = true)]
async fn twins_on_one_pair_are_an_alarm_and_neither_is_commanded() {
    // Their answers collide wholly or in part, or come one after the other.
    for turnaround in [0, 1, 3, 10] {
        let bus = SimBus::uart(115_200);
        let directory = tempfile::tempdir().unwrap();
        let mut benches = [Bench::new(), Bench::new()];
        let _first = benches[0].start(bus.port());
        let _second = benches[1].start(bus.port().with_turnaround(ms(turnaround)));
        let lab = Lab::start(&bus, directory.path());
        pass(14.0).await;
        let alarms = lab.board.list();
        let is_told = alarms.iter().any(|alarm| {
            let reason = alarm.reason.as_deref().unwrap_or_default();
            alarm.level == bitbus::monitor::Level::Alarm && reason.starts_with("two ")
        });
        assert!(is_told, "{turnaround}: {alarms:?}");
        let outcome = lab.master.station(address(1)).command(1, &[]).await;
        assert!(
            matches!(outcome, Err(Error::NeverSent(_))),
            "{turnaround}: {outcome:?}"
        );
        assert_eq!(benches.map(|bench| bench.starts.count()), [0, 0]);
    }
}

#[tokio::test(start_paused = true)]
async fn a_restart_that_forgets_trips_waits_for_a_person() {
    let bus = SimBus::new(375_000);
    let directory = tempfile::tempdir().unwrap();
    let lab = Lab::start(&bus, directory.path());
    let mut bench = Bench {
        folder: None,
        ..Bench::new()
    };
    let station = bench.start(bus.port());
    pass(5.0).await;
    assert!(lab.board.list().is_empty());
    station.shutdown().await;
    let _station = bench.start(bus.port());
    pass(100.0).await;
    lab.assert_says("restart", "its trips are forgotten");
    assert!(lab.alarm("restart").unwrap().stage.is_raised());
    assert!(lab.alarm("identity").is_none());
    lab.acknowledge("restart").await;
    pass(1.0).await;
    assert!(lab.alarm("restart").is_none());
}

#[tokio::test(start_paused = true)]
async fn only_a_board_asks_for_the_status_and_twice_a_minute() {
    for (has_board, expected) in [(false, 0), (true, 4)] {
        let bus = SimBus::new(375_000);
        let _station = quiet(1).start(bus.port()).unwrap();
        let sent = Sent::default();
        let master = master()
            .extensions(false)
            .stations([address(1)])
            .start(sent.tap(bus.port()))
            .unwrap();
        let monitor = Monitor::builder(&master).start().unwrap();
        let board = AlarmBoard::builder().start().unwrap();
        if has_board {
            board.follow("main", &monitor);
        }
        pass(100.0).await;
        let frames = sent.take();
        let questions = frames
            .iter()
            .filter(|(_, frame)| frame.info().ends_with(&[0xfc, 0]));
        assert_eq!(questions.count(), expected);
    }
}
