use super::objects::Objects;
use crate::function::{MailboxToken, ParcelRef, SegmentToken, Status};
use crate::memory::{Buffer, Bytes, List, Memory, PoolBuffer, PoolMemory};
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
    objects: ArrayVec<Object<'a>, MAX_OBJECTS>,
    last_token: u16,
    link: u64,
    /// The driver posts a request, or withdraws one, by setting this.
    pub request: RequestState,
}

impl<'a> PoolObjects<'a> {
    /// An empty table.
    #[inline(always)]
    pub fn new(memory: PoolMemory<'a>) -> Self {
        let (objects, request) = (ArrayVec::new(), RequestState::None);
        Self {
            memory,
            objects,
            last_token: 0,
            link: 0,
            request,
        }
    }

    /// Tokens go round, so a deleted one rests for as long as it can.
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
        let added = self.objects.add(Object { token, body });
        added.map(|()| token).map_err(|_| Status::LIMIT_REACHED)
    }

    fn find(&mut self, token: u16) -> Result<&mut Body<'a>, Status> {
        let object = self.objects.iter_mut().find(|object| object.token == token);
        object
            .map(|object| &mut object.body)
            .ok_or(Status::NO_SUCH_TOKEN)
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
        (0..size)
            .try_for_each(|_| buffer.append(&[0]))
            .map_err(|_| Status::OUT_OF_MEMORY)?;
        self.insert(Body::Segment(buffer.into())).map(SegmentToken)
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
        self.segment(token)?
            .get(span)
            .map(read)
            .ok_or(Status::BAD_PARAMETER)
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
        buffer
            .get_mut(span)
            .map(|span| span.copy_from_slice(bytes))
            .ok_or(Status::BAD_PARAMETER)
    }

    fn create_reply_mailbox(&mut self) -> Result<(MailboxToken, MailboxToken), Status> {
        self.insert(Body::ReplyMailbox(None))
            .map(|token| (MailboxToken(token), MailboxToken(token)))
    }

    fn post_reply(&mut self, mailbox: MailboxToken, reply: Content<'a>) {
        if let Ok(Body::ReplyMailbox(letter @ None)) = self.find(mailbox.0) {
            *letter = Some(reply);
        }
    }

    fn fetch_reply(
        &mut self,
        mailbox: MailboxToken,
        room: usize,
        send: impl FnOnce(ParcelRef<'_>),
    ) -> Result<(), Status> {
        let Body::ReplyMailbox(letter) = self.find(mailbox.0)? else {
            return Err(Status::WRONG_KIND);
        };
        let reply = letter.take().ok_or(Status::NOTHING_YET)?;
        self.delete(mailbox.0);
        if reply.len() <= room {
            send(ParcelRef::Immediate(&reply));
        } else {
            // It takes the mailbox's place in the table.
            let size = reply.len() as u16;
            send(ParcelRef::Segment {
                token: SegmentToken(self.insert(Body::Segment(reply))?),
                size,
            });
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
