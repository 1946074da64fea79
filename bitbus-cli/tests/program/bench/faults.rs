//! The tutorial's bench while its line, its disk or its file has a fault.

use super::restart;
use super::tutorial::set_up;
use crate::support::*;
use rustix::fs::{CWD, FileType, Mode, OFlags, mknodat};
use rustix::process::Signal;
use std::net::TcpListener;

/// The temperature is the station's own point, so that a test decides when it is hot.
fn with_a_held_temperature(file: String) -> String {
    let wired = "instrument = \"chamber\"\nunit = \"°C\"\ninput_register = 100\nformat = \"i16\"\nscale = 0.1";
    file.replace(wired, "")
        .replace("above = 45", "above = 45\nstale_after = '1h'")
}

fn edit(lab: &Lab, old: &str, new: &str) {
    let file = lab.read_text("station.toml");
    assert!(file.contains(old));
    lab.write("station.toml", file.replace(old, new));
}

/// Asks the supply itself.
fn is_on(lab: &Lab) -> bool {
    lab.ok("station --config probe.toml --probe")
        .contains("output = true")
}

/// Also writes `probe.toml`, which stays good whatever a test does to `station.toml`.
fn set_up_with_probe(lab: &Lab, change: impl FnOnce(String) -> String) -> (Simulator, String) {
    let (simulator, line) = set_up(lab, change);
    lab.write("probe.toml", lab.read_text("station.toml"));
    (simulator, line)
}

#[test]
fn a_station_whose_port_is_taken_guards_its_bench_and_gets_the_port_later() {
    let lab = Lab::new();
    let (_simulator, line) = set_up_with_probe(&lab, |file| file);
    let target = format!("--line {line}?timeout=2s 27");
    let station = restart(&lab);
    lab.ok(&format!("write {target} output on"));
    drop(station);

    let squatter = TcpListener::bind(address_of(&line)).unwrap();
    edit(&lab, "on_crash = true", "on_crash = false");
    edit(&lab, "above = 45", "above = 20");
    let station = restart(&lab);
    station.wait_for("guards its bench meanwhile");
    eventually("the trip", || !is_on(&lab));
    drop(squatter);
    lab.wait_until_read(&target, "temperature_interlock = tripped");
}

#[test]
fn a_trip_that_a_hung_disk_never_took_is_unconfirmed_and_outlasts_a_kill() {
    let lab = Lab::new();
    let (_simulator, line) = set_up_with_probe(&lab, |file| {
        let file = file.replace("safe = false", "safe = false\nkeep = true");
        with_a_held_temperature(file.replace("on_crash = true", "on_crash = false"))
    });
    let target = format!("--line {line}?timeout=2s 27");
    let station = restart(&lab);
    lab.ok(&format!("write {target} temperature 20"));
    lab.ok(&format!("write {target} output on"));
    // Opening a pipe that nobody reads never returns.
    let trap = lab.path("bench/.bitbus/state.new");
    eventually("a trap", || {
        mknodat(CWD, &trap, FileType::Fifo, Mode::RWXU, 0).is_ok()
    });
    lab.ok(&format!("write {target} temperature 90"));
    lab.wait_until_read(&target, "temperature_interlock = unconfirmed");
    assert!(!is_on(&lab));
    drop(station);

    std::fs::remove_file(trap).unwrap();
    let _station = restart(&lab);
    lab.fails(
        &format!("call {target} reset_interlocks"),
        4,
        "no new value since the start",
    );
    lab.ok(&format!("write {target} temperature 20"));
    lab.fails(
        &format!("write {target} output on"),
        4,
        "temperature read 90",
    );
    assert!(!is_on(&lab));
}

#[test]
fn a_file_is_reloaded_by_a_signal_or_from_the_master_and_a_bad_one_is_an_alarm() {
    let lab = Lab::new();
    let (_simulator, line) = set_up_with_probe(&lab, |file| file);
    let station = restart(&lab);
    let service = Service::start(
        &lab,
        &format!("[[line]]\nurl = '{line}?timeout=2s'\nstations = 27"),
        "",
    );
    let target = format!("--server {} 27", service.url);
    let reason = || match service.raised_alarm("station") {
        Some(alarm) => alarm["reason"].to_string(),
        None => String::new(),
    };
    lab.ok(&format!("call {target} charge amps=0.1"));

    edit(&lab, "above = 45", "abuve = 20");
    station.signal(Signal::HUP);
    eventually("an alarm", || reason().contains("did you mean above?"));
    lab.fails(&format!("reload {target}"), 4, "did you mean above?");

    // The supply's own tables change, so it is connected anew.
    edit(&lab, "abuve = 20", "above = 45");
    edit(&lab, "range = [0, 20]", "range = [0, 5]");
    edit(&lab, "dir = ", "buffer = 99\ndir = ");
    assert!(
        lab.ok(&format!("reload {target}"))
            .contains("the change to buffer is not in force")
    );
    eventually("a warning", || reason().contains("restart the station"));
    lab.fails(
        &format!("write {target} current 6"),
        4,
        "its range is 0 to 5",
    );
    assert_eq!(
        lab.ok(&format!("write {target} current 0.2")),
        "current = 0.2 A"
    );
    assert!(is_on(&lab));

    edit(&lab, "buffer = 99\n", "");
    edit(&lab, "above = 45", "above = 20");
    station.signal(Signal::HUP);
    eventually("the trip", || !is_on(&lab));
    eventually("no alarm of the file", || reason().is_empty());
}

#[test]
fn a_read_only_station_is_reset_at_the_bench_and_keeps_its_file_from_the_line() {
    let lab = Lab::new();
    let (_simulator, line) = set_up_with_probe(&lab, |file| {
        format!(
            "read_only = true\n{}",
            file.replace("above = 45", "above = 20")
        )
    });
    let target = format!("--line {line}?timeout=2s 27");
    let reset = "station --config station.toml --reset";
    lab.fails(reset, 1, "no station has run in");
    let mut station = restart(&lab);
    lab.wait_until_read(&target, "temperature_interlock = tripped");
    lab.fails(&format!("call {target} reset_interlocks"), 4, "read-only");
    lab.fails(reset, 4, "stays tripped, since temperature read 25");
    edit(&lab, "above = 20", "above = 45");
    station.signal(Signal::HUP);
    station.wait_for("reloaded");
    assert_eq!(lab.ok("station --dir bench --reset"), "all is armed again");
    assert_eq!(lab.ok(reset), "nothing is tripped");
    assert_eq!(station.stop(Signal::TERM), Some(0));

    edit(&lab, "read_only = true\n", "");
    edit(&lab, "dir = \"bench\"", "dir = '.'");
    let _station = restart(&lab);
    let before = lab.read("station.toml");
    lab.write("other", "above = 450");
    assert!(!lab.succeeds(&format!("put {target} other station.toml")));
    lab.ok(&format!("put {target} other copy"));
    assert_eq!(lab.read("station.toml"), before);
}

#[test]
fn a_file_that_leaves_the_exit_unsaid_keeps_its_meaning_and_is_warned_of() {
    let lab = Lab::new();
    let (_simulator, line) = set_up_with_probe(&lab, |file| {
        file.replace("on_stop = true\non_exit = true", "")
    });
    let mut station = restart(&lab);
    station.wait_for("add on_exit = true");
    lab.ok(&format!("write --line {line}?timeout=2s 27 output on"));
    assert_eq!(station.stop(Signal::TERM), Some(0));
    station.wait_for("does not say on_exit");
    assert!(is_on(&lab));
}

#[test]
fn a_station_whose_disk_is_not_mounted_still_switches_off() {
    let lab = Lab::new();
    let (_simulator, line) = set_up_with_probe(&lab, |file| file);
    let station = restart(&lab);
    lab.ok(&format!("write --line {line}?timeout=2s 27 output true"));
    drop(station);
    std::fs::remove_dir_all(lab.path("bench")).unwrap();
    std::os::unix::fs::symlink("unmounted/bench", lab.path("bench")).unwrap();
    let station = restart(&lab);
    station.wait_for("cannot be made or opened");
    eventually("the trip", || !is_on(&lab));
}

#[test]
fn a_sighup_during_the_start_is_a_reload_and_does_not_end_the_station() {
    let lab = Lab::new();
    let settings = format!("line = '{LISTEN}'\naddress = 27\ndir = 'bench'");
    // As a pipe, the file holds the station at its very first step.
    let path = lab.path("station.toml");
    mknodat(CWD, &path, FileType::Fifo, Mode::RWXU, 0).unwrap();
    let mut station = lab.start("station --config station.toml");
    let mut pipe = None;
    eventually("the station reads its file", || {
        let flags = OFlags::WRONLY | OFlags::NONBLOCK | OFlags::CLOEXEC;
        pipe = rustix::fs::open(&path, flags, Mode::empty()).ok();
        pipe.is_some()
    });

    station.signal(Signal::HUP);
    lab.write("station.toml", &settings);
    rustix::io::write(pipe.unwrap(), settings.as_bytes()).unwrap();
    station.wait_for("reloaded");
    assert_eq!(station.stop(Signal::TERM), Some(0));
}
