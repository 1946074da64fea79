//! How far the archive is behind one station.

use super::retry::Retries;
use bitbus_core::files::FileInfo;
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
    /// How many faults stand, at either end.
    pub trouble_count: u64,
    /// The first of those: up to 16 that the station sees, and up to 100 that the master has met.
    pub troubles: Vec<Trouble>,
}

/// A growing log that has not been heard of for longer than this may be behind.
const OUT_OF_TOUCH: Duration = Duration::from_secs(5);
/// Of the master's own faults.
const MAX_FAULTS_SHOWN: usize = 100;

/// What a [`RecordStatus`] is made from.
#[derive(Default)]
pub(super) struct Progress {
    /// As the station last gave it, less what has been archived since.
    summary: Summary,
    heard: Option<Instant>,
    /// Bytes in partial files, of which the station knows nothing.
    in_transit: u64,
    station_faults: Vec<Trouble>,
    /// The first of `master_fault_count`.
    master_faults: Vec<Trouble>,
    master_fault_count: u64,
}

impl Progress {
    /// Stands for the station's faults as they are known here, so that it need not repeat them.
    pub fn faults_mark(&self) -> u32 {
        self.summary.faults_mark
    }

    pub fn take_survey(&mut self, station: Address, survey: &Survey, in_transit: u64) {
        if survey.summary.faults_mark != self.faults_mark() {
            self.log_changed_faults(station, survey);
            self.station_faults.clone_from(&survey.faults);
        }
        self.summary = survey.summary;
        self.heard = Some(Instant::now());
        self.in_transit = in_transit;
    }

    fn log_changed_faults(&self, station: Address, survey: &Survey) {
        for fault in &survey.faults {
            if !self.station_faults.contains(fault) {
                tracing::warn!("station {station} reports {fault}");
            }
        }
        // A survey lists only the first faults, so one that is absent may still stand.
        if survey.summary.faults == 0 {
            for fault in &self.station_faults {
                let name = printable(&fault.name);
                tracing::info!("station {station} reports {name}: fixed");
            }
        }
    }

    /// So many records have been brought up to date since the last survey.
    pub fn count_archived(&mut self, count: u64) {
        self.summary.waiting = self.summary.waiting.saturating_sub(count as u32);
        if self.summary.waiting == 0 {
            self.summary.waiting_bytes = 0;
        }
    }

    /// Takes the place of a survey, for a station whose records are copied whole.
    pub fn take_listing(&mut self, waiting: &[FileInfo]) {
        let sizes = waiting.iter().map(|file| file.size);
        self.summary = Summary {
            waiting: waiting.len() as u32,
            waiting_bytes: sizes.fold(0, u64::saturating_add),
            // The station does not say how old they are, so that counts from when they were first seen.
            behind: self.status().behind,
            ..Summary::default()
        };
        self.heard = Some(Instant::now());
        self.in_transit = 0;
        self.station_faults.clear();
    }

    /// One file of the last listing no longer waits.
    pub fn count_whole_file(&mut self, size: u64) {
        self.summary.waiting = self.summary.waiting.saturating_sub(1);
        self.summary.waiting_bytes = self.summary.waiting_bytes.saturating_sub(size);
    }

    pub fn show_faults(&mut self, retries: &Retries) {
        self.master_fault_count = retries.faults().count() as u64;
        self.master_faults = retries.faults().take(MAX_FAULTS_SHOWN).cloned().collect();
    }

    pub fn status(&self) -> RecordStatus {
        let summary = self.summary;
        let silence = self.heard.map_or(Duration::ZERO, |heard| heard.elapsed());
        let is_behind = summary.waiting > 0 || (summary.is_lively && silence > OUT_OF_TOUCH);
        let behind = if is_behind {
            summary.behind + silence
        } else {
            Duration::ZERO
        };
        let faults = self.station_faults.iter().chain(&self.master_faults);
        RecordStatus {
            waiting: summary.waiting.into(),
            waiting_bytes: summary.waiting_bytes.saturating_sub(self.in_transit),
            behind,
            following: summary.following.into(),
            trouble_count: u64::from(summary.faults) + self.master_fault_count,
            troubles: faults.cloned().collect(),
        }
    }
}
