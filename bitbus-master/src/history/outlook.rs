//! How much the history holds, and how far back it will really reach.

use super::compaction::Unsealed;
use super::error::Fault;
use super::reader::Reader;
use super::sample::from_micros;
use super::{History, HistoryError, schema};
use bitbus_core::internal::lock;
use rusqlite::OptionalExtension;
use std::fmt;
use std::time::{Duration, SystemTime};

/// Until there are blocks to judge by.
const USUAL_BYTES_PER_SAMPLE: f64 = 4.0;
/// A block's row and its entry in the index, beside its data.
const BLOCK_OVERHEAD: f64 = 150.0;
/// Pages are never quite full.
const SLACK: f64 = 1.1;

/// What ends a history.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[allow(missing_docs, reason = "as in `Retention`")]
pub enum Limit {
    Age,
    Rows,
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

fn oldest(reader: &Reader<'_>) -> Result<Option<i64>, Fault> {
    let first = |select: &str| {
        reader
            .connection
            .query_row(select, [], |row| row.get::<_, i64>(0))
            .optional()
    };
    let (mut times, connection) = (Vec::new(), &reader.connection);
    if reader.state.migrated.is_some() {
        times.extend(first("SELECT time FROM samples ORDER BY id LIMIT 1")?);
    }
    if !reader.is_version_1() {
        times.extend(first("SELECT first FROM (SELECT first FROM blocks ORDER BY id LIMIT 200) ORDER BY first LIMIT 1")?);
        let row = "SELECT data FROM journal WHERE id > ? ORDER BY id LIMIT 1";
        let data: Option<Vec<u8>> = connection
            .query_row(row, [reader.state.sealed], |row| row.get(0))
            .optional()?;
        let _ = super::codec::decode_row(&data.unwrap_or_default(), |_, sample| {
            times.push(sample.time)
        });
    }
    Ok(times.into_iter().min())
}

/// Its samples, and the bytes that each takes in the end.
fn contents(reader: &Reader<'_>) -> Result<(i64, f64), Fault> {
    let (connection, state) = (&reader.connection, &reader.state);
    let unmigrated = |after: i64| {
        let select = "SELECT ifnull((SELECT max(id) FROM samples) - max(?, (SELECT min(id) FROM samples) - 1), 0)";
        connection.query_row(select, [after], |row| row.get::<_, i64>(0))
    };
    let old = state.migrated.map(unmigrated).transpose()?.unwrap_or(0);
    if reader.is_version_1() {
        return Ok((old, USUAL_BYTES_PER_SAMPLE));
    }
    // The latest full block of each of some points that are spread over all.
    let measured: Option<f64> = connection.query_row(
        "SELECT (sum(length(data)) + ? * count(*)) / sum(count) FROM blocks WHERE id IN (
            SELECT (SELECT id FROM blocks WHERE is_small = 0 AND point = points.id ORDER BY first DESC LIMIT 1)
            FROM points ORDER BY id * 7919 % 10007 LIMIT 200)",
        [BLOCK_OVERHEAD],
        |row| row.get(0),
    )?;
    let samples = old + state.in_blocks + Unsealed::read(connection, state)?.samples;
    Ok((
        samples,
        measured.map_or(USUAL_BYTES_PER_SAMPLE, |it| it * SLACK),
    ))
}

impl History {
    /// How much it holds, and how long that will last under the retention that is being applied.
    pub async fn outlook(&self) -> Result<Outlook, HistoryError> {
        let (rate, retention) = (
            *lock(&self.inbox.rate),
            lock(&self.inbox.retention).unwrap_or_default(),
        );
        self.read(move |reader| {
            let (samples, bytes_each) = contents(reader)?;
            let reach = |rate: f64| {
                let time = |samples: f64| {
                    Duration::try_from_secs_f64(samples / rate).unwrap_or(Duration::MAX)
                };
                let by_size = time(retention.bytes as f64 / bytes_each);
                let limits = [
                    (retention.age, Limit::Age),
                    (by_size, Limit::Size),
                    (time(retention.rows as f64), Limit::Rows),
                ];
                limits.into_iter().min_by_key(|limit| limit.0)
            };
            Ok(Outlook {
                bytes: schema::size(&reader.connection)?.0.cast_unsigned(),
                samples: samples.cast_unsigned(),
                oldest: oldest(reader)?.map(from_micros),
                bytes_a_day: rate.map(|rate| rate * bytes_each * 86_400.0),
                reach: rate.and_then(reach),
                is_migrating: reader.state.migrated.is_some() && !reader.is_version_1(),
            })
        })
        .await
    }
}
