//! A frame's bits on the simulated wire, and the damage that is done to them.

use crate::{Damage, Damaged, Decoded, Encoding, Frame, bitsync, octet};
use fastrand::Rng;

/// A UART's start bit, eight data bits and stop bit.
const UART_BITS: usize = 10;
/// How much of a frame a stray transmission covers.
const COLLISION_BYTES: usize = 8;

/// One frame as it stands on the wire.
pub(super) struct Signal {
    encoding: Encoding,
    bytes: Vec<u8>,
    bit_times: usize,
}

impl Signal {
    pub fn new(encoding: Encoding) -> Self {
        Self {
            encoding,
            bytes: Vec::new(),
            bit_times: 0,
        }
    }

    /// Replaces the signal with `frame`, and returns its length in bit times.
    pub fn encode(&mut self, frame: &Frame) -> usize {
        self.bytes.clear();
        self.bit_times = match self.encoding {
            Encoding::BitSynchronous => bitsync::Encoder::new().encode(frame, &mut self.bytes),
            Encoding::Octet => {
                octet::encode(frame, &mut self.bytes);
                UART_BITS * self.bytes.len()
            }
        };
        self.bit_times
    }

    /// Inverts each bit with the given chance, and says whether any was hit.
    pub fn add_noise(&mut self, chance: f64, random: &mut Rng) -> bool {
        if chance.is_nan() || chance <= 0.0 {
            return false;
        }
        // Gaps between errors are geometric, so one draw skips all the good bits.
        let log_survival = (-chance.min(1.0)).ln_1p();
        let mut bit = 0_usize;
        let mut hit = false;
        loop {
            let good_bits = (1.0 - random.f64()).ln() / log_survival;
            bit = bit.saturating_add(good_bits as usize);
            if bit >= self.bit_times {
                return hit;
            }
            self.invert(bit, random);
            hit = true;
            bit += 1;
        }
    }

    fn invert(&mut self, bit: usize, random: &mut Rng) {
        match self.encoding {
            Encoding::BitSynchronous => self.bytes[bit / 8] ^= 1 << (bit % 8),
            Encoding::Octet => {
                let inverted = match bit % UART_BITS {
                    // A wrong start or stop bit loses the whole byte.
                    0 | 9 => random.u8(1..),
                    place => 1 << (place - 1),
                };
                self.bytes[bit / UART_BITS] ^= inverted;
            }
        }
    }

    /// Overlays a stray transmission on part of the frame.
    pub fn collide(&mut self, random: &mut Rng) {
        let start = random.usize(..self.bytes.len() - 2);
        for byte in self.bytes[start..].iter_mut().take(COLLISION_BYTES) {
            *byte ^= random.u8(1..);
        }
    }

    /// What a receiver makes of the signal, followed by idle line.
    pub fn decode(&self, found: &mut Vec<Decoded>) {
        match self.encoding {
            Encoding::BitSynchronous => {
                let mut decoder = bitsync::Decoder::new();
                decoder.decode(&self.bytes, |decoded| found.push(decoded));
                let high = self.bytes.last().is_some_and(|byte| byte >> 7 == 1);
                decoder.decode_run(high, 8, |decoded| found.push(decoded));
            }
            Encoding::Octet => {
                let mut decoder = octet::Decoder::new();
                let mut rest = &self.bytes[..];
                while let Some(decoded) = decoder.decode(&mut rest) {
                    found.push(decoded);
                }
                if !decoder.pending().is_empty() {
                    found.push(Decoded::Damaged(Damaged::new(
                        Damage::Broken,
                        decoder.pending(),
                    )));
                }
            }
        }
    }
}
