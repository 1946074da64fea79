use crate::support::*;
use serde_json::json;
use std::io::{BufRead, BufReader};

fn start() -> (Lab, Instrument, Service) {
    let (lab, instrument) = (Lab::new(), Instrument::start());
    let service = Service::start(&lab, &instrument.config(), "");
    service.wait_for_points(3);
    (lab, instrument, service)
}

#[test]
fn errors_keep_never_sent_refused_and_unknown_apart() {
    let (_lab, _instrument, service) = start();
    for (request, body, status, outcome) in [
        (
            "POST /api/stations/8/commands?timeout=100ms",
            r#"{"function":0}"#,
            503,
            "never_sent",
        ),
        (
            "POST /api/stations/7/commands",
            r#"{"function":9}"#,
            422,
            "refused",
        ),
        (
            "POST /api/stations/oven/commands?timeout=1",
            r#"{"function":2}"#,
            504,
            "unknown",
        ),
        (
            "POST /api/stations/7/commands",
            r#"{"function":0,"args":"xyz"}"#,
            400,
            "never_sent",
        ),
        (
            "POST /api/stations/7/commands",
            r#"{"functoin":0}"#,
            400,
            "never_sent",
        ),
        (
            "PUT /api/stations/7/points/setpoint",
            r#"{"value":99}"#,
            422,
            "refused",
        ),
        ("GET /api/stations/7/files/absent", "", 404, "refused"),
        ("GET /api/archive/7/..%2F..%2Flab.toml", "", 422, "refused"),
        ("GET /api/stations/nobody", "", 404, "never_sent"),
        ("GET /api/history?from=soon", "", 400, "never_sent"),
        ("GET /api/nothing", "", 404, "never_sent"),
    ] {
        let answer = service.call(request, body);
        assert_eq!(
            (answer.0, &answer.1["outcome"]),
            (status, &json!(outcome)),
            "{request}: {answer:?}"
        );
    }
    service
        .process
        .wait_for("PUT /api/stations/7/points/setpoint: main:7/setpoint = 99");
    service
        .process
        .wait_for("POST /api/stations/7/commands: refused: no handler");
}

#[test]
fn state_alarms_archive_groups_and_metrics() {
    let (_lab, instrument, service) = start();
    let station = &service.get("/api/stations")[0];
    assert_eq!(
        (&station["address"], &station["name"], &station["awake"]),
        (&json!(7), &json!("oven"), &json!(true))
    );
    instrument.temperature.set(60.0);
    eventually("an alarm", || {
        let past = service.get("/api/history/alarms?point=temperature");
        service.alarms().iter().any(|it| it["kind"] == "high")
            && past
                .as_array()
                .unwrap()
                .iter()
                .any(|it| it["value"] == 60.0)
    });
    assert_eq!(
        service
            .call("DELETE /api/stations/7/extremes/temperature", "")
            .1["peaks"],
        json!([21.5, 60.0])
    );
    assert_eq!(
        service
            .get("/api/stations/7/watch/setpoint?period=1ms&samples=20")
            .as_array()
            .unwrap()
            .len(),
        20
    );
    assert!(
        service.get("/api/frames")[0]["text"].is_string() && service.get("/api/faults").is_array()
    );

    let name = instrument.save_record(&bytes(100_000));
    eventually("the record", || {
        service.get("/api/archive?station=oven")[0]["name"] == name
    });
    let (_, head, body) = service.raw(&format!("GET /api/archive/7/{name}"), "", b"");
    assert!(
        body == bytes(100_000) && head.contains("attachment") && head.contains("nosniff"),
        "{head}"
    );

    let members = service
        .call(
            "POST /api/groups?timeout=2",
            r#"{"stations":"7,8","action":"start"}"#,
        )
        .1;
    assert_eq!(
        (&members[0]["body"], &members[1]["problem"]["outcome"]),
        (&json!("01"), &json!("never_sent"))
    );
    assert_eq!(
        service
            .call(
                "POST /api/groups",
                r#"{"stations":"7","action":"start","broadcast":true}"#
            )
            .1[0]["body"],
        ""
    );

    let metrics = String::from_utf8(service.raw("GET /metrics", "", b"").2).unwrap();
    for line in [
        "# TYPE bitbus_station_polls_total counter",
        r#"bitbus_station_awake{line="main",station="7"} 1"#,
        r#"bitbus_point_value{line="main",station="7",point="=<b>a/b+#\"\\%",unit=""} 5"#,
        r#"bitbus_alarm{line="main",station="7",point="temperature",kind="high"} 1"#,
    ] {
        assert!(
            metrics.lines().any(|printed| printed == line),
            "{line} is not in {metrics}"
        );
    }
}

#[test]
fn every_described_route_exists_and_every_schema_is_defined() {
    let (_lab, _instrument, service) = start();
    let description = service.get("/api/openapi.json");
    let paths = description["paths"].as_object().unwrap();
    assert!(paths.len() > 20);
    for (path, methods) in paths {
        for (method, operation) in methods.as_object().unwrap() {
            let declared = operation["parameters"]
                .as_array()
                .into_iter()
                .flatten()
                .filter(|it| it["in"] == "path");
            let filled = declared.fold(path.clone(), |path, it| {
                path.replace(&format!("{{{}}}", it["name"].as_str().unwrap()), "7")
            });
            assert!(
                !filled.contains('{') && operation["responses"]["default"].is_object(),
                "{path}"
            );
            if path != "/api/events" {
                let (status, _, body) =
                    service.raw(&format!("{} {filled}", method.to_uppercase()), "", b"");
                assert!(
                    status != 405 && !String::from_utf8_lossy(&body).contains("no such path"),
                    "{method} {path}"
                );
            }
        }
    }
    for reference in description
        .to_string()
        .split("#/components/schemas/")
        .skip(1)
    {
        let name = reference.split('"').next().unwrap();
        assert!(
            description["components"]["schemas"][name].is_object(),
            "{name}"
        );
    }
}

#[test]
fn a_stalled_subscriber_is_told_what_it_missed_and_holds_up_none_of_99_others() {
    let (lab, instrument) = (Lab::new(), Instrument::start());
    let service = Service::start(
        &lab,
        &(instrument.config().replace("50ms", "1ms") + "[history]\nenabled = false"),
        "",
    );
    service.wait_for_points(3);
    let subscribe = || {
        BufReader::new(service.connect("GET /api/events HTTP/1.0\r\nhost: localhost\r\n\r\n"))
            .lines()
            .map(Result::unwrap)
    };
    let (mut stalled, mut others): (_, Vec<_>) =
        (subscribe(), (0..99).map(|_| subscribe()).collect());
    assert_eq!(
        stalled.find(|line| line.starts_with("event:")).unwrap(),
        "event: snapshot"
    );
    instrument.setpoint.set(12.25);
    others
        .iter_mut()
        .for_each(|events| assert!(events.any(|line| line.contains("12.25"))));

    // Enough to fill the stalled one's socket, and then its backlog.
    let (mut last, polls) = (
        others.pop().unwrap(),
        service.get("/api/stations/7")["polls"].as_u64(),
    );
    drop(others);
    let mut bytes = 0;
    assert!(last.any(|line| (bytes += line.len(), bytes > 7_000_000).1));
    assert!(service.get("/api/stations/7")["polls"].as_u64() > polls);
    let mut events = stalled.filter(|line| line.starts_with("event:"));
    assert!(events.any(|event| event == "event: missed"));
    assert_eq!(events.next().unwrap(), "event: snapshot");
}

#[test]
fn several_lines_keep_their_stations_and_archives_apart() {
    let (lab, instruments) = (Lab::new(), [Instrument::start(), Instrument::start()]);
    let lines = instruments.iter().zip(["hall", "annex"]).map(|(it, name)| {
        format!(
            "[[line]]\nname = '{name}'\nurl = '{}'\nstations = 7\n",
            it.line
        )
    });
    let service = Service::start(&lab, &lines.collect::<String>(), "");
    service.wait_for_points(6);
    let way = format!("--server {}", service.url);
    lab.ok(&format!("write {way} annex:7 setpoint 9"));
    assert_eq!(
        instruments.each_ref().map(|it| it.setpoint.get().unwrap()),
        [1.0, 9.0]
    );
    lab.fails(&format!("read {way} 7"), 3, "say which line, as in hall:7");
    lab.fails(
        &format!("write {way} @0x120 1"),
        3,
        "both hall:7/setpoint and annex:7/setpoint",
    );
    let name = instruments[1].save_record(b"data");
    service.process.wait_for("line{name=annex}: archived");
    assert_eq!(
        lab.read(&format!("archive/annex/7/{name}")).unwrap(),
        b"data"
    );
}

#[test]
fn mistaken_requests_get_a_reason_and_a_second_master_leaves_the_spool_alone() {
    let (lab, instrument) = (Lab::new(), Instrument::start());
    let service = Service::start(&lab, &instrument.config(), "");
    service.wait_for_points(3);
    for (request, body, status, words) in [
        (
            "POST /api/stations/7/points/setpoint",
            "{}",
            405,
            "does not take POST",
        ),
        (
            "PUT /api/stations/7/points/setpoint",
            "2.5",
            400,
            "such as {\"value\": 2.5}",
        ),
        (
            "PUT /api/stations/7/points/setpoint",
            r#"{"value": null}"#,
            400,
            "give a number",
        ),
        ("GET /api/history?pont=x", "", 400, "no parameter \"pont\""),
        (
            "GET /api/points?station=7",
            "",
            400,
            "no parameter \"station\"",
        ),
        ("GET /api/archive/7/absent", "", 404, "the archive has no"),
    ] {
        let (got, problem) = service.call(request, body);
        assert!(
            got == status
                && problem["outcome"] == "never_sent"
                && problem["error"].as_str().unwrap().contains(words),
            "{request}: {got} {problem}"
        );
    }
    drop(instrument);
    service.process.wait_for("station 7 is asleep");
    assert_eq!(
        service
            .call(
                "GET /api/stations/7/watch/temperature?period=10ms&samples=999&timeout=0.2",
                ""
            )
            .0,
        503
    );

    lab.write(".spool/in use", "x");
    lab.fails("master --config lab.toml", 1, "in use by another master");
    assert!(lab.read(".spool/in use").is_some());
    drop(service);
    Service::of(lab.start("master --config lab.toml")).get("/api/lines");
    assert!(lab.read(".spool/in use").is_none());
}
