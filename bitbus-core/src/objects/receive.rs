use super::{Letter, Mailbox, Objects};
use crate::function::Status;
use std::pin::Pin;
use std::task::{Context, Poll};
use std::time::Duration;

impl Objects {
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
}

/// Waits for a letter.
struct Receive<'a> {
    objects: &'a Objects,
    mailbox: Mailbox,
    waiter: Option<u64>,
}

impl<'a> Receive<'a> {
    fn new(objects: &'a Objects, mailbox: Mailbox) -> Self {
        Self {
            objects,
            mailbox,
            waiter: None,
        }
    }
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
