//! One long story: a bench overheats while nobody is there, and the master crashes and reloads.

use super::*;

/// The tutorial's bench with no interlock to stop it overheating, as station 27 on `line`.
fn start_bench(lab: &Lab, line: &str) -> (Simulator, Process) {
    let simulator = lab.simulator();
    let example = simulator.example_station(line);
    let (without_interlock, _) = example.split_once("[[interlock]]").unwrap();
    lab.write("station.toml", without_interlock);
    (simulator, lab.start("station --config station.toml"))
}

/// The fields of an alarm that a restart must not change.
fn identity(alarm: &Value) -> [Value; 5] {
    ["id", "since", "time", "raised", "count"].map(|field| alarm[field].clone())
}

/// Adds station 28 by a reload, and checks that station 27 loses neither its link nor a sample.
fn add_a_station(lab: &Lab, master: &Service, line: &str) -> Process {
    let added = lab.start(&format!("station --line {line} --address 28 --dir added"));
    edit(lab, "stations = '27'", "stations = '27-28'");
    let samples = || master.list("/api/history?station=27&point=voltage");
    let before = samples().len();
    let links = master.get("/api/stations/27")["links"].clone();
    eventually("a sample of this run", || samples().len() > before + 1);

    master.process.signal(Signal::HUP);
    eventually("the new station", || {
        master.get("/api/stations")[1]["awake"] == true
    });
    let after = samples().len();
    eventually("more samples", || samples().len() > after + 1);

    let mut times = Vec::new();
    for sample in &samples()[before + 1..] {
        assert_eq!(sample["quality"], "fresh");
        times.push(humantime::parse_rfc3339(sample["time"].as_str().unwrap()).unwrap());
    }
    assert!(times.len() >= 2);
    // A sample is due each second, so one that is missed leaves two.
    for pair in times.windows(2) {
        let gap = pair[1].duration_since(pair[0]).unwrap();
        assert!(gap.as_millis() < 1950, "{times:?}");
    }
    assert_eq!(master.get("/api/stations/27")["links"], links);
    added
}

#[test]
fn an_overheating_reaches_a_person_and_outlasts_a_crash_and_a_reload() {
    let lab = Lab::new();
    let receiver = Receiver::down();
    let (listen, connect) = reserved_line();
    let _bench = start_bench(&lab, &connect);
    let config = format!(
        "name = 'cell lab'\n[[line]]\nurl = '{listen}?timeout=500ms'\nstations = '27'\nnames = {{ 27 = 'oven' }}\n\
         [[point]]\nname = 'temperature'\nalarm = {{ high = 35, hysteresis = 2 }}\n[[notify]]\nurl = '{}'",
        receiver.url("hook")
    );
    let master = Service::start(&lab, &config, "");
    master.wait_for_points(5);
    lab.ok(&format!("call --server {} oven charge amps=20", master.url));
    let raised = wait_for_alarm(&master, "high", "raised");
    assert_says(
        &wait_for_alarm(&master, "delivery", "raised")["text"],
        "cannot be reached",
    );

    receiver.start();
    eventually("the notice", || receiver.told("hook", "high").len() == 1);
    assert_says(
        &receiver.told("hook", "high")[0]["text"],
        "oven: temperature is too high, at worst ",
    );
    wait_for_alarm(&master, "delivery", "cleared");
    let delivery = alarm(&master, "delivery")["id"].clone();
    eventually("the delivery is stored", || {
        let journal = lab.read_text(".bitbus/alarms");
        journal
            .lines()
            .rfind(|line| line.starts_with("bookmark\t127"))
            .is_some_and(|bookmark| !bookmark.contains("\t0\t"))
    });

    drop(master);
    let master = Service::restart(&lab);
    assert_eq!(identity(&alarm(&master, "high")), identity(&raised));
    master.wait_for_points(5);
    let via = master.via();
    assert!(lab.ok(&format!("alarms {via}")).contains("alarm    raised"));
    lab.ok(&format!(
        "alarms ack {} {delivery} --by night-shift --note door-open {via}",
        raised["id"]
    ));
    lab.fails(
        &format!("alarms ack {delivery} {via}"),
        3,
        "no listed alarm has the number",
    );

    let _added = add_a_station(&lab, &master, &connect);

    drop(master);
    let master = Service::restart(&lab);
    let acknowledged = alarm(&master, "high");
    assert_eq!(identity(&acknowledged), identity(&raised));
    assert_eq!(
        acknowledged["acknowledged"]["by"],
        "night-shift at 127.0.0.1"
    );
    assert!(acknowledged["worst"].as_f64() > raised["worst"].as_f64());
    assert!(
        lab.ok(&format!("alarms log --server {}", master.url))
            .contains("(by night-shift at 127.0.0.1: door-open)")
    );
    assert_eq!(
        master.list("/api/history/alarms?point=temperature").len(),
        1
    );
    assert_eq!(receiver.told("hook", "high").len(), 1);
}
