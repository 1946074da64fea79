//! Gaps that are filled from a station's backlog.

use super::*;
use bitbus::Station;
use bitbus::files::FileStore;
use bitbus::history::Recorder;
use bitbus::sim::SimBus;
use bitbus::station::{AnyPoint, StationBuilder};
use bitbus::time::WallClock;
use std::time::SystemTime;

struct Site {
    bus: SimBus,
    clock: WallClock,
    folder: tempfile::TempDir,
}

impl Site {
    fn new() -> Self {
        Self {
            bus: SimBus::new(375_000),
            clock: WallClock::simulated(epoch()),
            folder: tempfile::tempdir().unwrap(),
        }
    }

    /// Its point `true_time` reads the seconds since the epoch, and its own clock is an hour behind.
    fn bench(&self) -> StationBuilder {
        let clock = self.clock.clone();
        let point =
            Point::new("true_time", 0.0).on_read(move || std::future::ready(Ok(age(clock.now()))));
        Station::builder(address(1))
            .point(&point)
            .clock(WallClock::simulated(self.clock.now() - ms(3_600_000)))
    }

    fn history(&self) -> History {
        History::open(self.folder.path().join("history.sqlite")).unwrap()
    }

    fn master(&self, history: &History) -> (Monitor, Recorder) {
        let master = master()
            .clock(self.clock.clone())
            .stations([address(1)])
            .start(self.bus.port())
            .unwrap();
        let monitor = Monitor::builder(&master).start().unwrap();
        let recorder = history.record("main", &monitor, Retention::default());
        (monitor, recorder)
    }

    async fn record_for(&self, seconds: f64) -> History {
        let history = self.history();
        let (monitor, recorder) = self.master(&history);
        pass(seconds).await;
        recorder.finish().await;
        monitor.master().shutdown().await;
        history
    }
}

fn age(time: SystemTime) -> f64 {
    time.duration_since(epoch()).unwrap().as_secs_f64()
}

/// Checks that each sample is stamped rightly and stands once, and returns the pauses of over 1.6 s.
async fn holes(history: &History) -> Vec<f64> {
    let rows = all(history, Query::new().point("true_time")).await;
    let stamped: Vec<_> = rows
        .iter()
        .filter_map(|row| Some((age(row.time), row.value?.as_f64())))
        .collect();
    assert!(
        stamped.len() >= 2
            && stamped
                .iter()
                .all(|(stamp, truth)| (stamp - truth).abs() < 0.05),
        "{stamped:?}"
    );
    let pauses: Vec<_> = stamped
        .windows(2)
        .map(|pair| pair[1].0 - pair[0].0)
        .collect();
    assert!(pauses.iter().all(|pause| *pause > 0.49), "{stamped:?}");
    pauses
        .into_iter()
        .filter(|pause| *pause > 1.6)
        .map(f64::round)
        .collect()
}

#[tokio::test(start_paused = true)]
async fn the_gap_of_a_cut_cable_is_filled_once_with_or_without_time_requests() {
    for asks_the_time in [true, false] {
        let site = Site::new();
        let state = AnyPoint::text("state", "");
        let broken = Point::new("broken", true);
        let bench = site
            .bench()
            .time_sync(asks_the_time)
            .points([state.clone()])
            .point(&broken);
        let port = site.bus.port();
        let cable = port.power_switch();
        let _station = bench.start(port).unwrap();
        let history = site.history();
        let (_monitor, recorder) = site.master(&history);
        for (is_whole, seconds) in [
            (true, 10.0),
            (false, 3000.0),
            (true, 0.6),
            (false, 30.0),
            (true, 30.0),
        ] {
            cable.set(is_whole);
            state.set(if is_whole { "watched" } else { "alone" });
            broken.fail("no sensor");
            pass(seconds).await;
        }
        recorder.finish().await;
        assert_eq!(holes(&history).await, [0.0; 0]);
        let texts = all(&history, Query::new().point("state")).await;
        assert!(
            (3025..=3032).contains(
                &texts
                    .iter()
                    .filter(|row| row.text.as_deref() == Some("alone"))
                    .count()
            )
        );
        let failures = all(&history, Query::new().point("broken")).await;
        assert!(
            failures
                .iter()
                .filter(|row| row.quality.to_string() == "failed")
                .count()
                > 3060
        );
    }
}

#[tokio::test(start_paused = true)]
async fn what_a_dying_master_had_not_stored_is_kept_too() {
    let site = Site::new();
    let _station = site.bench().start(site.bus.port()).unwrap();
    let (monitor, recorder) = site.master(&site.history());
    pass(10.0).await;
    recorder.finish().await;
    // Scans go on that are never stored.
    pass(1.5).await;
    monitor.master().shutdown().await;
    pass(100.0).await;
    assert_eq!(holes(&site.record_for(10.0).await).await, [0.0; 0]);
}

#[tokio::test(start_paused = true)]
async fn a_station_with_a_disk_keeps_them_through_its_own_restarts() {
    let site = Site::new();
    let start = || {
        site.bench()
            .files(FileStore::open(site.folder.path().join("bench")).unwrap())
            .start(site.bus.port())
            .unwrap()
    };
    let mut station = start();
    site.record_for(15.0).await;
    for _ in 0..2 {
        pass(60.0).await;
        station.shutdown().await;
        pass(8.0).await;
        station = start();
    }
    pass(60.0).await;
    let holes = holes(&site.record_for(10.0).await).await;
    assert!(
        holes.len() == 2 && holes.iter().all(|hole| (9.0..=11.0).contains(hole)),
        "only while it was off: {holes:?}"
    );
    assert_eq!(
        site.folder
            .path()
            .join("bench/.bitbus/samples.pages")
            .read_dir()
            .unwrap()
            .count(),
        0
    );
}

#[tokio::test(start_paused = true)]
async fn a_restart_of_the_station_does_not_hide_that_it_dropped_samples() {
    let site = Site::new();
    let files = FileStore::open(site.folder.path().join("bench")).unwrap();
    let start = |bytes| {
        site.bench()
            .files(files.clone())
            .keep_samples(bytes)
            .start(site.bus.port())
            .unwrap()
    };
    let station = start(1000);
    site.record_for(5.0).await;
    pass(20.0).await;
    station.shutdown().await;
    drop(station);
    let _station = start(100_000);
    pass(5.0).await;
    assert!(
        site.record_for(15.0)
            .await
            .trouble()
            .unwrap()
            .contains("could not keep all")
    );
}

#[tokio::test(start_paused = true)]
async fn past_its_bound_a_station_drops_the_oldest_and_the_master_says_so() {
    let site = Site::new();
    let _station = site
        .bench()
        .keep_samples(70_000)
        .start(site.bus.port())
        .unwrap();
    site.record_for(5.0).await;
    pass(8000.0).await;
    let history = site.record_for(30.0).await;
    assert!(
        history
            .trouble()
            .unwrap()
            .contains("station main:1 could not keep all its samples")
    );
    let holes = holes(&history).await;
    assert!(
        matches!(holes[..], [hole] if (4500.0..6500.0).contains(&hole)),
        "{holes:?}"
    );
}

#[tokio::test(start_paused = true)]
async fn a_station_reads_nothing_unasked_while_it_is_scanned_or_if_it_is_to_keep_none() {
    for (bytes, unasked) in [(1_000_000, 99), (0, 0)] {
        let site = Site::new();
        let reads = Runs::default();
        let counter = reads.clone();
        let point = Point::new("x", 0.0).on_read(move || {
            counter.bump();
            std::future::ready(Ok(1.0))
        });
        let _station = quiet(1)
            .point(&point)
            .keep_samples(bytes)
            .start(site.bus.port())
            .unwrap();
        let history = site.record_for(50.0).await;
        assert_eq!(
            (reads.count(), all(&history, Query::new()).await.len()),
            (50, 50)
        );
        pass(99.5).await;
        assert_eq!(reads.count(), 50 + unasked);
    }
}
