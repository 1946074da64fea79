//! A task for each station reads its points, so a slow station delays no other.

use super::shared::Shared;
use crate::StationHandle;
use crate::handle::{Catalogue, has_code};
use bitbus_core::{Cause, Error, Failure};
use bitbus_sdlc::Address;
use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;
use tokio::time::{Instant, sleep, sleep_until};
use tokio_util::task::AbortOnDropHandle;

/// How often the list of stations, and whether one is awake or has restarted, is looked at.
const GLANCE: Duration = Duration::from_millis(250);
/// Coprime to 250, and near its golden section, so that neighbouring addresses start far apart.
const SPREAD: u32 = 97;
const LONGEST_RETRY: Duration = Duration::from_secs(60);

pub(super) async fn follow_station_list(shared: Arc<Shared>) {
    let mut scans = BTreeMap::new();
    loop {
        let listed: BTreeMap<Address, bool> =
            shared.master.stations().iter().map(|it| (it.address, it.awake)).collect();
        scans.retain(|address, _| {
            if !listed.contains_key(address) {
                shared.image.declare(*address, &[], &shared.rules, Instant::now());
            }
            listed.contains_key(address)
        });
        for (&address, _) in listed.iter().filter(|(_, awake)| **awake) {
            scans.entry(address).or_insert_with(|| {
                AbortOnDropHandle::new(tokio::spawn(scan_station(shared.clone(), address)))
            });
        }
        sleep(GLANCE).await;
    }
}

async fn scan_station(shared: Arc<Shared>, address: Address) {
    let (station, mut retry) = (shared.master.station(address), GLANCE);
    // Stations that wake in the same glance would otherwise queue for the line in every period.
    sleep(GLANCE * (u32::from(address.get() - 1) * SPREAD % 250) / 250).await;
    loop {
        if station.status().awake {
            match station.discover().await {
                Ok(catalogue) => {
                    retry = GLANCE;
                    scan_points(&shared, &station, &catalogue).await;
                }
                // It may answer like this for ever.
                Err(error)
                    if matches!(
                        error.cause(),
                        None | Some(Cause::BadReply | Cause::TimedOut | Cause::Invalid(_))
                    ) =>
                {
                    if retry == GLANCE {
                        tracing::warn!("the points of station {address} cannot be listed: {error}");
                    }
                    retry = (retry * 2).min(LONGEST_RETRY);
                }
                Err(_) => {}
            }
        }
        sleep(retry).await;
    }
}

/// Returns when the station's points may have changed.
async fn scan_points(shared: &Shared, station: &StationHandle, catalogue: &Catalogue) {
    let (address, link) = (station.address(), station.status().link.map(|link| link.id));
    let periods = shared.image.declare(address, &catalogue.points, &shared.rules, Instant::now());
    let mut due: BTreeMap<Duration, Instant> =
        periods.iter().map(|period| (*period, Instant::now())).collect();
    loop {
        let glance = Instant::now() + GLANCE * 4;
        sleep_until(due.values().fold(glance, |first, due| first.min(*due))).await;
        let (status, now) = (station.status(), Instant::now());
        if !status.awake || status.link.is_some_and(|present| Some(present.id) != link) {
            return;
        }
        let indices: Vec<usize> =
            (0..periods.len()).filter(|&index| due[&periods[index]] <= now).collect();
        if indices.is_empty() {
            continue;
        }
        let readings = match station.read_indices(catalogue, &indices).await {
            Ok(readings) => readings,
            Err(error) if has_code(&error, Failure::STALE_LIST) => return,
            Err(Error::Refused(refusal)) => vec![Err(refusal.to_string()); indices.len()],
            // The points go stale by themselves if this goes on.
            Err(_) => Vec::new(),
        };
        shared.image.record(
            address,
            indices.into_iter().zip(readings),
            Instant::now(),
            shared.now(),
        );
        for (period, due) in due.iter_mut().filter(|(_, due)| **due <= now) {
            // Scans that were missed are not made up in a burst.
            *due = (*due + *period).max(now + *period / 2);
        }
    }
}
