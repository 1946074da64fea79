//! What must be over, or must wait, for the line to be handed back between commands.

use super::call::{CallId, Options, Work};
use super::waiter::PATIENCE;
use crate::function::MailboxToken;
use crate::instant::Instant;
use alloc::vec::Vec;
use bitbus_link::Address;

/// Work that may wait for a hand-back, for all stations together.
const MAX_HELD: usize = 16_384;

pub(super) struct HeldWork {
    pub call: CallId,
    pub link: (Address, u64),
    pub work: Work,
    pub options: Options,
}

#[derive(Default)]
pub(super) struct Held {
    pub work: Vec<HeldWork>,
    /// Stations' requests that the driver is serving, and until when each is waited for.
    requests: Vec<(Address, MailboxToken, Instant)>,
}

impl Held {
    pub fn is_full(&self) -> bool {
        self.work.len() >= MAX_HELD
    }

    pub fn note_request(&mut self, station: Address, mailbox: MailboxToken, now: Instant) {
        self.requests.retain(|(.., until)| now < *until);
        self.requests.push((station, mailbox, now + PATIENCE));
    }

    pub fn note_response(&mut self, station: Address, mailbox: MailboxToken) {
        self.requests
            .retain(|it| (it.0, it.1) != (station, mailbox));
    }

    pub fn is_serving(&self, now: Instant) -> bool {
        self.requests.iter().any(|(.., until)| now < *until)
    }
}
