//! Which of the followed records have been written lately.

use bitbus_core::internal::records::RecordId;
use std::collections::VecDeque;
use std::time::Duration;
use tokio::time::Instant;

const MAX_RECENT: usize = 64;
/// For how long after a write the master goes on asking by itself.
const LIVELY_FOR: Duration = Duration::from_secs(600);

#[derive(Default)]
pub struct Activity {
    /// When any record that may grow was last written.
    last_written: Option<Instant>,
    /// The latest first, each once. Some may have been forgotten since.
    recent: VecDeque<RecordId>,
}

impl Activity {
    pub fn note_write(&mut self, now: Instant) {
        self.last_written = Some(now);
    }

    /// Whether more writes are to be expected soon.
    pub fn is_lively(&self, now: Instant) -> bool {
        self.last_written
            .is_some_and(|written| now - written < LIVELY_FOR)
    }

    pub fn note_recent(&mut self, id: RecordId) {
        self.recent.retain(|other| *other != id);
        self.recent.truncate(MAX_RECENT - 1);
        self.recent.push_front(id);
    }

    /// The records that last appeared or changed. Where there are no events, each sweep looks at
    /// them.
    pub fn recent(&self) -> impl Iterator<Item = RecordId> {
        self.recent.iter().copied()
    }
}
