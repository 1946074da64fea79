//! Collects from a station that cannot tell how its records grow.
//!
//! Each file in its `records/` is copied whole, and the station is then told to move it to
//! `archived/`. Different content under a used name is stored beside it as `name~HASH`, so a record
//! that is copied twice after a crash still makes only one file.

use super::cycle::{Context, Cycle, Next, is_broken_link};
use super::retry::Subject;
use crate::client::{Client, files};
use bitbus_core::files::{ARCHIVED, Digest, FileError, RECORDS, check_name};
use bitbus_core::internal::system::storable_name;
use bitbus_core::internal::{Endpoint, Placement, copy, find_durable, lock};
use bitbus_core::records::{RecordInfo, Stage};
use bitbus_sdlc::Address;
use std::time::Duration;
use tokio::time::{Instant, sleep};

/// After this long a collection no longer keeps others waiting, as its station's disk may hang.
const MAX_PERMIT_TIME: Duration = Duration::from_secs(30);
/// The station says nothing once a record that failed is removed, so the master looks by itself.
const RETRY_PERIOD: Duration = Duration::from_secs(10);

pub(super) async fn cycle(cycle: &mut Cycle<'_>) -> Result<Next, FileError> {
    let permit = cycle.context.collecting.acquire().await;
    let make_way = async {
        sleep(MAX_PERMIT_TIME).await;
        drop(permit);
        std::future::pending::<()>().await;
    };
    tokio::select! {
        biased;
        collected = collect_all(cycle) => collected?,
        () = make_way => {}
    }

    if cycle.retries.is_empty() {
        Ok(Next::WhenAnnounced)
    } else {
        Ok(Next::After(RETRY_PERIOD))
    }
}

pub(super) async fn collect_all(cycle: &mut Cycle<'_>) -> Result<(), FileError> {
    let context = cycle.context;
    let waiting = files::store(context.client).list(RECORDS).await?;
    let listed_at = Instant::now();
    lock(cycle.progress).take_listing(&waiting);

    for file in waiting {
        let subject = Subject::WholeFile(file.name.clone());
        let began = Instant::now();
        if !cycle.retries.take_offer(&subject) {
            continue;
        }
        let collected = if cycle.retries.contains(&subject) {
            collect_after_failure(context, &file.name).await
        } else {
            collect(context, &file.name).await
        };

        match collected {
            Ok(()) => cycle.archived += 1,
            Err(FileError::NotFound(_)) => {}
            Err(error) if is_broken_link(&error) => return Err(error),
            Err(error) => {
                let station = context.client.address;
                let name = without_folder(&file.name);
                let retries = &mut *cycle.retries;
                retries.note_failure(station, subject, name, &error, began.elapsed());
                lock(cycle.progress).show_faults(retries);
                cycle.first_error.get_or_insert(error);
                continue;
            }
        }
        cycle.retries.clear(&subject);
        lock(cycle.progress).count_whole_file(file.size);
    }
    cycle.retries.forget_unoffered(listed_at.elapsed());
    Ok(())
}

async fn collect(context: Context<'_>, record: &str) -> Result<(), FileError> {
    check_name(record)?;
    let remote = files::store(context.client);
    let target = path_in_archive(context.client.address, record);
    let (digest, path) = copy(
        (&remote, record),
        (context.store(), &target),
        Placement::Beside,
        &mut |_progress| {},
    )
    .await?;
    tracing::info!("archived {path}");
    context.announce_archived(path);
    acknowledge(context, record, digest).await
}

/// If only moving the record at the station failed, it need not cross the line again.
async fn collect_after_failure(context: Context<'_>, record: &str) -> Result<(), FileError> {
    match archived_digest(context, record).await? {
        Some(digest) => acknowledge(context, record, digest).await,
        None => collect(context, record).await,
    }
}

/// A record's digest, if the archive's disk holds just those bytes.
pub(super) async fn archived_digest(
    context: Context<'_>,
    record: &str,
) -> Result<Option<Digest>, FileError> {
    check_name(record)?;
    let digest = files::store(context.client).open(record, 0).await?.digest;
    let path = path_in_archive(context.client.address, record);
    let found = find_durable(context.store(), &path, &digest).await?;
    Ok(found.is_some().then_some(digest))
}

async fn acknowledge(context: Context<'_>, record: &str, digest: Digest) -> Result<(), FileError> {
    let remote = files::store(context.client);
    remote.mark_archived(record, digest).await?;
    context.count_record();
    Ok(())
}

/// Such a station's folders are all that it knows of its records.
pub(super) async fn list(client: Client<'_>) -> Result<Vec<RecordInfo>, FileError> {
    let remote = files::store(client);
    let mut records = Vec::new();
    for (folder, stage) in [(ARCHIVED, Stage::Archived), (RECORDS, Stage::Waiting)] {
        for file in remote.list(folder).await? {
            records.push(RecordInfo::new(file.name, file.size, stage));
        }
    }
    Ok(records)
}

/// Takes off `records/` or `archived/`.
fn without_folder(record: &str) -> &str {
    record.split_once('/').map_or(record, |(_, name)| name)
}

fn path_in_archive(station: Address, record: &str) -> String {
    format!("{station}/{}", storable_name(without_folder(record)))
}
