//! The history through kills, damage, other users and slow readers.

use super::*;
use bitbus::Address;
use bitbus::history::History;
use bitbus::points::{self, Kind, PointInfo};
use std::io::Read;
use std::os::unix::fs::PermissionsExt;
use std::os::unix::process::CommandExt;

#[test]
fn a_station_on_its_disk_fills_the_gap_of_a_killed_master_through_its_own_kill() {
    let lab = Lab::new();
    let (listen, connect) = reserved_line();
    let simulator = lab.simulator();
    let supply = &simulator.supply;
    lab.write(
        "station.toml",
        format!(
            "line = '{listen}'\naddress = 7\ndir = 'bench'\n[[instrument]]\nname = 'supply'\nprotocol = 'text'\nurl = '{supply}'\n\
             [[point]]\nname = 'temperature'\ninstrument = 'supply'\nread = 'MEAS:VOLT?'\nperiod = 0.1"
        ),
    );
    let station = lab.start("station --config station.toml");
    let config = format!(
        "[[line]]\nurl = '{connect}?timeout=500ms'\nstations = 7\n[[point]]\nname = '*'\nperiod = 0.2"
    );
    let master = Service::start(&lab, &config, "");
    record_more(&master, 5);
    eventually("its plan", || lab.read("bench/.bitbus/samples").is_some());
    drop(master);
    let killed = SystemTime::now();
    let kept = || lab.size_of("bench/.bitbus/samples.pages");
    eventually("kept samples", || kept() > 700);
    drop(station);
    let before = kept();
    let _station = lab.start("station --config station.toml");
    eventually("more of them", || kept() > before + 400);

    let back = SystemTime::now();
    let master = Service::restart(&lab);
    master
        .process
        .wait_for("samples, which the history now has");
    let times: Vec<_> = fresh(&master, "temperature").iter().map(time_of).collect();
    let outage = back.duration_since(killed).unwrap();
    let is_in_outage = |time: &&SystemTime| (killed..back).contains(time);
    let filled = times.iter().filter(is_in_outage).count();
    // Five are due each second. The station itself was away for some of them.
    assert!(
        (25..=outage.as_millis() as usize / 200 + 1).contains(&filled),
        "{filled} in {outage:?}"
    );
    assert!(
        times
            .windows(2)
            .all(|pair| pair[1].duration_since(pair[0]).unwrap() > Duration::from_millis(20))
    );
    eventually("the station frees them", || kept() == 0);
}

#[test]
fn after_a_clean_stop_the_one_file_is_whole_and_a_cut_one_is_set_aside() {
    let lab = Lab::new();
    let oven = Oven::start();
    let mut master = Service::start(&lab, &oven.config(), "");
    record_more(&master, 20);
    lab.ok("history --back-up live.sqlite");
    assert!(
        lab.ok(&format!("history --status --server {}", master.url))
            .starts_with("The history has ")
    );
    let count = fresh(&master, "temperature").len();
    assert_eq!(master.process.stop(Signal::TERM), Some(0));
    for (copy, min_samples) in [("history.sqlite", count), ("live.sqlite", 20)] {
        lab.write("copy/history.sqlite", lab.read(copy).unwrap());
        let csv = lab.ok("history --dir copy --point temperature");
        assert!(csv.lines().count() > min_samples);
    }

    lab.write(
        "history.sqlite",
        &lab.read("history.sqlite").unwrap()[..6000],
    );
    let master = Service::restart(&lab);
    record_more(&master, 1);
    eventually("an alarm", || {
        master
            .get("/api/alarms")
            .to_string()
            .contains("set aside as")
    });
    assert!(lab.read("history.sqlite.damaged-1").is_some());
}

#[test]
#[ignore = "needs root"]
fn files_of_another_user_can_be_exported_by_one_who_cannot_write_there() {
    let lab = Lab::new();
    let oven = Oven::start();
    std::fs::set_permissions(lab.path(""), PermissionsExt::from_mode(0o755)).unwrap();
    std::fs::copy(PROGRAM, lab.path("bitbus")).unwrap();
    let exported = || {
        let mut export = lab.command(lab.path("bitbus"), "history --point temperature");
        output_of(export.uid(NOBODY).gid(NOBODY))
            .split('\n')
            .count()
    };
    for signal in [Signal::KILL, Signal::TERM] {
        let mut master = Service::start(&lab, &oven.config(), "");
        record_more(&master, 5);
        let while_running = exported();
        master.process.stop(signal);
        assert!(while_running > 5 && exported() >= while_running);
    }
}

#[test]
#[ignore = "takes 75 s of real time"]
fn an_export_outlasts_a_reader_that_pauses() {
    let lab = Lab::new();
    let oven = Oven::start();
    let history = History::open(lab.path("history.sqlite")).unwrap();
    let samples = (0..400_000).map(|second| {
        let time = SystemTime::UNIX_EPOCH + Duration::from_secs(second);
        (time, Some(points::Value::Integer(7).into()))
    });
    let point = PointInfo::new("old", Kind::Integer);
    history.offer("main", Address::new(7).unwrap(), &point, samples);
    let runtime = tokio::runtime::Runtime::new().unwrap();
    runtime.block_on(history.flush());

    let master = Service::start(&lab, &oven.config(), "");
    let mut stream =
        master.connect("GET /api/history?point=old HTTP/1.0\r\nhost: localhost\r\n\r\n");
    // Each takes 25 s, which is within the time that `eventually` allows.
    for _ in 0..3 {
        record_more(&master, 25 * 20);
    }
    let mut text = String::new();
    stream.read_to_string(&mut text).unwrap();
    assert!(text.ends_with("]\n") && text.matches("fresh").count() == 400_000);
    assert!(lab.read("history.sqlite-wal").unwrap().len() < 5 << 20);
}
