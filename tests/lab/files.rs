//! Files on a station and in the library, and the stores that hold them.

use crate::refusal_code;
use bitbus::files::{FileError, FileStore};
use bitbus::sim::{Faults, SimBus};
use bitbus::{Error, Failure};
use bitbus_testkit::*;
use std::os::unix::fs::symlink;

#[tokio::test(start_paused = true)]
async fn files_go_and_come_back_in_memory_and_on_disk() {
    let folder = tempfile::tempdir().unwrap();
    for (store, extended) in [
        (FileStore::in_memory(), false),
        (FileStore::open(folder.path()).unwrap(), true),
    ] {
        let pair = Pair::on(
            SimBus::new(2_400_000),
            master().extensions(extended),
            quiet(1).files(store.clone()),
        );
        for (name, size) in [
            ("empty", 0),
            ("specs/ni cd é.txt", 550),
            ("block", 61_440),
            ("large", 200_001),
            ("large", 7),
        ] {
            let digest = pair.bench.put(name, &bytes(size)).await.unwrap();
            assert_eq!(digest.size, size as u64);
            assert_eq!(store.get(name).await.unwrap(), bytes(size));
            assert_eq!(pair.bench.get(name).await.unwrap(), bytes(size));
        }

        pair.bench.remove("block").await.unwrap();
        let files = pair.bench.list("").await.unwrap();
        let listed: Vec<_> = files
            .iter()
            .map(|file| (file.name.as_str(), file.size))
            .collect();
        assert_eq!(
            listed,
            [("empty", 0), ("large", 7), ("specs/ni cd é.txt", 550)]
        );
        assert_eq!(pair.bench.list("specs/").await.unwrap().len(), 1);

        assert!(matches!(
            pair.bench.get("block").await,
            Err(FileError::NotFound(_))
        ));
        assert!(matches!(
            pair.bench.remove("block").await,
            Err(FileError::NotFound(_))
        ));
        pair.assert_nothing_left();
    }
}

#[tokio::test(start_paused = true)]
async fn the_digest_is_sha_256() {
    let pair = Pair::new(master(), quiet(1).files(FileStore::in_memory()));
    let digest = pair.bench.put("abc", b"abc").await.unwrap();
    assert_eq!(
        digest.to_string(),
        "ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad"
    );
}

#[tokio::test(start_paused = true)]
async fn a_long_listing_comes_in_pages() {
    let folder = tempfile::tempdir().unwrap();
    let names: Vec<_> = (0..600).map(|number| format!("{number:0>255}")).collect();
    for name in &names {
        std::fs::write(folder.path().join(name), "").unwrap();
    }
    let pair = Pair::on(
        SimBus::new(2_400_000),
        master(),
        quiet(1).files(FileStore::open(folder.path()).unwrap()),
    );

    let files = pair.bench.list("").await.unwrap();
    let listed: Vec<_> = files.into_iter().map(|file| file.name).collect();
    assert_eq!(listed, names);
}

#[tokio::test(start_paused = true)]
async fn no_name_and_no_link_leads_outside_the_store() {
    let outside = tempfile::tempdir().unwrap();
    let secret = outside.path().join("secret");
    let inside = outside.path().join("store");
    std::fs::write(&secret, "secret").unwrap();
    let pair = Pair::new(master(), quiet(1).files(FileStore::open(&inside).unwrap()));
    symlink(&secret, inside.join("file-link")).unwrap();
    symlink("..", inside.join("folder-link")).unwrap();

    for name in [
        "../secret",
        "/etc/passwd",
        "a/../../secret",
        "",
        "a//b",
        ".bitbus/format",
        "a\\b",
        "a\0b",
        "a\nb",
    ] {
        assert!(
            matches!(pair.bench.get(name).await, Err(FileError::BadName(_))),
            "{name:?}"
        );
        // The station checks too, for masters that do not.
        for function in [0xe4, 0xe5, 0xe8, 0xea, 0xec, 0xed] {
            let args = [&[name.len() as u8], name.as_bytes(), &[0; 40]].concat();
            let result = pair.bench.command(function, &args).await;
            assert_eq!(refusal_code(result), Failure::BAD_NAME, "{name:?}");
        }
    }

    for name in ["file-link", "folder-link/secret"] {
        assert!(pair.bench.get(name).await.is_err());
    }
    assert!(pair.bench.put("folder-link/secret", b"x").await.is_err());
    assert!(pair.bench.remove("folder-link/secret").await.is_err());
    assert!(pair.bench.list("folder-link").await.is_err());
    assert_eq!(pair.bench.list("").await.unwrap(), []);
    pair.bench.put("file-link", b"x").await.unwrap();
    assert_eq!(std::fs::read(&secret).unwrap(), b"secret");
}

#[tokio::test(start_paused = true)]
async fn a_file_that_fails_its_hash_never_replaces_the_old_one() {
    let disk = Disk::new();
    let pair = Pair::new(master(), quiet(1).files(disk.store()));
    pair.bench.put("spec", b"old").await.unwrap();
    disk.set(Fault::Corrupt);
    assert!(matches!(
        pair.bench.put("spec", b"new").await,
        Err(FileError::Changed(_))
    ));
    assert_eq!(pair.bench.get("spec").await.unwrap(), b"old");
    assert_eq!(disk.partial_files().await, []);
}

#[tokio::test(start_paused = true)]
async fn a_station_downloads_from_the_library_and_cannot_write_to_it() {
    for extended in [false, true] {
        let library = FileStore::in_memory();
        let store = FileStore::in_memory();
        library.put("spec", &bytes(550)).await.unwrap();
        library.put("firmware", &bytes(200_000)).await.unwrap();
        let master = master()
            .extensions(extended)
            .stations([address(1)])
            .library(library);
        let pair = Pair::on(
            SimBus::new(2_400_000),
            master,
            quiet(1).files(store.clone()),
        );

        assert_eq!(pair.station.fetch("spec").await.unwrap(), bytes(550));
        assert_eq!(
            pair.bench.status().counters.requests,
            1,
            "a small file takes one request"
        );
        pair.station.download("firmware").await.unwrap();
        assert_eq!(store.get("firmware").await.unwrap(), bytes(200_000));

        assert!(matches!(
            pair.station.fetch("absent").await,
            Err(FileError::NotFound(_))
        ));
        assert!(matches!(
            pair.station.request(0xec, b"\x04spec").await,
            Err(Error::Refused(_))
        ));
        pair.assert_nothing_left();
    }
}

#[tokio::test]
async fn a_store_marks_its_format_and_refuses_a_newer_one() {
    let folder = tempfile::tempdir().unwrap();
    let store = FileStore::open(folder.path()).unwrap();
    store.put("a", b"1").await.unwrap();
    drop(store);
    let marker = folder.path().join(".bitbus/format");
    assert_eq!(
        std::fs::read_to_string(&marker).unwrap(),
        "bitbus store 1\n"
    );

    std::fs::write(&marker, "bitbus store 2\n").unwrap();
    let error = FileStore::open(folder.path()).err().unwrap();
    assert!(error.to_string().contains("newer bitbus"), "{error}");
}

#[tokio::test(start_paused = true)]
async fn a_listing_passes_over_paths_too_deep_to_name_and_files_that_vanish_between_pages() {
    let folder = tempfile::tempdir().unwrap();
    let store = FileStore::open(folder.path()).unwrap();
    let deep = folder.path().join("x/a/b/c/d/e/f/g");
    std::fs::create_dir_all(&deep).unwrap();
    for number in 0..300 {
        std::fs::write(deep.join(number.to_string()), "").unwrap();
        std::fs::write(folder.path().join(format!("x/z{number:03}")), "").unwrap();
    }
    let pair = Pair::new(master(), quiet(1).files(store.clone()));
    assert_eq!(pair.bench.list("x").await.unwrap().len(), 300);

    let page = async |after| {
        let files = store.list_after("x", after, 2).await.unwrap();
        files.into_iter().map(|file| file.name).collect::<Vec<_>>()
    };
    assert_eq!(page("x/z000").await, ["x/z001", "x/z002"]);
    store.remove("x/z003").await.unwrap();
    assert_eq!(page("x/z002").await, ["x/z004", "x/z005"]);
    assert_eq!(page("x/z298").await, ["x/z299"]);
}

#[tokio::test]
async fn a_store_is_the_directory_that_has_its_path_now() {
    let folder = tempfile::tempdir().unwrap();
    let disk = folder.path().join("disk");
    let trash = folder.path().join("trash");
    let store = FileStore::open(disk.join("store")).unwrap();
    store.put("old", b"1").await.unwrap();

    std::fs::rename(disk.join("store"), &trash).unwrap();
    assert!(matches!(
        store.get("old").await,
        Err(FileError::NotFound(_))
    ));
    store.put("new", b"2").await.unwrap();
    assert!(disk.join("store/new").exists());
    assert!(disk.join("store/.bitbus/format").exists());
    assert!(!trash.join("new").exists());

    std::fs::remove_dir_all(&disk).unwrap();
    let error = store.put("new", b"3").await.unwrap_err().to_string();
    assert!(error.contains("mount its disk"), "{error}");
    assert!(!disk.exists());
}

#[tokio::test(start_paused = true)]
async fn wherever_the_line_is_cut_never_sent_means_that_nothing_was_replaced_or_removed() {
    let mut unknown_but_done = 0;
    for writes_before_the_cut in 0..40 {
        for removes in [false, true] {
            let disk = Disk::new();
            disk.store().put("file", b"old").await.unwrap();
            let mut writes = 0;
            let (bench, _station, _) =
                relayed(master(), quiet(1).files(disk.store()), move |end, bytes| {
                    writes += 1;
                    if writes <= writes_before_the_cut {
                        vec![end.forward(bytes)]
                    } else {
                        vec![]
                    }
                });

            let result = if removes {
                bench.remove("file").await
            } else {
                bench.put("file", b"new").await.map(drop)
            };
            pass(10.0).await;

            let content = disk.store().get("file").await.ok();
            let done = content.as_deref() != Some(b"old");
            match result {
                Ok(()) => assert!(done),
                Err(FileError::Remote(Error::Unknown(_))) => unknown_but_done += u32::from(done),
                Err(error) => assert!(!done, "{error}, after {writes_before_the_cut} writes"),
            }
        }
    }
    assert!(unknown_but_done >= 2, "{unknown_but_done}");
}

#[tokio::test(start_paused = true)]
async fn work_that_a_slow_disk_has_begun_is_not_reported_as_never_sent() {
    let disk = Disk::new();
    disk.store().put("file", b"old").await.unwrap();
    let pair = Pair::new(
        master().stations([address(1)]),
        quiet(1).files(disk.store()),
    );
    for cut_after in (5000..5500).step_by(20) {
        disk.store().put("file", b"old").await.unwrap();
        disk.set(Fault::StallRemoval(ms(7000)));
        let cut = async {
            tokio::time::sleep(ms(cut_after)).await;
            pair.bus.set_faults(Faults::new().loss(1.0));
        };
        let (result, ()) = tokio::join!(pair.bench.remove("file"), cut);
        assert!(
            matches!(result, Err(FileError::Remote(Error::Unknown(_)))),
            "{result:?}"
        );

        pair.bus.set_faults(Faults::new());
        pass(10.0).await;
    }
}
