//! A queue that Rust fills without waiting, and a Python thread empties.

use bitbus_core::internal::lock;
use std::sync::{Condvar, Mutex, PoisonError};

pub struct Outbox<T> {
    limit: usize,
    batch: Mutex<Batch<T>>,
    filled: Condvar,
}

/// What has been posted since the outbox was last emptied.
pub struct Batch<T> {
    pub items: Vec<T>,
    /// How many more did not fit.
    pub dropped: u64,
}

impl<T> Batch<T> {
    fn empty() -> Self {
        Self {
            items: Vec::new(),
            dropped: 0,
        }
    }
}

impl<T> Outbox<T> {
    pub fn new(limit: usize) -> Self {
        Self {
            limit,
            batch: Mutex::new(Batch::empty()),
            filled: Condvar::new(),
        }
    }

    pub fn post(&self, item: T) {
        let mut batch = lock(&self.batch);
        if batch.items.len() < self.limit {
            batch.items.push(item);
        } else {
            batch.dropped += 1;
        }
        self.filled.notify_all();
    }

    /// Blocks until it holds something. The caller must have let go of the GIL.
    pub fn wait(&self) {
        let mut batch = lock(&self.batch);
        while batch.items.is_empty() {
            batch = self
                .filled
                .wait(batch)
                .unwrap_or_else(PoisonError::into_inner);
        }
    }

    pub fn take(&self) -> Batch<T> {
        std::mem::replace(&mut *lock(&self.batch), Batch::empty())
    }
}
