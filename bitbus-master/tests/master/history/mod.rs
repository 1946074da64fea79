//! The history, in real SQLite files.

mod curves;
mod gaps;
mod mishaps;
mod store;

use bitbus::Point;
use bitbus::history::{History, Query, Retention, SampleRow};
use bitbus::monitor::{Limits, Monitor, Rule};
use bitbus::points::Value;
use bitbus_testkit::*;
use std::path::Path;

pub async fn all(history: &History, mut query: Query) -> Vec<SampleRow> {
    let mut rows = Vec::new();
    loop {
        let page = history.samples(&mut query).await.unwrap();
        if page.is_empty() {
            return rows;
        }
        rows.extend(page);
    }
}

async fn record(
    path: &Path,
    station: bitbus::station::StationBuilder,
    period: u64,
    retention: Retention,
    seconds: f64,
) -> History {
    let pair = Pair::new(master().stations([address(1)]), station);
    let rule = Rule::new("*")
        .period(ms(period))
        .alarm(Limits::new().high(1e30));
    let monitor = Monitor::builder(&pair.master).rule(rule).start().unwrap();
    let recorder = History::open(path)
        .unwrap()
        .record("main", &monitor, retention);
    pass(seconds).await;
    pair.power.set(false);
    pass(4.0).await;
    recorder.finish().await;
    History::open(path).unwrap()
}

#[tokio::test(start_paused = true)]
async fn samples_and_alarms_are_stored_and_export_safely() {
    let folder = tempfile::tempdir().unwrap();
    let station = quiet(1)
        .point(&Point::new("=cmd|'x'!A1", -1.5).unit("°C"))
        .point(&Point::new("a,\"b\";@c", i64::MAX))
        .point(&Point::new("bits", 255u32));
    let history = record(
        &folder.path().join("history.sqlite"),
        station,
        1000,
        Retention::default(),
        2.5,
    )
    .await;
    let rows = all(&history, Query::new().line("main").station(address(1))).await;
    assert_eq!(
        rows.iter()
            .map(|row| row.quality.to_string())
            .collect::<Vec<_>>(),
        ["fresh", "fresh", "fresh", "stale"].repeat(3)
    );
    assert_eq!(rows[4].value, Some(Value::Integer(i64::MAX)));
    assert_eq!(rows[7].value, None);
    let csv = [0, 4, 8].map(|index| rows[index].to_csv().split_once("Z,").unwrap().1.to_owned());
    assert_eq!(
        csv,
        [
            "main,1,'=cmd|'x'!A1,-1.5,°C,fresh\r\n",
            "main,1,\"a,\"\"b\"\";'@c\",9223372036854775807,,fresh\r\n",
            "main,1,bits,255,,fresh\r\n"
        ]
    );
    let second_scan = Query::new()
        .point("bits")
        .from(epoch() + ms(1000))
        .to(epoch() + ms(2000));
    assert_eq!(all(&history, second_scan).await, rows[9..10]);
    assert_eq!(all(&history, Query::new().point("' OR 1=1 --")).await, []);
    let alarms = history.alarms(&Query::new().point("bits")).await.unwrap();
    assert!(
        matches!(&alarms[..], [alarm] if alarm.kind == bitbus::monitor::AlarmKind::Stale && alarm.raised)
    );
}

#[tokio::test(start_paused = true)]
async fn retention_limits_age_and_rows_and_pages_join_up() {
    let folder = tempfile::tempdir().unwrap();
    for (name, retention, expected) in [
        ("age", Retention::default().age(ms(10_000)), 800..1100),
        ("rows", Retention::default().rows(5500), 5500..5501),
    ] {
        let count = Runs::default();
        let point = Point::new("n", 0i64).on_read(move || {
            count.bump();
            std::future::ready(Ok(count.count().into()))
        });
        let history = record(
            &folder.path().join(name),
            quiet(1).point(&point),
            10,
            retention,
            70.0,
        )
        .await;
        let rows = all(&history, Query::new()).await;
        let values: Vec<f64> = rows
            .iter()
            .filter_map(|row| row.value)
            .map(Value::as_f64)
            .collect();
        assert!(expected.contains(&rows.len()), "{name}: {}", rows.len());
        assert!(values[values.len() - 1] > 6900.0, "{name}");
        assert!(values.windows(2).all(|pair| pair[1] == pair[0] + 1.0));
    }
}

#[test]
fn a_file_of_another_version_or_program_is_refused_untouched() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("history.sqlite");
    drop(History::open(&path).unwrap());
    let good = std::fs::read(&path).unwrap();
    // SQLite's header holds the user version at 60 and the application's id at 68.
    assert_eq!(good[60..64], [0, 0, 0, 1]);
    assert_eq!(&good[68..72], b"BBus");
    for (place, words) in [
        (63, "use a newer bitbus"),
        (71, "another program's"),
        (0, "move the file away"),
    ] {
        let mut changed = good.clone();
        changed[place] += 1;
        std::fs::write(&path, &changed).unwrap();
        let refusal = History::open(&path).err().unwrap().to_string();
        assert!(refusal.contains(words), "{refusal}");
        assert!(std::fs::read(&path).unwrap() == changed);
    }
}

#[tokio::test(start_paused = true)]
async fn an_alarm_that_was_left_raised_ends_when_recording_begins_again() {
    let folder = tempfile::tempdir().unwrap();
    let run = async || {
        let station = quiet(1).point(&Point::new("x[?]", 1.0));
        record(
            &folder.path().join("history.sqlite"),
            station,
            1000,
            Retention::default(),
            2.5,
        )
        .await
    };
    run().await;
    let alarms = run()
        .await
        .alarms(&Query::new().point("*[?]"))
        .await
        .unwrap();
    assert_eq!(
        alarms.iter().map(|alarm| alarm.raised).collect::<Vec<_>>(),
        [true, false, true]
    );
}

/// A recorder of no stations, which keeps a history open under a retention.
fn idle_recorder(history: &History, retention: Retention) -> bitbus::history::Recorder {
    let master = master()
        .start(bitbus::sim::SimBus::new(375_000).port())
        .unwrap();
    let monitor = Monitor::builder(&master).start().unwrap();
    let recorder = history.record("main", &monitor, retention);
    tokio::spawn(async move { monitor.master().stopped().await });
    recorder
}

/// Offers point `name` of station 1 a float for each of these seconds after the epoch.
fn offer(
    history: &History,
    name: &str,
    seconds: impl Iterator<Item = u64>,
    value: impl Fn(u64) -> f64,
) {
    let samples = seconds.map(|second| {
        (
            epoch() + ms(1000 * second),
            Some(Value::Float(value(second)).into()),
        )
    });
    history.offer(
        "main",
        address(1),
        &bitbus::points::PointInfo::new(name, bitbus::points::Kind::Float),
        samples,
    );
}

fn seconds(rows: &[SampleRow]) -> Vec<u64> {
    rows.iter()
        .map(|row| row.time.duration_since(epoch()).unwrap().as_secs())
        .collect()
}

/// Six digits, with noise in the last two.
fn reading(second: u64) -> f64 {
    (370_000 + second / 50 + fastrand::Rng::with_seed(second).u64(..100)) as f64 / 1e5
}
