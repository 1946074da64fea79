//! Chooses rows of the history, and reads them a page at a time.

use super::error::StoreError;
use super::reader::Reader;
use super::rows::{AlarmRow, SampleRow, Series, SettingRow, StoredSeries};
use super::sample::{from_micros, to_micros};
use bitbus_sdlc::Address;
use rusqlite::params;
use std::ops::Range;
use std::time::SystemTime;

/// Rows that are read at a time, unless the caller says otherwise.
pub(super) const PAGE: usize = 5000;
/// Series that are looked up at a time, while a page is filled.
const SERIES_AT_A_TIME: usize = 100;
/// A query's line, station and name, as the first three parameters.
const MATCHING: &str = "(?1 IS NULL OR line = ?1 COLLATE NOCASE) AND (?2 IS NULL OR station = ?2) \
    AND (?3 IS NULL OR name GLOB ?3)";

/// Which rows to read, and how far reading has come. Each method narrows it further.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Query {
    line: Option<String>,
    station: Option<u8>,
    /// As a pattern for SQLite's `GLOB`.
    name: Option<String>,
    /// These two are set only if it is for just one series.
    kind: Option<String>,
    unit: Option<String>,
    from: Option<i64>,
    to: Option<i64>,
    last_returned: Option<Cursor>,
}

/// A sample's place in the order in which they are returned.
#[derive(Clone, Copy, Debug)]
struct Cursor {
    point: i64,
    time: i64,
}

impl Query {
    /// Everything.
    pub fn new() -> Self {
        Self::default()
    }

    /// Only what was recorded under this line's name.
    pub fn line(self, line: &str) -> Self {
        Self {
            line: Some(line.to_owned()),
            ..self
        }
    }

    /// Only this station.
    pub fn station(self, station: Address) -> Self {
        Self {
            station: Some(station.get()),
            ..self
        }
    }

    /// Only points of this name, in which `*` stands for any text.
    pub fn point(self, name: &str) -> Self {
        Self {
            name: Some(name.replace('[', "[[]").replace('?', "[?]")),
            ..self
        }
    }

    /// Only this series.
    pub fn series(self, series: &Series) -> Self {
        let query = self
            .line(&series.line)
            .station(series.station)
            .point(&series.name);
        let name = query.name.as_ref().map(|name| name.replace('*', "[*]"));
        Self {
            name,
            kind: Some(series.kind.clone()),
            unit: Some(series.unit.clone()),
            ..query
        }
    }

    /// Only from this time on.
    pub fn from(self, time: SystemTime) -> Self {
        Self {
            from: Some(to_micros(time)),
            ..self
        }
    }

    /// Only before this time.
    pub fn to(self, time: SystemTime) -> Self {
        Self {
            to: Some(to_micros(time)),
            ..self
        }
    }

    fn range(&self) -> Range<i64> {
        self.from.unwrap_or(0)..self.to.unwrap_or(i64::MAX)
    }

    /// Up to `max_count` of the series that match, from the id `first_id` on.
    pub(super) fn matching(
        &self,
        reader: &Reader<'_>,
        first_id: i64,
        max_count: usize,
    ) -> Result<Vec<StoredSeries>, StoreError> {
        // This only repeats `MATCHING`, but in a form that lets SQLite use the index.
        let of_station = match self.kind {
            Some(_) => "AND line = ?1 AND station = ?2",
            None => "",
        };
        let columns = Series::COLUMNS;
        let mut select = reader.connection.prepare_cached(&format!(
            "SELECT {columns}, id FROM points
             WHERE id >= ?4 AND {MATCHING} AND (?5 IS NULL OR (kind, unit) = (?5, ?6)) {of_station}
             ORDER BY id LIMIT ?7"
        ))?;
        let limit = max_count.try_into().unwrap_or(i64::MAX);
        let filter = params![
            self.line,
            self.station,
            self.name,
            first_id,
            self.kind,
            self.unit,
            limit
        ];
        let rows = select.query_map(filter, StoredSeries::read)?;
        Ok(rows.collect::<Result<_, _>>()?)
    }

    /// A page never ends between two samples of one instant, so the next can begin just after it.
    pub(super) fn next_page(
        &mut self,
        reader: &mut Reader<'_>,
        size: usize,
    ) -> Result<Vec<SampleRow>, StoreError> {
        let mut page = Vec::new();
        let mut first_id = self.last_returned.map_or(0, |cursor| cursor.point);
        loop {
            let matching = self.matching(reader, first_id, SERIES_AT_A_TIME)?;
            for stored in &matching {
                let mut range = self.range();
                if let Some(cursor) = self.last_returned
                    && cursor.point == stored.id
                {
                    range.start = cursor.time.saturating_add(1);
                }

                let samples = reader.samples(stored, &range, size - page.len())?;
                if let Some(last) = samples.last() {
                    self.last_returned = Some(Cursor {
                        point: stored.id,
                        time: last.time,
                    });
                }
                page.extend(samples.iter().map(|sample| stored.series.row(sample)));
                if page.len() >= size {
                    return Ok(page);
                }
            }
            match matching.last() {
                Some(last) => first_id = last.id + 1,
                None => return Ok(page),
            }
        }
    }

    pub(super) fn alarms(&self, reader: &Reader<'_>) -> Result<Vec<AlarmRow>, StoreError> {
        let columns = AlarmRow::COLUMNS;
        let mut select = reader.connection.prepare(&format!(
            "SELECT {columns} FROM alarms
             WHERE {MATCHING} AND time >= ?4 AND time < ?5 ORDER BY id DESC LIMIT {PAGE}"
        ))?;
        let range = self.range();
        let filter = params![self.line, self.station, self.name, range.start, range.end];
        let rows = select.query_map(filter, AlarmRow::read)?;
        Ok(rows.collect::<Result<_, _>>()?)
    }

    pub(super) fn settings(&self, reader: &Reader<'_>) -> Result<Vec<SettingRow>, StoreError> {
        if reader.is_version_1() {
            return Ok(Vec::new());
        }
        let columns = Series::COLUMNS;
        let mut select = reader.connection.prepare(&format!(
            "SELECT {columns}, time, number FROM settings CROSS JOIN points ON points.id = point
             WHERE {MATCHING} AND time >= ?4 AND time < ?5 ORDER BY settings.id DESC LIMIT {PAGE}"
        ))?;
        let range = self.range();
        let filter = params![self.line, self.station, self.name, range.start, range.end];
        let rows = select.query_map(filter, |row| {
            let series = Series::read(row)?;
            Ok(SettingRow {
                time: from_micros(row.get(5)?),
                value: series.value(row.get(6)?),
                series,
            })
        })?;
        Ok(rows.collect::<Result<_, _>>()?)
    }
}
