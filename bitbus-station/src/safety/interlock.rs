//! An interlock at work: it judges each sample as it is stored, and holds its points once tripped.

use super::latch::{Latch, RETRY, dated};
use super::settings::Interlock;
use crate::points::{AnyPoint, Slot};
use crate::state_file::{StateFile, Trip};
use bitbus_core::Failure;
use bitbus_core::internal::lock;
use bitbus_core::points::{Datum, Value};
use bitbus_core::time::WallClock;
use bitbus_proto::text::cut_to;
use futures_util::future::join_all;
use std::collections::BTreeMap;
use std::future::pending;
use std::sync::{Arc, Mutex};
use std::time::Duration;
use tokio::time::{Instant, sleep, sleep_until};
use tokio_util::sync::CancellationToken;

/// Of a point that safety must watch, and that has none of its own.
pub(super) const USUAL_PERIOD: Duration = Duration::from_secs(1);
/// Allows for an instrument that is asked one question which it does not know.
const STALE_MARGIN: Duration = Duration::from_secs(4);

pub(super) struct RunningInterlock {
    pub settings: Interlock,
    pub latch: Latch,
    pub input: AnyPoint,
    pub state: Option<Arc<StateFile>>,
    clock: WallClock,
    started: Instant,
    failing_since: Mutex<Option<Instant>>,
    /// What is not done yet, by the place of its point among those that are set.
    problems: Mutex<BTreeMap<usize, String>>,
}

impl RunningInterlock {
    pub fn new(
        name: &str,
        (settings, input): (Interlock, AnyPoint),
        state: Option<Arc<StateFile>>,
        clock: WallClock,
    ) -> Self {
        let show = |limit: f64| input.info.show(&limit.into());
        let conditions = [
            settings.above.map(|limit| format!("is above {}", show(limit))),
            settings.below.map(|limit| format!("is below {}", show(limit))),
            settings.when.as_ref().map(|state| format!("is {}", input.info.show(state))),
            Some("cannot be read".to_owned()),
        ];
        let set: Vec<_> =
            settings.set.0.iter().map(|(name, it)| format!("{name} to {it}")).collect();
        let conditions = conditions.into_iter().flatten().collect::<Vec<_>>().join(" or ");
        let description = format!("Sets {} if {} {conditions}", set.join(", "), settings.input);
        let latch = Latch::new(name, cut_to(&description, 255));
        let (failing_since, problems) = Default::default();
        Self {
            settings,
            latch,
            input,
            state,
            clock,
            started: Instant::now(),
            failing_since,
            problems,
        }
    }

    pub fn judge(&self, reading: &Result<Datum, String>) {
        let mut failing_since = lock(&self.failing_since);
        *failing_since = reading.is_err().then(|| failing_since.unwrap_or_else(Instant::now));
        let is_borne = failing_since.is_some_and(|it| it.elapsed() < self.settings.ride_through);
        drop(failing_since);
        if let Some(cause) = self.violation(reading).filter(|_| !is_borne) {
            self.trip(&cause);
        }
    }

    fn trip(&self, cause: &str) {
        self.set_tripped(&dated(cause, &self.clock));
    }

    pub fn set_tripped(&self, cause: &str) {
        self.latch.trip(cause, |cause| {
            let trip = Trip { input: self.settings.input.clone(), cause: cause.to_owned() };
            self.state
                .iter()
                .for_each(|state| state.set_trip(self.latch.name(), Some(trip.clone())));
        });
    }

    /// Refused while it would trip again at once. It sets nothing back.
    pub async fn reset(&self) -> Result<(), Failure> {
        let (name, reading) = (self.latch.name(), self.input.get());
        if !self.latch.is_tripped() {
            return Ok(());
        } else if let Some(cause) = self.violation(&reading).or_else(|| self.staleness()) {
            let reason = format!("{name} stays tripped, since {cause}");
            return Err(Failure::new(Failure::INTERLOCKED, reason));
        }
        self.latch.reset(|| self.state.iter().for_each(|state| state.set_trip(name, None)));
        tracing::info!("the interlock {name} was reset");
        // A sample that came meanwhile found it tripped.
        self.violation(&self.input.get()).iter().for_each(|cause| self.trip(cause));
        if let Some(state) = &self.state {
            // If this fails, which is logged, a restart only brings the trip back.
            let _ = state.save().await;
        }
        Ok(())
    }

    /// `targets` are the points that it sets, in order.
    pub async fn run(self: Arc<Self>, targets: Vec<Arc<Slot>>, stop: CancellationToken) {
        let mut causes = self.latch.cause.subscribe();
        loop {
            let cause = causes.borrow_and_update().clone();
            let tries = stop.child_token();
            let _ends_with_the_trip = tries.clone().drop_guard();
            let work = async {
                match cause {
                    Some(cause) => self.act(&cause, &targets, &tries).await,
                    None => self.watch_the_time().await,
                }
                pending().await
            };
            tokio::select! {
                biased;
                _ = causes.changed() => {}
                () = work => {}
            }
        }
    }

    fn violation(&self, reading: &Result<Datum, String>) -> Option<String> {
        let (Interlock { input, above, below, when, .. }, info) =
            (&self.settings, &self.input.info);
        let datum = match reading {
            Ok(datum) => datum,
            Err(reason) => return Some(format!("{input} failed: {reason}")),
        };
        let number = datum.value().map_or(0.0, Value::as_f64);
        let is_met = |when: &Datum| match (datum, when) {
            (Datum::Value(Value::Bits(bits)), Datum::Value(Value::Bits(mask))) => bits & mask != 0,
            (Datum::Text(text), Datum::Text(when)) => text.eq_ignore_ascii_case(when),
            _ => datum == when,
        };
        let side = if let Some(limit) = above.filter(|limit| number > *limit) {
            format!(", above {limit}")
        } else if let Some(limit) = below.filter(|limit| number < *limit) {
            format!(", below {limit}")
        } else if number.is_finite() && !when.as_ref().is_some_and(is_met) {
            return None;
        } else {
            String::new()
        };
        Some(format!("{input} read {}{side}", info.show(datum)))
    }

    fn stale_after(&self) -> Duration {
        let period = self.input.period.unwrap_or(USUAL_PERIOD);
        self.settings.stale_after.unwrap_or(3 * period + STALE_MARGIN)
    }

    fn stale_at(&self) -> Instant {
        self.input.cell.held.borrow().stored_at.unwrap_or(self.started) + self.stale_after()
    }

    fn staleness(&self) -> Option<String> {
        let (input, time) = (&self.settings.input, self.stale_after());
        (Instant::now() >= self.stale_at())
            .then(|| format!("{input} went stale, with no new value for {time:?}"))
    }

    /// Trips for what no sample tells: that none comes, or that a failure has lasted too long.
    async fn watch_the_time(&self) {
        let mut samples = self.input.cell.held.subscribe();
        let borne_until = || lock(&self.failing_since).map(|it| it + self.settings.ride_through);
        while !self.latch.is_tripped() {
            let deadline = borne_until().into_iter().fold(self.stale_at(), Instant::min);
            tokio::select! {
                _ = samples.changed() => {}
                () = sleep_until(deadline) => match self.staleness() {
                    Some(cause) => self.trip(&cause),
                    None => self.judge(&self.input.get()),
                },
            }
        }
    }

    async fn act(&self, cause: &str, targets: &[Arc<Slot>], tries: &CancellationToken) {
        lock(&self.problems).clear();
        let holds = targets.iter().zip(&self.settings.set.0).enumerate();
        let holds = holds.map(|(place, (slot, (_, value)))| self.hold(place, slot, value, tries));
        // The writes come first, and wait for neither the log nor the disk.
        tokio::join!(biased; join_all(holds), async {
            tracing::warn!("the interlock {} is tripped: {cause}", self.latch.name());
            let Some(state) = &self.state else { return };
            while let Err(problem) = state.save().await {
                self.set_problem(targets.len(), Some(problem));
                sleep(4 * RETRY).await;
            }
            self.set_problem(targets.len(), None);
        });
    }

    /// Writes until the instrument confirms, and again whenever a sample shows another value, as
    /// when someone uses the front panel.
    async fn hold(&self, place: usize, slot: &Slot, value: &Datum, tries: &CancellationToken) {
        let mut samples = slot.point.cell.held.subscribe();
        loop {
            // An earlier interlock that wants another value has its way.
            if slot.check_holds(value).is_ok() {
                let problem = slot.impose(value, tries.child_token()).await.err();
                let is_confirmed = problem.is_none();
                self.set_problem(place, problem);
                if is_confirmed {
                    let differs = |it: &Datum| !slot.point.confirms(it, value);
                    let since = Instant::now();
                    // A point that is never read fails when its instrument may have lost it.
                    let is_blind = slot.point.read.is_none() && slot.point.period.is_none();
                    let _ = samples
                        .wait_for(|held| held.reading.as_ref().map_or(is_blind, differs))
                        .await;
                    sleep_until(since + RETRY).await;
                    continue;
                }
            }
            sleep(RETRY).await;
        }
    }

    fn set_problem(&self, place: usize, problem: Option<String>) {
        let (mut problems, name) = (lock(&self.problems), self.latch.name());
        match problem {
            Some(problem) if problems.insert(place, problem.clone()).is_none() => {
                tracing::error!(
                    "the interlock {name} is not confirmed, and keeps trying: {problem}"
                );
            }
            None if problems.remove(&place).is_some() && problems.is_empty() => {
                tracing::info!("the interlock {name} is confirmed");
            }
            _ => {}
        }
        self.latch.report(problems.values().next().map(String::as_str));
    }
}
