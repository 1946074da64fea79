//! What goes wrong on the wire. `docs/reliability.md` lists each fault with its test.

use bitbus::files::FileStore;
use bitbus::line::Line;
use bitbus::master::{Diagnosis, Event, StationHandle};
use bitbus::sim::{Faults, SimBus};
use bitbus::wire::{Frame, FrameKind, octet};
use bitbus::{BufferSize, Cause, Error, Master};
use bitbus_testkit::*;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::time::Duration;
use tokio::time::Instant;

/// Short, slow and long commands, each with its own reply, and no turn repeated.
async fn assert_flawless(bench: &StationHandle) {
    for args in [vec![0, 1], vec![3, 2], vec![0; 700], vec![5, 3], vec![0, 4]] {
        assert_eq!(bench.command(1, &args).await.unwrap(), args);
    }

    let counters = bench.status().counters;
    assert_eq!(counters.timeouts, 0, "{counters:?}");
    assert_eq!(counters.retries, 0, "{counters:?}");
    assert_eq!(counters.links, 1, "{counters:?}");
}

/// How an adapter gives back what was written to it.
#[derive(Clone, Copy, Debug)]
enum Echo {
    Whole,
    CutShort,
    WithoutLastFlag,
    /// In one piece with the other end's answer.
    Joined,
    /// Every third is cut short.
    Varying,
    AfterNoise,
}

/// A line on which these ends hear their own writes.
fn echoing(ends: &'static [End], shape: Echo) -> impl FnMut(End, Vec<u8>) -> Vec<Delivery> {
    let mut held_back = [Vec::new(), Vec::new()];
    let mut writes = 0;
    move |from, bytes| {
        writes += 1;
        let mut echo = Vec::new();
        if ends.contains(&from) {
            echo = bytes.clone();
        }

        match shape {
            Echo::CutShort => echo.truncate(4),
            Echo::WithoutLastFlag => drop(echo.pop()),
            Echo::Varying if writes % 3 == 0 => echo.truncate(2 + writes % 4),
            Echo::AfterNoise => echo.insert(0, 0xfe),
            Echo::Joined => held_back[from as usize].append(&mut echo),
            Echo::Whole | Echo::Varying => {}
        }

        let mut for_other_end = std::mem::take(&mut held_back[from.other() as usize]);
        for_other_end.extend(bytes);
        vec![(from, Duration::ZERO, echo), from.forward(for_other_end)]
    }
}

/// A line that loses only the write with this number, counted from 0.
fn losing_write(lost: u32) -> impl FnMut(End, Vec<u8>) -> Vec<Delivery> {
    let mut writes = 0;
    move |from, bytes| {
        let is_lost = writes == lost;
        writes += 1;
        if is_lost {
            vec![]
        } else {
            vec![from.forward(bytes)]
        }
    }
}

#[tokio::test(start_paused = true)]
async fn an_echoing_adapter_needs_no_setting() {
    let shapes = [
        Echo::Whole,
        Echo::CutShort,
        Echo::WithoutLastFlag,
        Echo::Joined,
        Echo::Varying,
        Echo::AfterNoise,
    ];
    for extended in [false, true] {
        for ends in [
            &[End::Master][..],
            &[End::Station],
            &[End::Master, End::Station],
        ] {
            for shape in shapes {
                let runs = Runs::default();
                let master = master().extensions(extended);
                let (bench, station, sent) =
                    relayed(master, runs.on(quiet(1)), echoing(ends, shape));

                assert_flawless(&bench).await;
                pass(1.0).await;
                assert_eq!(runs.count(), 5, "{ends:?} {shape:?}");
                let frames_sent = sent.take().len() as u64;
                assert_eq!(station.counters().frames, frames_sent, "{ends:?} {shape:?}");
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
    assert_eq!(bench.status().counters.damaged, 0);
    assert_eq!(station.counters().damaged, 0);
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
    assert_eq!(bench.command(1, &[0; 30]).await.unwrap(), [0; 30]);
    assert_eq!(runs.count(), 1);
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
        let stations = master.stations();
        stations.iter().filter(|station| station.awake).count()
    };
    pass(7.0).await;

    for switch in &switches[3..6] {
        switch.set(false);
    }
    let survivor = master.station(address(9)).with_timeout(ms(200));
    for _ in 0..100 {
        survivor.command(0, &[]).await.unwrap();
        pass(0.1).await;
    }
    assert_eq!(awake(), 7);

    for switch in &switches[3..6] {
        switch.set(true);
    }
    within(3.0, async || awake() == 10).await;
    for station in master.stations() {
        assert!(station.longest_wait < ms(1200), "{station:?}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_late_answer_is_not_taken_for_that_of_the_next_station() {
    // Station 2's answer arrives only when station 1 is being addressed, ahead of that one's own.
    let (bench, _station, _) = relayed(
        master().stations(addresses([2, 1])),
        Runs::default().on(quiet(1)),
        |from, bytes| {
            let mut wire = Vec::new();
            if from == End::Station {
                for kind in [FrameKind::Ua, FrameKind::Frmr, FrameKind::Rr { nr: 1 }] {
                    octet::encode(&Frame::bare(2, kind), &mut wire);
                }
            }
            wire.extend(bytes);
            vec![from.forward(wire)]
        },
    );

    pass(0.15).await;
    assert!(bench.status().awake);
    assert_flawless(&bench).await;
}

#[tokio::test(start_paused = true)]
async fn a_path_that_stalls_costs_only_its_pauses_and_is_no_rival_or_twin() {
    for (echoes, is_extended) in [(false, true), (true, true), (false, false), (true, false)] {
        let store = FileStore::in_memory();
        let mut answers = 0;
        store.put("scan", &bytes(60_000)).await.unwrap();
        let (master, _station, _) = relayed_master(
            master().extensions(is_extended),
            quiet(1).files(store),
            move |from, bytes| {
                let mut pause = ms(1);
                if from == End::Station {
                    answers += 1;
                    if answers % 40 == 0 {
                        pause = ms(600);
                    }
                }

                let mut deliveries = Vec::new();
                if echoes {
                    deliveries.push((from, Duration::ZERO, bytes.clone()));
                }
                deliveries.push((from.other(), pause, bytes));
                deliveries
            },
        );
        let bench = master.station(address(1));
        let mut events = master.events();

        assert!(bench.get("scan").await.unwrap() == bytes(60_000));
        let counters = bench.status().counters;
        assert!(counters.timeouts >= 3, "{counters:?}");
        assert_eq!(counters.links, 1, "{counters:?}");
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
            let runs = Runs::default();
            let master = master().extensions(extended);
            let (bench, _station, _) = relayed(master, runs.on(quiet(1)), losing_write(lost));

            let start = Instant::now();
            for count in 1..=4 {
                assert_eq!(bench.command(1, &[0, count]).await.unwrap(), [0, count]);
                assert_eq!(runs.count(), u32::from(count));
            }
            assert_eq!(bench.status().counters.timeouts, 1, "{lost}");
            assert!(start.elapsed() < ms(120), "{lost} {:?}", start.elapsed());
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_lost_handshake_frame_costs_at_most_one_poll_round() {
    for lost in 0..10 {
        let master = master().stations([address(1)]);
        let (bench, _station, _) = relayed(master, quiet(1), losing_write(lost));
        pass(0.101).await;
        assert!(bench.status().awake, "{lost}");
    }
}

#[tokio::test(start_paused = true)]
async fn either_end_may_restart_at_any_sequence_number() {
    for extended in [false, true] {
        let bus = SimBus::new(375_000);
        let runs = Runs::default();
        let start_station = || runs.on(quiet(1)).start(bus.port()).unwrap();
        let start_master = || {
            master()
                .extensions(extended)
                .stations([address(1)])
                .start(bus.port())
                .unwrap()
        };
        let mut station = start_station();
        let mut master = start_master();

        for step in 0..18 {
            // This moves the sequence numbers on.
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

            let bench = master.station(address(1)).with_timeout(ms(100));
            assert_eq!(bench.command(1, &[0, step]).await.unwrap(), [0, step]);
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
        let (result, ()) = tokio::join!(pair.bench.command(1, &[100]), power_cycle);
        assert_eq!(result, Err(Error::Unknown(Cause::LinkReset)));

        pass(5.0).await;
        assert_eq!(runs.count(), 1);
    }
}

#[tokio::test(start_paused = true)]
async fn a_stalled_line_sends_no_expired_command_and_its_late_answers_reach_nobody() {
    for extended in [false, true] {
        let runs = Runs::default();
        let next_stall = Arc::new(AtomicU64::new(0));
        let for_line = next_stall.clone();
        let (bench, _station, _) = relayed(
            master().extensions(extended),
            runs.on(quiet(1)),
            move |from, bytes| {
                let stall = ms(for_line.swap(0, SeqCst));
                vec![(from.other(), stall, bytes)]
            },
        );
        bench.link().await.unwrap();

        next_stall.store(1000, SeqCst);
        let queued = async {
            pass(0.01).await;
            bench.with_timeout(ms(200)).command(1, &[0, 2]).await
        };
        let (first, second) = tokio::join!(bench.command(1, &[0, 1]), queued);
        assert_eq!(first, Err(Error::Unknown(Cause::NoAnswer)));
        assert_eq!(second, Err(Error::NeverSent(Cause::TimedOut)));

        assert_eq!(bench.command(1, &[0, 3]).await.unwrap(), [0, 3]);
        assert_eq!(runs.count(), 2);
    }
}

#[tokio::test(start_paused = true)]
async fn default_timeouts_suffice_at_1200_baud_with_every_byte_escaped() {
    for extended in [false, true] {
        let master = master()
            .buffer(BufferSize::MAX)
            .extensions(extended)
            .stations([address(0x7e)]);
        let station = quiet(0x7e).buffer(BufferSize::MAX);
        let pair = Pair::on(SimBus::uart(1200), master, station);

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
        let port = bus.port().with_turnaround(ms(turnaround));
        let bench = master().start(port).unwrap().station(address(1));

        bench.command(0, &[0; 100]).await.unwrap();
        assert_eq!(bench.status().counters.timeouts == 0, cured);
    }
}

/// Waits for the master to say what is wrong with its line.
async fn next_diagnosis(master: &Master) -> Diagnosis {
    let mut events = master.events();
    loop {
        let event = tokio::time::timeout(ms(20_000), events.next()).await;
        if let Event::Trouble(diagnosis) = event.unwrap().unwrap() {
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
            next_diagnosis(&master).await,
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
            let frame = Frame::new(77, 0x10, &bytes(30)).unwrap();
            babbler.send(&[frame]).await;
            pass(0.013).await;
        }
    });

    assert_eq!(next_diagnosis(&pair.master).await, Diagnosis::Babbling);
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
            let garbled = bytes
                .iter()
                .flat_map(|byte| [byte.rotate_left(3), byte | 0x80]);
            vec![from.forward(garbled.collect())]
        },
    );
    pass(30.0).await;
    assert_eq!(spoke.count(), 0);
    assert!(station.counters().damaged >= 10, "{:?}", station.counters());

    let pair = Pair::new(master().stations(addresses(1..=2)), quiet(3));
    assert_eq!(next_diagnosis(&pair.master).await, Diagnosis::NobodyAnswers);

    // Now something answers each poll, and the master can read none of it.
    let mut garbler = pair.bus.port();
    pair.bus.set_faults(Faults::new().collisions(1.0));
    tokio::spawn(async move {
        loop {
            garbler.receive().await;
            let frame = Frame::new(1, 0x73, &[1; 10]).unwrap();
            garbler.send(&[frame]).await;
        }
    });
    assert_eq!(next_diagnosis(&pair.master).await, Diagnosis::WrongBaudRate);
}

#[tokio::test(start_paused = true)]
async fn idle_flags_do_not_prolong_the_turn_of_a_silent_station() {
    let (bench, _station, _) = relayed(
        master().stations(addresses(1..=2)),
        quiet(1),
        |from, bytes| {
            let is_for_station_2 = from == End::Master && bytes[1] == 2;
            if is_for_station_2 {
                vec![(End::Master, ms(30), vec![0x7e]); 100]
            } else {
                vec![from.forward(bytes)]
            }
        },
    );

    pass(0.25).await;
    let turns = bench.status().counters.turns;
    pass(0.2).await;
    assert!(bench.status().counters.turns > turns);
}
