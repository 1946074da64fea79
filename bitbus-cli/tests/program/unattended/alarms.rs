use super::*;
use std::io::{BufRead, BufReader};

#[test]
fn a_line_that_is_down_is_one_alarm_in_the_api_the_events_and_the_metrics() {
    let (lab, instrument) = (Lab::new(), Instrument::start());
    let master = Service::start(&lab, &instrument.config(), "");
    master.wait_for_points(3);
    let mut events =
        BufReader::new(master.connect("GET /api/events HTTP/1.0\r\nhost: localhost\r\n\r\n"))
            .lines()
            .map(Result::unwrap);
    events.find(|line| line == "event: snapshot");
    drop(instrument);
    let down = wait_for_alarm(&master, "line", "raised");
    assert_says(&down["text"], "line main is down: ");
    assert!(alarm(&master, "stale").is_null());
    assert!(events.any(|line| line.contains(r#""kind":"line","raised":true"#)));
    let metrics = String::from_utf8(master.raw("GET /metrics", "", b"").2).unwrap();
    assert!(
        metrics.contains(r#"bitbus_alarm{line="main",station="0",point="down",kind="line"} 1"#)
    );

    let way = format!("--server {}", master.url);
    assert!(
        lab.ok(&format!("alarms shelve {} 2h --by me {way}", down["id"]))
            .contains("shelved until")
    );
    lab.fails(
        &format!("alarms shelve {} 60d {way}", down["id"]),
        3,
        "1 s to 30 days",
    );
    assert!(lab.json(&format!("alarms unshelve {} {way}", down["id"]))[0]["shelved"].is_null());
    lab.ok(&format!("alarms ack --all {way}"));
    assert_eq!(alarm(&master, "line")["stage"], "acknowledged");
}

#[test]
fn a_misspelt_rule_stands_with_the_nearest_name() {
    let (lab, instrument) = (Lab::new(), Instrument::start());
    let master = Service::start(
        &lab,
        &instrument.config().replace("'temperature'", "'temprature'"),
        "",
    );
    assert_says(
        &wait_for_alarm(&master, "rule", "raised")["text"],
        "did you mean \"temperature\"?",
    );
}

#[test]
#[ignore = "needs root"]
fn a_full_disk_is_told_though_nothing_can_be_stored() {
    let (lab, instrument, receiver) = (Lab::new(), Instrument::start(), Receiver::down().start());
    let config = format!(
        "dir = 'disk'\n{}[[notify]]\nurl = '{}'\n[http]\nlisten = 0",
        instrument.config(),
        receiver.url("hook")
    );
    lab.write("lab.toml", config);
    // The small disk exists only for this process, and goes with it.
    lab.write("start", format!("mkdir disk && mount -t tmpfs -o size=20m none disk && exec {PROGRAM} master --config lab.toml"));
    let master = Service::of(Process::start(lab.command("unshare", "--mount sh start")));
    master.wait_for_points(3);
    let filler = format!(
        "/proc/{}/cwd/disk/filler",
        master.process.pid().as_raw_nonzero()
    );
    assert!(std::fs::write(&filler, vec![1; 20 << 20]).is_err());
    instrument.temperature.set(60.0);
    for (kind, words) in [
        ("disk", "% full"),
        ("history", "samples are not being stored"),
        ("high", "too high"),
    ] {
        eventually(words, || {
            receiver
                .told("hook", kind)
                .iter()
                .any(|it| it["text"].as_str().unwrap().contains(words))
        });
    }
    std::fs::remove_file(filler).unwrap();
    eventually("all but the heat clears", || {
        master.get("/api/alarms").as_array().unwrap().len() == 1
    });
}
