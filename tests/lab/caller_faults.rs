//! What goes wrong at the ends: callers that give up or ask too much, disks, and clocks.

use crate::{apart, refusal_code};
use bitbus::files::{FileError, FileStore, Progress};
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
async fn a_reply_after_its_caller_has_timed_out_reaches_no_other_caller() {
    for extended in [false, true] {
        let pair = Pair::new(master().extensions(extended), Runs::default().on(quiet(1)));
        let slow = pair
            .bench
            .with_timeout(ms(50))
            .command(1, &[200, 111])
            .await;
        assert_eq!(slow, Err(Error::Unknown(Cause::TimedOut)));

        // Sequence numbers and tags go round many times before and after the reply comes.
        for number in 0..1500u16 {
            let args = [&[0][..], &number.to_le_bytes()].concat();
            assert_eq!(pair.bench.command(1, &args).await.unwrap(), args);
            pass(0.001).await;
        }
        pair.assert_nothing_left();
    }
}

/// Drops `work` after it has been polled `max_polls` times, or after `max_time`.
async fn cut_short(work: impl Future, max_polls: u32, max_time: Duration) {
    let mut work = pin!(work);
    let mut polls = 0;
    let limited = poll_fn(|context| {
        polls += 1;
        let is_done = work.as_mut().poll(context).is_ready();
        if is_done || polls == max_polls {
            Poll::Ready(())
        } else {
            Poll::Pending
        }
    });
    let _ = timeout(max_time, limited).await;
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
        let by_polls = (1..5).map(|polls| (polls, 10_000));
        let by_time = (0..190).map(|after| (u32::MAX, after));
        for (polls, after) in by_polls.chain(by_time) {
            let before = runs.count();
            let bench = &pair.bench;
            let use_segment = async { bench.create_segment(100).await?.delete().await };
            cut_short(bench.command(1, &args), polls, ms(after)).await;
            cut_short(use_segment, polls, ms(after)).await;
            cut_short(bench.put("file", &args), polls, ms(after)).await;
            cut_short(pair.station.request(0, &args[..100]), polls, ms(after)).await;

            let marker = [after as u8];
            assert_eq!(bench.command(0, &marker).await.unwrap(), marker);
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

        let timed_out = pair
            .bench
            .with_timeout(ms(200))
            .command(1, &[0; 10_000])
            .await;
        assert_eq!(timed_out, Err(Error::NeverSent(Cause::TimedOut)));
        let dropped = timeout(ms(200), pair.bench.command(1, &[0; 10_000])).await;
        assert!(dropped.is_err());

        pass(5.0).await;
        assert_eq!(runs.count(), 0);
        assert_eq!(pair.bench.status().counters.links, 1);
        pair.assert_nothing_left();
    }
}

#[tokio::test(start_paused = true)]
async fn a_stalled_disk_holds_up_no_poll_and_its_transfer_still_ends() {
    for stall in [2_000, 120_000] {
        let station_disk = Disk::new();
        let archive_disk = Disk::new();
        let master = master()
            .stations([address(1)])
            .archive(archive_disk.store());
        let pair = Pair::new(master, quiet(1).files(station_disk.store()));
        pair.station.save_record("run", b"data").await.unwrap();

        station_disk.set(Fault::Stall(ms(stall)));
        archive_disk.set(Fault::Stall(ms(stall)));
        pair.bench.put("file", &bytes(5000)).await.unwrap();
        within(2.0, async || pair.bench.status().counters.records == 1).await;

        let status = pair.bench.status();
        assert!(status.longest_wait < ms(120), "{status:?}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_full_disk_fails_the_transfer_by_name_and_loses_no_record() {
    let station_disk = Disk::new();
    let archive_disk = Disk::new();
    archive_disk.set(Fault::Full);
    let master = master()
        .stations([address(1)])
        .archive(archive_disk.store());
    let pair = Pair::new(master, quiet(1).files(station_disk.store()));
    pair.bench.put("file", b"old").await.unwrap();
    pair.station.save_record("run", b"data").await.unwrap();

    station_disk.set(Fault::Full);
    let Err(FileError::Remote(error)) = pair.bench.put("file", b"new").await else {
        panic!("the station did not refuse it")
    };
    assert_eq!(error.failure().unwrap().code(), Failure::STORAGE);
    assert!(error.to_string().contains("No space left"), "{error}");
    assert_eq!(pair.bench.get("file").await.unwrap(), b"old");
    assert_eq!(station_disk.partial_files().await, []);

    pass(30.0).await;
    let error = pair.bench.collect().await.unwrap_err();
    assert!(error.to_string().contains("No space left"), "{error}");
    assert_eq!(pair.bench.purge().await.unwrap().kept.len(), 1);

    archive_disk.set(Fault::None);
    within(6.0, async || pair.bench.status().counters.records == 1).await;
}

#[tokio::test(start_paused = true)]
async fn a_broken_transfer_resumes_where_it_stopped_or_is_abandoned() {
    let folder = tempfile::tempdir().unwrap();
    let local = folder.path().join("local");
    let copy = folder.path().join("copy");
    std::fs::write(&local, bytes(100_000)).unwrap();
    let disk = Disk::new();
    let pair = Pair::on(SimBus::uart(57_600), master(), quiet(1).files(disk.store()));

    // Both handles note their progress, and one cuts the station's power after 40,000 bytes.
    let reports = Arc::new(Mutex::new(Vec::new()));
    let note = {
        let reports = reports.clone();
        move |progress: Progress| reports.lock().unwrap().push(progress.done)
    };
    let watched = pair.bench.with_progress(note.clone());
    let power = pair.power.clone();
    let breaking = pair.bench.with_progress(move |progress| {
        let stays_on = progress.done < 40_000;
        note(progress);
        power.set(stays_on);
    });
    let expect_and_power_up = |expected: &[u64]| {
        assert_eq!(std::mem::take(&mut *reports.lock().unwrap()), expected);
        pair.power.set(true);
    };

    assert!(breaking.put_file("file", &local).await.is_err());
    expect_and_power_up(&[0, 23_040, 46_080]);
    watched.put_file("file", &local).await.unwrap();
    expect_and_power_up(&[46_080, 69_120, 92_160, 100_000]);

    assert!(breaking.get_file("file", &copy).await.is_err());
    assert!(!copy.exists());
    expect_and_power_up(&[0, 23_040, 46_080]);
    watched.get_file("file", &copy).await.unwrap();
    expect_and_power_up(&[46_080, 69_120, 92_160, 100_000]);
    assert_eq!(std::fs::read(&copy).unwrap(), bytes(100_000));
    assert_eq!(folder.path().read_dir().unwrap().count(), 2);

    assert!(breaking.put_file("other", &local).await.is_err());
    expect_and_power_up(&[0, 23_040, 46_080]);
    pair.bench.abandon_put("other", &local).await.unwrap();
    assert_eq!(disk.partial_files().await, []);
}

#[tokio::test(start_paused = true)]
async fn stations_follow_steps_of_the_master_clock_and_say_when_it_is_unset() {
    // The master's clock runs from `base`, which the test steps.
    let origin = Instant::now();
    let base = Arc::new(Mutex::new(UNIX_EPOCH));
    let shared = base.clone();
    let wall = WallClock::new(move || *shared.lock().unwrap() + origin.elapsed());

    let archive = FileStore::in_memory();
    let bus = SimBus::new(375_000).with_faults(Faults::new().drift_ppm(50.0));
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
        let error = apart(reading.time, wall.now());
        assert_eq!(reading.synchronised, start != UNIX_EPOCH);
        assert!(!reading.synchronised || error < ms(5), "{error:?}");
    }

    pass(1.0).await;
    assert_eq!(archive.list("").await.unwrap().len(), 420);
    assert_eq!(pair.bench.status().counters.timeouts, 0);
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
        let done: [Runs; 3] = Default::default();
        for _ in 0..30_000 / offered_every.as_millis() {
            for (number, done) in (1..).zip(&done) {
                let bench = master.station(address(number));
                let done = done.clone();
                tokio::spawn(async move {
                    if bench.command(0, &[0; 32]).await.is_ok() {
                        done.bump();
                    }
                });
            }
            tokio::time::sleep(offered_every).await;
        }

        let counts = done.map(|done| done.count());
        for count in counts {
            assert!(count > 500, "{counts:?}");
            assert!(count.abs_diff(counts[0]) <= counts[0] / 20, "{counts:?}");
        }
        for station in master.stations() {
            assert!(station.longest_wait < ms(400), "{station:?}");
        }

        let bench = master.station(address(1));
        let refused = Runs::default();
        let offer = async |_| {
            let result = timeout(ms(1), bench.command(0, &[])).await;
            if result == Ok(Err(Error::NeverSent(Cause::QueueFull))) {
                refused.bump();
            }
        };
        join_all((0..3000).map(offer)).await;
        assert!(refused.count() > 1900, "{}", refused.count());
    }
}

#[tokio::test(start_paused = true)]
async fn a_read_only_station_changes_nothing_but_still_hands_over_its_records() {
    let store = FileStore::in_memory();
    let runs = Runs::default();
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
        refusal_code(bench.command(1, &[]).await),
        Failure::READ_ONLY
    );
    assert!(bench.send(1, &[]).await.is_err());
    assert!(bench.message(11, 0, &[]).await.is_err());
    assert!(bench.put("file", b"new").await.is_err());
    assert!(bench.remove("file").await.is_err());
    assert!(bench.reset().await.is_err());
    assert!(bench.set_clock().await.is_err());

    assert_eq!(bench.collect().await.unwrap(), 1);
    assert!(bench.purge().await.is_err());
    assert_eq!(bench.command(2, &[]).await.unwrap(), [2]);
    assert_eq!(bench.get("file").await.unwrap(), b"old");
    assert_eq!(runs.count(), 0);

    let theirs = pair.station.objects().create_segment(1).unwrap();
    let remote = bench.segment(theirs.token()).await.unwrap();
    assert!(remote.download(0, &[1]).await.is_err());
    assert_eq!(remote.upload(0, 1).await.unwrap(), [0]);
    assert!(remote.delete().await.is_err());
}
