//! Task 10, on a link that has had its hello.

use super::objects::{Buffer, Objects};
use super::replies::joined;
use crate::extension::{Assembled, Hello, Operation, Priority, Receiver, Sender};
use crate::fields::{Fields, Malformed};
use crate::function::{ReplyRef, SegmentToken, Status};
use crate::memory::{Bytes, Memory};
use crate::message::Header;
use bitbus_link::Address;

/// Normal fragments in a row after which a bulk one goes first.
const NORMAL_RUN: u8 = 7;

/// The orders that are arriving, and the replies that are leaving.
pub(super) struct Tagged<M: Memory> {
    sender: Sender<M>,
    receiver: Receiver<M>,
    /// A bit for each tag whose order is whole and whose reply has not yet left.
    tags_in_use: u64,
    normal_run: u8,
}

impl<M: Memory> Tagged<M> {
    pub fn new(station: Address, agreed: Hello, memory: M) -> Self {
        let (sender, receiver) = (
            Sender::new(station, agreed, true),
            Receiver::new(agreed, memory),
        );
        Self {
            sender,
            receiver,
            tags_in_use: 0,
            normal_run: 0,
        }
    }

    /// Whether the next order must wait. That is so only while replies are owed, since their
    /// leaving is what ends the wait. An order may take one buffer, and its reply another.
    pub fn is_full(&self, memory: M) -> bool {
        self.tags_in_use.count_ones() as usize >= Sender::<M>::LIMIT
            || (memory.spare() < 2 && !self.sender.is_empty())
    }

    /// Takes a fragment. An error means that damage got past the FCS, or the master is confused.
    pub fn receive<'a>(
        &mut self,
        header: Header,
        data: &'a [u8],
    ) -> Result<Option<Assembled<'a, M::Buffer>>, Malformed> {
        let Some(order) = self.receiver.push(header, data)? else {
            return Ok(None);
        };
        if self.tags_in_use & (1 << order.tag) != 0 {
            return Err(Malformed);
        }
        self.tags_in_use |= 1 << order.tag;
        Ok(Some(order))
    }

    pub fn reply(&mut self, operation: Operation, tag: u8, reply: Bytes<'static, M::Buffer>) {
        self.sender
            .push(operation.reply_priority(), operation, tag, reply);
    }

    /// Gives `send` the header and the parts of the next fragment, if there is one.
    pub fn next_fragment(&mut self, send: impl FnOnce(Header, &[&[u8]])) -> Option<()> {
        let order = match self.normal_run {
            NORMAL_RUN => [Priority::Urgent, Priority::Bulk, Priority::Normal],
            _ => Priority::ALL,
        };
        let priority = order
            .into_iter()
            .find(|priority| self.sender.has(*priority))?;
        self.normal_run = if priority == Priority::Bulk {
            0
        } else {
            (self.normal_run + 1).min(NORMAL_RUN)
        };
        self.sender.next_with(priority, |header, parts, tag, last| {
            self.tags_in_use &= !(u64::from(last) << tag);
            send(header, parts);
        })
    }
}

/// Reads or writes any part of a segment, and returns the reply. `None` is an order that did not
/// fit in memory.
pub(super) fn use_segment<O: Objects>(
    objects: &mut O,
    operation: Operation,
    order: Option<&[u8]>,
) -> Bytes<'static, Buffer<O>> {
    const OUT_OF_MEMORY: [u8; 2] = Status::OUT_OF_MEMORY.0.to_le_bytes();
    const DONE: [u8; 2] = Status::OK.0.to_le_bytes();
    let memory = objects.memory();
    let reply = |reply: ReplyRef<'_>| reply.with_parts(|parts| joined(memory, parts));
    let perform = |mut fields: Fields<'_>| -> Result<_, Malformed> {
        let (offset, token) = (fields.u16()?, SegmentToken(fields.u16()?));
        Ok(if operation == Operation::Read {
            objects.read_segment(token, offset, fields.u16()?, |bytes| {
                reply(ReplyRef::Bytes(bytes))
            })
        } else {
            objects
                .write_segment(token, offset, fields.rest())
                .map(|()| Some(Bytes::Borrowed(&DONE)))
        })
    };
    let result = order
        .map(Fields)
        .map(perform)
        .map(|it| it.unwrap_or(Err(Status::BAD_PARAMETER)));
    let reply = result.and_then(|it| it.unwrap_or_else(|status| reply(ReplyRef::Failed(status))));
    reply.unwrap_or(Bytes::Borrowed(&OUT_OF_MEMORY))
}
