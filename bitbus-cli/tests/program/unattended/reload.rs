use super::*;

fn start() -> (Lab, Instrument, Service) {
    let (lab, instrument) = (Lab::new(), Instrument::start());
    let master = Service::start(&lab, &instrument.config(), "");
    master.wait_for_points(3);
    (lab, instrument, master)
}

fn reload(lab: &Lab, master: &Service) -> String {
    lab.ok(&format!("reload --server {}", master.url)).replace(
        "\nwarning: there are limits, but nobody is told of an alarm: add a [[notify]] table",
        "",
    )
}

#[test]
fn lines_names_rules_and_notices_change_and_the_rest_keeps_its_link() {
    let ((lab, instrument, master), other, receiver) =
        (start(), Instrument::start(), Receiver::down().start());
    let links = master.get("/api/stations/oven")["links"].clone();
    assert_eq!(reload(&lab, &master), "nothing has changed");
    instrument.temperature.set(45.0);
    edit(&lab, "high = 50", "high = 40");
    edit(&lab, "'oven'", "'kiln'");
    let annex = format!(
        "[[line]]\nname = 'annex'\nurl = '{}?timeout=500ms'\nstations = 7\n",
        other.line
    );
    edit(
        &lab,
        "[http]",
        &format!(
            "{annex}[[notify]]\nurl = '{}'\n[http]",
            receiver.url("hook")
        ),
    );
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
    let (lab, _instrument, master) = start();
    let links = master.get("/api/stations/oven")["links"].clone();
    edit(&lab, "'oven'", "'kiln'");
    edit(&lab, "high = 50", "hihg = 50");
    master.process.signal(Signal::HUP);
    assert_says(
        &wait_for_alarm(&master, "configuration", "raised")["text"],
        "line 11: unknown key `hihg`",
    );
    edit(&lab, "hihg", "high");

    let taken = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let annex = format!(
        "[[line]]\nname = 'annex'\nurl = 'tcp-listen://{}'\nstations = 1\n",
        taken.local_addr().unwrap()
    );
    edit(&lab, "[http]", &format!("{annex}[http]"));
    lab.fails(
        &format!("reload --server {}", master.url),
        3,
        "the reload is refused: ",
    );
    assert_eq!(master.get("/api/lines").as_array().unwrap().len(), 1);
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
    let (lab, (listen, connect)) = (Lab::new(), tcp_line());
    let _station = lab.station(&connect);
    let master = Service::start(
        &lab,
        &format!("[[line]]\nurl = '{listen}'\nstations = 7"),
        "",
    );
    lab.write("archive/hall", "a file where the new archive must go");
    edit(&lab, "stations", "name = 'hall'\nstations");
    assert_eq!(master.call("POST /api/reload", "").0, 400);
    eventually("the old line", || {
        master.get("/api/stations/main:7")["awake"] == true
    });
}

#[test]
fn a_master_without_a_file_outlives_sighup() {
    let lab = Lab::new();
    let mut master = lab.master(&tcp_line().0);
    master.signal(Signal::HUP);
    master.wait_for("there is no file to reload");
    assert_eq!(master.stop(Signal::TERM), Some(0));
}

#[test]
fn a_file_that_is_half_saved_does_not_silence_the_laboratory_without_a_word() {
    let (lab, instrument, receiver) = (Lab::new(), Instrument::start(), Receiver::down().start());
    let master = Service::start(
        &lab,
        &format!(
            "{}[[notify]]\nurl = '{}'",
            instrument.config(),
            receiver.url("hook")
        ),
        "",
    );
    lab.write(
        "lab.toml",
        instrument.config().split("[[point]]").next().unwrap(),
    );
    let loss = "a reload has removed the limits for \"temperature\", the notifier 127.0.0.1";
    assert!(
        reload(&lab, &master).contains(loss)
            && master
                .get("/api/alarms?all")
                .as_array()
                .unwrap()
                .iter()
                .any(|it| it["text"] == loss)
    );
    eventually("a last notice", || {
        receiver
            .requests("hook")
            .iter()
            .any(|it| it.1.contains("no more notices come this way"))
    });
}
