//! Tables of edges or samples. The layout is worked out from the first few thousand lines.

mod cells;
mod preview;
mod spacing;
mod time_source;
mod word;

use crate::error::Error;
use crate::input::Input;
use crate::signal::{Signals, Visit};
use crate::text;
use crate::units::{TimeBase, parse_rate, parse_time_unit};
use cells::{bare, cells, choose_separator, date, number};
use preview::{Column, Preview};
use std::ops::ControlFlow;
use time_source::TimeSource;
use word::WordColumn;

const PREVIEW_LINES: usize = 4000;

pub struct Table<'a> {
    input: &'a mut dyn Input,
    separator: char,
    heading_lines: usize,
    time_source: TimeSource,
    time_base: TimeBase,
    /// Further columns of times, each for the channels to its right.
    own_time_columns: Vec<usize>,
    columns: Vec<usize>,
    /// Then its bits are the channels.
    word: Option<WordColumn>,
    names: Vec<String>,
}

/// The seconds between rows, if the lines above the table say.
fn stated_step(heading: &[Vec<&str>], lines: &[String]) -> Option<f64> {
    let below_increment = heading.windows(2).find_map(|rows| {
        number(
            rows[1].get(
                rows[0]
                    .iter()
                    .position(|cell| bare(cell).eq_ignore_ascii_case("increment"))?,
            )?,
        )
    });
    let named = lines.iter().take(heading.len().max(20)).find_map(|line| {
        let line = line.to_lowercase().replace("sample ", "sample");
        let after = |word: &str| {
            line.split_once(word)?
                .1
                .split([',', ';', '\t', '"', ':', '='])
                .find(|it| !it.trim().is_empty())
        };
        let from_rate = after("samplerate")
            .and_then(|rate| parse_rate(rate).ok())
            .map(f64::recip);
        from_rate
            .or_else(|| parse_time_unit(after("sampleinterval").or_else(|| after("tinc"))?).ok())
    });
    below_increment.filter(|step| *step > 0.0).or(named)
}

impl<'a> Table<'a> {
    pub fn open(input: &'a mut dyn Input) -> Result<Self, Error> {
        let lines = text::first_lines(input, PREVIEW_LINES)?;
        let separator = choose_separator(&lines);
        let preview = Preview::new(&lines, separator)?;
        let step =
            stated_step(preview.heading(), &lines).map_or(TimeBase::Samples, TimeBase::Seconds);
        let times = preview.time_column()?;
        let (time_source, time_base) = match times {
            Some(column) => preview.time_source_of(column, step),
            None => preview.time_source_without_numbers(step)?,
        };
        let is_level = |column: &&Column| {
            times.is_none_or(|times| times.place != column.place) && !column.is_plainly_time()
        };
        let levels: Vec<_> = preview.columns.iter().filter(is_level).collect();
        if levels.is_empty() {
            return Err(Error::Malformed(
                "it has times but no column of levels: export the channel's level beside each time"
                    .to_owned(),
            ));
        }
        let is_own_time = |column: &&Column| {
            column.is_named_as_time()
                && times
                    .is_some_and(|first| first.place < column.place && first.title == column.title)
        };
        let word = preview.word;
        let names = match word {
            Some(word) => (0..word.bits).map(|bit| format!("bit {bit}")).collect(),
            None => levels.iter().map(|column| column.title.clone()).collect(),
        };
        Ok(Self {
            input,
            separator,
            heading_lines: preview.heading_lines,
            time_source,
            time_base,
            own_time_columns: preview
                .columns
                .iter()
                .filter(is_own_time)
                .map(|it| it.place)
                .collect(),
            columns: word.map_or_else(
                || levels.iter().map(|column| column.place).collect(),
                |it| vec![it.place],
            ),
            word,
            names,
        })
    }
}

impl Signals for Table<'_> {
    fn describe(&self) -> String {
        "a table".to_owned()
    }

    fn channels(&self) -> &[String] {
        &self.names
    }

    fn time_base(&self) -> TimeBase {
        self.time_base
    }

    fn scan(&mut self, only: Option<usize>, visit: Visit<'_>) -> Result<Vec<String>, Error> {
        let mut channel_of = vec![None; cells::MAX_COLUMNS];
        let wanted =
            self.columns.iter().enumerate().filter(|(channel, _)| {
                self.word.is_some() || only.is_none_or(|only| only == *channel)
            });
        wanted.for_each(|(channel, column)| channel_of[*column] = Some(channel));
        let time_column = if let TimeSource::Column(column, _) | TimeSource::Calendar(column, _) =
            self.time_source
        {
            Some(column)
        } else {
            None
        };
        let needed = 1 + channel_of
            .iter()
            .rposition(Option::is_some)
            .max(time_column)
            .unwrap_or(0);
        let (mut values, mut last_time) = (vec![f64::NAN; self.names.len()], None);
        let (mut heading, mut rows, mut skipped) = (0..self.heading_lines, 0_u64, 0_u64);
        text::for_each_line(self.input, |line| {
            if heading.next().is_some() {
                return ControlFlow::Continue(());
            }
            let (mut time, mut any) = (
                if let TimeSource::Rows(first, step) = self.time_source {
                    Some(first + step * rows as f64)
                } else {
                    None
                },
                false,
            );
            for (column, cell) in cells(line, self.separator).take(needed).enumerate() {
                match (self.time_source, channel_of[column]) {
                    (TimeSource::Column(at, spacing), _) if at == column => {
                        time = spacing.zip(last_time).map_or_else(
                            || number(cell),
                            |(spacing, last)| spacing.after(last, cell),
                        );
                        last_time = time;
                        if !self.own_time_columns.is_empty() {
                            values.fill(f64::NAN);
                        }
                    }
                    _ if self.own_time_columns.contains(&column) => {
                        std::mem::replace(&mut time, number(cell))
                            .map_or(ControlFlow::Continue(()), |time| visit(time, &values))?;
                        values.fill(f64::NAN);
                    }
                    (_, Some(_)) if self.word.is_some() => {
                        if let Some(word) = self.word.and_then(|word| word.read(cell)) {
                            (0..)
                                .zip(&mut values)
                                .for_each(|(bit, value)| *value = (word >> bit & 1) as f64);
                            any = true;
                        }
                    }
                    (TimeSource::Calendar(at, first), _) if at == column => {
                        time = date(cell)
                            .and_then(|date| date.duration_since(first).ok())
                            .map(|since| since.as_secs_f64());
                    }
                    // An empty cell means that the level has not changed.
                    (_, Some(channel)) => {
                        any |= number(cell).map(|value| values[channel] = value).is_some()
                    }
                    _ => {}
                }
            }
            let Some(time) = time.filter(|_| any || time_column.is_some()) else {
                skipped += u64::from(
                    self.own_time_columns.is_empty() && line.contains(char::is_alphanumeric),
                );
                return ControlFlow::Continue(());
            };
            rows += 1;
            visit(time, &values)
        })?;
        Ok((skipped > 0)
            .then(|| format!("{skipped} lines among its rows are not numbers, and were skipped"))
            .into_iter()
            .collect())
    }
}
