//! The image itself. Each change is announced under the same lock, so subscribers miss nothing
//! between the state that they are given and the changes after it.

use super::filter::LowPass;
use super::rule::{Rules, Treatment};
use super::{Alarm, AlarmKind, LookupError, PointId, PointState, Quality, Update};
use bitbus_core::points::{PointAddress, PointInfo, Reading, Value};
use bitbus_sdlc::Address;
use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::{Duration, SystemTime};
use tokio::sync::broadcast;
use tokio::time::Instant;

/// Updates that a subscriber may fall behind by: four scans of a full bus.
const BACKLOG: usize = 1024;
const PERIODS_UNTIL_STALE: u32 = 3;
/// A fast point is not stale just because one turn on the line was long.
const SOONEST_STALE: Duration = Duration::from_millis(500);

struct Entry {
    state: PointState,
    treatment: Treatment,
    /// When the station last said anything about it, or it was discovered.
    heard: Instant,
    filter: Option<(LowPass, Instant)>,
}

impl Entry {
    fn new(station: Address, info: Arc<PointInfo>, rules: &Rules, now: Instant) -> Self {
        let treatment = rules.treatment(station, &info.name);
        let limits = treatment.alarm.map_or((None, None), |limits| limits.bounds());
        let (peaks, smoothed, latches, split) = Default::default();
        let state = PointState {
            station,
            info,
            sample: None,
            quality: Quality::Stale,
            reason: None,
            peaks,
            smoothed,
            latches,
            split,
            limits,
        };
        Self { state, treatment, heard: now, filter: None }
    }

    fn is_overdue(&self, now: Instant) -> bool {
        now - self.heard > (self.treatment.period() * PERIODS_UNTIL_STALE).max(SOONEST_STALE)
    }

    fn record(&mut self, reading: Reading, now: Instant, time: SystemTime) {
        let (state, treatment) = (&mut self.state, &self.treatment);
        self.heard = now;
        let value = match reading {
            Ok(value) => value,
            Err(reason) => {
                return (state.quality, state.reason) = (Quality::Failed, Some(reason.into()));
            }
        };
        (state.sample, state.quality, state.reason) = (Some((value, time)), Quality::Fresh, None);
        if let (Value::Bits(word), Some(bits)) = (value, treatment.value_bits) {
            state.split = Some((word >> bits, word & ((1 << bits) - 1)));
        }
        if let Some((flags, existing)) =
            state.flags(treatment.value_bits).filter(|_| treatment.latches)
        {
            let latches = state.latches.get_or_insert_default();
            latches.ever_set |= flags;
            latches.ever_clear |= !flags & existing;
        }
        let Some(number) = state.number() else { return };
        if treatment.peaks {
            state.peaks = Some(
                state
                    .peaks
                    .map_or((number, number), |(low, high)| (low.min(number), high.max(number))),
            );
        }
        if let Some(time_constants) = treatment.time_constants {
            let (filter, last) = self.filter.get_or_insert((LowPass::new(number), now));
            state.smoothed = Some(filter.step(
                number,
                (now - std::mem::replace(last, now)).as_secs_f64(),
                time_constants,
            ));
        }
    }
}

#[derive(Default)]
struct StationImage {
    entries: Vec<Entry>,
    by_name: BTreeMap<String, usize>,
}

pub(super) struct Image {
    stations: BTreeMap<Address, StationImage>,
    owners: BTreeMap<PointAddress, BTreeSet<PointId>>,
    alarms: BTreeMap<(PointId, AlarmKind), Alarm>,
    updates: broadcast::Sender<Update>,
}

impl Image {
    pub fn new() -> Self {
        Self {
            stations: BTreeMap::new(),
            owners: BTreeMap::new(),
            alarms: BTreeMap::new(),
            updates: broadcast::Sender::new(BACKLOG),
        }
    }

    pub fn subscribe(&self) -> (Update, broadcast::Receiver<Update>) {
        (
            Update::Snapshot { points: self.points().into(), alarms: self.alarms().into() },
            self.updates.subscribe(),
        )
    }

    pub fn points(&self) -> Vec<PointState> {
        self.entries().map(|entry| entry.state.clone()).collect()
    }

    pub fn alarms(&self) -> Vec<Alarm> {
        self.alarms.values().cloned().collect()
    }

    pub fn get(&self, station: Address, name: &str) -> Option<PointState> {
        self.entry(station, name).map(|entry| entry.state.clone())
    }

    /// Whether the station has ever listed its points.
    pub fn knows(&self, station: Address) -> bool {
        self.stations.contains_key(&station)
    }

    pub fn get_at(&self, address: PointAddress) -> Result<PointState, LookupError> {
        let mut owners = self.owners.get(&address).into_iter().flatten();
        match (owners.next(), owners.next()) {
            (Some(first), Some(second)) => {
                Err(LookupError::Overlap(address, first.clone(), second.clone()))
            }
            (only, _) => only
                .and_then(|id| self.get(id.station, &id.name))
                .ok_or(LookupError::Unassigned(address)),
        }
    }

    pub fn overlaps(&self) -> Vec<LookupError> {
        self.owners.keys().filter_map(|address| self.get_at(*address).err()).collect()
    }

    /// Whether the point has gone without news for too long. `None` if there is no such point.
    pub fn is_overdue(&self, point: &PointId, now: Instant) -> Option<bool> {
        self.entry(point.station, &point.name).map(|entry| entry.is_overdue(now))
    }

    pub fn clear_extremes(&mut self, station: Address, name: &str) -> Option<PointState> {
        let image = self.stations.get_mut(&station)?;
        let state = &mut image.entries[*image.by_name.get(name)?].state;
        let before = state.clone();
        (state.peaks, state.latches) = (None, None);
        Some(before)
    }

    /// Replaces a station's points, and returns each one's period. A point that is declared as
    /// before keeps its value, peaks and latches.
    pub fn declare(
        &mut self,
        station: Address,
        points: &[Arc<PointInfo>],
        rules: &Rules,
        now: Instant,
    ) -> Vec<Duration> {
        let old = self.stations.remove(&station).unwrap_or_default().entries;
        let mut old: BTreeMap<String, Entry> =
            old.into_iter().map(|entry| (entry.state.info.name.clone(), entry)).collect();
        for state in old.values().map(|entry| &entry.state) {
            if let Some(address) = state.info.address
                && self
                    .owners
                    .get_mut(&address)
                    .is_some_and(|owners| owners.remove(&state.id()) && owners.is_empty())
            {
                self.owners.remove(&address);
            }
        }
        let (mut image, mut added) = (StationImage::default(), Vec::new());
        for info in points {
            let entry = old
                .remove(&info.name)
                .filter(|entry| entry.state.info == *info)
                .unwrap_or_else(|| {
                    let entry = Entry::new(station, info.clone(), rules, now);
                    added.push(entry.state.clone());
                    entry
                });
            if let Some(address) = info.address {
                self.owners.entry(address).or_default().insert(entry.state.id());
            }
            image.by_name.insert(info.name.clone(), image.entries.len());
            image.entries.push(entry);
        }
        let periods = image.entries.iter().map(|entry| entry.treatment.period()).collect();
        self.stations.insert(station, image);
        for address in added.iter().filter_map(|state| state.info.address) {
            self.get_at(address).inspect_err(|overlap| tracing::warn!("{overlap}")).ok();
        }
        if !old.is_empty() {
            let _ = self
                .updates
                .send(Update::Removed(old.values().map(|entry| entry.state.id()).collect()));
        }
        self.announce(added);
        periods
    }

    pub fn record(
        &mut self,
        station: Address,
        readings: impl Iterator<Item = (usize, Reading)>,
        now: Instant,
        time: SystemTime,
    ) {
        let Some(image) = self.stations.get_mut(&station) else { return };
        let changed = readings.filter_map(|(index, reading)| {
            let entry = image.entries.get_mut(index)?;
            entry.record(reading, now, time);
            Some(entry.state.clone())
        });
        let changed = changed.collect();
        self.announce(changed);
    }

    pub fn mark_stale(&mut self, now: Instant) {
        let entries = self.stations.values_mut().flat_map(|image| &mut image.entries);
        let changed = entries
            .filter(|entry| entry.state.quality != Quality::Stale && entry.is_overdue(now))
            .map(|entry| {
                (entry.state.quality, entry.state.reason) = (Quality::Stale, None);
                entry.state.clone()
            });
        let changed = changed.collect();
        self.announce(changed);
    }

    pub fn set_alarm(&mut self, alarm: Alarm) {
        let key = (alarm.point.clone(), alarm.kind);
        if alarm.raised {
            self.alarms.insert(key, alarm.clone());
        } else {
            self.alarms.remove(&key);
        }
        let _ = self.updates.send(Update::Alarm(alarm));
    }

    fn announce(&self, changed: Vec<PointState>) {
        if !changed.is_empty() {
            let _ = self.updates.send(Update::Points(changed.into()));
        }
    }

    fn entries(&self) -> impl Iterator<Item = &Entry> {
        self.stations.values().flat_map(|image| &image.entries)
    }

    fn entry(&self, station: Address, name: &str) -> Option<&Entry> {
        let image = self.stations.get(&station)?;
        image.entries.get(*image.by_name.get(name)?)
    }
}
