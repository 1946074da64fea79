//! What a board finds in its directory after a stop or a crash.

use super::*;
use bitbus::alarms::{Bookmark, Stage};
use std::fs;

const FILE: &str = ".bitbus/alarms";

/// Takes the file as it is now, as `kill -9` would leave it, to a directory of its own.
async fn killed(board: AlarmBoard, monitor: Monitor, directory: &Path) -> tempfile::TempDir {
    let copy = tempfile::tempdir().unwrap();
    fs::create_dir(copy.path().join(".bitbus")).unwrap();
    fs::copy(directory.join(FILE), copy.path().join(FILE)).unwrap();
    board.close().await;
    monitor.master().shutdown().await;
    copy
}

#[tokio::test(start_paused = true)]
async fn the_same_alarm_goes_on_with_all_that_was_done_to_it() {
    let bench = Bench::new();
    let first = tempfile::tempdir().unwrap();
    let (board, monitor) = bench.watched(Some(first.path()));
    // It ends within the hysteresis, where a new monitor would raise only a warning.
    bench.heat(&[50.0, 61.25, 44.0, 44.0, 44.0]).await;
    board.acknowledge(&[1], "tab\tbed", "seen").await.unwrap();
    board.shelve(1, ms(3_600_000), "me", "").await.unwrap();
    let bookmark = Bookmark {
        number: 2,
        reminded: epoch(),
    };
    board.set_bookmark("mail", bookmark).await;
    let before = (board.list(), board.log(0));
    let second = killed(board, monitor, first.path()).await;

    let (board, monitor) = bench.watched(Some(second.path()));
    pass(60.0).await;
    assert_eq!((board.list(), board.log(0)), before);
    assert_eq!(board.bookmark("mail"), Some(bookmark));
    assert_eq!(only(&board).worst, Some(61.25));
    assert_eq!(monitor.alarms()[0].time, only(&board).since);
    board.unshelve(1, "me", "").await.unwrap();
    bench.heat(&[20.0]).await;
    let third = killed(board, monitor, second.path()).await;

    let (board, _monitor) = bench.watched(Some(third.path()));
    bench.heat(&[50.0]).await;
    assert_eq!(only(&board).id, 2);
    assert_eq!(board.last_logged(), 6);
}

#[tokio::test(start_paused = true)]
async fn what_ended_meanwhile_clears_and_what_cannot_be_seen_stands() {
    let bench = Bench::new();
    let first = tempfile::tempdir().unwrap();
    let (board, monitor) = bench.watched(Some(first.path()));
    bench.heat(&[50.0]).await;
    bench.power.set(false);
    pass(5.0).await;
    let before = board.list();
    let second = killed(board, monitor, first.path()).await;

    let (board, _monitor) = bench.watched(Some(second.path()));
    pass(60.0).await;
    assert_eq!(board.list(), before);
    assert_eq!(changes(&board), "raised raised");
    bench.temperature.set(20.0);
    bench.power.set(true);
    pass(2.0).await;
    assert_eq!(
        listed(&board),
        [
            "main:1/temperature high alarm cleared",
            "main:1/* stale alarm cleared"
        ]
    );
}

#[tokio::test(start_paused = true)]
async fn the_alarms_of_a_line_or_station_that_is_gone_clear() {
    let bench = Bench::new();
    let first = tempfile::tempdir().unwrap();
    let (board, monitor) = bench.watched(Some(first.path()));
    bench.heat(&[50.0]).await;
    let second = killed(board, monitor, first.path()).await;
    let board = bench.board(Some(second.path()));
    let monitor = bench.monitor();
    board.follow("hall", &monitor);
    pass(16.0).await;
    monitor.master().remove_station(address(1));
    pass(1.0).await;
    assert_eq!(
        listed(&board),
        [
            "main:1/temperature high alarm cleared",
            "hall:1/temperature high alarm cleared"
        ]
    );
}

#[tokio::test(start_paused = true)]
async fn a_file_that_is_cut_short_is_read_and_one_that_is_damaged_or_newer_says_so() {
    let bench = Bench::new();
    let first = tempfile::tempdir().unwrap();
    let (board, monitor) = bench.watched(Some(first.path()));
    bench.heat(&[50.0, 20.0]).await;
    let second = killed(board, monitor, first.path()).await;
    let path = second.path().join(FILE);
    let whole = fs::read(second.path().join(FILE)).unwrap();
    let reopened = async |bytes: &[u8]| {
        fs::write(&path, bytes).unwrap();
        let board = bench.board(Some(second.path()));
        board.close().await;
        board.list()
    };
    for length in (16..whole.len()).step_by(7) {
        for alarm in reopened(&whole[..length]).await {
            assert_eq!(alarm.subject.name, "temperature");
        }
    }

    let mut flipped = whole.clone();
    flipped[50] ^= 1;
    let alarms = reopened(&flipped).await;
    assert_eq!(alarms[0].stage, Stage::Cleared);
    assert_eq!(alarms[1].subject.name, "earlier alarms");
    assert_eq!(fs::read(path.with_extension("damaged")).unwrap(), flipped);

    let reason = reopened(b"\xff\0").await.remove(0).reason.unwrap();
    assert!(reason.contains("is damaged"), "{reason}");

    fs::write(&path, "bitbus alarms 2\nnews\n").unwrap();
    let refusal = AlarmBoard::builder()
        .directory(second.path())
        .start()
        .err()
        .unwrap();
    assert!(refusal.to_string().contains("use a newer bitbus"));
    assert_eq!(fs::read(&path).unwrap().len(), 21);
}

#[tokio::test(start_paused = true)]
async fn a_file_that_cannot_be_written_is_an_alarm_and_is_made_whole_later() {
    let bench = Bench::new();
    let first = tempfile::tempdir().unwrap();
    let obstacle = first.path().join(".bitbus/alarms.new");
    fs::create_dir_all(&obstacle).unwrap();
    let (board, monitor) = bench.watched(Some(first.path()));
    bench.heat(&[50.0]).await;
    assert_eq!(
        listed(&board),
        [
            "main:1/temperature high alarm raised",
            "alarms disk warning raised"
        ]
    );
    fs::remove_dir(obstacle).unwrap();
    pass(3.0).await;
    let second = killed(board, monitor, first.path()).await;
    let board = bench.board(Some(second.path()));
    assert_eq!(
        listed(&board),
        [
            "main:1/temperature high alarm raised",
            "alarms disk warning cleared"
        ]
    );
}

#[tokio::test(start_paused = true)]
async fn the_history_shows_no_break_in_an_alarm_that_goes_on() {
    use bitbus::history::{History, Query, Retention};
    let bench = Bench::new();
    let directory = tempfile::tempdir().unwrap();
    let history = History::open(directory.path().join("history.sqlite")).unwrap();
    for value in [50.0, 50.0, 20.0] {
        bench.temperature.set(value);
        let (board, monitor) = bench.watched(Some(directory.path()));
        let recorder = history.record("main", &monitor, Retention::default());
        pass(3.0).await;
        recorder.finish().await;
        board.close().await;
        monitor.master().shutdown().await;
    }
    let rows = history.alarms(&Query::new()).await.unwrap();
    assert_eq!(
        rows.iter()
            .map(|row| (row.raised, row.value))
            .collect::<Vec<_>>(),
        [(false, Some(20.0)), (true, Some(50.0))]
    );
}

#[tokio::test(start_paused = true)]
async fn a_clearing_that_was_held_back_is_logged_by_the_next_run() {
    let bench = Bench::new();
    let first = tempfile::tempdir().unwrap();
    let (board, monitor) = bench.watched(Some(first.path()));
    bench.heat(&[41.0, 20.0].repeat(8)).await;
    pass(2.0).await;
    assert!(changes(&board).ends_with("raised"));
    let second = killed(board, monitor, first.path()).await;
    let (board, _monitor) = bench.watched(Some(second.path()));
    pass(1.0).await;
    assert!(changes(&board).ends_with("raised cleared"));
}

#[tokio::test(start_paused = true)]
async fn an_alarm_by_rate_outlasts_the_first_good_sample_of_the_next_run() {
    let bench = Bench::new();
    let first = tempfile::tempdir().unwrap();
    let rule = Rule::new("temperature").alarm(Limits::new().high(45.0).rate(3, ms(10_000)));
    let (board, monitor) = bench.watched(Some(first.path()));
    monitor.set_rules([rule.clone()]).unwrap();
    bench.heat(&[50.0; 8]).await;
    bench.temperature.set(20.0);
    let second = killed(board, monitor, first.path()).await;
    let (board, monitor) = bench.watched(Some(second.path()));
    monitor.set_rules([rule]).unwrap();
    pass(9.0).await;
    assert_eq!(only(&board).stage, Stage::Raised);
    pass(3.0).await;
    assert_eq!(only(&board).stage, Stage::Cleared);
}
