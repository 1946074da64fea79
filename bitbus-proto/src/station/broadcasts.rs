use super::settings::NotStarted;

/// A master has one broadcast under way at a time, so this is plenty.
const KEPT: usize = 16;

/// The latest broadcasts, and whether each was started. They outlast a reset, which one may be.
#[derive(Default)]
pub(super) struct Broadcasts {
    // Apart, since padding would double their size.
    ids: [u64; KEPT],
    outcomes: [Option<Result<(), NotStarted>>; KEPT],
    oldest: usize,
}

impl Broadcasts {
    /// `None` if it was not heard.
    pub fn outcome(&self, id: u64) -> Option<Result<(), NotStarted>> {
        let mut heard = self
            .ids
            .iter()
            .zip(&self.outcomes)
            .filter(|(other, _)| **other == id);
        heard.find_map(|(_, outcome)| *outcome)
    }

    pub fn record(&mut self, id: u64, outcome: Result<(), NotStarted>) {
        let slot = self.oldest % KEPT;
        (self.ids[slot], self.outcomes[slot], self.oldest) = (id, Some(outcome), slot + 1);
    }
}
