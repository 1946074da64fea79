//! Sealing, retention, migration, feeds and settings.

use super::*;
use bitbus::history::Limit;
use rusqlite::Connection;

#[tokio::test(start_paused = true)]
async fn samples_come_back_exact_and_in_order_from_journal_and_blocks_at_under_four_bytes() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("history.sqlite");
    let count = 60_000;
    let history = History::open(&path).unwrap();
    let recorder = idle_recorder(&history, Retention::default());
    // The odd seconds come late, as after an outage.
    for start in [0, 1].into_iter().flat_map(|odd| (odd..count).step_by(24)) {
        for name in ["a", "b"] {
            let seconds = (start..start + 24).step_by(2);
            offer(
                &history,
                name,
                seconds.filter(|second| *second < count),
                reading,
            );
        }
        pass(0.9).await;
    }
    let is_exact = |rows: &[SampleRow]| {
        rows.iter()
            .zip(0..)
            .all(|(row, second)| row.value == Some(reading(second).into()))
    };
    history.flush().await;
    let rows = all(&history, Query::new().point("b")).await;
    assert!(seconds(&rows) == Vec::from_iter(0..count));
    assert!(is_exact(&rows));
    let part = Query::new()
        .from(epoch() + ms(4_095_000))
        .to(epoch() + ms(14_000_000));
    assert_eq!(
        seconds(&all(&history, part).await),
        Vec::from_iter(4095..14_000).repeat(2)
    );

    recorder.finish().await;
    assert_eq!(
        folder.path().read_dir().unwrap().count(),
        1,
        "the file is whole by itself"
    );
    let outlook = History::open(&path).unwrap().outlook().await.unwrap();
    assert_eq!(outlook.samples, 2 * count);
    assert_eq!(outlook.oldest, Some(epoch()));
    assert!(outlook.bytes < 4 * outlook.samples, "{outlook:?}");
    assert_eq!(all(&history, Query::new().point("b")).await, rows);
}

#[tokio::test(start_paused = true)]
async fn the_oldest_are_dropped_to_limit_the_size_and_the_outlook_says_how_long_that_gives() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("history.sqlite");
    let retention = Retention::default().bytes(400_000);
    let history = History::open(&path).unwrap();
    let recorder = idle_recorder(&history, retention);
    for start in (0..600_000).step_by(1000) {
        offer(&history, "a", start..start + 1000, reading);
        pass(1.0).await;
    }
    let (reach, limit) = history.outlook().await.unwrap().reach.unwrap();
    recorder.finish().await;
    let stored = seconds(&all(&history, Query::new()).await);
    assert!(
        stored
            .iter()
            .copied()
            .eq(600_000 - stored.len() as u64..600_000)
    );
    assert!(
        path.metadata().unwrap().len() < 500_000,
        "{:?}",
        path.metadata()
    );
    let ratio = reach.as_secs_f64() * 1000.0 / stored.len() as f64;
    assert!(
        limit == Limit::Size && (0.7..1.5).contains(&ratio),
        "{reach:?} for {} samples",
        stored.len()
    );
}

#[tokio::test(start_paused = true)]
async fn no_wrong_clock_erases_anything_or_stops_expiry() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("history.sqlite");
    let year = 365 * 86_400;
    let run = async |first: u64, count: u64| {
        let history = History::open(&path).unwrap();
        let recorder = idle_recorder(&history, Retention::default().age(ms(200_000)));
        for second in first..first + count {
            offer(&history, "a", second..second + 1, reading);
            pass(1.0).await;
        }
        recorder.finish().await;
        seconds(&all(&history, Query::new()).await)
    };
    run(0, 100).await;
    assert_eq!(
        run(year, 5).await,
        Vec::from_iter((0..100).chain(year..year + 5))
    );
    let stored = run(200, 300).await;
    assert!(
        (285..=300).contains(&stored[0]) && stored[stored.len() - 1] == 499,
        "{stored:?}"
    );
}

/// A file of version 1 with two points, of which the integer one has a sample that failed.
fn version_1(path: &Path, count: i64) {
    drop(History::open(path).unwrap());
    let start = epoch()
        .duration_since(std::time::UNIX_EPOCH)
        .unwrap()
        .as_micros();
    let fill = format!(
        "INSERT INTO points VALUES (1, 'main', 1, 'a', 'float', ''), (2, 'main', 1, 'n', 'integer', '');
         WITH RECURSIVE counter(n) AS (SELECT 0 UNION ALL SELECT n + 1 FROM counter WHERE n < {count} - 1)
         INSERT INTO samples SELECT NULL, 1 + (n % 100 = 0), {start} + n * 1000000 + n % 7,
            iif(n = 100, NULL, iif(n % 100 = 0, 9007199254740993 + n, n / 10.0)), iif(n = 100, 'failed', 'fresh') FROM counter;
         INSERT INTO alarms VALUES (1, 'main', 1, 'a', {start}, 'high', 0, 1.5);"
    );
    Connection::open(path)
        .unwrap()
        .execute_batch(&fill)
        .unwrap();
}

#[tokio::test]
async fn version_1_is_read_untouched_and_migrated_whole_however_often_that_is_interrupted() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("history.sqlite");
    version_1(&path, 520_000);
    let history = History::open(&path).unwrap();
    let before = std::fs::read(&path).unwrap();
    let look = async || {
        let floats = Query::new()
            .point("a")
            .from(epoch() + ms(499_000_000))
            .to(epoch() + ms(501_000_000));
        let rows = [
            all(&history, Query::new().point("n")).await,
            all(&history, floats).await,
        ];
        (
            rows,
            history.alarms(&Query::new()).await.unwrap(),
            history.outlook().await.unwrap().samples,
        )
    };
    let expected = look().await;
    let ([integers, floats], _alarms, samples) = &expected;
    assert_eq!(integers[0].value, Some(Value::Integer(9007199254740993)));
    assert_eq!(floats.len(), 1980);
    assert_eq!(*samples, 520_000);
    assert!(std::fs::read(&path).unwrap() == before);

    // The last row that is migrated, then -2 until the file has shrunk, and then -1.
    let progress = || {
        Connection::open(&path)?.query_row(
            "SELECT ifnull(migrated, -1 - needs_vacuum) FROM state",
            [],
            |row| row.get::<_, i64>(0),
        )
    };
    let mut stops = Vec::new();
    while progress() != Ok(-1) || path.metadata().unwrap().len() > before.len() as u64 / 10 {
        let recorder = idle_recorder(&history, Retention::default());
        let began_at = progress().ok();
        within(60.0, async || {
            progress().ok() != began_at || began_at == Some(-1)
        })
        .await;
        if progress().is_ok_and(|progress| progress < 0) {
            within(60.0, async || {
                path.metadata().unwrap().len() < before.len() as u64 / 10
            })
            .await;
        }
        recorder.finish().await;
        assert!(look().await == expected);
        stops.push(progress().unwrap());
    }
    assert!(
        stops.iter().any(|stop| *stop >= 0),
        "it was never interrupted: {stops:?}"
    );
}

#[tokio::test(start_paused = true)]
async fn a_feed_gets_every_sample_across_sealing_and_a_restart() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("history.sqlite");
    let mut got = Vec::new();
    for (run, reads) in [(0, true), (1, false), (2, true)] {
        let history = History::open(&path).unwrap();
        history.set_feeds(
            ["far", "slow"]
                .into_iter()
                .take(if run < 2 { 2 } else { 1 }),
        );
        let recorder = idle_recorder(&history, Retention::default());
        offer(&history, "a", run * 50_000..(run + 1) * 50_000, reading);
        history.flush().await;
        loop {
            let arrivals = history.arrivals("far").await.unwrap();
            if !reads || arrivals.samples.is_empty() {
                break;
            }
            assert!(!arrivals.follows_loss);
            got.extend(seconds(&arrivals.samples));
            history.confirm("far", &arrivals);
        }
        recorder.finish().await;
    }
    assert!(got.into_iter().eq(0..150_000));
    let rows: i64 = Connection::open(&path)
        .unwrap()
        .query_row("SELECT count(*) FROM journal", [], |row| row.get(0))
        .unwrap();
    assert_eq!(rows, 0, "nothing is kept for a feed that is gone");
}

#[tokio::test(start_paused = true)]
async fn a_feed_that_never_reads_has_a_bound_is_told_and_costs_no_stored_sample() {
    let folder = tempfile::tempdir().unwrap();
    let history = History::open(folder.path().join("history.sqlite")).unwrap();
    history.set_feeds(["dead"]);
    let _recorder = idle_recorder(&history, Retention::default().bytes(1_000_000));
    for start in (0..220_000).step_by(1000) {
        offer(&history, "a", start..start + 1000, reading);
        pass(1.0).await;
    }
    assert!(history.arrivals("dead").await.unwrap().follows_loss);
    assert_eq!(all(&history, Query::new()).await.len(), 220_000);
}

#[tokio::test(start_paused = true)]
async fn the_changes_of_a_set_point_are_marked() {
    let folder = tempfile::tempdir().unwrap();
    let setpoint = Point::new("setpoint", 1.0).writable();
    let pair = Pair::new(master().stations([address(1)]), quiet(1).point(&setpoint));
    let history = History::open(folder.path().join("history.sqlite")).unwrap();
    let monitor = Monitor::builder(&pair.master).start().unwrap();
    let recorder = history.record("main", &monitor, Retention::default());
    for (value, seconds) in [(1.0, 5.5), (2.0, 1.0), (3.0, 1.0), (4.0, 5.0), (1.0, 5.0)] {
        setpoint.set(value);
        pass(seconds).await;
    }
    recorder.finish().await;
    let settings = history
        .settings(&Query::new().station(address(1)))
        .await
        .unwrap();
    let marks: Vec<_> = settings
        .iter()
        .map(|setting| {
            let second = setting.time.duration_since(epoch()).unwrap().as_secs();
            (second, setting.value.as_f64())
        })
        .collect();
    assert_eq!(marks, [(13, 1.0), (8, 4.0)]);
}
