//! Tables of edges or samples. The layout is worked out from the first few thousand lines.

mod cells;
mod spacing;

use super::units::{TimeBase, parse_rate, parse_time_unit, unit_in_title};
use super::{Input, MOST_CHANNELS, Signals, Visit, text};
use anyhow::bail;
use cells::{bare, cells, choose_separator, date, number};
use spacing::Spacing;
use std::ops::ControlFlow;
use std::time::SystemTime;

const LINES_SAMPLED: usize = 4000;
const WORD_BITS: usize = 16;
const MOST_COLUMNS: usize = MOST_CHANNELS + 8;

/// How a row's time is found.
#[derive(Clone, Copy)]
enum Clock {
    /// With their spacing, if that is even.
    Column(usize, Option<Spacing>),
    /// Dates and times, counted from this one.
    Calendar(usize, SystemTime),
    /// Rows are evenly spaced: the first one's time, and the step.
    Rows(f64, f64),
}

pub struct Table<'a> {
    input: &'a mut dyn Input,
    separator: char,
    heading_lines: usize,
    clock: Clock,
    time_base: TimeBase,
    /// Further columns of times, each for the channels to its right.
    own_clocks: Vec<usize>,
    columns: Vec<usize>,
    /// The one column is a word in hex, whose bits are the channels.
    is_word: bool,
    names: Vec<String>,
}

/// The seconds between rows, if the lines above the table say.
fn stated_step(heading: &[Vec<&str>], lines: &[String]) -> Option<f64> {
    let below_increment =
        heading.windows(2).find_map(|rows| {
            number(rows[1].get(
                rows[0].iter().position(|cell| bare(cell).eq_ignore_ascii_case("increment"))?,
            )?)
        });
    let named = lines.iter().take(heading.len().max(20)).find_map(|line| {
        let line = line.to_lowercase().replace("sample ", "sample");
        let after = |word: &str| {
            line.split_once(word)?
                .1
                .split([',', ';', '\t', '"', ':', '='])
                .find(|it| !it.trim().is_empty())
        };
        let from_rate = after("samplerate").and_then(|rate| parse_rate(rate).ok()).map(f64::recip);
        from_rate
            .or_else(|| parse_time_unit(after("sampleinterval").or_else(|| after("tinc"))?).ok())
    });
    below_increment.filter(|step| *step > 0.0).or(named)
}

impl<'a> Table<'a> {
    pub fn open(input: &'a mut dyn Input) -> anyhow::Result<Self> {
        let lines = text::first_lines(input, LINES_SAMPLED)?;
        let separator = choose_separator(&lines);
        let rows: Vec<Vec<&str>> =
            lines.iter().map(|line| cells(line, separator).collect()).collect();
        let filled: Vec<_> = rows[rows.len() / 2..]
            .iter()
            .filter(|row| row.iter().any(|cell| !bare(cell).is_empty()))
            .collect();
        let holds = |column: &usize, read: &dyn Fn(&str) -> bool| {
            filled.iter().filter(|row| row.get(*column).is_some_and(|cell| read(cell))).count() * 5
                > filled.len() * 4
        };
        let mut columns: Vec<usize> = (0..MOST_COLUMNS)
            .filter(|column| holds(column, &|cell| number(cell).is_some()))
            .collect();
        let dates = (0..MOST_COLUMNS).find(|column| holds(column, &|cell| date(cell).is_some()));
        let is_data = |row: &Vec<&str>| {
            columns
                .iter()
                .take(2)
                .all(|column| row.get(*column).copied().and_then(number).is_some())
        };
        let Some(heading_lines) = rows.iter().position(is_data).filter(|_| !columns.is_empty())
        else {
            let first: String = lines.first().map_or("", String::as_str).chars().take(60).collect();
            bail!(
                "it is text that begins {first:?}, with no columns of numbers: export the capture as CSV or VCD, or give --format"
            );
        };
        let (heading, data) = rows.split_at(heading_lines);
        let data: Vec<_> = data.iter().filter(|row| is_data(row)).collect();
        let titles: Vec<_> = heading
            .iter()
            .filter(|row| row.len() > columns[columns.len() - 1])
            .rev()
            .take(2)
            .collect();
        let title = |column: usize| {
            titles
                .iter()
                .rev()
                .filter_map(|row| row.get(column))
                .map(|cell| bare(cell))
                .collect::<Vec<_>>()
                .join(" ")
                .trim()
                .to_owned()
        };

        let values = |column: usize| {
            data.iter().filter_map(|row| number(row.get(column)?)).collect::<Vec<f64>>()
        };
        let steps = |values: &[f64], wanted: fn(&f64, &f64) -> bool| {
            values.windows(2).filter(|pair| wanted(&pair[0], &pair[1])).count()
        };
        let rising = |column: &usize| {
            steps(&values(*column), f64::lt) >= 2 + 5 * steps(&values(*column), f64::gt)
        };
        let clocks: Vec<usize> = columns.iter().copied().filter(rising).collect();
        if clocks.is_empty()
            && data.len() > 10
            && steps(&values(columns[0]), f64::gt) * 10 > data.len() * 9
        {
            bail!("its times run backwards: sort the rows by rising time");
        }
        let is_time = |column: &usize| {
            title(*column).to_lowercase().contains("time")
                || unit_in_title(&title(*column)).is_some()
        };
        let step = stated_step(heading, &lines).map_or(TimeBase::Samples, TimeBase::Seconds);
        let counts_rows =
            |column: &usize| values(*column).windows(2).all(|pair| pair[1] - pair[0] == 1.0);
        let always_rises = |column: &usize| values(*column).is_sorted_by(|a, b| a < b);
        let candidates = || clocks.iter().copied();
        let timed = candidates()
            .find(is_time)
            .or(candidates().find(|column| !counts_rows(column) && always_rises(column)))
            .or(candidates().next());
        let has_digits = |cell: &str| cell.contains(|c: char| c.is_ascii_digit());
        if let (None, None, Some(column)) = (
            dates,
            timed,
            (0..MOST_COLUMNS)
                .find(|it| is_time(it) && !columns.contains(it) && holds(it, &has_digits)),
        ) {
            let example: String = filled
                .iter()
                .find_map(|row| row.get(column))
                .map_or("", |cell| bare(cell))
                .chars()
                .take(40)
                .collect();
            bail!(
                "its times, such as {example:?}, are not plain numbers: save them without units or thousands separators"
            );
        }
        let (clock, time_base) = match (dates, timed) {
            (Some(column), None) => (
                Clock::Calendar(
                    column,
                    data.iter()
                        .find_map(|row| date(row.get(column)?))
                        .unwrap_or(SystemTime::UNIX_EPOCH),
                ),
                TimeBase::Seconds(1.0),
            ),
            (None, None) => (Clock::Rows(0.0, 1.0), step),
            (_, Some(column)) => {
                let (times, named) = (values(column), title(column).to_lowercase());
                let counts =
                    !is_time(&column) && (named.contains("sample") || counts_rows(&column));
                let base = if counts {
                    step
                } else {
                    unit_in_title(&named).map_or(TimeBase::Unnamed, TimeBase::Seconds)
                };
                let spacing = Spacing::of(data.iter().filter_map(|row| row.get(column).copied()));
                // An oscilloscope may print too few digits to tell its samples apart.
                match spacing.filter(|_| steps(&times, f64::eq) * 2 > times.len()) {
                    Some(spacing) => (Clock::Rows(times[0], spacing.step), base),
                    None => (Clock::Column(column, spacing), base),
                }
            }
        };
        // A voltage may rise for a while too.
        let is_clock = |column: &usize| {
            clocks.contains(column)
                && (timed == Some(*column) || is_time(column) || counts_rows(column))
        };
        columns.retain(|column| !is_clock(column));
        columns.truncate(MOST_CHANNELS);
        if columns.is_empty() {
            bail!(
                "it has times but no column of levels: export the channel's level beside each time"
            );
        }
        let is_own_clock = |column: &usize| {
            timed.is_some_and(|first| {
                first < *column && is_time(column) && title(first) == title(*column)
            })
        };
        let own_clocks = candidates().filter(is_own_clock).collect();
        let is_word =
            columns.len() == 1 && holds(&columns[0], &|cell| bare(cell).starts_with("0x"));
        let names = match is_word {
            true => (0..WORD_BITS).map(|bit| format!("bit {bit}")).collect(),
            false => columns.iter().map(|column| title(*column)).collect(),
        };
        Ok(Self {
            input,
            separator,
            heading_lines,
            clock,
            time_base,
            own_clocks,
            columns,
            is_word,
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

    fn scan(&mut self, only: Option<usize>, visit: Visit<'_>) -> anyhow::Result<Vec<String>> {
        let mut channel_of = [None; MOST_COLUMNS];
        let wanted = self
            .columns
            .iter()
            .enumerate()
            .filter(|(channel, _)| self.is_word || only.is_none_or(|only| only == *channel));
        wanted.for_each(|(channel, column)| channel_of[*column] = Some(channel));
        let time_column = if let Clock::Column(column, _) | Clock::Calendar(column, _) = self.clock
        {
            Some(column)
        } else {
            None
        };
        let needed = 1 + channel_of.iter().rposition(Option::is_some).max(time_column).unwrap_or(0);
        let (mut values, mut last_time) = (vec![f64::NAN; self.names.len()], None);
        let (mut heading, mut rows, mut skipped) = (0..self.heading_lines, 0_u64, 0_u64);
        text::for_each_line(self.input, |line| {
            if heading.next().is_some() {
                return ControlFlow::Continue(());
            }
            let (mut time, mut any) = (
                if let Clock::Rows(first, step) = self.clock {
                    Some(first + step * rows as f64)
                } else {
                    None
                },
                false,
            );
            for (column, cell) in cells(line, self.separator).take(needed).enumerate() {
                match (self.clock, channel_of[column]) {
                    (Clock::Column(at, spacing), _) if at == column => {
                        time = spacing.zip(last_time).map_or_else(
                            || number(cell),
                            |(spacing, last)| spacing.after(last, cell),
                        );
                        last_time = time;
                        if !self.own_clocks.is_empty() {
                            values.fill(f64::NAN);
                        }
                    }
                    _ if self.own_clocks.contains(&column) => {
                        std::mem::replace(&mut time, number(cell))
                            .map_or(ControlFlow::Continue(()), |time| visit(time, &values))?;
                        values.fill(f64::NAN);
                    }
                    (_, Some(_)) if self.is_word => {
                        if let Some(word) = number(cell) {
                            (0..).zip(&mut values).for_each(|(bit, value)| {
                                *value = f64::from(word as u32 >> bit & 1)
                            });
                            any = true;
                        }
                    }
                    (Clock::Calendar(at, first), _) if at == column => {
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
                skipped +=
                    u64::from(self.own_clocks.is_empty() && line.contains(char::is_alphanumeric));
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
