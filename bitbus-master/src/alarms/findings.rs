//! What one survey has found. Of a subject that it does not mention, all is well.

use super::ledger::Condition;
use super::listed::Subject;
use crate::monitor::Level;
use std::collections::BTreeMap;
use std::time::Duration;

pub(super) enum Finding {
    /// It is raised once it has been so for this long.
    Wrong(Condition, Duration),
    /// It cannot be told now, so an alarm stays as it is. That is how one outlasts a restart.
    Unknown,
}

#[derive(Default)]
pub(super) struct Findings(pub BTreeMap<Subject, Finding>);

impl Findings {
    pub fn wrong(&mut self, subject: Subject, level: Level, reason: impl ToString, seconds: u64) {
        let condition = Condition::because(level, reason);
        self.0.insert(
            subject,
            Finding::Wrong(condition, Duration::from_secs(seconds)),
        );
    }

    pub fn unknown(&mut self, subject: Subject) {
        self.0.insert(subject, Finding::Unknown);
    }
}
