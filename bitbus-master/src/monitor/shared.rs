//! What a monitor's handles and tasks have in common.

use super::image::Image;
use super::review::Review;
use crate::Master;
use std::sync::{Arc, Mutex};
use std::time::SystemTime;
use tokio::sync::Semaphore;
use tokio_util::sync::CancellationToken;

pub(crate) struct Shared {
    pub master: Master,
    pub(super) image: Image,
    pub(super) review: Mutex<Arc<Review>>,
    pub watches: Arc<Semaphore>,
    pub stop: CancellationToken,
}

impl Shared {
    pub fn now(&self) -> SystemTime {
        self.master.bus().clock.now()
    }

    /// The period of each of a station's points, once it has listed them.
    #[cfg(feature = "history")]
    pub fn periods(&self, station: bitbus_sdlc::Address) -> Vec<std::time::Duration> {
        self.image.periods(station)
    }

    pub fn spawn(&self, task: impl Future<Output = ()> + Send + 'static) {
        let stop = self.stop.clone();
        self.master.bus().spawn(async move {
            stop.run_until_cancelled(task).await;
        });
    }
}
