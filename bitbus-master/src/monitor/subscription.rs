use super::{Alarm, PointId, PointState, Shared};
use std::sync::Arc;
use tokio::sync::broadcast::{Receiver, error::RecvError};

/// News about the image.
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

/// The image's present state and then its changes. A slow reader holds up nobody.
pub struct Subscription {
    shared: Arc<Shared>,
    snapshot: Option<Update>,
    receiver: Receiver<Update>,
}

impl Subscription {
    pub(super) fn new(shared: Arc<Shared>) -> Self {
        let (snapshot, receiver) = shared.image.subscribe();
        Self { shared, snapshot: Some(snapshot), receiver }
    }

    /// The next update, or `None` once the monitor has stopped. Cancel safe.
    pub async fn next(&mut self) -> Option<Update> {
        if let Some(snapshot) = self.snapshot.take() {
            return Some(snapshot);
        }
        let received = tokio::select! {
            biased;
            received = self.receiver.recv() => received,
            () = self.shared.stop.cancelled() => return None,
        };
        match received {
            Ok(update) => Some(update),
            Err(RecvError::Lagged(dropped)) => {
                // What is still queued is older than the snapshot, so it goes too.
                let missed = dropped + self.receiver.len() as u64;
                *self = Self::new(self.shared.clone());
                Some(Update::Missed(missed))
            }
            Err(RecvError::Closed) => None,
        }
    }
}
