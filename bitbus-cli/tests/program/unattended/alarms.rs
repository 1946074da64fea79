//! Alarms about the laboratory itself: its lines, its rules and its disk.

use super::*;

#[test]
fn a_line_that_is_down_is_one_alarm_in_the_api_the_events_and_the_metrics() {
    let (lab, oven, master) = oven_and_master();
    let mut events = master.events();
    events.find(|line| line == "event: snapshot");
    drop(oven);
    let down = wait_for_alarm(&master, "line", "raised");
    assert_says(&down["text"], "line main is down: ");
    assert!(alarm(&master, "stale").is_null());
    assert!(events.any(|line| line.contains(r#""kind":"line","raised":true"#)));
    let metrics = master.metrics();
    assert!(
        metrics.contains(r#"bitbus_alarm{line="main",station="0",point="down",kind="line"} 1"#)
    );

    let via = master.via();
    assert!(
        lab.ok(&format!("alarms shelve {} 2h --by me {via}", down["id"]))
            .contains("shelved until")
    );
    lab.fails(
        &format!("alarms shelve {} 60d {via}", down["id"]),
        3,
        "1 s to 30 days",
    );
    assert!(lab.json(&format!("alarms unshelve {} {via}", down["id"]))[0]["shelved"].is_null());
    lab.ok(&format!("alarms ack --all {via}"));
    assert_eq!(alarm(&master, "line")["stage"], "acknowledged");
}

#[test]
fn a_misspelt_rule_stands_with_the_nearest_name() {
    let lab = Lab::new();
    let oven = Oven::start();
    let master = Service::start(
        &lab,
        &oven.config().replace("'temperature'", "'temprature'"),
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
    let lab = Lab::new();
    let oven = Oven::start();
    let receiver = Receiver::up();
    let config = format!(
        "dir = 'disk'\n{}[[notify]]\nurl = '{}'\n[http]\nlisten = 0",
        oven.config(),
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
    oven.temperature.set(60.0);
    for (kind, words) in [
        ("disk", "% full"),
        ("history", "samples are not being stored"),
        ("high", "too high"),
    ] {
        eventually(words, || {
            let told = receiver.told("hook", kind);
            told.iter()
                .any(|alarm| alarm["text"].as_str().unwrap().contains(words))
        });
    }
    std::fs::remove_file(filler).unwrap();
    eventually("all but the heat clears", || {
        master.list("/api/alarms").len() == 1
    });
}
