use super::call::{CallId, Done, Event};
use super::status::LinkInfo;
use crate::error::Error;
use crate::function::{MailboxToken, Parcel};
use crate::instant::Instant;
use alloc::collections::VecDeque;
use bitbus_link::Address;
use core::time::Duration;

pub(super) type Finished = (CallId, Result<Done, Error>);

/// A request as a poll brings it: perhaps still in a segment on the station.
pub(super) struct Fetched {
    pub station: Address,
    pub link: LinkInfo,
    pub parcel: Parcel,
    pub service: Option<MailboxToken>,
}

/// The time of the present step, and what the step gives out. Every queue is emptied after it: the
/// first two by the driver, and the others by the engine.
#[derive(Default)]
pub(super) struct Context {
    pub now: Instant,
    /// How long before `now` the line's last event really happened.
    pub lag: Duration,
    /// For how long an order may be repeated, where another master might take over meanwhile.
    pub longest_repeat: Option<Duration>,
    /// A station that is not listed may be of another make.
    pub has_other_makes: bool,
    pub finished: VecDeque<Finished>,
    pub events: VecDeque<Event>,
    /// By the procedure that each belongs to.
    pub finished_steps: VecDeque<Finished>,
    pub fetched: VecDeque<Fetched>,
}

impl Context {
    /// The time by the line's clock, which only time marks use.
    pub fn on_wire(&self) -> Instant {
        self.now - self.lag
    }

    pub fn finish(&mut self, call: CallId, result: Result<Done, Error>) {
        match call.procedure() {
            Some(procedure) => self.finished_steps.push_back((procedure, result)),
            None => self.finished.push_back((call, result)),
        }
    }

    pub fn announce(&mut self, event: Event) {
        self.events.push_back(event);
    }
}
