use super::schema::to_micros;
use super::{History, Retention};
use crate::monitor::{Alarm, Monitor, PointState, Quality, Subscription, Update};
use bitbus_core::points::{Class, Value};
use bitbus_core::time::WallClock;
use rusqlite::{Connection, TransactionBehavior, params, types};
use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::{Duration, SystemTime, UNIX_EPOCH};
use tokio::sync::watch;
use tokio::task::JoinHandle;
use tokio::time::{Instant, timeout_at};
use tokio_util::sync::{CancellationToken, DropGuard};

const COMMIT_PERIOD: Duration = Duration::from_secs(1);
/// Rows that are held while the disk refuses them. Past it, new ones are dropped.
const MOST_HELD: usize = 200_000;
/// Old rows that one commit may remove beyond those that it adds.
const EXTRA_REMOVALS: usize = 10_000;
/// How long dropped updates count as a trouble.
const SLOWNESS_STANDS: Duration = Duration::from_secs(60);

/// Writes a monitor's news into a [`History`].
#[must_use = "recording stops when this is dropped"]
pub struct Recorder {
    task: JoinHandle<()>,
    stop: DropGuard,
    trouble: watch::Receiver<Option<String>>,
}

impl History {
    /// Records all that `monitor` sees, under the name `line`, until the recorder is dropped or
    /// finished. Several monitors may share one history.
    pub fn record(&self, line: &str, monitor: &Monitor, retention: Retention) -> Recorder {
        Recorder::start(self.clone(), line, monitor, retention)
    }
}

impl Recorder {
    fn start(history: History, line: &str, monitor: &Monitor, retention: Retention) -> Self {
        let (stop, clock) = (CancellationToken::new(), monitor.master().bus.settings.clock.clone());
        let batch = Batch {
            line: line.to_owned(),
            retention,
            samples: Vec::new(),
            alarms: Vec::new(),
            begins_at: Some(clock.now()),
            missed_at: None,
        };
        let (report, trouble) = watch::channel(None);
        let recording = record(history, batch, monitor.subscribe(), clock, report, stop.clone());
        Self { task: tokio::spawn(recording), stop: stop.drop_guard(), trouble }
    }

    /// Why samples are not reaching the history, while that is so.
    pub fn trouble(&self) -> Option<String> {
        self.trouble.borrow().clone()
    }

    /// Stops, and returns once what was gathered is committed.
    pub async fn finish(self) {
        drop(self.stop);
        let _ = self.task.await;
    }
}

#[derive(Clone)]
struct Batch {
    line: String,
    retention: Retention,
    samples: Vec<(PointState, SystemTime)>,
    alarms: Vec<Alarm>,
    /// Until the first commit: when the alarms that an earlier recorder left raised end.
    begins_at: Option<SystemTime>,
    /// When updates were last dropped.
    missed_at: Option<Instant>,
}

async fn record(
    history: History,
    mut batch: Batch,
    mut updates: Subscription,
    clock: WallClock,
    trouble: watch::Sender<Option<String>>,
    stop: CancellationToken,
) {
    let (started, started_at) = (Instant::now(), clock.now());
    let (mut running, mut failing) = (true, false);
    while running {
        let deadline = Instant::now() + COMMIT_PERIOD;
        while running && Instant::now() < deadline {
            match timeout_at(deadline, stop.run_until_cancelled(updates.next())).await {
                Ok(Some(Some(update))) => batch.add(update, clock.now()),
                Ok(_) => running = false,
                Err(_) => break,
            }
        }
        if batch.samples.is_empty() && batch.alarms.is_empty() && batch.begins_at.is_none() {
            continue;
        }
        // A clock that jumps ahead must not make everything look old.
        let now = clock.now().min(started_at + started.elapsed());
        let shared = Arc::new(batch);
        let written = shared.clone();
        let result =
            history.run(&history.writer, move |connection| written.commit(connection, now)).await;
        batch = Arc::unwrap_or_clone(shared);
        match (&result, std::mem::replace(&mut failing, result.is_err())) {
            (Err(error), false) => tracing::warn!(
                "{error}: up to {MOST_HELD} samples are held until it can be written"
            ),
            (Ok(()), true) => tracing::info!("the history can be written again"),
            _ => {}
        }
        let is_too_slow = batch.missed_at.is_some_and(|at| at.elapsed() < SLOWNESS_STANDS);
        let too_slow =
            is_too_slow.then(|| "the disk is too slow, and samples were not recorded".to_owned());
        trouble.send_replace(result.as_ref().err().map(ToString::to_string).or(too_slow));
        if result.is_ok() {
            batch.samples.clear();
            batch.alarms.clear();
            batch.begins_at = None;
        }
    }
}

impl Batch {
    fn add(&mut self, update: Update, now: SystemTime) {
        if let Update::Snapshot { alarms, .. } = &update
            && self.begins_at.is_some()
            && self.alarms.is_empty()
        {
            self.alarms.extend(alarms.iter().take(MOST_HELD).cloned());
        }
        match update {
            Update::Points(points) | Update::Snapshot { points, .. } => {
                // A point that has only just been discovered has nothing to tell yet.
                let news = points
                    .iter()
                    .filter(|point| point.sample.is_some() || point.quality == Quality::Failed);
                let timed = news.map(|point| {
                    (point.clone(), point.value().and(point.sample).map_or(now, |(_, time)| time))
                });
                self.samples.extend(timed.take(MOST_HELD - self.samples.len()));
            }
            Update::Alarm(alarm) if self.alarms.len() < MOST_HELD => self.alarms.push(alarm),
            Update::Missed(count) => {
                self.missed_at = Some(Instant::now());
                tracing::warn!(
                    "the history's disk is too slow, and {count} updates were not recorded"
                );
            }
            _ => {}
        }
    }

    fn commit(&self, connection: &mut Connection, now: SystemTime) -> rusqlite::Result<()> {
        let transaction = connection.transaction_with_behavior(TransactionBehavior::Immediate)?;
        self.insert_samples(&transaction)?;
        self.insert_alarms(&transaction)?;
        let oldest = to_micros(now.checked_sub(self.retention.age).unwrap_or(UNIX_EPOCH));
        let rows = i64::try_from(self.retention.rows).unwrap_or(i64::MAX);
        for (table, added) in [("samples", self.samples.len()), ("alarms", self.alarms.len())] {
            // Rows are in the order of their arrival, so only the first need be looked at.
            let remove = format!(
                "DELETE FROM {table} WHERE id < (SELECT min(id) FROM {table}) + ?1 AND (time < ?2 OR id <= (SELECT max(id) FROM {table}) - ?3)"
            );
            transaction.execute(&remove, params![(added + EXTRA_REMOVALS) as i64, oldest, rows])?;
        }
        transaction.commit()
    }

    /// An alarm that an earlier recorder left raised goes on if it was resumed, and otherwise ends.
    fn insert_alarms(&self, connection: &Connection) -> rusqlite::Result<()> {
        let mut insert = connection.prepare(
            "INSERT INTO alarms (line, station, name, kind, time, raised, value) VALUES (?, ?, ?, ?, ?, ?, ?)",
        )?;
        let key = |it: &Alarm| (it.point.station.get(), it.point.name.clone(), it.kind.to_string());
        let mut going_on = BTreeSet::new();
        if let Some(time) = self.begins_at {
            let resumed: BTreeSet<_> =
                self.alarms.iter().filter(|it| it.is_resumed).map(key).collect();
            let mut left_raised = connection.prepare(
                "SELECT station, name, kind FROM alarms
                 WHERE raised AND id IN (SELECT max(id) FROM alarms WHERE line = ?1 GROUP BY station, name, kind)",
            )?;
            let left_raised = left_raised.query_map([&self.line], |row| row.try_into())?;
            for left in left_raised.collect::<Result<Vec<_>, _>>()? {
                if resumed.contains(&left) {
                    going_on.insert(left);
                } else {
                    insert.execute(params![
                        self.line,
                        left.0,
                        left.1,
                        left.2,
                        to_micros(time),
                        false,
                        types::Null
                    ])?;
                }
            }
        }
        for alarm in self.alarms.iter().filter(|it| !(it.is_resumed && going_on.contains(&key(it))))
        {
            let ((station, name, kind), time) = (key(alarm), to_micros(alarm.time));
            insert.execute(params![
                self.line,
                station,
                name,
                kind,
                time,
                alarm.raised,
                alarm.value
            ])?;
        }
        Ok(())
    }

    fn insert_samples(&self, connection: &Connection) -> rusqlite::Result<()> {
        let mut declare = connection.prepare(
            "INSERT INTO points (line, station, name, kind, unit) VALUES (?, ?, ?, ?, ?)",
        )?;
        let mut insert = connection.prepare(
            "INSERT INTO samples (point, time, value, quality) SELECT id, ?6, ?7, ?8 FROM points
             WHERE line = ?1 AND station = ?2 AND name = ?3 AND kind = ?4 AND unit = ?5",
        )?;
        for (point, time) in &self.samples {
            let value = match point.value() {
                None => types::Value::Null,
                Some(_) if point.info.class == Class::Text => {
                    point.text.as_deref().map(str::to_owned).into()
                }
                Some(Value::Float(number)) => number.into(),
                Some(Value::Integer(number)) => number.into(),
                Some(Value::Boolean(on)) => on.into(),
                Some(Value::Bits(bits)) => bits.into(),
            };
            let (info, quality) = (&point.info, point.quality.to_string());
            let kind = info.type_name();
            let row = params![
                self.line,
                point.station.get(),
                info.name,
                kind,
                info.unit,
                to_micros(*time),
                value,
                quality
            ];
            if insert.execute(row)? == 0 {
                declare.execute(&row[..5])?;
                insert.execute(row)?;
            }
        }
        Ok(())
    }
}
