//! A `station.toml` that was copied, and still has the first bench's address.

use crate::support::*;
use rustix::process::Signal;
use serde_json::Value;

/// A master that listens for station 7, and sends its notices to a receiver.
struct Hall {
    lab: Lab,
    master: Service,
    receiver: Receiver,
    connect: String,
}

impl Hall {
    fn new() -> Self {
        let lab = Lab::new();
        let receiver = Receiver::up();
        let config = format!(
            "[[line]]\nurl = '{LISTEN}?timeout=500ms'\nstations = 7\n{}",
            receiver.notify_table("hook")
        );
        let master = Service::start(&lab, &config, "");
        Self {
            connect: master.process.line(),
            master,
            lab,
            receiver,
        }
    }

    fn bench(&self, name: &str) -> Process {
        let file = format!(
            "line = '{}'\naddress = 7\ndir = '{name}'\n\
             [[point]]\nname = 'temperature'\nvalue = 20.0\nwritable = true\n\
             [[point]]\nname = 'output'\nvalue = false\nwritable = true\n\
             [[interlock]]\npoint = 'temperature'\nabove = 45\nstale_after = '1h'\nset = {{ output = false }}",
            self.connect
        );
        self.lab.write(&format!("{name}.toml"), file);
        self.lab.start(&format!("station --config {name}.toml"))
    }

    fn run(&self, command: &str) -> Ran {
        self.lab
            .run(&format!("{command} --server {}", self.master.url))
    }

    /// The listed alarm of this name, or null.
    fn alarm(&self, name: &str) -> Value {
        let listed = self.master.list("/api/alarms?all");
        let alarm = listed.into_iter().find(|alarm| alarm["name"] == name);
        alarm.unwrap_or_default()
    }

    fn acknowledge(&self, name: &str) {
        let ran = self.run(&format!("alarms ack {}", self.alarm(name)["id"]));
        assert_eq!(ran.code, Some(0), "{ran:?}");
    }

    /// Puts a file on whichever bench gets commands, as soon as one does.
    fn put(&self, name: &str) {
        self.lab.write(name, "20 A");
        eventually("a put", || {
            self.run(&format!("put 7 {name}")).code == Some(0)
        });
    }

    /// What the notices have said of alarms of this kind, such as "raised".
    fn notified(&self, kind: &str) -> Vec<Value> {
        self.receiver
            .told("hook", kind)
            .iter()
            .map(|alarm| alarm["news"].clone())
            .collect()
    }
}

#[test]
fn a_twin_is_told_of_at_once_gets_no_command_and_gives_the_address_back() {
    let hall = Hall::new();
    let mut real = hall.bench("real");
    eventually("a write", || {
        hall.run("write 7 temperature 90").code == Some(0)
    });
    eventually("the trip's notice", || !hall.notified("tripped").is_empty());
    let mut twin = hall.bench("twin");
    eventually("the twin's notice", || {
        hall.notified("station") == ["raised"]
    });
    hall.put("first");

    real.stop(Signal::TERM);
    eventually("a refusal", || {
        let ran = hall.run("write 7 output true");
        assert_eq!(ran.code, Some(3), "{ran:?}");
        ran.err.contains("this address belongs to")
    });
    let text = hall.alarm("identity")["text"].to_string();
    assert!(text.contains("/real") && text.contains("/twin"), "{text}");

    let _real = hall.bench("real");
    hall.put("second");
    twin.stop(Signal::TERM);
    hall.acknowledge("identity");
    eventually("its end", || hall.alarm("identity").is_null());
    assert!(hall.lab.read("real/first").is_some() && hall.lab.read("real/second").is_some());
    assert_eq!(hall.lab.read("twin/first"), None);
    assert_eq!(hall.lab.read("twin/second"), None);
    assert!(!hall.notified("tripped").contains(&"cleared".into()));
    assert_eq!(hall.alarm("temperature_interlock")["raised"], true);
}

#[test]
fn a_person_can_choose_the_second_bench() {
    let hall = Hall::new();
    let mut first = hall.bench("first");
    hall.master.wait_for_points(3);
    let _second = hall.bench("second");
    eventually("the alarm", || !hall.alarm("identity").is_null());
    first.stop(Signal::TERM);
    eventually("a refusal", || {
        hall.run("read 7 output")
            .err
            .contains("this address belongs to")
    });
    // One that comes just as the first bench goes is no choice, and the alarm asks again.
    eventually("the choice", || {
        let alarm = hall.alarm("identity");
        if alarm["stage"] == "raised" {
            hall.acknowledge("identity");
        }
        alarm.is_null()
    });
    hall.put("profile");
    assert!(hall.lab.read("second/profile").is_some() && hall.alarm("identity").is_null());
}

#[test]
fn a_crash_is_no_twin_and_stays_raised_until_a_person_has_seen_it() {
    let hall = Hall::new();
    let mut bench = hall.bench("bench");
    hall.master.wait_for_points(3);
    for crashes in 1..=2 {
        drop(bench);
        bench = hall.bench("bench");
        eventually("the notice", || hall.notified("station").len() == crashes);
        assert_eq!(hall.alarm("restart")["stage"], "raised");
        hall.acknowledge("restart");
        eventually("its end", || hall.alarm("restart").is_null());
    }
    assert_eq!(hall.notified("station"), ["raised", "raised"]);
}
