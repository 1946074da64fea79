//! The page's plots, in a browser.

use super::*;
use bitbus::files::FileStore;
use bitbus::{Address, Point, Station};
use std::process::Command;

fn browse(script: &str, url: &str) {
    let script = format!("{REPOSITORY}/bitbus-service/tests/browser/{script}");
    output_of(Command::new("node").args([script, format!("{url}/")]));
}

#[test]
#[ignore = "needs chromium, node and `npm install --prefix bitbus-service`"]
fn an_operator_zooms_into_an_alarm_from_before_a_restart() {
    let lab = Lab::new();
    let (listen, connect) = reserved_line();
    let runtime = tokio::runtime::Runtime::new().unwrap();
    let temperature = Point::new("temperature", 21.5).unit("°C");
    let setpoint = Point::new("setpoint", 20.0).unit("°C").writable();
    let start = || {
        let builder = Station::builder(Address::new(7).unwrap())
            .files(FileStore::in_memory())
            .point(&temperature)
            .point(&setpoint)
            .point(&Point::new("heater", true).writable())
            .point(&Point::new("count", 9_007_199_254_740_993i64))
            .point(&Point::new("frequency", 10_000_123.5).unit("Hz"));
        runtime.block_on(async {
            builder
                .start(bitbus::line::open(&listen).await.unwrap())
                .unwrap()
        })
    };
    let station = start();
    runtime
        .block_on(station.save_record("run", b"cycle 1"))
        .unwrap();
    let rules = "[[point]]\nname = '*'\nperiod = 0.1\n[[point]]\nname = 'temperature'\nalarm = { high = 50 }";
    let master = Service::start(
        &lab,
        &format!(
            "[[line]]\nurl = '{connect}?timeout=2s'\nstations = 7\nnames = {{ 7 = 'oven' }}\n{rules}"
        ),
        "",
    );
    record_more(&master, 30);
    setpoint.set(80.0);
    for value in [61.5, 21.5] {
        temperature.set(value);
        record_more(&master, 40);
    }
    let alarms = master.list("/api/alarms?all");
    let too_hot = alarms.iter().find(|alarm| alarm["kind"] == "high");
    let id = &too_hot.unwrap()["id"];
    master.call(
        &format!("POST /api/alarms/{id}/acknowledge"),
        r#"{"by": "night shift"}"#,
    );
    runtime.block_on(station.shutdown());
    eventually("an outage", || {
        master.get("/api/alarms").to_string().contains("is down")
    });
    drop(master);
    let _station = start();
    let master = Service::restart(&lab);
    browse("history.js", &master.url);
}

#[test]
#[ignore = "needs the same, and `cargo build --example large_lab`"]
fn an_operator_finds_the_fault_among_50000_points() {
    let example = std::path::Path::new(PROGRAM).with_file_name("examples/large_lab");
    let lab = Lab::new();
    let mut command = lab.command(example, "0");
    command.env("TMPDIR", lab.path(""));
    let large = Service::of(Process::start(command));
    browse("large.js", &large.url);
}
