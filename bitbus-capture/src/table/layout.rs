//! What each column of a table is, and the reading of its rows.

use super::cells::{MAX_COLUMNS, bare, cells, choose_separator, date, number};
use super::preview::{Preview, TimeSource};
use super::word::WordColumn;
use crate::error::Error;
use crate::signal::Visit;
use crate::units::{TimeBase, parse_rate, parse_time_unit};
use std::ops::ControlFlow;

/// Lines that are searched for a sample rate however short the heading, since it may stand beside data.
const MIN_SEARCHED_LINES: usize = 20;

pub struct Layout {
    separator: char,
    heading_lines: usize,
    time_source: TimeSource,
    pub time_base: TimeBase,
    /// Further columns of times, each for the channels to its right.
    own_time_columns: Vec<usize>,
    /// The place of each channel, or else of the word alone.
    columns: Vec<usize>,
    /// If there is one, its bits are the channels.
    word: Option<WordColumn>,
    /// Of each channel.
    pub names: Vec<String>,
}

impl Layout {
    /// The layout of the table that begins with `lines`.
    pub fn of(lines: &[String]) -> Result<Self, Error> {
        let separator = choose_separator(lines);
        let preview = Preview::new(lines, separator)?;
        let step =
            stated_step(preview.heading(), lines).map_or(TimeBase::Samples, TimeBase::Seconds);
        let times = preview.time_column()?;
        let (time_source, time_base) = match times {
            Some(column) => preview.time_source_of(column, step),
            None => preview.time_source_without_numbers(step)?,
        };

        let mut own_time_columns = Vec::new();
        let mut columns = Vec::new();
        let mut names = Vec::new();
        for column in &preview.columns {
            let is_first_time = times.is_some_and(|first| first.place == column.place);
            let repeats_its_title = times
                .is_some_and(|first| first.place < column.place && first.title == column.title);
            if repeats_its_title && column.is_named_as_time() {
                own_time_columns.push(column.place);
            } else if !is_first_time && !column.is_plainly_time() {
                columns.push(column.place);
                names.push(column.title.clone());
            }
        }
        if columns.is_empty() {
            let text =
                "it has times but no column of levels: export the channel's level beside each time";
            return Err(Error::Malformed(text.to_owned()));
        }
        if let Some(word) = preview.word {
            columns = vec![word.place];
            names = (0..word.bits).map(|bit| format!("bit {bit}")).collect();
        }

        Ok(Self {
            separator,
            heading_lines: preview.heading_lines,
            time_source,
            time_base,
            own_time_columns,
            columns,
            word: preview.word,
            names,
        })
    }
}

/// The seconds between rows, if the lines above the table say.
fn stated_step(heading: &[Vec<&str>], lines: &[String]) -> Option<f64> {
    let increment = heading
        .windows(2)
        .find_map(|rows| increment_in(&rows[0], &rows[1]));
    if let Some(step) = increment
        && step > 0.0
    {
        return Some(step);
    }
    let mut searched = lines.iter().take(heading.len().max(MIN_SEARCHED_LINES));
    searched.find_map(|line| step_in_line(line))
}

/// The number under the title "Increment".
fn increment_in(titles: &[&str], values: &[&str]) -> Option<f64> {
    let is_increment = |title: &&str| bare(title).eq_ignore_ascii_case("increment");
    let place = titles.iter().position(is_increment)?;
    number(values.get(place)?)
}

/// From a line such as `Samplerate: 4 MHz` or `Sample Interval,2e-7`.
fn step_in_line(line: &str) -> Option<f64> {
    let line = line.to_lowercase().replace("sample ", "sample");
    let value_after = |word: &str| {
        let (_, rest) = line.split_once(word)?;
        let mut parts = rest.split([',', ';', '\t', '"', ':', '=']);
        parts.find(|part| !part.trim().is_empty())
    };
    if let Some(text) = value_after("samplerate")
        && let Ok(rate) = parse_rate(text)
    {
        return Some(rate.recip());
    }
    let interval = value_after("sampleinterval").or_else(|| value_after("tinc"))?;
    parse_time_unit(interval).ok()
}

/// One pass through a table.
pub struct RowReader<'a> {
    layout: &'a Layout,
    /// For each place up to the last that is needed, the channel that is read from it.
    channel_at: Vec<Option<usize>>,
    heading_lines_left: usize,
    /// The latest of each channel.
    values: Vec<f64>,
    /// The last row's, from which an even spacing gives the next.
    last_time: Option<f64>,
    rows: u64,
    /// Lines among the rows that had some text, but no time or no value.
    pub skipped: u64,
}

impl<'a> RowReader<'a> {
    /// Only the channel `only`, if given, need be right.
    pub fn new(layout: &'a Layout, only: Option<usize>) -> Self {
        let mut channel_at = vec![None; MAX_COLUMNS];
        for (channel, &place) in layout.columns.iter().enumerate() {
            if layout.word.is_some() || only.is_none_or(|only| only == channel) {
                channel_at[place] = Some(channel);
            }
        }
        let last_channel = channel_at.iter().rposition(Option::is_some);
        let last_needed = last_channel.max(layout.time_source.place()).unwrap_or(0);
        channel_at.resize(last_needed + 1, None);

        Self {
            layout,
            channel_at,
            heading_lines_left: layout.heading_lines,
            values: vec![f64::NAN; layout.names.len()],
            last_time: None,
            rows: 0,
            skipped: 0,
        }
    }

    pub fn read(&mut self, line: &str, visit: Visit<'_>) -> ControlFlow<()> {
        if self.heading_lines_left > 0 {
            self.heading_lines_left -= 1;
            return ControlFlow::Continue(());
        }
        let layout = self.layout;
        let mut time = match layout.time_source {
            TimeSource::Rows { first, step } => Some(first + step * self.rows as f64),
            TimeSource::Column { .. } | TimeSource::Calendar { .. } => None,
        };
        let time_place = layout.time_source.place();
        let mut has_value = false;

        let needed = cells(line, layout.separator).take(self.channel_at.len());
        for (place, cell) in needed.enumerate() {
            if time_place == Some(place) {
                time = self.read_time(cell);
            } else if layout.own_time_columns.contains(&place) {
                // The channels so far belong to the time before, and the next ones to this.
                if let Some(time) = time {
                    visit(time, &self.values)?;
                }
                time = number(cell);
                self.values.fill(f64::NAN);
            } else if let Some(channel) = self.channel_at[place] {
                has_value |= self.read_value(channel, cell);
            }
        }

        match time {
            Some(time) if has_value || time_place.is_some() => {
                self.rows += 1;
                visit(time, &self.values)
            }
            _ => {
                // Where channels have times of their own, their columns end at different rows.
                if layout.own_time_columns.is_empty() && line.contains(char::is_alphanumeric) {
                    self.skipped += 1;
                }
                ControlFlow::Continue(())
            }
        }
    }

    fn read_time(&mut self, cell: &str) -> Option<f64> {
        match self.layout.time_source {
            TimeSource::Column { spacing, .. } => {
                self.last_time = match (spacing, self.last_time) {
                    (Some(spacing), Some(last)) => spacing.after(last, cell),
                    _ => number(cell),
                };
                if !self.layout.own_time_columns.is_empty() {
                    self.values.fill(f64::NAN);
                }
                self.last_time
            }
            TimeSource::Calendar { first, .. } => {
                let since_first = date(cell)?.duration_since(first).ok()?;
                Some(since_first.as_secs_f64())
            }
            TimeSource::Rows { .. } => None,
        }
    }

    /// Says whether the cell had a value. An empty one means that the level has not changed.
    fn read_value(&mut self, channel: usize, cell: &str) -> bool {
        if let Some(column) = self.layout.word {
            let Some(word) = column.read(cell) else {
                return false;
            };
            for (bit, value) in self.values.iter_mut().enumerate() {
                *value = (word >> bit & 1) as f64;
            }
            return true;
        }
        let Some(value) = number(cell) else {
            return false;
        };
        self.values[channel] = value;
        true
    }
}
