//! Bits that were written, and that their unit has not shown yet. No I/O.
//!
//! To write one bit, the whole register is read, changed and written. Many units show a write only
//! after their next scan, so that read may still have a neighbour's old value, which the write
//! would put back. So a bit is taken from here until the unit has shown it. From then on the unit
//! is believed again, and a change at its panel stands.
//!
//! Modbus and the MCB both use it. A driver that a reload replaces hands it to its successor.

use std::collections::HashMap;
use std::time::Duration;
use tokio::time::Instant;

/// A write that has not shown in this time did not take, or was undone before any read saw it.
const MAX_DELAY: Duration = Duration::from_secs(30);

const BITS: std::ops::Range<u8> = 0..16;

/// One bit of one register.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct BitAddress {
    unit: u8,
    register: u16,
    bit: u8,
}

#[derive(Clone, Copy)]
struct Unseen {
    /// The last that was written.
    value: bool,
    /// Changes that are still to show, at least one. After "on" and "off", an "off" may be the
    /// state before both.
    changes: u32,
    written: Instant,
}

impl Unseen {
    /// The changes alternate, and the last of them is to `value`.
    fn next_to_show(&self) -> bool {
        if self.changes % 2 == 1 {
            self.value
        } else {
            !self.value
        }
    }
}

/// It has at most the bits of the points that can be written, or could before a reload.
#[derive(Clone, Default)]
pub(crate) struct RecentWrites {
    unseen: HashMap<BitAddress, Unseen>,
}

fn is_set(word: u16, bit: u8) -> bool {
    (word >> bit) & 1 == 1
}

impl RecentWrites {
    /// The bits in `masks` may be about to be written. The slices start at the address `first`.
    pub fn note_write(&mut self, unit: u8, first: u16, words: &[u16], masks: &[u16]) {
        self.expire();
        let written = Instant::now();
        for (register, (&word, &mask)) in (first..=u16::MAX).zip(words.iter().zip(masks)) {
            for bit in BITS.filter(|&bit| is_set(mask, bit)) {
                let address = BitAddress {
                    unit,
                    register,
                    bit,
                };
                let value = is_set(word, bit);
                let changes = match self.unseen.get(&address) {
                    Some(earlier) if earlier.value == value => earlier.changes,
                    Some(earlier) => earlier.changes.saturating_add(1),
                    None => 1,
                };
                self.unseen.insert(
                    address,
                    Unseen {
                        value,
                        changes,
                        written,
                    },
                );
            }
        }
    }

    /// `words` were read, from the address `first` on.
    pub fn note_read(&mut self, unit: u8, first: u16, words: &[u16]) {
        for (address, unseen) in &mut self.unseen {
            if address.unit == unit
                && let Some(offset) = address.register.checked_sub(first)
                && let Some(&word) = words.get(usize::from(offset))
                && is_set(word, address.bit) == unseen.next_to_show()
            {
                unseen.changes -= 1;
            }
        }
        self.unseen.retain(|_, unseen| unseen.changes > 0);
    }

    /// Makes `words`, which were just read, what the unit will hold when it has caught up.
    pub fn correct(&mut self, unit: u8, first: u16, words: &mut [u16]) {
        self.expire();
        for (register, word) in (first..=u16::MAX).zip(words) {
            for bit in BITS {
                match self.unseen.get(&BitAddress {
                    unit,
                    register,
                    bit,
                }) {
                    Some(unseen) if unseen.value => *word |= 1 << bit,
                    Some(_) => *word &= !(1 << bit),
                    None => {}
                }
            }
        }
    }

    #[cfg(feature = "config")]
    pub fn merge(&mut self, other: Self) {
        self.unseen.extend(other.unseen);
    }

    fn expire(&mut self) {
        self.unseen
            .retain(|_, unseen| unseen.written.elapsed() < MAX_DELAY);
    }
}
