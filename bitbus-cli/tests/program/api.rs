//! The HTTP API: its errors, its state, its description and its events.

use crate::support::*;
use serde_json::json;

#[test]
fn errors_keep_never_sent_refused_and_unknown_apart() {
    let (_lab, _oven, service) = oven_and_master();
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
        let response = service.call(request, body);
        assert_eq!(response.status, status, "{request}: {}", response.text());
        assert_eq!(response.json()["outcome"], outcome, "{request}");
    }
    service
        .process
        .wait_for("PUT /api/stations/7/points/setpoint: main:7/setpoint = 99");
    service
        .process
        .wait_for("POST /api/stations/7/commands: refused: no handler");
}

#[test]
fn stations_alarms_watches_and_metrics() {
    let (_lab, oven, service) = oven_and_master();
    let station = &service.get("/api/stations")[0];
    assert_eq!(station["address"], 7);
    assert_eq!(station["name"], "oven");
    assert_eq!(station["awake"], true);

    oven.temperature.set(60.0);
    eventually("an alarm", || {
        let past = service.list("/api/history/alarms?point=temperature");
        service.raised_alarm("high").is_some() && past.iter().any(|alarm| alarm["value"] == 60.0)
    });
    let extremes = service.call("DELETE /api/stations/7/extremes/temperature", "");
    assert_eq!(extremes.json()["peaks"], json!([21.5, 60.0]));

    let watched = service.list("/api/stations/7/watch/setpoint?period=1ms&samples=20");
    assert_eq!(watched.len(), 20);
    assert!(service.get("/api/frames")[0]["text"].is_string());
    assert!(service.get("/api/faults").is_array());

    let metrics = service.metrics();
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
fn a_record_is_downloaded_from_the_archive_as_an_attachment() {
    let (_lab, oven, service) = oven_and_master();
    let name = oven.save_record(&bytes(100_000));
    eventually("the record", || {
        service.get("/api/archive?station=oven")[0]["name"] == name
    });

    let download = service.raw(&format!("GET /api/archive/7/{name}"), "", b"");
    assert!(download.body == bytes(100_000));
    assert_contains(&download.head, "attachment");
    assert_contains(&download.head, "nosniff");
}

#[test]
fn a_group_gives_an_outcome_for_each_member() {
    let (_lab, _oven, service) = oven_and_master();
    let one_by_one = r#"{"stations":"7,8","action":"start"}"#;
    let members = service
        .call("POST /api/groups?timeout=2", one_by_one)
        .json();
    assert_eq!(members[0]["body"], "01");
    assert_eq!(members[1]["problem"]["outcome"], "never_sent");

    let broadcast = r#"{"stations":"7","action":"start","broadcast":true}"#;
    let members = service.call("POST /api/groups", broadcast).json();
    assert_eq!(members[0]["body"], "");
}

#[test]
fn every_described_route_exists_and_every_schema_is_defined() {
    let (_lab, _oven, service) = oven_and_master();
    let description = service.get("/api/openapi.json");
    let paths = description["paths"].as_object().unwrap();
    assert!(paths.len() > 20);
    for (path, methods) in paths {
        for (method, operation) in methods.as_object().unwrap() {
            let mut filled = path.clone();
            for parameter in operation["parameters"].as_array().into_iter().flatten() {
                if parameter["in"] == "path" {
                    let name = parameter["name"].as_str().unwrap();
                    filled = filled.replace(&format!("{{{name}}}"), "7");
                }
            }
            assert!(!filled.contains('{'), "{path}");
            assert!(operation["responses"]["default"].is_object(), "{path}");

            // The events never end.
            if path != "/api/events" {
                let request = format!("{} {filled}", method.to_uppercase());
                let response = service.raw(&request, "", b"");
                assert_ne!(response.status, 405, "{request}");
                assert!(!response.text().contains("no such path"), "{request}");
            }
        }
    }

    let text = description.to_string();
    for reference in text.split("#/components/schemas/").skip(1) {
        let name = reference.split('"').next().unwrap();
        assert!(
            description["components"]["schemas"][name].is_object(),
            "{name}"
        );
    }
}

#[test]
fn a_stalled_subscriber_is_told_what_it_missed_and_holds_up_none_of_99_others() {
    let lab = Lab::new();
    let oven = Oven::start();
    let config = oven.config().replace("50ms", "1ms") + "[history]\nenabled = false";
    let service = Service::start(&lab, &config, "");
    service.wait_for_points(3);

    let mut stalled = service.events();
    let mut others: Vec<_> = (0..99).map(|_| service.events()).collect();
    let first_event = stalled.find(|line| line.starts_with("event:"));
    assert_eq!(first_event.unwrap(), "event: snapshot");
    oven.setpoint.set(12.25);
    for events in &mut others {
        assert!(events.any(|line| line.contains("12.25")));
    }

    // Enough to fill the stalled one's socket, and then its queue.
    let mut last = others.pop().unwrap();
    let polls = service.get("/api/stations/7")["polls"].as_u64();
    drop(others);
    let mut bytes_read = 0;
    while bytes_read <= 7_000_000 {
        bytes_read += last.next().unwrap().len();
    }
    assert!(service.get("/api/stations/7")["polls"].as_u64() > polls);
    let mut events = stalled.filter(|line| line.starts_with("event:"));
    assert!(events.any(|event| event == "event: missed"));
    assert_eq!(events.next().unwrap(), "event: snapshot");
}

#[test]
fn several_lines_keep_their_stations_and_archives_apart() {
    let lab = Lab::new();
    let hall = Oven::start();
    let annex = Oven::start();
    let table =
        |name: &str, url: &str| format!("[[line]]\nname = '{name}'\nurl = '{url}'\nstations = 7\n");
    let config = table("hall", &hall.line) + &table("annex", &annex.line);
    let service = Service::start(&lab, &config, "");
    service.wait_for_points(6);
    let via = service.via();
    lab.ok(&format!("write {via} annex:7 setpoint 9"));
    assert_eq!(hall.setpoint.get(), Some(1.0));
    assert_eq!(annex.setpoint.get(), Some(9.0));
    lab.fails(&format!("read {via} 7"), 3, "say which line, as in hall:7");
    lab.fails(
        &format!("write {via} @0x120 1"),
        3,
        "both hall:7/setpoint and annex:7/setpoint",
    );

    let name = annex.save_record(b"data");
    service.process.wait_for("line{name=annex}: archived");
    assert_eq!(
        lab.read(&format!("archive/annex/7/{name}")).unwrap(),
        b"data"
    );
}

#[test]
fn mistaken_requests_get_a_reason_and_a_second_master_leaves_the_spool_alone() {
    let (lab, oven, service) = oven_and_master();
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
        let response = service.call(request, body);
        let problem = response.json();
        assert_eq!(response.status, status, "{request}: {problem}");
        assert_eq!(problem["outcome"], "never_sent", "{request}");
        assert_contains(problem["error"].as_str().unwrap(), words);
    }

    drop(oven);
    service.process.wait_for("station 7 is asleep");
    let watch = "GET /api/stations/7/watch/temperature?period=10ms&samples=999&timeout=0.2";
    assert_eq!(service.call(watch, "").status, 503);

    lab.write(".spool/in use", "x");
    lab.fails("master --config lab.toml", 1, "in use by another master");
    assert!(lab.read(".spool/in use").is_some());
    drop(service);
    Service::restart(&lab).get("/api/lines");
    assert!(lab.read(".spool/in use").is_none());
}
