//! A value of the tree, and reading it as the type that its key needs.

use crate::sources::Mistake;
use crate::spelling::plain;
use crate::table::Table;
use bitbus_common::duration;
use std::fmt::Display;
use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};
use std::str::FromStr;
use std::time::Duration;

/// A value as TOML has it.
#[derive(Clone, Debug)]
pub enum Item {
    /// Text in quotes.
    Text(String),
    /// A whole number, in any base.
    Integer(i64),
    /// A number with a point or an exponent, `inf` or `nan`.
    Float(f64),
    /// `true` or `false`.
    Boolean(bool),
    /// `[1, 2]`, or all the tables under `[[key]]`.
    List(Vec<Entry>),
    /// `{ low = 1 }`, or the table under `[key]`.
    Table(Table),
}

/// A value with its key and its place.
///
/// The messages name the key and do not quote the value, which may be a secret.
#[derive(Clone, Debug)]
pub struct Entry {
    /// As it was written. A list's items have the list's key.
    pub key: String,
    /// The value.
    pub item: Item,
    /// Where the value begins, as [`Sources`](crate::Sources) counts.
    pub(crate) offset: usize,
}

impl Entry {
    /// A mistake at this entry's line.
    pub fn mistake(&self, message: impl Display) -> Mistake {
        Mistake::new(Some(self.offset), &message)
    }

    fn must_be(&self, what: &str) -> Mistake {
        self.mistake(format!("{} must be {what}", self.key))
    }

    /// Its key in the usual spelling: lower case, with `_` between its words.
    pub fn plain_key(&self) -> String {
        plain(&self.key)
    }

    /// Its items. A single value counts as a list of one.
    pub fn list(&self) -> &[Entry] {
        match &self.item {
            Item::List(items) => items,
            _ => std::slice::from_ref(self),
        }
    }

    /// Its table.
    ///
    /// # Errors
    ///
    /// If it is anything else.
    pub fn table(&self) -> Result<&Table, Mistake> {
        match &self.item {
            Item::Table(table) => Ok(table),
            _ => Err(self.must_be("a table, as in { key = value }")),
        }
    }

    /// Its text, with the spaces around it.
    ///
    /// # Errors
    ///
    /// If it is not in quotes.
    pub fn exact_text(&self) -> Result<&str, Mistake> {
        match &self.item {
            Item::Text(text) => Ok(text),
            _ => Err(self.must_be("text in quotes")),
        }
    }

    /// Its text, without the spaces around it.
    ///
    /// # Errors
    ///
    /// If it is not in quotes.
    pub fn text(&self) -> Result<&str, Mistake> {
        self.exact_text().map(str::trim)
    }

    /// Any single value, as a person would type it on the command line.
    ///
    /// # Errors
    ///
    /// If it is a list or a table.
    pub fn typed(&self) -> Result<String, Mistake> {
        match &self.item {
            Item::Text(text) => Ok(text.trim().to_owned()),
            Item::Integer(number) => Ok(number.to_string()),
            Item::Float(number) => Ok(number.to_string()),
            Item::Boolean(flag) => Ok(flag.to_string()),
            Item::List(_) | Item::Table(_) => {
                Err(self.mistake(format!("{} takes one value", self.key)))
            }
        }
    }

    /// Like [`typed`](Self::typed), but a list is joined by commas: `[1, "4-6"]` is `1,4-6`.
    ///
    /// # Errors
    ///
    /// If it is a table or a boolean, or has one in it. `write = false` must not name a point.
    pub fn joined(&self) -> Result<String, Mistake> {
        match &self.item {
            Item::List(items) => {
                let parts: Result<Vec<_>, _> = items.iter().map(Self::joined).collect();
                Ok(parts?.join(","))
            }
            Item::Boolean(_) | Item::Table(_) => Err(self.must_be("text in quotes, or a number")),
            _ => self.typed(),
        }
    }

    /// A single value, parsed as on the command line.
    ///
    /// # Errors
    ///
    /// If it is a list or a table, or with the message of `T`'s own error.
    pub fn parsed<T: FromStr<Err: Display>>(&self) -> Result<T, Mistake> {
        self.typed()?.parse().map_err(|error| self.mistake(error))
    }

    /// A value or a list, [joined](Self::joined) and then parsed as on the command line.
    ///
    /// # Errors
    ///
    /// Those of `joined`, or with the message of `T`'s own error.
    pub fn parsed_joined<T: FromStr<Err: Display>>(&self) -> Result<T, Mistake> {
        self.joined()?.parse().map_err(|error| self.mistake(error))
    }

    /// A number, which may be `inf` or `nan`.
    ///
    /// # Errors
    ///
    /// If it is none.
    pub fn float(&self) -> Result<f64, Mistake> {
        self.typed()?.parse().map_err(|_| self.not_a_number())
    }

    /// A finite number.
    ///
    /// # Errors
    ///
    /// If it is none.
    pub fn number(&self) -> Result<f64, Mistake> {
        let number = self.float()?;
        if !number.is_finite() {
            return Err(self.not_a_number());
        }
        Ok(number)
    }

    fn not_a_number(&self) -> Mistake {
        self.must_be("a number, as in 12.5")
    }

    /// A whole number, which in quotes may be hexadecimal too.
    ///
    /// # Errors
    ///
    /// If it is none, or is not in `range`.
    pub fn whole<T: TryFrom<i64>>(&self, range: RangeInclusive<i64>) -> Result<T, Mistake> {
        let number = self.integer_in(&range)?;
        T::try_from(number).map_err(|_| self.not_in(&range))
    }

    fn integer_in(&self, range: &RangeInclusive<i64>) -> Result<i64, Mistake> {
        let text = self.typed()?.to_lowercase();
        let parsed = match text.strip_prefix("0x") {
            Some(digits) => i64::from_str_radix(digits, 16),
            None => text.parse(),
        };
        match parsed {
            Ok(number) if range.contains(&number) => Ok(number),
            _ => Err(self.not_in(range)),
        }
    }

    fn not_in(&self, range: &RangeInclusive<i64>) -> Mistake {
        let limits = match (*range.start(), *range.end()) {
            (i64::MIN, i64::MAX) => String::new(),
            (min, i64::MAX) => format!(" from {min} up"),
            (min, max) => format!(" from {min} to {max}"),
        };
        self.must_be(&format!("a number{limits}, with no fraction"))
    }

    /// `true` or `false`, which may also be written as yes and no, on and off, or 1 and 0.
    ///
    /// # Errors
    ///
    /// If it is none of those.
    pub fn flag(&self) -> Result<bool, Mistake> {
        match self.typed()?.to_lowercase().as_str() {
            "true" | "yes" | "on" | "1" => Ok(true),
            "false" | "no" | "off" | "0" => Ok(false),
            _ => Err(self.must_be("true or false")),
        }
    }

    /// A number of seconds, or a time with its unit.
    ///
    /// # Errors
    ///
    /// If it is neither, or is over a year.
    pub fn time(&self) -> Result<Duration, Mistake> {
        let text = self.joined().unwrap_or_default();
        duration::parse(&text).map_err(|error| self.mistake(error))
    }

    /// The meaning of one of several words, in either case and with `-` for `_`.
    ///
    /// # Errors
    ///
    /// If it is none of them.
    pub fn choice<T: Copy>(&self, choices: &[(&str, T)]) -> Result<T, Mistake> {
        let words: Vec<&str> = choices.iter().map(|(word, _)| *word).collect();
        let (_, meaning) = choices[self.index_among(&words)?];
        Ok(meaning)
    }

    fn index_among(&self, words: &[&str]) -> Result<usize, Mistake> {
        let written = plain(&self.typed()?);
        let index = words.iter().position(|word| plain(word) == written);
        index.ok_or_else(|| {
            let words = words.join(", ");
            self.mistake(format!("unknown {}: use one of {words}", self.key))
        })
    }

    /// A path, without the spaces around it. A relative one is relative to the folder `base`.
    ///
    /// # Errors
    ///
    /// If it is not in quotes, or begins with `~`.
    pub fn path(&self, base: &Path) -> Result<PathBuf, Mistake> {
        self.resolve(base, self.text()?)
    }

    /// Like [`path`](Self::path), but spaces around it are a part of it.
    ///
    /// # Errors
    ///
    /// If it is not in quotes, or begins with `~`.
    pub fn exact_path(&self, base: &Path) -> Result<PathBuf, Mistake> {
        self.resolve(base, self.exact_text()?)
    }

    fn resolve(&self, base: &Path, path: &str) -> Result<PathBuf, Mistake> {
        if Path::new(path).starts_with("~") {
            return Err(self.mistake("only a shell knows ~: write the path in full"));
        }
        Ok(base.join(path))
    }
}
