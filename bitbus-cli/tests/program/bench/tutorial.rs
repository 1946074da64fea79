//! The tutorial's bench, on the instruments of `bitbus simulate`.

use super::{restart, wait_until_shown};
use crate::support::*;
use rustix::process::Signal;
use serde_json::json;

const EXAMPLE: &str = include_str!("../../../../examples/station.toml");

/// Returns the simulator, and the station's line.
pub fn set_up(lab: &Lab, change: impl FnOnce(String) -> String) -> (Process, String) {
    let ([supply, chamber], (listen, connect)) = ([free_port(), free_port()], tcp_line());
    let simulator = lab.start(&format!("simulate --supply {supply} --chamber {chamber}"));
    simulator.wait_for("chamber is at");
    let file = EXAMPLE.replace("tcp-listen://127.0.0.1:4149", &listen);
    lab.write(
        "station.toml",
        change(
            file.replace(":5025", &format!(":{supply}"))
                .replace(":5020", &format!(":{chamber}")),
        ),
    );
    (simulator, connect)
}

#[test]
fn the_tutorial_shows_the_example_file() {
    assert!(include_str!("../../../../docs/tutorial.md").contains(EXAMPLE));
}

#[test]
fn a_probe_shows_the_traffic_and_fails_without_the_instruments() {
    let lab = Lab::new();
    let (simulator, _) = set_up(&lab, |file| file);
    let shown = lab.ok("station --config station.toml --probe");
    assert!(
        shown.contains("supply > \"OUTP?\\n\"\n    supply < \"0\\n\"\noutput = false"),
        "{shown}"
    );
    assert!(
        shown.ends_with("01 04 02 00 fa\ntemperature = 25 °C"),
        "{shown}"
    );
    assert_eq!(
        lab.json("station --config station.toml --probe")[3]["points"][0]["value"],
        25.0
    );
    drop(simulator);
    lab.fails(
        "station --config station.toml --probe",
        1,
        "4 of 4 points cannot be read",
    );
    assert_eq!(lab.names(""), ["station.toml"]);
}

#[test]
fn overheating_switches_the_supply_off_and_stays_an_alarm_through_a_crash() {
    let lab = Lab::new();
    let (_simulator, line) = set_up(&lab, |file| file);
    let station = restart(&lab);
    let service = Service::start(
        &lab,
        &format!("[[line]]\nurl = '{line}?timeout=2s'\nstations = 27"),
        "",
    );
    let way = format!("--server {} 27", service.url);
    assert!(
        lab.ok(&format!("describe {way}"))
            .contains("command charge\n    amps=(float, 0 to 20 A)")
    );
    lab.fails(
        &format!("call {way} charge amps=25"),
        4,
        "its range is 0 to 20 A",
    );
    lab.fails(&format!("call {way} charge 5"), 2, "as in amps=5");
    assert_eq!(
        lab.ok(&format!("call {way} charge amps=20")),
        "current = 20 A\noutput = true"
    );

    station.wait_for("temperature_interlock is tripped");
    wait_until_shown(&lab, &way, "output = false");
    eventually("the trip is saved", || {
        lab.read("bench/.bitbus/state")
            .is_some_and(|it| it.len() > 40)
    });
    drop(station);
    let _station = restart(&lab);
    eventually("an alarm with its reason", || {
        let is_why = |reason: &str| reason.ends_with("°C, above 45");
        (service.alarms().iter())
            .any(|it| it["kind"] == "tripped" && it["reason"].as_str().is_some_and(is_why))
    });
    wait_until_shown(&lab, &way, "temperature_interlock = tripped: at ");
    let (status, refusal) = service.call("POST /api/stations/27/commands/charge", r#"{"amps": 1}"#);
    assert_eq!((status, &refusal["result"]), (422, &json!(0xef)));
    assert_eq!(
        lab.ok(&format!("read {way} current")),
        "current = 20 A",
        "a refused command does nothing"
    );

    eventually("it has cooled", || {
        service
            .call("POST /api/stations/27/commands/reset_interlocks", "")
            .0
            == 200
    });
    eventually("no alarm", || service.alarms().is_empty());
    let called = service
        .call("POST /api/stations/27/commands/charge", r#"{"amps": 1}"#)
        .1;
    assert_eq!(called["results"], json!({ "current": 1.0, "output": true }));
    eventually("its history", || {
        let past = service.get("/api/history/alarms");
        past.as_array()
            .unwrap()
            .iter()
            .any(|it| it["kind"] == "tripped")
    });
}

#[test]
fn the_supply_goes_off_without_a_master_and_when_the_station_is_stopped() {
    let lab = Lab::new();
    let (simulator, line) = set_up(&lab, |file| file.replace("\"60s\"", "\"3s\""));
    let (mut station, way) = (restart(&lab), format!("--line {line}?timeout=2s 27"));
    let is_on = || {
        lab.ok("station --config station.toml --probe")
            .contains("output = true")
    };
    rustix::process::kill_process(station.pid(), Signal::HUP).unwrap();
    lab.ok(&format!("write {way} output on"));
    eventually("the safe state", || !is_on());
    assert!(
        lab.ok(&format!("read {way} safe_state"))
            .ends_with("the master was silent for 3s")
    );

    lab.ok(&format!("write {way} output on"));
    assert_eq!(station.stop(Signal::TERM), Some(0));
    assert!(!is_on());
    station.wait_for("the station is stopping, so the safe values are written");

    drop(simulator);
    assert_eq!(restart(&lab).stop(Signal::TERM), Some(5));
}

#[test]
fn every_bit_of_a_number_survives_the_api_the_program_a_restart_and_the_history() {
    let lab = Lab::new();
    let tables = "[[point]]\nname = 'x'\nkeep = true\n[[point]]\nname = 'note'\ntype = 'text'\nvalue = '=1+1'\n";
    let (station, way) = super::start(
        &lab,
        &format!("{tables}[[command]]\nname = 'go'\nset = {{ x = '{{}}' }}"),
    );
    let line = way.split(' ').nth(1).unwrap();
    let service = Service::start(
        &lab,
        &format!("[[line]]\nurl = '{line}'\nstations = 27"),
        "",
    );
    let (way, mut random) = (
        format!("--server {} 27", service.url),
        fastrand::Rng::with_seed(4),
    );
    let text_of = |request: &str, body: String| {
        String::from_utf8(service.raw(request, "", body.as_bytes()).2).unwrap()
    };
    for number in (0..200).map(|_| 20.0 * random.f64() + 0.01) {
        let held = text_of(
            "PUT /api/stations/27/points/x",
            format!(r#"{{"value": {number}}}"#),
        );
        let called = text_of(
            "POST /api/stations/27/commands/go",
            format!(r#"{{"x": {number}}}"#),
        );
        assert!(
            held.contains(&format!(":{number},")) && called.contains(&format!(":{number}}}")),
            "{number}"
        );
    }
    let shown = "x = 15.275492379532281";
    assert_eq!(lab.ok(&format!("write {way} x 15.275492379532281")), shown);
    drop(station);
    let _station = restart(&lab);
    wait_until_shown(&lab, &way, shown);
    eventually("the history", || {
        let csv = lab.ok(&format!("history --server {}", service.url));
        csv.contains(",x,15.275492379532281,") && csv.contains(",note,'=1+1,")
    });
    // These show the last scan, which may be older than the write.
    let mut metrics = String::new();
    eventually("the metrics", || {
        metrics = text_of("GET /metrics", String::new());
        let is_fresh = |it: &&str| it.starts_with("bitbus_point_fresh") && it.ends_with(" 1");
        metrics.lines().filter(is_fresh).count() == 2 && metrics.contains("} 15.275492379532281\n")
    });
    assert!(
        !metrics
            .lines()
            .any(|it| it.starts_with("bitbus_point_value") && it.contains("note"))
    );
}
