//! Whole records that the master has collected as ordinary files.
//!
//! Such a record moves from `records/` to `archived/`. If a program then writes more to it, it moves
//! back once it has settled, and so is collected again.

use super::error::storage_error;
use super::{ARCHIVED, Digest, FileError, FileStore, RECORDS, check_name};
use crate::sync::lock;
use std::collections::VecDeque;
use std::sync::Mutex;
use std::time::Duration;
use tokio::time::Instant;

/// The latest collected records, which are watched in case a program still writes to one.
const MAX_WATCHED: usize = 256;
/// How long such a record must keep its size before it is collected again.
const SETTLED_AFTER: Duration = Duration::from_secs(30);

#[derive(Clone)]
struct Watched {
    /// Its name under `archived/`.
    name: String,
    /// As last seen.
    size: u64,
    /// When it was last seen to grow, if it has since it was collected.
    grew_at: Option<Instant>,
}

/// Moves a station's records between `records/` and `archived/`.
#[derive(Default)]
pub(super) struct Collected(Mutex<VecDeque<Watched>>);

impl Collected {
    /// Moves a record that the master now holds out of the way of the next collection.
    pub async fn mark(
        &self,
        store: &FileStore,
        name: &str,
        digest: Digest,
    ) -> Result<(), FileError> {
        check_name(name)?;
        let Some((RECORDS, record)) = name.split_once('/') else {
            return Err(FileError::BadName(format!(
                "{name:?} is not under {RECORDS}/"
            )));
        };

        let _naming = store.naming.lock().await;
        if store.hash(name).await? != digest {
            return Err(FileError::changed(name));
        }
        let target = move_beside(store, name, &format!("{ARCHIVED}/{record}"), &digest).await?;
        self.watch(Watched {
            name: target,
            size: digest.size,
            grew_at: None,
        });
        Ok(())
    }

    fn watch(&self, file: Watched) {
        let mut watched = lock(&self.0);
        if watched.len() == MAX_WATCHED {
            let oldest_quiet = watched.iter().position(|file| file.grew_at.is_none());
            watched.remove(oldest_quiet.unwrap_or(0));
        }
        watched.push_back(file);
    }

    fn stop_watching(&self, name: &str) {
        lock(&self.0).retain(|file| file.name != name);
    }

    fn note_growth(&self, name: &str, size: u64) {
        for file in lock(&self.0).iter_mut() {
            if file.name == name {
                file.size = size;
                file.grew_at = Some(Instant::now());
            }
        }
    }

    /// Moves back the records that grew after they were collected, and have now settled.
    pub async fn reopen_grown(&self, store: &FileStore) {
        let watched = lock(&self.0).clone();
        for file in watched {
            let Ok(size) = store.storage.size(&file.name).await else {
                self.stop_watching(&file.name);
                continue;
            };
            if size != file.size {
                self.note_growth(&file.name, size);
            } else if file.grew_at.is_some_and(|at| at.elapsed() >= SETTLED_AFTER) {
                // After a failure it is still watched, and so is tried again.
                let reopened = reopen(store, &file.name).await;
                if reopened.is_ok() {
                    self.stop_watching(&file.name);
                }
            }
        }
    }
}

async fn reopen(store: &FileStore, name: &str) -> Result<(), FileError> {
    let _naming = store.naming.lock().await;
    let digest = store.hash(name).await?;
    move_beside(store, name, &name.replacen(ARCHIVED, RECORDS, 1), &digest).await?;
    Ok(())
}

/// Moves a file to `wanted`, or to a variant if that holds something else. The caller holds `naming`.
async fn move_beside(
    store: &FileStore,
    name: &str,
    wanted: &str,
    digest: &Digest,
) -> Result<String, FileError> {
    let target = store.name_beside(wanted, digest).await?;
    let renamed = store.storage.rename(name, &target).await;
    renamed.map_err(storage_error(name))?;
    Ok(target)
}
