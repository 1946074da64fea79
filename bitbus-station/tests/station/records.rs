//! Records in a store that is no directory, where each counts as whole. `following` has the rest.

use bitbus::Station;
use bitbus::files::{FileError, FileStore};
use bitbus::time::WallClock;
use bitbus_testkit::*;

async fn contents(store: &FileStore, folder: &str) -> Vec<Vec<u8>> {
    let mut all = Vec::new();
    for file in store.list(folder).await.unwrap() {
        all.push(store.get(&file.name).await.unwrap());
    }
    all.sort();
    all
}

#[tokio::test(start_paused = true)]
async fn records_are_named_from_the_clock_and_reach_the_archive_by_station() {
    let archive = FileStore::in_memory();
    let store = FileStore::in_memory();
    let pair = Pair::new(
        master().stations([address(7)]).archive(archive.clone()),
        Station::builder(address(7)).files(store.clone()),
    );
    let early = pair.station.save_record("early", b"0").await.unwrap();
    assert!(early.ends_with("Z-unsynced-early"));
    pass(1.5).await;
    let mut names = Vec::new();
    for content in [b"1", b"2", b"2"] {
        let saved = pair.station.save_record("charge.csv", content).await;
        names.push(saved.unwrap());
    }
    assert!(
        names
            .iter()
            .all(|name| name.starts_with("20260314T092654.") && name.ends_with("Z-charge.csv")),
        "{names:?}"
    );
    pass(2.0).await;
    assert_eq!(contents(&archive, "7").await, [b"0", b"1", b"2", b"2"]);
    assert_eq!(archive.get(&format!("7/{}", names[0])).await.unwrap(), b"1");
    assert_eq!(store.list("records").await.unwrap().len(), 0);
    assert_eq!(store.list("archived").await.unwrap().len(), 4);
    assert_eq!(pair.bench.status().counters.records, 4);
    assert!(matches!(
        pair.bench
            .put(&format!("archived/{}", names[0]), b"x")
            .await,
        Err(FileError::BadName(_))
    ));
    pair.assert_nothing_left();
}

#[tokio::test(start_paused = true)]
async fn a_restarted_station_with_the_same_time_overwrites_no_record() {
    let store = FileStore::in_memory();
    for content in [b"1", b"2", b"3"] {
        let pair = Pair::new(
            master(),
            quiet(1)
                .files(store.clone())
                .clock(WallClock::simulated(epoch())),
        );
        pair.station.save_record("run", content).await.unwrap();
    }
    assert_eq!(contents(&store, "records").await, [b"1", b"2", b"3"]);
}

#[tokio::test(start_paused = true)]
async fn purge_removes_only_what_is_safely_archived() {
    let archive = FileStore::in_memory();
    let store = FileStore::in_memory();
    let pair = Pair::new(
        master().archive(archive.clone()),
        quiet(1).files(store.clone()),
    );
    for name in [
        "records/safe",
        "records/lost",
        "records/damaged",
        "records/grown",
        "spec",
    ] {
        store.put(name, b"data").await.unwrap();
    }
    assert_eq!(pair.bench.collect().await.unwrap(), 4);
    archive.remove("1/lost").await.unwrap();
    archive.put("1/damaged", b"dbta").await.unwrap();
    store.put("archived/grown", b"data and more").await.unwrap();
    store.put("records/waiting", b"data").await.unwrap();
    let purged = pair.bench.purge().await.unwrap();
    assert_eq!(purged.removed, ["archived/safe"]);
    assert_eq!(
        purged.kept,
        [
            "archived/damaged",
            "archived/grown",
            "archived/lost",
            "records/waiting"
        ]
    );
    assert_eq!(store.list("").await.unwrap().len(), 5);
}

#[tokio::test(start_paused = true)]
async fn a_different_record_under_a_used_name_overwrites_nothing() {
    let archive = FileStore::in_memory();
    let store = FileStore::in_memory();
    let pair = Pair::new(
        master().archive(archive.clone()),
        quiet(1).files(store.clone()),
    );
    for content in [b"1", b"2", b"1", b"2", b"3"] {
        store.put("records/run.csv", content).await.unwrap();
        pair.bench.collect().await.unwrap();
    }
    assert_eq!(contents(&archive, "1").await, [b"1", b"2", b"3"]);
    assert_eq!(archive.get("1/run.csv").await.unwrap(), b"1");
    assert_eq!(
        archive.get("1/run~d4735e3a265e16ee.csv").await.unwrap(),
        b"2"
    );
    assert_eq!(pair.bench.purge().await.unwrap().removed.len(), 3);
}
