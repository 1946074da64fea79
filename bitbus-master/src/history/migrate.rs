//! Moves the samples of version 1 into blocks, a step at a time and while recording goes on. Each
//! step is one transaction, and readers see both places, so it can be interrupted anywhere.

use super::blocks::{Block, Packing, count_in, float_points};
use super::error::Fault;
use super::sample::{Content, Sample};
use super::schema::State;
use rusqlite::types::ValueRef;
use rusqlite::{Connection, Row, TransactionBehavior};
use std::collections::BTreeMap;

const ROWS_IN_A_STEP: i64 = 500_000;
/// The id of the first migrated block.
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

pub(super) fn step(connection: &mut Connection, after: i64) -> Result<(), Fault> {
    let (floats, mut by_point, mut last) = (
        float_points(connection)?,
        BTreeMap::<i64, Vec<_>>::new(),
        after,
    );
    {
        let mut select = connection.prepare(
            "SELECT time, value, quality, point, id FROM samples WHERE id > ? ORDER BY id LIMIT ?",
        )?;
        let mut rows = select.query([after, ROWS_IN_A_STEP])?;
        while let Some(row) = rows.next()? {
            let point = row.get(3)?;
            by_point
                .entry(point)
                .or_default()
                .push(old_sample(row, floats.contains(&point))?);
            last = row.get(4)?;
        }
    }
    let pack = |(point, samples)| {
        Block::pack(
            point,
            samples,
            Packing {
                is_float: floats.contains(&point),
                is_final: false,
                fewest_compressed: 256,
            },
        )
    };
    let blocks: Vec<Block> = by_point.into_iter().flat_map(pack).collect();
    let transaction = connection.transaction_with_behavior(TransactionBehavior::Immediate)?;
    if State::read(&transaction)?.migrated != Some(after) {
        return Ok(());
    } else if blocks.is_empty() {
        transaction.execute_batch(
            "DROP TABLE samples; UPDATE state SET migrated = NULL, needs_vacuum = 1;",
        )?;
        transaction.commit()?;
        tracing::info!("the history has been moved to its new format");
        return Ok(());
    } else if after == 0 {
        tracing::info!("the history is being moved to a smaller format, and can be used meanwhile");
    }
    let newest: Option<i64> =
        transaction.query_row("SELECT max(id) FROM blocks WHERE id < 0", [], |row| {
            row.get(0)
        })?;
    for (id, block) in (newest.map_or(FIRST_ID, |id| id + 1)..).zip(&blocks) {
        block.insert(&transaction, id, 0)?;
    }
    count_in(
        &transaction,
        blocks.iter().map(|block| block.count as i64).sum(),
    )?;
    transaction.execute("UPDATE state SET migrated = ?", [last])?;
    Ok(transaction.commit()?)
}
