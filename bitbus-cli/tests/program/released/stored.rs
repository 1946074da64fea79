//! What a released program wrote opens whole in today's.

use super::old_and_new;
use crate::support::*;
use rustix::process::Signal;

#[test]
#[ignore = "needs a released program"]
fn released_station_files_and_a_released_archive_open_whole() {
    let (old, new) = old_and_new();
    let (listen, connect) = reserved_line();
    // What appears in a folder before the station watches that may be taken for a log.
    std::fs::create_dir_all(old.path("station/records/day")).unwrap();
    let station = old.station(&listen);
    let master = old.master(&connect);
    let records = [
        ("run.csv", bytes(550)),
        ("run.csv", bytes(551)),
        ("day/2.bin", bytes(200_000)),
    ];
    for (name, content) in &records {
        old.write(&format!("station/records/{name}"), content);
        eventually("collection", || {
            old.read(&format!("station/records/{name}")).is_none()
        });
    }
    drop(master);
    old.write("spec", "cells=20");
    old.ok(&format!("put --line {connect} 7 spec"));
    old.write("station/records/waiting", "not yet collected");
    let listing = old.ok(&format!("ls --line {connect} 7"));
    drop(station);
    let mut archived = old.names("master/archive/7");
    assert_eq!(archived.len(), 3);

    let _station = new.station(&listen);
    assert_eq!(new.ok(&format!("ls --line {connect} 7")), listing);
    assert_eq!(
        new.ok(&format!("get --line {connect} 7 spec -")),
        "cells=20"
    );
    let master = new.master(&connect);
    master.wait_for("archived 7/waiting");
    drop(master);
    let purged = new.json(&format!("purge --line {connect} 7 --dir master"));
    let removed = purged["removed"].as_array().unwrap();
    let is_of_the_release =
        |name: &&serde_json::Value| !name.as_str().unwrap().ends_with("waiting");
    assert_eq!(
        removed.iter().filter(is_of_the_release).count(),
        3,
        "{purged}"
    );
    archived.push("waiting".to_owned());
    assert_eq!(
        new.names("master/archive/7"),
        archived,
        "nothing is archived twice"
    );
    for ((_, content), name) in records.iter().zip(["run.csv", &archived[2], "day/2.bin"]) {
        assert!(
            new.holds(&format!("master/archive/7/{name}"), content),
            "{name}"
        );
    }
}

#[test]
#[ignore = "needs a released program"]
fn a_transfer_that_a_release_left_unfinished_resumes() {
    let (old, new) = old_and_new();
    let (listen, connect) = reserved_line();
    let content = bytes(500_000);
    old.write("local", &content);
    let station = old.station(&listen);
    let relay = Relay::to(&connect);
    let put = format!("put --line {}?timeout=2s 7 local", relay.line);
    let sender = old.start(&put);
    while old.size_of("station/.bitbus/partial") < 300_000 {
        relay.allow(Some(100));
        eventually("a stall", || relay.is_holding());
    }
    drop(sender);
    drop(station);
    relay.allow(None);
    relay.take();

    let _station = new.station(&listen);
    new.ok(&put);
    assert!(new.holds("station/local", content));
    assert!(relay.take().bytes.len() < 300_000);
}

#[test]
#[ignore = "needs a released program"]
fn a_released_configuration_and_history_open_whole() {
    let (old, new) = old_and_new();
    let oven = Oven::start();
    let mut service = Service::start(&old, &oven.config(), "");
    service.wait_for_points(3);
    oven.temperature.set(57.25);
    let alarm_changes = || service.list("/api/history/alarms").len();
    eventually("an alarm", || alarm_changes() == 1);
    oven.temperature.set(21.5);
    eventually("its end", || alarm_changes() == 2);
    let alarms = service.get("/api/history/alarms");
    assert_eq!(service.process.stop(Signal::TERM), Some(0));
    let samples = old.ok("history --point temperature");
    assert!(
        samples.contains(",57.25,") && samples.contains(",21.5,"),
        "{samples}"
    );

    assert_eq!(new.ok("history --point temperature"), samples);
    let service = Service::restart(&new);
    assert_eq!(service.get("/api/history/alarms"), alarms);
    eventually("more history", || {
        new.ok("history --point temperature").len() > samples.len()
    });
    let has_old_table = || {
        let file = rusqlite::Connection::open(new.path("history.sqlite")).unwrap();
        file.table_exists(None, "samples").unwrap()
    };
    eventually("the migration", || !has_old_table());
    assert!(new.ok("history --point temperature").starts_with(&samples));

    let example = old.program().with_file_name("source/deploy/lab.toml");
    let check = format!("master --check --config {}", example.display());
    assert!(new.ok(&check).starts_with(&old.ok(&check)));
}
