//! Checks the image for alarms and staleness, apart from the scan.

use super::limits::ErrorCount;
use super::shared::Shared;
use super::{Alarm, AlarmKind, Limits, PointId, PointState, Quality, Subscription, Update};
use crate::StationStatus;
use bitbus_core::points::{Class, TripState};
use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;
use std::time::Duration;
use tokio::time::{Instant, MissedTickBehavior, interval};

const TICK: Duration = Duration::from_millis(250);
/// How long stations get to wake up before a point that a rule names counts as missing.
const START_UP: Duration = Duration::from_secs(15);

/// A point that has limits.
struct Checked {
    limits: Limits,
    value_bits: Option<u32>,
    counts: [ErrorCount; 3],
}

struct Checker {
    shared: Arc<Shared>,
    /// `None` for a point that has no limits.
    points: HashMap<PointId, Option<Checked>>,
    /// Points that are stale, but may just be waiting for their first scan.
    stale: BTreeSet<PointId>,
    raised: BTreeSet<(PointId, AlarmKind)>,
    started: Instant,
    has_reviewed_rules: bool,
}

pub(super) async fn run(shared: Arc<Shared>, mut updates: Subscription) {
    let (points, stale, raised) = Default::default();
    let mut checker = Checker {
        shared,
        points,
        stale,
        raised,
        started: Instant::now(),
        has_reviewed_rules: false,
    };
    let mut tick = interval(TICK);
    tick.set_missed_tick_behavior(MissedTickBehavior::Delay);
    loop {
        tokio::select! {
            biased;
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
    fn check(&mut self, point: &PointState) {
        let id = point.id();
        self.check_trip(&id, point);
        let checked = self.points.entry(id.clone()).or_insert_with(|| {
            let treatment = self.shared.rules.treatment(id.station, &id.name);
            if let Some(problem) = treatment.futility() {
                tracing::warn!("the limits of {id} cannot raise an alarm: {problem}");
            }
            treatment.alarm.map(|limits| Checked {
                limits,
                value_bits: treatment.value_bits,
                counts: Default::default(),
            })
        });
        let Some(Checked { limits, value_bits, counts }) = checked else { return };
        if point.quality == Quality::Stale {
            self.stale.insert(id);
            return;
        }
        let number = point.number();
        let mut verdicts =
            vec![(AlarmKind::Stale, false), (AlarmKind::Failed, point.quality == Quality::Failed)];
        if let Some(number) = number {
            let flags = point.flags(*value_bits).map_or(0, |(flags, _)| flags);
            for ((kind, in_error, safe), count) in
                limits.judge(number, flags).into_iter().zip(counts)
            {
                let too_often = count.sample(in_error, limits, Instant::now());
                if too_often || safe {
                    verdicts.push((kind, too_often));
                }
            }
        }
        self.stale.remove(&id);
        verdicts.into_iter().for_each(|(kind, raised)| self.set(&id, kind, raised, number));
    }

    /// While the station is silent, a trip stands as it was last seen.
    fn check_trip(&mut self, id: &PointId, point: &PointState) {
        let Some(state) = point.value().filter(|_| point.info.class == Class::Interlock) else {
            return;
        };
        let text = point.text.as_deref().unwrap_or_default();
        let (cause, problem) = text.split_once("; ").unwrap_or((text, text));
        for (kind, raised, reason) in [
            (AlarmKind::Tripped, state != TripState::Armed.into(), cause),
            (AlarmKind::Unconfirmed, state == TripState::Unconfirmed.into(), problem),
        ] {
            self.set_because(id, kind, raised, None, Some(reason).filter(|_| raised));
        }
    }

    fn check_absences(&mut self) {
        let (shared, now) = (self.shared.clone(), Instant::now());
        shared.image.mark_stale(now);
        let overdue: Vec<_> = self
            .stale
            .iter()
            .filter(|id| shared.image.is_overdue(id, now) == Some(true))
            .cloned()
            .collect();
        for id in overdue {
            self.stale.remove(&id);
            self.set(&id, AlarmKind::Stale, true, None);
        }
        if now - self.started >= START_UP {
            self.check_missing();
        }
    }

    fn check_missing(&mut self) {
        let shared = self.shared.clone();
        for id in shared.rules.expected() {
            self.set(&id, AlarmKind::Missing, !self.points.contains_key(&id), None);
        }
        // The points of a station that was dead from the start cannot go stale, as nobody knows them.
        let is_dead = |it: &&StationStatus| {
            !it.awake
                && it.counters.timeouts > 0
                && !shared.image.knows(it.address)
                && shared.rules.guards(it.address)
        };
        let dead: BTreeSet<_> =
            shared.master.stations().iter().filter(is_dead).map(|it| it.address).collect();
        let raised = self.raised.iter().filter(|(id, _)| id.name == "*").map(|(id, _)| id.station);
        for station in raised.chain(dead.iter().copied()).collect::<Vec<_>>() {
            let all = PointId { station, name: "*".to_owned() };
            self.set(&all, AlarmKind::Missing, dead.contains(&station), None);
        }
        if !self.points.is_empty() && !std::mem::replace(&mut self.has_reviewed_rules, true) {
            for name in shared.rules.unused(self.points.keys()) {
                tracing::warn!(
                    "the rule for {name:?} matches no point so far: check its spelling and case"
                );
            }
        }
    }

    fn catch_up(&mut self, points: &[PointState]) {
        let present: BTreeSet<PointId> = points.iter().map(PointState::id).collect();
        // Sorted, so that a simulation replays exactly.
        let gone: BTreeSet<PointId> =
            self.points.keys().filter(|id| !present.contains(id)).cloned().collect();
        gone.iter().for_each(|id| self.forget(id));
        points.iter().for_each(|point| self.check(point));
    }

    fn forget(&mut self, id: &PointId) {
        self.points.remove(id);
        self.stale.remove(id);
        for kind in AlarmKind::ALL.into_iter().filter(|kind| *kind != AlarmKind::Missing) {
            self.set(id, kind, false, None);
        }
    }

    fn set(&mut self, point: &PointId, kind: AlarmKind, raised: bool, value: Option<f64>) {
        self.set_because(point, kind, raised, value, None);
    }

    fn set_because(
        &mut self,
        point: &PointId,
        kind: AlarmKind,
        raised: bool,
        value: Option<f64>,
        reason: Option<&str>,
    ) {
        let key = (point.clone(), kind);
        if if raised { self.raised.insert(key) } else { self.raised.remove(&key) } {
            let (time, reason) = (self.shared.now(), reason.map(str::to_owned));
            let alarm = Alarm { point: point.clone(), kind, raised, time, value, reason };
            if raised {
                tracing::warn!("{alarm}")
            } else {
                tracing::info!("{alarm}")
            }
            self.shared.image.set_alarm(alarm);
        }
    }
}
