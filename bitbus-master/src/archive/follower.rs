//! Decides which of a station's records is copied when.
//!
//! Each cycle begins with a *survey*, whose answer has two lists. The *growing* records get their
//! new bytes at once, if those fit one block. The rest of the cycle goes to the *queue*, in which
//! each record that is left unfinished moves to the back. So nothing large holds up a log.
//!
//! The station may have far more waiting than one survey can list, so each survey goes on from the
//! position where the last one ended. A record that failed lies behind that position. To find those,
//! a *pass* lists the station's queue from its start every few seconds.

use super::copier::{Copier, Outcome};
use super::cycle::{CYCLE, Cycle, Next};
use super::remote::{RemoteRecords, Urgency};
use super::retry::{Retries, Subject};
use crate::bus::Bus;
use bitbus_core::files::FileError;
use bitbus_core::internal::lock;
use bitbus_core::internal::records::{CopyHint, MAX_GROWING, MAX_QUEUED, Offer, RecordId, Summary};
use rustc_hash::FxHashSet;
use std::collections::VecDeque;
use std::time::Duration;
use tokio::time::{Instant, timeout};

/// The least time from the end of one pass to the start of the next.
const PASS_PERIOD: Duration = Duration::from_secs(5);
/// That time is also this many times what the pass's surveys took, to leave the line free.
const PASS_PAUSE_FACTOR: u32 = 10;
/// Within this time a station has offered every growing record, even if no survey holds them all.
const ALL_GROWING_OFFERED: Duration = Duration::from_secs(120);
const MAX_QUEUE: usize = 256;

#[derive(Default)]
pub(super) struct Follower {
    copier: Copier,
    /// The link of the last survey. On another one the station may have restarted, so that
    /// `position` and `queue` mean nothing.
    link: u64,
    /// How far the station's queue has been listed.
    position: u64,
    /// The pass that is under way.
    pass: Option<Pass>,
    next_pass: Option<Instant>,
    /// Offers that wait for their bytes. No record is in it twice.
    queue: VecDeque<Offer>,
}

/// A listing of the station's queue from its start.
struct Pass {
    began: Instant,
    /// What its surveys have cost the line.
    surveying: Duration,
    /// A record that has not been offered since this long before the pass began is gone.
    margin: Duration,
}

/// What a survey leaves to be done at once.
struct Surveyed {
    summary: Summary,
    /// Those that are due, oldest first.
    growing: Vec<Offer>,
}

impl Follower {
    pub async fn cycle(&mut self, cycle: &mut Cycle<'_>) -> Result<Next, FileError> {
        let is_pass_due = self.next_pass.is_none_or(|next| Instant::now() >= next);
        if self.pass.is_none() && is_pass_due {
            self.begin_pass();
        }

        let surveyed = self.survey(cycle, Urgency::Routine).await?;
        for offer in surveyed.growing {
            self.serve_growing(cycle, offer).await?;
        }

        if self.queue.is_empty() {
            lock(cycle.progress).count_archived(cycle.archived);
            return Ok(self.next_cycle(cycle, surveyed.summary));
        }
        // If other stations have all the permits, the logs must still be served in the next cycle.
        if let Ok(_permit) = timeout(CYCLE, cycle.context.collecting.acquire()).await {
            self.serve_queue(cycle, Some(Instant::now() + CYCLE))
                .await?;
        }
        Ok(Next::After(Duration::ZERO))
    }

    /// One whole pass, in which a log that goes on growing is served once.
    pub async fn collect_all(&mut self, cycle: &mut Cycle<'_>) -> Result<(), FileError> {
        let mut served = FxHashSet::default();
        self.begin_pass();
        loop {
            let mut growing = Vec::new();
            for offer in self.survey(cycle, Urgency::AtOnce).await?.growing {
                if served.insert(offer.id) {
                    growing.push(offer);
                }
            }
            if growing.is_empty() && self.queue.is_empty() && self.pass.is_none() {
                return Ok(());
            }
            for offer in growing {
                self.serve_growing(cycle, offer).await?;
            }
            self.serve_queue(cycle, None).await?;
        }
    }

    pub fn distrust(&mut self, id: RecordId) {
        self.copier.forget(id);
    }

    /// For a cycle that has left the queue empty.
    fn next_cycle(&self, cycle: &Cycle<'_>, summary: Summary) -> Next {
        let survey_was_full = cycle.archived >= MAX_GROWING as u64;
        let expects_more = summary.waiting > 0
            || summary.is_lively
            || (summary.following > 0 && polls_are_slow(cycle.context.client.bus));
        if self.pass.is_some() || survey_was_full {
            Next::After(Duration::ZERO)
        } else if cycle.archived > 0 {
            Next::After(CYCLE)
        } else if expects_more {
            Next::After(2 * CYCLE)
        } else if summary.faults > 0 || !cycle.retries.is_empty() {
            Next::After(PASS_PERIOD)
        } else {
            Next::WhenAnnounced
        }
    }

    fn begin_pass(&mut self) {
        self.position = 0;
        self.copier.trust_disk_again();
        self.pass = Some(Pass {
            began: Instant::now(),
            surveying: Duration::ZERO,
            margin: Duration::ZERO,
        });
    }

    /// Asks the station what it has, and tops up the queue.
    async fn survey(
        &mut self,
        cycle: &mut Cycle<'_>,
        urgency: Urgency,
    ) -> Result<Surveyed, FileError> {
        let client = cycle.context.client;
        let link = client.link().await?.id;
        if link != self.link {
            self.link = link;
            self.queue.clear();
            self.begin_pass();
        }

        let room = if self.copier.is_disk_failing() {
            0
        } else {
            usize::from(MAX_QUEUED).saturating_sub(self.queue.len())
        };
        let known_faults = lock(cycle.progress).faults_mark();
        let began = Instant::now();
        let survey = RemoteRecords::of(client)
            .survey(urgency, self.position, room as u8, known_faults)
            .await?;
        lock(cycle.progress).take_survey(client.address, &survey, self.bytes_in_transit());

        if let Some(pass) = &mut self.pass {
            pass.surveying += began.elapsed();
            if survey.growing.len() >= MAX_GROWING {
                pass.margin = ALL_GROWING_OFFERED;
            }
        }
        let has_not_moved = room > 0 && survey.last_position <= self.position;
        let is_all_listed = survey.queued.len() < room || has_not_moved;
        self.position = survey.last_position;

        let mut growing = due_offers(survey.growing, cycle.retries);
        growing.sort_unstable_by_key(|offer| offer.id);
        for offer in due_offers(survey.queued, cycle.retries) {
            self.enqueue(offer);
        }

        let ends_pass = is_all_listed || self.copier.is_disk_failing();
        if ends_pass && let Some(pass) = self.pass.take() {
            if is_all_listed {
                let retries = &mut cycle.retries;
                retries.forget_unoffered(pass.began.elapsed() + pass.margin);
            }
            let pause = PASS_PERIOD.max(pass.surveying * PASS_PAUSE_FACTOR);
            self.next_pass = Some(Instant::now() + pause);
        }
        Ok(Surveyed {
            summary: survey.summary,
            growing,
        })
    }

    /// The bytes in the partial files of queued records, which the station still counts as waiting.
    fn bytes_in_transit(&self) -> u64 {
        let queued = self.queue.iter();
        queued.map(|offer| self.copier.partial_size(offer.id)).sum()
    }

    fn enqueue(&mut self, offer: Offer) {
        if let Some(queued) = self.queue.iter_mut().find(|queued| queued.id == offer.id) {
            // Its size stays, so that a log which outruns the line still appears in the archive.
            let size = queued.size.min(offer.size);
            *queued = Offer { size, ..offer };
        } else if self.queue.len() < MAX_QUEUE {
            self.queue.push_back(offer);
        }
    }

    /// Serves a growing record at once if that takes a block or less, and otherwise queues it.
    async fn serve_growing(
        &mut self,
        cycle: &mut Cycle<'_>,
        offer: Offer,
    ) -> Result<(), FileError> {
        let missing = offer.size.saturating_sub(self.copier.copied_size(offer.id));
        let fits_a_block = missing <= self.copier.block_size(cycle.context.client.bus).into();
        let is_queued = self.queue.iter().any(|queued| queued.id == offer.id);
        if !fits_a_block || is_queued || self.must_wait(&offer) {
            self.enqueue(offer);
            return Ok(());
        }

        let after_one_block = Some(Instant::now());
        let outcome = self.copier.serve(cycle, &offer, after_one_block).await?;
        if outcome == Outcome::Unfinished {
            self.enqueue(offer);
        }
        Ok(())
    }

    /// Serves the queue until it is empty, or `deadline` has passed.
    async fn serve_queue(
        &mut self,
        cycle: &mut Cycle<'_>,
        deadline: Option<Instant>,
    ) -> Result<(), FileError> {
        while let Some(offer) = self.queue.pop_front() {
            // This cannot spin, since the oldest record in the queue never waits.
            if self.must_wait(&offer) {
                self.queue.push_back(offer);
                continue;
            }
            match self.copier.serve(cycle, &offer, deadline).await {
                Ok(Outcome::Done | Outcome::Deferred) => {}
                Ok(Outcome::Unfinished) => self.queue.push_back(offer),
                Err(broken_link) => {
                    self.queue.push_back(offer);
                    return Err(broken_link);
                }
            }

            // A collection that was asked for has no deadline, and tries every record.
            let Some(deadline) = deadline else { continue };
            if self.copier.is_disk_failing() {
                self.queue.clear();
            }
            if Instant::now() >= deadline {
                break;
            }
        }
        Ok(())
    }

    /// Records of one name are numbered in the order of their age. So one that needs a name waits
    /// for each older one in the queue that may take, free or extend a file of that name.
    fn must_wait(&self, offer: &Offer) -> bool {
        let may_continue_a_file = matches!(offer.copy, CopyHint::Earlier(_));
        let goes_first = |other: &Offer| {
            let competes = other.name == offer.name && (needs_name(other) || may_continue_a_file);
            other.id < offer.id && (other.is_renamed || competes)
        };
        needs_name(offer) && self.queue.iter().any(goes_first)
    }
}

fn needs_name(offer: &Offer) -> bool {
    offer.is_renamed || !matches!(offer.copy, CopyHint::Own(_))
}

/// Leaves out the records that have failed lately, and notes that the station still has those.
fn due_offers(offers: Vec<Offer>, retries: &mut Retries) -> Vec<Offer> {
    let mut due = Vec::with_capacity(offers.len());
    for offer in offers {
        if retries.take_offer(&Subject::Followed(offer.id)) {
            due.push(offer);
        }
    }
    due
}

/// Whether an announcement may wait so long for its poll that the master had better keep asking.
fn polls_are_slow(bus: &Bus) -> bool {
    let listed = bus.driver.look(|engine| engine.listed().len());
    bus.settings.polling.round(listed) > 2 * CYCLE
}
