use super::{Lab, Process, eventually};
use serde_json::Value;
use std::io::{Read, Write};
use std::net::TcpStream;

pub const TOKEN: &str = "full-token-0123456789";

/// A process that serves HTTP.
pub struct Service {
    pub process: Process,
    pub url: String,
}

impl Service {
    pub fn of(process: Process) -> Self {
        process.wait_for("The page is at");
        let url = process
            .log()
            .split("The page is at ")
            .nth(1)
            .unwrap()
            .lines()
            .next()
            .unwrap()
            .trim_end_matches('/')
            .to_owned();
        Self { process, url }
    }

    /// `http` is the rest of the `[http]` table.
    pub fn start(lab: &Lab, config: &str, http: &str) -> Self {
        lab.write("lab.toml", format!("{config}\n[http]\nlisten = 0\n{http}"));
        Self::of(lab.start("master --config lab.toml"))
    }

    pub fn connect(&self, request: &str) -> TcpStream {
        let mut stream = TcpStream::connect(self.url.trim_start_matches("http://")).unwrap();
        stream
            .set_read_timeout(Some(std::time::Duration::from_secs(60)))
            .unwrap();
        stream.write_all(request.as_bytes()).unwrap();
        stream
    }

    /// Speaks HTTP/1.0, so that the body comes plain. Returns the status, the head and the body.
    pub fn raw(&self, request: &str, headers: &str, body: &[u8]) -> (u16, String, Vec<u8>) {
        let host = if headers.contains("host:") {
            ""
        } else {
            "host: localhost\r\n"
        };
        let mut stream = self.connect(&format!(
            "{request} HTTP/1.0\r\n{host}{headers}content-length: {}\r\n\r\n",
            body.len()
        ));
        let mut response = Vec::new();
        // A refusal may come, and the connection close, before the body has been sent.
        let _ = stream.write_all(body);
        let _ = stream.read_to_end(&mut response);
        let split = response
            .windows(4)
            .position(|bytes| bytes == b"\r\n\r\n")
            .unwrap();
        let head = String::from_utf8_lossy(&response[..split]).into_owned();
        (
            head[9..12].parse().unwrap(),
            head,
            response.split_off(split + 4),
        )
    }

    #[track_caller]
    pub fn call(&self, request: &str, body: &str) -> (u16, Value) {
        let (status, _, body) = self.raw(request, "", body.as_bytes());
        (status, serde_json::from_slice(&body).unwrap())
    }

    #[track_caller]
    pub fn get(&self, path: &str) -> Value {
        let (status, body) = self.call(&format!("GET {path}"), "");
        assert_eq!(status, 200, "{body}");
        body
    }

    /// The raised alarms, but for that of the machine's own disk.
    pub fn alarms(&self) -> Vec<Value> {
        let raised = self.get("/api/alarms");
        raised
            .as_array()
            .unwrap()
            .iter()
            .filter(|it| it["kind"] != "disk")
            .cloned()
            .collect()
    }

    pub fn wait_for_points(&self, count: usize) {
        let fresh = || {
            self.get("/api/points")
                .as_array()
                .unwrap()
                .iter()
                .filter(|point| point["quality"] == "fresh")
                .count()
        };
        eventually("fresh points", || fresh() == count);
    }
}
