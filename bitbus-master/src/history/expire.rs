//! Removes what is past the retention, oldest first.

use super::Retention;
use super::blocks::{self, Block, Packing, count_in, float_points};
use super::error::Fault;
use super::schema::{self, State};
use rusqlite::{Connection, OptionalExtension, TransactionBehavior, params};

/// Alarms and settings that are kept, of each.
const MAX_EVENTS: i64 = 1_000_000;
/// Of the file's size, so that a chattering alarm cannot crowd out the samples.
const ROOM_FOR_AN_EVENT: i64 = 1000;
/// Rows that one transaction removes, so that no commit waits long for it.
const ROWS_IN_A_STEP: usize = 2000;

/// The oldest block.
struct Oldest {
    id: i64,
    written: i64,
    count: i64,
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

/// What is being migrated is in the file twice, so until that is done its size says nothing. The
/// feeds' backlog does not count, or a dead receiver would cost stored samples.
fn expired_block(
    connection: &Connection,
    state: &State,
    retention: Retention,
) -> rusqlite::Result<Option<Oldest>> {
    let ((age, rows, bytes), (used, _)) = (retention.limits(), schema::size(connection)?);
    let is_over = |block: &Oldest| {
        state.odometer - block.written > age
            || state.in_blocks - block.count >= rows
            || used - state.backlog_bytes > bytes
    };
    Ok(oldest(connection)?.filter(|block| state.migrated.is_none() && is_over(block)))
}

/// A sealed row of the journal that no feed needs, or that the feeds have no more room for.
fn spent_row(
    connection: &Connection,
    state: &State,
    retention: Retention,
) -> rusqlite::Result<Option<(i64, i64)>> {
    let mut select = connection.prepare_cached(
        "SELECT id, length(data) FROM (SELECT id, data FROM journal ORDER BY id LIMIT 1)
         WHERE id <= ?1 AND (?2 OR id <= ifnull((SELECT min(position) FROM feeds), ?1))",
    )?;
    let is_too_large = state.backlog_bytes > retention.limits().2 / 2;
    select
        .query_row(params![state.sealed, is_too_large], |row| row.try_into())
        .optional()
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
        if let Some((id, bytes)) = spent_row(&transaction, &state, retention)? {
            transaction
                .prepare_cached("DELETE FROM journal WHERE id = ?")?
                .execute([id])?;
            state.backlog_bytes -= bytes;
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
    let (age, rows, bytes) = retention.limits();
    let most = rows.min((bytes / ROOM_FOR_AN_EVENT).clamp(100, MAX_EVENTS));
    for table in ["alarms", "settings"] {
        // Rows are in the order of their arrival, so only the first need be looked at.
        let remove = format!(
            "DELETE FROM {table} WHERE id < (SELECT min(id) FROM {table}) + 20000
             AND (written < ?1 OR id <= (SELECT max(id) FROM {table}) - ?2)"
        );
        transaction.execute(&remove, [state.odometer.saturating_sub(age), most])?;
    }
    transaction.commit()
}

/// Cuts the oldest block so that just the most rows are left. While recording goes on, that would
/// rewrite a block each second.
pub(super) fn trim(connection: &mut Connection, retention: Retention) -> Result<(), Fault> {
    let transaction = connection.transaction_with_behavior(TransactionBehavior::Immediate)?;
    let state = State::read(&transaction)?;
    let excess = state.in_blocks - retention.limits().1;
    let is_cut = |block: &Oldest| state.migrated.is_none() && (1..block.count).contains(&excess);
    let Some(Oldest { id, written, .. }) = oldest(&transaction)?.filter(is_cut) else {
        return Ok(());
    };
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
        fewest_compressed: 0,
    };
    for block in Block::pack(point, samples.split_off(excess as usize), packing) {
        block.insert(&transaction, id, written)?;
    }
    count_in(&transaction, -excess)?;
    Ok(transaction.commit()?)
}
