//! Blocks: samples of one point, in the order of their times. Two blocks may overlap, as when a gap
//! is filled later.

use super::codec::{MAX_IN_A_BLOCK, decode_block, encode_block};
use super::error::StoreError;
use super::rows::is_float;
use super::sample::Sample;
use rusqlite::{Connection, params};
use std::collections::{BTreeMap, HashSet};

/// A block with fewer samples than this is *small*, and waits to be merged with others.
pub(super) const MIN_LARGE_BLOCK: usize = MAX_IN_A_BLOCK / 2;
/// From a block's first sample to its last: a day, in microseconds. A search need look back no
/// further.
pub(super) const MAX_SPAN: i64 = 86_400_000_000;

/// What a plot needs of some samples, if they all fall into one of its columns.
#[derive(Clone, Copy)]
pub(super) struct Summary {
    pub low: f64,
    pub high: f64,
    pub opening: f64,
    pub closing: f64,
}

impl Summary {
    pub fn of_one(value: f64) -> Self {
        Self {
            low: value,
            high: value,
            opening: value,
            closing: value,
        }
    }

    /// `None` unless all are numbers.
    fn of(samples: &[Sample], is_float: bool) -> Option<Self> {
        let (first, rest) = samples.split_first()?;
        let mut summary = Self::of_one(first.content.as_f64(is_float)?);
        for sample in rest {
            let value = sample.content.as_f64(is_float)?;
            summary.low = summary.low.min(value);
            summary.high = summary.high.max(value);
            summary.closing = value;
        }
        Some(summary)
    }
}

/// A block that is ready to be stored.
pub(super) struct Block {
    point: i64,
    /// The times of its first and last sample.
    first: i64,
    last: i64,
    count: i64,
    is_small: bool,
    summary: Option<Summary>,
    data: Vec<u8>,
}

#[derive(Clone, Copy)]
pub(super) struct Packing {
    pub is_float: bool,
    /// They will not be merged again, however few they are.
    pub is_final: bool,
    /// Fewer samples than this are not worth the time that compressing takes.
    pub min_compressed: usize,
}

impl Block {
    /// Makes as few blocks of one point's samples as their limits allow.
    pub fn pack(point: i64, mut samples: Vec<Sample>, packing: Packing) -> Vec<Self> {
        samples.sort();
        let mut blocks = Vec::new();
        let mut rest = samples.as_slice();
        while let Some(first) = rest.first() {
            let within_span =
                rest.partition_point(|sample| sample.time.saturating_sub(first.time) <= MAX_SPAN);
            // In equal parts, so that no scrap is left over.
            let parts = within_span.div_ceil(MAX_IN_A_BLOCK);
            let (part, later) = rest.split_at(within_span.div_ceil(parts));
            blocks.push(Self::new(point, part, packing));
            rest = later;
        }
        blocks
    }

    /// `samples` are sorted, and there is at least one.
    fn new(point: i64, samples: &[Sample], packing: Packing) -> Self {
        debug_assert!((1..=MAX_IN_A_BLOCK).contains(&samples.len()));
        debug_assert!(samples.is_sorted());
        let is_small = !packing.is_final && samples.len() < MIN_LARGE_BLOCK;
        let summary = if is_small {
            None
        } else {
            Summary::of(samples, packing.is_float)
        };
        let is_worth_compressing = samples.len() >= packing.min_compressed;
        Self {
            point,
            first: samples[0].time,
            last: samples[samples.len() - 1].time,
            count: samples.len() as i64,
            is_small,
            summary,
            data: encode_block(samples, packing.is_float, is_worth_compressing),
        }
    }

    /// The caller keeps `state.in_blocks` right.
    pub fn insert(&self, connection: &Connection, id: i64, written: i64) -> rusqlite::Result<()> {
        let mut insert = connection
            .prepare_cached("INSERT INTO blocks VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)")?;
        insert.execute(params![
            id,
            written,
            self.is_small,
            self.point,
            self.first,
            self.last,
            self.count,
            self.summary.map(|summary| summary.low),
            self.summary.map(|summary| summary.high),
            self.summary.map(|summary| summary.opening),
            self.summary.map(|summary| summary.closing),
            self.data
        ])?;
        Ok(())
    }
}

/// Packs the samples of many points into blocks that may be merged later.
pub(super) fn pack_all(
    connection: &Connection,
    by_point: BTreeMap<i64, Vec<Sample>>,
    min_compressed: usize,
) -> rusqlite::Result<Vec<Block>> {
    let floats = float_points(connection)?;
    let mut blocks = Vec::new();
    for (point, samples) in by_point {
        let packing = Packing {
            is_float: floats.contains(&point),
            is_final: false,
            min_compressed,
        };
        blocks.extend(Block::pack(point, samples, packing));
    }
    Ok(blocks)
}

pub(super) fn count_samples(blocks: &[Block]) -> i64 {
    blocks.iter().map(|block| block.count).sum()
}

/// Appends a stored block's samples to `out`.
pub(super) fn unpack(
    connection: &Connection,
    id: i64,
    out: &mut Vec<Sample>,
) -> Result<(), StoreError> {
    let mut select = connection.prepare_cached("SELECT count, data FROM blocks WHERE id = ?")?;
    let decoded = select.query_row([id], |row| {
        let count: u32 = row.get(0)?;
        let data = row.get_ref(1)?.as_blob()?;
        Ok(decode_block(data, count as usize, out))
    })?;
    Ok(decoded?)
}

/// The id after all those of recorded blocks. Migrated ones are older, and so below zero.
pub(super) fn next_id(connection: &Connection) -> rusqlite::Result<i64> {
    connection.query_row(
        "SELECT max(ifnull((SELECT max(id) FROM blocks), 0), 0) + 1",
        [],
        |row| row.get(0),
    )
}

/// Notes that the blocks have so many more samples, or fewer.
pub(super) fn add_to_count(connection: &Connection, samples: i64) -> rusqlite::Result<()> {
    connection.execute("UPDATE state SET in_blocks = in_blocks + ?", [samples])?;
    Ok(())
}

/// The points whose numbers are floats.
pub(super) fn float_points(connection: &Connection) -> rusqlite::Result<HashSet<i64>> {
    let mut select = connection.prepare("SELECT id, kind FROM points")?;
    let mut rows = select.query([])?;
    let mut floats = HashSet::new();
    while let Some(row) = rows.next()? {
        if is_float(row.get_ref(1)?.as_str()?) {
            floats.insert(row.get(0)?);
        }
    }
    Ok(floats)
}
