//! Which groups may hold the answer to another question. No I/O.
//!
//! To prove that an answer was the right one takes time, so a busy port believes most answers
//! without. If the driver then hears something unasked, a *slip*, any of those may have been the
//! wrong one. They are all read again, with a proof, and the latest of them at once.

/// Groups go by their indices.
#[derive(Default)]
pub(super) struct Suspects {
    /// Those whose answers were believed since the last proof, oldest first, and each only once.
    unproven: Vec<usize>,
    /// Those that were unproven at a slip, and have not been read since. None is in `unproven`.
    suspects: Vec<usize>,
    /// The one among `suspects` that was read just before the slip.
    likeliest: Option<usize>,
}

impl Suspects {
    pub fn contains(&self, group: usize) -> bool {
        self.suspects.contains(&group)
    }

    pub fn likeliest(&self) -> Option<usize> {
        self.likeliest
    }

    /// The group has been read again, so its earlier answer no longer matters.
    pub fn forget(&mut self, group: usize) {
        self.unproven.retain(|other| *other != group);
        self.suspects.retain(|other| *other != group);
        if self.likeliest == Some(group) {
            self.likeliest = None;
        }
    }

    pub fn note_unproven(&mut self, group: usize) {
        debug_assert!(!self.unproven.contains(&group));
        self.unproven.push(group);
    }

    /// Nothing was on its way, so all the answers before were right too.
    pub fn note_proof(&mut self) {
        self.unproven.clear();
    }

    /// Returns the groups that have become suspects.
    pub fn note_slip(&mut self) -> Vec<usize> {
        let groups = std::mem::take(&mut self.unproven);
        if let Some(&latest) = groups.last() {
            self.likeliest = Some(latest);
        }
        self.suspects.extend(&groups);
        groups
    }
}
