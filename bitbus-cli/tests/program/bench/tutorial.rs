//! The tutorial's bench, on the instruments of `bitbus simulate`.

use super::restart;
use crate::support::*;
use rustix::process::Signal;
use serde_json::json;

/// Writes the example as `change` leaves it, and returns its instruments and the station's line.
pub fn set_up(lab: &Lab, change: impl FnOnce(String) -> String) -> (Simulator, String) {
    // Some tests stop the instruments, and the station goes on dialling them.
    let simulator = lab.simulator_on(reserved_port(), reserved_port());
    let (listen, connect) = reserved_line();
    lab.write("station.toml", change(simulator.example_station(&listen)));
    (simulator, connect)
}

#[test]
fn the_tutorial_shows_the_example_file() {
    assert!(include_str!("../../../../docs/tutorial.md").contains(EXAMPLE_STATION));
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
    let target = format!("--server {} 27", service.url);
    assert!(
        lab.ok(&format!("describe {target}"))
            .contains("command charge\n    amps=(float, 0 to 20 A)")
    );
    lab.fails(
        &format!("call {target} charge amps=25"),
        4,
        "its range is 0 to 20 A",
    );
    lab.fails(&format!("call {target} charge 5"), 2, "as in amps=5");
    assert_eq!(
        lab.ok(&format!("call {target} charge amps=20")),
        "current = 20 A\noutput = true"
    );

    station.wait_for("temperature_interlock is tripped");
    lab.wait_until_read(&target, "output = false");
    eventually("the trip is saved", || {
        lab.read("bench/.bitbus/state")
            .is_some_and(|state| state.len() > 40)
    });
    drop(station);
    let _station = restart(&lab);
    eventually("an alarm with its reason", || {
        let is_why = |reason: &str| reason.ends_with("°C, above 45");
        let alarms = service.alarms();
        let mut trips = alarms.iter().filter(|alarm| alarm["kind"] == "tripped");
        trips.any(|trip| trip["reason"].as_str().is_some_and(is_why))
    });
    lab.wait_until_read(&target, "temperature_interlock = tripped: at ");
    let charge = || service.call("POST /api/stations/27/commands/charge", r#"{"amps": 1}"#);
    let refusal = charge();
    assert_eq!(refusal.status, 422);
    assert_eq!(refusal.json()["result"], 0xef);
    assert_eq!(
        lab.ok(&format!("read {target} current")),
        "current = 20 A",
        "a refused command does nothing"
    );

    eventually("it has cooled", || {
        let reset = service.call("POST /api/stations/27/commands/reset_interlocks", "");
        reset.status == 200
    });
    eventually("no alarm", || service.alarms().is_empty());
    let results = &charge().json()["results"];
    assert_eq!(*results, json!({ "current": 1.0, "output": true }));
    eventually("its history", || {
        let past = service.list("/api/history/alarms");
        past.iter().any(|alarm| alarm["kind"] == "tripped")
    });
}

#[test]
fn the_supply_goes_off_without_a_master_and_when_the_station_is_stopped() {
    let lab = Lab::new();
    let (simulator, line) = set_up(&lab, |file| file.replace("\"60s\"", "\"3s\""));
    let mut station = restart(&lab);
    let target = format!("--line {line}?timeout=2s 27");
    let is_on = || {
        lab.ok("station --config station.toml --probe")
            .contains("output = true")
    };
    station.signal(Signal::HUP);
    lab.ok(&format!("write {target} output on"));
    eventually("the safe state", || !is_on());
    assert!(
        lab.ok(&format!("read {target} safe_state"))
            .ends_with("the master was silent for 3s")
    );

    lab.ok(&format!("write {target} output on"));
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
    let command = "[[command]]\nname = 'go'\nset = { x = '{}' }";
    let bench = super::start(&lab, &format!("{tables}{command}"));
    let config = format!("[[line]]\nurl = '{}?timeout=2s'\nstations = 27", bench.line);
    let service = Service::start(&lab, &config, "");
    let target = format!("{} 27", service.via());

    let mut random = fastrand::Rng::with_seed(4);
    let text_of = |request: &str, body: String| service.call(request, &body).text();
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
    assert_eq!(
        lab.ok(&format!("write {target} x 15.275492379532281")),
        shown
    );
    drop(bench.station);
    let _station = restart(&lab);
    lab.wait_until_read(&target, shown);
    eventually("the history", || {
        let csv = lab.ok(&format!("history --server {}", service.url));
        csv.contains(",x,15.275492379532281,") && csv.contains(",note,'=1+1,")
    });
    // These show the last scan, which may be older than the write.
    let mut metrics = String::new();
    eventually("the metrics", || {
        metrics = service.metrics();
        let is_fresh = |line: &&str| line.starts_with("bitbus_point_fresh") && line.ends_with(" 1");
        metrics.lines().filter(is_fresh).count() == 2 && metrics.contains("} 15.275492379532281\n")
    });
    let is_value_of_text =
        |line: &str| line.starts_with("bitbus_point_value") && line.contains("note");
    assert!(!metrics.lines().any(is_value_of_text));
}
