//! Turns a file's text into the tree. Only this file knows the `toml` crate.

use crate::entry::{Entry, Item};
use crate::sources::{Mistake, SourceFile};
use crate::table::Table;
use toml::Spanned;
use toml::de::{DeTable, DeValue, Error};

const UNKNOWN_CODE_PAGE: &str = "this text is in an unknown code page: save the file as UTF-8";

pub(crate) fn file(source: &SourceFile) -> Result<Table, Mistake> {
    match DeTable::parse(&source.text) {
        Ok(parsed) => Ok(Table {
            entries: entries(parsed.get_ref(), source.start)?,
            offset: None,
        }),
        Err(error) => Err(syntax_mistake(&error, source.start)),
    }
}

/// Gives the remedy for the usual slips, of which the parser names only the symptom.
fn syntax_mistake(error: &Error, file_start: usize) -> Mistake {
    let message = match error.message().trim_end() {
        "duplicate key" => {
            "this is a duplicate key: remove one, \
             or for several tables write double brackets, as in [[notify]]"
        }
        // To TOML, `stations = 1-10` begins like a date.
        message if message.starts_with("invalid date") => "write a range in quotes, as in \"1-10\"",
        message => message,
    };
    let offset = error.span().map_or(0, |span| span.start);
    Mistake::new(Some(file_start + offset), &message)
}

fn entries(table: &DeTable<'_>, file_start: usize) -> Result<Vec<Entry>, Mistake> {
    let mut entries = Vec::new();
    for (key, value) in table {
        entries.push(entry(key.get_ref(), value, file_start)?);
    }
    entries.sort_by_key(|entry| entry.offset);
    Ok(entries)
}

fn entry(key: &str, value: &Spanned<DeValue<'_>>, file_start: usize) -> Result<Entry, Mistake> {
    let offset = file_start + value.span().start;
    let mistake = |message: &str| Mistake::new(Some(offset), &message);

    // Bytes that were no UTF-8 have been replaced. That is harmless only in a comment.
    let text = value.get_ref().as_str().unwrap_or_default();
    if key.contains(char::REPLACEMENT_CHARACTER) || text.contains(char::REPLACEMENT_CHARACTER) {
        return Err(mistake(UNKNOWN_CODE_PAGE));
    }

    let item = match value.get_ref() {
        DeValue::String(text) => Item::Text(text.to_string()),
        DeValue::Integer(digits) => match i64::from_str_radix(digits.as_str(), digits.radix()) {
            Ok(number) => Item::Integer(number),
            Err(_) => return Err(mistake("this number is too large")),
        },
        DeValue::Float(digits) => match digits.as_str().parse() {
            Ok(number) => Item::Float(number),
            Err(_) => return Err(mistake("this is no number")),
        },
        DeValue::Boolean(flag) => Item::Boolean(*flag),
        DeValue::Datetime(_) => return Err(mistake("write this in quotes")),
        DeValue::Array(values) => {
            let mut items = Vec::new();
            for value in values {
                items.push(entry(key, value, file_start)?);
            }
            Item::List(items)
        }
        DeValue::Table(table) => Item::Table(Table {
            entries: entries(table, file_start)?,
            offset: Some(offset),
        }),
    };
    Ok(Entry {
        key: key.to_owned(),
        item,
        offset,
    })
}
