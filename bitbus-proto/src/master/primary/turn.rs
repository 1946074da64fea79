use crate::instant::Instant;
use crate::master::class::Class;
use bitbus_link::link::TurnTimer;
use bitbus_link::{Address, Frame, Timing};
use core::time::Duration;

/// Damaged frames in a turn after which more bytes no longer prolong it: a full window's worth.
const MAX_DAMAGE: u32 = 8;
/// Signs of life with no address that may prolong a turn in a row: an echo and an opening flag.
/// More are idle flags.
const MAX_NAMELESS: u8 = 2;
/// A timer that rings later than this was held up by a busy computer.
const HELD_UP: Duration = Duration::from_millis(2);

/// The master's frames to one station, and the wait for its answer.
pub(crate) struct Turn {
    pub address: Address,
    pub class: Class,
    pub began: Instant,
    pub damaged: u32,
    nameless: u8,
    /// Something of the answer has arrived.
    heard: bool,
    was_held_up: bool,
}

/// The turn in progress, if there is one, and when it times out.
pub(crate) struct Turns {
    pub current: Option<Turn>,
    timer: TurnTimer,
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

    pub fn begin(
        &mut self,
        (address, class): (Address, Class),
        frames: &[Frame],
        answer_bytes: usize,
        now: Instant,
    ) {
        self.timer.start(now - Instant::START, frames, answer_bytes);
        self.deadline = Instant::START + self.timer.deadline();
        let (damaged, nameless, heard, was_held_up) = Default::default();
        self.current = Some(Turn {
            address,
            class,
            began: now,
            damaged,
            nameless,
            heard,
            was_held_up,
        });
    }

    pub fn deadline(&self) -> Option<Instant> {
        self.current.as_ref().map(|_| self.deadline)
    }

    /// When the frames of the last turn had left.
    pub fn sent_by(&self) -> Instant {
        Instant::START + self.timer.sent_by()
    }

    /// Takes a frame of the answer, and returns the turn if that was its last.
    pub fn heard_answer(&mut self, is_last: bool, now: Instant) -> Option<Turn> {
        if !core::mem::replace(&mut self.current.as_mut()?.heard, true) {
            self.observe(now - self.sent_by());
        }
        if !is_last {
            self.extend(now);
        }
        self.current.take_if(|_| is_last)
    }

    /// An answer began `delay` after its question, which later turns allow for.
    pub fn observe(&mut self, delay: Duration) {
        self.timer.observe(delay);
    }

    /// Counts bytes that were no frame against the turn. Returns false if no turn explains them.
    pub fn heard_damage(&mut self, address: Option<u8>, now: Instant) -> bool {
        let Some(turn) = self
            .current
            .as_mut()
            .filter(|turn| turn.damaged < MAX_DAMAGE)
        else {
            return false;
        };
        turn.damaged += 1;
        self.heard_part(address, now);
        true
    }

    /// Waits longer for an answer that seems to be on its way.
    pub fn heard_part(&mut self, address: Option<u8>, now: Instant) {
        let Some(turn) = self
            .current
            .as_mut()
            .filter(|turn| turn.damaged < MAX_DAMAGE)
        else {
            return;
        };
        match address {
            Some(address) if address == turn.address.get() => turn.nameless = 0,
            None if turn.nameless < MAX_NAMELESS => turn.nameless += 1,
            _ => return,
        }
        self.extend(now);
    }

    /// Ends the turn and returns it, if it has timed out.
    pub fn take_timed_out(&mut self, now: Instant) -> Option<Turn> {
        let turn = self.current.as_mut().filter(|_| now >= self.deadline)?;
        if now - self.deadline > HELD_UP && !core::mem::replace(&mut turn.was_held_up, true) {
            // Whatever kept the driver from running may have kept the answer too.
            self.extend(now);
            return None;
        }
        self.current.take()
    }

    fn extend(&mut self, now: Instant) {
        self.timer.extend(now - Instant::START);
        self.deadline = Instant::START + self.timer.deadline();
    }
}
