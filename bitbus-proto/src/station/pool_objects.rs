//! Segments and mailboxes for a station with no heap.

use super::objects::Objects;
use crate::function::{MailboxToken, ParcelRef, SegmentToken, Status};
use crate::memory::{Buffer, Bytes, Full, List, Memory, PoolBuffer, PoolMemory};
use arrayvec::ArrayVec;

/// Segments and reply mailboxes. Nearly each holds a buffer, so the pool runs out first.
const MAX_OBJECTS: usize = 4;
/// A result byte and a time grant, which is the longest response to a request of the framework's.
const RESPONSE_BYTES: usize = 21;

type Content<'a> = Bytes<'static, PoolBuffer<'a>>;

enum Body<'a> {
    Segment(Content<'a>),
    /// Empty while its command runs.
    ReplyMailbox(Option<Content<'a>>),
}

struct Object<'a> {
    token: u16,
    body: Body<'a>,
}

/// The life cycle of a [`PoolObjects`]' one request.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub enum RequestState {
    /// There is none, or it was lost with its link.
    #[default]
    None,
    /// This function waits for the next poll.
    Posted(u8),
    /// The master has it, and will respond to this mailbox.
    Fetched(MailboxToken),
    /// The result byte of the response, and the first 20 bytes of its body.
    Answered(ArrayVec<u8, RESPONSE_BYTES>),
}

/// A table for a station with no heap: four segments and mailboxes, and one request at a time.
pub struct PoolObjects<'a> {
    memory: PoolMemory<'a>,
    /// All belong to the present link.
    objects: ArrayVec<Object<'a>, MAX_OBJECTS>,
    last_token: u16,
    /// The number of the present link.
    link: u64,
    /// The driver posts a request, or withdraws one, by setting this.
    pub request: RequestState,
}

impl<'a> PoolObjects<'a> {
    /// An empty table.
    #[inline(always)]
    pub fn new(memory: PoolMemory<'a>) -> Self {
        Self {
            memory,
            objects: ArrayVec::new(),
            last_token: 0,
            link: 0,
            request: RequestState::None,
        }
    }

    /// Tokens count up and wrap round, so that a deleted one is reused as late as possible.
    fn next_token(&mut self) -> u16 {
        loop {
            self.last_token = self.last_token.wrapping_add(1);
            let token = self.last_token;
            if token != 0 && self.objects.iter().all(|object| object.token != token) {
                return token;
            }
        }
    }

    fn insert(&mut self, body: Body<'a>) -> Result<u16, Status> {
        let token = self.next_token();
        match self.objects.add(Object { token, body }) {
            Ok(()) => Ok(token),
            Err(Full) => Err(Status::LIMIT_REACHED),
        }
    }

    fn find(&mut self, token: u16) -> Result<&mut Body<'a>, Status> {
        match self.objects.iter_mut().find(|object| object.token == token) {
            Some(object) => Ok(&mut object.body),
            None => Err(Status::NO_SUCH_TOKEN),
        }
    }

    fn segment(&mut self, token: SegmentToken) -> Result<&mut Content<'a>, Status> {
        match self.find(token.0)? {
            Body::Segment(content) => Ok(content),
            Body::ReplyMailbox(_) => Err(Status::WRONG_KIND),
        }
    }

    fn delete(&mut self, token: u16) {
        self.objects.take_first(|object| object.token == token);
    }
}

impl<'a> Objects for PoolObjects<'a> {
    type Memory = PoolMemory<'a>;
    type Mailbox = MailboxToken;

    fn memory(&self) -> PoolMemory<'a> {
        self.memory
    }

    /// What the last link left is deleted at once, since there is no memory to spare for it.
    fn begin_link(&mut self) -> u64 {
        self.link += 1;
        self.objects.clear();
        if matches!(self.request, RequestState::Fetched(_)) {
            self.request = RequestState::None;
        }
        self.link
    }

    fn reclaim(&mut self, link: u64) {
        if link > self.link {
            self.objects.clear();
        }
    }

    fn create_segment(&mut self, size: u16) -> Result<SegmentToken, Status> {
        let mut buffer = self.memory.lasting_buffer().ok_or(Status::LIMIT_REACHED)?;
        for _ in 0..size {
            buffer.append(&[0]).map_err(|Full| Status::OUT_OF_MEMORY)?;
        }
        let token = self.insert(Body::Segment(buffer.into()))?;
        Ok(SegmentToken(token))
    }

    fn take_segment(&mut self, token: SegmentToken) -> Result<Content<'a>, Status> {
        let content = core::mem::replace(self.segment(token)?, Bytes::Borrowed(&[]));
        self.delete(token.0);
        Ok(content)
    }

    fn read_segment<T>(
        &mut self,
        token: SegmentToken,
        offset: u16,
        count: u16,
        read: impl FnOnce(&[u8]) -> T,
    ) -> Result<T, Status> {
        let span = usize::from(offset)..usize::from(offset) + usize::from(count);
        let content = self.segment(token)?;
        let part = content.get(span).ok_or(Status::BAD_PARAMETER)?;
        Ok(read(part))
    }

    fn write_segment(
        &mut self,
        token: SegmentToken,
        offset: u16,
        bytes: &[u8],
    ) -> Result<(), Status> {
        let Bytes::Owned(buffer) = self.segment(token)? else {
            return Err(Status::WRONG_KIND);
        };
        let span = usize::from(offset)..usize::from(offset) + bytes.len();
        let part = buffer.get_mut(span).ok_or(Status::BAD_PARAMETER)?;
        part.copy_from_slice(bytes);
        Ok(())
    }

    fn create_reply_mailbox(&mut self) -> Result<(MailboxToken, MailboxToken), Status> {
        let mailbox = MailboxToken(self.insert(Body::ReplyMailbox(None))?);
        Ok((mailbox, mailbox))
    }

    fn post_reply(&mut self, mailbox: MailboxToken, reply: Content<'a>) {
        if let Ok(Body::ReplyMailbox(content @ None)) = self.find(mailbox.0) {
            *content = Some(reply);
        }
    }

    fn fetch_reply(
        &mut self,
        mailbox: MailboxToken,
        room: usize,
        send: impl FnOnce(ParcelRef<'_>),
    ) -> Result<(), Status> {
        let Body::ReplyMailbox(content) = self.find(mailbox.0)? else {
            return Err(Status::WRONG_KIND);
        };
        let reply = content.take().ok_or(Status::NOTHING_YET)?;
        self.delete(mailbox.0);

        if reply.len() <= room {
            send(ParcelRef::Immediate(&reply));
        } else {
            // It takes the mailbox's place in the table, so there is room for it.
            let size = reply.len() as u16;
            let token = SegmentToken(self.insert(Body::Segment(reply))?);
            send(ParcelRef::Segment { token, size });
        }
        Ok(())
    }

    fn fetch_request(
        &mut self,
        _room: usize,
        send: impl FnOnce(ParcelRef<'_>, Option<MailboxToken>),
    ) -> Result<(), Status> {
        let RequestState::Posted(function) = self.request else {
            return Err(Status::NOTHING_YET);
        };
        let service = MailboxToken(self.next_token());
        self.request = RequestState::Fetched(service);
        send(ParcelRef::Immediate(&[function]), Some(service));
        Ok(())
    }

    fn deliver_response(
        &mut self,
        mailbox: MailboxToken,
        response: Bytes<'_, PoolBuffer<'a>>,
    ) -> Result<(), Status> {
        if !matches!(self.request, RequestState::Fetched(service) if service == mailbox) {
            return Err(Status::NO_SUCH_TOKEN);
        }
        let start = response.get(..RESPONSE_BYTES).unwrap_or(&response);
        self.request = RequestState::Answered(start.try_into().unwrap_or_default());
        Ok(())
    }
}
