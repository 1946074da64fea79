use super::*;
use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};

const COMMAND: &str = "POST /api/stations/7/commands";
const COUNT: &str = r#"{"function":3}"#;

fn start() -> (Lab, Instrument, Service) {
    let (lab, instrument) = (Lab::new(), Instrument::start());
    let master = Service::start(&lab, &instrument.config(), "");
    master.wait_for_points(3);
    (lab, instrument, master)
}

fn keyed(master: &Service, request: &str, key: &str, body: &str) -> (u16, bool, Value) {
    let (status, head, body) = master.raw(
        request,
        &format!("Idempotency-Key: {key}\r\n"),
        body.as_bytes(),
    );
    (
        status,
        head.contains("idempotent-replayed"),
        serde_json::from_slice(&body).unwrap(),
    )
}

#[test]
fn a_key_runs_its_request_once_whatever_becomes_of_the_client_or_the_master() {
    let (lab, instrument, master) = start();
    let (status, _, answer) = keyed(&master, COMMAND, "a", COUNT);
    assert_eq!(keyed(&master, COMMAND, "a", COUNT), (status, true, answer));
    assert_eq!(keyed(&master, COMMAND, "a", r#"{"function":0}"#).0, 409);
    assert_eq!(instrument.runs(), 1);

    let slow = r#"{"function":3,"args":"05"}"#;
    let head = format!(
        "{COMMAND} HTTP/1.1\r\nhost: localhost\r\nidempotency-key: b\r\ncontent-length: {}",
        slow.len()
    );
    let impatient = master.connect(&format!("{head}\r\n\r\n{slow}"));
    eventually("it runs", || instrument.runs() == 2);
    drop(impatient);
    assert_eq!(
        keyed(&master, COMMAND, "b", slow),
        (200, true, json!({ "body": "02" }))
    );

    let absent = "POST /api/stations/8/commands?timeout=50ms";
    assert_eq!(
        [(); 2]
            .map(|()| keyed(&master, absent, "c", COUNT))
            .map(|it| (it.0, it.1)),
        [(503, false); 2]
    );

    drop(master);
    let master = restart(&lab);
    let (status, _, problem) = keyed(&master, COMMAND, "a", COUNT);
    assert_eq!(
        (status, &problem["outcome"], instrument.runs()),
        (504, &json!("unknown"), 2)
    );
    assert_eq!(keyed(&master, COMMAND, "c", COUNT).0, 200);
}

/// Carries connections to `server`, and breaks the one that brings the first POST's answer.
fn losing_one_answer(server: &str) -> String {
    let (listener, server) = (
        TcpListener::bind("127.0.0.1:0").unwrap(),
        server.replace("http://", ""),
    );
    let url = format!("http://{}", listener.local_addr().unwrap());
    std::thread::spawn(move || {
        let mut has_lost = false;
        for mut near in listener.incoming().flatten() {
            let (mut far, mut buffer) = (TcpStream::connect(&server).unwrap(), vec![0; 1 << 16]);
            while let Ok(count @ 1..) = near.read(&mut buffer) {
                let loses = buffer.starts_with(b"POST") && !std::mem::replace(&mut has_lost, true);
                let answer = far
                    .write_all(&buffer[..count])
                    .and_then(|()| far.read(&mut buffer));
                if loses
                    || answer
                        .and_then(|count| near.write_all(&buffer[..count]))
                        .is_err()
                {
                    break;
                }
            }
        }
    });
    url
}

#[test]
#[ignore = "needs curl"]
fn curl_does_not_send_a_command_again_when_its_answer_is_lost() {
    let (lab, instrument, master) = start();
    let url = losing_one_answer(&master.url);
    let both = format!("-s {url}/api/lines --next -s {url}/api/stations/7/commands -d {COUNT}");
    let ran = lab
        .command("curl", &both)
        .env("no_proxy", "*")
        .output()
        .unwrap();
    assert_eq!(
        (ran.status.code(), instrument.runs()),
        (Some(52), 1),
        "52 is an empty reply"
    );
}

#[test]
fn no_connection_is_reused_and_a_proxy_s_client_is_logged() {
    let (_lab, _instrument, master) = start();
    let mut answer = String::new();
    let request = "POST /api/reload HTTP/1.1\r\nhost: localhost\r\nx-forwarded-for: 1.2.3.4, 192.0.2.7\r\n\r\n";
    master.connect(request).read_to_string(&mut answer).unwrap();
    assert!(answer.contains("connection: close"), "{answer}");
    master.process.wait_for(" 192.0.2.7 via 127.0.0.1:");
}
