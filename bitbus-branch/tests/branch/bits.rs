//! A write to one bit never puts back its neighbour, however late the unit shows writes.

use crate::modbus::{framed, whole};
use crate::support::*;
use bitbus::{Interlock, Point};
use bitbus_branch::modbus::{Modbus, Register};
use tokio::time::Instant;

const HEATER: u16 = 1;
const FAN: u16 = 2;

/// A unit with one register.
#[derive(Clone, Default)]
struct Unit {
    /// Each value with the time from which it shows.
    values: Shared<Vec<(Instant, u16)>>,
    answers_no_write: Shared<bool>,
}

impl Unit {
    fn show_from(&self, time: Instant, value: u16) {
        self.values.push((time, value));
    }

    /// Both bits are on at first.
    fn mock(&self, delay: u64) -> Mock {
        self.show_from(Instant::now(), HEATER | FAN);
        let unit = self.clone();
        let respond = move |request: &[u8]| {
            if request[1] == 6 {
                unit.show_from(Instant::now() + ms(delay), request[5].into());
                return at_once(if unit.answers_no_write.get() {
                    &[]
                } else {
                    request
                });
            }
            let values = unit.values.get();
            let (_, shown) = values
                .iter()
                .rfind(|(from, _)| *from <= Instant::now())
                .unwrap();
            (5, framed(&[1, 3, 2, 0, *shown as u8]))
        };
        Mock::new(|_| Some(8), respond)
    }

    fn history(&self) -> Vec<u16> {
        self.values
            .get()
            .into_iter()
            .map(|(_, value)| value)
            .collect()
    }
}

fn rig(mock: Mock, button: &Point<f64>) -> Rig {
    let points = [
        (switch("heater"), Register::holding(0).bit(0)),
        (switch("fan"), Register::holding(0).bit(1)),
        (whole("all"), Register::holding(0)),
    ];
    let interlock = Interlock::on("button")
        .above(1.0)
        .stale_after(ms(3_600_000));
    Rig::with(Modbus::rtu(mock.endpoint), points, |station| {
        station
            .point(button)
            .interlock(interlock.set("heater", false).set("fan", false))
    })
}

#[tokio::test(start_paused = true)]
async fn a_trip_of_two_bits_never_switches_one_on_again() {
    for delay in [50, 500, 5000] {
        let unit = Unit::default();
        let button = button();
        let _rig = rig(unit.mock(delay), &button);
        pass(1.5).await;
        button.set(2.0);
        pass(20.0).await;
        let history = unit.history();
        assert_eq!(history[..2], [HEATER | FAN, FAN], "{delay}");
        assert!(
            history[2..].iter().all(|value| *value == 0),
            "{delay}: {history:?}"
        );
    }
}

#[tokio::test(start_paused = true)]
async fn a_write_keeps_an_earlier_one_whatever_became_of_that() {
    for (point, value, is_answered) in [
        ("heater", 0, true),
        ("heater", 0, false),
        ("all", FAN, true),
    ] {
        let unit = Unit::default();
        let rig = rig(unit.mock(8000), &button());
        unit.answers_no_write.set(!is_answered);
        let _ = rig.station.write(point, i64::from(value)).await;
        unit.answers_no_write.set(false);
        let _ = rig.station.write("fan", false).await;
        assert_eq!(
            unit.history(),
            [HEATER | FAN, FAN, 0],
            "{point} {is_answered}"
        );
    }
}

#[tokio::test(start_paused = true)]
async fn a_state_from_before_two_writes_is_no_proof_of_the_second() {
    let unit = Unit::default();
    let rig = rig(unit.mock(3000), &button());
    let _ = rig.station.write("heater", false).await;
    pass(2.0).await;
    let _ = rig.station.write("heater", true).await;
    pass(1.5).await;
    let _ = rig.station.write("fan", false).await;
    assert_eq!(unit.history().last(), Some(&HEATER));
}

#[tokio::test(start_paused = true)]
async fn a_later_change_at_the_panel_stands() {
    // In the second case it comes so soon that the write is never seen.
    for (delay, panel_after, next_write_after) in [(50, 2.0, 0.1), (500, 0.0, 31.0)] {
        let unit = Unit::default();
        let rig = rig(unit.mock(delay), &button());
        let _ = rig.station.write("heater", false).await;
        pass(panel_after).await;
        unit.show_from(Instant::now(), HEATER | FAN);
        pass(next_write_after).await;
        let _ = rig.station.write("fan", false).await;
        assert_eq!(unit.history().last(), Some(&HEATER), "{delay}");
    }
}

#[tokio::test(start_paused = true)]
async fn bits_on_the_mcb_are_protected_alike() {
    use bitbus_branch::mcb::{Controller, Register, codec::Scheme};
    let written = Shared::<Vec<u8>>::default();
    let noted = written.clone();
    let mock = Mock::new(
        |_| Some(5),
        move |request| {
            if request[1] & 0x80 == 0 {
                return at_once([0x06, 0, 3]);
            }
            noted.push(request[4]);
            at_once([0x06, 0x11])
        },
    );
    let controller = Controller::builder(Scheme::Revised)
        .connect(mock.endpoint)
        .unwrap();
    let points =
        [("heater", 0), ("fan", 1)].map(|(name, bit)| (switch(name), Register::at(0x200).bit(bit)));
    let rig = Rig::new(controller, points);
    for name in ["heater", "fan"] {
        let _ = rig.station.write(name, false).await;
    }
    assert_eq!(written.get(), [2, 0]);
}
