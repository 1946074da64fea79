use super::queue::drop_first;
use crate::{Frame, FrameKind};
use arrayvec::ArrayVec;

/// The most frames in a turn: one less than there are sequence numbers.
pub const MAX_WINDOW: u8 = 7;
/// Turns without loss after which the burst grows by a frame.
const CLEAN_TURNS_TO_GROW: u8 = 4;

/// The go-back-N numbering that both ends share, with room for `FRAMES` unacknowledged frames.
#[derive(Debug)]
pub(super) struct Window<const FRAMES: usize> {
    unacknowledged: ArrayVec<Frame, FRAMES>,
    /// The number of the first unacknowledged frame.
    oldest: u8,
    expected: u8,
    /// How many of the unacknowledged frames have been on the wire at all, and in the last turn.
    ever_sent: usize,
    last_burst: usize,
    size: u8,
    burst: u8,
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

    /// As new, without a move of the frames' memory.
    pub fn clear(&mut self) {
        self.unacknowledged.clear();
        (self.oldest, self.expected, self.ever_sent, self.last_burst) = (0, 0, 0, 0);
        (self.size, self.burst, self.clean_turns) = (1, 1, 0);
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

    pub fn has_repeats(&self) -> bool {
        self.ever_sent > 0
    }

    /// How many new frames the next burst has room for.
    pub fn room(&self) -> usize {
        usize::from(self.burst).saturating_sub(self.unacknowledged.len())
    }

    /// Adds a frame with no information, to be filled where it is. The caller has checked for room.
    pub fn push(&mut self) -> Option<&mut Frame> {
        self.unacknowledged
            .try_push(Frame::bare(0, FrameKind::Ui))
            .ok()?;
        self.unacknowledged.last_mut()
    }

    /// How many frames `nr` acknowledges, or `None` if it names one that was never sent.
    pub fn acknowledged_by(&self, nr: u8) -> Option<usize> {
        let count = usize::from(nr.wrapping_sub(self.oldest) & 7);
        (count <= self.ever_sent).then_some(count)
    }

    pub fn release(&mut self, count: usize) {
        drop_first(&mut self.unacknowledged, count);
        self.oldest = (self.oldest + count as u8) & 7;
        self.ever_sent -= count;
        self.last_burst = self.last_burst.saturating_sub(count);
    }

    /// Takes frame `ns` if it is the next in order.
    pub fn accept(&mut self, ns: u8) -> bool {
        let in_order = ns == self.expected;
        if in_order {
            self.expected = (ns + 1) & 7;
        }
        in_order
    }

    /// Sizes the next burst from the fate of the last: a lost frame wastes all that follow it.
    pub fn adapt(&mut self) {
        if self.last_burst > 0 {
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
    }

    /// Numbers up to `most` frames from the oldest unacknowledged one, and counts them as sent.
    pub fn transmit(&mut self, address: u8, most: u8) -> &[Frame] {
        let count = self.unacknowledged.len().min(usize::from(most));
        let burst = &mut self.unacknowledged[..count];
        for (index, frame) in burst.iter_mut().enumerate() {
            let kind = FrameKind::Information {
                ns: self.oldest + index as u8,
                nr: self.expected,
            };
            frame.set_header(address, kind.control(index + 1 == count));
        }
        self.ever_sent = self.ever_sent.max(count);
        self.last_burst = count;
        burst
    }
}
