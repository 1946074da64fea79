//! Brings kept values back after a restart.
//!
//! Settings come first, and switches last, one by one: an output must not go on at a current that
//! nobody chose. So nothing is switched on unless
//!
//! - all that was kept with it is back, and confirmed;
//! - the station was not away for long, and has only just started;
//! - its interlocks have had a good sample;
//! - it is still on, or there is a sign that it lost its power. Otherwise somebody has switched
//!   it off at its panel meanwhile.

use super::action::{Action, Author, Outcome};
use super::incidents::Incident;
use super::kept::Kept;
use super::output::Output;
use super::plan::PointSpec;
use crate::state::{SavedValue, SavedValues};
use bitbus_core::points::{Datum, Kind};
use std::time::Duration;
use tokio::time::Instant;
use tracing::Level;

/// How long instruments get to come back after the start.
const TIME_LIMIT: Duration = Duration::from_secs(30);
/// How long a value waits for its point's first sample.
const FIRST_SAMPLE_TIME: Duration = Duration::from_secs(10);
/// Between two tries at a write that was never sent.
const RETRY: Duration = Duration::from_secs(1);

/// The order of the steps.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Rank {
    /// It can start nothing, and waits for no other.
    Harmless,
    /// A whole number or a text, which may mean anything.
    Code,
    /// A number that has a safe value, as a heater's set-point has.
    Level,
    /// One of a few states, none of which is known to be "off".
    Mode,
    /// A state that switches something on.
    Switch,
}

impl Rank {
    fn of(spec: &PointSpec, value: &Datum) -> Self {
        if spec.is_off(value) {
            Self::Harmless
        } else if spec.is_switch() {
            let is_output = spec.is_guarded() || spec.off().is_some();
            if is_output { Self::Switch } else { Self::Mode }
        } else if spec.is_guarded() {
            Self::Level
        } else if spec.info.kind == Kind::Float {
            Self::Harmless
        } else {
            Self::Code
        }
    }
}

/// One value that is to be written to its instrument.
#[derive(Clone, Debug)]
struct Step {
    point: usize,
    value: Datum,
    rank: Rank,
    next_try: Instant,
    /// The point's first sample in this run.
    found: Option<Result<Datum, String>>,
}

/// What is known of the time while the station was away.
pub(super) struct Outage {
    /// Why it was too long for switching on, if it was.
    pub too_long: Option<String>,
    pub may_have_lost_power: bool,
}

#[derive(Clone, Debug)]
pub(super) struct Restore {
    /// In order of rank, and then of declaration. How far each has come is in its output's
    /// [`Kept`].
    steps: Vec<Step>,
    began: Instant,
    /// Why only harmless values may come back.
    obstacle: Option<String>,
    too_long: Option<String>,
    may_have_lost_power: bool,
    /// What was not restored, and why.
    failures: Vec<String>,
    /// Something that was on is not on again, which makes those an alarm.
    has_left_something_off: bool,
}

impl Restore {
    /// Marks the saved values as recalled. Those that the station itself holds are back at once.
    pub fn new(saved: &SavedValues, outage: Outage, outputs: &mut [Output], now: Instant) -> Self {
        let mut restore = Self {
            steps: Vec::new(),
            began: now,
            obstacle: None,
            too_long: outage.too_long,
            may_have_lost_power: outage.may_have_lost_power,
            failures: Vec::new(),
            has_left_something_off: false,
        };
        for (point, output) in outputs.iter_mut().enumerate() {
            if output.spec.is_kept {
                restore.add_step(point, output, saved);
            }
        }
        for name in saved.keys() {
            let is_kept = |output: &Output| output.spec.is_kept && output.spec.info.name == *name;
            if !outputs.iter().any(is_kept) {
                restore.obstruct(&format!("{name} was kept with it, and no longer is"));
            }
        }
        restore
            .steps
            .sort_unstable_by_key(|step| (step.rank, step.point));
        restore
    }

    fn add_step(&mut self, point: usize, output: &mut Output, saved: &SavedValues) {
        let spec = output.spec.clone();
        let name = &spec.info.name;
        let Some(saved) = saved.get(name) else {
            if is_setting(&spec) {
                self.obstruct(&format!("no value of {name} was kept"));
            }
            return;
        };
        match recall(saved.as_ref(), &spec) {
            Ok(value) if !spec.has_instrument => output.keep(Kept::Confirmed(value)),
            Ok(value) => {
                output.keep(Kept::Recalled(value.clone()));
                self.steps.push(Step {
                    point,
                    rank: Rank::of(&spec, &value),
                    value,
                    next_try: self.began,
                    found: None,
                });
            }
            Err(problem) => self.note_loss(name, &problem),
        }
    }

    pub fn observe(&mut self, point: usize, reading: &Result<Datum, String>) {
        if let Some(step) = self.steps.iter_mut().find(|step| step.point == point) {
            step.found.get_or_insert_with(|| reading.clone());
        }
    }

    /// From now on, only harmless values come back.
    pub fn obstruct(&mut self, reason: &str) {
        self.obstacle.get_or_insert_with(|| reason.to_owned());
    }

    /// Starts the writes that are due, and returns true once nothing is left to do. `is_watched`
    /// says whether every interlock that could forbid a point that value has had a good sample.
    pub fn advance(
        &mut self,
        outputs: &mut [Output],
        is_watched: impl Fn(usize, &Datum) -> bool,
        now: Instant,
        actions: &mut Vec<Action>,
    ) -> bool {
        // The name of the first step that is neither back nor given up. Later ones wait for it.
        let mut awaited: Option<String> = None;
        for place in 0..self.steps.len() {
            let step = &self.steps[place];
            let point = step.point;
            let output = &outputs[point];
            let name = output.spec.info.name.clone();
            let is_busy = !output.writes().is_empty() || output.lacks_proof();
            match output.kept() {
                Some(Kept::Confirmed(_)) if !is_busy => continue,
                Some(Kept::Recalled(_)) => {}
                // Somebody else has written it, and that may yet be confirmed.
                _ if is_busy && now < self.began + TIME_LIMIT => {
                    awaited.get_or_insert(name);
                    continue;
                }
                _ => {
                    self.obstruct(&format!("{name} was not restored"));
                    continue;
                }
            }

            let is_next = awaited.is_none() && is_watched(point, &step.value);
            let may_go = step.rank == Rank::Harmless || is_next;
            let is_ready = may_go && !is_busy && self.has_looked(place, outputs, now);
            let reason = self.reason_to_give_up(place, outputs, is_ready, awaited.as_deref(), now);
            if let Some(reason) = reason {
                self.give_up(place, &reason, &mut outputs[point], actions);
                continue;
            }

            awaited.get_or_insert(name);
            if is_ready {
                self.steps[place].write_if_due(&mut outputs[point], now, actions);
            }
        }
        awaited.is_none()
    }

    pub fn deadline(&self, now: Instant) -> Instant {
        let times = self.steps.iter().map(|step| step.next_try);
        let times = times
            .chain([self.began + FIRST_SAMPLE_TIME])
            .filter(|time| *time > now);
        times.fold(self.began + TIME_LIMIT, Instant::min)
    }

    /// Takes the end of a step's write.
    pub fn note_outcome(
        &mut self,
        spec: &PointSpec,
        value: &Datum,
        outcome: &Outcome,
        actions: &mut Vec<Action>,
    ) {
        let name = &spec.info.name;
        match outcome {
            Outcome::Held(held) if spec.is_near(held, value) => {
                let text = format!("{name} is restored to {}", spec.info.show(value));
                actions.push(Action::Log(Level::INFO, text));
            }
            Outcome::Held(held) => self.note_loss(name, &spec.mismatch(held, value)),
            Outcome::Refused(reason) | Outcome::Unknown(reason) => self.note_loss(name, reason),
            Outcome::NeverSent(_) => {}
        }
    }

    /// What was not restored, if anything.
    pub fn incident(&self) -> Option<Incident> {
        if self.failures.is_empty() {
            return None;
        }
        // The last comes first, since it matters most and a long text is cut.
        let failures: Vec<&str> = self.failures.iter().rev().map(String::as_str).collect();
        Some(Incident {
            name: "keep",
            is_alarm: self.has_left_something_off,
            text: failures.join(". "),
        })
    }

    fn note_loss(&mut self, name: &str, problem: &str) {
        self.failures
            .push(format!("{name} was not restored: {problem}"));
        self.obstruct(&format!("{name} was not restored"));
    }

    /// Whether the point's first sample has come, or will not. A write must wait for that, since
    /// what the instrument holds tells whether it lost its power.
    fn has_looked(&self, place: usize, outputs: &[Output], now: Instant) -> bool {
        let step = &self.steps[place];
        let is_coming = outputs[step.point].spec.is_sampled && now < self.began + FIRST_SAMPLE_TIME;
        step.found.is_some() || !is_coming
    }

    fn reason_to_give_up(
        &self,
        place: usize,
        outputs: &[Output],
        is_ready: bool,
        awaited: Option<&str>,
        now: Instant,
    ) -> Option<String> {
        let rank = self.steps[place].rank;
        if rank > Rank::Harmless && self.obstacle.is_some() {
            self.obstacle.clone()
        } else if rank >= Rank::Level && self.too_long.is_some() {
            self.too_long.clone()
        } else if now >= self.began + TIME_LIMIT {
            let late = awaited.unwrap_or("its instrument or an interlock's input");
            Some(format!(
                "{late} was not ready within {TIME_LIMIT:?} of the start"
            ))
        } else if rank >= Rank::Level && is_ready && self.was_switched_off(place, outputs) {
            Some("it was switched off while the station was away".to_owned())
        } else {
            None
        }
    }

    /// Whether a person has switched it off. It was a loss of power instead if the computer has
    /// restarted too, or the instrument has forgotten one of its settings.
    fn was_switched_off(&self, place: usize, outputs: &[Output]) -> bool {
        let has_been_reset = |step: &Step| {
            let spec = &outputs[step.point].spec;
            let Some(Ok(held)) = &step.found else {
                return false;
            };
            !spec.is_switch() && !spec.is_near(held, &step.value) && !spec.is_off(held)
        };
        let step = &self.steps[place];
        let is_off = matches!(&step.found, Some(Ok(held)) if outputs[step.point].spec.is_off(held));
        is_off && !self.may_have_lost_power && !self.steps.iter().any(has_been_reset)
    }

    fn give_up(
        &mut self,
        place: usize,
        reason: &str,
        output: &mut Output,
        actions: &mut Vec<Action>,
    ) {
        let step = &self.steps[place];
        output.withdraw(actions, |write| write.author == Author::Keep);
        // No later start may switch it on either. A setting stays for as long as samples agree.
        output.keep(match step.rank {
            Rank::Harmless | Rank::Code if output.spec.is_off(&step.value) => {
                Kept::Wanted(step.value.clone())
            }
            Rank::Harmless | Rank::Code => Kept::Confirmed(step.value.clone()),
            Rank::Level | Rank::Mode | Rank::Switch => Kept::Unset,
        });
        self.has_left_something_off |= step.rank >= Rank::Level;
        let info = &output.spec.info;
        let value = info.show(&step.value);
        self.failures.push(format!(
            "{} was not restored to {value}, since {reason}",
            info.name
        ));
        self.obstruct(&format!("{} was not restored", info.name));
    }
}

impl Step {
    fn write_if_due(&mut self, output: &mut Output, now: Instant, actions: &mut Vec<Action>) {
        if now < self.next_try {
            return;
        }
        let Some(id) = output.begin(&self.value, Author::Keep, actions) else {
            return;
        };
        self.next_try = now + RETRY;
        actions.push(Action::Write {
            id,
            value: self.value.clone(),
            is_urgent: false,
        });
    }
}

/// The saved value, if it still means what it did. `None` was lost before the restart.
fn recall(saved: Option<&SavedValue>, spec: &PointSpec) -> Result<Datum, String> {
    let saved = saved.ok_or("its last write ended unknown, or it was changed at the instrument")?;
    if let Some(meaning) = &saved.meaning
        && *meaning != meaning_of(spec)
    {
        return Err("its instrument, channel or unit has changed".to_owned());
    }
    spec.info.accept(saved.text.as_str().into())
}

/// Differs when a value of the point would do something else.
fn meaning_of(spec: &PointSpec) -> String {
    format!("{:08x} {}", spec.wiring, spec.info.unit)
}

/// Whether the point is one of the settings with which a switch goes on.
fn is_setting(spec: &PointSpec) -> bool {
    spec.has_instrument && !(spec.is_switch() && spec.off().is_some())
}

/// Whether a restart would restore a value that might start something.
pub(super) fn is_anything_kept_on(outputs: &[Output]) -> bool {
    outputs.iter().any(|output| {
        let value = output.kept().and_then(Kept::value);
        let is_on = |value| Rank::of(&output.spec, value) >= Rank::Level;
        output.spec.has_instrument && value.is_some_and(is_on)
    })
}

/// A setting that nobody has written is kept as it is seen while something is on. Otherwise the
/// switch could never be restored.
pub(super) fn adopt(outputs: &mut [Output], point: usize, held: &Datum) {
    let output = &outputs[point];
    if output.kept() == Some(&Kept::Unset)
        && output.writes().is_empty()
        && is_setting(&output.spec)
        && is_anything_kept_on(outputs)
        && let Ok(value) = output.spec.info.accept(held.clone())
    {
        outputs[point].keep(Kept::Confirmed(value));
    }
}

pub(super) fn saved(outputs: &[Output]) -> SavedValues {
    let mut values = SavedValues::new();
    for output in outputs {
        if let Some(kept) = output.kept()
            && *kept != Kept::Unset
        {
            let meaning = Some(meaning_of(&output.spec));
            let value = kept.value().map(|value| SavedValue {
                text: value.to_string(),
                meaning,
            });
            values.insert(output.spec.info.name.clone(), value);
        }
    }
    values
}

/// Gives the outputs of a new configuration what their predecessors kept. It writes nothing, and
/// returns the names of those that were still to be restored.
pub(super) fn carry_over(earlier: &[Output], outputs: &mut [Output]) -> Vec<String> {
    let mut abandoned = Vec::new();
    for output in outputs.iter_mut().filter(|output| output.spec.is_kept) {
        let spec = output.spec.clone();
        let is_same = |other: &&Output| {
            other.spec.info.name == spec.info.name && meaning_of(&other.spec) == meaning_of(&spec)
        };
        let Some(predecessor) = earlier.iter().find(is_same) else {
            continue;
        };
        let Some(kept) = predecessor.kept() else {
            continue;
        };
        let is_in_range = kept
            .value()
            .is_none_or(|value| spec.info.accept(value.clone()).is_ok());
        let may_be_changing = predecessor.has_ordinary_write();
        if matches!(kept, Kept::Recalled(_)) {
            abandoned.push(spec.info.name.clone());
        } else if is_in_range && !may_be_changing {
            output.keep(kept.clone());
        } else {
            output.keep(Kept::Lost);
        }
    }
    abandoned
}
