//! The bit-synchronous encoding of real BITBUS: zero insertion, NRZI and preframe sync.
//!
//! A frame stands between two flags, `01111110`. So that no flag appears inside it, the sender
//! inserts a zero after every five ones, and the receiver removes it. What follows five ones
//! therefore decides everything:
//!
//! | Bits | Meaning |
//! | --- | --- |
//! | `11111 0` | five ones of data |
//! | `11111 10` | a flag |
//! | `11111 11` | an abort, or an idle line |
//!
//! On the wire a zero is a change of level and a one is none (NRZI), so polarity does not matter.
//!
//! Line levels are packed into bytes, the earliest in the least significant bit. For speed, both
//! directions work on 56 bits at a time and stop only where five ones stand in a row.

use crate::frame::{FLAG, MAX_BODY, OVERHEAD, PREFRAME_BITS};
use crate::{Damage, Decoded, Frame};
use alloc::vec::Vec;

/// Bytes taken at once. The spare byte of the word holds the ones carried over.
const STRIDE: usize = 7;
/// Bits of a closing flag that look like data until its sixth one arrives.
const FLAG_PREFIX_BITS: usize = 6;
/// The longest frame with every fifth bit stuffed, its sync and flags, and room to store a word.
const MAX_LEVEL_BYTES: usize = MAX_BODY * 6 / 5 + 24;
/// The longest run of one level that is decoded. Past the seven ones of an abort, more idle line
/// changes nothing.
const MAX_RUN_BITS: u32 = 16;

/// A mask of the lowest `count` bits.
const fn low_bits(count: u32) -> u64 {
    (1 << count) - 1
}

/// The first eight bytes, or as many as there are, as a word with the first byte lowest.
fn load(bytes: &[u8]) -> u64 {
    match bytes.first_chunk() {
        Some(word) => u64::from_le_bytes(*word),
        None => bytes
            .iter()
            .rev()
            .fold(0, |word, &byte| word << 8 | u64::from(byte)),
    }
}

/// What a search for five ones in a row has found.
enum FiveOnes {
    /// The first such run ends after this many bits.
    EndAfter(u32),
    /// There is none. The bits end in this many ones, with which a run may begin.
    Absent { trailing_ones: u32 },
}

/// Searches the lowest `count` of `bits`, which follow `ones` ones (at most four).
fn find_five_ones(bits: u64, count: u32, ones: u32) -> FiveOnes {
    let joined = bits << ones | low_bits(ones);
    // Each has a bit set wherever a run of that many ones starts.
    let twos = joined & joined >> 1;
    let fours = twos & twos >> 2;
    let fives = fours & joined >> 4;

    if fives == 0 {
        let trailing_ones = (joined << (64 - count - ones)).leading_ones();
        FiveOnes::Absent { trailing_ones }
    } else {
        FiveOnes::EndAfter(fives.trailing_zeros() + 5 - ones)
    }
}

/// Packs bits into bytes by storing whole words.
#[derive(Clone, Debug)]
struct BitBuffer<const N: usize> {
    bytes: [u8; N],
    /// How many of the bytes are complete.
    whole: usize,
    /// The bits after those, of which there are `tail_bits`: always fewer than 8.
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
        self.whole = 0;
        self.tail = 0;
        self.tail_bits = 0;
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
                match find_five_ones(bits, count, ones) {
                    FiveOnes::EndAfter(run) => {
                        line.push(bits & low_bits(run), run);
                        // The inserted zero.
                        line.push(0, 1);
                        bits >>= run;
                        count -= run;
                        ones = 0;
                    }
                    FiveOnes::Absent { trailing_ones } => {
                        line.push(bits, count);
                        count = 0;
                        ones = trailing_ones;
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
    /// The bits since the last flag, with the inserted zeros removed.
    body: BitBuffer<{ MAX_BODY + 9 }>,
    /// The line's last level, 0 or 1.
    level: u64,
    /// How many ones in a row have just come, counted up to seven.
    ones: u32,
    /// Whether a flag has opened a frame. Until one has, bits are not stored.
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
        if bit_times > 0 {
            let levels = if high { u64::MAX } else { 0 };
            self.decode_word(levels, bit_times.min(MAX_RUN_BITS), &mut found);
        }
    }

    /// How many bits have come since the last flag, or `None` while waiting for one.
    pub fn pending_bits(&self) -> Option<usize> {
        self.opened.then(|| self.body.bits())
    }

    fn decode_word(&mut self, levels: u64, mut count: u32, found: &mut impl FnMut(Decoded)) {
        // A bit is a one where the level is the same as the one before.
        let previous_levels = levels << 1 | self.level;
        let mut bits = !(levels ^ previous_levels) & low_bits(count);
        self.level = levels >> (count - 1) & 1;

        while count > 0 {
            let used = if self.ones >= 5 {
                self.after_five_ones(bits & 1 == 1, found);
                1
            } else {
                self.take_data(bits, count, found)
            };
            bits >>= used;
            count -= used;
        }
    }

    /// Stores bits up to the next five ones in a row, and returns how many it took.
    #[inline]
    fn take_data(&mut self, bits: u64, count: u32, found: &mut impl FnMut(Decoded)) -> u32 {
        let taken = match find_five_ones(bits, count, self.ones) {
            FiveOnes::EndAfter(run) => {
                self.ones = 5;
                run
            }
            FiveOnes::Absent { trailing_ones } => {
                self.ones = trailing_ones;
                count
            }
        };
        if self.opened {
            self.body.push(bits & low_bits(taken), taken);
            if self.body.bits() > 8 * MAX_BODY + FLAG_PREFIX_BITS {
                self.give_up(Damage::TooLong, found);
            }
        }
        taken
    }

    /// Takes one bit that follows five ones or more.
    #[inline]
    fn after_five_ones(&mut self, is_one: bool, found: &mut impl FnMut(Decoded)) {
        match (self.ones, is_one) {
            (5, true) => self.ones = 6,
            // An abort.
            (6, true) => {
                self.ones = 7;
                self.give_up(Damage::Broken, found);
            }
            // A flag.
            (6, false) => {
                self.ones = 0;
                self.close(found);
            }
            // The line is idle.
            (_, true) => {}
            // An inserted zero, or the end of the idling.
            (_, false) => self.ones = 0,
        }
    }

    /// A flag ends one frame and opens the next.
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

    /// Reports what has come as damaged, and waits for a flag.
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
        if length < OVERHEAD {
            return None;
        }
        let is_only_sync = body[1..].iter().all(|&byte| byte == 0);
        if is_only_sync { None } else { Some(body) }
    }
}
