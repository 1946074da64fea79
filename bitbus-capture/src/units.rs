//! Units of time and rate, as files name them and as they can be guessed.

use crate::hints::Hints;

const ASSUMED_RATE: f64 = 375e3;
const USUAL_RATES: [f64; 14] = [
    62.5e3, 375e3, 750e3, 1.5e6, 2.4e6, 4800.0, 9600.0, 19.2e3, 38.4e3, 57.6e3, 115.2e3, 230.4e3,
    460.8e3, 921.6e3,
];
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
        hints.time_unit.or(if let Self::Seconds(unit) = self {
            Some(unit)
        } else {
            None
        })
    }

    /// Seconds for each unit, given that a bit lasts `bit_time` of them, and a word on any guess.
    pub fn settle(self, bit_time: f64, hints: &Hints) -> (f64, Option<String>) {
        let rate = |unit: f64| 1.0 / (bit_time * unit);
        if let Some(unit) = self
            .stated(hints)
            .filter(|unit| hints.time_unit.is_some() || (300.0..50e6).contains(&rate(*unit)))
        {
            return (unit, None);
        }
        let usual = hints
            .rate
            .as_ref()
            .map_or(&USUAL_RATES[..], std::slice::from_ref);
        let near_usual = UNITS.iter().find(|(_, unit)| {
            usual
                .iter()
                .any(|usual| (rate(*unit) / usual - 1.0).abs() < 0.04)
        });
        let credible = || {
            UNITS
                .iter()
                .find(|(_, unit)| hints.rate.is_none() && (10e3..10e6).contains(&rate(*unit)))
        };
        match (
            near_usual
                .or_else(credible)
                .filter(|_| self != Self::Samples),
            hints.rate,
        ) {
            (Some((name, unit)), _) => (
                *unit,
                Some(format!(
                    "its times are taken to be in {name}; if not, give --time-unit"
                )),
            ),
            (None, Some(rate)) => (1.0 / (bit_time * rate), None),
            (None, None) => {
                let remark = "it has no time base, so 375 kbit/s is assumed; if not, give --sample-rate or --rate";
                (1.0 / (bit_time * ASSUMED_RATE), Some(remark.to_owned()))
            }
        }
    }
}

/// Splits `250 ns` into 250 and `ns`. A missing number is 1.
fn split_number(text: &str) -> Option<(f64, &str)> {
    let text = text.trim();
    let number = text.trim_end_matches(|c: char| !c.is_ascii_digit());
    let value = if number.is_empty() {
        1.0
    } else {
        number.replace(',', ".").parse().ok()?
    };
    Some((value, text[number.len()..].trim()))
}

fn sane(value: f64) -> Option<f64> {
    (1e-18..1e15).contains(&value).then_some(value)
}

/// `us`, `250ns` or `1e-6`, in seconds.
pub fn parse_time_unit(text: &str) -> Result<f64, String> {
    let seconds = split_number(text)
        .filter(|_| !text.trim().is_empty())
        .and_then(|(number, unit)| {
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
            sane(number * scale)
        });
    seconds.ok_or_else(|| "write a time such as us, 250ns or 1e-6".to_owned())
}

/// `375000`, `375k` or `2.4 MHz`, for each second.
pub fn parse_rate(text: &str) -> Result<f64, String> {
    let rate = split_number(text)
        .filter(|_| text.contains(|c: char| c.is_ascii_digit()))
        .and_then(|(number, unit)| {
            let unit = unit.to_lowercase();
            let (scale, rest) = [("k", 1e3), ("m", 1e6), ("g", 1e9), ("", 1.0)]
                .into_iter()
                .find_map(|(prefix, scale)| Some((scale, unit.strip_prefix(prefix)?)))?;
            sane(number * scale)
                .filter(|_| ["", "hz", "bit/s", "bps", "baud", "s/s", "sa/s"].contains(&rest))
        });
    rate.ok_or_else(|| "write a rate such as 375000, 375k or 2.4M".to_owned())
}

/// The unit in a column's title, as in `Time [s]`, `time_us` or `Time in 250ns ticks`.
pub fn unit_in_title(title: &str) -> Option<f64> {
    let words = title.split(|c: char| !(c.is_alphanumeric() || c == '\u{fffd}' || c == '.'));
    words
        .filter(|word| word.ends_with(char::is_alphabetic))
        .find_map(|word| parse_time_unit(word).ok())
}
