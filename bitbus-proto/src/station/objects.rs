//! What a node asks of its table of segments and mailboxes.

use crate::function::{MailboxToken, ParcelRef, SegmentToken, Status};
use crate::memory::{Bytes, Memory};

/// The buffer of a table's memory.
pub type Buffer<O> = <<O as Objects>::Memory as Memory>::Buffer;

/// The table of segments and mailboxes that the nine functions work on.
///
/// What the master must delete belongs to the link on which it was last used, and is reclaimed if
/// the master never comes back for it. No call may wait.
pub trait Objects {
    /// Where the table, and the node, keep their bytes.
    type Memory: Memory;
    /// A reply mailbox. Unlike its token, it never comes to mean another while a command runs.
    type Mailbox: Copy;

    /// The memory.
    fn memory(&self) -> Self::Memory;

    /// Begins a link, and returns its number, which is higher than any before.
    fn begin_link(&mut self) -> u64;

    /// Deletes what was last used on a link before `link`.
    fn reclaim(&mut self, link: u64);

    /// Task 6: makes a zeroed segment.
    ///
    /// # Errors
    ///
    /// [`Status::LIMIT_REACHED`] if there are too many objects, and [`Status::OUT_OF_MEMORY`] if
    /// there is no room for `size` bytes.
    fn create_segment(&mut self, size: u16) -> Result<SegmentToken, Status>;

    /// Task 7: deletes a segment, and returns what it held.
    ///
    /// # Errors
    ///
    /// [`Status::NO_SUCH_TOKEN`], or [`Status::WRONG_KIND`] for the token of a mailbox.
    fn take_segment(&mut self, token: SegmentToken)
    -> Result<Bytes<'static, Buffer<Self>>, Status>;

    /// Task 8: shows `read` a part of a segment.
    ///
    /// # Errors
    ///
    /// As [`take_segment`](Self::take_segment), or [`Status::BAD_PARAMETER`] if the part reaches past
    /// the segment's end.
    fn read_segment<T>(
        &mut self,
        token: SegmentToken,
        offset: u16,
        count: u16,
        read: impl FnOnce(&[u8]) -> T,
    ) -> Result<T, Status>;

    /// Task 9: overwrites a part of a segment.
    ///
    /// # Errors
    ///
    /// As [`read_segment`](Self::read_segment).
    fn write_segment(
        &mut self,
        token: SegmentToken,
        offset: u16,
        bytes: &[u8],
    ) -> Result<(), Status>;

    /// Task 2: makes the mailbox in which a command's reply will wait.
    ///
    /// # Errors
    ///
    /// [`Status::LIMIT_REACHED`] if there are too many objects.
    fn create_reply_mailbox(&mut self) -> Result<(Self::Mailbox, MailboxToken), Status>;

    /// Posts that reply, unless the mailbox has been reclaimed.
    fn post_reply(&mut self, mailbox: Self::Mailbox, reply: Bytes<'static, Buffer<Self>>);

    /// Task 3: takes a reply and deletes its mailbox. One of over `room` bytes becomes a segment.
    ///
    /// # Errors
    ///
    /// [`Status::NOTHING_YET`] while the command runs, and [`Status::LIMIT_REACHED`] while no segment
    /// can be made. The master asks again after either. [`Status::NO_SUCH_TOKEN`] or
    /// [`Status::WRONG_KIND`] if the token names no reply mailbox.
    fn fetch_reply(
        &mut self,
        mailbox: MailboxToken,
        room: usize,
        send: impl FnOnce(ParcelRef<'_>),
    ) -> Result<(), Status>;

    /// Task 4: likewise takes the oldest request, with the mailbox for its response.
    ///
    /// # Errors
    ///
    /// [`Status::NOTHING_YET`] if there is no request, and [`Status::LIMIT_REACHED`] if no segment
    /// can be made for it.
    fn fetch_request(
        &mut self,
        room: usize,
        send: impl FnOnce(ParcelRef<'_>, Option<MailboxToken>),
    ) -> Result<(), Status>;

    /// Task 5: gives a response to whoever made the request.
    ///
    /// # Errors
    ///
    /// [`Status::NO_SUCH_TOKEN`] if nobody waits at that mailbox any more, or [`Status::WRONG_KIND`]
    /// for the token of another kind of object.
    fn deliver_response(
        &mut self,
        mailbox: MailboxToken,
        response: Bytes<'_, Buffer<Self>>,
    ) -> Result<(), Status>;
}
