//! Notes a setback, and sets the pause before the next try.

use super::setbacks::{Setbacks, Subject};
use crate::StationHandle;
use bitbus_core::files::FileError;
use bitbus_core::records::Trouble;
use bitbus_core::{Error, Failure, Refusal};
use std::time::Duration;
use tokio::time::Instant;

const FIRST_PAUSE: Duration = Duration::from_secs(2);
const MAX_PAUSE: Duration = Duration::from_secs(60);
/// However long a failing try takes, such tries get one part in this many of the time.
const SHARE: u32 = 20;
/// A file that changes as it is read is ordinary, unless it happens this many times in a row.
const MAX_CHANGES: u32 = 4;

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
        let Some(setback) = self.entry(subject) else {
            return MAX_PAUSE;
        };
        setback.failures += 1;
        let is_ordinary = matches!(error, FileError::Changed(_)) && setback.failures < MAX_CHANGES;
        let pause = match is_ordinary {
            true => FIRST_PAUSE / 4,
            false => (FIRST_PAUSE * (1 << (setback.failures - 1).min(8)))
                .min(MAX_PAUSE)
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
            setback.retry = Instant::now() + (FIRST_PAUSE / 4).max(spent * SHARE).min(MAX_PAUSE);
        }
    }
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
