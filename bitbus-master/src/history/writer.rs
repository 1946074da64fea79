use super::schema::to_micros;
use super::{History, Retention};
use crate::monitor::{Alarm, Monitor, PointState, Quality, Subscription, Update};
use bitbus_core::points::{Class, Value};
use bitbus_core::time::WallClock;
use rusqlite::{Connection, TransactionBehavior, params, types};
use std::sync::Arc;
use std::time::{Duration, SystemTime, UNIX_EPOCH};
use tokio::task::JoinHandle;
use tokio::time::{Instant, timeout_at};
use tokio_util::sync::{CancellationToken, DropGuard};

const COMMIT_PERIOD: Duration = Duration::from_secs(1);
/// Rows that are held while the disk refuses them. Past it, new ones are dropped.
const MOST_HELD: usize = 200_000;
/// Old rows that one commit may remove beyond those that it adds.
const EXTRA_REMOVALS: usize = 10_000;

/// Writes a monitor's news into a [`History`].
#[must_use = "recording stops when this is dropped"]
pub struct Recorder {
    task: JoinHandle<()>,
    stop: DropGuard,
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
        };
        Self {
            task: tokio::spawn(record(history, batch, monitor.subscribe(), clock, stop.clone())),
            stop: stop.drop_guard(),
        }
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
}

async fn record(
    history: History,
    mut batch: Batch,
    mut updates: Subscription,
    clock: WallClock,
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
            Update::Missed(count) => tracing::warn!(
                "the history's disk is too slow, and {count} updates were not recorded"
            ),
            _ => {}
        }
    }

    fn commit(&self, connection: &mut Connection, now: SystemTime) -> rusqlite::Result<()> {
        let transaction = connection.transaction_with_behavior(TransactionBehavior::Immediate)?;
        self.insert_samples(&transaction)?;
        if let Some(time) = self.begins_at {
            transaction.execute(
                "INSERT INTO alarms (line, station, name, time, kind, raised) SELECT line, station, name, ?2, kind, 0
                 FROM alarms WHERE raised AND id IN (SELECT max(id) FROM alarms WHERE line = ?1 GROUP BY station, name, kind)",
                params![self.line, to_micros(time)],
            )?;
        }
        for Alarm { point, kind, raised, time, value, .. } in &self.alarms {
            transaction.execute(
                "INSERT INTO alarms (line, station, name, time, kind, raised, value) VALUES (?, ?, ?, ?, ?, ?, ?)",
                params![self.line, point.station.get(), point.name, to_micros(*time), kind.to_string(), raised, value],
            )?;
        }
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
