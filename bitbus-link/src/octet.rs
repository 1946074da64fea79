//! The octet encoding, for UARTs and TCP: flags delimit a frame, and 0x7D escapes the two
//! special bytes inside it. Silence never delimits.

use crate::decoded::read_body;
use crate::frame::MAX_BODY;
use crate::{Damage, Decoded, Frame};
use arrayvec::ArrayVec;
use core::mem::replace;
use memchr::memchr2;

pub use crate::frame::FLAG;

/// Says that the next byte has had [`FLIP`] applied.
const ESCAPE: u8 = 0x7d;
/// The bit that is inverted in an escaped byte.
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

    for byte in frame.check_bytes() {
        write_escaped(&mut write, byte);
    }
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
    /// The bytes since the last flag, with their escapes undone.
    body: ArrayVec<u8, MAX_BODY>,
    /// Whether a flag came before those bytes.
    opened: bool,
    /// Whether the last byte was an escape.
    escaped: bool,
}

impl Decoder {
    /// A decoder that waits for a flag.
    pub fn new() -> Self {
        Self::default()
    }

    /// Consumes `input` up to the end of the next frame. `None` means that all of it was used.
    pub fn decode(&mut self, input: &mut &[u8]) -> Option<Decoded> {
        let mut frame = Frame::blank();
        let mut damaged = None;
        let on_damage = |damage, bytes: &[u8]| damaged = Some(Decoded::damaged(damage, bytes));
        if self.decode_into(input, &mut frame, on_damage) {
            Some(Decoded::Frame(frame))
        } else {
            damaged
        }
    }

    /// Like [`decode`](Self::decode), but fills `frame` in place, which spares a copy. It returns
    /// true if it has done so. If the bytes turn out to be no frame, it calls `damaged` with them.
    pub fn decode_into(
        &mut self,
        input: &mut &[u8],
        frame: &mut Frame,
        damaged: impl FnOnce(Damage, &[u8]),
    ) -> bool {
        let Some(result) = self.read_to_end(input, frame) else {
            return false;
        };
        if let Err(damage) = result {
            damaged(damage, &self.body);
        }
        self.body.clear();
        result.is_ok()
    }

    /// Reads until a frame or some damage ends, and leaves the bytes that it has judged in `body`.
    /// `None` means that the input ran out first.
    fn read_to_end(&mut self, input: &mut &[u8], frame: &mut Frame) -> Option<Result<(), Damage>> {
        while let Some((&first, rest)) = input.split_first() {
            if first == FLAG {
                *input = rest;
                if let Some(result) = self.close(frame) {
                    return Some(result);
                }
                self.body.clear();
            } else if self.body.is_full() {
                self.opened = false;
                self.escaped = false;
                return Some(Err(Damage::TooLong));
            } else if self.escaped {
                self.escaped = false;
                self.body.push(first ^ FLIP);
                *input = rest;
            } else if first == ESCAPE {
                self.escaped = true;
                *input = rest;
            } else {
                // Ordinary bytes are copied in one run, up to the next special one.
                let fits = &input[..input.len().min(self.body.remaining_capacity())];
                let run = memchr2(FLAG, ESCAPE, fits).unwrap_or(fits.len());
                let (plain, rest) = input.split_at(run);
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

    /// Judges the bytes that a flag has ended. `None` means that they are nothing worth reporting.
    fn close(&mut self, frame: &mut Frame) -> Option<Result<(), Damage>> {
        let was_opened = replace(&mut self.opened, true);
        let was_escaped = replace(&mut self.escaped, false);

        // An RS-485 driver that changes direction leaves such bytes between frames.
        if self.body.iter().all(|&byte| byte == 0x00 || byte == 0xff) {
            return None;
        }
        if !was_opened {
            return Some(Err(Damage::Unframed));
        }
        if was_escaped {
            return Some(Err(Damage::Broken));
        }
        Some(read_body(&self.body, frame))
    }
}
