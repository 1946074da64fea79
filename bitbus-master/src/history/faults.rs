//! What is wrong with a history now, for its `trouble` and the log.

use bitbus_core::internal::lock;
use std::sync::Mutex;
use std::time::Duration;
use tokio::time::Instant;

/// Nothing is lost by a shorter failure, so it is not shown as a fault.
const FAILURE_TOLERATED: Duration = Duration::from_secs(15);
/// A loss is over at once, but is shown for this long.
const LOSS_SHOWN: Duration = Duration::from_secs(60);

struct Fault {
    since: Instant,
    text: String,
}

#[derive(Default)]
struct State {
    commit: Option<Fault>,
    compaction: Option<Fault>,
    /// The latest.
    loss: Option<Fault>,
}

#[derive(Default)]
pub(super) struct Faults {
    state: Mutex<State>,
}

impl Faults {
    /// The one that matters most.
    pub fn current(&self) -> Option<String> {
        let state = lock(&self.state);
        for failure in [&state.commit, &state.compaction].into_iter().flatten() {
            if failure.since.elapsed() >= FAILURE_TOLERATED {
                return Some(failure.text.clone());
            }
        }
        let loss = state.loss.as_ref()?;
        (loss.since.elapsed() < LOSS_SHOWN).then(|| loss.text.clone())
    }

    /// Logs it, unless it only repeats the one that is shown.
    pub fn report_loss(&self, text: String) {
        let mut state = lock(&self.state);
        let shown = state.loss.as_ref();
        let is_repeat =
            shown.is_some_and(|loss| loss.text == text && loss.since.elapsed() < LOSS_SHOWN);
        if !is_repeat {
            tracing::warn!("{text}");
        }
        let since = Instant::now();
        state.loss = Some(Fault { since, text });
    }

    /// How the last commit went. `None` is success.
    pub fn note_commit(&self, failure: Option<String>) {
        note(&mut lock(&self.state).commit, failure);
    }

    /// How the last compaction went. `None` is success.
    pub fn note_compaction(&self, failure: Option<String>) {
        note(&mut lock(&self.state).compaction, failure);
    }

    pub fn has_last_commit_failed(&self) -> bool {
        lock(&self.state).commit.is_some()
    }
}

/// Remembers since when something has been failing, and logs the beginning and the end of that.
fn note(fault: &mut Option<Fault>, failure: Option<String>) {
    match (fault.as_mut(), failure) {
        (None, None) => {}
        (None, Some(text)) => {
            tracing::warn!("{text}. Nothing is lost while it is tried again");
            let since = Instant::now();
            *fault = Some(Fault { since, text });
        }
        (Some(standing), Some(text)) => standing.text = text,
        (Some(_), None) => {
            tracing::info!("the history can be written again");
            *fault = None;
        }
    }
}
