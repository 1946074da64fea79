//! The names by which segments and mailboxes are reached.

use crate::function::{MailboxToken, SegmentToken};

/// A token, and which of the objects that have had it is meant.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Key {
    pub token: u16,
    pub serial: u64,
}

/// A segment. Unlike its 16-bit token, this never comes to mean another.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Segment(pub(super) Key);

impl Segment {
    /// The name by which the master can reach it.
    pub fn token(self) -> SegmentToken {
        SegmentToken(self.0.token)
    }
}

/// A mailbox. Unlike its 16-bit token, this never comes to mean another.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Mailbox(pub(super) Key);

impl Mailbox {
    /// Its name on the wire.
    pub fn token(self) -> MailboxToken {
        MailboxToken(self.0.token)
    }
}
