//! Connections to the file, and what is done with one that is damaged.

use super::error::Fault;
use super::schema::{self, APPLICATION_ID, VERSION};
use rusqlite::{Connection, ErrorCode, MAIN_DB, OpenFlags};
use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::time::Duration;

/// The log is cut back to this after a reader has made it grow.
const LOG_LIMIT: u64 = 16 << 20;
const READ_PATIENCE: Duration = Duration::from_secs(10);
/// A commit that has to wait longer is tried again with the next.
const WRITE_PATIENCE: Duration = Duration::from_secs(2);

/// One of SQLite's files beside the history, such as its write-ahead log, `-wal`.
pub(super) fn beside(path: &Path, suffix: &str) -> PathBuf {
    let mut name = path.as_os_str().to_owned();
    name.push(suffix);
    name.into()
}

/// Creates the file if it is absent or empty, and checks that it is ours.
pub(super) fn prepare(path: &Path) -> Result<(), Fault> {
    if path.metadata().is_ok_and(|it| it.len() > 0) && !schema::is_empty(&for_reading(path)?)? {
        return check(&for_reading(path)?);
    }
    let opened =
        Connection::open(path).map_err(|error| Fault::Other(format!("{error}: check the path")));
    let mut connection = opened?;
    connection.busy_timeout(READ_PATIENCE)?;
    schema::create(&mut connection)?;
    check(&connection)
}

fn check(connection: &Connection) -> Result<(), Fault> {
    let (owner, version) = (
        schema::pragma(connection, "application_id")?,
        schema::pragma(connection, "user_version")?,
    );
    let is_known = version == 1
        || (version == i64::from(VERSION) && connection.table_exists(None, "state")?);
    Err(Fault::Other(
        match (owner == i64::from(APPLICATION_ID), is_known) {
            (true, true) => return Ok(()),
            (true, false) => {
                format!(
                    "this program does not know its layout, version {version}: use a newer bitbus"
                )
            }
            (false, _) => "it is another program's database: choose another path".to_owned(),
        },
    ))
}

/// Works for a user who can write neither the file nor its folder, and leaves nothing there.
pub(super) fn for_reading(path: &Path) -> Result<Connection, Fault> {
    let open = |path: &Path, flags| {
        let connection =
            Connection::open_with_flags(path, flags | OpenFlags::SQLITE_OPEN_NO_MUTEX)?;
        connection.busy_timeout(READ_PATIENCE).map(|()| connection)
    };
    let connection = open(path, OpenFlags::SQLITE_OPEN_READ_WRITE)?;
    if beside(path, "-wal").exists() {
        return Ok(connection);
    }
    // With no log there is no writer, and SQLite need not make one in order to read.
    let is_refused = |error: rusqlite::Error| {
        matches!(
            error.sqlite_error_code(),
            Some(ErrorCode::ReadOnly | ErrorCode::CannotOpen)
        )
    };
    if !connection.is_readonly(MAIN_DB)? && !schema::is_empty(&connection).is_err_and(is_refused) {
        return Ok(connection);
    }
    let escaped: String = path
        .as_os_str()
        .as_encoded_bytes()
        .iter()
        .map(|byte| format!("%{byte:02x}"))
        .collect();
    let uri = format!("file:{escaped}?immutable=1");
    Ok(open(
        Path::new(&uri),
        OpenFlags::SQLITE_OPEN_READ_ONLY | OpenFlags::SQLITE_OPEN_URI,
    )?)
}

/// The file must have been prepared.
pub(super) fn for_writing(path: &Path) -> Result<Connection, Fault> {
    let connection = Connection::open_with_flags(
        path,
        OpenFlags::SQLITE_OPEN_READ_WRITE | OpenFlags::SQLITE_OPEN_NO_MUTEX,
    )?;
    connection.busy_timeout(WRITE_PATIENCE)?;
    connection.execute_batch(&format!(
        "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA journal_size_limit = {LOG_LIMIT};"
    ))?;
    Ok(connection)
}

/// Moves a damaged file out of the way, and says so. No connection to it may be open.
pub(super) fn set_aside(path: &Path, cause: &str) -> Result<String, Fault> {
    let mut names = (1..).map(|number| beside(path, &format!(".damaged-{number}")));
    let aside = names.find(|name| !name.exists()).unwrap_or_default();
    for suffix in ["-wal", "-shm", ""] {
        match std::fs::rename(beside(path, suffix), beside(&aside, suffix)) {
            Err(error) if error.kind() != ErrorKind::NotFound => return Err(error.into()),
            _ => {}
        }
    }
    Ok(format!(
        "the history was damaged ({cause}), so it is set aside as {} and a new one is begun",
        aside.display()
    ))
}
