//! The task that has the [`Keeper`] look over its records, and announces them to the master.

use super::Keeper;
use super::tracker::{MasterKind, Tracker};
use crate::Station;
use bitbus_core::Error;
use bitbus_core::internal::records::FOLLOWS;
use bitbus_core::internal::service;
use std::time::Duration;
use tokio::time::{sleep, timeout};

const PATROL_PERIOD: Duration = Duration::from_millis(500);
/// How long a master that keeps no archive is left in peace.
const REFUSED_PAUSE: Duration = Duration::from_secs(60);

impl Keeper {
    /// Keeps the register up to date, and tells the master when there is something for it.
    pub async fn run(self, station: Station) {
        let patrol = async {
            while self.with(Tracker::patrol).await.is_ok() {
                station.shared.record_saved.notify_one();
                sleep(PATROL_PERIOD).await;
            }
            tracing::error!(
                "records are no longer followed, by a fault in bitbus: restart the station"
            );
        };
        tokio::join!(biased; patrol, self.announce(&station));
    }

    async fn announce(&self, station: &Station) {
        loop {
            let _ = timeout(REFUSED_PAUSE, station.shared.record_saved.notified()).await;
            station.shared.contact.master_heard().await;
            let link = station.counters().links;
            if !self
                .with(move |it| it.should_announce(link))
                .await
                .unwrap_or(false)
            {
                continue;
            }
            match station.request(service::RECORDS_WAITING, &[FOLLOWS]).await {
                Ok(response) => {
                    let follows = response.first().is_some_and(|flags| flags & FOLLOWS != 0);
                    let kind = if follows {
                        MasterKind::Following
                    } else {
                        MasterKind::Copying
                    };
                    let _ = self.with(move |tracker| tracker.set_master(kind)).await;
                }
                Err(Error::Refused(_)) => sleep(REFUSED_PAUSE).await,
                Err(_) => {}
            }
        }
    }
}
