//! Which station a handle stands for, and the options of its work.

use crate::{LinkInfo, Master, StationHandle, StationStatus};
use bitbus_core::files::Progress;
use bitbus_core::internal::bounded;
use bitbus_core::{Error, Priority};
use bitbus_proto::master::Options;
use bitbus_sdlc::Address;
use std::sync::Arc;
use std::time::Duration;

impl StationHandle {
    pub(crate) fn new(master: Master, address: Address) -> Self {
        Self {
            master,
            address,
            priority: None,
            timeout: None,
            progress: None,
        }
    }

    /// The station's address.
    pub fn address(&self) -> Address {
        self.address
    }

    /// Its state and counters.
    pub fn status(&self) -> StationStatus {
        self.master
            .bus
            .driver
            .look(|engine| engine.status(self.address))
    }

    /// A handle whose work has this priority. Otherwise files are bulk and the rest is normal.
    #[must_use]
    pub fn with_priority(&self, priority: Priority) -> Self {
        Self {
            priority: Some(priority),
            ..self.clone()
        }
    }

    /// A handle whose commands, and each block of a file, fail after `timeout`. Otherwise they fail
    /// after 40 s without progress.
    #[must_use]
    pub fn with_timeout(&self, timeout: Duration) -> Self {
        Self {
            timeout: Some(bounded(timeout)),
            ..self.clone()
        }
    }

    /// A handle that reports how its file transfers advance.
    #[must_use]
    pub fn with_progress(&self, report: impl Fn(Progress) + Send + Sync + 'static) -> Self {
        Self {
            progress: Some(Arc::new(report)),
            ..self.clone()
        }
    }

    /// Opens the link if it is not open, and says what was agreed.
    pub async fn link(&self) -> Result<LinkInfo, Error> {
        Ok(self.open_link(self.options()).await?.info)
    }

    /// For work that begins now.
    pub(crate) fn options(&self) -> Options {
        let deadline = self
            .timeout
            .map(|timeout| self.master.bus.driver.timebase.now() + timeout);
        Options {
            priority: self.priority.unwrap_or_default(),
            deadline,
        }
    }
}
