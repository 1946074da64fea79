//! The octet encoding for tokio-util's `Framed`.

use crate::{Decoded, Frame, octet};
use bytes::{Buf, BytesMut};
use std::io;
use tokio_util::codec::{Decoder, Encoder};

/// The octet encoding as a tokio-util codec. Damage is an item, so it never ends the stream.
#[derive(Debug, Default)]
pub struct OctetCodec {
    decoder: octet::Decoder,
    scratch: Vec<u8>,
}

impl OctetCodec {
    /// A codec that waits for a flag.
    pub fn new() -> Self {
        Self::default()
    }
}

impl Decoder for OctetCodec {
    type Item = Decoded;
    type Error = io::Error;

    fn decode(&mut self, source: &mut BytesMut) -> io::Result<Option<Decoded>> {
        let mut rest = &source[..];
        let decoded = self.decoder.decode(&mut rest);
        source.advance(source.len() - rest.len());
        Ok(decoded)
    }
}

impl Encoder<Frame> for OctetCodec {
    type Error = io::Error;

    fn encode(&mut self, frame: Frame, destination: &mut BytesMut) -> io::Result<()> {
        self.scratch.clear();
        octet::encode(&frame, &mut self.scratch);
        destination.extend_from_slice(&self.scratch);
        Ok(())
    }
}
