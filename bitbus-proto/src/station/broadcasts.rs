//! Remembers broadcasts, so that none runs twice and the master can ask who heard.

use super::settings::NotStarted;

/// A master has one broadcast under way at a time, so this is plenty.
const REMEMBERED: usize = 16;

/// A ring of the latest broadcasts, and whether each was started. It outlasts a reset, since a
/// broadcast may be what ordered that.
#[derive(Default)]
pub(super) struct Broadcasts {
    // Two arrays, since padding would double the size of one.
    ids: [u64; REMEMBERED],
    /// `None` in a slot that has never been used.
    outcomes: [Option<Result<(), NotStarted>>; REMEMBERED],
    /// The slot to overwrite next, modulo their number.
    oldest: usize,
}

impl Broadcasts {
    /// `None` if it was not heard.
    pub fn outcome(&self, id: u64) -> Option<Result<(), NotStarted>> {
        for (heard_id, outcome) in self.ids.iter().zip(&self.outcomes) {
            if *heard_id == id && outcome.is_some() {
                return *outcome;
            }
        }
        None
    }

    pub fn remember(&mut self, id: u64, outcome: Result<(), NotStarted>) {
        let slot = self.oldest % REMEMBERED;
        self.ids[slot] = id;
        self.outcomes[slot] = Some(outcome);
        self.oldest = slot + 1;
    }
}
