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
use rustc_hash::FxHashMap;
use std::collections::{BTreeSet, HashMap};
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
    /// Why its limits can never raise an alarm, if they cannot.
    ineffective: Option<&'static str>,
    failing_since: Option<Instant>,
}

impl Checked {
    fn new(rules: &Rules, id: &PointId, earlier: Option<Self>) -> Self {
        let rule = rules.effective(id.station, &id.name);
        let ineffective = rule.why_ineffective();
        if let Some(problem) = ineffective {
            tracing::warn!("the limits of {id} cannot raise an alarm: {problem}");
        }
        let failing_since = earlier.as_ref().and_then(|earlier| earlier.failing_since);
        let earlier_judge = earlier.and_then(|earlier| earlier.judge);
        Self {
            judge: Judge::new(&rule, earlier_judge),
            ineffective,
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
    listed_since: FxHashMap<Address, Instant>,
    /// The points or the rules have changed since the last review.
    needs_review: bool,
    has_logged_review: bool,
}

pub(super) async fn run(shared: Arc<Shared>, mut updates: Subscription) {
    let mut rules = shared.image.rules();
    let mut checker = Checker {
        shared,
        rules: rules.borrow_and_update().clone(),
        points: HashMap::new(),
        stale: BTreeSet::new(),
        started: Instant::now(),
        listed_since: FxHashMap::default(),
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
                Some(update) => checker.take_update(update),
                None => return,
            },
        }
    }
}

impl Checker {
    fn take_update(&mut self, update: Update) {
        match update {
            Update::Points(points) => {
                for point in &*points {
                    self.check(point);
                }
            }
            Update::Removed(ids) => {
                for id in &*ids {
                    self.forget(id);
                }
            }
            Update::Snapshot { points, .. } => self.catch_up(&points),
            Update::Alarm(_) | Update::Missed(_) => {}
        }
    }

    fn take_rules(&mut self, rules: Arc<Rules>) {
        for (id, checked) in std::mem::take(&mut self.points) {
            let checked = Checked::new(&rules, &id, Some(checked));
            let state = self.shared.image.get(id.station, &id.name);
            if state.is_some_and(|state| state.quality == Quality::Stale) {
                self.stale.insert(id.clone());
            }
            self.points.insert(id, checked);
        }
        self.rules = rules;
        self.needs_review = true;
        self.has_logged_review = false;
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
            if judge.is_some() {
                self.stale.insert(id);
            }
            return;
        }
        self.stale.remove(&id);
        let levels = self.shared.image.levels(&id);
        let before = |kind: AlarmKind| levels[kind as usize];
        let set = |kind, level, value, reason: Option<&str>| {
            change(&self.shared, &id, kind, before(kind), level, value, reason);
        };

        if point.info.class == Class::Interlock
            && let Some(state) = point.value()
        {
            let text = point.text.as_deref().unwrap_or_default();
            let (cause, problem) = text.split_once("; ").unwrap_or((text, text));
            let tripped = (state != TripState::Armed.into()).then_some(Level::Alarm);
            let unconfirmed = (state == TripState::Unconfirmed.into()).then_some(Level::Alarm);
            set(AlarmKind::Tripped, tripped, None, Some(cause));
            set(AlarmKind::Unconfirmed, unconfirmed, None, Some(problem));
        }

        let has_failed = point.quality == Quality::Failed;
        let reason = point.reason.as_deref();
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
        let shared = self.shared.clone();
        let now = Instant::now();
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
            .map(|station| (station.address, since(station.address)))
            .collect();
        // The points of a station that was dead from the start cannot go stale, as nobody knows them.
        let dead = stations.iter().filter(|station| {
            !station.awake
                && station.counters.timeouts > 0
                && !shared.image.knows(station.address)
                && self.rules.guards(station.address)
        });
        let dead = dead.map(|station| PointId {
            station: station.address,
            name: WHOLE_STATION.to_owned(),
        });
        let absent = self
            .rules
            .expected()
            .filter(|id| !self.points.contains_key(id));
        let missing: BTreeSet<PointId> = absent.chain(dead).collect();
        for id in &missing {
            self.raise_missing(id);
        }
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
        let rule = self.rules.effective(id.station, &id.name);
        let level = Some(rule.level().unwrap_or(Level::Alarm));
        if !self.shared.image.knows(id.station) {
            self.set(id, AlarmKind::Missing, level, None);
            return;
        }
        let others = self.points.keys();
        let others = others.filter(|other| other.station == id.station);
        let advice = review::advice(review::nearest(&id.name, others));
        let reason = format!("the station has no such point: {advice}");
        self.set(id, AlarmKind::Missing, level, Some(&reason));
        self.shared.image.set_reason(id, AlarmKind::Missing, reason);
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
        if self.needs_review {
            self.needs_review = false;
            let ids: BTreeSet<PointId> = self.points.keys().cloned().collect();
            let mut ineffective = Vec::new();
            for id in &ids {
                if let Some(problem) = self.points[id].ineffective {
                    ineffective.push((id.clone(), problem));
                }
            }
            let review = Review::new(&self.rules, &ids, ineffective);
            *lock(&self.shared.review) = Arc::new(review);
        }
        let has_settled = self.started.elapsed() >= START_UP && !self.points.is_empty();
        if has_settled && !self.has_logged_review {
            self.has_logged_review = true;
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
        for id in &gone {
            self.forget(id);
        }
        for point in points {
            self.check(point);
        }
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
        change(&self.shared, id, kind, before, level, None, reason);
    }
}

/// Raises or clears an alarm, if its level before and after differ.
fn change(
    shared: &Shared,
    point: &PointId,
    kind: AlarmKind,
    before: Option<Level>,
    after: Option<Level>,
    value: Option<f64>,
    reason: Option<&str>,
) {
    if before == after {
        return;
    }
    let Some(level) = after.or(before) else {
        return;
    };
    let mut alarm = Alarm {
        point: point.clone(),
        kind,
        level,
        raised: after.is_some(),
        time: shared.now(),
        value,
        reason: None,
        is_resumed: false,
    };
    if alarm.raised {
        alarm.reason = reason.map(str::to_owned);
        tracing::warn!("{alarm}");
    } else {
        tracing::info!("{alarm}");
    }
    shared.image.set_alarm(alarm);
}
