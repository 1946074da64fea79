//! A range of samples, reduced to what a plot of some width can show.

use super::blocks;
use super::error::Fault;
use super::reader::Reader;
use super::rows::Series;
use super::sample::{Sample, from_micros, to_micros};
use super::{History, HistoryError, Query};
use std::ops::Range;
use std::time::SystemTime;

const MAX_CURVES: usize = 64;
const WIDEST: usize = 10_000;
/// A pause is a gap if it is this many times those around it, and longer than a point is ever late.
const GAP_FACTOR: f64 = 2.5;
const MIN_GAP_MICROS: i64 = 500_000;

/// One series, for a plot.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Curve {
    /// Whose it is.
    pub series: Series,
    /// One for each column of the plot that has a value, in order.
    pub spans: Vec<Span>,
}

/// The samples in one column of a plot. Drawn from `opening` through both extremes to `closing`,
/// it looks just as all of them would.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
#[allow(missing_docs, reason = "the names say it")]
pub struct Span {
    pub first: SystemTime,
    pub last: SystemTime,
    pub opening: f64,
    pub closing: f64,
    pub low: f64,
    pub high: f64,
    pub count: u64,
    /// Values are missing before it, so no line should lead here.
    pub follows_gap: bool,
}

#[derive(Clone, Copy)]
struct Column {
    first: (i64, f64),
    last: (i64, f64),
    low: f64,
    high: f64,
    count: i64,
}

struct Columns {
    range: Range<i64>,
    micros_each: i64,
    columns: Vec<Option<Column>>,
}

impl Columns {
    fn new(range: Range<i64>, width: usize) -> Self {
        let (length, width) = ((range.end - range.start).max(1), width.clamp(1, WIDEST));
        Self {
            range,
            micros_each: length.cast_unsigned().div_ceil(width as u64).cast_signed(),
            columns: vec![None; width],
        }
    }

    fn place(&self, time: i64) -> Option<usize> {
        self.range
            .contains(&time)
            .then(|| ((time - self.range.start) / self.micros_each) as usize)
    }

    /// The order in which they are added does not matter.
    fn add(&mut self, place: usize, new: Column) {
        let column = self.columns[place].get_or_insert(Column { count: 0, ..new });
        if new.first.0 < column.first.0 {
            column.first = new.first;
        }
        if new.last.0 > column.last.0 {
            column.last = new.last;
        }
        (column.low, column.high) = (column.low.min(new.low), column.high.max(new.high));
        column.count += new.count;
    }

    fn add_sample(&mut self, sample: &Sample, is_float: bool) {
        if let Some((place, value)) = self.place(sample.time).zip(sample.content.as_f64(is_float)) {
            let only = (sample.time, value);
            self.add(
                place,
                Column {
                    first: only,
                    last: only,
                    low: value,
                    high: value,
                    count: 1,
                },
            );
        }
    }

    fn into_spans(self) -> Vec<Span> {
        let columns: Vec<Column> = self.columns.into_iter().flatten().collect();
        let pause_before = |index: usize| {
            Some(columns.get(index)?.first.0 - columns.get(index.checked_sub(1)?)?.last.0)
        };
        let pause_within =
            |it: &Column| (it.count > 1).then(|| (it.last.0 - it.first.0) / (it.count - 1));
        let span = |(index, column): (usize, &Column)| {
            // A side's usual pause is its shortest, and a change of pace is no gap on its slower side.
            let before = [
                index
                    .checked_sub(1)
                    .and_then(|it| pause_within(&columns[it])),
                pause_before(index.wrapping_sub(1)),
                pause_before(index.wrapping_sub(2)),
            ];
            let after = [
                pause_within(column),
                pause_before(index + 1),
                pause_before(index + 2),
            ];
            let usual = [before, after]
                .into_iter()
                .filter_map(|side| side.into_iter().flatten().min())
                .max();
            let is_gap = |(pause, usual): (i64, i64)| {
                pause > MIN_GAP_MICROS && pause as f64 > GAP_FACTOR * usual as f64
            };
            Span {
                first: from_micros(column.first.0),
                last: from_micros(column.last.0),
                opening: column.first.1,
                closing: column.last.1,
                low: column.low,
                high: column.high,
                count: column.count.cast_unsigned(),
                follows_gap: pause_before(index).zip(usual).is_some_and(is_gap),
            }
        };
        columns.iter().enumerate().map(span).collect()
    }
}

/// Only a block that lies across two columns is read, so the work is bounded by the width.
fn reduce(
    reader: &mut Reader<'_>,
    (point, series): (i64, &Series),
    range: &Range<i64>,
    width: usize,
) -> Result<Vec<Span>, Fault> {
    let (mut columns, mut samples, is_float) = (
        Columns::new(range.clone(), width),
        Vec::new(),
        series.is_float(),
    );
    for is_small in [false, true] {
        reader.blocks(point, range, is_small, |block| {
            let place = columns
                .place(block.first)
                .filter(|place| Some(*place) == columns.place(block.last));
            if let Some((place, [low, high, opening, closing])) = place.zip(block.summary) {
                let (first, last) = ((block.first, opening), (block.last, closing));
                columns.add(
                    place,
                    Column {
                        first,
                        last,
                        low,
                        high,
                        count: block.count,
                    },
                );
            } else {
                blocks::unpack(&reader.connection, block.id, &mut samples)?;
                samples
                    .drain(..)
                    .for_each(|sample| columns.add_sample(&sample, is_float));
            }
            Ok(true)
        })?;
    }
    reader.loose((point, series), range, i64::MAX, |sample| {
        columns.add_sample(sample, is_float)
    })?;
    Ok(columns.into_spans())
}

impl History {
    /// The series that `query` matches, up to 64, each reduced over `range` to at most `width` spans.
    /// That may be 10,000. The query's own times do not count.
    pub async fn curves(
        &self,
        query: &Query,
        range: Range<SystemTime>,
        width: usize,
    ) -> Result<Vec<Curve>, HistoryError> {
        let (query, range) = (query.clone(), to_micros(range.start)..to_micros(range.end));
        self.read(move |reader| {
            let matching = query.matching(reader, 0, MAX_CURVES + 1)?;
            if matching.len() > MAX_CURVES {
                return Err(Fault::Other("over 64 points match: name fewer".to_owned()));
            }
            let curve = |(id, series): (i64, Series)| {
                Ok(Curve {
                    spans: reduce(reader, (id, &series), &range, width)?,
                    series,
                })
            };
            matching.into_iter().map(curve).collect()
        })
        .await
    }
}
