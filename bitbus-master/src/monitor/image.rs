//! The image itself.
//!
//! Whoever makes a change that is announced holds one lock until then, so subscribers miss nothing
//! between the state that they are given and the changes after it. Readers of points do not take
//! that lock: they wait at most for one station's scan to be written, and a scan for one of them.

use super::entry::Entry;
use super::rules::Rules;
use super::{Alarm, AlarmKind, Level, LookupError, PointId, PointState, Quality, Update};
use bitbus_core::internal::lock;
use bitbus_core::points::{PointAddress, PointInfo};
use bitbus_proto::points::described::Report;
use bitbus_sdlc::Address;
use dashmap::DashMap;
use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, Mutex};
use std::time::{Duration, SystemTime};
use tokio::sync::{broadcast, watch};
use tokio::time::Instant;

/// Updates that a subscriber may fall behind by: four scans of a full bus.
const MAX_UNREAD_UPDATES: usize = 1024;

#[derive(Default)]
struct StationImage {
    /// In the order declared, so a point's index here is its index in the station's catalogue.
    entries: Vec<Entry>,
    by_name: BTreeMap<String, usize>,
}

/// What spans the stations.
#[derive(Default)]
struct Index {
    /// The points that have each address. No set is empty, and more than one point is a mistake.
    owners: BTreeMap<PointAddress, BTreeSet<PointId>>,
    /// Those that are raised.
    alarms: BTreeMap<(PointId, AlarmKind), Alarm>,
}

pub(super) struct Image {
    /// What is taken from it is put in order of address, so that a simulation replays exactly.
    stations: DashMap<Address, StationImage>,
    /// The lock for changes. It is taken before any station, and never while one is held.
    index: Mutex<Index>,
    updates: broadcast::Sender<Update>,
    /// Changed under that lock, so that no point is declared by rules that have been replaced.
    rules: watch::Sender<Arc<Rules>>,
}

impl Image {
    pub fn new(rules: Rules) -> Self {
        Self {
            stations: DashMap::new(),
            index: Mutex::default(),
            updates: broadcast::Sender::new(MAX_UNREAD_UPDATES),
            rules: watch::Sender::new(rules.into()),
        }
    }

    pub fn rules(&self) -> watch::Receiver<Arc<Rules>> {
        self.rules.subscribe()
    }

    pub fn set_rules(&self, rules: Rules, now: Instant) {
        let _changing = lock(&self.index);
        for mut image in self.stations.iter_mut() {
            for entry in &mut image.entries {
                entry.apply(&rules, now);
            }
        }
        self.rules.send_replace(rules.into());
    }

    /// The period of each of a station's points.
    pub fn periods(&self, station: Address) -> Vec<Duration> {
        match self.stations.get(&station) {
            Some(image) => image.entries.iter().map(Entry::period).collect(),
            None => Vec::new(),
        }
    }

    /// The level of each alarm that a point has, by its kind.
    pub fn levels(&self, point: &PointId) -> [Option<Level>; AlarmKind::OF_A_POINT.len()] {
        let index = lock(&self.index);
        let mut levels = [None; AlarmKind::OF_A_POINT.len()];
        // This runs for every sample, and usually there is no alarm to copy the name for.
        if index.alarms.is_empty() {
            return levels;
        }
        let from_its_first = index.alarms.range((point.clone(), AlarmKind::Low)..);
        for (_, alarm) in from_its_first.take_while(|(_, alarm)| alarm.point == *point) {
            levels[alarm.kind as usize] = Some(alarm.level);
        }
        levels
    }

    /// A snapshot, and a receiver of just the changes after it.
    pub fn subscribe(&self) -> (Update, broadcast::Receiver<Update>) {
        let index = lock(&self.index);
        let snapshot = Update::Snapshot {
            points: self.points().into(),
            alarms: index.alarms.values().cloned().collect(),
        };
        (snapshot, self.updates.subscribe())
    }

    pub fn points(&self) -> Vec<PointState> {
        let mut points = Vec::new();
        for image in Address::all().filter_map(|station| self.stations.get(&station)) {
            points.extend(image.entries.iter().map(|entry| entry.state.clone()));
        }
        points
    }

    pub fn alarms(&self) -> Vec<Alarm> {
        lock(&self.index).alarms.values().cloned().collect()
    }

    pub fn get(&self, station: Address, name: &str) -> Option<PointState> {
        self.look(station, name, |entry| entry.state.clone())
    }

    /// Whether the station has ever listed its points.
    pub fn knows(&self, station: Address) -> bool {
        self.stations.contains_key(&station)
    }

    pub fn get_at(&self, address: PointAddress) -> Result<PointState, LookupError> {
        let index = lock(&self.index);
        let owner = index.owner(address)?;
        self.get(owner.station, &owner.name)
            .ok_or(LookupError::Unassigned(address))
    }

    pub fn overlaps(&self) -> Vec<LookupError> {
        let index = lock(&self.index);
        index
            .owners
            .keys()
            .filter_map(|address| index.owner(*address).err())
            .collect()
    }

    /// Whether the point has gone unreported for too long. `None` if there is no such point.
    pub fn is_overdue(&self, point: &PointId, now: Instant) -> Option<bool> {
        self.look(point.station, &point.name, |entry| entry.is_overdue(now))
    }

    pub fn clear_extremes(&self, station: Address, name: &str) -> Option<PointState> {
        let image = &mut *self.stations.get_mut(&station)?;
        let state = &mut image.entries[*image.by_name.get(name)?].state;
        let before = state.clone();
        state.peaks = None;
        state.latches = None;
        Some(before)
    }

    pub fn forget(&self, station: Address, now: Instant) {
        self.declare(station, &[], now);
        self.stations.remove(&station);
    }

    /// Replaces a station's points. One that is declared as before keeps its value, peaks and
    /// latches.
    pub fn declare(&self, station: Address, points: &[Arc<PointInfo>], now: Instant) {
        let mut index = lock(&self.index);
        let rules = self.rules.borrow().clone();
        let mut image = self.stations.entry(station).or_default();
        let mut old = BTreeMap::new();
        for entry in std::mem::take(&mut *image).entries {
            index.disown(&entry.state);
            old.insert(entry.state.info.name.clone(), entry);
        }

        let mut added = Vec::new();
        for info in points {
            let entry = match old.remove(&info.name) {
                Some(entry) if entry.state.info == *info => entry,
                _ => {
                    let entry = Entry::new(station, info.clone(), &rules, now);
                    added.push(entry.state.clone());
                    entry
                }
            };
            index.own(&entry.state);
            let position = image.entries.len();
            image.by_name.insert(info.name.clone(), position);
            image.entries.push(entry);
        }
        drop(image);

        for address in added.iter().filter_map(|state| state.info.address) {
            if let Err(overlap) = index.owner(address) {
                tracing::warn!("{overlap}");
            }
        }
        if !old.is_empty() {
            let removed = old.values().map(|entry| entry.state.id()).collect();
            let _ = self.updates.send(Update::Removed(removed));
        }
        self.announce(added);
    }

    /// Takes what a scan has brought. Each report comes with its point's index.
    pub fn store(
        &self,
        station: Address,
        reports: Vec<(usize, Report)>,
        now: Instant,
        time: SystemTime,
    ) {
        let _changing = lock(&self.index);
        let Some(mut image) = self.stations.get_mut(&station) else {
            return;
        };
        let mut changed = Vec::with_capacity(reports.len());
        for (index, report) in reports {
            if let Some(entry) = image.entries.get_mut(index) {
                entry.take_report(report, now, time);
                changed.push(entry.state.clone());
            }
        }
        drop(image);
        self.announce(changed);
    }

    pub fn mark_stale(&self, now: Instant) {
        let _changing = lock(&self.index);
        let mut changed = Vec::new();
        for mut image in self.stations.iter_mut() {
            for entry in &mut image.entries {
                if entry.state.quality != Quality::Stale && entry.is_overdue(now) {
                    entry.state.quality = Quality::Stale;
                    entry.state.reason = None;
                    changed.push(entry.state.clone());
                }
            }
        }
        changed.sort_by_key(|state| state.station);
        self.announce(changed);
    }

    pub fn set_alarm(&self, alarm: Alarm) {
        let mut index = lock(&self.index);
        let key = (alarm.point.clone(), alarm.kind);
        if alarm.raised {
            index.alarms.insert(key, alarm.clone());
        } else {
            index.alarms.remove(&key);
        }
        let _ = self.updates.send(Update::Alarm(alarm));
    }

    /// Gives a raised alarm better words. Subscribers are not told.
    pub fn set_reason(&self, point: &PointId, kind: AlarmKind, reason: String) {
        if let Some(alarm) = lock(&self.index).alarms.get_mut(&(point.clone(), kind)) {
            alarm.reason = Some(reason);
        }
    }

    fn announce(&self, changed: Vec<PointState>) {
        if !changed.is_empty() {
            let _ = self.updates.send(Update::Points(changed.into()));
        }
    }

    fn look<T>(&self, station: Address, name: &str, look: impl FnOnce(&Entry) -> T) -> Option<T> {
        let image = self.stations.get(&station)?;
        image.entries.get(*image.by_name.get(name)?).map(look)
    }
}

impl Index {
    fn owner(&self, address: PointAddress) -> Result<&PointId, LookupError> {
        let mut owners = self.owners.get(&address).into_iter().flatten();
        match (owners.next(), owners.next()) {
            (Some(first), Some(second)) => {
                Err(LookupError::Overlap(address, first.clone(), second.clone()))
            }
            (only, _) => only.ok_or(LookupError::Unassigned(address)),
        }
    }

    fn own(&mut self, point: &PointState) {
        if let Some(address) = point.info.address {
            self.owners.entry(address).or_default().insert(point.id());
        }
    }

    fn disown(&mut self, point: &PointState) {
        if let Some(address) = point.info.address
            && let Some(owners) = self.owners.get_mut(&address)
        {
            owners.remove(&point.id());
            if owners.is_empty() {
                self.owners.remove(&address);
            }
        }
    }
}
