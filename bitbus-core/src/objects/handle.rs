//! The application's handle to a table, and the lock around it.

use super::table::{Purpose, Table};
use super::{Letter, Mailbox, Quota, Segment, Usage};
use crate::function::{SegmentToken, Status};
use crate::sync::{Mutex, MutexGuard};
use std::sync::{Arc, PoisonError};

/// A table of segments and mailboxes. Clones are the same table, and every call is atomic.
#[derive(Clone)]
pub struct Objects {
    table: Arc<Mutex<Table>>,
}

impl Objects {
    /// An empty table.
    pub fn new(quota: Quota) -> Self {
        Self {
            table: Arc::new(Mutex::new(Table::new(quota))),
        }
    }

    /// What the table holds now.
    pub fn usage(&self) -> Usage {
        self.lock().usage
    }

    /// Makes a zeroed segment.
    pub fn create_segment(&self, size: u16) -> Result<Segment, Status> {
        self.change(|table| table.create_segment(size, false))
            .map(Segment)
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
        self.lock()
            .span(segment.0, offset, bytes.len())?
            .copy_from_slice(bytes);
        Ok(())
    }

    /// Makes an empty mailbox.
    pub fn create_mailbox(&self) -> Result<Mailbox, Status> {
        self.change(|table| table.create_mailbox(Purpose::Application))
            .map(Mailbox)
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

    pub(super) fn lock(&self) -> MutexGuard<'_, Table> {
        self.table.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Changes the table, then wakes those concerned once the lock is free.
    pub(super) fn change<T>(&self, change: impl FnOnce(&mut Table) -> T) -> T {
        let mut table = self.lock();
        let result = change(&mut table);
        let to_wake = std::mem::take(&mut table.to_wake);
        drop(table);
        to_wake.into_iter().for_each(std::task::Waker::wake);
        result
    }
}
