//! Gets the records that a standby collected while it had the line. The stations count those as
//! archived, and would not offer them again before a purge.

use super::names::Folder;
use super::prefix::{Prefix, at};
use super::remote::{Records, cannot_follow};
use super::round::is_a_broken_link;
use crate::{Duty, Master, StationHandle};
use bitbus_core::Priority;
use bitbus_core::files::FileError;
use bitbus_core::internal::RawStore;
use bitbus_core::internal::records::CopyHint;
use std::time::Duration;

const PAUSE: Duration = Duration::from_secs(1);

/// Goes on until each listed station has been awake for it, or the line is given up again.
pub(crate) async fn catch_up(master: Master) {
    let mut left: Vec<_> = master
        .stations()
        .iter()
        .map(|it| master.station(it.address).with_priority(Priority::Bulk))
        .collect();
    while !left.is_empty()
        && master.archive().is_some()
        && master.line_status().duty != Duty::StandingBy
    {
        tokio::time::sleep(PAUSE).await;
        for station in left
            .extract_if(.., |it| it.status().awake)
            .collect::<Vec<_>>()
        {
            match compare(&station).await {
                Ok(0) => {}
                Ok(count) => tracing::info!(
                    "{count} records of station {} went to another master, and are collected again",
                    station.address()
                ),
                Err(error) if cannot_follow(&error) || station.status().foreign => {}
                Err(error) if is_a_broken_link(&error) => left.push(station),
                Err(error) => tracing::warn!(
                    "the archive may lack records of station {} until a purge: {error}",
                    station.address()
                ),
            }
        }
    }
}

async fn compare(station: &StationHandle) -> Result<u64, FileError> {
    let folder = Folder {
        store: RawStore(station.archive()?),
        station: station.address(),
    };
    let (source, mut count) = (Records::of(station), 0);
    for offer in source.list(None).await?.into_iter().map(|it| it.offer) {
        let CopyHint::Own(copy) = &offer.copy else {
            continue;
        };
        let is_here = async {
            if folder
                .size(copy)
                .await
                .map_err(at(copy))?
                .is_none_or(|size| size < offer.size)
            {
                return Ok(false);
            }
            Ok(Prefix::of(folder, &folder.path(copy), offer.size)
                .await?
                .digest()
                == source.hash(offer.id, offer.size).await?)
        };
        match is_here.await {
            Ok(false) => count += source.collect_again(offer.id).await.map(|()| 1)?,
            Err(error) if is_a_broken_link(&error) => return Err(error),
            // It has gone or changed meanwhile, which the station tells in the usual way.
            _ => {}
        }
    }
    Ok(count)
}
