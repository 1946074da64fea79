use super::error::Fault;
use super::reader::Reader;
use super::rows::{AlarmRow, SampleRow, Series, SettingRow};
use super::sample::{from_micros, to_micros};
use super::{History, HistoryError};
use bitbus_sdlc::Address;
use rusqlite::params;
use std::ops::Range;
use std::time::SystemTime;

const PAGE: usize = 5000;
/// A query's line, station and name, as the first three parameters.
const MATCHING: &str = "(?1 IS NULL OR line = ?1 COLLATE NOCASE) AND (?2 IS NULL OR station = ?2) \
    AND (?3 IS NULL OR name GLOB ?3)";

/// Which rows to read, and how far reading has come.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Query {
    line: Option<String>,
    station: Option<u8>,
    name: Option<String>,
    /// The kind and the unit, if it is for just one series.
    exactly: Option<(String, String)>,
    from: Option<i64>,
    to: Option<i64>,
    /// The point and the time of the last row that was returned.
    after: Option<(i64, i64)>,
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
            exactly: Some((series.kind.clone(), series.unit.clone())),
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

    pub(super) fn range(&self) -> Range<i64> {
        self.from.unwrap_or(0)..self.to.unwrap_or(i64::MAX)
    }

    /// Up to `most` of the series that match, with their ids, from the id `first` on.
    pub(super) fn matching(
        &self,
        reader: &Reader<'_>,
        first: i64,
        most: usize,
    ) -> Result<Vec<(i64, Series)>, Fault> {
        // Each clause that names a column outright lets SQLite use the index.
        let of_station = if self.exactly.is_some() {
            "AND line = ?1 AND station = ?2"
        } else {
            ""
        };
        let mut select = reader.connection.prepare_cached(&format!(
            "SELECT {}, id FROM points WHERE id >= ?4 AND {MATCHING} AND (?5 IS NULL OR (kind, unit) = (?5, ?6)) {of_station}
             ORDER BY id LIMIT ?7",
            Series::COLUMNS
        ))?;
        let (kind, unit) = self.exactly.clone().unzip();
        let filter = params![
            self.line,
            self.station,
            self.name,
            first,
            kind,
            unit,
            most.try_into().unwrap_or(i64::MAX)
        ];
        Ok(select
            .query_map(filter, |row| Ok((row.get(5)?, Series::read(row)?)))?
            .collect::<Result<_, _>>()?)
    }

    fn sample_page(
        &mut self,
        reader: &mut Reader<'_>,
        size: usize,
    ) -> Result<Vec<SampleRow>, Fault> {
        let (mut page, mut next_point) = (Vec::new(), self.after.map_or(0, |it| it.0));
        loop {
            let points = self.matching(reader, next_point, 100)?;
            for (id, series) in &points {
                let mut range = self.range();
                range.start = self
                    .after
                    .filter(|it| it.0 == *id)
                    .map_or(range.start, |it| it.1.saturating_add(1));
                let samples = reader.samples((*id, series), &range, size - page.len())?;
                self.after = samples.last().map(|last| (*id, last.time)).or(self.after);
                page.extend(samples.iter().map(|sample| series.row(sample)));
                if page.len() >= size {
                    return Ok(page);
                }
            }
            match points.last() {
                Some((id, _)) => next_point = id + 1,
                None => return Ok(page),
            }
        }
    }
}

impl History {
    /// The next page of about 5,000 samples, by point and then by time. An empty page is the end.
    pub async fn samples(&self, query: &mut Query) -> Result<Vec<SampleRow>, HistoryError> {
        self.some_samples(query, PAGE).await
    }

    /// The same, in pages of about `size`.
    pub async fn some_samples(
        &self,
        query: &mut Query,
        size: usize,
    ) -> Result<Vec<SampleRow>, HistoryError> {
        let mut asked = query.clone();
        let page;
        (page, *query) = self
            .read(move |reader| Ok((asked.sample_page(reader, size.max(1))?, asked)))
            .await?;
        Ok(page)
    }

    /// The series that match, whenever they were recorded.
    pub async fn series(&self, query: &Query) -> Result<Vec<Series>, HistoryError> {
        let query = query.clone();
        self.read(move |reader| {
            Ok(query
                .matching(reader, 0, usize::MAX)?
                .into_iter()
                .map(|it| it.1)
                .collect())
        })
        .await
    }

    /// The latest 5,000 changes of alarms, newest first.
    pub async fn alarms(&self, query: &Query) -> Result<Vec<AlarmRow>, HistoryError> {
        let (
            Query {
                line,
                station,
                name,
                ..
            },
            range,
        ) = (query.clone(), query.range());
        self.read(move |reader| {
            let mut alarms = reader.connection.prepare(&format!(
                "SELECT {} FROM alarms WHERE {MATCHING} AND time >= ?4 AND time < ?5 ORDER BY id DESC LIMIT {PAGE}",
                AlarmRow::COLUMNS
            ))?;
            let rows = alarms.query_map(params![line, station, name, range.start, range.end], AlarmRow::read)?;
            Ok(rows.collect::<Result<_, _>>()?)
        })
        .await
    }

    /// The latest 5,000 changes of writable points, newest first.
    pub async fn settings(&self, query: &Query) -> Result<Vec<SettingRow>, HistoryError> {
        let (
            Query {
                line,
                station,
                name,
                ..
            },
            range,
        ) = (query.clone(), query.range());
        self.read(move |reader| {
            if reader.is_version_1() {
                return Ok(Vec::new());
            }
            let mut settings = reader.connection.prepare(&format!(
                "SELECT {}, time, number FROM settings CROSS JOIN points ON points.id = point
                 WHERE {MATCHING} AND time >= ?4 AND time < ?5 ORDER BY settings.id DESC LIMIT {PAGE}",
                Series::COLUMNS
            ))?;
            let rows = settings.query_map(params![line, station, name, range.start, range.end], |row| {
                let series = Series::read(row)?;
                Ok(SettingRow { time: from_micros(row.get(5)?), value: series.value(row.get(6)?), series })
            })?;
            Ok(rows.collect::<Result<_, _>>()?)
        })
        .await
    }
}
