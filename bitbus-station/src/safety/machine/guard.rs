//! A station's outputs, and all that may overrule them.

use super::action::{Action, Author, Now, Outcome, WriteId};
use super::incidents::Incidents;
use super::indication::{Disk, Indication};
use super::inherit::{self, SAFE_STATE_NAME};
use super::interlock::Watch;
use super::interlocks::{Interlocks, ResetRefusal};
use super::kept::Kept;
use super::output::Output;
use super::plan::{Plan, PointSpec};
use super::restore::{self, Restore};
use super::run::{Phase, Run, Start};
use super::safe_state::{Occasion, SafeState};
use crate::safety::settings::Safety;
use crate::state::{SafeMark, Saved};
use bitbus_core::Failure;
use bitbus_core::points::Datum;
use bitbus_proto::status::Condition;
use std::sync::Arc;
use tokio::time::Instant;
use tracing::Level;

/// After any event, call [`advance`](Self::advance) if it [`needs_advance`](Self::needs_advance),
/// and again at its [`deadline`](Self::deadline).
#[derive(Clone, Debug)]
pub(crate) struct Guard {
    safety: Safety,
    /// One for each declared point, in their order.
    outputs: Vec<Output>,
    interlocks: Interlocks,
    safe_state: SafeState,
    restore: Option<Restore>,
    incidents: Incidents,
    run: Run,
    disk: Disk,
    /// Grows whenever [`saved`](Self::saved) may have changed.
    revision: u64,
    /// The latest revision that must not wait to be saved.
    urgent_revision: u64,
    needs_advance: bool,
    actions: Vec<Action>,
}

/// Beginning and ending.
impl Guard {
    pub fn start(plan: &Plan, start: &Start, now: Now) -> Self {
        let saved = &start.saved;
        let mut guard = Self::new(plan, saved, Run::new(start, now.instant), now);
        guard.incidents = Incidents::new(saved.incidents.clone());
        if let Some(problem) = &start.problem {
            for place in 0..guard.interlocks.count() {
                guard.trip(
                    place,
                    &format!("{problem}, so it may have been tripped"),
                    now,
                );
            }
        }
        let outage = start.outage(&plan.safety, now);
        guard.restore = Some(Restore::new(
            &saved.values,
            outage,
            &mut guard.outputs,
            now.instant,
        ));
        // Now, so that a trip overrules the kept value of its point.
        guard.interlocks.resume(
            &saved.trips,
            &mut guard.outputs,
            now.instant,
            &mut guard.actions,
        );

        if let Some(SafeMark {
            cause,
            is_confirmed,
        }) = &saved.safe
        {
            guard.safe_state.recall_alarm(cause, plan.safety.on_crash);
            if let Some(restore) = &mut guard.restore {
                restore.obstruct("the safe state has not been reset");
            }
            if !is_confirmed {
                guard.begin_safe_state(Occasion::Own, cause, now);
                guard.safe_state.doubt(&mut guard.outputs);
            }
        }
        if let Some(text) = start.crash_text(&plan.safety) {
            guard.add_incident("restart", true, &text, now);
            if plan.safety.on_crash {
                let cause = now.stamp(
                    start
                        .problem
                        .as_deref()
                        .unwrap_or("the station started after a crash"),
                );
                guard.begin_safe_state(Occasion::Surprise, &cause, now);
            }
        }
        guard
    }

    /// Its successor under a new configuration, which has all that this one knows. The writes that
    /// this one has under way must be withdrawn.
    pub fn successor(&self, plan: &Plan, now: Now) -> Self {
        let saved = self.saved(now);
        let mut next = Self::new(plan, &saved, self.run.reloaded(), now);
        next.incidents = self.incidents.clone();
        next.disk = self.disk.clone();
        next.revision = self.revision;
        next.interlocks.continue_from(&self.interlocks);
        let abandoned = restore::carry_over(&self.outputs, &mut next.outputs);
        if !abandoned.is_empty() {
            let text = format!("a reload ended the restoring of {}", abandoned.join(", "));
            next.add_incident("keep", true, &text, now);
        }
        if let Some(loss) = self.protection_lost_to(&next) {
            let is_alarm = self.lacks_proof();
            let doubt = if is_alarm {
                " while an output was not confirmed safe"
            } else {
                ""
            };
            let text = format!("a reload has removed {loss}{doubt}");
            next.add_incident("protection", is_alarm, &text, now);
        }
        let outputs = &mut next.outputs;
        next.interlocks
            .resume(&saved.trips, outputs, now.instant, &mut next.actions);
        next.safe_state =
            self.safe_state
                .carried_over(&self.outputs, outputs, now.instant, &mut next.actions);
        next
    }

    /// A file that was saved half written is still a good file. Where as many have come as have
    /// gone, they were most likely renamed.
    fn protection_lost_to(&self, next: &Self) -> Option<&'static str> {
        let rules = |guard: &Self| guard.interlocks.watches().count();
        let safe_values = |guard: &Self| {
            guard
                .outputs
                .iter()
                .flat_map(|each| &each.spec.safe)
                .count()
        };
        if rules(next) < rules(self) {
            Some("an interlock")
        } else if safe_values(next) < safe_values(self) {
            Some("a safe value")
        } else if self.safety.master_timeout.is_some() && next.safety.master_timeout.is_none() {
            Some("master_timeout")
        } else {
            None
        }
    }

    fn new(plan: &Plan, saved: &Saved, run: Run, now: Now) -> Self {
        let points = plan.points.iter().cloned().enumerate();
        Self {
            safety: plan.safety,
            outputs: points
                .map(|(point, spec)| Output::new(point, spec))
                .collect(),
            interlocks: Interlocks::new(inherit::interlocks(plan, &saved.trips, now.instant)),
            safe_state: SafeState::default(),
            restore: None,
            incidents: Incidents::default(),
            run,
            disk: Disk::default(),
            revision: 0,
            urgent_revision: 0,
            needs_advance: true,
            actions: Vec::new(),
        }
    }

    /// Refuses all later writes but safety's, and goes to the safe state if that is wanted.
    pub fn stop(&mut self, cause: &str, is_failure: bool, now: Now) {
        if self.is_stopping() {
            return;
        }
        self.run.phase = Phase::Stopping;
        self.needs_advance = true;
        if let Some((is_alarm, text)) = self.run.stop_text(cause, is_failure, &self.safety) {
            self.incidents.add("restart", is_alarm, &text, now);
        }
        self.withdraw(|author| author == Author::Keep);
        if self.safety.on_shutdown {
            self.begin_safe_state(Occasion::Own, &now.stamp("the station is stopping"), now);
        }
    }

    /// It does nothing more.
    pub fn end(&mut self) {
        self.withdraw(|_| true);
        self.run.phase = Phase::Stopped;
        self.needs_advance = true;
    }

    pub fn is_stopping(&self) -> bool {
        self.run.phase != Phase::Running
    }

    pub fn has_ended(&self) -> bool {
        self.run.phase == Phase::Stopped
    }

    fn withdraw(&mut self, is_chosen: impl Fn(Author) -> bool) {
        for output in &mut self.outputs {
            output.withdraw(&mut self.actions, |write| is_chosen(write.author));
        }
    }
}

/// Samples and writes.
impl Guard {
    /// Takes each value or failure that a point is given.
    pub fn observe(&mut self, point: usize, reading: &Result<Datum, String>, now: Now) {
        if self.has_ended() {
            return;
        }
        self.needs_advance |= self.interlocks.observe(point, reading, now.instant);
        self.judge(now, |watch| watch.input().point == point);
        if let Some(restore) = &mut self.restore {
            restore.observe(point, reading);
            self.needs_advance = true;
        }
        let output = &mut self.outputs[point];
        let kept_before = output.kept().cloned();
        let lacked_proof = output.lacks_proof();
        output.observe(reading, now.instant);
        if let Ok(held) = reading {
            self.run.note_sample(point, &output.spec, held);
            if self.restore.is_none() {
                restore::adopt(&mut self.outputs, point, held);
            }
            // As when a supply boots with its output on. Nobody can have asked for that.
            if self.run.is_master_lost() && self.outputs[point].has_left_safe_value(held) {
                self.insist(
                    point,
                    "an output left its safe value while the master was lost",
                    now,
                );
            }
        }
        let output = &self.outputs[point];
        self.needs_advance |= output.lacks_proof() != lacked_proof;
        if output.kept() != kept_before.as_ref() {
            // What the application sets may change all the time, and can wait for the disk.
            self.revision += 1;
            self.needs_advance |= output.spec.has_instrument;
        }
    }

    /// The value as it would be written, or why it may not be. `as_of` is how many safe states had
    /// begun when the author did.
    pub fn admit(
        &self,
        point: usize,
        datum: Datum,
        author: Author,
        as_of: u64,
    ) -> Result<Datum, Failure> {
        let spec = &self.outputs[point].spec;
        if !spec.info.writable {
            let reason = format!("{} can only be read", spec.info.name);
            return Err(Failure::new(Failure::READ_ONLY, reason));
        }
        if self.is_stopping() {
            return Err(Failure::new(Failure::BUSY, "the station is stopping"));
        }
        let accepted = spec.info.accept(datum);
        let value = accepted.map_err(|reason| Failure::new(Failure::OUT_OF_RANGE, reason))?;
        if let Some(reason) = self.interlock_against(point, &value) {
            return Err(Failure::new(Failure::INTERLOCKED, reason));
        }
        if spec.safe.as_ref().is_none_or(|safe| *safe == value) {
            return Ok(value);
        }
        let objection = match author {
            Author::Operator if as_of < self.safe_state.count() => {
                Some("the station went to its safe state while this write waited".to_owned())
            }
            Author::Application => self.safe_state.bar(as_of),
            _ => None,
        };
        match objection {
            Some(reason) => Err(Failure::new(Failure::INTERLOCKED, reason)),
            None => Ok(value),
        }
    }

    /// Begins a write that is tried once. The caller passes it on, and reports its outcome.
    pub fn begin_write(
        &mut self,
        point: usize,
        value: &Datum,
        author: Author,
        as_of: u64,
        now: Now,
    ) -> Result<WriteId, Failure> {
        // After the process was frozen, a write may get here before the time limits do.
        if !self.is_stopping() {
            self.judge(now, |_| true);
            self.watch_master(now);
        }
        self.admit(point, value.clone(), author, as_of)?;
        if let Some(input) = self.unknown_input(point, value) {
            let reason =
                format!("{input} has had no value yet, so its interlock cannot allow this");
            return Err(Failure::new(Failure::INTERLOCKED, reason));
        }
        let output = &mut self.outputs[point];
        let id = output.begin(value, author, &mut self.actions);
        self.needs_advance |= output.spec.is_kept;
        self.run.note_write(point, &output.spec, value);
        if author == Author::Operator && !output.spec.is_off(value) {
            self.note_request(now);
        }
        id.ok_or_else(|| Failure::new(Failure::INTERLOCKED, "an interlock holds it"))
    }

    pub fn finish_write(&mut self, id: WriteId, outcome: &Outcome, now: Now) {
        let output = &mut self.outputs[id.point];
        let Some(write) = output.writes().iter().find(|write| write.id == id).cloned() else {
            return;
        };
        self.needs_advance |= output.spec.is_kept || output.demand().is_some();
        output.finish(id, outcome, now.instant, &mut self.actions);
        if let Some(restore) = &mut self.restore
            && write.author == Author::Keep
        {
            self.run.note_write(id.point, &output.spec, &write.value);
            restore.note_outcome(&output.spec, &write.value, outcome, &mut self.actions);
        }
    }

    /// Why a tripped interlock would refuse this value.
    pub fn interlock_against(&self, point: usize, value: &Datum) -> Option<String> {
        self.interlocks
            .objection(&self.outputs[point].spec.info, point, value)
    }

    /// The input of an interlock that might forbid this value, and has never had one itself.
    pub fn unknown_input(&self, point: usize, value: &Datum) -> Option<&str> {
        let mut watches = self.interlocks.watches();
        let watch = watches.find(|watch| !watch.has_had_value() && watch.opposes(point, value))?;
        Some(&watch.input().info.name)
    }

    /// How many points were declared.
    pub fn point_count(&self) -> usize {
        self.outputs.len()
    }

    pub fn spec(&self, point: usize) -> Option<Arc<PointSpec>> {
        self.outputs.get(point).map(|output| output.spec.clone())
    }

    /// Whether it must see the point's value from time to time, even if no master asks.
    pub fn needs_samples_of(&self, point: usize) -> bool {
        let is_tended = |output: &Output| {
            output.spec.tripped.is_some() || output.spec.is_kept || output.held_at().is_some()
        };
        self.interlocks
            .watches()
            .any(|watch| watch.input().point == point)
            || self.outputs.get(point).is_some_and(is_tended)
    }

    /// Whether a write that is not safety's is under way.
    pub fn is_writing(&self) -> bool {
        let mut writes = self.outputs.iter().flat_map(Output::writes);
        writes.any(|write| !write.author.is_safety())
    }
}

/// Interlocks.
impl Guard {
    /// Trips those that `is_concerned` picks, if they have cause.
    fn judge(&mut self, now: Now, is_concerned: impl Fn(&Watch) -> bool) {
        for (place, cause) in self.interlocks.causes_to_trip(now, is_concerned) {
            self.trip(place, &cause, now);
        }
    }

    fn trip(&mut self, place: usize, cause: &str, now: Now) {
        let revision = self.revision + 1;
        let unsaved = (revision > self.disk.revision).then_some((now.instant, revision));
        let outputs = &mut self.outputs;
        self.interlocks.trip(
            place,
            cause,
            unsaved,
            outputs,
            now.instant,
            &mut self.actions,
        );
        self.needs_advance = true;
    }

    /// Resets the interlock at this place, or past the last one the safe state's alarm. It sets
    /// nothing back.
    pub fn reset(&mut self, place: usize, now: Now) -> Result<(), ResetRefusal> {
        let mut outcome = if place < self.interlocks.count() {
            self.interlocks
                .reset(place, &mut self.outputs, now.instant, &mut self.actions)
        } else {
            self.reset_safe_state(now.instant)
        };
        match &mut outcome {
            Ok(()) => self.needs_advance = true,
            Err(refusal) => refusal.may_pass_soon &= !self.has_ended(),
        }
        outcome
    }

    fn reset_safe_state(&mut self, now: Instant) -> Result<(), ResetRefusal> {
        if !self.safe_state.pending().is_empty() {
            return Err(ResetRefusal::unconfirmed(
                SAFE_STATE_NAME,
                self.safe_state_problem(now),
            ));
        }
        if self.safe_state.reset() {
            self.run.restart_master_timeout(now);
        }
        Ok(())
    }

    /// The name of the first that is tripped.
    pub fn tripped(&self) -> Option<&str> {
        self.interlocks.first_tripped()
    }
}

/// The safe state, the master, and what people are told.
impl Guard {
    /// `cause` is in words such as "the station was reset".
    pub fn enter_safe_state(&mut self, occasion: Occasion, cause: &str, now: Now) {
        if !self.has_ended() {
            self.begin_safe_state(occasion, &now.stamp(cause), now);
        }
    }

    /// The application has failed in a way that nobody asked for.
    pub fn fail(&mut self, cause: &str, now: Now) {
        self.add_incident("exception", true, cause, now);
        self.enter_safe_state(Occasion::Surprise, cause, now);
    }

    fn begin_safe_state(&mut self, occasion: Occasion, cause: &str, now: Now) {
        if !self.has_safe_values() {
            return;
        }
        self.safe_state.begin(
            occasion,
            cause,
            &mut self.outputs,
            now.instant,
            &mut self.actions,
        );
        if let Some(restore) = &mut self.restore {
            restore.obstruct("the station went to its safe state");
        }
        let text = format!("{cause}, so the safe values are written");
        self.actions.push(Action::Log(Level::WARN, text));
        self.needs_advance = true;
    }

    fn has_safe_values(&self) -> bool {
        self.outputs.iter().any(|output| output.spec.safe.is_some())
    }

    /// The link to a master was last known to work then.
    pub fn hear_master(&mut self, at: Instant) {
        self.run.hear_master(at);
    }

    fn watch_master(&mut self, now: Now) {
        let Some(timeout) = self.safety.master_timeout else {
            return;
        };
        if self.run.has_just_lost_master(timeout, now.instant) {
            let cause = format!("the master was silent for {timeout:?}");
            if self.safe_state.alarm().is_some() {
                // The point is tripped already, so it cannot tell of this time.
                let text = format!("{cause} once more, so the safe values were written again");
                self.add_incident(SAFE_STATE_NAME, true, &text, now);
            }
            self.enter_safe_state(Occasion::Surprise, &cause, now);
        }
    }

    /// The master has asked for something new, so a stop no longer bars the application.
    pub fn note_request(&mut self, now: Now) {
        self.safe_state.note_request(now.instant);
    }

    /// Tries one point's safe value until it is confirmed, or somebody writes another.
    pub fn insist(&mut self, point: usize, cause: &str, now: Now) {
        if self.has_ended() || point >= self.outputs.len() {
            return;
        }
        let cause = now.stamp(cause);
        self.safe_state.insist(
            point,
            &cause,
            &mut self.outputs,
            now.instant,
            &mut self.actions,
        );
        let name = &self.outputs[point].spec.info.name;
        let text = format!("{cause}, so the safe value of {name} is written again");
        self.actions.push(Action::Log(Level::WARN, text));
        self.needs_advance = true;
    }

    pub fn add_incident(&mut self, name: &str, is_alarm: bool, text: &str, now: Now) {
        self.incidents.add(name, is_alarm, text, now);
        self.actions.push(Action::Log(Level::WARN, text.to_owned()));
        self.needs_advance = true;
    }

    /// A person has seen the incident with this number, or with `None` all.
    pub fn dismiss(&mut self, number: Option<u64>) {
        self.needs_advance |= self.incidents.dismiss(number);
    }

    /// The incidents, and a disk that does not take the state.
    pub fn conditions(&self) -> Vec<Condition> {
        let mut conditions = self.incidents.list().to_vec();
        if let Some(problem) = &self.disk.problem {
            conditions.push(Condition {
                name: "disk".to_owned(),
                number: 0,
                is_alarm: true,
                is_incident: false,
                text: format!("trips and kept values may not outlast a restart, since {problem}"),
            });
        }
        conditions
    }

    pub fn safety(&self) -> Safety {
        self.safety
    }

    pub fn safe_state(&self) -> &SafeState {
        &self.safe_state
    }

    /// Whether a safe value has been neither confirmed nor tried in vain.
    pub fn is_safe_state_untried(&self) -> bool {
        self.safe_state
            .pending()
            .iter()
            .any(|&point| self.outputs[point].is_untried())
    }

    /// Why the safe state is unconfirmed, if it is.
    pub fn safe_state_problem(&self, now: Instant) -> Option<String> {
        self.safe_state.problem(&self.outputs, now)
    }

    /// Whether an instrument has yet to confirm what an interlock or the safe state wants.
    pub fn lacks_proof(&self) -> bool {
        self.outputs.iter().any(Output::lacks_proof)
    }

    /// The name and the description of each interlock's point.
    pub fn interlock_points(&self) -> impl Iterator<Item = (&str, String)> {
        let interlocks = self.interlocks.iter();
        interlocks.map(|interlock| (&*interlock.name, interlock.description(&self.outputs)))
    }

    /// One for each interlock, and then the safe state's.
    pub fn indications(&self, now: Instant) -> Vec<Indication> {
        let mut indications = self.interlocks.indications(&self.outputs, &self.disk, now);
        let problem = self.safe_state_problem(now);
        let cause = if problem.is_some() {
            self.safe_state.cause()
        } else {
            self.safe_state.alarm()
        };
        indications.push(Indication {
            cause: cause.map(str::to_owned),
            problem,
        });
        indications
    }
}

/// Time and the disk.
impl Guard {
    pub fn needs_advance(&self) -> bool {
        self.needs_advance
    }

    /// Its deadline has come.
    pub fn note_deadline(&mut self) {
        self.needs_advance = true;
    }

    /// Does all that is due.
    pub fn advance(&mut self, now: Now) {
        if !self.has_ended() {
            self.judge(now, |_| true);
            if !self.is_stopping() {
                self.watch_master(now);
                self.advance_restore(now);
            }
            if self.safe_state.advance(&mut self.outputs, now.instant) {
                self.actions.push(Action::Log(
                    Level::INFO,
                    "the safe state is confirmed".into(),
                ));
            }
            // A trip's writes go out in the order of its `set`, and ahead of the safe state's.
            for point in self.interlocks.held_points().chain(0..self.outputs.len()) {
                self.outputs[point].advance(now.instant, &mut self.actions);
            }
        }
        self.revision += 1;
        self.urgent_revision = self.revision;
        self.needs_advance = false;
    }

    fn advance_restore(&mut self, now: Now) {
        let Some(restore) = &mut self.restore else {
            return;
        };
        let is_watched = |point: usize, value: &Datum| {
            self.interlocks
                .watches()
                .all(|watch| watch.has_good_sample() || !watch.opposes(point, value))
        };
        if restore.advance(
            &mut self.outputs,
            is_watched,
            now.instant,
            &mut self.actions,
        ) {
            let report = restore.report();
            self.restore = None;
            if let Some((is_alarm, text)) = report {
                self.add_incident("keep", is_alarm, &text, now);
            }
        }
    }

    pub fn deadline(&self, now: Instant) -> Option<Instant> {
        if self.has_ended() {
            return None;
        }
        let mut deadlines: Vec<Instant> = self
            .outputs
            .iter()
            .filter_map(|output| output.deadline(now))
            .collect();
        deadlines.extend(
            self.interlocks
                .iter()
                .filter_map(|interlock| interlock.deadline(now)),
        );
        if !self.is_stopping() {
            let timeout = self.safety.master_timeout;
            deadlines.extend(timeout.map(|timeout| self.run.master_deadline(timeout, now)));
            deadlines.extend(self.restore.as_ref().map(|restore| restore.deadline(now)));
        }
        if restore::is_anything_kept_on(&self.outputs) {
            deadlines.push(now + self.safety.heartbeat());
        }
        deadlines.into_iter().min()
    }

    pub fn take_actions(&mut self) -> Vec<Action> {
        std::mem::take(&mut self.actions)
    }

    pub fn revision(&self) -> u64 {
        self.revision
    }

    pub fn urgent_revision(&self) -> u64 {
        self.urgent_revision
    }

    pub fn note_disk(&mut self, disk: Disk) {
        self.needs_advance |= self.interlocks.note_saved(disk.revision);
        self.needs_advance |= disk.problem != self.disk.problem;
        self.disk = disk;
    }

    /// The value that the station itself holds for this point, from before the restart.
    pub fn recalled(&self, point: usize) -> Option<&Datum> {
        let output = &self.outputs[point];
        if output.spec.has_instrument {
            None
        } else {
            output.kept().and_then(Kept::value)
        }
    }

    /// All that the next start must know.
    pub fn saved(&self, now: Now) -> Saved {
        let trips = self
            .interlocks
            .iter()
            .filter_map(|interlock| inherit::saved(interlock, &self.outputs));
        let is_confirmed = self.safe_state.pending().is_empty();
        let mark = |cause: &str| SafeMark {
            cause: cause.to_owned(),
            is_confirmed,
        };
        let is_restoring = self.restore.is_some();
        let is_kept_on = restore::is_anything_kept_on(&self.outputs);
        Saved {
            run: self.run.saved(is_restoring, is_kept_on, &self.safety, now),
            values: restore::saved(&self.outputs),
            trips: trips.collect(),
            safe: self.safe_state.cause().map(mark),
            incidents: self.incidents.list().to_vec(),
        }
    }
}

#[cfg(test)]
impl Guard {
    pub(super) fn output(&self, point: usize) -> &Output {
        &self.outputs[point]
    }

    pub(super) fn is_restoring(&self) -> bool {
        self.restore.is_some()
    }

    pub(super) fn has_good_samples(&self) -> bool {
        self.interlocks.watches().all(Watch::has_good_sample)
    }
}
