//! Awkward names, and what cannot be collected.

use super::*;
use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;

#[tokio::test(start_paused = true)]
async fn a_record_of_any_name_and_depth_is_collected_and_purged() {
    let site = Site::new().await;
    let long = |count: usize| "n".repeat(count - 4) + ".csv";
    let deep = format!("{}v.csv", format!("{}/", "d".repeat(100)).repeat(12));
    let texts = [
        "a/b/c/d/e/f/g/v.csv",
        "back\\slash",
        "new\nline",
        "25%B0C.csv",
        &deep,
    ];
    let names = texts
        .map(str::to_owned)
        .into_iter()
        .chain([247, 253, 254, 255].map(long));
    let names: Vec<PathBuf> = names
        .map(PathBuf::from)
        .chain([OsStr::from_bytes(b"25\xb0C.csv").into()])
        .collect();
    for (index, name) in names.iter().enumerate() {
        std::fs::create_dir_all(site.record(name).parent().unwrap()).unwrap();
        pass(1.0).await;
        site.deliver(name, [index as u8]);
    }
    pass(3.0).await;
    let archive = site.master.as_ref().unwrap().archive().unwrap();
    let mut contents = Vec::new();
    for file in archive.list("").await.unwrap() {
        contents.extend(archive.get(&file.name).await.unwrap());
    }
    contents.sort();
    assert_eq!(contents, Vec::from_iter(0..10));
    for name in [
        "25%B0C~000002.csv",
        "a/b/c/d/e/f/g%2Fv.csv",
        "new%0Aline",
        &long(253),
    ] {
        assert!(site.archive().contains_key(name), "{name}");
    }
    assert_eq!(site.bench().list("archived").await.unwrap().len(), 10);
    assert_eq!(site.purge(None).await, purged(10, vec![]));
}

#[tokio::test(start_paused = true)]
async fn a_folder_and_a_file_may_succeed_each_other_under_one_name() {
    let site = Site::new().await;
    site.deliver("run", "file");
    pass(3.0).await;
    site.append("run/a.csv", "inside");
    site.append("day/b.csv", "inside");
    pass(3.0).await;
    std::fs::remove_dir_all(site.record("day")).unwrap();
    site.deliver("day", "file");
    pass(3.0).await;
    site.assert_archive(&[
        ("day/b.csv", "inside"),
        ("day~000002", "file"),
        ("run", "file"),
        ("run%2Fa.csv", "inside"),
    ]);
    assert_eq!(site.purge(AT_ONCE).await, purged(3, vec![]));
}

#[tokio::test(start_paused = true)]
async fn what_is_no_file_is_reported_until_it_is_gone_also_to_a_new_master() {
    let mut site = Site::new().await;
    site.append("run.csv", "row");
    std::os::unix::fs::symlink(site.path("elsewhere"), site.record("link")).unwrap();
    std::os::unix::fs::symlink("run.csv", site.record("latest.csv")).unwrap();
    drop(std::os::unix::net::UnixListener::bind(site.record("socket")).unwrap());
    for _ in 0..2 {
        pass(7.0).await;
        let faults = site.faults();
        assert!(
            faults.len() == 2 && faults[0].starts_with("records/link: a link is not"),
            "{faults:?}"
        );
        site.stop_master().await;
        site.start_master();
    }
    pass(7.0).await;
    site.stop_station().await;
    site.remove("link");
    site.remove("socket");
    site.start_station();
    pass(10.0).await;
    assert_eq!(site.bench().record_status().trouble_count, 0);
    site.assert_archive(&[("run.csv", "row")]);
}

#[tokio::test(start_paused = true)]
async fn an_archive_that_is_moved_away_or_removed_is_begun_again() {
    for (moves_it, makes_another) in [(true, true), (false, true), (false, false)] {
        let site = Site::new().await;
        site.deliver("before", "1");
        site.append("run.csv", rows(0..1));
        pass(3.0).await;
        if moves_it {
            std::fs::rename(site.path("archive"), site.path("trash")).unwrap();
        } else {
            std::fs::remove_dir_all(site.path("archive")).unwrap();
        }
        if makes_another {
            std::fs::create_dir(site.path("archive")).unwrap();
        }
        site.deliver("after", "2");
        site.append("run.csv", rows(1..2));
        pass(5.0).await;
        assert_eq!(
            site.purge(AT_ONCE).await,
            purged(2, vec![Kept::NotInArchive])
        );
        pass(5.0).await;
        site.assert_archive(&[("after", "2"), ("before", "1"), ("run.csv", &rows(0..2))]);
        assert!(
            !site.path("trash/1/after").exists()
                && site.path("archive/.bitbus/master.lock").exists()
        );
    }
}

#[tokio::test(start_paused = true)]
async fn a_full_archive_is_reported_for_each_record_and_tried_less_and_less() {
    let mut site = Site::stopped(SimBus::new(375_000));
    let disk = Disk::new();
    site.start_station();
    site.start_this_master(master().stations([address(1)]).archive(disk.store()));
    disk.set(Fault::Full);
    site.deliver("a", bytes(30_000));
    site.deliver("b", bytes(30_000));
    pass(600.0).await;
    let faults = site.faults();
    assert!(
        faults.len() == 2 && faults.iter().all(|fault| fault.contains("No space left")),
        "{faults:?}"
    );
    let status = site.bench().record_status();
    assert_eq!(status.waiting, 2);
    assert_eq!(status.waiting_bytes, 60_000);
    assert!(status.behind.as_secs() >= 595);
    assert!(
        site.take_heard() < 20 * 60_000,
        "every 5 s would be 120 times"
    );

    site.remove("a");
    pass(15.0).await;
    assert_eq!(site.faults().len(), 1);
    disk.set(Fault::None);
    pass(70.0).await;
    assert_eq!(site.bench().record_status(), Default::default());
    assert!(disk.store().get("1/b").await.unwrap() == bytes(30_000));
}

#[tokio::test(start_paused = true)]
async fn a_record_that_cannot_be_moved_crosses_the_line_once() {
    let site = Site::new().await;
    std::fs::write(site.path("station/archived"), "in the way").unwrap();
    site.deliver("run", bytes(100_000));
    pass(120.0).await;
    let expected = "records/run: it is archived, but cannot be moved";
    assert!(
        site.faults()
            .iter()
            .any(|fault| fault.starts_with(expected))
    );
    assert!(site.take_heard() < 110_000);
    std::fs::remove_file(site.path("station/archived")).unwrap();
    pass(12.0).await;
    assert!(site.faults().is_empty() && site.path("station/archived/run").exists());
}

#[tokio::test(start_paused = true)]
async fn a_growing_log_whose_station_falls_silent_shows_as_behind() {
    let mut site = Site::new().await;
    site.append("run.csv", "row\n");
    pass(5.0).await;
    site.stop_station().await;
    pass(100.0).await;
    assert!(site.bench().record_status().behind.as_secs() >= 100);
    site.start_station();
    pass(5.0).await;
    assert_eq!(site.bench().record_status().behind, Duration::ZERO);
}

#[tokio::test(start_paused = true)]
async fn no_arguments_make_a_station_panic_or_give_up_a_record() {
    let mut site = Site::stopped(SimBus::new(2_400_000));
    site.start_station();
    site.start_this_master(master());
    site.deliver("run", bytes(1000));
    let bench = site.bench();
    let mut random = fastrand::Rng::with_seed(4149);
    // The operation "list", from the first record on.
    let list = [&[5][..], &[0; 8]].concat();
    for _ in 0..2000 {
        // The first record's id, which changes whenever it is taken to be rewritten.
        let id = bench.command(0xee, &list).await.unwrap()[..8].to_vec();
        let filler = |_| [0, 0, 1, 0xff, b'a', random.u8(..)][random.usize(..6)];
        let rest: Vec<u8> = (0..60).map(filler).collect();
        let args = [&[random.u8(..9)], &id[..], &rest[..random.usize(..60)]].concat();
        let result = bench.command(0xee, &args).await;
        assert!(
            !matches!(result, Err(bitbus::Error::Unknown(_))),
            "{args:?}: {result:?}"
        );
    }
    let held = site
        .files("station/records")
        .into_values()
        .chain(site.files("station/archived").into_values());
    assert!(held.eq([bytes(1000)]));
}
