use crate::support::*;
use serde_json::{Value, json};
use std::collections::BTreeMap;

fn broker(lab: &Lab, port: u16, lets_in: bool) -> Process {
    lab.write(
        "mosquitto.conf",
        format!("listener {port} 127.0.0.1\nallow_anonymous {lets_in}\n"),
    );
    run_broker(lab, port)
}

fn run_broker(lab: &Lab, port: u16) -> Process {
    let program = ["/usr/sbin/mosquitto"]
        .into_iter()
        .find(|path| std::path::Path::new(path).exists())
        .unwrap_or("mosquitto");
    let broker = Process::start(lab.command(program, "-c mosquitto.conf"));
    eventually("the broker", || {
        std::net::TcpStream::connect(("127.0.0.1", port)).is_ok()
    });
    broker
}

/// What a dashboard that connects now is given.
fn retained(lab: &Lab, port: u16) -> BTreeMap<String, Value> {
    let output = lab
        .command(
            "mosquitto_sub",
            &format!("-h 127.0.0.1 -p {port} -t bitbus/# -v --retained-only -W 1"),
        )
        .output()
        .unwrap();
    let parse = |(topic, payload): (&str, &str)| {
        (
            topic.to_owned(),
            serde_json::from_str(payload).unwrap_or(json!(payload)),
        )
    };
    String::from_utf8(output.stdout)
        .unwrap()
        .lines()
        .filter_map(|line| line.split_once(' '))
        .map(parse)
        .collect()
}

#[test]
#[ignore = "needs mosquitto and mosquitto-clients"]
fn two_masters_feed_one_broker_and_put_it_right_after_an_outage() {
    let (labs, instruments, port) = (
        [Lab::new(), Lab::new()],
        [Instrument::start(), Instrument::start()],
        free_port(),
    );
    let start = |index: usize, name: &str| {
        Service::start(
            &labs[index],
            &format!(
                "{}[mqtt]\nhost = '127.0.0.1'\nport = {port}\nname = '{name}'",
                instruments[index].config()
            ),
            "",
        )
    };
    let holds = |topic: &str, pointer: &str, value: Value| {
        eventually(topic, || {
            retained(&labs[0], port)
                .get(&format!("bitbus/{topic}"))
                .and_then(|it| it.pointer(pointer))
                == Some(&value)
        });
    };
    let running = broker(&labs[0], port, true);
    let leftover = format!("-h 127.0.0.1 -p {port} -r -t bitbus/north/main/9/state -m {{}}");
    assert!(
        labs[0]
            .command("mosquitto_pub", &leftover)
            .status()
            .unwrap()
            .success()
    );
    let (north, south) = (start(0, "north"), start(1, "south"));
    instruments[0].temperature.set(60.0);
    holds("north/main/7/alarms", "/0/kind", json!("high"));
    holds("south/main/7/points/temperature", "/value", json!(21.5));
    holds("south/main/7/state", "/awake", json!(true));
    holds(
        "south/main/7/points/%3D%3Cb%3Ea%2Fb%2B%23%22%5C%25",
        "/value",
        json!(5),
    );
    assert_eq!(
        retained(&labs[0], port).len(),
        2 * 6,
        "the topic of an earlier run is gone"
    );

    let links = north.get("/api/stations/7")["links"].clone();
    drop(running);
    north.process.wait_for("cannot be reached");
    instruments[0].temperature.set(30.0);
    eventually("the bus to go on", || north.alarms().is_empty());
    let _running = broker(&labs[0], port, true);
    holds("north/main/7/alarms", "", json!([]));
    holds("north/main/7/points/temperature", "/value", json!(30.0));
    holds("south/status", "", json!("online"));
    assert_eq!(
        (
            &north.get("/api/stations/7")["links"],
            north.process.log().matches("cannot be reached").count()
        ),
        (&links, 1)
    );

    drop(south);
    holds("south/status", "", json!("offline"));
    holds("north/status", "", json!("online"));
}

#[test]
#[ignore = "needs mosquitto and mosquitto-clients"]
fn an_alarm_goes_on_across_a_crash_and_a_broker_s_new_refusal_is_logged() {
    let (lab, instrument, port) = (Lab::new(), Instrument::start(), free_port());
    let config = format!(
        "{}[mqtt]\nhost = '127.0.0.1'\nport = {port}\nname = 'a'",
        instrument.config()
    );
    let running = broker(&lab, port, true);
    let master = Service::start(&lab, &config, "");
    let subscriber = Process::start(lab.command(
        "mosquitto_sub",
        &format!("-h 127.0.0.1 -p {port} -t bitbus/a/main/7/alarms"),
    ));
    instrument.temperature.set(60.0);
    subscriber.wait_for("high");
    eventually("it is stored", || {
        String::from_utf8(lab.read(".bitbus/alarms").unwrap())
            .unwrap()
            .contains("high")
    });
    drop(master);
    let master = Service::start(&lab, &config, "");
    instrument.temperature.set(61.5);
    subscriber.wait_for("61.5");
    let payloads = subscriber.log();
    let alarms: Vec<Value> = payloads
        .lines()
        .skip_while(|it| *it == "[]")
        .map(|it| serde_json::from_str(it).unwrap())
        .collect();
    assert!(
        !alarms.is_empty()
            && alarms
                .iter()
                .all(|it| it[0]["time"].is_string() && it[0]["time"] == alarms[0][0]["time"]),
        "{payloads}"
    );

    drop(running);
    master.process.wait_for("cannot be reached");
    let _refusing = broker(&lab, port, false);
    master.process.wait_for("NotAuthorized");
}

#[test]
#[ignore = "needs mosquitto, mosquitto-clients and openssl"]
fn tls_checks_the_broker_and_shows_a_certificate_of_its_own() {
    let (lab, instrument, [plain, secure]) =
        (Lab::new(), Instrument::start(), [free_port(), free_port()]);
    let issue = |name: &str, more: &str| {
        let key = "-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes";
        let arguments =
            format!("req -x509 {key} -subj /CN={name} -keyout {name}.key -out {name}.pem {more}");
        assert!(
            lab.command("openssl", &arguments)
                .output()
                .unwrap()
                .status
                .success()
        );
    };
    ["ca", "other"].into_iter().for_each(|name| issue(name, ""));
    let leaf = "-CA ca.pem -CAkey ca.key -addext basicConstraints=CA:FALSE -addext subjectAltName=IP:127.0.0.1";
    ["broker", "master"]
        .into_iter()
        .for_each(|name| issue(name, leaf));
    lab.write("mosquitto.conf", format!(
        "user root\nallow_anonymous true\nlistener {plain} 127.0.0.1\nlistener {secure} 127.0.0.1\n\
         cafile ca.pem\ncertfile broker.pem\nkeyfile broker.key\nrequire_certificate true\n"
    ));
    let _broker = run_broker(&lab, secure);
    let config = |tls: &str| {
        format!(
            "{}[mqtt]\nhost = '127.0.0.1'\nport = {secure}\nname = 'a'\n{tls}",
            instrument.config()
        )
    };
    let own = "certificate_file = 'master.pem'\nkey_file = 'master.key'";
    for tls in [
        format!("ca_file = 'other.pem'\n{own}"),
        "tls = true".to_owned(),
    ] {
        Service::start(&lab, &config(&tls), "")
            .process
            .wait_for("invalid peer certificate");
    }
    assert!(retained(&lab, plain).is_empty());
    let _master = Service::start(&lab, &config(&format!("ca_file = 'ca.pem'\n{own}")), "");
    eventually("its status", || {
        retained(&lab, plain).get("bitbus/a/status") == Some(&json!("online"))
    });
    lab.write("bad.toml", config("ca_file = 'ca.key'"));
    lab.fails(
        "master --check --config bad.toml",
        1,
        "holds no certificate",
    );
}
