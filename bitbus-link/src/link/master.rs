use super::window::{MAX_WINDOW, Window};
use crate::{Address, Frame, FrameKind};

/// Answered turns in which nothing gets across, after which the link counts as stuck.
const STUCK_TURNS: u8 = 32;
/// Disconnected mode, which other SDLC stations send where ours send FRMR.
const DM: FrameKind = FrameKind::Other(0x0f);

/// Why a link ended, or could not be opened.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Loss {
    /// Every try went unanswered.
    Silent,
    /// The station has no open link, usually because it restarted.
    Rejected {
        /// The last frame queued was sent once, and drew this answer: the station did not take it.
        last_frame_refused: bool,
    },
    /// The station's numbering makes no sense, or it answers but never takes a frame.
    OutOfStep,
}

/// A link opening or ending.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LinkChange {
    /// The handshake is complete.
    Opened,
    /// Unacknowledged frames are dropped, and the next turn starts a handshake.
    Lost(Loss),
}

/// What a frame from the station meant.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Answer {
    /// Its information is a new message.
    pub deliver: bool,
    /// The line is the master's again.
    pub turn_over: bool,
    /// It answers an earlier turn, or none.
    pub stray: bool,
    /// The link opened or ended.
    pub change: Option<LinkChange>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Phase {
    Disconnecting,
    Connecting,
    Open,
}

/// The master's end of the link to one station.
#[derive(Debug)]
pub struct MasterLink {
    address: Address,
    tries: u8,
    phase: Phase,
    window: Window<{ MAX_WINDOW as usize }>,
    /// Turns in a row that timed out, or that failed to advance the handshake.
    failures: u8,
    handshake_rejections: u8,
    stuck_turns: u8,
    /// Turns that timed out, whose answers may yet arrive.
    owed_answers: u8,
    station_busy: bool,
    /// The present turn carries information, none of which was sent before.
    fresh_turn: bool,
    /// Something was acknowledged or delivered in the present turn.
    progressed: bool,
    /// The Nr of the last turn, and whether no turn before it had asked for that frame.
    asked_for: (u8, bool),
    /// Whether the answer that is coming in began with that frame. `None` until it has information.
    answer_fits: Option<bool>,
}

impl MasterLink {
    /// A closed link that is given up after `tries` unanswered turns in a row.
    pub fn new(address: Address, tries: u8) -> Self {
        Self {
            address,
            tries: tries.max(1),
            phase: Phase::Disconnecting,
            window: Window::new(),
            failures: 0,
            handshake_rejections: 0,
            stuck_turns: 0,
            owed_answers: 0,
            station_busy: false,
            fresh_turn: false,
            progressed: false,
            asked_for: (0, false),
            answer_fits: None,
        }
    }

    /// Drops what is unacknowledged. The next turn starts a handshake.
    pub fn close(&mut self) {
        *self = Self::new(self.address, self.tries);
    }

    /// Whether the handshake is complete.
    pub fn is_open(&self) -> bool {
        self.phase == Phase::Open
    }

    /// Whether the station has answered since the link was closed.
    pub fn has_answered(&self) -> bool {
        self.phase != Phase::Disconnecting || self.handshake_rejections > 0
    }

    /// Whether the station's last word was RNR.
    pub fn is_station_busy(&self) -> bool {
        self.station_busy
    }

    /// Whether every frame queued has been acknowledged.
    pub fn is_acknowledged(&self) -> bool {
        self.window.is_empty()
    }

    /// Turns in a row that went unanswered.
    pub fn failures(&self) -> u8 {
        self.failures
    }

    /// Allows 1 to 7 frames a turn, once both ends have agreed. A new link starts with 1.
    pub fn set_window(&mut self, frames: u8) {
        self.window.resize(frames);
    }

    /// The present frames a turn: the window, or fewer after losses.
    pub fn burst(&self) -> u8 {
        self.window.burst()
    }

    /// How many frames may be queued now. All of them go out in the next turn.
    pub fn room(&self) -> usize {
        if self.is_open() && self.failures == 0 && !self.station_busy {
            self.window.room()
        } else {
            0
        }
    }

    /// Queues the information of `frame`; the link sets its address and control.
    /// Returns false, and does nothing, if there is no [`room`](Self::room).
    pub fn push(&mut self, frame: Frame) -> bool {
        self.push_empty().map(|queued| *queued = frame).is_some()
    }

    /// Like [`push`](Self::push), but returns the queued frame for its information to be added.
    pub fn push_empty(&mut self) -> Option<&mut Frame> {
        if self.room() > 0 {
            self.window.push()
        } else {
            None
        }
    }

    /// Appends the frames of the next turn to `out`: always at least one.
    #[cfg(feature = "alloc")]
    pub fn begin_turn(&mut self, out: &mut alloc::vec::Vec<Frame>) {
        self.begin_turn_with(|frame| frame.copy_to(out));
    }

    /// Gives the frames of the next turn to `send`: always at least one.
    pub fn begin_turn_with(&mut self, mut send: impl FnMut(&Frame)) {
        let address = self.address.get();
        self.progressed = false;
        self.fresh_turn = false;
        let expected = self.window.expected();
        (self.asked_for, self.answer_fits) = ((expected, expected != self.asked_for.0), None);
        match self.phase {
            Phase::Disconnecting => send(&Frame::bare(address, FrameKind::Disc)),
            Phase::Connecting => send(&Frame::bare(address, FrameKind::Snrm)),
            Phase::Open if self.station_busy || self.window.is_empty() => {
                send(&Frame::bare(address, FrameKind::Rr { nr: expected }));
            }
            Phase::Open => {
                self.fresh_turn = !self.window.has_repeats();
                // After silence it is unknown what arrived, and one frame is enough to ask.
                let most = if self.failures > 0 {
                    1
                } else {
                    self.window.burst()
                };
                self.window.transmit(address, most).iter().for_each(send);
            }
        }
    }

    /// Takes a frame that arrived during this station's turn.
    pub fn handle_frame(&mut self, frame: &Frame) -> Answer {
        if frame.address() != self.address.get() {
            return STRAY;
        }
        match (self.phase, frame.kind()) {
            (Phase::Disconnecting, FrameKind::Ua) => {
                (self.phase, self.failures) = (Phase::Connecting, 0);
                TURN_OVER
            }
            (Phase::Connecting, FrameKind::Ua) => {
                self.close();
                self.phase = Phase::Open;
                Answer {
                    change: Some(LinkChange::Opened),
                    ..TURN_OVER
                }
            }
            (Phase::Disconnecting, DM) => {
                (self.phase, self.failures) = (Phase::Connecting, 0);
                TURN_OVER
            }
            (Phase::Disconnecting | Phase::Connecting, FrameKind::Frmr | DM) => {
                self.phase = Phase::Disconnecting;
                self.handshake_rejections += 1;
                if self.handshake_rejections < self.tries {
                    return TURN_OVER;
                }
                self.lose(Loss::OutOfStep)
            }
            (Phase::Open, FrameKind::Frmr | DM) => {
                let last_frame_refused = self.fresh_turn && !self.progressed;
                self.lose(Loss::Rejected { last_frame_refused })
            }
            (Phase::Open, FrameKind::Information { ns, nr }) => self.numbered(frame, Some(ns), nr),
            (Phase::Open, FrameKind::Rr { nr } | FrameKind::Rnr { nr }) => {
                self.numbered(frame, None, nr)
            }
            _ => STRAY,
        }
    }

    /// The turn ended without a final frame. Returns the loss if that was the last try.
    pub fn handle_timeout(&mut self) -> Option<Loss> {
        self.owed_answers = self.owed_answers.saturating_add(1);
        self.failures = if self.progressed {
            1
        } else {
            self.failures + 1
        };
        if self.failures < self.tries {
            return None;
        }
        self.close();
        Some(Loss::Silent)
    }

    fn numbered(&mut self, frame: &Frame, ns: Option<u8>, nr: u8) -> Answer {
        let Some(acknowledged) = self.window.acknowledged_by(nr) else {
            return self.lose(Loss::OutOfStep);
        };
        self.window.release(acknowledged);
        let deliver = ns.is_some_and(|ns| self.window.accept(ns));
        self.progressed |= deliver || acknowledged > 0;
        if self.progressed {
            self.stuck_turns = 0;
        }
        let (asked_for, is_first_asking) = self.asked_for;
        self.answer_fits = self.answer_fits.or(ns.map(|ns| ns == asked_for));
        if (acknowledged > 0 && self.fresh_turn)
            || (is_first_asking && self.answer_fits == Some(true))
        {
            // Frames keep their order, so every earlier answer has come or never will.
            self.owed_answers = 0;
        }
        if !frame.ends_turn() {
            return Answer {
                deliver,
                ..Answer::default()
            };
        }
        let busy = matches!(frame.kind(), FrameKind::Rnr { .. });
        let ignores_orders = self.fresh_turn && !self.progressed && !busy;
        if (self.answer_fits.take() == Some(false) || ignores_orders) && self.owed_answers > 0 {
            // Taking a late answer for this turn's would send every frame twice from here on.
            self.owed_answers -= 1;
            return Answer {
                deliver,
                stray: !deliver,
                ..Answer::default()
            };
        }
        if (ns.is_some() || !self.window.is_empty()) && !self.progressed && !busy {
            self.stuck_turns += 1;
            if self.stuck_turns == STUCK_TURNS {
                return self.lose(Loss::OutOfStep);
            }
        }
        self.window.adapt();
        (self.failures, self.station_busy) = (0, busy);
        Answer {
            deliver,
            ..TURN_OVER
        }
    }

    fn lose(&mut self, loss: Loss) -> Answer {
        self.close();
        Answer {
            change: Some(LinkChange::Lost(loss)),
            ..TURN_OVER
        }
    }
}

const TURN_OVER: Answer = Answer {
    deliver: false,
    turn_over: true,
    stray: false,
    change: None,
};
const STRAY: Answer = Answer {
    deliver: false,
    turn_over: false,
    stray: true,
    change: None,
};
