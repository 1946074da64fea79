use super::{History, HistoryError, from_micros, to_micros};
use bitbus_core::points::Value;
use bitbus_sdlc::Address;
use rusqlite::{Connection, Row, params};
use std::time::SystemTime;

const PAGE: u32 = 5000;

/// Which rows to read, and how far reading has come.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Query {
    line: Option<String>,
    station: Option<u8>,
    name: Option<String>,
    from: Option<i64>,
    to: Option<i64>,
    /// The point, time and id of the last row that was returned.
    after: Option<(i64, i64, i64)>,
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

    /// Only points of this name.
    pub fn point(self, name: &str) -> Self {
        Self { name: Some(name.to_owned()), ..self }
    }

    /// Only from this time on.
    pub fn from(self, time: SystemTime) -> Self {
        Self { from: Some(to_micros(time)), ..self }
    }

    /// Only before this time.
    pub fn to(self, time: SystemTime) -> Self {
        Self { to: Some(to_micros(time)), ..self }
    }

    fn sample_page(
        &self,
        connection: &Connection,
    ) -> rusqlite::Result<Vec<((i64, i64, i64), SampleRow)>> {
        let (last_point, last_time, last_id) = self.after.unwrap_or((0, 0, 0));
        let mut points = connection.prepare(
            "SELECT id, line, station, name, kind, unit FROM points WHERE id >= ?4
             AND (?1 IS NULL OR line = ?1) AND (?2 IS NULL OR station = ?2) AND (?3 IS NULL OR name = ?3) ORDER BY id",
        )?;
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
    pub station: u8,
    pub name: String,
    pub unit: String,
    /// `None` where the point went stale or failed.
    pub value: Option<Value>,
    /// `fresh`, `stale` or `failed`.
    pub quality: String,
}

impl SampleRow {
    fn read(point: &Row<'_>, sample: &Row<'_>) -> rusqlite::Result<Self> {
        let value = match point.get_ref(4)?.as_str()? {
            "integer" => sample.get::<_, Option<i64>>(2)?.map(Value::Integer),
            "boolean" => sample.get::<_, Option<bool>>(2)?.map(Value::Boolean),
            "bits" => sample.get::<_, Option<u32>>(2)?.map(Value::Bits),
            _ => sample.get::<_, Option<f64>>(2)?.map(Value::Float),
        };
        let (line, station, name, unit) =
            (point.get(1)?, point.get(2)?, point.get(3)?, point.get(5)?);
        Ok(Self {
            time: from_micros(sample.get(0)?),
            line,
            station,
            name,
            unit,
            value,
            quality: sample.get(3)?,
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
    pub station: u8,
    pub name: String,
    /// An [`AlarmKind`](crate::monitor::AlarmKind) as it displays.
    pub kind: String,
    pub raised: bool,
    pub value: Option<f64>,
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
            let mut alarms = connection.prepare(
                "SELECT time, line, station, name, kind, raised, value FROM alarms
                 WHERE (?1 IS NULL OR line = ?1) AND (?2 IS NULL OR station = ?2) AND (?3 IS NULL OR name = ?3)
                 AND time >= ?4 AND time < ?5 ORDER BY id DESC LIMIT ?6",
            )?;
            let rows = alarms.query_map(params![line, station, name, from.unwrap_or(0), to.unwrap_or(i64::MAX), PAGE], |row| {
                let (time, line, station, name) = (from_micros(row.get(0)?), row.get(1)?, row.get(2)?, row.get(3)?);
                Ok(AlarmRow { time, line, station, name, kind: row.get(4)?, raised: row.get(5)?, value: row.get(6)? })
            })?;
            rows.collect()
        })
        .await
    }
}
