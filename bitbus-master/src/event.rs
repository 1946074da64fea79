//! What a master tells its subscribers of.

use bitbus_proto::master::{Diagnosis, Duty, LineFaultKind};
use bitbus_sdlc::Address;
use std::time::SystemTime;
use tokio::sync::broadcast::{Receiver, error::RecvError};
use tokio_util::sync::CancellationToken;

/// Events that a subscriber may fall behind by.
pub(crate) const MAX_UNREAD_EVENTS: usize = 1024;

/// A change of state.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Event {
    /// A listed station answered a poll.
    Awake(Address),
    /// It stopped answering.
    Asleep(Address),
    /// A record is safe in the archive. One that is written in place is reported when its copy is
    /// begun, and again when that has caught up after a pause. After a break any may come again.
    Archived {
        /// Whose it is.
        station: Address,
        /// Its name in the archive.
        name: String,
    },
    /// The line stopped working, for this reason.
    LineDown(String),
    /// It works again.
    LineUp,
    /// A master with a [rank](crate::MasterBuilder::rank) has got the line, or given it up.
    Duty(Duty),
    /// The line shows signs of a fault.
    Trouble(Diagnosis),
    /// This subscriber fell over 1,024 events behind, and this many were dropped.
    Missed(u64),
}

/// One thing that went wrong on the line.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct LineFault {
    /// When, by the master's clock.
    pub time: SystemTime,
    /// Whose turn it was, or whose frame.
    pub station: Option<Address>,
    /// What it was.
    pub kind: LineFaultKind,
}

/// The stream of a master's state changes. A slow reader holds up nobody.
pub struct Events {
    receiver: Receiver<Event>,
    stop: CancellationToken,
}

impl Events {
    pub(crate) fn new(receiver: Receiver<Event>, stop: CancellationToken) -> Self {
        Self { receiver, stop }
    }

    /// The next event, or `None` once the master has stopped. Cancel safe.
    pub async fn next(&mut self) -> Option<Event> {
        match self.stop.run_until_cancelled(self.receiver.recv()).await? {
            Ok(event) => Some(event),
            Err(RecvError::Lagged(count)) => Some(Event::Missed(count)),
            Err(RecvError::Closed) => None,
        }
    }
}
