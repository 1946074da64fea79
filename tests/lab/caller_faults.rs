//! What goes wrong at the ends: callers that give up or ask too much, disks, and clocks.

use bitbus::files::{FileError, FileStore};
use bitbus::sim::{Faults, SimBus};
use bitbus::time::WallClock;
use bitbus::{Cause, Error, Failure, Station};
use bitbus_testkit::*;
use futures_util::future::join_all;
use std::future::poll_fn;
use std::pin::pin;
use std::sync::{Arc, Mutex};
use std::task::Poll;
use std::time::{Duration, UNIX_EPOCH};
use tokio::time::{Instant, timeout};

#[tokio::test(start_paused = true)]
async fn a_reply_after_its_caller_s_timeout_reaches_no_other_caller() {
    for extended in [false, true] {
        let pair = Pair::new(master().extensions(extended), Runs::default().on(quiet(1)));
        assert_eq!(
            pair.bench
                .with_timeout(ms(50))
                .command(1, &[200, 111])
                .await,
            Err(Error::Unknown(Cause::TimedOut))
        );
        // Sequence numbers and tags go round many times before and after the reply comes.
        for number in 0..1500u16 {
            let args = [&[0][..], &number.to_le_bytes()].concat();
            assert_eq!(pair.bench.command(1, &args).await.unwrap(), args);
            pass(0.001).await;
        }
        pair.assert_nothing_left();
    }
}

#[tokio::test(start_paused = true)]
async fn a_future_dropped_at_any_moment_spoils_nothing_and_leaks_nothing() {
    for extended in [false, true] {
        let runs = Runs::default();
        let master = master().extensions(extended).stations([address(1)]);
        let pair = Pair::on(
            SimBus::uart(115_200),
            master,
            runs.on(quiet(1).files(FileStore::in_memory())),
        );
        let args = [vec![1], bytes(400)].concat();
        // After each of its first polls, and then at each millisecond of its life.
        for (polls, after) in (1..5)
            .map(|polls| (polls, 10_000))
            .chain((0..190).map(|after| (u32::MAX, after)))
        {
            let before = runs.count();
            let (bench, station) = (&pair.bench, &pair.station);
            for kind in 0..4 {
                let mut work = pin!(async {
                    match kind {
                        0 => drop(bench.command(1, &args).await),
                        1 => drop(async { bench.create_segment(100).await?.delete().await }.await),
                        2 => drop(bench.put("file", &args).await),
                        _ => drop(station.request(0, &args[..100]).await),
                    }
                });
                let mut left = polls;
                let cut_short = poll_fn(|cx| {
                    left -= 1;
                    if work.as_mut().poll(cx).is_ready() || left == 0 {
                        Poll::Ready(())
                    } else {
                        Poll::Pending
                    }
                });
                let _ = timeout(ms(after), cut_short).await;
            }
            assert_eq!(
                bench.command(0, &[after as u8]).await.unwrap(),
                [after as u8]
            );
            pass(1.0).await;
            assert!(runs.count() <= before + 1);
            pair.assert_nothing_left();
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_command_that_is_given_up_half_sent_never_runs() {
    for extended in [false, true] {
        let runs = Runs::default();
        let pair = Pair::on(
            SimBus::uart(115_200),
            master().extensions(extended),
            runs.on(quiet(1)),
        );
        assert_eq!(
            pair.bench
                .with_timeout(ms(200))
                .command(1, &[0; 10_000])
                .await,
            Err(Error::NeverSent(Cause::TimedOut))
        );
        assert!(
            timeout(ms(200), pair.bench.command(1, &[0; 10_000]))
                .await
                .is_err()
        );
        pass(5.0).await;
        assert_eq!((runs.count(), pair.bench.status().counters.links), (0, 1));
        pair.assert_nothing_left();
    }
}

#[tokio::test(start_paused = true)]
async fn a_stalled_disk_holds_up_neither_polls_nor_the_transfer_s_end() {
    for stall in [2_000, 120_000] {
        let (station_disk, archive_disk) = (Disk::new(), Disk::new());
        let master = master()
            .stations([address(1)])
            .archive(archive_disk.store());
        let pair = Pair::new(master, quiet(1).files(station_disk.store()));
        pair.station.save_record("run", b"data").await.unwrap();
        station_disk.set(Fault::Stall(ms(stall)));
        archive_disk.set(Fault::Stall(ms(stall)));
        pair.bench.put("file", &bytes(5000)).await.unwrap();
        within(2.0, async || pair.bench.status().counters.records == 1).await;
        assert!(
            pair.bench.status().longest_wait < ms(120),
            "{:?}",
            pair.bench.status()
        );
    }
}

#[tokio::test(start_paused = true)]
async fn a_full_disk_fails_the_transfer_by_name_and_loses_no_record() {
    let (station_disk, archive_disk) = (Disk::new(), Disk::new());
    archive_disk.set(Fault::Full);
    let pair = Pair::new(
        master()
            .stations([address(1)])
            .archive(archive_disk.store()),
        quiet(1).files(station_disk.store()),
    );
    pair.bench.put("file", b"old").await.unwrap();
    pair.station.save_record("run", b"data").await.unwrap();
    station_disk.set(Fault::Full);
    let Err(FileError::Remote(error)) = pair.bench.put("file", b"new").await else {
        panic!()
    };
    assert!(
        error.failure().unwrap().code() == Failure::STORAGE
            && error.to_string().contains("No space left"),
        "{error}"
    );
    assert_eq!(
        (
            pair.bench.get("file").await.unwrap(),
            station_disk.partial_files().await
        ),
        (b"old".to_vec(), vec![])
    );

    pass(30.0).await;
    assert!(
        pair.bench
            .collect()
            .await
            .unwrap_err()
            .to_string()
            .contains("No space left")
    );
    assert_eq!(pair.bench.purge().await.unwrap().kept.len(), 1);
    archive_disk.set(Fault::None);
    within(6.0, async || pair.bench.status().counters.records == 1).await;
}

#[tokio::test(start_paused = true)]
async fn a_broken_transfer_resumes_where_it_stopped_or_is_abandoned() {
    let (folder, disk) = (tempfile::tempdir().unwrap(), Disk::new());
    let (local, copy) = (folder.path().join("local"), folder.path().join("copy"));
    std::fs::write(&local, bytes(100_000)).unwrap();
    let pair = Pair::on(SimBus::uart(57_600), master(), quiet(1).files(disk.store()));
    let (reports, power) = (Arc::new(Mutex::new(Vec::new())), pair.power.clone());
    let (seen, also_seen) = (reports.clone(), reports.clone());
    let breaking = pair.bench.with_progress(move |progress| {
        seen.lock().unwrap().push(progress.done);
        power.set(progress.done < 40_000);
    });
    let watched = pair
        .bench
        .with_progress(move |progress| also_seen.lock().unwrap().push(progress.done));
    let expect = |expected: &[u64]| {
        assert_eq!(std::mem::take(&mut *reports.lock().unwrap()), expected);
        pair.power.set(true);
    };

    assert!(breaking.put_file("file", &local).await.is_err());
    expect(&[0, 23_040, 46_080]);
    watched.put_file("file", &local).await.unwrap();
    expect(&[46_080, 69_120, 92_160, 100_000]);

    assert!(breaking.get_file("file", &copy).await.is_err() && !copy.exists());
    expect(&[0, 23_040, 46_080]);
    watched.get_file("file", &copy).await.unwrap();
    expect(&[46_080, 69_120, 92_160, 100_000]);
    assert_eq!(
        (
            std::fs::read(&copy).unwrap(),
            folder.path().read_dir().unwrap().count()
        ),
        (bytes(100_000), 2)
    );

    assert!(breaking.put_file("other", &local).await.is_err());
    expect(&[0, 23_040, 46_080]);
    pair.bench.abandon_put("other", &local).await.unwrap();
    assert_eq!(disk.partial_files().await, []);
}

#[tokio::test(start_paused = true)]
async fn stations_follow_steps_of_the_master_s_clock_and_say_when_it_is_unset() {
    let (origin, base) = (Instant::now(), Arc::new(Mutex::new(UNIX_EPOCH)));
    let shared = base.clone();
    let wall = WallClock::new(move || *shared.lock().unwrap() + origin.elapsed());
    let (archive, bus) = (
        FileStore::in_memory(),
        SimBus::new(375_000).with_faults(Faults::new().drift_ppm(50.0)),
    );
    let master = master()
        .clock(wall.clone())
        .stations([address(1)])
        .archive(archive.clone());
    let pair = Pair::on(
        bus,
        master,
        Station::builder(address(1)).files(FileStore::in_memory()),
    );
    let hour = Duration::from_secs(3600);
    for start in [
        UNIX_EPOCH,
        epoch(),
        epoch() + hour,
        epoch() + hour - ms(60_000),
        epoch() - hour,
        UNIX_EPOCH,
        epoch(),
    ] {
        *base.lock().unwrap() = start;
        for _ in 0..60 {
            pair.station.save_record("run", b"the same").await.unwrap();
            pass(1.0).await;
        }
        let reading = pair.station.clock();
        let error = reading
            .time
            .duration_since(wall.now())
            .unwrap_or_else(|behind| behind.duration());
        assert_eq!(reading.synchronised, start != UNIX_EPOCH);
        assert!(!reading.synchronised || error < ms(5), "{error:?}");
    }
    pass(1.0).await;
    assert_eq!(
        (
            archive.list("").await.unwrap().len(),
            pair.bench.status().counters.timeouts
        ),
        (420, 0)
    );
}

#[tokio::test(start_paused = true)]
async fn overload_gets_bounded_queues_fair_shares_and_punctual_polls() {
    for extended in [false, true] {
        let bus = SimBus::uart(115_200);
        let _stations = [1, 2, 3].map(|number| quiet(number).start(bus.port()).unwrap());
        let master = master()
            .extensions(extended)
            .stations(addresses(1..=3))
            .start(bus.port())
            .unwrap();
        pass(1.0).await;
        // The line carries some 115 such commands a second, or 80 on plain links.
        let offered_every = ms(if extended { 17 } else { 25 });
        let (done, refused) = ([(); 3].map(|()| Runs::default()), Runs::default());
        for _ in 0..30_000 / offered_every.as_millis() {
            for (number, done) in (1..).zip(&done) {
                let (bench, done) = (master.station(address(number)), done.clone());
                tokio::spawn(async move { bench.command(0, &[0; 32]).await.map(|_| done.bump()) });
            }
            tokio::time::sleep(offered_every).await;
        }
        let counts = done.map(|done| done.count());
        assert!(
            counts
                .iter()
                .all(|count| count.abs_diff(counts[0]) <= counts[0] / 20 && *count > 500),
            "{counts:?}"
        );
        assert!(
            master
                .stations()
                .iter()
                .all(|station| station.longest_wait < ms(400)),
            "{:?}",
            master.stations()
        );

        let bench = master.station(address(1));
        let flood = join_all((0..3000).map(async |_| {
            if timeout(ms(1), bench.command(0, &[])).await
                == Ok(Err(Error::NeverSent(Cause::QueueFull)))
            {
                refused.bump();
            }
        }));
        flood.await;
        assert!(refused.count() > 1900, "{}", refused.count());
    }
}

#[tokio::test(start_paused = true)]
async fn a_read_only_station_changes_nothing_but_still_hands_over_its_records() {
    let (store, runs) = (FileStore::in_memory(), Runs::default());
    store.put("file", b"old").await.unwrap();
    let station = runs
        .on(quiet(1))
        .on_query(2, |_| async { Ok(vec![2]) })
        .on_task(11, |_| async { Ok(vec![]) });
    let pair = Pair::new(
        master().archive(FileStore::in_memory()),
        station.files(store.clone()).read_only(true),
    );
    pair.station.save_record("run", b"data").await.unwrap();
    let bench = &pair.bench;
    assert_eq!(
        bench
            .command(1, &[])
            .await
            .unwrap_err()
            .failure()
            .unwrap()
            .code(),
        Failure::READ_ONLY
    );
    assert!(bench.send(1, &[]).await.is_err() && bench.message(11, 0, &[]).await.is_err());
    assert!(bench.put("file", b"new").await.is_err() && bench.remove("file").await.is_err());
    assert!(bench.reset().await.is_err() && bench.set_clock().await.is_err());
    assert_eq!(
        (bench.collect().await.unwrap(), bench.purge().await.is_err()),
        (1, true)
    );
    assert_eq!(
        (
            bench.command(2, &[]).await.unwrap(),
            bench.get("file").await.unwrap(),
            runs.count()
        ),
        (vec![2], b"old".to_vec(), 0)
    );

    let theirs = pair.station.objects().create_segment(1).unwrap();
    let remote = bench.segment(theirs.token()).await.unwrap();
    assert!(remote.download(0, &[1]).await.is_err());
    assert_eq!(remote.upload(0, 1).await.unwrap(), [0]);
    assert!(remote.delete().await.is_err());
}
