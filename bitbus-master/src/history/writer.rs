//! Commits what has been gathered. It uses the disk.

use super::codec::encode_row;
use super::compaction::{self, Unsealed};
use super::error::Fault;
use super::rows::Series;
use super::sample::{Content, Sample, to_micros};
use super::schema::{self, State};
use super::{Retention, file};
use crate::monitor::Alarm;
use bitbus_core::internal::system::{Identity, identity};
use rusqlite::{Connection, TransactionBehavior, params, types};
use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

/// So that a feed can take whole rows.
const MAX_IN_A_ROW: usize = 20_000;

/// What waits to be committed.
#[derive(Default)]
pub(super) struct Batch {
    pub samples: Vec<(Arc<Series>, Sample)>,
    pub settings: Vec<(Arc<Series>, Sample)>,
    pub alarms: Vec<(Arc<str>, AlarmNews)>,
    /// All the feeds that there are, each with the file and the row that it has got to.
    pub feeds: Option<Feeds>,
}

pub(super) type Feeds = BTreeMap<String, Option<(i64, i64)>>;

pub(super) enum AlarmNews {
    /// A recorder begins, with these alarms raised.
    Beginning(SystemTime, Arc<[Alarm]>),
    Change(Alarm),
    /// As it is stored: station, name, kind, time, raised and value.
    Row((u8, String, String, i64, bool, Option<f64>)),
}

impl Batch {
    pub fn is_empty(&self) -> bool {
        self.samples.is_empty()
            && self.settings.is_empty()
            && self.alarms.is_empty()
            && self.feeds.is_none()
    }
}

pub(super) struct Writer {
    connection: Connection,
    /// The file and its size, as it was last seen.
    seen: (Identity, u64),
    /// Only those that are committed.
    ids: HashMap<Arc<Series>, i64>,
    odometer: i64,
    /// With the `sealed` for which it holds.
    unsealed: Option<(i64, Unsealed)>,
}

fn look(path: &Path) -> std::io::Result<(Identity, u64)> {
    Ok((identity(path)?, path.metadata()?.len()))
}

impl Writer {
    pub fn open(path: &Path) -> Result<Self, Fault> {
        file::prepare(path)?;
        let mut connection = file::for_writing(path)?;
        schema::upgrade(&mut connection)?;
        let odometer = State::read(&connection)?.odometer;
        Ok(Self {
            connection,
            seen: look(path)?,
            ids: HashMap::new(),
            odometer,
            unsealed: None,
        })
    }

    /// SQLite would go on writing into a file that has been removed, or cut short under its log.
    pub fn is_still_at(&mut self, path: &Path) -> Result<bool, Fault> {
        let now = match look(path) {
            Err(error) if error.kind() == std::io::ErrorKind::NotFound => return Ok(false),
            now => now?,
        };
        let before = std::mem::replace(&mut self.seen, now);
        // A vacuum shortens it too, but never to less than it holds.
        if before.0 == now.0 && now.1 < before.1 {
            let (used, free) = schema::size(&self.connection)?;
            if now.1 < before.1.min((used + free).cast_unsigned()) / 2 {
                return Err(Fault::Damaged("it was cut short".to_owned()));
            }
        }
        Ok(before.0 == now.0)
    }

    /// `elapsed` is the time since the last commit.
    pub fn commit(&mut self, batch: &Batch, elapsed: Duration) -> Result<(), Fault> {
        let written = self
            .odometer
            .saturating_add(elapsed.as_millis().try_into().unwrap_or(0));
        let transaction = self
            .connection
            .transaction_with_behavior(TransactionBehavior::Immediate)?;
        let (state, mut new_ids) = (State::read(&transaction)?, HashMap::new());
        let mut id_of = |series: &Arc<Series>| match self.ids.get(series).or(new_ids.get(series)) {
            Some(id) => Ok(*id),
            None => {
                declare(&transaction, series).inspect(|id| new_ids.extend([(series.clone(), *id)]))
            }
        };
        let last_row: i64 = transaction
            .prepare_cached("SELECT max(ifnull((SELECT max(id) FROM journal), 0), ?)")?
            .query_row([state.sealed], |row| row.get(0))?;
        if let Some(feeds) = &batch.feeds {
            store_feeds(&transaction, feeds, state.identity, last_row)?;
        }
        for (id, samples) in (last_row + 1..).zip(batch.samples.chunks(MAX_IN_A_ROW)) {
            let ids = samples
                .iter()
                .map(|(series, _)| id_of(series))
                .collect::<Result<Vec<_>, _>>()?;
            let data = encode_row(ids.into_iter().zip(samples.iter().map(|it| &it.1)));
            let mut insert =
                transaction.prepare_cached("INSERT INTO journal VALUES (?, ?, ?, ?)")?;
            insert.execute(params![id, written, samples.len() as i64, data])?;
        }
        for (series, Sample { time, content }) in &batch.settings {
            if let Content::Number(number) = content {
                let mut insert =
                    transaction.prepare_cached("INSERT INTO settings VALUES (NULL, ?, ?, ?, ?)")?;
                insert.execute([written, id_of(series)?, *time, *number])?;
            }
        }
        batch
            .alarms
            .iter()
            .try_for_each(|(line, news)| store_alarms(&transaction, line, news, written))?;
        transaction.commit()?;
        self.ids.extend(new_ids);
        self.odometer = written;
        if let Some((_, unsealed)) = &mut self.unsealed {
            unsealed.rows += batch.samples.len().div_ceil(MAX_IN_A_ROW) as i64;
            unsealed.samples += batch.samples.len() as i64;
        }
        Ok(())
    }

    pub fn needs_tidying(&mut self, retention: Retention) -> Result<bool, Fault> {
        let state = State::read(&self.connection)?;
        let unsealed = match self
            .unsealed
            .filter(|(sealed, it)| *sealed == state.sealed && it.rows > 1)
        {
            Some((_, unsealed)) => unsealed,
            None => Unsealed::read(&self.connection, &state)?,
        };
        self.unsealed = Some((state.sealed, unsealed));
        Ok(compaction::is_due(
            &self.connection,
            &state,
            unsealed,
            retention,
        )?)
    }

    /// Afterwards the file is whole without its log, unless another program is reading it.
    pub fn close(mut self, retention: Retention) -> Result<(), Fault> {
        let finished = compaction::finish(&mut self.connection, retention);
        self.connection
            .execute_batch("PRAGMA wal_checkpoint(TRUNCATE);")?;
        finished
    }
}

fn declare(connection: &Connection, series: &Series) -> rusqlite::Result<i64> {
    let Series {
        line,
        station,
        name,
        kind,
        unit,
    } = series;
    let (row, columns) = (
        params![line, station.get(), name, kind, unit],
        Series::COLUMNS,
    );
    connection
        .prepare_cached(&format!(
            "INSERT OR IGNORE INTO points ({columns}) VALUES (?, ?, ?, ?, ?)"
        ))?
        .execute(row)?;
    connection
        .prepare_cached(&format!(
            "SELECT id FROM points WHERE ({columns}) = (?, ?, ?, ?, ?)"
        ))?
        .query_row(row, |it| it.get(0))
}

/// A feed that is new begins after `last_row`.
fn store_feeds(
    connection: &Connection,
    feeds: &Feeds,
    identity: Option<i64>,
    last_row: i64,
) -> rusqlite::Result<()> {
    let stored = connection
        .prepare("SELECT name FROM feeds")?
        .query_map([], |row| row.get(0))?
        .collect::<Result<Vec<String>, _>>()?;
    for name in stored.iter().filter(|name| !feeds.contains_key(*name)) {
        connection.execute("DELETE FROM feeds WHERE name = ?", [name])?;
    }
    for (name, place) in feeds {
        connection.execute(
            "INSERT OR IGNORE INTO feeds VALUES (?, ?)",
            params![name, last_row],
        )?;
        if let Some((_, position)) = place.filter(|place| Some(place.0) == identity) {
            connection.execute(
                "UPDATE feeds SET position = ?2 WHERE name = ?1 AND position < ?2",
                params![name, position],
            )?;
        }
    }
    Ok(())
}

/// An alarm that an earlier recorder left raised goes on if it was resumed, and otherwise ends.
fn store_alarms(
    connection: &Connection,
    line: &str,
    news: &AlarmNews,
    written: i64,
) -> rusqlite::Result<()> {
    let mut insert = connection.prepare_cached(
        "INSERT INTO alarms (line, station, name, kind, time, raised, value, written) VALUES (?, ?, ?, ?, ?, ?, ?, ?)",
    )?;
    let key = |it: &Alarm| {
        (
            it.point.station.get(),
            it.point.name.clone(),
            it.kind.to_string(),
        )
    };
    let mut going_on = BTreeSet::new();
    let alarms = match news {
        AlarmNews::Change(alarm) => std::slice::from_ref(alarm),
        AlarmNews::Row((station, name, kind, time, raised, value)) => {
            return insert
                .execute(params![
                    line, station, name, kind, time, raised, value, written
                ])
                .map(drop);
        }
        AlarmNews::Beginning(time, raised) => {
            let resumed: BTreeSet<_> = raised.iter().filter(|it| it.is_resumed).map(key).collect();
            let mut left_raised = connection.prepare(
                "SELECT station, name, kind FROM alarms
                 WHERE raised AND id IN (SELECT max(id) FROM alarms WHERE line = ?1 GROUP BY station, name, kind)",
            )?;
            for left in left_raised
                .query_map([line], |row| row.try_into())?
                .collect::<Result<Vec<_>, _>>()?
            {
                if resumed.contains(&left) {
                    going_on.insert(left);
                } else {
                    insert.execute(params![
                        line,
                        left.0,
                        left.1,
                        left.2,
                        to_micros(*time),
                        false,
                        types::Null,
                        written
                    ])?;
                }
            }
            raised
        }
    };
    for alarm in alarms.iter().filter(|it| !going_on.contains(&key(it))) {
        let ((station, name, kind), time) = (key(alarm), to_micros(alarm.time));
        insert.execute(params![
            line,
            station,
            name,
            kind,
            time,
            alarm.raised,
            alarm.value,
            written
        ])?;
    }
    Ok(())
}
