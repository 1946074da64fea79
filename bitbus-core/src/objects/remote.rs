use super::table::{Purpose, Table};
use super::token::Key;
use super::{Letter, Mailbox, Objects, Quota, Segment, Usage};
use crate::function::{MailboxToken, Parcel, SegmentToken, Status};

/// A station's table as the master uses it. What the master must delete belongs to the link on
/// which it was last used, and is reclaimed if the master never comes back for it.
#[derive(Clone)]
pub struct RemoteAccess {
    objects: Objects,
    requests: Mailbox,
}

impl RemoteAccess {
    /// A table with its request mailbox.
    pub fn new(quota: Quota) -> Self {
        let objects = Objects::new(quota);
        let requests = objects.change(|table| {
            // The last token, so that the master's own begin at 1.
            table.skip_to(u16::MAX - 1);
            Mailbox(table.insert_mailbox(Purpose::Requests))
        });
        Self { objects, requests }
    }

    /// The table itself.
    pub fn objects(&self) -> &Objects {
        &self.objects
    }

    /// Begins a link and returns its number. All that is the master's is now an orphan until used again.
    pub fn begin_link(&self) -> u64 {
        let mut table = self.objects.lock();
        table.link += 1;
        table.link
    }

    /// Deletes what was last used on a link before `link`.
    pub fn reclaim(&self, link: u64) {
        self.objects.change(|table| table.reclaim(link));
    }

    /// Task 6.
    pub fn create_segment(&self, size: u16) -> Result<SegmentToken, Status> {
        self.objects
            .change(|table| table.create_segment(size, true))
            .map(|key| SegmentToken(key.token))
    }

    /// The segment that the master made or was handed under `token`, but none of the application's.
    pub fn find_master_s_segment(&self, token: SegmentToken) -> Result<Segment, Status> {
        let mut table = self.objects.lock();
        let key = table.find_segment(token.0)?;
        if table.is_master_s(key) {
            Ok(Segment(key))
        } else {
            Err(Status::WRONG_KIND)
        }
    }

    /// A reply or service mailbox.
    pub fn create_mailbox(&self, purpose: Purpose) -> Result<Mailbox, Status> {
        self.objects
            .change(|table| table.create_mailbox(purpose))
            .map(Mailbox)
    }

    /// Task 3: takes a reply and deletes its mailbox.
    pub fn fetch_reply(
        &self,
        token: MailboxToken,
        immediate_bytes: usize,
    ) -> Result<Parcel, Status> {
        self.objects.change(|table| {
            let mailbox = table.find_mailbox(token.0, Purpose::Reply)?;
            let (parcel, _) = take_parcel(table, mailbox, immediate_bytes)?;
            table.delete(mailbox)?;
            Ok(parcel)
        })
    }

    /// Posts a request.
    pub fn post_request(&self, request: Letter) -> Result<(), Status> {
        self.objects.send(self.requests, request)
    }

    /// Task 4: takes a request, whose service mailbox is now the master's.
    pub fn fetch_request(
        &self,
        immediate_bytes: usize,
    ) -> Result<(Parcel, Option<MailboxToken>), Status> {
        self.objects.change(|table| {
            let (parcel, service) = take_parcel(table, self.requests.0, immediate_bytes)?;
            service.inspect(|mailbox| table.give_to_master(mailbox.0));
            Ok((parcel, service.map(Mailbox::token)))
        })
    }

    /// Task 5.
    pub fn deliver_response(&self, token: MailboxToken, response: Vec<u8>) -> Result<(), Status> {
        self.objects.change(|table| {
            let mailbox = table.find_mailbox(token.0, Purpose::Service)?;
            table.send(mailbox, Letter::new(response))
        })
    }

    /// Deletes a service mailbox. Returns true if its request was still unfetched, and so never
    /// will be.
    pub fn withdraw_request(&self, service: Mailbox) -> bool {
        self.objects.change(|table| {
            let _ = table.delete(service.0);
            let letters = table.queue(self.requests.0).map(|queue| &queue.letters);
            let index = letters.ok().and_then(|letters| {
                letters
                    .iter()
                    .position(|letter| letter.reply_to == Some(service))
            });
            index.is_some_and(|index| table.take_letter(self.requests.0, index).is_ok())
        })
    }

    /// Starts the tokens again, so that a model reaches their reuse in one step.
    #[cfg(all(test, bitbus_loom))]
    pub(super) fn rewind_tokens(objects: &Objects) {
        objects.lock().skip_to(0);
    }
}

/// Takes a letter as immediate data or a new segment. If neither is possible, the letter stays.
fn take_parcel(
    table: &mut Table,
    mailbox: Key,
    immediate_bytes: usize,
) -> Result<(Parcel, Option<Mailbox>), Status> {
    let size = table
        .queue(mailbox)?
        .letters
        .front()
        .ok_or(Status::NOTHING_YET)?
        .data
        .len();
    if size > immediate_bytes {
        table.make_room(Usage {
            segments: 1,
            mailboxes: 0,
            bytes: 0,
        })?;
    }
    let Letter { data, reply_to } = table.receive(mailbox)?;
    if size <= immediate_bytes {
        return Ok((Parcel::Immediate(data), reply_to));
    }
    let token = SegmentToken(table.insert_segment(data, true).token);
    Ok((
        Parcel::Segment {
            token,
            size: size as u16,
        },
        reply_to,
    ))
}
