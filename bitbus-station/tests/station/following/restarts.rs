//! Either end may die at any moment, and the station's index may be lost.

use super::*;

#[tokio::test(start_paused = true)]
async fn a_log_goes_on_in_its_file_whichever_end_restarts_and_whenever() {
    let mut site = Site::new().await;
    let content = bytes(600_000);
    let mut log = site.open("run.bin");
    for (step, piece) in (0..).zip(content.chunks(10_000)) {
        log.write_all(piece).unwrap();
        tokio::time::sleep(ms(step * 37)).await;
        if step % 2 == 0 {
            site.stop_station().await;
            site.start_station();
        } else {
            site.stop_master().await;
            site.start_master();
        }
    }
    pass(5.0).await;
    site.assert_archive(&[("run.bin", &content)]);
    let heard = site.take_heard();
    assert!(
        heard < 1_000_000,
        "a restart costs only the block on its way, not {heard} in all"
    );
    assert_eq!(site.purge(AT_ONCE).await, purged(0, vec![Kept::Open]));
}

#[tokio::test(start_paused = true)]
async fn a_master_that_dies_between_naming_a_copy_and_saying_so_makes_no_second_one() {
    let mut site = Site::on(SimBus::uart(9600)).await;
    for count in 1..=3 {
        site.deliver("door.log", "open\n");
        within(10.0, async || site.archive().len() == count).await;
        site.stop_master().await;
        assert!(
            site.record("door.log").exists(),
            "the station has not been told"
        );
        site.start_master();
        pass(10.0).await;
        assert_eq!(site.archive().len(), count);
        assert_eq!(site.purge(None).await.removed, 1);
    }
}

#[tokio::test(start_paused = true)]
async fn a_station_whose_index_is_lost_or_cut_short_archives_nothing_twice() {
    for share_left in [0.0, 0.02, 0.5, 0.99] {
        let mut site = Site::new().await;
        site.append("run.csv", rows(0..5));
        for content in ["1", "2"] {
            site.deliver("result", content);
            pass(3.0).await;
        }
        site.stop_station().await;
        let path = site.path("station/.bitbus/records");
        let journal = File::options().write(true).open(path).unwrap();
        let length = journal.metadata().unwrap().len();
        journal
            .set_len((length as f64 * share_left) as u64)
            .unwrap();
        site.append("run.csv", rows(5..9));
        site.start_station();
        pass(5.0).await;
        site.assert_archive(&[
            ("result", "1"),
            ("result~000002", "2"),
            ("run.csv", &rows(0..9)),
        ]);
        assert_eq!(site.purge(AT_ONCE).await, purged(3, vec![]));
    }
}

#[tokio::test(start_paused = true)]
async fn an_index_of_a_later_format_is_refused_and_left_alone() {
    let site = Site::stopped(SimBus::new(375_000));
    let journal = site.path("station/.bitbus/records");
    std::fs::create_dir(journal.parent().unwrap()).unwrap();
    for header in ["bitbus records 2\n", "bitbus records 1.1\n"] {
        std::fs::write(&journal, header).unwrap();
        let started = quiet(1)
            .files(FileStore::open(site.path("station")).unwrap())
            .start(site.bus.port());
        assert!(started.err().unwrap().to_string().contains("newer bitbus"));
        assert_eq!(std::fs::read(&journal).unwrap(), header.as_bytes());
    }
}

#[tokio::test(start_paused = true)]
async fn the_directory_may_be_copied_to_another_disk_or_made_anew() {
    let mut site = Site::new().await;
    site.append("run.csv", rows(0..5));
    site.deliver("result", "1");
    pass(3.0).await;
    site.stop_station().await;
    let files = site.files("station");
    std::fs::rename(site.path("station"), site.path("old disk")).unwrap();
    for (name, content) in files {
        site.append(Path::new("..").join(name), content);
    }
    site.start_station();
    site.append("run.csv", rows(5..6));
    pass(5.0).await;
    site.assert_archive(&[("result", "1"), ("run.csv", &rows(0..6))]);

    for (removed, name) in [("station/records", "x"), ("station", "y")] {
        std::fs::remove_dir_all(site.path(removed)).unwrap();
        site.append(name, "new");
        pass(10.0).await;
        assert_eq!(site.archive()[name], b"new");
    }
    assert!(site.faults().is_empty() && site.path("station/.bitbus/records").exists());
}

#[tokio::test(start_paused = true)]
async fn what_came_while_the_station_was_down_is_moved_only_if_it_was_surely_renamed() {
    let mut site = Site::stopped(SimBus::new(375_000));
    site.append("door/hourly.log", "row\n");
    let whole = File::create(site.path("whole")).unwrap();
    (&whole).write_all(b"data").unwrap();
    whole
        .set_modified(std::time::SystemTime::now() - ms(50))
        .unwrap();
    drop(whole);
    std::fs::rename(site.path("whole"), site.record("whole")).unwrap();
    site.start_station();
    site.start_master();
    pass(3.0).await;
    assert_eq!(site.purge(None).await.removed, 1);
    assert!(site.files("station/records").keys().eq(["door/hourly.log"]));
    assert_eq!(
        std::fs::read(site.path("station/archived/door/hourly.log")).unwrap(),
        b"row\n"
    );

    site.append("door/hourly.log", "row\n");
    pass(3.0).await;
    assert!(
        site.path("station/archived/door/hourly.log")
            .symlink_metadata()
            .is_err()
    );
    site.assert_archive(&[("door/hourly.log", "row\nrow\n"), ("whole", "data")]);
}

#[tokio::test(start_paused = true)]
async fn a_rewritten_file_and_a_half_filled_one_go_on_after_a_restart() {
    let mut site = Site::new().await;
    site.rewrite("note", "AAAA");
    let mut scan = File::create(site.record("scan")).unwrap();
    scan.set_len(20_000).unwrap();
    scan.write_all(&[1; 100]).unwrap();
    pass(4.0).await;
    site.rewrite("note", "BBBB");
    pass(1.0).await;
    site.stop_station().await;
    site.start_station();
    pass(8.0).await;
    scan.write_all(&[1; 19_900]).unwrap();
    pass(4.0).await;
    site.assert_archive(&[
        ("note", &b"AAAA"[..]),
        ("note~000002", b"BBBB"),
        ("scan", &[1; 20_000]),
    ]);
}

#[tokio::test(start_paused = true)]
async fn a_log_whose_mode_was_changed_while_the_station_was_down_is_not_taken_for_whole() {
    let mut site = Site::stopped(SimBus::new(375_000));
    let log = site.open("hourly.log");
    (&log).write_all(b"row\n").unwrap();
    log.set_modified(std::time::SystemTime::now() - ms(500))
        .unwrap();
    drop(log);
    site.append("other", "row\n");
    site.start_station();
    site.start_master();
    pass(4.0).await;
    assert_eq!(site.purge(None).await.removed, 0);
    assert_eq!(site.files("station/records").len(), 2);
}

#[tokio::test(start_paused = true)]
async fn a_vast_file_that_is_there_at_the_first_start_holds_up_no_log() {
    let mut site = Site::stopped(SimBus::new(375_000));
    File::create(site.record("vast"))
        .unwrap()
        .set_len(15 << 40)
        .unwrap();
    site.append("run.csv", "row\n");
    site.start_station();
    site.start_master();
    pass(40.0).await;
    assert_eq!(site.archive()["run.csv"], b"row\n");
    assert!(site.faults()[0].contains("vast: the archive cannot take it (No space left"));
}

#[tokio::test(start_paused = true)]
async fn a_copy_that_an_older_master_made_and_never_told_of_is_carried_on() {
    let mut site = Site::stopped(SimBus::new(2_400_000));
    site.start_station();
    site.append("run.csv", rows(0..10));
    // It copies the record as a file, and dies before it says so.
    site.start_this_master(master());
    pass(5.0).await;
    let file_open = 0xe4;
    let args = b"\x0frecords/run.csv\xff\0";
    site.bench().command(file_open, args).await.unwrap();
    site.stop_master().await;
    std::fs::create_dir_all(site.path("archive/1")).unwrap();
    std::fs::write(site.path("archive/1/run.csv"), rows(0..10)).unwrap();

    site.append("run.csv", rows(10..20));
    site.start_master();
    pass(10.0).await;
    site.assert_archive(&[("run.csv", rows(0..20))]);
}
