//! A task for each station reads its points, so a slow station delays no other.

use super::shared::Shared;
use crate::StationHandle;
use crate::catalogue::Catalogue;
use crate::client::{discover, has_code, points};
use bitbus_common::Backoff;
use bitbus_common::task;
use bitbus_core::points::{Class, TripState, Value};
use bitbus_core::{Cause, Error, Failure};
use bitbus_proto::points::described::{BATCH_WITH_TEXTS, operation};
use bitbus_sdlc::Address;
use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;
use tokio::time::{Instant, sleep, sleep_until};
use tokio_util::task::AbortOnDropHandle;

/// How often the list of stations, and whether one is awake or has restarted, is looked at.
const POLL_INTERVAL: Duration = Duration::from_millis(250);
/// Coprime to 250, and near its golden section, so that neighbouring addresses start far apart.
const SPREAD: u32 = 97;
const VERDICT_TIMEOUT: Duration = Duration::from_secs(1);
/// The pause after a try to list the points. Its first step is that of a try which went well.
const RETRY: Backoff = Backoff::new(POLL_INTERVAL, Duration::from_secs(60));
/// Commands that wait at one station for slow points. Past it, those are left to a later scan.
const MAX_COLLECTING: usize = 32;

pub(super) async fn follow_station_list(shared: Arc<Shared>) {
    let mut scans = BTreeMap::new();
    loop {
        let listed: BTreeMap<Address, bool> = shared
            .master
            .stations_to_watch()
            .iter()
            .map(|station| (station.address, station.awake))
            .collect();
        scans.retain(|address, _| {
            if !listed.contains_key(address) {
                shared.image.forget(*address, Instant::now());
            }
            listed.contains_key(address)
        });
        for (&address, _) in listed.iter().filter(|(_, awake)| **awake) {
            scans.entry(address).or_insert_with(|| {
                AbortOnDropHandle::new(task::spawn(scan_station(shared.clone(), address)))
            });
        }
        sleep(POLL_INTERVAL).await;
    }
}

async fn scan_station(shared: Arc<Shared>, address: Address) {
    let station = shared.master.station(address);
    let mut failures: u32 = 0;
    // Stations that wake at the same moment would otherwise queue for the line in every period.
    sleep(POLL_INTERVAL * (u32::from(address.get() - 1) * SPREAD % 250) / 250).await;
    loop {
        let status = station.status();
        if status.awake {
            // A value can end an alarm only once it is known whose value it is.
            if let Some(link) = status.link {
                shared
                    .master
                    .bus()
                    .await_verdict(address, link.id, VERDICT_TIMEOUT)
                    .await;
            }
            match discover::fetch(station.client()).await {
                Ok(catalogue) => {
                    failures = 0;
                    scan_points(&shared, &station, &catalogue).await;
                }
                // It may answer like this for ever.
                Err(error)
                    if matches!(
                        error.cause(),
                        None | Some(Cause::BadReply | Cause::TimedOut | Cause::Invalid(_))
                    ) =>
                {
                    if failures == 0 {
                        tracing::warn!("the points of station {address} cannot be listed: {error}");
                    }
                    failures = failures.saturating_add(1);
                }
                Err(_) => {}
            }
        }
        sleep(RETRY.delay(failures.saturating_add(1))).await;
    }
}

/// Returns when the station's points may have changed.
async fn scan_points(shared: &Shared, station: &StationHandle, catalogue: &Catalogue) {
    let address = station.address();
    let link = station.status().link.map(|link| link.id);
    shared
        .image
        .declare(address, &catalogue.points, Instant::now());
    let mut rules = shared.image.rules();
    let mut periods = shared.image.periods(address);
    let mut due = schedule(&periods, &BTreeMap::new());
    let is_collected = catalogue
        .points
        .iter()
        .map(|_| AtomicBool::new(false))
        .collect();
    let scan = Scan {
        shared,
        station,
        catalogue,
        is_collected,
    };
    let mut collecting = FuturesUnordered::new();
    loop {
        let next_scan = async {
            let next_check = Instant::now() + POLL_INTERVAL * 4;
            tokio::select! {
                biased;
                Ok(()) = rules.changed() => {
                    periods = shared.image.periods(address);
                    due = schedule(&periods, &due);
                }
                () = sleep_until(due.values().fold(next_check, |first, due| first.min(*due))) => {}
            }
            let status = station.status();
            let now = Instant::now();
            if !status.awake || status.link.is_some_and(|present| Some(present.id) != link) {
                return None;
            }
            let is_due = |index: &usize| {
                due[&periods[*index]] <= now && !scan.is_collected[*index].load(Ordering::Relaxed)
            };
            let left = scan
                .read(operation::SCAN, (0..periods.len()).filter(is_due).collect())
                .await;
            for (period, due) in due.iter_mut().filter(|(_, due)| **due <= now) {
                // Scans that were missed are not made up in a burst.
                *due = (*due + *period).max(now + *period / 2);
            }
            left
        };
        let collect = async {
            while collecting.next().await.is_some() {}
            std::future::pending().await
        };
        let left = tokio::select! {
            biased;
            left = next_scan => left,
            never = collect => never,
        };
        let Some(left) = left else { return };
        let room = MAX_COLLECTING - collecting.len();
        collecting.extend(
            left.chunks(BATCH_WITH_TEXTS)
                .take(room)
                .map(|batch| scan.collect(batch.to_vec())),
        );
    }
}

/// When the points of each period are due. A period that was in use keeps its beat.
fn schedule(
    periods: &[Duration],
    before: &BTreeMap<Duration, Instant>,
) -> BTreeMap<Duration, Instant> {
    periods
        .iter()
        .map(|period| {
            (
                *period,
                before.get(period).copied().unwrap_or_else(Instant::now),
            )
        })
        .collect()
}

struct Scan<'a> {
    shared: &'a Shared,
    station: &'a StationHandle,
    catalogue: &'a Catalogue,
    /// For each point: it is being waited for apart from the scan, which leaves it out.
    is_collected: Vec<AtomicBool>,
}

impl Scan<'_> {
    /// Stores what comes, and returns the points that are slow or whose text is needed. `None` if
    /// the station's points have changed.
    async fn read(&self, operation: u8, indices: Vec<usize>) -> Option<Vec<usize>> {
        let reports =
            match points::inspect(self.station.client(), self.catalogue, operation, &indices).await
            {
                Ok(reports) => reports,
                Err(error) if has_code(&error, Failure::STALE_LIST) => return None,
                Err(Error::Refused(refusal)) => {
                    vec![Some((Err(refusal.to_string()), None)); indices.len()]
                }
                // The points go stale by themselves if this goes on.
                Err(_) => Vec::new(),
            };
        let mut whole = Vec::with_capacity(reports.len());
        let mut left = Vec::new();
        for (index, report) in indices.into_iter().zip(reports) {
            match report {
                Some((Ok(value), _))
                    if operation == operation::SCAN && self.needs_text(index, value) =>
                {
                    left.push(index);
                }
                Some(report) => whole.push((index, report)),
                None => left.push(index),
            }
        }
        if !whole.is_empty() {
            self.shared.image.store(
                self.station.address(),
                whole,
                Instant::now(),
                self.shared.now(),
            );
        }
        Some(left)
    }

    fn needs_text(&self, index: usize, value: Value) -> bool {
        let point = &self.catalogue.points[index];
        let known = || {
            self.shared
                .image
                .get(self.station.address(), &point.name)?
                .sample
        };
        match point.class {
            Class::Text => known().is_none_or(|(known, _)| known != value),
            Class::Interlock => value != TripState::Armed.into(),
            _ => false,
        }
    }

    fn collect(&self, mut left: Vec<usize>) -> impl Future<Output = ()> {
        let mark = |indices: &[usize], is_collected| {
            for &index in indices {
                self.is_collected[index].store(is_collected, Ordering::Relaxed);
            }
        };
        mark(&left, true);
        async move {
            while !left.is_empty() {
                let rest = self.read(operation::COLLECT, left.clone()).await;
                mark(&left, false);
                // A station that brings nothing new must not keep the line busy.
                left = rest
                    .filter(|rest| rest.len() < left.len())
                    .unwrap_or_default();
                mark(&left, true);
            }
        }
    }
}
