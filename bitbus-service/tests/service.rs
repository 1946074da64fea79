//! The library as an application uses it, seen over HTTP.

use bitbus::{Address, Master, Point, Station, monitor::Monitor, sim::SimBus};
use bitbus_service::{Config, Error, FrameLog, ServedLine, Service, ServiceBuilder};
use serde_json::{Value, json};
use std::net::{SocketAddr, TcpListener};
use std::process::Stdio;
use std::time::Duration;
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::TcpStream;
use tokio::time::{sleep, timeout};

const ANY_PORT: ([u8; 4], u16) = ([127, 0, 0, 1], 0);
const TOKEN: &str = "full-token-0123456789";
const READ_TOKEN: &str = "read-token-0123456789";
const DEADLINE: Duration = Duration::from_secs(30);

/// Speaks HTTP/1.0, so that the body comes plain. Returns the status and the body.
async fn fetch(server: SocketAddr, request: &str, headers: &str, body: &str) -> (u16, String) {
    let host = if headers.contains("host:") {
        ""
    } else {
        "host: localhost\r\n"
    };
    let request = format!(
        "{request} HTTP/1.0\r\n{host}{headers}content-length: {}\r\n\r\n{body}",
        body.len()
    );
    let (mut stream, mut response) = (TcpStream::connect(server).await.unwrap(), String::new());
    stream.write_all(request.as_bytes()).await.unwrap();
    timeout(DEADLINE, stream.read_to_string(&mut response))
        .await
        .unwrap()
        .unwrap();
    (
        response[9..12].parse().unwrap(),
        response.split_once("\r\n\r\n").unwrap().1.to_owned(),
    )
}

async fn get(server: SocketAddr, path: &str) -> Value {
    let (status, body) = fetch(server, &format!("GET {path}"), "", "").await;
    assert_eq!(status, 200, "{body}");
    serde_json::from_str(&body).unwrap()
}

async fn eventually(what: &str, holds: impl AsyncFn() -> bool) {
    let wait = async {
        while !holds().await {
            sleep(Duration::from_millis(20)).await;
        }
    };
    assert!(timeout(DEADLINE, wait).await.is_ok(), "{what}");
}

fn oven() -> Address {
    Address::new(4).unwrap()
}

fn start_oven(line: impl bitbus::line::Line) -> Station {
    Station::builder(oven())
        .point(&Point::new("setpoint", 20.0).writable())
        .start(line)
        .unwrap()
}

fn start_monitor(line: impl bitbus::line::Line) -> Monitor {
    Monitor::builder(&Master::builder().stations([oven()]).start(line).unwrap())
        .start()
        .unwrap()
}

#[tokio::test]
async fn the_example_serves_the_page_and_the_api() {
    // `cargo test` builds the examples into a folder beside the tests' own.
    let example = std::env::current_exe()
        .unwrap()
        .with_file_name("../examples/own_master");
    let dir = tempfile::tempdir().unwrap();
    let mut child = tokio::process::Command::new(example)
        .arg("127.0.0.1:0")
        .arg(dir.path())
        .stdout(Stdio::piped())
        .kill_on_drop(true)
        .spawn()
        .expect("build the example first, with `cargo build --workspace --examples`");
    let mut printed = BufReader::new(child.stdout.take().unwrap()).lines();
    let line = timeout(DEADLINE, printed.next_line())
        .await
        .unwrap()
        .unwrap()
        .unwrap();
    let server = line
        .trim_start_matches("The page is at http://")
        .trim_end_matches('/');
    let server = server.parse().unwrap();

    let (status, page) = fetch(server, "GET /", "", "").await;
    assert!(
        status == 200 && page.contains("<title>bitbus</title>"),
        "{status}: {page}"
    );
    let write = fetch(
        server,
        "PUT /api/stations/4/points/setpoint",
        "",
        r#"{"value": 90.5}"#,
    )
    .await;
    assert_eq!(write.0, 200, "{}", write.1);
    eventually(
        "the new value in the image and in the history",
        async || {
            let history = get(server, "/api/history?point=setpoint").await;
            get(server, "/api/points").await[0]["value"] == 90.5
                && history
                    .as_array()
                    .unwrap()
                    .iter()
                    .any(|sample| sample["value"] == 90.5)
        },
    )
    .await;
}

#[tokio::test]
async fn several_lines_are_shown_with_their_names_and_frames() {
    let ([hall, annex], frames) = ([(); 2].map(|()| SimBus::new(375_000)), FrameLog::new());
    let (_station, dir) = (start_oven(hall.port()), tempfile::tempdir().unwrap());
    let hall = ServedLine::new(&start_monitor(frames.tap(hall.port())))
        .name("hall")
        .description("behind the ovens")
        .station_name(oven(), "big oven")
        .frames(&frames);
    let builder = Service::builder(dir.path())
        .line(hall)
        .line(&start_monitor(annex.port()));
    let service = builder.listen(ANY_PORT).start().unwrap();
    let server = service.http_address().unwrap();

    assert_eq!(
        get(server, "/api/stations/big%20oven/points/setpoint").await["value"],
        20.0
    );
    let lines = get(server, "/api/lines").await;
    assert_eq!(
        json!([lines[0]["name"], lines[0]["url"], lines[1]["name"]]),
        json!(["hall", "behind the ovens", "main"])
    );
    assert_eq!(get(server, "/api/frames").await[0]["line"], "hall");
    assert!(service.monitor("HALL").is_some() && service.monitor("cellar").is_none());
}

#[tokio::test]
async fn tokens_and_hosts_are_heeded() {
    let (bus, dir) = (SimBus::new(375_000), tempfile::tempdir().unwrap());
    let _station = start_oven(bus.port());
    let builder = Service::builder(dir.path())
        .line(&start_monitor(bus.port()))
        .listen(ANY_PORT);
    let service = builder
        .token(TOKEN)
        .read_token(READ_TOKEN)
        .host("lab.example")
        .start()
        .unwrap();
    let (read, write) = ("GET /api/stations", "POST /api/stations/4/clock");
    for (request, token, host, expected) in [
        (read, "none", "localhost", 401),
        (read, READ_TOKEN, "lab.example", 200),
        (read, READ_TOKEN, "other.example", 403),
        (write, READ_TOKEN, "localhost", 403),
        (write, TOKEN, "localhost", 200),
    ] {
        let headers = format!("host: {host}\r\nauthorization: Bearer {token}\r\n");
        let (status, body) = fetch(service.http_address().unwrap(), request, &headers, "").await;
        assert_eq!(status, expected, "{request} with {headers}: {body}");
    }
}

#[tokio::test]
async fn a_setting_that_cannot_work_is_refused_before_anything_is_made() {
    let (monitor, parent) = (
        start_monitor(SimBus::new(375_000).port()),
        tempfile::tempdir().unwrap(),
    );
    let dir = parent.path().join("lab");
    let empty = || Service::builder(&dir).listen(ANY_PORT);
    let good = || empty().line(&monitor);
    let named = |line: &str, station: &str| {
        ServedLine::new(&monitor)
            .name(line)
            .station_name(oven(), station)
    };
    let cases: [(ServiceBuilder, &str); 9] = [
        (empty(), "there is no line"),
        (good().line(&monitor), "another line has this name"),
        (empty().line(named("a/b", "oven")), "letters, digits"),
        (empty().line(named("hall", "12")), "must not be a number"),
        (
            empty().line(named("a", "oven")).line(named("b", "OVEN")),
            "another station",
        ),
        (good().listen(([0, 0, 0, 0], 0)), "set a token"),
        (good().token("short"), "16 to 256"),
        (good().token(TOKEN).read_token(TOKEN), "make it different"),
        (good().host("*"), "is not a host"),
    ];
    for (builder, words) in cases {
        let error = builder.start().err().unwrap();
        assert!(
            matches!(error, Error::Config(_)) && error.to_string().contains(words),
            "{error}"
        );
    }
    let taken = TcpListener::bind(SocketAddr::from(ANY_PORT)).unwrap();
    let error = good()
        .listen(taken.local_addr().unwrap())
        .start()
        .err()
        .unwrap();
    assert!(matches!(error, Error::Listen { .. }), "{error}");
    assert!(!dir.exists());
}

#[tokio::test]
async fn shutting_down_frees_the_port_and_leaves_the_caller_s_master_running() {
    let (bus, dir) = (SimBus::new(375_000), tempfile::tempdir().unwrap());
    let (_station, monitor) = (start_oven(bus.port()), start_monitor(bus.port()));
    let start = |address: SocketAddr| {
        Service::builder(dir.path())
            .line(&monitor)
            .listen(address)
            .start()
    };
    let first = start(ANY_PORT.into()).unwrap();
    let server = first.http_address().unwrap();
    first.shutdown().await;
    let _second = start(server).unwrap();
    assert_eq!(
        get(server, "/api/stations/4/points/setpoint").await["value"],
        20.0
    );
}

#[tokio::test]
async fn a_dropped_service_lets_go_of_the_master() {
    let (bus, dir) = (SimBus::new(375_000), tempfile::tempdir().unwrap());
    // The line lives for as long as its master runs, and so does this sender.
    let (in_use, released) = tokio::sync::oneshot::channel::<()>();
    let line = bitbus::line::Tap::new(bus.port(), move |_| _ = &in_use);
    drop(
        Service::builder(dir.path())
            .line(&start_monitor(line))
            .listen(ANY_PORT)
            .start()
            .unwrap(),
    );
    assert!(timeout(DEADLINE, released).await.is_ok());
}

#[tokio::test]
async fn a_laboratory_runs_from_its_file_and_can_be_started_again() {
    let dir = tempfile::tempdir().unwrap();
    let port = TcpListener::bind(SocketAddr::from(ANY_PORT))
        .unwrap()
        .local_addr()
        .unwrap();
    let _station = start_oven(
        bitbus::line::open(&format!("tcp-listen://{port}"))
            .await
            .unwrap(),
    );
    let path = dir.path().join("lab.toml");
    let text = format!(
        "[[line]]\nurl = 'tcp://{port}'\nstations = 4\nnames = {{ 4 = 'oven' }}\n[http]\nlisten = 0"
    );
    std::fs::write(&path, text).unwrap();
    for setpoint in [50.0, 60.0] {
        // Spawned, since the future must be one that can be.
        let service = tokio::spawn(Service::start(Config::read(&path).unwrap()))
            .await
            .unwrap()
            .unwrap();
        let monitor = service.monitor("main").unwrap();
        eventually("the point", async || {
            monitor.get(oven(), "setpoint").is_some()
        })
        .await;
        monitor
            .master()
            .station(oven())
            .write("setpoint", setpoint)
            .await
            .unwrap();
        let point = get(
            service.http_address().unwrap(),
            "/api/stations/oven/points/setpoint",
        )
        .await;
        assert_eq!(point["value"], setpoint);
        tokio::spawn(service.shutdown()).await.unwrap();
        assert!(timeout(DEADLINE, monitor.master().stopped()).await.is_ok());
    }
    assert!(dir.path().join("history.sqlite").is_file());
}

#[test]
fn a_file_that_is_absent_or_wrong_is_named() {
    let dir = tempfile::tempdir().unwrap();
    let path = dir.path().join("lab.toml");
    assert!(matches!(Config::read(&path), Err(Error::Read { path: named, .. }) if named == path));
    std::fs::write(&path, "[[line]]\nurl = 'pigeon:'").unwrap();
    let error = Config::read(&path).err().unwrap();
    assert!(
        matches!(error, Error::Config(_)) && error.to_string().contains("lab.toml, line 2"),
        "{error}"
    );
}
