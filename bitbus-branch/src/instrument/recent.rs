//! Bits that were written, and that their unit has not shown yet. No I/O.
//!
//! To write one bit, the whole register is read, changed and written. Many units show a write only
//! after their next scan, so that read may still have a neighbour's old value, which the write
//! would put back. So a bit is taken from here until the unit has shown it. From then on the unit
//! is believed again, and a change at its panel stands.

use std::collections::BTreeMap;
use std::time::Duration;
use tokio::time::Instant;

/// A write that has not shown in this time did not take, or was undone before any read saw it.
const MAX_DELAY: Duration = Duration::from_secs(30);

#[derive(Clone, Copy)]
struct Unseen {
    /// The last that was written.
    value: bool,
    /// Changes that are still to show. After "on" and "off", an "off" may be the state before both.
    changes: u32,
    written: Instant,
}

/// By unit, address and bit. It has at most the bits of the points that can be written.
#[derive(Clone, Default)]
pub(crate) struct RecentWrites(BTreeMap<(u8, u16, u8), Unseen>);

fn is_set(word: u16, bit: u8) -> bool {
    word >> bit & 1 == 1
}

impl RecentWrites {
    /// The bits in `masks` may be about to be written. The slices start at the address `first`.
    pub fn note_write(&mut self, unit: u8, first: u16, words: &[u16], masks: &[u16]) {
        self.expire();
        let written = Instant::now();
        for (address, (&word, &mask)) in (first..=u16::MAX).zip(words.iter().zip(masks)) {
            for bit in (0..16).filter(|&bit| is_set(mask, bit)) {
                let value = is_set(word, bit);
                let changes = match self.0.get(&(unit, address, bit)) {
                    Some(earlier) => earlier
                        .changes
                        .saturating_add(u32::from(earlier.value != value)),
                    None => 1,
                };
                self.0.insert(
                    (unit, address, bit),
                    Unseen {
                        value,
                        changes,
                        written,
                    },
                );
            }
        }
    }

    pub fn note_read(&mut self, unit: u8, first: u16, words: &[u16]) {
        self.0.retain(|&(owner, address, bit), unseen| {
            let word = address
                .checked_sub(first)
                .and_then(|place| words.get(usize::from(place)));
            let next_to_show = unseen.value == (unseen.changes % 2 == 1);
            if owner == unit && word.is_some_and(|&word| is_set(word, bit) == next_to_show) {
                unseen.changes -= 1;
            }
            unseen.changes > 0
        });
    }

    /// Makes `words`, which were just read, what the unit will hold when it has caught up.
    pub fn correct(&mut self, unit: u8, first: u16, words: &mut [u16]) {
        self.expire();
        for (address, word) in (first..=u16::MAX).zip(words) {
            for (&(.., bit), unseen) in self.0.range((unit, address, 0)..(unit, address, 16)) {
                *word = *word & !(1 << bit) | u16::from(unseen.value) << bit;
            }
        }
    }

    fn expire(&mut self) {
        self.0
            .retain(|_, unseen| unseen.written.elapsed() < MAX_DELAY);
    }
}
