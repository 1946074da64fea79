//! Files that are locked, removed or damaged.

use super::*;
use rusqlite::Connection;
use std::fs;

async fn offer_each_second(history: &History, seconds: std::ops::Range<u64>) {
    for second in seconds {
        offer(history, "a", second..second + 1, reading);
        pass(1.0).await;
    }
}

#[tokio::test(start_paused = true)]
async fn a_lock_by_another_program_loses_nothing() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("history.sqlite");
    let point = Point::new("x", 1.0);
    let pair = Pair::new(master().stations([address(1)]), quiet(1).point(&point));
    let rule = Rule::new("x")
        .period(ms(100))
        .alarm(Limits::new().high(2.0));
    let monitor = Monitor::builder(&pair.master).rule(rule).start().unwrap();
    let history = History::open(&path).unwrap();
    let recorder = history.record("main", &monitor, Retention::default());
    pass(2.0).await;
    let other = Connection::open(&path).unwrap();
    other.execute_batch("BEGIN IMMEDIATE").unwrap();
    point.set(3.0);
    pass(2.0).await;
    other.execute_batch("ROLLBACK").unwrap();
    pass(1.05).await;
    recorder.finish().await;
    assert_eq!(all(&history, Query::new()).await.len(), 48);
    assert_eq!(history.alarms(&Query::new()).await.unwrap().len(), 1);
}

#[tokio::test(start_paused = true)]
async fn what_a_lock_holds_up_at_a_stop_is_stored_at_the_next_start() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("history.sqlite");
    let history = History::open(&path).unwrap();
    let recorder = idle_recorder(&history, Retention::default());
    offer_each_second(&history, 0..3).await;
    let other = Connection::open(&path).unwrap();
    other.execute_batch("BEGIN IMMEDIATE").unwrap();
    offer(&history, "a", 3..9, reading);
    recorder.finish().await;
    drop((other, history));
    for _ in 0..2 {
        let history = History::open(&path).unwrap();
        idle_recorder(&history, Retention::default()).finish().await;
        assert_eq!(
            seconds(&all(&history, Query::new()).await),
            Vec::from_iter(0..9)
        );
    }
    assert_eq!(folder.path().read_dir().unwrap().count(), 1);
}

#[tokio::test(start_paused = true)]
async fn a_program_that_only_offers_erases_nothing() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("history.sqlite");
    let history = History::open(&path).unwrap();
    offer(&history, "a", 0..5, reading);
    history.flush().await;
    let five_years = "UPDATE state SET odometer = odometer + 5 * 365 * 86400000";
    Connection::open(&path)
        .unwrap()
        .execute_batch(five_years)
        .unwrap();
    offer(&history, "a", 5..9, reading);
    history.flush().await;
    assert_eq!(all(&history, Query::new()).await.len(), 9);
}

#[tokio::test(start_paused = true)]
async fn a_file_that_is_removed_or_cut_short_is_noticed_and_begun_anew() {
    let remove: fn(&Path) = |path| fs::remove_file(path).unwrap();
    let cut: fn(&Path) = |path| {
        let file = fs::File::options().write(true).open(path).unwrap();
        file.set_len(5000).unwrap();
    };
    for (mishap, words) in [(remove, "was removed"), (cut, "set aside as")] {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("history.sqlite");
        let history = History::open(&path).unwrap();
        offer(&history, "a", 0..50_000, reading);
        history.flush().await;
        let recorder = idle_recorder(&history, Retention::default());
        offer_each_second(&history, 50_000..50_003).await;
        mishap(&path);
        offer_each_second(&history, 60_000..60_005).await;
        assert!(
            history.trouble().unwrap().contains(words),
            "{:?}",
            history.trouble()
        );
        recorder.finish().await;
        assert_eq!(
            seconds(&all(&history, Query::new()).await),
            Vec::from_iter(60_000..60_005)
        );
    }
}

#[tokio::test(start_paused = true)]
async fn a_file_that_is_damaged_at_the_start_is_set_aside_and_a_copy_is_whole() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("history.sqlite");
    let copy = folder.path().join("it's a copy");
    let history = History::open(&path).unwrap();
    let recorder = idle_recorder(&history, Retention::default());
    offer(&history, "a", 0..50_000, reading);
    history.flush().await;
    history.back_up(&copy).await.unwrap();
    let refusal = history.back_up(&copy).await.unwrap_err();
    assert!(refusal.to_string().contains("choose a new name"));
    let copied = all(&History::open(&copy).unwrap(), Query::new()).await;
    assert_eq!(copied.len(), 50_000);
    recorder.finish().await;

    let whole = fs::read(&path).unwrap();
    for (number, length) in [(1, 50), (2, whole.len() / 2)] {
        fs::write(&path, &whole[..length]).unwrap();
        let history = History::open_or_replace(&path).unwrap();
        offer(&history, "a", 0..3, reading);
        history.flush().await;
        assert!(history.trouble().unwrap().contains("set aside"));
        assert_eq!(all(&history, Query::new()).await.len(), 3);
        let aside = folder
            .path()
            .join(format!("history.sqlite.damaged-{number}"));
        assert!(fs::read(aside).unwrap() == whole[..length]);
    }
}
