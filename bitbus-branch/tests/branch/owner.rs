//! Sampling, writing and reconnecting, which are the same for every driver.

use crate::support::*;
use bitbus::points::{Datum, Values};
use bitbus::station::AnyPoint;
use bitbus::{Error, Failure, Interlock};
use bitbus_branch::text::{Channel, Text};
use bitbus_branch::{Access, Driver, Fault, Sample, Wired};
use futures_util::future::join_all;
use tokio::time::Instant;

#[derive(Clone, Copy, Default, PartialEq)]
enum Mood {
    #[default]
    Obedient,
    Hung,
    HangsAfterAWrite,
    Stubborn,
    Hot,
}

/// Every answer takes 300 ms.
fn supply(mood: &Shared<Mood>) -> Mock {
    let mood = mood.clone();
    let mut output = "0".to_owned();
    Mock::lines(b'\n', move |command| {
        let answer = match (command, mood.get()) {
            (_, Mood::Hung) => return at_once(""),
            ("OUTP?", _) => &output,
            ("T?", Mood::Hot) => "57",
            _ if command.ends_with('?') => "20",
            (_, present) => {
                if let Some(state) = command.strip_prefix("OUTP ")
                    && present != Mood::Stubborn
                {
                    output = state.to_owned();
                }
                if present == Mood::HangsAfterAWrite {
                    mood.set(Mood::Hung);
                }
                return at_once("");
            }
        };
        (300, format!("{answer}\n").into_bytes())
    })
}

/// The output, the temperature, and so many others.
fn points(others: usize) -> Vec<(AnyPoint, Channel)> {
    let mut points = vec![
        (switch("output"), setting("OUTP")),
        (float("temperature"), Channel::new().read("T?")),
    ];
    for number in 0..others {
        let channel = Channel::new().read(&format!("P{number}?"));
        points.push((float(&format!("p{number}")), channel));
    }
    points
}

fn all_every(period: u64, points: Vec<(AnyPoint, Channel)>) -> Vec<(AnyPoint, Channel)> {
    let with_period = |(point, channel): (AnyPoint, _)| (point.period(ms(period)), channel);
    points.into_iter().map(with_period).collect()
}

#[tokio::test(start_paused = true)]
async fn eight_points_on_a_slow_instrument_are_all_read_and_again_after_it_restarts() {
    let mock = supply(&Shared::default());
    let rig = Rig::new(
        Text::new(mock.endpoint.clone()).on_connect("REMOTE"),
        points(6),
    );
    for _ in 0..2 {
        pass(25.0).await;
        rig.assert_all_shown(|shown| !has_failed(shown));
        let heard = mock.take();
        assert_eq!(heard[0], "REMOTE");
        for question in ["OUTP?", "P5?"] {
            assert!(heard.iter().filter(|asked| *asked == question).count() >= 9);
        }
        let asked = Instant::now();
        rig.bench.read(&["p5"]).await.unwrap();
        assert!(
            asked.elapsed() < ms(50),
            "the master waited for the instrument"
        );

        mock.set_power(false);
        pass(0.4).await;
        rig.assert_all_shown(|shown| shown.starts_with("!box: cannot open"));
        pass(60.0).await;
        mock.take();
        mock.set_power(true);
    }
}

#[tokio::test(start_paused = true)]
async fn all_points_of_a_hung_instrument_fail_soon_and_come_back_soon() {
    let mood = Shared::default();
    let mock = supply(&mood);
    let mut slow = all_every(600_000, points(30));
    slow[0] = (switch("output").period(ms(1000)), setting("OUTP"));
    let rig = Rig::new(Text::new(mock.endpoint.clone()).on_connect("REMOTE"), slow);
    pass(20.0).await;
    mood.set(Mood::Hung);
    pass(4.1).await;
    rig.assert_all_shown(|shown| shown.contains("no answer to"));
    pass(100.0).await;
    mock.take();
    mood.set(Mood::Obedient);
    pass(20.0).await;
    rig.assert_all_shown(|shown| !has_failed(shown));
    assert!(
        mock.take_commands().contains(&"REMOTE".to_owned()),
        "it may have restarted"
    );
}

#[tokio::test(start_paused = true)]
async fn a_write_goes_ahead_of_sampling_is_sent_once_and_keeps_its_three_outcomes() {
    let mood = Shared::default();
    let mock = supply(&mood);
    let rig = Rig::new(Text::new(mock.endpoint.clone()), points(20));
    pass(1.0).await;
    let asked = Instant::now();
    assert_eq!(rig.bench.write("output", true).await, Ok(true.into()));
    assert!(
        asked.elapsed() < ms(650),
        "one sample that had begun, and the reading back"
    );

    mood.set(Mood::Stubborn);
    let refusal = rig.bench.write("output", false).await.unwrap_err();
    assert!(
        matches!(refusal, Error::Unknown(_)) && refusal.to_string().contains("reads back true")
    );
    mood.set(Mood::HangsAfterAWrite);
    assert!(matches!(
        rig.bench.write("output", false).await,
        Err(Error::Unknown(_))
    ));
    assert!(matches!(
        rig.bench.write("output", true).await,
        Err(Error::NeverSent(_))
    ));
    mock.set_power(false);
    assert!(matches!(
        rig.bench.write("output", true).await,
        Err(Error::NeverSent(_))
    ));
    mock.set_power(true);
    mood.set(Mood::Obedient);
    pass(30.0).await;
    assert_eq!(mock.take_commands(), ["OUTP 1", "OUTP 0", "OUTP 0"]);
}

#[tokio::test(start_paused = true)]
async fn a_flood_of_writes_neither_blinds_an_interlock_nor_outlasts_its_trip() {
    let mood = Shared::default();
    let mock = supply(&mood);
    let interlock = Interlock::on("temperature")
        .above(45.0)
        .set("output", false);
    let rig = Rig::with(Text::new(mock.endpoint.clone()), points(0), |station| {
        station.interlock(interlock)
    });
    let overheat = async {
        pass(12.0).await;
        assert_eq!(rig.station.tripped_interlock(), None);
        mood.set(Mood::Hot);
    };
    let (outcomes, ()) = tokio::join!(
        join_all((0..100).map(|_| rig.station.write("output", true))),
        overheat
    );
    let failures = outcomes.into_iter().filter_map(Result::err);
    let refused = failures
        .filter(|failure| failure.code() == Failure::INTERLOCKED)
        .count();
    let commands = mock.take_commands();
    assert!(
        refused > 50 && commands.len() == 100 - refused + 1,
        "{refused} {commands:?}"
    );
    assert_eq!(commands.last().unwrap(), "OUTP 0");
}

#[tokio::test(start_paused = true)]
async fn an_interlock_writes_straight_after_the_sample_and_until_a_hung_instrument_confirms() {
    let mood = Shared::default();
    let mock = supply(&mood);
    let interlock = Interlock::on("temperature")
        .above(45.0)
        .set("output", false);
    let rig = Rig::with(Text::new(mock.endpoint.clone()), points(1), |station| {
        station.interlock(interlock)
    });
    rig.bench.write("output", true).await.unwrap();
    pass(3.0).await;
    mood.set(Mood::Hot);
    pass(3.0).await;
    let heard = mock.take();
    let trip = heard
        .iter()
        .position(|request| request == "OUTP 0")
        .unwrap();
    assert_eq!(heard[trip - 1..=trip + 1], ["T?", "OUTP 0", "OUTP?"]);

    mood.set(Mood::Obedient);
    pass(3.0).await;
    rig.station
        .write("temperature_interlock", "armed")
        .await
        .unwrap();
    rig.bench.write("output", true).await.unwrap();
    mood.set(Mood::Hung);
    pass(60.0).await;
    let state = async || {
        rig.bench
            .read(&["temperature_interlock", "output"])
            .await
            .unwrap()
    };
    assert_eq!(state().await[0], Ok(2.into()), "unconfirmed");
    mood.set(Mood::Obedient);
    pass(8.0).await;
    assert_eq!(state().await, [Ok(1.into()), Ok(false.into())]);
}

#[tokio::test(start_paused = true)]
async fn all_writes_of_a_trip_go_out_in_order_before_any_is_read_back() {
    let mood = Shared::default();
    let mock = supply(&mood);
    let interlock = Interlock::on("temperature")
        .above(45.0)
        .set("C", 20)
        .set("A", 20)
        .set("B", 20);
    let mut points = points(0);
    points.extend(["A", "B", "C"].map(|name| (float(name), setting(name))));
    let points = all_every(5000, points);
    let _rig = Rig::with(Text::new(mock.endpoint.clone()), points, |station| {
        station.interlock(interlock)
    });
    pass(3.0).await;
    mock.take();
    mood.set(Mood::Hot);
    pass(4.0).await;
    assert_eq!(
        mock.take()[..8],
        ["OUTP?", "T?", "C 20", "A 20", "B 20", "C?", "A?", "B?"]
    );
}

#[tokio::test(start_paused = true)]
async fn a_stop_has_the_last_word_over_a_write_or_a_series_that_is_under_way() {
    for steps in [
        Values::new().with("output", true),
        Values::new().with("level", 20).with("output", true),
    ] {
        let mock = supply(&Shared::default());
        let points = vec![
            (float("first").safe(20), setting("F")),
            (switch("output").safe(false), setting("OUTP")),
            (float("level"), setting("L")),
        ];
        let rig = Rig::new(Text::new(mock.endpoint.clone()), all_every(60_000, points));
        pass(3.0).await;
        let stop = async {
            pass(0.1).await;
            rig.station.make_safe().await.unwrap();
        };
        let _ = tokio::join!(rig.station.write_all(&steps), stop);
        pass(3.0).await;
        assert_eq!(mock.take_commands().last().unwrap(), "OUTP 0");
    }
}

#[tokio::test(start_paused = true)]
async fn a_series_stops_at_a_value_that_did_not_take() {
    let mock = supply(&Shared::default());
    let mut points = points(0);
    points.push((float("amps"), setting("I")));
    let rig = Rig::new(Text::new(mock.endpoint.clone()), points);
    let charge = |amps: f64| Values::new().with("amps", amps).with("output", true);
    let failure = rig.station.write_all(&charge(1.0)).await.unwrap_err();
    assert!(failure.text().contains("reads back 20"));
    rig.station.write_all(&charge(19.9)).await.unwrap();
    assert_eq!(mock.take_commands(), ["I 1", "I 19.9", "OUTP 1"]);
}

#[tokio::test(start_paused = true)]
async fn a_trip_sets_the_instrument_up_again_and_repeats_what_cannot_be_read_after_an_outage() {
    let mood = Shared::default();
    let mock = supply(&mood);
    let interlock = Interlock::on("temperature")
        .above(45.0)
        .set("output", false)
        .set("lamp", true);
    let mut points = points(0);
    points.push((switch("lamp"), Channel::new().write("LAMP {}")));
    let driver = Text::new(mock.endpoint.clone()).on_connect("REMOTE");
    let rig = Rig::with(driver, points, |station| station.interlock(interlock));
    rig.bench.write("output", true).await.unwrap();
    mood.set(Mood::Hung);
    pass(30.0).await;
    mood.set(Mood::Stubborn);
    mock.take();
    pass(15.0).await;
    assert!(mock.take().contains(&"LAMP 1".to_owned()));
    pass(3.0).await;
    let commands = mock.take_commands();
    let last_other = commands.iter().rfind(|command| *command != "OUTP 0");
    assert_eq!(last_other.unwrap(), "REMOTE");
}

/// It panics at its first read, and sticks at its second.
#[derive(Default)]
struct Faulty {
    reads: u32,
}

#[async_trait::async_trait]
impl Driver for Faulty {
    type Channel = ();

    fn check(&self, _: &Wired<()>) -> Result<Access, String> {
        Ok(Access::Read)
    }

    async fn read(&mut self, _: &[&Wired<()>]) -> Result<Vec<Sample>, Fault> {
        self.reads += 1;
        match self.reads {
            1 => panic!("on purpose"),
            2 => std::future::pending().await,
            _ => Ok(vec![Ok(1.into())]),
        }
    }

    async fn write(&mut self, _: &Wired<()>, _: &Datum, _: bool) -> Result<(), Fault> {
        unreachable!()
    }
}

#[tokio::test(start_paused = true)]
async fn a_driver_that_panics_or_sticks_is_tried_again_and_a_stopped_one_leaves_no_value() {
    let rig = Rig::new(Faulty::default(), [(float("x"), ())]);
    pass(10.0).await;
    assert_eq!(rig.shown(), ["!box: its driver panicked"]);
    pass(11.0).await;
    assert_eq!(rig.shown(), ["1"]);
    let point = rig.points[0].clone();
    drop(rig);
    pass(0.1).await;
    assert!(point.get().is_err());
}
