//! What a released master left beside its archive opens whole in today's.

use super::*;
use rustix::process::Signal;
use serde_json::Value;

/// Waits for an alarm of this kind, and returns its number.
fn raised(master: &Service, kind: &str) -> Value {
    eventually(kind, || master.raised_alarm(kind).is_some());
    master.raised_alarm(kind).unwrap()["id"].clone()
}

/// The alarms about the station. The machine's own disk may add one.
fn of_the_station(master: &Service, path: &str) -> Vec<Value> {
    let mut entries = master.list(path);
    entries.retain(|entry| entry.to_string().contains("\"station\":7"));
    entries
}

#[test]
#[ignore = "needs a released program"]
fn alarms_keep_their_acknowledgements_shelves_log_and_bookmarks() {
    let (old, new) = old_and_new();
    let oven = Oven::start();
    let receiver = Receiver::up();
    let rule = "[[point]]\nname = 'setpoint'\nalarm = { low = 0 }";
    let notify = receiver.notify_table("hook");
    let mut master = Service::start(&old, &format!("{}{rule}\n{notify}", oven.config()), "");
    master.wait_for_points(3);

    oven.temperature.set(57.25);
    let hot = raised(&master, "high");
    eventually("its notice", || receiver.told("hook", "high").len() == 1);
    oven.setpoint.set(-1.0);
    let low = raised(&master, "low");
    eventually("its notice", || receiver.told("hook", "low").len() == 1);
    let server = master.via();
    old.ok(&format!("alarms {server} ack {hot} --by ada --note fan"));
    old.ok(&format!(
        "alarms {server} shelve {low} 8h --by bo --note sensor"
    ));
    // This one comes and goes after the notifier's bookmark.
    receiver.answer_with(500);
    oven.temperature.fail("unplugged");
    raised(&master, "failed");
    oven.temperature.set(57.25);
    eventually("its end", || master.raised_alarm("failed").is_none());
    let listed = of_the_station(&master, "/api/alarms?all");
    let log = of_the_station(&master, "/api/alarms/log");
    assert_eq!(listed.len(), 3);
    assert_eq!(master.process.stop(Signal::TERM), Some(0));

    receiver.answer_with(200);
    let master = Service::restart(&new);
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
    for word in ["ada", "fan", "sensor"] {
        assert_contains(&shown, word);
    }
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
fn an_idempotency_key_is_still_used_up() {
    let (old, new) = old_and_new();
    let oven = Oven::start();
    let command = |master: &Service, key: &str| {
        let header = format!("Idempotency-Key: {key}\r\n");
        let body = br#"{"function":3}"#;
        master
            .raw("POST /api/stations/7/commands", &header, body)
            .status
    };
    let master = Service::start(&old, &oven.config(), "");
    master.wait_for_points(3);
    assert_eq!(command(&master, "used"), 200);
    drop(master);

    let master = Service::restart(&new);
    master.wait_for_points(3);
    assert_eq!(command(&master, "used"), 504);
    assert_eq!(oven.runs(), 1);
    assert_eq!(command(&master, "fresh"), 200);
}

#[test]
#[ignore = "needs a released program"]
fn samples_that_waited_beside_the_history_get_into_it() {
    let (old, new) = old_and_new();
    let oven = Oven::start();
    let mut master = Service::start(&old, &oven.config(), "");
    let samples = |lab: &Lab| lab.run("history --point temperature").out;
    eventually("a sample", || samples(&old).contains(",21.5,"));
    let other_writer = rusqlite::Connection::open(old.path("history.sqlite")).unwrap();
    other_writer.execute_batch("BEGIN IMMEDIATE").unwrap();
    oven.temperature.set(33.25);
    eventually("a scan", || {
        master.get("/api/points").to_string().contains("33.25")
    });
    oven.temperature.set(22.5);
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

    let _master = Service::restart(&new);
    eventually("what waited", || samples(&new).contains(",33.25,"));
    assert!(samples(&new).starts_with(&committed));
    eventually("its removal", || {
        new.read("history.sqlite.waiting").is_none()
    });
}
