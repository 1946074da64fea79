use crate::instant::Instant;
use bitbus_link::Address;

/// What came of a poll.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::master) enum Outcome {
    Silent,
    Empty,
    Request,
}

pub(in crate::master) trait Schedule: Send {
    /// Lists a station that is not listed, as asleep.
    fn add(&mut self, address: Address);

    fn remove(&mut self, address: Address);

    /// A station that is due for a poll. `idle` says that nothing else wants the line.
    fn next(&mut self, now: Instant, idle: bool) -> Option<Address>;

    /// A listed station was polled, or was found silent by other traffic.
    fn record(&mut self, address: Address, outcome: Outcome, now: Instant);

    /// When `next` will have something to say.
    fn deadline(&self, idle: bool) -> Option<Instant>;
}
