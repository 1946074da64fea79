//! Records in a store that is no directory. Each is taken to be whole as soon as it is there.

use crate::Station;
use bitbus_core::Error;
use bitbus_core::files::{FileStore, RECORDS};
use bitbus_core::internal::service;
use std::time::Duration;
use tokio::time::timeout;

/// How often the folder is checked for records that other programs put there.
const SCAN_PERIOD: Duration = Duration::from_secs(1);
const GROWTH_PERIOD: Duration = Duration::from_secs(10);
/// How long the master gets to collect before it is reminded.
const REMINDER_PERIOD: Duration = Duration::from_secs(5);
/// How long a master that keeps no archive is left in peace.
const REFUSED_PAUSE: Duration = Duration::from_secs(60);

/// Tells the master about waiting records until none is left.
pub(crate) async fn announce(station: Station, store: FileStore) {
    loop {
        let waiting = store
            .list_after(RECORDS, "", 1)
            .await
            .is_ok_and(|files| !files.is_empty());
        let pause = match waiting {
            false => SCAN_PERIOD,
            true => match station.request(service::RECORDS_WAITING, &[]).await {
                Ok(_) => REMINDER_PERIOD,
                Err(Error::Refused(_)) => {
                    tokio::time::sleep(REFUSED_PAUSE).await;
                    continue;
                }
                Err(_) => SCAN_PERIOD,
            },
        };
        let _ = timeout(pause, station.shared.record_saved.notified()).await;
    }
}

/// Watches for records that another program was still writing when they were collected.
pub(crate) async fn watch_collected(station: Station) {
    while let Some(files) = &station.shared.files {
        tokio::time::sleep(GROWTH_PERIOD).await;
        files.reopen_grown_records().await;
    }
}
