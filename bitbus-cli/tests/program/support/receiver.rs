use serde_json::Value;
use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpListener;
use std::sync::atomic::{AtomicU16, Ordering};
use std::sync::{Arc, Mutex};

/// A web hook on loopback. Nothing listens on its port until it is started.
#[derive(Clone)]
pub struct Receiver {
    port: u16,
    status: Arc<AtomicU16>,
    /// The head and the body of each request that it accepted.
    accepted: Arc<Mutex<Vec<(String, String)>>>,
}

impl Receiver {
    pub fn down() -> Self {
        Self {
            port: super::free_port(),
            status: Arc::new(200.into()),
            accepted: Arc::default(),
        }
    }

    pub fn url(&self, path: &str) -> String {
        format!("http://127.0.0.1:{}/{path}", self.port)
    }

    pub fn answer_with(&self, status: u16) {
        self.status.store(status, Ordering::Relaxed);
    }

    pub fn start(&self) -> Self {
        let (listener, receiver) = (
            TcpListener::bind(("127.0.0.1", self.port)).unwrap(),
            self.clone(),
        );
        std::thread::spawn(move || {
            for stream in listener.incoming().flatten() {
                let (mut reader, mut body) = (BufReader::new(&stream), String::new());
                let lines = reader
                    .by_ref()
                    .lines()
                    .map_while(Result::ok)
                    .take_while(|line| !line.is_empty());
                let head = lines.collect::<Vec<_>>().join("\n").to_lowercase();
                let length = head
                    .lines()
                    .find_map(|line| line.strip_prefix("content-length: ")?.parse().ok());
                let _ = reader.take(length.unwrap_or(0)).read_to_string(&mut body);
                let status = receiver.status.load(Ordering::Relaxed);
                receiver
                    .accepted
                    .lock()
                    .unwrap()
                    .extend((status == 200).then_some((head, body)));
                let _ = write!(
                    &stream,
                    "HTTP/1.1 {status} X\r\ncontent-length: 5\r\n\r\nsorry"
                );
            }
        });
        self.clone()
    }

    pub fn requests(&self, path: &str) -> Vec<(String, String)> {
        let is_for_path = |it: &&(String, String)| it.0.contains(&format!(" /{path} "));
        self.accepted
            .lock()
            .unwrap()
            .iter()
            .filter(is_for_path)
            .cloned()
            .collect()
    }

    /// The alarms of this kind in all the notices so far.
    pub fn told(&self, path: &str, kind: &str) -> Vec<Value> {
        let alarms = |(_, body): (_, String)| {
            serde_json::from_str::<Value>(&body).unwrap()["alarms"]
                .as_array()
                .unwrap()
                .clone()
        };
        self.requests(path)
            .into_iter()
            .flat_map(alarms)
            .filter(|alarm| alarm["kind"] == kind)
            .collect()
    }
}
