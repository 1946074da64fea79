//! Merges series by time, into rows with a column for each.

use super::table::{CellKind, Column, Row};
use crate::problem::Problem;
use crate::report::Scalar;
use bitbus::history::{History, Query, Series};
use std::collections::{HashSet, VecDeque};
use std::time::{Duration, SystemTime, UNIX_EPOCH};

const MAX_COLUMNS: usize = 2000;
/// Samples of each series that are held at a time.
const READ_AHEAD: usize = 1024;
const CELLS_IN_A_PAGE: usize = 50_000;
/// The history's resolution, so that a row of this length holds one moment.
const ONE_MOMENT: Duration = Duration::from_micros(1);
const MIN_ROW_INTERVAL: Duration = Duration::from_millis(1);

struct Sample {
    time: SystemTime,
    /// `None` if the point had failed.
    value: Option<Scalar>,
}

/// A place in one series.
struct Cursor {
    series: Series,
    /// It remembers how far it has been read.
    query: Query,
    /// The next samples. After [`refill`](Self::refill) it is empty only at the series' end.
    ahead: VecDeque<Sample>,
}

impl Cursor {
    async fn refill(&mut self, history: &History) -> Result<(), Problem> {
        if !self.ahead.is_empty() {
            return Ok(());
        }
        for row in history.some_samples(&mut self.query, READ_AHEAD).await? {
            self.ahead.push_back(Sample {
                time: row.time,
                value: Scalar::of_sample(row.value, row.text),
            });
        }
        Ok(())
    }

    fn next_time(&self) -> Option<SystemTime> {
        self.ahead.front().map(|sample| sample.time)
    }

    /// Moves on to `end`, and returns the last value that it passed.
    async fn advance_to(
        &mut self,
        end: SystemTime,
        history: &History,
    ) -> Result<Option<Scalar>, Problem> {
        let mut last_value = None;
        while self.next_time().is_some_and(|time| time < end)
            && let Some(sample) = self.ahead.pop_front()
        {
            last_value = sample.value.or(last_value);
            self.refill(history).await?;
        }
        Ok(last_value)
    }
}

/// Reads several series side by side.
pub struct WideReader {
    /// One for each column.
    cursors: Vec<Cursor>,
    /// The length of a row's interval. Without one, each moment that has a sample is a row.
    every: Option<Duration>,
}

impl WideReader {
    /// A series with no sample in the range gets no column.
    pub async fn open(
        history: &History,
        queries: &[Query],
        every: Option<Duration>,
    ) -> Result<Self, Problem> {
        if every.is_some_and(|every| every < MIN_ROW_INTERVAL) {
            return Err(Problem::usage("rows can be 1 ms or more apart"));
        }

        let mut cursors = Vec::new();
        let mut seen = HashSet::new();
        for query in queries {
            for series in history.series(query).await? {
                let is_new = seen.insert(series.clone());
                if !is_new {
                    continue;
                }
                let mut cursor = Cursor {
                    query: query.clone().series(&series),
                    series,
                    ahead: VecDeque::new(),
                };
                cursor.refill(history).await?;
                if !cursor.ahead.is_empty() {
                    cursors.push(cursor);
                }
                if cursors.len() > MAX_COLUMNS {
                    return Err(Problem::usage(format!(
                        "that gives over {MAX_COLUMNS} columns: choose a station or a point, or export in long form"
                    )));
                }
            }
        }
        Ok(Self { cursors, every })
    }

    /// They are named as in `7/temperature [°C]`, with the line first if there are several.
    pub fn columns(&self) -> Vec<Column> {
        let has_several_lines = self
            .cursors
            .windows(2)
            .any(|pair| pair[0].series.line != pair[1].series.line);

        let mut columns = Vec::new();
        let mut taken_names = HashSet::new();
        for Cursor { series, .. } in &self.cursors {
            let mut name = format!("{}/{}", series.station, series.name);
            if has_several_lines {
                name = format!("{}:{name}", series.line);
            }
            if !series.unit.is_empty() {
                name += &format!(" [{}]", series.unit);
            }
            // A point whose kind has changed has two series that would get the same name.
            while taken_names.contains(&name) {
                name += &format!(" ({})", series.kind);
            }
            taken_names.insert(name.clone());

            let kind = match series.kind.as_str() {
                "integer" | "bits" => CellKind::Integer,
                "boolean" => CellKind::Boolean,
                "text" => CellKind::Text,
                _ => CellKind::Float,
            };
            columns.push(Column { name, kind });
        }
        columns
    }

    /// Intervals are counted from 1970, so that they begin at round times.
    fn start_of_row(&self, time: SystemTime) -> SystemTime {
        let Some(every) = self.every else {
            return time;
        };
        let since_1970 = time.duration_since(UNIX_EPOCH).unwrap_or_default();
        let nanos_into_row = since_1970.as_nanos() % every.as_nanos();
        time - Duration::from_nanos(nanos_into_row as u64)
    }

    /// The next page, which is empty at the end. A cell has the last value in its row's interval.
    pub async fn next_rows(&mut self, history: &History) -> Result<Vec<Row>, Problem> {
        let mut rows = Vec::new();
        while rows.len() * self.cursors.len() < CELLS_IN_A_PAGE {
            let Some(earliest) = self.cursors.iter().filter_map(Cursor::next_time).min() else {
                break;
            };
            let time = self.start_of_row(earliest);
            let end = time + self.every.unwrap_or(ONE_MOMENT);

            let mut cells = Vec::new();
            for cursor in &mut self.cursors {
                cells.push(cursor.advance_to(end, history).await?);
            }
            if cells.iter().any(Option::is_some) {
                rows.push(Row { time, cells });
            }
        }
        Ok(rows)
    }
}
