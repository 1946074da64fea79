//! TOML as a tree that keeps its order and its lines, for files whose keys depend on each other.

use crate::reader::UNKNOWN_CODE_PAGE;
use crate::sources::{Mistake, Sources};
use crate::values::duration;
use std::fmt::Display;
use std::path::{Path, PathBuf};
use std::str::FromStr;
use std::time::Duration;
use toml::Spanned;
use toml::de::{DeTable, DeValue};

#[derive(Clone)]
pub enum Item {
    Text(String),
    Integer(i64),
    Float(f64),
    Boolean(bool),
    List(Vec<Entry>),
    Table(Table),
}

/// A value, and its key as it was written. A list's items have the list's key.
#[derive(Clone)]
pub struct Entry {
    pub key: String,
    pub item: Item,
    offset: usize,
}

/// Its entries are in the file's order.
#[derive(Clone)]
pub struct Table {
    pub entries: Vec<Entry>,
    offset: Option<usize>,
}

/// Keys mean the same in either case, and with `-` for `_`.
fn plain(key: &str) -> String {
    key.trim().to_lowercase().replace(['-', ' '], "_")
}

/// The choice that `word` may be a slip for.
pub fn nearest<'a>(word: &str, choices: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let likeness = |choice: &str| strsim::jaro_winkler(&plain(word), &plain(choice));
    let scored = choices.into_iter().map(|choice| (likeness(choice), choice));
    scored
        .filter(|it| it.0 > 0.8)
        .max_by(|one, other| one.0.total_cmp(&other.0))
        .map(|it| it.1)
}

impl Table {
    pub fn parse(sources: &mut Sources, path: &Path, text: &str) -> Result<Self, Mistake> {
        let (text, start) = sources.add(path, text);
        let table = DeTable::parse(&text).map_err(|error| {
            let Mistake { offset, message } = error.into();
            Mistake {
                offset: Some(start + offset.unwrap_or(0)),
                message,
            }
        })?;
        Self::of(table.get_ref(), start, None)
    }

    fn of(table: &DeTable<'_>, start: usize, offset: Option<usize>) -> Result<Self, Mistake> {
        let entries = table
            .iter()
            .map(|(key, value)| Entry::of(key.get_ref(), value, start));
        let mut entries = entries.collect::<Result<Vec<_>, _>>()?;
        entries.sort_by_key(|entry| entry.offset);
        Ok(Self { entries, offset })
    }

    pub fn mistake(&self, message: impl Display) -> Mistake {
        Mistake {
            offset: self.offset,
            message: message.to_string(),
        }
    }

    /// Refuses any other key. `what` names the table, as in "a Modbus point".
    pub fn only(&self, what: &str, keys: &[&[&str]]) -> Result<(), Mistake> {
        let keys = keys.concat();
        for (place, entry) in self.entries.iter().enumerate() {
            let key = plain(&entry.key);
            if !keys.contains(&&*key) {
                let mend = nearest(&key, keys.iter().copied()).map_or_else(
                    || format!("use {}", keys.join(", ")),
                    |it| format!("did you mean {it}?"),
                );
                return Err(entry.mistake(format!("{what} has no key {:?}: {mend}", entry.key)));
            } else if self.entries[..place]
                .iter()
                .any(|other| plain(&other.key) == key)
            {
                return Err(entry.mistake("this key stands twice, in different spellings: use one"));
            }
        }
        Ok(())
    }

    pub fn find(&self, key: &str) -> Option<&Entry> {
        self.entries.iter().find(|entry| plain(&entry.key) == key)
    }

    pub fn needed(&self, key: &str) -> Result<&Entry, Mistake> {
        self.find(key)
            .ok_or_else(|| self.mistake(format!("add the key {key}")))
    }

    pub fn get<'a, T>(
        &'a self,
        key: &str,
        read: impl FnOnce(&'a Entry) -> Result<T, Mistake>,
    ) -> Result<Option<T>, Mistake> {
        self.find(key).map(read).transpose()
    }

    /// Passes `builder` through `apply` with the key's value, if the key is there.
    pub fn apply<'a, B, T>(
        &'a self,
        builder: B,
        key: &str,
        read: impl FnOnce(&'a Entry) -> Result<T, Mistake>,
        apply: impl FnOnce(B, T) -> B,
    ) -> Result<B, Mistake> {
        Ok(match self.get(key, read)? {
            Some(value) => apply(builder, value),
            None => builder,
        })
    }

    /// Those under `[[key]]`, or the one under `[key]`.
    pub fn tables(&self, key: &str) -> Result<Vec<Table>, Mistake> {
        let entries = self.find(key).map_or(&[][..], Entry::list);
        entries.iter().map(|entry| entry.table().cloned()).collect()
    }

    /// Adds the entries of `defaults` whose keys it lacks.
    pub fn inherit(&mut self, defaults: &Self) {
        let lacking = defaults
            .entries
            .iter()
            .filter(|it| self.find(&plain(&it.key)).is_none());
        self.entries.extend(lacking.cloned().collect::<Vec<_>>());
    }

    /// Sets a key, which keeps its line if it has one.
    pub fn set(&mut self, key: &str, text: String) {
        let offset = self
            .find(key)
            .map_or(self.offset.unwrap_or(0), |entry| entry.offset);
        self.entries.retain(|entry| plain(&entry.key) != key);
        self.entries.push(Entry {
            key: key.to_owned(),
            item: Item::Text(text),
            offset,
        });
    }
}

impl Entry {
    fn of(key: &str, value: &Spanned<DeValue<'_>>, start: usize) -> Result<Self, Mistake> {
        let offset = start + value.span().start;
        let mistake = |message: &str| Mistake {
            offset: Some(offset),
            message: message.to_owned(),
        };
        let item = match value.get_ref() {
            _ if key.contains('\u{fffd}') => return Err(mistake(UNKNOWN_CODE_PAGE)),
            DeValue::String(text) if text.contains('\u{fffd}') => {
                return Err(mistake(UNKNOWN_CODE_PAGE));
            }
            DeValue::String(text) => Item::Text(text.to_string()),
            DeValue::Integer(it) => Item::Integer(
                i64::from_str_radix(it.as_str(), it.radix())
                    .map_err(|_| mistake("this number is too large"))?,
            ),
            DeValue::Float(it) => Item::Float(
                it.as_str()
                    .parse()
                    .map_err(|_| mistake("this is no number"))?,
            ),
            DeValue::Boolean(on) => Item::Boolean(*on),
            DeValue::Datetime(_) => return Err(mistake("write this in quotes")),
            DeValue::Array(items) => Item::List(
                items
                    .iter()
                    .map(|it| Self::of(key, it, start))
                    .collect::<Result<_, _>>()?,
            ),
            DeValue::Table(table) => Item::Table(Table::of(table, start, Some(offset))?),
        };
        Ok(Self {
            key: key.to_owned(),
            item,
            offset,
        })
    }

    pub fn mistake(&self, message: impl Display) -> Mistake {
        Mistake {
            offset: Some(self.offset),
            message: message.to_string(),
        }
    }

    /// Its key in the usual spelling.
    pub fn plain_key(&self) -> String {
        plain(&self.key)
    }

    /// A single value counts as a list of one.
    pub fn list(&self) -> &[Entry] {
        if let Item::List(items) = &self.item {
            items
        } else {
            std::slice::from_ref(self)
        }
    }

    pub fn table(&self) -> Result<&Table, Mistake> {
        match &self.item {
            Item::Table(table) => Ok(table),
            _ => Err(self.mistake(format!(
                "{} must be a table, as in {{ key = value }}",
                self.key
            ))),
        }
    }

    /// With its spaces.
    pub fn exact_text(&self) -> Result<&str, Mistake> {
        match &self.item {
            Item::Text(text) => Ok(text),
            _ => Err(self.mistake(format!("{} must be text in quotes", self.key))),
        }
    }

    pub fn text(&self) -> Result<&str, Mistake> {
        self.exact_text().map(str::trim)
    }

    /// Any single value, as a person would type it.
    pub fn typed(&self) -> Result<String, Mistake> {
        Ok(match &self.item {
            Item::Text(text) => text.trim().to_owned(),
            Item::Integer(number) => number.to_string(),
            Item::Float(number) => number.to_string(),
            Item::Boolean(on) => on.to_string(),
            _ => return Err(self.mistake(format!("{} takes one value", self.key))),
        })
    }

    pub fn parsed<T: FromStr<Err: Display>>(&self) -> Result<T, Mistake> {
        self.typed()?.parse().map_err(|error| self.mistake(error))
    }

    pub fn number(&self) -> Result<f64, Mistake> {
        let number = self
            .typed()?
            .parse()
            .ok()
            .filter(|number: &f64| number.is_finite());
        number.ok_or_else(|| self.mistake(format!("{} must be a number, as in 12.5", self.key)))
    }

    pub fn whole<T: TryFrom<i64>>(&self, least: i64, most: i64) -> Result<T, Mistake> {
        let text = self.typed()?.to_lowercase();
        let number = text
            .strip_prefix("0x")
            .map_or(text.parse(), |it| i64::from_str_radix(it, 16));
        (number
            .ok()
            .filter(|it| (least..=most).contains(it))
            .and_then(|it| it.try_into().ok()))
        .ok_or_else(|| {
            self.mistake(format!(
                "{} must be a whole number from {least} to {most}",
                self.key
            ))
        })
    }

    pub fn flag(&self) -> Result<bool, Mistake> {
        match self.typed()?.to_lowercase().as_str() {
            "true" | "yes" | "on" | "1" => Ok(true),
            "false" | "no" | "off" | "0" => Ok(false),
            _ => Err(self.mistake(format!("{} must be true or false", self.key))),
        }
    }

    pub fn time(&self) -> Result<Duration, Mistake> {
        duration(&self.typed()?).map_err(|problem| self.mistake(problem))
    }

    /// One of several words, in either case and with `-` for `_`.
    pub fn choice<T: Copy>(&self, choices: &[(&str, T)]) -> Result<T, Mistake> {
        let word = plain(&self.typed()?);
        choices
            .iter()
            .find(|it| plain(it.0) == word)
            .map(|it| it.1)
            .ok_or_else(|| {
                let words: Vec<_> = choices.iter().map(|it| it.0).collect();
                self.mistake(format!("{} is one of {}", self.key, words.join(", ")))
            })
    }

    /// A path in a file that lies in `base`.
    pub fn path(&self, base: &Path) -> Result<PathBuf, Mistake> {
        let place = Spanned::new(self.offset..self.offset, PathBuf::from(self.text()?));
        crate::reader::resolve(base, &place)
    }
}
