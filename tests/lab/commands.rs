//! Commands and raw messages: their sizes, their order, and what their errors say.

use crate::refusal_code;
use bitbus::line::StreamLine;
use bitbus::sim::SimBus;
use bitbus::station::StationBuilder;
use bitbus::wire::Timing;
use bitbus::wire::message::Response;
use bitbus::{Address, BufferSize, Cause, Error, Failure, Refusal};
use bitbus_testkit::*;
use futures_util::future::join_all;
use std::sync::{Arc, Mutex};

#[tokio::test(start_paused = true)]
async fn commands_of_any_size_up_to_a_segment_come_back() {
    for (extended, master_buffer, station_buffer) in [
        (false, 54, 54),
        (false, 255, 20),
        (false, 20, 255),
        (true, 54, 255),
        (true, 255, 20),
    ] {
        let size = |bytes| BufferSize::new(bytes).unwrap();
        let pair = Pair::new(
            master().buffer(size(master_buffer)),
            quiet(1).buffer(size(station_buffer)).extensions(extended),
        );
        let link = pair.bench.link().await.unwrap();
        assert_eq!(link.extended, extended);
        assert_eq!(link.buffer.get(), master_buffer.min(station_buffer));

        for count in (0..100).chain([255, 256, 1000, 65_534]) {
            let echo = pair.bench.command(0, &bytes(count)).await.unwrap();
            assert_eq!(echo, bytes(count));
        }

        let too_large = Cause::TooLarge {
            size: 65_535,
            limit: 65_534,
        };
        assert_eq!(
            pair.bench.command(0, &bytes(65_535)).await,
            Err(Error::NeverSent(too_large))
        );
        pair.assert_nothing_left();
    }
}

#[tokio::test(start_paused = true)]
async fn three_jobs_fetch_status_at_once() {
    for extended in [false, true] {
        let station = quiet(27).on(0x10, |call| async move {
            Ok(bytes(500 + 50 * usize::from(call.args()[0])))
        });
        let pair = Pair::new(
            master().extensions(extended).stations([address(27)]),
            station,
        );

        let finished = Mutex::new(Vec::new());
        let run_job = async |job| {
            for _ in 0..10 {
                let status = pair.bench.clone().command(0x10, &[job]).await.unwrap();
                assert_eq!(status, bytes(500 + 50 * usize::from(job)));
                finished.lock().unwrap().push(job);
            }
        };
        join_all((0..3).map(run_job)).await;

        assert_eq!(
            finished.lock().unwrap()[..6],
            [0, 1, 2, 0, 1, 2],
            "the jobs interleave"
        );
        pair.assert_nothing_left();
    }
}

#[tokio::test(start_paused = true)]
async fn errors_say_what_became_of_the_command() {
    for extended in [false, true] {
        let station = quiet(1)
            .on(1, |_| async {
                Err(Failure::new(0x42, "valve \x1b[2Jstuck"))
            })
            .on(2, |_| async { panic!("on purpose") })
            .on(3, |_| std::future::pending())
            .on(4, |_| async { Ok(vec![0; 70_000]) })
            .on(5, |_| async {
                Ok("x".parse::<u8>()?.to_le_bytes().to_vec())
            });
        let pair = Pair::new(master().extensions(extended), station);

        let results = join_all((1..=6).map(|function| pair.bench.command(function, &[]))).await;
        let [refused, panicked, hung, oversized, failed, unknown] = results.try_into().unwrap();
        assert_eq!(
            refused.unwrap_err().to_string(),
            r"refused: valve \u{1b}[2Jstuck (result 0x42)"
        );
        for (result, word) in [
            (panicked, "panicked"),
            (hung, "stopped after 30s"),
            (oversized, "70000 bytes"),
        ] {
            let Err(Error::Unknown(Cause::Unfinished(why))) = &result else {
                panic!("{result:?}");
            };
            assert!(why.text().contains(word), "{result:?}");
        }
        assert_eq!(refusal_code(failed), Failure::FAILED);
        assert_eq!(refusal_code(unknown), Failure::UNKNOWN_FUNCTION);

        assert_eq!(
            pair.master.station(address(2)).command(0, &[]).await,
            Err(Error::NeverSent(Cause::NoAnswer))
        );
        assert_eq!(
            pair.bench.command(0, b"still here").await.unwrap(),
            b"still here"
        );
        pair.assert_nothing_left();

        pair.master.shutdown().await;
        assert_eq!(
            pair.bench.command(0, &[]).await,
            Err(Error::NeverSent(Cause::Stopped))
        );
    }
}

#[tokio::test(start_paused = true)]
async fn a_hung_handler_delays_no_other_command() {
    for extended in [false, true] {
        let pair = Pair::new(
            master().extensions(extended),
            quiet(1).on(3, |_| std::future::pending()),
        );
        pair.bench.send(3, &[]).await.unwrap();
        let bench = pair.bench.clone();
        tokio::spawn(async move { bench.command(3, &[]).await });
        pass(0.1).await;

        let echo = pair.bench.with_timeout(ms(20)).command(0, b"x").await;
        assert_eq!(echo.unwrap(), b"x");
    }
}

#[tokio::test(flavor = "multi_thread", worker_threads = 4)]
async fn open_loop_commands_start_in_the_order_sent() {
    let seen = Arc::new(Mutex::new(Vec::new()));
    let log = seen.clone();
    let station = quiet(1).on(1, move |call| {
        log.lock().unwrap().push(call.args()[0]);
        async { Ok(Vec::new()) }
    });

    // This test is in real time, so the line allows for a busy machine.
    let timing = Timing::default().with_latency(ms(5000));
    let (near, far) = tokio::io::duplex(4096);
    let _station = station.start(StreamLine::new(far, timing)).unwrap();
    let master = master().start(StreamLine::new(near, timing)).unwrap();
    let bench = master.station(address(1));

    for number in 0..100 {
        bench.send(1, &[number]).await.unwrap();
    }
    bench.command(1, &[100]).await.unwrap();
    assert_eq!(*seen.lock().unwrap(), (0..=100).collect::<Vec<u8>>());
}

#[tokio::test(start_paused = true)]
async fn raw_messages_reach_application_tasks() {
    for extended in [false, true] {
        let station = quiet(1).on_task(11, |order| async move {
            pass(f64::from(order.header.code)).await;
            if order.data.is_empty() {
                Err(Response(0x21))
            } else {
                Ok(order.data.into_iter().rev().collect())
            }
        });
        let pair = Pair::new(
            master().extensions(extended).stations([address(1)]),
            station,
        );

        assert_eq!(
            pair.bench.message(11, 0, &[1, 2]).await.unwrap().data,
            [2, 1]
        );
        assert_eq!(
            pair.bench.message(11, 10, &[3, 4]).await.unwrap().data,
            [4, 3],
            "a slow task is no dead extension"
        );
        assert_eq!(
            pair.bench.message(11, 0, &[]).await.unwrap().header.code,
            0x21
        );
        assert_eq!(
            pair.bench.message(12, 0, &[]).await,
            Err(Error::Refused(Refusal::Response(Response::NO_SUCH_TASK)))
        );
        assert!(matches!(
            pair.bench.message(11, 0, &[0; 48]).await,
            Err(Error::NeverSent(Cause::TooLarge { limit: 47, .. }))
        ));
        assert!(matches!(
            pair.bench.message(4, 0, &[]).await,
            Err(Error::NeverSent(Cause::Invalid(_)))
        ));
    }
}

#[tokio::test(start_paused = true)]
async fn a_scan_finds_who_is_there() {
    let bus = SimBus::new(375_000);
    let mut stations: Vec<_> = [1, 27, 250]
        .map(|number| quiet(number).start(bus.port()).unwrap())
        .into();
    let master = master().start(bus.port()).unwrap();
    let scan = async || {
        let found = master.scan(Address::all()).await.unwrap();
        found
            .into_iter()
            .map(|(address, _)| address.get())
            .collect::<Vec<_>>()
    };
    assert_eq!(scan().await, [1, 27, 250]);
    stations.remove(1).shutdown().await;
    assert_eq!(scan().await, [1, 250]);
}

#[tokio::test]
async fn builders_name_their_mistakes() {
    let bus = SimBus::new(375_000);
    let nothing = |_| async { Ok(Vec::new()) };
    let mistake = |station: StationBuilder| station.start(bus.port()).err().unwrap().to_string();
    assert!(mistake(quiet(1).on(0xe0, nothing)).contains("use 0x01 to 0xdf"));
    assert!(mistake(quiet(1).on(1, nothing).on(1, nothing)).contains("two handlers"));
    assert!(mistake(quiet(1).name("too long")).contains("six ASCII"));

    let error = master().window(8).start(bus.port()).err().unwrap();
    assert!(error.to_string().contains("1 to 7"), "{error}");
}
