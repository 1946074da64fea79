//! Text instruments: what is taken from an answer, what is sent, and their dialects.

use crate::support::*;
use bitbus::points::Datum;
use bitbus::station::AnyPoint;
use bitbus::{Error, Point};
use bitbus_branch::Instrument;
use bitbus_branch::text::{Channel, Text};
use proptest::prelude::*;

/// What `point` shows when its question gets `answer`.
async fn picked(point: AnyPoint, channel: Channel, answer: &[u8]) -> String {
    let answer = [answer, b"\r\n"].concat();
    let mock = Mock::lines(b'\n', move |_| at_once(&answer));
    let mut instrument = Instrument::new("box", Text::new(mock.endpoint));
    instrument.point(point, channel.read("X?")).unwrap();

    let mut exchanges = Vec::new();
    instrument.probe(&mut |probed| exchanges.push(probed)).await;
    let (_, sample) = exchanges.remove(0).points.remove(0);
    show(sample)
}

fn measured_in(unit: &str) -> AnyPoint {
    Point::new("x", 0.0).unit(unit).into()
}

fn count() -> AnyPoint {
    Point::new("x", 0i64).into()
}

fn flags() -> AnyPoint {
    Point::new("x", 0u32).into()
}

/// Its states are 0 and 2.
fn mode() -> AnyPoint {
    Point::new("x", 0i64).labels(["off", "", "cc"]).into()
}

#[tokio::test(start_paused = true)]
async fn a_number_is_taken_in_the_unit_of_its_point_or_not_at_all() {
    for (unit, answer, expected) in [
        ("V", "+1.23450E+01", "12.345"),
        ("V", " 12.5V", "12.5"),
        ("V", "12.5 VDC", "12.5"),
        ("V", "12.3mV", "0.0123"),
        ("V", "1.2E+1 MV", "0.012"),
        ("mA", "1.5 A", "1500"),
        ("A", "3pA", "3e-12"),
        ("Ω", "2 MOHM", "2000000"),
        ("Ah", "250mAh", "0.25"),
        ("°C", "21.5C", "21.5"),
        ("g", "-   12.34 g", "-12.34"),
        ("%", "45.0 %RH", "45"),
        ("V", "\"15.275492379532281\"", "15.275492379532281"),
        (
            "V",
            "12.5 A",
            "!the answer \"12.5 A\" is not in V: set unit, scale or pattern",
        ),
        (
            "bar",
            "14.7 psi",
            "!the answer \"14.7 psi\" is not in bar: set unit, scale or pattern",
        ),
        ("T", "12.5 mT", "0.0125"),
        ("mT", "0.5T", "500"),
        ("A", "4.7m", "0.0047"),
        ("V", "230 mVrms", "0.23"),
        (
            "°C",
            "70.1 F",
            "!the answer \"70.1 F\" is not in °C: set unit, scale or pattern",
        ),
        ("V", "+9.90000000E+37", "!it is out of range (9.9E37)"),
        ("V", "-9.9E37", "!it is out of range (9.9E37)"),
        ("V", "9.91E37", "!it has no reading (9.91E37)"),
        ("V", "1e999", "!it is out of range (9.9E37)"),
    ] {
        let shown = picked(measured_in(unit), Channel::new(), answer.as_bytes()).await;
        assert_eq!(shown, expected, "{answer}");
    }
    let latin_1 = picked(measured_in("°C"), Channel::new(), b"21.5\xb0C").await;
    assert_eq!(latin_1, "21.5");
}

#[tokio::test(start_paused = true)]
async fn an_answer_that_only_begins_like_a_number_gives_none() {
    for answer in [
        "12,5",
        "1.5 2.5",
        "1.2.3",
        "12:30",
        "1\u{0}5",
        "\u{0}25",
        "nan",
        "ERR",
        "-",
        "5 -3",
        "-08 INVALID COMMAND",
        "0 SENSOR OPEN",
        "1 ERR",
    ] {
        let shown = picked(float("x"), Channel::new(), answer.as_bytes()).await;
        assert!(has_failed(&shown), "{answer}");
    }
}

#[tokio::test(start_paused = true)]
async fn fields_patterns_states_and_texts_are_picked_out() {
    let plain = Channel::new;
    for (point, channel, answer, expected) in [
        (float("x"), plain().field(2), "1.5, 2.5;3.5", "2.5"),
        (float("x"), plain().field(3), "T  1 22.5", "22.5"),
        (float("x"), plain().field(2).separator("|"), "1,5|7", "7"),
        (
            float("x"),
            plain().field(4),
            "1,2",
            "!the answer \"1,2\" has no field 4",
        ),
        (
            float("x"),
            plain().pattern(r"RH=(\S+)"),
            "T=21.0 RH=45.5",
            "45.5",
        ),
        (float("x"), plain().scale(0.1, -273.15), "2984", "25.25"),
        (count(), plain(), "+3.00000E+00", "3"),
        (count(), plain(), "9007199254740993", "9007199254740993"),
        (count(), plain(), "3.5", "!the answer \"3.5\" is no integer"),
        (flags(), plain(), "#H1F", "0x001f"),
        (
            flags(),
            plain(),
            "1A",
            "!the answer \"1A\" is not decimal: set base",
        ),
        (flags(), plain().base(16), "A10", "0x0a10"),
        (flags(), plain().write("M {:02X}"), "10", "0x0010"),
        (
            flags(),
            plain(),
            "0101",
            "!the answer \"0101\" may be binary: set base",
        ),
        (flags(), plain().base(2), "0101", "0x0005"),
        (
            count(),
            plain(),
            "1F",
            "!the answer \"1F\" may be hex: set base, or unit",
        ),
        (switch("x"), plain(), "ON", "true"),
        (switch("x"), plain(), "+0", "false"),
        (switch("x"), plain().words(["STBY", "OPER"]), "oper", "true"),
        (mode(), plain(), "CC", "2"),
        (mode(), plain().words(["NONE", "CURR"]), "CURR", "2"),
        (
            AnyPoint::text("x", ""),
            plain().field(2),
            "-113,\"No, not that\"",
            "No, not that",
        ),
    ] {
        assert_eq!(
            picked(point, channel, answer.as_bytes()).await,
            expected,
            "{answer}"
        );
    }
}

#[tokio::test(start_paused = true)]
async fn a_value_is_written_in_the_form_asked_for() {
    let write = |command| Channel::new().write(command);
    for (point, channel, value, expected) in [
        (
            float("x"),
            write("V {}"),
            Datum::from(15.275492379532281),
            "V 15.275492379532281",
        ),
        (float("x"), write("V {}"), 5.into(), "V 5"),
        (
            float("x"),
            write("V {:.2f};{{{:+07.1}}}"),
            (-1.239).into(),
            "V -1.24;{-0001.2}",
        ),
        (float("x"), write("V {:.1E}"), 1500.into(), "V 1.5E3"),
        (
            float("x"),
            write("V{:04}").scale(0.01, 0.0),
            1.15.into(),
            "V0115",
        ),
        (flags(), write("M {:04X}"), 0x1fu32.into(), "M 001F"),
        (switch("x"), write("OUTP {}"), true.into(), "OUTP 1"),
        (
            switch("x"),
            write("OUTP {}").words(["OFF", "ON"]),
            false.into(),
            "OUTP OFF",
        ),
        (switch("x"), write("*CLS"), true.into(), "*CLS"),
        (
            mode(),
            write("MODE {}").words(["NONE", "CURR"]),
            "cc".into(),
            "MODE CURR",
        ),
        (
            AnyPoint::text("x", ""),
            write("DISP \"{}\""),
            "cell 7, why?".into(),
            "DISP \"cell 7, why?\"",
        ),
    ] {
        let mock = Mock::lines(b'\n', |_| at_once(""));
        let rig = Rig::new(Text::new(mock.endpoint.clone()), [(point, channel)]);
        rig.bench.write_datum("x", value).await.unwrap();
        assert_eq!(mock.take(), [expected]);
    }
}

#[tokio::test(start_paused = true)]
async fn no_text_can_smuggle_in_a_second_command() {
    let mock = Mock::lines(b'!', |_| at_once(""));
    let points = [("bare", "NAME {}"), ("quoted", "DISP '{}'")];
    let points =
        points.map(|(name, command)| (AnyPoint::text(name, ""), Channel::new().write(command)));
    let rig = Rig::new(Text::new(mock.endpoint.clone()).terminator("!"), points);
    for text in [
        "a;OUTP 1",
        "a\nOUTP 1",
        "a\rb",
        "a!OUTP 1",
        "a'",
        "a\"",
        "a\\",
        "a\0",
        "a\u{85}",
        "aĊ",
    ] {
        for point in ["bare", "quoted"] {
            assert!(
                matches!(
                    rig.bench.write_datum(point, text).await,
                    Err(Error::Refused(_))
                ),
                "{text:?}"
            );
        }
    }
    for text in ["a,b", "#19", "?"] {
        rig.bench.write_datum("bare", text).await.unwrap_err();
    }
    assert!(mock.take().is_empty());
}

/// What an instrument says, given the command and the answer that is due, if any.
type Wrap = fn(&str, Option<String>) -> String;

/// It holds a level, and takes up to 30.
fn level_box(terminator: u8, wrap: Wrap) -> Mock {
    let mut level = 1.0;
    Mock::lines(terminator, move |command| {
        let answer = (command == "L?").then(|| format!("{level:.1}"));
        if let Some(number) = command.strip_prefix("L ") {
            level = number.parse::<f64>().unwrap().min(30.0);
        }
        (20, wrap(command, answer).into_bytes())
    })
}

fn level() -> [(AnyPoint, Channel); 1] {
    [(float("level"), setting("L"))]
}

#[tokio::test(start_paused = true)]
async fn terminators_echoes_prompts_and_acknowledgements_are_understood() {
    let ends_with_cr: Wrap = |_, answer| answer.map_or(String::new(), |text| text + "\r");
    let ends_with_etx: Wrap = |_, answer| answer.map_or(String::new(), |text| text + "\x03");
    let ends_with_nothing: Wrap = |_, answer| answer.unwrap_or_default();
    let echoes: Wrap = |said, answer| format!("{said}\r\n{}\r\n", answer.unwrap_or_default());
    let prompts: Wrap = |_, answer| format!("{}\r\n>>> ", answer.unwrap_or_default());
    let does_both: Wrap = |said, answer| format!("{said}\n{}\nok> ", answer.unwrap_or_default());
    let acknowledges_writes: Wrap = |_, answer| answer.unwrap_or("OK".to_owned()) + "\n";
    let acknowledges_all: Wrap = |_, answer| answer.unwrap_or_default() + "\nOK\n";

    type Dialect = (u8, Wrap, fn(Text) -> Text);
    let dialects: [Dialect; 11] = [
        (b'\r', ends_with_cr, |driver| driver.terminator("\r")),
        (3, ends_with_etx, |driver| driver.terminator("\x03")),
        (b'\n', echoes, |driver| driver.echo(true)),
        (b'\n', prompts, |driver| driver.prompt(">>>")),
        (b'\n', does_both, |driver| driver.echo(true).prompt("ok> ")),
        (b'\n', acknowledges_writes, |driver| driver.answer("ok")),
        (b'\n', ends_with_nothing, |driver| {
            driver.answer_terminator("")
        }),
        (b'\n', acknowledges_all, |driver| driver.ignore("OK")),
        // Nobody told the driver of these ones' echo and acknowledgements.
        (b'\n', echoes, |driver| driver),
        (b'\n', acknowledges_all, |driver| driver),
        (b'\n', acknowledges_writes, |driver| driver),
    ];
    for (number, (terminator, wrap, set_up)) in dialects.into_iter().enumerate() {
        let mock = level_box(terminator, wrap);
        let rig = Rig::new(
            set_up(Text::new(mock.endpoint.clone()).on_connect("REMOTE")),
            level(),
        );
        for (value, held) in [(12.34, 12.3), (50.0, 30.0), (2.0, 2.0)] {
            assert_eq!(
                rig.bench.write("level", value).await,
                Ok(held.into()),
                "dialect {number}"
            );
            pass(1.5).await;
            assert_eq!(rig.shown(), [held.to_string()], "dialect {number}");
        }
        assert_eq!(mock.take_commands().len(), 4, "dialect {number}");
    }
}

#[tokio::test(start_paused = true)]
async fn points_share_an_answer_and_commands_keep_their_distance() {
    let times = Shared::<Vec<tokio::time::Instant>>::default();
    let noted = times.clone();
    let mock = Mock::lines(b'\n', move |command| {
        noted.push(tokio::time::Instant::now());
        at_once(if command == "ALL?" { "1,2\n" } else { "3\n" })
    });
    let all = |field| Channel::new().read("ALL?").field(field);
    let points = [
        (float("a"), all(1)),
        (float("c"), Channel::new().read("C?")),
        (float("b"), all(2)),
    ];
    let rig = Rig::new(Text::new(mock.endpoint.clone()).pause(ms(200)), points);
    pass(1.9).await;
    assert_eq!(rig.shown(), ["1", "3", "2"]);
    assert_eq!(mock.take(), ["ALL?", "C?", "ALL?", "C?"]);
    let times = times.get();
    assert_eq!(times.len(), 4);
    assert!(times.windows(2).all(|pair| pair[1] - pair[0] >= ms(200)));
}

#[tokio::test(start_paused = true)]
async fn the_error_query_blames_a_write_only_for_its_own_error() {
    let mut errors = vec!["-113,\"Undefined header\""; 2];
    let mock = Mock::lines(b'\n', move |command| match command {
        "ERR?" => at_once(format!("{}\n", errors.pop().unwrap_or("+0,\"No error\""))),
        "L?" => at_once("1\n"),
        "L 99" => {
            errors.push("-222,\"Data out of range\"");
            at_once("")
        }
        _ => at_once(""),
    });
    let rig = Rig::new(
        Text::new(mock.endpoint.clone()).error_query("ERR?", None),
        level(),
    );
    assert_eq!(rig.bench.write("level", 1).await, Ok(1.0.into()));
    let refusal = rig.bench.write("level", 99).await.unwrap_err();
    assert!(
        matches!(refusal, Error::Refused(_)) && refusal.to_string().contains("Data out of range")
    );
}

#[test]
fn a_channel_that_cannot_work_is_refused() {
    let plain = Channel::new;
    for (point, channel, words) in [
        (float("x"), plain(), "give it a question"),
        (float("x"), plain().write("VOLT"), "needs {}"),
        (float("x"), plain().write("VOLT {volts}"), "such as {:.3}"),
        (float("x"), plain().read("A?\nB?"), "one line"),
        (
            float("x"),
            plain().read("A?").pattern("("),
            "no regular expression",
        ),
        (float("x"), plain().read("A?").field(0), "count from 1"),
        (
            float("x"),
            plain().read("A?").scale(0.0, 0.0),
            "must not be 0",
        ),
        (switch("x"), plain().read("A?").words(["ON"]), "two words"),
        (
            float("x").writable(),
            plain().read("A?"),
            "can only be read",
        ),
        (
            switch("x").safe(false),
            plain().write("OUTP ON"),
            "is a trigger",
        ),
        (float("x").safe(0.0), plain().read("A?"), "can be written"),
    ] {
        let mut instrument =
            Instrument::new("box", Text::new("tcp://127.0.0.1:1".parse().unwrap()));
        let error = instrument.point(point, channel).unwrap_err().to_string();
        assert!(error.contains(words), "{error}");
    }
}

/// Like [`picked`], outside a runtime. Field 0 is the whole answer.
fn picked_in_millivolts(answer: &str, field: usize) -> String {
    let mut channel = Channel::new();
    if field > 0 {
        channel = channel.field(field);
    }
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_time()
        .start_paused(true)
        .build()
        .unwrap();
    runtime.block_on(picked(measured_in("mV"), channel, answer.as_bytes()))
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn any_answer_gives_a_finite_number_or_a_reason(
        answer in "[-+0-9eE. ,;#HxµΩ°mkVA\"]{1,12}",
        field in 0..3usize,
    ) {
        let shown = picked_in_millivolts(&answer, field);
        prop_assert!(!shown.contains("panicked"));
        prop_assert!(has_failed(&shown) || shown.parse::<f64>().unwrap().is_finite(), "{shown}");
    }
}
