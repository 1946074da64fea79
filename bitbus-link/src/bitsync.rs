//! The bit-synchronous encoding of real BITBUS: zero insertion, NRZI and preframe sync.
//!
//! Line levels are packed into bytes, the earliest in the least significant bit. Both directions
//! work on 56 bits at a time and stop only where five ones stand in a row.

use crate::frame::{FLAG, MAX_BODY, OVERHEAD, PREFRAME_BITS};
use crate::{Damage, Decoded, Frame};
use alloc::vec::Vec;

/// Bytes taken at once. The spare byte of the word holds the ones carried over.
const STRIDE: usize = 7;
/// Bits of a closing flag that look like data until its sixth one arrives.
const FLAG_PREFIX_BITS: usize = 6;
/// The longest frame with every fifth bit stuffed, its sync and flags, and room to store a word.
const MAX_LEVEL_BYTES: usize = MAX_BODY * 6 / 5 + 24;

const fn low_bits(count: u32) -> u64 {
    (1 << count) - 1
}

fn load(bytes: &[u8]) -> u64 {
    match bytes.first_chunk() {
        Some(word) => u64::from_le_bytes(*word),
        None => bytes
            .iter()
            .rev()
            .fold(0, |word, &byte| word << 8 | u64::from(byte)),
    }
}

/// Of `count` bits that follow `ones` ones (at most four): how many there are up to and including
/// the fifth one in a row, or else how many ones they end with.
fn until_five_ones(bits: u64, count: u32, ones: u32) -> Result<u32, u32> {
    let joined = bits << ones | low_bits(ones);
    let pairs = joined & joined >> 1;
    match pairs & pairs >> 2 & joined >> 4 {
        0 => Err((joined << (64 - count - ones)).leading_ones()),
        fives => Ok(fives.trailing_zeros() + 5 - ones),
    }
}

/// Packs bits into bytes by storing whole words.
#[derive(Clone, Debug)]
struct BitBuffer<const N: usize> {
    bytes: [u8; N],
    whole: usize,
    tail: u64,
    tail_bits: u32,
}

impl<const N: usize> BitBuffer<N> {
    const fn new() -> Self {
        Self {
            bytes: [0; N],
            whole: 0,
            tail: 0,
            tail_bits: 0,
        }
    }

    /// Appends at most 56 bits. Its users stop while a word still fits.
    fn push(&mut self, bits: u64, count: u32) {
        let Some(slot) = self.bytes.get_mut(self.whole..self.whole + 8) else {
            return;
        };
        let word = self.tail | bits << self.tail_bits;
        let total = self.tail_bits + count;
        slot.copy_from_slice(&word.to_le_bytes());
        self.whole += total as usize / 8;
        self.tail = word >> (total & 56);
        self.tail_bits = total % 8;
    }

    fn bits(&self) -> usize {
        self.whole * 8 + self.tail_bits as usize
    }

    fn clear(&mut self) {
        (self.whole, self.tail, self.tail_bits) = (0, 0, 0);
    }
}

/// Turns frames into line levels. It remembers the level at which it left the line.
#[derive(Clone, Debug)]
pub struct Encoder {
    high: bool,
}

impl Default for Encoder {
    fn default() -> Self {
        Self::new()
    }
}

impl Encoder {
    /// An encoder for a line that idles high.
    pub fn new() -> Self {
        Self { high: true }
    }

    /// Appends preframe sync, flag, frame and flag to `out`, and returns how many bits that is.
    /// The rest of the last byte is idle line.
    pub fn encode(&mut self, frame: &Frame, out: &mut Vec<u8>) -> usize {
        let mut body = [0; MAX_BODY + 8];
        let length = frame.write_body(&mut body);
        let mut line = BitBuffer::<MAX_LEVEL_BYTES>::new();
        line.push(u64::from(FLAG) << PREFRAME_BITS, PREFRAME_BITS + 8);
        let mut ones = 0;
        for start in (0..length).step_by(STRIDE) {
            let mut count = 8 * (length - start).min(STRIDE) as u32;
            let mut bits = load(&body[start..]) & low_bits(count);
            while count > 0 {
                match until_five_ones(bits, count, ones) {
                    Ok(run) => {
                        line.push(bits & low_bits(run), run);
                        line.push(0, 1);
                        (bits, count, ones) = (bits >> run, count - run, 0);
                    }
                    Err(trailing) => {
                        line.push(bits, count);
                        (count, ones) = (0, trailing);
                    }
                }
            }
        }
        line.push(u64::from(FLAG), 8);
        let sent = line.bits();
        // Idle ones fill the last word, so the level after it is the level after the flag.
        line.push(low_bits(56), 56);
        line.push(low_bits(8), 8);
        let bytes = sent.div_ceil(8);
        for word in line.bytes[..bytes.next_multiple_of(8)].chunks_exact_mut(8) {
            let levels = self.nrzi(load(word));
            word.copy_from_slice(&levels.to_le_bytes());
        }
        out.extend_from_slice(&line.bytes[..bytes]);
        sent
    }

    /// A zero is a transition, so each level is the parity of the zeros so far.
    fn nrzi(&mut self, bits: u64) -> u64 {
        let mut levels = !bits;
        for shift in [1, 2, 4, 8, 16, 32] {
            levels ^= levels << shift;
        }
        if self.high {
            levels = !levels;
        }
        self.high = levels >> 63 == 1;
        levels
    }
}

/// A streaming decoder of fixed size, for either polarity. It is in step again at the first flag
/// after any garbage. Fragments shorter than a frame are idle noise and are not reported.
#[derive(Clone, Debug)]
pub struct Decoder {
    body: BitBuffer<{ MAX_BODY + 9 }>,
    level: u64,
    ones: u32,
    opened: bool,
}

impl Default for Decoder {
    fn default() -> Self {
        Self::new()
    }
}

impl Decoder {
    /// A decoder that waits for a flag.
    pub fn new() -> Self {
        Self {
            body: BitBuffer::new(),
            level: 1,
            ones: 0,
            opened: false,
        }
    }

    /// Decodes packed line levels and hands each finding to `found`.
    pub fn decode(&mut self, levels: &[u8], mut found: impl FnMut(Decoded)) {
        for start in (0..levels.len()).step_by(STRIDE) {
            let count = 8 * (levels.len() - start).min(STRIDE) as u32;
            self.decode_word(load(&levels[start..]), count, &mut found);
        }
    }

    /// Decodes `bit_times` of one level, as measured between two edges.
    pub fn decode_run(&mut self, high: bool, bit_times: u32, mut found: impl FnMut(Decoded)) {
        // Past the seven ones of an abort, more idle line changes nothing.
        if bit_times > 0 {
            self.decode_word(
                if high { u64::MAX } else { 0 },
                bit_times.min(16),
                &mut found,
            );
        }
    }

    /// How many bits have come since the last flag, or `None` while waiting for one.
    pub fn pending_bits(&self) -> Option<usize> {
        self.opened.then(|| self.body.bits())
    }

    fn decode_word(&mut self, levels: u64, mut count: u32, found: &mut impl FnMut(Decoded)) {
        let mut bits = !(levels ^ (levels << 1 | self.level)) & low_bits(count);
        self.level = levels >> (count - 1) & 1;
        while count > 0 {
            let used = if self.ones >= 5 {
                self.after_five_ones(bits & 1 == 1, found);
                1
            } else {
                let (run, ones) = match until_five_ones(bits, count, self.ones) {
                    Ok(run) => (run, 5),
                    Err(trailing) => (count, trailing),
                };
                self.ones = ones;
                if self.opened {
                    self.body.push(bits & low_bits(run), run);
                    if self.body.bits() > 8 * MAX_BODY + FLAG_PREFIX_BITS {
                        self.give_up(Damage::TooLong, found);
                    }
                }
                run
            };
            bits >>= used;
            count -= used;
        }
    }

    #[inline]
    fn after_five_ones(&mut self, one: bool, found: &mut impl FnMut(Decoded)) {
        match (self.ones, one) {
            (5, true) => self.ones = 6,
            (6, true) => {
                self.ones = 7;
                self.give_up(Damage::Broken, found);
            }
            (6, false) => {
                self.ones = 0;
                self.close(found);
            }
            (_, true) => {}
            (_, false) => self.ones = 0,
        }
    }

    fn close(&mut self, found: &mut impl FnMut(Decoded)) {
        let bits = self.body.bits().saturating_sub(FLAG_PREFIX_BITS);
        match self.plausible_body() {
            Some(body) if bits.is_multiple_of(8) => found(Decoded::from_body(body)),
            Some(body) => found(Decoded::damaged(Damage::Broken, body)),
            None => {}
        }
        self.body.clear();
        self.opened = true;
    }

    fn give_up(&mut self, damage: Damage, found: &mut impl FnMut(Decoded)) {
        if let Some(body) = self.plausible_body() {
            found(Decoded::damaged(damage, body));
        }
        self.body.clear();
        self.opened = false;
    }

    /// The bytes since the last flag, unless they are too few or only the next preframe sync.
    fn plausible_body(&self) -> Option<&[u8]> {
        let length = (self.body.bits().saturating_sub(FLAG_PREFIX_BITS) / 8).min(MAX_BODY);
        let body = &self.body.bytes[..length];
        (length >= OVERHEAD && body[1..].iter().any(|&byte| byte != 0)).then_some(body)
    }
}
