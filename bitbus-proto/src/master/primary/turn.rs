//! The turn in progress, and when it times out.
//!
//! Signs of an answer on its way put the deadline off. Each kind of sign has a limit, so that a
//! station that babbles cannot hold the line.

use crate::instant::Instant;
use crate::master::class::Class;
use bitbus_link::link::TurnTimer;
use bitbus_link::{Address, Frame, Timing};
use core::time::Duration;

/// Damaged frames in a turn after which more bytes no longer prolong it: a full window's worth.
const MAX_DAMAGE: u32 = 8;
/// Partial frames with no address that may prolong a turn in a row: an echo and an opening flag.
/// More are idle flags.
const MAX_UNADDRESSED: u8 = 2;
/// A timer that fires later than this was held up by a busy computer.
const HELD_UP: Duration = Duration::from_millis(2);

/// The master's frames to one station, and the wait for its answer.
pub(super) struct Turn {
    pub address: Address,
    pub class: Class,
    pub began: Instant,
    /// Runs of bytes that were no frame.
    pub damaged: u32,
    /// Partial frames with no address, since the last that had this station's.
    unaddressed: u8,
    /// A frame of the answer has arrived.
    heard: bool,
    /// It has had its one extension for a late timer.
    was_held_up: bool,
}

impl Turn {
    pub fn new(address: Address, class: Class, now: Instant) -> Self {
        Self {
            address,
            class,
            began: now,
            damaged: 0,
            unaddressed: 0,
            heard: false,
            was_held_up: false,
        }
    }
}

/// The turn in progress, if there is one, and what earlier turns have shown of the line's delay.
pub(super) struct Turns {
    current: Option<Turn>,
    timer: TurnTimer,
    /// The timer's deadline, converted once since it is read often.
    deadline: Instant,
}

impl Turns {
    pub fn new(timing: Timing) -> Self {
        Self {
            current: None,
            timer: TurnTimer::new(timing),
            deadline: Instant::START,
        }
    }

    /// `frames` begin to be sent; a frame in answer holds up to `answer_bytes`.
    pub fn begin(&mut self, turn: Turn, frames: &[Frame], answer_bytes: usize) {
        debug_assert!(self.current.is_none(), "the line has one turn at a time");
        self.timer
            .start(turn.began - Instant::START, frames, answer_bytes);
        self.deadline = Instant::START + self.timer.deadline();
        self.current = Some(turn);
    }

    /// Whose turn it is.
    pub fn station(&self) -> Option<Address> {
        self.current.as_ref().map(|turn| turn.address)
    }

    /// When the turn in progress times out.
    pub fn deadline(&self) -> Option<Instant> {
        self.current.is_some().then_some(self.deadline)
    }

    /// When the frames of the last turn had left.
    pub fn sent_by(&self) -> Instant {
        Instant::START + self.timer.sent_by()
    }

    /// Ends the turn in progress, and returns it.
    pub fn end(&mut self) -> Option<Turn> {
        self.current.take()
    }

    /// Notes a frame of the answer. The first shows the line's delay.
    pub fn heard_answer(&mut self, now: Instant) {
        if let Some(turn) = &mut self.current
            && !turn.heard
        {
            turn.heard = true;
            self.observe(now - self.sent_by());
        }
    }

    /// An answer began `delay` after its turn's frames had left, which later turns allow for.
    pub fn observe(&mut self, delay: Duration) {
        self.timer.observe(delay);
    }

    /// Counts bytes that were no frame against the turn, and returns whose turn that is. `None` if
    /// no turn explains them.
    pub fn heard_damage(&mut self, address: Option<u8>, now: Instant) -> Option<Address> {
        let turn = self.prolongable()?;
        turn.damaged += 1;
        self.heard_part(address, now);
        self.station()
    }

    /// Waits longer for an answer that seems to be on its way.
    pub fn heard_part(&mut self, address: Option<u8>, now: Instant) {
        let Some(turn) = self.prolongable() else {
            return;
        };
        match address {
            Some(address) if address == turn.address.get() => turn.unaddressed = 0,
            None if turn.unaddressed < MAX_UNADDRESSED => turn.unaddressed += 1,
            _ => return,
        }
        self.extend(now);
    }

    /// Ends the turn and returns it, if it has timed out.
    pub fn take_timed_out(&mut self, now: Instant) -> Option<Turn> {
        let turn = self.current.as_mut()?;
        if now < self.deadline {
            return None;
        }
        if now - self.deadline > HELD_UP && !turn.was_held_up {
            // Whatever kept the driver from running may have kept the answer too.
            turn.was_held_up = true;
            self.extend(now);
            return None;
        }
        self.end()
    }

    /// Allows time for one more frame from `now`.
    pub fn extend(&mut self, now: Instant) {
        self.timer.extend(now - Instant::START);
        self.deadline = Instant::START + self.timer.deadline();
    }

    /// The turn in progress, unless it has had too much damage.
    fn prolongable(&mut self) -> Option<&mut Turn> {
        self.current
            .as_mut()
            .filter(|turn| turn.damaged < MAX_DAMAGE)
    }
}
