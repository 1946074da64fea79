use super::schema::{from_micros, to_micros};
use super::{History, HistoryError};
use crate::monitor::{AlarmKind, Quality};
use bitbus_core::points::Value;
use bitbus_sdlc::Address;
use rusqlite::{Connection, Row, params, types::FromSqlError};
use std::time::SystemTime;

const PAGE: u32 = 5000;
/// A query's line, station and name, as the first three parameters.
const MATCHING: &str = "(?1 IS NULL OR line = ?1 COLLATE NOCASE) AND (?2 IS NULL OR station = ?2) \
    AND (?3 IS NULL OR name GLOB ?3)";

/// A sample's point, time and id, which is the order of reading.
type Place = (i64, i64, i64);

/// Which rows to read, and how far reading has come.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Query {
    line: Option<String>,
    station: Option<u8>,
    name: Option<String>,
    from: Option<i64>,
    to: Option<i64>,
    /// The last row that was returned.
    after: Option<Place>,
}

impl Query {
    /// Everything.
    pub fn new() -> Self {
        Self::default()
    }

    /// Only what was recorded under this line's name.
    pub fn line(self, line: &str) -> Self {
        Self { line: Some(line.to_owned()), ..self }
    }

    /// Only this station.
    pub fn station(self, station: Address) -> Self {
        Self { station: Some(station.get()), ..self }
    }

    /// Only points of this name, in which `*` stands for any text.
    pub fn point(self, name: &str) -> Self {
        Self { name: Some(name.replace('[', "[[]").replace('?', "[?]")), ..self }
    }

    /// Only from this time on.
    pub fn from(self, time: SystemTime) -> Self {
        Self { from: Some(to_micros(time)), ..self }
    }

    /// Only before this time.
    pub fn to(self, time: SystemTime) -> Self {
        Self { to: Some(to_micros(time)), ..self }
    }

    fn sample_page(&self, connection: &Connection) -> rusqlite::Result<Vec<(Place, SampleRow)>> {
        let (last_point, last_time, last_id) = self.after.unwrap_or((0, 0, 0));
        let mut points = connection.prepare(&format!(
            "SELECT id, line, station, name, kind, unit FROM points
             WHERE id >= ?4 AND {MATCHING} ORDER BY id"
        ))?;
        let mut samples = connection.prepare(
            "SELECT time, id, value, quality FROM samples WHERE point = ?1 AND time >= ?2 AND (time > ?2 OR id > ?3) AND time < ?4
             ORDER BY time, id LIMIT ?5",
        )?;
        let (mut page, mut found) =
            (Vec::new(), points.query(params![self.line, self.station, self.name, last_point])?);
        while let Some(point) = found.next()?.filter(|_| page.len() < PAGE as usize) {
            let id: i64 = point.get(0)?;
            let (time, after) =
                if id == last_point { (last_time, last_id) } else { (self.from.unwrap_or(0), 0) };
            let range =
                params![id, time, after, self.to.unwrap_or(i64::MAX), PAGE - page.len() as u32];
            for row in samples.query_map(range, |sample| {
                Ok(((id, sample.get(0)?, sample.get(1)?), SampleRow::read(point, sample)?))
            })? {
                page.push(row?);
            }
        }
        Ok(page)
    }
}

/// A stored sample.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
#[allow(missing_docs, reason = "the names say it")]
pub struct SampleRow {
    pub time: SystemTime,
    pub line: String,
    pub station: Address,
    pub name: String,
    pub unit: String,
    /// `None` where the point went stale or failed.
    pub value: Option<Value>,
    /// In place of the value, for a text point.
    pub text: Option<String>,
    pub quality: Quality,
}

impl SampleRow {
    fn read(point: &Row<'_>, sample: &Row<'_>) -> rusqlite::Result<Self> {
        let kind = point.get_ref(4)?.as_str()?;
        let text = if kind == "text" { sample.get(2)? } else { None };
        let value = match kind {
            "text" => None,
            "integer" => sample.get::<_, Option<i64>>(2)?.map(Value::Integer),
            "boolean" => sample.get::<_, Option<bool>>(2)?.map(Value::Boolean),
            "bits" => sample.get::<_, Option<u32>>(2)?.map(Value::Bits),
            _ => sample.get::<_, Option<f64>>(2)?.map(Value::Float),
        };
        let (line, station, name, unit) =
            (point.get(1)?, address(point, 2)?, point.get(3)?, point.get(5)?);
        Ok(Self {
            time: from_micros(sample.get(0)?),
            line,
            station,
            name,
            unit,
            value,
            text,
            quality: named(sample, 3, [Quality::Fresh, Quality::Stale, Quality::Failed])?,
        })
    }
}

/// A stored raising or clearing of an alarm.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
#[allow(missing_docs, reason = "the names say it")]
pub struct AlarmRow {
    pub time: SystemTime,
    pub line: String,
    pub station: Address,
    pub name: String,
    pub kind: AlarmKind,
    pub raised: bool,
    pub value: Option<f64>,
}

impl AlarmRow {
    fn read(row: &Row<'_>) -> rusqlite::Result<Self> {
        Ok(Self {
            time: from_micros(row.get(0)?),
            line: row.get(1)?,
            station: address(row, 2)?,
            name: row.get(3)?,
            kind: named(row, 4, AlarmKind::OF_A_POINT)?,
            raised: row.get(5)?,
            value: row.get(6)?,
        })
    }
}

fn address(row: &Row<'_>, column: usize) -> rusqlite::Result<Address> {
    Address::new(row.get(column)?).map_err(|error| FromSqlError::other(error).into())
}

/// The one of `choices` that displays as the column's text.
fn named<T: ToString>(
    row: &Row<'_>,
    column: usize,
    choices: impl IntoIterator<Item = T>,
) -> rusqlite::Result<T> {
    let text = row.get_ref(column)?.as_str()?;
    choices
        .into_iter()
        .find(|choice| choice.to_string() == text)
        .ok_or_else(|| FromSqlError::InvalidType.into())
}

impl History {
    /// The next page of up to 5,000 samples, by point and then by time. An empty page is the end.
    pub async fn samples(&self, query: &mut Query) -> Result<Vec<SampleRow>, HistoryError> {
        let asked = query.clone();
        let page = self.run(&self.reader, move |connection| asked.sample_page(connection)).await?;
        query.after = page.last().map(|(place, _)| *place).or(query.after);
        Ok(page.into_iter().map(|(_, row)| row).collect())
    }

    /// The latest 5,000 changes of alarms, newest first.
    pub async fn alarms(&self, query: &Query) -> Result<Vec<AlarmRow>, HistoryError> {
        let Query { line, station, name, from, to, .. } = query.clone();
        self.run(&self.reader, move |connection| {
            let mut alarms = connection.prepare(&format!(
                "SELECT time, line, station, name, kind, raised, value FROM alarms
                 WHERE {MATCHING} AND time >= ?4 AND time < ?5 ORDER BY id DESC LIMIT ?6"
            ))?;
            let filter =
                params![line, station, name, from.unwrap_or(0), to.unwrap_or(i64::MAX), PAGE];
            alarms.query_map(filter, AlarmRow::read)?.collect()
        })
        .await
    }
}
