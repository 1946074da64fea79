//! Reads 8N1 bytes, as on a line with the octet encoding.

use super::edges::Edge;
use crate::event::CapturedFrame;
use crate::octets::OctetFramer;

pub struct Uart {
    bit_time: f64,
    idles_high: bool,
    /// When the present byte's start bit began, how many bits have been read, and those bits.
    byte: Option<(f64, u32, u16)>,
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
        let Some((start, mut count, mut bits)) =
            self.byte.take().or((!is_mark).then_some((from.time, 0, 0)))
        else {
            return;
        };
        while count < 10 && start + (f64::from(count) + 0.5) * self.bit_time < end {
            bits |= u16::from(is_mark) << count;
            count += 1;
        }
        if count == 10 {
            frames.extend(
                self.framer
                    .push((bits >> 1) as u8, start, start + 10.0 * self.bit_time),
            );
        } else if count > 0 && end >= from.time {
            self.byte = Some((start, count, bits));
        }
    }
}
