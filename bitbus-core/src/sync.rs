//! The one place that chooses the primitives, so that loom checks the code that ships.

#[cfg(bitbus_loom)]
pub(crate) use loom::sync::{Mutex, MutexGuard};
#[cfg(not(bitbus_loom))]
pub(crate) use std::sync::{Mutex, MutexGuard};
