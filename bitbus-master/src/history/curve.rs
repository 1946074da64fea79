//! A range of samples, reduced to what a plot of some width can show.

use super::blocks::{self, Summary};
use super::error::StoreError;
use super::query::Query;
use super::reader::Reader;
use super::rows::{Series, StoredSeries};
use super::sample::{Sample, from_micros};
use std::ops::{ControlFlow, Range};
use std::time::SystemTime;

const MAX_CURVES: usize = 64;
const MAX_WIDTH: usize = 10_000;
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
pub struct Span {
    /// The time of the first sample.
    pub first: SystemTime,
    /// The time of the last.
    pub last: SystemTime,
    /// The value of the first.
    pub opening: f64,
    /// The value of the last.
    pub closing: f64,
    /// The lowest value.
    pub low: f64,
    /// The highest value.
    pub high: f64,
    /// How many samples there are.
    pub count: u64,
    /// Values are missing before it, so no line should lead here.
    pub follows_gap: bool,
}

/// A span while it is being gathered. It has at least one sample.
#[derive(Clone, Copy)]
struct Column {
    first: i64,
    last: i64,
    count: i64,
    values: Summary,
}

impl Column {
    /// The order in which they are added does not matter.
    fn add(&mut self, other: Self) {
        if other.first < self.first {
            self.first = other.first;
            self.values.opening = other.values.opening;
        }
        if other.last > self.last {
            self.last = other.last;
            self.values.closing = other.values.closing;
        }
        self.values.low = self.values.low.min(other.values.low);
        self.values.high = self.values.high.max(other.values.high);
        self.count += other.count;
    }

    /// The mean time between its samples, if it has several.
    fn pause_within(&self) -> Option<i64> {
        (self.count > 1).then(|| (self.last - self.first) / (self.count - 1))
    }
}

struct Plot {
    range: Range<i64>,
    micros_per_column: i64,
    columns: Vec<Option<Column>>,
}

impl Plot {
    fn new(range: Range<i64>, width: usize) -> Self {
        let width = width.clamp(1, MAX_WIDTH);
        let length = (range.end - range.start).max(1).cast_unsigned();
        Self {
            range,
            micros_per_column: length.div_ceil(width as u64).cast_signed(),
            columns: vec![None; width],
        }
    }

    fn index_of(&self, time: i64) -> Option<usize> {
        if !self.range.contains(&time) {
            return None;
        }
        Some(((time - self.range.start) / self.micros_per_column) as usize)
    }

    fn add(&mut self, index: usize, part: Column) {
        match &mut self.columns[index] {
            Some(column) => column.add(part),
            empty => *empty = Some(part),
        }
    }

    fn add_sample(&mut self, sample: &Sample, is_float: bool) {
        if let Some(index) = self.index_of(sample.time)
            && let Some(value) = sample.content.as_f64(is_float)
        {
            let part = Column {
                first: sample.time,
                last: sample.time,
                count: 1,
                values: Summary::of_one(value),
            };
            self.add(index, part);
        }
    }

    fn into_spans(self) -> Vec<Span> {
        let columns: Vec<Column> = self.columns.into_iter().flatten().collect();
        let mut spans = Vec::with_capacity(columns.len());
        for (index, column) in columns.iter().enumerate() {
            spans.push(Span {
                first: from_micros(column.first),
                last: from_micros(column.last),
                opening: column.values.opening,
                closing: column.values.closing,
                low: column.values.low,
                high: column.values.high,
                count: column.count.cast_unsigned(),
                follows_gap: follows_gap(&columns, index),
            });
        }
        spans
    }
}

/// The history does not know a point's period, so a pause is judged by the pauses near it.
fn follows_gap(columns: &[Column], index: usize) -> bool {
    let pause_before = |index: usize| {
        let earlier = columns.get(index.checked_sub(1)?)?;
        Some(columns.get(index)?.first - earlier.last)
    };
    let Some(pause) = pause_before(index) else {
        return false;
    };

    // A side's usual pause is its shortest, and a change of pace is no gap on its slower side.
    let pauses_before = [
        columns[index - 1].pause_within(),
        pause_before(index - 1),
        index.checked_sub(2).and_then(pause_before),
    ];
    let pauses_after = [
        columns[index].pause_within(),
        pause_before(index + 1),
        pause_before(index + 2),
    ];
    let usual_before = pauses_before.into_iter().flatten().min();
    let usual_after = pauses_after.into_iter().flatten().min();
    let Some(usual) = usual_before.max(usual_after) else {
        return false;
    };
    pause > MIN_GAP_MICROS && pause as f64 > GAP_FACTOR * usual as f64
}

pub(super) fn read(
    reader: &mut Reader<'_>,
    query: &Query,
    range: &Range<i64>,
    width: usize,
) -> Result<Vec<Curve>, StoreError> {
    let matching = query.matching(reader, 0, MAX_CURVES + 1)?;
    if matching.len() > MAX_CURVES {
        let problem = format!("over {MAX_CURVES} points match: name fewer");
        return Err(StoreError::Other(problem));
    }
    let mut curves = Vec::new();
    for stored in matching {
        curves.push(Curve {
            spans: reduce(reader, &stored, range, width)?,
            series: stored.series,
        });
    }
    Ok(curves)
}

/// Only a block that lies across two columns is read, so the work is bounded by the width.
fn reduce(
    reader: &mut Reader<'_>,
    stored: &StoredSeries,
    range: &Range<i64>,
    width: usize,
) -> Result<Vec<Span>, StoreError> {
    let is_float = stored.series.is_float();
    let mut plot = Plot::new(range.clone(), width);
    let mut samples = Vec::new();
    reader.visit_blocks(stored.id, range, &mut |block| {
        if let Some(values) = block.summary
            && let Some(index) = plot.index_of(block.first)
            && plot.index_of(block.last) == Some(index)
        {
            let part = Column {
                first: block.first,
                last: block.last,
                count: block.count,
                values,
            };
            plot.add(index, part);
        } else {
            blocks::unpack(&reader.connection, block.id, &mut samples)?;
            for sample in samples.drain(..) {
                plot.add_sample(&sample, is_float);
            }
        }
        Ok(ControlFlow::Continue(()))
    })?;
    reader.visit_loose_samples(stored, range, i64::MAX, |sample| {
        plot.add_sample(sample, is_float);
    })?;
    Ok(plot.into_spans())
}
