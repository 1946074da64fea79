//! Two masters, as processes, on a station that listens.

use crate::support::*;
use rustix::process::Signal;
use std::io::Write;

fn start(lab: &Lab, line: &str, dir: &str, options: &str) -> Service {
    Service::of(lab.start(&format!(
        "master --line {line} --stations 7 --dir {dir} --http 0 {options}"
    )))
}

fn becomes(master: &Service, duty: &str) {
    eventually(duty, || master.get("/api/lines")[0]["duty"] == duty);
}

#[test]
fn a_standby_takes_over_follows_the_log_and_hands_the_line_back() {
    let lab = Lab::new();
    let station = lab.station(LISTEN);
    let connect = station.line();
    let first = start(&lab, &connect, "first", "");
    first.process.wait_for("station 7 is awake");
    let standby = start(&lab, &connect, "standby", "--standby 1");
    becomes(&standby, "standing by");
    lab.fails(
        &format!("cmd --server {} 7 0", standby.url),
        3,
        "another master is at work",
    );
    assert_eq!(standby.get("/api/lines")[0]["frames_sent"], 0);
    let mut log = std::fs::File::create(lab.path("station/records/run.csv")).unwrap();
    let mut append = |dir: &str, rows: &str| {
        log.write_all(b"row\n").unwrap();
        lab.wait_until_holds(&format!("{dir}/archive/7/run.csv"), rows);
    };
    append("first", "row\n");

    drop(first);
    eventually("the alarm", || {
        standby
            .get("/api/alarms")
            .to_string()
            .contains("has taken over")
    });
    append("standby", "row\nrow\n");
    lab.write("station/records/result.txt", "42");
    eventually("the record", || {
        lab.read("standby/archive/7/result.txt").is_some()
    });

    let first = start(&lab, &connect, "first", "");
    first.process.wait_for("has the line back");
    standby.process.wait_for("yields the line");
    eventually("it has caught up", || {
        lab.read("first/archive/7/result.txt").is_some()
    });
    append("first", "row\nrow\nrow\n");
    assert_eq!(lab.names("first/archive/7"), ["result.txt", "run.csv"]);
    eventually("the alarm clears", || standby.alarms().is_empty());

    // A standby that was frozen reads what has come before it decides.
    standby.process.signal(Signal::STOP);
    let frozen = std::time::Instant::now();
    eventually("longer than it waits", || frozen.elapsed().as_secs() >= 3);
    standby.process.signal(Signal::CONT);
    lab.fails(
        &format!("cmd --server {} 7 0", standby.url),
        3,
        "another master is at work",
    );
    assert_eq!(first.process.count("another master is at work here too"), 0);

    // A master that was only frozen comes back to find its place taken.
    first.process.signal(Signal::STOP);
    becomes(&standby, "taken over");
    first.process.signal(Signal::CONT);
    becomes(&standby, "standing by");
    assert_eq!(lab.ok(&format!("cmd --server {} 7 0 2a", first.url)), "2a");
}

#[test]
fn a_one_shot_command_does_not_talk_over_a_master_on_a_wire() {
    let lab = Lab::new();
    let _cable = lab.cable("a", "b");
    let master = lab.master("serial:a -v");
    master.wait_for("DISC");
    lab.fails("scan --line serial:b", 3, "another master is at work");
}

#[test]
fn mistakes_are_named() {
    let lab = Lab::new();
    let (listen, connect) = reserved_line();
    lab.fails(
        &format!("master --line {listen} --stations 7 --dir lab --standby 1"),
        2,
        "let the stations listen",
    );
    let lines = format!(
        "[[line]]\nname = 'a'\nurl = '{connect}'\nstations = '1,2'\n[[line]]\nname = 'b'\nurl = 'tcp://127.0.0.1:9'\nstations = 2"
    );
    for (file, words) in [
        (format!("standby = 0\n{lines}"), "rank is 1 to 9"),
        (
            format!("{lines}\n[[allow]]\nfrom = 1\nto = 2"),
            "as in \"a:2\"",
        ),
        (
            format!("{lines}\n[[allow]]\nfrom = 'oven'\nto = 1"),
            "no listed station",
        ),
    ] {
        lab.write("lab.toml", file);
        lab.fails("master --config lab.toml --check", 1, words);
    }
}
