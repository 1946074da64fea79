//! The history's size beside Prometheus, what it writes to the disk, and how fast it answers.
//!
//! Samples go in as a recorder gives them, on the paused clock and a real disk.

use crate::{figures_of_child, on_paused_clock, on_real_clock, row, station_1};
use bitbus::Master;
use bitbus::history::{History, Query, Recorder, Retention};
use bitbus::monitor::Monitor;
use bitbus::points::{Kind, PointInfo, Value};
use bitbus::sim::SimBus;
use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::Path;
use std::process::Command;
use std::time::{Duration, Instant, SystemTime, UNIX_EPOCH};
use tokio::time::sleep;

pub const ONE_SIZE: &str = "BITBUS_BENCH_HISTORY";
const SECOND: Duration = Duration::from_secs(1);
const DAY: u64 = 86_400;
/// The seconds of two rounds of compaction.
const SPAN: u64 = 4000;

/// Within a millisecond of its second, as a scan's is.
fn time(second: u64) -> SystemTime {
    UNIX_EPOCH
        + Duration::from_secs(20_000 * DAY + second)
        + Duration::from_micros(fastrand::Rng::with_seed(second).u64(..2000))
}

/// Six digits that drift, with noise in the last two.
fn reading(point: u64, second: u64) -> f64 {
    let drift = 20_000.0 * (second as f64 / 9000.0 + point as f64).sin();
    let noise = fastrand::Rng::with_seed(second << 16 | point).u64(..100);
    (370_000.0 + drift.round() + noise as f64) / 1e5
}

/// Half are readings. The rest are set-points and switches, which change about once an hour.
fn mixed(point: u64, second: u64) -> f64 {
    if point.is_multiple_of(2) {
        reading(point, second)
    } else {
        ((second / (3000 + point)) % 2) as f64
    }
}

struct Store {
    history: History,
    points: Vec<PointInfo>,
    recorder: Recorder,
    _monitor: Monitor,
}

impl Store {
    fn open(path: &Path, points: u64, retention: Retention) -> Self {
        let master = Master::builder()
            .start(SimBus::new(375_000).port())
            .unwrap();
        let monitor = Monitor::builder(&master).start().unwrap();
        let history = History::open(path).unwrap();
        let points = (0..points).map(|number| PointInfo::new(&format!("p{number}"), Kind::Float));
        Self {
            recorder: history.record("main", &monitor, retention),
            history,
            points: points.collect(),
            _monitor: monitor,
        }
    }

    /// `at_once` seconds' samples are offered in each second.
    async fn record(
        &self,
        seconds: std::ops::Range<u64>,
        at_once: u64,
        value: fn(u64, u64) -> f64,
    ) {
        for start in seconds.clone().step_by(at_once as usize) {
            let times: Vec<_> = (start..seconds.end.min(start + at_once))
                .map(|second| (second, time(second)))
                .collect();
            for (point, info) in (0..).zip(&self.points) {
                let samples = times.iter().map(|(second, time)| {
                    (*time, Some(Value::Float(value(point, *second)).into()))
                });
                self.history.offer("main", station_1(), info, samples);
            }
            sleep(SECOND).await;
        }
    }
}

/// The number after `key` in one of this process's files in `/proc`.
fn own_figure(file: &str, key: &str) -> f64 {
    let text = std::fs::read_to_string(format!("/proc/self/{file}")).unwrap();
    let rest = text
        .lines()
        .find_map(|line| line.strip_prefix(key))
        .unwrap();
    rest.split_whitespace().next().unwrap().parse().unwrap()
}

fn written() -> f64 {
    own_figure("io", "write_bytes:")
}

fn bytes_under(path: &Path) -> u64 {
    match path.read_dir() {
        Ok(entries) => entries
            .map(|entry| bytes_under(&entry.unwrap().path()))
            .sum(),
        Err(_) => path.metadata().unwrap().len(),
    }
}

/// In one block, which is its smallest. It keeps only the milliseconds of a time.
fn prometheus_bytes(folder: &Path, value: fn(u64, u64) -> f64) -> u64 {
    let mut text = BufWriter::new(File::create(folder.join("samples")).unwrap());
    for point in 0..40 {
        for second in 0..DAY {
            let time = time(second).duration_since(UNIX_EPOCH).unwrap();
            writeln!(
                text,
                "p{point} {} {:.3}",
                value(point, second),
                time.as_secs_f64()
            )
            .unwrap();
        }
    }
    writeln!(text, "# EOF").unwrap();
    text.flush().unwrap();

    let arguments =
        "tsdb create-blocks-from openmetrics --max-block-duration=54h samples blocks".split(' ');
    let made = Command::new("promtool")
        .args(arguments)
        .current_dir(folder)
        .output()
        .expect("promtool, of Debian's prometheus");
    assert!(made.status.success(), "{made:?}");
    bytes_under(&folder.join("blocks"))
}

fn a_day_of_forty_points() {
    for (name, value) in [
        (
            "six-digit readings with noise in the last two",
            reading as fn(_, _) -> _,
        ),
        ("half of them switches", mixed),
    ] {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("history.sqlite");
        let before = written();
        let samples = (40 * DAY) as f64;
        on_paused_clock(async {
            let store = Store::open(&path, 40, Retention::default());
            store.record(0..DAY, 1, value).await;
            store.recorder.finish().await;
        });
        let new = written() - before;
        let ours = bytes_under(&path) as f64;
        let theirs = prometheus_bytes(folder.path(), value) as f64;
        let figures = format!(
            "**{:.2} bytes** a sample, **{:.2}×**",
            ours / samples,
            ours / theirs
        );
        row(
            &format!("A day of 40 points at 1 Hz: {name}"),
            &figures,
            &format!("Prometheus {:.2} bytes", theirs / samples),
        );
        let before = written();
        on_paused_clock(async {
            let store = Store::open(&path, 40, Retention::default().bytes(ours as u64));
            store.record(DAY..DAY + DAY / 4, 1, value).await;
            store.recorder.finish().await;
        });
        row(
            "Written to the disk for it",
            &format!("**{:.2} GB** a day", new / 1e9),
            &format!("when full {:.2} GB", 4.0 * (written() - before) / 1e9),
        );
    }
}

/// The megabytes a second that are written during the second of two spans from `start`, and
/// whether any samples have expired by then.
async fn write_rate(path: &Path, start: u64, retention: Retention) -> (f64, bool) {
    let store = Store::open(path, 10_000, retention);
    let end = start + 2 * SPAN;
    store.record(start..start + SPAN, 1, reading).await;
    let before = written();
    store.record(start + SPAN..end, 1, reading).await;
    let rate = (written() - before) / SPAN as f64;

    let stored = store.history.outlook().await.unwrap().samples;
    store.recorder.finish().await;
    (rate / 1e6, stored < (end - 2) * 10_000)
}

fn ten_thousand_a_second() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("history.sqlite");
    let (new, has_expired) = on_paused_clock(write_rate(&path, 0, Retention::default()));
    assert!(!has_expired);

    let limited = Retention::default().bytes(250_000_000);
    let (full, has_expired) = on_paused_clock(write_rate(&path, 2 * SPAN, limited));
    assert!(has_expired);
    row(
        "Written to the disk at 10,000 samples/s",
        &format!("**{new:.2} MB/s**"),
        &format!("when full at 250 MB {full:.2} MB/s"),
    );
}

/// Prints the seconds for writing, for a month's curve, for the whole curve and for reading one
/// point, and the peak memory in MB.
pub fn run_one_size(millions: u64) {
    let folder = tempfile::tempdir().unwrap();
    let seconds = millions * 1_000_000 / 3;
    let path = folder.path().join("history.sqlite");
    let began = Instant::now();
    on_paused_clock(async {
        let store = Store::open(&path, 3, Retention::default());
        store.record(0..seconds, 2048, reading).await;
        store.recorder.finish().await;
    });
    print!("{} ", began.elapsed().as_secs_f64());
    on_real_clock(async {
        let mut query = Query::new().point("p1");
        for range in [seconds - 30 * DAY..seconds, 0..seconds] {
            let began = Instant::now();
            let history = History::open(&path).unwrap();
            let curves = history
                .curves(&query, time(range.start)..time(range.end), 2000)
                .await
                .unwrap();
            print!("{} ", began.elapsed().as_secs_f64());
            assert_eq!(
                curves[0].spans.iter().map(|span| span.count).sum::<u64>(),
                range.end - range.start
            );
        }
        let began = Instant::now();
        let history = History::open(&path).unwrap();
        let mut count = 0;
        while let length @ 1.. = history.samples(&mut query).await.unwrap().len() {
            count += length as u64;
        }
        assert_eq!(count, seconds);
        println!(
            "{} {}",
            began.elapsed().as_secs_f64(),
            own_figure("status", "VmHWM:") / 1e3
        );
    });
}

fn from_ten_to_a_hundred_million() {
    let small = figures_of_child(ONE_SIZE, 10);
    let large = figures_of_child(ONE_SIZE, 100);
    let measures = [
        ("Storing 100 million samples of three points", 1.0, "s"),
        (
            "A month of one of them at 1 Hz, reduced to 2,000 columns",
            1e3,
            "ms",
        ),
        ("All of that point, reduced likewise", 1e3, "ms"),
        ("Reading all of it", 1.0, "s"),
        ("Peak memory for all that", 1.0, "MB"),
    ];
    for ((measure, scale, unit), (small, large)) in
        measures.into_iter().zip(small.into_iter().zip(large))
    {
        row(
            measure,
            &format!("**{:.1} {unit}**, **{:.1}×**", large * scale, large / small),
            &format!("with 10 million {:.1} {unit}", small * scale),
        );
    }
}

pub fn run() {
    from_ten_to_a_hundred_million();
    a_day_of_forty_points();
    ten_thousand_a_second();
}
