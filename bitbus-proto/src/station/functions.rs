//! Tasks 1 to 9.

use super::action::{Action, Receipt, ReplyTo, Warning};
use super::objects::{Buffer, Objects};
use super::replies::{Replies, start_reply};
use super::settings::Settings;
use crate::function::{Content, Function, Order, ReplyRef, Status};
use crate::memory::Bytes;
use crate::message::{Header, Response};

/// What the nine functions work with.
pub(super) struct Functions<'n, O: Objects> {
    pub settings: &'n Settings,
    pub objects: &'n mut O,
    pub replies: &'n mut Replies<O::Memory>,
    pub can_start: bool,
    pub header: Header,
}

impl<O: Objects> Functions<'_, O> {
    /// Carries out one order and queues its reply.
    pub fn serve<'a>(mut self, function: Function, data: &'a [u8]) -> Option<Action<'a, O>> {
        let count = usize::from(self.header.code);
        let result = match Order::parse(function, self.header.code, data) {
            // A count that disagrees with the bytes, in either direction.
            _ if function == Function::Download && data.len() >= 4 && data.len() - 4 != count => {
                Err(Status::BAD_PARAMETER)
            }
            Some(order) => self.perform(order),
            None => {
                self.replies.refuse(self.header, Response::BAD_LENGTH);
                return None;
            }
        };
        result
            .inspect_err(|status| self.reply(ReplyRef::Failed(*status)))
            .ok()?
    }

    /// Has replied, unless it fails.
    fn perform<'a>(&mut self, order: Order<'a>) -> Result<Option<Action<'a, O>>, Status> {
        let (header, room) = (
            self.header,
            order.function().immediate_bytes(self.replies.buffer),
        );
        let mut reply = |reply: ReplyRef<'_>| send(self.replies, header, reply);
        match order {
            Order::OpenLoop(content) => return self.start_open_loop(content).map(Some),
            Order::ClosedLoop(content) => return self.start_closed_loop(content),
            Order::FetchReply(mailbox) => {
                self.objects
                    .fetch_reply(mailbox, room, |it| reply(ReplyRef::Fetched(it)))?;
            }
            Order::CheckRequests => self.objects.fetch_request(room, |parcel, service| {
                reply(ReplyRef::Request { parcel, service })
            })?,
            Order::DeliverResponse { mailbox, content } => {
                let response = take(self.objects, content)?;
                self.objects.deliver_response(mailbox, response)?;
                reply(ReplyRef::Done);
            }
            Order::CreateSegment { size } => {
                reply(ReplyRef::Created(self.objects.create_segment(size)?))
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
                let fits =
                    |bytes: &[u8]| (bytes.len() <= room).then(|| reply(ReplyRef::Bytes(bytes)));
                let sent = self
                    .objects
                    .read_segment(segment, offset, count.into(), fits)?;
                sent.ok_or(Status::BAD_PARAMETER)?;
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

    fn start_closed_loop<'a>(
        &mut self,
        content: Content<'a>,
    ) -> Result<Option<Action<'a, O>>, Status> {
        let call = self.take_command(content)?;
        let (mailbox, token) = self.objects.create_reply_mailbox()?;
        self.reply(ReplyRef::Accepted(token));
        if let refused @ Err(_) = self.settings.admit(&call) {
            self.objects
                .post_reply(mailbox, start_reply(self.objects.memory(), refused));
            return Ok(None);
        }
        Ok(Some(Action::Command {
            call,
            receipt: Some(Receipt(ReplyTo::Mailbox(mailbox))),
        }))
    }

    /// The command's segment is deleted even if it cannot be started.
    fn take_command<'a>(&mut self, content: Content<'a>) -> Result<Bytes<'a, Buffer<O>>, Status> {
        match take(self.objects, content)? {
            call if call.is_empty() => Err(Status::BAD_PARAMETER),
            _ if !self.can_start => Err(Status::LIMIT_REACHED),
            call => Ok(call),
        }
    }

    fn reply(&mut self, reply: ReplyRef<'_>) {
        send(self.replies, self.header, reply);
    }
}

fn send<M: crate::memory::Memory>(replies: &mut Replies<M>, order: Header, reply: ReplyRef<'_>) {
    reply.with_parts(|parts| replies.accept(order, parts));
}

fn take<'a, O: Objects>(
    objects: &mut O,
    content: Content<'a>,
) -> Result<Bytes<'a, Buffer<O>>, Status> {
    match content {
        Content::Immediate(bytes) => Ok(Bytes::Borrowed(bytes)),
        Content::Segment(segment) => objects.take_segment(segment),
    }
}
