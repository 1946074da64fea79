//! Segments and mailboxes, as in iRMX.
//!
//! A station keeps its own in an [`Objects`] table, which its application may use too.
//!
//! ```
//! use bitbus_core::objects::{Letter, Objects, Quota};
//! # #[tokio::main(flavor = "current_thread")] async fn main() -> Result<(), bitbus_core::function::Status> {
//! let objects = Objects::new(Quota::default());
//! let mailbox = objects.create_mailbox()?;
//! objects.send(mailbox, Letter::new(b"hello".to_vec()))?;
//! let letter = objects.receive_timeout(mailbox, std::time::Duration::from_secs(1)).await?;
//! assert_eq!(letter.data(), b"hello");
//! # Ok(()) }
//! ```

#[cfg(all(test, bitbus_loom))]
mod loom_models;
mod receive;
pub(crate) mod remote;
pub(crate) mod table;

use crate::function::{MailboxToken, SegmentToken, Status};
use crate::sync::{Mutex, MutexGuard};
use receive::Receive;
use std::sync::{Arc, PoisonError};
use std::time::Duration;
use table::{Key, Purpose, Table};

/// Limits on an [`Objects`] table. Past one, the call fails at once with a [`Status`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Quota {
    segments: usize,
    mailboxes: usize,
    bytes: usize,
    letters: usize,
}

impl Default for Quota {
    /// 256 segments, 256 mailboxes of 64 letters each, and 4 MiB in all.
    fn default() -> Self {
        Self { segments: 256, mailboxes: 256, bytes: 4 << 20, letters: 64 }
    }
}

impl Quota {
    /// Keeps half of the tokens free, so that a deleted one stays unused for long.
    const MOST_OF_A_KIND: usize = 16_384;

    /// Sets the number of segments, at most 16,384.
    pub fn segments(self, most: usize) -> Self {
        Self { segments: most.min(Self::MOST_OF_A_KIND), ..self }
    }

    /// Sets the number of mailboxes, at most 16,384.
    pub fn mailboxes(self, most: usize) -> Self {
        Self { mailboxes: most.min(Self::MOST_OF_A_KIND), ..self }
    }

    /// Sets the bytes in all segments and waiting letters together.
    pub fn bytes(self, most: usize) -> Self {
        Self { bytes: most, ..self }
    }

    /// Sets the letters that may wait in one mailbox.
    pub fn letters(self, most: usize) -> Self {
        Self { letters: most, ..self }
    }
}

/// What a table holds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Usage {
    /// Segments.
    pub segments: usize,
    /// Mailboxes, apart from a station's request mailbox.
    pub mailboxes: usize,
    /// Bytes in segments and waiting letters.
    pub bytes: usize,
}

/// A segment. Unlike its 16-bit token, this never comes to mean another.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Segment(Key);

impl Segment {
    /// The name by which the master can reach it.
    pub fn token(self) -> SegmentToken {
        SegmentToken(self.0.token)
    }
}

/// A mailbox. Unlike its 16-bit token, this never comes to mean another.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Mailbox(Key);

impl Mailbox {
    /// Its name on the wire.
    pub fn token(self) -> MailboxToken {
        MailboxToken(self.0.token)
    }
}

/// What a mailbox carries: the content of a segment, and perhaps where to answer.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Letter {
    data: Vec<u8>,
    reply_to: Option<Mailbox>,
}

impl Letter {
    /// A letter that wants no answer. It may hold up to 65,535 bytes.
    pub fn new(data: Vec<u8>) -> Self {
        Self { data, reply_to: None }
    }

    /// Says where the answer should go.
    pub fn with_reply_to(self, mailbox: Mailbox) -> Self {
        Self { reply_to: Some(mailbox), ..self }
    }

    /// The content.
    pub fn data(&self) -> &[u8] {
        &self.data
    }

    /// The content.
    pub fn into_data(self) -> Vec<u8> {
        self.data
    }

    /// Where the answer should go.
    pub fn reply_to(&self) -> Option<Mailbox> {
        self.reply_to
    }
}

/// A table of segments and mailboxes. Clones are the same table, and every call is atomic.
#[derive(Clone)]
pub struct Objects {
    table: Arc<Mutex<Table>>,
}

impl Objects {
    /// An empty table.
    pub fn new(quota: Quota) -> Self {
        Self { table: Arc::new(Mutex::new(Table::new(quota))) }
    }

    /// What the table holds now.
    pub fn usage(&self) -> Usage {
        self.lock().usage
    }

    /// Makes a zeroed segment.
    pub fn create_segment(&self, size: u16) -> Result<Segment, Status> {
        self.change(|table| table.create_segment(size, false)).map(Segment)
    }

    /// The segment that has `token` now.
    pub fn find_segment(&self, token: SegmentToken) -> Result<Segment, Status> {
        self.lock().find_segment(token.0).map(Segment)
    }

    /// Frees a segment and returns what it held.
    pub fn delete_segment(&self, segment: Segment) -> Result<Vec<u8>, Status> {
        self.change(|table| table.delete(segment.0))
    }

    /// Copies `count` bytes out of a segment.
    pub fn upload(&self, segment: Segment, offset: u16, count: u16) -> Result<Vec<u8>, Status> {
        Ok(self.lock().span(segment.0, offset, count.into())?.to_vec())
    }

    /// Copies `bytes` into a segment.
    pub fn download(&self, segment: Segment, offset: u16, bytes: &[u8]) -> Result<(), Status> {
        self.lock().span(segment.0, offset, bytes.len())?.copy_from_slice(bytes);
        Ok(())
    }

    /// Makes an empty mailbox.
    pub fn create_mailbox(&self) -> Result<Mailbox, Status> {
        self.change(|table| table.create_mailbox(Purpose::Application)).map(Mailbox)
    }

    /// Frees a mailbox and its letters. Those who wait on it get [`Status::NO_SUCH_TOKEN`].
    pub fn delete_mailbox(&self, mailbox: Mailbox) -> Result<(), Status> {
        self.change(|table| table.delete(mailbox.0)).map(drop)
    }

    /// Posts a letter. It never waits: a full mailbox gives [`Status::LIMIT_REACHED`].
    pub fn send(&self, mailbox: Mailbox, letter: Letter) -> Result<(), Status> {
        self.change(|table| table.send(mailbox.0, letter))
    }

    /// Takes the oldest letter, or gives [`Status::NOTHING_YET`].
    pub fn try_receive(&self, mailbox: Mailbox) -> Result<Letter, Status> {
        self.lock().receive(mailbox.0)
    }

    /// Waits for the oldest letter. Up to 1,024 may wait on one mailbox.
    ///
    /// Cancel safe: a letter is taken only when it is returned.
    pub async fn receive(&self, mailbox: Mailbox) -> Result<Letter, Status> {
        Receive::new(self, mailbox).await
    }

    /// Like [`receive`](Self::receive), but gives [`Status::NOTHING_YET`] after `timeout`.
    pub async fn receive_timeout(
        &self,
        mailbox: Mailbox,
        timeout: Duration,
    ) -> Result<Letter, Status> {
        tokio::time::timeout(timeout, self.receive(mailbox))
            .await
            .unwrap_or(Err(Status::NOTHING_YET))
    }

    fn lock(&self) -> MutexGuard<'_, Table> {
        self.table.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Changes the table, then wakes those concerned once the lock is free.
    fn change<T>(&self, change: impl FnOnce(&mut Table) -> T) -> T {
        let mut table = self.lock();
        let result = change(&mut table);
        let to_wake = std::mem::take(&mut table.to_wake);
        drop(table);
        to_wake.into_iter().for_each(std::task::Waker::wake);
        result
    }
}
