//! Descriptions, named states and bits, texts, named commands and kept values.

use bitbus::files::FileStore;
use bitbus::monitor::Monitor;
use bitbus::points::{Class, CommandInfo, Datum, Kind, PointInfo, Value, Values};
use bitbus::sim::SimBus;
use bitbus::station::{AnyPoint, StationBuilder};
use bitbus::{Error, Failure, Point};
use bitbus_testkit::*;

#[tokio::test(start_paused = true)]
async fn states_and_bits_are_shown_and_written_by_name() {
    let mode = Point::new("mode", 0i64)
        .labels(["idle", "", "Constant current"])
        .writable();
    let status = Point::new("status", 0x15u32)
        .labels(["charging", "paused", "fan fault"])
        .writable();
    let pair = Pair::new(
        master(),
        quiet(1)
            .point(&mode.clone().description("What it does"))
            .point(&status),
    );
    let [mode_info, status_info] = &pair.bench.points().await.unwrap()[..] else {
        panic!()
    };
    assert_eq!(mode_info.description, "What it does");
    assert_eq!(
        status_info.show(&0x15u32.into()),
        "charging, fan fault, bit 4"
    );

    assert_eq!(
        pair.bench.write_datum("mode", "constant CURRENT").await,
        Ok(2.into())
    );
    assert_eq!(
        pair.bench.write_datum("status", "paused, charging").await,
        Ok(3u32.into())
    );
    for wrong in [Datum::from("busy"), 1.into()] {
        let error = pair
            .bench
            .write_datum("mode", wrong)
            .await
            .unwrap_err()
            .to_string();
        assert!(error.contains("use idle, Constant current"), "{error}");
    }
    assert_eq!(mode.get(), Some(2));
}

#[tokio::test(start_paused = true)]
async fn a_text_reaches_the_image_and_crosses_the_line_only_when_it_changes() {
    let first = "x".repeat(255);
    let second = "Zelle Nr. 17 für Ω";
    let sample = AnyPoint::text("sample", &first).writable();
    let station = quiet(1)
        .points([sample.clone()])
        .point(&Point::new("level", 1.5));
    let pair = Pair::new(master().stations([address(1)]), station);
    let monitor = Monitor::builder(&pair.master).start().unwrap();
    let shown = || {
        monitor
            .get(address(1), "sample")
            .and_then(|point| point.value().and(point.text))
    };
    within(3.0, async || shown().as_deref() == Some(&*first)).await;

    let before = pair.station.counters().commands;
    pass(10.0).await;
    assert_eq!(
        pair.station.counters().commands - before,
        10,
        "one for each scan"
    );
    assert_eq!(
        pair.bench.write_datum("sample", second).await,
        Ok(second.into())
    );
    within(1.5, async || shown().as_deref() == Some(second)).await;
    assert_eq!(
        monitor.get(address(1), "sample").unwrap().measurement(),
        None
    );

    for wrong in ["two\nlines".to_owned(), "x".repeat(256)] {
        pair.bench.write_datum("sample", wrong).await.unwrap_err();
    }
    assert_eq!(sample.get(), Ok(second.into()));
    sample.set("a\x1b[2J");
    let read = pair
        .bench
        .read_with_text(&["sample", "level"])
        .await
        .unwrap();
    let (_, text) = &read[0];
    assert_eq!(text.as_deref(), Some("a\\u{1b}[2J"));
    assert_eq!(read[1], (Ok(1.5.into()), None));
}

#[tokio::test(start_paused = true)]
async fn the_first_functions_on_points_leave_out_the_texts() {
    let station = quiet(1)
        .points([AnyPoint::text("sample", "")])
        .point(&Point::new("n", 7i64).labels(["a"]));
    let pair = Pair::new(master(), station);
    let list = pair.bench.command(0xf0, &[0, 0]).await.unwrap();
    assert_eq!(list[4..], [1, 0, 1, b'n', 2, 0, 0]);
    let reading = pair
        .bench
        .command(0xf1, &[&list[..4], &[0, 0, 1, 0]].concat())
        .await
        .unwrap();
    assert_eq!(reading, [2, 7, 0, 0, 0, 0, 0, 0, 0]);
    assert_eq!(pair.bench.points().await.unwrap()[0].class, Class::Text);
}

fn with_charge(station: StationBuilder, runs: &Runs) -> StationBuilder {
    let amps = PointInfo::new("amps", Kind::Float)
        .with_unit("A")
        .with_range(0.0..=20.0);
    let mode = PointInfo::new("mode", Kind::Integer).with_labels([(0, "slow"), (1, "fast")]);
    let charge = CommandInfo::new("charge")
        .argument(amps)
        .optional(mode, "slow")
        .result(PointInfo::text("plan"));
    let runs = runs.clone();
    station.command(charge, move |_, arguments| {
        runs.bump();
        async move {
            let amps = arguments.get::<f64>("amps")?;
            let mode = arguments.get::<i64>("mode")?;
            Ok(Values::new().with("plan", format!("{amps} A in mode {mode}")))
        }
    })
}

#[tokio::test(start_paused = true)]
async fn a_named_command_is_discovered_and_gets_only_arguments_that_fit() {
    let runs = Runs::default();
    let pair = Pair::new(master(), with_charge(quiet(1), &runs));
    let commands = pair.bench.commands().await.unwrap();
    assert_eq!(commands[0].name, "charge");
    let (first_argument, _) = &commands[0].arguments[0];
    assert_eq!(first_argument.unit, "A");

    let amps = |amps: &str| Values::new().with("amps", amps);
    for (arguments, plan) in [
        (Values::new().with("amps", 5), "5 A in mode 0"),
        (
            amps("15.275492379532281").with("mode", "fast"),
            "15.275492379532281 A in mode 1",
        ),
    ] {
        assert_eq!(
            pair.bench.call("charge", &arguments).await,
            Ok(Values::new().with("plan", plan))
        );
    }
    for (name, arguments, words) in [
        ("charge", Values::new(), "charge needs amps"),
        ("charge", amps("21"), "its range is 0 to 20 A"),
        ("charge", amps("1,5"), "not a comma"),
        ("charge", amps("1").with("amps", 2), "twice"),
        ("charge", amps("1").with("Mode", 1), "it takes amps, mode"),
        ("discharge", amps("1"), "it has charge"),
    ] {
        let error = pair
            .bench
            .call(name, &arguments)
            .await
            .unwrap_err()
            .to_string();
        assert!(error.contains(words), "{error}");
    }
    // Nor does the station run a change that passes for a query.
    for (function, code) in [(0xf8, Failure::BAD_ARGUMENTS), (0xf9, Failure::STALE_LIST)] {
        let error = pair
            .bench
            .command(function, b"\x06charge\0")
            .await
            .unwrap_err();
        assert_eq!(error.failure().unwrap().code(), code);
    }
    assert_eq!(runs.count(), 2);
}

#[tokio::test(start_paused = true)]
async fn a_read_only_station_runs_only_queries_and_a_wrong_result_is_an_unknown_outcome() {
    let query = CommandInfo::new("count")
        .query()
        .result(PointInfo::new("cells", Kind::Integer));
    let station = with_charge(quiet(1), &Runs::default())
        .read_only(true)
        .command(query, async |_, _| Ok(Values::new().with("cells", 20)))
        .command(CommandInfo::new("odd").query(), async |_, _| {
            Ok(Values::new().with("extra", 1))
        });
    let pair = Pair::new(master(), station);
    let bench = &pair.bench;
    let none = &Values::new();
    assert_eq!(
        bench.call("count", none).await.unwrap().get::<i64>("cells"),
        Ok(20)
    );
    let refusal = bench
        .call("charge", &Values::new().with("amps", 1))
        .await
        .unwrap_err();
    assert_eq!(refusal.failure().unwrap().code(), Failure::READ_ONLY);
    assert!(matches!(
        bench.call("odd", none).await,
        Err(Error::Unknown(_))
    ));
}

#[tokio::test(start_paused = true)]
async fn a_long_description_comes_in_pages_and_only_once() {
    let description = "d".repeat(255);
    let point = |number: i64| {
        Point::new(&format!("p{number}"), number)
            .description(&description)
            .into()
    };
    let pair = Pair::on(
        SimBus::new(2_400_000),
        master(),
        quiet(1).points((0..600).map(point)),
    );
    assert_eq!(
        pair.bench.points().await.unwrap()[599].description,
        description
    );
    let before = pair.station.counters().frames;
    assert_eq!(pair.bench.points().await.unwrap().len(), 600);
    assert!(pair.station.counters().frames - before < 5);
}

#[tokio::test(start_paused = true)]
async fn kept_values_come_back_exactly_and_an_instrument_is_given_its_own_once() {
    let bus = SimBus::new(375_000);
    let dir = tempfile::tempdir().unwrap();
    let journal = Journal::default();
    let bench = master().start(bus.port()).unwrap().station(address(1));
    let start = |highest: f64, switch: &Switch| {
        let limit = Point::new("limit", 1.0)
            .writable()
            .range(0.0..=highest)
            .keep();
        let sample = AnyPoint::text("sample", "").writable().keep();
        let station = quiet(1)
            .files(FileStore::open(dir.path()).unwrap())
            .point(&limit);
        let station = station
            .points([sample.clone()])
            .point(&switch.point.clone().keep());
        (station.start(bus.port()).unwrap(), limit, sample)
    };
    let (station, ..) = start(20.0, &Switch::new("pump", &journal));
    bench.write("limit", 15.275492379532281).await.unwrap();
    bench.write_datum("sample", " the end").await.unwrap();
    bench.write("pump", false).await.unwrap();
    station.shutdown().await;
    journal.take();

    let pump = Switch::new("pump", &journal);
    pump.unplug(true);
    let (station, limit, sample) = start(20.0, &pump);
    assert_eq!(limit.get(), Some(15.275492379532281));
    assert_eq!(sample.get(), Ok(" the end".into()));
    pass(5.0).await;
    pump.unplug(false);
    pass(5.0).await;
    assert_eq!(journal.take(), ["pump=false"]);
    limit.set(12.0);
    station.shutdown().await;

    for (highest, expected) in [(20.0, 12.0), (10.0, 1.0)] {
        let (station, ..) = start(highest, &pump);
        assert_eq!(
            bench.read(&["limit"]).await.unwrap(),
            [Ok(Value::Float(expected))]
        );
        station.shutdown().await;
    }
    let without_files = quiet(2).point(&limit).start(bus.port()).err().unwrap();
    assert!(without_files.to_string().contains("in a directory"));
}
