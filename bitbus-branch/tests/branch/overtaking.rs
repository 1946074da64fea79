//! A safety write waits for one exchange at most, whatever its instrument is busy with.

use crate::modbus::{filled, rtu, whole};
use crate::support::*;
use bitbus::Interlock;
use bitbus_branch::modbus::{Modbus, Register};
use bitbus_branch::text::{Channel, Text};
use std::time::Duration;
use tokio::time::Instant;

/// What an instrument has heard, and when.
type Log<T> = Shared<Vec<(Instant, T)>>;

fn note<T>(log: &Log<T>, request: T) {
    log.push((Instant::now(), request));
}

fn guard() -> Interlock {
    Interlock::on("button")
        .above(1.0)
        .stale_after(Duration::from_secs(3600))
}

#[tokio::test(start_paused = true)]
async fn a_trip_overtakes_whatever_a_text_instrument_does() {
    const ANSWER_TIME: u64 = 200;
    // One after another: the setup, the sync query, twenty old errors, writes, read-backs, a
    // relay's time, a lost answer and what follows it.
    for trip_at in (150..14_000).step_by(130) {
        let log = Log::<String>::default();
        let heard = log.clone();
        let mut old_errors = 20;
        let mock = Mock::lines(b'\n', move |command| {
            note(&heard, command.to_owned());
            let answer = match command {
                "ERR?" if old_errors > 0 => {
                    old_errors -= 1;
                    "-113"
                }
                "*IDN?" => "supply",
                "LOST?" => return at_once(""),
                _ if command.ends_with('?') => "0",
                _ => return at_once(""),
            };
            (ANSWER_TIME, format!("{answer}\n").into_bytes())
        });
        let mut driver = Text::new(mock.endpoint)
            .timeout(ms(400))
            .error_query("ERR?", None)
            .sync_query("*IDN?");
        for command in ["REMOTE", "A?", "B?", "C?", "D?"] {
            driver = driver.on_connect(command);
        }
        let points = [
            (switch("output"), setting("OUTP")),
            (switch("relay"), setting("REL")),
            (float("amps"), setting("CURR")),
            (float("lost"), Channel::new().read("LOST?")),
        ];
        let button = button();
        let rig = Rig::with(driver, points, |station| {
            station
                .point(&button)
                .interlock(guard().set("output", false))
        });
        let trip = async {
            tokio::time::sleep(ms(trip_at)).await;
            log.set(Vec::new());
            button.set(2.0);
            Instant::now()
        };
        let (.., tripped) = tokio::join!(
            rig.station.write("amps", 1),
            rig.station.write("relay", true),
            rig.station.write("amps", 2),
            trip
        );
        pass(5.0).await;

        let log = log.get();
        let index = log
            .iter()
            .position(|(_, command)| command == "OUTP 0")
            .unwrap();
        let (sent, _) = log[index];
        assert!(sent - tripped <= ms(405), "at {trip_at} ms: {log:?}");
        let ahead = log[..index]
            .iter()
            .filter(|(at, command)| *at > tripped && command != "REMOTE");
        assert_eq!(ahead.count(), 0, "at {trip_at} ms: {log:?}");
    }
}

#[tokio::test(start_paused = true)]
async fn an_overtaken_write_is_sent_once_or_not_at_all() {
    for trip_at in (0..1500).step_by(70) {
        let mock = Mock::lines(b'\n', |command| match command {
            _ if command.ends_with('?') => (200, b"0\n".to_vec()),
            _ => at_once(""),
        });
        let points = [
            (switch("output"), setting("OUTP")),
            (float("amps"), setting("CURR")),
        ];
        let button = button();
        let driver = Text::new(mock.endpoint.clone()).error_query("ERR?", None);
        let rig = Rig::with(driver, points, |station| {
            station
                .point(&button)
                .interlock(guard().set("output", false))
        });
        let trip = async {
            tokio::time::sleep(ms(trip_at)).await;
            button.set(2.0);
        };
        let _ = tokio::join!(rig.station.write("amps", 1), trip);
        pass(5.0).await;
        let mut commands = mock.take_commands();
        commands.sort();
        assert_eq!(commands, ["CURR 1", "OUTP 0"], "at {trip_at} ms");
    }
}

#[tokio::test(start_paused = true)]
async fn a_retry_goes_ahead_of_a_queue_of_writes_and_does_not_starve_it() {
    let mock = Mock::lines(b'\n', |command| match command {
        _ if command.ends_with('?') => (300, b"1\n".to_vec()),
        _ => at_once(""),
    });
    let points = ["a", "b", "c", "amps"].map(|name| (float(name), setting(name)));
    let button = button();
    let rig = Rig::with(Text::new(mock.endpoint.clone()), points, |station| {
        station
            .point(&button)
            .interlock(guard().set("a", 0).set("b", 0).set("c", 0))
    });
    button.set(2.0);
    let writes = futures_util::future::join_all((0..10).map(|_| rig.station.write("amps", 1)));
    assert!(writes.await.iter().all(Result::is_ok));
    let commands = mock.take_commands();
    assert!(
        !commands.windows(3).any(|run| run == ["amps 1"; 3]),
        "{commands:?}"
    );
}

/// Unit 2 can be killed. The log has each request's unit and function.
fn two_units(is_dead: &Shared<bool>, log: &Log<(u8, u8)>) -> Mock {
    let is_dead = is_dead.clone();
    let log = log.clone();
    rtu(&filled(40, 1), move |request, answer| {
        note(&log, (request[0], request[1]));
        if request[0] == 2 && is_dead.get() {
            at_once("")
        } else {
            (20, answer)
        }
    })
}

#[tokio::test(start_paused = true)]
async fn safety_writes_to_a_dead_unit_hold_up_those_to_a_live_one_for_one_timeout() {
    for dead_for in (0..16_000).step_by(370) {
        let is_dead = Shared::default();
        let log = Log::default();
        let points = [
            (switch("a"), Register::coil(2).unit(2)),
            (switch("b"), Register::holding(4).bit(0).unit(2)),
            (switch("c"), Register::coil(6).unit(2)),
            (switch("supply"), Register::coil(8)),
        ];
        let interlock = guard()
            .set("a", false)
            .set("b", false)
            .set("c", false)
            .set("supply", false);
        let button = button();
        let driver = Modbus::rtu(two_units(&is_dead, &log).endpoint);
        let _rig = Rig::with(driver, points, |station| {
            station.point(&button).interlock(interlock)
        });
        pass(3.5).await;
        is_dead.set(true);
        tokio::time::sleep(ms(dead_for)).await;
        button.set(2.0);
        let tripped = Instant::now();
        pass(5.0).await;
        let (sent, _) = log
            .get()
            .into_iter()
            .find(|(_, request)| *request == (1, 5))
            .unwrap();
        assert!(
            sent - tripped < ms(1100),
            "{:?} after {dead_for} ms",
            sent - tripped
        );
    }
}

#[tokio::test(start_paused = true)]
async fn an_input_is_sampled_between_the_tries_at_a_dead_unit() {
    let is_dead = Shared::default();
    let log = Log::default();
    let mut points = vec![
        (whole("input"), Register::input(30)),
        (switch("supply"), Register::coil(32)),
    ];
    let mut interlock = guard();
    for number in 0..10 {
        let name = format!("dead{number}");
        points.push((switch(&name), Register::coil(2 * number).unit(2)));
        interlock = interlock.set(&name, false);
    }
    let button = button();
    let rig = Rig::with(
        Modbus::rtu(two_units(&is_dead, &log).endpoint),
        points,
        |station| {
            let live = Interlock::on("input").above(5.0).set("supply", false);
            station.point(&button).interlock(interlock).interlock(live)
        },
    );
    pass(3.5).await;
    is_dead.set(true);
    button.set(2.0);
    pass(60.0).await;
    let mut sample_times = Vec::new();
    for (time, request) in log.get() {
        if request == (1, 4) {
            sample_times.push(time);
        }
    }
    let gaps = sample_times.windows(2).map(|pair| pair[1] - pair[0]);
    let max_gap = gaps.max().unwrap();
    assert!(max_gap < ms(3200), "{max_gap:?}");
    assert_eq!(rig.shown()[1], "true");
}

#[tokio::test(start_paused = true)]
async fn a_trip_overtakes_the_search_for_a_wrong_address() {
    let log = Log::default();
    let heard = log.clone();
    let mock = rtu(&filled(20, 1), move |request, answer| {
        note(&heard, request[1]);
        (100, answer)
    });
    let meters = (0..21).map(|address| (whole(&format!("m{address}")), Register::input(address)));
    let points = meters.chain([(switch("supply"), Register::coil(0))]);
    let button = button();
    let _rig = Rig::with(Modbus::rtu(mock.endpoint), points, |station| {
        station
            .point(&button)
            .interlock(guard().set("supply", false))
    });
    pass(0.55).await;
    log.set(Vec::new());
    button.set(2.0);
    pass(0.2).await;
    let (_, first_function) = log.get()[0];
    assert_eq!(first_function, 5);
}
