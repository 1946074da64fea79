//! Removes records from a station. Each end checks its own half: the master that the archive's disk
//! holds the very bytes, and the station that the file still has them and no writer.

use super::collection::Collection;
use super::cycle::{Context, is_broken_link};
use super::folder::{Folder, storage_error};
use super::prefix::Prefix;
use super::remote::{RemoteRecords, cannot_follow, is_refusal};
use super::replica::Transfer;
use super::whole_files;
use crate::client::files;
use bitbus_core::files::{Digest, FileError};
use bitbus_core::internal::records::{CopyHint, Listed};
use bitbus_core::records::{Kept, RecordInfo, Stage};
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

/// What is said of each record that comes after an interruption.
const NOT_REACHED: Verdict = Ok(Some(Kept::NotReached));

impl Purged {
    /// One record's failure stops no other. Only what would fail for all is an error, and only
    /// while nothing has been removed: after that, the caller needs to hear what was.
    fn add(&mut self, name: &str, verdict: Verdict) -> Result<(), FileError> {
        let reason = match verdict {
            Ok(None) => {
                self.removed.push(name.to_owned());
                return Ok(());
            }
            Ok(Some(reason)) => reason,
            // It has left the station since it was listed. This purge did not remove it, and it
            // does not stay, so it belongs in neither list.
            Err(FileError::NotFound(_)) => return Ok(()),
            Err(FileError::Changed(_)) => Kept::NotInArchive,
            Err(error) if would_fail_for_all(&error) => match error {
                FileError::Remote(error) if !self.removed.is_empty() => {
                    let cause = error.to_string();
                    self.interrupted = Some(error);
                    Kept::Failed(cause)
                }
                error => return Err(error),
            },
            Err(FileError::Remote(error)) => match error.failure() {
                Some(failure) => Kept::Failed(failure.text()),
                None => Kept::Failed(error.to_string()),
            },
            Err(error) => Kept::Failed(error.to_string()),
        };
        self.kept.push(name.to_owned());
        self.reasons.push(without_name(reason, name));
        Ok(())
    }
}

fn would_fail_for_all(error: &FileError) -> bool {
    is_broken_link(error) || is_refusal(error, Failure::READ_ONLY)
}

/// A reason is shown beside its record's name, and so need not begin with it.
fn without_name(reason: Kept, name: &str) -> Kept {
    if let Kept::Failed(cause) = &reason
        && let Some(rest) = cause.strip_prefix(&format!("{name}: "))
    {
        return Kept::Failed(rest.to_owned());
    }
    reason
}

pub(super) async fn run(
    context: Context<'_>,
    collection: &Collection,
    quiet_for: Option<Duration>,
) -> Result<Purged, FileError> {
    let source = RemoteRecords::of(context.client);
    let mut records = match source.list(quiet_for).await {
        Err(error) if cannot_follow(&error) => return purge_whole_files(context, collection).await,
        records => records?,
    };
    records.sort_by(|one, other| one.path.cmp(&other.path));

    let mut purged = Purged::default();
    for record in &records {
        let verdict = if purged.interrupted.is_some() {
            NOT_REACHED
        } else {
            purge_followed(context.folder, &source, record, quiet_for).await
        };
        if matches!(verdict, Ok(Some(Kept::NotInArchive))) {
            collection.distrust(record.offer.id).await;
        }
        purged.add(&record.path, verdict)?;
    }
    Ok(purged)
}

async fn purge_followed(
    folder: Folder<'_>,
    source: &RemoteRecords<'_>,
    record: &Listed,
    quiet_for: Option<Duration>,
) -> Verdict {
    if record.kept.is_some() {
        return Ok(record.kept.clone());
    }
    let offer = &record.offer;
    let transfer = Transfer {
        folder,
        source,
        offer,
    };
    match durable_digest(transfer).await? {
        Some(digest) => source.release(offer.id, digest, quiet_for).await,
        None => {
            source.collect_again(offer.id).await?;
            Ok(Some(Kept::NotInArchive))
        }
    }
}

/// The digest of a record's copy, as it is read from the disk now. `None` if there is no copy.
async fn durable_digest(transfer: Transfer<'_>) -> Result<Option<Digest>, FileError> {
    let Transfer { folder, offer, .. } = transfer;
    let CopyHint::Own(copy) = &offer.copy else {
        let equal = transfer.equal_copy().await?;
        return Ok(equal.map(|equal| equal.digest));
    };
    let size = folder.size(copy).await.map_err(storage_error(copy))?;
    if size.is_none() {
        return Ok(None);
    }

    // The copy may be longer, if a later record continued it.
    let path = folder.path(copy);
    let prefix = Prefix::of(folder, &path, offer.size).await?;
    let synced = folder.store.storage().sync(&path).await;
    synced.map_err(storage_error(&path))?;
    Ok(Some(prefix.digest()))
}

async fn purge_whole_files(
    context: Context<'_>,
    collection: &Collection,
) -> Result<Purged, FileError> {
    // A collection would move records between the station's two folders meanwhile.
    let _paused = collection.pause().await;
    let mut purged = Purged::default();
    for record in whole_files::list(context.client).await? {
        let verdict = if purged.interrupted.is_some() {
            NOT_REACHED
        } else {
            purge_whole_file(context, &record).await
        };
        purged.add(&record.name, verdict)?;
    }
    Ok(purged)
}

async fn purge_whole_file(context: Context<'_>, record: &RecordInfo) -> Verdict {
    match whole_files::archived_digest(context, &record.name).await? {
        Some(digest) => {
            let remote = files::store(context.client);
            remote.remove(&record.name, Some(digest)).await?;
            Ok(None)
        }
        None if record.stage == Stage::Waiting => Ok(Some(Kept::NotCollected)),
        None => Ok(Some(Kept::NotInArchive)),
    }
}
