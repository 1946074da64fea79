//! Runs `on_read` hooks, each in a task of its own, so that nobody need wait for one.

use super::slot::Slot;
use bitbus_core::internal::lock;
use futures_util::FutureExt;
use std::collections::BTreeMap;
use std::panic::AssertUnwindSafe;
use std::sync::atomic::Ordering;
use std::sync::{Arc, Mutex};
use std::time::Duration;
use tokio::time::{Instant, sleep_until};
use tokio_util::sync::CancellationToken;

/// Hooks that were started together.
struct Batch {
    /// When a hook last finished that these may have been queueing behind.
    progress: Instant,
    running: usize,
}

/// Points often take turns at one instrument, so a hook's time runs only while none finishes that
/// began with it or before it.
pub(crate) struct Measurer {
    patience: Duration,
    /// In the order of their start.
    batches: Mutex<BTreeMap<u64, Batch>>,
}

/// One call of a hook. However it ends, the point can be measured again.
struct Measurement {
    measurer: Arc<Measurer>,
    slot: Arc<Slot>,
    batch: u64,
}

impl Measurer {
    pub fn new(patience: Duration) -> Arc<Self> {
        Arc::new(Self {
            patience,
            batches: Mutex::default(),
        })
    }

    /// Starts the hooks of those that have one and are not being measured.
    pub fn start<'a>(
        self: &Arc<Self>,
        slots: impl Iterator<Item = &'a Arc<Slot>>,
        stop: &CancellationToken,
    ) {
        let is_idle = |slot: &&Arc<Slot>| {
            slot.point.read.is_some()
                && slot
                    .is_measuring
                    .send_if_modified(|it| !std::mem::replace(it, true))
        };
        let idle: Vec<_> = slots.filter(is_idle).cloned().collect();
        if idle.is_empty() {
            return;
        }
        let mut batches = lock(&self.batches);
        let batch = batches.last_key_value().map_or(0, |(last, _)| last + 1);
        batches.insert(
            batch,
            Batch {
                progress: Instant::now(),
                running: idle.len(),
            },
        );
        drop(batches);
        for slot in idle {
            if slot.point.period.is_none() {
                slot.point.cell.set_awaited(true);
            }
            let measurement = Measurement {
                measurer: self.clone(),
                slot,
                batch,
            };
            tokio::spawn(measurement.run(stop.clone()));
        }
    }
}

impl Measurement {
    async fn run(self, stop: CancellationToken) {
        let (point, patience) = (&self.slot.point, self.measurer.patience);
        let Some(hook) = &point.read else { return };
        let writes_before = self.slot.writes_done.load(Ordering::SeqCst);
        let reading = tokio::select! {
            // One that is overdue must not begin an exchange only to be dropped.
            biased;
            () = stop.cancelled() => return,
            () = self.overdue() => Err(format!("reading it took over {patience:?}")),
            result = AssertUnwindSafe(async { hook(()).await }).catch_unwind() => {
                let mut batches = lock(&self.measurer.batches);
                batches.range_mut(self.batch..).for_each(|(_, it)| it.progress = Instant::now());
                match result {
                    Ok(Ok(datum)) => point.as_reading(datum),
                    Ok(Err(failure)) => Err(failure.text()),
                    Err(_) => Err("reading it panicked".to_owned()),
                }
            }
        };
        if self.slot.writes_done.load(Ordering::SeqCst) == writes_before {
            point.cell.store(reading);
        }
    }

    async fn overdue(&self) {
        let progress = || {
            lock(&self.measurer.batches)
                .get(&self.batch)
                .map(|it| it.progress)
        };
        while let Some(deadline) = progress().map(|it| it + self.measurer.patience)
            && deadline > Instant::now()
        {
            sleep_until(deadline).await;
        }
    }
}

impl Drop for Measurement {
    fn drop(&mut self) {
        let mut batches = lock(&self.measurer.batches);
        if let Some(batch) = batches.get_mut(&self.batch) {
            batch.running -= 1;
            if batch.running == 0 {
                batches.remove(&self.batch);
            }
        }
        drop(batches);
        self.slot.point.cell.set_awaited(false);
        self.slot.is_measuring.send_replace(false);
    }
}
