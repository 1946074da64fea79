//! A command through the API runs at most once, whatever is sent again.

use super::*;
use std::io::{Read, Write};

const COMMAND: &str = "POST /api/stations/7/commands";
const COUNT: &str = r#"{"function":3}"#;

fn keyed(master: &Service, request: &str, key: &str, body: &str) -> Response {
    let header = format!("Idempotency-Key: {key}\r\n");
    master.raw(request, &header, body.as_bytes())
}

fn is_replayed(response: &Response) -> bool {
    response.head.contains("idempotent-replayed")
}

#[test]
fn a_key_runs_its_request_once_whatever_becomes_of_the_client_or_the_master() {
    let (lab, oven, master) = oven_and_master();
    let first = keyed(&master, COMMAND, "a", COUNT);
    let again = keyed(&master, COMMAND, "a", COUNT);
    assert!(is_replayed(&again));
    assert_eq!(again.status, first.status);
    assert_eq!(again.json(), first.json());
    assert_eq!(
        keyed(&master, COMMAND, "a", r#"{"function":0}"#).status,
        409
    );
    assert_eq!(oven.runs(), 1);

    let slow = r#"{"function":3,"args":"05"}"#;
    let head = format!(
        "{COMMAND} HTTP/1.1\r\nhost: localhost\r\nidempotency-key: b\r\ncontent-length: {}",
        slow.len()
    );
    let impatient = master.connect(&format!("{head}\r\n\r\n{slow}"));
    eventually("it runs", || oven.runs() == 2);
    drop(impatient);
    let again = keyed(&master, COMMAND, "b", slow);
    assert!(is_replayed(&again));
    assert_eq!(again.status, 200);
    assert_eq!(again.json(), json!({ "body": "02" }));

    // What was never sent does not use its key up.
    let absent = "POST /api/stations/8/commands?timeout=50ms";
    for _ in 0..2 {
        let never_sent = keyed(&master, absent, "c", COUNT);
        assert_eq!(never_sent.status, 503);
        assert!(!is_replayed(&never_sent));
    }

    drop(master);
    let master = Service::restart(&lab);
    let after_restart = keyed(&master, COMMAND, "a", COUNT);
    assert_eq!(after_restart.status, 504);
    assert_eq!(after_restart.json()["outcome"], "unknown");
    assert_eq!(oven.runs(), 2);
    assert_eq!(keyed(&master, COMMAND, "c", COUNT).status, 200);
}

/// Carries connections to `server`, and breaks the one that brings the first POST's answer.
fn losing_one_answer(server: &str) -> String {
    let (listener, address) = listener();
    let server = server.to_owned();
    std::thread::spawn(move || {
        let mut has_lost_one = false;
        for mut near in listener.incoming().flatten() {
            let mut far = connect_to(&server);
            let mut buffer = vec![0; 1 << 16];
            while let Ok(count @ 1..) = near.read(&mut buffer) {
                let is_post = buffer.starts_with(b"POST");
                let sent = far.write_all(&buffer[..count]);
                let answered = sent.and_then(|()| far.read(&mut buffer));
                if is_post && !has_lost_one {
                    has_lost_one = true;
                    break;
                }
                let passed_back = answered.and_then(|count| near.write_all(&buffer[..count]));
                if passed_back.is_err() {
                    break;
                }
            }
        }
    });
    format!("http://{address}")
}

#[test]
#[ignore = "needs curl"]
fn curl_does_not_send_a_command_again_when_its_answer_is_lost() {
    let (lab, oven, master) = oven_and_master();
    let url = losing_one_answer(&master.url);
    let both = format!("-s {url}/api/lines --next -s {url}/api/stations/7/commands -d {COUNT}");
    let ran = lab.command("curl", &both).output().unwrap();
    assert_eq!(ran.status.code(), Some(52), "52 is an empty reply");
    assert_eq!(oven.runs(), 1);
}

#[test]
fn no_connection_is_reused_and_the_client_of_a_proxy_is_logged() {
    let (_lab, _oven, master) = oven_and_master();
    let mut answer = String::new();
    let request = "POST /api/reload HTTP/1.1\r\nhost: localhost\r\nx-forwarded-for: 1.2.3.4, 192.0.2.7\r\n\r\n";
    master.connect(request).read_to_string(&mut answer).unwrap();
    assert!(answer.contains("connection: close"), "{answer}");
    master.process.wait_for(" 192.0.2.7 via 127.0.0.1:");
}
