use super::store::at;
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
    name: String,
    size: u64,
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
        let Some(record) = name
            .strip_prefix(RECORDS)
            .and_then(|rest| rest.strip_prefix('/'))
        else {
            return Err(FileError::BadName(format!(
                "{name:?} is not under {RECORDS}/"
            )));
        };
        let _naming = store.naming.lock().await;
        if store.hash(name).await.map_err(at(name))? != digest {
            return Err(FileError::changed(name));
        }
        let target = store
            .name_beside(&format!("{ARCHIVED}/{record}"), &digest)
            .await?;
        store
            .storage
            .rename(name, &target)
            .await
            .map_err(at(name))?;
        let mut watched = lock(&self.0);
        if watched.len() == MAX_WATCHED {
            let oldest_quiet = watched.iter().position(|file| file.grew_at.is_none());
            watched.remove(oldest_quiet.unwrap_or(0));
        }
        watched.push_back(Watched {
            name: target,
            size: digest.size,
            grew_at: None,
        });
        Ok(())
    }

    /// Moves back the records that grew after they were collected, and have now settled.
    pub async fn reopen_grown(&self, store: &FileStore) {
        let watched = lock(&self.0).clone();
        for Watched {
            name,
            size,
            grew_at,
        } in watched
        {
            let update = match store.storage.size(&name).await {
                Ok(now) if now != size => Some((now, Instant::now())),
                Ok(_) if grew_at.is_none_or(|at| at.elapsed() < SETTLED_AFTER) => continue,
                Ok(_) if reopen(store, &name).await.is_err() => continue,
                _ => None,
            };
            lock(&self.0).retain_mut(|file| {
                if let Some((size, at)) = update.filter(|_| file.name == name) {
                    (file.size, file.grew_at) = (size, Some(at));
                }
                file.name != name || update.is_some()
            });
        }
    }
}

async fn reopen(store: &FileStore, name: &str) -> Result<(), FileError> {
    let _naming = store.naming.lock().await;
    let digest = store.hash(name).await.map_err(at(name))?;
    let target = store
        .name_beside(&name.replacen(ARCHIVED, RECORDS, 1), &digest)
        .await?;
    store.storage.rename(name, &target).await.map_err(at(name))
}
