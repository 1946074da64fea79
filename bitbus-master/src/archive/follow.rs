//! Follows a station's records in rounds of about a second. Each asks what there is, gives every
//! growing log its new bytes, and spends the rest on the backlog, so nothing large holds up a log.

use super::copier::{Outcome, Round};
use super::remote::Records;
use super::round::{Harvest, Next, ROUND};
use super::setbacks::{Setbacks, Subject};
use super::state::{Follower, Pass};
use super::status::Standing;
use crate::StationHandle;
use crate::bus::Bus;
use bitbus_core::files::FileError;
use bitbus_core::internal::lock;
use bitbus_core::internal::records::{CopyHint, MAX_GROWING, MAX_QUEUED, Offer, Survey};
use std::collections::BTreeSet;
use std::sync::Mutex;
use std::time::Duration;
use tokio::time::{Instant, timeout};

/// The least time from one pass over the station's whole queue to the next, which finds what failed.
const PASS_PERIOD: Duration = Duration::from_secs(5);
/// Within this time a station has offered every growing record, even if they take turns.
const ROTATION: Duration = Duration::from_secs(120);
const MAX_BACKLOG: usize = 256;
/// After this many failures of the archive's own disk in a row, the rest wait for the next pass.
const MAX_DISK_FAILURES: u32 = 8;

impl Follower {
    pub async fn round(
        &mut self,
        station: &StationHandle,
        setbacks: &mut Setbacks,
        standing: &Mutex<Standing>,
    ) -> Result<Next, FileError> {
        let round = &mut Round {
            station,
            source: Records::of(station),
            setbacks,
            harvest: Harvest::default(),
        };
        if self.pass.is_none() && self.next_pass.is_none_or(|next| Instant::now() >= next) {
            self.begin_pass();
        }
        let Survey {
            summary, growing, ..
        } = self.survey(round, standing, false).await?;
        for offer in growing {
            self.take_up(round, offer).await?;
        }
        if !self.backlog.is_empty() {
            // Only so many stations at once, or each one's blocks would take too long.
            if let Ok(_turn) = timeout(ROUND, station.master.bus.collecting.acquire()).await {
                self.work_on_backlog(round, Some(Instant::now() + ROUND))
                    .await?;
            }
            return Ok(Next::After(Duration::ZERO));
        }
        lock(standing).count_off(round.harvest.count);
        let expects_more = summary.waiting > 0
            || summary.is_lively
            || (summary.following > 0 && polls_are_slow(station));
        Ok(match () {
            () if self.pass.is_some() => Next::After(Duration::ZERO),
            () if round.harvest.count >= MAX_GROWING as u64 => Next::After(Duration::ZERO),
            () if round.harvest.count > 0 => Next::After(ROUND),
            () if expects_more => Next::After(2 * ROUND),
            () if summary.troubles > 0 || !round.setbacks.is_empty() => Next::After(PASS_PERIOD),
            () => Next::WhenAnnounced,
        })
    }

    /// One whole pass, in which a log that goes on growing is served once.
    pub async fn collect_all(
        &mut self,
        station: &StationHandle,
        setbacks: &mut Setbacks,
        standing: &Mutex<Standing>,
    ) -> Result<Harvest, FileError> {
        let mut round = Round {
            station,
            source: Records::of(station),
            setbacks,
            harvest: Harvest::default(),
        };
        let mut served = BTreeSet::new();
        self.begin_pass();
        loop {
            let mut growing = self.survey(&mut round, standing, true).await?.growing;
            growing.retain(|offer| served.insert(offer.id));
            if growing.is_empty() && self.backlog.is_empty() && self.pass.is_none() {
                return Ok(round.harvest);
            }
            for offer in growing {
                self.take_up(&mut round, offer).await?;
            }
            self.work_on_backlog(&mut round, None).await?;
        }
    }

    fn begin_pass(&mut self) {
        (self.after, self.copier.disk_failures) = (0, 0);
        self.pass = Some(Pass {
            began: Instant::now(),
            listing: Duration::ZERO,
            margin: Duration::ZERO,
        });
    }

    fn is_resting(&self) -> bool {
        self.copier.disk_failures >= MAX_DISK_FAILURES
    }

    /// Tops up the backlog. Of the growing records, it returns those that are due, oldest first.
    async fn survey(
        &mut self,
        round: &mut Round<'_>,
        standing: &Mutex<Standing>,
        at_once: bool,
    ) -> Result<Survey, FileError> {
        let link = round.station.link().await?.id;
        if std::mem::replace(&mut self.link, link) != link {
            self.backlog.clear();
            self.begin_pass();
        }
        let room = if self.is_resting() {
            0
        } else {
            usize::from(MAX_QUEUED).saturating_sub(self.backlog.len())
        };
        let (known, began) = (lock(standing).summary.troubles_mark, Instant::now());
        let mut survey = round
            .source
            .survey(at_once, self.after, room as u8, known)
            .await?;
        let holdings = self
            .backlog
            .iter()
            .map(|offer| self.copier.holding(offer.id));
        let in_transit = holdings
            .filter(|(_, is_known)| !is_known)
            .map(|(size, _)| size)
            .sum();
        lock(standing).hear_survey(round.station.address(), &survey, in_transit);

        let is_at_the_end =
            survey.queued.len() < room || (room > 0 && survey.last_turn <= self.after);
        if let Some(pass) = &mut self.pass {
            pass.listing += began.elapsed();
            if survey.growing.len() >= MAX_GROWING {
                pass.margin = ROTATION;
            }
        }
        self.after = survey.last_turn;
        for offers in [&mut survey.growing, &mut survey.queued] {
            offers.retain(|offer| round.setbacks.is_due(&Subject::Followed(offer.id)));
        }
        survey
            .queued
            .drain(..)
            .for_each(|offer| self.enqueue(offer));
        let is_over = is_at_the_end || self.is_resting();
        if let Some(pass) = self.pass.take_if(|_| is_over) {
            if is_at_the_end {
                round
                    .setbacks
                    .keep_those_offered_within(pass.began.elapsed() + pass.margin);
            }
            self.next_pass = Some(Instant::now() + PASS_PERIOD.max(pass.listing * 10));
        }
        survey.growing.sort_by_key(|offer| offer.id);
        Ok(survey)
    }

    fn enqueue(&mut self, offer: Offer) {
        let has_room = self.backlog.len() < MAX_BACKLOG;
        match self.backlog.iter_mut().find(|queued| queued.id == offer.id) {
            // Its size stays, so that a log which outruns the line still appears in the archive.
            Some(queued) => {
                *queued = Offer {
                    size: queued.size.min(offer.size),
                    ..offer
                }
            }
            None if has_room => self.backlog.push_back(offer),
            None => {}
        }
    }

    /// Serves a growing record at once if that takes a block or less.
    async fn take_up(&mut self, round: &mut Round<'_>, offer: Offer) -> Result<(), FileError> {
        let lacking = offer.size.saturating_sub(self.copier.holding(offer.id).0);
        let is_queued = self.backlog.iter().any(|queued| queued.id == offer.id);
        let is_quick = lacking <= self.copier.block(round.station).into()
            && !is_queued
            && !self.must_wait(&offer);
        if !is_quick
            || self
                .copier
                .serve(round, &offer, Some(Instant::now()))
                .await?
                == Outcome::Unfinished
        {
            self.enqueue(offer);
        }
        Ok(())
    }

    /// Records of one name are numbered in the order of their age. The oldest never waits.
    fn must_wait(&self, offer: &Offer) -> bool {
        let needs_a_name =
            |offer: &Offer| offer.is_renamed || !matches!(offer.copy, CopyHint::Own(_));
        let may_be_continued = matches!(offer.copy, CopyHint::Earlier(_));
        let goes_first = |it: &Offer| {
            it.id < offer.id
                && (it.is_renamed
                    || (it.name == offer.name && (needs_a_name(it) || may_be_continued)))
        };
        needs_a_name(offer) && self.backlog.iter().any(goes_first)
    }

    async fn work_on_backlog(
        &mut self,
        round: &mut Round<'_>,
        until: Option<Instant>,
    ) -> Result<(), FileError> {
        while let Some(offer) = self.backlog.pop_front() {
            if self.must_wait(&offer) {
                self.backlog.push_back(offer);
                continue;
            }
            let outcome = self.copier.serve(round, &offer, until).await;
            if matches!(outcome, Ok(Outcome::Unfinished) | Err(_)) {
                self.backlog.push_back(offer);
            }
            outcome?;
            if self.is_resting() && until.is_some() {
                self.backlog.clear();
            }
            if until.is_some_and(|until| Instant::now() >= until) {
                break;
            }
        }
        Ok(())
    }
}

/// Whether an announcement may wait so long for its poll that the master had better keep asking.
fn polls_are_slow(station: &StationHandle) -> bool {
    let Bus {
        settings, driver, ..
    } = &*station.master.bus;
    settings
        .engine
        .polling
        .round(driver.look(|engine| engine.listed().len()))
        > 2 * ROUND
}
