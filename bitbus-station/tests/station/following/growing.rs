//! Logs that only grow.

use super::*;
use bitbus::records::Stage;

#[tokio::test(start_paused = true)]
async fn a_log_that_is_held_open_is_one_file_at_most_5_s_behind() {
    let site = Site::on(SimBus::uart(115_200)).await;
    let mut log = site.open("run.csv");
    for second in 0..300 {
        write_rows(&mut log, second..second + 1);
        pass(1.0).await;
        let copy = site.archive().remove("run.csv").unwrap_or_default();
        assert!(
            copy.starts_with(rows(0..second.saturating_sub(3)).as_bytes()),
            "at {second} s"
        );
    }
    pass(4.0).await;
    site.assert_archive(&[("run.csv", rows(0..300))]);
    let modified = |path: PathBuf| path.metadata().unwrap().modified().unwrap();
    assert_eq!(
        modified(site.path("archive/1/run.csv")),
        modified(site.record("run.csv"))
    );
    let status = site.bench().record_status();
    assert_eq!(status.waiting, 0);
    assert_eq!(status.behind, Duration::ZERO);
    assert_eq!(status.following, 1);
    let record = site.bench().records().await.unwrap().remove(0);
    assert_eq!(record.stage, Stage::Archived);
    assert_eq!(record.archived_as.unwrap(), "1/run.csv");
    assert_eq!(site.bench().status().counters.records, 1);
}

#[tokio::test(start_paused = true)]
async fn equal_pieces_that_are_appended_now_and_then_are_all_archived_in_order() {
    for pause in [0.1, 5.0, 900.0] {
        let site = Site::new().await;
        for row in ["open\n", "shut\n", "open\n", "shut\n"] {
            site.append("door.log", row);
            pass(pause).await;
            assert!(pause < 5.0 || site.archive() == site.files("station/records"));
            assert_eq!(site.purge(None).await.removed, 0);
        }
        pass(5.0).await;
        site.assert_archive(&[("door.log", "open\nshut\nopen\nshut\n")]);
    }
}

#[tokio::test(start_paused = true)]
async fn only_new_bytes_cross_the_line() {
    let site = Site::new().await;
    let content = bytes(2_000_000);
    for piece in content.chunks(10_000) {
        site.append("run.bin", piece);
        pass(0.3).await;
    }
    pass(5.0).await;
    site.assert_archive(&[("run.bin", &content)]);
    assert!(site.take_heard() < 2_100_000);
    pass(700.0).await;
    site.take_heard();
    pass(600.0).await;
    assert_eq!(
        site.take_heard(),
        0,
        "a log that has ended is not asked after"
    );
}

#[tokio::test(start_paused = true)]
async fn a_large_file_and_a_long_queue_hold_up_no_log() {
    let site = Site::on(SimBus::uart(115_200)).await;
    site.deliver("large.bin", bytes(300_000));
    for number in 0..300 {
        site.deliver(format!("{number}.bin"), bytes(500));
    }
    let mut log = site.open("run.csv");
    for second in 0..30 {
        write_rows(&mut log, second..second + 1);
        pass(1.0).await;
        let copy = site.archive().remove("run.csv").unwrap_or_default();
        assert!(
            copy.starts_with(rows(0..second.saturating_sub(3)).as_bytes()),
            "at {second} s"
        );
    }
    let status = site.bench().record_status();
    assert!(
        status.waiting > 0 && status.waiting_bytes < 400_000 && status.behind.as_secs() >= 28,
        "{status:?}"
    );
    pass(60.0).await;
    assert_eq!(site.archive().len(), 302);
    assert_eq!(site.bench().record_status().waiting, 0);
}

#[tokio::test(start_paused = true)]
async fn a_hundred_logs_grow_at_once() {
    let site = Site::new().await;
    for step in 0..5 {
        for cell in 0..100 {
            site.append(format!("cell{cell}.csv"), rows(step..step + 1));
        }
        pass(5.0).await;
        assert!(
            site.archive() == site.files("station/records"),
            "at step {step}"
        );
    }
}

#[tokio::test(start_paused = true)]
async fn a_slow_round_of_polls_does_not_delay_a_log() {
    let mut site = Site::stopped(SimBus::new(375_000));
    site.start_station();
    let slow = master()
        .polling(bitbus::master::Polling::Every(ms(8000)))
        .stations([address(1)]);
    site.start_this_master(slow.archive(FileStore::open(site.path("archive")).unwrap()));
    site.append("run.csv", rows(0..1));
    for step in 1..4 {
        pass(703.0).await;
        site.append("run.csv", rows(step..step + 1));
        pass(3.0).await;
        site.assert_archive(&[("run.csv", rows(0..step + 1))]);
    }
}

#[tokio::test(start_paused = true)]
async fn the_last_rows_of_a_log_outlast_its_removal() {
    for moves_it_away in [false, true] {
        let site = Site::new().await;
        for step in 0..3 {
            site.append("run.csv", rows(step..step + 1));
            pass(3.0).await;
        }
        site.append("run.csv", rows(3..9));
        if moves_it_away {
            std::fs::rename(site.record("run.csv"), site.path("done.csv")).unwrap();
        } else {
            site.remove("run.csv");
        }
        site.append("run.csv", "next\n");
        pass(5.0).await;
        site.assert_archive(&[("run.csv", rows(0..9)), ("run~000002.csv", "next\n".into())]);
    }
}

#[tokio::test(start_paused = true)]
async fn a_write_that_makes_no_event_is_found() {
    let site = Site::new().await;
    std::fs::write(site.path("outside.csv"), rows(0..1)).unwrap();
    std::fs::hard_link(site.path("outside.csv"), site.record("run.csv")).unwrap();
    pass(5.0).await;
    let mut outside = File::options()
        .append(true)
        .open(site.path("outside.csv"))
        .unwrap();
    write_rows(&mut outside, 1..2);
    pass(5.0).await;
    site.assert_archive(&[("run.csv", rows(0..2))]);
    assert_eq!(site.purge(AT_ONCE).await, purged(0, vec![Kept::Open]));
}

#[tokio::test(start_paused = true)]
async fn a_log_that_is_edited_or_removed_just_after_a_write_ends_with_each_row_once() {
    let site = Site::new().await;
    for name in ["edited", "removed", "replaced"] {
        site.append(name, rows(0..1));
    }
    pass(4.0).await;

    site.append("edited", rows(1..2));
    site.append("removed", rows(1..2));
    // As `sed -i` does.
    site.append("sedQx7", rows(0..2));
    site.rename("sedQx7", "edited");
    site.rewrite("replaced", bytes(200_000));
    site.remove("removed");
    site.remove("replaced");
    pass(10.0).await;

    let one = rows(0..1).into_bytes();
    let two = rows(0..2).into_bytes();
    site.assert_archive(&[
        ("edited", two.clone()),
        ("removed", two),
        ("replaced", one),
        ("replaced~000002", bytes(200_000)),
    ]);
    assert_eq!(site.bench().record_status().waiting, 0);
}

#[tokio::test(start_paused = true)]
async fn a_log_whose_name_only_looks_rotated_is_followed() {
    let site = Site::new().await;
    site.append("cell.csv", rows(0..1));
    pass(4.0).await;
    for row in 0..5 {
        site.append("cell.1.csv", rows(row..row + 1));
        pass(1.0).await;
    }
    assert!(site.archive()["cell.1.csv"].starts_with(rows(0..2).as_bytes()));
}
