//! Puts a value into a command, in such a way that it stays one value.

use super::channel::Channel;
use bitbus::points::{Datum, Kind, PointInfo, Value};

const FORMS: &str = "write {} for the value, or a form such as {:.3}, {:04} or {:02X}";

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

pub(super) struct Template(Vec<Part>);

impl Template {
    pub fn parse(mut text: &str) -> Result<Self, String> {
        let mut parts = Vec::new();
        while let Some(first) = text.chars().next() {
            let (part, length) = match first {
                '{' | '}' if text[1..].starts_with(first) => (Part::Literal(first), 2),
                '{' => {
                    let inside = text[1..].split_once('}').ok_or(FORMS)?.0;
                    (
                        Part::Value(Form::parse(inside).ok_or(FORMS)?),
                        inside.len() + 2,
                    )
                }
                '}' => return Err(FORMS.to_owned()),
                _ => (Part::Literal(first), first.len_utf8()),
            };
            parts.push(part);
            text = &text[length..];
        }
        Ok(Self(parts))
    }

    pub fn has_value(&self) -> bool {
        self.0.iter().any(|part| matches!(part, Part::Value(_)))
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
        let (mut command, mut is_quoted) = (String::new(), false);
        for part in &self.0 {
            match (part, value) {
                (Part::Literal(character), _) => {
                    is_quoted ^= matches!(character, '"' | '\'');
                    command.push(*character);
                }
                (Part::Value(_), Datum::Text(text)) => {
                    command += harmless(text, is_quoted, terminator)?
                }
                (Part::Value(form), Datum::Value(value)) => {
                    command += &form.show(*value, info, channel)?
                }
            }
        }
        Ok(command)
    }
}

/// Refuses whatever could end the value, or the command, and begin another.
fn harmless<'a>(text: &'a str, is_quoted: bool, terminator: &str) -> Result<&'a str, String> {
    let is_harmful = |character: &char| {
        !(' '..='~').contains(character)
            || ";\"'\\".contains(*character)
            || terminator.contains(*character)
            || !is_quoted && ",?#&|*".contains(*character)
    };
    text.chars().find(is_harmful).map_or(Ok(text), |character| {
        Err(format!(
            "{character:?} could change the command: leave it out of the text"
        ))
    })
}

impl Form {
    fn parse(inside: &str) -> Option<Self> {
        let form = if inside.is_empty() {
            ""
        } else {
            inside.strip_prefix(':')?
        };
        let style = form.chars().last().filter(|it| "dfeExX".contains(*it));
        let (has_plus, form) = (form.starts_with('+'), form.trim_start_matches('+'));
        let form = form.strip_suffix(|it| Some(it) == style).unwrap_or(form);
        let (width, decimals) = form
            .split_once('.')
            .map_or((form, None), |it| (it.0, Some(it.1)));
        let small = |text: &str| text.parse().ok().filter(|number: &usize| *number <= 32);
        let width = if width.is_empty() {
            0
        } else {
            small(width.strip_prefix('0')?)?
        };
        let decimals = decimals.map_or(Some(None), |it| small(it).map(Some))?;
        Some(Self {
            has_plus,
            width,
            decimals,
            style,
        })
    }

    fn show(&self, value: Value, info: &PointInfo, channel: &Channel) -> Result<String, String> {
        let (raw, whole) = match channel.scaling.undo(value) {
            Value::Boolean(on) => (f64::from(u8::from(on)), Some(on.into())),
            raw => (
                raw.as_f64(),
                raw.convert(Kind::Integer)
                    .and_then(|it| i64::try_from(it).ok()),
            ),
        };
        if let Some((_, word)) = channel.states(info).find(|it| Some(it.0) == whole) {
            return Ok(word.to_owned());
        } else if !raw.is_finite() {
            return Err(format!("{value} is too large for the instrument"));
        }
        let (size, rounded) = (raw.abs(), whole.unwrap_or(raw.round() as i64));
        let digits = match (self.style, self.decimals, whole) {
            (Some('x' | 'X'), ..) if rounded < 0 => return Err(format!("{value} has no hex form")),
            (Some('x'), ..) => format!("{rounded:x}"),
            (Some('X'), ..) => format!("{rounded:X}"),
            (Some('d'), ..) | (None, None, Some(_)) => rounded.unsigned_abs().to_string(),
            (Some(e @ ('e' | 'E')), decimals, _) => {
                let text = decimals.map_or(format!("{size:e}"), |it| format!("{size:.it$e}"));
                text.replace('e', &e.to_string())
            }
            (_, Some(decimals), _) => format!("{size:.decimals$}"),
            (Some(_), None, _) => size.to_string(),
            (None, None, None) => Value::Float(size).to_string(),
        };
        let sign = if raw < 0.0 {
            "-"
        } else if self.has_plus {
            "+"
        } else {
            ""
        };
        Ok(format!(
            "{sign}{digits:0>width$}",
            width = self.width.saturating_sub(sign.len())
        ))
    }
}
