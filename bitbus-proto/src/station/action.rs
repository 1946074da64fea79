//! What a node asks of its driver, and the receipts with which the driver replies.

use super::objects::{Buffer, Objects};
use super::rac::Access;
use super::settings::NotStarted;
use crate::extension::Operation;
use crate::memory::Bytes;
use crate::message::Header;

/// What a frame asks of the driver.
#[must_use]
pub enum Action<'a, O: Objects> {
    /// Run a command, once. No command may start before earlier open-loop ones have.
    Command {
        /// A function that the settings offer, and its arguments.
        call: Bytes<'a, Buffer<O>>,
        /// For [`Node::reply`](super::Node::reply). An open-loop command has none.
        receipt: Option<Receipt<O::Mailbox>>,
    },
    /// Pass a raw message to an application task.
    Message {
        /// Its header, which names the task.
        order: Header,
        /// Its data.
        data: &'a [u8],
        /// For [`Node::reply_to_message`](super::Node::reply_to_message).
        receipt: MessageReceipt,
    },
    /// Work on the I/O ports or the memory, and reply as to a raw message.
    Access(Access<'a>, MessageReceipt),
    /// The node has been reset.
    Reset(Reset),
    /// Tell a person.
    Warn(Warning),
}

/// The node has forgotten its link. The driver stops its commands, marks its clock as not
/// synchronised, and tells its application.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[must_use]
pub struct Reset;

/// A fault that only the station can see.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Warning {
    /// Nothing that it hears is a frame. Said once.
    Garbage,
    /// Another station answers to its address. Said once.
    SharedAddress,
    /// An open-loop command was not run, and the paper's protocol cannot tell the master.
    OpenLoopRefused(NotStarted),
}

/// Where a command's reply goes. It is used once, and is void if its link has ended.
#[derive(Debug)]
pub struct Receipt<Mailbox>(pub(super) ReplyTo<Mailbox>);

#[derive(Debug)]
pub(super) enum ReplyTo<Mailbox> {
    /// For the paper's closed-loop command, whose reply the master fetches.
    Mailbox(Mailbox),
    /// For a tagged command that came on the link with the number `link`.
    Tag {
        link: u64,
        operation: Operation,
        tag: u8,
    },
}

/// Where the reply to a single message goes. It is used once, and is void if its link has ended.
#[derive(Debug)]
pub struct MessageReceipt {
    /// The number of the link on which the order came.
    pub(super) link: u64,
    pub(super) order: Header,
}
