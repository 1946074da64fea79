//! Whether the master is there.

use bitbus_core::internal::lock;
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;
use tokio::sync::Notify;
use tokio::time::Instant;

/// After this much silence the master counts as absent, and requests are held back.
pub(crate) const SILENCE: Duration = Duration::from_secs(10);

/// When the link to the master was last known to work.
#[derive(Default)]
pub(crate) struct Contact {
    last_heard: Mutex<Option<Instant>>,
    /// A master that only sends commands never asks for the station's requests.
    ever_polled: AtomicBool,
    changed: Notify,
}

impl Contact {
    pub fn heard(&self, now: Instant) {
        let before = lock(&self.last_heard).replace(now);
        // Only after a silence can anybody be waiting. Half of it is a margin, for those who looked
        // just as it ran out.
        if before.is_none_or(|before| now >= before + SILENCE / 2) {
            self.changed.notify_waiters();
        }
    }

    pub fn polled(&self) {
        if !self.ever_polled.load(Ordering::SeqCst) {
            self.ever_polled.store(true, Ordering::SeqCst);
            self.changed.notify_waiters();
        }
    }

    pub fn last_heard(&self) -> Option<Instant> {
        *lock(&self.last_heard)
    }

    pub fn heard_within(&self, time: Duration) -> bool {
        self.last_heard()
            .is_some_and(|heard| heard.elapsed() < time)
    }

    pub async fn first_poll(&self) {
        self.wait_for(|| self.ever_polled.load(Ordering::SeqCst))
            .await;
    }

    pub async fn master_heard(&self) {
        self.wait_for(|| self.heard_within(SILENCE)).await;
    }

    async fn wait_for(&self, condition: impl Fn() -> bool) {
        loop {
            let changed = self.changed.notified();
            if condition() {
                return;
            }
            changed.await;
        }
    }
}
