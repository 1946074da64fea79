//! Notices by web hook and by command, and the heartbeat.

use super::*;
use std::os::unix::fs::PermissionsExt;

fn script(lab: &Lab, name: &str, text: &str) {
    lab.write(name, format!("#!/bin/sh\n{text}\n"));
    std::fs::set_permissions(lab.path(name), PermissionsExt::from_mode(0o755)).unwrap();
}

#[test]
fn a_notice_that_waits_at_a_crash_is_delivered_after_it() {
    let lab = Lab::new();
    let oven = Oven::start();
    let receiver = Receiver::up();
    receiver.answer_with(500);
    let config = oven.config() + &receiver.notify_table("secret-path");
    let master = Service::start(&lab, &config, "");
    oven.temperature.set(60.0);
    wait_for_alarm(&master, "high", "raised");
    oven.temperature.set(20.0);
    wait_for_alarm(&master, "high", "cleared");
    assert_says(
        &wait_for_alarm(&master, "delivery", "raised")["text"],
        "127.0.0.1 answered 500 Internal Server Error: sorry",
    );
    assert!(!master.process.log().contains("secret-path"));
    // What a person does is stored before it is answered, and all before it too.
    master.call(
        &format!(
            "POST /api/alarms/{}/acknowledge",
            alarm(&master, "delivery")["id"]
        ),
        "",
    );
    drop(master);
    receiver.answer_with(200);
    let master = Service::restart(&lab);
    eventually("the notice", || {
        !receiver.told("secret-path", "high").is_empty()
    });
    let told = &receiver.told("secret-path", "high")[0];
    assert_eq!(told["worst"], 60.0);
    assert_eq!(told["raised"], false);
    eventually("the end of the fault", || {
        alarm(&master, "delivery").is_null()
    });
}

#[test]
fn a_command_gets_the_words_of_a_station_as_data_and_no_token() {
    let lab = Lab::new();
    let oven = Oven::start();
    script(
        &lab,
        "tell",
        "{ printf '%s|' \"$@\" \"$BITBUS_LEVEL\" \"$BITBUS_TOKEN\"; cat; } >> told",
    );
    let notify =
        "[[notify]]\ncommand = ['./tell', 'two words', '$(touch hacked)']\nformat = 'text'";
    lab.write(
        "lab.toml",
        format!("name = 'lab'\n{}{notify}", oven.config()),
    );
    let mut command = lab.command(PROGRAM, "master --config lab.toml");
    command.env("BITBUS_TOKEN", TOKEN);
    let master = Process::start(command);
    master.wait_for("nobody can acknowledge an alarm");
    oven.temperature
        .fail("`touch hacked`; $(touch hacked)\n~! touch hacked");
    let expected = "oven: temperature has no value: `touch hacked`; $(touch hacked)";
    let told = || String::from_utf8(lab.read("told").unwrap_or_default()).unwrap();
    eventually("the notice", || told().contains(expected));
    assert!(
        told().contains("two words|$(touch hacked)|alarm||[lab] ") && !told().contains("\n~"),
        "{}",
        told()
    );
    assert_eq!(lab.read("hacked"), None);
}

#[test]
fn a_test_notice_says_what_became_of_each_with_or_without_a_master() {
    let lab = Lab::new();
    let oven = Oven::start();
    let receiver = Receiver::up();
    script(&lab, "fails", "echo 'no such mailbox' >&2; exit 67");
    let notify = format!(
        "[[notify]]\nurl = '{}'\nformat = 'text'\nheaders = {{ X-Title = 'Lab', Priority = 5 }}\n\
         [[notify]]\nurl = '{}'\nformat = 'Slack'\n[[notify]]\ncommand = './fails'\n[[notify]]\ncommand = ['absent-program']",
        receiver.url("ntfy"),
        receiver.url("slack")
    );
    let master = Service::start(
        &lab,
        &format!("name = 'lab'\n{}{notify}", oven.config()),
        "",
    );
    master
        .process
        .wait_for("the notifier \"absent-program\" cannot run");
    for via in ["--config lab.toml".to_owned(), master.via()] {
        let ran = lab.run(&format!("notify {via}"));
        let lines: Vec<_> = ran.out.lines().collect();
        assert_eq!(ran.code, Some(1));
        assert_eq!(
            lines[..2],
            ["127.0.0.1: delivered", "127.0.0.1 2: delivered"]
        );
        assert!(
            lines[2].ends_with("exit status: 67: no such mailbox")
                && lines[3].contains("cannot be run"),
            "{ran:?}"
        );
    }

    let words = "[lab] Test: notices from bitbus reach you this way";
    let test_notice = |path| {
        let mut requests = receiver.requests(path).into_iter();
        requests
            .find(|request| request.body.contains("Test"))
            .unwrap()
    };
    let ntfy = test_notice("ntfy");
    assert_contains(&ntfy.head, "x-title: lab");
    assert_contains(&ntfy.head, "priority: 5");
    assert_eq!(ntfy.body.trim(), words);
    let slack: Value = serde_json::from_str(&test_notice("slack").body).unwrap();
    assert_eq!(slack["text"], words);
}

#[test]
fn the_heartbeat_goes_on_and_its_failure_is_a_warning() {
    let lab = Lab::new();
    let oven = Oven::start();
    let receiver = Receiver::down();
    let config = format!(
        "{}[heartbeat]\nurl = '{}'\nperiod = '100ms'",
        oven.config(),
        receiver.url("ping")
    );
    let master = Service::start(&lab, &config, "");
    assert_says(
        &wait_for_alarm(&master, "delivery", "raised")["text"],
        "the heartbeat does not get through",
    );
    receiver.start();
    eventually("beats", || receiver.requests("ping").len() > 3);
    assert!(receiver.requests("ping")[0].head.starts_with("get /ping"));
    wait_for_alarm(&master, "delivery", "cleared");
}
