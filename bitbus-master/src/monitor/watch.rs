//! Samples one point faster than the scan does, for a while.

use super::shared::Shared;
use crate::StationHandle;
use crate::client::invalid;
use bitbus_common::task;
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
const RING_SIZE: usize = 65_536;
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
            return Err(invalid(format!(
                "station {station} has declared no point {name:?}: check the name"
            )));
        }
        let Ok(permit) = shared.watches.clone().try_acquire_owned() else {
            return Err(Error::NeverSent(Cause::QueueFull));
        };

        let ended = shared.stop.child_token();
        let watch = Self {
            ring: Arc::default(),
            ended: ended.clone(),
            _stops: ended.clone().drop_guard(),
        };
        let sampler = Sampler {
            shared: shared.clone(),
            station: shared.master.station(station).with_priority(Priority::Bulk),
            name: name.to_owned(),
            ring: watch.ring.clone(),
        };
        let time_limit = match until {
            Until::Samples(_) => Duration::MAX,
            Until::Elapsed(time) => time,
        };
        task::spawn(async move {
            let sampling = timeout(time_limit, sampler.run(period, until));
            ended.run_until_cancelled(sampling).await;
            // Whoever waits for the end may start another watch at once.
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

struct Sampler {
    shared: Arc<Shared>,
    station: StationHandle,
    name: String,
    ring: Arc<Mutex<VecDeque<Sample>>>,
}

impl Sampler {
    async fn run(self, period: Duration, until: Until) {
        let mut tick = interval(bounded(period).max(MIN_PERIOD));
        tick.set_missed_tick_behavior(MissedTickBehavior::Skip);
        let count = match until {
            Until::Samples(count) => count,
            Until::Elapsed(_) => u64::MAX,
        };

        let mut unanswered: u32 = 0;
        for number in 0..count {
            tick.tick().await;
            let reading = match self.station.read(&[&self.name]).await {
                Ok(mut readings) => {
                    unanswered = 0;
                    readings.swap_remove(0)
                }
                Err(error) => {
                    unanswered = unanswered.saturating_add(1);
                    Err(error.to_string())
                }
            };
            self.push(number, reading);
            if unanswered >= MAX_UNANSWERED && matches!(until, Until::Samples(_)) {
                break;
            }
        }
    }

    fn push(&self, number: u64, reading: Reading) {
        let mut ring = lock(&self.ring);
        if ring.len() == RING_SIZE {
            ring.pop_front();
        }
        ring.push_back(Sample {
            number,
            time: self.shared.now(),
            reading,
        });
    }
}
