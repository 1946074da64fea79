//! Seals the journal and merges small blocks, beside the commits and on a connection of its own.
//!
//! Each step reads, compresses with no lock held, and then writes in one short transaction, which
//! first checks that nobody else has done the same.

use super::blocks::{self, Block, MIN_LARGE_BLOCK, Packing, float_points};
use super::codec::decode_row;
use super::error::StoreError;
use super::retention::Retention;
use super::sample::Sample;
use super::schema::{self, State};
use super::{expire, migrate};
use rusqlite::{Connection, TransactionBehavior, params};
use std::collections::BTreeMap;
use tokio_util::sync::CancellationToken;

/// Readers hold the unsealed journal in memory, so it is sealed at this many samples or rows.
const MAX_UNSEALED: i64 = 1_000_000;
const MAX_UNSEALED_ROWS: i64 = 1200;
/// A little more, so that one step takes all that was due and what has come since.
const SAMPLES_IN_A_SEAL: i64 = MAX_UNSEALED + MAX_UNSEALED / 5;
/// With more points than this, compressing each one's few samples takes longer than it is worth.
const MANY_POINTS: usize = 1000;
/// A point's small blocks are merged once it has this many, even if that gives few samples.
const MAX_SMALL_BLOCKS: i64 = 48;
const SAMPLES_IN_A_MERGE: usize = 200_000;
/// What a sample takes before it is compressed.
const PLAIN_BYTES: i64 = 12;
/// A file is not vacuumed for its size unless it is over twice this, however small its limit.
const MIN_VACUUM_BYTES: i64 = 8 << 20;

/// The rows of the journal that are not sealed.
#[derive(Clone, Copy)]
pub(super) struct Unsealed {
    pub rows: i64,
    pub samples: i64,
    /// The odometer at the first of them.
    first_written: i64,
}

impl Unsealed {
    pub fn read(connection: &Connection, state: &State) -> rusqlite::Result<Self> {
        let select = "SELECT count(*), ifnull(sum(count), 0), ifnull(min(written), ?2)
            FROM journal WHERE id > ?1";
        connection.query_row(select, [state.sealed, state.odometer], |row| {
            Ok(Self {
                rows: row.get(0)?,
                samples: row.get(1)?,
                first_written: row.get(2)?,
            })
        })
    }

    fn is_due(&self, state: &State, retention: Retention) -> bool {
        let max_samples = (max_uncompressed(retention) / 4).clamp(1, MAX_UNSEALED);
        self.rows >= MAX_UNSEALED_ROWS
            || self.samples >= max_samples
            || state.odometer - self.first_written >= retention.grain()
    }
}

/// The samples that may wait to be compressed: a fifth of the room, so as not to crowd out the rest.
fn max_uncompressed(retention: Retention) -> i64 {
    let room = retention.max_bytes() / PLAIN_BYTES;
    retention.max_rows().min(room) / 5
}

/// After a migration, or when the file is far too large, as after its limit was lowered.
fn needs_vacuum(
    connection: &Connection,
    state: &State,
    retention: Retention,
) -> rusqlite::Result<bool> {
    let size = schema::size(connection)?;
    let limit = retention.max_bytes().max(MIN_VACUUM_BYTES);
    let is_bloated = size.free > size.used / 2 && size.total() / 2 > limit;
    Ok(retention.shrinks && state.migrated.is_none() && (state.needs_vacuum || is_bloated))
}

pub(super) fn is_due(
    connection: &Connection,
    state: &State,
    unsealed: Unsealed,
    retention: Retention,
) -> rusqlite::Result<bool> {
    Ok(state.migrated.is_some()
        || unsealed.is_due(state, retention)
        || expire::is_due(connection, state, retention)?
        || needs_vacuum(connection, state, retention)?)
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Ending {
    Normal,
    /// A vacuum failed, most likely for want of room.
    CouldNotShrink,
}

/// Does all that is due, the most pressing first, or as much as it can before `stop`.
pub(super) fn run(
    connection: &mut Connection,
    retention: Retention,
    stop: &CancellationToken,
) -> Result<Ending, StoreError> {
    let mut due_merges = Vec::new();
    while !stop.is_cancelled() {
        let state = State::read(connection)?;
        if Unsealed::read(connection, &state)?.is_due(&state, retention) {
            seal(connection, &state)?;
            due_merges = find_due_merges(connection, retention)?;
        } else if !due_merges.is_empty() {
            merge_some(connection, &mut due_merges, retention)?;
        } else if expire::is_due(connection, &state, retention)? {
            expire::step(connection, retention)?;
        } else if let Some(last_migrated) = state.migrated {
            migrate::step(connection, last_migrated)?;
            due_merges = find_due_merges(connection, retention)?;
        } else if needs_vacuum(connection, &state, retention)? {
            return vacuum(connection, stop);
        } else {
            break;
        }
    }
    Ok(Ending::Normal)
}

/// Leaves the file as it should rest: all in blocks, and no more of them than is wanted.
pub(super) fn finish(connection: &mut Connection, retention: Retention) -> Result<(), StoreError> {
    seal(connection, &State::read(connection)?)?;
    expire::step(connection, retention)?;
    expire::trim(connection, retention)
}

/// It needs room for a copy of the file. Without that, the free pages are still reused.
fn vacuum(connection: &Connection, stop: &CancellationToken) -> Result<Ending, StoreError> {
    connection.execute("UPDATE state SET needs_vacuum = 0", [])?;
    let mut ending = Ending::Normal;
    if let Err(error) = connection.execute_batch("VACUUM") {
        ending = Ending::CouldNotShrink;
        if !stop.is_cancelled() {
            tracing::warn!(
                "the history's file cannot shrink ({error}), but its free room is reused"
            );
        }
    }
    connection.execute_batch("PRAGMA wal_checkpoint(TRUNCATE)")?;
    Ok(ending)
}

/// The oldest unsealed rows of the journal, taken apart.
struct Sealing {
    by_point: BTreeMap<i64, Vec<Sample>>,
    last_row: i64,
    /// The odometer at that row.
    written: i64,
    samples: i64,
    /// Of the rows, which stay for the feeds.
    bytes: i64,
}

impl Sealing {
    fn read(connection: &Connection, state: &State) -> rusqlite::Result<Self> {
        let mut sealing = Self {
            by_point: BTreeMap::new(),
            last_row: state.sealed,
            written: state.odometer,
            samples: 0,
            bytes: 0,
        };
        let mut select =
            connection.prepare("SELECT id, written, data FROM journal WHERE id > ? ORDER BY id")?;
        let mut rows = select.query([state.sealed])?;
        while sealing.samples < SAMPLES_IN_A_SEAL
            && let Some(row) = rows.next()?
        {
            sealing.last_row = row.get(0)?;
            sealing.written = row.get(1)?;
            let data = row.get_ref(2)?.as_blob().unwrap_or_default();
            sealing.bytes += data.len() as i64;
            let decoded = decode_row(data, |point, sample| {
                sealing.samples += 1;
                sealing.by_point.entry(point).or_default().push(sample);
            });
            if decoded.is_err() {
                tracing::error!("a second of the history is damaged on the disk, and is lost");
            }
        }
        Ok(sealing)
    }
}

fn seal(connection: &mut Connection, state: &State) -> Result<(), StoreError> {
    let sealing = Sealing::read(connection, state)?;
    let has_many_points = sealing.by_point.len() > MANY_POINTS;
    let min_compressed = if has_many_points { 256 } else { 32 };
    let blocks = blocks::pack_all(connection, sealing.by_point, min_compressed)?;
    debug_assert_eq!(blocks::count_samples(&blocks), sealing.samples);

    let transaction = connection.transaction_with_behavior(TransactionBehavior::Immediate)?;
    if sealing.last_row == state.sealed || State::read(&transaction)?.sealed != state.sealed {
        return Ok(());
    }
    for (id, block) in (blocks::next_id(&transaction)?..).zip(&blocks) {
        block.insert(&transaction, id, sealing.written)?;
    }
    transaction.execute(
        "UPDATE state SET sealed = ?, odometer = max(odometer, ?), in_blocks = in_blocks + ?,
            backlog_bytes = backlog_bytes + ?",
        [
            sealing.last_row,
            sealing.written,
            sealing.samples,
            sealing.bytes,
        ],
    )?;
    Ok(transaction.commit()?)
}

/// A point's small blocks from one [grain](Retention::grain) of the odometer.
#[derive(Clone, Copy)]
struct DueMerge {
    point: i64,
    grain_number: i64,
}

fn find_due_merges(
    connection: &Connection,
    retention: Retention,
) -> rusqlite::Result<Vec<DueMerge>> {
    let count_points = "SELECT max(count(*), 1) FROM points";
    let points: i64 = connection.query_row(count_points, [], |row| row.get(0))?;
    // In a small history, the points cannot all wait for a large block's worth.
    let usual = MIN_LARGE_BLOCK as i64;
    let enough_samples = (max_uncompressed(retention) / points).clamp(usual / 16, usual);

    let mut select = connection.prepare(
        "SELECT point, written / ?1 FROM blocks WHERE is_small = 1 GROUP BY 1, 2
         HAVING sum(count) >= ?2 OR count(*) >= ?3 ORDER BY 1 DESC",
    )?;
    let limits = [retention.grain(), enough_samples, MAX_SMALL_BLOCKS];
    let due = select.query_map(limits, |row| {
        Ok(DueMerge {
            point: row.get(0)?,
            grain_number: row.get(1)?,
        })
    })?;
    due.collect()
}

/// Takes some from the end of `due`, and merges them in one transaction.
fn merge_some(
    connection: &mut Connection,
    due: &mut Vec<DueMerge>,
    retention: Retention,
) -> Result<(), StoreError> {
    let floats = float_points(connection)?;
    let mut merges = Vec::new();
    let mut samples = 0;
    while samples < SAMPLES_IN_A_MERGE as i64
        && let Some(next) = due.pop()
    {
        let packing = Packing {
            is_float: floats.contains(&next.point),
            is_final: true,
            min_compressed: 16,
        };
        let merge = Merge::prepare(connection, next, retention, packing)?;
        samples += blocks::count_samples(&merge.new_blocks);
        merges.push(merge);
    }

    let transaction = connection.transaction_with_behavior(TransactionBehavior::Immediate)?;
    for merge in &merges {
        merge.store(&transaction)?;
    }
    Ok(transaction.commit()?)
}

/// Small blocks of one point, and the blocks that are to replace them.
struct Merge {
    point: i64,
    /// In rising order.
    old_ids: Vec<i64>,
    /// Small blocks that cannot be read. They stay, but are never tried again.
    damaged_ids: Vec<i64>,
    /// The odometer of the latest old block.
    written: i64,
    new_blocks: Vec<Block>,
}

impl Merge {
    fn prepare(
        connection: &Connection,
        due: DueMerge,
        retention: Retention,
        packing: Packing,
    ) -> Result<Self, StoreError> {
        let mut select = connection.prepare_cached(
            "SELECT id, written FROM blocks
             WHERE is_small = 1 AND point = ? AND written / ? = ? ORDER BY id",
        )?;
        let filter = [due.point, retention.grain(), due.grain_number];
        let small = select.query_map(filter, |row| row.try_into())?;
        let small: Vec<(i64, i64)> = small.collect::<Result<_, _>>()?;

        let mut merge = Self {
            point: due.point,
            old_ids: Vec::new(),
            damaged_ids: Vec::new(),
            written: 0,
            new_blocks: Vec::new(),
        };
        let mut samples = Vec::new();
        for (id, written) in small {
            if blocks::unpack(connection, id, &mut samples).is_ok() {
                merge.old_ids.push(id);
                merge.written = written;
            } else {
                merge.damaged_ids.push(id);
            }
        }
        merge.new_blocks = Block::pack(due.point, samples, packing);
        Ok(merge)
    }

    /// To be called in a transaction, which an error must undo.
    fn store(&self, transaction: &Connection) -> Result<(), StoreError> {
        for id in &self.damaged_ids {
            transaction.execute("UPDATE blocks SET is_small = 0 WHERE id = ?", [id])?;
        }

        // Blocks expire in the order of their ids, so the new ones take the latest ids of the old.
        let unused_ids = blocks::next_id(transaction)?..;
        let first_reused = self.old_ids.len().saturating_sub(self.new_blocks.len());
        let new_ids = self.old_ids[first_reused..]
            .iter()
            .copied()
            .chain(unused_ids);

        let mut remove = transaction.prepare_cached(
            "DELETE FROM blocks WHERE id = ? AND point = ? AND is_small RETURNING count",
        )?;
        let mut removed_samples = 0;
        for id in &self.old_ids {
            let count: i64 = remove.query_row(params![id, self.point], |row| row.get(0))?;
            removed_samples += count;
        }
        for (id, block) in new_ids.zip(&self.new_blocks) {
            block.insert(transaction, id, self.written)?;
        }

        if removed_samples != blocks::count_samples(&self.new_blocks) {
            let problem = "a merge did not add up, and was undone";
            return Err(StoreError::Other(problem.to_owned()));
        }
        Ok(())
    }
}
