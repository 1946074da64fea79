//! One moment of the file, in which a point's samples are found wherever they are kept.

use super::blocks::{self, MAX_SPAN, Summary};
use super::codec::decode_row;
use super::error::Fault;
use super::rows::Series;
use super::sample::Sample;
use super::schema::State;
use super::{file, migrate};
use rusqlite::{Connection, params};
use std::collections::HashMap;
use std::ops::Range;
use std::path::Path;

/// The unsealed journal by point, kept from one reading to the next.
#[derive(Default)]
pub(super) struct Head {
    /// The file and its `sealed`, for which it holds.
    basis: (Option<i64>, i64),
    last_row: i64,
    by_point: HashMap<i64, Vec<Sample>>,
}

pub(super) struct Reader<'a> {
    pub connection: Connection,
    pub state: State,
    head: &'a mut Head,
    is_head_current: bool,
}

/// A block as the index has it.
pub(super) struct Listed {
    pub id: i64,
    pub first: i64,
    pub last: i64,
    pub count: i64,
    pub summary: Option<Summary>,
}

impl<'a> Reader<'a> {
    pub fn new(path: &Path, head: &'a mut Head) -> Result<Self, Fault> {
        let connection = file::for_reading(path)?;
        connection.execute_batch("BEGIN")?;
        Ok(Self {
            state: State::read(&connection)?,
            connection,
            head,
            is_head_current: false,
        })
    }

    pub fn is_version_1(&self) -> bool {
        self.state.identity.is_none()
    }

    fn head(&mut self, point: i64) -> Result<&[Sample], Fault> {
        if !std::mem::replace(&mut self.is_head_current, true) && !self.is_version_1() {
            let (head, basis) = (&mut *self.head, (self.state.identity, self.state.sealed));
            if head.basis != basis {
                *head = Head {
                    basis,
                    last_row: basis.1,
                    by_point: HashMap::new(),
                };
            }
            let mut select = self
                .connection
                .prepare("SELECT id, data FROM journal WHERE id > ? ORDER BY id")?;
            let mut rows = select.query([head.last_row])?;
            while let Some(row) = rows.next()? {
                // Sealing reports a row that is damaged.
                let data = row.get_ref(1)?.as_blob().unwrap_or_default();
                let _ = decode_row(data, |point, sample| {
                    head.by_point.entry(point).or_default().push(sample)
                });
                head.last_row = row.get(0)?;
            }
        }
        Ok(self
            .head
            .by_point
            .get(&point)
            .filter(|_| self.state.identity.is_some())
            .map_or(&[], |it| it))
    }

    /// Gives `each` the blocks that reach into `range`, by their beginnings, while it returns true.
    pub fn blocks(
        &self,
        point: i64,
        range: &Range<i64>,
        is_small: bool,
        mut each: impl FnMut(Listed) -> Result<bool, Fault>,
    ) -> Result<(), Fault> {
        if self.is_version_1() {
            return Ok(());
        }
        let mut select = self.connection.prepare_cached(
            "SELECT id, first, last, count, low, high, opening, closing FROM blocks
             WHERE is_small = ? AND point = ? AND first >= ? AND first < ? AND last >= ? ORDER BY first",
        )?;
        let mut rows = select.query(params![
            is_small,
            point,
            range.start.saturating_sub(MAX_SPAN),
            range.end,
            range.start
        ])?;
        while let Some(row) = rows.next()? {
            let summary = match row.get::<_, Option<f64>>(4)? {
                Some(low) => Some([low, row.get(5)?, row.get(6)?, row.get(7)?]),
                None => None,
            };
            if !each(Listed {
                id: row.get(0)?,
                first: row.get(1)?,
                last: row.get(2)?,
                count: row.get(3)?,
                summary,
            })? {
                break;
            }
        }
        Ok(())
    }

    /// Gives `each` the samples in `range` that are in no block. Of those that wait to be migrated,
    /// it gives the first `most`.
    pub fn loose(
        &mut self,
        (point, series): (i64, &Series),
        range: &Range<i64>,
        most: i64,
        mut each: impl FnMut(&Sample),
    ) -> Result<(), Fault> {
        self.head(point)?
            .iter()
            .filter(|sample| range.contains(&sample.time))
            .for_each(&mut each);
        if let Some(migrated) = self.state.migrated {
            let mut select = self.connection.prepare_cached(
                "SELECT time, value, quality FROM samples INDEXED BY samples_by_point
                 WHERE point = ? AND time >= ? AND time < ? AND id > ? ORDER BY time LIMIT ?",
            )?;
            let mut rows = select.query([point, range.start, range.end, migrated, most])?;
            while let Some(row) = rows.next()? {
                each(&migrate::old_sample(row, series.is_float())?);
            }
        }
        Ok(())
    }

    /// The first samples in `range`, in order: all of them, or else at least `enough`, ending with
    /// the last one of some instant.
    pub fn samples(
        &mut self,
        point: (i64, &Series),
        range: &Range<i64>,
        enough: usize,
    ) -> Result<Vec<Sample>, Fault> {
        let (mut found, mut range) = (Vec::new(), range.clone());
        // Once there are enough, nothing after the last of those is wanted.
        let narrow = |found: &mut Vec<Sample>, range: &mut Range<i64>| {
            found.retain(|sample| range.contains(&sample.time));
            found.sort();
            if let Some(last) = found.get(enough.max(1) - 1) {
                range.end = last.time.saturating_add(1);
                found.truncate(found.partition_point(|sample| sample.time < range.end));
            }
        };
        for is_small in [false, true] {
            self.blocks(point.0, &range.clone(), is_small, |block| {
                if block.first >= range.end {
                    return Ok(false);
                }
                blocks::unpack(&self.connection, block.id, &mut found)?;
                if found.len() >= enough {
                    narrow(&mut found, &mut range);
                }
                Ok(true)
            })?;
        }
        // Rows of version 1 can share an instant, but not a thousand of them.
        let most = i64::try_from(enough)
            .unwrap_or(i64::MAX)
            .saturating_add(1000);
        self.loose(point, &range, most, |sample| found.push(sample.clone()))?;
        narrow(&mut found, &mut range);
        Ok(found)
    }
}
