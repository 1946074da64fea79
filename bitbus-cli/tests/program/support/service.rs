//! A master's HTTP API, through a client that is plain enough to send what it should not.

use super::{Lab, Process, connect_to, eventually};
use serde_json::Value;
use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::time::Duration;

pub const TOKEN: &str = "full-token-0123456789";

/// A process that serves HTTP.
pub struct Service {
    pub process: Process,
    pub url: String,
}

pub struct Response {
    pub status: u16,
    pub head: String,
    pub body: Vec<u8>,
}

impl Response {
    pub fn text(&self) -> String {
        String::from_utf8_lossy(&self.body).into_owned()
    }

    #[track_caller]
    pub fn json(&self) -> Value {
        serde_json::from_slice(&self.body).unwrap()
    }
}

impl Service {
    /// Waits until `process` says where its page is.
    pub fn of(process: Process) -> Self {
        let page = process.rest_of_line("The page is at ");
        let url = page.trim_end_matches('/').to_owned();
        Self { process, url }
    }

    /// Writes `lab.toml` and starts its master. `http` is the rest of the `[http]` table.
    pub fn start(lab: &Lab, config: &str, http: &str) -> Self {
        lab.write("lab.toml", format!("{config}\n[http]\nlisten = 0\n{http}"));
        Self::restart(lab)
    }

    /// Starts the master of the `lab.toml` that is there.
    pub fn restart(lab: &Lab) -> Self {
        Self::of(lab.start("master --config lab.toml"))
    }

    /// The flag by which a command goes through it.
    pub fn via(&self) -> String {
        format!("--server {}", self.url)
    }

    /// Connects and sends `request`, just as it is.
    pub fn connect(&self, request: &str) -> TcpStream {
        let mut stream = connect_to(&self.url);
        let timeout = Duration::from_secs(60);
        stream.set_read_timeout(Some(timeout)).unwrap();
        stream.write_all(request.as_bytes()).unwrap();
        stream
    }

    /// Subscribes to its events, and gives their lines.
    pub fn events(&self) -> impl Iterator<Item = String> + use<> {
        let stream = self.connect("GET /api/events HTTP/1.0\r\nhost: localhost\r\n\r\n");
        BufReader::new(stream).lines().map(Result::unwrap)
    }

    /// Sends `request`, such as `GET /metrics`. It speaks HTTP/1.0, so that the body comes plain.
    pub fn raw(&self, request: &str, headers: &str, body: &[u8]) -> Response {
        let host = if headers.contains("host:") {
            ""
        } else {
            "host: localhost\r\n"
        };
        let length = body.len();
        let mut stream = self.connect(&format!(
            "{request} HTTP/1.0\r\n{host}{headers}content-length: {length}\r\n\r\n"
        ));

        // A refusal may come, and the connection close, before the body has been sent.
        let _ = stream.write_all(body);
        let mut response = Vec::new();
        let _ = stream.read_to_end(&mut response);

        let blank_line = response.windows(4).position(|bytes| bytes == b"\r\n\r\n");
        let head_length = blank_line.unwrap();
        let head = String::from_utf8_lossy(&response[..head_length]).into_owned();
        Response {
            status: head.split(' ').nth(1).unwrap().parse().unwrap(),
            head,
            body: response.split_off(head_length + 4),
        }
    }

    /// Sends a request whose answer must be JSON.
    #[track_caller]
    pub fn call(&self, request: &str, body: &str) -> Response {
        let response = self.raw(request, "", body.as_bytes());
        let parsed = serde_json::from_slice::<Value>(&response.body);
        assert!(parsed.is_ok(), "{request}: {}", response.text());
        response
    }

    #[track_caller]
    pub fn get(&self, path: &str) -> Value {
        let response = self.raw(&format!("GET {path}"), "", b"");
        assert_eq!(response.status, 200, "{}", response.text());
        response.json()
    }

    /// Like [`get`](Self::get), where the answer is an array.
    #[track_caller]
    pub fn list(&self, path: &str) -> Vec<Value> {
        serde_json::from_value(self.get(path)).unwrap()
    }

    pub fn metrics(&self) -> String {
        String::from_utf8(self.raw("GET /metrics", "", b"").body).unwrap()
    }

    /// The raised alarms, but for that of the machine's own disk.
    pub fn alarms(&self) -> Vec<Value> {
        let mut raised = self.list("/api/alarms");
        raised.retain(|alarm| alarm["kind"] != "disk");
        raised
    }

    pub fn raised_alarm(&self, kind: &str) -> Option<Value> {
        self.alarms()
            .into_iter()
            .find(|alarm| alarm["kind"] == kind)
    }

    /// Waits until just `count` points are fresh.
    pub fn wait_for_points(&self, count: usize) {
        eventually("fresh points", || {
            let points = self.list("/api/points");
            let fresh = points.iter().filter(|point| point["quality"] == "fresh");
            fresh.count() == count
        });
    }
}
