//! What is no reading, and what is no reason to trip.

use crate::modbus::{framed, memory, rtu, whole};
use crate::support::*;
use bitbus::{Interlock, Point};
use bitbus_branch::Instrument;
use bitbus_branch::modbus::{Format, Modbus, Register};
use bitbus_branch::text::{Channel, Text};

#[tokio::test(start_paused = true)]
async fn an_invalid_mark_is_known_in_any_spelling() {
    let tenths = Register::input(0).format(Format::I16).scale(0.1, 0.0);
    let wide = |format| Register::input(0).format(format);
    let huge = 3e37f32.to_bits();
    for (register, words, mark) in [
        (tenths, [0x8000, 0], 32_768.0),
        (tenths, [0x8000, 0], -32_768.0),
        (tenths, [0x8000, 0], -3276.8),
        (wide(Format::U16), [0xffff, 0], -1.0),
        (wide(Format::I32), [0x7fff, 0xffff], f64::from(0x7fff_ffff)),
        (wide(Format::F32), [(huge >> 16) as u16, huge as u16], 3e37),
        (wide(Format::F32), [0x7f7f, 0xffff], f64::from(0x7f7f_ffff)),
        (wide(Format::F32), [0x7f7f, 0xffff], f64::from(f32::MAX)),
    ] {
        let mock = rtu(&memory((0..).zip(words)), |_, answer| at_once(answer));
        let points = [
            (float("marked"), register.invalid(7.0).invalid(mark)),
            (float("other"), register.invalid(7.0)),
        ];
        let rig = Rig::new(Modbus::rtu(mock.endpoint), points);
        pass(0.5).await;
        let shown = rig.shown();
        assert!(
            shown[0].contains("declared invalid") && !shown[1].starts_with('!'),
            "{shown:?}"
        );
    }
    for (answer, scale, mark) in [
        ("+888888", 1.0, 888_888.0),
        ("9999", 0.1, 9999.0),
        ("9999", 0.1, 999.9),
        ("9999 mV", 1.0, 9999.0),
        ("2.99999990E+37", 1.0, 3e37),
        ("#H8000", 1.0, 32_768.0),
    ] {
        let mock = Mock::lines(b'\n', move |_| at_once(format!("{answer}\n")));
        let channel = Channel::new().read("X?").scale(scale, 0.0).invalid(mark);
        let rig = Rig::new(Text::new(mock.endpoint), [(float("x"), channel)]);
        pass(0.5).await;
        assert!(
            rig.shown()[0].contains("declared invalid"),
            "{answer}: {:?}",
            rig.shown()
        );
    }
}

fn patient_guard(input: &str) -> Interlock {
    Interlock::on(input)
        .above(45.0)
        .ride_through(ms(60_000))
        .set("dummy", false)
}

fn dummy() -> Point<bool> {
    Point::new("dummy", false).writable()
}

#[tokio::test(start_paused = true)]
async fn lost_answers_are_ridden_through() {
    for lost in [2, 6] {
        let mut asked = 0;
        let mock = Mock::lines(b'\n', move |question| {
            asked += u32::from(question == "T?");
            let is_lost = question == "T?" && (5..5 + lost).contains(&asked);
            if is_lost {
                at_once("")
            } else {
                (10, b"20\n".to_vec())
            }
        });
        let points = ["T", "V"].map(|name| (float(name), Channel::new().read(&format!("{name}?"))));
        let rig = Rig::with(Text::new(mock.endpoint), points, |station| {
            station.point(&dummy()).interlock(patient_guard("T"))
        });
        pass(120.0).await;
        assert_eq!(rig.station.tripped_interlock(), None, "{lost}");
    }
}

#[tokio::test(start_paused = true)]
async fn the_outage_of_a_unit_that_shares_its_port_is_ridden_through() {
    let is_dead = Shared::default();
    let is_silent = is_dead.clone();
    let mock = rtu(&memory([(0, 20)]), move |request, answer| {
        if request[0] == 2 && is_silent.get() {
            at_once("")
        } else {
            at_once(answer)
        }
    });
    let points = [
        (whole("V"), Register::input(0)),
        (whole("T"), Register::input(0).unit(2)),
    ];
    let rig = Rig::with(Modbus::rtu(mock.endpoint), points, |station| {
        station.point(&dummy()).interlock(patient_guard("T"))
    });
    pass(3.0).await;
    is_dead.set(true);
    pass(50.0).await;
    is_dead.set(false);
    pass(60.0).await;
    assert_eq!(rig.station.tripped_interlock(), None);
}

#[tokio::test(start_paused = true)]
async fn a_busy_unit_is_asked_again_but_not_for_ever() {
    for (code, busy_answers, trips) in [(6, 1, false), (5, 4, false), (6, 100, true), (4, 1, true)]
    {
        let mut asked = 0;
        let mock = rtu(&memory([(0, 20)]), move |_, answer| {
            asked += 1;
            let is_busy = (3..3 + busy_answers).contains(&asked);
            at_once(if is_busy {
                framed(&[1, 0x84, code])
            } else {
                answer
            })
        });
        let interlock = Interlock::on("T").above(45.0).set("dummy", false);
        let points = [(whole("T"), Register::input(0))];
        let rig = Rig::with(Modbus::rtu(mock.endpoint), points, |station| {
            station.point(&dummy()).interlock(interlock)
        });
        pass(5.0).await;
        assert_eq!(
            rig.station.tripped_interlock().is_some(),
            trips,
            "{code} {busy_answers}"
        );
    }
}

#[tokio::test(start_paused = true)]
async fn a_probe_says_when_an_instrument_cannot_keep_up() {
    for (count, expected_load) in [(2, None), (20, Some(8.0))] {
        let mock = Mock::lines(b'\n', |_| (400, b"20\n".to_vec()));
        let mut instrument = Instrument::new("box", Text::new(mock.endpoint).on_connect("A?"));
        for number in 0..count {
            let channel = Channel::new().read(&format!("{number}?"));
            instrument
                .point(float(&format!("p{number}")), channel)
                .unwrap();
        }
        let mut exchanges = Vec::new();
        instrument.probe(&mut |probed| exchanges.push(probed)).await;
        let overload = exchanges.last().unwrap().overload;
        let load = overload.map(|overload| overload.load.round());
        assert_eq!(load, expected_load);
    }
}
