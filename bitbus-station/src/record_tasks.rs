//! The tasks that look after a station's [records](crate::records), and tell the master of them.

use crate::Station;
use crate::records::{MasterKind, RecordServer};
use bitbus_core::Error;
use bitbus_core::files::{FileStore, RECORDS};
use bitbus_core::internal::records::FOLLOWS;
use bitbus_core::internal::service;
use std::time::Duration;
use tokio::time::{sleep, timeout};

/// Between two shares of the sweep.
const SWEEP_PERIOD: Duration = Duration::from_millis(500);
/// How long a master that has no archive is left alone.
const REFUSED_PAUSE: Duration = Duration::from_secs(60);

// In a file store that is no directory:
/// How often it is checked for records that other programs put there.
const POLL_INTERVAL: Duration = Duration::from_secs(1);
/// How often collected records are checked for having grown.
const GROWTH_POLL_INTERVAL: Duration = Duration::from_secs(10);
/// How long the master gets to collect before it is reminded.
const REMINDER_PERIOD: Duration = Duration::from_secs(5);

/// Follows the records in a directory.
pub(crate) async fn follow(station: Station, server: RecordServer) {
    tokio::join!(biased; sweep(&station, &server), announce(&station, &server));
}

async fn sweep(station: &Station, server: &RecordServer) {
    while server.sweep().await.is_ok() {
        station.shared.records_changed.notify_one();
        sleep(SWEEP_PERIOD).await;
    }
    tracing::error!("records are no longer followed, by a fault in bitbus: restart the station");
}

async fn announce(station: &Station, server: &RecordServer) {
    loop {
        let _ = timeout(REFUSED_PAUSE, station.shared.records_changed.notified()).await;
        station.shared.contact.master_heard().await;
        let should_tell = server.announce(station.shared.link()).await;
        if !should_tell {
            continue;
        }

        match station.request(service::RECORDS_WAITING, &[FOLLOWS]).await {
            Ok(response) => {
                let kind = match response.first() {
                    Some(flags) if flags & FOLLOWS != 0 => MasterKind::Following,
                    _ => MasterKind::Copying,
                };
                server.set_master(kind).await;
            }
            Err(Error::Refused(_)) => sleep(REFUSED_PAUSE).await,
            // The announcer reminds the master of whatever still waits.
            Err(_) => {}
        }
    }
}

/// For a store that is no directory, in which each record is taken to be whole as soon as it is
/// there. Tells the master about waiting records until none is left.
pub(crate) async fn announce_whole_records(station: Station, store: FileStore) {
    loop {
        let first = store.list_after(RECORDS, "", 1).await;
        let mut pause = POLL_INTERVAL;
        if first.is_ok_and(|files| !files.is_empty()) {
            match station.request(service::RECORDS_WAITING, &[]).await {
                Ok(_) => pause = REMINDER_PERIOD,
                Err(Error::Refused(_)) => {
                    sleep(REFUSED_PAUSE).await;
                    continue;
                }
                Err(_) => {}
            }
        }
        let _ = timeout(pause, station.shared.records_changed.notified()).await;
    }
}

/// For the same: finds records that another program was still writing when they were collected.
pub(crate) async fn reopen_grown_records(station: Station) {
    let Some(files) = &station.shared.files else {
        return;
    };
    loop {
        sleep(GROWTH_POLL_INTERVAL).await;
        files.reopen_grown_records().await;
    }
}
