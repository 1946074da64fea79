//! The safe state: every output at its safe value.
//!
//! It has three sides, which end at different times:
//!
//! - **The writes** go on until each value is confirmed. They hold nothing after that.
//! - **A lockout** keeps code that was running from switching on again. Each piece of code knows
//!   how many safe states had begun when it did, and is locked out by a later one.
//! - **An alarm** tells people that it happened.
//!
//! | [`Trigger`] | Alarm | The lockout lasts until |
//! | --- | --- | --- |
//! | `Station` | None | There is none |
//! | `Master` | None | The master's next command or write |
//! | `Fault` | Until a reset | A reset, and then the master's next command or write |

use super::action::{Action, Author};
use super::interlock::as_cause;
use super::output::Output;
use crate::state::SafeMark;
use std::time::Duration;
use tokio::time::Instant;

/// The values go out in order for this long. Then those that still wait all go at once.
const ORDERLY_TIME: Duration = Duration::from_millis(400);

/// For this long after a command, what idle code does counts as its answer.
const ANSWER_TIME: Duration = Duration::from_secs(5);

/// Why the safe state begins.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Trigger {
    /// The station's own code asked, or it is shutting down.
    Station,
    /// The master asked, by a stop or a reset.
    Master,
    /// Nobody asked: the master was lost, or something crashed.
    Fault,
}

/// The safe values that are still to be confirmed.
#[derive(Clone, Debug)]
struct Writing {
    cause: String,
    /// The points that have not confirmed their safe values, in order.
    pending: Vec<usize>,
}

/// Stops code that began before the safe state with this number.
#[derive(Clone, Debug)]
struct Lockout {
    number: u64,
    cause: String,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct SafeState {
    /// How often it has begun.
    count: u64,
    writing: Option<Writing>,
    /// The cause of the latest that nobody asked for, until a person resets it.
    alarm: Option<String>,
    lockout_until_reset: Option<Lockout>,
    lockout_until_command: Option<Lockout>,
    /// When the master last asked for something, if it has since the safe state began or was reset.
    last_command: Option<Instant>,
}

impl SafeState {
    /// `cause` has its date.
    pub(super) fn begin(
        &mut self,
        trigger: Trigger,
        cause: &str,
        outputs: &mut [Output],
        now: Instant,
        actions: &mut Vec<Action>,
    ) {
        let cause = as_cause(cause);
        self.count += 1;
        self.last_command = None;
        let lockout = Lockout {
            number: self.count,
            cause: cause.clone(),
        };
        match trigger {
            Trigger::Station => {}
            Trigger::Master => self.lockout_until_command = Some(lockout),
            Trigger::Fault => {
                self.alarm = Some(cause.clone());
                self.lockout_until_reset = Some(lockout);
            }
        }
        let pending = impose(outputs, |_| true, now, actions);
        self.writing = Some(Writing { cause, pending });
    }

    /// Writes one safe value until it is confirmed. That stops no test.
    pub(super) fn insist(
        &mut self,
        point: usize,
        cause: &str,
        outputs: &mut [Output],
        now: Instant,
        actions: &mut Vec<Action>,
    ) {
        let Some(safe) = outputs[point].spec.safe.clone() else {
            return;
        };
        outputs[point].impose(&safe, Author::SafeState, now, now, actions);
        let new_writing = || Writing {
            cause: as_cause(cause),
            pending: Vec::new(),
        };
        let pending = &mut self.writing.get_or_insert_with(new_writing).pending;
        if !pending.contains(&point) {
            pending.push(point);
        }
    }

    /// Brings back an alarm from before a restart.
    pub(super) fn recall_alarm(&mut self, cause: &str) {
        self.alarm = Some(cause.to_owned());
    }

    /// Locks out all code that has begun so far, as a safe state from before a restart does.
    pub(super) fn lock_out_until_reset(&mut self, cause: &str) {
        self.count += 1;
        self.lockout_until_reset = Some(Lockout {
            number: self.count,
            cause: cause.to_owned(),
        });
    }

    /// The same state for the outputs of a new configuration. The writing goes on with all but the
    /// points that have confirmed.
    pub(super) fn carried_over(
        &self,
        earlier: &[Output],
        outputs: &mut [Output],
        now: Instant,
        actions: &mut Vec<Action>,
    ) -> Self {
        let mut next = self.clone();
        if let Some(writing) = &mut next.writing {
            let pending = std::mem::take(&mut writing.pending);
            let is_left = |output: &Output| {
                let has_name = |other: &Output| other.spec.info.name == output.spec.info.name;
                earlier
                    .iter()
                    .position(has_name)
                    .is_none_or(|place| pending.contains(&place))
            };
            writing.pending = impose(outputs, is_left, now, actions);
        }
        if self.problem(earlier, now).is_some() {
            next.mark_unconfirmed(outputs);
        }
        next
    }

    /// It was unconfirmed before a restart or a reload.
    pub(super) fn mark_unconfirmed(&self, outputs: &mut [Output]) {
        for &point in self.pending() {
            outputs[point].mark_unconfirmed();
        }
    }

    /// Lets the next value go out. Returns true, once, when the last has been confirmed.
    pub(super) fn advance(&mut self, outputs: &mut [Output], now: Instant) -> bool {
        let Some(writing) = &mut self.writing else {
            return false;
        };
        writing
            .pending
            .retain(|&point| outputs[point].lacks_proof());
        if writing.pending.is_empty() {
            self.writing = None;
            return true;
        }

        let mut pending = writing.pending.iter().copied();
        if let Some(next) = pending.find(|&point| outputs[point].is_untried()) {
            outputs[next].hurry(now);
        }
        false
    }

    /// A person has seen it. That must start nothing, so code that keeps trying to switch on still
    /// needs a command. Returns whether there was an alarm.
    pub fn reset(&mut self) -> bool {
        if let Some(lockout) = self.lockout_until_reset.take() {
            self.lockout_until_command = Some(Lockout {
                number: self.count,
                ..lockout
            });
            self.last_command = None;
        }
        self.alarm.take().is_some()
    }

    /// The master has asked for something new.
    pub fn note_command(&mut self, now: Instant) {
        self.lockout_until_command = None;
        self.last_command = Some(now);
    }

    pub fn was_just_asked(&self, now: Instant) -> bool {
        self.last_command
            .is_some_and(|asked| now < asked + ANSWER_TIME)
    }

    /// Why code that began after `as_of` safe states may not switch anything on.
    pub fn lockout(&self, as_of: u64) -> Option<String> {
        if let Some(lockout) = &self.lockout_until_reset
            && as_of < lockout.number
        {
            return Some(lockout.explain("once a person has looked, call reset_interlocks"));
        }
        if let Some(lockout) = &self.lockout_until_command
            && as_of < lockout.number
        {
            return Some(lockout.explain("a new command or write from the master ends that"));
        }
        None
    }

    /// What the next start must know: an alarm that nobody has seen, or unfinished writes.
    pub(super) fn saved(&self) -> Option<SafeMark> {
        Some(SafeMark {
            cause: self.cause()?.to_owned(),
            is_confirmed: self.pending().is_empty(),
        })
    }

    pub fn count(&self) -> u64 {
        self.count
    }

    pub fn alarm(&self) -> Option<&str> {
        self.alarm.as_deref()
    }

    /// The cause of the alarm, or else of the writes that are pending.
    pub fn cause(&self) -> Option<&str> {
        self.alarm()
            .or(self.writing.as_ref().map(|writing| writing.cause.as_str()))
    }

    /// The points that have not confirmed their safe values.
    pub fn pending(&self) -> &[usize] {
        self.writing
            .as_ref()
            .map_or(&[], |writing| &writing.pending)
    }

    pub(super) fn problem(&self, outputs: &[Output], now: Instant) -> Option<String> {
        self.pending()
            .iter()
            .find_map(|&point| outputs[point].problem(now))
    }
}

impl Lockout {
    fn explain(&self, remedy: &str) -> String {
        format!(
            "the station went to its safe state ({}), so what was running may not switch on again: {remedy}",
            self.cause
        )
    }
}

/// Demands the safe values of the chosen outputs, and returns their places.
fn impose(
    outputs: &mut [Output],
    is_chosen: impl Fn(&Output) -> bool,
    now: Instant,
    actions: &mut Vec<Action>,
) -> Vec<usize> {
    let mut places = Vec::new();
    for (place, output) in outputs.iter_mut().enumerate() {
        if let Some(safe) = output.spec.safe.clone()
            && is_chosen(output)
        {
            output.impose(&safe, Author::SafeState, now, now + ORDERLY_TIME, actions);
            places.push(place);
        }
    }
    places
}
