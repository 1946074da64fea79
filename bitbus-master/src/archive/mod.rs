//! Collects records into the archive, and purges them from the stations.
//!
//! Each station that has announced records has a task here. It [`follow`]s them if the station can
//! tell how they grow, and otherwise copies them whole, which is the [`plain`] way. Either way, a
//! file in the archive is only ever appended to.

mod claims;
mod copier;
mod follow;
mod namer;
mod names;
mod plain;
mod purge;
mod remote;
mod replica;
mod setbacks;
mod status;

pub use purge::Purged;
pub use status::RecordStatus;

use crate::{Event, StationHandle};
use bitbus_core::files::{FileError, FileStore};
use bitbus_core::internal::lock;
use bitbus_core::records::RecordInfo;
use bitbus_core::{Cause, Error};
use follow::Follower;
use setbacks::{Setbacks, Subject};
use status::Standing;
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;
use tokio::sync::Notify;
use tokio::time::timeout;

/// About how long a round of following lasts, and how often there is one while a log grows.
const ROUND: Duration = Duration::from_secs(1);
/// How often a station is looked for that went silent with records or troubles outstanding.
const AWAITING_PERIOD: Duration = Duration::from_secs(2);

/// The state of one station's collection.
#[derive(Default)]
pub(crate) struct Collection {
    /// Locked for the length of a round.
    collector: tokio::sync::Mutex<Collector>,
    has_task: AtomicBool,
    announced: Notify,
    /// As the station's last announcement said.
    can_follow: AtomicBool,
    standing: Mutex<Standing>,
}

#[derive(Default)]
struct Collector {
    follower: Follower,
    setbacks: Setbacks,
}

/// When the next round is, unless the station announces records sooner.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Next {
    After(Duration),
    WhenAnnounced,
}

/// What a round achieved.
#[derive(Default)]
struct Harvest {
    /// Records that it brought up to date.
    count: u64,
    first_error: Option<FileError>,
}

pub(crate) fn collect_soon(station: StationHandle, can_follow: bool) {
    let (bus, state) =
        (station.master.bus.clone(), station.master.bus.station_state(station.address()));
    state.collection.can_follow.store(can_follow, Ordering::SeqCst);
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
        let Next::After(mut pause) = next else { return self.announced.notified().await };
        while timeout(pause, self.announced.notified()).await.is_err() && !station.status().awake {
            pause = AWAITING_PERIOD;
        }
    }
}

/// That mends itself, and is logged elsewhere. A bad reply will come again.
fn is_a_broken_link(error: &FileError) -> bool {
    let FileError::Remote(error) = error else { return false };
    error.cause().is_some_and(|cause| !matches!(cause, Cause::BadReply | Cause::Unfinished(_)))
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
        lock(&self.master.bus.station_state(self.address()).collection.standing).status()
    }

    /// Asks the station for its records, and where each is in its life.
    pub async fn records(&self) -> Result<Vec<RecordInfo>, FileError> {
        match remote::Records::of(self).list(None).await {
            Ok(records) => Ok(records.into_iter().map(|it| it.into_info(self.address())).collect()),
            Err(error) if remote::cannot_follow(&error) => plain::records(self).await,
            Err(error) => Err(error),
        }
    }

    async fn lock_archive(&self) -> Result<(), FileError> {
        if self.archive()?.directory().is_none() {
            return Ok(());
        }
        let bus = self.master.bus.clone();
        let locked = tokio::task::spawn_blocking(move || bus.lock_archive()).await;
        let locked =
            locked.map_err(std::io::Error::from).and_then(|it| it.map_err(std::io::Error::other));
        locked.map_err(|error| FileError::storage("the archive", error))
    }

    fn announce_archived(&self, name: String) {
        self.master.bus.announce(Event::Archived { station: self.address(), name });
    }

    fn archive(&self) -> Result<&FileStore, FileError> {
        let advice = "this master has no archive: give its builder a store with `archive`";
        self.master
            .archive()
            .ok_or_else(|| Error::NeverSent(Cause::Invalid(advice.to_owned())).into())
    }
}
