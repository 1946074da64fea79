//! Takes a monitor's updates into the history's inbox.

use super::committer::CommitterHandle;
use super::inbox::Inbox;
use super::rows::Series;
use super::sample::{Content, Sample, to_micros};
use super::writer::AlarmEvent;
use super::{History, gaps};
use crate::bus::spawn_until;
use crate::monitor::{Monitor, PointState, Quality, Subscription, Update};
use bitbus_common::task;
use bitbus_core::points::{Class, PointInfo};
use bitbus_core::time::WallClock;
use bitbus_sdlc::Address;
use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;
use tokio::task::JoinHandle;
use tokio::time::timeout;
use tokio_util::sync::{CancellationToken, DropGuard};

/// A writable point that never rests is a measurement, and marks no more than one setting in this time.
const MIN_MICROS_BETWEEN_SETTINGS: u64 = 2_000_000;
/// How long a recorder that ends waits for its samples to be committed, while others go on.
const LAST_COMMIT_TIMEOUT: Duration = Duration::from_secs(5);

/// Writes what a monitor sees into a [`History`]. Get one from [`History::record`].
#[must_use = "recording stops when this is dropped"]
pub struct Recorder {
    task: JoinHandle<()>,
    stop: DropGuard,
}

impl Recorder {
    pub(super) fn start(history: &History, line: &str, monitor: &Monitor) -> Self {
        let stop = CancellationToken::new();
        let filling = gaps::run(history.clone(), line.to_owned(), monitor.shared());
        spawn_until(&stop, filling);

        let intake = Intake {
            line: line.into(),
            inbox: history.inbox.clone(),
            clock: monitor.master().bus().clock.clone(),
            points: HashMap::new(),
            has_begun: false,
        };
        let recording = intake.run(monitor.subscribe(), history.committer(), stop.clone());
        Self {
            task: task::spawn(recording),
            stop: stop.drop_guard(),
        }
    }

    /// Stops, and returns once what was gathered is committed. After the last recorder, the file is
    /// whole by itself and can be copied.
    pub async fn finish(self) {
        drop(self.stop);
        let _ = self.task.await;
    }
}

/// What the recorder remembers of one point.
struct Tracked {
    /// If the point is declared anew, all of this begins again.
    info: Arc<PointInfo>,
    series: Arc<Series>,
    last: Option<Sample>,
    /// The value that a writable point last held for two samples in a row, and since when.
    settled: Option<Sample>,
}

impl Tracked {
    fn new(line: &str, point: &PointState) -> Self {
        Self {
            info: point.info.clone(),
            series: Arc::new(Series::new(line, point.station, &point.info)),
            last: None,
            settled: None,
        }
    }

    /// Returns a setting if `sample` shows that a writable point has come to rest at a new value.
    fn take_setting(&mut self, sample: &Sample) -> Option<Sample> {
        let is_set_point = self.info.writable && self.info.class == Class::Plain;
        let held = self.last.as_ref()?;
        let is_at_rest =
            matches!(held.content, Content::Number(_)) && held.content == sample.content;
        if !is_set_point || !is_at_rest {
            return None;
        }

        let Some(settled) = &mut self.settled else {
            // This is how it was found, and no change.
            self.settled = Some(held.clone());
            return None;
        };
        let is_too_soon = held.time.abs_diff(settled.time) < MIN_MICROS_BETWEEN_SETTINGS;
        if settled.content == held.content || is_too_soon {
            return None;
        }
        *settled = held.clone();
        Some(held.clone())
    }
}

/// The recorder's task.
struct Intake {
    line: Arc<str>,
    inbox: Arc<Inbox>,
    clock: WallClock,
    points: HashMap<Address, HashMap<String, Tracked>>,
    /// The first snapshot has come. Later ones only follow missed updates.
    has_begun: bool,
}

impl Intake {
    async fn run(
        mut self,
        mut updates: Subscription,
        committer: Arc<CommitterHandle>,
        stop: CancellationToken,
    ) {
        loop {
            // Updates come first, so the snapshot is taken even if the recorder was stopped at once.
            let update = tokio::select! {
                biased;
                update = updates.next() => update,
                () = stop.cancelled() => None,
            };
            let Some(update) = update else { break };
            self.take(update);
        }

        if let Some(last) = Arc::into_inner(committer) {
            last.finish().await;
        } else {
            let _ = timeout(LAST_COMMIT_TIMEOUT, self.inbox.flush()).await;
        }
    }

    fn take(&mut self, update: Update) {
        match update {
            Update::Snapshot { points, alarms } => {
                if !self.has_begun {
                    self.has_begun = true;
                    let beginning = AlarmEvent::Beginning(self.clock.now(), alarms);
                    self.inbox.add_alarm_event(self.line.clone(), beginning);
                }
                self.take_points(&points);
            }
            Update::Points(points) => self.take_points(&points),
            Update::Removed(points) => {
                for id in &*points {
                    if let Some(of_station) = self.points.get_mut(&id.station) {
                        of_station.remove(&id.name);
                    }
                }
            }
            Update::Alarm(alarm) => {
                let change = AlarmEvent::Change(alarm);
                self.inbox.add_alarm_event(self.line.clone(), change);
            }
            Update::Missed(_) => {
                let loss = "this computer fell behind the scan, and samples were not recorded";
                self.inbox.faults.report_loss(loss.to_owned());
            }
        }
    }

    fn take_points(&mut self, points: &[PointState]) {
        let now = to_micros(self.clock.now());
        let mut samples = Vec::with_capacity(points.len());
        let mut settings = Vec::new();
        for point in points {
            let Some(sample) = sample_of(point, now) else {
                continue;
            };
            let of_station = self.points.entry(point.station).or_default();
            let name = &point.info.name;
            // Not `entry`, which would copy the name for every sample.
            let tracked = match of_station.get_mut(name) {
                Some(tracked) if Arc::ptr_eq(&tracked.info, &point.info) => tracked,
                _ => {
                    let entry = of_station.entry(name.clone());
                    entry
                        .insert_entry(Tracked::new(&self.line, point))
                        .into_mut()
                }
            };
            // A snapshot repeats the last sample.
            if tracked.last.as_ref() == Some(&sample) {
                continue;
            }

            if let Some(setting) = tracked.take_setting(&sample) {
                settings.push((tracked.series.clone(), setting));
            }
            samples.push((tracked.series.clone(), sample.clone()));
            tracked.last = Some(sample);
        }

        self.inbox.add_samples(samples.into_iter());
        if !settings.is_empty() {
            self.inbox.add_settings(settings);
        }
    }
}

/// `None` for a point that has only just been discovered.
fn sample_of(point: &PointState, now: i64) -> Option<Sample> {
    let at_now = |content| Some(Sample { time: now, content });
    if point.quality == Quality::Failed {
        return at_now(Content::Failed);
    }
    let (value, time) = point.sample?;
    if point.quality == Quality::Stale {
        return at_now(Content::Stale);
    }
    let content = if point.info.class == Class::Text {
        let text = point.text.as_deref().unwrap_or_default();
        Content::Text(Arc::new(text.to_owned()))
    } else {
        value.into()
    };
    let time = to_micros(time);
    Some(Sample { time, content })
}
