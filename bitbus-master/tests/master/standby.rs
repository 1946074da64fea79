//! Several masters on one simulated wire.

use bitbus::alarms::AlarmBoard;
use bitbus::files::FileStore;
use bitbus::master::{Duty, MasterBuilder};
use bitbus::monitor::{Level, Limits, Monitor, Rule};
use bitbus::sim::{PowerSwitch, SimBus};
use bitbus::wire::BROADCAST;
use bitbus::{Cause, Error, Master, Point, Safety, Station};
use bitbus_testkit::*;
use futures_util::future::join_all;
use tokio::time::Instant;

/// One of the masters, with what it sends and its connection to the wire.
struct Seat {
    master: Master,
    sent: Sent,
    plug: PowerSwitch,
}

fn ranked(rank: u8, stations: u8) -> MasterBuilder {
    master()
        .seed(100 + u32::from(rank))
        .rank(rank)
        .stations(addresses(1..=stations))
}

fn seat(bus: &SimBus, builder: MasterBuilder) -> Seat {
    let port = bus.port();
    let sent = Sent::default();
    let plug = port.power_switch();
    Seat {
        master: builder.start(sent.tap(port)).unwrap(),
        sent,
        plug,
    }
}

impl Seat {
    fn duty(&self) -> Duty {
        self.master.line_status().duty
    }

    async fn becomes(&self, duty: Duty, seconds: f64) {
        within(seconds, async || self.duty() == duty).await;
    }
}

#[tokio::test(start_paused = true)]
async fn standbys_send_nothing_and_take_over_in_order_before_any_safe_state() {
    for bus in [
        SimBus::new(375_000),
        SimBus::uart(115_200).with_latency(ms(8)),
    ] {
        let heaters: Vec<_> = (0..40)
            .map(|_| Point::new("heater", true).writable().safe(false))
            .collect();
        let first = seat(&bus, ranked(0, 40));
        let _monitor = Monitor::builder(&first.master).start().unwrap();
        let safety = || Safety::new().master_timeout(ms(12_000));
        let _stations: Vec<_> = (1..)
            .zip(&heaters)
            .map(|(number, heater)| {
                quiet(number)
                    .point(heater)
                    .safety(safety())
                    .start(bus.port())
                    .unwrap()
            })
            .collect();
        let second = seat(&bus, ranked(1, 40));
        let third = seat(&bus, ranked(2, 40));
        pass(30.0).await;
        assert!(second.sent.take().is_empty());
        assert!(third.sent.take().is_empty());
        let frames = first.sent.take();
        assert!(frames.iter().all(|(_, frame)| frame.address() != BROADCAST));
        assert_eq!(first.duty(), Duty::AtWork);
        assert_eq!(
            second.master.station(address(1)).command(0, &[]).await,
            Err(Error::NeverSent(Cause::AnotherMaster))
        );

        first.master.shutdown().await;
        second.becomes(Duty::TakenOver, 2.2).await;
        pass(30.0).await;
        assert!(third.sent.take().is_empty());
        let stations = second.master.stations();
        assert_eq!(stations.iter().filter(|station| station.awake).count(), 40);

        second.master.shutdown().await;
        third.becomes(Duty::TakenOver, 3.2).await;
        pass(30.0).await;
        let still_on = heaters.iter().filter(|heater| heater.get() == Some(true));
        assert_eq!(still_on.count(), 40);
        assert_eq!(bus.stats().collisions, 0);
    }
}

#[tokio::test(start_paused = true)]
async fn the_line_is_handed_back_only_between_commands_and_nobody_is_talked_over() {
    for extended in [true, false] {
        let bus = SimBus::uart(115_200);
        let runs = Runs::default();
        let _station = runs.on(quiet(1)).start(bus.port()).unwrap();
        let standby = seat(&bus, ranked(2, 1).extensions(extended));
        standby.becomes(Duty::TakenOver, 4.0).await;
        let bench = standby.master.station(address(1));
        let call = async |delay: u8| {
            let mut done = 0;
            let began = Instant::now();
            loop {
                match bench.command(1, &[delay]).await {
                    Ok(_) if began.elapsed() < ms(30_000) => done += 1,
                    Ok(_) => panic!("it is never handed back"),
                    Err(error) => return (done, error),
                }
            }
        };
        let come_back = async {
            pass(1.0).await;
            (seat(&bus, ranked(1, 1)), seat(&bus, ranked(0, 1)))
        };
        let (outcomes, (middle, first)) =
            tokio::join!(join_all([0, 1, 7, 250].map(call)), come_back);
        assert!(
            outcomes
                .iter()
                .all(|(done, error)| *done > 0 && *error == Error::NeverSent(Cause::AnotherMaster)),
            "{outcomes:?}"
        );
        let all_done: u32 = outcomes.iter().map(|(done, _)| done).sum();
        assert_eq!(all_done, runs.count());

        first.becomes(Duty::AtWork, 5.0).await;
        let bench = first.master.station(address(1));
        assert_eq!(bench.command(0, b"hi").await.unwrap(), b"hi");
        assert_eq!(middle.duty(), Duty::StandingBy);
        assert_eq!(standby.duty(), Duty::StandingBy);
        assert_eq!(bus.stats().collisions, 0);
    }
}

#[tokio::test(start_paused = true)]
async fn when_a_cut_is_repaired_the_lower_rank_yields_and_its_commands_end_as_unknown() {
    for (seed, ranks) in (0..12).zip([[0, 1], [1, 2], [3, 3]].into_iter().cycle()) {
        let bus = SimBus::uart(115_200).with_seed(seed);
        let runs = Runs::default();
        let ports = [bus.port(), bus.port()];
        let far = ports[1].power_switch();
        let _stations: Vec<_> = (1..)
            .zip(ports)
            .map(|(number, port)| runs.on(quiet(number)).start(port).unwrap())
            .collect();
        let first = seat(&bus, ranked(ranks[0], 2).seed(1));
        pass(5.0).await;
        let second = seat(&bus, ranked(ranks[1], 2));
        far.move_to_piece(1);
        second.plug.move_to_piece(1);
        second.becomes(Duty::TakenOver, 5.0).await;

        let repair = async {
            pass(0.3 + seed as f64 * 0.037).await;
            far.move_to_piece(0);
            second.plug.move_to_piece(0);
            Instant::now()
        };
        let bench = second.master.station(address(2));
        let (outcome, repaired) = tokio::join!(bench.command(1, &[250]), repair);
        assert!(matches!(outcome, Err(Error::Unknown(_))), "{outcome:?}");
        second.becomes(Duty::StandingBy, 2.0).await;
        assert!(repaired.elapsed() < ms(2000));
        assert!(second.master.line_status().meetings > 0);

        let bench = first.master.station(address(2));
        assert_eq!(bench.command(0, b"hi").await.unwrap(), b"hi");
        assert_eq!(runs.count(), 1);
    }
}

#[tokio::test(start_paused = true)]
async fn no_order_is_repeated_once_a_standby_may_have_a_link_of_its_own() {
    let bus = SimBus::uart(115_200).with_latency(ms(400));
    let runs = Runs::default();
    let _station = runs.on(quiet(1)).start(bus.port()).unwrap();
    let first = seat(&bus, master().rank(0).extensions(false));
    let bench = first.master.station(address(1));
    bench.link().await.unwrap();
    first.plug.move_to_piece(1);
    first.sent.take();
    assert_eq!(
        bench.command(1, &[]).await,
        Err(Error::Unknown(Cause::NoAnswer))
    );
    let tries: Vec<_> = first
        .sent
        .take()
        .into_iter()
        .filter(|(_, frame)| task(frame).is_some())
        .map(|(time, _)| time)
        .collect();
    assert!(tries.len() >= 3, "{tries:?}");
    assert!(tries[tries.len() - 1] - tries[0] < ms(2850), "{tries:?}");
}

#[tokio::test(start_paused = true)]
async fn neither_slow_polling_nor_a_line_that_it_cannot_read_makes_a_standby_take_over() {
    let noise = bitbus::sim::Faults::new().collisions(1.0);
    for (bus, period, duty) in [
        (SimBus::new(375_000), 5000, Duty::StandingBy),
        (
            SimBus::new(375_000).with_faults(noise),
            100,
            Duty::Listening,
        ),
    ] {
        let _first = seat(
            &bus,
            ranked(0, 1).polling(bitbus::master::Polling::Every(ms(period))),
        );
        let standby = seat(&bus, ranked(1, 1));
        pass(60.0).await;
        assert_eq!(standby.duty(), duty);
        assert!(standby.sent.take().is_empty());
    }
}

#[tokio::test(start_paused = true)]
async fn a_master_never_starts_over_one_that_knows_no_ranks() {
    let pair = Pair::new(master().stations([address(1)]), quiet(1));
    let late = seat(&pair.bus, ranked(0, 1));
    let guest = seat(&pair.bus, master().guest());
    assert_eq!(
        guest.master.scan([address(1)]).await,
        Err(Error::NeverSent(Cause::AnotherMaster))
    );
    pass(20.0).await;
    assert!(late.sent.take().is_empty());
    assert!(guest.sent.take().is_empty());
    pair.master.shutdown().await;
    guest.master.shutdown().await;
    late.becomes(Duty::AtWork, 1.2).await;
}

#[tokio::test(start_paused = true)]
async fn a_takeover_is_an_alarm_and_a_standby_has_no_others() {
    let bus = SimBus::new(375_000);
    let temperature = Point::new("temperature", 60.0);
    let _station = quiet(1).point(&temperature).start(bus.port()).unwrap();
    let first = seat(&bus, ranked(0, 1));
    let standby = seat(&bus, ranked(1, 1));
    let rule = Rule::new("temperature")
        .station(address(1))
        .alarm(Limits::new().high(45.0));
    let monitor = Monitor::builder(&standby.master)
        .rule(rule)
        .start()
        .unwrap();
    let board = AlarmBoard::builder().start().unwrap();
    board.follow("main", &monitor);
    let raised = || {
        let raised = board
            .list()
            .into_iter()
            .filter(|alarm| alarm.stage.is_raised());
        let mut names: Vec<_> = raised
            .map(|alarm| (alarm.subject.name, alarm.level))
            .collect();
        names.sort();
        names
    };
    pass(60.0).await;
    assert_eq!(board.list().len(), 0);
    let mut first = first;
    for _ in 0..2 {
        first.master.shutdown().await;
        pass(5.0).await;
        assert_eq!(
            raised(),
            [
                ("takeover".to_owned(), Level::Alarm),
                ("temperature".to_owned(), Level::Alarm)
            ]
        );
        first = seat(&bus, ranked(0, 1));
        pass(60.0).await;
        assert_eq!(raised(), []);
        assert_eq!(board.list().len(), 2, "{:?}", board.list());
    }
}

#[tokio::test(start_paused = true)]
async fn each_master_purges_only_what_its_own_archive_holds_and_the_first_catches_up() {
    let bus = SimBus::new(375_000);
    let folder = tempfile::tempdir().unwrap();
    let station = Station::builder(address(1))
        .files(FileStore::open(folder.path()).unwrap())
        .start(bus.port())
        .unwrap();
    let archives = [FileStore::in_memory(), FileStore::in_memory()];
    let start = |rank: u8| {
        seat(
            &bus,
            ranked(rank, 1).archive(archives[usize::from(rank)].clone()),
        )
    };
    let count = async |rank: usize| archives[rank].list("").await.unwrap().len();
    let first = start(0);
    let standby = start(1);
    station.save_record("before", b"1").await.unwrap();
    within(20.0, async || count(0).await == 1).await;
    pass(5.0).await;
    first.master.shutdown().await;
    station.save_record("meanwhile", b"2").await.unwrap();
    within(60.0, async || count(1).await == 1).await;
    pass(5.0).await;

    let first = start(0);
    within(30.0, async || count(0).await == 2).await;
    pass(5.0).await;
    first.master.shutdown().await;
    standby.becomes(Duty::TakenOver, 3.0).await;
    let purged = standby.master.station(address(1)).purge().await.unwrap();
    assert_eq!(purged.removed.len(), 1, "{purged:?}");
    assert_eq!(purged.kept.len(), 1, "{purged:?}");
    assert!(purged.removed[0].ends_with("meanwhile"), "{purged:?}");
    assert!(purged.kept[0].ends_with("before"), "{purged:?}");
}

#[tokio::test(start_paused = true)]
async fn the_history_of_the_first_master_is_whole_again_after_a_standby_has_had_the_line() {
    use bitbus::history::{History, Query, Retention};
    let bus = SimBus::new(375_000);
    let folder = tempfile::tempdir().unwrap();
    let clock = bitbus::time::WallClock::simulated(epoch());
    let _station = Station::builder(address(1))
        .clock(clock.clone())
        .point(&Point::new("level", 1.0))
        .start(bus.port())
        .unwrap();
    let histories =
        ["first", "standby"].map(|name| History::open(folder.path().join(name)).unwrap());
    let start = |rank: u8| {
        let seat = seat(&bus, ranked(rank, 1).clock(clock.clone()));
        let monitor = Monitor::builder(&seat.master).start().unwrap();
        let recorder = histories[usize::from(rank)].record("main", &monitor, Retention::default());
        (seat, monitor, recorder)
    };
    let (first, _monitor, recorder) = start(0);
    let _standby = start(1);
    pass(20.0).await;
    recorder.finish().await;
    first.master.shutdown().await;
    pass(60.0).await;
    let _first = start(0);
    pass(20.0).await;
    let mut counts = Vec::new();
    for history in &histories {
        history.flush().await;
        let rows = crate::history::all(history, Query::new().point("level")).await;
        counts.push(rows.iter().filter(|row| row.value.is_some()).count());
    }
    assert!((97..=101).contains(&counts[0]), "{counts:?}");
    assert!((56..=62).contains(&counts[1]), "{counts:?}");
}
