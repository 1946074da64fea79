//! Picks a point's value out of an answer.

use super::channel::Channel;
use super::units;
use crate::instrument::Sample;
use bitbus::points::{Class, Kind, PointInfo, Value};

/// What SCPI answers for infinity, and for "not a number".
const OVERLOAD: f64 = 9.9e37;
const NOT_A_NUMBER: f64 = 9.91e37;

/// Why an answer gives no value.
pub(super) enum Unusable {
    /// It has the expected form, and says that there is none.
    NoValue(String),
    /// It may be the answer to something else.
    Misfit(String),
}

impl Unusable {
    pub fn into_sample(self) -> Sample {
        Err(match self {
            Self::NoValue(reason) | Self::Misfit(reason) => reason,
        })
    }
}

/// Older instruments write ° and µ in Latin-1.
pub(super) fn decode(bytes: &[u8]) -> String {
    str::from_utf8(bytes).map_or_else(
        |_| bytes.iter().map(|&it| char::from(it)).collect(),
        str::to_owned,
    )
}

pub(super) fn quoted(text: &str) -> String {
    let start: String = text.chars().take(32).collect();
    format!(
        "{start:?}{}",
        if start.len() < text.len() { "…" } else { "" }
    )
}

pub(super) fn pick(
    answer: &str,
    info: &PointInfo,
    channel: &Channel,
) -> Result<bitbus::points::Datum, Unusable> {
    let misfit =
        |problem: &str| Unusable::Misfit(format!("the answer {} {problem}", quoted(answer)));
    let mut text = answer;
    if let Some(Ok(pattern)) = &channel.pattern {
        let found = pattern
            .captures(text)
            .and_then(|it| it.get(1).or(it.get(0)));
        text = found
            .ok_or_else(|| misfit("does not match the pattern"))?
            .as_str();
    }
    if let Some(number) = channel.field {
        let field = fields(text, channel.separator.as_deref())
            .get(number.wrapping_sub(1))
            .copied();
        text = field.ok_or_else(|| misfit(&format!("has no field {number}")))?;
    }
    let text = text.trim();
    let text = text
        .strip_prefix('"')
        .and_then(|it| it.strip_suffix('"'))
        .unwrap_or(text);
    if info.class == Class::Text {
        return Ok(text.into());
    } else if let Some((state, _)) = channel
        .states(info)
        .find(|it| it.1.eq_ignore_ascii_case(text))
    {
        return Ok(state.into());
    } else if info.kind != Kind::Float
        && channel.given_base().is_none()
        && text.starts_with(char::is_alphabetic)
    {
        return info
            .parse(text)
            .map(Into::into)
            .map_err(|_| misfit("is no state: list them as words"));
    }
    let raw = number(text, info, channel).map_err(|unusable| match unusable {
        Unusable::Misfit(problem) => misfit(&problem),
        no_value => no_value,
    })?;
    let value = channel.scaling.apply(raw);
    for number in [raw, value] {
        channel
            .invalid
            .refuse(number.as_f64())
            .map_err(Unusable::NoValue)?;
    }
    value
        .convert(info.kind)
        .map(Into::into)
        .ok_or_else(|| misfit(&format!("is no {}", info.kind)))
}

fn fields<'a>(text: &'a str, separator: Option<&str>) -> Vec<&'a str> {
    match separator {
        Some(separator) if separator != " " => text.split(separator).collect(),
        None if text.contains([',', ';']) => {
            let mut is_quoted = false;
            let is_separator = |character: char| {
                is_quoted ^= character == '"';
                !is_quoted && matches!(character, ',' | ';')
            };
            text.split(is_separator).collect()
        }
        _ => text.split_whitespace().collect(),
    }
}

fn number(text: &str, info: &PointInfo, channel: &Channel) -> Result<Value, Unusable> {
    let misfit = |problem: &str| Unusable::Misfit(problem.to_owned());
    let radix = match text.get(..2).map(str::to_ascii_uppercase).as_deref() {
        Some("#H" | "0X") => Some(16),
        Some("#Q") => Some(8),
        Some("#B") => Some(2),
        Some("0B") if channel.given_base() != Some(16) => Some(2),
        _ => None,
    };
    let is_binary = text.len() >= 4
        && text.starts_with('0')
        && text.bytes().all(|it| matches!(it, b'0' | b'1'));
    if let Some(whole) = radix.and_then(|radix| i64::from_str_radix(&text[2..], radix).ok()) {
        return Ok(whole.into());
    } else if let Some(base) = channel.given_base() {
        let whole = i64::from_str_radix(text, base).map(Value::from);
        return whole.map_err(|_| misfit(&format!("is no whole number in base {base}")));
    } else if let Some(whole) = text
        .parse::<i64>()
        .ok()
        .filter(|_| info.kind != Kind::Float)
    {
        let is_ambiguous = info.kind == Kind::Bits && is_binary && whole > 1;
        return if is_ambiguous {
            Err(misfit("may be binary: set base"))
        } else {
            Ok(whole.into())
        };
    }
    // Balances put spaces after the sign.
    let (sign, rest) = text.split_at(usize::from(text.starts_with(['+', '-'])));
    let rest = rest.trim_start();
    let (digits, rest) = rest.split_at(
        rest.find(|c: char| !c.is_ascii_digit() && c != '.')
            .unwrap_or(rest.len()),
    );
    let (exponent, unit) = split_exponent(rest);
    let unit = unit.trim();
    let scaled =
        |shift: i32| format!("{sign}{digits}e{}", exponent.saturating_add(shift)).parse::<f64>();
    let plain =
        scaled(0).map_err(|_| misfit("is no number: set field, pattern, echo or prompt"))?;
    // `1,5` and `1.5 2.5` must not pass for 1 and 1.5.
    if unit.contains(|c: char| matches!(c, ',' | ';' | '.' | ':') || c.is_control())
        || unit
            .split_whitespace()
            .any(|word| word.starts_with(|c: char| c.is_ascii_digit() || c == '-' || c == '+'))
    {
        return Err(misfit("holds more than one number: set field or pattern"));
    } else if info.kind == Kind::Bits
        && (!unit.is_empty() || exponent != 0 && !digits.contains('.'))
    {
        return Err(misfit("is not decimal: set base"));
    } else if unit != info.unit && !units::may_be_one(unit) {
        return Err(misfit(
            "has words after its number: if it is a reading, set pattern",
        ));
    } else if info.kind == Kind::Integer
        && info.unit.is_empty()
        && !unit.is_empty()
        && unit.bytes().all(|it| it.is_ascii_hexdigit())
    {
        return Err(misfit("may be hex: set base, or unit"));
    } else if plain.abs() as f32 == NOT_A_NUMBER as f32 {
        return Err(Unusable::NoValue("it has no reading (9.91E37)".to_owned()));
    } else if plain.abs() >= OVERLOAD * 0.999_999 {
        return Err(Unusable::NoValue("it is out of range (9.9E37)".to_owned()));
    }
    // Before its unit's prefix is applied.
    channel.invalid.refuse(plain).map_err(Unusable::NoValue)?;
    // With a scale, the user has done the converting.
    let is_scaled = channel.scaling != crate::instrument::Scaling::NONE;
    let shift = if is_scaled {
        Some(0)
    } else {
        units::shift(unit, &info.unit)
    };
    let shift = shift.ok_or_else(|| {
        misfit(&format!(
            "is not in {}: set unit, scale or pattern",
            info.unit
        ))
    })?;
    Ok(scaled(shift).unwrap_or(plain).into())
}

fn split_exponent(text: &str) -> (i32, &str) {
    let parsed = text.strip_prefix(['e', 'E']).and_then(|rest| {
        let sign = usize::from(rest.starts_with(['+', '-']));
        let end = rest[sign..]
            .find(|c: char| !c.is_ascii_digit())
            .map_or(rest.len(), |it| it + sign);
        Some((rest[..end].parse().ok()?, &rest[end..]))
    });
    parsed.unwrap_or((0, text))
}
