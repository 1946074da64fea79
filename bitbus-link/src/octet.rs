//! The octet encoding, for UARTs and TCP: flags delimit a frame, and 0x7D escapes the two
//! special bytes inside it. Silence never delimits.

use crate::frame::MAX_BODY;
use crate::{Damage, Decoded, Frame};
use arrayvec::ArrayVec;
use memchr::memchr2;

pub use crate::frame::FLAG;

const ESCAPE: u8 = 0x7d;
const FLIP: u8 = 0x20;

/// Appends `frame` to `out`, with both flags.
#[cfg(feature = "alloc")]
pub fn encode(frame: &Frame, out: &mut alloc::vec::Vec<u8>) {
    encode_with(frame, |bytes| out.extend_from_slice(bytes));
}

/// Gives `frame` to `write` piece by piece, with both flags, and so needs no buffer.
pub fn encode_with(frame: &Frame, mut write: impl FnMut(&[u8])) {
    write(&[FLAG]);
    write_escaped(&mut write, frame.address());
    write_escaped(&mut write, frame.control());
    let mut rest = frame.info();
    while let Some(special) = memchr2(FLAG, ESCAPE, rest) {
        write(&rest[..special]);
        write_escaped(&mut write, rest[special]);
        rest = &rest[special + 1..];
    }
    write(rest);
    frame.check_bytes().into_iter().for_each(|byte| write_escaped(&mut write, byte));
    write(&[FLAG]);
}

fn write_escaped(write: &mut impl FnMut(&[u8]), byte: u8) {
    match byte {
        FLAG | ESCAPE => write(&[ESCAPE, byte ^ FLIP]),
        _ => write(&[byte]),
    }
}

/// How many of `bytes` travel as two.
pub(crate) fn escapes(bytes: &[u8]) -> usize {
    memchr::memchr2_iter(FLAG, ESCAPE, bytes).count()
}

/// A streaming decoder of fixed size. It is in step again at the first flag after any garbage.
#[derive(Clone, Debug, Default)]
pub struct Decoder {
    body: ArrayVec<u8, MAX_BODY>,
    opened: bool,
    escaped: bool,
}

impl Decoder {
    /// A decoder that waits for a flag.
    pub fn new() -> Self {
        Self::default()
    }

    /// Consumes `input` up to the end of the next frame. `None` means that all of it was used.
    pub fn decode(&mut self, input: &mut &[u8]) -> Option<Decoded> {
        while let Some((&first, rest)) = input.split_first() {
            if first == FLAG {
                *input = rest;
                if let Some(decoded) = self.close() {
                    return Some(decoded);
                }
            } else if self.body.is_full() {
                let overflow = Decoded::damaged(Damage::TooLong, &self.body);
                *self = Self::new();
                return Some(overflow);
            } else if self.escaped {
                self.escaped = false;
                self.body.push(first ^ FLIP);
                *input = rest;
            } else if first == ESCAPE {
                self.escaped = true;
                *input = rest;
            } else {
                let fits = &input[..input.len().min(self.body.remaining_capacity())];
                let (plain, rest) =
                    input.split_at(memchr2(FLAG, ESCAPE, fits).unwrap_or(fits.len()));
                let _ = self.body.try_extend_from_slice(plain);
                *input = rest;
            }
        }
        None
    }

    /// The bytes so far of a frame that is not yet closed.
    pub fn pending(&self) -> &[u8] {
        &self.body
    }

    fn close(&mut self) -> Option<Decoded> {
        // An RS-485 driver that turns round leaves such bytes between frames.
        let turnaround_noise = self.body.iter().all(|&byte| byte == 0x00 || byte == 0xff);
        let decoded = if turnaround_noise {
            None
        } else if !self.opened {
            Some(Decoded::damaged(Damage::Unframed, &self.body))
        } else if self.escaped {
            Some(Decoded::damaged(Damage::Broken, &self.body))
        } else {
            Some(Decoded::from_body(&self.body))
        };
        self.body.clear();
        self.opened = true;
        self.escaped = false;
        decoded
    }
}
