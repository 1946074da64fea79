//! A table's first rows, and what they show of its columns.

use super::cells::{MAX_COLUMNS, bare, cells, date, number, seconds};
use super::spacing::Spacing;
use super::time_source::TimeSource;
use super::word::WordColumn;
use crate::error::Error;
use crate::units::{TimeBase, unit_in_title};
use std::time::SystemTime;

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

    fn rises(&self) -> bool {
        self.steps(f64::lt) >= 2 + 5 * self.steps(f64::gt)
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
    pub columns: Vec<Column>,
    pub word: Option<WordColumn>,
}

impl<'a> Preview<'a> {
    pub fn new(lines: &'a [String], separator: char) -> Result<Self, Error> {
        let mut rows: Vec<Vec<_>> = lines
            .iter()
            .map(|line| cells(line, separator).collect())
            .collect();
        let widest = rows[rows.len() / 2..]
            .iter()
            .map(Vec::len)
            .max()
            .unwrap_or(0);
        if widest > MAX_COLUMNS {
            return Err(Error::Malformed(format!(
                "it has {widest} columns, and at most {MAX_COLUMNS} are read: export fewer channels"
            )));
        }
        let word = WordColumn::find(&rows);
        if let Some(word) = word {
            // To all else here it is one more column of levels.
            let cells = rows.iter_mut().filter_map(|row| row.get_mut(word.place));
            cells
                .filter(|cell| word.read(cell).is_some())
                .for_each(|cell| *cell = "0");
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
        let first_data = preview
            .rows
            .iter()
            .position(|row| is_data(row, places.iter().copied()));
        let (Some(heading_lines), Some(last)) = (first_data, places.last()) else {
            let first: String = lines
                .first()
                .map_or("", String::as_str)
                .chars()
                .take(60)
                .collect();
            return Err(Error::Malformed(format!(
                "it is text that begins {first:?}, with no columns of numbers: export the capture as CSV or VCD, or give --format"
            )));
        };
        (preview.heading_lines, preview.width) = (heading_lines, last + 1);
        let column = |&place: &usize| {
            let data = preview
                .rows
                .iter()
                .filter(|row| is_data(row, places.iter().copied()));
            Column {
                place,
                title: preview.title(place),
                values: data.filter_map(|row| number(row.get(place)?)).collect(),
            }
        };
        preview.columns = places.iter().map(column).collect();
        Ok(preview)
    }

    pub fn heading(&self) -> &[Vec<&'a str>] {
        &self.rows[..self.heading_lines]
    }

    /// Whether nearly all cells in this place are of a kind, well below any heading.
    pub fn holds(&self, place: usize, is_of_kind: impl Fn(&str) -> bool) -> bool {
        let count = self
            .later_cells(place)
            .filter(|cell| is_of_kind(cell))
            .count();
        count * 5 > self.later_rows().count() * 4
    }

    /// The column of times: one that is named so, or else the likeliest that rises.
    pub fn time_column(&self) -> Result<Option<&Column>, Error> {
        let rising = || self.columns.iter().filter(|column| column.rises());
        let rows = self.columns[0].values.len();
        if rising().next().is_none() && rows > 10 && self.columns[0].steps(f64::gt) * 10 > rows * 9
        {
            return Err(Error::Malformed(
                "its times run backwards: sort the rows by rising time".to_owned(),
            ));
        }
        Ok(rising()
            .find(|column| column.is_named_as_time())
            .or_else(|| {
                rising().find(|it| !it.counts_rows() && it.values.is_sorted_by(|a, b| a < b))
            })
            .or_else(|| rising().next()))
    }

    /// `step` is what the heading says about the time between rows.
    pub fn time_source_of(&self, column: &Column, step: TimeBase) -> (TimeSource, TimeBase) {
        if self
            .data_cells(column.place)
            .any(|cell| seconds(cell).is_some())
        {
            return (
                TimeSource::Column(column.place, None),
                TimeBase::Seconds(1.0),
            );
        }
        let title = column.title.to_lowercase();
        let counts =
            !names_time(&column.title) && (title.contains("sample") || column.counts_rows());
        let base = if counts {
            step
        } else {
            unit_in_title(&title).map_or(TimeBase::Unnamed, TimeBase::Seconds)
        };
        let spacing = Spacing::of(self.data_cells(column.place));
        // An oscilloscope may print too few digits to tell its samples apart.
        match spacing.filter(|_| column.steps(f64::eq) * 2 > column.values.len()) {
            Some(spacing) => (TimeSource::Rows(column.values[0], spacing.step), base),
            None => (TimeSource::Column(column.place, spacing), base),
        }
    }

    /// For a table whose times, if it has any, are not numbers.
    pub fn time_source_without_numbers(
        &self,
        step: TimeBase,
    ) -> Result<(TimeSource, TimeBase), Error> {
        let places = 0..self.later_rows().map(Vec::len).max().unwrap_or(0);
        if let Some(place) = places
            .clone()
            .find(|place| self.holds(*place, |cell| date(cell).is_some()))
        {
            let first = self
                .data_cells(place)
                .find_map(date)
                .unwrap_or(SystemTime::UNIX_EPOCH);
            return Ok((TimeSource::Calendar(place, first), TimeBase::Seconds(1.0)));
        }
        let is_unreadable = |place: &usize| {
            names_time(&self.title(*place))
                && self.columns.iter().all(|column| column.place != *place)
                && self.holds(*place, |cell| cell.contains(|c: char| c.is_ascii_digit()))
        };
        if let Some(place) = places.clone().find(is_unreadable) {
            let example: String = self
                .later_cells(place)
                .next()
                .map_or("", bare)
                .chars()
                .take(40)
                .collect();
            return Err(Error::Malformed(format!(
                "its times, such as {example:?}, are not plain numbers: save them without thousands separators"
            )));
        }
        Ok((TimeSource::Rows(0.0, 1.0), step))
    }

    /// The last two full rows of the heading, which may be a name above a unit.
    fn title(&self, place: usize) -> String {
        let full: Vec<_> = self
            .heading()
            .iter()
            .filter(|row| row.len() >= self.width)
            .collect();
        let parts = full[full.len().saturating_sub(2)..]
            .iter()
            .filter_map(|row| row.get(place));
        parts
            .map(|cell| bare(cell))
            .collect::<Vec<_>>()
            .join(" ")
            .trim()
            .to_owned()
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
        let data = self
            .rows
            .iter()
            .filter(|row| is_data(row, self.columns.iter().map(|it| it.place)));
        data.filter_map(move |row| row.get(place).copied())
    }
}

/// Whether the row has numbers in the first two of these places.
fn is_data(row: &[&str], places: impl Iterator<Item = usize>) -> bool {
    places
        .take(2)
        .all(|place| row.get(place).copied().and_then(number).is_some())
}
