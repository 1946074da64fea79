//! Sets up a monitor, and starts its tasks.

use super::image::Image;
use super::rules::Rules;
use super::shared::Shared;
use super::{Monitor, Rule, Subscription, checker, roll_call, scan, watch};
use crate::Master;
use bitbus_core::ConfigError;
use std::sync::Arc;
use tokio::sync::Semaphore;

/// Sets up a [`Monitor`].
#[must_use]
pub struct MonitorBuilder {
    master: Master,
    rules: Vec<Rule>,
}

impl MonitorBuilder {
    pub(super) fn new(master: Master) -> Self {
        Self {
            master,
            rules: Vec::new(),
        }
    }

    /// Adds a rule. Where several set the same thing for a point, the last counts. But a
    /// broader rule never takes away a narrower one's limits: it only adds those that are open.
    pub fn rule(mut self, rule: Rule) -> Self {
        self.rules.push(rule);
        self
    }

    /// Starts scanning. Must be called inside a tokio runtime.
    ///
    /// # Errors
    ///
    /// For the first rule that fails [`Rule::check`].
    pub fn start(self) -> Result<Monitor, ConfigError> {
        let stop = self.master.bus().stop.child_token();
        let shared = Arc::new(Shared {
            image: Image::new(Rules::new(self.rules)?),
            review: Default::default(),
            watches: Arc::new(Semaphore::new(watch::MAX_WATCHES)),
            master: self.master,
            stop: stop.clone(),
        });
        // It subscribes before the first scan, so that no sample goes unchecked.
        let updates = Subscription::new(shared.clone());
        shared.spawn(checker::run(shared.clone(), updates));
        shared.spawn(scan::follow_station_list(shared.clone()));
        shared.spawn(roll_call::run(shared.master.clone()));
        Ok(Monitor {
            shared,
            _keeps_running: Arc::new(stop.drop_guard()),
        })
    }
}
