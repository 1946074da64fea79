//! A device server's port by telnet (RFC 854), with its rate set by RFC 2217.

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
/// 8 data bits, no parity, one stop bit and no flow control.
const FRAMING: [[u8; 2]; 4] = [[2, 8], [3, 1], [4, 1], [5, 1]];

const PATIENCE: Duration = Duration::from_secs(2);
const MAX_SUBNEGOTIATION: usize = 64;
const MAX_REPLY_BYTES: usize = 1024;

#[derive(Clone, Copy, Default)]
enum State {
    #[default]
    Data,
    Command,
    Option(u8),
    Subnegotiation,
    CommandInSubnegotiation,
}

#[derive(Default)]
pub(super) struct Telnet {
    state: State,
    subnegotiation: Vec<u8>,
    /// They go out with the next bytes.
    replies: Vec<u8>,
    has_negotiated: bool,
    has_com_port: Option<bool>,
    rate: Option<u32>,
}

fn escape(bytes: &[u8], wire: &mut Vec<u8>) {
    wire.extend(
        bytes
            .iter()
            .flat_map(|&byte| std::iter::repeat_n(byte, 1 + usize::from(byte == IAC))),
    );
}

impl Telnet {
    /// Also returns whether the server has set the rate.
    pub async fn negotiate(stream: &mut TcpStream, baud: u32) -> io::Result<(Self, bool)> {
        let (mut telnet, mut greeting) = (Self::default(), Greeting::default());
        let wishes = [
            (WILL, BINARY),
            (DO, BINARY),
            (WILL, NO_GO_AHEAD),
            (DO, NO_GO_AHEAD),
            (WILL, COM_PORT),
        ];
        telnet.replies.extend(
            wishes
                .into_iter()
                .flat_map(|(verb, option)| [IAC, verb, option]),
        );
        let talk = async {
            telnet
                .talk_until(stream, &mut greeting, |it| it.has_com_port.is_some())
                .await?;
            if telnet.has_com_port == Some(true) {
                FRAMING.iter().for_each(|setting| telnet.ask(setting));
                telnet.ask(&[&[SET_RATE], &baud.to_be_bytes()[..]].concat());
                telnet
                    .talk_until(stream, &mut greeting, |it| it.rate.is_some())
                    .await?;
            }
            Ok(())
        };
        talk.await.map_err(|error| greeting.explain(error))?;
        if !telnet.has_negotiated {
            let remedy = "the other end does not speak telnet: write tcp:// for rfc2217://, or turn RFC 2217 on in the device server";
            return Err(io::Error::new(ErrorKind::InvalidData, remedy));
        }
        telnet
            .rate
            .map_or(Ok(()), |given| check_rate(baud, given))?;
        let is_set = telnet.rate.is_some();
        Ok((telnet, is_set))
    }

    fn ask(&mut self, command: &[u8]) {
        self.replies.extend([IAC, BEGIN, COM_PORT]);
        escape(command, &mut self.replies);
        self.replies.extend([IAC, END]);
    }

    /// A server that never says it is no error.
    async fn talk_until(
        &mut self,
        stream: &mut TcpStream,
        greeting: &mut Greeting,
        is_done: impl Fn(&Self) -> bool,
    ) -> io::Result<()> {
        let talk = async {
            let (mut wire, mut plain, mut written) = ([0; 512], Vec::new(), Ok(()));
            loop {
                // A server that has hung up may have left its reason, so that is read first.
                written = written.and(stream.write_all(&std::mem::take(&mut self.replies)).await);
                if is_done(self) {
                    return written;
                }
                let count @ 1.. = stream.read(&mut wire).await? else {
                    return Err(ErrorKind::UnexpectedEof.into());
                };
                self.unwrap(&wire[..count], &mut plain)?;
                greeting.hear(plain.drain(..).as_slice());
            }
        };
        timeout(PATIENCE, talk).await.unwrap_or(Ok(()))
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
            _ => self
                .replies
                .extend([IAC, if verb == DO { WONT } else { DONT }, option]),
        }
        Ok(())
    }

    fn keep(&mut self, byte: u8) -> State {
        self.subnegotiation
            .extend((self.subnegotiation.len() < MAX_SUBNEGOTIATION).then_some(byte));
        State::Subnegotiation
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
                (State::Option(verb), _) => self.hear_option(verb, byte).map(|()| State::Data)?,
                (State::Subnegotiation, IAC) => State::CommandInSubnegotiation,
                (State::Subnegotiation, _) | (State::CommandInSubnegotiation, IAC) => {
                    self.keep(byte)
                }
                (State::CommandInSubnegotiation, _) => {
                    let whole = std::mem::take(&mut self.subnegotiation);
                    let rate = whole
                        .strip_prefix(&[COM_PORT, ANSWER + SET_RATE])
                        .and_then(|it| it.try_into().ok());
                    self.rate = rate.map(u32::from_be_bytes).or(self.rate);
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
        let (all, mut wire) = (
            Vec::from_iter((0..=255).chain([255, 255, 13, 0])),
            vec![IAC, DO, 1],
        );
        wire.extend([
            IAC, BEGIN, COM_PORT, 101, 0, 0, IAC, IAC, 1, IAC, END, IAC, 241,
        ]);
        Telnet::default().wrap(&all, &mut wire).unwrap();
        for size in [1, 2, 3, 500] {
            let (mut telnet, mut plain) = (Telnet::default(), Vec::new());
            wire.chunks(size)
                .for_each(|piece| telnet.unwrap(piece, &mut plain).unwrap());
            assert_eq!(
                (&plain, telnet.rate, &telnet.replies[..]),
                (&all, Some(0xff01), &[IAC, WONT, 1][..])
            );
        }
    }
}
