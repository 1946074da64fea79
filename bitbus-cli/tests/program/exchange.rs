//! A master, a station and every one-shot command, over each kind of line.

use crate::support::*;
use rustix::process::Signal;

const SIZES: [usize; 3] = [0, 550, 1_000_000];
/// A busy machine can hold a pty up for longer than a scan waits by default.
const LONG_TIMEOUT: &str = "timeout=500ms";

/// One end of a line: the build of the program that runs there, and the URL that it opens.
pub struct End<'a> {
    pub lab: &'a Lab,
    pub line: &'a str,
}

impl<'a> End<'a> {
    pub fn new(lab: &'a Lab, line: &'a str) -> Self {
        Self { lab, line }
    }
}

fn exchange(lab: &Lab, station_line: &str, master_line: &str, options: &str) {
    exchange_between(
        End::new(lab, station_line),
        End::new(lab, master_line),
        options,
    );
}

/// Records and the time flow between a station and its master, and then each one-shot command
/// takes the master's place. The two ends share a directory, and may be different builds.
pub fn exchange_between(station_end: End, master_end: End, options: &str) {
    let lab = master_end.lab;
    let master_line = master_end.line;
    let mut station = station_end.lab.station(station_end.line);
    let mut master = lab.master(&format!("{master_line} {options}"));
    for size in SIZES {
        lab.write(&format!("station/records/{size}.bin"), bytes(size));
    }
    station.wait_for("station 7 has the master's time");
    eventually("collection", || lab.names("station/archived").len() == 3);
    assert_eq!(master.stop(Signal::INT), Some(0));

    let target = format!("--line {master_line} {options} 7");
    for size in SIZES {
        assert!(lab.holds(&format!("master/archive/7/{size}.bin"), bytes(size)));
        assert_eq!(
            lab.json(&format!("put {target} master/archive/7/{size}.bin sent"))["size"],
            size
        );
        lab.ok(&format!("get {target} sent back"));
        assert!(lab.holds("station/sent", bytes(size)));
        assert!(lab.holds("back", bytes(size)));
    }

    let clock = lab.json(&format!("time {target}"));
    assert!(
        clock["synchronised"] == true && clock["offset"].as_f64().unwrap().abs() < 1.0,
        "{clock}"
    );
    assert_eq!(lab.ok(&format!("cmd {target} 0 7e7d00")), "7e7d00");
    assert_eq!(
        lab.ok(&format!("purge {target} --dir master")),
        "3 removed, 0 kept"
    );
    assert_eq!(lab.ok(&format!("ls {target}")), "   1000000  sent");
    lab.ok(&format!("rm {target} sent"));
    assert_eq!(lab.ok(&format!("ls {target} --json")), "[]");
    lab.ok(&format!("reset {target}"));
    assert_eq!(lab.json(&format!("time {target}"))["synchronised"], false);
    assert_eq!(
        lab.json(&format!("time {target} --set"))["synchronised"],
        true
    );
    let found = lab.json(&format!("scan --line {master_line} --stations 6-8"));
    assert_eq!(found.as_array().unwrap().len(), 1);
    assert_eq!(found[0]["address"], 7);
    assert_eq!(found[0]["buffer"], 54);
    assert_eq!(station.stop(Signal::TERM), Some(0));
}

#[test]
fn over_a_pty() {
    let lab = Lab::new();
    let _cable = lab.cable("a", "b");
    exchange(
        &lab,
        "serial:a?baud=115200",
        &format!("serial:b?baud=115200&{LONG_TIMEOUT}"),
        "",
    );
}

#[test]
fn over_a_pty_whose_adapters_echo() {
    let lab = Lab::new();
    let _cable = Cable::with_bad_adapters([&lab.path("a"), &lab.path("b")]);
    exchange(&lab, "serial:a", &format!("serial:b?{LONG_TIMEOUT}"), "");
}

#[test]
fn over_tcp_to_a_listening_station_with_the_plain_protocol() {
    let (listen, connect) = reserved_line();
    exchange(&Lab::new(), &listen, &connect, "--plain");
}

#[test]
fn over_tcp_to_a_listening_master() {
    let (listen, connect) = reserved_line();
    exchange(&Lab::new(), &connect, &listen, "");
}

#[test]
fn several_stations_connect_to_one_master() {
    let lab = Lab::new();
    lab.write("STATIONS", "\u{feff}1,2\r\n3\r\n");
    let master = lab.start(&format!(
        "master --line {LISTEN} --stations STATIONS --dir master --json"
    ));
    let connect = master.line();
    let _stations = [1, 2, 3].map(|number| {
        lab.write(&format!("{number}/records/run"), [number]);
        lab.start(&format!(
            "station --line {connect} --address {number} --dir {number}"
        ))
    });
    master.wait_for_count(r#"{"event":"archived""#, 3);
    for number in 1..=3 {
        assert!(lab.holds(&format!("master/archive/{number}/run"), [number]));
    }
}
