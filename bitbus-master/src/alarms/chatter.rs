//! Keeps an alarm that comes and goes from flushing the log, or flooding a phone.
//!
//! An alarm's first ten changes are logged at once. After them, each improvement is held back a
//! minute longer than the last, and is dropped if the alarm returns meanwhile. A change for the worse
//! is never held back, so the log never looks better than things are.

use super::listed::Subject;
use crate::monitor::Level;
use std::collections::BTreeMap;
use std::time::{Duration, SystemTime};

const PROMPT_CHANGES: u32 = 10;
const MAX_HOLD_MINUTES: u32 = 30;
const MINUTE: Duration = Duration::from_secs(60);

/// An alarm's level while it is raised. `None`, for one that has cleared, is the least.
pub(super) type Severity = Option<Level>;

/// What has been logged of one alarm since a person last acted on it.
struct Logged {
    changes: u32,
    /// The time of the last entry, and what that says.
    at: SystemTime,
    severity: Severity,
    /// The alarm is better than that, and the log has yet to say so.
    is_owed: bool,
}

impl Logged {
    fn is_holding(&self, now: SystemTime) -> bool {
        let excess = (self.changes + 1).saturating_sub(PROMPT_CHANGES);
        let hold = MINUTE * excess.min(MAX_HOLD_MINUTES);
        now.duration_since(self.at).is_ok_and(|since| since < hold)
    }
}

/// Has at most one entry for each listed alarm.
#[derive(Default)]
pub(super) struct Chatter {
    logged: BTreeMap<Subject, Logged>,
}

impl Chatter {
    /// Holds back a change to `severity` if it can wait, and returns whether it did.
    pub fn hold_back(&mut self, subject: &Subject, severity: Severity, now: SystemTime) -> bool {
        let Some(logged) = self.logged.get_mut(subject) else {
            return false;
        };
        if severity > logged.severity || !logged.is_holding(now) {
            return false;
        }
        logged.is_owed = severity < logged.severity;
        true
    }

    pub fn note_logged(&mut self, subject: &Subject, severity: Severity, now: SystemTime) {
        let before = self.logged.get(subject).map_or(0, |logged| logged.changes);
        let logged = Logged {
            changes: before.saturating_add(1),
            at: now,
            severity,
            is_owed: false,
        };
        self.logged.insert(subject.clone(), logged);
    }

    /// An earlier run logged `severity` at that time, and died while it held back an improvement.
    pub fn note_owed(&mut self, subject: &Subject, severity: Severity, at: SystemTime) {
        let logged = Logged {
            changes: 0,
            at,
            severity,
            is_owed: true,
        };
        self.logged.insert(subject.clone(), logged);
    }

    pub fn forget(&mut self, subject: &Subject) {
        self.logged.remove(subject);
    }

    /// The alarms whose improvement has waited long enough.
    pub fn due(&self, now: SystemTime) -> Vec<Subject> {
        let mut due = Vec::new();
        for (subject, logged) in &self.logged {
            if logged.is_owed && !logged.is_holding(now) {
                due.push(subject.clone());
            }
        }
        due
    }
}
