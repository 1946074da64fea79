//! A table's first rows, and what they show of its columns.

use super::cells::{MAX_COLUMNS, bare, cells, date, number, seconds};
use super::spacing::Spacing;
use super::word::WordColumn;
use crate::error::Error;
use crate::text::{MAX_QUOTED, excerpt};
use crate::units::{TimeBase, has_digit, unit_in_title};
use std::time::SystemTime;

/// How a row's time is found.
#[derive(Clone, Copy)]
pub enum TimeSource {
    /// A column of numbers, with their spacing if that is even.
    Column {
        place: usize,
        spacing: Option<Spacing>,
    },
    /// A column of dates and times, which are counted from the first.
    Calendar { place: usize, first: SystemTime },
    /// The rows are evenly spaced.
    Rows { first: f64, step: f64 },
}

impl TimeSource {
    pub fn place(self) -> Option<usize> {
        match self {
            Self::Column { place, .. } | Self::Calendar { place, .. } => Some(place),
            Self::Rows { .. } => None,
        }
    }
}

/// A column of numbers.
pub struct Column {
    pub place: usize,
    pub title: String,
    values: Vec<f64>,
}

fn names_time(title: &str) -> bool {
    title.to_lowercase().contains("time") || unit_in_title(title).is_some()
}

impl Column {
    /// How many of its steps from one row to the next are of this kind.
    fn steps(&self, kind: fn(&f64, &f64) -> bool) -> usize {
        self.values
            .windows(2)
            .filter(|pair| kind(&pair[0], &pair[1]))
            .count()
    }

    /// It may step back now and then, as where two captures were joined.
    fn rises(&self) -> bool {
        self.steps(f64::lt) >= 2 + 5 * self.steps(f64::gt)
    }

    fn falls(&self) -> bool {
        let rows = self.values.len();
        rows > 10 && self.steps(f64::gt) * 10 > rows * 9
    }

    fn always_rises(&self) -> bool {
        self.values.is_sorted_by(|earlier, later| earlier < later)
    }

    fn counts_rows(&self) -> bool {
        self.values.windows(2).all(|pair| pair[1] - pair[0] == 1.0)
    }

    pub fn is_named_as_time(&self) -> bool {
        self.rises() && names_time(&self.title)
    }

    /// Rising is not enough, since a voltage may do so for a while.
    pub fn is_plainly_time(&self) -> bool {
        self.is_named_as_time() || (self.rises() && self.counts_rows())
    }
}

pub struct Preview<'a> {
    rows: Vec<Vec<&'a str>>,
    pub heading_lines: usize,
    /// How many cells a row needs to reach the last column of numbers.
    width: usize,
    /// There is at least one.
    pub columns: Vec<Column>,
    pub word: Option<WordColumn>,
}

impl<'a> Preview<'a> {
    pub fn new(lines: &'a [String], separator: char) -> Result<Self, Error> {
        let mut rows: Vec<Vec<_>> = lines
            .iter()
            .map(|line| cells(line, separator).collect())
            .collect();
        let later_rows = &rows[rows.len() / 2..];
        let widest = later_rows.iter().map(Vec::len).max().unwrap_or(0);
        if widest > MAX_COLUMNS {
            return Err(Error::Malformed(format!(
                "it has {widest} columns, and at most {MAX_COLUMNS} are read: export fewer channels"
            )));
        }

        let word = WordColumn::find(&rows);
        if let Some(word) = word {
            // To all else here it is one more column of levels.
            for cell in rows.iter_mut().filter_map(|row| row.get_mut(word.place)) {
                if word.read(cell).is_some() {
                    *cell = "0";
                }
            }
        }

        let mut preview = Self {
            rows,
            heading_lines: 0,
            width: 0,
            columns: Vec::new(),
            word,
        };
        let places: Vec<usize> = (0..widest)
            .filter(|place| preview.holds(*place, |cell| number(cell).is_some()))
            .collect();
        let has_data = |row: &Vec<&str>| is_data(row, places.iter().copied());
        let first_data = preview.rows.iter().position(has_data);
        let Some((heading_lines, last)) = first_data.zip(places.last()) else {
            let start = excerpt(lines.first().map_or("", String::as_str), 60);
            return Err(Error::Malformed(format!(
                "it is text that begins {start:?}, with no columns of numbers: export the capture as CSV or VCD, or give --format"
            )));
        };
        preview.heading_lines = heading_lines;
        preview.width = last + 1;

        for &place in &places {
            let data = preview.rows.iter().filter(|row| has_data(row));
            let column = Column {
                place,
                title: preview.title(place),
                values: data.filter_map(|row| number(row.get(place)?)).collect(),
            };
            preview.columns.push(column);
        }
        Ok(preview)
    }

    pub fn heading(&self) -> &[Vec<&'a str>] {
        &self.rows[..self.heading_lines]
    }

    /// Whether nearly all cells in this place are of a kind, well below any heading.
    fn holds(&self, place: usize, is_of_kind: impl Fn(&str) -> bool) -> bool {
        let count = self
            .later_cells(place)
            .filter(|cell| is_of_kind(cell))
            .count();
        count * 5 > self.later_rows().count() * 4
    }

    /// The column of times: one that is named so, or else the likeliest that rises.
    pub fn time_column(&self) -> Result<Option<&Column>, Error> {
        let rising = || self.columns.iter().filter(|column| column.rises());
        if rising().next().is_none() && self.columns[0].falls() {
            return Err(Error::Malformed(
                "its times run backwards: sort the rows by rising time".to_owned(),
            ));
        }
        let column = rising()
            .find(|column| column.is_named_as_time())
            .or_else(|| rising().find(|column| !column.counts_rows() && column.always_rises()))
            .or_else(|| rising().next());
        Ok(column)
    }

    /// `step` is what the heading says about the time between rows.
    pub fn time_source_of(&self, column: &Column, step: TimeBase) -> (TimeSource, TimeBase) {
        let place = column.place;
        let has_units = self.data_cells(place).any(|cell| seconds(cell).is_some());
        if has_units {
            let source = TimeSource::Column {
                place,
                spacing: None,
            };
            return (source, TimeBase::Seconds(1.0));
        }

        let title = column.title.to_lowercase();
        let counts_samples =
            !names_time(&column.title) && (title.contains("sample") || column.counts_rows());
        let base = if counts_samples {
            step
        } else {
            unit_in_title(&title).map_or(TimeBase::Unnamed, TimeBase::Seconds)
        };

        // An oscilloscope may print too few digits to tell its samples apart.
        let mostly_repeats = column.steps(f64::eq) * 2 > column.values.len();
        let source = match Spacing::of(self.data_cells(place)) {
            Some(spacing) if mostly_repeats => TimeSource::Rows {
                first: column.values[0],
                step: spacing.step,
            },
            spacing => TimeSource::Column { place, spacing },
        };
        (source, base)
    }

    /// For a table whose times, if it has any, are not numbers.
    pub fn time_source_without_numbers(
        &self,
        step: TimeBase,
    ) -> Result<(TimeSource, TimeBase), Error> {
        let widest = self.later_rows().map(Vec::len).max().unwrap_or(0);
        let holds_dates = |place: &usize| self.holds(*place, |cell| date(cell).is_some());
        if let Some(place) = (0..widest).find(holds_dates) {
            let first_date = self.data_cells(place).find_map(date);
            let first = first_date.unwrap_or(SystemTime::UNIX_EPOCH);
            return Ok((
                TimeSource::Calendar { place, first },
                TimeBase::Seconds(1.0),
            ));
        }

        let holds_unreadable_times = |place: &usize| {
            names_time(&self.title(*place))
                && self.columns.iter().all(|column| column.place != *place)
                && self.holds(*place, has_digit)
        };
        if let Some(place) = (0..widest).find(holds_unreadable_times) {
            let cell = self.later_cells(place).next().map_or("", bare);
            let example = excerpt(cell, MAX_QUOTED);
            return Err(Error::Malformed(format!(
                "its times, such as {example:?}, are not plain numbers: save them without thousands separators"
            )));
        }
        let source = TimeSource::Rows {
            first: 0.0,
            step: 1.0,
        };
        Ok((source, step))
    }

    /// The last two full rows of the heading, which may be a name above a unit.
    fn title(&self, place: usize) -> String {
        let full_rows = self.heading().iter().filter(|row| row.len() >= self.width);
        let full_rows: Vec<_> = full_rows.collect();
        let last_two = &full_rows[full_rows.len().saturating_sub(2)..];
        let parts: Vec<_> = last_two
            .iter()
            .filter_map(|row| row.get(place))
            .map(|cell| bare(cell))
            .collect();
        parts.join(" ").trim().to_owned()
    }

    fn later_rows(&self) -> impl Iterator<Item = &Vec<&'a str>> {
        self.rows[self.rows.len() / 2..]
            .iter()
            .filter(|row| row.iter().any(|cell| !bare(cell).is_empty()))
    }

    fn later_cells(&self, place: usize) -> impl Iterator<Item = &'a str> {
        self.later_rows()
            .filter_map(move |row| row.get(place).copied())
    }

    fn data_cells(&self, place: usize) -> impl Iterator<Item = &'a str> {
        let places = || self.columns.iter().map(|column| column.place);
        let data = self.rows.iter().filter(move |row| is_data(row, places()));
        data.filter_map(move |row| row.get(place).copied())
    }
}

/// Whether the row has numbers in the first two of these places.
fn is_data(row: &[&str], places: impl Iterator<Item = usize>) -> bool {
    places
        .take(2)
        .all(|place| row.get(place).copied().and_then(number).is_some())
}
