//! Runs [compaction](super::compaction) on a blocking thread, so that commits go on meanwhile.

use super::compaction::{self, Ending};
use super::error::StoreError;
use super::file;
use super::inbox::Inbox;
use bitbus_common::task;
use bitbus_core::internal::lock;
use rusqlite::InterruptHandle;
use std::path::Path;
use std::sync::{Arc, Mutex};
use std::time::Duration;
use tokio::sync::oneshot::{self, error::TryRecvError};
use tokio::time::Instant;
use tokio_util::sync::CancellationToken;

const RETRY_PAUSE: Duration = Duration::from_secs(10);

struct Running {
    /// It comes once the connection is closed.
    result: oneshot::Receiver<Result<Ending, StoreError>>,
    /// Ends it between two steps.
    stop: CancellationToken,
    /// Ends a long statement, such as a vacuum. `None` until the thread has its connection.
    interrupt: Arc<Mutex<Option<InterruptHandle>>>,
}

/// Has at most one compaction under way.
pub(super) struct Compactor {
    path: Arc<Path>,
    inbox: Arc<Inbox>,
    running: Option<Running>,
    not_before: Instant,
}

impl Compactor {
    pub fn new(path: Arc<Path>, inbox: Arc<Inbox>) -> Self {
        Self {
            path,
            inbox,
            running: None,
            not_before: Instant::now(),
        }
    }

    /// Does nothing while one is running, or has just failed.
    pub fn start(&mut self) {
        if self.running.is_some() || Instant::now() < self.not_before {
            return;
        }
        let stop = CancellationToken::new();
        let interrupt = Arc::new(Mutex::new(None));
        let compact = {
            let path = self.path.clone();
            let retention = self.inbox.retention_to_apply();
            let stop = stop.clone();
            let interrupt = interrupt.clone();
            move || {
                let mut connection = file::for_writing(&path)?;
                *lock(&interrupt) = Some(connection.get_interrupt_handle());
                compaction::run(&mut connection, retention, &stop)
            }
        };
        let (sender, result) = oneshot::channel();
        // The work goes on without this handle.
        drop(task::spawn_blocking(move || sender.send(compact()).is_ok()));
        self.running = Some(Running {
            result,
            stop,
            interrupt,
        });
    }

    /// Takes the result of one that has ended. Returns the damage that it found in the file, if any.
    pub fn reap(&mut self) -> Option<String> {
        let received = self.running.as_mut()?.result.try_recv();
        if matches!(received, Err(TryRecvError::Empty)) {
            return None;
        }
        self.running = None;
        match received.ok()? {
            Ok(ending) => {
                self.inbox.faults.note_compaction(None);
                if ending == Ending::CouldNotShrink {
                    self.inbox.stop_shrinking();
                }
                None
            }
            Err(error) => {
                self.not_before = Instant::now() + RETRY_PAUSE;
                let path = self.path.display();
                let failure = format!("the history {path} cannot be compacted: {error}");
                self.inbox.faults.note_compaction(Some(failure));
                match error {
                    StoreError::Damaged(cause) => Some(cause),
                    StoreError::Other(_) => None,
                }
            }
        }
    }

    /// Returns once its connection is closed. Its result is dropped.
    pub async fn stop(&mut self) {
        let Some(running) = self.running.take() else {
            return;
        };
        running.stop.cancel();
        if let Some(interrupt) = &*lock(&running.interrupt) {
            interrupt.interrupt();
        }
        let _ = running.result.await;
    }
}
