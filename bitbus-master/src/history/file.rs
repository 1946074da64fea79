//! Connections to the file, and what is done with one that is damaged.

use super::error::StoreError;
use super::schema::{self, APPLICATION_ID, FORMAT};
use rusqlite::{Connection, ErrorCode, MAIN_DB, OpenFlags};
use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::time::Duration;

/// The log is cut back to this after a reader has made it grow.
const LOG_LIMIT: u64 = 16 << 20;
/// How long to wait for another connection's lock.
const READ_TIMEOUT: Duration = Duration::from_secs(10);
/// A commit that has to wait longer is tried again with the next.
const WRITE_TIMEOUT: Duration = Duration::from_secs(2);

/// One of SQLite's files beside the history, such as its write-ahead log, `-wal`.
pub(super) fn beside(path: &Path, suffix: &str) -> PathBuf {
    let mut name = path.as_os_str().to_owned();
    name.push(suffix);
    name.into()
}

/// Creates the file if it is absent or empty, and checks that it is ours.
pub(super) fn prepare(path: &Path) -> Result<(), StoreError> {
    let has_bytes = path.metadata().is_ok_and(|file| file.len() > 0);
    if has_bytes && !schema::is_empty(&for_reading(path)?)? {
        return check(&for_reading(path)?);
    }
    let mut connection = Connection::open(path)
        .map_err(|error| StoreError::Other(format!("{error}: check the path")))?;
    connection.busy_timeout(READ_TIMEOUT)?;
    schema::create(&mut connection)?;
    check(&connection)
}

fn check(connection: &Connection) -> Result<(), StoreError> {
    if schema::pragma(connection, "application_id")? != i64::from(APPLICATION_ID) {
        let problem = "it is another program's database: choose another path";
        return Err(StoreError::Other(problem.to_owned()));
    }
    let stated = schema::pragma(connection, "user_version")?;
    match FORMAT.check_version(stated.cast_unsigned()) {
        Err(newer) => Err(StoreError::Other(newer.to_string())),
        Ok(1) => Ok(()),
        Ok(2) if connection.table_exists(None, "state")? => Ok(()),
        Ok(version) => Err(StoreError::Other(format!(
            "this program does not know its layout, version {version}: use a newer bitbus"
        ))),
    }
}

/// Works for a user who can write neither the file nor its folder, and leaves nothing there.
pub(super) fn for_reading(path: &Path) -> Result<Connection, StoreError> {
    let open = |path: &Path, flags: OpenFlags| -> rusqlite::Result<Connection> {
        let flags = flags | OpenFlags::SQLITE_OPEN_NO_MUTEX;
        let connection = Connection::open_with_flags(path, flags)?;
        connection.busy_timeout(READ_TIMEOUT)?;
        Ok(connection)
    };
    let connection = open(path, OpenFlags::SQLITE_OPEN_READ_WRITE)?;
    if beside(path, "-wal").exists() || can_create_log(&connection)? {
        return Ok(connection);
    }

    // With no log there is no writer. Told that the file cannot change, SQLite reads it without one.
    let mut uri = "file:".to_owned();
    for byte in path.as_os_str().as_encoded_bytes() {
        uri.push_str(&format!("%{byte:02x}"));
    }
    uri.push_str("?immutable=1");
    let flags = OpenFlags::SQLITE_OPEN_READ_ONLY | OpenFlags::SQLITE_OPEN_URI;
    Ok(open(Path::new(&uri), flags)?)
}

/// SQLite creates its log at the first read, so one is tried.
fn can_create_log(connection: &Connection) -> rusqlite::Result<bool> {
    if connection.is_readonly(MAIN_DB)? {
        return Ok(false);
    }
    let Err(error) = schema::is_empty(connection) else {
        return Ok(true);
    };
    let is_refused = matches!(
        error.sqlite_error_code(),
        Some(ErrorCode::ReadOnly | ErrorCode::CannotOpen)
    );
    Ok(!is_refused)
}

/// The file must have been prepared.
pub(super) fn for_writing(path: &Path) -> Result<Connection, StoreError> {
    let connection = Connection::open_with_flags(
        path,
        OpenFlags::SQLITE_OPEN_READ_WRITE | OpenFlags::SQLITE_OPEN_NO_MUTEX,
    )?;
    connection.busy_timeout(WRITE_TIMEOUT)?;
    connection.execute_batch(&format!(
        "PRAGMA journal_mode = WAL;
         PRAGMA synchronous = FULL;
         PRAGMA journal_size_limit = {LOG_LIMIT};"
    ))?;
    Ok(connection)
}

/// Copies the history at `from` to a new file, and returns once that is on the disk.
pub(super) fn back_up(from: &Path, to: &Path) -> Result<(), StoreError> {
    let absolute = std::path::absolute(to)?;
    let name = match absolute.to_str() {
        Some(name) if !to.exists() => name,
        _ => {
            let to = to.display();
            let problem = format!("{to} will not do for its copy: choose a new name");
            return Err(StoreError::Other(problem));
        }
    };
    if let Err(error) = for_reading(from)?.execute("VACUUM INTO ?", [name]) {
        let _ = std::fs::remove_file(to);
        return Err(error.into());
    }
    std::fs::File::options().write(true).open(to)?.sync_all()?;
    Ok(())
}

/// Moves a damaged file out of the way, and says so. No connection to it may be open.
pub(super) fn set_aside(path: &Path, cause: &str) -> Result<String, StoreError> {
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
