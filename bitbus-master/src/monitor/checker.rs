//! Checks the image for alarms and staleness, apart from the scan.
//!
//! Which alarms are raised is kept in the image alone, so that one which is resumed from an earlier
//! run is treated like any other.

use super::judge::{Judge, Verdict};
use super::review::{self, Fit, Review};
use super::rules::Rules;
use super::shared::Shared;
use super::{Alarm, AlarmKind, Level, PointId, PointState, Quality, Subscription, Update};
use bitbus_core::internal::{NO_VALUE_YET, lock};
use bitbus_core::points::{Class, TripState};
use bitbus_sdlc::Address;
use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::sync::Arc;
use std::time::Duration;
use tokio::time::{Instant, MissedTickBehavior, interval};

const TICK: Duration = Duration::from_millis(250);
/// How long a station gets to wake up before a point that a rule names counts as missing.
pub(crate) const START_UP: Duration = Duration::from_secs(15);
/// How long a point without limits may fail before that is a warning.
const FAILURE_TOLERATED: Duration = Duration::from_secs(2);
/// The name that stands for all the points of a station.
pub(crate) const WHOLE_STATION: &str = "*";

struct Checked {
    /// `None` for a point that has no limits.
    judge: Option<Box<Judge>>,
    futility: Option<&'static str>,
    failing_since: Option<Instant>,
}

impl Checked {
    fn new(rules: &Rules, id: &PointId, earlier: Option<Self>) -> Self {
        let treatment = rules.treatment(id.station, &id.name);
        let futility = treatment.futility();
        if let Some(problem) = futility {
            tracing::warn!("the limits of {id} cannot raise an alarm: {problem}");
        }
        let (judge, failing_since) =
            earlier.map_or((None, None), |it| (it.judge, it.failing_since));
        Self {
            judge: Judge::new(&treatment, judge),
            futility,
            failing_since,
        }
    }
}

struct Checker {
    shared: Arc<Shared>,
    rules: Arc<Rules>,
    points: HashMap<PointId, Checked>,
    /// Points that are stale, but may just be waiting for their first scan.
    stale: BTreeSet<PointId>,
    started: Instant,
    listed_since: BTreeMap<Address, Instant>,
    /// The points or the rules have changed since the last review.
    needs_review: bool,
    has_logged_review: bool,
}

pub(super) async fn run(shared: Arc<Shared>, mut updates: Subscription) {
    let mut rules = shared.image.rules();
    let (points, stale, listed_since) = Default::default();
    let mut checker = Checker {
        shared,
        rules: rules.borrow_and_update().clone(),
        points,
        stale,
        started: Instant::now(),
        listed_since,
        needs_review: true,
        has_logged_review: false,
    };
    let mut tick = interval(TICK);
    tick.set_missed_tick_behavior(MissedTickBehavior::Delay);
    loop {
        tokio::select! {
            biased;
            Ok(()) = rules.changed() => checker.take_rules(rules.borrow_and_update().clone()),
            _ = tick.tick() => checker.check_absences(),
            update = updates.next() => match update {
                Some(Update::Points(points)) => points.iter().for_each(|point| checker.check(point)),
                Some(Update::Removed(points)) => points.iter().for_each(|point| checker.forget(point)),
                Some(Update::Snapshot { points, .. }) => checker.catch_up(&points),
                Some(_) => {}
                None => return,
            },
        }
    }
}

impl Checker {
    fn take_rules(&mut self, rules: Arc<Rules>) {
        for (id, checked) in std::mem::take(&mut self.points) {
            let checked = Checked::new(&rules, &id, Some(checked));
            let state = self.shared.image.get(id.station, &id.name);
            if state.is_some_and(|state| state.quality == Quality::Stale) {
                self.stale.insert(id.clone());
            }
            self.points.insert(id, checked);
        }
        (self.rules, self.needs_review, self.has_logged_review) = (rules, true, false);
    }

    fn check(&mut self, point: &PointState) {
        let id = point.id();
        if !self.points.contains_key(&id) {
            self.points
                .insert(id.clone(), Checked::new(&self.rules, &id, None));
            self.needs_review = true;
        }
        let Some(Checked {
            judge,
            failing_since,
            ..
        }) = self.points.get_mut(&id)
        else {
            return;
        };
        if point.quality == Quality::Stale {
            self.stale.extend(judge.is_some().then_some(id));
            return;
        }
        self.stale.remove(&id);
        let levels = self.shared.image.levels(&id);
        let before = |kind: AlarmKind| levels[kind as usize];
        let set = |kind, level, value, reason: Option<&str>| {
            change(
                &self.shared,
                &id,
                kind,
                (before(kind), level),
                value,
                reason,
            );
        };
        if let Some(state) = point
            .value()
            .filter(|_| point.info.class == Class::Interlock)
        {
            let text = point.text.as_deref().unwrap_or_default();
            let (cause, problem) = text.split_once("; ").unwrap_or((text, text));
            for (kind, raised, reason) in [
                (AlarmKind::Tripped, state != TripState::Armed.into(), cause),
                (
                    AlarmKind::Unconfirmed,
                    state == TripState::Unconfirmed.into(),
                    problem,
                ),
            ] {
                set(kind, raised.then_some(Level::Alarm), None, Some(reason));
            }
        }
        let (has_failed, reason) = (point.quality == Quality::Failed, point.reason.as_deref());
        *failing_since = has_failed.then(|| failing_since.unwrap_or_else(Instant::now));
        let failure = failing_since.and_then(|since| match judge {
            Some(judge) => Some(judge.level),
            None if reason == Some(NO_VALUE_YET) => None,
            None => (before(AlarmKind::Failed).is_some() || since.elapsed() >= FAILURE_TOLERATED)
                .then_some(Level::Warning),
        });
        set(AlarmKind::Stale, None, point.number(), None);
        set(AlarmKind::Failed, failure, point.number(), reason);
        let verdicts = judge.as_mut().and_then(|judge| judge.sample(point, before));
        for Verdict { kind, level, value } in verdicts.into_iter().flatten() {
            set(kind, level, Some(value), None);
        }
    }

    fn check_absences(&mut self) {
        let (shared, now) = (self.shared.clone(), Instant::now());
        shared.image.mark_stale(now);
        let is_overdue = |id: &&PointId| shared.image.is_overdue(id, now) == Some(true);
        for id in self
            .stale
            .iter()
            .filter(is_overdue)
            .cloned()
            .collect::<Vec<_>>()
        {
            self.stale.remove(&id);
            let judge = self
                .points
                .get(&id)
                .and_then(|checked| checked.judge.as_ref());
            self.set(&id, AlarmKind::Stale, judge.map(|judge| judge.level), None);
        }
        let stations = shared.master.stations_to_watch();
        let since = |address| self.listed_since.get(&address).copied().unwrap_or(now);
        self.listed_since = stations
            .iter()
            .map(|it| (it.address, since(it.address)))
            .collect();
        // The points of a station that was dead from the start cannot go stale, as nobody knows them.
        let dead = stations.iter().filter(|it| {
            !it.awake
                && it.counters.timeouts > 0
                && !shared.image.knows(it.address)
                && self.rules.guards(it.address)
        });
        let dead = dead.map(|it| PointId {
            station: it.address,
            name: WHOLE_STATION.to_owned(),
        });
        let absent = self
            .rules
            .expected()
            .filter(|id| !self.points.contains_key(id));
        let missing: BTreeSet<PointId> = absent.chain(dead).collect();
        missing.iter().for_each(|id| self.raise_missing(id));
        for Alarm { point, kind, .. } in shared.image.alarms() {
            if !self.can_stand(&point, kind, &missing) {
                self.set(&point, kind, None, None);
            }
        }
        self.review();
    }

    fn raise_missing(&self, id: &PointId) {
        let since = self.listed_since.get(&id.station).unwrap_or(&self.started);
        if since.elapsed() < START_UP {
            return;
        }
        let level = self
            .rules
            .treatment(id.station, &id.name)
            .level()
            .unwrap_or(Level::Alarm);
        let reason = self.shared.image.knows(id.station).then(|| {
            let others = self.points.keys().filter(|it| it.station == id.station);
            format!(
                "the station has no such point: {}",
                review::advice(review::nearest(&id.name, others))
            )
        });
        self.set(id, AlarmKind::Missing, Some(level), reason.as_deref());
        reason
            .into_iter()
            .for_each(|it| self.shared.image.set_reason(id, AlarmKind::Missing, it));
    }

    /// False for an alarm that no sample will ever clear, as its point or its limits are gone.
    fn can_stand(&self, id: &PointId, kind: AlarmKind, missing: &BTreeSet<PointId>) -> bool {
        let image = &self.shared.image;
        let is_gone = !self.listed_since.contains_key(&id.station)
            || image.knows(id.station) && image.get(id.station, &id.name).is_none();
        match kind {
            AlarmKind::Missing => missing.contains(id),
            _ if is_gone => false,
            AlarmKind::Low | AlarmKind::High | AlarmKind::Flags | AlarmKind::Stale => self
                .points
                .get(id)
                .is_none_or(|checked| checked.judge.is_some()),
            _ => true,
        }
    }

    fn review(&mut self) {
        if std::mem::take(&mut self.needs_review) {
            let futile = self
                .points
                .iter()
                .filter_map(|(id, it)| Some((id.clone(), it.futility?)));
            let futile = futile.collect::<BTreeMap<_, _>>().into_iter().collect();
            let review = Review::new(&self.rules, &self.points.keys().collect(), futile);
            *lock(&self.shared.review) = Arc::new(review);
        }
        if self.started.elapsed() >= START_UP
            && !self.points.is_empty()
            && !std::mem::replace(&mut self.has_logged_review, true)
        {
            for rule in &lock(&self.shared.review).rules {
                if let Fit::Nothing(nearest) = &rule.fit {
                    let advice = review::advice(nearest.as_deref());
                    tracing::warn!(
                        "the rule for {:?} matches no point so far: {advice}",
                        rule.pattern
                    );
                }
            }
        }
    }

    fn catch_up(&mut self, points: &[PointState]) {
        let present: BTreeSet<PointId> = points.iter().map(PointState::id).collect();
        // Sorted, so that a simulation replays exactly.
        let gone: BTreeSet<PointId> = self
            .points
            .keys()
            .filter(|id| !present.contains(id))
            .cloned()
            .collect();
        gone.iter().for_each(|id| self.forget(id));
        points.iter().for_each(|point| self.check(point));
    }

    fn forget(&mut self, id: &PointId) {
        self.points.remove(id);
        self.stale.remove(id);
        self.needs_review = true;
        for kind in AlarmKind::OF_A_POINT
            .into_iter()
            .filter(|kind| *kind != AlarmKind::Missing)
        {
            self.set(id, kind, None, None);
        }
    }

    fn set(&self, id: &PointId, kind: AlarmKind, level: Option<Level>, reason: Option<&str>) {
        let before = self.shared.image.levels(id)[kind as usize];
        change(&self.shared, id, kind, (before, level), None, reason);
    }
}

/// Raises or clears an alarm, if its level before and after differ.
fn change(
    shared: &Shared,
    point: &PointId,
    kind: AlarmKind,
    (before, after): (Option<Level>, Option<Level>),
    value: Option<f64>,
    reason: Option<&str>,
) {
    let Some(level) = after.or(before).filter(|_| before != after) else {
        return;
    };
    let (point, raised, time) = (point.clone(), after.is_some(), shared.now());
    let reason = reason.filter(|_| raised).map(str::to_owned);
    let alarm = Alarm {
        point,
        kind,
        level,
        raised,
        time,
        value,
        reason,
        is_resumed: false,
    };
    match raised {
        true => tracing::warn!("{alarm}"),
        false => tracing::info!("{alarm}"),
    }
    shared.image.set_alarm(alarm);
}
