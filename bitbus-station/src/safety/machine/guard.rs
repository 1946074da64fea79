//! The machine itself: a station's outputs, and all that may overrule them.
//!
//! Each part has the rules of its own state. The [`Guard`] passes events on to them, and decides
//! what spans several. An event only notes what is wanted. The writes are started by
//! [`Guard::advance`].

use super::action::{Action, Author, Now, Outcome, WriteId};
use super::incidents::{Incident, Incidents};
use super::inherit::{self, SAFE_STATE_NAME};
use super::interlock::Watch;
use super::interlocks::{Interlocks, ResetRefusal};
use super::output::Output;
use super::plan::{Plan, PointSpec};
use super::report::Report;
use super::restore::{self, Restore};
use super::run::{Run, Start};
use super::safe_state::{SafeState, Trigger};
use super::saving::{Disk, Saving};
use crate::safety::settings::Safety;
use crate::state::{SafeMark, Saved};
use bitbus_core::Failure;
use bitbus_core::points::Datum;
use std::sync::Arc;
use tokio::time::Instant;
use tracing::Level;

/// What a reset ends.
#[derive(Clone, Copy, Debug)]
pub(crate) enum ResetTarget {
    /// The trip of the interlock at this place.
    Interlock(usize),
    /// The safe state's alarm.
    SafeState,
}

/// After any event, call [`advance`](Self::advance) if it [`needs_advance`](Self::needs_advance),
/// and again at its [`deadline`](Self::deadline).
#[derive(Clone, Debug)]
pub(crate) struct Guard {
    safety: Safety,
    /// One for each declared point, in their order. Those that can only be read are never written.
    outputs: Vec<Output>,
    interlocks: Interlocks,
    safe_state: SafeState,
    /// Present from a start until each kept value is back or given up.
    restore: Option<Restore>,
    incidents: Incidents,
    run: Run,
    saving: Saving,
    /// An event has changed something since the last `advance`. Most samples and writes do not.
    needs_advance: bool,
    /// For the driver to take.
    actions: Vec<Action>,
}

/// Beginning and ending.
impl Guard {
    /// The machine of a station that starts, with what its last run has left.
    pub fn start(plan: &Plan, start: &Start, now: Now) -> Self {
        let saved = &start.saved;
        let mut guard = Self::new(plan, saved, Run::new(start, now.instant), now);
        guard.incidents = Incidents::new(saved.incidents.clone());
        if let Some(problem) = &start.problem {
            let cause = format!("{problem}, so it may have been tripped");
            for place in 0..guard.interlocks.count() {
                guard.trip(place, &cause, now);
            }
        }

        let outage = start.outage(&plan.safety, now);
        let outputs = &mut guard.outputs;
        guard.restore = Some(Restore::new(&saved.values, outage, outputs, now.instant));
        // After that, so that a trip overrules the kept value of its point.
        let actions = &mut guard.actions;
        guard
            .interlocks
            .resume(&saved.trips, outputs, now.instant, actions);

        if let Some(mark) = &saved.safe {
            guard.resume_safe_state(mark, now);
        }
        if let Some(crash) = start.crash(&plan.safety) {
            guard.add_incident(crash, now);
            if plan.safety.on_crash {
                let problem = start.problem.as_deref();
                let cause = problem.unwrap_or("the station started after a crash");
                guard.begin_safe_state(Trigger::Fault, &now.with_date(cause), now);
            }
        }
        guard
    }

    fn resume_safe_state(&mut self, mark: &SafeMark, now: Now) {
        self.safe_state.recall_alarm(&mark.cause);
        if self.safety.on_crash {
            self.safe_state.lock_out_until_reset(&mark.cause);
        }
        if let Some(restore) = &mut self.restore {
            restore.obstruct("the safe state has not been reset");
        }
        if !mark.is_confirmed {
            self.begin_safe_state(Trigger::Station, &mark.cause, now);
            self.safe_state.mark_unconfirmed(&mut self.outputs);
        }
    }

    /// Its successor under a new configuration, which has all that this one knows. The writes that
    /// this one has under way must be withdrawn.
    pub fn successor(&self, plan: &Plan, now: Now) -> Self {
        // Trips find their interlocks again just as they do after a restart.
        let saved = self.saved(now);
        let mut next = Self::new(plan, &saved, self.run.reloaded(), now);
        next.incidents = self.incidents.clone();
        next.saving = self.saving.reloaded();
        next.interlocks.continue_from(&self.interlocks);

        let abandoned = restore::carry_over(&self.outputs, &mut next.outputs);
        if !abandoned.is_empty() {
            let text = format!("a reload ended the restoring of {}", abandoned.join(", "));
            next.add_incident(Incident::alarm("keep", text), now);
        }
        if let Some(loss) = self.protection_lost_to(&next) {
            next.add_incident(loss, now);
        }

        let outputs = &mut next.outputs;
        let actions = &mut next.actions;
        next.interlocks
            .resume(&saved.trips, outputs, now.instant, actions);
        let safe_state = &self.safe_state;
        next.safe_state = safe_state.carried_over(&self.outputs, outputs, now.instant, actions);
        next
    }

    /// An editor that has saved only half of a `station.toml` may leave a valid file that guards
    /// less. It goes by numbers, since where as many have come as have gone, they were most likely
    /// renamed.
    fn protection_lost_to(&self, next: &Self) -> Option<Incident> {
        let lost = if next.interlocks.watches().count() < self.interlocks.watches().count() {
            "an interlock"
        } else if next.safe_value_count() < self.safe_value_count() {
            "a safe value"
        } else if self.safety.master_timeout.is_some() && next.safety.master_timeout.is_none() {
            "master_timeout"
        } else {
            return None;
        };

        let text = format!("a reload has removed {lost}");
        if self.report().lacks_proof() {
            let text = format!("{text} while an output was not confirmed safe");
            return Some(Incident::alarm("protection", text));
        }
        Some(Incident::warning("protection", text))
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
            saving: Saving::default(),
            needs_advance: true,
            actions: Vec::new(),
        }
    }

    /// Refuses all later writes but safety's, and goes to the safe state if that is wanted.
    pub fn stop(&mut self, cause: &str, is_failure: bool, now: Now) {
        if self.is_stopping() {
            return;
        }
        self.run.begin_stop();
        self.needs_advance = true;
        if let Some(incident) = self.run.incident_of_stop(cause, is_failure, &self.safety) {
            self.incidents.add(&incident, now);
        }
        self.withdraw(|author| author == Author::Keep);
        if self.safety.on_shutdown {
            self.begin_safe_state(
                Trigger::Station,
                &now.with_date("the station is stopping"),
                now,
            );
        }
    }

    /// It does nothing more.
    pub fn end(&mut self) {
        self.withdraw(|_| true);
        self.run.end();
        self.needs_advance = true;
    }

    /// It stays true after the end.
    pub fn is_stopping(&self) -> bool {
        self.run.is_stopping()
    }

    pub fn has_ended(&self) -> bool {
        self.run.has_ended()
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
        self.trip_if_due(now, |watch| watch.input().point == point);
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
                let cause = "an output left its safe value while the master was lost";
                self.insist(point, cause, now);
            }
        }

        let output = &self.outputs[point];
        self.needs_advance |= output.lacks_proof() != lacked_proof;
        if output.kept() != kept_before.as_ref() {
            // What the application sets may change all the time, and can wait for the disk.
            self.saving.note_change();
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

        // The safe state can object only to a value that would undo it.
        if spec.safe.as_ref().is_none_or(|safe| *safe == value) {
            return Ok(value);
        }
        let objection = match author {
            Author::Operator if as_of < self.safe_state.count() => {
                Some("the station went to its safe state while this write waited".to_owned())
            }
            Author::Application => self.safe_state.lockout(as_of),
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
            self.trip_if_due(now, |_| true);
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
            self.note_command(now);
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
}

/// Interlocks.
impl Guard {
    /// Trips those that `is_concerned` picks, if they have cause.
    fn trip_if_due(&mut self, now: Now, is_concerned: impl Fn(&Watch) -> bool) {
        for (place, cause) in self.interlocks.causes_to_trip(now, is_concerned) {
            self.trip(place, &cause, now);
        }
    }

    fn trip(&mut self, place: usize, cause: &str, now: Now) {
        let unsaved = self.saving.awaited_by_trip(now.instant);
        let outputs = &mut self.outputs;
        let actions = &mut self.actions;
        self.interlocks
            .trip(place, cause, unsaved, outputs, now.instant, actions);
        self.needs_advance = true;
    }

    /// What a write of the point at this place resets, if it is not a declared one. After those come
    /// a point for each interlock, and then the safe state's.
    pub fn reset_target(&self, point: usize) -> Option<ResetTarget> {
        let place = point.checked_sub(self.point_count())?;
        if place < self.interlocks.count() {
            Some(ResetTarget::Interlock(place))
        } else {
            Some(ResetTarget::SafeState)
        }
    }

    /// It sets no output back.
    pub fn reset(&mut self, target: ResetTarget, now: Now) -> Result<(), ResetRefusal> {
        let mut outcome = match target {
            ResetTarget::Interlock(place) => {
                self.interlocks
                    .reset(place, &mut self.outputs, now.instant, &mut self.actions)
            }
            ResetTarget::SafeState => self.reset_safe_state(now.instant),
        };
        match &mut outcome {
            Ok(()) => self.needs_advance = true,
            Err(refusal) => refusal.may_pass_soon &= !self.has_ended(),
        }
        outcome
    }

    fn reset_safe_state(&mut self, now: Instant) -> Result<(), ResetRefusal> {
        if !self.safe_state.pending().is_empty() {
            let problem = self.report().safe_state_problem(now);
            return Err(ResetRefusal::unconfirmed(SAFE_STATE_NAME, problem));
        }
        let had_alarm = self.safe_state.reset();
        if had_alarm {
            self.run.restart_master_timeout(now);
        }
        Ok(())
    }
}

/// The safe state, the master and incidents.
impl Guard {
    /// `cause` is in words such as "the station was reset".
    pub fn enter_safe_state(&mut self, trigger: Trigger, cause: &str, now: Now) {
        if !self.has_ended() {
            self.begin_safe_state(trigger, &now.with_date(cause), now);
        }
    }

    /// The application has failed in a way that nobody asked for.
    pub fn fail(&mut self, cause: &str, now: Now) {
        self.add_incident(Incident::alarm("exception", cause.to_owned()), now);
        self.enter_safe_state(Trigger::Fault, cause, now);
    }

    /// `cause` has its date.
    fn begin_safe_state(&mut self, trigger: Trigger, cause: &str, now: Now) {
        if self.safe_value_count() == 0 {
            return;
        }
        let outputs = &mut self.outputs;
        let actions = &mut self.actions;
        self.safe_state
            .begin(trigger, cause, outputs, now.instant, actions);
        if let Some(restore) = &mut self.restore {
            restore.obstruct("the station went to its safe state");
        }
        self.log(
            Level::WARN,
            format!("{cause}, so the safe values are written"),
        );
        self.needs_advance = true;
    }

    fn safe_value_count(&self) -> usize {
        let outputs = self.outputs.iter();
        outputs.filter(|output| output.spec.safe.is_some()).count()
    }

    /// The link to a master was last known to work then.
    pub fn hear_master(&mut self, at: Instant) {
        self.run.hear_master(at);
    }

    fn watch_master(&mut self, now: Now) {
        let Some(timeout) = self.safety.master_timeout else {
            return;
        };
        let is_newly_lost = self.run.check_master(timeout, now.instant);
        if !is_newly_lost {
            return;
        }

        let cause = format!("the master was silent for {timeout:?}");
        if self.safe_state.alarm().is_some() {
            // The point is tripped already, so it cannot tell of this time.
            let text = format!("{cause} once more, so the safe values were written again");
            self.add_incident(Incident::alarm(SAFE_STATE_NAME, text), now);
        }
        self.enter_safe_state(Trigger::Fault, &cause, now);
    }

    /// The master has asked for something new, so a stop no longer locks the application out.
    pub fn note_command(&mut self, now: Now) {
        self.safe_state.note_command(now.instant);
    }

    /// Tries one point's safe value until it is confirmed, or somebody writes another.
    pub fn insist(&mut self, point: usize, cause: &str, now: Now) {
        if self.has_ended() || point >= self.outputs.len() {
            return;
        }
        let cause = now.with_date(cause);
        let outputs = &mut self.outputs;
        let actions = &mut self.actions;
        self.safe_state
            .insist(point, &cause, outputs, now.instant, actions);
        let name = &self.outputs[point].spec.info.name;
        self.log(
            Level::WARN,
            format!("{cause}, so the safe value of {name} is written again"),
        );
        self.needs_advance = true;
    }

    pub fn add_incident(&mut self, incident: Incident, now: Now) {
        self.incidents.add(&incident, now);
        self.log(Level::WARN, incident.text);
        self.needs_advance = true;
    }

    /// A person has seen the incident with this number, or with `None` all.
    pub fn dismiss(&mut self, number: Option<u64>) {
        self.needs_advance |= self.incidents.dismiss(number);
    }

    fn log(&mut self, level: Level, text: String) {
        self.actions.push(Action::Log(level, text));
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

    /// Does all that is due, and makes the result a revision that must be saved at once.
    pub fn advance(&mut self, now: Now) {
        if !self.has_ended() {
            self.trip_if_due(now, |_| true);
            if !self.is_stopping() {
                self.watch_master(now);
                self.advance_restore(now);
            }
            self.start_due_writes(now.instant);
        }
        self.saving.note_urgent_change();
        self.needs_advance = false;
    }

    fn start_due_writes(&mut self, now: Instant) {
        let is_confirmed = self.safe_state.advance(&mut self.outputs, now);
        if is_confirmed {
            self.log(Level::INFO, "the safe state is confirmed".to_owned());
        }

        // A trip's writes go out in the order of its `set`, and ahead of the safe state's.
        for point in self.interlocks.held_points() {
            debug_assert!(self.outputs[point].held_at().is_some());
            self.outputs[point].advance(now, &mut self.actions);
        }
        for output in &mut self.outputs {
            output.advance(now, &mut self.actions);
        }
    }

    fn advance_restore(&mut self, now: Now) {
        let Some(restore) = &mut self.restore else {
            return;
        };
        let is_watched = |point: usize, value: &Datum| {
            let mut watches = self.interlocks.watches();
            watches.all(|watch| watch.has_good_sample() || !watch.opposes(point, value))
        };
        let is_done = restore.advance(
            &mut self.outputs,
            is_watched,
            now.instant,
            &mut self.actions,
        );
        if !is_done {
            return;
        }

        let failures = restore.incident();
        self.restore = None;
        if let Some(failures) = failures {
            self.add_incident(failures, now);
        }
    }

    /// When it must be advanced, if no event comes first.
    pub fn deadline(&self, now: Instant) -> Option<Instant> {
        if self.has_ended() {
            return None;
        }
        let mut deadlines = Vec::new();
        for output in &self.outputs {
            deadlines.extend(output.deadline(now));
        }
        for interlock in self.interlocks.iter() {
            deadlines.extend(interlock.deadline(now));
        }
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

    pub fn note_disk(&mut self, disk: Disk) {
        self.needs_advance |= self.interlocks.note_saved(disk.revision);
        self.needs_advance |= self.saving.note_disk(disk);
    }

    /// All that the next start must know.
    pub fn saved(&self, now: Now) -> Saved {
        let mut trips = Vec::new();
        for interlock in self.interlocks.iter() {
            trips.extend(inherit::saved(interlock, &self.outputs));
        }
        let is_restoring = self.restore.is_some();
        let is_kept_on = restore::is_anything_kept_on(&self.outputs);
        Saved {
            run: Some(self.run.saved(is_restoring, is_kept_on, &self.safety, now)),
            values: restore::saved(&self.outputs),
            trips,
            safe: self.safe_state.saved(),
            incidents: self.incidents.list().to_vec(),
        }
    }
}

/// Looking at it.
impl Guard {
    pub fn report(&self) -> Report<'_> {
        Report {
            outputs: &self.outputs,
            interlocks: &self.interlocks,
            safe_state: &self.safe_state,
            incidents: &self.incidents,
            saving: &self.saving,
        }
    }

    pub fn safety(&self) -> Safety {
        self.safety
    }

    pub fn safe_state(&self) -> &SafeState {
        &self.safe_state
    }

    pub fn saving(&self) -> &Saving {
        &self.saving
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
