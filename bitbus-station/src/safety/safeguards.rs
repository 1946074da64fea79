//! A running station's points and their guard, as the rest of the station uses them.

use super::assemble::{Declarations, Layout, USUAL_PERIOD};
use super::driver;
use super::machine::{Author, Guard, Incident, Now, Plan, ResetTarget, Start, Trigger};
use super::settings::Safety;
use super::shared::SharedGuard;
use crate::contact::Contact;
use crate::points::{AnyPoint, Observer, PointTable, Slot};
use crate::state::StateFile;
use bitbus_core::internal::lock;
use bitbus_core::points::{Datum, TripState};
use bitbus_core::time::WallClock;
use bitbus_core::{ConfigError, Failure};
use bitbus_proto::status::Condition;
use futures_util::future::join_all;
use std::sync::{Arc, Mutex};
use std::time::Duration;
use tokio::sync::watch;
use tokio::time::{Instant, sleep, timeout};
use tokio_util::sync::CancellationToken;

/// How long a write waits for the first value of an interlock's input.
const FIRST_VALUE_TIME: Duration = Duration::from_secs(5);
/// How long a write of a kept point waits for the disk.
const SAVE_TIME: Duration = Duration::from_secs(10);
/// The same for a reset and for the last save, which go on without it.
const SHORT_SAVE_TIME: Duration = Duration::from_secs(2);
/// How long a station that is shut down tries to have its safe values and trips confirmed.
const LAST_TRIES: Duration = Duration::from_secs(10);
/// How long a reload waits for a moment with no write under way, and how often it looks.
const RELOAD_TIMEOUT: Duration = Duration::from_secs(5);
const RELOAD_POLL_INTERVAL: Duration = Duration::from_millis(5);

pub(crate) struct Safeguards {
    shared: Arc<SharedGuard>,
    state: Option<Arc<StateFile>>,
    /// The points hold these weakly, since a point may outlive its station or its configuration.
    observers: Mutex<Vec<Arc<Observer>>>,
    /// Is sent after each reload.
    reloads: watch::Sender<()>,
}

/// Starting, reloading and stopping.
impl Safeguards {
    /// Trips and the values that the station itself keeps are back when this returns. The rest
    /// needs [`run`](Self::run).
    pub fn start(
        declarations: &Declarations,
        layout: &Layout,
        start: &Start,
        state: Option<Arc<StateFile>>,
        clock: &WallClock,
        contact: Arc<Contact>,
    ) -> Result<Self, ConfigError> {
        let now = Now {
            instant: Instant::now(),
            date: clock.now(),
        };
        let plan = declarations.plan()?;
        let mut guard = Guard::start(&plan, start, now);
        let assembly = declarations.assemble(&guard, layout, 0)?;

        // When each point was last stored, as far as the machine knows.
        let mut known = Vec::new();
        for (place, point) in declarations.points.iter().enumerate() {
            if let Some(value) = guard.report().recalled(place).cloned() {
                point.set(value);
                guard.observe(place, &point.get(), now);
            }
            known.push(point.cell.held().stored_at);
        }

        let shared = Arc::new(SharedGuard::new(guard, assembly, clock.clone(), contact));
        let observers = observe(&shared, &declarations.points, &plan, 0);

        // A value may have come before the observers did: an instrument may have been started
        // first, or another thread may be setting values.
        for (place, point) in declarations.points.iter().enumerate() {
            let stored_at = point.cell.held().stored_at;
            if stored_at != known[place] || (stored_at.is_some() && point.is_kept) {
                shared.change(|guard, now| guard.observe(place, &point.get(), now));
            }
        }
        Ok(Self {
            shared,
            state,
            observers: Mutex::new(observers),
            reloads: watch::Sender::new(()),
        })
    }

    /// Carries out safety's writes, and saves. It never ends.
    pub async fn run(&self) {
        driver::run(&self.shared, self.state.as_deref()).await;
    }

    /// Measures the points that have their own pace, and those that safety must see. It never ends.
    pub fn sample(&self, stop: CancellationToken) -> impl Future<Output = ()> + use<> {
        let shared = self.shared.clone();
        let mut reloads = self.reloads.subscribe();
        // At once, so that no reader sees a placeholder.
        let mut sampling = Box::pin(sample_table(&shared, &stop));
        async move {
            loop {
                tokio::select! {
                    _ = &mut sampling => {}
                    _ = reloads.changed() => {}
                }
                sampling = Box::pin(sample_table(&shared, &stop));
            }
        }
    }

    /// Puts new declarations into force. The old ones guard the bench until the new ones do, and
    /// after an error they go on.
    pub async fn reload(
        &self,
        declarations: &Declarations,
        layout: &Layout,
    ) -> Result<(), ConfigError> {
        // A write that the reload cuts short has an unknown outcome, which loses its kept value.
        let deadline = Instant::now() + RELOAD_TIMEOUT;
        while self.shared.look(|guard, _| guard.report().is_writing()) && Instant::now() < deadline
        {
            sleep(RELOAD_POLL_INTERVAL).await;
        }

        // Locked throughout, so that one reload ends before the next begins.
        let mut observers = lock(&self.observers);
        let generation = self.shared.generation() + 1;
        // The new observers are in place first, so that no sample falls between the two machines.
        // What they report before `replace` is ignored. That loses nothing, since the plan is made
        // again under the lock, with each input's latest reading.
        let plan = declarations.plan()?;
        let next_observers = observe(&self.shared, &declarations.points, &plan, generation);
        self.shared.replace(|guard, generation, now| {
            if guard.is_stopping() {
                return Err(ConfigError::new("the station is stopping"));
            }
            let successor = guard.successor(&declarations.plan()?, now);
            let assembly = declarations.assemble(&successor, layout, generation)?;
            Ok((successor, assembly))
        })?;
        *observers = next_observers;
        self.reloads.send_replace(());
        Ok(())
    }

    pub fn reloads(&self) -> watch::Receiver<()> {
        self.reloads.subscribe()
    }

    /// Refuses all later writes but safety's, and begins the safe state if that is wanted.
    pub fn begin_stop(&self, cause: &str, is_failure: bool) {
        self.shared
            .change(|guard, now| guard.stop(cause, is_failure, now));
    }

    /// Waits a while for all that safety wants to be confirmed, and saves for the last time.
    pub async fn finish_stop(&self) {
        let confirmed =
            self.wait_until(|guard, _| guard.has_ended() || !guard.report().lacks_proof());
        if timeout(LAST_TRIES, confirmed).await.is_err() {
            tracing::error!(
                "the station stops, and an instrument has not confirmed its safe value"
            );
        }

        self.shared.change(|guard, _| guard.end());
        let saved = self.save(SHORT_SAVE_TIME).await;
        driver::write_log(&self.shared);
        if let Err(problem) = saved {
            tracing::error!("{problem}");
        }
        if let Some(state) = &self.state {
            state.release();
        }
    }
}

/// Writes and resets.
impl Safeguards {
    pub fn table(&self) -> Arc<PointTable> {
        self.shared.table()
    }

    /// The value as it would be written, or why it may not be. `as_of` is how many safe states had
    /// begun when the author did.
    pub fn admit(
        &self,
        slot: &Slot,
        datum: Datum,
        author: Author,
        as_of: u64,
    ) -> Result<Datum, Failure> {
        self.shared.change_in(slot.generation, |guard, _| {
            if slot.place < guard.point_count() {
                return guard.admit(slot.place, datum, author, as_of);
            }
            // The points after the declared ones show trips.
            match slot.point.info.accept(datum) {
                Ok(value) if value == TripState::Armed.into() => Ok(value),
                _ => Err(Failure::new(
                    Failure::OUT_OF_RANGE,
                    "write armed, which resets it",
                )),
            }
        })
    }

    /// A write that is tried once. Returns the value now held. Every write of a point by the master
    /// or the application comes through here.
    pub async fn write(
        &self,
        slot: &Slot,
        datum: Datum,
        author: Author,
        as_of: u64,
        token: CancellationToken,
    ) -> Result<Datum, Failure> {
        let value = self.admit(slot, datum, author, as_of)?;
        let route = self.shared.change_in(slot.generation, |guard, _| {
            Ok(Route::of(guard, slot.place, &value))
        })?;
        match route {
            Route::Reset(target) => {
                self.reset(slot.generation, target).await?;
                return Ok(value);
            }
            Route::AfterFirstValue => self.wait_for_first_value(slot, &value).await,
            Route::Direct => {}
        }

        let underway = self
            .shared
            .begin_write(slot, &value, author, as_of, &token)?;
        let mut result = slot.pass_on(&value, false, token).await;
        if slot.point.tolerance.is_some()
            && let Ok(held) = &result
            && let Err(mismatch) = self.check_near(slot, held, &value)
        {
            // The outcome is unknown: an instrument that holds something else may yet obey, as a
            // slow valve does.
            result = Err(mismatch);
        }
        underway.finish(&result);

        let held = result.map_err(|failure| self.explain_withdrawal(slot, &value, failure))?;
        if slot.point.is_kept {
            self.save(SAVE_TIME).await.map_err(|problem| {
                Failure::new(
                    Failure::UNFINISHED,
                    format!("it was written, but {problem}"),
                )
            })?;
        }
        Ok(held)
    }

    /// Just after a start, an interlock has yet to say whether it would trip. If it has not in
    /// time, the write is refused.
    async fn wait_for_first_value(&self, slot: &Slot, value: &Datum) {
        let has_said = self.wait_until(|guard, _| {
            guard.unknown_input(slot.place, value).is_none()
                || guard.interlock_against(slot.place, value).is_some()
        });
        let _ = timeout(FIRST_VALUE_TIME, has_said).await;
    }

    /// A write that a trip has kept from being sent fails as if the trip had come first.
    fn explain_withdrawal(&self, slot: &Slot, value: &Datum, failure: Failure) -> Failure {
        match self.interlock_against(slot, value) {
            Some(reason) if failure.code() == Failure::NOT_PASSED_ON => {
                Failure::new(Failure::INTERLOCKED, reason)
            }
            _ => failure,
        }
    }

    /// Whether further steps may build on `held`.
    pub fn check_near(&self, slot: &Slot, held: &Datum, wanted: &Datum) -> Result<(), Failure> {
        let spec = self
            .shared
            .change_in(slot.generation, |guard, _| Ok(guard.spec(slot.place)));
        let reason = match spec {
            Ok(Some(spec)) if !spec.is_near(held, wanted) => spec.mismatch(held, wanted),
            Ok(_) => return Ok(()),
            Err(_) => "the station was reloaded meanwhile".to_owned(),
        };
        Err(Failure::new(Failure::UNFINISHED, reason))
    }

    /// Why a tripped interlock would refuse this value.
    pub fn interlock_against(&self, slot: &Slot, value: &Datum) -> Option<String> {
        let ask = |guard: &mut Guard, _| Ok(guard.interlock_against(slot.place, value));
        self.shared.change_in(slot.generation, ask).ok()?
    }

    /// Resets each interlock that can be, and names the others. Only if there are none does it end
    /// the safe state's alarm and the incidents, since a refusal must not read as an all-clear.
    pub async fn reset_all(&self) -> Result<(), Failure> {
        let generation = self.shared.generation();
        let count = self
            .shared
            .look(|guard, _| guard.report().interlock_count());
        let resets = (0..count).map(|place| self.reset(generation, ResetTarget::Interlock(place)));
        let outcomes = join_all(resets).await;
        let refusals = outcomes.into_iter().filter_map(Result::err);
        let reasons: Vec<String> = refusals.map(|refusal| refusal.text()).collect();
        if !reasons.is_empty() {
            return Err(Failure::new(Failure::INTERLOCKED, reasons.join(". ")));
        }

        self.reset(generation, ResetTarget::SafeState).await?;
        self.dismiss(None);
        Ok(())
    }

    async fn reset(&self, generation: u64, target: ResetTarget) -> Result<(), Failure> {
        let mut steps = self.steps();
        let try_once = |guard: &mut Guard, now| Ok(guard.reset(target, now));
        while let Err(refusal) = self.shared.change_in(generation, try_once)? {
            if !refusal.may_pass_soon {
                return Err(Failure::new(Failure::INTERLOCKED, refusal.reason));
            }
            // Within 2 s there is either proof or a problem.
            let _ = steps.changed().await;
        }
        // The driver reports a failure, after which a restart only brings the trip back.
        let _ = self.save(SHORT_SAVE_TIME).await;
        Ok(())
    }
}

/// The safe state, and what people are told.
impl Safeguards {
    pub fn safety(&self) -> Safety {
        self.shared.look(|guard, _| guard.safety())
    }

    pub fn enter_safe_state(&self, trigger: Trigger, cause: &str) {
        self.shared
            .change(|guard, now| guard.enter_safe_state(trigger, cause, now));
    }

    /// Begins the safe state, and waits until each safe value has been tried once.
    pub async fn make_safe(&self, trigger: Trigger, cause: &str) -> Result<(), Failure> {
        self.enter_safe_state(trigger, cause);
        self.wait_until(|guard, _| guard.has_ended() || !guard.report().is_safe_state_untried())
            .await;
        let problem = self
            .shared
            .look(|guard, now| guard.report().safe_state_problem(now.instant));
        let Some(problem) = problem else {
            return Ok(());
        };
        let reason = format!("the safe state is not confirmed, and is tried again: {problem}");
        Err(Failure::new(Failure::UNFINISHED, reason))
    }

    pub fn fail(&self, cause: &str) {
        self.shared.change(|guard, now| guard.fail(cause, now));
    }

    /// The master has asked for something that changes things.
    pub fn note_command(&self) {
        // Most stations never have a safe state, and their commands need not take the lock.
        if self.safe_states() > 0 {
            self.shared.change(|guard, now| guard.note_command(now));
        }
    }

    pub fn was_just_asked(&self) -> bool {
        self.shared
            .look(|guard, now| guard.safe_state().was_just_asked(now.instant))
    }

    pub fn insist(&self, slot: &Slot, cause: &str) -> Result<(), Failure> {
        self.shared.change_in(slot.generation, |guard, now| {
            guard.insist(slot.place, cause, now);
            Ok(())
        })
    }

    pub fn warn_of_exception(&self, text: &str) {
        let warning = Incident::warning("exception", text.to_owned());
        self.shared
            .change(|guard, now| guard.add_incident(warning, now));
    }

    /// How often the safe state has begun.
    pub fn safe_states(&self) -> u64 {
        self.shared.safe_states()
    }

    /// Why code that began after `as_of` safe states may not switch anything on.
    pub fn lockout(&self, as_of: u64) -> Option<String> {
        self.shared
            .look(|guard, _| guard.safe_state().lockout(as_of))
    }

    pub fn lacks_proof(&self) -> bool {
        self.shared.look(|guard, _| guard.report().lacks_proof())
    }

    pub fn tripped(&self) -> Option<String> {
        self.shared
            .look(|guard, _| guard.report().tripped().map(str::to_owned))
    }

    /// Waits until there is a trip or an alarm that a person could reset.
    pub async fn needs_reset(&self) {
        self.wait_until(|guard, _| guard.report().needs_reset())
            .await;
    }

    /// The incidents, and a disk that does not take the state.
    pub fn conditions(&self) -> Vec<Condition> {
        self.shared.look(|guard, _| guard.report().conditions())
    }

    /// A person has seen the incident with this number, or with `None` all.
    pub fn dismiss(&self, number: Option<u64>) {
        self.shared.change(|guard, _| guard.dismiss(number));
    }

    /// Changes whenever anything here may have.
    pub fn steps(&self) -> watch::Receiver<()> {
        self.shared.steps.subscribe()
    }

    async fn wait_until(&self, condition: impl Fn(&Guard, Now) -> bool) {
        let mut steps = self.steps();
        while !self.shared.look(&condition) {
            let _ = steps.changed().await;
        }
    }

    /// Returns once all that has happened so far is on the disk.
    async fn save(&self, limit: Duration) -> Result<(), String> {
        let Some(state) = &self.state else {
            return Ok(());
        };
        let revision = driver::submit(&self.shared, state);
        let mut progress = state.progress();
        let ended = progress.wait_for(|disk| disk.revision >= revision || disk.problem.is_some());
        match timeout(limit, ended).await {
            Ok(Ok(progress)) if progress.revision >= revision => Ok(()),
            Ok(Ok(progress)) => Err(progress.problem.clone().unwrap_or_default()),
            _ => Err("the state is not saved, as the disk hangs".to_owned()),
        }
    }
}

/// Where a write that has been admitted goes.
enum Route {
    Direct,
    /// An interlock that could forbid it has had no value yet.
    AfterFirstValue,
    /// It is a write of "armed" to the point that shows an interlock or the safe state.
    Reset(ResetTarget),
}

impl Route {
    fn of(guard: &Guard, place: usize, value: &Datum) -> Self {
        match guard.reset_target(place) {
            Some(target) => Self::Reset(target),
            None if guard.unknown_input(place, value).is_some() => Self::AfterFirstValue,
            None => Self::Direct,
        }
    }
}

/// Has each value of the points that matter go to the machine, as it is stored.
fn observe(
    shared: &Arc<SharedGuard>,
    points: &[AnyPoint],
    plan: &Plan,
    generation: u64,
) -> Vec<Arc<Observer>> {
    let mut observers = Vec::new();
    for (place, point) in points.iter().enumerate() {
        let is_input = plan.interlocks.iter().any(|spec| spec.input.point == place);
        // Any output may be held by a trip from before an edit.
        if is_input || point.info.writable {
            let shared = shared.clone();
            let observer: Arc<Observer> = Arc::new(move |reading| {
                // It fails for the observers of another generation, which are meant to be ignored.
                let _ = shared.change_in(generation, |guard, now| {
                    guard.observe(place, reading, now);
                    Ok(())
                });
            });
            point.cell.observe(&observer, is_input);
            observers.push(observer);
        }
    }
    observers
}

/// Measures the points of the present table, for ever.
fn sample_table(
    shared: &SharedGuard,
    stop: &CancellationToken,
) -> impl Future<Output = ()> + use<> {
    let table = shared.table();
    let mut samplers = Vec::new();
    for slot in table.slots() {
        if slot.point.read.is_none() {
            continue;
        }
        let is_needed = shared.look(|guard, _| guard.report().needs_samples_of(slot.place));
        if let Some(period) = slot.point.period.or(is_needed.then_some(USUAL_PERIOD)) {
            samplers.push(table.sample(slot.clone(), period, stop.clone()));
        }
    }
    let first_samples = table.await_first_samples();
    async move {
        tokio::join!(
            first_samples,
            join_all(samplers),
            std::future::pending::<()>()
        );
    }
}
