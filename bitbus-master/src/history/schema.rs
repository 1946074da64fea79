//! The tables. Times are microseconds since 1970.
//!
//! A new file is version 1 until something is recorded into it, so every file takes one path, and
//! reading never changes a file.

use rusqlite::{Connection, TransactionBehavior};

/// "BBus", in the file's header.
pub(super) const APPLICATION_ID: i32 = 0x4242_7573;
pub(super) const VERSION: i32 = 2;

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
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct State {
    /// Tells this file from one that took its place. `None` in version 1.
    pub identity: Option<i64>,
    pub sealed: i64,
    pub odometer: i64,
    pub in_blocks: i64,
    pub backlog_bytes: i64,
    /// `None` once the table `samples` is gone.
    pub migrated: Option<i64>,
    pub needs_vacuum: bool,
}

impl State {
    pub fn read(connection: &Connection) -> rusqlite::Result<Self> {
        if pragma(connection, "user_version")? == 1 {
            let (sealed, odometer, in_blocks, backlog_bytes, needs_vacuum) = Default::default();
            return Ok(Self {
                identity: None,
                sealed,
                odometer,
                in_blocks,
                backlog_bytes,
                migrated: Some(0),
                needs_vacuum,
            });
        }
        let mut select = connection.prepare_cached(
            "SELECT identity, sealed, max(odometer, ifnull((SELECT written FROM journal ORDER BY id DESC LIMIT 1), 0)),
             in_blocks, backlog_bytes, migrated, needs_vacuum FROM state",
        )?;
        let (identity, sealed, odometer, in_blocks, backlog_bytes, migrated, needs_vacuum) =
            select.query_row([], |row| row.try_into())?;
        Ok(Self {
            identity,
            sealed,
            odometer,
            in_blocks,
            backlog_bytes,
            migrated,
            needs_vacuum,
        })
    }
}

pub(super) fn pragma(connection: &Connection, name: &str) -> rusqlite::Result<i64> {
    connection.pragma_query_value(None, name, |row| row.get(0))
}

/// The bytes of the file that are in use, and those that are free to be used again.
pub(super) fn size(connection: &Connection) -> rusqlite::Result<(i64, i64)> {
    let (page, free) = (
        pragma(connection, "page_size")?,
        pragma(connection, "freelist_count")?,
    );
    Ok((
        (pragma(connection, "page_count")? - free) * page,
        free * page,
    ))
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
        transaction.execute_batch(&format!("{VERSION_2} PRAGMA user_version = {VERSION};"))?;
        if transaction.query_row("SELECT NOT EXISTS (SELECT * FROM samples)", [], |row| {
            row.get(0)
        })? {
            transaction.execute_batch("DROP TABLE samples; UPDATE state SET migrated = NULL;")?;
        }
    }
    transaction.commit()
}
