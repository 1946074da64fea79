//! What goes wrong on the wire. `docs/reliability.md` lists each fault with its test.

use bitbus::files::FileStore;
use bitbus::line::Line;
use bitbus::master::{Diagnosis, Event, StationHandle};
use bitbus::sim::{Faults, SimBus};
use bitbus::wire::{Frame, FrameKind};
use bitbus::{BufferSize, Cause, Error};
use bitbus_testkit::*;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::time::Duration;
use tokio::time::Instant;

/// Short, slow and long commands, each with its own reply, and no turn repeated.
async fn assert_flawless(bench: &StationHandle) {
    for args in [vec![0, 1], vec![3, 2], vec![0; 700], vec![5, 3], vec![0, 4]] {
        assert_eq!(bench.command(1, &args).await.unwrap(), args);
    }
    let counters = bench.status().counters;
    assert_eq!(
        (counters.timeouts, counters.retries, counters.links),
        (0, 0, 1),
        "{counters:?}"
    );
}

#[tokio::test(start_paused = true)]
async fn an_echoing_adapter_needs_no_setting() {
    for extended in [false, true] {
        for ends in [
            &[End::Master][..],
            &[End::Station],
            &[End::Master, End::Station],
        ] {
            for shape in [
                "whole",
                "cut short",
                "without its last flag",
                "joined",
                "varying",
                "after noise",
            ] {
                let (runs, mut held, mut writes) = (Runs::default(), [Vec::new(), Vec::new()], 0);
                let (bench, station, sent) = relayed(
                    master().extensions(extended),
                    runs.on(quiet(1)),
                    move |from, bytes| {
                        writes += 1;
                        let mut echo = if ends.contains(&from) {
                            bytes.clone()
                        } else {
                            Vec::new()
                        };
                        match shape {
                            "cut short" => echo.truncate(4),
                            "without its last flag" => drop(echo.pop()),
                            "varying" if writes % 3 == 0 => echo.truncate(2 + writes % 4),
                            "after noise" => echo.insert(0, 0xfe),
                            "joined" => held[from as usize].append(&mut echo),
                            _ => {}
                        }
                        let joined =
                            [std::mem::take(&mut held[from.other() as usize]), bytes].concat();
                        vec![(from, Duration::ZERO, echo), from.forward(joined)]
                    },
                );
                assert_flawless(&bench).await;
                pass(1.0).await;
                assert_eq!(
                    (runs.count(), station.counters().frames),
                    (5, sent.take().len() as u64),
                    "{ends:?} {shape}"
                );
            }
        }
    }
}

#[tokio::test(start_paused = true)]
async fn turnaround_noise_is_ignored_with_no_retry() {
    let (bench, station, _) = relayed(master(), Runs::default().on(quiet(1)), |from, bytes| {
        vec![
            from.forward([&[0x00, 0xff], &bytes[..], &[0xff]].concat()),
            (from, Duration::ZERO, vec![0x00]),
        ]
    });
    assert_flawless(&bench).await;
    assert_eq!(
        (bench.status().counters.damaged, station.counters().damaged),
        (0, 0)
    );
}

#[tokio::test(start_paused = true)]
async fn a_frame_in_pieces_is_one_frame() {
    for (gap, piece) in [(16, 1), (50, 1), (50, 62)] {
        let (bench, _station, _) = relayed(
            master(),
            Runs::default().on(quiet(1)),
            move |from, bytes| match from {
                End::Station => bytes
                    .chunks(piece)
                    .map(|part| (End::Master, ms(gap), part.to_vec()))
                    .collect(),
                End::Master => vec![from.forward(bytes)],
            },
        );
        assert_flawless(&bench).await;
    }
    // The master cannot see how its own frames arrive, so here it may repeat one.
    let runs = Runs::default();
    let (bench, _station, _) = relayed(master(), runs.on(quiet(1)), |from, bytes| {
        bytes
            .chunks(5)
            .map(|part| (from.other(), ms(50), part.to_vec()))
            .collect()
    });
    assert_eq!(
        (bench.command(1, &[0; 30]).await.unwrap(), runs.count()),
        (vec![0; 30], 1)
    );
}

#[tokio::test(start_paused = true)]
async fn half_a_frame_and_a_pause_do_not_spoil_the_next() {
    let (bench, _station, _) = relayed(master(), Runs::default().on(quiet(1)), |from, bytes| {
        vec![
            from.forward(bytes[..4].to_vec()),
            (from.other(), ms(30), bytes),
        ]
    });
    assert_flawless(&bench).await;
}

#[tokio::test(start_paused = true)]
async fn three_stations_of_ten_die_and_rejoin() {
    let bus = SimBus::uart(115_200).with_latency(ms(8));
    let ports: Vec<_> = (1..=10).map(|_| bus.port()).collect();
    let switches: Vec<_> = ports.iter().map(|port| port.power_switch()).collect();
    let _stations: Vec<_> = (1..=10)
        .zip(ports)
        .map(|(number, port)| quiet(number).start(port).unwrap())
        .collect();
    let master = master()
        .stations(addresses(1..=10))
        .start(bus.port())
        .unwrap();
    let awake = || {
        master
            .stations()
            .iter()
            .filter(|station| station.awake)
            .count()
    };
    pass(7.0).await;
    switches[3..6].iter().for_each(|switch| switch.set(false));
    for _ in 0..100 {
        master
            .station(address(9))
            .with_timeout(ms(200))
            .command(0, &[])
            .await
            .unwrap();
        pass(0.1).await;
    }
    assert_eq!(awake(), 7);
    switches[3..6].iter().for_each(|switch| switch.set(true));
    within(3.0, async || awake() == 10).await;
    assert!(
        master
            .stations()
            .iter()
            .all(|station| station.longest_wait < ms(1200)),
        "{:?}",
        master.stations()
    );
}

#[tokio::test(start_paused = true)]
async fn a_late_answer_is_not_taken_for_the_next_station_s() {
    // Station 2's answer arrives only when station 1 is being addressed, ahead of that one's own.
    let (bench, _station, _) = relayed(
        master().stations(addresses([2, 1])),
        Runs::default().on(quiet(1)),
        |from, bytes| {
            let mut late = Vec::new();
            for kind in [FrameKind::Ua, FrameKind::Frmr, FrameKind::Rr { nr: 1 }] {
                bitbus::wire::octet::encode(&Frame::bare(2, kind), &mut late);
            }
            vec![from.forward(if from == End::Station {
                [late, bytes].concat()
            } else {
                bytes
            })]
        },
    );
    pass(0.15).await;
    assert!(bench.status().awake);
    assert_flawless(&bench).await;
}

#[tokio::test(start_paused = true)]
async fn a_path_that_stalls_costs_only_its_pauses_and_is_no_rival_or_twin() {
    for (echoes, is_extended) in [(false, true), (true, true), (false, false), (true, false)] {
        let (store, mut answers) = (FileStore::in_memory(), 0);
        store.put("scan", &bytes(60_000)).await.unwrap();
        let (master, _station, _) = relayed_master(
            master().extensions(is_extended),
            quiet(1).files(store),
            move |from, bytes| {
                answers += usize::from(from == End::Station);
                let pause = if from == End::Station && answers % 40 == 0 {
                    600
                } else {
                    1
                };
                let echo = echoes.then(|| (from, Duration::ZERO, bytes.clone()));
                echo.into_iter()
                    .chain([(from.other(), ms(pause), bytes)])
                    .collect()
            },
        );
        let (bench, mut events) = (master.station(address(1)), master.events());
        assert!(bench.get("scan").await.unwrap() == bytes(60_000));
        let counters = bench.status().counters;
        assert!(
            counters.timeouts >= 3 && counters.links == 1,
            "{counters:?}"
        );
        assert!(counters.strays <= counters.timeouts, "{counters:?}");
        while let Ok(event) = tokio::time::timeout(ms(6000), events.next()).await {
            assert!(!matches!(event, Some(Event::Trouble(_))), "{event:?}");
        }
        assert_eq!(master.line_status().meetings, 0);
    }
}

#[tokio::test(start_paused = true)]
async fn any_one_frame_may_be_lost_and_the_counter_rises_once() {
    for extended in [false, true] {
        for lost in 0..16 {
            let (runs, mut writes) = (Runs::default(), 0..);
            let (bench, _station, _) = relayed(
                master().extensions(extended),
                runs.on(quiet(1)),
                move |from, bytes| {
                    if writes.next() == Some(lost) {
                        vec![]
                    } else {
                        vec![from.forward(bytes)]
                    }
                },
            );
            let start = Instant::now();
            for count in 1..=4 {
                assert_eq!(
                    (bench.command(1, &[0, count]).await.unwrap(), runs.count()),
                    (vec![0, count], count.into())
                );
            }
            assert!(
                bench.status().counters.timeouts == 1 && start.elapsed() < ms(120),
                "{lost} {:?}",
                start.elapsed()
            );
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_lost_handshake_frame_costs_at_most_one_poll_round() {
    for lost in 0..10 {
        let mut writes = 0..;
        let (bench, _station, _) = relayed(
            master().stations([address(1)]),
            quiet(1),
            move |from, bytes| {
                if writes.next() == Some(lost) {
                    vec![]
                } else {
                    vec![from.forward(bytes)]
                }
            },
        );
        pass(0.101).await;
        assert!(bench.status().awake, "{lost}");
    }
}

#[tokio::test(start_paused = true)]
async fn either_end_may_restart_at_any_sequence_number() {
    for extended in [false, true] {
        let (bus, runs) = (SimBus::new(375_000), Runs::default());
        let start_station = || runs.on(quiet(1)).start(bus.port()).unwrap();
        let start_master = || {
            master()
                .extensions(extended)
                .stations([address(1)])
                .start(bus.port())
                .unwrap()
        };
        let (mut station, mut master) = (start_station(), start_master());
        for step in 0..18 {
            for _ in 0..step / 2 {
                master.station(address(1)).send(0, &[]).await.unwrap();
            }
            if step % 2 == 0 {
                station.shutdown().await;
                station = start_station();
            } else {
                master.shutdown().await;
                master = start_master();
            }
            assert_eq!(
                master
                    .station(address(1))
                    .with_timeout(ms(100))
                    .command(1, &[0, step])
                    .await
                    .unwrap(),
                [0, step]
            );
            assert_eq!(runs.count(), u32::from(step) + 1);
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_command_whose_station_restarts_before_answering_is_unknown_and_not_repeated() {
    for extended in [false, true] {
        let runs = Runs::default();
        let pair = Pair::new(master().extensions(extended), runs.on(quiet(1)));
        let power_cycle = async {
            pass(0.1).await;
            pair.power.set(false);
            pair.power.set(true);
        };
        assert_eq!(
            tokio::join!(pair.bench.command(1, &[100]), power_cycle).0,
            Err(Error::Unknown(Cause::LinkReset))
        );
        pass(5.0).await;
        assert_eq!(runs.count(), 1);
    }
}

#[tokio::test(start_paused = true)]
async fn a_stalled_line_sends_no_expired_command_and_its_late_answers_reach_nobody() {
    for extended in [false, true] {
        let (runs, stall) = (Runs::default(), Arc::new(AtomicUsize::new(0)));
        let wanted = stall.clone();
        let (bench, _station, _) = relayed(
            master().extensions(extended),
            runs.on(quiet(1)),
            move |from, bytes| vec![(from.other(), ms(wanted.swap(0, SeqCst) as u64), bytes)],
        );
        bench.link().await.unwrap();
        stall.store(1000, SeqCst);
        let queued = async {
            pass(0.01).await;
            bench.with_timeout(ms(200)).command(1, &[0, 2]).await
        };
        let (first, second) = tokio::join!(bench.command(1, &[0, 1]), queued);
        assert_eq!(
            (first, second),
            (
                Err(Error::Unknown(Cause::NoAnswer)),
                Err(Error::NeverSent(Cause::TimedOut))
            )
        );
        assert_eq!(
            (bench.command(1, &[0, 3]).await.unwrap(), runs.count()),
            (vec![0, 3], 2)
        );
    }
}

#[tokio::test(start_paused = true)]
async fn default_timeouts_suffice_at_1200_baud_with_every_byte_escaped() {
    for extended in [false, true] {
        let (master, station) = (
            master().buffer(BufferSize::MAX).extensions(extended),
            quiet(0x7e).buffer(BufferSize::MAX),
        );
        let pair = Pair::on(
            SimBus::uart(1200),
            master.stations([address(0x7e)]),
            station,
        );
        assert_eq!(
            pair.bench.command(0, &[0x7e; 2000]).await.unwrap(),
            [0x7e; 2000]
        );
        assert_eq!(pair.bench.status().counters.timeouts, 0);
    }
}

#[tokio::test(start_paused = true)]
async fn a_turnaround_setting_cures_deaf_stations() {
    for (turnaround, cured) in [(0, false), (11, true)] {
        let bus = SimBus::uart(115_200).with_faults(Faults::new().deafness(ms(10)));
        let _station = quiet(1).start(bus.port()).unwrap();
        let bench = master()
            .start(bus.port().with_turnaround(ms(turnaround)))
            .unwrap()
            .station(address(1));
        bench.command(0, &[0; 100]).await.unwrap();
        assert_eq!(bench.status().counters.timeouts == 0, cured);
    }
}

async fn trouble(master: &bitbus::Master) -> Diagnosis {
    let mut events = master.events();
    loop {
        if let Event::Trouble(diagnosis) = tokio::time::timeout(ms(20_000), events.next())
            .await
            .unwrap()
            .unwrap()
        {
            assert_eq!(master.line_status().diagnosis, Some(diagnosis));
            return diagnosis;
        }
    }
}

#[tokio::test(start_paused = true)]
async fn two_stations_at_one_address_are_named_and_never_talk_to_each_other() {
    // They answer together and collide, or one after the other.
    for turnaround in [0, 3] {
        let bus = SimBus::uart(115_200);
        let ports = [
            bus.port(),
            bus.port(),
            bus.port().with_turnaround(ms(turnaround)),
        ];
        let stations: Vec<_> = [1, 2, 2]
            .into_iter()
            .zip(ports)
            .map(|(number, port)| quiet(number).start(port).unwrap())
            .collect();
        let master = master()
            .stations(addresses([1, 2]))
            .start(bus.port())
            .unwrap();
        assert_eq!(
            trouble(&master).await,
            Diagnosis::SharedAddress(address(2)),
            "{turnaround}"
        );
        master.shutdown().await;
        pass(1.0).await;
        let frames = bus.stats().frames;
        pass(10.0).await;
        assert_eq!(bus.stats().frames, frames, "{:?}", stations[1].counters());
    }
}

#[tokio::test(start_paused = true)]
async fn a_babbler_is_named() {
    let pair = Pair::on(
        SimBus::uart(115_200),
        master().stations([address(1)]),
        quiet(1),
    );
    let mut babbler = pair.bus.port();
    tokio::spawn(async move {
        loop {
            babbler
                .send(&[Frame::new(77, 0x10, &bytes(30)).unwrap()])
                .await;
            pass(0.013).await;
        }
    });
    assert_eq!(trouble(&pair.master).await, Diagnosis::Babbling);
    assert!(pair.master.line_status().strays > 100);
}

#[tokio::test(start_paused = true)]
async fn a_wrong_baud_rate_is_named_and_garbage_draws_no_answer() {
    let spoke = Runs::default();
    let counted = spoke.clone();
    let (_bench, station, _) = relayed(
        master().stations([address(1)]),
        quiet(1),
        move |from, bytes| {
            if from == End::Station {
                counted.bump();
            }
            vec![
                from.forward(
                    bytes
                        .iter()
                        .flat_map(|byte| [byte.rotate_left(3), byte | 0x80])
                        .collect(),
                ),
            ]
        },
    );
    pass(30.0).await;
    assert!(
        spoke.count() == 0 && station.counters().damaged >= 10,
        "{:?}",
        station.counters()
    );

    let pair = Pair::new(master().stations(addresses(1..=2)), quiet(3));
    assert_eq!(trouble(&pair.master).await, Diagnosis::NobodyAnswers);
    let mut garbler = pair.bus.port();
    pair.bus.set_faults(Faults::new().collisions(1.0));
    tokio::spawn(async move {
        loop {
            garbler.receive().await;
            garbler
                .send(&[Frame::new(1, 0x73, &[1; 10]).unwrap()])
                .await;
        }
    });
    assert_eq!(trouble(&pair.master).await, Diagnosis::WrongBaudRate);
}

#[tokio::test(start_paused = true)]
async fn idle_flags_do_not_keep_a_silent_station_s_turn_going() {
    let (bench, _station, _) = relayed(
        master().stations(addresses(1..=2)),
        quiet(1),
        |from, bytes| {
            let fill = (from == End::Master && bytes[1] == 2)
                .then(|| vec![(End::Master, ms(30), vec![0x7e]); 100]);
            fill.unwrap_or_else(|| vec![from.forward(bytes)])
        },
    );
    pass(0.25).await;
    let turns = bench.status().counters.turns;
    pass(0.2).await;
    assert!(bench.status().counters.turns > turns);
}
