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

/// What a program that writes a file lets other programs do with it.
#[derive(Clone, Copy)]
enum Sharing {
    Nothing = 0,
    Reading = 1,
}

/// A Windows program with the file open for writing. It ends with its input.
fn hold_open(lab: &Lab, name: &str, sharing: Sharing) -> Child {
    let mut command = lab.command(wine("writer"), &format!("{name} {}", sharing as u8));
    let mut writer = command
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .spawn()
        .unwrap();
    let mut printed = BufReader::new(writer.stdout.take().unwrap()).lines();
    assert_eq!(printed.next().unwrap().unwrap(), "open");
    writer
}

#[test]
#[ignore = "needs Wine and the Windows build"]
fn a_station_takes_files_and_refuses_names_that_windows_forbids_or_folds() {
    let (linux, windows) = linux_and_windows();
    windows.ok("keygen lab.key");
    let mut station = windows.station(&format!("{LISTEN}?key=lab.key"));
    let line = format!("--line {}?key=lab.key 7", station.line());
    linux.write("big", bytes(100_000));
    linux.write("small", "small");
    linux.ok(&format!("put {line} big specs/Ü.bin"));
    windows.ok(&format!("get {line} specs/Ü.bin copy"));
    assert_eq!(linux.read("copy"), Some(bytes(100_000)));
    for (name, remedy) in [
        ("specs/ü.BIN", "takes"),
        ("SPECS/Ü.bin", "takes"),
        ("a:b", "forbids"),
        ("nul.txt", "forbids"),
        ("x.", "forbids"),
    ] {
        linux.fails(&format!("put {line} small {name}"), 4, remedy);
    }
    let mut viewer = hold_open(&linux, "station/specs/Ü.bin", Sharing::Reading);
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
    let (linux, windows) = linux_and_windows();
    // The station is restarted below, so it has the end that connects.
    let config = format!("[[line]]\nurl = '{LISTEN}'\nstations = 7");
    let master = Service::start(&linux, &config, "");
    let line = master.process.line();
    let mut station = windows.station(&line);
    std::fs::create_dir(linux.path("station/records/cells")).unwrap();
    let mut writer = hold_open(&linux, "station/records/cells/run.csv", Sharing::Reading);
    let mut exclusive_writer = hold_open(&linux, "station/records/locked.csv", Sharing::Nothing);
    writeln!(exclusive_writer.stdin.as_ref().unwrap(), "hidden").unwrap();

    let mut rows = String::new();
    for row in 0..4 {
        rows += &format!("{row}\n");
        writeln!(writer.stdin.as_ref().unwrap(), "{row}").unwrap();
        linux.wait_until_holds("archive/7/cells/run.csv", &rows);
        if row == 1 {
            drop(station);
            station = windows.station(&line);
        }
    }
    eventually("a word of the locked log", || {
        master.get("/api/stations/7")["collection"]["troubles"]
            .to_string()
            .contains("locked.csv")
    });
    exclusive_writer.wait().unwrap();
    linux.wait_until_holds("archive/7/locked.csv", "hidden\n");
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
    let (linux, windows) = linux_and_windows();
    let oven = Oven::start();
    let station = linux.station(LISTEN);
    let connect = station.line();
    let names = ["Run.csv", "run.csv", "09:30.csv", "aux.log", "end."];
    for name in names {
        linux.write(&format!("station/records/{name}"), name);
    }
    let config = format!(
        "{}\n[[line]]\nname = 'files'\nurl = '{connect}'\nstations = 7",
        oven.config()
    );
    let mut master = Service::start(&windows, &config, "");
    // Each record holds its own name, whatever name its copy has.
    let is_archived = |name: &&str| {
        let copies = linux.names("archive/files/7");
        copies
            .iter()
            .any(|copy| linux.holds(&format!("archive/files/7/{copy}"), name))
    };
    eventually("all five", || names.iter().all(is_archived));
    linux.wait_until_holds("archive/files/7/09%3A30.csv", "09:30.csv");
    let mut log = std::fs::File::create(linux.path("station/records/log?.csv")).unwrap();
    for rows in ["1\n", "1\n1\n"] {
        log.write_all(b"1\n").unwrap();
        linux.wait_until_holds("archive/files/7/log%3F.csv", rows);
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
    let _cables =
        ["3", "12"].map(|port| Cable::new([&wine(&format!("port{port}")), &linux.path(port)]));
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
