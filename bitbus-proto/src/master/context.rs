//! What every part of the engine is handed: the time, and the queues for what it gives out.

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
    /// Where the response goes, if one is wanted.
    pub service: Option<MailboxToken>,
}

/// The time of the present step, and what the step gives out. Every queue is emptied after the
/// step, which is what limits its length.
#[derive(Default)]
pub(super) struct Context {
    /// It never goes back.
    pub now: Instant,
    /// How long before `now` the line's last event really happened.
    pub lag: Duration,
    /// For how long an order may be repeated, where another master might take over meanwhile.
    pub max_repeat_time: Option<Duration>,
    /// A station that is not listed may be of another make.
    pub has_other_makes: bool,
    /// For the driver: its callers' results.
    pub finished: VecDeque<Finished>,
    /// For the driver: what no caller asked for.
    pub events: VecDeque<Event>,
    /// For the engine: the results of transactions' orders, each under its transaction's id.
    pub finished_steps: VecDeque<Finished>,
    /// For the engine: the requests that polls have brought.
    pub fetched: VecDeque<Fetched>,
}

impl Context {
    /// The time by the line's clock, which only time marks use.
    pub fn on_wire(&self) -> Instant {
        self.now - self.lag
    }

    /// Queues a result for whoever made the call: a transaction or the driver.
    pub fn finish(&mut self, call: CallId, result: Result<Done, Error>) {
        match call.transaction() {
            Some(transaction) => self.finished_steps.push_back((transaction, result)),
            None => self.finished.push_back((call, result)),
        }
    }

    pub fn announce(&mut self, event: Event) {
        self.events.push_back(event);
    }
}
