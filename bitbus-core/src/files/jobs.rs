//! Work on the disk that may outlast the call which started it.

use crate::sync::lock;
use crate::{Failure, HandlerResult};
use sha2::{Digest as _, Sha256};
use std::collections::BTreeMap;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex};
use std::time::Duration;
use tokio::sync::Semaphore;
use tokio::task::JoinHandle;
use tokio::time::Instant;

/// How long the disk may work before the caller is told to ask again.
const PATIENCE: Duration = Duration::from_secs(5);
/// How long a result waits for a caller who was told so.
const KEPT_FOR: Duration = Duration::from_secs(120);
/// Operations running or waiting to be picked up.
const MAX_JOBS: usize = 256;

type Ticket = [u8; 16];

pub(super) struct Jobs {
    issued: AtomicU64,
    running: Arc<Semaphore>,
    slow: Mutex<BTreeMap<Ticket, (Instant, JoinHandle<HandlerResult>)>>,
}

impl Default for Jobs {
    fn default() -> Self {
        let running = Arc::new(Semaphore::new(MAX_JOBS));
        Self {
            issued: AtomicU64::new(0),
            running,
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
            .chain_update(&args[..args.len().min(512)])
            .finalize();
        std::array::from_fn(|index| hash[index])
    }

    /// Returns the result of `work`, or after a few seconds the ticket to wait for it with.
    pub async fn start(
        &self,
        ticket: Ticket,
        work: impl Future<Output = HandlerResult> + Send + 'static,
    ) -> HandlerResult {
        let has_room = {
            let mut slow = lock(&self.slow);
            slow.retain(|_, (since, _)| since.elapsed() < KEPT_FOR);
            slow.len() < MAX_JOBS
        };
        let permit = self
            .running
            .clone()
            .try_acquire_owned()
            .ok()
            .filter(|_| has_room);
        let permit = permit.ok_or_else(|| {
            Failure::new(Failure::BUSY, "the disk is not keeping up: try again later")
        })?;
        let job = tokio::spawn(async move {
            let _permit = permit;
            work.await
        });
        self.await_briefly(ticket, job).await
    }

    pub async fn wait(&self, ticket: Ticket) -> HandlerResult {
        // The work may well have been done, so this is no refusal.
        let (_, job) = lock(&self.slow).remove(&ticket).ok_or_else(|| {
            Failure::new(
                Failure::UNFINISHED,
                "the other end restarted while its disk was working",
            )
        })?;
        self.await_briefly(ticket, job).await
    }

    async fn await_briefly(
        &self,
        ticket: Ticket,
        mut job: JoinHandle<HandlerResult>,
    ) -> HandlerResult {
        match tokio::time::timeout(PATIENCE, &mut job).await {
            Ok(result) => result
                .unwrap_or_else(|_| Err(Failure::new(Failure::UNFINISHED, "the storage panicked"))),
            Err(_) => {
                lock(&self.slow).insert(ticket, (Instant::now(), job));
                Err(Failure::new(bitbus_proto::result::WORKING, ticket))
            }
        }
    }
}
