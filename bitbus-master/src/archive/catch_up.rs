//! Gets the records that a standby collected while it had the line. The stations count those as
//! archived, and would not offer them again before a purge.

use super::cycle::is_broken_link;
use super::folder::{Folder, storage_error};
use super::prefix::Prefix;
use super::remote::{RemoteRecords, cannot_follow};
use crate::bus::Bus;
use crate::client::Client;
use bitbus_core::files::{FileError, FileStore};
use bitbus_core::internal::RawStore;
use bitbus_core::internal::records::{CopyHint, Offer};
use bitbus_proto::master::Duty;
use std::time::Duration;

/// How often to check whether more stations are awake.
const POLL_INTERVAL: Duration = Duration::from_secs(1);

/// Goes on until each listed station has been awake for it, or the line is given up again.
pub(super) async fn run(bus: &Bus, store: &FileStore) {
    let mut remaining = bus.driver.look(|engine| engine.listed().to_vec());
    while !remaining.is_empty() && bus.duty() != Duty::StandingBy {
        tokio::time::sleep(POLL_INTERVAL).await;

        let is_awake = |address: &mut _| Client::new(bus, *address).status().awake;
        let awake: Vec<_> = remaining.extract_if(.., is_awake).collect();
        for station in awake {
            let client = Client::new(bus, station);
            let store = RawStore(store);
            match request_missing(client, Folder { store, station }).await {
                Ok(0) => {}
                Ok(count) => tracing::info!(
                    "{count} records of station {station} went to another master, \
                     and are collected again"
                ),
                Err(error) if cannot_follow(&error) || client.status().foreign => {}
                Err(error) if is_broken_link(&error) => remaining.push(station),
                Err(error) => tracing::warn!(
                    "the archive may lack records of station {station} until a purge: {error}"
                ),
            }
        }
    }
}

/// Has the station offer again each record whose copy is not here, and returns how many there were.
async fn request_missing(client: Client<'_>, folder: Folder<'_>) -> Result<u64, FileError> {
    let source = RemoteRecords::of(client);
    let mut count = 0;
    for listed in source.list(None).await? {
        let CopyHint::Own(copy) = &listed.offer.copy else {
            continue;
        };
        match is_here(folder, &source, &listed.offer, copy).await {
            Ok(true) => {}
            Ok(false) => {
                source.collect_again(listed.offer.id).await?;
                count += 1;
            }
            Err(error) if is_broken_link(&error) => return Err(error),
            // It has gone or changed meanwhile, which the station tells in the usual way.
            Err(_) => {}
        }
    }
    Ok(count)
}

/// Whether the file `copy` begins with all of the record.
async fn is_here(
    folder: Folder<'_>,
    source: &RemoteRecords<'_>,
    offer: &Offer,
    copy: &str,
) -> Result<bool, FileError> {
    let size = folder.size(copy).await.map_err(storage_error(copy))?;
    if size.is_none_or(|size| size < offer.size) {
        return Ok(false);
    }
    let in_archive = Prefix::of(folder, &folder.path(copy), offer.size).await?;
    let at_station = source.hash(offer.id, offer.size).await?;
    Ok(in_archive.digest() == at_station)
}
