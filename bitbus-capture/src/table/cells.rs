//! The cells of a row, and what they hold.

use crate::signal::{MAX_CHANNELS, OVER_RANGE};
use crate::units::parse_time_unit;
use std::time::SystemTime;

/// Leaves room for columns that are no channel, such as times.
pub const MAX_COLUMNS: usize = MAX_CHANNELS + 8;

/// A space stands for any run of white space.
pub fn cells(line: &str, separator: char) -> impl Iterator<Item = &str> {
    let mut quoted = false;
    let ends_cell = move |c: char| {
        quoted ^= c == '"';
        !quoted && (c == separator || (separator == ' ' && c == '\t'))
    };
    line.split(ends_cell)
        .filter(move |cell| separator != ' ' || !cell.is_empty())
}

pub fn bare(cell: &str) -> &str {
    cell.trim_matches(|c: char| c.is_whitespace() || matches!(c, '"' | '\'' | '='))
}

pub fn number(cell: &str) -> Option<f64> {
    let unusual = || match bare(cell)
        .to_lowercase()
        .replace(',', ".")
        .replace('\u{2212}', "-")
        .as_str()
    {
        "h" | "high" | "true" => Some(1.0),
        "l" | "low" | "false" => Some(0.0),
        // The last is the first as a spreadsheet saves it in a Windows code page.
        "∞" | "+∞" | "inf" | "infinity" | "âˆž" => Some(OVER_RANGE),
        "-∞" | "-inf" | "-infinity" | "-âˆž" => Some(-OVER_RANGE),
        text => match text.strip_prefix("0x") {
            Some(word) => u16::from_str_radix(word, 16).ok().map(f64::from),
            None => text.parse().ok().or_else(|| seconds(text)),
        },
    };
    match cell.as_bytes() {
        [] => None,
        [digit @ b'0'..=b'9'] => Some(f64::from(digit - b'0')),
        _ => {
            let is_finite = |value: &f64| value.is_finite();
            cell.trim_ascii()
                .parse()
                .ok()
                .filter(is_finite)
                .or_else(unusual)
                .filter(is_finite)
        }
    }
}

/// A time with its own unit, whose digits may be in groups, as in `4.860 530 ms`.
pub fn seconds(cell: &str) -> Option<f64> {
    let text: String = bare(cell).split_whitespace().collect();
    let number = text.trim_end_matches(|c: char| !c.is_ascii_digit());
    Some(
        number.replace(',', ".").parse::<f64>().ok()?
            * parse_time_unit(&text[number.len()..]).ok()?,
    )
}

pub fn date(cell: &str) -> Option<SystemTime> {
    let text = bare(cell);
    // Only differences matter, so the zone does not.
    let zone = text
        .get(19..)
        .and_then(|rest| rest.find(['Z', '+', '-']))
        .map_or(text.len(), |place| 19 + place);
    humantime::parse_rfc3339_weak(&text[..zone]).ok()
}

pub fn choose_separator(lines: &[String]) -> char {
    let body = &lines[lines.len() / 2..];
    let mostly = |holds: &dyn Fn(&str) -> bool| {
        body.iter().filter(|line| holds(line)).count() * 2 > body.len()
    };
    let is_value = |cell: &&str| number(cell).is_some() || date(cell).is_some();
    let values = |separator: char| -> usize {
        body.iter()
            .take(50)
            .map(|line| cells(line, separator).filter(is_value).count())
            .sum()
    };
    // A column of text may hold any of them. Decimal commas at most double the count of values.
    let splitting = ['|', '\t', ';']
        .into_iter()
        .filter(|it| mostly(&|line| cells(line, *it).count() > 1));
    let best = splitting
        .max_by_key(|it| values(*it))
        .filter(|it| values(*it) * 2 >= values(','));
    // Decimal commas between spaces must not be taken for separators.
    let spaced = mostly(&|line| {
        cells(line, ' ').count() > 1
            && cells(line, ' ').all(|cell| !cell.ends_with(',') && number(cell).is_some())
    });
    best.unwrap_or(if spaced { ' ' } else { ',' })
}
