//! The `[[forward]]` tables: other databases that get the samples too.

use super::notify::{Url, headers};
use super::values::MAX_NAME_LENGTH;
use bitbus::history::Retention;
use bitbus_config::{Mistake, Table};
use ureq::http::HeaderMap;

const MAX_FORWARDS: usize = 16;

/// One `[[forward]]` table.
#[derive(Clone, PartialEq)]
pub struct ForwardConfig {
    /// Unique. How far it has got is stored under this name.
    pub name: String,
    /// The tag that tells this master's samples from another's.
    pub lab: String,
    pub url: Url,
    pub headers: HeaderMap,
}

pub(super) fn read_all(
    file: &Table,
    lab: &str,
    history: Option<&Retention>,
) -> Result<Vec<ForwardConfig>, Mistake> {
    let mut forwards = Vec::<ForwardConfig>::new();
    for table in file.array_of_tables("forward")? {
        table.expect_keys(&["name", "url", "headers"])?;
        if history.is_none() {
            return Err(
                table.mistake("samples are forwarded from the history: enable it under [history]")
            );
        }

        // A table with no name goes by its number and not by its URL, so that it still gets what
        // it has missed after a wrong URL is corrected.
        let number = forwards.len() + 1;
        let name = match table.find("name") {
            Some(entry) => bitbus::printable(entry.text()?),
            None => number.to_string(),
        };
        let is_taken = forwards.iter().any(|other| other.name == name);
        if number > MAX_FORWARDS || name.len() > MAX_NAME_LENGTH || is_taken {
            return Err(
                table.mistake("there may be 16 of these, each with its own name of up to 64 bytes")
            );
        }

        forwards.push(ForwardConfig {
            name,
            lab: lab.to_owned(),
            url: table.needed("url")?.parsed_joined()?,
            headers: headers(table)?,
        });
    }
    Ok(forwards)
}
