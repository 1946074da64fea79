//! Declaring, reading and writing points.

use bitbus::points::{Kind, Value};
use bitbus::sim::SimBus;
use bitbus::{Error, Failure, Point};
use bitbus_testkit::*;

fn code(result: Result<Value, Error>) -> u8 {
    result.unwrap_err().failure().unwrap().code()
}

#[tokio::test(start_paused = true)]
async fn points_are_discovered_read_in_one_batch_and_written_within_their_range() {
    for extended in [false, true] {
        let limit = Point::new("limit", 1.0)
            .unit("A")
            .writable()
            .range(0.0..=20.0)
            .address(0x120);
        let count = Point::new("count", i64::MAX)
            .writable()
            .range(0..=i64::MAX - 1);
        let station = quiet(1)
            .point(&limit)
            .point(&count)
            .point(&Point::new("on", true).writable())
            .point(&Point::new("status", 5u32));
        let pair = Pair::new(master().extensions(extended), station);
        let bench = &pair.bench;
        let declared = bench.points().await.unwrap();
        assert_eq!(
            declared.iter().map(|point| point.kind).collect::<Vec<_>>(),
            [Kind::Float, Kind::Integer, Kind::Boolean, Kind::Bits]
        );
        let first = &declared[0];
        assert_eq!(first.unit, "A");
        assert!(first.writable);
        assert_eq!(first.range, Some((0.0.into(), 20.0.into())));
        assert_eq!(first.address.unwrap().get(), 0x120);

        let commands = pair.station.counters().commands;
        let readings = bench
            .read(&["status", "limit", "count", "on"])
            .await
            .unwrap();
        assert_eq!(
            readings,
            [Value::Bits(5), 1.0.into(), i64::MAX.into(), true.into()].map(Ok)
        );
        assert_eq!(pair.station.counters().commands, commands + 1);

        assert_eq!(bench.write("limit", 20).await, Ok(Value::Float(20.0)));
        assert_eq!(limit.get(), Some(20.0));
        let refusal = bench.write("limit", 20.5).await.unwrap_err().to_string();
        assert!(
            refusal.contains("limit cannot be 20.5: its range is 0 to 20 A"),
            "{refusal}"
        );
        for (name, value) in [
            ("limit", f64::NAN.into()),
            ("limit", true.into()),
            ("count", 1.5.into()),
            ("count", i64::MAX.into()),
            ("on", Value::Integer(2)),
        ] {
            assert_eq!(code(bench.write(name, value).await), Failure::OUT_OF_RANGE);
        }
        assert_eq!(code(bench.write("status", 1).await), Failure::READ_ONLY);
        assert_eq!(limit.get(), Some(20.0));
        let refusal = bench.read(&["Limit"]).await.unwrap_err().to_string();
        assert!(refusal.contains(r#"no point "Limit": it has ["limit""#));
    }
}

#[tokio::test(start_paused = true)]
async fn an_instrument_that_fails_spoils_only_its_own_point() {
    let unplugged = Point::new("unplugged", 0.0);
    unplugged.fail("no \x1b sensor");
    let station = quiet(1)
        .point(&unplugged)
        .point(&Point::new("hangs", 0.0).on_read(std::future::pending))
        .point(&Point::new("nan", f64::NAN))
        .point(&Point::new("meter", 0.0).on_read(|| async { Ok(1.5) }))
        .point(&Point::new("dac", 0.0).on_write(|volts: f64| async move { Ok(volts.round()) }));
    let pair = Pair::new(master(), station);
    assert_eq!(
        pair.bench.write("dac", 2.4).await,
        Ok(Value::Float(2.0)),
        "the value now held"
    );
    let readings = pair
        .bench
        .read(&["unplugged", "hangs", "nan", "meter", "dac"])
        .await
        .unwrap();
    assert!(
        readings[..3].iter().all(Result::is_err)
            && readings[3..] == [Ok(1.5.into()), Ok(2.0.into())],
        "{readings:?}"
    );
    assert!(!readings[0].as_ref().unwrap_err().contains('\x1b'));
}

#[tokio::test(start_paused = true)]
async fn a_write_never_lands_on_the_point_that_took_the_place_of_another() {
    let bus = SimBus::new(375_000);
    let [valve, heater] = ["valve", "heater"].map(|name| Point::new(name, 0i64).writable());
    let station = quiet(1)
        .point(&valve)
        .point(&heater)
        .start(bus.port())
        .unwrap();
    let bench = master().start(bus.port()).unwrap().station(address(1));
    bench.write("valve", 1).await.unwrap();
    station.shutdown().await;
    let _station = quiet(1)
        .point(&heater)
        .point(&valve)
        .start(bus.port())
        .unwrap();
    bench.write("valve", 2).await.unwrap();
    assert_eq!(valve.get(), Some(2));
    assert_eq!(heater.get(), Some(0));
}

#[tokio::test(start_paused = true)]
async fn a_station_may_have_4096_points_with_the_longest_names() {
    let names: Vec<String> = (0..4096).map(|number| format!("{number:0>64}")).collect();
    let mut station = quiet(1);
    for (number, name) in (0_i64..).zip(&names) {
        let point = Point::new(name, number)
            .unit("0123456789abcdef")
            .range(0..=1)
            .address(number as u16);
        station = station.point(&point);
    }
    let pair = Pair::on(SimBus::new(2_400_000), master(), station);
    let readings = pair
        .bench
        .read(&names.iter().map(String::as_str).collect::<Vec<_>>())
        .await
        .unwrap();
    assert!(
        readings
            .into_iter()
            .eq((0..4096).map(|number| Ok(Value::Integer(number))))
    );
}

#[tokio::test]
async fn bad_declarations_are_named() {
    let good = Point::new("good", 0.0).address(1);
    for (point, words) in [
        (Point::new("good", 0.0), "another has that name"),
        (
            Point::new("other", 0.0).address(1),
            "\"good\" has the address 0x0001 too",
        ),
        (Point::new("far", 0.0).address(0x8000), "0x7fff"),
        (Point::new("", 0.0), "1 to 64 bytes"),
        (Point::new("a\nb", 0.0), "control characters"),
        (Point::new("backwards", 0.0).range(2.0..=1.0), "low to high"),
    ] {
        let error = quiet(1)
            .point(&good)
            .point(&point)
            .start(SimBus::new(1).port())
            .err()
            .unwrap()
            .to_string();
        assert!(error.contains(words), "{error}");
    }
}

#[test]
fn values_are_read_as_people_write_them() {
    for (kind, text, expected) in [
        (Kind::Float, " -1.5e3 ", Some(Value::Float(-1500.0))),
        (Kind::Float, "1,5", None),
        (Kind::Float, "inf", None),
        (
            Kind::Integer,
            "9007199254740993",
            Some(Value::Integer(9_007_199_254_740_993)),
        ),
        (Kind::Integer, "3.0", Some(Value::Integer(3))),
        (Kind::Integer, "3.5", None),
        (Kind::Boolean, "ON", Some(Value::Boolean(true))),
        (Kind::Boolean, "0", Some(Value::Boolean(false))),
        (Kind::Bits, "0b101", Some(Value::Bits(5))),
        (Kind::Bits, "0x1FFFFFFFF", None),
    ] {
        assert_eq!(kind.parse(text).ok(), expected, "{text}");
    }
}
