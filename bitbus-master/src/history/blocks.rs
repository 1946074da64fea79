//! Blocks: samples of one point, in the order of their times. Two blocks may overlap, as when a gap
//! is filled later.

use super::codec::{MAX_IN_A_BLOCK, decode_block, encode_block};
use super::error::Fault;
use super::rows::is_float;
use super::sample::Sample;
use rusqlite::{Connection, params};
use std::collections::HashSet;

/// A block with fewer samples than this waits to be merged with others.
pub(super) const ENOUGH: usize = MAX_IN_A_BLOCK / 2;
/// From a block's first sample to its last, in microseconds. A search need look back no further.
pub(super) const MAX_SPAN: i64 = 86_400_000_000;

/// Low, high, opening and closing.
pub(super) type Summary = [f64; 4];

/// A block that is ready to be stored.
pub(super) struct Block {
    point: i64,
    first: i64,
    last: i64,
    pub count: usize,
    is_small: bool,
    summary: Option<Summary>,
    data: Vec<u8>,
}

#[derive(Clone, Copy)]
pub(super) struct Packing {
    pub is_float: bool,
    /// They will not be merged again, however few they are.
    pub is_final: bool,
    /// Fewer samples than this are not worth the time.
    pub fewest_compressed: usize,
}

impl Block {
    pub fn pack(point: i64, mut samples: Vec<Sample>, packing: Packing) -> Vec<Self> {
        samples.sort();
        let (mut rest, mut blocks) = (&samples[..], Vec::new());
        while let Some(first) = rest.first() {
            let near = rest.partition_point(|it| it.time.saturating_sub(first.time) <= MAX_SPAN);
            // In equal parts, so that no scrap is left over.
            let (part, later) = rest.split_at(near.div_ceil(near.div_ceil(MAX_IN_A_BLOCK)));
            let is_small = !packing.is_final && part.len() < ENOUGH;
            blocks.push(Self {
                point,
                first: first.time,
                last: part.last().unwrap_or(first).time,
                count: part.len(),
                is_small,
                summary: (!is_small)
                    .then(|| summarise(part, packing.is_float))
                    .flatten(),
                data: encode_block(
                    part,
                    packing.is_float,
                    part.len() >= packing.fewest_compressed,
                ),
            });
            rest = later;
        }
        blocks
    }

    /// The caller keeps `state.in_blocks` right.
    pub fn insert(&self, connection: &Connection, id: i64, written: i64) -> rusqlite::Result<()> {
        let mut insert = connection
            .prepare_cached("INSERT INTO blocks VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)")?;
        let [low, high, opening, closing] = self.summary.map_or([None; 4], |it| it.map(Some));
        let Self {
            point,
            first,
            last,
            count,
            is_small,
            data,
            ..
        } = self;
        insert
            .execute(params![
                id,
                written,
                is_small,
                point,
                first,
                last,
                *count as i64,
                low,
                high,
                opening,
                closing,
                data
            ])
            .map(drop)
    }
}

fn summarise(samples: &[Sample], is_float: bool) -> Option<Summary> {
    let mut values = samples.iter().map(|sample| sample.content.as_f64(is_float));
    let opening = values.next()??;
    values.try_fold([opening; 4], |[low, high, ..], value| {
        value.map(|it| [low.min(it), high.max(it), opening, it])
    })
}

/// Appends a stored block's samples to `out`.
pub(super) fn unpack(connection: &Connection, id: i64, out: &mut Vec<Sample>) -> Result<(), Fault> {
    let mut select = connection.prepare_cached("SELECT count, data FROM blocks WHERE id = ?")?;
    let decode = |row: &rusqlite::Row<'_>| {
        Ok(decode_block(
            row.get_ref(1)?.as_blob()?,
            row.get::<_, u32>(0)? as usize,
            out,
        ))
    };
    Ok(select.query_row([id], decode)??)
}

/// The id after all those of recorded blocks. Migrated ones are older, and so below zero.
pub(super) fn next_id(connection: &Connection) -> rusqlite::Result<i64> {
    connection.query_row(
        "SELECT max(ifnull((SELECT max(id) FROM blocks), 0), 0) + 1",
        [],
        |row| row.get(0),
    )
}

pub(super) fn count_in(connection: &Connection, samples: i64) -> rusqlite::Result<()> {
    connection
        .execute("UPDATE state SET in_blocks = in_blocks + ?", [samples])
        .map(drop)
}

/// The points whose numbers are floats.
pub(super) fn float_points(connection: &Connection) -> rusqlite::Result<HashSet<i64>> {
    let mut select = connection.prepare("SELECT id, kind FROM points")?;
    let floats = select.query_map([], |row| {
        Ok(is_float(row.get_ref(1)?.as_str()?).then_some(row.get(0)?))
    })?;
    floats.filter_map(Result::transpose).collect()
}
