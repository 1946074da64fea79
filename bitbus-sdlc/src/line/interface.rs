//! What every line does, and what it reports.

use super::Twins;
use crate::{Address, Damaged, Decoded, Frame, Timing};
use async_trait::async_trait;
use std::task::{Context, Poll};
use std::time::{Duration, SystemTime};
use tokio::time::Instant;

pub(super) const TOO_SLOW_FOR_STATIONS: &str = "a station cannot work through io4edge, since a BITBUS master \
    waits less long for its answer than TCP takes: use this line for the master or for sniff";

/// Something that happened on a line.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum LineEvent {
    /// A frame whose FCS is right.
    Frame(Frame),
    /// Bytes that are not a frame.
    Damaged(Damaged),
    /// A frame is on its way in, with this address if that much has come.
    Partial(Option<u8>),
    /// The line stopped working, for this reason. Until `Up`, what is sent is dropped.
    Down(String),
    /// The line works again, perhaps with someone else at the other end.
    Up,
    /// Like `Up`, but the node's power was cut: it should forget what is not on its disk.
    PowerRestored,
    /// The adapter has lost frames at this place, for this reason.
    Missed(&'static str),
}

impl From<Decoded> for LineEvent {
    fn from(decoded: Decoded) -> Self {
        match decoded {
            Decoded::Frame(frame) => Self::Frame(frame),
            Decoded::Damaged(damaged) => Self::Damaged(damaged),
        }
    }
}

/// Who uses a line.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Role {
    /// Talks to every station.
    Master,
    /// Needs only the frames with its own address, and broadcasts.
    Station(Address),
}

/// Carries frames in both directions. It may lose and delay them, but must keep their order.
///
/// A line counts as working until it reports [`LineEvent::Down`], and recovers by itself.
#[async_trait]
pub trait Line: Send + 'static {
    /// Sends one turn's frames, and may return before they have left. It must not wait for ever:
    /// a failure is reported by the next [`receive`](Self::receive).
    async fn send(&mut self, frames: &[Frame]);

    /// Waits for the next event. Must be cancel safe.
    async fn receive(&mut self) -> LineEvent;

    /// The line's rate and delays.
    fn timing(&self) -> Timing;

    /// Called once, before use, by the master or station that takes the line.
    fn attach(&mut self, _role: Role) {}

    /// Called once, before use, by `bitbus-master`, which wants to know of stations that share an
    /// address.
    #[doc(hidden)]
    fn report_twins(&mut self, _twins: Twins) {}

    /// Why no station can work on this line, if that is so.
    fn unfit_for_stations(&self) -> Option<&'static str> {
        None
    }

    /// When the last frame was on the wire, for an adapter that stamps them.
    fn stamp(&self) -> Option<SystemTime> {
        None
    }

    /// How long before `now` the last event really happened, for a line that knows. What is sent in
    /// answer is taken to leave that much earlier too. Only time marks use it.
    fn lag(&self, _now: Instant) -> Duration {
        Duration::ZERO
    }

    /// `send` with no boxed future, for the `Transceiver` of masters and stations. After false,
    /// `send` itself must be called with the same frames.
    #[doc(hidden)]
    fn try_send_in_place(&mut self, _frames: &[Frame]) -> bool {
        false
    }

    /// `receive` with no boxed future and no move of the frame, for the same. `None` means that
    /// `receive` itself must be called this time.
    #[doc(hidden)]
    fn poll_receive_in_place(
        &mut self,
        _: &mut Context<'_>,
        _: &mut LineEvent,
    ) -> Option<Poll<()>> {
        None
    }
}

// Written out, because `async_trait` would box each future a second time.
impl Line for Box<dyn Line> {
    fn send<'line: 'future, 'frames: 'future, 'future>(
        &'line mut self,
        frames: &'frames [Frame],
    ) -> BoxFuture<'future, ()> {
        (**self).send(frames)
    }

    fn receive<'line: 'future, 'future>(&'line mut self) -> BoxFuture<'future, LineEvent> {
        (**self).receive()
    }

    fn timing(&self) -> Timing {
        (**self).timing()
    }

    fn attach(&mut self, role: Role) {
        (**self).attach(role);
    }

    fn report_twins(&mut self, twins: Twins) {
        (**self).report_twins(twins);
    }

    fn unfit_for_stations(&self) -> Option<&'static str> {
        (**self).unfit_for_stations()
    }

    fn stamp(&self) -> Option<SystemTime> {
        (**self).stamp()
    }

    fn lag(&self, now: Instant) -> Duration {
        (**self).lag(now)
    }

    fn try_send_in_place(&mut self, frames: &[Frame]) -> bool {
        (**self).try_send_in_place(frames)
    }

    fn poll_receive_in_place(
        &mut self,
        cx: &mut Context<'_>,
        event: &mut LineEvent,
    ) -> Option<Poll<()>> {
        (**self).poll_receive_in_place(cx, event)
    }
}

pub(super) type BoxFuture<'a, T> = std::pin::Pin<Box<dyn Future<Output = T> + Send + 'a>>;
