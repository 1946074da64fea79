//! Moves the samples of version 1 into blocks, a step at a time and while recording goes on. Each
//! step is one transaction, and readers see both places, so it can be interrupted anywhere.

use super::blocks;
use super::error::StoreError;
use super::sample::{Content, Sample};
use super::schema::State;
use rusqlite::types::ValueRef;
use rusqlite::{Connection, Row, TransactionBehavior};
use std::collections::BTreeMap;

const ROWS_IN_A_STEP: i64 = 500_000;
/// Fewer samples of a point than this are left plain until they are merged.
const MIN_COMPRESSED: usize = 256;
/// The id of the first migrated block. It is below zero, since those are older than all others.
const FIRST_ID: i64 = -(1 << 40);

/// A row that begins with `time, value, quality` of the table `samples`.
pub(super) fn old_sample(row: &Row<'_>, is_float: bool) -> rusqlite::Result<Sample> {
    let content = match row.get_ref(1)? {
        ValueRef::Integer(number) if !is_float => Content::Number(number),
        ValueRef::Integer(_) | ValueRef::Real(_) => {
            Content::Number(row.get::<_, f64>(1)?.to_bits().cast_signed())
        }
        ValueRef::Text(text) => Content::Text(String::from_utf8_lossy(text).into_owned().into()),
        _ if row.get_ref(2)?.as_str()? == "stale" => Content::Stale,
        _ => Content::Failed,
    };
    Ok(Sample {
        time: row.get(0)?,
        content,
    })
}

/// The next rows of the table `samples`, taken apart.
struct OldRows {
    by_point: BTreeMap<i64, Vec<Sample>>,
    last_id: i64,
}

fn read_rows(connection: &Connection, after: i64) -> rusqlite::Result<OldRows> {
    let floats = blocks::float_points(connection)?;
    let mut select = connection.prepare(
        "SELECT time, value, quality, point, id FROM samples WHERE id > ? ORDER BY id LIMIT ?",
    )?;
    let mut rows = select.query([after, ROWS_IN_A_STEP])?;
    let mut old = OldRows {
        by_point: BTreeMap::new(),
        last_id: after,
    };
    while let Some(row) = rows.next()? {
        let point = row.get(3)?;
        let sample = old_sample(row, floats.contains(&point))?;
        old.by_point.entry(point).or_default().push(sample);
        old.last_id = row.get(4)?;
    }
    Ok(old)
}

/// Moves the next rows after `last_migrated`, or drops the old table if there are none.
pub(super) fn step(connection: &mut Connection, last_migrated: i64) -> Result<(), StoreError> {
    let old = read_rows(connection, last_migrated)?;
    let new_blocks = blocks::pack_all(connection, old.by_point, MIN_COMPRESSED)?;

    let transaction = connection.transaction_with_behavior(TransactionBehavior::Immediate)?;
    if State::read(&transaction)?.migrated != Some(last_migrated) {
        // Another program has taken this step meanwhile.
        return Ok(());
    }
    if new_blocks.is_empty() {
        transaction.execute_batch(
            "DROP TABLE samples; UPDATE state SET migrated = NULL, needs_vacuum = 1;",
        )?;
        transaction.commit()?;
        tracing::info!("the history has been moved to its new format");
        return Ok(());
    }
    if last_migrated == 0 {
        tracing::info!("the history is being moved to a smaller format, and can be used meanwhile");
    }

    let select_newest = "SELECT max(id) FROM blocks WHERE id < 0";
    let newest: Option<i64> = transaction.query_row(select_newest, [], |row| row.get(0))?;
    let first_id = newest.map_or(FIRST_ID, |id| id + 1);
    for (id, block) in (first_id..).zip(&new_blocks) {
        // They are from before the odometer began.
        let written = 0;
        block.insert(&transaction, id, written)?;
    }
    blocks::add_to_count(&transaction, blocks::count_samples(&new_blocks))?;
    transaction.execute("UPDATE state SET migrated = ?", [old.last_id])?;
    Ok(transaction.commit()?)
}
