//! A stream that closes at any failure, and can be opened again. Every call is cancel safe.

use super::endpoint::{Endpoint, Stream};
use crate::helpers::{SEND_TIMEOUT, within};
use crate::instrument::{Direction, Tap};
use std::any::Any;
use std::time::Duration;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::time::{Instant, timeout};

/// What has been heard and makes no message yet.
const MAX_BUFFERED: usize = 64 << 10;

const READ_SIZE: usize = 1024;
const CLOSED: &str = "the connection is closed";

pub(crate) struct Connection {
    pub endpoint: Endpoint,
    /// What has been heard, and not yet taken as a message.
    pub buffer: Vec<u8>,
    pub tap: Option<Tap>,
    /// When the last byte came, or the last that was sent will have left.
    pub last_traffic: Instant,
    show: fn(&[u8]) -> String,
    stream: Option<Box<dyn Stream>>,
}

impl Connection {
    /// `show` makes traffic fit to print.
    pub fn new(endpoint: Endpoint, show: fn(&[u8]) -> String) -> Self {
        Self {
            endpoint,
            buffer: Vec::new(),
            tap: None,
            last_traffic: Instant::now(),
            show,
            stream: None,
        }
    }

    pub fn is_open(&self) -> bool {
        self.stream.is_some()
    }

    pub fn close(&mut self) {
        self.stream = None;
        self.buffer.clear();
    }

    /// Closes, and keeps the kernel from delivering later what it has not yet. That could be a
    /// command which has been overruled by then.
    pub fn abort(&mut self) {
        if let Some(stream) = self.stream.as_deref()
            && let Some(socket) = (stream as &dyn Any).downcast_ref::<TcpStream>()
        {
            // It fails only for a socket that is dead already.
            let _ = socket2::SockRef::from(socket).set_linger(Some(Duration::ZERO));
        }
        self.close();
    }

    pub async fn open(&mut self) -> Result<(), String> {
        self.close();
        let stream = self
            .endpoint
            .open()
            .await
            .map_err(|error| error.to_string())?;
        self.stream = Some(stream);
        Ok(())
    }

    pub async fn send(&mut self, bytes: &[u8]) -> Result<(), String> {
        // Taken meanwhile, so that nothing is ever added to half a message.
        let mut stream = self.stream.take().ok_or(CLOSED)?;
        self.show_traffic(Direction::Sent, bytes);
        let sending = async {
            stream.write_all(bytes).await?;
            stream.flush().await
        };
        match timeout(SEND_TIMEOUT, sending).await {
            Ok(Ok(())) => {}
            Ok(Err(error)) => return Err(format!("the connection failed: {error}")),
            Err(_elapsed) => {
                return Err("the port takes nothing: check its flow control".to_owned());
            }
        }

        let time_on_wire = self.endpoint.character_time() * bytes.len() as u32;
        self.last_traffic = Instant::now() + time_on_wire;
        self.stream = Some(stream);
        Ok(())
    }

    /// Adds to the buffer, and returns how many bytes. It looks once even if the time is up.
    pub async fn fill(&mut self, until: Instant) -> Result<usize, String> {
        let stream = self.stream.as_mut().ok_or(CLOSED)?;
        let mut bytes = [0; READ_SIZE];
        let wait = until.saturating_duration_since(Instant::now());
        let problem = match within(wait, stream.read(&mut bytes)).await {
            None => return Ok(0),
            Some(Ok(0)) => "it closed the connection".to_owned(),
            Some(Ok(_)) if self.buffer.len() > MAX_BUFFERED => {
                "it sent 64 KiB that made no answer: check the protocol and terminator".to_owned()
            }
            Some(Ok(count)) => {
                self.show_traffic(Direction::Heard, &bytes[..count]);
                self.buffer.extend_from_slice(&bytes[..count]);
                self.last_traffic = Instant::now();
                return Ok(count);
            }
            Some(Err(error)) => format!("the connection failed: {error}"),
        };
        self.close();
        Err(problem)
    }

    fn show_traffic(&self, direction: Direction, bytes: &[u8]) {
        if let Some(tap) = &self.tap {
            tap(direction, (self.show)(bytes));
        }
    }
}
