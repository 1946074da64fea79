//! What has failed in one station's collection: why, and when it is worth another try.

use bitbus_common::Backoff;
use bitbus_core::files::FileError;
use bitbus_core::internal::records::RecordId;
use bitbus_core::records::Trouble;
use bitbus_core::{Error, Failure, Refusal, printable};
use bitbus_sdlc::Address;
use std::collections::BTreeMap;
use std::time::Duration;
use tokio::time::Instant;

const MAX_PAUSE: Duration = Duration::from_secs(60);
const BACKOFF: Backoff = Backoff::new(Duration::from_secs(2), MAX_PAUSE);
/// After a try that achieved nothing, but showed no fault either.
const SHORT_PAUSE: Duration = Duration::from_millis(500);
/// A pause is at least this many times what its try wasted, so that such tries cannot fill the line.
const PAUSE_FACTOR: u32 = 20;
/// A file that changes as it is read is ordinary, unless it happens this many times in a row.
const MAX_CHANGES: u32 = 4;
/// Further records that fail are not listed, and are tried in each pass.
const MAX_SUBJECTS: usize = 1000;

/// What has failed.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Subject {
    /// The collection as a whole.
    Station,
    Followed(RecordId),
    /// A record of a station that has no ids, by its path there.
    WholeFile(String),
}

struct RetryState {
    /// As it was last logged. `None` while it is too early to call it a fault.
    fault: Option<Trouble>,
    /// In a row.
    failures: u32,
    due: Instant,
    last_offered: Instant,
}

/// Has an entry for each subject from its failure until it succeeds, or is no longer offered.
#[derive(Default)]
pub(super) struct Retries {
    states: BTreeMap<Subject, RetryState>,
}

impl Retries {
    /// Notes a failure that cost the line `wasted`, logs it if its cause is new, and returns the
    /// pause until the next try.
    pub fn note_failure(
        &mut self,
        station: Address,
        subject: Subject,
        name: &str,
        error: &FileError,
        wasted: Duration,
    ) -> Duration {
        let Some(state) = self.entry(subject) else {
            return MAX_PAUSE;
        };
        state.failures += 1;
        if matches!(error, FileError::Changed(_)) && state.failures < MAX_CHANGES {
            state.due = Instant::now() + SHORT_PAUSE;
            return SHORT_PAUSE;
        }

        let fault = Trouble::new(name, explain(error));
        if state.fault.as_ref() != Some(&fault) {
            tracing::warn!("station {station} cannot hand over {fault}");
            state.fault = Some(fault);
        }
        let pause = BACKOFF.delay(state.failures).max(wasted * PAUSE_FACTOR);
        state.due = Instant::now() + pause;
        pause
    }

    /// Leaves a record alone for a moment, after a try that took `spent` and found nothing wrong.
    pub fn postpone(&mut self, subject: Subject, spent: Duration) {
        if let Some(state) = self.entry(subject) {
            state.due = Instant::now() + (spent * PAUSE_FACTOR).clamp(SHORT_PAUSE, MAX_PAUSE);
        }
    }

    /// The subject has succeeded, or is gone.
    pub fn clear(&mut self, subject: &Subject) {
        if let Some(state) = self.states.remove(subject)
            && let Some(fault) = state.fault
        {
            tracing::info!("{}: fixed", printable(&fault.name));
        }
    }

    /// Notes that the station still has a record, and returns whether it may be tried now.
    pub fn take_offer(&mut self, subject: &Subject) -> bool {
        let Some(state) = self.states.get_mut(subject) else {
            return true;
        };
        state.last_offered = Instant::now();
        state.last_offered >= state.due
    }

    /// Forgets the records that have not been offered within `time`, and so are gone.
    pub fn forget_unoffered(&mut self, time: Duration) {
        let mut gone = Vec::new();
        for (subject, state) in &self.states {
            if *subject != Subject::Station && state.last_offered.elapsed() > time {
                gone.push(subject.clone());
            }
        }
        for subject in &gone {
            self.clear(subject);
        }
    }

    pub fn make_all_due(&mut self) {
        for state in self.states.values_mut() {
            state.failures = 0;
            state.due = Instant::now();
        }
    }

    pub fn contains(&self, subject: &Subject) -> bool {
        self.states.contains_key(subject)
    }

    pub fn is_empty(&self) -> bool {
        self.states.is_empty()
    }

    pub fn faults(&self) -> impl Iterator<Item = &Trouble> {
        let states = self.states.values();
        states.filter_map(|state| state.fault.as_ref())
    }

    /// `None` if there is no room for another.
    fn entry(&mut self, subject: Subject) -> Option<&mut RetryState> {
        let is_full = self.states.len() >= MAX_SUBJECTS;
        if is_full && subject != Subject::Station && !self.contains(&subject) {
            return None;
        }
        let now = Instant::now();
        Some(self.states.entry(subject).or_insert(RetryState {
            fault: None,
            failures: 0,
            due: now,
            last_offered: now,
        }))
    }
}

/// The cause, with the end at which it can be put right.
fn explain(error: &FileError) -> String {
    match error {
        FileError::Storage { error, .. } => format!(
            "the archive cannot take it ({error}): fix the master's disk, or make room on it"
        ),
        FileError::Changed(_) => "it changes in place faster than it can be copied, and the \
            station has no room for a snapshot: it is archived once it pauses"
            .to_owned(),
        FileError::Remote(Error::Refused(Refusal::Failure(failure)))
            if failure.code() == Failure::STORAGE =>
        {
            format!("{}: fix that on the station", failure.text())
        }
        error => error.to_string(),
    }
}
