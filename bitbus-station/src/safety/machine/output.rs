//! The one owner of a point's wanted value.
//!
//! An ordinary write is tried once. An interlock or the safe state makes a *demand*, which is
//! written until there is *proof*: a write of it has read back right, and no contrary write can
//! have reached the instrument after it. The safe state's demand ends with its proof, or with a
//! newer write that succeeds. An interlock's stays, refuses all other values, and needs proof anew
//! whenever a sample shows one.
//!
//! ```text
//!               a try begins             it reads back right, and nothing contrary can follow
//! impose ▶ Due ─────────────▶ Sought ────────────────────────────────────────────▶ Given
//!           ▲ ◀───────────────┘ it fails, or proves nothing                          │
//!           └──────────────────────── a sample shows another value ──────────────────┘
//! ```

use super::action::{Action, Author, Outcome, WriteId};
use super::kept::Kept;
use super::plan::PointSpec;
use bitbus_core::points::Datum;
use std::sync::Arc;
use std::time::Duration;
use tokio::time::Instant;

/// Between two tries at a demand.
pub(super) const RETRY: Duration = Duration::from_millis(250);
/// What lacks proof for this long is unconfirmed, though nothing has failed yet.
pub(super) const PROOF_TIME: Duration = Duration::from_secs(2);

/// A value that safety wants.
#[derive(Clone, Debug)]
pub(super) struct Demand {
    pub value: Datum,
    /// An interlock or the safe state.
    pub author: Author,
    /// Since when it has lacked proof.
    pub since: Instant,
    pub proof: Proof,
    /// Why the last try failed.
    pub problem: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Proof {
    /// The next try begins then.
    Due(Instant),
    /// This try is under way.
    Sought(WriteId),
    /// It was given then.
    Given(Instant),
}

/// A write that is under way.
#[derive(Clone, Debug)]
pub(super) struct Write {
    pub id: WriteId,
    pub value: Datum,
    pub author: Author,
    pub standing: Standing,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Standing {
    Current,
    /// It goes on, but something newer has happened, so it proves nothing and is not kept.
    Outdated,
    /// It has been cancelled, but may have left already.
    Withdrawn,
}

#[derive(Clone, Debug)]
pub(super) struct Output {
    pub spec: Arc<PointSpec>,
    /// Its place.
    point: usize,
    demand: Option<Demand>,
    /// Those that are under way, each with a number of its own.
    writes: Vec<Write>,
    /// `None` for a point without `keep`.
    kept: Option<Kept>,
}

/// Events.
impl Output {
    pub fn new(point: usize, spec: Arc<PointSpec>) -> Self {
        let kept = spec.is_kept.then_some(Kept::Unset);
        Self {
            spec,
            point,
            demand: None,
            writes: Vec::new(),
            kept,
        }
    }

    /// Makes `value` the demand, with its first try at `first_try`, and withdraws what is contrary.
    /// The safe state cannot take an output from an interlock.
    pub fn impose(
        &mut self,
        value: &Datum,
        author: Author,
        now: Instant,
        first_try: Instant,
        actions: &mut Vec<Action>,
    ) {
        debug_assert!(author.is_safety());
        let author = match self.held_at() {
            Some(held) if author == Author::SafeState && held != value => return,
            Some(_) => Author::Interlock,
            None => author,
        };
        self.withdraw(actions, |write| write.value != *value);
        // A restart must not bring back what was overruled, even if no write succeeds.
        self.keep(Kept::Wanted(value.clone()));
        if let Some(demand) = &mut self.demand
            && demand.value == *value
            && !matches!(demand.proof, Proof::Given(_))
        {
            // It goes on, with its age and its problem.
            demand.author = author;
            if let Proof::Due(due) = &mut demand.proof {
                *due = first_try.min(*due);
            }
            return;
        }
        self.demand = Some(Demand {
            value: value.clone(),
            author,
            since: now,
            proof: Proof::Due(first_try),
            problem: None,
        });
    }

    /// No interlock holds it any longer. Only a demand with proof may be released.
    pub fn release(&mut self) {
        debug_assert!(self.held_at().is_none() || !self.lacks_proof());
        if self.held_at().is_some() {
            self.demand = None;
        }
    }

    /// The demand was unconfirmed before a restart, and so it is until there is proof.
    pub fn mark_unconfirmed(&mut self) {
        let problem = self.no_proof_text();
        if let Some(demand) = &mut self.demand {
            demand.problem = problem;
        }
    }

    /// Brings the demand's first try forward.
    pub fn hurry(&mut self, now: Instant) {
        if let Some(demand) = &mut self.demand
            && demand.problem.is_none()
            && let Proof::Due(due) = &mut demand.proof
        {
            *due = now.min(*due);
        }
    }

    /// Admits a write that is tried once, unless an interlock holds another value.
    pub fn begin(
        &mut self,
        value: &Datum,
        author: Author,
        actions: &mut Vec<Action>,
    ) -> Option<WriteId> {
        debug_assert!(!author.is_safety());
        if self.held_at().is_some_and(|held| held != value) {
            return None;
        }
        if author != Author::Keep {
            // What was asked for last wins over a restore, even if it is never sent.
            self.withdraw(actions, |write| write.author == Author::Keep);
            if self.spec.is_kept && self.spec.is_off(value) {
                self.outdate(|write| write.value != *value && !write.author.is_safety());
                self.keep(Kept::Wanted(value.clone()));
            } else if matches!(self.kept, Some(Kept::Recalled(_))) {
                self.keep(Kept::Lost);
            }
        }
        Some(self.add_write(value, author))
    }

    /// Takes the outcome of any write.
    pub fn finish(
        &mut self,
        id: WriteId,
        outcome: &Outcome,
        now: Instant,
        actions: &mut Vec<Action>,
    ) {
        let Some(place) = self.writes.iter().position(|write| write.id == id) else {
            return;
        };
        let write = self.writes.remove(place);
        if !matches!(outcome, Outcome::NeverSent(_)) {
            // It may have reached the instrument after a try that is still under way.
            self.outdate(|other| other.author.is_safety() && other.value != write.value);
        }
        if write.standing == Standing::Withdrawn {
            self.retry_after(&write, now);
        }
        if write.author.is_safety() {
            self.judge_try(&write, outcome, now);
        } else if write.standing == Standing::Current {
            self.accept(&write, outcome, actions);
        }
    }

    /// Takes a sample, or a value that the application has set.
    pub fn observe(&mut self, reading: &Result<Datum, String>, now: Instant) {
        if let Some(demand) = &mut self.demand
            && let Proof::Given(given) = demand.proof
        {
            let differs = match reading {
                Ok(held) => !self.spec.confirms(held, &demand.value),
                // A point that is never read fails when its instrument may have lost it.
                Err(_) => !self.spec.is_sampled,
            };
            if differs {
                demand.since = now;
                demand.proof = Proof::Due(now.max(given + RETRY));
            }
        }

        if let Ok(held) = reading {
            self.revise_kept(held);
        }
    }

    /// A sample says something of the kept value only while nothing is changing the point.
    fn revise_kept(&mut self, held: &Datum) {
        let Some(kept) = &self.kept else {
            return;
        };
        if !self.writes.is_empty() || self.demand.is_some() {
            return;
        }
        if !self.spec.has_instrument {
            self.keep(Kept::Confirmed(held.clone()));
        } else if let Some(next) = kept.after_sample(held, &self.spec) {
            self.keep(next);
        }
    }

    /// Starts the demand's next try, if that is due.
    pub fn advance(&mut self, now: Instant, actions: &mut Vec<Action>) {
        let Some(demand) = &self.demand else {
            return;
        };
        if !matches!(demand.proof, Proof::Due(due) if due <= now) {
            return;
        }

        let value = demand.value.clone();
        let id = self.add_write(&value, demand.author);
        if let Some(demand) = &mut self.demand {
            demand.proof = Proof::Sought(id);
        }
        actions.push(Action::Write {
            id,
            value,
            is_urgent: true,
        });
    }

    /// Withdraws the writes that are chosen.
    pub fn withdraw(&mut self, actions: &mut Vec<Action>, is_chosen: impl Fn(&Write) -> bool) {
        for write in &mut self.writes {
            if write.standing != Standing::Withdrawn && is_chosen(write) {
                write.standing = Standing::Withdrawn;
                actions.push(Action::Withdraw(write.id));
            }
        }
    }

    /// Does nothing for a point without `keep`.
    pub fn keep(&mut self, next: Kept) {
        if let Some(kept) = &mut self.kept {
            *kept = next;
        }
    }

    fn outdate(&mut self, is_chosen: impl Fn(&Write) -> bool) {
        for write in &mut self.writes {
            if write.standing == Standing::Current && is_chosen(write) {
                write.standing = Standing::Outdated;
            }
        }
    }

    fn add_write(&mut self, value: &Datum, author: Author) -> WriteId {
        let mut id = WriteId {
            point: self.point,
            number: 0,
        };
        while self.writes.iter().any(|write| write.id == id) {
            id.number += 1;
        }
        self.writes.push(Write {
            id,
            value: value.clone(),
            author,
            standing: Standing::Current,
        });
        id
    }

    /// A withdrawn write has ended, and may have undone the demand's last try. So the next does not
    /// wait. A first try keeps its time, by which the safe values go out in order.
    fn retry_after(&mut self, withdrawn: &Write, now: Instant) {
        if let Some(demand) = &mut self.demand
            && demand.value != withdrawn.value
            && demand.problem.is_some()
            && let Proof::Due(due) = &mut demand.proof
        {
            *due = now.min(*due);
        }
    }

    /// The end of an ordinary write that nothing has overtaken.
    fn accept(&mut self, write: &Write, outcome: &Outcome, actions: &mut Vec<Action>) {
        let value = write.value.clone();
        match outcome {
            Outcome::Held(held) => {
                let replaces_safe_value = self.demand.as_ref().is_some_and(|demand| {
                    demand.author == Author::SafeState && demand.value != value
                });
                if replaces_safe_value {
                    self.demand = None;
                    self.withdraw(actions, |other| other.author.is_safety());
                }
                if self.spec.is_near(held, &value) {
                    self.keep(Kept::Confirmed(value));
                } else {
                    self.keep(Kept::Wanted(value));
                }
            }
            Outcome::NeverSent(_) => {}
            // "Off" is kept whatever came of it, so that a restart does not switch on.
            _ if self.spec.is_off(&value) => self.keep(Kept::Wanted(value)),
            // The instrument still has the value that is kept.
            Outcome::Refused(_) if write.author != Author::Keep => {}
            // While there is a demand, its value is the one to keep.
            _ if self.demand.is_some() => {}
            Outcome::Refused(_) | Outcome::Unknown(_) => self.keep(Kept::Lost),
        }
    }

    /// The end of a try at a demand, which may have been replaced meanwhile.
    fn judge_try(&mut self, write: &Write, outcome: &Outcome, now: Instant) {
        let Some(demand) = &mut self.demand else {
            return;
        };
        if demand.proof != Proof::Sought(write.id) {
            return;
        }

        let name = &self.spec.info.name;
        let may_still_land =
            |other: &Write| other.standing == Standing::Withdrawn && other.value != write.value;
        let problem = match outcome {
            Outcome::Held(_) if self.writes.iter().any(may_still_land) => {
                format!("an earlier write of {name} has not ended")
            }
            Outcome::Held(_) if write.standing != Standing::Current => {
                // A contrary write ended meanwhile, and may have landed after this one.
                demand.proof = Proof::Due(now);
                return;
            }
            Outcome::Held(held) if self.spec.confirms(held, &write.value) => {
                demand.proof = Proof::Given(now);
                demand.problem = None;
                if demand.author == Author::SafeState {
                    self.demand = None;
                }
                self.keep(Kept::Confirmed(write.value.clone()));
                return;
            }
            Outcome::Held(held) => self.spec.mismatch(held, &write.value),
            Outcome::NeverSent(reason) | Outcome::Refused(reason) | Outcome::Unknown(reason) => {
                format!("{name}: {reason}")
            }
        };
        demand.proof = Proof::Due(now + RETRY);
        demand.problem = Some(problem);
    }
}

/// Questions.
impl Output {
    pub fn demand(&self) -> Option<&Demand> {
        self.demand.as_ref()
    }

    /// Whether the instrument holds something else, with no write to account for it.
    pub fn has_left_safe_value(&self, held: &Datum) -> bool {
        let is_idle = self.demand.is_none() && self.writes.is_empty();
        let safe = self.spec.safe.as_ref();
        let differs = safe.is_some_and(|safe| !self.spec.confirms(held, safe));
        self.spec.has_instrument && is_idle && differs
    }

    pub fn writes(&self) -> &[Write] {
        &self.writes
    }

    /// Whether a write that is not safety's is under way.
    pub fn has_ordinary_write(&self) -> bool {
        self.writes.iter().any(|write| !write.author.is_safety())
    }

    pub fn kept(&self) -> Option<&Kept> {
        self.kept.as_ref()
    }

    /// The value at which an interlock holds it.
    pub fn held_at(&self) -> Option<&Datum> {
        let demand = self.demand.as_ref()?;
        (demand.author == Author::Interlock).then_some(&demand.value)
    }

    pub fn lacks_proof(&self) -> bool {
        self.demand
            .as_ref()
            .is_some_and(|demand| !matches!(demand.proof, Proof::Given(_)))
    }

    /// Whether its demand has neither proof nor a try that failed.
    pub fn is_untried(&self) -> bool {
        self.lacks_proof() && self.demand().is_some_and(|demand| demand.problem.is_none())
    }

    /// Why its demand is unconfirmed, if it is.
    pub fn problem(&self, now: Instant) -> Option<String> {
        let demand = self.demand.as_ref()?;
        if demand.problem.is_some() || now < demand.since + PROOF_TIME {
            return demand.problem.clone();
        }
        self.no_proof_text()
    }

    /// When `advance` next has something to do, or `problem` something new to say.
    pub fn deadline(&self, now: Instant) -> Option<Instant> {
        let demand = self.demand.as_ref()?;
        let overdue = demand.since + PROOF_TIME;
        match demand.proof {
            Proof::Due(due) if overdue > now => Some(due.min(overdue)),
            Proof::Due(due) => Some(due),
            Proof::Sought(_) if overdue > now => Some(overdue),
            Proof::Sought(_) | Proof::Given(_) => None,
        }
    }

    fn no_proof_text(&self) -> Option<String> {
        let demand = self.demand.as_ref()?;
        let info = &self.spec.info;
        let value = info.show(&demand.value);
        self.lacks_proof()
            .then(|| format!("{} has not been confirmed as {value}", info.name))
    }
}

#[cfg(test)]
mod tests {
    use super::super::testing::{self, OUTPUT};
    use super::*;

    #[test]
    fn off_is_written_again_at_once_when_a_withdrawn_on_lands_after_it() {
        let plan = testing::declarations().plan().unwrap();
        let mut output = Output::new(OUTPUT, plan.points[OUTPUT].clone());
        let on = Datum::from(true);
        let off = Datum::from(false);
        let now = Instant::now();
        let actions = &mut Vec::new();

        let late_write = output.begin(&on, Author::Operator, actions).unwrap();
        output.impose(&off, Author::Interlock, now, now, actions);
        output.advance(now, actions);
        let first_try = output.writes()[1].id;
        output.finish(first_try, &Outcome::Held(off), now, actions);
        assert_eq!(output.deadline(now), Some(now + RETRY));

        output.finish(late_write, &Outcome::Held(on), now, actions);
        assert_eq!(output.deadline(now), Some(now));
    }
}
