//! Records: the files under `records/`, from their first byte until a purge.
//!
//! In a directory they are followed: [`record`] has the rules of a record's life, [`tracker`]
//! applies them to the disk, and [`server`] runs that, for the master and for the [`patrol`]. In any
//! other store they are [`plain`].

mod content;
mod disk;
mod faults;
mod index;
mod journal;
mod names;
mod patrol;
pub(crate) mod plain;
mod record;
mod save;
mod server;
mod tracker;

pub(crate) use server::Keeper;
