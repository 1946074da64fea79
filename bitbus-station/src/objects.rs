//! Lets the node work on the table that the application shares.

use bitbus_core::Failure;
use bitbus_core::internal::{Purpose, RemoteAccess};
use bitbus_core::objects::{Letter, Mailbox, Segment};
use bitbus_proto::encode_reply;
use bitbus_proto::function::{MailboxToken, ParcelRef, SegmentToken, Status};
use bitbus_proto::memory::{Bytes, Heap};
use bitbus_proto::station::Objects;

pub(crate) struct SharedObjects {
    pub remote: RemoteAccess,
    pub read_only: bool,
}

impl SharedObjects {
    /// A segment that the master may change or delete. A read-only station guards its application's.
    fn writable(&self, token: SegmentToken) -> Result<Segment, Status> {
        match self.read_only {
            true => self.remote.find_master_s_segment(token),
            false => self.remote.objects().find_segment(token),
        }
    }
}

impl Objects for SharedObjects {
    type Memory = Heap;
    type Mailbox = Mailbox;

    fn memory(&self) -> Heap {
        Heap
    }

    fn begin_link(&mut self) -> u64 {
        self.remote.begin_link()
    }

    fn reclaim(&mut self, link: u64) {
        self.remote.reclaim(link);
    }

    fn create_segment(&mut self, size: u16) -> Result<SegmentToken, Status> {
        self.remote.create_segment(size)
    }

    fn take_segment(&mut self, token: SegmentToken) -> Result<Bytes<'static, Vec<u8>>, Status> {
        self.remote
            .objects()
            .delete_segment(self.writable(token)?)
            .map(Bytes::Owned)
    }

    fn read_segment<T>(
        &mut self,
        token: SegmentToken,
        offset: u16,
        count: u16,
        read: impl FnOnce(&[u8]) -> T,
    ) -> Result<T, Status> {
        let objects = self.remote.objects();
        Ok(read(&objects.upload(
            objects.find_segment(token)?,
            offset,
            count,
        )?))
    }

    fn write_segment(
        &mut self,
        token: SegmentToken,
        offset: u16,
        bytes: &[u8],
    ) -> Result<(), Status> {
        self.remote
            .objects()
            .download(self.writable(token)?, offset, bytes)
    }

    fn create_reply_mailbox(&mut self) -> Result<(Mailbox, MailboxToken), Status> {
        self.remote
            .create_mailbox(Purpose::Reply)
            .map(|mailbox| (mailbox, mailbox.token()))
    }

    fn post_reply(&mut self, mailbox: Mailbox, reply: Bytes<'static, Vec<u8>>) {
        let objects = self.remote.objects();
        // If the mailbox has been reclaimed, nobody waits for either letter.
        if objects
            .send(mailbox, Letter::new(reply.into_vec()))
            .is_err()
        {
            let reason = "the station had no memory for the reply: raise its quota";
            let failure = encode_reply(Err(Failure::new(Failure::UNFINISHED, reason)));
            let _ = objects.send(mailbox, Letter::new(failure));
        }
    }

    fn fetch_reply(
        &mut self,
        mailbox: MailboxToken,
        room: usize,
        send: impl FnOnce(ParcelRef<'_>),
    ) -> Result<(), Status> {
        self.remote
            .fetch_reply(mailbox, room)
            .map(|parcel| send((&parcel).into()))
    }

    fn fetch_request(
        &mut self,
        room: usize,
        send: impl FnOnce(ParcelRef<'_>, Option<MailboxToken>),
    ) -> Result<(), Status> {
        self.remote
            .fetch_request(room)
            .map(|(parcel, service)| send((&parcel).into(), service))
    }

    fn deliver_response(
        &mut self,
        mailbox: MailboxToken,
        response: Bytes<'_, Vec<u8>>,
    ) -> Result<(), Status> {
        self.remote.deliver_response(mailbox, response.into_vec())
    }
}
