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
    /// A segment that the master may change or delete. A read-only station guards its
    /// application's.
    fn writable(&self, token: SegmentToken) -> Result<Segment, Status> {
        if self.read_only {
            self.remote.find_master_segment(token)
        } else {
            self.remote.objects().find_segment(token)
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
        let segment = self.writable(token)?;
        let bytes = self.remote.objects().delete_segment(segment)?;
        Ok(Bytes::Owned(bytes))
    }

    fn read_segment<T>(
        &mut self,
        token: SegmentToken,
        offset: u16,
        count: u16,
        read: impl FnOnce(&[u8]) -> T,
    ) -> Result<T, Status> {
        let objects = self.remote.objects();
        let segment = objects.find_segment(token)?;
        let bytes = objects.upload(segment, offset, count)?;
        Ok(read(&bytes))
    }

    fn write_segment(
        &mut self,
        token: SegmentToken,
        offset: u16,
        bytes: &[u8],
    ) -> Result<(), Status> {
        let segment = self.writable(token)?;
        self.remote.objects().download(segment, offset, bytes)
    }

    fn create_reply_mailbox(&mut self) -> Result<(Mailbox, MailboxToken), Status> {
        let mailbox = self.remote.create_mailbox(Purpose::Reply)?;
        Ok((mailbox, mailbox.token()))
    }

    fn post_reply(&mut self, mailbox: Mailbox, reply: Bytes<'static, Vec<u8>>) {
        let objects = self.remote.objects();
        let sent = objects.send(mailbox, Letter::new(reply.into_vec()));
        // If the mailbox has been reclaimed, nobody waits for either letter.
        if sent.is_err() {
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
        let parcel = self.remote.fetch_reply(mailbox, room)?;
        send((&parcel).into());
        Ok(())
    }

    fn fetch_request(
        &mut self,
        room: usize,
        send: impl FnOnce(ParcelRef<'_>, Option<MailboxToken>),
    ) -> Result<(), Status> {
        let (parcel, response_mailbox) = self.remote.fetch_request(room)?;
        send((&parcel).into(), response_mailbox);
        Ok(())
    }

    fn deliver_response(
        &mut self,
        mailbox: MailboxToken,
        response: Bytes<'_, Vec<u8>>,
    ) -> Result<(), Status> {
        self.remote.deliver_response(mailbox, response.into_vec())
    }
}
