//! A web hook on loopback, which remembers what it was sent.

use serde_json::Value;
use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::atomic::{AtomicU16, Ordering};
use std::sync::{Arc, Mutex};

#[derive(Clone)]
pub struct Request {
    /// In lower case.
    pub head: String,
    pub body: String,
}

#[derive(Clone)]
pub struct Receiver {
    port: u16,
    status: Arc<AtomicU16>,
    /// The requests that it has answered with 200.
    accepted: Arc<Mutex<Vec<Request>>>,
}

impl Receiver {
    pub fn up() -> Self {
        let receiver = Self::down();
        receiver.start();
        receiver
    }

    /// Nothing listens on its port until it is started.
    pub fn down() -> Self {
        Self {
            port: super::reserved_port(),
            status: Arc::new(200.into()),
            accepted: Arc::default(),
        }
    }

    pub fn url(&self, path: &str) -> String {
        format!("http://127.0.0.1:{}/{path}", self.port)
    }

    /// A table for `lab.toml` that sends notices to `path`.
    pub fn notify_table(&self, path: &str) -> String {
        format!("[[notify]]\nurl = '{}'", self.url(path))
    }

    pub fn answer_with(&self, status: u16) {
        self.status.store(status, Ordering::Relaxed);
    }

    pub fn start(&self) {
        let listener = TcpListener::bind(("127.0.0.1", self.port)).unwrap();
        let receiver = self.clone();
        std::thread::spawn(move || {
            for stream in listener.incoming().flatten() {
                receiver.serve(&stream);
            }
        });
    }

    fn serve(&self, mut stream: &TcpStream) {
        let request = read_request(stream);
        let status = self.status.load(Ordering::Relaxed);
        if status == 200 {
            self.accepted.lock().unwrap().push(request);
        }
        let _ = write!(
            stream,
            "HTTP/1.1 {status} X\r\ncontent-length: 5\r\n\r\nsorry"
        );
    }

    pub fn requests(&self, path: &str) -> Vec<Request> {
        let mut requests = self.accepted.lock().unwrap().clone();
        requests.retain(|request| request.head.contains(&format!(" /{path} ")));
        requests
    }

    /// The alarms of this kind in all the notices so far.
    pub fn told(&self, path: &str, kind: &str) -> Vec<Value> {
        let mut alarms = Vec::new();
        for request in self.requests(path) {
            let notice: Value = serde_json::from_str(&request.body).unwrap();
            alarms.extend_from_slice(notice["alarms"].as_array().unwrap());
        }
        alarms.retain(|alarm| alarm["kind"] == kind);
        alarms
    }
}

fn read_request(stream: &TcpStream) -> Request {
    let mut reader = BufReader::new(stream);
    let lines = reader.by_ref().lines().map_while(Result::ok);
    let head_lines: Vec<_> = lines.take_while(|line| !line.is_empty()).collect();
    let head = head_lines.join("\n").to_lowercase();

    let length = head
        .lines()
        .find_map(|line| line.strip_prefix("content-length: ")?.parse().ok());
    let mut body = String::new();
    let _ = reader.take(length.unwrap_or(0)).read_to_string(&mut body);
    Request { head, body }
}
