use crate::frame::OVERHEAD;
use crate::{Damaged, Frame, FrameKind};
use arrayvec::ArrayVec;

/// Frames whose echo is awaited: two full turns.
const MOST_AWAITED: usize = 16;
/// Turns in a row without a telling echo, after which the adapter is taken not to echo.
const MISSES_TO_FORGET: u8 = 4;
/// Address, control and enough information to include a message's reply flag.
const HEAD: usize = 6;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct Fingerprint {
    head: [u8; HEAD],
    info_bytes: u8,
}

impl Fingerprint {
    fn of(frame: &Frame) -> Self {
        let mut head = [frame.address(), frame.control(), 0, 0, 0, 0];
        head[2..].iter_mut().zip(frame.info()).for_each(|(slot, byte)| *slot = *byte);
        Self { head, info_bytes: frame.info().len() as u8 }
    }

    /// Only RR and RNR can come from the other end just as they were sent.
    fn is_telling(&self) -> bool {
        !matches!(FrameKind::of(self.head[1]), FrameKind::Rr { .. } | FrameKind::Rnr { .. })
    }

    fn begins_with(&self, bytes: &[u8]) -> bool {
        let info_bytes = usize::from(self.info_bytes);
        let known = HEAD.min(2 + info_bytes);
        bytes.len() < info_bytes + OVERHEAD
            && self.head[..known].iter().zip(bytes).all(|(a, b)| a == b)
    }
}

/// Recognises one's own frames coming back from an adapter that hears itself.
///
/// It learns from the handshake whether the adapter echoes, since an echoed DISC or UA cannot
/// have come from the other end, and so knows whether an RR just like the one sent is an echo.
#[derive(Debug)]
pub struct EchoFilter {
    awaited: ArrayVec<Fingerprint, MOST_AWAITED>,
    /// Information just like this is an echo however late it comes, as the reply flag is in it.
    information: ArrayVec<Fingerprint, MOST_AWAITED>,
    declared: bool,
    misses: u8,
}

impl EchoFilter {
    /// A filter that has learned nothing. With `declared`, it always expects an echo.
    pub fn new(declared: bool) -> Self {
        Self {
            awaited: ArrayVec::new(),
            information: ArrayVec::new(),
            declared,
            misses: MISSES_TO_FORGET,
        }
    }

    /// Whether the adapter is believed to echo.
    pub fn echoes(&self) -> bool {
        self.declared || self.misses < MISSES_TO_FORGET
    }

    /// Notes a frame that is being sent.
    pub fn sent(&mut self, frame: &Frame) {
        let kept_longer = (!frame.info().is_empty()).then_some(&mut self.information);
        for queue in [&mut self.awaited].into_iter().chain(kept_longer) {
            if queue.is_full() {
                queue.remove(0);
            }
            queue.push(Fingerprint::of(frame));
        }
    }

    /// Whether a received frame is an echo.
    pub fn is_echo(&mut self, frame: &Frame) -> bool {
        let heard = Fingerprint::of(frame);
        let credible = heard.is_telling() || self.echoes();
        if credible && (self.consume(|sent| *sent == heard) || self.information.contains(&heard)) {
            return true;
        }
        // An echo comes before the answer, so what is still awaited from this exchange is lost.
        if let Some(last) = self.awaited.iter().rposition(|sent| sent.head[0] == frame.address())
            && self.awaited.drain(..=last).next_back().is_some_and(|sent| sent.is_telling())
        {
            self.misses = self.misses.saturating_add(1);
        }
        false
    }

    /// Whether damaged bytes are an echo that was cut short. Other damage may be mere noise, with
    /// the echo still to come.
    pub fn is_damaged_echo(&mut self, damaged: &Damaged) -> bool {
        let (bytes, echoes) = (damaged.bytes(), self.echoes());
        let cut_short = |sent: &Fingerprint| {
            // It takes the reply flag to tell information from the answer to it.
            let enough = if sent.info_bytes == 0 { 2 } else { 4 };
            sent.begins_with(bytes) && (echoes || (sent.is_telling() && bytes.len() >= enough))
        };
        self.consume(cut_short)
    }

    fn consume(&mut self, matches: impl Fn(&Fingerprint) -> bool) -> bool {
        let Some(index) = self.awaited.iter().position(matches) else { return false };
        if self.awaited.drain(..=index).next_back().is_some_and(|sent| sent.is_telling()) {
            self.misses = 0;
        }
        true
    }
}
