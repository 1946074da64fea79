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

impl Monitor {
    /// Begins to set up a monitor. Without rules it scans every point once a second.
    pub fn builder(master: &Master) -> MonitorBuilder {
        MonitorBuilder {
            master: master.clone(),
            rules: Vec::new(),
        }
    }
}

impl MonitorBuilder {
    /// Adds a rule. Where several set the same thing for a point, the last counts. But a
    /// broader rule never takes away a narrower one's limits: it only adds those that are open.
    pub fn rule(mut self, rule: Rule) -> Self {
        self.rules.push(rule);
        self
    }

    /// Starts scanning. Must be called inside a tokio runtime.
    pub fn start(self) -> Result<Monitor, ConfigError> {
        let stop = self.master.bus().stop.child_token();
        let shared = Arc::new(Shared {
            image: Image::new(Rules::new(self.rules)?),
            review: Default::default(),
            watches: Arc::new(Semaphore::new(watch::MAX_WATCHES)),
            master: self.master,
            stop: stop.clone(),
        });
        shared.spawn(checker::run(
            shared.clone(),
            Subscription::new(shared.clone()),
        ));
        shared.spawn(scan::follow_station_list(shared.clone()));
        shared.spawn(roll_call::run(shared.master.clone()));
        Ok(Monitor {
            shared,
            _keeps_running: Arc::new(stop.drop_guard()),
        })
    }
}
