//! The cells of a row, and what they hold.

use crate::signal::{MAX_CHANNELS, OVER_RANGE};
use crate::units::{parse_time_unit, split_after_digits};
use std::time::SystemTime;

/// Leaves room for columns that are no channel, such as times.
pub const MAX_COLUMNS: usize = MAX_CHANNELS + 8;

/// The length of `2026-03-14T09:26:53`.
const DATE_AND_TIME: usize = 19;
/// Rows whose values are counted to choose a separator.
const ROWS_COUNTED: usize = 50;

/// A space stands for any run of white space.
pub fn cells(line: &str, separator: char) -> impl Iterator<Item = &str> {
    let mut quoted = false;
    let ends_cell = move |character: char| {
        if character == '"' {
            quoted = !quoted;
        }
        !quoted && (character == separator || (separator == ' ' && character == '\t'))
    };
    line.split(ends_cell)
        .filter(move |cell| separator != ' ' || !cell.is_empty())
}

/// A cell without the quotes and other marks that spreadsheets put around it.
pub fn bare(cell: &str) -> &str {
    cell.trim_matches(|character: char| {
        character.is_whitespace() || matches!(character, '"' | '\'' | '=')
    })
}

/// A cell's finite value. Nearly all are one digit or a plain number, so those come first.
pub fn number(cell: &str) -> Option<f64> {
    match cell.as_bytes() {
        [] => return None,
        [digit @ b'0'..=b'9'] => return Some(f64::from(digit - b'0')),
        _ => {}
    }
    if let Ok(value) = cell.trim_ascii().parse::<f64>()
        && value.is_finite()
    {
        return Some(value);
    }
    unusual_number(cell).filter(|value| value.is_finite())
}

fn unusual_number(cell: &str) -> Option<f64> {
    let text = bare(cell)
        .to_lowercase()
        .replace(',', ".")
        .replace('\u{2212}', "-");
    match text.as_str() {
        "h" | "high" | "true" => Some(1.0),
        "l" | "low" | "false" => Some(0.0),
        // The last is the first as a spreadsheet saves it in a Windows code page.
        "∞" | "+∞" | "inf" | "infinity" | "âˆž" => Some(OVER_RANGE),
        "-∞" | "-inf" | "-infinity" | "-âˆž" => Some(-OVER_RANGE),
        text => match text.strip_prefix("0x") {
            Some(word) => u16::from_str_radix(word, 16).ok().map(f64::from),
            None => text.parse().ok().or_else(|| seconds(text)),
        },
    }
}

/// A time with its own unit, whose digits may be in groups, as in `4.860 530 ms`.
pub fn seconds(cell: &str) -> Option<f64> {
    let text: String = bare(cell).split_whitespace().collect();
    let (number, unit) = split_after_digits(&text);
    let number: f64 = number.replace(',', ".").parse().ok()?;
    Some(number * parse_time_unit(unit).ok()?)
}

pub fn date(cell: &str) -> Option<SystemTime> {
    let mut text = bare(cell);
    // Only differences matter, so the zone does not.
    if let Some(rest) = text.get(DATE_AND_TIME..)
        && let Some(zone) = rest.find(['Z', '+', '-'])
    {
        text = &text[..DATE_AND_TIME + zone];
    }
    humantime::parse_rfc3339_weak(text).ok()
}

/// Judges by the later half of `lines`, which is past any heading.
pub fn choose_separator(lines: &[String]) -> char {
    let body = &lines[lines.len() / 2..];
    let holds_mostly = |holds: &dyn Fn(&str) -> bool| {
        body.iter().filter(|line| holds(line)).count() * 2 > body.len()
    };

    // A column of text may hold any of them. Decimal commas at most double the count of values.
    let best = ['|', '\t', ';']
        .into_iter()
        .filter(|separator| holds_mostly(&|line| cells(line, *separator).count() > 1))
        .max_by_key(|separator| count_values(body, *separator));
    if let Some(separator) = best
        && count_values(body, separator) * 2 >= count_values(body, ',')
    {
        return separator;
    }

    // Decimal commas between spaces must not be taken for separators.
    let is_spaced = |line: &str| {
        cells(line, ' ').count() > 1
            && cells(line, ' ').all(|cell| !cell.ends_with(',') && number(cell).is_some())
    };
    if holds_mostly(&is_spaced) { ' ' } else { ',' }
}

fn count_values(lines: &[String], separator: char) -> usize {
    let counted = lines.iter().take(ROWS_COUNTED);
    counted
        .flat_map(|line| cells(line, separator))
        .filter(|cell| number(cell).is_some() || date(cell).is_some())
        .count()
}
