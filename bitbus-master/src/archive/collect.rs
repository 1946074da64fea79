//! Runs the rounds of a station's collection: in its own task, or at once when asked.

use super::round::{Next, is_a_broken_link};
use super::setbacks::Subject;
use super::state::{Collection, Collector};
use super::{RecordStatus, plain, remote};
use crate::StationHandle;
use bitbus_core::files::FileError;
use bitbus_core::internal::lock;
use bitbus_core::records::RecordInfo;
use std::sync::atomic::Ordering;
use std::time::Duration;
use tokio::time::timeout;

/// How often a station is looked for that went silent with records or troubles outstanding.
const AWAITING_PERIOD: Duration = Duration::from_secs(2);

pub(crate) fn collect_soon(station: StationHandle, can_follow: bool) {
    let (bus, state) = (
        station.master.bus.clone(),
        station.master.bus.station_state(station.address()),
    );
    state
        .collection
        .can_follow
        .store(can_follow, Ordering::SeqCst);
    if state.collection.has_task.swap(true, Ordering::SeqCst) {
        return state.collection.announced.notify_one();
    }
    bus.spawn(async move {
        let collection = &state.collection;
        loop {
            let next = collection.round(&station).await;
            collection.wait(&station, next).await;
        }
    });
}

impl Collection {
    async fn round(&self, station: &StationHandle) -> Next {
        let Collector { follower, setbacks } = &mut *self.collector.lock().await;
        let round = async {
            station.lock_archive().await?;
            match self.can_follow.load(Ordering::SeqCst) {
                true => follower.round(station, setbacks, &self.standing).await,
                false => plain::round(station, setbacks, &self.standing).await,
            }
        };
        let next = match round.await {
            Ok(next) => {
                setbacks.clear(&Subject::Station);
                next
            }
            Err(error) if is_a_broken_link(&error) => Next::After(AWAITING_PERIOD),
            Err(error) => {
                let pause =
                    setbacks.note(station, Subject::Station, "records", &error, Duration::ZERO);
                Next::After(pause)
            }
        };
        lock(&self.standing).show(setbacks);
        next
    }

    /// A station that is asleep is not asked, since each try would cost the line its timeouts.
    async fn wait(&self, station: &StationHandle, next: Next) {
        let Next::After(mut pause) = next else {
            return self.announced.notified().await;
        };
        while timeout(pause, self.announced.notified()).await.is_err() && !station.status().awake {
            pause = AWAITING_PERIOD;
        }
    }
}

impl StationHandle {
    /// Brings the archive up to date with the station's records now, and returns how many that took.
    /// Listed stations need no such call.
    ///
    /// One record that fails holds up no other; its error is returned at the end.
    pub async fn collect(&self) -> Result<u64, FileError> {
        let state = self.master.bus.station_state(self.address());
        let Collector { follower, setbacks } = &mut *state.collection.collector.lock().await;
        self.lock_archive().await?;
        setbacks.try_all_again();
        let standing = &state.collection.standing;
        let harvest = match follower.collect_all(self, setbacks, standing).await {
            Err(error) if remote::cannot_follow(&error) => {
                plain::collect_all(self, setbacks, standing).await
            }
            harvest => harvest,
        };
        lock(standing).show(setbacks);
        harvest.and_then(|harvest| harvest.first_error.map_or(Ok(harvest.count), Err))
    }

    /// How far the archive is behind this station, and what is in the way. Nothing is sent.
    pub fn record_status(&self) -> RecordStatus {
        lock(
            &self
                .master
                .bus
                .station_state(self.address())
                .collection
                .standing,
        )
        .status()
    }

    /// Asks the station for its records, and where each is in its life.
    pub async fn records(&self) -> Result<Vec<RecordInfo>, FileError> {
        match remote::Records::of(self).list(None).await {
            Ok(records) => Ok(records
                .into_iter()
                .map(|it| it.into_info(self.address()))
                .collect()),
            Err(error) if remote::cannot_follow(&error) => plain::records(self).await,
            Err(error) => Err(error),
        }
    }
}
