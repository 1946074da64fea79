//! A store that also holds its station's settings and keys.

use bitbus::files::FileStore;
use bitbus::line::create_key;
use bitbus_testkit::*;
use std::fs;
use std::os::unix::fs::symlink;

#[tokio::test(start_paused = true)]
async fn settings_cannot_be_changed_by_any_name() {
    let folder = tempfile::tempdir().unwrap();
    let path = |name: &str| folder.path().join(name);
    fs::create_dir_all(path("v2")).unwrap();
    fs::create_dir_all(path("keys")).unwrap();
    fs::write(path("v2/bench.toml"), "limit").unwrap();
    symlink("v2", path("current")).unwrap();
    symlink("v2", path("alias")).unwrap();
    symlink("current/bench.toml", path("station.toml")).unwrap();
    let store = FileStore::open(folder.path()).unwrap();
    store.protect([
        path("v2/../station.toml"),
        path("keys"),
        path("models/later.toml"),
    ]);
    let pair = Pair::new(master(), quiet(1).files(store.clone()));

    for name in [
        "station.toml",
        "STATION.TOML",
        "current",
        "v2/bench.toml",
        "alias/bench.toml",
        "keys/28.key",
        "models/later.toml",
    ] {
        let put = pair
            .bench
            .put(name, b"no limit")
            .await
            .unwrap_err()
            .to_string();
        assert!(put.contains("is protected"), "{name}: {put}");
        let remove = pair.bench.remove(name).await.unwrap_err().to_string();
        assert!(remove.contains("is protected"), "{name}: {remove}");
    }
    assert_eq!(fs::read(path("station.toml")).unwrap(), b"limit");
    assert_eq!(pair.bench.get("v2/bench.toml").await.unwrap(), b"limit");
    pair.bench.put("v2/notes.txt", b"free").await.unwrap();

    store.protect([path("v2/notes.txt")]);
    pair.bench.put("models/later.toml", b"free").await.unwrap();
    pair.bench.remove("v2/notes.txt").await.unwrap_err();
}

#[tokio::test(start_paused = true)]
async fn a_key_that_nobody_named_neither_travels_nor_changes() {
    let folder = tempfile::tempdir().unwrap();
    create_key(folder.path().join("lab.key")).unwrap();
    let key = fs::read(folder.path().join("lab.key")).unwrap();
    let as_notepad_saves_it: Vec<u8> = key.iter().flat_map(|byte| [*byte, 0]).collect();
    fs::write(
        folder.path().join("copy.txt"),
        [&[0xff, 0xfe], &as_notepad_saves_it[..]].concat(),
    )
    .unwrap();
    let pair = Pair::new(
        master(),
        quiet(1).files(FileStore::open(folder.path()).unwrap()),
    );

    for name in ["lab.key", "copy.txt"] {
        let error = pair.bench.get(name).await.unwrap_err().to_string();
        assert!(error.contains("never travels"), "{error}");
        pair.bench.put(name, b"another").await.unwrap_err();
        pair.bench.remove(name).await.unwrap_err();
    }
    assert_eq!(fs::read(folder.path().join("lab.key")).unwrap(), key);
}

#[tokio::test(start_paused = true)]
async fn a_key_among_the_records_is_not_collected() {
    let folder = tempfile::tempdir().unwrap();
    fs::create_dir(folder.path().join("records")).unwrap();
    create_key(folder.path().join("records/lab.key")).unwrap();
    fs::write(folder.path().join("records/run.csv"), "1,2\n").unwrap();
    let archive = FileStore::in_memory();
    let collecting = master().stations([address(1)]).archive(archive.clone());
    let pair = Pair::new(
        collecting,
        quiet(1).files(FileStore::open(folder.path()).unwrap()),
    );
    pass(120.0).await;

    let names: Vec<_> = archive
        .list("")
        .await
        .unwrap()
        .into_iter()
        .map(|file| file.name)
        .collect();
    assert_eq!(names, ["1/run.csv"]);
    let faults = pair.bench.record_status().troubles;
    assert!(
        format!("{faults:?}").contains("never travels"),
        "{faults:?}"
    );
}
