use crate::support::*;
use std::io::Read;

const WRITE: &str = "PUT /api/stations/7/points/setpoint";

#[test]
fn foreign_hosts_and_origins_are_refused() {
    let (lab, instrument) = (Lab::new(), Instrument::start());
    let service = Service::start(&lab, &instrument.config(), "hosts = ['lab.example']");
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
        instrument.setpoint.set(1.0);
        assert_eq!(
            service
                .raw(WRITE, &format!("{headers}\r\n"), br#"{"value":2}"#)
                .0,
            status,
            "{headers}"
        );
        assert_eq!(instrument.setpoint.get() == Some(2.0), status == 200);
    }
    assert_eq!(
        service.raw("GET /", "host: rebound.example\r\n", b"").0,
        403
    );
    assert!(
        service
            .raw("GET /", "", b"")
            .1
            .contains("default-src 'self'")
    );
}

#[test]
fn tokens_decide_who_may_look_and_who_may_touch() {
    let (lab, instrument) = (Lab::new(), Instrument::start());
    let service = Service::start(
        &lab,
        &instrument.config(),
        &format!("token = '{TOKEN}'\nread_token = 'read-token-0123456789'"),
    );
    for (token, expected) in [
        ("", [401, 401, 401]),
        (&TOKEN[..20], [401, 401, 401]),
        ("read-token-0123456789", [200, 200, 403]),
        (TOKEN, [200, 200, 200]),
    ] {
        let status = |request| {
            service
                .raw(
                    request,
                    &format!("authorization: Bearer {token}\r\n"),
                    br#"{"value":2}"#,
                )
                .0
        };
        assert_eq!(
            ["GET /api/points", "GET /metrics", WRITE].map(status),
            expected
        );
        assert_eq!(
            (status("GET /"), instrument.setpoint.get() == Some(2.0)),
            (200, token == TOKEN)
        );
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
    let (lab, instrument) = (Lab::new(), Instrument::start());
    let service = Service::start(
        &lab,
        &(instrument.config().replace("50ms", "1h")),
        "max_upload_mb = 1",
    );
    let status = |request: &str| {
        let mut head = [0; 12];
        let mut stream = service.connect(request);
        stream.read_exact(&mut head).unwrap();
        (String::from_utf8_lossy(&head[9..]).into_owned(), stream)
    };
    assert_eq!(status("PUT /api/stations/7/files/big HTTP/1.1\r\nhost: localhost\r\ncontent-length: 1048577\r\n\r\n").0, "413");
    assert_eq!(service.raw(WRITE, "", &[b' '; (256 << 10) + 1]).0, 413);

    let subscribe = "GET /api/events HTTP/1.1\r\nhost: localhost\r\n\r\n";
    let subscribers: Vec<_> = (0..201).map(|_| status(subscribe)).collect();
    assert!(
        subscribers[..200].iter().all(|(status, _)| status == "200") && subscribers[200].0 == "503"
    );
    let idle: Vec<_> = (0..200).map(|_| service.connect("")).collect();
    assert_eq!(status("").0, "503");
    drop((subscribers, idle));
    eventually("room again", || {
        let mut head = [0; 12];
        service.connect(subscribe).read_exact(&mut head).is_ok() && head.ends_with(b"200")
    });
}
