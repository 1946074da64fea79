//! Records wait under `records/` until the master has collected them.

mod journal;
mod record;
mod register;
mod troubles;
mod content;
mod disk;
mod names;
pub(crate) mod plain;
mod save;
