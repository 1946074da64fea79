//! Takes a monitor's alarms as they come, so that the briefest is listed with its worst value.

use super::held_clears::HeldClears;
use super::ledger::Condition;
use super::listed::{ListedAlarm, Subject};
use super::shared::Shared;
use crate::monitor::{Alarm, AlarmKind, Monitor, PointId, PointState, Update, WHOLE_STATION};
use bitbus_core::internal::lock;
use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;
use tokio::time::{Instant, sleep_until};

/// How often alarms that found no room are offered again.
const RETRY: Duration = Duration::from_secs(5);
const REVIEW_PERIOD: Duration = Duration::from_millis(500);

/// The rest are surveyed: whether they count depends on their station and its line.
pub(super) fn is_followed(kind: AlarmKind) -> bool {
    AlarmKind::OF_A_POINT.contains(&kind) && !matches!(kind, AlarmKind::Stale | AlarmKind::Missing)
}

struct Follower {
    shared: Arc<Shared>,
    line: String,
    monitor: Monitor,
    /// The points that have a low or a high alarm raised, and which. No set is empty.
    beyond: BTreeMap<PointId, BTreeSet<AlarmKind>>,
    /// When the board last had no room for an alarm.
    refused_at: Option<Instant>,
    held: HeldClears,
}

/// The monitor has the earlier run's alarms when this returns, and so before it is recorded.
pub(super) fn start(
    shared: Arc<Shared>,
    line: String,
    monitor: Monitor,
) -> impl Future<Output = ()> {
    let left_raised: Vec<Alarm> = lock(&shared.ledger)
        .raised()
        .filter(|alarm| alarm.subject.line == line)
        .filter_map(resumed)
        .collect();
    for alarm in left_raised {
        monitor.resume(alarm);
    }
    let mut updates = monitor.subscribe();
    let mut follower = Follower {
        shared,
        line,
        monitor,
        beyond: BTreeMap::new(),
        refused_at: None,
        held: HeldClears::default(),
    };
    async move {
        let mut next_review = Instant::now();
        loop {
            let update = tokio::select! {
                biased;
                () = sleep_until(next_review), if !follower.held.is_empty() => {
                    follower.review_held();
                    next_review = Instant::now() + REVIEW_PERIOD;
                    continue;
                }
                update = updates.next() => update,
            };
            let Some(update) = update else { return };
            match update {
                Update::Snapshot { alarms, .. } => follower.catch_up(&alarms),
                Update::Alarm(alarm) => follower.take(&alarm),
                Update::Points(points) => follower.take_values(&points),
                _ => {}
            }
            if follower.refused_at.is_some_and(|at| at.elapsed() >= RETRY) {
                follower.refused_at = None;
                follower.catch_up(&follower.monitor.alarms());
            }
        }
    }
}

/// A listed alarm as the monitor would have it, if it is one of the monitor's.
fn resumed(alarm: &ListedAlarm) -> Option<Alarm> {
    let kind = alarm.subject.kind;
    let name = &alarm.subject.name;
    let is_missing_point = kind == AlarmKind::Missing && name != WHOLE_STATION;
    if !is_followed(kind) && !is_missing_point {
        return None;
    }
    Some(Alarm {
        point: PointId {
            station: alarm.subject.station?,
            name: name.clone(),
        },
        kind,
        level: alarm.level,
        raised: true,
        time: alarm.changed,
        value: alarm.value,
        reason: alarm.reason.clone(),
        is_resumed: true,
    })
}

impl Follower {
    fn subject(&self, alarm: &Alarm) -> Subject {
        Subject::of_point(&self.line, &alarm.point, alarm.kind)
    }

    fn catch_up(&mut self, alarms: &[Alarm]) {
        let mut raised = BTreeSet::new();
        for alarm in alarms {
            raised.insert(self.subject(alarm));
        }
        let over: Vec<Subject> = lock(&self.shared.ledger)
            .raised()
            .map(|alarm| &alarm.subject)
            .filter(|subject| subject.line == self.line && is_followed(subject.kind))
            .filter(|subject| !raised.contains(*subject))
            .cloned()
            .collect();
        for subject in over {
            self.clear(&subject, None);
        }
        self.beyond.clear();
        for alarm in alarms {
            self.take(alarm);
        }
    }

    fn clear(&mut self, subject: &Subject, value: Option<f64>) {
        if !lock(&self.shared.ledger).is_raised(subject) {
            return;
        }
        let is_held = self.held.hold(subject, &self.monitor);
        if !is_held {
            self.shared
                .change(|ledger, now| ledger.clear(subject, value, now));
        }
    }

    fn review_held(&mut self) {
        for subject in self.held.review(&self.monitor) {
            self.shared
                .change(|ledger, now| ledger.clear(&subject, None, now));
        }
    }

    fn take(&mut self, alarm: &Alarm) {
        let Alarm {
            kind, level, value, ..
        } = *alarm;
        if !is_followed(kind) {
            return;
        }
        let subject = self.subject(alarm);
        let point = &alarm.point;
        if !alarm.raised {
            self.forget_beyond(point, kind);
            self.clear(&subject, value);
            return;
        }

        self.held.cancel(&subject);
        let state = self.monitor.get(point.station, &point.name);
        let unit = state
            .as_ref()
            .map(|state| state.info.unit.clone())
            .unwrap_or_default();
        let condition = Condition {
            level,
            value,
            unit,
            reason: alarm.reason.clone(),
        };
        self.shared
            .change(|ledger, now| ledger.raise(&subject, condition, now));
        if !lock(&self.shared.ledger).is_raised(&subject) {
            self.refused_at.get_or_insert_with(Instant::now);
        }
        if matches!(kind, AlarmKind::Low | AlarmKind::High) {
            self.beyond.entry(point.clone()).or_default().insert(kind);
            // The checker may be some samples behind the scan.
            self.take_values(state.as_slice());
        }
    }

    fn forget_beyond(&mut self, point: &PointId, kind: AlarmKind) {
        let Some(kinds) = self.beyond.get_mut(point) else {
            return;
        };
        kinds.remove(&kind);
        if kinds.is_empty() {
            self.beyond.remove(point);
        }
    }

    fn take_values(&self, points: &[PointState]) {
        if self.beyond.is_empty() {
            return;
        }
        for point in points {
            let Some(number) = point.number() else {
                continue;
            };
            let id = point.id();
            let Some(kinds) = self.beyond.get(&id) else {
                continue;
            };
            for &kind in kinds {
                let subject = Subject::of_point(&self.line, &id, kind);
                lock(&self.shared.ledger).take_value(&subject, number);
            }
        }
    }
}
