//! What could not be committed at a stop waits in a history of its own, until the next start.

use super::codec::decode_row;
use super::error::Fault;
use super::file;
use super::rows::Series;
use super::sample::{Content, Sample};
use super::writer::{AlarmNews, Batch, Writer};
use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

pub(super) fn path_beside(history: &Path) -> PathBuf {
    file::beside(history, ".waiting")
}

/// Replaces an earlier one, which `batch` must hold.
pub(super) fn put(history: &Path, batch: &Batch) -> Result<(), Fault> {
    let partial = file::beside(history, ".waiting-partial");
    for suffix in ["", "-wal", "-shm"] {
        let _ = std::fs::remove_file(file::beside(&partial, suffix));
    }
    Writer::open(&partial)?.commit(batch, Duration::ZERO)?;
    Ok(std::fs::rename(partial, path_beside(history))?)
}

pub(super) fn read(history: &Path) -> Result<Option<Batch>, Fault> {
    let (path, mut batch) = (path_beside(history), Batch::default());
    if !path.exists() {
        return Ok(None);
    }
    let connection = file::for_reading(&path)?;
    let series: HashMap<i64, _> = connection
        .prepare(&format!("SELECT {}, id FROM points", Series::COLUMNS))?
        .query_map([], |row| Ok((row.get(5)?, Arc::new(Series::read(row)?))))?
        .collect::<Result<_, _>>()?;
    let of_point = |point, sample| series.get(&point).map(|series| (series.clone(), sample));
    let mut journal = connection.prepare("SELECT data FROM journal ORDER BY id")?;
    for data in journal.query_map([], |row| row.get::<_, Vec<u8>>(0))? {
        decode_row(&data?, |point, sample| {
            batch.samples.extend(of_point(point, sample))
        })
        .map_err(|_| Fault::Other("it is damaged".to_owned()))?;
    }
    let mut settings =
        connection.prepare("SELECT point, time, number FROM settings ORDER BY id")?;
    for setting in settings.query_map([], |row| row.try_into())? {
        let (point, time, number) = setting?;
        batch.settings.extend(of_point(
            point,
            Sample {
                time,
                content: Content::Number(number),
            },
        ));
    }
    batch.alarms = connection
        .prepare("SELECT station, name, kind, time, raised, value, line FROM alarms ORDER BY id")?
        .query_map([], |row| Ok((row.get(6)?, AlarmNews::Row(row.try_into()?))))?
        .collect::<Result<_, _>>()?;
    Ok(Some(batch))
}
