//! Records that are handed over by a rename.

use super::*;

#[tokio::test(start_paused = true)]
async fn a_record_that_is_saved_or_renamed_in_is_moved_and_can_be_purged_at_once() {
    let site = Site::new().await;
    let station = site.station.as_ref().unwrap();
    let saved = station.save_record("run", b"saved").await.unwrap();
    pass(0.3).await;
    assert_eq!(site.purge(None).await, purged(1, vec![]));
    site.deliver("from outside", "1");
    for (temporary, name) in [(".hidden", "from hidden"), ("tmpx81k", "from temporary")] {
        site.append(temporary, "2");
        site.rename(temporary, name);
    }
    std::fs::create_dir_all(site.path("run/deep")).unwrap();
    std::fs::write(site.path("run/deep/in a folder"), "3").unwrap();
    std::fs::rename(site.path("run"), site.record("run")).unwrap();
    pass(1.0).await;
    assert_eq!(site.files("station/records").len(), 0);
    assert_eq!(site.files("station/archived").len(), 4);
    assert_eq!(site.purge(None).await, purged(4, vec![]));
    let names = [
        &saved,
        "from hidden",
        "from outside",
        "from temporary",
        "run/deep/in a folder",
    ];
    assert!(site.archive().keys().eq(names));
}

#[tokio::test(start_paused = true)]
async fn a_file_that_is_renamed_in_while_it_is_open_is_followed_where_it_is() {
    let site = Site::new().await;
    let [mut written, idle] = ["written", "idle"].map(|name| {
        let file = File::create(site.path(name)).unwrap();
        std::fs::rename(site.path(name), site.record(name)).unwrap();
        file
    });
    pass(10.0).await;
    assert_eq!(site.purge(None).await, purged(0, vec![Kept::Open; 2]));
    written.write_all(b"row\n").unwrap();
    drop(written);
    drop(idle);
    pass(5.0).await;
    site.assert_archive(&[("idle", ""), ("written", "row\n")]);
    assert!(site.files("station/records").keys().eq(["written"]));
    assert!(site.files("station/archived").keys().eq(["idle"]));
}

#[tokio::test(start_paused = true)]
async fn every_result_that_is_handed_over_under_one_name_is_archived() {
    let site = Site::new().await;
    let results = ["25.1", "25.12", "25.1", "7", "8", "9", "10", "11"];
    for result in results {
        site.deliver("result.txt", result);
        within(7.0, async || !site.record("result.txt").exists()).await;
    }
    assert!(
        site.archive().values().eq(results.map(str::as_bytes)),
        "{:?}",
        site.archive()
    );
    assert_eq!(site.purge(None).await, purged(8, vec![]));
}

#[tokio::test(start_paused = true)]
async fn collect_takes_what_has_only_just_been_written() {
    let mut site = Site::stopped(SimBus::new(375_000));
    site.start_station();
    let archive = FileStore::in_memory();
    site.start_this_master(master().archive(archive.clone()));
    for number in 0..100 {
        site.append(number.to_string(), "1");
    }
    assert_eq!(site.bench().collect().await.unwrap(), 100);
    site.append("5", "2");
    site.rewrite("6", "other");
    assert_eq!(site.bench().collect().await.unwrap(), 2);
    assert_eq!(archive.get("1/5").await.unwrap(), b"12");
    assert_eq!(archive.get("1/6~000002").await.unwrap(), b"other");
}

#[tokio::test(start_paused = true)]
async fn results_that_come_just_over_5_s_apart_are_all_archived() {
    let site = Site::new().await;
    for result in 0..8 {
        site.deliver("result", result.to_string());
        pass(5.7).await;
    }
    assert_eq!(site.archive().len(), 8);
}
