//! Picks a point's value out of an answer.
//!
//! The answer is first narrowed, by the channel's pattern and then its field. What is left is a
//! text, one of the channel's words, a state's name, a whole number in some base, or a decimal
//! number with a unit. So with `field = 2` and a point in volts, `OK,"+12.5 mV"` gives 0.0125.

use super::channel::Channel;
use super::units;
use crate::instrument::Scaling;
use bitbus::points::{Class, Datum, Kind, PointInfo, Value};

/// What SCPI answers for infinity, and for "not a number".
const OVERLOAD: f64 = 9.9e37;
const NOT_A_NUMBER: f64 = 9.91e37;
const MAX_QUOTED_CHARACTERS: usize = 32;

/// Why an answer gives no value.
pub(super) enum Unusable {
    /// It has the expected form, and says that there is none.
    NoValue(String),
    /// It may be the answer to something else.
    Misfit(String),
}

impl Unusable {
    pub fn into_reason(self) -> String {
        match self {
            Self::NoValue(reason) | Self::Misfit(reason) => reason,
        }
    }
}

/// `problem` is to follow the words "the answer" and the answer itself, which [`pick`] adds.
fn misfit(problem: impl Into<String>) -> Unusable {
    Unusable::Misfit(problem.into())
}

/// Older instruments write ° and µ in Latin-1.
pub(super) fn decode(bytes: &[u8]) -> String {
    match str::from_utf8(bytes) {
        Ok(text) => text.to_owned(),
        Err(_) => bytes.iter().copied().map(char::from).collect(),
    }
}

/// The start of `text`, for a message.
pub(super) fn quoted(text: &str) -> String {
    let start: String = text.chars().take(MAX_QUOTED_CHARACTERS).collect();
    let ellipsis = if start.len() < text.len() { "…" } else { "" };
    format!("{start:?}{ellipsis}")
}

pub(super) fn pick(answer: &str, info: &PointInfo, channel: &Channel) -> Result<Datum, Unusable> {
    let picked = narrow(answer, channel).and_then(|text| datum(text, info, channel));
    match picked {
        Err(Unusable::Misfit(problem)) => {
            Err(misfit(format!("the answer {} {problem}", quoted(answer))))
        }
        picked => picked,
    }
}

/// The part of `answer` that holds the value, without spaces or quotes around it.
fn narrow<'a>(answer: &'a str, channel: &Channel) -> Result<&'a str, Unusable> {
    let mut text = answer;
    if let Some(Ok(pattern)) = &channel.pattern {
        let found = pattern
            .captures(text)
            .and_then(|groups| groups.get(1).or(groups.get(0)));
        text = found
            .ok_or_else(|| misfit("does not match the pattern"))?
            .as_str();
    }
    if let Some(number) = channel.field {
        let fields = fields(text, channel.separator.as_deref());
        let field = fields.get(number.wrapping_sub(1));
        text = field.ok_or_else(|| misfit(format!("has no field {number}")))?;
    }
    let text = text.trim();
    let unquoted = text
        .strip_prefix('"')
        .and_then(|rest| rest.strip_suffix('"'));
    Ok(unquoted.unwrap_or(text))
}

fn datum(text: &str, info: &PointInfo, channel: &Channel) -> Result<Datum, Unusable> {
    if info.class == Class::Text {
        return Ok(text.into());
    }
    if let Some(state) = channel.state_of(text, info) {
        return Ok(state.into());
    }
    // In hex, a number may begin with a letter too.
    let is_word = text.starts_with(char::is_alphabetic) && channel.given_base().is_none();
    if is_word && info.kind != Kind::Float {
        return match info.parse(text) {
            Ok(state) => Ok(state.into()),
            Err(_) => Err(misfit("is no state: list them as words")),
        };
    }

    let raw = match whole_number(text, info, channel)? {
        Some(whole) => Value::from(whole),
        None => Value::from(decimal_number(text, info, channel)?),
    };
    let value = channel.scaling.apply(raw);
    for number in [raw, value] {
        channel
            .invalid
            .refuse(number.as_f64())
            .map_err(Unusable::NoValue)?;
    }
    match value.convert(info.kind) {
        Some(converted) => Ok(converted.into()),
        None => Err(misfit(format!("is no {}", info.kind))),
    }
}

fn fields<'a>(text: &'a str, separator: Option<&str>) -> Vec<&'a str> {
    match separator {
        Some(separator) if separator != " " => text.split(separator).collect(),
        None if text.contains([',', ';']) => split_outside_quotes(text),
        _ => text.split_whitespace().collect(),
    }
}

fn split_outside_quotes(text: &str) -> Vec<&str> {
    let mut fields = Vec::new();
    let mut start = 0;
    let mut is_quoted = false;
    for (index, character) in text.char_indices() {
        if character == '"' {
            is_quoted = !is_quoted;
        } else if !is_quoted && matches!(character, ',' | ';') {
            fields.push(&text[start..index]);
            start = index + 1;
        }
    }
    fields.push(&text[start..]);
    fields
}

/// `None` if it is to be read as a decimal number with a unit.
fn whole_number(text: &str, info: &PointInfo, channel: &Channel) -> Result<Option<i64>, Unusable> {
    let given_base = channel.given_base();
    let prefixed_base = match text.get(..2).map(str::to_ascii_uppercase).as_deref() {
        Some("#H" | "0X") => Some(16),
        Some("#Q") => Some(8),
        Some("#B") => Some(2),
        // In hex, those are two digits.
        Some("0B") if given_base != Some(16) => Some(2),
        _ => None,
    };
    if let Some(base) = prefixed_base
        && let Ok(whole) = i64::from_str_radix(&text[2..], base)
    {
        return Ok(Some(whole));
    }
    if let Some(base) = given_base {
        return match i64::from_str_radix(text, base) {
            Ok(whole) => Ok(Some(whole)),
            Err(_) => Err(misfit(format!("is no whole number in base {base}"))),
        };
    }

    if info.kind == Kind::Float {
        return Ok(None);
    }
    let Ok(whole) = text.parse() else {
        return Ok(None);
    };
    // As flags, `0010` may be two or ten.
    let looks_binary =
        text.len() >= 4 && text.starts_with('0') && text.chars().all(|digit| "01".contains(digit));
    if info.kind == Kind::Bits && looks_binary && whole > 1 {
        return Err(misfit("may be binary: set base"));
    }
    Ok(Some(whole))
}

/// In the point's unit, unless the channel has a scale.
fn decimal_number(text: &str, info: &PointInfo, channel: &Channel) -> Result<f64, Unusable> {
    let decimal = Decimal::split(text);
    let Some(written) = decimal.times_ten_to(0) else {
        return Err(misfit("is no number: set field, pattern, echo or prompt"));
    };
    decimal.check_unambiguous(info)?;

    // An instrument may have passed those two through an `f32`.
    if written.abs() as f32 == NOT_A_NUMBER as f32 {
        return Err(Unusable::NoValue("it has no reading (9.91E37)".to_owned()));
    }
    if written.abs() >= OVERLOAD * 0.999_999 {
        return Err(Unusable::NoValue("it is out of range (9.9E37)".to_owned()));
    }
    // Before its unit's prefix is applied.
    channel.invalid.refuse(written).map_err(Unusable::NoValue)?;

    // With a scale, the user has done the converting.
    if channel.scaling != Scaling::NONE {
        return Ok(written);
    }
    let Some(shift) = units::shift(decimal.unit, &info.unit) else {
        return Err(misfit(format!(
            "is not in {}: set unit, scale or pattern",
            info.unit
        )));
    };
    Ok(decimal.times_ten_to(shift).unwrap_or(written))
}

/// The parts of `-1.25E+3 mV`.
struct Decimal<'a> {
    sign: &'a str,
    /// With the point.
    digits: &'a str,
    exponent: i32,
    /// All that follows the number.
    unit: &'a str,
}

impl<'a> Decimal<'a> {
    fn split(text: &'a str) -> Self {
        let (sign, rest) = text.split_at(sign_length(text));
        // Balances put spaces after the sign.
        let rest = rest.trim_start();
        let after_digits =
            rest.trim_start_matches(|next: char| next.is_ascii_digit() || next == '.');
        let digits = &rest[..rest.len() - after_digits.len()];
        let (exponent, unit) = split_exponent(after_digits).unwrap_or((0, after_digits));
        Self {
            sign,
            digits,
            exponent,
            unit: unit.trim(),
        }
    }

    /// The power is added in the text, since a multiplication would round a second time.
    fn times_ten_to(&self, power: i32) -> Option<f64> {
        let exponent = self.exponent.saturating_add(power);
        format!("{}{}e{exponent}", self.sign, self.digits)
            .parse()
            .ok()
    }

    /// Refuses a number whose ending suggests that it means something else.
    fn check_unambiguous(&self, info: &PointInfo) -> Result<(), Unusable> {
        let unit = self.unit;
        // `1,5` and `1.5 2.5` must not pass for 1 and 1.5.
        let has_separator = unit.contains(|next: char| ",;.:".contains(next) || next.is_control());
        let is_number = |word: &str| {
            word.starts_with(|first: char| first.is_ascii_digit() || "+-".contains(first))
        };
        if has_separator || unit.split_whitespace().any(is_number) {
            return Err(misfit("holds more than one number: set field or pattern"));
        }
        // As flags, `1E3` is more likely hex than a thousand.
        let has_bare_exponent = self.exponent != 0 && !self.digits.contains('.');
        if info.kind == Kind::Bits && (!unit.is_empty() || has_bare_exponent) {
            return Err(misfit("is not decimal: set base"));
        }
        if unit != info.unit && !units::may_be_unit(unit) {
            return Err(misfit(
                "has words after its number: if it is a reading, set pattern",
            ));
        }
        // `12A` may be twelve amperes, or 298.
        let looks_hex = !unit.is_empty() && unit.bytes().all(|byte| byte.is_ascii_hexdigit());
        if info.kind == Kind::Integer && info.unit.is_empty() && looks_hex {
            return Err(misfit("may be hex: set base, or unit"));
        }
        Ok(())
    }
}

fn sign_length(text: &str) -> usize {
    usize::from(text.starts_with(['+', '-']))
}

/// The exponent with which `text` begins, as in `E+3`, and what follows it.
fn split_exponent(text: &str) -> Option<(i32, &str)> {
    let number = text.strip_prefix(['e', 'E'])?;
    let digits = &number[sign_length(number)..];
    let rest = digits.trim_start_matches(|next: char| next.is_ascii_digit());
    let exponent = number[..number.len() - rest.len()].parse().ok()?;
    Some((exponent, rest))
}
