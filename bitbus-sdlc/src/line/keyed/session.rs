//! The Noise handshake, and the encrypted records that follow it.

use super::key::Key;
use crate::line::greeting::{Greeting, KEYED};
use crate::line::wrapping::Wrapping;
use snow::{Builder, HandshakeState, TransportState};
use std::io::{self, ErrorKind};
use std::time::Duration;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::time::timeout;

const PATTERN: &str = "Noise_NNpsk0_25519_ChaChaPoly_SHA256";
const TAG: usize = 16;
/// An ephemeral public key, and the tag of an empty payload.
const HANDSHAKE_MESSAGE: usize = 32 + TAG;
const MAX_RECORD: usize = 4096;
/// For each end's part in the handshake.
pub(super) const PATIENCE: Duration = Duration::from_secs(2);

pub(in crate::line) struct Session {
    transport: TransportState,
    /// Less than a record.
    incomplete: Vec<u8>,
}

fn invalid(text: &str) -> io::Error {
    io::Error::new(ErrorKind::InvalidData, text)
}

fn altered(_: snow::Error) -> io::Error {
    invalid("what came was altered or recorded, or was not made with the key")
}

fn begin(key: &Key, is_initiator: bool) -> io::Result<HandshakeState> {
    let prologue = [KEYED, &key.id].concat();
    let build = || {
        let builder = Builder::new(PATTERN.parse()?)
            .psk(0, &key.secret)?
            .prologue(&prologue)?;
        if is_initiator {
            builder.build_initiator()
        } else {
            builder.build_responder()
        }
    };
    build().map_err(|error| io::Error::other(error.to_string()))
}

fn message(handshake: &mut HandshakeState) -> io::Result<[u8; HANDSHAKE_MESSAGE]> {
    let mut message = [0; HANDSHAKE_MESSAGE];
    handshake
        .write_message(&[], &mut message)
        .map_err(altered)
        .map(|_| message)
}

async fn hear(stream: &mut TcpStream, handshake: &mut HandshakeState) -> io::Result<()> {
    let mut message = [0; HANDSHAKE_MESSAGE];
    stream.read_exact(&mut message).await?;
    handshake
        .read_message(&message, &mut [])
        .map_err(altered)
        .map(drop)
}

/// Whether the peer begins as a keyed one does. It stops at the first byte that differs.
pub(super) async fn is_keyed(stream: &mut TcpStream, greeting: &mut Greeting) -> io::Result<bool> {
    for expected in KEYED {
        let byte = stream.read_u8().await?;
        greeting.hear(&[byte]);
        if byte != *expected {
            return Ok(false);
        }
    }
    Ok(true)
}

/// The connecting end's part.
pub(in crate::line) async fn introduce(stream: &mut TcpStream, key: &Key) -> io::Result<Session> {
    let (mut handshake, mut greeting) = (begin(key, true)?, Greeting::default());
    let talk = async {
        stream
            .write_all(&[KEYED, &key.id, &message(&mut handshake)?].concat())
            .await?;
        if is_keyed(stream, &mut greeting).await? {
            return hear(stream, &mut handshake).await;
        }
        let mut rest = [0; 256];
        loop {
            let count @ 1.. = stream.read(&mut rest).await? else {
                return Err(ErrorKind::UnexpectedEof.into());
            };
            greeting.hear(&rest[..count]);
        }
    };
    match timeout(PATIENCE, talk).await {
        Ok(Ok(())) => {}
        Ok(Err(error)) => return Err(greeting.explain(error)),
        Err(_) => {
            return Err(invalid(
                "the other end does not answer to a key: give it the same ?key=FILE, or leave that out here",
            ));
        }
    }
    let (mut session, mut proof) = (Session::new(handshake)?, Vec::new());
    session.seal(&[], &mut proof)?;
    stream.write_all(&proof).await.map(|()| session)
}

/// The listening end's part, once it knows the key. The first message might be a recording, so only
/// the record after the handshake proves that the peer is there and has the key.
pub(super) async fn welcome(stream: &mut TcpStream, key: &Key) -> io::Result<Session> {
    let (mut handshake, mut proof) = (begin(key, false)?, [0; 2 + TAG]);
    hear(stream, &mut handshake).await?;
    stream
        .write_all(&[KEYED, &message(&mut handshake)?].concat())
        .await?;
    stream.read_exact(&mut proof).await?;
    let mut session = Session::new(handshake)?;
    session
        .transport
        .read_message(&proof[2..], &mut [])
        .map_err(altered)
        .map(|_| session)
}

impl Session {
    fn new(handshake: HandshakeState) -> io::Result<Self> {
        Ok(Self {
            transport: handshake.into_transport_mode().map_err(altered)?,
            incomplete: Vec::new(),
        })
    }

    fn seal(&mut self, plain: &[u8], wire: &mut Vec<u8>) -> io::Result<()> {
        wire.extend(((plain.len() + TAG) as u16).to_le_bytes());
        let start = wire.len();
        wire.resize(start + plain.len() + TAG, 0);
        self.transport
            .write_message(plain, &mut wire[start..])
            .map_err(altered)
            .map(drop)
    }
}

impl Wrapping for Session {
    fn wrap(&mut self, plain: &[u8], wire: &mut Vec<u8>) -> io::Result<()> {
        plain
            .chunks(MAX_RECORD - TAG)
            .try_for_each(|piece| self.seal(piece, wire))
    }

    fn unwrap(&mut self, wire: &[u8], plain: &mut Vec<u8>) -> io::Result<()> {
        self.incomplete.extend_from_slice(wire);
        let mut rest = &self.incomplete[..];
        while let Some((length, after)) = rest.split_first_chunk() {
            let length @ TAG..=MAX_RECORD = usize::from(u16::from_le_bytes(*length)) else {
                return Err(altered(snow::Error::Input));
            };
            let Some((record, after)) = after.split_at_checked(length) else {
                break;
            };
            let start = plain.len();
            plain.resize(start + length - TAG, 0);
            self.transport
                .read_message(record, &mut plain[start..])
                .map_err(altered)?;
            rest = after;
        }
        let used = self.incomplete.len() - rest.len();
        self.incomplete.drain(..used);
        Ok(())
    }
}
