//! Task 10, on a link that has had its hello.

use super::objects::{Buffer, Objects};
use super::replies::joined;
use crate::extension::{Assembled, Hello, Operation, Priority, Receiver, Sender};
use crate::fields::{Fields, Malformed};
use crate::function::{ReplyRef, SegmentToken, Status};
use crate::memory::{Bytes, Memory};
use crate::message::Header;
use crate::sets::TagSet;
use bitbus_link::{Address, Frame};

/// Other fragments in a row after which a bulk one goes ahead of normal ones.
const MAX_RUN_WITHOUT_BULK: u8 = 7;

/// The orders that are arriving, and the replies that are leaving.
pub(super) struct Tagged<M: Memory> {
    sender: Sender<M>,
    receiver: Receiver<M>,
    /// The tags whose order is whole and whose reply has not yet left. There are never more than
    /// the sender can hold, so no reply is dropped.
    tags_in_use: TagSet,
    /// Fragments since the last bulk one, counted up to their limit.
    run_without_bulk: u8,
}

impl<M: Memory> Tagged<M> {
    pub fn new(station: Address, agreed: Hello, memory: M) -> Self {
        Self {
            sender: Sender::for_replies(station, agreed),
            receiver: Receiver::new(agreed, memory),
            tags_in_use: TagSet::default(),
            run_without_bulk: 0,
        }
    }

    /// Whether the next order must wait. That is so only while replies are owed, since their
    /// leaving is what ends the wait. An order may take one buffer, and its reply another.
    pub fn is_full(&self, memory: M) -> bool {
        self.tags_in_use.len() >= Sender::<M>::LIMIT || (memory.spare() < 2 && self.has_fragment())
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
        if self.tags_in_use.contains(order.tag) {
            return Err(Malformed);
        }
        self.tags_in_use.insert(order.tag);
        debug_assert!(self.tags_in_use.len() <= Sender::<M>::LIMIT);
        Ok(Some(order))
    }

    pub fn reply(&mut self, operation: Operation, tag: u8, reply: Bytes<'static, M::Buffer>) {
        self.sender
            .push(operation.reply_priority(), operation, tag, reply);
    }

    pub fn has_fragment(&self) -> bool {
        !self.sender.is_empty()
    }

    /// Moves the next fragment of a reply into a frame that the link has given out.
    pub fn fill_next(&mut self, frame: Option<&mut Frame>) {
        let priority = self.next_priority();
        self.run_without_bulk = match priority {
            Priority::Bulk => 0,
            _ => (self.run_without_bulk + 1).min(MAX_RUN_WITHOUT_BULK),
        };
        if let Some(fragment) = self.sender.fill_next(priority, frame)
            && fragment.is_last
        {
            self.tags_in_use.remove(fragment.tag);
        }
    }

    /// The priority that goes next, given that some fragment waits.
    fn next_priority(&self) -> Priority {
        let is_bulk_due = self.run_without_bulk == MAX_RUN_WITHOUT_BULK;
        if self.sender.has(Priority::Urgent) {
            Priority::Urgent
        } else if is_bulk_due && self.sender.has(Priority::Bulk) {
            Priority::Bulk
        } else if self.sender.has(Priority::Normal) {
            Priority::Normal
        } else {
            Priority::Bulk
        }
    }
}

/// Reads or writes any part of a segment, and returns the reply. `None` is an order that did not
/// fit in memory.
pub(super) fn use_segment<O: Objects>(
    objects: &mut O,
    operation: Operation,
    order: Option<&[u8]>,
) -> Bytes<'static, Buffer<O>> {
    // This reply needs no buffer.
    const OUT_OF_MEMORY: &[u8] = &Status::OUT_OF_MEMORY.0.to_le_bytes();

    let Some(order) = order else {
        return Bytes::Borrowed(OUT_OF_MEMORY);
    };
    let reply = match read_or_write(objects, operation, Fields(order)) {
        Ok(reply) => reply,
        Err(status) => encode(objects.memory(), ReplyRef::Failed(status)),
    };
    reply.unwrap_or(Bytes::Borrowed(OUT_OF_MEMORY))
}

/// Returns the reply, or `None` if there is no room for it.
fn read_or_write<O: Objects>(
    objects: &mut O,
    operation: Operation,
    mut fields: Fields<'_>,
) -> Result<Option<Bytes<'static, Buffer<O>>>, Status> {
    const DONE: &[u8] = &Status::OK.0.to_le_bytes();
    let too_short = |Malformed| Status::BAD_PARAMETER;

    let offset = fields.u16().map_err(too_short)?;
    let token = SegmentToken(fields.u16().map_err(too_short)?);
    if operation == Operation::Write {
        objects.write_segment(token, offset, fields.rest())?;
        return Ok(Some(Bytes::Borrowed(DONE)));
    }

    let count = fields.u16().map_err(too_short)?;
    let memory = objects.memory();
    objects.read_segment(token, offset, count, |bytes| {
        encode(memory, ReplyRef::Bytes(bytes))
    })
}

fn encode<M: Memory>(memory: M, reply: ReplyRef<'_>) -> Option<Bytes<'static, M::Buffer>> {
    reply.with_parts(|parts| joined(memory, parts))
}
