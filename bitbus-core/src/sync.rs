//! The one place that chooses the primitives, so that loom checks the code that ships.

#[cfg(bitbus_loom)]
pub(crate) use loom::sync::{Mutex, MutexGuard};
#[cfg(not(bitbus_loom))]
pub(crate) use std::sync::{Mutex, MutexGuard};

/// Locks a mutex whose data stays sound even if a holder panicked.
pub fn lock<T>(mutex: &std::sync::Mutex<T>) -> std::sync::MutexGuard<'_, T> {
    mutex
        .lock()
        .unwrap_or_else(std::sync::PoisonError::into_inner)
}
