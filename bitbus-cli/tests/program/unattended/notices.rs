use super::*;
use std::os::unix::fs::PermissionsExt;

fn script(lab: &Lab, name: &str, text: &str) {
    lab.write(name, format!("#!/bin/sh\n{text}\n"));
    std::fs::set_permissions(lab.path(name), PermissionsExt::from_mode(0o755)).unwrap();
}

#[test]
fn a_notice_that_waits_at_a_crash_is_delivered_after_it() {
    let (lab, instrument, receiver) = (Lab::new(), Instrument::start(), Receiver::down().start());
    receiver.answer_with(500);
    let config = format!(
        "{}[[notify]]\nurl = '{}'",
        instrument.config(),
        receiver.url("secret-path")
    );
    let master = Service::start(&lab, &config, "");
    instrument.temperature.set(60.0);
    wait_for_alarm(&master, "high", "raised");
    instrument.temperature.set(20.0);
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
    let master = restart(&lab);
    eventually("the notice", || {
        !receiver.told("secret-path", "high").is_empty()
    });
    let told = &receiver.told("secret-path", "high")[0];
    assert_eq!(
        (&told["worst"], &told["raised"]),
        (&json!(60.0), &json!(false))
    );
    eventually("no trouble", || alarm(&master, "delivery").is_null());
}

#[test]
fn a_command_gets_a_station_s_words_as_data_and_no_token() {
    let (lab, instrument) = (Lab::new(), Instrument::start());
    script(
        &lab,
        "tell",
        "{ printf '%s|' \"$@\" \"$BITBUS_LEVEL\" \"$BITBUS_TOKEN\"; cat; } >> told",
    );
    let notify =
        "[[notify]]\ncommand = ['./tell', 'two words', '$(touch hacked)']\nformat = 'text'";
    lab.write(
        "lab.toml",
        format!("name = 'lab'\n{}{notify}", instrument.config()),
    );
    let mut command = lab.command(PROGRAM, "master --config lab.toml");
    command.env("BITBUS_TOKEN", TOKEN);
    let master = Process::start(command);
    master.wait_for("nobody can acknowledge an alarm");
    instrument
        .temperature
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
    let (lab, instrument, receiver) = (Lab::new(), Instrument::start(), Receiver::down().start());
    script(&lab, "fails", "echo 'no such mailbox' >&2; exit 67");
    let notify = format!(
        "[[notify]]\nurl = '{}'\nformat = 'text'\nheaders = {{ X-Title = 'Lab', Priority = 5 }}\n\
         [[notify]]\nurl = '{}'\nformat = 'Slack'\n[[notify]]\ncommand = './fails'\n[[notify]]\ncommand = ['absent-program']",
        receiver.url("ntfy"),
        receiver.url("slack")
    );
    let master = Service::start(
        &lab,
        &format!("name = 'lab'\n{}{notify}", instrument.config()),
        "",
    );
    master
        .process
        .wait_for("the notifier \"absent-program\" cannot run");
    for way in [
        "--config lab.toml".to_owned(),
        format!("--server {}", master.url),
    ] {
        let ran = lab.run(&format!("notify {way}"));
        let lines: Vec<_> = ran.out.lines().collect();
        assert_eq!(
            (ran.code, &lines[..2]),
            (
                Some(1),
                &["127.0.0.1: delivered", "127.0.0.1 2: delivered"][..]
            )
        );
        assert!(
            lines[2].ends_with("exit status: 67: no such mailbox")
                && lines[3].contains("cannot be run"),
            "{ran:?}"
        );
    }
    let words = "[lab] Test: notices from bitbus reach you this way";
    let is_test = |it: &(String, String)| it.1.contains("Test");
    let (head, body) = receiver.requests("ntfy").into_iter().find(is_test).unwrap();
    assert!(
        head.contains("x-title: lab") && head.contains("priority: 5") && body.trim() == words,
        "{head}"
    );
    let slack = receiver
        .requests("slack")
        .into_iter()
        .find(is_test)
        .unwrap()
        .1;
    assert_eq!(
        serde_json::from_str::<Value>(&slack).unwrap()["text"],
        words
    );
}

#[test]
fn the_heartbeat_goes_on_and_its_failure_is_a_warning() {
    let (lab, instrument, receiver) = (Lab::new(), Instrument::start(), Receiver::down());
    let config = format!(
        "{}[heartbeat]\nurl = '{}'\nperiod = '100ms'",
        instrument.config(),
        receiver.url("ping")
    );
    let master = Service::start(&lab, &config, "");
    assert_says(
        &wait_for_alarm(&master, "delivery", "raised")["text"],
        "the heartbeat does not get through",
    );
    receiver.start();
    eventually("beats", || receiver.requests("ping").len() > 3);
    assert!(receiver.requests("ping")[0].0.starts_with("get /ping"));
    wait_for_alarm(&master, "delivery", "cleared");
}
