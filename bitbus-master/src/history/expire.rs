//! Removes what is past the retention, oldest first.

use super::blocks::{self, Block, Packing, add_to_count, float_points};
use super::error::StoreError;
use super::retention::Retention;
use super::schema::{self, State};
use rusqlite::{Connection, OptionalExtension, TransactionBehavior, params};

/// Alarms and settings that are stored, of each.
const MAX_EVENTS: i64 = 1_000_000;
/// That many are allowed however small the history is.
const MIN_EVENTS: i64 = 100;
/// One event is allowed for so many bytes of the file, so that a chattering alarm cannot crowd out
/// the samples.
const BYTES_PER_EVENT: i64 = 1000;
/// Rows that one transaction removes, so that no commit waits long for it.
const ROWS_IN_A_STEP: usize = 2000;
const EVENTS_IN_A_STEP: i64 = 20_000;

/// The oldest block.
struct Oldest {
    id: i64,
    written: i64,
    count: i64,
}

/// A sealed row of the journal that can go.
struct SpentRow {
    id: i64,
    bytes: i64,
}

fn oldest(connection: &Connection) -> rusqlite::Result<Option<Oldest>> {
    let mut select =
        connection.prepare_cached("SELECT id, written, count FROM blocks ORDER BY id LIMIT 1")?;
    select
        .query_row([], |row| {
            Ok(Oldest {
                id: row.get(0)?,
                written: row.get(1)?,
                count: row.get(2)?,
            })
        })
        .optional()
}

/// The oldest block, if the history is past one of its limits.
fn expired_block(
    connection: &Connection,
    state: &State,
    retention: Retention,
) -> rusqlite::Result<Option<Oldest>> {
    // What is being migrated is in the file twice, so until that is done its size says nothing.
    if state.migrated.is_some() {
        return Ok(None);
    }
    let Some(block) = oldest(connection)? else {
        return Ok(None);
    };
    // What waits for the feeds does not count, or a dead receiver would cost stored samples.
    let bytes = schema::size(connection)?.used - state.backlog_bytes;
    let is_expired = state.odometer - block.written > retention.max_age_millis()
        || state.in_blocks - block.count >= retention.max_rows()
        || bytes > retention.max_bytes();
    Ok(is_expired.then_some(block))
}

/// The oldest row, if it is sealed, and no feed needs it or the feeds have no more room.
fn spent_row(
    connection: &Connection,
    state: &State,
    retention: Retention,
) -> rusqlite::Result<Option<SpentRow>> {
    let mut select = connection.prepare_cached(
        "SELECT id, length(data) FROM (SELECT id, data FROM journal ORDER BY id LIMIT 1)
         WHERE id <= ?1 AND (?2 OR id <= ifnull((SELECT min(position) FROM feeds), ?1))",
    )?;
    let is_out_of_room = state.backlog_bytes > retention.max_bytes() / 2;
    let spent = select.query_row(params![state.sealed, is_out_of_room], |row| {
        Ok(SpentRow {
            id: row.get(0)?,
            bytes: row.get(1)?,
        })
    });
    spent.optional()
}

pub(super) fn is_due(
    connection: &Connection,
    state: &State,
    retention: Retention,
) -> rusqlite::Result<bool> {
    Ok(spent_row(connection, state, retention)?.is_some()
        || expired_block(connection, state, retention)?.is_some())
}

pub(super) fn step(connection: &mut Connection, retention: Retention) -> rusqlite::Result<()> {
    let transaction = connection.transaction_with_behavior(TransactionBehavior::Immediate)?;
    let mut state = State::read(&transaction)?;
    for _ in 0..ROWS_IN_A_STEP {
        if let Some(row) = spent_row(&transaction, &state, retention)? {
            transaction
                .prepare_cached("DELETE FROM journal WHERE id = ?")?
                .execute([row.id])?;
            state.backlog_bytes -= row.bytes;
        } else if let Some(block) = expired_block(&transaction, &state, retention)? {
            transaction
                .prepare_cached("DELETE FROM blocks WHERE id = ?")?
                .execute([block.id])?;
            state.in_blocks -= block.count;
        } else {
            break;
        }
    }
    transaction.execute(
        "UPDATE state SET in_blocks = ?, backlog_bytes = ?",
        [state.in_blocks, state.backlog_bytes],
    )?;
    expire_events(&transaction, &state, retention)?;
    transaction.commit()
}

fn expire_events(
    transaction: &Connection,
    state: &State,
    retention: Retention,
) -> rusqlite::Result<()> {
    let max_by_size = (retention.max_bytes() / BYTES_PER_EVENT).clamp(MIN_EVENTS, MAX_EVENTS);
    let max_events = retention.max_rows().min(max_by_size);
    let oldest_allowed = state.odometer.saturating_sub(retention.max_age_millis());
    for table in ["alarms", "settings"] {
        // Rows are in the order of their arrival, so only the first need be looked at.
        let remove = format!(
            "DELETE FROM {table} WHERE id < (SELECT min(id) FROM {table}) + {EVENTS_IN_A_STEP}
             AND (written < ?1 OR id <= (SELECT max(id) FROM {table}) - ?2)"
        );
        transaction.execute(&remove, [oldest_allowed, max_events])?;
    }
    Ok(())
}

/// Cuts the oldest block, so that exactly the allowed number of samples is left. It is done only
/// at a stop: while recording goes on, it would rewrite a block each second.
pub(super) fn trim(connection: &mut Connection, retention: Retention) -> Result<(), StoreError> {
    let transaction = connection.transaction_with_behavior(TransactionBehavior::Immediate)?;
    let state = State::read(&transaction)?;
    let excess = state.in_blocks - retention.max_rows();
    let Some(Oldest { id, written, count }) = oldest(&transaction)? else {
        return Ok(());
    };
    if state.migrated.is_some() || !(1..count).contains(&excess) {
        return Ok(());
    }

    let mut samples = Vec::new();
    blocks::unpack(&transaction, id, &mut samples)?;
    let point = transaction.query_row(
        "DELETE FROM blocks WHERE id = ? RETURNING point",
        [id],
        |row| row.get(0),
    )?;
    let packing = Packing {
        is_float: float_points(&transaction)?.contains(&point),
        is_final: true,
        min_compressed: 0,
    };
    for block in Block::pack(point, samples.split_off(excess as usize), packing) {
        block.insert(&transaction, id, written)?;
    }
    add_to_count(&transaction, -excess)?;
    Ok(transaction.commit()?)
}
