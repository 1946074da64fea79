//! A reader of the image's changes.

use super::Update;
use super::shared::Shared;
use std::sync::Arc;
use tokio::sync::broadcast::{Receiver, error::RecvError};

/// The image's present state and then its changes. A slow reader holds up nobody.
pub struct Subscription {
    shared: Arc<Shared>,
    /// Until it has been returned.
    snapshot: Option<Update>,
    receiver: Receiver<Update>,
}

impl Subscription {
    pub(super) fn new(shared: Arc<Shared>) -> Self {
        let (snapshot, receiver) = shared.image.subscribe();
        Self {
            shared,
            snapshot: Some(snapshot),
            receiver,
        }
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
