//! Collects from a station that cannot tell how its records grow: each file in its `records/` is
//! copied whole, and different content under a used name is kept beside it as `name~HASH`.

use super::round::{Harvest, Next, is_a_broken_link};
use super::setbacks::{Setbacks, Subject};
use super::status::Standing;
use crate::StationHandle;
use bitbus_core::files::{ARCHIVED, Digest, FileError, RECORDS, check_name};
use bitbus_core::internal::records::Summary;
use bitbus_core::internal::{Endpoint, Placement, copy, find_durable, lock};
use bitbus_core::records::{RecordInfo, Stage};
use std::sync::Mutex;
use std::time::Duration;
use tokio::time::Instant;

/// After this long a collection no longer keeps others waiting, as its station's disk may hang.
const MAX_TURN: Duration = Duration::from_secs(30);
/// The station says nothing once a record that failed is removed, so the master looks by itself.
const TROUBLED_PERIOD: Duration = Duration::from_secs(10);

pub(super) async fn round(
    station: &StationHandle,
    setbacks: &mut Setbacks,
    standing: &Mutex<Standing>,
) -> Result<Next, FileError> {
    let permit = station.master.bus.collecting.acquire().await;
    let make_way = async {
        tokio::time::sleep(MAX_TURN).await;
        drop(permit);
        std::future::pending().await
    };
    tokio::select! { biased; harvest = collect_all(station, setbacks, standing) => harvest, never = make_way => never }?;
    Ok(if setbacks.is_empty() {
        Next::WhenAnnounced
    } else {
        Next::After(TROUBLED_PERIOD)
    })
}

pub(super) async fn collect_all(
    station: &StationHandle,
    setbacks: &mut Setbacks,
    standing: &Mutex<Standing>,
) -> Result<Harvest, FileError> {
    let (files, mut harvest) = (station.store().list(RECORDS).await?, Harvest::default());
    let listed = Instant::now();
    let waiting_bytes = files
        .iter()
        .fold(0, |sum: u64, file| sum.saturating_add(file.size));
    {
        // The station does not say how old they are, so that counts from when they were first seen.
        let mut standing = lock(standing);
        let behind = standing.status().behind;
        standing.hear(Summary {
            waiting: files.len() as u32,
            waiting_bytes,
            behind,
            ..Summary::default()
        });
        (standing.in_transit, standing.at_the_station) = (0, Vec::new());
    }
    for file in files {
        let (subject, began) = (Subject::Plain(file.name.clone()), Instant::now());
        if !setbacks.is_due(&subject) {
            continue;
        }
        match collect_one(station, &file.name, setbacks.has(&subject)).await {
            Ok(()) => harvest.count += 1,
            Err(FileError::NotFound(_)) => {}
            Err(error) if is_a_broken_link(&error) => return Err(error),
            Err(error) => {
                setbacks.note(
                    station,
                    subject,
                    own_name(&file.name),
                    &error,
                    began.elapsed(),
                );
                lock(standing).show(setbacks);
                harvest.first_error.get_or_insert(error);
                continue;
            }
        }
        setbacks.clear(&subject);
        let summary = &mut lock(standing).summary;
        summary.waiting -= 1;
        summary.waiting_bytes = summary.waiting_bytes.saturating_sub(file.size);
    }
    setbacks.keep_those_offered_within(listed.elapsed());
    Ok(harvest)
}

async fn collect_one(
    station: &StationHandle,
    record: &str,
    has_failed: bool,
) -> Result<(), FileError> {
    check_name(record)?;
    let (remote, archive, target) = (
        station.store(),
        station.archive()?,
        archive_name(station, record),
    );
    if has_failed {
        // If only moving it failed, it need not cross the line again.
        let digest = remote.open(record, 0).await?.digest;
        if find_durable(archive, &target, &digest).await?.is_some() {
            return acknowledge(station, record, digest).await;
        }
    }
    let (digest, name) = copy(
        (&remote, record),
        (archive, &target),
        Placement::Beside,
        &mut drop,
    )
    .await?;
    tracing::info!("archived {name}");
    station.announce_archived(name);
    acknowledge(station, record, digest).await
}

async fn acknowledge(
    station: &StationHandle,
    record: &str,
    digest: Digest,
) -> Result<(), FileError> {
    station.store().mark_archived(record, digest).await?;
    station
        .master
        .bus
        .driver
        .change(|engine| engine.count_record(station.address()));
    Ok(())
}

pub(super) async fn records(station: &StationHandle) -> Result<Vec<RecordInfo>, FileError> {
    let mut records = Vec::new();
    for (folder, stage) in [(ARCHIVED, Stage::Archived), (RECORDS, Stage::Waiting)] {
        let files = station.store().list(folder).await?;
        records.extend(
            files
                .into_iter()
                .map(|file| RecordInfo::new(file.name, file.size, stage)),
        );
    }
    Ok(records)
}

fn own_name(record: &str) -> &str {
    record.split_once('/').map_or(record, |(_, name)| name)
}

pub(super) fn archive_name(station: &StationHandle, record: &str) -> String {
    format!(
        "{}/{}",
        station.address(),
        bitbus_core::internal::system::storable_name(own_name(record))
    )
}
