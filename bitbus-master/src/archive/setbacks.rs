//! What has failed in one station's collection: why, and when it is worth another try.

use bitbus_core::internal::records::RecordId;
use bitbus_core::records::Trouble;
use std::collections::BTreeMap;
use std::time::Duration;
use tokio::time::Instant;

/// Further records that fail are neither listed nor spared a try in each pass.
const MAX_KEPT: usize = 1000;

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Subject {
    /// The collection as a whole.
    Station,
    Followed(RecordId),
    Plain(String),
}

pub(super) struct Setback {
    /// `None` while it is too early to call it one.
    pub trouble: Option<Trouble>,
    pub failures: u32,
    pub retry: Instant,
    /// When the station last offered the record.
    pub offered: Instant,
}

#[derive(Default)]
pub(super) struct Setbacks(BTreeMap<Subject, Setback>);

impl Setbacks {
    pub fn entry(&mut self, subject: Subject) -> Option<&mut Setback> {
        let has_room = self.0.len() < MAX_KEPT || subject == Subject::Station || self.has(&subject);
        let now = Instant::now();
        let new = Setback {
            trouble: None,
            failures: 0,
            retry: now,
            offered: now,
        };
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
        let Some(setback) = self.0.get_mut(subject) else {
            return true;
        };
        setback.offered = Instant::now();
        Instant::now() >= setback.retry
    }

    /// Forgets the other records, which have gone from the station.
    pub fn keep_those_offered_within(&mut self, time: Duration) {
        self.0.retain(|subject, setback| {
            let stands = setback.offered.elapsed() <= time || *subject == Subject::Station;
            setback
                .trouble
                .iter()
                .filter(|_| !stands)
                .for_each(log_mended);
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
        self.0
            .values()
            .filter_map(|setback| setback.trouble.as_ref())
    }
}

fn log_mended(trouble: &Trouble) {
    tracing::info!("{}: mended", bitbus_core::printable(&trouble.name));
}
