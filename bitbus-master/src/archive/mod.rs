//! Collects records into the archive, and purges them from the stations.

mod claims;
mod names;
mod remote;
mod replica;
use crate::{Event, StationHandle};
use bitbus_core::files::{ARCHIVED, FileError, FileStore, RECORDS};
use bitbus_core::internal::{Endpoint, Placement, copy, find_durable};
use bitbus_core::{Cause, Error};
use std::sync::atomic::{AtomicBool, Ordering};
use tokio::sync::Mutex;

/// After this long a collection no longer keeps others waiting, as its station's disk may hang.
const LONGEST_TURN: std::time::Duration = std::time::Duration::from_secs(30);

/// The state of one station's collection.
#[derive(Default)]
pub(crate) struct Collection {
    running: Mutex<()>,
    /// A background collection waits to start, so another would add nothing.
    queued: AtomicBool,
    failing: AtomicBool,
}

/// What a purge did.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Purged {
    /// The records that were removed from the station.
    pub removed: Vec<String>,
    /// Those that stay, because the archive does not hold the same bytes.
    pub kept: Vec<String>,
}

pub(crate) fn collect_soon(station: StationHandle) {
    let (bus, desk) = (station.master.bus.clone(), station.master.bus.desk(station.address()));
    if desk.collection.queued.swap(true, Ordering::SeqCst) {
        return;
    }
    bus.spawn(async move {
        let collection = &desk.collection;
        let _running = collection.running.lock().await;
        collection.queued.store(false, Ordering::SeqCst);
        let permit = station.master.bus.collecting.acquire().await;
        let make_way = async {
            tokio::time::sleep(LONGEST_TURN).await;
            drop(permit);
            std::future::pending().await
        };
        let collected = tokio::select! { biased; collected = station.collect_waiting() => collected, never = make_way => never };
        // The station goes on reminding the master, so a failure is tried again and logged once.
        match collected {
            Ok(_) => collection.failing.store(false, Ordering::SeqCst),
            Err(FileError::Remote(error)) if mends_itself(&error) => {}
            Err(_) if collection.failing.swap(true, Ordering::SeqCst) => {}
            Err(error) => {
                tracing::warn!("records stay on station {} for now: {error}", station.address())
            }
        }
    });
}

/// A broken link does, and is logged elsewhere. A bad reply will come again.
fn mends_itself(error: &Error) -> bool {
    error.cause().is_some_and(|cause| !matches!(cause, Cause::BadReply | Cause::Unfinished(_)))
}

impl StationHandle {
    /// Copies the station's waiting records into the archive now, and returns how many. Listed
    /// stations need no such call.
    pub async fn collect(&self) -> Result<u64, FileError> {
        let desk = self.master.bus.desk(self.address());
        let _running = desk.collection.running.lock().await;
        self.collect_waiting().await
    }

    /// Removes from the station each record whose very bytes are on the archive's disk.
    pub async fn purge(&self) -> Result<Purged, FileError> {
        let (archive, remote, mut purged) = (self.archive()?, self.store(), Purged::default());
        let desk = self.master.bus.desk(self.address());
        let _running = desk.collection.running.lock().await;
        for folder in [ARCHIVED, RECORDS] {
            for file in remote.list(folder).await? {
                let digest = remote.open(&file.name, 0).await?.digest;
                if find_durable(archive, &self.archive_name(&file.name), &digest).await?.is_none() {
                    purged.kept.push(file.name);
                    continue;
                }
                match remote.remove(&file.name, Some(digest)).await {
                    Ok(()) => purged.removed.push(file.name),
                    Err(FileError::Changed(_)) => purged.kept.push(file.name),
                    Err(error) => return Err(error),
                }
            }
        }
        Ok(purged)
    }

    async fn collect_waiting(&self) -> Result<u64, FileError> {
        let (mut count, mut after, mut first_error) = (0, String::new(), None);
        loop {
            let page = self.store().list_after(RECORDS, &after).await?;
            if page.is_empty() {
                return first_error.map_or(Ok(count), Err);
            }
            for file in page {
                match self.collect_one(&file.name).await {
                    Ok(()) => count += 1,
                    Err(FileError::NotFound(_)) => {}
                    Err(error @ FileError::Remote(Error::NeverSent(_) | Error::Unknown(_))) => {
                        return Err(error);
                    }
                    // One bad record must not hold up those after it.
                    Err(error) => first_error = first_error.or(Some(error)),
                }
                after = file.name;
            }
        }
    }

    async fn collect_one(&self, record: &str) -> Result<(), FileError> {
        let (remote, bus, station) = (self.store(), &self.master.bus, self.address());
        let target = self.archive_name(record);
        let (digest, name) =
            copy((&remote, record), (self.archive()?, &target), Placement::Beside, &mut drop)
                .await?;
        tracing::info!("archived {name}");
        let _ = bus.events.send(Event::Archived { station, name });
        remote.mark_archived(record, digest).await?;
        bus.engine().count_record(station);
        Ok(())
    }

    fn archive_name(&self, record: &str) -> String {
        format!("{}/{}", self.address(), record.split_once('/').map_or(record, |(_, name)| name))
    }

    fn archive(&self) -> Result<&FileStore, FileError> {
        let advice = "this master has no archive: give its builder a store with `archive`";
        self.master
            .archive()
            .ok_or_else(|| Error::NeverSent(Cause::Invalid(advice.to_owned())).into())
    }
}
