//! Commits a batch to the file. All of it blocks on the disk.

use super::codec::encode_row;
use super::compaction::{self, Unsealed};
use super::error::StoreError;
use super::feed::FeedPositions;
use super::file;
use super::retention::Retention;
use super::rows::Series;
use super::sample::{Content, Sample, to_micros};
use super::schema::{self, State};
use crate::monitor::Alarm;
use bitbus_core::internal::system::{Identity, identity};
use rusqlite::{Connection, Row, TransactionBehavior, params};
use std::collections::{HashMap, HashSet};
use std::io::{self, ErrorKind};
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

/// Samples in one row of the journal, so that a feed can take whole rows.
const MAX_IN_A_ROW: usize = 20_000;

/// What waits to be committed.
#[derive(Default)]
pub(super) struct Batch {
    pub samples: Vec<(Arc<Series>, Sample)>,
    /// The values at which writable points came to rest.
    pub settings: Vec<(Arc<Series>, Sample)>,
    /// Each with the name of its line.
    pub alarms: Vec<(Arc<str>, AlarmEvent)>,
    /// All the feeds that there are. With `None`, the stored ones stay as they are.
    pub feeds: Option<FeedPositions>,
}

impl Batch {
    pub fn is_empty(&self) -> bool {
        self.samples.is_empty()
            && self.settings.is_empty()
            && self.alarms.is_empty()
            && self.feeds.is_none()
    }
}

pub(super) enum AlarmEvent {
    /// A recorder begins, with these alarms raised.
    Beginning(SystemTime, Arc<[Alarm]>),
    Change(Alarm),
    /// A change that was spilled.
    Stored(StoredChange),
}

/// Which alarm of a line a row is about.
#[derive(PartialEq, Eq, Hash)]
pub(super) struct AlarmKey {
    station: u8,
    name: String,
    kind: String,
}

impl AlarmKey {
    fn of(alarm: &Alarm) -> Self {
        Self {
            station: alarm.point.station.get(),
            name: alarm.point.name.clone(),
            kind: alarm.kind.to_string(),
        }
    }

    fn read(row: &Row<'_>) -> rusqlite::Result<Self> {
        Ok(Self {
            station: row.get("station")?,
            name: row.get("name")?,
            kind: row.get("kind")?,
        })
    }
}

/// A row of the table `alarms`, without its line.
pub(super) struct StoredChange {
    key: AlarmKey,
    time: i64,
    raised: bool,
    value: Option<f64>,
}

impl StoredChange {
    fn of(alarm: &Alarm) -> Self {
        Self {
            key: AlarmKey::of(alarm),
            time: to_micros(alarm.time),
            raised: alarm.raised,
            value: alarm.value,
        }
    }

    pub fn read(row: &Row<'_>) -> rusqlite::Result<Self> {
        Ok(Self {
            key: AlarmKey::read(row)?,
            time: row.get("time")?,
            raised: row.get("raised")?,
            value: row.get("value")?,
        })
    }

    fn insert(&self, connection: &Connection, line: &str, written: i64) -> rusqlite::Result<()> {
        let mut insert = connection.prepare_cached(
            "INSERT INTO alarms (line, station, name, kind, time, raised, value, written)
             VALUES (?, ?, ?, ?, ?, ?, ?, ?)",
        )?;
        let key = &self.key;
        insert.execute(params![
            line,
            key.station,
            key.name,
            key.kind,
            self.time,
            self.raised,
            self.value,
            written
        ])?;
        Ok(())
    }
}

#[derive(Clone, Copy)]
struct FileVersion {
    identity: Identity,
    size: u64,
}

impl FileVersion {
    fn of(path: &Path) -> io::Result<Self> {
        Ok(Self {
            identity: identity(path)?,
            size: path.metadata()?.len(),
        })
    }
}

pub(super) struct Writer {
    connection: Connection,
    last_seen: FileVersion,
    /// Only those that are committed.
    series_ids: HashMap<Arc<Series>, i64>,
    odometer: i64,
    /// Spares counting the journal after each commit. With the `sealed` for which it holds.
    unsealed: Option<(i64, Unsealed)>,
}

impl Writer {
    pub fn open(path: &Path) -> Result<Self, StoreError> {
        file::prepare(path)?;
        let mut connection = file::for_writing(path)?;
        schema::upgrade(&mut connection)?;
        let odometer = State::read(&connection)?.odometer;
        Ok(Self {
            connection,
            last_seen: FileVersion::of(path)?,
            series_ids: HashMap::new(),
            odometer,
            unsealed: None,
        })
    }

    /// SQLite would go on writing into a file that has been removed, or cut short under its log.
    pub fn is_still_at(&mut self, path: &Path) -> Result<bool, StoreError> {
        let now = match FileVersion::of(path) {
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(false),
            now => now?,
        };
        let before = std::mem::replace(&mut self.last_seen, now);
        if now.identity != before.identity {
            return Ok(false);
        }
        if now.size < before.size {
            // A vacuum shortens it too, but never to less than it holds.
            let holds = schema::size(&self.connection)?.total().cast_unsigned();
            if now.size < before.size.min(holds) / 2 {
                return Err(StoreError::Damaged("it was cut short".to_owned()));
            }
        }
        Ok(true)
    }

    /// Stores all of `batch` or none of it. `elapsed` is the time since the last commit.
    pub fn commit(&mut self, batch: &Batch, elapsed: Duration) -> Result<(), StoreError> {
        let elapsed_millis = elapsed.as_millis().try_into().unwrap_or(0);
        let written = self.odometer.saturating_add(elapsed_millis);
        let transaction = self
            .connection
            .transaction_with_behavior(TransactionBehavior::Immediate)?;
        let state = State::read(&transaction)?;
        let mut ids = SeriesIds {
            committed: &self.series_ids,
            new: HashMap::new(),
        };

        // Sealed rows may have been removed, and their ids must not be used again.
        let last_row: i64 = transaction
            .prepare_cached("SELECT max(ifnull((SELECT max(id) FROM journal), 0), ?)")?
            .query_row([state.sealed], |row| row.get(0))?;
        if let Some(feeds) = &batch.feeds {
            store_feeds(&transaction, feeds, state.identity, last_row)?;
        }
        for (row_id, samples) in (last_row + 1..).zip(batch.samples.chunks(MAX_IN_A_ROW)) {
            let mut by_id = Vec::with_capacity(samples.len());
            for (series, sample) in samples {
                by_id.push((ids.get(&transaction, series)?, sample));
            }
            let row = params![row_id, written, samples.len() as i64, encode_row(by_id)];
            transaction
                .prepare_cached("INSERT INTO journal VALUES (?, ?, ?, ?)")?
                .execute(row)?;
        }
        for (series, setting) in &batch.settings {
            if let Content::Number(number) = setting.content {
                let point = ids.get(&transaction, series)?;
                transaction
                    .prepare_cached("INSERT INTO settings VALUES (NULL, ?, ?, ?, ?)")?
                    .execute([written, point, setting.time, number])?;
            }
        }
        for (line, event) in &batch.alarms {
            store_alarm_event(&transaction, line, event, written)?;
        }
        transaction.commit()?;

        let new_ids = ids.new;
        self.series_ids.extend(new_ids);
        self.odometer = written;
        if let Some((_, unsealed)) = &mut self.unsealed {
            unsealed.rows += batch.samples.len().div_ceil(MAX_IN_A_ROW) as i64;
            unsealed.samples += batch.samples.len() as i64;
        }
        Ok(())
    }

    pub fn needs_compaction(&mut self, retention: Retention) -> rusqlite::Result<bool> {
        let state = State::read(&self.connection)?;
        let unsealed = match self.unsealed {
            // Until it had a row, it did not know when its first was written.
            Some((sealed, counted)) if sealed == state.sealed && counted.rows > 1 => counted,
            _ => Unsealed::read(&self.connection, &state)?,
        };
        self.unsealed = Some((state.sealed, unsealed));
        compaction::is_due(&self.connection, &state, unsealed, retention)
    }

    /// Afterwards the file is whole without its log, unless another program is reading it.
    pub fn close(mut self, retention: Retention) -> Result<(), StoreError> {
        let finished = compaction::finish(&mut self.connection, retention);
        self.connection
            .execute_batch("PRAGMA wal_checkpoint(TRUNCATE);")?;
        finished
    }
}

/// The ids of series during one transaction. The new ones are void if that fails.
struct SeriesIds<'a> {
    committed: &'a HashMap<Arc<Series>, i64>,
    new: HashMap<Arc<Series>, i64>,
}

impl SeriesIds<'_> {
    fn get(&mut self, transaction: &Connection, series: &Arc<Series>) -> rusqlite::Result<i64> {
        if let Some(&id) = self.committed.get(series).or_else(|| self.new.get(series)) {
            return Ok(id);
        }
        let id = declare(transaction, series)?;
        self.new.insert(series.clone(), id);
        Ok(id)
    }
}

/// Finds a series in the table `points` or adds it, and returns its id.
fn declare(connection: &Connection, series: &Series) -> rusqlite::Result<i64> {
    let columns = Series::COLUMNS;
    let station = series.station.get();
    let values = params![series.line, station, series.name, series.kind, series.unit];

    let insert = format!("INSERT OR IGNORE INTO points ({columns}) VALUES (?, ?, ?, ?, ?)");
    connection.prepare_cached(&insert)?.execute(values)?;
    let select = format!("SELECT id FROM points WHERE ({columns}) = (?, ?, ?, ?, ?)");
    let mut select = connection.prepare_cached(&select)?;
    select.query_row(values, |row| row.get(0))
}

/// A feed that is new begins after `last_row`. `file` is this file's identity.
fn store_feeds(
    connection: &Connection,
    feeds: &FeedPositions,
    file: Option<i64>,
    last_row: i64,
) -> rusqlite::Result<()> {
    let stored_names: Vec<String> = connection
        .prepare("SELECT name FROM feeds")?
        .query_map([], |row| row.get(0))?
        .collect::<Result<_, _>>()?;
    for name in &stored_names {
        if !feeds.contains_key(name) {
            connection.execute("DELETE FROM feeds WHERE name = ?", [name])?;
        }
    }

    for (name, position) in feeds {
        let insert = "INSERT OR IGNORE INTO feeds VALUES (?, ?)";
        connection.execute(insert, params![name, last_row])?;
        if let Some(position) = position
            && Some(position.file) == file
        {
            let advance = "UPDATE feeds SET position = ?2 WHERE name = ?1 AND position < ?2";
            connection.execute(advance, params![name, position.row])?;
        }
    }
    Ok(())
}

fn store_alarm_event(
    connection: &Connection,
    line: &str,
    event: &AlarmEvent,
    written: i64,
) -> rusqlite::Result<()> {
    match event {
        AlarmEvent::Change(alarm) => StoredChange::of(alarm).insert(connection, line, written),
        AlarmEvent::Stored(change) => change.insert(connection, line, written),
        AlarmEvent::Beginning(time, raised) => {
            for change in changes_at_beginning(connection, line, *time, raised)? {
                change.insert(connection, line, written)?;
            }
            Ok(())
        }
    }
}

/// An alarm that an earlier recorder left raised goes on if it was resumed, and otherwise ends at
/// `time`. The rest of `raised` are new.
fn changes_at_beginning(
    connection: &Connection,
    line: &str,
    time: SystemTime,
    raised: &[Alarm],
) -> rusqlite::Result<Vec<StoredChange>> {
    let resumed = raised.iter().filter(|alarm| alarm.is_resumed);
    let resumed: HashSet<AlarmKey> = resumed.map(AlarmKey::of).collect();
    let mut left_raised = connection.prepare(
        "SELECT station, name, kind FROM alarms WHERE raised
         AND id IN (SELECT max(id) FROM alarms WHERE line = ?1 GROUP BY station, name, kind)",
    )?;

    let mut changes = Vec::new();
    let mut going_on = HashSet::new();
    for key in left_raised.query_map([line], AlarmKey::read)? {
        let key = key?;
        if resumed.contains(&key) {
            going_on.insert(key);
        } else {
            changes.push(StoredChange {
                key,
                time: to_micros(time),
                raised: false,
                value: None,
            });
        }
    }
    for change in raised.iter().map(StoredChange::of) {
        if !going_on.contains(&change.key) {
            changes.push(change);
        }
    }
    Ok(changes)
}
