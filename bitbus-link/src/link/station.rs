//! A station's end of the link.

use super::window::{MAX_WINDOW, Window};
use crate::{Address, Frame, FrameKind};

/// What a frame from the master meant.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Heard {
    /// Its information is a new message.
    pub deliver: bool,
    /// The link ended or began anew: replies to earlier orders must not be sent.
    pub reset: bool,
}

/// SDLC's two modes of a secondary station.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Mode {
    Disconnected,
    NormalResponse,
}

/// A station's end of the link. It transmits only when polled, and once for each poll.
///
/// It holds up to `FRAMES` frames until they are acknowledged, which limits its window.
#[derive(Debug)]
pub struct StationLink<const FRAMES: usize = { MAX_WINDOW as usize }> {
    address: Address,
    mode: Mode,
    /// Empty while disconnected.
    window: Window<FRAMES>,
    /// The station has no room for a message, and says RNR.
    busy: bool,
    /// The master's last frame was RNR, so the answer carries no information.
    master_busy: bool,
    /// The master's last frame had the poll bit, and has not been answered.
    polled: bool,
    /// The master's last frame was DISC or SNRM, so the answer is UA.
    owes_ua: bool,
}

impl StationLink {
    /// A disconnected link.
    pub fn new(address: Address) -> Self {
        Self::sized(address)
    }
}

impl<const FRAMES: usize> StationLink<FRAMES> {
    /// A disconnected link that holds 1 to 7 frames, as its type says.
    pub const fn sized(address: Address) -> Self {
        Self {
            address,
            mode: Mode::Disconnected,
            window: Window::new(),
            busy: false,
            master_busy: false,
            polled: false,
            owes_ua: false,
        }
    }

    /// Ends the link. Polls draw FRMR until the master opens it again.
    pub fn close(&mut self) {
        self.enter(Mode::Disconnected);
        self.owes_ua = false;
    }

    /// Whether the master has opened the link.
    pub fn is_open(&self) -> bool {
        self.mode == Mode::NormalResponse
    }

    /// Whether the master is waiting for [`answer`](Self::answer).
    pub fn is_polled(&self) -> bool {
        self.polled
    }

    /// Whether `frame` is information with the number that comes next.
    pub fn is_next(&self, frame: &Frame) -> bool {
        let FrameKind::Information { ns, .. } = frame.kind() else {
            return false;
        };
        self.is_open() && ns == self.window.expected()
    }

    /// Allows 1 to 7 frames a turn, once both ends have agreed. A new link starts with 1.
    pub fn set_window(&mut self, frames: u8) {
        self.window.resize(frames);
    }

    /// While busy, the station takes no message and says RNR.
    pub fn set_busy(&mut self, busy: bool) {
        self.busy = busy;
    }

    /// How many frames may be queued for the next answer.
    pub fn room(&self) -> usize {
        if self.is_open() {
            self.window.room()
        } else {
            0
        }
    }

    /// Queues the information of `frame`; the link sets its address and control.
    /// Returns false, and does nothing, if there is no [`room`](Self::room).
    pub fn push(&mut self, frame: Frame) -> bool {
        let Some(queued) = self.push_empty() else {
            return false;
        };
        *queued = frame;
        true
    }

    /// Like [`push`](Self::push), but returns the queued frame for its information to be added.
    pub fn push_empty(&mut self) -> Option<&mut Frame> {
        if self.room() > 0 {
            self.window.push()
        } else {
            None
        }
    }

    /// Takes any frame heard on the line.
    pub fn handle_frame(&mut self, frame: &Frame) -> Heard {
        if frame.address() != self.address.get() {
            // The master has moved on, and an answer now would collide.
            self.polled = false;
            return Heard::default();
        }
        let kind = frame.kind();
        if matches!(kind, FrameKind::Ua | FrameKind::Frmr) {
            // Only stations send these.
            return Heard::default();
        }

        self.polled = frame.ends_turn();
        self.master_busy = matches!(kind, FrameKind::Rnr { .. });
        self.owes_ua = matches!(kind, FrameKind::Disc | FrameKind::Snrm);
        match kind {
            FrameKind::Disc => self.restart_in(Mode::Disconnected),
            FrameKind::Snrm => self.restart_in(Mode::NormalResponse),
            FrameKind::Information { ns, nr } => self.handle_numbered(Some(ns), nr),
            FrameKind::Rr { nr } | FrameKind::Rnr { nr } => self.handle_numbered(None, nr),
            _ if self.polled => self.reject(),
            _ => Heard::default(),
        }
    }

    /// Takes the numbers of a frame. It has an `ns` if it carries a message.
    fn handle_numbered(&mut self, ns: Option<u8>, nr: u8) -> Heard {
        if !self.is_open() {
            return Heard::default();
        }
        let Some(acknowledged) = self.window.acknowledged_by(nr) else {
            return self.reject();
        };
        self.window.release(acknowledged);
        if self.polled {
            self.window.adapt();
        }

        // A message that is not accepted is not acknowledged either, so the master repeats it.
        let deliver = match ns {
            Some(ns) if !self.busy => self.window.accept(ns),
            _ => false,
        };
        Heard {
            deliver,
            reset: false,
        }
    }

    /// Appends the answer to the last poll to `out`: nothing if there is none to answer.
    #[cfg(feature = "alloc")]
    pub fn answer(&mut self, out: &mut alloc::vec::Vec<Frame>) {
        self.answer_with(|frame| frame.copy_to(out));
    }

    /// Gives the answer to the last poll to `send`: nothing if there is none to answer.
    pub fn answer_with(&mut self, mut send: impl FnMut(&Frame)) {
        if !self.polled {
            return;
        }
        self.polled = false;
        debug_assert!(self.is_open() || self.window.is_empty());

        let address = self.address.get();
        let nr = self.window.expected();
        let kind = if self.owes_ua {
            FrameKind::Ua
        } else if !self.is_open() {
            FrameKind::Frmr
        } else if !self.window.is_empty() && !self.master_busy {
            for frame in self.window.transmit(address, self.window.burst()) {
                send(frame);
            }
            return;
        } else if self.busy {
            FrameKind::Rnr { nr }
        } else {
            FrameKind::Rr { nr }
        };
        send(&Frame::bare(address, kind));
    }

    /// No frame and no number is carried from one link to the next.
    fn enter(&mut self, mode: Mode) {
        self.mode = mode;
        self.window.clear();
    }

    /// Obeys DISC or SNRM.
    fn restart_in(&mut self, mode: Mode) -> Heard {
        self.enter(mode);
        Heard {
            deliver: false,
            reset: true,
        }
    }

    /// Ends the link over a frame that makes no sense, so that the master is told FRMR.
    fn reject(&mut self) -> Heard {
        let was_open = self.is_open();
        self.enter(Mode::Disconnected);
        Heard {
            deliver: false,
            reset: was_open,
        }
    }
}
