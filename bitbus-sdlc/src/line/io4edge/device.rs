//! One connection to the device. Each message is `FE ED`, a length and protobuf.

use super::messages::{Command, Response, Text, status};
use super::stream::{Stamped, Stream};
use crate::Frame;
use bytes::{Buf, BytesMut};
use prost::Message;
use std::io::{self, ErrorKind};
use std::time::{Duration, SystemTime};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::sync::mpsc;
use tokio::time::{Instant, sleep, timeout, timeout_at};

const MAGIC: [u8; 2] = [0xfe, 0xed];
/// The magic, and the length in four bytes.
const HEADER_BYTES: usize = 6;
/// Characters of the device's own explanation that an error quotes.
const MAX_QUOTED: usize = 200;
/// Far above a full bucket of the longest frames.
const MAX_MESSAGE: usize = 1 << 20;
/// For the answer to a command, and for a sign of life, which the stream gives every second.
const ANSWER_TIMEOUT: Duration = Duration::from_secs(3);
/// A sender that stays busy for longer than the longest frame takes is not waited for.
const BUSY_TRIES: u32 = 50;
const BUSY_PAUSE: Duration = Duration::from_millis(1);

pub struct Device {
    socket: TcpStream,
    /// Bytes that are not yet a whole message.
    unread: BytesMut,
    last_heard: Instant,
    /// How many have been sent. Each carries its number, which its answer repeats.
    commands: u64,
    stream: Stream,
    events: mpsc::Sender<Stamped>,
}

fn not_a_sniffer() -> io::Error {
    io::Error::new(
        ErrorKind::InvalidData,
        "the other end is no io4edge bitbusSniffer block: check the port, since each block has its own",
    )
}

fn silent() -> io::Error {
    io::Error::new(
        ErrorKind::TimedOut,
        "the adapter does not answer: check its power, and that the port is its bitbusSniffer block's",
    )
}

fn check(response: &Response, action: &str) -> io::Result<()> {
    let status = response.status;
    let remedy = match status {
        status::OK => return Ok(()),
        status::WRONG_CLIENT => ": stop the other program that uses it",
        _ => "",
    };
    let explanation = response.error.as_ref().map_or("", |error| &error.text);
    let quoted: String = explanation
        .chars()
        .filter(|character| !character.is_control())
        .take(MAX_QUOTED)
        .collect();
    Err(io::Error::new(
        ErrorKind::InvalidData,
        format!("the adapter refuses to {action}, with status {status} {quoted:?}{remedy}"),
    ))
}

impl Device {
    pub fn new(socket: TcpStream, events: mpsc::Sender<Stamped>) -> Self {
        Self {
            socket,
            unread: BytesMut::new(),
            last_heard: Instant::now(),
            commands: 0,
            stream: Stream::default(),
            events,
        }
    }

    /// Every connection does this, since the device keeps an earlier user's loopback.
    pub async fn set_up(&mut self, baud_62500: bool, may_send: bool) -> io::Result<()> {
        let action = if may_send {
            "be set up as a sender, which not every model can be"
        } else {
            "be set up"
        };
        let configured = self.ask(Command::configure(baud_62500, may_send)).await?;
        check(&configured, action)?;

        let mut started = self.ask(Command::start_stream()).await?;
        if started.status == status::STREAM_ALREADY_STARTED {
            self.ask(Command::stop_stream()).await?;
            started = self.ask(Command::start_stream()).await?;
        }
        check(&started, "start its stream")
    }

    pub async fn send(&mut self, frame: &Frame) -> io::Result<()> {
        let command = Command::send([&[frame.address(), frame.control()], frame.info()].concat());
        let mut response = self.ask(command.clone()).await?;
        for _ in 0..BUSY_TRIES {
            if response.status != status::TEMPORARILY_UNAVAILABLE {
                break;
            }
            sleep(BUSY_PAUSE).await;
            response = self.ask(command.clone()).await?;
        }
        check(&response, "send")
    }

    /// Waits for the next message. Cancel safe.
    pub async fn read(&mut self) -> io::Result<Response> {
        loop {
            if let Some(response) = take_message(&mut self.unread)? {
                self.last_heard = Instant::now();
                return Ok(response);
            }
            let deadline = self.last_heard + ANSWER_TIMEOUT;
            let read = timeout_at(deadline, self.socket.read_buf(&mut self.unread));
            let count = read.await.map_err(|_| silent())??;
            if count == 0 {
                return Err(io::Error::new(
                    ErrorKind::UnexpectedEof,
                    "the adapter has closed the connection",
                ));
            }
        }
    }

    /// Passes on a piece of the stream, and gives any other message back.
    pub async fn pass_on(&mut self, mut response: Response) -> io::Result<Option<Response>> {
        let Some(data) = response.stream.take() else {
            return Ok(Some(response));
        };
        let events = self.stream.events(data, SystemTime::now());
        for event in events.ok_or_else(not_a_sniffer)? {
            // A slow reader makes the device overrun, which it then reports.
            let _ = self.events.send(event).await;
        }
        self.last_heard = Instant::now();
        Ok(None)
    }

    /// The device takes one command at a time, and its stream goes on meanwhile.
    async fn ask(&mut self, mut command: Command) -> io::Result<Response> {
        let context = self.commands.to_string();
        self.commands += 1;
        command.context = Some(Text {
            text: context.clone(),
        });
        let body = command.encode_to_vec();
        let length = (body.len() as u32).to_le_bytes();
        let bytes = [&MAGIC[..], &length, &body].concat();

        let exchange = async {
            self.socket.write_all(&bytes).await?;
            loop {
                let message = self.read().await?;
                let Some(answer) = self.pass_on(message).await? else {
                    continue;
                };
                return match &answer.context {
                    Some(repeated) if repeated.text == context => Ok(answer),
                    _ => Err(not_a_sniffer()),
                };
            }
        };
        timeout(ANSWER_TIMEOUT, exchange)
            .await
            .map_err(|_| silent())?
    }
}

/// `None` until a whole message has come.
fn take_message(unread: &mut BytesMut) -> io::Result<Option<Response>> {
    let Some(&[first, second, length @ ..]) = unread.first_chunk::<HEADER_BYTES>() else {
        return Ok(None);
    };
    let length = u32::from_le_bytes(length) as usize;
    if [first, second] != MAGIC || length > MAX_MESSAGE {
        return Err(not_a_sniffer());
    }
    let Some(body) = unread.get(HEADER_BYTES..HEADER_BYTES + length) else {
        return Ok(None);
    };
    let response = Response::decode(body).map_err(|_| not_a_sniffer())?;
    unread.advance(HEADER_BYTES + length);
    Ok(Some(response))
}
