//! What a subscriber is told.

use super::{Alarm, PointId, PointState};
use std::sync::Arc;

/// The image, or a change of it.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Update {
    /// All of it. This comes first, and again after `Missed`.
    Snapshot {
        /// Every point.
        points: Arc<[PointState]>,
        /// The alarms that are raised.
        alarms: Arc<[Alarm]>,
    },
    /// Points that were discovered, scanned or became stale.
    Points(Arc<[PointState]>),
    /// Points that no longer exist.
    Removed(Arc<[PointId]>),
    /// An alarm was raised or cleared.
    Alarm(Alarm),
    /// This subscriber fell over 1,024 updates behind, and this many were dropped.
    Missed(u64),
}
