//! Tables of edges or samples. The layout is worked out from the first few thousand lines.

use super::units::{TimeBase, parse_rate, parse_time_unit, unit_in_title};
use super::{Input, MOST_CHANNELS, Signals, Visit, text};
use anyhow::bail;
use std::ops::ControlFlow;
use std::time::SystemTime;

const LINES_SAMPLED: usize = 4000;
const MOST_COLUMNS: usize = MOST_CHANNELS + 8;

/// How a row's time is found.
#[derive(Clone, Copy)]
enum Clock {
    Column(usize),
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
    columns: Vec<usize>,
    names: Vec<String>,
}

/// A space stands for any run of white space.
fn cells(line: &str, separator: char) -> impl Iterator<Item = &str> {
    let mut quoted = false;
    let ends_cell = move |c: char| {
        quoted ^= c == '"';
        !quoted && (c == separator || (separator == ' ' && c == '\t'))
    };
    line.split(ends_cell)
        .filter(move |cell| separator != ' ' || !cell.is_empty())
        .take(MOST_COLUMNS)
}

fn bare(cell: &str) -> &str {
    cell.trim_matches(|c: char| c.is_whitespace() || matches!(c, '"' | '\'' | '='))
}

fn number(cell: &str) -> Option<f64> {
    let unusual =
        || match bare(cell).to_lowercase().replace(',', ".").replace('\u{2212}', "-").as_str() {
            "h" | "high" | "true" => Some(1.0),
            "l" | "low" | "false" => Some(0.0),
            text => text.parse().ok(),
        };
    match cell.as_bytes() {
        [] => None,
        [digit @ b'0'..=b'9'] => Some(f64::from(digit - b'0')),
        _ => {
            cell.trim_ascii().parse().ok().or_else(unusual).filter(|value: &f64| value.is_finite())
        }
    }
}

fn date(cell: &str) -> Option<SystemTime> {
    let text = bare(cell);
    // Only differences matter, so the zone does not.
    let zone = text
        .get(19..)
        .and_then(|rest| rest.find(['Z', '+', '-']))
        .map_or(text.len(), |place| 19 + place);
    humantime::parse_rfc3339_weak(&text[..zone]).ok()
}

fn choose_separator(lines: &[String]) -> char {
    let body = &lines[lines.len() / 2..];
    let mostly = |holds: &dyn Fn(&str) -> bool| {
        body.iter().filter(|line| holds(line)).count() * 2 > body.len()
    };
    let splits_at = |separator: char| mostly(&|line| cells(line, separator).count() > 1);
    // Decimal commas between spaces must not be taken for separators.
    let spaced = mostly(&|line| {
        cells(line, ' ').count() > 1
            && cells(line, ' ').all(|cell| !cell.ends_with(',') && number(cell).is_some())
    });
    [';', '\t', '|'].into_iter().find(|separator| splits_at(*separator)).unwrap_or(if spaced {
        ' '
    } else {
        ','
    })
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
        from_rate.or_else(|| parse_time_unit(after("sampleinterval")?).ok())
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
        let (clock, time_base) =
            match (dates, clocks.iter().copied().find(is_time).or(clocks.first().copied())) {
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
                    let counts = !is_time(&column)
                        && (named.contains("sample")
                            || times.windows(2).all(|pair| pair[1] - pair[0] == 1.0));
                    let base = if counts {
                        step
                    } else {
                        unit_in_title(&named).map_or(TimeBase::Unnamed, TimeBase::Seconds)
                    };
                    // An oscilloscope may print too few digits to tell its samples apart.
                    let is_coarse = steps(&times, f64::eq) * 4 > times.len() * 2;
                    let even = Clock::Rows(
                        times[0],
                        (times[times.len() - 1] - times[0]) / (times.len() - 1) as f64,
                    );
                    (if is_coarse { even } else { Clock::Column(column) }, base)
                }
            };
        columns.retain(|column| !clocks.contains(column));
        columns.truncate(MOST_CHANNELS);
        if columns.is_empty() {
            bail!(
                "it has times but no column of levels: export the channel's level beside each time"
            );
        }
        let names = columns.iter().map(|column| title(*column)).collect();
        Ok(Self { input, separator, heading_lines, clock, time_base, columns, names })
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
            .filter(|(channel, _)| only.is_none_or(|only| only == *channel));
        wanted.for_each(|(channel, column)| channel_of[*column] = Some(channel));
        let time_column = if let Clock::Column(column) | Clock::Calendar(column, _) = self.clock {
            Some(column)
        } else {
            None
        };
        let needed = 1 + channel_of.iter().rposition(Option::is_some).max(time_column).unwrap_or(0);
        let mut values = vec![f64::NAN; self.columns.len()];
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
                    (Clock::Column(at), _) if at == column => time = number(cell),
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
                skipped += u64::from(line.contains(char::is_alphanumeric));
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
