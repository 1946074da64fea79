//! What could not be committed at a stop waits in a history of its own, until the next start.

use super::codec::decode_row;
use super::error::StoreError;
use super::file;
use super::rows::{Series, StoredSeries};
use super::sample::{Content, Sample};
use super::writer::{AlarmEvent, Batch, StoredChange, Writer};
use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

pub(super) fn path_beside(history: &Path) -> PathBuf {
    file::beside(history, ".waiting")
}

/// Replaces an earlier one, which `batch` must hold.
pub(super) fn write(history: &Path, batch: &Batch) -> Result<(), StoreError> {
    let partial = file::beside(history, ".waiting-partial");
    for suffix in ["", "-wal", "-shm"] {
        let _ = std::fs::remove_file(file::beside(&partial, suffix));
    }
    Writer::open(&partial)?.commit(batch, Duration::ZERO)?;
    Ok(std::fs::rename(partial, path_beside(history))?)
}

/// `None` if nothing waits.
pub(super) fn read(history: &Path) -> Result<Option<Batch>, StoreError> {
    let path = path_beside(history);
    if !path.exists() {
        return Ok(None);
    }
    let connection = file::for_reading(&path)?;
    let mut batch = Batch::default();

    let mut series_by_id = HashMap::new();
    let mut select = connection.prepare(&format!("SELECT {}, id FROM points", Series::COLUMNS))?;
    for stored in select.query_map([], StoredSeries::read)? {
        let StoredSeries { id, series } = stored?;
        series_by_id.insert(id, Arc::new(series));
    }

    let mut select = connection.prepare("SELECT data FROM journal ORDER BY id")?;
    for data in select.query_map([], |row| row.get::<_, Vec<u8>>(0))? {
        let decoded = decode_row(&data?, |point, sample| {
            if let Some(series) = series_by_id.get(&point) {
                batch.samples.push((series.clone(), sample));
            }
        });
        decoded.map_err(|_| StoreError::Other("it is damaged".to_owned()))?;
    }

    let mut select = connection.prepare("SELECT point, time, number FROM settings ORDER BY id")?;
    for setting in select.query_map([], |row| row.try_into())? {
        let (point, time, number): (i64, i64, i64) = setting?;
        if let Some(series) = series_by_id.get(&point) {
            let content = Content::Number(number);
            batch
                .settings
                .push((series.clone(), Sample { time, content }));
        }
    }

    let mut select = connection.prepare("SELECT * FROM alarms ORDER BY id")?;
    let mut rows = select.query([])?;
    while let Some(row) = rows.next()? {
        let event = AlarmEvent::Stored(StoredChange::read(row)?);
        batch.alarms.push((row.get("line")?, event));
    }
    Ok(Some(batch))
}
