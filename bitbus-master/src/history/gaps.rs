//! Fills the history's gaps with the samples that stations have kept.
//!
//! A kept sample is stored only where the history has none near its time. So it does not matter how
//! often a page comes, or whether a late scan brought the same: no state here need outlast a crash.

use super::History;
use super::Query;
use super::error::StoreError;
use super::reader::Reader;
use super::rows::Series;
use super::sample::{Content, Sample, to_micros};
use crate::StationHandle;
use crate::catalogue::Catalogue;
use crate::client::{discover, has_code};
use crate::monitor::Shared;
use bitbus_core::internal::{Fields, Put, service};
use bitbus_core::{Error, Failure, Priority};
use bitbus_proto::points::kept::{self, KeptPoint, Page, Plan, operation};
use bitbus_sdlc::Address;
use rustc_hash::FxHashMap;
use std::sync::Arc;
use std::time::Duration;
use tokio::sync::Semaphore;
use tokio::time::{Instant, sleep};
use tokio_util::task::AbortOnDropHandle;

const POLL_INTERVAL: Duration = Duration::from_millis(250);
/// How often a station is told the periods and asked what it has kept, while its link lasts.
const ASK_PERIOD: Duration = Duration::from_secs(10);
const MAX_FETCHING: usize = 2;
/// How much later than a station's stamp the master may have stamped the same scan.
const MAX_TRIP_MICROS: i64 = 250_000;

struct Filler {
    history: History,
    line: String,
    monitor: Arc<Shared>,
    fetching: Semaphore,
}

/// What a station was last told, and on which link.
struct Told {
    link: u64,
    catalogue: Arc<Catalogue>,
    /// `None` while it is being told, and for a station that keeps no samples.
    again_at: Option<Instant>,
    task: Option<AbortOnDropHandle<bool>>,
}

pub(super) async fn run(history: History, line: String, monitor: Arc<Shared>) {
    let filler = Arc::new(Filler {
        history,
        line,
        monitor: monitor.clone(),
        fetching: Semaphore::new(MAX_FETCHING),
    });
    let mut told = FxHashMap::<Address, Told>::default();
    while monitor
        .stop
        .run_until_cancelled(sleep(POLL_INTERVAL))
        .await
        .is_some()
    {
        let mut before = std::mem::take(&mut told);
        let is_wanted = !monitor.master.bus().has_taken_over();
        for status in monitor
            .master
            .stations()
            .into_iter()
            .filter(|status| status.awake && is_wanted)
        {
            let station = monitor.master.station(status.address);
            let Some((link, catalogue)) = status.link.zip(
                discover::known(station.client())
                    .filter(|known| known.is_described() && !known.points.is_empty()),
            ) else {
                continue;
            };
            let is_current =
                |told: &Told| told.link == link.id && Arc::ptr_eq(&told.catalogue, &catalogue);
            let mut state = before
                .remove(&status.address)
                .filter(is_current)
                .unwrap_or(Told {
                    link: link.id,
                    catalogue: catalogue.clone(),
                    again_at: Some(Instant::now()),
                    task: None,
                });
            if let Some(task) = state.task.take_if(|task| task.is_finished()) {
                state.again_at = task
                    .await
                    .unwrap_or(true)
                    .then(|| Instant::now() + ASK_PERIOD);
            }
            if state.again_at.take_if(|at| *at <= Instant::now()).is_some() {
                state.task = Some(AbortOnDropHandle::new(tokio::spawn(
                    filler.clone().visit(station, catalogue),
                )));
            }
            told.insert(status.address, state);
        }
    }
}

impl Filler {
    /// Returns false if the station keeps no samples.
    async fn visit(self: Arc<Self>, station: StationHandle, catalogue: Arc<Catalogue>) -> bool {
        let periods = self.monitor.periods(station.address());
        let time = to_micros(self.monitor.now());
        let plan = Plan {
            fingerprint: catalogue.fingerprint,
            time,
            periods,
        };
        match station
            .command(service::KEPT_SAMPLES, &plan.put(vec![operation::PLAN]))
            .await
        {
            Ok(reply) if reply.first() == Some(&1) => {
                let _permit = self.fetching.acquire().await;
                let address = station.address();
                match self.fetch_all(station.with_priority(Priority::Bulk)).await {
                    Ok(0) => {}
                    Ok(count) => tracing::info!(
                        "station {address} had kept {count} samples, which the history now has"
                    ),
                    Err(error) => tracing::debug!(
                        "the kept samples of station {address} are left for later: {error}"
                    ),
                }
                true
            }
            reply => !reply.is_err_and(|error| has_code(&error, Failure::UNKNOWN_FUNCTION)),
        }
    }

    /// Asking for the next page frees the last, so that is done only once it is committed.
    async fn fetch_all(
        &self,
        station: StationHandle,
    ) -> Result<usize, Box<dyn std::error::Error + Send + Sync>> {
        let address = station.address();
        let mut stored = 0;
        let mut count = 0;
        loop {
            let reply = station
                .command(service::KEPT_SAMPLES, &vec![operation::FETCH].u64(stored))
                .await?;
            if reply.is_empty() {
                return Ok(count);
            }
            let page = Page::take(&mut Fields(&reply)).map_err(Error::from)?;
            let (points, is_whole) = kept::read_entries(page.entries, page.correction);
            if page.follows_loss || !is_whole {
                let loss = format!(
                    "station {}:{address} could not keep all its samples, so the history has a gap",
                    self.line
                );
                self.history.inbox.faults.report_loss(loss);
            }
            self.history.inbox.flush().await;
            let line = self.line.clone();
            let missing = self
                .history
                .read(move |reader| missing(reader, &line, address, points))
                .await?;
            count += missing.len();
            self.history.inbox.add_samples(missing.into_iter());
            self.history.inbox.flush().await;
            stored = page.number;
        }
    }
}

fn missing(
    reader: &mut Reader<'_>,
    line: &str,
    station: Address,
    points: Vec<KeptPoint>,
) -> Result<Vec<(Arc<Series>, Sample)>, StoreError> {
    let mut missing = Vec::new();
    for KeptPoint {
        info,
        period,
        samples,
    } in points
    {
        let series = Arc::new(Series::new(line, station, &info));
        let half = period.as_micros() as i64 / 2;
        let times = samples.iter().map(|sample| sample.time);
        let first = times.clone().min().unwrap_or(0);
        let last = times.max().unwrap_or(0);
        let around = first.saturating_sub(half)..last.saturating_add(half + MAX_TRIP_MICROS);
        let mut stored = Vec::new();
        for known in Query::new().series(&series).matching(reader, 0, 1)? {
            stored = reader.samples(&known, &around, usize::MAX)?;
        }
        stored.retain(|sample| sample.content != Content::Stale);
        for kept in samples {
            let later = if kept.was_sent {
                half.max(MAX_TRIP_MICROS)
            } else {
                half
            };
            let nearest = stored
                .get(stored.partition_point(|sample| sample.time < kept.time.saturating_sub(half)));
            if nearest.is_none_or(|sample| sample.time > kept.time.saturating_add(later)) {
                let content = kept.datum.map_or(Content::Failed, Content::from);
                missing.push((
                    series.clone(),
                    Sample {
                        time: kept.time,
                        content,
                    },
                ));
            }
        }
    }
    Ok(missing)
}
