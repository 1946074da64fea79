//! How much the history holds, and how far back it will really reach.

use super::codec::decode_row;
use super::compaction::Unsealed;
use super::error::StoreError;
use super::reader::Reader;
use super::retention::Retention;
use super::sample::from_micros;
use super::schema;
use rusqlite::OptionalExtension;
use std::fmt;
use std::time::{Duration, SystemTime};

/// Until there are blocks to judge by.
const USUAL_BYTES_PER_SAMPLE: f64 = 4.0;
/// A block's row and its entry in the index, beside its data.
const BLOCK_OVERHEAD: f64 = 150.0;
/// Pages are never quite full.
const SLACK: f64 = 1.1;
const SECONDS_IN_A_DAY: f64 = 86_400.0;

/// What ends a history.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Limit {
    /// [`Retention::age`].
    Age,
    /// [`Retention::rows`].
    Rows,
    /// [`Retention::bytes`].
    Size,
}

impl fmt::Display for Limit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Age => "age",
            Self::Rows => "rows",
            Self::Size => "size",
        })
    }
}

/// The state of a history.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Outlook {
    /// The bytes of the file that are in use.
    pub bytes: u64,
    /// The samples in it.
    pub samples: u64,
    /// About when the oldest of them was taken.
    pub oldest: Option<SystemTime>,
    /// How fast it grows at the present pace. `None` in the first seconds of recording.
    pub bytes_a_day: Option<f64>,
    /// How far back it will reach at that pace once it is full, and why no further.
    pub reach: Option<(Duration, Limit)>,
    /// Samples of an older format are still being moved.
    pub is_migrating: bool,
}

/// `rate` is in samples a second.
pub(super) fn read(
    reader: &Reader<'_>,
    rate: Option<f64>,
    retention: Retention,
) -> Result<Outlook, StoreError> {
    let sample_bytes = bytes_per_sample(reader)?;
    Ok(Outlook {
        bytes: schema::size(&reader.connection)?.used.cast_unsigned(),
        samples: count_samples(reader)?.cast_unsigned(),
        oldest: oldest_time(reader)?.map(from_micros),
        bytes_a_day: rate.map(|rate| rate * sample_bytes * SECONDS_IN_A_DAY),
        reach: rate.and_then(|rate| reach(retention, rate, sample_bytes)),
        is_migrating: reader.state.migrated.is_some() && !reader.is_version_1(),
    })
}

/// The limit that is met first, and when.
fn reach(retention: Retention, rate: f64, sample_bytes: f64) -> Option<(Duration, Limit)> {
    let time_for =
        |samples: f64| Duration::try_from_secs_f64(samples / rate).unwrap_or(Duration::MAX);
    let limits = [
        (retention.age, Limit::Age),
        (time_for(retention.bytes as f64 / sample_bytes), Limit::Size),
        (time_for(retention.rows as f64), Limit::Rows),
    ];
    limits.into_iter().min_by_key(|(time, _)| *time)
}

/// Looks only at the front of each place where samples are, so it may be a little late.
fn oldest_time(reader: &Reader<'_>) -> rusqlite::Result<Option<i64>> {
    let connection = &reader.connection;
    let select_time = |select: &str| {
        let time = connection.query_row(select, [], |row| row.get::<_, i64>(0));
        time.optional()
    };
    let mut times = Vec::new();
    if reader.state.migrated.is_some() {
        times.extend(select_time("SELECT time FROM samples ORDER BY id LIMIT 1")?);
    }
    if !reader.is_version_1() {
        times.extend(select_time(
            "SELECT first FROM (SELECT first FROM blocks ORDER BY id LIMIT 200)
             ORDER BY first LIMIT 1",
        )?);
        let select_row = "SELECT data FROM journal WHERE id > ? ORDER BY id LIMIT 1";
        let first_row: Option<Vec<u8>> = connection
            .query_row(select_row, [reader.state.sealed], |row| row.get(0))
            .optional()?;
        if let Some(data) = first_row {
            // Sealing reports a row that is damaged.
            let _ = decode_row(&data, |_, sample| times.push(sample.time));
        }
    }
    Ok(times.into_iter().min())
}

fn count_samples(reader: &Reader<'_>) -> rusqlite::Result<i64> {
    let connection = &reader.connection;
    let state = &reader.state;
    let mut count = 0;
    if let Some(last_migrated) = state.migrated {
        // From the ids, since counting would read the whole table.
        let select = "SELECT ifnull(
            (SELECT max(id) FROM samples) - max(?, (SELECT min(id) FROM samples) - 1), 0)";
        count = connection.query_row(select, [last_migrated], |row| row.get(0))?;
    }
    if !reader.is_version_1() {
        count += state.in_blocks + Unsealed::read(connection, state)?.samples;
    }
    Ok(count)
}

/// What a sample takes in the end, judged by the latest large block of each of up to 200 points.
fn bytes_per_sample(reader: &Reader<'_>) -> rusqlite::Result<f64> {
    if reader.is_version_1() {
        return Ok(USUAL_BYTES_PER_SAMPLE);
    }
    // The two primes shuffle the points, so that those 200 are spread over all stations.
    let select = "SELECT (sum(length(data)) + ? * count(*)) / sum(count) FROM blocks WHERE id IN (
        SELECT (
            SELECT id FROM blocks WHERE is_small = 0 AND point = points.id
            ORDER BY first DESC LIMIT 1
        ) FROM points ORDER BY id * 7919 % 10007 LIMIT 200)";
    let connection = &reader.connection;
    let measured: Option<f64> = connection.query_row(select, [BLOCK_OVERHEAD], |row| row.get(0))?;
    Ok(measured.map_or(USUAL_BYTES_PER_SAMPLE, |bytes| bytes * SLACK))
}
