//! The safe state: the effort to write the safe values, the alarm that follows a surprise, and the
//! bar that keeps a test which was running from switching on again.

use super::action::{Action, Author};
use super::interlock::as_cause;
use super::output::Output;
use std::time::Duration;
use tokio::time::Instant;

/// The values go out in order for this long. Then those that still wait all go at once.
const ORDERLY_TIME: Duration = Duration::from_millis(400);

/// For this long after a request, what idle code does counts as its answer.
const ANSWER_TIME: Duration = Duration::from_secs(5);

/// Why the safe state begins.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Occasion {
    /// The station's own code asked, or it is shutting down.
    Own,
    /// The master asked, by a stop or a reset.
    Ordered,
    /// Nobody asked: the master was lost, or something crashed.
    Surprise,
}

#[derive(Clone, Debug)]
struct Effort {
    cause: String,
    /// The points that have not confirmed their safe values, in order.
    pending: Vec<usize>,
}

/// Stops code that began before the safe state with this number.
#[derive(Clone, Debug)]
struct Bar {
    number: u64,
    cause: String,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct SafeState {
    /// How often it has begun.
    count: u64,
    effort: Option<Effort>,
    /// The cause of the latest surprise, until a person resets it.
    alarm: Option<String>,
    bar_until_reset: Option<Bar>,
    bar_until_request: Option<Bar>,
    /// The master's latest since the safe state began, or was reset.
    last_request: Option<Instant>,
}

impl SafeState {
    /// `cause` has its date.
    pub(super) fn begin(
        &mut self,
        occasion: Occasion,
        cause: &str,
        outputs: &mut [Output],
        now: Instant,
        actions: &mut Vec<Action>,
    ) {
        let cause = as_cause(cause);
        self.count += 1;
        self.last_request = None;
        let bar = Bar {
            number: self.count,
            cause: cause.clone(),
        };
        match occasion {
            Occasion::Own => {}
            Occasion::Ordered => self.bar_until_request = Some(bar),
            Occasion::Surprise => {
                self.alarm = Some(cause.clone());
                self.bar_until_reset = Some(bar);
            }
        }
        let pending = impose(outputs, |_| true, now, actions);
        self.effort = Some(Effort { cause, pending });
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
        let new_effort = || Effort {
            cause: as_cause(cause),
            pending: Vec::new(),
        };
        let pending = &mut self.effort.get_or_insert_with(new_effort).pending;
        if !pending.contains(&point) {
            pending.push(point);
        }
    }

    /// Brings back an alarm from before a restart.
    pub fn recall_alarm(&mut self, cause: &str, bars_the_application: bool) {
        self.alarm = Some(cause.to_owned());
        if bars_the_application {
            self.count += 1;
            self.bar_until_reset = Some(Bar {
                number: self.count,
                cause: cause.to_owned(),
            });
        }
    }

    /// The same state for the outputs of a new configuration. An effort goes on with all but the
    /// points that have confirmed.
    pub(super) fn carried_over(
        &self,
        earlier: &[Output],
        outputs: &mut [Output],
        now: Instant,
        actions: &mut Vec<Action>,
    ) -> Self {
        let mut next = self.clone();
        if let Some(effort) = &mut next.effort {
            let pending = std::mem::take(&mut effort.pending);
            let is_left = |output: &Output| {
                let has_name = |other: &Output| other.spec.info.name == output.spec.info.name;
                earlier
                    .iter()
                    .position(has_name)
                    .is_none_or(|place| pending.contains(&place))
            };
            effort.pending = impose(outputs, is_left, now, actions);
        }
        if self.problem(earlier, now).is_some() {
            next.doubt(outputs);
        }
        next
    }

    /// The effort was unconfirmed before a restart.
    pub(super) fn doubt(&self, outputs: &mut [Output]) {
        for &point in self.pending() {
            outputs[point].doubt();
        }
    }

    /// Lets the next value go out. Returns true when the effort ends.
    pub(super) fn advance(&mut self, outputs: &mut [Output], now: Instant) -> bool {
        let Some(effort) = &mut self.effort else {
            return false;
        };
        effort.pending.retain(|&point| outputs[point].lacks_proof());
        if let Some(&next) = effort
            .pending
            .iter()
            .find(|&&point| outputs[point].is_untried())
        {
            outputs[next].hurry(now);
        }
        self.effort
            .take_if(|effort| effort.pending.is_empty())
            .is_some()
    }

    /// A person has seen it. That must start nothing, so code that keeps trying to switch on still
    /// needs a request.
    pub fn reset(&mut self) -> bool {
        if let Some(bar) = self.bar_until_reset.take() {
            self.bar_until_request = Some(Bar {
                number: self.count,
                ..bar
            });
            self.last_request = None;
        }
        self.alarm.take().is_some()
    }

    /// The master has asked for something new.
    pub fn note_request(&mut self, now: Instant) {
        self.bar_until_request = None;
        self.last_request = Some(now);
    }

    pub fn was_just_asked(&self, now: Instant) -> bool {
        self.last_request
            .is_some_and(|asked| now < asked + ANSWER_TIME)
    }

    /// Why code that began after `as_of` safe states may not switch anything on.
    pub fn bar(&self, as_of: u64) -> Option<String> {
        let bars = [
            (
                &self.bar_until_reset,
                "once a person has looked, call reset_interlocks",
            ),
            (
                &self.bar_until_request,
                "a new command or write from the master ends that",
            ),
        ];
        for (bar, remedy) in bars {
            if let Some(Bar { number, cause }) = bar
                && as_of < *number
            {
                return Some(format!(
                    "the station went to its safe state ({cause}), so what was running may not switch on again: {remedy}"
                ));
            }
        }
        None
    }

    pub fn count(&self) -> u64 {
        self.count
    }

    pub fn alarm(&self) -> Option<&str> {
        self.alarm.as_deref()
    }

    /// The cause of the alarm, or else of the effort.
    pub fn cause(&self) -> Option<&str> {
        self.alarm()
            .or(self.effort.as_ref().map(|effort| effort.cause.as_str()))
    }

    /// The points that have not confirmed their safe values.
    pub fn pending(&self) -> &[usize] {
        self.effort.as_ref().map_or(&[], |effort| &effort.pending)
    }

    pub(super) fn problem(&self, outputs: &[Output], now: Instant) -> Option<String> {
        self.pending()
            .iter()
            .find_map(|&point| outputs[point].problem(now))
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
