//! A master that reads its `lab.toml` again.

use super::*;

/// Returns what has changed, without the warning that every oven's file draws.
fn reload(lab: &Lab, master: &Service) -> String {
    lab.ok(&format!("reload --server {}", master.url)).replace(
        "\nwarning: there are limits, but nobody is told of an alarm: add a [[notify]] table",
        "",
    )
}

#[test]
fn lines_names_rules_and_notices_change_and_the_rest_keeps_its_link() {
    let (lab, oven, master) = oven_and_master();
    let other = Oven::start();
    let receiver = Receiver::up();
    let links = master.get("/api/stations/oven")["links"].clone();
    assert_eq!(reload(&lab, &master), "nothing has changed");
    oven.temperature.set(45.0);
    edit(&lab, "high = 50", "high = 40");
    edit(&lab, "'oven'", "'kiln'");
    let annex = format!(
        "[[line]]\nname = 'annex'\nurl = '{}?timeout=500ms'\nstations = 7\n",
        other.line
    );
    let notify = receiver.notify_table("hook");
    edit(&lab, "[http]", &format!("{annex}{notify}\n[http]"));
    assert_eq!(
        reload(&lab, &master),
        "line annex is opened\nline main has new names\nline main has new rules\nthe notices have changed"
    );
    master.wait_for_points(6);
    eventually("the notice", || !receiver.told("hook", "high").is_empty());
    assert_says(
        &receiver.told("hook", "high")[0]["text"],
        "kiln: temperature is too high",
    );
    let name = other.save_record(b"cycle 1");
    eventually("its record and its history", || {
        lab.read(&format!("archive/annex/7/{name}")).is_some()
            && master.get("/api/history?line=annex")[0].is_object()
    });

    // The same port, with other settings.
    edit(&lab, "name = 'annex'", "name = 'annex'\nbuffer = 200");
    assert_eq!(reload(&lab, &master), "line annex is opened");
    master.wait_for_points(6);
    edit(&lab, &annex.replace("'annex'", "'annex'\nbuffer = 200"), "");
    assert_eq!(reload(&lab, &master), "line annex is closed");
    master.wait_for_points(3);
    lab.ok(&format!("read --line {}?timeout=2s 7", other.line));
    assert_eq!(master.get("/api/stations/kiln")["links"], links);
}

#[test]
fn a_bad_file_changes_nothing_and_stands_as_an_alarm() {
    let (lab, _oven, master) = oven_and_master();
    let links = master.get("/api/stations/oven")["links"].clone();
    edit(&lab, "'oven'", "'kiln'");
    edit(&lab, "high = 50", "hihg = 50");
    master.process.signal(Signal::HUP);
    assert_says(
        &wait_for_alarm(&master, "configuration", "raised")["text"],
        "line 11: unknown key `hihg`",
    );
    edit(&lab, "hihg", "high");

    let (_taken, address) = listener();
    let annex = format!("[[line]]\nname = 'annex'\nurl = 'tcp-listen://{address}'\nstations = 1\n");
    edit(&lab, "[http]", &format!("{annex}[http]"));
    lab.fails(
        &format!("reload --server {}", master.url),
        3,
        "the reload is refused: ",
    );
    assert_eq!(master.list("/api/lines").len(), 1);
    assert_eq!(master.get("/api/stations/oven")["links"], links);

    edit(&lab, &annex, "");
    edit(
        &lab,
        "listen = 0",
        &format!("listen = 0\ntoken = '{TOKEN}'"),
    );
    assert!(
        reload(&lab, &master).ends_with("the change to [http] is not in force: restart the master")
    );
    assert_says(&alarm(&master, "configuration")["text"], "not in force");
    edit(&lab, "token", "# token");
    reload(&lab, &master);
    wait_for_alarm(&master, "configuration", "cleared");
}

#[test]
fn a_line_that_cannot_be_opened_anew_is_opened_as_it_was() {
    let lab = Lab::new();
    let (listen, connect) = reserved_line();
    let _station = lab.station(&connect);
    let master = Service::start(
        &lab,
        &format!("[[line]]\nurl = '{listen}'\nstations = 7"),
        "",
    );
    lab.write("archive/hall", "a file where the new archive must go");
    edit(&lab, "stations", "name = 'hall'\nstations");
    assert_eq!(master.call("POST /api/reload", "").status, 400);
    eventually("the old line", || {
        master.get("/api/stations/main:7")["awake"] == true
    });
}

#[test]
fn a_master_without_a_file_outlives_sighup() {
    let lab = Lab::new();
    let mut master = lab.master(LISTEN);
    master.signal(Signal::HUP);
    master.wait_for("there is no file to reload");
    assert_eq!(master.stop(Signal::TERM), Some(0));
}

#[test]
fn a_file_that_is_half_saved_does_not_silence_the_laboratory_without_a_word() {
    let lab = Lab::new();
    let oven = Oven::start();
    let receiver = Receiver::up();
    let config = oven.config() + &receiver.notify_table("hook");
    let master = Service::start(&lab, &config, "");
    lab.write("lab.toml", oven.config().split("[[point]]").next().unwrap());
    let loss = "a reload has removed the limits for \"temperature\", the notifier 127.0.0.1";
    assert_contains(&reload(&lab, &master), loss);
    let listed = master.list("/api/alarms?all");
    assert!(listed.iter().any(|alarm| alarm["text"] == loss));
    eventually("a last notice", || {
        let notices = receiver.requests("hook");
        notices
            .iter()
            .any(|notice| notice.body.contains("no more notices come this way"))
    });
}
