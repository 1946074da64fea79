//! Files that are renamed, and logs that are rotated.

use super::*;

#[tokio::test(start_paused = true)]
async fn a_temporary_file_is_left_to_its_writer_and_ends_under_its_final_name() {
    let site = Site::new().await;
    let content = bytes(100_000);
    for piece in content.chunks(10_000) {
        site.append("scan.h5.tmp", piece);
        pass(4.0).await;
        assert_eq!(site.purge(None).await.removed, 0);
    }
    site.take_heard();
    site.rename("scan.h5.tmp", "scan.h5");
    pass(3.0).await;
    site.assert_archive(&[("scan.h5", &content)]);
    assert!(site.take_heard() < 1000);
    assert_eq!(site.purge(None).await, purged(1, vec![]));
}

#[tokio::test(start_paused = true)]
async fn a_copy_follows_the_renaming_of_its_file_or_folder_and_replaces_nothing() {
    let site = Site::new().await;
    let mut log = site.open("monday/a.csv");
    site.deliver("b.csv", "other");
    for (step, (from, to)) in (0..).zip([("monday", "tuesday"), ("tuesday/a.csv", "b.csv")]) {
        write_rows(&mut log, step..step + 1);
        pass(4.0).await;
        site.rename(from, to);
    }
    write_rows(&mut log, 2..3);
    site.append("tuesday/a.csv", "new");
    pass(5.0).await;
    site.assert_archive(&[
        ("b.csv", "other"),
        ("b~000002.csv", &rows(0..3)),
        ("tuesday/a.csv", "new"),
    ]);
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Rotation {
    Create,
    CopyTruncate,
}

/// Who is down during a rotation.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Absent {
    Nobody,
    Master,
    Station,
}

#[tokio::test(start_paused = true)]
async fn both_ways_of_rotating_give_each_part_once_and_in_order() {
    for rotation in [Rotation::Create, Rotation::CopyTruncate] {
        for absent in [Absent::Nobody, Absent::Master, Absent::Station] {
            let mut site = Site::new().await;
            let mut log = site.open("run.log");
            for part in 0..4 {
                write_rows(&mut log, part * 100..part * 100 + 10);
                pass(5.0).await;
                assert_eq!(
                    site.archive().len(),
                    part as usize + 1,
                    "{rotation:?} {absent:?}"
                );
                match absent {
                    Absent::Nobody => {}
                    Absent::Master => site.stop_master().await,
                    Absent::Station => site.stop_station().await,
                }
                write_rows(&mut log, part * 100 + 10..part * 100 + 50);
                let _ = std::fs::rename(site.record("run.log.1"), site.record("run.log.2"));
                if rotation == Rotation::Create {
                    site.rename("run.log", "run.log.1");
                    // Until it is told to open the log again, the writer goes on in the old one.
                    write_rows(&mut log, part * 100 + 50..part * 100 + 60);
                    log = site.open("run.log");
                } else {
                    write_rows(&mut log, part * 100 + 50..part * 100 + 60);
                    site.copy("run.log", "run.log.1");
                    log.set_len(0).unwrap();
                }
                match absent {
                    Absent::Nobody => {}
                    Absent::Master => {
                        pass(5.0).await;
                        site.start_master();
                    }
                    Absent::Station => site.start_station(),
                }
            }
            pass(5.0).await;
            let parts = (0..4)
                .map(|part| rows(part * 100..part * 100 + 60))
                .chain([String::new()]);
            let names = [
                "run.log",
                "run~000002.log",
                "run~000003.log",
                "run~000004.log",
                "run~000005.log",
            ];
            site.assert_archive(&names.into_iter().zip(parts).collect::<Vec<_>>());
        }
    }
}

#[tokio::test(start_paused = true)]
async fn parts_that_were_rotated_while_the_master_was_away_are_numbered_by_age() {
    let mut site = Site::new().await;
    site.stop_master().await;
    let parts = [bytes(200_000), bytes(10), bytes(100_000), bytes(20)];
    for (index, part) in parts.iter().enumerate() {
        for older in (1..index).rev() {
            site.rename(
                &format!("run.log.{older}"),
                &format!("run.log.{}", older + 1),
            );
        }
        let _ = std::fs::rename(site.record("run.log"), site.record("run.log.1"));
        site.append("run.log", &part[..5]);
        pass(3.0).await;
        site.append("run.log", &part[5..]);
    }
    site.start_master();
    pass(15.0).await;
    assert!(site.archive().into_values().eq(parts));
}

#[tokio::test(start_paused = true)]
async fn a_copy_of_a_log_that_goes_on_is_a_record_of_its_own() {
    let site = Site::new().await;
    site.append("run.log", rows(0..5));
    pass(3.0).await;
    site.copy("run.log", "run.log.1");
    site.append("run.log", rows(5..6));
    pass(5.0).await;
    site.assert_archive(&[("run.log", rows(0..6)), ("run.log.1", rows(0..5))]);
}

#[tokio::test(start_paused = true)]
async fn a_log_that_is_rotated_out_of_records_is_followed_until_its_writer_lets_go() {
    let site = Site::new().await;
    let mut log = site.open("run.log");
    for row in 0..8 {
        write_rows(&mut log, row..row + 1);
        pass(4.0).await;
        if row == 1 {
            std::fs::rename(site.record("run.log"), site.path("run.log.1")).unwrap();
            site.append("run.log", "next\n");
            pass(4.0).await;
        }
    }
    site.assert_archive(&[("run.log", rows(0..8)), ("run~000002.log", "next\n".into())]);
}

#[tokio::test(start_paused = true)]
async fn a_rotated_copy_is_known_in_another_folder() {
    let site = Site::new().await;
    let mut log = site.open("run.log");
    std::fs::create_dir(site.record("old")).unwrap();
    for part in 0..3 {
        write_rows(&mut log, part * 10..part * 10 + 5);
        pass(6.0).await;
        write_rows(&mut log, part * 10 + 5..part * 10 + 10);
        site.copy("run.log", &format!("old/run.log-2026031{part}"));
        log.set_len(0).unwrap();
    }
    pass(6.0).await;
    assert_eq!(site.archive_joined(), rows(0..30).as_bytes());
}

#[tokio::test(start_paused = true)]
async fn a_log_that_is_truncated_before_its_first_acknowledgement_is_archived_once_and_in_order() {
    for station_restarts in [false, true] {
        let mut site = Site::on(SimBus::uart(9600)).await;
        let mut log = site.open("run.log");
        write_rows(&mut log, 0..5);
        within(10.0, async || !site.archive().is_empty()).await;
        site.stop_master().await;
        for part in 1..4 {
            if station_restarts {
                site.stop_station().await;
            }
            write_rows(&mut log, part * 10 - 5..part * 10);
            site.copy("run.log", &format!("run.log-2026031{part}"));
            log.set_len(0).unwrap();
            write_rows(&mut log, part * 10..part * 10 + 5);
            if station_restarts {
                site.start_station();
            }
            pass(4.0).await;
        }
        site.start_master();
        pass(20.0).await;
        assert_eq!(site.archive_joined(), rows(0..35).as_bytes());
    }
}

#[tokio::test(start_paused = true)]
async fn a_collection_between_the_copying_and_the_truncation_of_a_log_archives_no_row_twice() {
    let site = Site::new().await;
    let mut log = site.open("run.log");
    write_rows(&mut log, 0..20);
    pass(5.0).await;
    site.copy("run.log", "run.log.1");
    site.bench().collect().await.unwrap();
    log.set_len(0).unwrap();
    write_rows(&mut log, 20..25);
    pass(15.0).await;
    site.assert_archive(&[("run.log", rows(0..20)), ("run~000002.log", rows(20..25))]);
}

#[tokio::test(start_paused = true)]
async fn a_rotated_copy_is_known_although_it_is_being_renamed_just_then() {
    let site = Site::new().await;
    let mut log = site.open("run.log");
    write_rows(&mut log, 0..20);
    pass(5.0).await;
    site.copy("run.log", "run.log.1");
    log.set_len(0).unwrap();
    write_rows(&mut log, 20..25);
    // The next rotation's rename, drawn out over the moment at which the log has settled.
    pass(1.5).await;
    site.rename("run.log.1", ".moving");
    pass(1.0).await;
    site.rename(".moving", "run.log.2");
    pass(15.0).await;
    site.assert_archive(&[("run.log", rows(0..20)), ("run~000002.log", rows(20..25))]);
}
