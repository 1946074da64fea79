//! Puts a value into a command, in such a way that it stays one value.

use super::channel::Channel;
use bitbus::points::{Datum, Kind, PointInfo, Value};

const FORMS: &str = "write {} for the value, or a form such as {:.3}, {:04} or {:02X}";
/// The letters with which a form may end.
const STYLES: &str = "dfeExX";
/// Of a form's width, and of its decimals.
const MAX_DIGITS: usize = 32;

/// What stands between the braces, after Python's and Rust's formats.
#[derive(Default)]
struct Form {
    has_plus: bool,
    /// Filled with zeros.
    width: usize,
    decimals: Option<usize>,
    style: Option<char>,
}

enum Part {
    Literal(char),
    Value(Form),
}

/// A command with places for a value. `{{` and `}}` stand for the braces themselves.
pub(super) struct Template {
    parts: Vec<Part>,
}

impl Template {
    pub fn parse(mut text: &str) -> Result<Self, String> {
        let mut parts = Vec::new();
        while let Some(first) = text.chars().next() {
            text = &text[first.len_utf8()..];
            match first {
                '{' | '}' if text.starts_with(first) => {
                    parts.push(Part::Literal(first));
                    text = &text[1..];
                }
                '{' => {
                    let (inside, rest) = text.split_once('}').ok_or(FORMS)?;
                    parts.push(Part::Value(Form::parse(inside).ok_or(FORMS)?));
                    text = rest;
                }
                '}' => return Err(FORMS.to_owned()),
                _ => parts.push(Part::Literal(first)),
            }
        }
        Ok(Self { parts })
    }

    pub fn has_value(&self) -> bool {
        self.parts.iter().any(|part| matches!(part, Part::Value(_)))
    }

    /// `terminator` is what ends a command.
    pub fn fill(
        &self,
        value: &Datum,
        info: &PointInfo,
        channel: &Channel,
        terminator: &str,
    ) -> Result<String, String> {
        if !self.has_value() && *value != true.into() {
            return Err(format!("{} is a trigger: write true", info.name));
        }
        let mut command = String::new();
        let mut is_quoted = false;
        for part in &self.parts {
            match (part, value) {
                (Part::Literal(character), _) => {
                    is_quoted ^= matches!(character, '"' | '\'');
                    command.push(*character);
                }
                (Part::Value(_), Datum::Text(text)) => {
                    refuse_characters(text, terminator, is_quoted)?;
                    command += text;
                }
                (Part::Value(form), Datum::Value(value)) => {
                    command += &form.show(*value, info, channel)?;
                }
            }
        }
        Ok(command)
    }
}

/// Refuses whatever could end the value, or the command, and begin another.
fn refuse_characters(text: &str, terminator: &str, is_quoted: bool) -> Result<(), String> {
    for character in text.chars() {
        let is_printable = (' '..='~').contains(&character);
        let ends_command = ";\"'\\".contains(character) || terminator.contains(character);
        let ends_value = !is_quoted && ",?#&|*".contains(character);
        if !is_printable || ends_command || ends_value {
            return Err(format!(
                "{character:?} could change the command: leave it out of the text"
            ));
        }
    }
    Ok(())
}

impl Form {
    /// `inside` is empty, or like `:+08.3f` with any part after the colon left out.
    fn parse(inside: &str) -> Option<Self> {
        let mut form = Self::default();
        if inside.is_empty() {
            return Some(form);
        }
        let digit_count = |text: &str| text.parse().ok().filter(|count| *count <= MAX_DIGITS);

        let mut rest = inside.strip_prefix(':')?;
        form.has_plus = rest.starts_with('+');
        rest = rest.trim_start_matches('+');
        if let Some(before) = rest.strip_suffix(|last| STYLES.contains(last)) {
            form.style = rest.chars().last();
            rest = before;
        }
        if let Some((before, decimals)) = rest.split_once('.') {
            form.decimals = Some(digit_count(decimals)?);
            rest = before;
        }
        if !rest.is_empty() {
            form.width = digit_count(rest.strip_prefix('0')?)?;
        }
        Some(form)
    }

    fn show(&self, value: Value, info: &PointInfo, channel: &Channel) -> Result<String, String> {
        let raw = match channel.scaling.undo(value) {
            Value::Boolean(on) => Value::Integer(on.into()),
            raw => raw,
        };
        let number = raw.as_f64();
        let whole = raw
            .convert(Kind::Integer)
            .and_then(|whole| i64::try_from(whole).ok());
        if let Some(state) = whole
            && let Some(word) = channel.word_for(state, info)
        {
            return Ok(word.to_owned());
        }
        if !number.is_finite() {
            return Err(format!("{value} is too large for the instrument"));
        }

        let digits = self
            .digits(number, whole)
            .ok_or_else(|| format!("{value} has no hex form"))?;
        let sign = if number < 0.0 {
            "-"
        } else if self.has_plus {
            "+"
        } else {
            ""
        };
        let width = self.width.saturating_sub(sign.len());
        Ok(format!("{sign}{digits:0>width$}"))
    }

    /// Without the sign. `whole` is the same number, exactly, if it has no fraction. `None` for a
    /// negative number in hex.
    fn digits(&self, number: f64, whole: Option<i64>) -> Option<String> {
        let size = number.abs();
        let rounded = whole.unwrap_or(number.round() as i64);
        let digits = match (self.style, self.decimals) {
            (Some('x' | 'X'), _) if rounded < 0 => return None,
            (Some('x'), _) => format!("{rounded:x}"),
            (Some('X'), _) => format!("{rounded:X}"),
            (Some('d'), _) => rounded.unsigned_abs().to_string(),
            (Some('e'), None) => format!("{size:e}"),
            (Some('E'), None) => format!("{size:E}"),
            (Some('e'), Some(decimals)) => format!("{size:.decimals$e}"),
            (Some('E'), Some(decimals)) => format!("{size:.decimals$E}"),
            (_, Some(decimals)) => format!("{size:.decimals$}"),
            (Some(_), None) => size.to_string(),
            (None, None) if whole.is_some() => rounded.unsigned_abs().to_string(),
            (None, None) => Value::Float(size).to_string(),
        };
        Some(digits)
    }
}
