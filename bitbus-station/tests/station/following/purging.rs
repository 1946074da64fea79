use super::*;
use std::time::SystemTime;

#[tokio::test(start_paused = true)]
async fn an_open_file_is_never_purged_even_while_it_is_empty() {
    let site = Site::new().await;
    let mut log = site.open("run.csv");
    for step in 0..3 {
        pass(5.0).await;
        assert_eq!(site.purge(AT_ONCE).await, (0, vec![Kept::Open]));
        assert!(
            site.bench()
                .remove("records/run.csv")
                .await
                .unwrap_err()
                .to_string()
                .contains("open")
        );
        log.write_all(rows(step..step + 1).as_bytes()).unwrap();
    }
    drop(log);
    assert_eq!(site.purge(AT_ONCE).await, (0, vec![Kept::NotCollected]));
    pass(5.0).await;
    assert_eq!(site.purge(AT_ONCE).await, (1, vec![]));
    site.assert_archive(&[("run.csv", rows(0..3))]);
    assert!(site.files("station/records").is_empty() && site.files("station/archived").is_empty());
}

#[tokio::test(start_paused = true)]
async fn a_closed_log_stays_for_the_station_s_quiet_time_whatever_its_date() {
    let site = Site::new().await;
    for (seconds, removed) in [(5, 0), (900, 0), (1010, 1)] {
        let log = site.open("run.csv");
        (&log).write_all(b"row\n").unwrap();
        // As `cp -p` leaves a copy of a template.
        log.set_modified(SystemTime::UNIX_EPOCH).unwrap();
        drop(log);
        pass(seconds as f64).await;
        let (count, reasons) = site.purge(None).await;
        assert_eq!(count, removed);
        let is_recent = |it: &Kept| matches!(it, Kept::RecentlyWritten { ago, .. } if ago.as_secs().abs_diff(seconds) <= 2);
        assert!(
            reasons.len() == 1 - removed && reasons.iter().all(is_recent),
            "{reasons:?}"
        );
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
        for content in contents {
            if is_whole {
                site.deliver("door.log", content)
            } else {
                site.append("door.log", content)
            }
            pass(3.0).await;
            assert_eq!(site.purge(AT_ONCE.filter(|_| !is_whole)).await, (1, vec![]));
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
    for delay in (0..400).step_by(20) {
        let site = Site::new().await;
        site.append("run.csv", rows(0..1));
        pass(3.0).await;
        let come_back = async {
            tokio::time::sleep(ms(delay / 20 * (delay / 20))).await;
            // One that found the name just before it was taken away opens the file where it is now.
            let moved = File::options()
                .append(true)
                .open(site.path("station/archived/run.csv"));
            moved
                .unwrap_or_else(|_| site.open("run.csv"))
                .write_all(rows(1..2).as_bytes())
                .unwrap();
        };
        tokio::join!(site.purge(AT_ONCE), come_back);
        pass(5.0).await;
        assert_eq!(
            site.archive().into_values().flatten().collect::<Vec<_>>(),
            rows(0..2).as_bytes()
        );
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
    assert_eq!(site.purge(None).await, (1, vec![Kept::NotInArchive; 3]));
    pass(3.0).await;
    assert_eq!(site.purge(None).await, (3, vec![]));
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
    (0..6).for_each(|number| site.deliver(number.to_string(), "data"));
    pass(20.0).await;
    let cut = async {
        within(20.0, async || site.files("station/archived").len() == 3).await;
        site.bus.set_faults(bitbus::sim::Faults::new().loss(1.0));
    };
    let bench = site.bench();
    let purged = tokio::join!(bench.purge(), cut).0.unwrap();
    let count = purged.removed.len();
    assert!(count >= 2 && purged.removed == ["archived/0", "archived/1", "archived/2"][..count]);
    assert!(purged.interrupted.is_some() && matches!(purged.reasons[0], Kept::Failed(_)));
    assert_eq!(purged.reasons[1..], vec![Kept::NotReached; 5 - count]);
}

#[tokio::test(start_paused = true)]
async fn a_large_copy_that_has_rotted_is_made_again_even_if_its_log_has_grown() {
    for more in [0, 10] {
        let (site, content) = (Site::new().await, bytes(100_000 + more));
        site.append("run.bin", &content[..100_000]);
        pass(4.0).await;
        let mut rotten = content[..100_000].to_vec();
        rotten[50_000] ^= 1;
        std::fs::write(site.path("archive/1/run.bin"), &rotten).unwrap();
        assert_eq!(site.purge(AT_ONCE).await, (0, vec![Kept::NotInArchive]));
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
        assert_eq!(site.purge(None).await.0, 1);
        if content == "3" {
            site.stop_master().await;
            ["run.csv", "run~000002.csv"]
                .iter()
                .for_each(|it| std::fs::remove_file(site.path("archive/1").join(it)).unwrap());
            site.start_master();
        }
    }
    site.assert_archive(&[("run~000003.csv", "3"), ("run~000004.csv", "4")]);
}
