//! A queue that Rust fills without waiting, and a Python thread empties.

use bitbus_core::internal::lock;
use std::sync::{Condvar, Mutex, PoisonError};

pub struct Mailbox<T> {
    limit: usize,
    /// The items, and how many more did not fit.
    held: Mutex<(Vec<T>, u64)>,
    filled: Condvar,
}

impl<T> Mailbox<T> {
    pub fn new(limit: usize) -> Self {
        Self {
            limit,
            held: Mutex::default(),
            filled: Condvar::new(),
        }
    }

    pub fn post(&self, item: T) {
        let (items, dropped) = &mut *lock(&self.held);
        if items.len() < self.limit {
            items.push(item)
        } else {
            *dropped += 1
        }
        self.filled.notify_all();
    }

    pub fn wait(&self) {
        let filled = self
            .filled
            .wait_while(lock(&self.held), |(items, _)| items.is_empty());
        drop(filled.unwrap_or_else(PoisonError::into_inner));
    }

    pub fn take(&self) -> (Vec<T>, u64) {
        std::mem::take(&mut *lock(&self.held))
    }
}
