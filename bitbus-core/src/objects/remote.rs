//! The table as a station uses it on the master's behalf.
//!
//! A command gets a *reply mailbox*, in which its handler's reply waits until the master fetches it.
//! A request goes the other way: it waits in the station's one *request mailbox* until the master
//! polls, and names a *service mailbox* for the response.

use super::table::{Owner, Purpose, Table};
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

    /// Task 6: makes a segment that is the master's.
    ///
    /// # Errors
    ///
    /// As [`Objects::create_segment`].
    pub fn create_segment(&self, size: u16) -> Result<SegmentToken, Status> {
        let key = self
            .objects
            .change(|table| table.create_segment(size, Owner::Master))?;
        Ok(SegmentToken(key.token))
    }

    /// The segment that the master made or was handed under `token`.
    ///
    /// # Errors
    ///
    /// As [`Objects::find_segment`], and [`Status::WRONG_KIND`] for one of the application's.
    pub fn find_master_segment(&self, token: SegmentToken) -> Result<Segment, Status> {
        let mut table = self.objects.lock();
        let key = table.find_segment(token.0)?;
        if !table.belongs_to_master(key) {
            return Err(Status::WRONG_KIND);
        }
        Ok(Segment(key))
    }

    /// Makes a reply or service mailbox.
    ///
    /// # Errors
    ///
    /// As [`Objects::create_mailbox`].
    pub fn create_mailbox(&self, purpose: Purpose) -> Result<Mailbox, Status> {
        self.objects
            .change(|table| table.create_mailbox(purpose))
            .map(Mailbox)
    }

    /// Task 3: takes a reply and deletes its mailbox.
    ///
    /// # Errors
    ///
    /// [`Status::NOTHING_YET`] while the handler runs, and [`Status::LIMIT_REACHED`] if the reply needs
    /// a segment and none is left. It can then be fetched later. A token that is no reply mailbox's
    /// gives [`Status::NO_SUCH_TOKEN`] or [`Status::WRONG_KIND`].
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
    ///
    /// # Errors
    ///
    /// As [`Objects::send`].
    pub fn post_request(&self, request: Letter) -> Result<(), Status> {
        self.objects.send(self.requests, request)
    }

    /// Task 4: takes a request, whose service mailbox is now the master's.
    ///
    /// # Errors
    ///
    /// [`Status::NOTHING_YET`] if none waits, and [`Status::LIMIT_REACHED`] if it needs a segment and
    /// none is left.
    pub fn fetch_request(
        &self,
        immediate_bytes: usize,
    ) -> Result<(Parcel, Option<MailboxToken>), Status> {
        self.objects.change(|table| {
            let (parcel, service) = take_parcel(table, self.requests.0, immediate_bytes)?;
            if let Some(mailbox) = service {
                table.give_to_master(mailbox.0);
            }
            Ok((parcel, service.map(Mailbox::token)))
        })
    }

    /// Task 5: puts the master's response in a service mailbox.
    ///
    /// # Errors
    ///
    /// [`Status::NO_SUCH_TOKEN`] if the request has been withdrawn, [`Status::WRONG_KIND`] if the token
    /// is no service mailbox's, or as [`Objects::send`].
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
            let Ok(requests) = table.queue(self.requests.0) else {
                return false;
            };
            let is_its_request = |letter: &Letter| letter.reply_to == Some(service);
            let Some(index) = requests.letters.iter().position(is_its_request) else {
                return false;
            };
            table.take_letter(self.requests.0, index).is_ok()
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
    let letters = &table.queue(mailbox)?.letters;
    let size = letters.front().ok_or(Status::NOTHING_YET)?.data.len();
    if size <= immediate_bytes {
        let letter = table.receive(mailbox)?;
        return Ok((Parcel::Immediate(letter.data), letter.reply_to));
    }

    // The letter's bytes are counted already, and only move.
    table.make_room(Usage {
        segments: 1,
        ..Usage::default()
    })?;
    let letter = table.receive(mailbox)?;
    let key = table.insert_segment(letter.data, Owner::Master);
    let parcel = Parcel::Segment {
        token: SegmentToken(key.token),
        // `Table::send` takes no longer letter.
        size: size as u16,
    };
    Ok((parcel, letter.reply_to))
}
