//! A single message that has been sent, and whose reply has not come.

use crate::error::{Cause, Error, Refusal};
use crate::instant::Instant;
use crate::master::call::Done;
use crate::master::class::Class;
use crate::master::context::Context;
use crate::master::waiter::Waiter;
use crate::message::{Header, Message, Response};
use crate::rac::{self, RacCommand};
use core::time::Duration;

/// How long a station that has acknowledged a reset, and goes on answering, may take to refuse it.
const TIME_TO_REFUSE: Duration = Duration::from_millis(200);

/// A single message that has been sent, and whose reply has not come.
pub(super) struct Outstanding {
    pub header: Header,
    pub class: Class,
    /// `None` for the master's own: a poll, or a step in setting up the link.
    pub waiter: Option<Waiter>,
    /// A caller's own message, to any task but the node's RAC. It may take as long as it likes.
    pub is_for_application: bool,
    /// When the station first answered with nothing to say.
    unanswered_since: Option<Instant>,
    /// When the station was first known to have the order.
    acknowledged_at: Option<Instant>,
}

/// Whether it is an order to the node's own task 0.
fn is_rac(header: Header) -> bool {
    header.task() == rac::TASK
        && header.flags & (Header::DESTINATION_EXTENSION | Header::REPLY) == 0
}

impl Outstanding {
    pub fn new(header: Header, class: Class, waiter: Option<Waiter>) -> Self {
        let is_for_application = !is_rac(header) && waiter.as_ref().is_some_and(Waiter::is_direct);
        Self {
            header,
            class,
            waiter,
            is_for_application,
            unanswered_since: None,
            acknowledged_at: None,
        }
    }

    pub fn is_rac(&self) -> bool {
        is_rac(self.header)
    }

    pub fn is_reset(&self) -> bool {
        self.is_rac() && self.header.code == RacCommand::Reset.code()
    }

    pub fn is_acknowledged(&self) -> bool {
        self.acknowledged_at.is_some()
    }

    pub fn acknowledge(&mut self, now: Instant) {
        self.acknowledged_at.get_or_insert(now);
    }

    /// A reset that is carried out gets no reply, so the lack of a refusal must show that it is done.
    pub fn is_unrefused_reset(&self, now: Instant) -> bool {
        self.is_reset()
            && self
                .acknowledged_at
                .is_some_and(|since| now >= since + TIME_TO_REFUSE)
    }

    /// The station has answered with nothing to say.
    pub fn note_empty_answer(&mut self, now: Instant) {
        self.unanswered_since.get_or_insert(now);
    }

    /// Whether such answers have gone on for over `limit`, where the reply should come at once.
    pub fn is_overdue(&self, now: Instant, limit: Duration) -> bool {
        !self.is_for_application
            && self
                .unanswered_since
                .is_some_and(|since| now > since + limit)
    }

    /// Gives a reply to the caller, if there is one.
    pub fn finish(self, reply: Header, data: &[u8], cx: &mut Context) {
        let Some(mut waiter) = self.waiter else {
            return;
        };
        let response = Response(reply.code);
        let result = if response == Response::TIMEOUT {
            // The task took the order and did not finish it, so this is no refusal.
            Err(Error::Unknown(Cause::TimedOut))
        } else if response.is_error() {
            Err(Error::Refused(Refusal::Response(response)))
        } else {
            Ok(Done::Message(Message {
                header: reply,
                data: data.to_vec(),
            }))
        };
        waiter.finish(result, cx);
    }
}
