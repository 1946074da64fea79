//! Reads 8N1 bytes, as on a line with the octet encoding.

use super::edges::Edge;
use crate::event::CapturedFrame;
use crate::octets::OctetFramer;

/// The start bit, eight data bits and the stop bit.
const BITS: u32 = 10;

/// A byte that is coming in.
struct PartialByte {
    /// When its start bit began.
    start: f64,
    /// The `count` bits so far, with the start bit lowest.
    bits: u16,
    count: u32,
}

pub struct Uart {
    bit_time: f64,
    idles_high: bool,
    byte: Option<PartialByte>,
    framer: OctetFramer,
}

impl Uart {
    pub fn new(bit_time: f64, idles_high: bool) -> Self {
        Self {
            bit_time,
            idles_high,
            byte: None,
            framer: OctetFramer::default(),
        }
    }

    /// The line stays at the level of `from` until `end`.
    pub fn run(&mut self, from: Edge, end: f64, frames: &mut Vec<CapturedFrame>) {
        let is_mark = from.high == self.idles_high;
        let mut byte = match self.byte.take() {
            Some(byte) => byte,
            None if is_mark => return,
            None => PartialByte {
                start: from.time,
                bits: 0,
                count: 0,
            },
        };
        // Each bit is read in its middle.
        while byte.count < BITS && byte.start + (f64::from(byte.count) + 0.5) * self.bit_time < end
        {
            byte.bits |= u16::from(is_mark) << byte.count;
            byte.count += 1;
        }

        if byte.count == BITS {
            let data = (byte.bits >> 1) as u8;
            let byte_end = byte.start + f64::from(BITS) * self.bit_time;
            frames.extend(self.framer.push(data, byte.start, byte_end));
        } else if byte.count > 0 && end >= from.time {
            // Otherwise the start bit was too short, or time has stepped back.
            self.byte = Some(byte);
        }
    }
}
