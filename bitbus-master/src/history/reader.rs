//! One moment of the file, in which a point's samples are found wherever they are stored.

use super::blocks::{self, MAX_SPAN, Summary};
use super::codec::decode_row;
use super::error::StoreError;
use super::rows::StoredSeries;
use super::sample::Sample;
use super::schema::State;
use super::{file, migrate};
use rusqlite::{Connection, params};
use std::collections::HashMap;
use std::ops::{ControlFlow, Range};
use std::path::Path;

/// Rows of version 1 can share an instant, but not this many of them.
const MAX_OLD_ROWS_IN_AN_INSTANT: i64 = 1000;

/// The unsealed journal by point. It lasts from one reading to the next, so that each decodes only
/// the rows that are new.
#[derive(Default)]
pub(super) struct JournalCache {
    /// The file's identity and its `sealed`. If either changes, the cache is void.
    file: Option<i64>,
    sealed: i64,
    last_row: i64,
    by_point: HashMap<i64, Vec<Sample>>,
}

impl JournalCache {
    fn update(&mut self, connection: &Connection, state: &State) -> rusqlite::Result<()> {
        if self.file != state.identity || self.sealed != state.sealed {
            *self = Self {
                file: state.identity,
                sealed: state.sealed,
                last_row: state.sealed,
                by_point: HashMap::new(),
            };
        }
        let mut select =
            connection.prepare("SELECT id, data FROM journal WHERE id > ? ORDER BY id")?;
        let mut rows = select.query([self.last_row])?;
        while let Some(row) = rows.next()? {
            let data = row.get_ref(1)?.as_blob().unwrap_or_default();
            // Sealing reports a row that is damaged.
            let _ = decode_row(data, |point, sample| {
                self.by_point.entry(point).or_default().push(sample);
            });
            self.last_row = row.get(0)?;
        }
        Ok(())
    }
}

/// A connection with a transaction open, so that compaction cannot move samples under it.
pub(super) struct Reader<'a> {
    pub connection: Connection,
    pub state: State,
    journal: &'a mut JournalCache,
    is_journal_current: bool,
}

/// A block as the index has it.
pub(super) struct IndexEntry {
    pub id: i64,
    /// The times of its first and last sample.
    pub first: i64,
    pub last: i64,
    pub count: i64,
    pub summary: Option<Summary>,
}

impl<'a> Reader<'a> {
    pub fn new(path: &Path, journal: &'a mut JournalCache) -> Result<Self, StoreError> {
        let connection = file::for_reading(path)?;
        connection.execute_batch("BEGIN")?;
        Ok(Self {
            state: State::read(&connection)?,
            connection,
            journal,
            is_journal_current: false,
        })
    }

    pub fn is_version_1(&self) -> bool {
        self.state.identity.is_none()
    }

    /// The first samples in `range`, in order: all of them, or else at least `enough`, ending with
    /// the last one of some instant.
    pub fn samples(
        &mut self,
        series: &StoredSeries,
        range: &Range<i64>,
        enough: usize,
    ) -> Result<Vec<Sample>, StoreError> {
        let mut found = Vec::new();
        let mut wanted = range.clone();
        self.visit_blocks(series.id, range, &mut |block| {
            if block.first >= wanted.end {
                return Ok(ControlFlow::Break(()));
            }
            blocks::unpack(&self.connection, block.id, &mut found)?;
            if found.len() >= enough {
                narrow(&mut found, &mut wanted, enough);
            }
            Ok(ControlFlow::Continue(()))
        })?;

        let max_old_rows = i64::try_from(enough)
            .unwrap_or(i64::MAX)
            .saturating_add(MAX_OLD_ROWS_IN_AN_INSTANT);
        self.visit_loose_samples(series, &wanted, max_old_rows, |sample| {
            found.push(sample.clone());
        })?;
        narrow(&mut found, &mut wanted, enough);
        Ok(found)
    }

    /// Visits the blocks that reach into `range`: the large and then the small, each kind in order of
    /// their beginnings. A break skips the rest of that kind.
    pub fn visit_blocks(
        &self,
        point: i64,
        range: &Range<i64>,
        visit: &mut dyn FnMut(IndexEntry) -> Result<ControlFlow<()>, StoreError>,
    ) -> Result<(), StoreError> {
        if self.is_version_1() {
            return Ok(());
        }
        let mut select = self.connection.prepare_cached(
            "SELECT id, first, last, count, low, high, opening, closing FROM blocks
             WHERE is_small = ? AND point = ? AND first >= ? AND first < ? AND last >= ?
             ORDER BY first",
        )?;
        let earliest = range.start.saturating_sub(MAX_SPAN);
        // The index begins with `is_small`, so each kind takes a search of its own.
        for is_small in [false, true] {
            let filter = params![is_small, point, earliest, range.end, range.start];
            let mut rows = select.query(filter)?;
            while let Some(row) = rows.next()? {
                let summary = match row.get(4)? {
                    Some(low) => Some(Summary {
                        low,
                        high: row.get(5)?,
                        opening: row.get(6)?,
                        closing: row.get(7)?,
                    }),
                    None => None,
                };
                let entry = IndexEntry {
                    id: row.get(0)?,
                    first: row.get(1)?,
                    last: row.get(2)?,
                    count: row.get(3)?,
                    summary,
                };
                if visit(entry)?.is_break() {
                    break;
                }
            }
        }
        Ok(())
    }

    /// Visits the samples in `range` that are in no block: those in the unsealed journal, and the
    /// first `max_old_rows` of those that wait to be migrated.
    pub fn visit_loose_samples(
        &mut self,
        stored: &StoredSeries,
        range: &Range<i64>,
        max_old_rows: i64,
        mut visit: impl FnMut(&Sample),
    ) -> Result<(), StoreError> {
        for sample in self.unsealed(stored.id)? {
            if range.contains(&sample.time) {
                visit(sample);
            }
        }

        let Some(last_migrated) = self.state.migrated else {
            return Ok(());
        };
        let mut select = self.connection.prepare_cached(
            "SELECT time, value, quality FROM samples INDEXED BY samples_by_point
             WHERE point = ? AND time >= ? AND time < ? AND id > ? ORDER BY time LIMIT ?",
        )?;
        let filter = [
            stored.id,
            range.start,
            range.end,
            last_migrated,
            max_old_rows,
        ];
        let mut rows = select.query(filter)?;
        while let Some(row) = rows.next()? {
            visit(&migrate::old_sample(row, stored.series.is_float())?);
        }
        Ok(())
    }

    fn unsealed(&mut self, point: i64) -> Result<&[Sample], StoreError> {
        if self.is_version_1() {
            return Ok(&[]);
        }
        if !self.is_journal_current {
            self.journal.update(&self.connection, &self.state)?;
            self.is_journal_current = true;
        }
        Ok(self.journal.by_point.get(&point).map_or(&[], Vec::as_slice))
    }
}

/// Sorts what has been found in `wanted`. Once there are enough, nothing after the last of those is
/// wanted any more.
fn narrow(found: &mut Vec<Sample>, wanted: &mut Range<i64>, enough: usize) {
    found.retain(|sample| wanted.contains(&sample.time));
    found.sort();
    if let Some(last) = found.get(enough.max(1) - 1) {
        wanted.end = last.time.saturating_add(1);
        found.truncate(found.partition_point(|sample| sample.time < wanted.end));
    }
}
