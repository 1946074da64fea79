//! Takes the overdue samples, and answers the master's questions about them.

use super::pages::Pages;
use super::plan_file::{self, StoredPlan};
use super::stamp::{Stamp, Stamper, micros};
use super::watchlist::{Taken, Watchlist};
use crate::points::{PointTable, Slot};
use bitbus_core::internal::{Fields, LineFile, lock, since_1970};
use bitbus_core::time::WallClock;
use bitbus_core::{ConfigError, Failure, HandlerResult};
use bitbus_proto::points::kept::{Page, Plan, operation};
use bitbus_proto::time::StationTime;
use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use std::collections::HashSet;
use std::path::Path;
use std::sync::{Arc, Mutex};
use std::time::Duration;
use tokio::sync::Notify;
use tokio::time::{Instant, sleep, sleep_until};
use tokio_util::sync::CancellationToken;

const WRITE_PERIOD: Duration = Duration::from_millis(500);
/// Samples that wait for a disk that has stalled. Past it, new ones are dropped.
const MAX_WAITING: usize = 500_000;
/// The stored offset of the master's clock is renewed when it is off by this.
const OFFSET_TOLERANCE_MICROS: u64 = 200_000;

pub(crate) struct Backlog {
    table: Arc<PointTable>,
    /// This computer's.
    own_clock: WallClock,
    live: Mutex<Live>,
    store: Arc<Mutex<Store>>,
    replanned: Notify,
    has_taken: Notify,
}

struct Live {
    watchlist: Watchlist,
    stamper: Stamper,
    waiting: Vec<Taken>,
}

/// Locked only on a blocking thread.
struct Store {
    pages: Pages,
    plan_file: Option<LineFile>,
    /// In the file.
    master_ahead: i64,
}

impl Backlog {
    pub fn open(
        table: Arc<PointTable>,
        directory: Option<&Path>,
        max_bytes: usize,
        own_clock: WallClock,
    ) -> Result<Self, ConfigError> {
        let (plan_file, plan) = directory.map(plan_file::open).transpose()?.unzip();
        let StoredPlan {
            master_ahead,
            periods,
        } = plan.unwrap_or_default();
        let mut watchlist = Watchlist::default();
        if !periods.is_empty() {
            watchlist.plan(
                table
                    .slots()
                    .iter()
                    .map(|slot| periods.get(&slot.point.info.name).copied())
                    .collect(),
                Instant::now(),
            );
        }
        let pages = Pages::open(
            directory,
            max_bytes,
            micros(since_1970(own_clock.now())).cast_unsigned() / 2,
        );
        let live = Live {
            watchlist,
            stamper: Stamper::new(own_clock.now(), master_ahead),
            waiting: Vec::new(),
        };
        let store = Store {
            pages,
            plan_file,
            master_ahead,
        };
        Ok(Self {
            table,
            own_clock,
            live: Mutex::new(live),
            store: Arc::new(Mutex::new(store)),
            replanned: Notify::new(),
            has_taken: Notify::new(),
        })
    }

    /// The master has scanned these points.
    pub fn note_scan(
        &self,
        indices: impl Iterator<Item = usize>,
        clock: impl FnOnce() -> StationTime,
    ) {
        let mut live = lock(&self.live);
        if !live.watchlist.is_empty() {
            let stamp = live.stamper.stamp(clock());
            let now = Instant::now();
            for (index, slot) in
                indices.filter_map(|index| Some((index, self.table.slots().get(index)?)))
            {
                let held = slot.point.cell.held();
                live.watchlist.note_scan(
                    index,
                    (!held.is_awaited).then(|| held.reading.clone().ok()),
                    stamp,
                    now,
                );
            }
        }
    }

    pub async fn run(&self, clock: impl Fn() -> StationTime, stop: &CancellationToken) {
        let write = async {
            loop {
                self.has_taken.notified().await;
                self.with_store(|_| ()).await;
                sleep(WRITE_PERIOD).await;
            }
        };
        tokio::join!(self.sample(&clock, stop), write);
    }

    async fn sample(&self, clock: &impl Fn() -> StationTime, stop: &CancellationToken) {
        let slots = self.table.slots();
        let mut measuring = FuturesUnordered::new();
        let mut awaited = HashSet::new();
        loop {
            let next = lock(&self.live).watchlist.next_due();
            let mut ready = Vec::new();
            tokio::select! {
                biased;
                Some((index, period)) = measuring.next() => {
                    awaited.remove(&index);
                    ready.push((index, period));
                }
                _ = self.replanned.notified() => continue,
                _ = sleep_until(next.unwrap_or_else(Instant::now)), if next.is_some() => {
                    let due = {
                        let Live { watchlist, waiting, .. } = &mut *lock(&self.live);
                        watchlist.take_due(Instant::now(), waiting)
                    };
                    self.table.start_measuring(due.iter().map(|(index, _)| &slots[*index]), stop);
                    for (index, period) in due {
                        if !slots[index].point.cell.held().is_awaited {
                            ready.push((index, period));
                        } else if awaited.insert(index) {
                            measuring.push(measured(&slots[index], (index, period)));
                        }
                    }
                }
            }
            if !ready.is_empty() {
                self.take(&ready, clock());
            }
        }
    }

    fn take(&self, points: &[(usize, Duration)], clock: StationTime) {
        let Live {
            stamper, waiting, ..
        } = &mut *lock(&self.live);
        // To the millisecond, so that samples of one moment share their stamp.
        let exact = stamper.stamp(clock);
        let stamp = Stamp {
            time: exact.time / 1000 * 1000,
            ..exact
        };
        for &(index, period) in points
            .iter()
            .take(MAX_WAITING.saturating_sub(waiting.len()))
        {
            let datum = self.table.slots()[index]
                .point
                .cell
                .held()
                .reading
                .clone()
                .ok();
            waiting.push(Taken {
                index,
                period,
                stamp,
                datum,
                was_sent: false,
            });
        }
        self.has_taken.notify_one();
    }

    /// Appends the samples that wait, and then does `work`.
    async fn with_store<T: Send + 'static>(
        &self,
        work: impl FnOnce(&mut Store) -> T + Send + 'static,
    ) -> Option<T> {
        let store = self.store.clone();
        let table = self.table.clone();
        let mut samples = std::mem::take(&mut lock(&self.live).waiting);
        let work = move || {
            let mut store = lock(&store);
            samples.sort_by_key(|sample| sample.stamp.time);
            store
                .pages
                .append(samples, |index| &table.slots()[index].point.info);
            work(&mut store)
        };
        bitbus_common::task::spawn_blocking(work).await.ok()
    }

    /// Stores all that has been taken, for a station that stops.
    pub async fn finish(&self) {
        if !lock(&self.live).watchlist.is_empty() {
            self.with_store(|store| store.pages.close()).await;
        }
    }

    pub async fn serve(&self, args: &[u8], clock: StationTime) -> HandlerResult {
        let mut args = Fields(args);
        let reply = match args.u8()? {
            operation::PLAN => self.plan(Plan::take(&mut args)?, clock).await?.map(Ok),
            operation::FETCH => {
                let stored = args.u64()?;
                let correction = lock(&self.live).stamper.correction(clock);
                self.with_store(move |Store { pages, .. }| {
                    pages.confirm(stored);
                    let page = pages
                        .oldest()
                        .map_err(|error| Failure::new(Failure::STORAGE, error.to_string()))?;
                    Ok(
                        page.map_or_else(Vec::new, |(number, entries, follows_loss)| {
                            let correction = if number >= pages.first_of_this_run {
                                correction
                            } else {
                                0
                            };
                            Page {
                                number,
                                follows_loss,
                                correction,
                                entries: &entries,
                            }
                            .put(Vec::new())
                        }),
                    )
                })
                .await
            }
            _ => return Err(Failure::new(Failure::UNKNOWN_FUNCTION, "no such operation")),
        };
        reply.ok_or_else(|| Failure::new(Failure::BUSY, "the station is stopping"))?
    }

    async fn plan(
        &self,
        Plan {
            fingerprint,
            time,
            periods,
        }: Plan,
        clock: StationTime,
    ) -> Result<Option<Vec<u8>>, Failure> {
        let slots = self.table.slots();
        if fingerprint != self.table.fingerprint || periods.len() != slots.len() {
            return Err(Failure::new(
                Failure::STALE_LIST,
                "the station's points have changed: list them again",
            ));
        }
        let (has_changed, now) = {
            let Live {
                watchlist, stamper, ..
            } = &mut *lock(&self.live);
            stamper.hear(time);
            (
                watchlist.plan(periods.iter().copied().map(Some).collect(), Instant::now()),
                stamper.stamp(clock).time,
            )
        };
        self.replanned.notify_one();
        let master_ahead = now.saturating_sub(micros(since_1970(self.own_clock.now())));
        let table = self.table.clone();
        let reply = self.with_store(move |store| {
            let is_off = master_ahead.abs_diff(store.master_ahead) > OFFSET_TOLERANCE_MICROS;
            if (has_changed || is_off) && let Some(file) = &mut store.plan_file {
                let periods = table.slots().iter().map(|slot| slot.point.info.name.clone()).zip(periods).collect();
                store.master_ahead = master_ahead;
                if let Err(error) = plan_file::save(file, &StoredPlan { master_ahead, periods }) {
                    tracing::warn!("{} cannot be written ({error}), so after a restart no samples are kept until the master is heard", file.path().display());
                }
            }
            vec![store.pages.close().into()]
        });
        Ok(reply.await)
    }
}

async fn measured<T>(slot: &Slot, result: T) -> T {
    slot.point.cell.measured().await;
    result
}
