//! Follows a station's records in rounds of about a second. Each asks what there is, gives every
//! growing log its new bytes, and spends the rest on the backlog, so nothing large holds up a log.

use super::claims::Claims;
use super::names::Folder;
use super::remote::Records;
use super::replica::{Ends, Replica, at};
use super::setbacks::{Setbacks, Subject};
use super::status::Standing;
use super::{Harvest, Next, is_a_broken_link};
use crate::{Polling, StationHandle};
use bitbus_core::files::FileError;
use bitbus_core::internal::records::{
    CopyHint, LARGEST_BLOCK, MOST_GROWING, MOST_QUEUED, Offer, RecordId, Summary,
};
use bitbus_core::internal::{RawStore, lock};
use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::io::{self, ErrorKind};
use std::sync::Mutex;
use std::time::Duration;
use tokio::time::{Instant, timeout};

const ROUND: Duration = Duration::from_secs(1);
/// The least time from one pass over the station's whole queue to the next, which finds what failed.
const PASS_PERIOD: Duration = Duration::from_secs(5);
const SMALLEST_BLOCK: u16 = 256;
/// Copies whose hash so far is remembered. Past it, one is read again before it is appended to.
const MOST_REMEMBERED: usize = 1024;
const MOST_BACKLOG: usize = 256;
/// After this many failures of the archive's own disk in a row, the rest wait for the next pass.
const MOST_DISK_FAILURES: u32 = 8;

#[derive(Default)]
pub(super) struct Follower {
    /// Turns mean nothing on another link, as the station may have restarted.
    link: u64,
    /// How far this pass has come through the station's queue.
    after: u64,
    pass: Option<Pass>,
    next_pass: Option<Instant>,
    backlog: VecDeque<Offer>,
    /// With the count of `uses` when each was last used.
    replicas: BTreeMap<RecordId, (Replica, u64)>,
    uses: u64,
    claims: Claims,
    /// The bytes that take about a round on this line as it is loaded.
    block: Option<u16>,
    disk_failures: u32,
}

#[derive(Clone, Copy)]
struct Pass {
    /// What listing the queue has cost, which later passes must not spend more than a tenth on.
    listing: Duration,
    /// Every growing record has been offered in it.
    is_complete: bool,
}

/// What one round works with.
struct Round<'a> {
    station: &'a StationHandle,
    source: Records,
    setbacks: &'a mut Setbacks,
    standing: &'a Mutex<Standing>,
    harvest: Harvest,
}

impl<'a> Round<'a> {
    fn new(
        station: &'a StationHandle,
        setbacks: &'a mut Setbacks,
        standing: &'a Mutex<Standing>,
    ) -> Self {
        Self {
            station,
            source: Records::of(station),
            setbacks,
            standing,
            harvest: Harvest::default(),
        }
    }
}

impl Follower {
    pub async fn round(
        &mut self,
        station: &StationHandle,
        setbacks: &mut Setbacks,
        standing: &Mutex<Standing>,
    ) -> Result<Next, FileError> {
        let round = &mut Round::new(station, setbacks, standing);
        if self.pass.is_none() && self.next_pass.is_none_or(|next| Instant::now() >= next) {
            self.begin_pass();
        }
        let (summary, growing) = self.survey(round, false).await?;
        let had_backlog = !self.backlog.is_empty();
        for offer in growing {
            self.take_up(round, offer).await?;
        }
        if round.harvest.count > 0 && !had_backlog && self.backlog.is_empty() {
            // The next survey is a while off, and until then this one must not look behind.
            let summary = &mut lock(standing).summary;
            summary.waiting = summary.waiting.saturating_sub(round.harvest.count as u32);
            summary.waiting_bytes *= u64::from(summary.waiting > 0);
        }
        if had_backlog || !self.backlog.is_empty() {
            // Only so many stations at once, or each one's blocks would take too long.
            if let Ok(_turn) = timeout(ROUND, station.master.bus.collecting.acquire()).await {
                self.work_on_backlog(round, Some(Instant::now() + ROUND)).await?;
            }
            return Ok(Next::After(Duration::ZERO));
        }
        let expects_more = summary.waiting > 0
            || summary.is_lively
            || (summary.following > 0 && polls_are_slow(station));
        Ok(match () {
            () if self.pass.is_some() => Next::After(Duration::ZERO),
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
        let (mut round, mut served) = (Round::new(station, setbacks, standing), BTreeSet::new());
        self.begin_pass();
        loop {
            let (_, mut growing) = self.survey(&mut round, true).await?;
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
        (self.after, self.disk_failures) = (0, 0);
        self.pass = Some(Pass { listing: Duration::ZERO, is_complete: true });
    }

    /// Tops up the backlog, and returns the growing records that are due, oldest first.
    async fn survey(
        &mut self,
        round: &mut Round<'_>,
        at_once: bool,
    ) -> Result<(Summary, Vec<Offer>), FileError> {
        let link = round.station.link().await?.id;
        if std::mem::replace(&mut self.link, link) != link {
            self.backlog.clear();
            self.begin_pass();
        }
        let is_resting = self.disk_failures >= MOST_DISK_FAILURES;
        let room = if is_resting {
            0
        } else {
            usize::from(MOST_QUEUED).saturating_sub(self.backlog.len())
        };
        let (known, began) = (lock(round.standing).summary.troubles_mark, Instant::now());
        let mut survey = round.source.survey(at_once, self.after, room as u8, known).await?;
        let mut standing = lock(round.standing);
        if survey.summary.troubles_mark != known {
            for trouble in survey.troubles.iter().filter(|it| !standing.at_the_station.contains(it))
            {
                tracing::warn!("station {} reports {trouble}", round.station.address());
            }
            standing.at_the_station = survey.troubles;
        }
        standing.hear(survey.summary);
        standing.in_transit = self.in_transit();

        let is_at_the_end =
            survey.queued.len() < room || survey.last_turn <= self.after && room > 0;
        let is_complete = survey.growing.len() < MOST_GROWING;
        self.after = survey.last_turn;
        for offers in [&mut survey.growing, &mut survey.queued] {
            offers.retain(|offer| round.setbacks.is_due(&Subject::Followed(offer.id)));
        }
        survey.queued.into_iter().for_each(|offer| self.enqueue(offer));
        if let Some(pass) = &mut self.pass {
            (pass.listing, pass.is_complete) =
                (pass.listing + began.elapsed(), pass.is_complete && is_complete);
            if is_at_the_end || is_resting {
                if pass.is_complete && !is_resting {
                    round.setbacks.end_pass();
                }
                self.next_pass = Some(Instant::now() + PASS_PERIOD.max(pass.listing * 10));
                self.pass = None;
            }
        }
        survey.growing.sort_by_key(|offer| offer.id);
        Ok((survey.summary, survey.growing))
    }

    fn in_transit(&self) -> u64 {
        let replicas = self.backlog.iter().filter_map(|offer| self.replicas.get(&offer.id));
        replicas
            .filter(|(replica, _)| replica.name.is_none())
            .map(|(replica, _)| replica.prefix.size)
            .sum()
    }

    fn enqueue(&mut self, offer: Offer) {
        let has_room = self.backlog.len() < MOST_BACKLOG;
        match self.backlog.iter_mut().find(|queued| queued.id == offer.id) {
            // Its size stays, so that a log which outruns the line still appears in the archive.
            Some(queued) => *queued = Offer { size: queued.size.min(offer.size), ..offer },
            None if has_room => self.backlog.push_back(offer),
            None => {}
        }
    }

    /// Serves a growing record at once if that takes a block or less.
    async fn take_up(&mut self, round: &mut Round<'_>, offer: Offer) -> Result<(), FileError> {
        let held = self.replicas.get(&offer.id).map_or(0, |(replica, _)| replica.prefix.size);
        let is_small = offer.size.saturating_sub(held) <= self.block(round.station).into();
        let is_queued = self.backlog.iter().any(|queued| queued.id == offer.id);
        if !is_small
            || is_queued
            || self.must_wait(&offer)
            || !self.serve(round, &offer, Some(Instant::now())).await?
        {
            self.enqueue(offer);
        }
        Ok(())
    }

    /// Records of one name are numbered in the order of their age.
    fn must_wait(&self, offer: &Offer) -> bool {
        let needs_a_name =
            |offer: &Offer| offer.is_renamed || !matches!(offer.copy, CopyHint::Own(_));
        let goes_first = |it: &Offer| {
            it.id < offer.id && (it.is_renamed || it.name == offer.name && needs_a_name(it))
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
            match self.serve(round, &offer, until).await {
                Ok(true) => {}
                unfinished => {
                    self.backlog.push_back(offer);
                    unfinished?;
                }
            }
            if self.disk_failures >= MOST_DISK_FAILURES && until.is_some() {
                self.backlog.clear();
            }
            if until.is_some_and(|until| Instant::now() >= until) {
                break;
            }
        }
        Ok(())
    }

    /// Returns false if time ran out. Only a broken link is an error: anything else is a setback.
    async fn serve(
        &mut self,
        round: &mut Round<'_>,
        offer: &Offer,
        until: Option<Instant>,
    ) -> Result<bool, FileError> {
        let folder =
            Folder { store: RawStore(round.station.archive()?), station: round.station.address() };
        let ends = Ends { folder, source: &round.source, offer };
        let (subject, mut spent) = (Subject::Followed(offer.id), Duration::ZERO);
        let error = match self.copy(round.station, ends, until, &mut spent).await {
            Ok(progress) => {
                if progress == Progress::Done {
                    round.setbacks.clear(&subject);
                    (self.disk_failures, round.harvest.count) = (0, round.harvest.count + 1);
                }
                return Ok(progress != Progress::Unfinished);
            }
            Err(error) if is_a_broken_link(&error) => return Err(error),
            Err(error) => error,
        };
        if matches!(error, FileError::Changed(_)) {
            // If this fails too, the setback below says all that there is to say.
            let _ = round.source.snapshot(offer.id).await;
        }
        let is_full = matches!(&error, FileError::Storage { error, .. } if matches!(error.kind(), ErrorKind::StorageFull | ErrorKind::QuotaExceeded));
        if is_full || matches!(error, FileError::NotFound(_)) {
            // A partial file that fills the disk would keep everything else out.
            let _ = folder.store.storage().remove(&ends.partial()).await;
        }
        if !matches!(error, FileError::NotFound(_)) {
            self.disk_failures += u32::from(
                matches!(error, FileError::Storage { .. })
                    && (!is_full || offer.size <= LARGEST_BLOCK as u64),
            );
            let spent = if is_full { spent } else { Duration::ZERO };
            round.setbacks.note(round.station, subject, &offer.name, &error, spent);
            round.harvest.first_error.get_or_insert(error);
        }
        Ok(true)
    }

    /// `spent` is the time that is lost if the partial file has to go.
    async fn copy(
        &mut self,
        station: &StationHandle,
        ends: Ends<'_>,
        until: Option<Instant>,
        spent: &mut Duration,
    ) -> Result<Progress, FileError> {
        let offer = ends.offer;
        let mut replica = match self.replicas.remove(&offer.id) {
            Some((replica, _))
                if replica.prefix.size <= offer.size && replica.is_in_place(ends).await =>
            {
                replica
            }
            _ => match Replica::find(ends, &mut self.claims).await? {
                Some(replica) => replica,
                None => return Ok(Progress::Deferred),
            },
        };
        // Found out here, it costs the line nothing.
        if ends
            .folder
            .store
            .storage()
            .free_space()
            .await
            .is_some_and(|free| free < replica.lacks(offer))
        {
            return Err(at(&offer.name)(io::Error::new(
                ErrorKind::StorageFull,
                "No space left for it",
            )));
        }
        while replica.lacks(offer) > 0 {
            let (block, began) = (self.block(station), Instant::now());
            *spent = replica.age_of_partial();
            if replica.add_block(ends, block).await? == block.into() {
                let fitting = f64::from(block)
                    * (ROUND.as_secs_f64() / began.elapsed().as_secs_f64()).min(4.0);
                self.block = Some((fitting as u16).clamp(SMALLEST_BLOCK, LARGEST_BLOCK as u16));
            }
            if until.is_some_and(|until| Instant::now() >= until) {
                break;
            }
        }
        let progress =
            if replica.lacks(offer) == 0 { Progress::Done } else { Progress::Unfinished };
        if progress == Progress::Done || replica.name.is_some() {
            self.acknowledge(station, ends, &mut replica).await?;
        }
        if progress == Progress::Unfinished
            || replica.prefix.size > LARGEST_BLOCK as u64
            || offer.is_being_written
            || matches!(offer.copy, CopyHint::Own(_))
        {
            self.remember(offer.id, replica);
        }
        Ok(progress)
    }

    async fn acknowledge(
        &mut self,
        station: &StationHandle,
        ends: Ends<'_>,
        replica: &mut Replica,
    ) -> Result<(), FileError> {
        let (offer, former) = (ends.offer, replica.name.clone());
        let new_name = replica.settle(ends, &mut self.claims).await?;
        let (name, path) = (replica.name.clone().unwrap_or_default(), replica.path(ends));
        let is_first = !matches!(offer.copy, CopyHint::Own(_))
            && (former.is_none() || offer.copy != CopyHint::Unknown);
        match (&new_name, &former) {
            (Some(_), Some(former)) => tracing::info!("archived {path}, which was {former}"),
            _ if new_name.is_some() || is_first => tracing::info!("archived {path}"),
            _ => {}
        }
        if new_name.is_some() || is_first || (!offer.is_being_written && replica.lacks(offer) == 0)
        {
            station.announce_archived(path);
        }
        ends.source.acknowledge(offer, replica.prefix.digest(), &name).await?;
        if is_first {
            station.master.bus.engine().count_record(station.address());
        }
        Ok(())
    }

    fn remember(&mut self, id: RecordId, replica: Replica) {
        if self.replicas.len() >= MOST_REMEMBERED {
            let oldest = self.replicas.iter().min_by_key(|(_, (_, used))| *used).map(|(id, _)| *id);
            oldest.and_then(|id| self.replicas.remove(&id));
        }
        self.uses += 1;
        self.replicas.insert(id, (replica, self.uses));
    }

    fn block(&self, station: &StationHandle) -> u16 {
        let by_rate = || station.master.timing().rate().map_or(4096, |rate| rate / 10);
        self.block
            .unwrap_or_else(|| by_rate().clamp(SMALLEST_BLOCK.into(), LARGEST_BLOCK as u32) as u16)
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Progress {
    Done,
    Unfinished,
    /// It is too early to copy it, and it will be offered again.
    Deferred,
}

/// Whether an announcement may wait so long for its poll that the master had better keep asking.
fn polls_are_slow(station: &StationHandle) -> bool {
    let wait = match station.master.bus.settings.polling {
        Polling::Every(period) => period * station.master.bus.engine().listed_count() as u32,
        Polling::Adaptive { longest_wait } => longest_wait,
    };
    wait > 2 * ROUND
}
