//! A device server's port by telnet (RFC 854), with its rate set by RFC 2217.
//!
//! Telnet mixes commands with the data. Each begins with the byte IAC, and a data byte of that value
//! is doubled. `IAC WILL option` and its kin agree on options, and `IAC BEGIN option ... IAC END`, a
//! *subnegotiation*, carries an option's settings.

use super::greeting::Greeting;
use super::serial::setup::check_rate;
use super::wrapping::Wrapping;
use std::io::{self, ErrorKind};
use std::time::Duration;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::time::timeout;

const IAC: u8 = 255;
const DONT: u8 = 254;
const DO: u8 = 253;
const WONT: u8 = 252;
const WILL: u8 = 251;
const BEGIN: u8 = 250;
const END: u8 = 240;
const BINARY: u8 = 0;
const NO_GO_AHEAD: u8 = 3;
const COM_PORT: u8 = 44;
const SET_RATE: u8 = 1;
/// The server answers a command with its number and this.
const ANSWER: u8 = 100;
const SET_DATA_BITS: u8 = 2;
const SET_PARITY: u8 = 3;
const SET_STOP_BITS: u8 = 4;
const SET_FLOW_CONTROL: u8 = 5;
/// 8N1 with no flow control. RFC 2217 writes "none" as 1.
const FRAMING: [[u8; 2]; 4] = [
    [SET_DATA_BITS, 8],
    [SET_PARITY, 1],
    [SET_STOP_BITS, 1],
    [SET_FLOW_CONTROL, 1],
];
const OPENING_REQUESTS: [[u8; 3]; 5] = [
    [IAC, WILL, BINARY],
    [IAC, DO, BINARY],
    [IAC, WILL, NO_GO_AHEAD],
    [IAC, DO, NO_GO_AHEAD],
    [IAC, WILL, COM_PORT],
];

const ANSWER_TIMEOUT: Duration = Duration::from_secs(2);
const MAX_SUBNEGOTIATION: usize = 64;
const MAX_REPLY_BYTES: usize = 1024;

/// What the next byte from the server is.
#[derive(Clone, Copy, Default)]
enum State {
    #[default]
    Data,
    Command,
    /// The option that this WILL, WONT, DO or DONT is about.
    Option(u8),
    Subnegotiation,
    CommandInSubnegotiation,
}

#[derive(Default)]
pub(super) struct Telnet {
    state: State,
    /// The one that is coming in.
    subnegotiation: Vec<u8>,
    /// Commands that go out with the next bytes.
    replies: Vec<u8>,
    /// The server has spoken of some option, and so does speak telnet.
    has_negotiated: bool,
    /// Whether it has RFC 2217, once it has said.
    has_com_port: Option<bool>,
    /// The rate that it says it has set.
    rate: Option<u32>,
}

fn escape(bytes: &[u8], wire: &mut Vec<u8>) {
    for &byte in bytes {
        if byte == IAC {
            wire.push(IAC);
        }
        wire.push(byte);
    }
}

impl Telnet {
    /// Agrees on binary data and, if the server has RFC 2217, sets its port to `baud` and 8N1.
    pub async fn negotiate(stream: &mut TcpStream, baud: u32) -> io::Result<Self> {
        let mut telnet = Self::default();
        let mut greeting = Greeting::default();
        if let Err(error) = telnet.set_up(stream, &mut greeting, baud).await {
            return Err(greeting.explain(error));
        }
        if !telnet.has_negotiated {
            let remedy = "the other end does not speak telnet: write tcp:// for rfc2217://, or turn RFC 2217 on in the device server";
            return Err(io::Error::new(ErrorKind::InvalidData, remedy));
        }
        if let Some(given) = telnet.rate {
            check_rate(baud, given)?;
        }
        Ok(telnet)
    }

    pub fn has_set_rate(&self) -> bool {
        self.rate.is_some()
    }

    async fn set_up(
        &mut self,
        stream: &mut TcpStream,
        greeting: &mut Greeting,
        baud: u32,
    ) -> io::Result<()> {
        self.replies.extend(OPENING_REQUESTS.as_flattened());
        let has_answered = |telnet: &Self| telnet.has_com_port.is_some();
        self.talk_until(stream, greeting, has_answered).await?;
        if self.has_com_port != Some(true) {
            return Ok(());
        }

        for setting in FRAMING {
            self.queue_setting(&setting);
        }
        self.queue_setting(&[&[SET_RATE], &baud.to_be_bytes()[..]].concat());
        self.talk_until(stream, greeting, Self::has_set_rate).await
    }

    fn queue_setting(&mut self, setting: &[u8]) {
        self.replies.extend([IAC, BEGIN, COM_PORT]);
        escape(setting, &mut self.replies);
        self.replies.extend([IAC, END]);
    }

    /// Exchanges commands until `is_done`. It is no error if that never comes.
    async fn talk_until(
        &mut self,
        stream: &mut TcpStream,
        greeting: &mut Greeting,
        is_done: fn(&Self) -> bool,
    ) -> io::Result<()> {
        let talk = async {
            let mut wire = [0; 512];
            let mut plain = Vec::new();
            let mut written = Ok(());
            loop {
                // A failed write is reported last: a server that has hung up may have left a reason.
                let replies = std::mem::take(&mut self.replies);
                written = written.and(stream.write_all(&replies).await);
                if is_done(self) {
                    return written;
                }

                let count = stream.read(&mut wire).await?;
                if count == 0 {
                    return Err(ErrorKind::UnexpectedEof.into());
                }
                plain.clear();
                self.unwrap(&wire[..count], &mut plain)?;
                greeting.hear(&plain);
            }
        };
        timeout(ANSWER_TIMEOUT, talk).await.unwrap_or(Ok(()))
    }

    /// What was asked for needs no reply, and all else is declined.
    fn hear_option(&mut self, verb: u8, option: u8) -> io::Result<()> {
        self.has_negotiated = true;
        match (verb, option) {
            (DONT | WONT, BINARY) => {
                return Err(io::Error::new(
                    ErrorKind::InvalidData,
                    "the device server refuses binary telnet: set it to raw TCP, and write tcp://",
                ));
            }
            (DO | DONT, COM_PORT) => self.has_com_port = Some(verb == DO),
            (DONT | WONT, _) | (_, BINARY | NO_GO_AHEAD) => {}
            _ if self.replies.len() >= MAX_REPLY_BYTES => {}
            (DO, _) => self.replies.extend([IAC, WONT, option]),
            _ => self.replies.extend([IAC, DONT, option]),
        }
        Ok(())
    }

    /// Only the answer to the setting of the rate matters.
    fn end_subnegotiation(&mut self) {
        if let Some(value) = self
            .subnegotiation
            .strip_prefix(&[COM_PORT, ANSWER + SET_RATE])
            && let Ok(rate) = value.try_into()
        {
            self.rate = Some(u32::from_be_bytes(rate));
        }
        self.subnegotiation.clear();
    }
}

impl Wrapping for Telnet {
    fn wrap(&mut self, plain: &[u8], wire: &mut Vec<u8>) -> io::Result<()> {
        wire.append(&mut self.replies);
        escape(plain, wire);
        Ok(())
    }

    fn unwrap(&mut self, wire: &[u8], plain: &mut Vec<u8>) -> io::Result<()> {
        for &byte in wire {
            self.state = match (self.state, byte) {
                (State::Data, IAC) => State::Command,
                (State::Data, _) | (State::Command, IAC) => {
                    plain.push(byte);
                    State::Data
                }
                (State::Command, WILL..=DONT) => State::Option(byte),
                (State::Command, BEGIN) => State::Subnegotiation,
                (State::Command, _) => State::Data,
                (State::Option(verb), _) => {
                    self.hear_option(verb, byte)?;
                    State::Data
                }
                (State::Subnegotiation, IAC) => State::CommandInSubnegotiation,
                (State::Subnegotiation, _) | (State::CommandInSubnegotiation, IAC) => {
                    if self.subnegotiation.len() < MAX_SUBNEGOTIATION {
                        self.subnegotiation.push(byte);
                    }
                    State::Subnegotiation
                }
                (State::CommandInSubnegotiation, _) => {
                    self.end_subnegotiation();
                    State::Data
                }
            };
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_byte_comes_through_commands_however_the_stream_is_cut() {
        let all = Vec::from_iter((0..=255).chain([255, 255, 13, 0]));
        let mut wire = vec![IAC, DO, 1];
        wire.extend([
            IAC, BEGIN, COM_PORT, 101, 0, 0, IAC, IAC, 1, IAC, END, IAC, 241,
        ]);
        Telnet::default().wrap(&all, &mut wire).unwrap();
        for size in [1, 2, 3, 500] {
            let mut telnet = Telnet::default();
            let mut plain = Vec::new();
            for piece in wire.chunks(size) {
                telnet.unwrap(piece, &mut plain).unwrap();
            }
            assert_eq!(plain, all);
            assert_eq!(telnet.rate, Some(0xff01));
            assert_eq!(telnet.replies, [IAC, WONT, 1]);
        }
    }
}
