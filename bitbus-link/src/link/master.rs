//! The master's end of the link to one station.
//!
//! Most of the care here goes to *late answers*. A turn that timed out may still be answered, as
//! when TCP stalls, and that answer then arrives during the next turn. Taking it for the next
//! turn's own would leave the master one answer behind for good, sending every frame twice. So the
//! link counts the answers that may yet come, and skips one that does not fit the present turn.

use super::window::{MAX_WINDOW, Window};
use crate::{Address, Frame, FrameKind};

/// Answered turns in which nothing gets across, after which the link counts as stuck.
const MAX_STUCK_TURNS: u8 = 32;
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

/// The turn is over, and nothing else has happened.
const TURN_OVER: Answer = Answer {
    deliver: false,
    turn_over: true,
    stray: false,
    change: None,
};
/// The frame is no answer to this turn, which goes on.
const STRAY: Answer = Answer {
    deliver: false,
    turn_over: false,
    stray: true,
    change: None,
};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Phase {
    /// Sends DISC, so that the station drops any link that it still has.
    Disconnecting,
    /// Sends SNRM, which starts both ends' numbers at 0.
    Connecting,
    Open,
}

/// What the present turn has sent and brought so far.
#[derive(Debug, Default)]
struct Turn {
    /// It carries information, none of which was sent before.
    is_fresh: bool,
    /// Something was acknowledged or delivered in it.
    progressed: bool,
    /// Its Nr: the station's frame that it asks for.
    asked_for: u8,
    /// No turn before it had asked for that frame.
    is_first_asking: bool,
    /// Whether the answer that is coming in began with that frame. `None` until it has information.
    answer_fits: Option<bool>,
}

/// The master's end of the link to one station.
#[derive(Debug)]
pub struct MasterLink {
    address: Address,
    /// The failures in a row at which the link is given up. At least 1.
    tries: u8,
    phase: Phase,
    /// Empty unless the link is open.
    window: Window<{ MAX_WINDOW as usize }>,
    turn: Turn,
    /// Turns in a row that timed out. Always fewer than `tries`.
    failures: u8,
    /// Times that the station has rejected this handshake. Always fewer than `tries`.
    handshake_rejections: u8,
    /// Answered turns since anything last got across, though there was something to send.
    stuck_turns: u8,
    /// Turns that timed out, whose answers may yet arrive.
    owed_answers: u8,
    /// The station's last answer was RNR.
    station_busy: bool,
}

impl MasterLink {
    /// A closed link that is given up after `tries` unanswered turns in a row.
    pub fn new(address: Address, tries: u8) -> Self {
        Self {
            address,
            tries: tries.max(1),
            phase: Phase::Disconnecting,
            window: Window::new(),
            turn: Turn::default(),
            failures: 0,
            handshake_rejections: 0,
            stuck_turns: 0,
            owed_answers: 0,
            station_busy: false,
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

    /// Whether the station's last answer was RNR.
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

    /// Appends the frames of the next turn to `out`: always at least one.
    #[cfg(feature = "alloc")]
    pub fn begin_turn(&mut self, out: &mut alloc::vec::Vec<Frame>) {
        self.begin_turn_with(|frame| frame.copy_to(out));
    }

    /// Gives the frames of the next turn to `send`: always at least one.
    pub fn begin_turn_with(&mut self, mut send: impl FnMut(&Frame)) {
        debug_assert!(self.is_open() || self.window.is_empty());
        let address = self.address.get();
        let expected = self.window.expected();
        self.turn = Turn {
            asked_for: expected,
            is_first_asking: expected != self.turn.asked_for,
            ..Turn::default()
        };

        match self.phase {
            Phase::Disconnecting => send(&Frame::bare(address, FrameKind::Disc)),
            Phase::Connecting => send(&Frame::bare(address, FrameKind::Snrm)),
            Phase::Open if self.station_busy || self.window.is_empty() => {
                send(&Frame::bare(address, FrameKind::Rr { nr: expected }));
            }
            Phase::Open => {
                self.turn.is_fresh = !self.window.has_repeats();
                // After silence it is unknown what arrived, and one frame is enough to ask.
                let max_frames = if self.failures > 0 {
                    1
                } else {
                    self.window.burst()
                };
                for frame in self.window.transmit(address, max_frames) {
                    send(frame);
                }
            }
        }
    }

    /// Takes a frame that arrived during this station's turn.
    pub fn handle_frame(&mut self, frame: &Frame) -> Answer {
        if frame.address() != self.address.get() {
            return STRAY;
        }
        match (self.phase, frame.kind()) {
            (Phase::Disconnecting, FrameKind::Ua | DM) => {
                self.phase = Phase::Connecting;
                self.failures = 0;
                TURN_OVER
            }
            (Phase::Connecting, FrameKind::Ua) => {
                // The new link starts with none of the handshake's counts.
                self.close();
                self.phase = Phase::Open;
                Answer {
                    change: Some(LinkChange::Opened),
                    ..TURN_OVER
                }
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
                // A frame that was repeated may have been taken the first time, before the restart.
                let last_frame_refused = self.turn.is_fresh && !self.turn.progressed;
                self.lose(Loss::Rejected { last_frame_refused })
            }
            (Phase::Open, FrameKind::Information { ns, nr }) => {
                self.handle_numbered(frame, Some(ns), nr)
            }
            (Phase::Open, FrameKind::Rr { nr } | FrameKind::Rnr { nr }) => {
                self.handle_numbered(frame, None, nr)
            }
            _ => STRAY,
        }
    }

    /// The turn ended without a final frame. Returns the loss if that was the last try.
    pub fn handle_timeout(&mut self) -> Option<Loss> {
        debug_assert!(self.failures < self.tries);
        self.owed_answers = self.owed_answers.saturating_add(1);
        if self.turn.progressed {
            // Part of the answer came, so the station is there and the count starts again.
            self.failures = 0;
        }
        self.failures += 1;
        if self.failures < self.tries {
            return None;
        }
        self.close();
        Some(Loss::Silent)
    }

    /// Takes the numbers of a frame on an open link. It has an `ns` if it carries a message.
    fn handle_numbered(&mut self, frame: &Frame, ns: Option<u8>, nr: u8) -> Answer {
        let Some(acknowledged) = self.window.acknowledged_by(nr) else {
            return self.lose(Loss::OutOfStep);
        };
        self.window.release(acknowledged);
        let deliver = match ns {
            Some(ns) => self.window.accept(ns),
            None => false,
        };

        self.turn.progressed |= deliver || acknowledged > 0;
        if self.turn.progressed {
            self.stuck_turns = 0;
        }
        if let Some(ns) = ns
            && self.turn.answer_fits.is_none()
        {
            self.turn.answer_fits = Some(ns == self.turn.asked_for);
        }

        // Only this turn's own answer can acknowledge a frame that no other turn has sent, or begin
        // with a frame that no other turn has asked for. Frames keep their order, so by then every
        // earlier answer has come or never will.
        let acknowledges_this_turn = acknowledged > 0 && self.turn.is_fresh;
        let answers_this_turn = self.turn.is_first_asking && self.turn.answer_fits == Some(true);
        if acknowledges_this_turn || answers_this_turn {
            self.owed_answers = 0;
        }

        if !frame.ends_turn() {
            return Answer {
                deliver,
                ..Answer::default()
            };
        }
        self.end_answer(frame.kind(), deliver)
    }

    /// An answer has ended with a frame of this kind. So has the turn, unless it was a late answer.
    fn end_answer(&mut self, last_frame: FrameKind, deliver: bool) -> Answer {
        let is_busy = matches!(last_frame, FrameKind::Rnr { .. });
        let is_fruitless = !self.turn.progressed && !is_busy;

        let began_with_wrong_frame = self.turn.answer_fits == Some(false);
        let ignores_orders = self.turn.is_fresh && is_fruitless;
        self.turn.answer_fits = None;
        if self.owed_answers > 0 && (began_with_wrong_frame || ignores_orders) {
            self.owed_answers -= 1;
            return Answer {
                deliver,
                stray: !deliver,
                ..Answer::default()
            };
        }

        let has_information = matches!(last_frame, FrameKind::Information { .. });
        if is_fruitless && (has_information || !self.window.is_empty()) {
            self.stuck_turns += 1;
            if self.stuck_turns == MAX_STUCK_TURNS {
                return self.lose(Loss::OutOfStep);
            }
        }

        self.window.adapt();
        self.failures = 0;
        self.station_busy = is_busy;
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
