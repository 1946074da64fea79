//! Runs `on_read` hooks, each in a task of its own, so that nobody need wait for one.
//!
//! Points often queue at one instrument. With a plain timeout, the last of twenty would fail only
//! for having waited. So a hook's time begins anew whenever one finishes that began with it or
//! before it.

use super::slot::Slot;
use bitbus_core::internal::lock;
use futures_util::FutureExt;
use std::panic::AssertUnwindSafe;
use std::sync::{Arc, Mutex};
use std::time::Duration;
use tokio::time::{Instant, sleep_until};
use tokio_util::sync::CancellationToken;

/// Hooks that were started together.
struct Batch {
    number: u64,
    /// When a hook last finished that these may have been queueing behind.
    progress: Instant,
    /// It is above 0.
    running: usize,
}

/// The batches that have a hook running, in the order of their start, and so of their numbers.
#[derive(Default)]
struct Batches {
    list: Vec<Batch>,
}

impl Batches {
    fn add(&mut self, running: usize) -> u64 {
        let number = self.list.last().map_or(0, |last| last.number + 1);
        self.list.push(Batch {
            number,
            progress: Instant::now(),
            running,
        });
        number
    }

    fn place_of(&self, number: u64) -> Option<usize> {
        let found = self
            .list
            .binary_search_by_key(&number, |batch| batch.number);
        found.ok()
    }

    fn progress_of(&self, number: u64) -> Option<Instant> {
        Some(self.list[self.place_of(number)?].progress)
    }

    /// A hook of this batch has finished in time, which is progress for it and for all later ones.
    fn note_progress(&mut self, number: u64) {
        let Some(place) = self.place_of(number) else {
            return;
        };
        let now = Instant::now();
        for batch in &mut self.list[place..] {
            batch.progress = now;
        }
    }

    fn note_end(&mut self, number: u64) {
        let Some(place) = self.place_of(number) else {
            return;
        };
        self.list[place].running -= 1;
        if self.list[place].running == 0 {
            self.list.remove(place);
        }
    }
}

pub(super) struct Measurer {
    timeout: Duration,
    batches: Mutex<Batches>,
}

impl Measurer {
    pub fn new(timeout: Duration) -> Arc<Self> {
        Arc::new(Self {
            timeout,
            batches: Mutex::default(),
        })
    }

    pub fn timeout(&self) -> Duration {
        self.timeout
    }

    /// Starts the hooks of those that have one and are not being measured.
    pub fn start<'a>(
        self: &Arc<Self>,
        slots: impl Iterator<Item = &'a Arc<Slot>>,
        stop: &CancellationToken,
    ) {
        let mut claimed = Vec::new();
        for slot in slots.filter(|slot| slot.point.read.is_some()) {
            let was_idle = slot.begin_measuring();
            if was_idle {
                claimed.push(slot.clone());
            }
        }
        if !claimed.is_empty() {
            self.start_batch(claimed, stop);
        }
    }

    fn start_batch(self: &Arc<Self>, slots: Vec<Arc<Slot>>, stop: &CancellationToken) {
        let batch = lock(&self.batches).add(slots.len());
        for slot in slots {
            // Readers of a point that has its own pace get its last value at once.
            if slot.point.period.is_none() {
                slot.point.cell.set_awaited(true);
            }
            let measurement = Measurement {
                measurer: self.clone(),
                slot,
                batch,
            };
            // Not boxed, since a scan starts one for each point.
            tokio::spawn(measurement.run(stop.clone()));
        }
    }
}

/// One call of a hook. However it ends, the point can be measured again.
struct Measurement {
    measurer: Arc<Measurer>,
    slot: Arc<Slot>,
    batch: u64,
}

impl Measurement {
    async fn run(self, stop: CancellationToken) {
        let point = &self.slot.point;
        let Some(hook) = &point.read else {
            return;
        };
        let writes_before = self.slot.writes_done();
        let reading = tokio::select! {
            // One that is overdue must not begin an exchange only to be dropped.
            biased;
            _ = stop.cancelled() => return,
            _ = self.overdue() => Err(format!("reading it took over {:?}", self.measurer.timeout)),
            result = AssertUnwindSafe(async { hook(()).await }).catch_unwind() => {
                lock(&self.measurer.batches).note_progress(self.batch);
                match result {
                    Ok(Ok(datum)) => point.as_reading(datum),
                    Ok(Err(failure)) => Err(failure.text()),
                    Err(_) => Err("reading it panicked".to_owned()),
                }
            }
        };

        // Otherwise a write has stored a newer value meanwhile.
        if self.slot.writes_done() == writes_before {
            point.cell.store(reading);
        }
    }

    async fn overdue(&self) {
        while let Some(deadline) = self.deadline()
            && deadline > Instant::now()
        {
            sleep_until(deadline).await;
        }
    }

    fn deadline(&self) -> Option<Instant> {
        let progress = lock(&self.measurer.batches).progress_of(self.batch)?;
        Some(progress + self.measurer.timeout)
    }
}

impl Drop for Measurement {
    fn drop(&mut self) {
        lock(&self.measurer.batches).note_end(self.batch);
        self.slot.point.cell.set_awaited(false);
        self.slot.end_measuring();
    }
}
