//! Seals the journal and merges small blocks, beside the commits and on a connection of its own.
//!
//! Each step reads, compresses with no lock held, and then writes in one short transaction, which
//! first checks that nobody else has done the same.

use super::blocks::{self, Block, ENOUGH, Packing, float_points};
use super::codec::decode_row;
use super::error::Fault;
use super::sample::Sample;
use super::schema::{self, State};
use super::{Retention, expire, migrate};
use rusqlite::{Connection, TransactionBehavior, params};
use std::collections::BTreeMap;

/// Readers hold the unsealed journal in memory, so it is sealed at this many samples or rows.
const MAX_UNSEALED: i64 = 1_000_000;
const MAX_UNSEALED_ROWS: i64 = 1200;
/// A point's small blocks are merged once it has this many, even if that gives few samples.
const MAX_SMALL: i64 = 48;
const SAMPLES_IN_A_MERGE: usize = 200_000;
/// What a sample takes before it is compressed.
const PLAIN_BYTES: i64 = 12;

/// The rows of the journal that are not sealed.
#[derive(Clone, Copy)]
pub(super) struct Unsealed {
    pub rows: i64,
    pub samples: i64,
    pub first_written: i64,
}

impl Unsealed {
    pub fn read(connection: &Connection, state: &State) -> rusqlite::Result<Self> {
        let select = "SELECT count(*), ifnull(sum(count), 0), ifnull(min(written), ?2) FROM journal WHERE id > ?1";
        let (rows, samples, first_written) =
            connection.query_row(select, [state.sealed, state.odometer], |row| row.try_into())?;
        Ok(Self {
            rows,
            samples,
            first_written,
        })
    }

    fn is_due(&self, state: &State, retention: Retention) -> bool {
        self.rows >= MAX_UNSEALED_ROWS
            || self.samples >= MAX_UNSEALED.min(share_of_room(retention) / 4).max(1)
            || state.odometer - self.first_written >= retention.grain()
    }
}

/// The samples that may wait to be compressed, so that they do not crowd out the rest.
fn share_of_room(retention: Retention) -> i64 {
    let (_, rows, bytes) = retention.limits();
    rows.min(bytes / PLAIN_BYTES) / 5
}

fn needs_vacuum(
    connection: &Connection,
    state: &State,
    retention: Retention,
) -> rusqlite::Result<bool> {
    let ((used, free), (.., limit)) = (schema::size(connection)?, retention.limits());
    Ok(retention.shrinks
        && state.migrated.is_none()
        && (state.needs_vacuum || (free > used / 2 && (used + free) / 2 > limit.max(8 << 20))))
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

/// Does all that is due, for as long as `goes_on` says. Returns false if the file could not shrink.
pub(super) fn run(
    connection: &mut Connection,
    retention: Retention,
    goes_on: impl Fn() -> bool,
) -> Result<bool, Fault> {
    let mut due_for_merging = Vec::new();
    while goes_on() {
        let state = State::read(connection)?;
        if Unsealed::read(connection, &state)?.is_due(&state, retention) {
            seal(connection, &state)?;
            due_for_merging = crowded(connection, retention)?;
        } else if !due_for_merging.is_empty() {
            merge(connection, &mut due_for_merging, retention)?;
        } else if expire::is_due(connection, &state, retention)? {
            expire::step(connection, retention)?;
        } else if let Some(after) = state.migrated {
            migrate::step(connection, after)?;
            due_for_merging = crowded(connection, retention)?;
        } else if needs_vacuum(connection, &state, retention)? {
            // It needs room for a copy, and without it the free pages are still reused.
            connection.execute("UPDATE state SET needs_vacuum = 0", [])?;
            let shrunk = connection.execute_batch("VACUUM");
            if let Some(error) = shrunk.as_ref().err().filter(|_| goes_on()) {
                tracing::warn!(
                    "the history's file cannot shrink ({error}), but its free room is reused"
                );
            }
            connection.execute_batch("PRAGMA wal_checkpoint(TRUNCATE)")?;
            return Ok(shrunk.is_ok());
        } else {
            break;
        }
    }
    Ok(true)
}

/// Leaves the file as it should rest: all in blocks, and no more of them than is wanted.
pub(super) fn finish(connection: &mut Connection, retention: Retention) -> Result<(), Fault> {
    seal(connection, &State::read(connection)?)?;
    expire::step(connection, retention)?;
    expire::trim(connection, retention)
}

fn seal(connection: &mut Connection, state: &State) -> Result<(), Fault> {
    let mut by_point = BTreeMap::<i64, Vec<Sample>>::new();
    let (mut last, mut written, mut count, mut bytes) = (state.sealed, state.odometer, 0, 0);
    {
        let mut select =
            connection.prepare("SELECT id, written, data FROM journal WHERE id > ? ORDER BY id")?;
        let mut rows = select.query([state.sealed])?;
        while let Some(row) = rows
            .next()?
            .filter(|_| count < MAX_UNSEALED + MAX_UNSEALED / 5)
        {
            (last, written) = (row.get(0)?, row.get(1)?);
            let data = row.get_ref(2)?.as_blob().unwrap_or_default();
            bytes += data.len() as i64;
            let decoded = decode_row(data, |point, sample| {
                count += 1;
                by_point.entry(point).or_default().push(sample);
            });
            decoded.unwrap_or_else(|_| {
                tracing::error!("a second of the history is damaged on the disk, and is lost")
            });
        }
    }
    // With many points, compressing each one's few samples would take longer than it is worth.
    let (floats, fewest_compressed) = (
        float_points(connection)?,
        if by_point.len() > 1000 { 256 } else { 32 },
    );
    let pack = |(point, samples)| {
        Block::pack(
            point,
            samples,
            Packing {
                is_float: floats.contains(&point),
                is_final: false,
                fewest_compressed,
            },
        )
    };
    let blocks: Vec<Block> = by_point.into_iter().flat_map(pack).collect();
    let transaction = connection.transaction_with_behavior(TransactionBehavior::Immediate)?;
    if last == state.sealed || State::read(&transaction)?.sealed != state.sealed {
        return Ok(());
    }
    for (id, block) in (blocks::next_id(&transaction)?..).zip(&blocks) {
        block.insert(&transaction, id, written)?;
    }
    transaction.execute(
        "UPDATE state SET sealed = ?, odometer = max(odometer, ?), in_blocks = in_blocks + ?, backlog_bytes = backlog_bytes + ?",
        [last, written, count, bytes],
    )?;
    Ok(transaction.commit()?)
}

/// The points whose small blocks should be merged, each with the grain of time that they are of.
fn crowded(connection: &Connection, retention: Retention) -> rusqlite::Result<Vec<(i64, i64)>> {
    let points: i64 =
        connection.query_row("SELECT max(count(*), 1) FROM points", [], |row| row.get(0))?;
    let enough = (share_of_room(retention) / points).clamp(ENOUGH as i64 / 16, ENOUGH as i64);
    let mut select = connection.prepare(
        "SELECT point, written / ?1 FROM blocks WHERE is_small = 1 GROUP BY 1, 2
         HAVING sum(count) >= ?2 OR count(*) >= ?3 ORDER BY 1 DESC",
    )?;
    select
        .query_map([retention.grain(), enough, MAX_SMALL], |row| row.try_into())?
        .collect()
}

/// Takes some from the end of `due`. The new blocks get the latest ids of the old.
fn merge(
    connection: &mut Connection,
    due: &mut Vec<(i64, i64)>,
    retention: Retention,
) -> Result<(), Fault> {
    let (floats, mut merged, mut damaged, mut count) =
        (float_points(connection)?, Vec::new(), Vec::new(), 0);
    while count < SAMPLES_IN_A_MERGE
        && let Some((point, grain)) = due.pop()
    {
        let mut select = connection.prepare_cached(
            "SELECT id, written FROM blocks WHERE is_small = 1 AND point = ? AND written / ? = ? ORDER BY id",
        )?;
        let small = select.query_map([point, retention.grain(), grain], |row| row.try_into())?;
        let (mut small, mut samples): (Vec<(i64, i64)>, _) =
            (small.collect::<Result<_, _>>()?, Vec::new());
        damaged.extend(small.extract_if(.., |(id, _)| {
            blocks::unpack(connection, *id, &mut samples).is_err()
        }));
        count += samples.len();
        let packing = Packing {
            is_float: floats.contains(&point),
            is_final: true,
            fewest_compressed: 16,
        };
        merged.push((point, small, Block::pack(point, samples, packing)));
    }
    let transaction = connection.transaction_with_behavior(TransactionBehavior::Immediate)?;
    for (id, _) in damaged {
        transaction.execute("UPDATE blocks SET is_small = 0 WHERE id = ?", [id])?;
    }
    for (point, small, blocks) in merged {
        let mut change = blocks.iter().map(|block| block.count as i64).sum::<i64>();
        let unused = blocks::next_id(&transaction)?;
        for (id, _) in &small {
            let mut remove = transaction.prepare_cached(
                "DELETE FROM blocks WHERE id = ? AND point = ? AND is_small RETURNING count",
            )?;
            change -= remove.query_row(params![id, point], |row| row.get::<_, i64>(0))?;
        }
        let written = small.last().map_or(0, |it| it.1);
        let mut ids: Vec<i64> = small
            .iter()
            .rev()
            .map(|it| it.0)
            .chain(unused..)
            .take(blocks.len())
            .collect();
        ids.sort();
        ids.into_iter()
            .zip(&blocks)
            .try_for_each(|(id, block)| block.insert(&transaction, id, written))?;
        if change != 0 {
            return Err(Fault::Other(
                "a merge did not add up, and was undone".to_owned(),
            ));
        }
    }
    Ok(transaction.commit()?)
}
