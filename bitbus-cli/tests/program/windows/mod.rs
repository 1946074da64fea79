//! The Windows build under Wine, against the Linux build. `.ci/check-platforms` sets it up.

use crate::support::*;
use rustix::process::Signal;
use std::io::{BufRead, BufReader, Write};
use std::path::PathBuf;
use std::process::{Child, Stdio};

fn wine(name: &str) -> PathBuf {
    PathBuf::from(std::env::var_os("BITBUS_WINE").expect("run .ci/check-platforms")).join(name)
}

fn linux_and_windows() -> (Lab, Lab) {
    let linux = Lab::new();
    (linux.clone(), linux.with_program(wine("bitbus")))
}

/// A Windows program with the file open for writing. It ends with its input.
fn hold_open(lab: &Lab, name: &str, others_may_read: bool) -> Child {
    let mut command = lab.command(
        wine("writer"),
        &format!("{name} {}", u8::from(others_may_read)),
    );
    let mut writer = command
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .spawn()
        .unwrap();
    assert_eq!(
        BufReader::new(writer.stdout.take().unwrap())
            .lines()
            .next()
            .unwrap()
            .unwrap(),
        "open"
    );
    writer
}

fn holds(lab: &Lab, name: &str, content: &str) {
    eventually(name, || {
        lab.read(name).is_some_and(|it| it == content.as_bytes())
    });
}

#[test]
#[ignore = "needs Wine and the Windows build"]
fn a_station_takes_files_and_refuses_names_that_windows_forbids_or_folds() {
    let ((linux, windows), (listen, connect)) = (linux_and_windows(), tcp_line());
    windows.ok("keygen lab.key");
    let mut station = windows.station(&format!("{listen}?key=lab.key"));
    let line = format!("--line {connect}?key=lab.key 7");
    linux.write("big", bytes(100_000));
    linux.write("small", "small");
    linux.ok(&format!("put {line} big specs/Ü.bin"));
    windows.ok(&format!("get {line} specs/Ü.bin copy"));
    assert_eq!(linux.read("copy"), Some(bytes(100_000)));
    for (name, mend) in [
        ("specs/ü.BIN", "takes"),
        ("SPECS/Ü.bin", "takes"),
        ("a:b", "forbids"),
        ("nul.txt", "forbids"),
        ("x.", "forbids"),
    ] {
        linux.fails(&format!("put {line} small {name}"), 4, mend);
    }
    let mut viewer = hold_open(&linux, "station/specs/Ü.bin", true);
    linux.fails(
        &format!("put {line} small specs/Ü.bin"),
        4,
        "close the program",
    );
    viewer.wait().unwrap();
    linux.ok(&format!("put {line} small specs/Ü.bin"));
    assert_eq!(
        linux
            .ok(&format!("ls {line}"))
            .split_whitespace()
            .collect::<Vec<_>>(),
        ["5", "specs/Ü.bin"]
    );
    assert_eq!(station.stop(Signal::INT), Some(0), "Ctrl-C");
}

#[test]
#[ignore = "needs Wine and the Windows build"]
fn a_log_that_another_program_holds_open_is_followed_and_never_purged_under_it() {
    let ((linux, windows), (listen, connect)) = (linux_and_windows(), tcp_line());
    let mut station = windows.station(&listen);
    let master = Service::start(
        &linux,
        &format!("[[line]]\nurl = '{connect}'\nstations = 7"),
        "",
    );
    std::fs::create_dir(linux.path("station/records/cells")).unwrap();
    let (mut writer, mut rows) = (
        hold_open(&linux, "station/records/cells/run.csv", true),
        String::new(),
    );
    let mut secretive = hold_open(&linux, "station/records/locked.csv", false);
    secretive
        .stdin
        .as_ref()
        .unwrap()
        .write_all(b"hidden\n")
        .unwrap();
    for row in 0..4 {
        rows += &format!("{row}\n");
        writeln!(writer.stdin.as_ref().unwrap(), "{row}").unwrap();
        holds(&linux, "archive/7/cells/run.csv", &rows);
        if row == 1 {
            drop(station);
            station = windows.station(&listen);
        }
    }
    eventually("a word of the locked log", || {
        master.get("/api/stations/7")["collection"]["troubles"]
            .to_string()
            .contains("locked.csv")
    });
    secretive.wait().unwrap();
    holds(&linux, "archive/7/locked.csv", "hidden\n");
    let purge = || linux.run(&format!("purge --server {} 7 --quiet-for 1s", master.url));
    eventually("the closed log's purge", || {
        purge().code.is_some() && linux.read("station/records/locked.csv").is_none()
    });
    let quiet = std::time::Instant::now();
    eventually("long enough for it to count as quiet", || {
        purge().code.is_some() && quiet.elapsed().as_secs() >= 11
    });
    assert!(linux.read("station/records/cells/run.csv").is_some());
    writer.wait().unwrap();
    eventually("its purge", || {
        purge().code.is_some() && linux.read("station/records/cells/run.csv").is_none()
    });
    assert_eq!(linux.names("archive/7/cells"), ["run.csv"]);
    assert!(!station.log().contains("inotify"));
}

#[test]
#[ignore = "needs Wine and the Windows build"]
fn a_master_archives_every_name_and_keeps_a_history_and_its_lock() {
    let ((linux, windows), (listen, connect), instrument) =
        (linux_and_windows(), tcp_line(), Instrument::start());
    let _station = linux.station(&listen);
    let names = ["Run.csv", "run.csv", "09:30.csv", "aux.log", "end."];
    names
        .iter()
        .for_each(|name| linux.write(&format!("station/records/{name}"), name));
    let config = format!(
        "{}\n[[line]]\nname = 'files'\nurl = '{connect}'\nstations = 7",
        instrument.config()
    );
    let mut master = Service::start(&windows, &config, "");
    let archived = || {
        linux
            .names("archive/files/7")
            .into_iter()
            .filter_map(|it| linux.read(&format!("archive/files/7/{it}")))
            .collect::<Vec<_>>()
    };
    eventually("all five", || {
        names
            .iter()
            .all(|name| archived().contains(&name.as_bytes().to_vec()))
    });
    holds(&linux, "archive/files/7/09%3A30.csv", "09:30.csv");
    let mut log = std::fs::File::create(linux.path("station/records/log?.csv")).unwrap();
    for rows in ["1\n", "1\n1\n"] {
        log.write_all(b"1\n").unwrap();
        holds(&linux, "archive/files/7/log%3F.csv", rows);
    }
    windows.fails("master --config lab.toml", 1, "in use by another master");
    linux.write("local", "x");
    linux.ok(&format!("put --server {} files:7 local", master.url));
    master.wait_for_points(3);
    assert_eq!(master.process.stop(Signal::INT), Some(0), "Ctrl-C");
    assert!(
        !master.process.log().contains("history"),
        "{}",
        master.process.log()
    );
    windows.ok("history --back-up copy.sqlite");
    assert!(linux.ok("history --point temperature").contains(",21.5,"));
}

#[test]
#[ignore = "needs Wine and the Windows build"]
fn com_ports_below_and_above_nine_carry_files_in_both_roles() {
    let (linux, windows) = linux_and_windows();
    linux.write("big", bytes(20_000));
    let _cables = ["3", "12"]
        .map(|port| Cable::new([&wine(&format!("port{port}")), &linux.path(port)], false));
    let _station = linux.station("serial:3");
    windows.ok("put --line serial:COM3?timeout=500ms 7 big");
    assert_eq!(linux.read("station/big"), Some(bytes(20_000)));
    let station = windows.start("station --line serial:COM12 --address 8 --dir other");
    station.wait_for("station 8 is on");
    linux.ok("put --line serial:12?timeout=500ms 8 big");
    assert_eq!(linux.read("other/big"), Some(bytes(20_000)));
    windows.fails("cmd --line serial:COM77 8 0", 1, "bitbus ports");
    windows.fails("cmd --line serial:COM3?rs485 7 0", 1, "only on Linux");
    assert!(windows.ok("ports").contains("serial:COM12"));
}
