//! Removes records from a station. Each end checks its own half: the master that the archive's disk
//! holds the very bytes, and the station that the file still has them and no writer.

use super::names::Folder;
use super::plain;
use super::prefix::{Prefix, at};
use super::remote::{Records, cannot_follow, is_refusal};
use super::replica::Ends;
use super::round::is_a_broken_link;
use crate::StationHandle;
use bitbus_core::files::{FileError, check_name};
use bitbus_core::internal::records::{CopyHint, Listed, Offer};
use bitbus_core::internal::{Endpoint, RawStore, find_durable};
use bitbus_core::records::{Kept, Stage};
use bitbus_core::{Error, Failure};
use std::time::Duration;

/// What a purge did.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Purged {
    /// The records that were removed from the station.
    pub removed: Vec<String>,
    /// Those that stay.
    pub kept: Vec<String>,
    /// Why each of those stays, in the same order.
    pub reasons: Vec<Kept>,
    /// What broke it off after it had removed some, if anything did. It is safe to run again.
    pub interrupted: Option<Error>,
}

/// Why a record stays, or `None` once it is removed.
type Verdict = Result<Option<Kept>, FileError>;

impl Purged {
    /// One record's failure spares no other. Only what would fail for all is an error.
    async fn add(
        &mut self,
        name: String,
        verdict: impl Future<Output = Verdict>,
    ) -> Result<(), FileError> {
        let verdict = if self.interrupted.is_some() {
            Ok(Some(Kept::NotReached))
        } else {
            verdict.await
        };
        let reason = match verdict {
            Ok(None) => {
                self.removed.push(name);
                return Ok(());
            }
            Ok(Some(reason)) => reason,
            Err(FileError::NotFound(_)) => return Ok(()),
            Err(FileError::Changed(_)) => Kept::NotInArchive,
            Err(error) if is_a_broken_link(&error) || is_refusal(&error, Failure::READ_ONLY) => {
                match error {
                    FileError::Remote(error) if !self.removed.is_empty() => {
                        Kept::Failed(self.interrupted.insert(error).to_string())
                    }
                    error => return Err(error),
                }
            }
            Err(FileError::Remote(error)) => Kept::Failed(
                error
                    .failure()
                    .map_or_else(|| error.to_string(), Failure::text),
            ),
            Err(error) => Kept::Failed(error.to_string()),
        };
        let reason = match reason {
            Kept::Failed(cause) => Kept::Failed(
                cause
                    .strip_prefix(&format!("{name}: "))
                    .unwrap_or(&cause)
                    .to_owned(),
            ),
            reason => reason,
        };
        self.kept.push(name);
        self.reasons.push(reason);
        Ok(())
    }
}

impl StationHandle {
    /// Removes from the station each record whose very bytes are on the archive's disk, and which
    /// nothing may still write to.
    ///
    /// A record that was handed over whole can go at once. One that was written in place must be
    /// closed, and unwritten for the station's `quiet_for`.
    pub async fn purge(&self) -> Result<Purged, FileError> {
        self.purge_with(None).await
    }

    /// Like [`purge`](Self::purge), for a caller who knows that no writer comes back after
    /// `quiet_for`. A record that is seen to be open still stays.
    pub async fn purge_quiet_for(&self, quiet_for: Duration) -> Result<Purged, FileError> {
        self.purge_with(Some(quiet_for)).await
    }

    async fn purge_with(&self, quiet_for: Option<Duration>) -> Result<Purged, FileError> {
        let folder = Folder {
            store: RawStore(self.archive()?),
            station: self.address(),
        };
        let (source, mut purged) = (Records::of(self), Purged::default());
        let mut records = match source.list(quiet_for).await {
            Err(error) if cannot_follow(&error) => return self.purge_plain().await,
            records => records?,
        };
        records.sort_by(|one, other| one.path.cmp(&other.path));
        for record in &records {
            let verdict = async {
                let verdict = purge_one(folder, &source, record, quiet_for).await;
                if matches!(verdict, Ok(Some(Kept::NotInArchive))) {
                    let state = self.master.bus.station_state(self.address());
                    state
                        .collection
                        .collector
                        .lock()
                        .await
                        .follower
                        .copier
                        .distrust(record.offer.id);
                }
                verdict
            };
            purged.add(record.path.clone(), verdict).await?;
        }
        Ok(purged)
    }

    async fn purge_plain(&self) -> Result<Purged, FileError> {
        // A collection would move records between the two folders meanwhile.
        let state = self.master.bus.station_state(self.address());
        let _collector = state.collection.collector.lock().await;
        let (archive, remote, mut purged) = (self.archive()?, self.store(), Purged::default());
        for record in plain::records(self).await? {
            let verdict = async {
                check_name(&record.name)?;
                let digest = remote.open(&record.name, 0).await?.digest;
                match find_durable(archive, &plain::archive_name(self, &record.name), &digest)
                    .await?
                {
                    Some(_) => remote
                        .remove(&record.name, Some(digest))
                        .await
                        .map(|()| None),
                    None if record.stage == Stage::Waiting => Ok(Some(Kept::NotCollected)),
                    None => Ok(Some(Kept::NotInArchive)),
                }
            };
            purged.add(record.name.clone(), verdict).await?;
        }
        Ok(purged)
    }
}

async fn purge_one(
    folder: Folder<'_>,
    source: &Records,
    record: &Listed,
    quiet_for: Option<Duration>,
) -> Verdict {
    let Offer { id, size, copy, .. } = &record.offer;
    if record.kept.is_some() {
        return Ok(record.kept.clone());
    }
    let digest = match copy {
        // Its copy may be longer, if a later record continued it.
        CopyHint::Own(copy) if folder.size(copy).await.map_err(at(copy))?.is_some() => {
            let path = folder.path(copy);
            let digest = Prefix::of(folder, &path, *size).await?.digest();
            folder
                .store
                .storage()
                .sync(&path)
                .await
                .map_err(at(&path))?;
            Some(digest)
        }
        CopyHint::Own(_) => None,
        _ => Ends {
            folder,
            source,
            offer: &record.offer,
        }
        .equal_copy()
        .await?
        .map(|(_, digest)| digest),
    };
    match digest {
        Some(digest) => source.release(*id, digest, quiet_for).await,
        None => source
            .collect_again(*id)
            .await
            .map(|()| Some(Kept::NotInArchive)),
    }
}
