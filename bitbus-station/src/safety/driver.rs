//! The task that gives the machine its time, and passes its writes on. It waits for none of them,
//! nor for the disk. It does write the log, so a subscriber that blocks holds it up.

use super::machine::Disk;
use super::shared::{DueWrite, LogLine, SharedGuard};
use crate::state::{Progress, StateFile};
use futures_util::stream::FuturesUnordered;
use futures_util::{FutureExt, StreamExt};
use std::future::pending;
use std::time::Duration;
use tokio::time::{Instant, sleep_until};
use tracing::Level;

/// Between two saves that are not urgent, so that a busy value does not wear the disk out.
const SAVE_PAUSE: Duration = Duration::from_millis(500);

pub(super) async fn run(shared: &SharedGuard, state: Option<&StateFile>) {
    let Some(state) = state else {
        shared.change(|guard, _| guard.note_disk(Disk::NONE));
        drive(shared, None).await;
        return;
    };
    tokio::join!(
        drive(shared, Some(state)),
        state.save_changes(),
        report_disk(shared, state)
    );
}

async fn drive(shared: &SharedGuard, state: Option<&StateFile>) {
    let mut writes = FuturesUnordered::new();
    let mut saver = state.map(Saver::new);
    loop {
        // The writes come before the save and the log. Each is polled at once, in order, which
        // hands it to its instrument.
        for write in shared.take_due_writes() {
            writes.push(pass_on(shared, write));
        }
        poll_without_waiting(&mut writes);

        let next_save = match &mut saver {
            Some(saver) => saver.submit_if_due(shared),
            None => None,
        };
        write_log(shared);

        let deadline = shared.look(|guard, now| guard.deadline(now.instant));
        tokio::select! {
            biased;
            _ = until(deadline) => shared.change(|guard, _| guard.note_deadline()),
            Some(()) = writes.next() => {}
            _ = shared.has_work.notified() => {}
            _ = until(next_save) => {}
        }
    }
}

/// Polls each write that is new or has been woken, and drops those that have ended.
fn poll_without_waiting(writes: &mut FuturesUnordered<impl Future<Output = ()>>) {
    loop {
        let ready = writes.next().now_or_never();
        let has_one_ended = ready.flatten().is_some();
        if !has_one_ended {
            return;
        }
    }
}

async fn until(time: Option<Instant>) {
    match time {
        Some(time) => sleep_until(time).await,
        None => pending().await,
    }
}

async fn pass_on(shared: &SharedGuard, write: DueWrite) {
    let underway = shared.underway(&write.slot, write.id);
    let result = write
        .slot
        .pass_on(&write.value, write.is_urgent, write.token)
        .await;
    underway.finish(&result);
}

pub(super) fn write_log(shared: &SharedGuard) {
    for LogLine { level, text } in shared.take_log() {
        match level {
            Level::ERROR => tracing::error!("{text}"),
            Level::WARN => tracing::warn!("{text}"),
            _ => tracing::info!("{text}"),
        }
    }
}

async fn report_disk(shared: &SharedGuard, state: &StateFile) {
    let mut progress = state.progress();
    let mut was_failing = false;
    while progress.changed().await.is_ok() {
        let Progress { revision, problem } = progress.borrow_and_update().clone();
        if !was_failing && let Some(problem) = &problem {
            tracing::error!("{problem}. Trips and kept values may not outlast a restart");
        }
        was_failing = problem.is_some();
        shared.change(|guard, _| guard.note_disk(Disk { revision, problem }));
    }
}

/// Hands the machine's state to the file.
struct Saver<'a> {
    state: &'a StateFile,
    /// The last revision that was handed over.
    submitted: u64,
    /// Until then, only an urgent one is.
    pause_ends: Instant,
}

impl<'a> Saver<'a> {
    fn new(state: &'a StateFile) -> Self {
        Self {
            state,
            submitted: 0,
            pause_ends: Instant::now(),
        }
    }

    /// Returns when to call again, if a change is left waiting.
    fn submit_if_due(&mut self, shared: &SharedGuard) -> Option<Instant> {
        let saving = shared.look(|guard, _| guard.saving().clone());
        if saving.revision() == self.submitted {
            return None;
        }
        let is_urgent = saving.urgent_revision() > self.submitted;
        if !is_urgent && Instant::now() < self.pause_ends {
            return Some(self.pause_ends);
        }

        self.submitted = submit(shared, self.state);
        self.pause_ends = Instant::now() + SAVE_PAUSE;
        None
    }
}

/// Returns the revision that was handed over.
pub(super) fn submit(shared: &SharedGuard, state: &StateFile) -> u64 {
    // In one look, so that the number is that of this very state.
    let (revision, saved) = shared.look(|guard, now| (guard.saving().revision(), guard.saved(now)));
    state.submit(revision, &saved);
    revision
}
