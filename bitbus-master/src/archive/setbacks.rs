//! What has failed in one station's collection: why, and when it is worth another try.

use crate::StationHandle;
use bitbus_core::files::FileError;
use bitbus_core::internal::records::RecordId;
use bitbus_core::records::Trouble;
use bitbus_core::{Error, Failure, Refusal};
use std::collections::BTreeMap;
use std::time::Duration;
use tokio::time::Instant;

/// Further records that fail are neither listed nor spared a try in each pass.
const MOST_KEPT: usize = 1000;
const FIRST_PAUSE: Duration = Duration::from_secs(2);
const LONGEST_PAUSE: Duration = Duration::from_secs(60);
/// However long a failing try takes, such tries get one part in this many of the time.
const SHARE: u32 = 20;
/// A file that changes as it is read is ordinary, unless it happens this many times in a row.
const MOST_CHANGES: u32 = 4;

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Subject {
    /// The collection as a whole.
    Station,
    Followed(RecordId),
    Plain(String),
}

struct Setback {
    /// `None` while it is too early to call it one.
    trouble: Option<Trouble>,
    failures: u32,
    retry: Instant,
    /// When the station last offered the record.
    offered: Instant,
}

#[derive(Default)]
pub(super) struct Setbacks(BTreeMap<Subject, Setback>);

impl Setbacks {
    /// Notes a failure that took `spent`, logs it if its cause is new, and returns the pause.
    pub fn note(
        &mut self,
        station: &StationHandle,
        subject: Subject,
        name: &str,
        error: &FileError,
        spent: Duration,
    ) -> Duration {
        let Some(setback) = self.entry(subject) else { return LONGEST_PAUSE };
        setback.failures += 1;
        let is_ordinary = matches!(error, FileError::Changed(_)) && setback.failures < MOST_CHANGES;
        let pause = match is_ordinary {
            true => FIRST_PAUSE / 4,
            false => (FIRST_PAUSE * (1 << (setback.failures - 1).min(8)))
                .min(LONGEST_PAUSE)
                .max(spent * SHARE),
        };
        setback.retry = Instant::now() + pause;
        let trouble = Trouble::new(name, cause(error));
        if !is_ordinary && setback.trouble.as_ref() != Some(&trouble) {
            tracing::warn!("station {} cannot hand over {trouble}", station.address());
            setback.trouble = Some(trouble);
        }
        pause
    }

    /// Leaves a record alone for a moment, after a look that took `spent` and found nothing wrong.
    pub fn postpone(&mut self, subject: Subject, spent: Duration) {
        if let Some(setback) = self.entry(subject) {
            setback.retry =
                Instant::now() + (FIRST_PAUSE / 4).max(spent * SHARE).min(LONGEST_PAUSE);
        }
    }

    fn entry(&mut self, subject: Subject) -> Option<&mut Setback> {
        let has_room =
            self.0.len() < MOST_KEPT || subject == Subject::Station || self.has(&subject);
        let now = Instant::now();
        let new = Setback { trouble: None, failures: 0, retry: now, offered: now };
        has_room.then(|| self.0.entry(subject).or_insert(new))
    }

    pub fn clear(&mut self, subject: &Subject) {
        if let Some(trouble) = self.0.remove(subject).and_then(|setback| setback.trouble) {
            log_mended(&trouble);
        }
    }

    pub fn has(&self, subject: &Subject) -> bool {
        self.0.contains_key(subject)
    }

    /// To be asked of every record that is offered.
    pub fn is_due(&mut self, subject: &Subject) -> bool {
        let Some(setback) = self.0.get_mut(subject) else { return true };
        setback.offered = Instant::now();
        Instant::now() >= setback.retry
    }

    /// Forgets the other records, which have gone from the station.
    pub fn keep_those_offered_within(&mut self, time: Duration) {
        self.0.retain(|subject, setback| {
            let stands = setback.offered.elapsed() <= time || *subject == Subject::Station;
            setback.trouble.iter().filter(|_| !stands).for_each(log_mended);
            stands
        });
    }

    pub fn try_all_again(&mut self) {
        for setback in self.0.values_mut() {
            (setback.failures, setback.retry) = (0, Instant::now());
        }
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn troubles(&self) -> impl Iterator<Item = &Trouble> {
        self.0.values().filter_map(|setback| setback.trouble.as_ref())
    }
}

fn log_mended(trouble: &Trouble) {
    tracing::info!("{}: mended", bitbus_core::printable(&trouble.name));
}

fn cause(error: &FileError) -> String {
    match error {
        FileError::Storage { error, .. } => {
            format!(
                "the archive cannot take it ({error}): mend the master's disk, or make room on it"
            )
        }
        FileError::Changed(_) => {
            "it changes in place faster than it can be copied, and the station has no room for a snapshot: it is archived once it pauses"
                .to_owned()
        }
        FileError::Remote(Error::Refused(Refusal::Failure(failure)))
            if failure.code() == Failure::STORAGE =>
        {
            format!("{}: mend that on the station", failure.text())
        }
        error => error.to_string(),
    }
}
