//! Files that change in other ways than by growing.

use super::*;
use std::os::unix::fs::FileExt;

/// The content of the archive's last file.
fn latest(site: &Site) -> Vec<u8> {
    site.archive().into_values().next_back().unwrap()
}

#[tokio::test(start_paused = true)]
async fn a_rewritten_file_is_archived_beside_its_earlier_versions() {
    let site = Site::new().await;
    for content in ["first version", "other version", "short"] {
        site.rewrite("note.txt", content);
        pass(12.0).await;
    }
    let versions = [
        ("note.txt", "first version"),
        ("note~000002.txt", "other version"),
        ("note~000003.txt", "short"),
    ];
    site.assert_archive(&versions);
}

#[tokio::test(start_paused = true)]
async fn a_file_that_is_saved_anew_after_its_offer_is_not_cut_to_the_old_size() {
    let mut site = Site::stopped(SimBus::new(2_400_000));
    site.rewrite("status.txt", "9 V\n");
    site.start_station();
    let path = site.record("status.txt");
    // Just as the master asks to read it.
    let line = Tap::new(site.bus.port(), move |traffic| {
        if matches!(traffic, Traffic::Sent(frame) if frame.info().get(5..7) == Some(&[0xee, 1])) {
            std::fs::write(&path, "12.75 V\n").unwrap();
        }
    });
    let archive = FileStore::open(site.path("archive")).unwrap();
    let master = master()
        .stations([address(1)])
        .archive(archive)
        .start(line)
        .unwrap();
    let mut events = master.events();
    while !matches!(
        events.next().await,
        Some(bitbus::master::Event::Archived { .. })
    ) {}
    site.assert_archive(&[("status.txt", "12.75 V\n")]);
}

#[tokio::test(start_paused = true)]
async fn a_table_that_is_saved_again_with_more_rows_is_one_file() {
    // With none, the table is emptied, and filled again row by row.
    for saving in [Some(Saving::InPlace), Some(Saving::ByRename), None] {
        let site = Site::new().await;
        for count in 1..30 {
            if let Some(saving) = saving {
                site.save(saving, "table.csv", &rows(0..count));
            } else {
                site.rewrite("table.csv", "");
                for row in 0..count {
                    pass(0.2).await;
                    site.append("table.csv", rows(row..row + 1));
                }
            }
            pass(1.3).await;
        }
        pass(10.0).await;
        site.assert_archive(&[("table.csv", rows(0..29))]);
        assert_eq!(site.purge(AT_ONCE).await.kept, []);
    }
}

#[tokio::test(start_paused = true)]
async fn a_status_file_leaves_no_heap_and_its_last_version_is_archived() {
    for (period, saving) in [
        (0.1, Saving::InPlace),
        (1.0, Saving::InPlace),
        (10.0, Saving::InPlace),
        (0.1, Saving::ByRename),
        (1.0, Saving::ByRename),
        (3.0, Saving::ByRename),
        (0.7, Saving::RemoveAndCreate),
        (3.0, Saving::RemoveAndCreate),
    ] {
        let site = Site::new().await;
        let mut status = String::new();
        for count in 0..100 {
            status = format!("{{\"cycle\": {count}}}");
            site.save(saving, "status.json", &status);
            pass(period).await;
        }
        pass(5.0 + 5.0 * period).await;
        let versions = site.archive().len();
        assert!(
            versions <= 6 && latest(&site) == status.as_bytes(),
            "{versions} at {period} s, {saving:?}"
        );
    }
}

#[tokio::test(start_paused = true)]
async fn a_file_that_never_settles_is_still_archived_now_and_then() {
    let site = Site::new().await;
    for count in 0..2000 {
        site.rewrite("status", count.to_string() + ".");
        pass(1.0).await;
    }
    assert!(
        (3..=4).contains(&site.archive().len()),
        "{:?}",
        site.archive()
    );
    assert_eq!(site.bench().record_status().waiting, 1);
}

#[tokio::test(start_paused = true)]
async fn every_run_of_a_script_that_starts_its_log_afresh_is_followed() {
    let site = Site::new().await;
    for run in 0..8 {
        let mut log = File::create(site.record("run.csv")).unwrap();
        log.write_all(b"seconds,volts,celsius\n").unwrap();
        for row in run * 10..run * 10 + 9 {
            write_rows(&mut log, row..row + 1);
            pass(if run < 2 { 1.0 } else { 0.3 }).await;
        }
        pass(3.0).await;
    }
    let runs = (0..8).map(|run| format!("seconds,volts,celsius\n{}", rows(run * 10..run * 10 + 9)));
    assert!(
        site.archive()
            .into_values()
            .eq(runs.map(String::into_bytes)),
        "{:?}",
        site.archive().keys()
    );
}

#[tokio::test(start_paused = true)]
async fn a_preallocated_file_that_is_filled_from_its_start_is_one_file() {
    for filled in [1_000_000, 400_000] {
        let site = Site::new().await;
        let mut content = bytes(1_000_000);
        content[filled..].fill(0);
        let file = File::create(site.record("scan.bin")).unwrap();
        file.set_len(1_000_000).unwrap();
        for (index, piece) in (0..).zip(content[..filled].chunks(100_000)) {
            pass(10.0).await;
            file.write_all_at(piece, index * 100_000).unwrap();
        }
        drop(file);
        pass(10.0).await;
        site.assert_archive(&[("scan.bin", &content)]);
        assert!(site.take_heard() < 1_100_000);
    }
}

#[tokio::test(start_paused = true)]
async fn a_file_that_is_filled_in_long_after_ends_with_its_final_bytes() {
    let site = Site::new().await;
    site.rewrite("scan.bin", vec![0; 10_000]);
    pass(60.0).await;
    assert_eq!(site.purge(None).await.removed, 0);
    File::options()
        .write(true)
        .open(site.record("scan.bin"))
        .unwrap()
        .write_all(&bytes(10_000))
        .unwrap();
    pass(5.0).await;
    site.assert_archive(&[
        ("scan.bin", vec![0; 10_000]),
        ("scan~000002.bin", bytes(10_000)),
    ]);
}

#[tokio::test(start_paused = true)]
async fn a_patch_anywhere_in_a_large_file_is_found_and_little_more_crosses_the_line() {
    // At the start and in the middle; alone, with growth, and with the time set back.
    for (offset, grows, hides) in [
        (0, true, false),
        (900_000, false, false),
        (900_000, true, false),
        (900_000, false, true),
    ] {
        let site = Site::new().await;
        let first = bytes(2_000_000);
        site.rewrite("scan.h5", &first);
        pass(30.0).await;
        site.take_heard();
        let file = File::options()
            .write(true)
            .open(site.record("scan.h5"))
            .unwrap();
        let modified = file.metadata().unwrap().modified().unwrap();
        file.write_all_at(b"patch", offset).unwrap();
        if grows {
            file.write_all_at(b"more", 2_000_000).unwrap();
        }
        if hides {
            file.set_modified(modified).unwrap();
        }
        drop(file);
        pass(20.0).await;
        let archive = site.archive();
        assert!(
            archive.len() == 2 && archive["scan.h5"].starts_with(&first),
            "{offset} {grows}"
        );
        assert!(latest(&site) == site.files("station/records")["scan.h5"]);
        assert!(site.take_heard() < 200_000);
    }
}

#[tokio::test(start_paused = true)]
async fn a_file_that_changes_faster_than_it_is_copied_is_archived_only_in_versions_that_it_had() {
    let site = Site::on(SimBus::uart(115_200)).await;
    let mut content = bytes(400_000);
    site.rewrite("scan.h5", &content);
    let file = File::options()
        .write(true)
        .open(site.record("scan.h5"))
        .unwrap();
    let count_at = |copy: &[u8], offset: usize| copy[offset..][..4].to_vec();
    for count in 0..1000u32 {
        for offset in [0, 399_000] {
            content[offset..][..4].copy_from_slice(&count.to_le_bytes());
            file.write_all_at(&count.to_le_bytes(), offset as u64)
                .unwrap();
        }
        pass(0.1).await;
    }
    let early = site.archive()["scan.h5"].clone();
    assert_eq!(early.len(), 400_000);
    assert_eq!(count_at(&early, 0), count_at(&early, 399_000));
    drop(file);
    pass(15.0).await;
    site.assert_archive(&[("scan.h5", early), ("scan~000002.h5", content)]);
    assert!(site.take_heard() < 500_000 && site.faults().is_empty());
}

#[tokio::test(start_paused = true)]
async fn a_file_that_is_cut_short_and_left_open_does_not_keep_the_line_busy() {
    let site = Site::new().await;
    let content = bytes(200_000);
    let mut file = site.open("run.bin");
    file.write_all(&content).unwrap();
    pass(5.0).await;
    site.take_heard();
    file.set_len(150_000).unwrap();
    pass(40.0).await;
    site.assert_archive(&[
        ("run.bin", &content[..]),
        ("run~000002.bin", &content[..150_000]),
    ]);
    assert!(site.take_heard() < 10_000);
}

#[tokio::test(start_paused = true)]
async fn each_file_that_lasts_and_is_then_removed_is_a_record_of_its_own() {
    for gap in [0.0, 3.0] {
        let site = Site::new().await;
        let results = ["open\n", "open\n", "open\nshut\n", "4", "5", "6"];
        for result in results {
            site.append("result", result);
            pass(6.0).await;
            site.remove("result");
            pass(gap).await;
        }
        assert!(
            site.archive().values().eq(results.map(str::as_bytes)),
            "{:?}",
            site.archive()
        );
    }
}

#[tokio::test(start_paused = true)]
async fn the_last_version_is_archived_even_if_it_is_removed_before_it_has_settled() {
    let site = Site::new().await;
    for count in 0..6 {
        site.rewrite("status", count.to_string());
        pass(4.0).await;
    }
    site.remove("status");
    pass(10.0).await;
    assert_eq!(latest(&site), b"5");
    assert_eq!(site.bench().record_status().waiting, 0);
}

#[tokio::test(start_paused = true)]
async fn the_journal_of_a_database_is_no_record_but_a_diary_is() {
    let site = Site::new().await;
    for (name, content) in [
        ("cells.db", "SQLite format 3\0"),
        ("cells.db-journal", "x"),
        ("lab", "x"),
        ("lab-journal", "x"),
    ] {
        site.append(name, content);
    }
    pass(4.0).await;
    assert!(site.archive().keys().eq(["cells.db", "lab", "lab-journal"]));
}
