//! What one station's collection remembers from one round to the next.

use super::namer::Namer;
use super::prefix::Prefix;
use super::setbacks::Setbacks;
use super::status::Standing;
use bitbus_core::internal::records::{Offer, RecordId};
use std::collections::{BTreeMap, VecDeque};
use std::sync::Mutex;
use std::sync::atomic::AtomicBool;
use std::time::Duration;
use tokio::sync::Notify;
use tokio::time::Instant;

/// The state of one station's collection.
#[derive(Default)]
pub(crate) struct Collection {
    /// Locked for the length of a round.
    pub(super) collector: tokio::sync::Mutex<Collector>,
    pub(super) has_task: AtomicBool,
    pub(super) announced: Notify,
    /// As the station's last announcement said.
    pub(super) can_follow: AtomicBool,
    pub(super) standing: Mutex<Standing>,
}

#[derive(Default)]
pub(super) struct Collector {
    pub follower: Follower,
    pub setbacks: Setbacks,
}

#[derive(Default)]
pub(super) struct Follower {
    pub copier: Copier,
    /// Turns mean nothing on another link, as the station may have restarted.
    pub link: u64,
    /// The last turn that has been listed of the station's queue.
    pub after: u64,
    pub pass: Option<Pass>,
    pub next_pass: Option<Instant>,
    pub backlog: VecDeque<Offer>,
}

/// A listing of the station's queue from its start.
#[derive(Clone, Copy)]
pub(super) struct Pass {
    pub began: Instant,
    /// What it has cost the line, which passes must not take more than a tenth of.
    pub listing: Duration,
    /// Whatever has not been offered for this long before it began is gone.
    pub margin: Duration,
}

#[derive(Default)]
pub(super) struct Copier {
    /// With the count of `uses` when each was last used.
    pub replicas: BTreeMap<RecordId, (Replica, u64)>,
    pub uses: u64,
    pub namer: Namer,
    /// The bytes that take about a round on this line as it is loaded.
    pub block: Option<u16>,
    /// Failures in a row that the next record would meet too.
    pub disk_failures: u32,
}

pub(super) struct Replica {
    /// Its name in the station's folder. Until it has all that was first offered, it has none.
    pub name: Option<String>,
    pub prefix: Prefix,
    /// A file that is likely to have many of the same blocks, which then need not cross the line.
    pub lookalike: Option<String>,
    pub blocks: u64,
    pub began: Instant,
}
