//! What two of our nodes do beyond the paper. All times are simulated.

use crate::apart;
use bitbus::files::FileStore;
use bitbus::master::{Diagnosis, Polling};
use bitbus::sim::{Faults, SimBus};
use bitbus::station::StationBuilder;
use bitbus::time::WallClock;
use bitbus::wire::{Decoded, Frame, octet};
use bitbus::{BufferSize, Master, Priority, Station};
use bitbus_testkit::*;
use futures_util::future::join_all;
use std::time::Duration;
use tokio::time::Instant;

/// Seven frames of 255 bytes at 115200 baud.
const FULL_TURN: Duration = Duration::from_millis(162);

/// A station with the largest buffer, and files.
fn large(number: u8) -> StationBuilder {
    quiet(number)
        .buffer(BufferSize::MAX)
        .files(FileStore::in_memory())
}

#[tokio::test(start_paused = true)]
async fn a_quick_command_is_one_exchange_and_seven_share_one() {
    let pair = Pair::new(master(), Runs::default().on(quiet(1)));
    let link = pair.bench.link().await.unwrap();
    assert!(link.extended);
    assert_eq!(link.window, 7);
    let turns = pair.bench.status().counters.turns;
    let frames = pair.bus.stats().frames;

    pair.bench.command(1, &[0; 32]).await.unwrap();
    assert_eq!(pair.bus.stats().frames - frames, 2);

    join_all((0..7).map(|_| pair.bench.command(1, &[0; 32]))).await;
    assert_eq!(pair.bench.status().counters.turns - turns, 2);
    assert_eq!(pair.bus.stats().frames - frames, 16);
}

#[tokio::test(start_paused = true)]
async fn segment_data_streams_with_one_answer_for_each_burst() {
    let pair = Pair::new(master(), quiet(1));
    let segment = pair.bench.create_segment(10_000).await.unwrap();
    let frames = pair.bus.stats().frames;
    // With its place and its check, this fills 70 frames of 47 bytes.
    segment.download(0, &bytes(70 * 47 - 8)).await.unwrap();
    assert_eq!(pair.bus.stats().frames - frames, 70 + 10);
}

#[tokio::test(start_paused = true)]
async fn an_urgent_command_waits_only_for_the_turn_in_progress() {
    let bus = SimBus::uart(115_200);
    let _stations = [1, 2, 3].map(|number| large(number).start(bus.port()).unwrap());
    let master = master()
        .buffer(BufferSize::MAX)
        .stations(addresses(1..=3))
        .start(bus.port())
        .unwrap();

    // These keep the line full.
    for number in [1, 1, 2, 2, 3] {
        let bench = master.station(address(number));
        tokio::spawn(async move {
            loop {
                let Ok(_) = bench.command(0, &[0; 3000]).await else {
                    return;
                };
                let Ok(_) = bench.put("a", &[0; 9000]).await else {
                    return;
                };
            }
        });
    }

    for number in (1..=3).cycle().take(200) {
        pass(0.137).await;
        let urgent = master
            .station(address(number))
            .with_priority(Priority::Urgent);
        let start = Instant::now();
        urgent.command(0, &[]).await.unwrap();

        // A turn may be a full burst in each direction.
        let wait = start.elapsed();
        assert!(wait < FULL_TURN * 2 + ms(10), "{wait:?}");
    }
}

#[tokio::test(start_paused = true)]
async fn bulk_transfers_share_what_is_left_and_nobody_starves() {
    let bus = SimBus::uart(115_200);
    let _stations = [1, 2, 3].map(|number| large(number).start(bus.port()).unwrap());
    let master = master().buffer(BufferSize::MAX).start(bus.port()).unwrap();

    let commands = Runs::default();
    for _ in 0..20 {
        let bench = master.station(address(3));
        let commands = commands.clone();
        tokio::spawn(async move {
            while bench.command(0, &[0; 32]).await.is_ok() {
                commands.bump();
            }
        });
    }

    let start = Instant::now();
    let seconds_to_put = async |number| {
        let bench = master.station(address(number));
        bench.put("file", &bytes(40_000)).await.unwrap();
        start.elapsed().as_secs_f64()
    };
    let (one, two) = tokio::join!(seconds_to_put(1), seconds_to_put(2));

    // An eighth of the line would carry both in 58 s, and all of it 120 commands a second.
    assert!(one < 70.0, "{one}");
    assert!((one - two).abs() < 5.0, "{one} {two}");
    assert!(
        f64::from(commands.count()) > 90.0 * one,
        "{}",
        commands.count()
    );
}

fn adaptive(bus: &SimBus, stations: u8, wait: u64) -> Master {
    master()
        .stations(addresses(1..=stations))
        .polling(Polling::Adaptive {
            longest_wait: ms(wait),
        })
        .start(bus.port())
        .unwrap()
}

#[tokio::test(start_paused = true)]
async fn adaptive_polling_keeps_its_wait_during_a_transfer_and_backs_off_silent_stations() {
    let bus = SimBus::new(375_000);
    let _stations: Vec<_> = (1..=10)
        .map(|number| large(number).start(bus.port()).unwrap())
        .collect();
    let master = adaptive(&bus, 11, 50);
    pass(10.0).await;
    let polls = |number| master.station(address(number)).status().counters.polls;
    assert!(polls(1) > 800, "idle time is used: {}", polls(1));

    let bench = master.station(address(1));
    bench.put("file", &bytes(200_000)).await.unwrap();
    for station in master.stations() {
        assert!(station.longest_wait <= ms(50), "{station:?}");
    }
    assert!(polls(11) < 12);
    assert_eq!(master.line_status().diagnosis, None);

    let _late = quiet(11).start(bus.port()).unwrap();
    within(5.1, async || master.stations()[10].awake).await;
}

#[tokio::test(start_paused = true)]
async fn adaptive_polling_says_when_the_line_is_too_slow_and_still_lets_commands_through() {
    let bus = SimBus::uart(9600);
    let _stations: Vec<_> = (1..=10)
        .map(|number| quiet(number).start(bus.port()).unwrap())
        .collect();
    let master = adaptive(&bus, 10, 20);
    pass(30.0).await;
    assert_eq!(
        master.line_status().diagnosis,
        Some(Diagnosis::WaitTooShort)
    );
    assert!(master.stations().iter().all(|station| station.awake));

    let bench = master.station(address(5)).with_timeout(ms(300));
    bench.command(0, &[]).await.unwrap();
}

#[tokio::test(start_paused = true)]
async fn a_drifting_clock_stays_within_a_millisecond_during_a_transfer() {
    for ppm in [100.0, -100.0] {
        let bus = SimBus::uart(115_200).with_faults(Faults::new().drift_ppm(ppm));
        let truth = WallClock::simulated(epoch());
        let station = Station::builder(address(1))
            .buffer(BufferSize::MAX)
            .files(FileStore::in_memory());
        let pair = Pair::on(
            bus,
            master().buffer(BufferSize::MAX).stations([address(1)]),
            station,
        );
        let bench = pair.bench.clone();
        tokio::spawn(async move { bench.put("file", &bytes(3_000_000)).await });

        let error = || apart(pair.station.clock().time, truth.now());
        pass(59.0).await;
        assert!(
            error() > ms(5),
            "the drift is real until it has been measured"
        );
        pass(62.0).await;
        for _ in 0..120 {
            assert!(error() < ms(1), "{:?}", error());
            pass(1.0).await;
        }
    }
}

/// Flips a bit in the first frame that has 0x55 at place 20, and gives that frame a right FCS.
fn damage_once(mut wire: &[u8], has_damaged: &mut bool) -> Vec<u8> {
    let mut decoder = octet::Decoder::new();
    let mut damaged = Vec::new();
    while let Some(Decoded::Frame(frame)) = decoder.decode(&mut wire) {
        let mut info = frame.info().to_vec();
        if info.get(20) == Some(&0x55) && !*has_damaged {
            info[20] ^= 1;
            *has_damaged = true;
        }
        let frame = Frame::new(frame.address(), frame.control(), &info).unwrap();
        octet::encode(&frame, &mut damaged);
    }
    damaged
}

#[tokio::test(start_paused = true)]
async fn damage_that_passes_the_fcs_runs_no_command_and_spoils_no_file() {
    for extended in [true, false] {
        let runs = Runs::default();
        let store = FileStore::in_memory();
        let mut has_damaged = false;
        let (bench, _station, _) = relayed(
            master().extensions(extended),
            runs.on(quiet(1)).files(store.clone()),
            move |from, wire| vec![from.forward(damage_once(&wire, &mut has_damaged))],
        );

        if extended {
            assert_eq!(bench.command(1, &[0x55; 30]).await.unwrap(), [0x55; 30]);
            assert_eq!(runs.count(), 1);
            assert_eq!(bench.status().counters.links, 2);
        } else {
            bench.put("file", &[0x55; 500]).await.unwrap();
            assert_eq!(store.get("file").await.unwrap(), [0x55; 500]);
        }
    }
}
