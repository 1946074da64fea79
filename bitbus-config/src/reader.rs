//! Reads TOML as people save it, and points at the line of each mistake.

use crate::sources::{Mistake, Sources};
use serde::de::DeserializeOwned;
use std::path::{Path, PathBuf};
use toml::Spanned;
use toml::de::{DeTable, DeValue, Deserializer};

pub(crate) const UNKNOWN_CODE_PAGE: &str =
    "this text is in an unknown code page: save the file as UTF-8";

impl From<toml::de::Error> for Mistake {
    fn from(error: toml::de::Error) -> Self {
        let message = match error.message().trim_end() {
            "invalid type: map, expected a sequence" => {
                "there may be several of these: write its name in double brackets, as in [[line]]"
                    .to_owned()
            }
            "duplicate key" => "this is a duplicate key: remove one, or for several tables write double brackets, as in [[notify]]".to_owned(),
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
        Self {
            offset: error.span().map(|span| span.start),
            message,
        }
    }
}

pub fn read<T: DeserializeOwned, U>(
    path: &Path,
    text: &str,
    check: impl FnOnce(T) -> Result<U, Mistake>,
) -> Result<U, String> {
    let mut sources = Sources::default();
    let (text, _) = sources.add(path, text);
    let parse = || {
        let mut table = DeTable::parse(&text)?;
        normalise(table.get_mut())?;
        check(T::deserialize(Deserializer::from(table))?)
    };
    parse().map_err(|mistake| sources.describe(mistake))
}

/// A path in the file, which lies in `base`.
pub fn resolve(base: &Path, path: &Spanned<PathBuf>) -> Result<PathBuf, Mistake> {
    match path.get_ref().starts_with("~") {
        true => Err(Mistake::at(
            path,
            "only a shell knows ~: write the path in full",
        )),
        false => Ok(base.join(path.get_ref())),
    }
}

/// Keys mean the same in either case, and with `-` for `_`.
fn normalise(table: &mut DeTable<'_>) -> Result<(), Mistake> {
    for (key, mut value) in std::mem::take(table) {
        normalise_value(&mut value)?;
        let plain = Spanned::new(
            key.span(),
            key.get_ref().to_lowercase().replace('-', "_").into(),
        );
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
    if value
        .get_ref()
        .as_str()
        .is_some_and(|text| text.contains('\u{fffd}'))
    {
        return Err(Mistake::at(value, UNKNOWN_CODE_PAGE));
    }
    match value.get_mut() {
        DeValue::Table(table) => normalise(table),
        DeValue::Array(items) => items.iter_mut().try_for_each(normalise_value),
        _ => Ok(()),
    }
}
