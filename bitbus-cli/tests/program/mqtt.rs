//! Publishing to a real broker, mosquitto.

use crate::support::*;
use serde_json::{Value, json};
use std::collections::BTreeMap;

fn open_broker(lab: &Lab, port: u16) -> Process {
    let config = format!("listener {port} 127.0.0.1\nallow_anonymous true\n");
    run_broker(lab, &config, port)
}

/// Returns once the broker listens on `port`.
fn run_broker(lab: &Lab, config: &str, port: u16) -> Process {
    lab.write("mosquitto.conf", config);
    // Debian puts it where an ordinary user's PATH does not lead.
    let program = if std::path::Path::new("/usr/sbin/mosquitto").exists() {
        "/usr/sbin/mosquitto"
    } else {
        "mosquitto"
    };
    let broker = Process::start(lab.command(program, "-c mosquitto.conf"));
    eventually("the broker", || {
        std::net::TcpStream::connect(("127.0.0.1", port)).is_ok()
    });
    broker
}

/// What a dashboard that connects now is given.
fn retained(lab: &Lab, port: u16) -> BTreeMap<String, Value> {
    let arguments = format!("-h 127.0.0.1 -p {port} -t bitbus/# -v --retained-only -W 1");
    let output = lab.command("mosquitto_sub", &arguments).output().unwrap();

    let mut payloads = BTreeMap::new();
    for line in String::from_utf8(output.stdout).unwrap().lines() {
        if let Some((topic, payload)) = line.split_once(' ') {
            let payload = serde_json::from_str(payload).unwrap_or(json!(payload));
            payloads.insert(topic.to_owned(), payload);
        }
    }
    payloads
}

#[test]
#[ignore = "needs mosquitto and mosquitto-clients"]
fn two_masters_feed_one_broker_and_put_it_right_after_an_outage() {
    let labs = [Lab::new(), Lab::new()];
    let ovens = [Oven::start(), Oven::start()];
    let port = reserved_port();
    let start = |index: usize, name: &str| {
        let table = format!("[mqtt]\nhost = '127.0.0.1'\nport = {port}\nname = '{name}'");
        Service::start(&labs[index], &(ovens[index].config() + &table), "")
    };
    let holds = |topic: &str, pointer: &str, value: Value| {
        eventually(topic, || {
            let payload = retained(&labs[0], port).remove(&format!("bitbus/{topic}"));
            payload.is_some_and(|payload| payload.pointer(pointer) == Some(&value))
        });
    };
    let running = open_broker(&labs[0], port);
    let leftover = format!("-h 127.0.0.1 -p {port} -r -t bitbus/north/main/9/state -m {{}}");
    labs[0].tool("mosquitto_pub", &leftover);

    let north = start(0, "north");
    let south = start(1, "south");
    ovens[0].temperature.set(60.0);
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
    ovens[0].temperature.set(30.0);
    eventually("the bus to go on", || north.alarms().is_empty());
    let _running = open_broker(&labs[0], port);
    holds("north/main/7/alarms", "", json!([]));
    holds("north/main/7/points/temperature", "/value", json!(30.0));
    holds("south/status", "", json!("online"));
    assert_eq!(north.get("/api/stations/7")["links"], links);
    assert_eq!(north.process.count("cannot be reached"), 1);

    drop(south);
    holds("south/status", "", json!("offline"));
    holds("north/status", "", json!("online"));
}

#[test]
#[ignore = "needs mosquitto and mosquitto-clients"]
fn an_alarm_goes_on_across_a_crash_and_a_new_refusal_by_the_broker_is_logged() {
    let lab = Lab::new();
    let oven = Oven::start();
    let port = reserved_port();
    let config = format!(
        "{}[mqtt]\nhost = '127.0.0.1'\nport = {port}\nname = 'a'",
        oven.config()
    );
    let running = open_broker(&lab, port);
    let master = Service::start(&lab, &config, "");
    let subscriber = Process::start(lab.command(
        "mosquitto_sub",
        &format!("-h 127.0.0.1 -p {port} -t bitbus/a/main/7/alarms"),
    ));
    oven.temperature.set(60.0);
    subscriber.wait_for("high");
    eventually("it is stored", || {
        lab.read_text(".bitbus/alarms").contains("high")
    });
    drop(master);
    let master = Service::start(&lab, &config, "");
    oven.temperature.set(61.5);
    subscriber.wait_for("61.5");
    let payloads = subscriber.log();
    let alarms: Vec<Value> = payloads
        .lines()
        .skip_while(|payload| *payload == "[]")
        .map(|payload| serde_json::from_str(payload).unwrap())
        .collect();
    let raised_at = &alarms[0][0]["time"];
    assert!(raised_at.is_string(), "{payloads}");
    for list in &alarms {
        assert_eq!(list[0]["time"], *raised_at, "{payloads}");
    }

    drop(running);
    master.process.wait_for("cannot be reached");
    let closed = format!("listener {port} 127.0.0.1\nallow_anonymous false\n");
    let _refusing = run_broker(&lab, &closed, port);
    master.process.wait_for("NotAuthorized");
}

#[test]
#[ignore = "needs mosquitto, mosquitto-clients and openssl"]
fn tls_checks_the_broker_and_shows_a_certificate_of_its_own() {
    let lab = Lab::new();
    let oven = Oven::start();
    let plain = reserved_port();
    let secure = reserved_port();
    let issue = |name: &str, more: &str| {
        let key = "-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes";
        let arguments =
            format!("req -x509 {key} -subj /CN={name} -keyout {name}.key -out {name}.pem {more}");
        lab.tool("openssl", &arguments);
    };
    issue("ca", "");
    issue("other", "");
    let leaf = "-CA ca.pem -CAkey ca.key -addext basicConstraints=CA:FALSE -addext subjectAltName=IP:127.0.0.1";
    issue("broker", leaf);
    issue("master", leaf);

    let broker_config = format!(
        "user root\nallow_anonymous true\nlistener {plain} 127.0.0.1\nlistener {secure} 127.0.0.1\n\
         cafile ca.pem\ncertfile broker.pem\nkeyfile broker.key\nrequire_certificate true\n"
    );
    let _broker = run_broker(&lab, &broker_config, secure);
    let config = |tls: &str| {
        format!(
            "{}[mqtt]\nhost = '127.0.0.1'\nport = {secure}\nname = 'a'\n{tls}",
            oven.config()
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
