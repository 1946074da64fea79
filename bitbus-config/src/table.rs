//! A table of the tree: which keys it may have, and finding them.

use crate::entry::{Entry, Item};
use crate::parse;
use crate::sources::{Mistake, Sources};
use crate::spelling::nearest;
use std::collections::HashSet;
use std::fmt::Display;
use std::path::Path;

/// A TOML table, or a whole file.
///
/// Its methods take a key in the usual spelling, `sync_query`, and find it however it was written.
#[derive(Clone, Debug)]
pub struct Table {
    /// In the file's order, and then those that were inherited.
    pub entries: Vec<Entry>,
    /// Where it begins. A whole file has no line of its own.
    pub(crate) offset: Option<usize>,
}

impl Table {
    /// Parses the file at `path`, whose `text` the caller has read, and adds it to `sources`.
    ///
    /// # Errors
    ///
    /// If it is not TOML, or has a date, a number beyond 64 bits or text in an unknown code page.
    pub fn parse(sources: &mut Sources, path: &Path, text: &str) -> Result<Self, Mistake> {
        parse::file(sources.add(path, text))
    }

    /// A mistake at the line where the table begins.
    pub fn mistake(&self, message: impl Display) -> Mistake {
        Mistake::new(self.offset, &message)
    }

    /// Checks a file's optional key `version`. Call it first: a later version may have other keys.
    ///
    /// # Errors
    ///
    /// If the version is later than `known`, or is no number from 1 up.
    pub fn check_version(&self, known: i64) -> Result<(), Mistake> {
        if let Some(entry) = self.find("version")
            && entry.whole::<i64>(1..=i64::MAX)? > known
        {
            // `NewerFormat` has other words before these, and scripts match this from its start.
            let message = format!("this program knows version {known}: use a newer bitbus");
            return Err(entry.mistake(message));
        }
        Ok(())
    }

    /// Refuses any key that is not in one of the lists, in the words of `station.toml`.
    ///
    /// What is allowed there depends on the kind of table, which `what` names: "a Modbus point".
    ///
    /// # Errors
    ///
    /// At the first other key, or one that stands twice in different spellings.
    pub fn only(&self, what: &str, key_lists: &[&[&str]]) -> Result<(), Mistake> {
        let keys = key_lists.concat();
        self.check_spellings()?;
        let Some(unknown) = self.first_unknown(&keys) else {
            return Ok(());
        };
        let remedy = match nearest(&unknown.key, &keys) {
            Some(meant) => format!("did you mean {meant}?"),
            None => format!("use {}", keys.join(", ")),
        };
        Err(unknown.mistake(format!("{what} has no key {:?}: {remedy}", unknown.key)))
    }

    /// Refuses any other key, in the words of `lab.toml`, whose tables always have the same keys.
    ///
    /// # Errors
    ///
    /// At the first other key, or one that stands twice in different spellings.
    pub fn expect_keys(&self, keys: &[&str]) -> Result<(), Mistake> {
        self.check_spellings()?;
        let Some(unknown) = self.first_unknown(keys) else {
            return Ok(());
        };
        let expected = keys.join(", ");
        let mut message = format!("unknown key `{}`, expected one of {expected}", unknown.key);
        if let Some(meant) = nearest(&unknown.key, keys) {
            message += &format!(": did you mean {meant}?");
        }
        Err(unknown.mistake(message))
    }

    fn first_unknown(&self, keys: &[&str]) -> Option<&Entry> {
        self.entries
            .iter()
            .find(|entry| !keys.contains(&entry.plain_key().as_str()))
    }

    /// Makes sure that no key stands twice, as `max_mb` and as `Max-MB`.
    ///
    /// # Errors
    ///
    /// At the second of them.
    pub fn check_spellings(&self) -> Result<(), Mistake> {
        let mut seen = HashSet::new();
        for entry in &self.entries {
            if !seen.insert(entry.plain_key()) {
                return Err(entry.mistake("this key stands twice, in different spellings: use one"));
            }
        }
        Ok(())
    }

    /// The entry with this key.
    pub fn find(&self, key: &str) -> Option<&Entry> {
        self.entries.iter().find(|entry| entry.plain_key() == key)
    }

    /// Whether it has this key.
    pub fn has(&self, key: &str) -> bool {
        self.find(key).is_some()
    }

    /// The entry with a key that must be there.
    ///
    /// # Errors
    ///
    /// If it is not.
    pub fn needed(&self, key: &str) -> Result<&Entry, Mistake> {
        self.find(key)
            .ok_or_else(|| self.mistake(format!("add the key `{key}`")))
    }

    /// The value of an optional key, as in `table.get("period", Entry::time)`.
    ///
    /// # Errors
    ///
    /// Those of `read`.
    pub fn get<'a, T>(
        &'a self,
        key: &str,
        read: impl FnOnce(&'a Entry) -> Result<T, Mistake>,
    ) -> Result<Option<T>, Mistake> {
        match self.find(key) {
            Some(entry) => Ok(Some(read(entry)?)),
            None => Ok(None),
        }
    }

    /// Whether a flag that is off by default is on.
    ///
    /// # Errors
    ///
    /// If its value is no [flag](Entry::flag).
    pub fn is_on(&self, key: &str) -> Result<bool, Mistake> {
        Ok(self.get(key, Entry::flag)? == Some(true))
    }

    /// The items of a [list](Entry::list), or none if the key is not there.
    pub fn list(&self, key: &str) -> &[Entry] {
        self.find(key).map_or(&[], Entry::list)
    }

    /// The tables under `[[key]]`, or the one under `[key]`.
    ///
    /// # Errors
    ///
    /// If the key has anything else.
    pub fn tables(&self, key: &str) -> Result<Vec<&Table>, Mistake> {
        self.list(key).iter().map(Entry::table).collect()
    }

    /// The tables under `[[key]]`.
    ///
    /// # Errors
    ///
    /// If the key has anything else, even one table under `[key]`.
    pub fn array_of_tables(&self, key: &str) -> Result<Vec<&Table>, Mistake> {
        if let Some(entry) = self.find(key)
            && matches!(entry.item, Item::Table(_))
        {
            return Err(entry.mistake(
                "there may be several of these: write its name in double brackets, as in [[line]]",
            ));
        }
        self.tables(key)
    }

    /// Adds the entries of `defaults` whose keys it lacks.
    pub fn inherit(&mut self, defaults: &Self) {
        let mut lacking = Vec::new();
        for entry in &defaults.entries {
            if !self.has(&entry.plain_key()) {
                lacking.push(entry.clone());
            }
        }
        // Added only now, so that a key that stands twice in `defaults` is still found out.
        self.entries.append(&mut lacking);
    }

    /// Sets a key to a text. It keeps its line if it has one, and otherwise takes the table's.
    pub fn set(&mut self, key: &str, text: String) {
        let offset = match self.find(key) {
            Some(entry) => entry.offset,
            None => self.offset.unwrap_or(0),
        };
        self.entries.retain(|entry| entry.plain_key() != key);
        self.entries.push(Entry {
            key: key.to_owned(),
            item: Item::Text(text),
            offset,
        });
    }
}
