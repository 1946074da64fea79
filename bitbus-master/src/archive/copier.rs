//! Serves one offer: moves its blocks, names its copy, and tells the station.

use super::names::Folder;
use super::prefix::at;
use super::remote::Records;
use super::replica::Ends;
use super::round::{Harvest, ROUND, is_a_broken_link};
use super::setbacks::{Setbacks, Subject};
use super::state::{Copier, Replica};
use crate::StationHandle;
use bitbus_core::files::FileError;
use bitbus_core::internal::RawStore;
use bitbus_core::internal::records::{CopyHint, LARGEST_BLOCK, Offer, RecordId};
use std::io::{self, ErrorKind};
use std::time::Duration;
use tokio::time::Instant;

const SMALLEST_BLOCK: u16 = 256;
/// Copies whose hash so far is remembered. Past it, one is read again before it is appended to.
const MAX_REMEMBERED: usize = 1024;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Outcome {
    Done,
    /// Time ran out.
    Unfinished,
    /// It failed, or it is too early. The station will offer it again.
    SetBack,
}

/// What one round works with.
pub(super) struct Round<'a> {
    pub station: &'a StationHandle,
    pub source: Records,
    pub setbacks: &'a mut Setbacks,
    pub harvest: Harvest,
}

impl Copier {
    /// The bytes of a record that are here, and whether the station knows of them.
    pub fn holding(&self, id: RecordId) -> (u64, bool) {
        self.replicas
            .get(&id)
            .map_or((0, false), |(it, _)| (it.prefix.size, it.name.is_some()))
    }

    /// Its copy is read again before it is trusted.
    pub fn distrust(&mut self, id: RecordId) {
        self.replicas.remove(&id);
    }

    pub fn block(&self, station: &StationHandle) -> u16 {
        let by_rate = station
            .master
            .timing()
            .rate()
            .map_or(4096, |rate| rate / 10);
        self.block
            .unwrap_or(by_rate.clamp(SMALLEST_BLOCK.into(), LARGEST_BLOCK as u32) as u16)
    }

    /// Moves at least one block. Only a broken link is an error: anything else is a setback.
    pub async fn serve(
        &mut self,
        round: &mut Round<'_>,
        offer: &Offer,
        until: Option<Instant>,
    ) -> Result<Outcome, FileError> {
        let (station, subject, began) =
            (round.station, Subject::Followed(offer.id), Instant::now());
        let folder = Folder {
            store: RawStore(station.archive()?),
            station: station.address(),
        };
        let (ends, mut at_stake) = (
            Ends {
                folder,
                source: &round.source,
                offer,
            },
            Duration::ZERO,
        );
        let error = match self.copy(station, ends, until, &mut at_stake).await {
            Ok(outcome) => {
                match outcome {
                    Outcome::Done => {
                        round.setbacks.clear(&subject);
                        (self.disk_failures, round.harvest.count) = (0, round.harvest.count + 1);
                    }
                    Outcome::SetBack => round.setbacks.postpone(subject, began.elapsed()),
                    Outcome::Unfinished => {}
                }
                return Ok(outcome);
            }
            Err(error) if is_a_broken_link(&error) => return Err(error),
            Err(error) => error,
        };
        let mut wasted = Duration::ZERO;
        match &error {
            FileError::NotFound(_) => {
                let _ = folder.store.storage().remove(&ends.partial()).await;
                round.setbacks.postpone(subject, began.elapsed());
                return Ok(Outcome::SetBack);
            }
            // If this fails too, the setback says all that there is to say.
            FileError::Changed(_) => drop(round.source.snapshot(offer.id).await),
            FileError::Storage { error, .. }
                if matches!(
                    error.kind(),
                    ErrorKind::StorageFull | ErrorKind::QuotaExceeded
                ) =>
            {
                // A partial file that fills the disk would keep out the small records that still fit.
                let _ = folder.store.storage().remove(&ends.partial()).await;
                self.disk_failures += u32::from(offer.size <= LARGEST_BLOCK as u64);
                wasted = at_stake;
            }
            FileError::Storage { .. } => self.disk_failures += 1,
            _ => {}
        }
        round
            .setbacks
            .note(station, subject, &offer.name, &error, wasted);
        round.harvest.first_error.get_or_insert(error);
        Ok(Outcome::SetBack)
    }

    /// `at_stake` is the time that is lost if the partial file has to go.
    async fn copy(
        &mut self,
        station: &StationHandle,
        ends: Ends<'_>,
        until: Option<Instant>,
        at_stake: &mut Duration,
    ) -> Result<Outcome, FileError> {
        let offer = ends.offer;
        let Some(mut replica) = self.replica(ends).await? else {
            return Ok(Outcome::SetBack);
        };
        // Found out here, it costs the line nothing.
        let free = ends.folder.store.storage().free_space().await;
        if free.is_some_and(|free| free < replica.lacks(offer)) {
            return Err(at(&offer.name)(io::Error::new(
                ErrorKind::StorageFull,
                "No space left for it",
            )));
        }
        while replica.lacks(offer) > 0 {
            let (block, began) = (self.block(station), Instant::now());
            *at_stake = replica.age_of_partial();
            if replica.add_block(ends, block).await? == block.into() {
                let growth = (ROUND.as_secs_f64() / began.elapsed().as_secs_f64()).min(4.0);
                self.block = Some(
                    ((f64::from(block) * growth) as u16)
                        .clamp(SMALLEST_BLOCK, LARGEST_BLOCK as u16),
                );
            }
            if until.is_some_and(|until| Instant::now() >= until) {
                break;
            }
        }
        let is_done = replica.lacks(offer) == 0;
        if is_done || replica.name.is_some() {
            self.acknowledge(station, ends, &mut replica).await?;
        }
        let may_grow = offer.is_being_written || matches!(offer.copy, CopyHint::Own(_));
        if !is_done || may_grow || replica.prefix.size > LARGEST_BLOCK as u64 {
            self.remember(offer.id, replica);
        }
        Ok(if is_done {
            Outcome::Done
        } else {
            Outcome::Unfinished
        })
    }

    /// A record that is offered with nothing new may have a damaged copy, so that is read again.
    async fn replica(&mut self, ends: Ends<'_>) -> Result<Option<Replica>, FileError> {
        match self.replicas.remove(&ends.offer.id) {
            Some((replica, _))
                if replica.lacks(ends.offer) > 0 && replica.is_in_place(ends).await =>
            {
                Ok(Some(replica))
            }
            _ => Replica::find(ends, &mut self.namer).await,
        }
    }

    async fn acknowledge(
        &mut self,
        station: &StationHandle,
        ends: Ends<'_>,
        replica: &mut Replica,
    ) -> Result<(), FileError> {
        let (offer, former) = (ends.offer, replica.name.clone());
        let is_newly_named = replica.settle(ends, &mut self.namer).await?;
        let (name, path) = (replica.name.clone().unwrap_or_default(), replica.path(ends));
        let is_first = match offer.copy {
            CopyHint::Own(_) => false,
            CopyHint::Unknown => former.is_none(),
            CopyHint::None | CopyHint::Earlier(_) => true,
        };
        match former {
            Some(former) if is_newly_named => tracing::info!("archived {path}, which was {former}"),
            _ if is_newly_named || is_first => tracing::info!("archived {path}"),
            _ => {}
        }
        if is_newly_named || is_first || (!offer.is_being_written && replica.lacks(offer) == 0) {
            station.announce_archived(path);
        }
        ends.source
            .acknowledge(offer, replica.prefix.digest(), &name)
            .await?;
        if is_first {
            station
                .master
                .bus
                .driver
                .change(|engine| engine.count_record(station.address()));
        }
        Ok(())
    }

    fn remember(&mut self, id: RecordId, replica: Replica) {
        if self.replicas.len() >= MAX_REMEMBERED {
            let oldest = self
                .replicas
                .iter()
                .min_by_key(|(_, (_, used))| *used)
                .map(|(id, _)| *id);
            oldest.and_then(|id| self.replicas.remove(&id));
        }
        self.uses += 1;
        self.replicas.insert(id, (replica, self.uses));
    }
}
