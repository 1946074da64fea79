//! Takes a monitor's news into the history.

use super::committer::{Inbox, KeeperHandle, MAX_HELD};
use super::rows::Series;
use super::sample::{Content, Sample, to_micros};
use super::writer::AlarmNews;
use super::{History, Retention, gaps};
use crate::monitor::{Monitor, PointState, Quality, Subscription, Update};
use bitbus_core::internal::lock;
use bitbus_core::points::{Class, Datum, PointInfo};
use bitbus_core::time::WallClock;
use bitbus_sdlc::Address;
use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, SystemTime};
use tokio::task::JoinHandle;
use tokio_util::sync::{CancellationToken, DropGuard};

/// A writable point that never rests is a measurement, and marks no more than one setting in this time.
const SETTINGS_APART_MICROS: i64 = 2_000_000;
/// How long a recorder that ends waits for its samples to be committed, while others go on.
const LAST_COMMIT: Duration = Duration::from_secs(5);

/// Writes a monitor's news into a [`History`].
#[must_use = "recording stops when this is dropped"]
pub struct Recorder {
    task: JoinHandle<()>,
    stop: DropGuard,
}

impl History {
    /// Records all that `monitor` sees, under the name `line`, until the recorder is dropped or
    /// finished. Several monitors may share one history, and the last `retention` holds for all.
    ///
    /// Stations are asked to keep their samples whenever they are not scanned, and those are fetched
    /// to fill the gap. A file of an older format is migrated meanwhile.
    pub fn record(&self, line: &str, monitor: &Monitor, retention: Retention) -> Recorder {
        *lock(&self.inbox.retention) = Some(retention);
        let (stop, clock) = (
            CancellationToken::new(),
            monitor.master().bus().clock.clone(),
        );
        let intake = Intake {
            line: line.into(),
            inbox: self.inbox.clone(),
            clock,
            points: HashMap::new(),
            has_begun: false,
        };
        let filling = gaps::run(self.clone(), line.to_owned(), monitor.shared());
        tokio::spawn(stop.clone().run_until_cancelled_owned(filling));
        let task = tokio::spawn(intake.run(monitor.subscribe(), self.keeper(), stop.clone()));
        Recorder {
            task,
            stop: stop.drop_guard(),
        }
    }

    /// Takes samples of one point that did not come from a scan, such as a watch's. `None` is a
    /// reading that failed. A recorder commits them with its own, and so does [`flush`](Self::flush).
    pub fn offer(
        &self,
        line: &str,
        station: Address,
        point: &PointInfo,
        samples: impl IntoIterator<Item = (SystemTime, Option<Datum>)>,
    ) {
        let series = Arc::new(Series::new(line, station, point));
        let sample = |(time, datum): (_, Option<_>)| Sample {
            time: to_micros(time),
            content: datum.map_or(Content::Failed, Content::from),
        };
        self.inbox
            .hand_in(samples.into_iter().map(|it| (series.clone(), sample(it))));
    }

    /// Returns once all that has been offered is committed. With no recorder, nothing expires.
    pub async fn flush(&self) {
        let keeper = self.keeper();
        self.inbox.flush().await;
        if let Some(last) = Arc::into_inner(keeper) {
            last.finish().await;
        }
    }
}

impl Recorder {
    /// Stops, and returns once what was gathered is committed. After the last recorder, the file is
    /// whole by itself and can be copied.
    pub async fn finish(self) {
        drop(self.stop);
        let _ = self.task.await;
    }
}

struct Tracked {
    info: Arc<PointInfo>,
    series: Arc<Series>,
    last: Option<Sample>,
    /// The value that a writable point last held for two samples in a row, and since when.
    settled: Option<Sample>,
}

struct Intake {
    line: Arc<str>,
    inbox: Arc<Inbox>,
    clock: WallClock,
    points: HashMap<Address, HashMap<String, Tracked>>,
    has_begun: bool,
}

impl Intake {
    async fn run(
        mut self,
        mut updates: Subscription,
        keeper: Arc<KeeperHandle>,
        stop: CancellationToken,
    ) {
        // The snapshot comes first even if the recorder has already been stopped.
        while let Some(Some(update)) = tokio::select! {
            biased;
            update = updates.next() => Some(update),
            () = stop.cancelled() => None,
        } {
            self.take(update);
        }
        match Arc::into_inner(keeper) {
            Some(last) => last.finish().await,
            None => drop(tokio::time::timeout(LAST_COMMIT, self.inbox.flush()).await),
        }
    }

    fn take(&mut self, update: Update) {
        match update {
            Update::Snapshot { points, alarms } => {
                if !std::mem::replace(&mut self.has_begun, true) {
                    self.note(AlarmNews::Beginning(self.clock.now(), alarms));
                }
                self.take_points(&points);
            }
            Update::Points(points) => self.take_points(&points),
            Update::Removed(points) => {
                points.iter().for_each(|id| {
                    drop(
                        self.points
                            .get_mut(&id.station)
                            .map(|it| it.remove(&id.name)),
                    )
                });
            }
            Update::Alarm(alarm) => self.note(AlarmNews::Change(alarm)),
            Update::Missed(_) => self.inbox.report_loss(
                "this computer fell behind the scan, and samples were not recorded".to_owned(),
            ),
        }
    }

    fn note(&self, news: AlarmNews) {
        let alarms = &mut lock(&self.inbox.batch).alarms;
        if alarms.len() < MAX_HELD / 10 {
            alarms.push((self.line.clone(), news));
        }
    }

    fn take_points(&mut self, points: &[PointState]) {
        let (now, mut samples, mut settings) = (
            to_micros(self.clock.now()),
            Vec::with_capacity(points.len()),
            Vec::new(),
        );
        for point in points {
            let Some(sample) = sample_of(point, now) else {
                continue;
            };
            let (known, name) = (
                self.points.entry(point.station).or_default(),
                &point.info.name,
            );
            if known
                .get(name)
                .is_none_or(|it| !Arc::ptr_eq(&it.info, &point.info))
            {
                let (info, series) = (
                    point.info.clone(),
                    Arc::new(Series::new(&self.line, point.station, &point.info)),
                );
                known.insert(
                    name.clone(),
                    Tracked {
                        info,
                        series,
                        last: None,
                        settled: None,
                    },
                );
            }
            // A snapshot repeats the last sample.
            let Some(tracked) = known
                .get_mut(name)
                .filter(|it| it.last.as_ref() != Some(&sample))
            else {
                continue;
            };
            settings.extend(
                tracked
                    .new_setting(&sample)
                    .map(|it| (tracked.series.clone(), it)),
            );
            samples.push((tracked.series.clone(), sample.clone()));
            tracked.last = Some(sample);
        }
        self.inbox.hand_in(samples.into_iter());
        if !settings.is_empty() {
            let held = &mut lock(&self.inbox.batch).settings;
            held.extend(
                settings
                    .into_iter()
                    .take((MAX_HELD / 10).saturating_sub(held.len())),
            );
        }
    }
}

impl Tracked {
    fn new_setting(&mut self, sample: &Sample) -> Option<Sample> {
        let is_set_point = self.info.writable && self.info.class == Class::Plain;
        let held = self
            .last
            .as_ref()
            .filter(|it| is_set_point && it.content == sample.content)?;
        let is_new = |it: &Sample| {
            it.content != held.content
                && held.time.abs_diff(it.time) >= SETTINGS_APART_MICROS.cast_unsigned()
        };
        if !matches!(held.content, Content::Number(_)) || !self.settled.as_ref().is_none_or(is_new)
        {
            return None;
        }
        self.settled.replace(held.clone()).map(|_| held.clone())
    }
}

/// `None` for a point that has only just been discovered.
fn sample_of(point: &PointState, now: i64) -> Option<Sample> {
    let (time, content) = match (point.quality, point.sample, &point.text) {
        (Quality::Failed, ..) => (now, Content::Failed),
        (_, None, _) => return None,
        (Quality::Stale, ..) => (now, Content::Stale),
        (_, Some((_, time)), text) if point.info.class == Class::Text => (
            to_micros(time),
            Content::Text(text.as_deref().unwrap_or_default().to_owned().into()),
        ),
        (_, Some((value, time)), _) => (to_micros(time), value.into()),
    };
    Some(Sample { time, content })
}
