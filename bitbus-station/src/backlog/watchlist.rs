//! Which points' scans are overdue. It does no I/O.

use super::stamp::Stamp;
use bitbus_core::points::Datum;
use std::collections::VecDeque;
use std::time::Duration;
use tokio::time::Instant;

/// A scan of a fast point may be this late just because one turn on the line was long.
const MIN_GRACE: Duration = Duration::from_millis(250);
/// A master that dies may not have stored what it was sent in this time.
const UNSURE_MICROS: i64 = 2_000_000;
const MAX_UNSURE: usize = 2000;

pub(super) struct Taken {
    /// The point's place in the description.
    pub index: usize,
    pub period: Duration,
    pub stamp: Stamp,
    pub datum: Option<Datum>,
    /// It answered a scan.
    pub was_sent: bool,
}

struct Watched {
    period: Duration,
    due: Instant,
    /// The latest answers to scans.
    unsure: VecDeque<(Stamp, Option<Datum>)>,
}

impl Watched {
    fn expect_scan(&mut self, now: Instant) {
        self.due = now + self.period + (self.period / 2).max(MIN_GRACE);
    }
}

/// `None` for a point that the master has not asked for.
#[derive(Default)]
pub(super) struct Watchlist(Vec<Option<Watched>>);

impl Watchlist {
    /// Returns whether anything is new.
    pub fn plan(&mut self, periods: Vec<Option<Duration>>, now: Instant) -> bool {
        let mut has_changed = false;
        self.0.resize_with(periods.len(), || None);
        for (watched, period) in self.0.iter_mut().zip(periods) {
            if watched.as_ref().map(|watched| watched.period) != period {
                *watched = period.map(|period| Watched {
                    period,
                    due: now,
                    unsure: VecDeque::new(),
                });
                if let Some(watched) = watched {
                    watched.expect_scan(now);
                }
                has_changed = true;
            }
        }
        has_changed
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// `answer` is `None` while the point is still being measured.
    pub fn note_scan(
        &mut self,
        index: usize,
        answer: Option<Option<Datum>>,
        stamp: Stamp,
        now: Instant,
    ) {
        let Some(Some(watched)) = self.0.get_mut(index) else {
            return;
        };
        watched.expect_scan(now);
        if let Some(datum) = answer {
            let is_sure =
                |(earlier, _): &(Stamp, _)| stamp.time.saturating_sub(earlier.time) > UNSURE_MICROS;
            while watched.unsure.front().is_some_and(is_sure) || watched.unsure.len() >= MAX_UNSURE
            {
                watched.unsure.pop_front();
            }
            watched.unsure.push_back((stamp, datum));
        }
    }

    pub fn next_due(&self) -> Option<Instant> {
        self.0.iter().flatten().map(|watched| watched.due).min()
    }

    /// The points to be sampled now, with their periods. Their latest answers go into `taken`.
    pub fn take_due(&mut self, now: Instant, taken: &mut Vec<Taken>) -> Vec<(usize, Duration)> {
        let mut due = Vec::new();
        for (index, watched) in self.0.iter_mut().enumerate() {
            let Some(watched) = watched.as_mut().filter(|watched| watched.due <= now) else {
                continue;
            };
            let period = watched.period;
            // Samples that were missed are not made up in a burst.
            watched.due = (watched.due + period).max(now + period * 3 / 4);
            taken.extend(watched.unsure.drain(..).map(|(stamp, datum)| Taken {
                index,
                period,
                stamp,
                datum,
                was_sent: true,
            }));
            due.push((index, period));
        }
        due
    }
}
