//! Joins a station's points, interlocks, safe state and state file before it answers anyone.

use super::interlock::{RunningInterlock, USUAL_PERIOD};
use super::kept;
use super::latch::check_is_reset;
use super::safe_state::SafeState;
use super::settings::{Interlock, Safety};
use crate::points::{AnyPoint, Hold, Observer, PointTable, Slot, check_addition};
use crate::state_file::{State, StateFile};
use bitbus_core::internal::BoxFuture;
use bitbus_core::points::{CommandInfo, TripState};
use bitbus_core::time::WallClock;
use bitbus_core::{ConfigError, Failure};
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;
use tokio_util::sync::CancellationToken;

/// What the application declared.
#[derive(Default)]
pub(crate) struct Declarations {
    pub points: Vec<AnyPoint>,
    pub interlocks: Vec<Interlock>,
    pub safety: Safety,
}

/// A running station's points, and all that guards them.
pub(crate) struct Safeguards {
    pub table: Arc<PointTable>,
    /// Present if any point has a safe value.
    pub safe_state: Option<Arc<SafeState>>,
    pub state: Option<Arc<StateFile>>,
    interlocks: Vec<Arc<RunningInterlock>>,
    observers: Vec<Arc<Observer>>,
    /// What the state file held at the start.
    found: Result<State, String>,
}

impl Declarations {
    /// Opens nothing unless there is a `directory`.
    pub fn assemble(
        &self,
        directory: Option<&Path>,
        commands: Vec<CommandInfo>,
        clock: &WallClock,
        (point_timeout, handler_timeout): (Duration, Duration),
    ) -> Result<Safeguards, ConfigError> {
        self.safety.check(&self.points)?;
        let remembers = self.safety.is_ever()
            || !self.interlocks.is_empty()
            || self.points.iter().any(|it| it.is_kept);
        let (state, found) = match directory.filter(|_| remembers) {
            Some(directory) => StateFile::open(directory).map(|it| (Some(it.0), it.1))?,
            None => (None, Ok(State::default())),
        };
        let (mut points, mut interlocks) = (self.points.clone(), Vec::new());
        for settings in &self.interlocks {
            let (name, resolved) = (settings.name_among(&points), settings.resolve(&self.points)?);
            let interlock =
                Arc::new(RunningInterlock::new(&name, resolved, state.clone(), clock.clone()));
            interlocks.push(interlock.clone());
            let point = interlock.latch.point.clone().on_write(move |write| {
                let interlock = interlock.clone();
                async move {
                    check_is_reset(&write.value)?;
                    interlock.reset().await.map(|()| write.value)
                }
            });
            check_addition(&points, &point).map(|()| points.push(point))?;
        }
        let safe_state = points
            .iter()
            .any(|it| it.safe.is_some())
            .then(|| Arc::new(SafeState::new(clock.clone(), state.clone())));
        if let Some(safe_state) = safe_state.clone().filter(|_| self.safety.is_ever()) {
            let point = safe_state.latch.point.clone().on_write(move |write| {
                let reset = check_is_reset(&write.value).map(|()| safe_state.acknowledge());
                std::future::ready(reset.map(|()| TripState::Armed.into()))
            });
            check_addition(&points, &point).map(|()| points.push(point))?;
        }
        let slot = |point: AnyPoint| {
            let mut slot = Slot::new(point, handler_timeout);
            slot.state = state.clone().filter(|_| slot.point.is_kept);
            slot.holds =
                interlocks.iter().filter_map(|it| hold(it, &slot.point.info.name)).collect();
            Arc::new(slot)
        };
        let table =
            PointTable::new(points.into_iter().map(slot).collect(), commands, point_timeout)?;
        Ok(Safeguards {
            table: Arc::new(table),
            safe_state,
            state,
            interlocks,
            observers: Vec::new(),
            found,
        })
    }
}

fn hold(interlock: &RunningInterlock, point: &str) -> Option<Hold> {
    Some(Hold {
        value: interlock.settings.set.find(point)?.clone(),
        interlock: interlock.latch.name().to_owned(),
        input: interlock.input.clone(),
        cause: interlock.latch.cause.subscribe(),
    })
}

impl Safeguards {
    /// Brings back trips and kept values, and returns the tasks that must run until `stop`.
    pub fn arm(&mut self, stop: &CancellationToken) -> Vec<BoxFuture<()>> {
        // Trips come first, so that no kept value that is contrary to one is restored.
        self.restore_trips();
        let mut tasks = vec![self.restore_values(stop)];
        let mark = self.found.as_ref().ok().and_then(|found| found.safe.as_ref());
        self.safe_state.iter().zip(mark).for_each(|(safe_state, mark)| safe_state.resume(mark));
        tasks.push(Box::pin(self.table.await_first_samples()));
        for interlock in &self.interlocks {
            let (judge, input) = (interlock.clone(), &interlock.input);
            let observer: Arc<Observer> = Arc::new(move |reading| judge.judge(reading));
            input.cell.observe(&observer);
            if input.cell.held.borrow().stored_at.is_some() {
                observer(&input.get());
            }
            self.observers.push(observer);
            let targets = interlock.settings.set.0.iter().flat_map(|it| self.table.find(&it.0));
            tasks.push(Box::pin(interlock.clone().run(targets.cloned().collect(), stop.clone())));
        }
        for slot in self.table.slots().iter().filter(|slot| slot.point.read.is_some()) {
            let is_input = |it: &Arc<RunningInterlock>| it.settings.input == slot.point.info.name;
            let is_watched = !slot.holds.is_empty() || self.interlocks.iter().any(is_input);
            if let Some(period) = slot.point.period.or(is_watched.then_some(USUAL_PERIOD)) {
                tasks.push(Box::pin(self.table.sample(slot.clone(), period, stop.clone())));
            }
        }
        if let Some(safe_state) = self.safe_state.clone() {
            tasks.push(Box::pin(safe_state.run(self.table.slots().to_vec(), stop.clone())));
        }
        if let Some(state) = self.state.clone() {
            tasks.push(Box::pin(state.keep_saved()));
        }
        tasks
    }

    /// The name of a tripped interlock, if there is one.
    pub fn tripped(&self) -> Option<&str> {
        self.interlocks.iter().map(|it| &it.latch).find(|it| it.is_tripped()).map(|it| it.name())
    }

    /// Resets all that can be, and names the others.
    pub async fn reset_all(&self) -> Result<(), Failure> {
        let mut refusals = Vec::new();
        for interlock in &self.interlocks {
            refusals.extend(interlock.reset().await.err().map(|it| it.text()));
        }
        self.safe_state.iter().for_each(|it| it.acknowledge());
        match refusals.is_empty() {
            true => Ok(()),
            false => Err(Failure::new(Failure::INTERLOCKED, refusals.join(". "))),
        }
    }

    fn restore_trips(&self) {
        let trips = match &self.found {
            Ok(state) => &state.trips,
            Err(problem) => {
                let cause = format!("{problem}, so it may have been tripped");
                return self.interlocks.iter().for_each(|interlock| interlock.set_tripped(&cause));
            }
        };
        for (name, trip) in trips {
            let on_input = || self.interlocks.iter().filter(|it| it.settings.input == trip.input);
            let named = self.interlocks.iter().find(|it| it.latch.name() == name);
            // Renaming an interlock must not reset it.
            let heirs: Vec<_> = named.map_or_else(|| on_input().collect(), |named| vec![named]);
            heirs.iter().for_each(|interlock| interlock.set_tripped(&trip.cause));
            if heirs.is_empty() {
                tracing::warn!("the interlock {name} was tripped, and is no longer declared");
            }
        }
    }

    fn restore_values(&mut self, stop: &CancellationToken) -> BoxFuture<()> {
        let mut restoration = kept::Restoration::default();
        for slot in self.table.slots() {
            let (Some(state), name) = (&slot.state, &slot.point.info.name) else { continue };
            if let Some(text) = self.found.as_ref().ok().and_then(|found| found.kept.get(name)) {
                restoration.add(slot, state, text, stop);
            }
            if slot.point.write.is_none() {
                let observer = kept::observer(name.clone(), state.clone());
                slot.point.cell.observe(&observer);
                self.observers.push(observer);
            }
        }
        Box::pin(restoration.run())
    }
}
