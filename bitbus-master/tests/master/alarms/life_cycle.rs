//! Raising, acknowledging, shelving and clearing.

use super::*;
use bitbus::alarms::{BoardError, Stage, Subject};
use bitbus::monitor::{AlarmKind, Level};

#[tokio::test(start_paused = true)]
async fn one_that_clears_unseen_stays_with_its_worst_value_until_it_is_acknowledged() {
    let bench = Bench::new();
    let (board, _monitor) = bench.watched(None);
    bench
        .heat(&[41.0, 50.0, 79.5, 60.0, 20.0, 41.0, 20.0])
        .await;
    pass(48.0 * 60.0).await;
    let alarm = only(&board);
    assert_eq!(listed(&board), ["main:1/temperature high alarm cleared"]);
    assert_eq!(alarm.worst, Some(79.5));
    assert_eq!(alarm.count, 2);
    assert_eq!(alarm.unit, "°C");

    assert_eq!(
        board.acknowledge(&[alarm.id, 99], "day shift", "").await,
        Err(BoardError::NotListed(99))
    );
    let acknowledged = board
        .acknowledge(&[alarm.id], "day shift", "fan\nfixed")
        .await;
    assert_eq!(acknowledged.unwrap()[0].stage, Stage::Closed);
    assert_eq!(board.list(), []);
    assert_eq!(
        changes(&board),
        "raised worsened cleared raised cleared acknowledged"
    );
    let act = board.log(5).remove(0).act.unwrap();
    assert_eq!(act.by, "day shift");
    assert_eq!(act.note, "fan\\nfixed");
    assert_eq!(act.time, bench.clock.now());

    bench.heat(&[41.0]).await;
    assert_eq!(only(&board).id, alarm.id + 1);
    assert_eq!(only(&board).worst, Some(41.0));
}

#[tokio::test(start_paused = true)]
async fn an_acknowledged_warning_that_worsens_wants_a_person_again() {
    let bench = Bench::new();
    let (board, _monitor) = bench.watched(None);
    bench.heat(&[41.0]).await;
    board.acknowledge(&[1], "first", "").await.unwrap();
    board.acknowledge(&[1], "second", "").await.unwrap();
    assert_eq!(only(&board).acknowledged.unwrap().by, "first");
    bench.heat(&[50.0]).await;
    assert_eq!(only(&board).stage, Stage::Raised);
    assert_eq!(only(&board).acknowledged, None);
    board.acknowledge(&[1], "second", "").await.unwrap();
    bench.heat(&[41.0]).await;
    assert_eq!(
        listed(&board),
        ["main:1/temperature high warning acknowledged"]
    );
    bench.heat(&[20.0]).await;
    assert_eq!(board.list(), []);
}

#[tokio::test(start_paused = true)]
async fn a_shelf_outlasts_clearing_and_ends_with_its_time_or_a_higher_level() {
    let bench = Bench::new();
    let (board, _monitor) = bench.watched(None);
    bench.heat(&[41.0]).await;
    assert_eq!(
        board.shelve(1, ms(0), "me", "").await,
        Err(BoardError::ShelfTime)
    );
    board
        .shelve(1, ms(60_000), "me", "door open")
        .await
        .unwrap();
    board.acknowledge(&[1], "me", "").await.unwrap();
    bench.heat(&[20.0]).await;
    assert_eq!(only(&board).stage, Stage::Closed);
    bench.heat(&[41.0]).await;
    pass(58.0).await;
    assert_eq!(only(&board).stage, Stage::Raised);
    assert_eq!(only(&board).shelved.unwrap().act.note, "door open");
    pass(2.0).await;
    assert_eq!(only(&board).shelved, None);
    assert_eq!(
        changes(&board),
        "raised shelved acknowledged cleared raised unshelved"
    );
    board.shelve(1, ms(60_000), "me", "").await.unwrap();
    bench.heat(&[50.0, 41.0]).await;
    assert_eq!(only(&board).shelved, None);
    board.shelve(1, ms(60_000), "me", "").await.unwrap();
    bench.heat(&[50.0]).await;
    assert_eq!(
        only(&board).shelved,
        None,
        "though it has been this bad before"
    );
}

#[tokio::test(start_paused = true)]
async fn chatter_does_not_flood_the_log_but_its_end_and_its_worsening_are_logged() {
    let bench = Bench::new();
    let (board, _monitor) = bench.watched(None);
    for _ in 0..600 {
        bench.heat(&[41.0, 20.0]).await;
    }
    assert_eq!(only(&board).count, 600);
    assert!(board.last_logged() <= 18, "{}", changes(&board));
    pass(1800.0).await;
    assert_eq!(board.log(0).pop().unwrap().alarm, only(&board));
    bench.heat(&[41.0, 50.0]).await;
    assert!(changes(&board).ends_with("cleared raised worsened"));
}

#[tokio::test(start_paused = true)]
async fn a_full_board_says_so() {
    let bench = Bench::new();
    let (board, _monitor) = bench.watched(None);
    let disk = |number: u32| Subject::new(AlarmKind::DiskTrouble, &number.to_string());
    for number in 0..20_005 {
        board.raise(&disk(number), Level::Warning, "full");
    }
    assert_eq!(board.list().len(), 20_001);
    assert_eq!(board.log(0).len(), 10_000);
    let first_reason = board.list().remove(0).reason.unwrap();
    assert!(first_reason.contains("new ones were left out"));

    bench.heat(&[50.0]).await;
    for number in 0..10 {
        board.clear(&disk(number));
    }
    board.acknowledge(&[1, 2, 3], "me", "").await.unwrap();
    pass(6.0).await;
    assert_eq!(board.list()[0].subject.name, "temperature");
}

#[tokio::test(start_paused = true)]
async fn a_new_trip_is_not_hidden_by_the_shelf_of_the_last() {
    let board = Bench::new().board(None);
    let interlock = Subject::new(AlarmKind::Tripped, "interlock");
    board.raise(&interlock, Level::Alarm, "the sensor failed");
    board.shelve(1, ms(3_600_000), "me", "").await.unwrap();
    board.clear(&interlock);
    board.raise(&interlock, Level::Alarm, "too hot");
    assert_eq!(only(&board).shelved, None);
}
