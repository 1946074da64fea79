//! Feeds: readers that get every sample at least once, in the order of its arrival.
//!
//! A feed's position is a row of the journal. The rows after it stay even when they are sealed,
//! until they take half of the history's greatest size.

use super::codec::decode_row;
use super::error::StoreError;
use super::reader::Reader;
use super::rows::{SampleRow, Series};
use bitbus_core::internal::lock;
use rusqlite::OptionalExtension;
use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::sync::Mutex;

/// Once a reading has this many samples, it takes no further row.
const ENOUGH_SAMPLES: usize = 20_000;

/// Samples that a feed has not had.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Arrivals {
    /// The oldest of them.
    pub samples: Vec<SampleRow>,
    /// There are more after these.
    pub has_more: bool,
    /// Some before these were dropped, since there was no more room for what feeds have not had.
    pub follows_loss: bool,
    /// The last row that they are from.
    end: Option<Position>,
}

/// A row of the journal.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Position {
    /// The file's identity. A position means nothing in a file that has taken its place.
    pub file: i64,
    pub row: i64,
}

/// Every feed by name, with what it has confirmed since this program started.
pub(super) type FeedPositions = HashMap<String, Option<Position>>;

/// The feeds as they are in memory, which is ahead of the file.
#[derive(Default)]
pub(super) struct Feeds {
    /// `None` until the application has named its feeds. Until then, those in the file stay.
    positions: Mutex<Option<FeedPositions>>,
}

impl Feeds {
    pub fn set_names(&self, names: &mut dyn Iterator<Item = &str>) {
        let mut positions = lock(&self.positions);
        let before = positions.take().unwrap_or_default();
        let after = positions.insert(HashMap::new());
        for name in names {
            after.insert(name.to_owned(), before.get(name).copied().flatten());
        }
    }

    pub fn positions(&self) -> Option<FeedPositions> {
        lock(&self.positions).clone()
    }

    pub fn confirmed(&self, feed: &str) -> Option<Position> {
        *lock(&self.positions).as_ref()?.get(feed)?
    }

    pub fn confirm(&self, feed: &str, arrivals: &Arrivals) {
        if arrivals.end.is_some()
            && let Some(positions) = &mut *lock(&self.positions)
            && let Some(position) = positions.get_mut(feed)
        {
            *position = arrivals.end;
        }
    }
}

/// Reads on from `confirmed`, or from the stored position if that is later.
pub(super) fn read(
    reader: &Reader<'_>,
    feed: &str,
    confirmed: Option<Position>,
) -> Result<Arrivals, StoreError> {
    let connection = &reader.connection;
    let Some(file) = reader.state.identity else {
        return Ok(Arrivals::default());
    };
    let select_position = "SELECT position FROM feeds WHERE name = ?";
    let stored = connection.query_row(select_position, [feed], |row| row.get::<_, i64>(0));
    let Some(stored) = stored.optional()? else {
        return Ok(Arrivals::default());
    };
    let last_had = match confirmed {
        Some(confirmed) if confirmed.file == file => confirmed.row.max(stored),
        _ => stored,
    };

    let columns = Series::COLUMNS;
    let mut select_series =
        connection.prepare(&format!("SELECT {columns} FROM points WHERE id = ?"))?;
    let mut series_by_id = HashMap::new();
    let mut select = connection.prepare("SELECT id, data FROM journal WHERE id > ? ORDER BY id")?;
    let mut rows = select.query([last_had])?;
    let mut arrivals = Arrivals::default();
    while let Some(row) = rows.next()? {
        if arrivals.samples.len() >= ENOUGH_SAMPLES {
            arrivals.has_more = true;
            break;
        }
        let id = row.get(0)?;
        let data = row.get_ref(1)?.as_blob().unwrap_or_default();
        let mut samples = Vec::new();
        let decoded = decode_row(data, |point, sample| samples.push((point, sample)));

        // The journal's ids have no gaps, except where its oldest rows were removed.
        let follows_gap = arrivals.end.is_none() && id > last_had + 1;
        if decoded.is_err() || follows_gap {
            arrivals.follows_loss = true;
        }
        arrivals.end = Some(Position { file, row: id });

        for (point, sample) in samples {
            let series = match series_by_id.entry(point) {
                Entry::Occupied(entry) => entry.into_mut(),
                Entry::Vacant(entry) => {
                    entry.insert(select_series.query_row([point], Series::read)?)
                }
            };
            arrivals.samples.push(series.row(&sample));
        }
    }
    Ok(arrivals)
}
