//! What trips an interlock, what a trip does, and what ends it.

use bitbus::files::FileStore;
use bitbus::monitor::{AlarmKind, Monitor};
use bitbus::points::Values;
use bitbus::sim::SimBus;
use bitbus::station::StationBuilder;
use bitbus::{Failure, Interlock, Point, Station};
use bitbus_testkit::*;

struct Bench {
    temperature: Point<f64>,
    output: Switch,
    journal: Journal,
}

fn overheating() -> Interlock {
    Interlock::on("temperature")
        .above(45.0)
        .stale_after(ms(600_000))
        .set("output", false)
}

impl Bench {
    fn new() -> Self {
        let journal = Journal::default();
        let temperature = Point::new("temperature", 20.0).unit("°C");
        Self {
            temperature,
            output: Switch::new("output", &journal),
            journal,
        }
    }

    fn station(&self, interlock: Interlock) -> StationBuilder {
        quiet(1)
            .point(&self.temperature)
            .point(&self.output.point)
            .interlock(interlock)
    }

    /// A station with no master.
    fn alone(&self, interlock: Interlock) -> Station {
        self.station(interlock)
            .start(SimBus::new(375_000).port())
            .unwrap()
    }
}

/// Why the station refuses to switch its output on.
async fn refusal_to_switch_on(station: &Station) -> String {
    station.write("output", true).await.unwrap_err().text()
}

#[tokio::test(start_paused = true)]
async fn the_briefest_excess_trips_it_within_one_write_and_only_an_operator_resets_it() {
    let bench = Bench::new();
    let pair = Pair::new(
        master().stations([address(1)]),
        bench.station(overheating()),
    );
    let monitor = Monitor::builder(&pair.master).start().unwrap();
    bench.temperature.set(45.0);
    pass(3.0).await;
    assert!(bench.output.is_on() && monitor.alarms().is_empty());

    bench.temperature.set(57.0);
    bench.temperature.set(20.0);
    pass(0.052).await;
    assert!(!bench.output.is_on());
    pair.bench.reset().await.unwrap();
    pass(5.0).await;
    let [alarm] = &monitor.alarms()[..] else {
        panic!()
    };
    assert_eq!(alarm.point.name, "temperature_interlock");
    assert_eq!(alarm.kind, AlarmKind::Tripped);
    let reason = alarm.reason.as_ref().unwrap();
    assert!(reason.ends_with("temperature read 57 °C, above 45"));

    let refusal = pair.bench.write("output", true).await.unwrap_err();
    assert_eq!(refusal.failure().unwrap().code(), Failure::INTERLOCKED);
    assert!(refusal.to_string().contains("read 57 °C"), "{refusal}");
    assert!(pair.station.write("output", true).await.is_err());
    assert_eq!(bench.journal.take(), ["output=false"]);
    pair.bench.write("output", false).await.unwrap();

    bench.temperature.set(46.0);
    let refusal = pair
        .bench
        .call("reset_interlocks", &Values::new())
        .await
        .unwrap_err();
    assert!(
        refusal
            .to_string()
            .contains("stays tripped, since temperature read 46"),
        "{refusal}"
    );
    bench.temperature.set(30.0);
    pair.bench
        .write("temperature_interlock", 2)
        .await
        .unwrap_err();
    pair.bench
        .write_datum("temperature_interlock", "armed")
        .await
        .unwrap();
    pass(3.0).await;
    assert!(monitor.alarms().is_empty() && !bench.output.is_on());
    assert_eq!(pair.bench.write("output", true).await, Ok(true.into()));
}

#[tokio::test(start_paused = true)]
async fn it_keeps_trying_says_so_and_overrules_the_front_panel() {
    let bench = Bench::new();
    let pair = Pair::new(
        master().stations([address(1)]),
        bench.station(overheating()),
    );
    let monitor = Monitor::builder(&pair.master).start().unwrap();
    let kinds = || {
        monitor
            .alarms()
            .iter()
            .map(|alarm| alarm.kind)
            .collect::<Vec<_>>()
    };
    bench.output.unplug(true);
    bench.temperature.set(57.0);
    pass(30.0).await;
    assert_eq!(kinds(), [AlarmKind::Tripped, AlarmKind::Unconfirmed]);
    assert_eq!(
        monitor.alarms()[1].reason.as_deref(),
        Some("output: it is unplugged")
    );

    bench.output.unplug(false);
    within(0.4, async || !bench.output.is_on()).await;
    within(2.0, async || kinds() == [AlarmKind::Tripped]).await;
    drop(monitor);
    bench.output.use_the_front_panel(true);
    within(1.1, async || !bench.output.is_on()).await;
    pass(10.0).await;
    assert_eq!(bench.journal.take(), ["output=false"; 2]);
}

#[tokio::test(start_paused = true)]
async fn a_contrary_write_that_is_still_waiting_is_withdrawn() {
    let bench = Bench::new();
    let station = bench.alone(overheating());
    let overheat = async {
        pass(0.02).await;
        bench.temperature.set(57.0);
    };
    let (written, ()) = tokio::join!(station.write("output", true), overheat);
    assert_eq!(written.unwrap_err().code(), Failure::INTERLOCKED);
    pass(1.0).await;
    assert_eq!(bench.journal.take(), ["output=false"]);
}

#[tokio::test(start_paused = true)]
async fn an_input_that_fails_goes_stale_or_is_no_number_trips_it_with_no_master() {
    type Spoiler = fn(&Point<f64>);
    let spoil: [(Spoiler, f64); 4] = [
        (|input| input.fail("unplugged"), 0.0),
        (|input| input.set(f64::NAN), 0.0),
        (|input| input.set(-1.0), 0.0),
        (|input| input.set(20.0), 7.0),
    ];
    for (spoil, seconds) in spoil {
        let bench = Bench::new();
        let _station = bench.alone(
            Interlock::on("temperature")
                .above(45.0)
                .below(0.0)
                .set("output", false),
        );
        pass(1.0).await;
        spoil(&bench.temperature);
        pass(seconds + 0.04).await;
        assert!(bench.output.is_on());
        within(0.03, async || !bench.output.is_on()).await;
    }
}

#[tokio::test(start_paused = true)]
async fn a_short_failure_can_be_tolerated() {
    let bench = Bench::new();
    let _station = bench.alone(overheating().ride_through(ms(3000)));
    for _ in 0..3 {
        bench.temperature.set(20.0);
        bench.temperature.fail("unplugged");
        pass(2.9).await;
    }
    assert!(bench.output.is_on());
    within(0.2, async || !bench.output.is_on()).await;
}

#[tokio::test(start_paused = true)]
async fn the_station_reads_a_hook_by_itself_and_the_first_interlock_has_its_way() {
    let door = Switch::new("door", &Journal::default());
    let journal = Journal::default();
    let fan = Switch::new("fan", &journal);
    let status = Point::new("status", 0u32).labels(["run", "fire"]);
    let _station = quiet(1)
        .point(&door.point)
        .point(&fan.point)
        .point(&status)
        .interlock(
            Interlock::on("status")
                .when("fire")
                .stale_after(ms(60_000))
                .set("fan", false),
        )
        .interlock(Interlock::on("door").when(false).set("fan", true))
        .start(SimBus::new(375_000).port())
        .unwrap();
    status.set(1);
    pass(10.0).await;
    door.use_the_front_panel(false);
    pass(1.1).await;
    status.set(3);
    pass(10.0).await;
    assert_eq!(journal.take(), ["fan=true", "fan=false"]);
}

#[tokio::test(start_paused = true)]
async fn a_trip_outlasts_a_restart_a_new_name_and_a_damaged_file() {
    let dir = tempfile::tempdir().unwrap();
    let bus = SimBus::new(375_000);
    let start = |interlock| {
        let bench = Bench::new();
        let station = bench
            .station(interlock)
            .files(FileStore::open(dir.path()).unwrap());
        station.start(bus.port()).map(|station| (bench, station))
    };
    let (bench, station) = start(overheating()).unwrap();
    bench.temperature.set(57.0);
    station.shutdown().await;

    let (bench, station) = start(overheating().name("hot")).unwrap();
    assert!(refusal_to_switch_on(&station).await.contains("read 57 °C"));
    within(0.1, async || !bench.output.is_on()).await;
    let refusal = station.write("hot", "armed").await.unwrap_err().text();
    assert!(
        refusal.contains("no new value since the start"),
        "{refusal}"
    );
    bench.temperature.set(20.0);
    station.write("hot", "armed").await.unwrap();
    station.shutdown().await;
    let (_, station) = start(overheating()).unwrap();
    assert_eq!(station.tripped_interlock(), None);
    station.shutdown().await;

    let file = dir.path().join(".bitbus/state");
    for damaged in [
        "",
        "bitbus state 1\n",
        "bitbus state 1\nkept\tx\t1\nend\t00000000\n",
    ] {
        std::fs::write(&file, damaged).unwrap();
        let (_, station) = start(overheating()).unwrap();
        assert!(refusal_to_switch_on(&station).await.contains("is damaged"));
        station.shutdown().await;
    }
    // A folder in its way keeps even root from writing it.
    std::fs::remove_file(&file).unwrap();
    std::fs::create_dir(file.with_extension("new")).unwrap();
    let (_, station) = start(overheating()).unwrap();
    let refusal = refusal_to_switch_on(&station).await;
    assert!(refusal.contains("cannot be written"));
    station.shutdown().await;

    std::fs::write(&file, "bitbus state 3\n").unwrap();
    let refusal = start(overheating()).err().unwrap();
    assert!(refusal.to_string().contains("use a newer bitbus"));
    assert_eq!(std::fs::read(&file).unwrap(), b"bitbus state 3\n");
}

#[test]
fn an_interlock_that_cannot_work_is_refused() {
    let on = |input| Interlock::on(input).set("output", false);
    for (interlock, words) in [
        (
            on("temprature").above(1.0),
            r#"the station has ["temperature", "output"]"#,
        ),
        (on("temperature"), "say when it trips"),
        (on("temperature").above(f64::NAN), "finite"),
        (on("temperature").above(5.0).below(45.0), "always trip"),
        (on("temperature").when(45.0), "use above or below"),
        (on("output").above(0.5), "use when"),
        (Interlock::on("temperature").above(1.0), "sets nothing"),
        (overheating().set("temperature", 0.0), "can be written"),
        (
            Interlock::on("temperature").above(1.0).set("output", 2),
            "true or false",
        ),
        (overheating().name("output"), "another has that name"),
    ] {
        let error = Bench::new()
            .station(interlock)
            .check()
            .unwrap_err()
            .to_string();
        assert!(error.contains(words), "{error}");
    }
}

#[tokio::test(start_paused = true)]
async fn after_a_restart_nothing_is_switched_on_before_the_first_sample() {
    let dir = tempfile::tempdir().unwrap();
    let start = |bench: &Bench| {
        let station = quiet(1)
            .point(&bench.temperature.clone().period(ms(1000)))
            .point(&bench.output.point.clone().keep());
        let station = station
            .interlock(overheating())
            .files(FileStore::open(dir.path()).unwrap());
        station.start(SimBus::new(375_000).port()).unwrap()
    };
    let bench = Bench::new();
    bench.temperature.set(20.0);
    let station = start(&bench);
    station.write("output", true).await.unwrap();
    station.shutdown().await;

    let bench = Bench::new();
    let station = start(&bench);
    let first_sample = async {
        pass(1.5).await;
        bench.temperature.set(57.0);
    };
    let (written, ()) = tokio::join!(station.write("output", true), first_sample);
    written.unwrap_err();
    pass(5.0).await;
    assert_eq!(bench.journal.take(), ["output=false"]);
}
