//! The tables. Times are microseconds since 1970.
//!
//! A new file is version 1 until something is recorded into it, so every file takes one path, and
//! reading never changes a file.

use bitbus_common::Format;
use rusqlite::{Connection, TransactionBehavior};

/// "BBus", in the file's header.
pub(super) const APPLICATION_ID: i32 = 0x4242_7573;
/// Its version is stored as SQLite's `user_version`.
pub(super) const FORMAT: Format = Format::new("history", 2);

/// A row of `points` is a series. A sample's value is null unless its quality is `fresh`.
const VERSION_1: &str = "
    CREATE TABLE points (
        id INTEGER PRIMARY KEY, line TEXT NOT NULL, station INTEGER NOT NULL, name TEXT NOT NULL,
        kind TEXT NOT NULL, unit TEXT NOT NULL, UNIQUE (line, station, name, kind, unit)
    );
    CREATE TABLE samples (
        id INTEGER PRIMARY KEY, point INTEGER NOT NULL REFERENCES points, time INTEGER NOT NULL,
        value, quality TEXT NOT NULL
    );
    CREATE INDEX samples_by_point ON samples (point, time);
    CREATE TABLE alarms (
        id INTEGER PRIMARY KEY, line TEXT NOT NULL, station INTEGER NOT NULL, name TEXT NOT NULL,
        time INTEGER NOT NULL, kind TEXT NOT NULL, raised INTEGER NOT NULL, value REAL
    );";

/// Each sample is in exactly one of: `samples` after `state.migrated`, `journal` after
/// `state.sealed`, and `blocks`. Earlier rows of the journal stay only until every feed has had them.
///
/// `written` is the *odometer*: the milliseconds for which the file has been recorded into. Age is
/// measured by it, so that no wrong clock can erase anything or keep it for ever. It rises with the
/// ids of each table.
///
/// A block's `low`, `high`, `opening` and `closing` values let a plot use it unread. They are null
/// if it is small or not all numbers.
const VERSION_2: &str = "
    CREATE TABLE state (
        identity INTEGER NOT NULL, sealed INTEGER NOT NULL, odometer INTEGER NOT NULL,
        in_blocks INTEGER NOT NULL, backlog_bytes INTEGER NOT NULL, migrated INTEGER,
        needs_vacuum INTEGER NOT NULL
    );
    INSERT INTO state VALUES (random(), 0, 0, 0, 0, 0, 0);
    CREATE TABLE journal (
        id INTEGER PRIMARY KEY, written INTEGER NOT NULL, count INTEGER NOT NULL, data BLOB NOT NULL
    );
    CREATE TABLE blocks (
        id INTEGER PRIMARY KEY, written INTEGER NOT NULL, is_small INTEGER NOT NULL,
        point INTEGER NOT NULL, first INTEGER NOT NULL, last INTEGER NOT NULL, count INTEGER NOT NULL,
        low REAL, high REAL, opening REAL, closing REAL, data BLOB NOT NULL
    );
    CREATE INDEX blocks_by_point
        ON blocks (is_small, point, first, last, count, written, low, high, opening, closing);
    CREATE TABLE settings (
        id INTEGER PRIMARY KEY, written INTEGER NOT NULL, point INTEGER NOT NULL,
        time INTEGER NOT NULL, number INTEGER NOT NULL
    );
    CREATE TABLE feeds (name TEXT PRIMARY KEY, position INTEGER NOT NULL) WITHOUT ROWID;
    ALTER TABLE alarms ADD COLUMN written INTEGER NOT NULL DEFAULT 0;";

/// The one row of the table `state`. In version 1, all samples have yet to be migrated.
#[derive(Default)]
pub(super) struct State {
    /// Tells this file from one that took its place. `None` in version 1.
    pub identity: Option<i64>,
    /// The last row of the journal whose samples are in blocks.
    pub sealed: i64,
    pub odometer: i64,
    /// The sum of the blocks' counts.
    pub in_blocks: i64,
    /// The size of the sealed rows that are still in the journal, for the feeds.
    pub backlog_bytes: i64,
    /// The last row of the table `samples` that is in blocks. `None` once that table is gone.
    pub migrated: Option<i64>,
    pub needs_vacuum: bool,
}

impl State {
    pub fn read(connection: &Connection) -> rusqlite::Result<Self> {
        if pragma(connection, "user_version")? == 1 {
            return Ok(Self {
                migrated: Some(0),
                ..Self::default()
            });
        }
        // A commit writes only to the journal, so the odometer may be further on there.
        let mut select = connection.prepare_cached(
            "SELECT identity, sealed,
                max(odometer, ifnull((SELECT written FROM journal ORDER BY id DESC LIMIT 1), 0)),
                in_blocks, backlog_bytes, migrated, needs_vacuum
             FROM state",
        )?;
        select.query_row([], |row| {
            Ok(Self {
                identity: row.get(0)?,
                sealed: row.get(1)?,
                odometer: row.get(2)?,
                in_blocks: row.get(3)?,
                backlog_bytes: row.get(4)?,
                migrated: row.get(5)?,
                needs_vacuum: row.get(6)?,
            })
        })
    }
}

pub(super) fn pragma(connection: &Connection, name: &str) -> rusqlite::Result<i64> {
    connection.pragma_query_value(None, name, |row| row.get(0))
}

/// The bytes of the file.
pub(super) struct Size {
    pub used: i64,
    /// To be used again.
    pub free: i64,
}

impl Size {
    pub fn total(&self) -> i64 {
        self.used + self.free
    }
}

pub(super) fn size(connection: &Connection) -> rusqlite::Result<Size> {
    let page_size = pragma(connection, "page_size")?;
    let free_pages = pragma(connection, "freelist_count")?;
    let all_pages = pragma(connection, "page_count")?;
    Ok(Size {
        used: (all_pages - free_pages) * page_size,
        free: free_pages * page_size,
    })
}

pub(super) fn is_empty(connection: &Connection) -> rusqlite::Result<bool> {
    connection.query_row("SELECT count(*) = 0 FROM sqlite_schema", [], |row| {
        row.get(0)
    })
}

pub(super) fn create(connection: &mut Connection) -> rusqlite::Result<()> {
    let transaction = connection.transaction_with_behavior(TransactionBehavior::Immediate)?;
    if is_empty(&transaction)? {
        transaction.execute_batch(&format!(
            "{VERSION_1} PRAGMA application_id = {APPLICATION_ID}; PRAGMA user_version = 1;"
        ))?;
    }
    transaction.commit()
}

/// It is quick: the samples are moved later, while recording goes on.
pub(super) fn upgrade(connection: &mut Connection) -> rusqlite::Result<()> {
    let transaction = connection.transaction_with_behavior(TransactionBehavior::Immediate)?;
    if pragma(&transaction, "user_version")? == 1 {
        let version = FORMAT.version();
        transaction.execute_batch(&format!("{VERSION_2} PRAGMA user_version = {version};"))?;
        let select = "SELECT EXISTS (SELECT * FROM samples)";
        let has_samples: bool = transaction.query_row(select, [], |row| row.get(0))?;
        if !has_samples {
            transaction.execute_batch("DROP TABLE samples; UPDATE state SET migrated = NULL;")?;
        }
    }
    transaction.commit()
}
