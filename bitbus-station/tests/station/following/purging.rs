//! A purge removes only what the archive holds, and nothing may still write.

use super::*;
use std::time::SystemTime;

#[tokio::test(start_paused = true)]
async fn an_open_file_is_never_purged_even_while_it_is_empty() {
    let site = Site::new().await;
    let mut log = site.open("run.csv");
    for step in 0..3 {
        pass(5.0).await;
        assert_eq!(site.purge(AT_ONCE).await, purged(0, vec![Kept::Open]));
        let refusal = site.bench().remove("records/run.csv").await.unwrap_err();
        assert!(refusal.to_string().contains("open"));
        write_rows(&mut log, step..step + 1);
    }
    drop(log);
    assert_eq!(
        site.purge(AT_ONCE).await,
        purged(0, vec![Kept::NotCollected])
    );
    pass(5.0).await;
    assert_eq!(site.purge(AT_ONCE).await, purged(1, vec![]));
    site.assert_archive(&[("run.csv", rows(0..3))]);
    assert!(site.files("station/records").is_empty() && site.files("station/archived").is_empty());
}

#[tokio::test(start_paused = true)]
async fn a_closed_log_stays_for_the_quiet_time_whatever_its_date() {
    let site = Site::new().await;
    for (seconds, removed) in [(5, 0), (900, 0), (1010, 1)] {
        let log = site.open("run.csv");
        (&log).write_all(b"row\n").unwrap();
        // As `cp -p` leaves a copy of a template.
        log.set_modified(SystemTime::UNIX_EPOCH).unwrap();
        drop(log);
        pass(seconds as f64).await;
        let outcome = site.purge(None).await;
        assert_eq!(outcome.removed, removed);
        assert_eq!(outcome.kept.len(), 1 - removed, "{outcome:?}");
        for reason in outcome.kept {
            let Kept::RecentlyWritten { ago, .. } = reason else {
                panic!("{reason:?}");
            };
            assert!(ago.as_secs().abs_diff(seconds) <= 2, "{ago:?}");
        }
    }
    site.assert_archive(&[("run.csv", "row\n".repeat(3))]);
}

#[tokio::test(start_paused = true)]
async fn a_name_that_begins_anew_after_a_purge_gets_the_next_file() {
    for is_whole in [false, true] {
        let site = Site::new().await;
        let contents = [
            "open\n",
            "open\n",
            "open\nshut\n",
            "",
            "b\n",
            "a\n",
            "7",
            "8",
            "9",
            "10",
            "11",
        ];
        let quiet_for = if is_whole { None } else { AT_ONCE };
        for content in contents {
            if is_whole {
                site.deliver("door.log", content);
            } else {
                site.append("door.log", content);
            }
            pass(3.0).await;
            assert_eq!(site.purge(quiet_for).await, purged(1, vec![]));
        }
        assert!(
            site.archive().values().eq(contents.map(str::as_bytes)),
            "{:?}",
            site.archive()
        );
        assert!(site.archive().contains_key("door~000011.log"));
    }
}

#[tokio::test(start_paused = true)]
async fn a_writer_that_comes_back_during_a_purge_loses_nothing() {
    for step in 0..20 {
        let site = Site::new().await;
        site.append("run.csv", rows(0..1));
        pass(3.0).await;
        let come_back = async {
            tokio::time::sleep(ms(step * step)).await;
            // One that found the name just before it was taken away opens the file where it is now.
            let moved = File::options()
                .append(true)
                .open(site.path("station/archived/run.csv"));
            let mut log = moved.unwrap_or_else(|_| site.open("run.csv"));
            write_rows(&mut log, 1..2);
        };
        tokio::join!(site.purge(AT_ONCE), come_back);
        pass(5.0).await;
        assert_eq!(site.archive_joined(), rows(0..2).as_bytes());
    }
}

#[tokio::test(start_paused = true)]
async fn a_record_whose_copy_is_lost_or_damaged_is_kept_and_collected_again() {
    let site = Site::new().await;
    for name in ["cut", "damaged", "lost", "safe"] {
        site.deliver(name, "data");
    }
    pass(2.0).await;
    std::fs::write(site.path("archive/1/cut"), "da").unwrap();
    std::fs::write(site.path("archive/1/damaged"), "dbta").unwrap();
    std::fs::remove_file(site.path("archive/1/lost")).unwrap();
    assert_eq!(
        site.purge(None).await,
        purged(1, vec![Kept::NotInArchive; 3])
    );
    pass(3.0).await;
    assert_eq!(site.purge(None).await, purged(3, vec![]));
    let all = [
        ("cut", "data"),
        ("damaged", "dbta"),
        ("damaged~000002", "data"),
        ("lost", "data"),
        ("safe", "data"),
    ];
    site.assert_archive(&all);
}

#[tokio::test(start_paused = true)]
async fn a_purge_that_breaks_off_says_what_it_removed() {
    let site = Site::on(SimBus::uart(9600)).await;
    for number in 0..6 {
        site.deliver(number.to_string(), "data");
    }
    pass(20.0).await;
    let cut = async {
        within(20.0, async || site.files("station/archived").len() == 3).await;
        site.bus.set_faults(bitbus::sim::Faults::new().loss(1.0));
    };
    let bench = site.bench();
    let (purged, ()) = tokio::join!(bench.purge(), cut);
    let purged = purged.unwrap();
    let count = purged.removed.len();
    assert!(count >= 2 && purged.removed == ["archived/0", "archived/1", "archived/2"][..count]);
    assert!(purged.interrupted.is_some() && matches!(purged.reasons[0], Kept::Failed(_)));
    assert_eq!(purged.reasons[1..], vec![Kept::NotReached; 5 - count]);
}

#[tokio::test(start_paused = true)]
async fn a_large_copy_that_has_rotted_is_made_again_even_if_its_log_has_grown() {
    for more in [0, 10] {
        let site = Site::new().await;
        let content = bytes(100_000 + more);
        site.append("run.bin", &content[..100_000]);
        pass(4.0).await;
        let mut rotten = content[..100_000].to_vec();
        rotten[50_000] ^= 1;
        std::fs::write(site.path("archive/1/run.bin"), &rotten).unwrap();
        assert_eq!(
            site.purge(AT_ONCE).await,
            purged(0, vec![Kept::NotInArchive])
        );
        site.append("run.bin", &content[100_000..]);
        pass(4.0).await;
        site.assert_archive(&[("run.bin", rotten), ("run~000002.bin", content)]);
    }
}

#[tokio::test(start_paused = true)]
async fn no_number_fills_a_gap_in_the_archive() {
    let mut site = Site::new().await;
    for content in ["1", "2", "3", "4"] {
        site.deliver("run.csv", content);
        pass(3.0).await;
        assert_eq!(site.purge(None).await.removed, 1);
        if content == "3" {
            site.stop_master().await;
            for name in ["run.csv", "run~000002.csv"] {
                std::fs::remove_file(site.path("archive/1").join(name)).unwrap();
            }
            site.start_master();
        }
    }
    site.assert_archive(&[("run~000003.csv", "3"), ("run~000004.csv", "4")]);
}
