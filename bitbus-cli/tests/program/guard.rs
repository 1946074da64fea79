//! Who may use the API, and how much of it.

use crate::support::*;
use std::io::Read;
use std::net::TcpStream;

const WRITE: &str = "PUT /api/stations/7/points/setpoint";

#[test]
fn foreign_hosts_and_origins_are_refused() {
    let lab = Lab::new();
    let oven = Oven::start();
    let service = Service::start(&lab, &oven.config(), "hosts = ['lab.example']");
    for (headers, status) in [
        ("host: rebound.example:8149", 403),
        ("host: localhost.rebound.example", 403),
        ("host: rebound.example@localhost", 403),
        ("host: ", 403),
        ("origin: http://other.example", 403),
        ("origin: http://localhost:1", 403),
        ("origin: null", 403),
        ("sec-fetch-site: cross-site", 403),
        ("origin: http://localhost", 200),
        ("host: [::1]:8149", 200),
        ("host: lab.example\r\norigin: https://lab.example", 200),
    ] {
        oven.setpoint.set(1.0);
        let response = service.raw(WRITE, &format!("{headers}\r\n"), br#"{"value":2}"#);
        assert_eq!(response.status, status, "{headers}");
        assert_eq!(oven.setpoint.get() == Some(2.0), status == 200);
    }

    let rebound = service.raw("GET /", "host: rebound.example\r\n", b"");
    assert_eq!(rebound.status, 403);
    assert_contains(&service.raw("GET /", "", b"").head, "default-src 'self'");
}

#[test]
fn tokens_decide_who_may_look_and_who_may_touch() {
    let lab = Lab::new();
    let oven = Oven::start();
    let service = Service::start(
        &lab,
        &oven.config(),
        &format!("token = '{TOKEN}'\nread_token = 'read-token-0123456789'"),
    );
    for (token, expected) in [
        ("", [401, 401, 401]),
        (&TOKEN[..20], [401, 401, 401]),
        ("read-token-0123456789", [200, 200, 403]),
        (TOKEN, [200, 200, 200]),
    ] {
        let header = format!("authorization: Bearer {token}\r\n");
        let status = |request| service.raw(request, &header, br#"{"value":2}"#).status;
        assert_eq!(
            ["GET /api/points", "GET /metrics", WRITE].map(status),
            expected
        );
        assert_eq!(status("GET /"), 200);
        assert_eq!(oven.setpoint.get() == Some(2.0), token == TOKEN);
    }

    lab.write("large", bytes(5_000_000));
    lab.fails(
        &format!("put --server {} 7 large", service.url),
        3,
        "give --token",
    );
    lab.ok(&format!("cmd --server {} --token {TOKEN} 7 0", service.url));
    assert!(!service.process.log().contains(TOKEN));
}

#[test]
fn any_address_but_loopback_needs_a_token() {
    let arguments =
        "master --check --line tcp://127.0.0.1:1 --stations 1 --dir x --http 0.0.0.0:8149";
    Lab::new().fails(arguments, 1, "or set a token");
    Lab::new().fails(&format!("{arguments} --token short"), 2, "16 to 256");
    Lab::new().ok(&format!("{arguments} --token {TOKEN}"));
}

#[test]
fn bodies_subscribers_and_connections_are_limited() {
    let lab = Lab::new();
    let oven = Oven::start();
    let service = Service::start(
        &lab,
        &(oven.config().replace("50ms", "1h")),
        "max_upload_mb = 1",
    );
    let status_of = |mut stream: &TcpStream| {
        let mut head = [0; "HTTP/1.1 200".len()];
        stream.read_exact(&mut head).unwrap();
        String::from_utf8_lossy(&head["HTTP/1.1 ".len()..]).into_owned()
    };
    let upload = "PUT /api/stations/7/files/big HTTP/1.1\r\nhost: localhost\r\ncontent-length: 1048577\r\n\r\n";
    assert_eq!(status_of(&service.connect(upload)), "413");
    assert_eq!(service.raw(WRITE, "", &[b' '; (256 << 10) + 1]).status, 413);

    let subscribe = "GET /api/events HTTP/1.1\r\nhost: localhost\r\n\r\n";
    let mut subscribers = Vec::new();
    for number in 1..=201 {
        let stream = service.connect(subscribe);
        assert_eq!(
            status_of(&stream),
            if number <= 200 { "200" } else { "503" }
        );
        subscribers.push(stream);
    }
    let idle: Vec<_> = (0..200).map(|_| service.connect("")).collect();
    assert_eq!(status_of(&service.connect("")), "503");

    drop(subscribers);
    drop(idle);
    eventually("room again", || {
        let mut head = [0; 12];
        service.connect(subscribe).read_exact(&mut head).is_ok() && head.ends_with(b"200")
    });
}
