//! What mailboxes carry.

use super::Mailbox;

/// What a mailbox carries: the content of a segment, and perhaps where to answer.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Letter {
    pub(super) data: Vec<u8>,
    pub(super) reply_to: Option<Mailbox>,
}

impl Letter {
    /// A letter that wants no answer. It may hold up to 65,535 bytes.
    pub fn new(data: Vec<u8>) -> Self {
        Self {
            data,
            reply_to: None,
        }
    }

    /// Says where the answer should go.
    pub fn with_reply_to(self, mailbox: Mailbox) -> Self {
        Self {
            reply_to: Some(mailbox),
            ..self
        }
    }

    /// The content.
    pub fn data(&self) -> &[u8] {
        &self.data
    }

    /// The content.
    pub fn into_data(self) -> Vec<u8> {
        self.data
    }

    /// Where the answer should go.
    pub fn reply_to(&self) -> Option<Mailbox> {
        self.reply_to
    }
}
