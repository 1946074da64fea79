//! The go-back-N numbering that both ends of a link share.

use super::queue::drop_first;
use crate::{Frame, FrameKind};
use arrayvec::ArrayVec;

/// The most frames in a turn: one less than there are sequence numbers.
pub const MAX_WINDOW: u8 = 7;
/// Sequence numbers count modulo 8.
const SEQUENCE_MASK: u8 = 7;
/// Turns without loss after which the burst grows by a frame.
const CLEAN_TURNS_TO_GROW: u8 = 4;

/// One end's sequence numbers, with room for `FRAMES` unacknowledged frames.
///
/// Always `last_burst <= ever_sent <= unacknowledged.len()`, and `1 <= burst <= size <= FRAMES`.
#[derive(Debug)]
pub(super) struct Window<const FRAMES: usize> {
    /// The frames to send or to repeat, oldest first. They are numbered as they are sent.
    unacknowledged: ArrayVec<Frame, FRAMES>,
    /// The number of the first unacknowledged frame.
    oldest: u8,
    /// The number of the next frame that will be taken from the other end.
    expected: u8,
    /// How many of the unacknowledged frames have been on the wire at all.
    ever_sent: usize,
    /// How many of them were on the wire in the last turn.
    last_burst: usize,
    /// The frames a turn that both ends have agreed on.
    size: u8,
    /// The frames a turn for now: `size`, or fewer after losses.
    burst: u8,
    /// Turns without loss since the burst last changed.
    clean_turns: u8,
}

impl<const FRAMES: usize> Window<FRAMES> {
    pub const fn new() -> Self {
        const { assert!(FRAMES >= 1 && FRAMES <= MAX_WINDOW as usize) };
        Self {
            unacknowledged: ArrayVec::new_const(),
            oldest: 0,
            expected: 0,
            ever_sent: 0,
            last_burst: 0,
            size: 1,
            burst: 1,
            clean_turns: 0,
        }
    }

    /// Makes it as new. Assigning a new one would copy the memory of all its frames.
    pub fn clear(&mut self) {
        self.unacknowledged.clear();
        self.oldest = 0;
        self.expected = 0;
        self.ever_sent = 0;
        self.last_burst = 0;
        self.size = 1;
        self.burst = 1;
        self.clean_turns = 0;
    }

    pub fn resize(&mut self, size: u8) {
        self.size = size.clamp(1, FRAMES as u8);
        self.burst = self.size;
    }

    pub fn burst(&self) -> u8 {
        self.burst
    }

    pub fn expected(&self) -> u8 {
        self.expected
    }

    pub fn is_empty(&self) -> bool {
        self.unacknowledged.is_empty()
    }

    /// Whether the next burst would repeat a frame.
    pub fn has_repeats(&self) -> bool {
        self.ever_sent > 0
    }

    /// How many new frames the next burst has room for.
    pub fn room(&self) -> usize {
        usize::from(self.burst).saturating_sub(self.unacknowledged.len())
    }

    /// Adds a frame with no information, to be filled where it is. The caller has checked for room.
    pub fn push(&mut self) -> Option<&mut Frame> {
        self.unacknowledged.try_push(Frame::blank()).ok()?;
        self.unacknowledged.last_mut()
    }

    /// How many frames `nr` acknowledges, or `None` if it names one that was never sent.
    pub fn acknowledged_by(&self, nr: u8) -> Option<usize> {
        let count = usize::from(nr.wrapping_sub(self.oldest) & SEQUENCE_MASK);
        (count <= self.ever_sent).then_some(count)
    }

    /// Forgets the oldest `count` frames, as [`acknowledged_by`](Self::acknowledged_by) gave it.
    pub fn release(&mut self, count: usize) {
        debug_assert!(count <= self.ever_sent);
        drop_first(&mut self.unacknowledged, count);
        self.oldest = (self.oldest + count as u8) & SEQUENCE_MASK;
        self.ever_sent -= count;
        self.last_burst = self.last_burst.saturating_sub(count);
    }

    /// Takes frame `ns` if it is the next in order. A repeat fails this test, which is why no
    /// message is delivered twice.
    pub fn accept(&mut self, ns: u8) -> bool {
        let in_order = ns == self.expected;
        if in_order {
            self.expected = (ns + 1) & SEQUENCE_MASK;
        }
        in_order
    }

    /// Sizes the next burst from the fate of the last: a lost frame wastes all that follow it.
    pub fn adapt(&mut self) {
        let lost_a_frame = self.last_burst > 0;
        if lost_a_frame {
            self.burst = self.burst.div_ceil(2);
            self.clean_turns = 0;
        } else if self.burst < self.size {
            self.clean_turns += 1;
            if self.clean_turns == CLEAN_TURNS_TO_GROW {
                self.burst += 1;
                self.clean_turns = 0;
            }
        }
        self.last_burst = 0;
        debug_assert!((1..=self.size).contains(&self.burst));
    }

    /// Numbers up to `max_frames` from the oldest unacknowledged one, and counts them as sent.
    pub fn transmit(&mut self, address: u8, max_frames: u8) -> &[Frame] {
        debug_assert!(self.ever_sent <= self.unacknowledged.len());
        let count = self.unacknowledged.len().min(usize::from(max_frames));
        let burst = &mut self.unacknowledged[..count];
        for (index, frame) in burst.iter_mut().enumerate() {
            let kind = FrameKind::Information {
                ns: self.oldest + index as u8,
                nr: self.expected,
            };
            let ends_turn = index + 1 == count;
            frame.set_header(address, kind.control(ends_turn));
        }

        self.ever_sent = self.ever_sent.max(count);
        self.last_burst = count;
        burst
    }
}
