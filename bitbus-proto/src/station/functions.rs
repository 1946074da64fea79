//! Tasks 1 to 9: the paper's functions on segments and mailboxes.

use super::action::{Action, Receipt, ReplyTo, Warning};
use super::objects::{Buffer, Objects};
use super::replies::{Replies, start_reply};
use super::settings::Settings;
use crate::function::{Content, Function, Order, ReplyRef, Status};
use crate::memory::{Bytes, Memory};
use crate::message::{Header, Response};

/// The offset and the token, which come before a download's bytes.
const DOWNLOAD_FIELD_BYTES: usize = 4;

/// The parts of a node that one order to the nine functions works with.
pub(super) struct Functions<'n, O: Objects> {
    pub settings: &'n Settings,
    pub objects: &'n mut O,
    pub replies: &'n mut Replies<O::Memory>,
    /// Whether there is room to run a command.
    pub can_start: bool,
    /// That of the order.
    pub header: Header,
}

impl<O: Objects> Functions<'_, O> {
    /// Carries out one order and queues its reply.
    pub fn serve<'a>(mut self, function: Function, data: &'a [u8]) -> Option<Action<'a, O>> {
        let result = if function == Function::Download && self.has_wrong_count(data) {
            Err(Status::BAD_PARAMETER)
        } else if let Some(order) = Order::parse(function, self.header.code, data) {
            self.perform(order)
        } else {
            self.replies.refuse(self.header, Response::BAD_LENGTH);
            return None;
        };
        match result {
            Ok(action) => action,
            Err(status) => {
                self.reply(ReplyRef::Failed(status));
                None
            }
        }
    }

    /// Whether a download's count disagrees with its bytes, in either direction.
    fn has_wrong_count(&self, data: &[u8]) -> bool {
        let bytes = data.get(DOWNLOAD_FIELD_BYTES..);
        bytes.is_some_and(|bytes| bytes.len() != usize::from(self.header.code))
    }

    /// Carries out an order and replies to it. If it fails, the caller replies.
    fn perform<'a>(&mut self, order: Order<'a>) -> Result<Option<Action<'a, O>>, Status> {
        let room = order.function().immediate_bytes(self.replies.buffer);
        let mut reply = |reply: ReplyRef<'_>| queue_reply(self.replies, self.header, reply);
        match order {
            Order::OpenLoop(content) => return self.start_open_loop(content).map(Some),
            Order::ClosedLoop(content) => return self.start_closed_loop(content),
            Order::FetchReply(mailbox) => {
                self.objects
                    .fetch_reply(mailbox, room, |parcel| reply(ReplyRef::Fetched(parcel)))?;
            }
            Order::CheckRequests => self.objects.fetch_request(room, |parcel, service| {
                reply(ReplyRef::Request { parcel, service });
            })?,
            Order::DeliverResponse { mailbox, content } => {
                let response = take_content(self.objects, content)?;
                self.objects.deliver_response(mailbox, response)?;
                reply(ReplyRef::Done);
            }
            Order::CreateSegment { size } => {
                let segment = self.objects.create_segment(size)?;
                reply(ReplyRef::Created(segment));
            }
            Order::DeleteSegment(segment) => {
                self.objects.take_segment(segment)?;
                reply(ReplyRef::Done);
            }
            Order::Upload {
                segment,
                offset,
                count,
            } => {
                let reply_with = |bytes: &[u8]| {
                    if bytes.len() > room {
                        return Err(Status::BAD_PARAMETER);
                    }
                    reply(ReplyRef::Bytes(bytes));
                    Ok(())
                };
                self.objects
                    .read_segment(segment, offset, count.into(), reply_with)??;
            }
            Order::Download {
                segment,
                offset,
                bytes,
            } => {
                self.objects.write_segment(segment, offset, bytes)?;
                reply(ReplyRef::Done);
            }
        }
        Ok(None)
    }

    fn start_open_loop<'a>(&mut self, content: Content<'a>) -> Result<Action<'a, O>, Status> {
        let call = self.take_command(content)?;
        self.reply(ReplyRef::Done);
        Ok(match self.settings.admit(&call) {
            Ok(()) => Action::Command {
                call,
                receipt: None,
            },
            Err(refusal) => Action::Warn(Warning::OpenLoopRefused(refusal)),
        })
    }

    /// Replies at once with a mailbox. The command's own reply goes there, even if it is a refusal.
    fn start_closed_loop<'a>(
        &mut self,
        content: Content<'a>,
    ) -> Result<Option<Action<'a, O>>, Status> {
        let call = self.take_command(content)?;
        let (mailbox, token) = self.objects.create_reply_mailbox()?;
        self.reply(ReplyRef::Accepted(token));

        if let Err(refusal) = self.settings.admit(&call) {
            let reply = start_reply(self.objects.memory(), Err(refusal));
            self.objects.post_reply(mailbox, reply);
            return Ok(None);
        }
        Ok(Some(Action::Command {
            call,
            receipt: Some(Receipt(ReplyTo::Mailbox(mailbox))),
        }))
    }

    /// The command's segment is deleted even if it cannot be started.
    fn take_command<'a>(&mut self, content: Content<'a>) -> Result<Bytes<'a, Buffer<O>>, Status> {
        let call = take_content(self.objects, content)?;
        if call.is_empty() {
            return Err(Status::BAD_PARAMETER);
        }
        if !self.can_start {
            return Err(Status::LIMIT_REACHED);
        }
        Ok(call)
    }

    fn reply(&mut self, reply: ReplyRef<'_>) {
        queue_reply(self.replies, self.header, reply);
    }
}

fn queue_reply<M: Memory>(replies: &mut Replies<M>, order: Header, reply: ReplyRef<'_>) {
    reply.with_parts(|parts| replies.accept(order, parts));
}

/// The bytes that an order hands over. Their segment, if they are in one, is deleted.
fn take_content<'a, O: Objects>(
    objects: &mut O,
    content: Content<'a>,
) -> Result<Bytes<'a, Buffer<O>>, Status> {
    match content {
        Content::Immediate(bytes) => Ok(Bytes::Borrowed(bytes)),
        Content::Segment(segment) => objects.take_segment(segment),
    }
}
