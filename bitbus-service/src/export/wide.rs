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

struct Cursor {
    series: Series,
    query: Query,
    /// Empty only at the end.
    ahead: VecDeque<(SystemTime, Option<Scalar>)>,
}

impl Cursor {
    async fn refill(&mut self, history: &History) -> Result<(), Problem> {
        if self.ahead.is_empty() {
            let page = history
                .some_samples(&mut self.query, READ_AHEAD)
                .await?
                .into_iter();
            self.ahead = page
                .map(|row| {
                    (
                        row.time,
                        row.value.map(Scalar::from).or(row.text.map(Scalar::Text)),
                    )
                })
                .collect();
        }
        Ok(())
    }
}

pub struct Wide {
    cursors: Vec<Cursor>,
    every: Option<Duration>,
}

impl Wide {
    /// A series with no sample in the range gets no column.
    pub async fn open(
        history: &History,
        queries: &[Query],
        every: Option<Duration>,
    ) -> Result<Self, Problem> {
        if every.is_some_and(|every| every < Duration::from_millis(1)) {
            return Err(Problem::usage("rows can be 1 ms or more apart"));
        }
        let (mut cursors, mut seen) = (Vec::new(), HashSet::new());
        for query in queries {
            for series in history
                .series(query)
                .await?
                .into_iter()
                .filter(|it| seen.insert(it.clone()))
            {
                let mut cursor = Cursor {
                    query: query.clone().series(&series),
                    series,
                    ahead: VecDeque::new(),
                };
                cursor.refill(history).await?;
                cursors.extend((!cursor.ahead.is_empty()).then_some(cursor));
                if cursors.len() > MAX_COLUMNS {
                    return Err(Problem::usage(
                        "that gives over 2000 columns: choose a station or a point, or export in long form",
                    ));
                }
            }
        }
        Ok(Self { cursors, every })
    }

    /// As in `7/temperature [°C]`, with the line first if there are several.
    pub fn columns(&self) -> Vec<Column> {
        let all = || self.cursors.iter().map(|cursor| &cursor.series);
        let (has_several_lines, mut taken) = (
            all().map(|it| &it.line).collect::<HashSet<_>>().len() > 1,
            HashSet::new(),
        );
        let column = |Series {
                          line,
                          station,
                          name,
                          kind,
                          unit,
                          ..
                      }: &Series| {
            let line = if has_several_lines {
                format!("{line}:")
            } else {
                String::new()
            };
            let mut name = format!(
                "{line}{station}/{name}{}",
                if unit.is_empty() {
                    String::new()
                } else {
                    format!(" [{unit}]")
                }
            );
            while !taken.insert(name.clone()) {
                name += &format!(" ({kind})");
            }
            let kind = match kind.as_str() {
                "integer" | "bits" => CellKind::Integer,
                "boolean" => CellKind::Boolean,
                "text" => CellKind::Text,
                _ => CellKind::Float,
            };
            Column { name, kind }
        };
        all().map(column).collect()
    }

    fn start_of_row(&self, time: SystemTime) -> SystemTime {
        let past = |every: Duration| {
            time.duration_since(UNIX_EPOCH)
                .unwrap_or_default()
                .as_nanos()
                % every.as_nanos()
        };
        time - Duration::from_nanos(self.every.map_or(0, past) as u64)
    }

    /// A cell has the last value in its interval. None are left at the end.
    pub async fn next_rows(&mut self, history: &History) -> Result<Vec<Row>, Problem> {
        let mut rows = Vec::new();
        while rows.len() * self.cursors.len() < CELLS_IN_A_PAGE
            && let Some(first) = self
                .cursors
                .iter()
                .filter_map(|it| Some(it.ahead.front()?.0))
                .min()
        {
            let time = self.start_of_row(first);
            let (end, mut cells) = (
                time + self.every.unwrap_or(Duration::from_micros(1)),
                Vec::new(),
            );
            for cursor in &mut self.cursors {
                let mut cell = None;
                while cursor.ahead.front().is_some_and(|it| it.0 < end) {
                    cell = cursor.ahead.pop_front().and_then(|it| it.1).or(cell);
                    cursor.refill(history).await?;
                }
                cells.push(cell);
            }
            rows.extend(
                cells
                    .iter()
                    .any(Option::is_some)
                    .then_some(Row { time, cells }),
            );
        }
        Ok(rows)
    }
}
