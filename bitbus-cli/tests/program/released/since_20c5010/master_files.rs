//! What a released master left beside its archive opens whole in today's.

use super::*;
use rustix::process::Signal;
use serde_json::Value;

fn restart(lab: &Lab) -> Service {
    Service::of(lab.start("master --config lab.toml"))
}

/// The alarms about the station. The machine's own disk may add one.
fn of_the_station(master: &Service, path: &str) -> Vec<Value> {
    let mut entries = master.get(path).as_array().unwrap().clone();
    entries.retain(|entry| entry.to_string().contains("\"station\":7"));
    entries
}

#[test]
#[ignore = "needs a released program"]
fn alarms_keep_their_acknowledgements_shelves_log_and_bookmarks() {
    let (old, new) = old_and_new();
    let instrument = Instrument::start();
    let receiver = Receiver::down().start();
    let rule = "[[point]]\nname = 'setpoint'\nalarm = { low = 0 }";
    let notify = format!("[[notify]]\nurl = '{}'", receiver.url("hook"));
    let mut master = Service::start(
        &old,
        &format!("{}{rule}\n{notify}", instrument.config()),
        "",
    );
    master.wait_for_points(3);
    let raised = |master: &Service, kind: &str| {
        let find = || {
            master
                .alarms()
                .into_iter()
                .find(|alarm| alarm["kind"] == kind)
        };
        eventually(kind, || find().is_some());
        find().unwrap()["id"].clone()
    };
    instrument.temperature.set(57.25);
    let hot = raised(&master, "high");
    eventually("its notice", || receiver.told("hook", "high").len() == 1);
    instrument.setpoint.set(-1.0);
    let low = raised(&master, "low");
    eventually("its notice", || receiver.told("hook", "low").len() == 1);
    let server = format!("--server {}", master.url);
    old.ok(&format!("alarms {server} ack {hot} --by ada --note fan"));
    old.ok(&format!(
        "alarms {server} shelve {low} 8h --by bo --note sensor"
    ));
    // This one comes and goes after the notifier's bookmark.
    receiver.answer_with(500);
    instrument.temperature.fail("unplugged");
    raised(&master, "failed");
    instrument.temperature.set(57.25);
    eventually("its end", || {
        master
            .alarms()
            .iter()
            .all(|alarm| alarm["kind"] != "failed")
    });
    let listed = of_the_station(&master, "/api/alarms?all");
    let log = of_the_station(&master, "/api/alarms/log");
    assert_eq!(listed.len(), 3);
    assert_eq!(master.process.stop(Signal::TERM), Some(0));

    receiver.answer_with(200);
    let master = restart(&new);
    let listed_now = of_the_station(&master, "/api/alarms?all");
    for (now, before) in listed_now.iter().zip(&listed) {
        for key in [
            "id",
            "kind",
            "stage",
            "since",
            "worst",
            "acknowledged",
            "shelved",
        ] {
            assert_eq!(now[key], before[key], "{key} of {before}");
        }
    }
    assert_eq!(listed_now.len(), 3);
    let shown = Value::from(listed_now).to_string();
    assert!(
        ["ada", "fan", "sensor"]
            .iter()
            .all(|word| shown.contains(word)),
        "{shown}"
    );
    assert_eq!(of_the_station(&master, "/api/alarms/log"), log);
    eventually("the notice that waited", || {
        !receiver.told("hook", "failed").is_empty()
    });
    assert_eq!(
        receiver.told("hook", "high").len(),
        1,
        "what was told is not told again"
    );
}

#[test]
#[ignore = "needs a released program"]
fn a_request_s_key_is_still_used_up() {
    let (old, new) = old_and_new();
    let instrument = Instrument::start();
    let command = |master: &Service, key: &str| {
        let header = format!("Idempotency-Key: {key}\r\n");
        master
            .raw(
                "POST /api/stations/7/commands",
                &header,
                br#"{"function":3}"#,
            )
            .0
    };
    let master = Service::start(&old, &instrument.config(), "");
    master.wait_for_points(3);
    assert_eq!(command(&master, "used"), 200);
    drop(master);

    let master = restart(&new);
    master.wait_for_points(3);
    assert_eq!(command(&master, "used"), 504);
    assert_eq!(instrument.runs(), 1);
    assert_eq!(command(&master, "fresh"), 200);
}

#[test]
#[ignore = "needs a released program"]
fn samples_that_waited_beside_the_history_get_into_it() {
    let (old, new) = old_and_new();
    let instrument = Instrument::start();
    let mut master = Service::start(&old, &instrument.config(), "");
    let samples = |lab: &Lab| lab.run("history --point temperature").out;
    eventually("a sample", || samples(&old).contains(",21.5,"));
    let other_writer = rusqlite::Connection::open(old.path("history.sqlite")).unwrap();
    other_writer.execute_batch("BEGIN IMMEDIATE").unwrap();
    instrument.temperature.set(33.25);
    eventually("a scan", || {
        master.get("/api/points").to_string().contains("33.25")
    });
    instrument.temperature.set(22.5);
    eventually("a later one", || {
        master.get("/api/points").to_string().contains("22.5,")
    });
    master.process.stop(Signal::TERM);
    drop(other_writer);
    assert!(
        old.read("history.sqlite.waiting").is_some(),
        "{}",
        master.process.log()
    );
    let committed = samples(&old);
    assert!(!committed.contains(",33.25,"));

    let _master = restart(&new);
    eventually("what waited", || samples(&new).contains(",33.25,"));
    assert!(samples(&new).starts_with(&committed));
    eventually("its removal", || {
        new.read("history.sqlite.waiting").is_none()
    });
}
