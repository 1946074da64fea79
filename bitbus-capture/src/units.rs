//! Units of time and rate, as files name them and as they can be guessed.

use crate::hints::Hints;
use std::ops::Range;

const ASSUMED_RATE: f64 = 375e3;
const USUAL_RATES: [f64; 14] = [
    62.5e3, 375e3, 750e3, 1.5e6, 2.4e6, 4800.0, 9600.0, 19.2e3, 38.4e3, 57.6e3, 115.2e3, 230.4e3,
    460.8e3, 921.6e3,
];
/// How far from a usual rate a sender's may be, as a share of it.
const RATE_TOLERANCE: f64 = 0.04;
/// A file's own unit is believed if it gives one of these rates.
const POSSIBLE_RATES: Range<f64> = 300.0..50e6;
/// A thousandfold, so that just one of the units gives such a rate.
const LIKELY_RATES: Range<f64> = 10e3..10e6;
const UNITS: [(&str, f64); 5] = [
    ("s", 1.0),
    ("ms", 1e-3),
    ("µs", 1e-6),
    ("ns", 1e-9),
    ("ps", 1e-12),
];

/// What a file says about its times.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum TimeBase {
    /// So many seconds for each unit.
    Seconds(f64),
    /// They are times, in some unit.
    Unnamed,
    /// They count samples, at some rate.
    Samples,
}

impl TimeBase {
    /// Seconds for each unit, if the file or the user says.
    pub fn stated(self, hints: &Hints) -> Option<f64> {
        match (hints.time_unit, self) {
            (Some(unit), _) | (None, Self::Seconds(unit)) => Some(unit),
            (None, Self::Unnamed | Self::Samples) => None,
        }
    }

    /// The unit, given that a bit lasts `bit_time` of them.
    pub fn settle(self, bit_time: f64, hints: &Hints) -> SettledUnit {
        if let Some(unit) = self.stated(hints)
            && (hints.time_unit.is_some() || POSSIBLE_RATES.contains(&rate_of(bit_time, unit)))
        {
            return SettledUnit {
                seconds: unit,
                remark: None,
            };
        }
        if self != Self::Samples
            && let Some((name, unit)) = guess_unit(bit_time, hints.rate)
        {
            let remark = format!("its times are taken to be in {name}; if not, give --time-unit");
            return SettledUnit {
                seconds: unit,
                remark: Some(remark),
            };
        }

        let assumption =
            "it has no time base, so 375 kbit/s is assumed; if not, give --sample-rate or --rate";
        SettledUnit {
            seconds: 1.0 / (bit_time * hints.rate.unwrap_or(ASSUMED_RATE)),
            remark: hints.rate.is_none().then(|| assumption.to_owned()),
        }
    }
}

/// The unit of a capture's times.
pub struct SettledUnit {
    pub seconds: f64,
    /// For the user, if it is a guess.
    pub remark: Option<String>,
}

fn rate_of(bit_time: f64, unit: f64) -> f64 {
    1.0 / (bit_time * unit)
}

/// The named unit that gives the user's rate or, without one, a usual or at least a likely rate.
fn guess_unit(bit_time: f64, given_rate: Option<f64>) -> Option<(&'static str, f64)> {
    let is_near =
        |unit: f64, rate: f64| (rate_of(bit_time, unit) / rate - 1.0).abs() < RATE_TOLERANCE;
    let find = |fits: &dyn Fn(f64) -> bool| UNITS.into_iter().find(|(_, unit)| fits(*unit));
    if let Some(rate) = given_rate {
        return find(&|unit| is_near(unit, rate));
    }
    let usual = find(&|unit| USUAL_RATES.iter().any(|rate| is_near(unit, *rate)));
    usual.or_else(|| find(&|unit| LIKELY_RATES.contains(&rate_of(bit_time, unit))))
}

/// Splits `250 ns` after its last digit.
pub fn split_after_digits(text: &str) -> (&str, &str) {
    let number = text.trim_end_matches(|character: char| !character.is_ascii_digit());
    text.split_at(number.len())
}

/// Splits `250 ns` into 250 and `ns`. A missing number is 1.
fn split_number(text: &str) -> Option<(f64, &str)> {
    let (number, unit) = split_after_digits(text.trim());
    let value = if number.is_empty() {
        1.0
    } else {
        number.replace(',', ".").parse().ok()?
    };
    Some((value, unit.trim()))
}

fn if_credible(value: f64) -> Option<f64> {
    (1e-18..1e15).contains(&value).then_some(value)
}

/// `us`, `250ns` or `1e-6`, in seconds.
///
/// # Errors
///
/// If it is no such time. The message gives examples.
pub fn parse_time_unit(text: &str) -> Result<f64, String> {
    read_time_unit(text).ok_or_else(|| "write a time such as us, 250ns or 1e-6".to_owned())
}

fn read_time_unit(text: &str) -> Option<f64> {
    if text.trim().is_empty() {
        return None;
    }
    let (number, unit) = split_number(text)?;
    // "milliseconds" becomes "millis".
    let scale = match unit.to_lowercase().replace("econds", "").as_str() {
        "" | "s" | "sec" | "second" => 1.0,
        "ms" | "millis" => 1e-3,
        // The micro sign, the Greek letter, and either in a legacy code page.
        "us" | "µs" | "μs" | "\u{fffd}s" | "micros" => 1e-6,
        "ns" | "nanos" => 1e-9,
        "ps" | "picos" => 1e-12,
        "fs" => 1e-15,
        _ => return None,
    };
    if_credible(number * scale)
}

/// `375000`, `375k` or `2.4 MHz`, for each second.
///
/// # Errors
///
/// If it is no such rate. The message gives examples.
pub fn parse_rate(text: &str) -> Result<f64, String> {
    read_rate(text).ok_or_else(|| "write a rate such as 375000, 375k or 2.4M".to_owned())
}

fn read_rate(text: &str) -> Option<f64> {
    if !has_digit(text) {
        return None;
    }
    let (number, unit) = split_number(text)?;
    let unit = unit.to_lowercase();
    let (scale, name) = match unit.split_at_checked(1) {
        Some(("k", name)) => (1e3, name),
        Some(("m", name)) => (1e6, name),
        Some(("g", name)) => (1e9, name),
        _ => (1.0, unit.as_str()),
    };
    if !["", "hz", "bit/s", "bps", "baud", "s/s", "sa/s"].contains(&name) {
        return None;
    }
    if_credible(number * scale)
}

pub fn has_digit(text: &str) -> bool {
    text.bytes().any(|byte| byte.is_ascii_digit())
}

/// The unit in a column's title, as in `Time [s]`, `time_us` or `Time in 250ns ticks`.
pub fn unit_in_title(title: &str) -> Option<f64> {
    let is_of_word =
        |character: char| character.is_alphanumeric() || matches!(character, '\u{fffd}' | '.');
    title
        .split(|character| !is_of_word(character))
        .filter(|word| word.ends_with(char::is_alphabetic))
        .find_map(read_time_unit)
}
