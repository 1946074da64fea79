use super::setbacks::Setbacks;
use bitbus_core::internal::records::{Summary, Survey};
use bitbus_core::printable;
use bitbus_core::records::Trouble;
use bitbus_sdlc::Address;
use std::time::Duration;
use tokio::time::Instant;

/// How far the archive is behind one station, as the master last heard.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct RecordStatus {
    /// Records that are not yet archived as they are now.
    pub waiting: u64,
    /// The bytes that they still need.
    pub waiting_bytes: u64,
    /// For how long the oldest of those bytes has waited. While the station is silent, a log that
    /// was growing counts as waiting.
    pub behind: Duration,
    /// Records that may still grow, and are watched for it.
    pub following: u64,
    /// How many troubles stand, at either end.
    pub trouble_count: u64,
    /// The first of them: up to 16 that the station sees, and up to 100 that the master has met.
    pub troubles: Vec<Trouble>,
}

/// A growing log that has not been heard of for longer than this may be behind.
const OUT_OF_TOUCH: Duration = Duration::from_secs(5);

/// What a [`RecordStatus`] is made from.
#[derive(Default)]
pub(super) struct Standing {
    pub summary: Summary,
    pub heard: Option<Instant>,
    /// Bytes in partial files, of which the station knows nothing.
    pub in_transit: u64,
    pub at_the_station: Vec<Trouble>,
    here: (u64, Vec<Trouble>),
}

impl Standing {
    pub fn hear(&mut self, summary: Summary) {
        (self.summary, self.heard) = (summary, Some(Instant::now()));
    }

    pub fn hear_survey(&mut self, station: Address, survey: &Survey, in_transit: u64) {
        if survey.summary.troubles_mark != self.summary.troubles_mark {
            for trouble in survey
                .troubles
                .iter()
                .filter(|it| !self.at_the_station.contains(it))
            {
                tracing::warn!("station {station} reports {trouble}");
            }
            for trouble in self
                .at_the_station
                .iter()
                .filter(|_| survey.summary.troubles == 0)
            {
                tracing::info!(
                    "station {station} reports {}: mended",
                    printable(&trouble.name)
                );
            }
            self.at_the_station.clone_from(&survey.troubles);
        }
        self.hear(survey.summary);
        self.in_transit = in_transit;
    }

    /// So many records have been brought up to date since the station was heard.
    pub fn count_off(&mut self, count: u64) {
        self.summary.waiting = self.summary.waiting.saturating_sub(count as u32);
        if self.summary.waiting == 0 {
            self.summary.waiting_bytes = 0;
        }
    }

    pub fn show(&mut self, setbacks: &Setbacks) {
        self.here = (
            setbacks.troubles().count() as u64,
            setbacks.troubles().take(100).cloned().collect(),
        );
    }

    pub fn status(&self) -> RecordStatus {
        let (summary, since) = (
            self.summary,
            self.heard.map_or(Duration::ZERO, |it| it.elapsed()),
        );
        let is_behind = summary.waiting > 0 || (summary.is_lively && since > OUT_OF_TOUCH);
        RecordStatus {
            waiting: summary.waiting.into(),
            waiting_bytes: summary.waiting_bytes.saturating_sub(self.in_transit),
            behind: if is_behind {
                summary.behind + since
            } else {
                Duration::ZERO
            },
            following: summary.following.into(),
            trouble_count: u64::from(summary.troubles) + self.here.0,
            troubles: self
                .at_the_station
                .iter()
                .chain(&self.here.1)
                .cloned()
                .collect(),
        }
    }
}
