//! Drops one's own frames, where an RS-485 adapter hears what it sends.
//!
//! The filter remembers each frame that is sent, and a received frame that is just the same is its
//! echo. The difficulty is RR and RNR: a station's RR can be the same as the master's, byte for
//! byte. All other frames are *distinctive*, since the other end never sends the same. So the filter
//! learns from those whether the adapter echoes, and only then takes an RR for an echo.

use super::queue::drop_first;
use crate::frame::OVERHEAD;
use crate::{Damaged, Frame, FrameKind};
use arrayvec::ArrayVec;

/// Frames whose echo is awaited: two full turns.
const MAX_AWAITED: usize = 16;
/// Distinctive frames in a row with no echo, after which the adapter is taken not to echo.
const MISSES_TO_FORGET: u8 = 4;
/// The address and the control byte.
const HEADER_BYTES: usize = 2;
/// The header, and the information up to a message's reply flag.
const BYTES_TO_REPLY_FLAG: usize = 4;
/// The bytes of a frame that its fingerprint holds.
const HEAD_BYTES: usize = 6;

/// The head of a frame, the length of its information, and a 1 that tells it from an empty slot.
/// It is one word, so that a search of those sent costs next to nothing.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
struct Fingerprint(u64);

impl Fingerprint {
    fn of(frame: &Frame) -> Self {
        let info_byte = |index: usize| frame.info().get(index).copied().unwrap_or(0);
        Self(u64::from_le_bytes([
            frame.address(),
            frame.control(),
            info_byte(0),
            info_byte(1),
            info_byte(2),
            info_byte(3),
            frame.info().len() as u8,
            1,
        ]))
    }

    fn address(self) -> u8 {
        self.0 as u8
    }

    fn info_bytes(self) -> usize {
        self.0.to_le_bytes()[HEAD_BYTES].into()
    }

    /// Only RR and RNR can come from the other end just as they were sent.
    fn is_distinctive(self) -> bool {
        let [_address, control, ..] = self.0.to_le_bytes();
        let kind = FrameKind::of(control);
        !matches!(kind, FrameKind::Rr { .. } | FrameKind::Rnr { .. })
    }

    /// Whether `bytes` are fewer than the frame has, and agree with it as far as is known.
    fn begins_with(self, bytes: &[u8]) -> bool {
        let is_shorter = bytes.len() < self.info_bytes() + OVERHEAD;
        let known_bytes = HEAD_BYTES.min(HEADER_BYTES + self.info_bytes());
        let known = self.0.to_le_bytes().into_iter().take(known_bytes);
        is_shorter && known.zip(bytes).all(|(sent, heard)| sent == *heard)
    }
}

/// Recognises one's own frames coming back from an adapter that hears itself.
///
/// It learns from the handshake whether the adapter echoes, since an echoed DISC or UA cannot
/// have come from the other end, and so knows whether an RR just like the one sent is an echo.
#[derive(Debug)]
pub struct EchoFilter {
    /// The frames that were sent and have not come back, oldest first.
    awaited: ArrayVec<Fingerprint, MAX_AWAITED>,
    /// How many of those, from the first, were sent before the other end was last heard.
    overtaken: usize,
    /// A ring of the latest information frames. One just like these is an echo however late it
    /// comes, since an order and a reply differ in their reply flag.
    information: [Fingerprint; MAX_AWAITED],
    /// The slot of that ring to overwrite next, modulo its length.
    oldest_information: u8,
    /// The user has said that the adapter echoes.
    declared: bool,
    /// Distinctive frames in a row whose answer came with no echo before it.
    misses: u8,
}

impl EchoFilter {
    /// A filter that has learned nothing. With `declared`, it always expects an echo.
    pub fn new(declared: bool) -> Self {
        Self {
            awaited: ArrayVec::new(),
            overtaken: 0,
            information: [Fingerprint::default(); MAX_AWAITED],
            oldest_information: 0,
            declared,
            misses: MISSES_TO_FORGET,
        }
    }

    /// Whether the adapter is believed to echo.
    #[inline]
    pub fn echoes(&self) -> bool {
        self.declared || self.has_echoed_lately()
    }

    fn has_echoed_lately(&self) -> bool {
        self.misses < MISSES_TO_FORGET
    }

    /// Notes a frame that is being sent.
    #[inline]
    pub fn sent(&mut self, frame: &Frame) {
        let sent = Fingerprint::of(frame);
        if self.awaited.is_full() {
            self.forget_up_to(0);
        }
        let _ = self.awaited.try_push(sent);

        if sent.info_bytes() > 0 {
            self.information[usize::from(self.oldest_information) % MAX_AWAITED] = sent;
            self.oldest_information = self.oldest_information.wrapping_add(1);
        }
    }

    /// Whether a received frame is an echo.
    #[inline]
    pub fn is_echo(&mut self, frame: &Frame) -> bool {
        let heard = Fingerprint::of(frame);
        if heard.is_distinctive() || self.echoes() {
            let was_awaited = self.take_awaited(|sent| *sent == heard);
            if was_awaited || self.information.contains(&heard) {
                return true;
            }
        }

        let has_same_address = |sent: &Fingerprint| sent.address() == frame.address();
        if let Some(last) = self.awaited.iter().rposition(has_same_address) {
            self.overtake(last);
        }
        false
    }

    /// Whether damaged bytes are an echo that was cut short. Other damage may be mere noise, with
    /// the echo still to come.
    pub fn is_damaged_echo(&mut self, damaged: &Damaged) -> bool {
        let bytes = damaged.bytes();
        let echoes = self.echoes();
        self.take_awaited(|sent| {
            // It takes the reply flag to tell information from the answer to it.
            let enough_bytes = if sent.info_bytes() == 0 {
                HEADER_BYTES
            } else {
                BYTES_TO_REPLY_FLAG
            };
            let is_proof = sent.is_distinctive() && bytes.len() >= enough_bytes;
            sent.begins_with(bytes) && (echoes || is_proof)
        })
    }

    /// The other end has been heard before the echoes of the awaited frames up to index `last`.
    ///
    /// An echo comes before its answer, so those may never come. But what was heard may also be a
    /// late answer to an earlier turn, so an adapter that echoes is still expected to bring them.
    fn overtake(&mut self, last: usize) {
        let is_newly_overtaken = last >= self.overtaken;
        let last_sent = self.awaited.get(last).copied();
        if is_newly_overtaken && last_sent.is_some_and(Fingerprint::is_distinctive) {
            self.misses = self.misses.saturating_add(1);
        }
        self.overtaken = self.overtaken.max(last + 1);
        if !self.has_echoed_lately() {
            self.forget_up_to(last);
        }
    }

    /// Counts the first awaited frame that `matches` as echoed, and returns whether there was one.
    fn take_awaited(&mut self, matches: impl Fn(&Fingerprint) -> bool) -> bool {
        let Some(index) = self.awaited.iter().position(matches) else {
            return false;
        };
        if self.awaited[index].is_distinctive() {
            self.misses = 0;
        }
        // Echoes keep their order, so those of earlier frames are lost.
        self.forget_up_to(index);
        true
    }

    /// Stops awaiting the frames up to and including index `last`.
    fn forget_up_to(&mut self, last: usize) {
        drop_first(&mut self.awaited, last + 1);
        self.overtaken = self.overtaken.saturating_sub(last + 1);
        debug_assert!(self.overtaken <= self.awaited.len());
    }
}
