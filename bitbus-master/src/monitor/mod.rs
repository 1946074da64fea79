//! A live image of the laboratory, after VLA Computer Memo 114.
//!
//! A [`Monitor`] scans the points of every listed station into memory. Readers, subscribers and
//! the alarm checker use that image and never touch the bus.

mod alarm;
mod checker;
mod entry;
mod filter;
mod image;
mod rule;
mod scan;
mod state;
mod subscription;
mod watch;

pub use alarm::{Alarm, AlarmKind, Limits};
pub use rule::Rule;
pub use state::{Latches, PointId, PointState, Quality};
pub use subscription::{Subscription, Update};
pub use watch::{Sample, Until, Watch};

use crate::Master;
use bitbus_core::points::{PointAddress, Value};
use bitbus_core::{Cause, ConfigError, Error};
use bitbus_sdlc::Address;
use image::Image;
use rule::Rules;
use std::sync::Arc;
use std::time::{Duration, SystemTime};
use tokio::sync::Semaphore;
use tokio_util::sync::{CancellationToken, DropGuard};

/// Why a point's address leads nowhere.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum LookupError {
    /// No known point has it.
    #[error("no point has the address {0}: check it, and that its station is awake")]
    Unassigned(PointAddress),
    /// Two points have it, so neither is used.
    #[error("the address {0} belongs to both {1} and {2}: give one of them another")]
    Overlap(PointAddress, PointId, PointId),
}

impl From<LookupError> for Error {
    fn from(error: LookupError) -> Self {
        Self::NeverSent(Cause::Invalid(error.to_string()))
    }
}

/// Sets up a [`Monitor`].
#[must_use]
pub struct MonitorBuilder {
    master: Master,
    rules: Vec<Rule>,
}

impl MonitorBuilder {
    /// Adds a rule. Where several set the same thing for a point, the last counts.
    pub fn rule(mut self, rule: Rule) -> Self {
        self.rules.push(rule);
        self
    }

    /// Starts scanning. Must be called inside a tokio runtime.
    pub fn start(self) -> Result<Monitor, ConfigError> {
        let stop = self.master.bus.stop.child_token();
        let shared = Arc::new(Shared {
            rules: Rules::new(self.rules)?,
            image: Image::new(),
            watches: Arc::new(Semaphore::new(watch::MOST_WATCHES)),
            master: self.master,
            stop: stop.clone(),
        });
        shared.spawn(checker::run(shared.clone(), Subscription::new(shared.clone())));
        shared.spawn(scan::follow_station_list(shared.clone()));
        Ok(Monitor { shared, _keeps_running: Arc::new(stop.drop_guard()) })
    }
}

struct Shared {
    master: Master,
    rules: Rules,
    image: Image,
    watches: Arc<Semaphore>,
    stop: CancellationToken,
}

impl Shared {
    fn now(&self) -> SystemTime {
        self.master.bus.settings.clock.now()
    }

    fn spawn(&self, task: impl Future<Output = ()> + Send + 'static) {
        let stop = self.stop.clone();
        self.master.bus.spawn(async move {
            stop.run_until_cancelled(task).await;
        });
    }
}

/// The image of one master's stations. Clones are cheap; scanning stops when the last is dropped.
#[derive(Clone)]
#[must_use = "scanning stops when the last handle is dropped"]
pub struct Monitor {
    shared: Arc<Shared>,
    _keeps_running: Arc<DropGuard>,
}

impl Monitor {
    /// Begins to set up a monitor. Without rules it scans every point once a second.
    pub fn builder(master: &Master) -> MonitorBuilder {
        MonitorBuilder { master: master.clone(), rules: Vec::new() }
    }

    /// The master whose stations are scanned.
    pub fn master(&self) -> &Master {
        &self.shared.master
    }

    /// One point, if it has been discovered.
    pub fn get(&self, station: Address, name: &str) -> Option<PointState> {
        self.shared.image.get(station, name)
    }

    /// The point with this address, whichever station holds it.
    pub fn get_at(&self, address: PointAddress) -> Result<PointState, LookupError> {
        self.shared.image.get_at(address)
    }

    /// Every point, by station and then in the order declared.
    pub fn points(&self) -> Vec<PointState> {
        self.shared.image.points()
    }

    /// Every address that two points share.
    pub fn overlaps(&self) -> Vec<LookupError> {
        self.shared.image.overlaps()
    }

    /// The alarms that are raised now.
    pub fn alarms(&self) -> Vec<Alarm> {
        self.shared.image.alarms()
    }

    /// The present state, and then every change.
    pub fn subscribe(&self) -> Subscription {
        Subscription::new(self.shared.clone())
    }

    /// Starts a point's peaks and latches afresh, and returns its state from just before.
    pub fn clear_extremes(&self, station: Address, name: &str) -> Option<PointState> {
        self.shared.image.clear_extremes(station, name)
    }

    /// Writes the point with this address, and returns the value that it now holds.
    pub async fn write_at(
        &self,
        address: PointAddress,
        value: impl Into<Value>,
    ) -> Result<Value, Error> {
        let point = self.get_at(address)?;
        self.shared.master.station(point.station).write(&point.info.name, value).await
    }

    /// Samples one point every `period`, in the line time that the scan leaves. Up to 16 watches
    /// run at once.
    pub fn watch(
        &self,
        station: Address,
        name: &str,
        period: Duration,
        until: Until,
    ) -> Result<Watch, Error> {
        Watch::start(&self.shared, station, name, period, until)
    }
}
