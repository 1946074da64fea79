//! The application's handle to a table, and the lock around it.

use super::table::{Owner, Purpose, Table};
use super::{Letter, Mailbox, Quota, Segment, Usage};
use crate::function::{SegmentToken, Status};
use crate::sync::{Mutex, MutexGuard};
use std::pin::Pin;
use std::sync::{Arc, PoisonError};
use std::task::{Context, Poll};
use std::time::Duration;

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
    ///
    /// # Errors
    ///
    /// [`Status::LIMIT_REACHED`] past the quota of segments, and [`Status::OUT_OF_MEMORY`] past that
    /// of bytes.
    pub fn create_segment(&self, size: u16) -> Result<Segment, Status> {
        self.change(|table| table.create_segment(size, Owner::Station))
            .map(Segment)
    }

    /// The segment that has `token` now.
    ///
    /// # Errors
    ///
    /// [`Status::NO_SUCH_TOKEN`] if nothing has it, and [`Status::WRONG_KIND`] if a mailbox has.
    pub fn find_segment(&self, token: SegmentToken) -> Result<Segment, Status> {
        self.lock().find_segment(token.0).map(Segment)
    }

    /// Frees a segment and returns what it held.
    ///
    /// # Errors
    ///
    /// [`Status::NO_SUCH_TOKEN`] if it has been deleted already.
    pub fn delete_segment(&self, segment: Segment) -> Result<Vec<u8>, Status> {
        self.change(|table| table.delete(segment.0))
    }

    /// Copies `count` bytes out of a segment.
    ///
    /// # Errors
    ///
    /// [`Status::NO_SUCH_TOKEN`] if it has been deleted, and [`Status::BAD_PARAMETER`] if the bytes
    /// reach past its end.
    pub fn upload(&self, segment: Segment, offset: u16, count: u16) -> Result<Vec<u8>, Status> {
        let mut table = self.lock();
        let span = table.span(segment.0, offset, count.into())?;
        Ok(span.to_vec())
    }

    /// Copies `bytes` into a segment.
    ///
    /// # Errors
    ///
    /// As [`upload`](Self::upload). Nothing is then written.
    pub fn download(&self, segment: Segment, offset: u16, bytes: &[u8]) -> Result<(), Status> {
        let mut table = self.lock();
        let span = table.span(segment.0, offset, bytes.len())?;
        span.copy_from_slice(bytes);
        Ok(())
    }

    /// Makes an empty mailbox.
    ///
    /// # Errors
    ///
    /// [`Status::LIMIT_REACHED`] past the quota of mailboxes.
    pub fn create_mailbox(&self) -> Result<Mailbox, Status> {
        self.change(|table| table.create_mailbox(Purpose::Application))
            .map(Mailbox)
    }

    /// Frees a mailbox and its letters. Those who wait on it get [`Status::NO_SUCH_TOKEN`].
    ///
    /// # Errors
    ///
    /// [`Status::NO_SUCH_TOKEN`] if it has been deleted already.
    pub fn delete_mailbox(&self, mailbox: Mailbox) -> Result<(), Status> {
        self.change(|table| table.delete(mailbox.0))?;
        Ok(())
    }

    /// Posts a letter. It never waits.
    ///
    /// # Errors
    ///
    /// [`Status::LIMIT_REACHED`] if the mailbox is full, [`Status::OUT_OF_MEMORY`] past the quota of
    /// bytes, [`Status::BAD_PARAMETER`] if the letter has over 65,535, and [`Status::NO_SUCH_TOKEN`]
    /// if the mailbox has been deleted.
    pub fn send(&self, mailbox: Mailbox, letter: Letter) -> Result<(), Status> {
        self.change(|table| table.send(mailbox.0, letter))
    }

    /// Takes the oldest letter, without waiting.
    ///
    /// # Errors
    ///
    /// [`Status::NOTHING_YET`] if the mailbox is empty, and [`Status::NO_SUCH_TOKEN`] if it has been
    /// deleted.
    pub fn try_receive(&self, mailbox: Mailbox) -> Result<Letter, Status> {
        self.lock().receive(mailbox.0)
    }

    /// Waits for the oldest letter.
    ///
    /// Cancel safe: a letter is taken only when it is returned.
    ///
    /// # Errors
    ///
    /// [`Status::NO_SUCH_TOKEN`] if the mailbox is deleted, before or during the wait, and
    /// [`Status::LIMIT_REACHED`] if 1,024 others wait on it already.
    pub async fn receive(&self, mailbox: Mailbox) -> Result<Letter, Status> {
        let receive = Receive {
            objects: self,
            mailbox,
            waiter: None,
        };
        receive.await
    }

    /// Like [`receive`](Self::receive), but waits no longer than `timeout`.
    ///
    /// # Errors
    ///
    /// [`Status::NOTHING_YET`] if no letter has come by then, or as [`receive`](Self::receive).
    pub async fn receive_timeout(
        &self,
        mailbox: Mailbox,
        timeout: Duration,
    ) -> Result<Letter, Status> {
        tokio::time::timeout(timeout, self.receive(mailbox))
            .await
            .unwrap_or(Err(Status::NOTHING_YET))
    }

    /// For what can wake nobody. All else goes through [`change`](Self::change).
    pub(super) fn lock(&self) -> MutexGuard<'_, Table> {
        self.table.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Changes the table, then wakes those concerned once the lock is free.
    pub(super) fn change<T>(&self, change: impl FnOnce(&mut Table) -> T) -> T {
        let mut table = self.lock();
        let result = change(&mut table);
        let to_wake = std::mem::take(&mut table.to_wake);
        drop(table);
        for waker in to_wake {
            waker.wake();
        }
        result
    }
}

/// Waits for a letter.
struct Receive<'a> {
    objects: &'a Objects,
    mailbox: Mailbox,
    /// Its id among the mailbox's waiters, once it has had to wait.
    waiter: Option<u64>,
}

impl Future for Receive<'_> {
    type Output = Result<Letter, Status>;

    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        // One lock covers both the look and the wait, so no letter can slip between them.
        let mut table = self.objects.lock();
        match table.receive(self.mailbox.0) {
            Err(Status::NOTHING_YET) => {
                let waiter = *self.waiter.get_or_insert_with(|| table.next_serial());
                table.wait(self.mailbox.0, waiter, cx.waker())?;
                Poll::Pending
            }
            result => Poll::Ready(result),
        }
    }
}

impl Drop for Receive<'_> {
    fn drop(&mut self) {
        if let Some(waiter) = self.waiter {
            self.objects.lock().stop_waiting(self.mailbox.0, waiter);
        }
    }
}
