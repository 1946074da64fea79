//! The Noise handshake, and the encrypted packets that follow it.
//!
//! A packet is its length in two bytes, and then that many bytes of ciphertext and tag.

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
const LENGTH_BYTES: usize = 2;
/// An ephemeral public key, and the tag of an empty payload.
const HANDSHAKE_MESSAGE: usize = 32 + TAG;
const MAX_PACKET: usize = 4096;
/// For each end's part in the handshake.
pub(super) const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(2);

/// The encryption of one connection.
pub(in crate::line) struct Session {
    transport: TransportState,
    /// The start of a packet whose rest has not come yet.
    incomplete: Vec<u8>,
}

/// Which end of the handshake this is.
enum Side {
    Connecting,
    Listening,
}

fn invalid(text: &str) -> io::Error {
    io::Error::new(ErrorKind::InvalidData, text)
}

fn altered(_: snow::Error) -> io::Error {
    invalid("what came was altered or recorded, or was not made with the key")
}

fn begin_handshake(key: &Key, side: Side) -> io::Result<HandshakeState> {
    let prologue = [KEYED, &key.id].concat();
    let build = || {
        let builder = Builder::new(PATTERN.parse()?)
            .psk(0, &key.secret)?
            .prologue(&prologue)?;
        match side {
            Side::Connecting => builder.build_initiator(),
            Side::Listening => builder.build_responder(),
        }
    };
    build().map_err(|error| io::Error::other(error.to_string()))
}

fn next_message(handshake: &mut HandshakeState) -> io::Result<[u8; HANDSHAKE_MESSAGE]> {
    let mut message = [0; HANDSHAKE_MESSAGE];
    handshake
        .write_message(&[], &mut message)
        .map_err(altered)?;
    Ok(message)
}

async fn read_message(stream: &mut TcpStream, handshake: &mut HandshakeState) -> io::Result<()> {
    let mut message = [0; HANDSHAKE_MESSAGE];
    stream.read_exact(&mut message).await?;
    handshake.read_message(&message, &mut []).map_err(altered)?;
    Ok(())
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
pub(in crate::line) async fn initiate(stream: &mut TcpStream, key: &Key) -> io::Result<Session> {
    let mut handshake = begin_handshake(key, Side::Connecting)?;
    let mut greeting = Greeting::default();
    let exchange = async {
        let opening = [KEYED, &key.id, &next_message(&mut handshake)?].concat();
        stream.write_all(&opening).await?;
        if is_keyed(stream, &mut greeting).await? {
            return read_message(stream, &mut handshake).await;
        }
        // It is refusing this end, and may be saying why.
        let mut rest = [0; 256];
        loop {
            let count = stream.read(&mut rest).await?;
            if count == 0 {
                return Err(ErrorKind::UnexpectedEof.into());
            }
            greeting.hear(&rest[..count]);
        }
    };
    let Ok(outcome) = timeout(HANDSHAKE_TIMEOUT, exchange).await else {
        return Err(invalid(
            "the other end does not answer to a key: give it the same ?key=FILE, or leave that out here",
        ));
    };
    outcome.map_err(|error| greeting.explain(error))?;

    let mut session = Session::new(handshake)?;
    let mut proof = Vec::new();
    session.seal(&[], &mut proof)?;
    stream.write_all(&proof).await?;
    Ok(session)
}

/// The listening end's part, once it knows the key. The first message might be a replay, so only
/// the packet after the handshake proves that the peer is there and has the key.
pub(super) async fn respond(stream: &mut TcpStream, key: &Key) -> io::Result<Session> {
    let mut handshake = begin_handshake(key, Side::Listening)?;
    read_message(stream, &mut handshake).await?;
    let answer = [KEYED, &next_message(&mut handshake)?].concat();
    stream.write_all(&answer).await?;

    let mut proof = [0; LENGTH_BYTES + TAG];
    stream.read_exact(&mut proof).await?;
    let mut session = Session::new(handshake)?;
    session
        .transport
        .read_message(&proof[LENGTH_BYTES..], &mut [])
        .map_err(altered)?;
    Ok(session)
}

impl Session {
    fn new(handshake: HandshakeState) -> io::Result<Self> {
        Ok(Self {
            transport: handshake.into_transport_mode().map_err(altered)?,
            incomplete: Vec::new(),
        })
    }

    /// Appends one packet to `wire`.
    fn seal(&mut self, plain: &[u8], wire: &mut Vec<u8>) -> io::Result<()> {
        let length = plain.len() + TAG;
        debug_assert!(length <= MAX_PACKET);
        wire.extend((length as u16).to_le_bytes());
        let start = wire.len();
        wire.resize(start + length, 0);
        self.transport
            .write_message(plain, &mut wire[start..])
            .map_err(altered)?;
        Ok(())
    }
}

impl Wrapping for Session {
    fn wrap(&mut self, plain: &[u8], wire: &mut Vec<u8>) -> io::Result<()> {
        for piece in plain.chunks(MAX_PACKET - TAG) {
            self.seal(piece, wire)?;
        }
        Ok(())
    }

    fn unwrap(&mut self, wire: &[u8], plain: &mut Vec<u8>) -> io::Result<()> {
        self.incomplete.extend_from_slice(wire);
        let mut rest = &self.incomplete[..];
        while let Some((length, after)) = rest.split_first_chunk::<LENGTH_BYTES>() {
            let length = usize::from(u16::from_le_bytes(*length));
            if !(TAG..=MAX_PACKET).contains(&length) {
                return Err(altered(snow::Error::Input));
            }
            let Some((packet, after)) = after.split_at_checked(length) else {
                break;
            };
            let start = plain.len();
            plain.resize(start + length - TAG, 0);
            self.transport
                .read_message(packet, &mut plain[start..])
                .map_err(altered)?;
            rest = after;
        }
        let used = self.incomplete.len() - rest.len();
        self.incomplete.drain(..used);
        Ok(())
    }
}
