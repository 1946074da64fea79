//! An `[[allow]]` table: what one station may do at another.

use super::checked::{LineConfig, find_stations};
use bitbus::Address;
use bitbus_config::{Entry, Mistake, Table};
use bitbus_proto::points::relayed::Access;

/// In a list of names, this stands for all.
const ANY_NAME: &str = "*";

/// A station, with its line's name.
pub type Place = (String, Address);

/// The relayed requests that the master passes on from one station to another.
#[derive(Clone, PartialEq)]
pub struct Permit {
    pub from: Place,
    pub to: Place,
    readable: Vec<String>,
    writable: Vec<String>,
    callable: Vec<String>,
}

impl Permit {
    /// Whether it allows this for the point or the command `name`.
    pub fn covers(&self, access: Access, name: &str) -> bool {
        self.names(access)
            .iter()
            .any(|allowed| allowed == name || allowed == ANY_NAME)
    }

    /// The names as they were written.
    pub fn names(&self, access: Access) -> &[String] {
        match access {
            Access::Read => &self.readable,
            Access::Write => &self.writable,
            Access::Call => &self.callable,
        }
    }
}

pub(super) fn read(table: &Table, lines: &[LineConfig]) -> Result<Permit, Mistake> {
    table.expect_keys(&["from", "to", "read", "write", "call"])?;

    // A table with no list allows everything. With any, it allows only what is listed.
    let has_lists = table.has("read") || table.has("write") || table.has("call");
    let allowed = |key| match table.find(key) {
        Some(entry) => names(entry),
        None if has_lists => Ok(Vec::new()),
        None => Ok(vec![ANY_NAME.to_owned()]),
    };
    Ok(Permit {
        from: place(table.needed("from")?, lines)?,
        to: place(table.needed("to")?, lines)?,
        readable: allowed("read")?,
        writable: allowed("write")?,
        callable: allowed("call")?,
    })
}

fn names(entry: &Entry) -> Result<Vec<String>, Mistake> {
    let joined = entry.joined()?;
    let names = joined.split(',').map(str::trim);
    let names = names.filter(|name| !name.is_empty());
    Ok(names.map(str::to_owned).collect())
}

fn place(entry: &Entry, lines: &[LineConfig]) -> Result<Place, Mistake> {
    match find_stations(lines, &entry.joined()?)[..] {
        [] => Err(entry.mistake("no listed station has this address or name: check it")),
        [(line, address)] => Ok((line.shown_name().to_owned(), address)),
        [(line, address), ..] => Err(entry.mistake(format!(
            "several lines have this station: say which, as in \"{}:{address}\"",
            line.shown_name()
        ))),
    }
}
