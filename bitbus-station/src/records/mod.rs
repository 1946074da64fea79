//! Records wait under `records/` until the master has collected them.

mod content;
mod disk;
mod names;
pub(crate) mod plain;
mod save;
