//! What must wait, and what must be over, for the line to be handed to another master.
//!
//! The line is handed over only between commands. While the election *drains* the line for that,
//! new work is held here. If the hand-over happens its link is gone, and it fails as never sent.
//! If not, it starts late.

use super::call::{CallId, LinkId, Options, Work};
use super::waiter::PROGRESS_TIMEOUT;
use crate::error::{Cause, Error};
use crate::function::MailboxToken;
use crate::instant::Instant;
use alloc::vec::Vec;
use bitbus_link::Address;

/// Work that may wait for a hand-over, for all stations together.
const MAX_HELD: usize = 16_384;

/// Work as its caller gave it.
pub(super) struct Submission {
    pub call: CallId,
    pub link: LinkId,
    pub work: Work,
    pub options: Options,
}

/// A station's request that the driver is serving. The hand-over waits for its response.
struct OpenRequest {
    station: Address,
    mailbox: MailboxToken,
    /// When the response is no longer waited for.
    until: Instant,
}

#[derive(Default)]
pub(super) struct Held {
    /// In the order in which it was submitted.
    work: Vec<Submission>,
    requests: Vec<OpenRequest>,
}

impl Held {
    pub fn has_work(&self) -> bool {
        !self.work.is_empty()
    }

    pub fn hold(&mut self, submission: Submission) -> Result<(), Error> {
        if self.work.len() >= MAX_HELD {
            return Err(Error::NeverSent(Cause::QueueFull));
        }
        self.work.push(submission);
        Ok(())
    }

    pub fn cancel(&mut self, call: CallId) {
        self.work.retain(|held| held.call != call);
    }

    pub fn take_work(&mut self) -> Vec<Submission> {
        core::mem::take(&mut self.work)
    }

    pub fn note_request(&mut self, station: Address, mailbox: MailboxToken, now: Instant) {
        self.requests.retain(|request| now < request.until);
        self.requests.push(OpenRequest {
            station,
            mailbox,
            until: now + PROGRESS_TIMEOUT,
        });
    }

    pub fn note_response(&mut self, station: Address, mailbox: MailboxToken) {
        self.requests
            .retain(|request| request.station != station || request.mailbox != mailbox);
    }

    /// Whether a station still waits for a response from the driver.
    pub fn is_serving(&self, now: Instant) -> bool {
        self.requests.iter().any(|request| now < request.until)
    }
}
