//! Records wait under `records/` until the master has collected them.

pub(crate) mod plain;
mod save;
