//! What one survey has found. Of a subject that it does not mention, all is well.

use super::ledger::Condition;
use super::listed::Subject;
use crate::monitor::Level;
use std::collections::BTreeMap;
use std::time::Duration;

/// The delay of a fault that is raised as soon as it is seen.
pub(super) const AT_ONCE: Duration = Duration::ZERO;

pub(super) enum Finding {
    /// It is raised once it has been so for `delay`.
    Wrong {
        condition: Condition,
        delay: Duration,
    },
    /// It cannot be told now, so an alarm stays as it is. That is how one outlasts a restart.
    Unknown,
}

#[derive(Default)]
pub(super) struct Findings {
    by_subject: BTreeMap<Subject, Finding>,
}

impl Findings {
    pub fn wrong(
        &mut self,
        subject: Subject,
        level: Level,
        reason: impl ToString,
        delay: Duration,
    ) {
        let condition = Condition::because(level, reason);
        let finding = Finding::Wrong { condition, delay };
        self.by_subject.insert(subject, finding);
    }

    pub fn unknown(&mut self, subject: Subject) {
        self.by_subject.insert(subject, Finding::Unknown);
    }

    pub fn mentions(&self, subject: &Subject) -> bool {
        self.by_subject.contains_key(subject)
    }

    pub fn into_all(self) -> BTreeMap<Subject, Finding> {
        self.by_subject
    }
}
