use super::queue::drop_first;
use crate::frame::OVERHEAD;
use crate::{Damaged, Frame, FrameKind};
use arrayvec::ArrayVec;

/// Frames whose echo is awaited: two full turns.
const MAX_AWAITED: usize = 16;
/// Turns in a row without a telling echo, after which the adapter is taken not to echo.
const MISSES_TO_FORGET: u8 = 4;
/// Address, control and enough information to include a message's reply flag.
const HEAD: usize = 6;

/// The head of a frame, the length of its information, and a 1 that tells it from an empty slot.
/// It is one word, so that a search of those sent costs next to nothing.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
struct Fingerprint(u64);

impl Fingerprint {
    fn of(frame: &Frame) -> Self {
        let at = |index: usize| frame.info().get(index).copied().unwrap_or(0);
        let (address, control, length) =
            (frame.address(), frame.control(), frame.info().len() as u8);
        Self(u64::from_le_bytes([
            address,
            control,
            at(0),
            at(1),
            at(2),
            at(3),
            length,
            1,
        ]))
    }

    fn address(self) -> u8 {
        self.0 as u8
    }

    fn info_bytes(self) -> usize {
        self.0.to_le_bytes()[HEAD].into()
    }

    /// Only RR and RNR can come from the other end just as they were sent.
    fn is_telling(self) -> bool {
        let kind = FrameKind::of(self.0.to_le_bytes()[1]);
        !matches!(kind, FrameKind::Rr { .. } | FrameKind::Rnr { .. })
    }

    fn begins_with(self, bytes: &[u8]) -> bool {
        let known = self
            .0
            .to_le_bytes()
            .into_iter()
            .take(HEAD.min(2 + self.info_bytes()));
        bytes.len() < self.info_bytes() + OVERHEAD && known.zip(bytes).all(|(a, b)| a == *b)
    }
}

/// Recognises one's own frames coming back from an adapter that hears itself.
///
/// It learns from the handshake whether the adapter echoes, since an echoed DISC or UA cannot
/// have come from the other end, and so knows whether an RR just like the one sent is an echo.
#[derive(Debug)]
pub struct EchoFilter {
    awaited: ArrayVec<Fingerprint, MAX_AWAITED>,
    /// How many of those, from the first, the other end has been heard after.
    overtaken: usize,
    /// Information just like this is an echo however late it comes, as the reply flag is in it.
    information: [Fingerprint; MAX_AWAITED],
    oldest_information: u8,
    declared: bool,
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
    pub fn echoes(&self) -> bool {
        self.declared || self.has_echoed_lately()
    }

    fn has_echoed_lately(&self) -> bool {
        self.misses < MISSES_TO_FORGET
    }

    /// Notes a frame that is being sent.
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
    pub fn is_echo(&mut self, frame: &Frame) -> bool {
        let heard = Fingerprint::of(frame);
        let credible = heard.is_telling() || self.echoes();
        if credible && (self.consume(|sent| *sent == heard) || self.information.contains(&heard)) {
            return true;
        }
        if let Some(last) = self
            .awaited
            .iter()
            .rposition(|sent| sent.address() == frame.address())
        {
            self.overtake(last);
        }
        false
    }

    /// Whether damaged bytes are an echo that was cut short. Other damage may be mere noise, with
    /// the echo still to come.
    pub fn is_damaged_echo(&mut self, damaged: &Damaged) -> bool {
        let (bytes, echoes) = (damaged.bytes(), self.echoes());
        let cut_short = |sent: &Fingerprint| {
            // It takes the reply flag to tell information from the answer to it.
            let enough = if sent.info_bytes() == 0 { 2 } else { 4 };
            sent.begins_with(bytes) && (echoes || (sent.is_telling() && bytes.len() >= enough))
        };
        self.consume(cut_short)
    }

    /// An echo comes before its answer, so these may be lost. But what was heard may also be a late
    /// answer to an earlier turn, so an adapter that echoes is still expected to bring them.
    fn overtake(&mut self, last: usize) {
        if last >= self.overtaken && self.awaited.get(last).is_some_and(|it| it.is_telling()) {
            self.misses = self.misses.saturating_add(1);
        }
        self.overtaken = self.overtaken.max(last + 1);
        if !self.has_echoed_lately() {
            self.forget_up_to(last);
        }
    }

    fn consume(&mut self, matches: impl Fn(&Fingerprint) -> bool) -> bool {
        let Some(index) = self.awaited.iter().position(matches) else {
            return false;
        };
        if self.forget_up_to(index).is_telling() {
            self.misses = 0;
        }
        true
    }

    /// Returns the last that it forgets.
    fn forget_up_to(&mut self, last: usize) -> Fingerprint {
        let forgotten = self.awaited.get(last).copied().unwrap_or_default();
        drop_first(&mut self.awaited, last + 1);
        self.overtaken = self.overtaken.saturating_sub(last + 1);
        forgotten
    }
}
