//! What an application can ask of a running monitor.

use super::review::Review;
use super::rules::Rules;
use super::shared::Shared;
use super::{Alarm, LookupError, MonitorBuilder, PointState, Rule, Subscription, Until, Watch};
use crate::Master;
use bitbus_core::internal::lock;
use bitbus_core::points::{PointAddress, Value};
use bitbus_core::{ConfigError, Error};
use bitbus_sdlc::Address;
use std::sync::Arc;
use std::time::Duration;
use tokio_util::sync::DropGuard;

/// The image of one master's stations. Clones are cheap; scanning stops when the last is dropped.
///
/// Reading it sends nothing, and does not wait. The [module's documentation](super) has an example.
#[derive(Clone)]
#[must_use = "scanning stops when the last handle is dropped"]
pub struct Monitor {
    pub(super) shared: Arc<Shared>,
    pub(super) _keeps_running: Arc<DropGuard>,
}

impl Monitor {
    /// Begins to set up a monitor. Without rules it scans every point once a second.
    pub fn builder(master: &Master) -> MonitorBuilder {
        MonitorBuilder::new(master.clone())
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
    ///
    /// # Errors
    ///
    /// If no known point has the address, or two have.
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

    /// Replaces all the rules, with no gap in the scan.
    ///
    /// # Errors
    ///
    /// If one fails [`Rule::check`]. Nothing has changed then.
    pub fn set_rules(&self, rules: impl IntoIterator<Item = Rule>) -> Result<(), ConfigError> {
        let rules = Rules::new(rules.into_iter().collect())?;
        self.shared
            .image
            .set_rules(rules, tokio::time::Instant::now());
        Ok(())
    }

    /// Carries on an alarm of an earlier run. It stands until a sample or a rule says otherwise.
    pub(crate) fn resume(&self, alarm: Alarm) {
        if self.shared.image.levels(&alarm.point)[alarm.kind as usize].is_none() {
            self.shared.image.set_alarm(alarm);
        }
    }

    /// It does not keep the monitor running.
    #[cfg(feature = "history")]
    pub(crate) fn shared(&self) -> Arc<Shared> {
        self.shared.clone()
    }

    pub(crate) fn review(&self) -> Arc<Review> {
        lock(&self.shared.review).clone()
    }

    /// Whether the station has listed its points.
    pub(crate) fn knows(&self, station: Address) -> bool {
        self.shared.image.knows(station)
    }

    /// Whether any point of this station might have limits.
    pub(crate) fn guards(&self, station: Address) -> bool {
        self.shared.image.rules().borrow().guards(station)
    }

    /// The alarms that are raised now. An [`AlarmBoard`](crate::alarms::AlarmBoard) remembers them.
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
    ///
    /// # Errors
    ///
    /// [`Error::NeverSent`] if [`get_at`](Self::get_at) fails, and otherwise as for
    /// [`StationHandle::write`](crate::StationHandle::write).
    pub async fn write_at(
        &self,
        address: PointAddress,
        value: impl Into<Value>,
    ) -> Result<Value, Error> {
        let point = self.get_at(address)?;
        let station = self.master().station(point.station);
        station.write(&point.info.name, value).await
    }

    /// Samples one point every `period`, in the line time that the scan leaves. Up to 16 watches
    /// run at once.
    ///
    /// # Errors
    ///
    /// [`Error::NeverSent`] if the point has not been discovered, or 16 watches are running.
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
