//! The library as an application uses it, seen over HTTP.

use bitbus::line::{Line, Tap};
use bitbus::monitor::Monitor;
use bitbus::sim::SimBus;
use bitbus::{Address, Master, Point, Station};
use bitbus_service::{Config, Error, FrameLog, ServedLine, Service, ServiceBuilder};
use serde_json::Value;
use std::net::{SocketAddr, TcpListener};
use std::process::Stdio;
use std::time::Duration;
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::{TcpSocket, TcpStream};
use tokio::time::{sleep, timeout};

const ANY_PORT: ([u8; 4], u16) = ([127, 0, 0, 1], 0);
const BIT_RATE: u32 = 375_000;
const TOKEN: &str = "full-token-0123456789";
const READ_TOKEN: &str = "read-token-0123456789";
const DEADLINE: Duration = Duration::from_secs(30);

struct Response {
    status: u16,
    body: String,
}

/// `request` is a method and a path. It speaks HTTP/1.0, so that the body is not chunked.
async fn fetch(server: SocketAddr, request: &str, headers: &str, body: &str) -> Response {
    let default_host = if headers.contains("host:") {
        ""
    } else {
        "host: localhost\r\n"
    };
    let length = body.len();
    let request = format!(
        "{request} HTTP/1.0\r\n{default_host}{headers}content-length: {length}\r\n\r\n{body}"
    );
    let mut stream = TcpStream::connect(server).await.unwrap();
    stream.write_all(request.as_bytes()).await.unwrap();

    let mut response = String::new();
    let reading = stream.read_to_string(&mut response);
    timeout(DEADLINE, reading).await.unwrap().unwrap();
    let (head, body) = response.split_once("\r\n\r\n").unwrap();
    let status = head.split(' ').nth(1).unwrap();
    Response {
        status: status.parse().unwrap(),
        body: body.to_owned(),
    }
}

async fn get(server: SocketAddr, path: &str) -> Value {
    let response = fetch(server, &format!("GET {path}"), "", "").await;
    assert_eq!(response.status, 200, "{}", response.body);
    serde_json::from_str(&response.body).unwrap()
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

fn start_oven(line: impl Line) -> Station {
    Station::builder(oven())
        .point(&Point::new("setpoint", 20.0).writable())
        .start(line)
        .unwrap()
}

fn start_monitor(line: impl Line) -> Monitor {
    let master = Master::builder().stations([oven()]).start(line).unwrap();
    Monitor::builder(&master).start().unwrap()
}

/// Holds a free port without listening on it, so that no other test is given that port. On Linux a
/// listener can still bind it. Elsewhere it must be let go first.
fn reserve_port() -> (SocketAddr, Option<TcpSocket>) {
    let socket = TcpSocket::new_v4().unwrap();
    socket.set_reuseaddr(true).unwrap();
    socket.bind(ANY_PORT.into()).unwrap();
    let address = socket.local_addr().unwrap();
    (address, cfg!(target_os = "linux").then_some(socket))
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
    let first_line = timeout(DEADLINE, printed.next_line()).await.unwrap();
    let first_line = first_line.unwrap().unwrap();
    let address = first_line
        .trim_start_matches("The page is at http://")
        .trim_end_matches('/');
    let server = address.parse().unwrap();

    let page = fetch(server, "GET /", "", "").await;
    assert_eq!(page.status, 200, "{}", page.body);
    assert!(page.body.contains("<title>bitbus</title>"), "{}", page.body);

    let request = "PUT /api/stations/4/points/setpoint";
    let written = fetch(server, request, "", r#"{"value": 90.5}"#).await;
    assert_eq!(written.status, 200, "{}", written.body);
    eventually("the new value in the image", async || {
        let points = get(server, "/api/points").await;
        points[0]["value"] == 90.5
    })
    .await;
    eventually("the new value in the history", async || {
        let history = get(server, "/api/history?point=setpoint").await;
        let samples = history.as_array().unwrap();
        samples.iter().any(|sample| sample["value"] == 90.5)
    })
    .await;
}

#[tokio::test]
async fn every_file_that_the_page_imports_is_served() {
    let dir = tempfile::tempdir().unwrap();
    let monitor = start_monitor(SimBus::new(BIT_RATE).port());
    let builder = Service::builder(dir.path()).line(&monitor);
    let service = builder.listen(ANY_PORT).start().unwrap();
    let server = service.http_address().unwrap();

    let mut scripts = vec!["main.js".to_owned()];
    let mut fetched = 0;
    while let Some(name) = scripts.get(fetched) {
        let script = fetch(server, &format!("GET /{name}"), "", "").await;
        assert_eq!(script.status, 200, "add {name} to src/web/page.rs");
        fetched += 1;

        // An import in a comment is only for the type checker, and has no semicolon.
        for line in script.body.lines() {
            if let Some((_, rest)) = line.split_once(" from \"./")
                && let Some(imported) = rest.strip_suffix("\";")
                && !scripts.iter().any(|known| known == imported)
            {
                scripts.push(imported.to_owned());
            }
        }
    }
    assert!(scripts.iter().any(|name| name == "axes.js"), "{scripts:?}");
}

#[tokio::test]
async fn several_lines_are_shown_with_their_names_and_frames() {
    let hall = SimBus::new(BIT_RATE);
    let annex = SimBus::new(BIT_RATE);
    let frames = FrameLog::new();
    let _station = start_oven(hall.port());
    let dir = tempfile::tempdir().unwrap();
    let hall_monitor = start_monitor(frames.tap(hall.port()));
    let hall_line = ServedLine::new(&hall_monitor)
        .name("hall")
        .description("behind the ovens")
        .station_name(oven(), "big oven")
        .frames(&frames);
    let builder = Service::builder(dir.path())
        .line(hall_line)
        .line(&start_monitor(annex.port()));
    let service = builder.listen(ANY_PORT).start().unwrap();
    let server = service.http_address().unwrap();

    let setpoint = get(server, "/api/stations/big%20oven/points/setpoint").await;
    assert_eq!(setpoint["value"], 20.0);
    let lines = get(server, "/api/lines").await;
    assert_eq!(lines[0]["name"], "hall");
    assert_eq!(lines[0]["url"], "behind the ovens");
    assert_eq!(lines[1]["name"], "main");
    assert_eq!(get(server, "/api/frames").await[0]["line"], "hall");
    assert!(service.monitor("HALL").is_some());
    assert!(service.monitor("cellar").is_none());
}

#[tokio::test]
async fn tokens_and_hosts_are_heeded() {
    let bus = SimBus::new(BIT_RATE);
    let dir = tempfile::tempdir().unwrap();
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
    let server = service.http_address().unwrap();

    let read = "GET /api/stations";
    let write = "POST /api/stations/4/clock";
    for (request, token, host, expected) in [
        (read, "none", "localhost", 401),
        (read, READ_TOKEN, "lab.example", 200),
        (read, READ_TOKEN, "other.example", 403),
        (write, READ_TOKEN, "localhost", 403),
        (write, TOKEN, "localhost", 200),
    ] {
        let headers = format!("host: {host}\r\nauthorization: Bearer {token}\r\n");
        let Response { status, body } = fetch(server, request, &headers, "").await;
        assert_eq!(status, expected, "{request} with {headers}: {body}");
    }
}

#[tokio::test]
async fn a_setting_that_cannot_work_is_refused_before_anything_is_made() {
    let monitor = start_monitor(SimBus::new(BIT_RATE).port());
    let parent = tempfile::tempdir().unwrap();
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
        assert!(matches!(error, Error::Config(_)), "{error}");
        assert!(error.to_string().contains(words), "{error}");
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
async fn shutting_down_frees_the_port_and_leaves_the_callers_master_running() {
    let bus = SimBus::new(BIT_RATE);
    let dir = tempfile::tempdir().unwrap();
    let _station = start_oven(bus.port());
    let monitor = start_monitor(bus.port());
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
    let setpoint = get(server, "/api/stations/4/points/setpoint").await;
    assert_eq!(setpoint["value"], 20.0);
}

#[tokio::test]
async fn a_dropped_service_lets_go_of_the_master() {
    let bus = SimBus::new(BIT_RATE);
    let dir = tempfile::tempdir().unwrap();
    // The line lives for as long as its master runs, and so does this sender.
    let (in_use, released) = tokio::sync::oneshot::channel::<()>();
    let line = Tap::new(bus.port(), move |_| {
        let _held = &in_use;
    });
    let builder = Service::builder(dir.path()).line(&start_monitor(line));
    let service = builder.listen(ANY_PORT).start().unwrap();

    drop(service);
    assert!(timeout(DEADLINE, released).await.is_ok());
}

#[tokio::test]
async fn a_laboratory_runs_from_its_file_and_can_be_started_again() {
    let (address, _reservation) = reserve_port();
    let station_url = format!("tcp-listen://{address}");
    let _station = start_oven(bitbus::line::open(&station_url).await.unwrap());

    let dir = tempfile::tempdir().unwrap();
    let path = dir.path().join("lab.toml");
    let text = format!(
        "[[line]]
         url = 'tcp://{address}'
         stations = 4
         names = {{ 4 = 'oven' }}
         [http]
         listen = 0"
    );
    std::fs::write(&path, text).unwrap();

    for setpoint in [50.0, 60.0] {
        // Starting and stopping are spawned, to show that their futures are `Send`.
        let starting = Service::start(Config::read(&path).unwrap());
        let service = tokio::spawn(starting).await.unwrap().unwrap();
        let server = service.http_address().unwrap();
        let monitor = service.monitor("main").unwrap();
        let is_scanned = async || monitor.get(oven(), "setpoint").is_some();
        eventually("the point", is_scanned).await;

        let station = monitor.master().station(oven());
        station.write("setpoint", setpoint).await.unwrap();
        let point = get(server, "/api/stations/oven/points/setpoint").await;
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
    let error = Config::read(&path).err().unwrap();
    assert!(matches!(error, Error::Read { path: named, .. } if named == path));

    std::fs::write(&path, "[[line]]\nurl = 'pigeon:'").unwrap();
    let error = Config::read(&path).err().unwrap();
    assert!(matches!(error, Error::Config(_)), "{error}");
    assert!(error.to_string().contains("lab.toml, line 2"), "{error}");
}
