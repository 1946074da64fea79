//! Serves one offer: moves its blocks, has its copy named, and tells the station.

use super::cycle::{CYCLE, Context, Cycle, is_broken_link};
use super::folder::storage_error;
use super::namer::Namer;
use super::remote::RemoteRecords;
use super::replica::{Replica, Transfer};
use super::retry::Subject;
use crate::bus::Bus;
use bitbus_core::files::FileError;
use bitbus_core::internal::records::{CopyHint, MAX_BLOCK, Offer, RecordId};
use rustc_hash::FxHashMap;
use std::io::{self, ErrorKind};
use std::time::Duration;
use tokio::time::Instant;

const MIN_BLOCK_SIZE: u16 = 256;
const MAX_BLOCK_SIZE: u16 = MAX_BLOCK as u16;
/// The first block on a line that has no bit rate, such as TCP.
const DEFAULT_BLOCK: u16 = 4096;
/// About what a byte takes on the line, with its framing.
const BITS_PER_BYTE: u32 = 10;
/// From one block to the next.
const MAX_BLOCK_GROWTH: f64 = 4.0;
/// Copies whose hash so far is remembered. Past it, one is read again before it is appended to.
const MAX_REMEMBERED: usize = 1024;
/// After this many failures of the archive's own disk in a row, the rest wait for the next pass.
const MAX_DISK_FAILURES: u32 = 8;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Outcome {
    /// All that was offered is archived and acknowledged.
    Done,
    /// Time ran out.
    Unfinished,
    /// It failed, or it is too early. The station will offer it again.
    Deferred,
}

/// Why a copy was broken off.
struct Failed {
    error: FileError,
    /// The time that is lost if the partial file has to go.
    invested: Duration,
}

impl From<FileError> for Failed {
    /// For a failure before the first block.
    fn from(error: FileError) -> Self {
        Self {
            error,
            invested: Duration::ZERO,
        }
    }
}

struct Remembered {
    replica: Replica,
    /// The copier's `uses` when this was last served.
    last_use: u64,
}

#[derive(Default)]
pub(super) struct Copier {
    /// Only a cache. A replica is taken out while it is served, so that a failure forgets it.
    remembered: FxHashMap<RecordId, Remembered>,
    uses: u64,
    namer: Namer,
    /// The bytes that take about a cycle on this line as it is loaded. `None` until measured.
    block_size: Option<u16>,
    /// Failures in a row that the next record would meet too.
    disk_failures: u32,
}

impl Copier {
    /// The bytes of a record that are known to be here.
    pub fn copied_size(&self, id: RecordId) -> u64 {
        let remembered = self.remembered.get(&id);
        remembered.map_or(0, |remembered| remembered.replica.size())
    }

    /// The same, but only while they are in a partial file.
    pub fn partial_size(&self, id: RecordId) -> u64 {
        match self.remembered.get(&id) {
            Some(Remembered { replica, .. }) if replica.name().is_none() => replica.size(),
            _ => 0,
        }
    }

    /// Has a record's copy found and hashed again when it is next offered.
    pub fn forget(&mut self, id: RecordId) {
        self.remembered.remove(&id);
    }

    pub fn is_disk_failing(&self) -> bool {
        self.disk_failures >= MAX_DISK_FAILURES
    }

    pub fn trust_disk_again(&mut self) {
        self.disk_failures = 0;
    }

    pub fn block_size(&self, bus: &Bus) -> u16 {
        match (self.block_size, bus.timing.rate()) {
            (Some(measured), _) => measured,
            (None, Some(bit_rate)) => {
                let in_a_second = bit_rate / BITS_PER_BYTE;
                in_a_second.clamp(MIN_BLOCK_SIZE.into(), MAX_BLOCK_SIZE.into()) as u16
            }
            (None, None) => DEFAULT_BLOCK,
        }
    }

    /// Moves at least one block, and more until `deadline`. Only a broken link is an error: any
    /// other failure is noted in `cycle`, and defers just this record.
    pub async fn serve(
        &mut self,
        cycle: &mut Cycle<'_>,
        offer: &Offer,
        deadline: Option<Instant>,
    ) -> Result<Outcome, FileError> {
        let context = cycle.context;
        let subject = Subject::Followed(offer.id);
        let began = Instant::now();
        let transfer = Transfer {
            folder: context.folder,
            source: &RemoteRecords::of(context.client),
            offer,
        };

        match self.copy(context, transfer, deadline).await {
            Ok(Outcome::Done) => {
                cycle.retries.clear(&subject);
                cycle.archived += 1;
                self.disk_failures = 0;
                return Ok(Outcome::Done);
            }
            Ok(Outcome::Unfinished) => return Ok(Outcome::Unfinished),
            Ok(Outcome::Deferred) => cycle.retries.postpone(subject, began.elapsed()),
            Err(Failed { error, .. }) if is_broken_link(&error) => return Err(error),
            Err(Failed {
                error: FileError::NotFound(_),
                ..
            }) => {
                transfer.remove_partial().await;
                cycle.retries.postpone(subject, began.elapsed());
            }
            Err(Failed { error, invested }) => {
                let wasted = self.recover(transfer, &error, invested).await;
                let station = context.client.address;
                let retries = &mut cycle.retries;
                retries.note_failure(station, subject, &offer.name, &error, wasted);
                cycle.first_error.get_or_insert(error);
            }
        }
        Ok(Outcome::Deferred)
    }

    /// Gives the next try a better chance, and returns the line's time that was thrown away for it.
    async fn recover(
        &mut self,
        transfer: Transfer<'_>,
        error: &FileError,
        invested: Duration,
    ) -> Duration {
        match error {
            FileError::Changed(_) => {
                // If this fails too, the record goes on failing as changed, and that is reported.
                let _ = transfer.source.snapshot(transfer.offer.id).await;
            }
            FileError::Storage { error, .. } if is_disk_full(error) => {
                // A partial file that fills the disk would keep out the small records that still fit.
                transfer.remove_partial().await;
                if transfer.offer.size <= MAX_BLOCK_SIZE.into() {
                    self.disk_failures += 1;
                }
                return invested;
            }
            FileError::Storage { .. } => self.disk_failures += 1,
            _ => {}
        }
        Duration::ZERO
    }

    async fn copy(
        &mut self,
        context: Context<'_>,
        transfer: Transfer<'_>,
        deadline: Option<Instant>,
    ) -> Result<Outcome, Failed> {
        let offer = transfer.offer;
        let Some(mut replica) = self.take_replica(transfer).await? else {
            return Ok(Outcome::Deferred);
        };

        // Check for room first, so that no block crosses the line only to be thrown away.
        let free_space = transfer.folder.store.storage().free_space().await;
        if free_space.is_some_and(|free| free < replica.missing(offer)) {
            let full = io::Error::new(ErrorKind::StorageFull, "No space left for it");
            return Err(storage_error(&offer.name)(full).into());
        }

        let mut invested = Duration::ZERO;
        while replica.missing(offer) > 0 {
            let block_size = self.block_size(context.client.bus);
            let began = Instant::now();
            invested = replica.age_of_partial();
            let added = replica.add_block(transfer, block_size).await;
            let bytes_sent = added.map_err(|error| Failed { error, invested })?;
            if bytes_sent == block_size.into() {
                self.adapt_block_size(block_size, began.elapsed());
            }
            if deadline.is_some_and(|deadline| Instant::now() >= deadline) {
                break;
            }
        }

        // A partial file stays hidden until it is whole. What is added to a named one counts at once.
        let is_done = replica.missing(offer) == 0;
        if is_done || replica.name().is_some() {
            let acknowledged = self.acknowledge(context, transfer, &mut replica).await;
            acknowledged.map_err(|error| Failed { error, invested })?;
        }

        let may_grow = offer.is_being_written || matches!(offer.copy, CopyHint::Own(_));
        let is_slow_to_hash = replica.size() > MAX_BLOCK_SIZE.into();
        if !is_done || may_grow || is_slow_to_hash {
            self.remember(offer.id, replica);
        }
        if is_done {
            Ok(Outcome::Done)
        } else {
            Ok(Outcome::Unfinished)
        }
    }

    /// Aims at blocks that take one cycle, given that a full one of `size` took `time`.
    fn adapt_block_size(&mut self, size: u16, time: Duration) {
        let growth = (CYCLE.as_secs_f64() / time.as_secs_f64()).min(MAX_BLOCK_GROWTH);
        let next = (f64::from(size) * growth) as u16;
        self.block_size = Some(next.clamp(MIN_BLOCK_SIZE, MAX_BLOCK_SIZE));
    }

    /// The copy to go on with. `None` means that it is too early to tell.
    async fn take_replica(&mut self, transfer: Transfer<'_>) -> Result<Option<Replica>, FileError> {
        let remembered = self.remembered.remove(&transfer.offer.id);
        // A record that is offered with nothing new may have a damaged copy, so that is read again.
        if let Some(Remembered { replica, .. }) = remembered
            && replica.missing(transfer.offer) > 0
            && replica.is_in_place(transfer).await
        {
            return Ok(Some(replica));
        }
        Replica::find(transfer, &mut self.namer).await
    }

    /// Makes the copy durable under its name, and only then tells the station.
    async fn acknowledge(
        &mut self,
        context: Context<'_>,
        transfer: Transfer<'_>,
        replica: &mut Replica,
    ) -> Result<(), FileError> {
        let offer = transfer.offer;
        let former_name = replica.name().map(str::to_owned);
        let is_newly_named = replica.make_durable(transfer, &mut self.namer).await?;
        debug_assert!(replica.name().is_some());
        let path = replica.path(transfer);

        let is_new_record = match offer.copy {
            CopyHint::Own(_) => false,
            CopyHint::Unknown => former_name.is_none(),
            CopyHint::None | CopyHint::Earlier(_) => true,
        };
        if is_newly_named && let Some(former_name) = former_name {
            tracing::info!("archived {path}, which was {former_name}");
        } else if is_newly_named || is_new_record {
            tracing::info!("archived {path}");
        }
        let has_caught_up = !offer.is_being_written && replica.missing(offer) == 0;
        if is_newly_named || is_new_record || has_caught_up {
            context.announce_archived(path);
        }

        let name = replica.name().unwrap_or_default();
        let source = transfer.source;
        source.acknowledge(offer, replica.digest(), name).await?;
        if is_new_record {
            context.count_record();
        }
        Ok(())
    }

    fn remember(&mut self, id: RecordId, replica: Replica) {
        if self.remembered.len() >= MAX_REMEMBERED {
            let entries = self.remembered.iter();
            if let Some((&oldest, _)) = entries.min_by_key(|(_, entry)| entry.last_use) {
                self.remembered.remove(&oldest);
            }
        }
        self.uses += 1;
        let last_use = self.uses;
        self.remembered.insert(id, Remembered { replica, last_use });
        debug_assert!(self.remembered.len() <= MAX_REMEMBERED);
    }
}

fn is_disk_full(error: &io::Error) -> bool {
    matches!(
        error.kind(),
        ErrorKind::StorageFull | ErrorKind::QuotaExceeded
    )
}
