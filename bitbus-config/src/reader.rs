//! Reads TOML as people save it, and points at the line of each mistake.

use serde::de::DeserializeOwned;
use std::fmt::Display;
use std::ops::Range;
use std::path::{Path, PathBuf};
use toml::Spanned;
use toml::de::{DeTable, DeValue, Deserializer};

pub struct Mistake {
    span: Option<Range<usize>>,
    message: String,
}

impl Mistake {
    pub fn at<T>(place: &Spanned<T>, message: impl Display) -> Self {
        Self { span: Some(place.span()), message: message.to_string() }
    }

    pub fn anywhere(message: &str) -> Self {
        Self { span: None, message: message.to_owned() }
    }
}

impl From<toml::de::Error> for Mistake {
    fn from(error: toml::de::Error) -> Self {
        let message = match error.message().trim_end() {
            "invalid type: map, expected a sequence" => {
                "there may be several of these: write its name in double brackets, as in [[line]]"
                    .to_owned()
            }
            message if message.starts_with("invalid date") => {
                "write a range in quotes, as in \"1-10\"".to_owned()
            }
            message => message
                .replace("a nonzero u16", "a number from 1 to 65535")
                .replace("a nonzero u64", "a number from 1 up")
                .replace("expected a string", "expected text in quotes")
                .replace("unknown field", "unknown key")
                .replace("missing field", "add the key"),
        };
        Self { span: error.span(), message }
    }
}

pub fn read<T: DeserializeOwned, U>(
    path: &Path,
    text: &str,
    check: impl FnOnce(T) -> Result<U, Mistake>,
) -> Result<U, String> {
    // Text copied from a web page is indented with no-break spaces.
    let text = text.replace('\u{a0}', " ");
    let parse = || {
        let mut table = DeTable::parse(&text)?;
        normalise(table.get_mut())?;
        check(T::deserialize(Deserializer::from(table))?)
    };
    let describe = |Mistake { span, message }| {
        let Some(before) = span.and_then(|span| text.get(..span.start)) else {
            return format!("{}: {message}", path.display());
        };
        let number = before.matches('\n').count();
        let line = text.lines().nth(number).unwrap_or_default().trim();
        let quotes =
            if line.contains(['“', '”', '‘', '’']) { ": use straight quotes" } else { "" };
        let is_secret = ["token", "password"].iter().any(|word| line.to_lowercase().contains(word));
        let shown: String =
            if is_secret { "(a secret)".to_owned() } else { line.chars().take(120).collect() };
        format!("{}, line {}: {message}{quotes}\n    {shown}", path.display(), number + 1)
    };
    parse().map_err(describe)
}

/// A path in the file, which lies in `base`.
pub fn resolve(base: &Path, path: &Spanned<PathBuf>) -> Result<PathBuf, Mistake> {
    match path.get_ref().starts_with("~") {
        true => Err(Mistake::at(path, "only a shell knows ~: write the path in full")),
        false => Ok(base.join(path.get_ref())),
    }
}

/// Keys mean the same in either case, and with `-` for `_`.
fn normalise(table: &mut DeTable<'_>) -> Result<(), Mistake> {
    for (key, mut value) in std::mem::take(table) {
        normalise_value(&mut value)?;
        let plain = Spanned::new(key.span(), key.get_ref().to_lowercase().replace('-', "_").into());
        if table.insert(plain, value).is_some() {
            return Err(Mistake::at(
                &key,
                "this key stands twice, in different spellings: use one",
            ));
        }
    }
    Ok(())
}

fn normalise_value(value: &mut Spanned<DeValue<'_>>) -> Result<(), Mistake> {
    if value.get_ref().as_str().is_some_and(|text| text.contains('\u{fffd}')) {
        return Err(Mistake::at(
            value,
            "this text is in an unknown code page: save the file as UTF-8",
        ));
    }
    match value.get_mut() {
        DeValue::Table(table) => normalise(table),
        DeValue::Array(items) => items.iter_mut().try_for_each(normalise_value),
        _ => Ok(()),
    }
}
