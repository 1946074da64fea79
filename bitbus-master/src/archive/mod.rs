//! Collects records into the archive, and purges them from the stations.
//!
//! Each station that has announced records has a task to [`collect`] them. It [`follow`]s them if
//! the station can tell how they grow, and otherwise copies them whole, which is the [`plain`] way.
//! Either way, a file in the archive is only ever appended to.

mod access;
mod backoff;
mod catch_up;
mod claims;
mod collect;
mod copier;
mod follow;
mod namer;
mod names;
mod plain;
mod prefix;
mod purge;
mod remote;
mod replica;
mod round;
mod setbacks;
mod state;
mod status;

pub(crate) use catch_up::catch_up;
pub(crate) use collect::collect_soon;
pub use purge::Purged;
pub(crate) use state::Collection;
pub use status::RecordStatus;
