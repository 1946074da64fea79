use super::shared::Shared;
use bitbus_core::internal::{bounded, lock};
use bitbus_core::points::Reading;
use bitbus_core::{Cause, Error, Priority};
use bitbus_sdlc::Address;
use std::collections::VecDeque;
use std::sync::{Arc, Mutex};
use std::time::{Duration, SystemTime};
use tokio::time::{MissedTickBehavior, interval, timeout};
use tokio_util::sync::{CancellationToken, DropGuard};

pub(super) const MAX_WATCHES: usize = 16;
const MAX_UNANSWERED: u32 = 3;
const RING: usize = 65_536;
const MIN_PERIOD: Duration = Duration::from_millis(1);

/// When a [`Watch`] ends.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Until {
    /// After this many samples, or once three in a row have not reached the station.
    Samples(u64),
    /// After this long.
    Elapsed(Duration),
}

/// One sample of a watched point.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Sample {
    /// Its place in the watch, from 0. A gap shows that the ring overflowed.
    pub number: u64,
    /// When it arrived, by the master's clock.
    pub time: SystemTime,
    /// The value, or why there is none.
    pub reading: Reading,
}

/// A point being sampled fast into a ring of the last 65,536 samples. Dropping it stops it.
#[must_use = "sampling stops when this is dropped"]
pub struct Watch {
    ring: Arc<Mutex<VecDeque<Sample>>>,
    ended: CancellationToken,
    _stops: DropGuard,
}

impl Watch {
    pub(super) fn start(
        shared: &Arc<Shared>,
        station: Address,
        name: &str,
        period: Duration,
        until: Until,
    ) -> Result<Self, Error> {
        if shared.image.get(station, name).is_none() {
            return Err(Error::NeverSent(Cause::Invalid(format!(
                "station {station} has declared no point {name:?}: check the name"
            ))));
        }
        let permit = shared
            .watches
            .clone()
            .try_acquire_owned()
            .map_err(|_| Error::NeverSent(Cause::QueueFull))?;
        let ended = shared.stop.child_token();
        let watch = Self {
            ring: Arc::default(),
            _stops: ended.clone().drop_guard(),
            ended: ended.clone(),
        };
        let (shared, ring, name) = (shared.clone(), watch.ring.clone(), name.to_owned());
        let (count, time) = match until {
            Until::Samples(count) => (count, Duration::MAX),
            Until::Elapsed(time) => (u64::MAX, time),
        };
        let sample = async move {
            let station = shared.master.station(station).with_priority(Priority::Bulk);
            let mut tick = interval(bounded(period).max(MIN_PERIOD));
            tick.set_missed_tick_behavior(MissedTickBehavior::Skip);
            let mut unanswered = 0;
            for number in 0..count {
                tick.tick().await;
                let readings = station
                    .read(&[&name])
                    .await
                    .map_err(|error| error.to_string());
                unanswered = if readings.is_ok() {
                    0
                } else {
                    MAX_UNANSWERED.min(unanswered + 1)
                };
                let reading = readings.and_then(|mut readings| readings.swap_remove(0));
                let mut ring = lock(&ring);
                if ring.len() == RING {
                    ring.pop_front();
                }
                ring.push_back(Sample {
                    number,
                    time: shared.now(),
                    reading,
                });
                if unanswered == MAX_UNANSWERED && matches!(until, Until::Samples(_)) {
                    break;
                }
            }
        };
        tokio::spawn(async move {
            ended.run_until_cancelled(timeout(time, sample)).await;
            drop(permit);
            ended.cancel();
        });
        Ok(watch)
    }

    /// Takes the samples that are in the ring, oldest first.
    pub fn take(&self) -> Vec<Sample> {
        lock(&self.ring).drain(..).collect()
    }

    /// Waits for the end, and takes the samples that are in the ring.
    pub async fn finish(self) -> Vec<Sample> {
        self.ended.cancelled().await;
        self.take()
    }
}
