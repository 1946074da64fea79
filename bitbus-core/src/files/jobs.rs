//! Work on the disk that may outlast the call which started it.
//!
//! A call must be answered within seconds, but hashing or syncing a large file may take minutes. So
//! the work is a task of its own. If it is not done soon, the caller gets "working" and a ticket, and
//! asks again with that until the result is there.

use crate::handler::BoxFuture;
use crate::sync::lock;
use crate::{Failure, HandlerResult};
use bitbus_common::task::spawn;
use sha2::{Digest as _, Sha256};
use std::collections::HashMap;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex};
use std::time::Duration;
use tokio::sync::{OwnedSemaphorePermit, Semaphore, oneshot};
use tokio::time::Instant;

/// How long the disk may work before the caller is told to ask again.
const ANSWER_WITHIN: Duration = Duration::from_secs(5);
/// How long a result waits for a caller who was told so.
const TICKET_LIFETIME: Duration = Duration::from_secs(120);
/// Operations running or waiting to be picked up.
const MAX_JOBS: usize = 256;
/// How much of a call's arguments goes into its ticket.
const MAX_HASHED: usize = 512;

type Ticket = [u8; 16];
type Outcome = oneshot::Receiver<HandlerResult>;

/// A job whose caller was told to ask again.
struct SlowJob {
    told_at: Instant,
    outcome: Outcome,
}

pub(super) struct Jobs {
    /// The count of tickets.
    issued: AtomicU64,
    /// Each job holds a permit while it runs.
    running: Arc<Semaphore>,
    slow: Mutex<HashMap<Ticket, SlowJob>>,
}

impl Default for Jobs {
    fn default() -> Self {
        Self {
            issued: AtomicU64::new(0),
            running: Arc::new(Semaphore::new(MAX_JOBS)),
            slow: Mutex::default(),
        }
    }
}

impl Jobs {
    pub fn ticket(&self, function: u8, args: &[u8]) -> Ticket {
        // The count alone could name another caller's job after a restart.
        let hash = Sha256::new()
            .chain_update(self.issued.fetch_add(1, Ordering::Relaxed).to_le_bytes())
            .chain_update([function])
            .chain_update(&args[..args.len().min(MAX_HASHED)])
            .finalize();
        std::array::from_fn(|index| hash[index])
    }

    /// Returns the result of `work`, or after a few seconds the ticket to wait for it with.
    pub async fn start(&self, ticket: Ticket, work: BoxFuture<HandlerResult>) -> HandlerResult {
        let Some(permit) = self.admit() else {
            let text = "the disk is not keeping up: try again later";
            return Err(Failure::new(Failure::BUSY, text));
        };
        let (sender, outcome) = oneshot::channel();
        spawn(async move {
            let result = work.await;
            drop(permit);
            let _ = sender.send(result);
        });
        self.await_briefly(ticket, outcome).await
    }

    /// `None` if there is no room for another job.
    fn admit(&self) -> Option<OwnedSemaphorePermit> {
        let mut slow = lock(&self.slow);
        slow.retain(|_, job| job.told_at.elapsed() < TICKET_LIFETIME);
        if slow.len() >= MAX_JOBS {
            return None;
        }
        self.running.clone().try_acquire_owned().ok()
    }

    pub async fn wait(&self, ticket: Ticket) -> HandlerResult {
        let Some(job) = lock(&self.slow).remove(&ticket) else {
            // The work may well have been done, so this is no refusal.
            let text = "the other end restarted while its disk was working";
            return Err(Failure::new(Failure::UNFINISHED, text));
        };
        self.await_briefly(ticket, job.outcome).await
    }

    async fn await_briefly(&self, ticket: Ticket, mut outcome: Outcome) -> HandlerResult {
        match tokio::time::timeout(ANSWER_WITHIN, &mut outcome).await {
            Ok(Ok(result)) => result,
            Ok(Err(_)) => Err(Failure::new(Failure::UNFINISHED, "the storage panicked")),
            Err(_) => {
                let told_at = Instant::now();
                lock(&self.slow).insert(ticket, SlowJob { told_at, outcome });
                Err(Failure::new(bitbus_proto::result::WORKING, ticket))
            }
        }
    }
}
