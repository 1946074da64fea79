use rusqlite::{Connection, TransactionBehavior};
use std::path::Path;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

/// "BBus", in the file's header.
const APPLICATION_ID: i32 = 0x4242_7573;
const VERSION: i32 = 1;

/// Times are microseconds since 1970. A sample's value is null unless its quality is `fresh`.
const TABLES: &str = "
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

pub(super) fn open(path: &Path) -> Result<Connection, String> {
    // SQLite gives meanings of its own to names such as `:memory:` and `file:x`.
    let path = std::path::absolute(path).map_err(|error| error.to_string())?;
    let mut connection = Connection::open(path).map_err(|error| error.to_string())?;
    match prepare(&mut connection)
        .map_err(|error| format!("{error}: check the path, or move the file away"))?
    {
        (APPLICATION_ID, VERSION) => {}
        (APPLICATION_ID, version) => {
            return Err(format!(
                "its version is {version}, and this program knows {VERSION}: use a newer bitbus"
            ));
        }
        _ => return Err("it is another program's database: choose another path".to_owned()),
    }
    let durable = connection.execute_batch("PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL;");
    durable.map(|()| connection).map_err(|error| error.to_string())
}

/// Sets up an empty file, and returns whose the file is and its version.
fn prepare(connection: &mut Connection) -> rusqlite::Result<(i32, i32)> {
    connection.busy_timeout(Duration::from_secs(10))?;
    let is_empty = |connection: &Connection| {
        connection.query_row("SELECT count(*) = 0 FROM sqlite_schema", [], |row| row.get(0))
    };
    if is_empty(connection)? {
        let transaction = connection.transaction_with_behavior(TransactionBehavior::Immediate)?;
        if is_empty(&transaction)? {
            transaction.execute_batch(&format!("{TABLES} PRAGMA application_id = {APPLICATION_ID}; PRAGMA user_version = {VERSION};"))?;
        }
        transaction.commit()?;
    }
    let pragma = |name: &str| connection.pragma_query_value(None, name, |row| row.get(0));
    Ok((pragma("application_id")?, pragma("user_version")?))
}

pub(super) fn to_micros(time: SystemTime) -> i64 {
    time.duration_since(UNIX_EPOCH)
        .map_or(0, |since| since.as_micros().try_into().unwrap_or(i64::MAX))
}

pub(super) fn from_micros(micros: i64) -> SystemTime {
    const END_OF_9999: i64 = 253_402_300_799_000_000;
    UNIX_EPOCH + Duration::from_micros(micros.clamp(0, END_OF_9999).cast_unsigned())
}
