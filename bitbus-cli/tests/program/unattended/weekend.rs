use super::*;

/// The tutorial's bench with no interlock to stop it overheating, as station 27 on `line`.
fn start_bench(lab: &Lab, line: &str) -> [Process; 2] {
    let (supply, chamber) = (free_port(), free_port());
    let simulator = lab.start(&format!("simulate --supply {supply} --chamber {chamber}"));
    simulator.wait_for("simulated chamber");
    let example = include_str!("../../../../examples/station.toml")
        .split("[[interlock]]")
        .next()
        .unwrap();
    let file = example
        .replace(":5025", &format!(":{supply}"))
        .replace(":5020", &format!(":{chamber}"));
    lab.write(
        "station.toml",
        file.replace("tcp-listen://127.0.0.1:4149", line),
    );
    [simulator, lab.start("station --config station.toml")]
}

#[test]
fn an_overheating_reaches_a_person_and_outlasts_a_crash_and_a_reload() {
    let (lab, receiver, (listen, connect)) = (Lab::new(), Receiver::down(), tcp_line());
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
        let journal = String::from_utf8(lab.read(".bitbus/alarms").unwrap()).unwrap();
        journal
            .lines()
            .rfind(|line| line.starts_with("bookmark\t127"))
            .is_some_and(|it| !it.contains("\t0\t"))
    });

    drop(master);
    let master = restart(&lab);
    let same = |alarm: &Value| {
        ["id", "since", "time", "raised", "count"].map(|field| alarm[field].clone())
    };
    assert_eq!(same(&alarm(&master, "high")), same(&raised));
    master.wait_for_points(5);
    let way = format!("--server {}", master.url);
    assert!(lab.ok(&format!("alarms {way}")).contains("alarm    raised"));
    lab.ok(&format!(
        "alarms ack {} {delivery} --by night-shift --note door-open {way}",
        raised["id"]
    ));
    lab.fails(
        &format!("alarms ack {delivery} {way}"),
        3,
        "no listed alarm has the number",
    );

    let _added = lab.start(&format!(
        "station --line {connect} --address 28 --dir added"
    ));
    edit(&lab, "stations = '27'", "stations = '27-28'");
    let samples = || {
        master
            .get("/api/history?station=27&point=voltage")
            .as_array()
            .unwrap()
            .clone()
    };
    let (before, links) = (
        samples().len(),
        master.get("/api/stations/27")["links"].clone(),
    );
    eventually("a sample of this run", || samples().len() > before + 1);
    master.process.signal(Signal::HUP);
    eventually("the new station", || {
        master.get("/api/stations")[1]["awake"] == true
    });
    let after = samples().len();
    eventually("more samples", || samples().len() > after + 1);
    let times: Vec<_> = (samples()[before + 1..].iter())
        .inspect(|sample| assert_eq!(sample["quality"], "fresh"))
        .map(|sample| humantime::parse_rfc3339(sample["time"].as_str().unwrap()).unwrap())
        .collect();
    // A sample is due each second, so one that is missed leaves two.
    assert!(
        times.len() >= 2
            && times
                .windows(2)
                .all(|it| it[1].duration_since(it[0]).unwrap().as_millis() < 1950),
        "{times:?}"
    );
    assert_eq!(master.get("/api/stations/27")["links"], links);

    drop(master);
    let master = restart(&lab);
    let acknowledged = alarm(&master, "high");
    assert_eq!(
        (same(&acknowledged), &acknowledged["acknowledged"]["by"]),
        (same(&raised), &json!("night-shift at 127.0.0.1"))
    );
    assert!(acknowledged["worst"].as_f64() > raised["worst"].as_f64());
    assert!(
        lab.ok(&format!("alarms log --server {}", master.url))
            .contains("(by night-shift at 127.0.0.1: door-open)")
    );
    assert_eq!(
        master
            .get("/api/history/alarms?point=temperature")
            .as_array()
            .unwrap()
            .len(),
        1
    );
    assert_eq!(receiver.told("hook", "high").len(), 1);
}
