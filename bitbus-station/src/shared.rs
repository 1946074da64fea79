//! What a running station's tasks and handles have in common.

use crate::backlog::Backlog;
use crate::contact::Contact;
use crate::records::{RecordSaver, RecordServer};
use crate::safety::Safeguards;
use crate::settings::{NamedCommand, Settings};
use crate::status::StatusReport;
use bitbus_core::files::{FileError, FileStore};
use bitbus_core::internal::{FileServer, RemoteAccess, Tasks, Timebase, lock};
use bitbus_core::{Cause, Error};
use bitbus_proto::result::Denial;
use bitbus_proto::station::{Clock, StationCounters};
use bitbus_proto::time::StationTime;
use bitbus_sdlc::Timing;
use std::sync::{Arc, Mutex};
use tokio::sync::Notify;
use tokio_util::sync::CancellationToken;

pub(crate) struct Shared {
    pub settings: Settings,

    // The line.
    pub timing: Timing,
    pub contact: Arc<Contact>,
    /// A copy of the node's, as of its last step.
    pub counters: Mutex<StationCounters>,
    /// The segments and mailboxes.
    pub remote: RemoteAccess,
    pub status: StatusReport,

    // What a reload replaces.
    /// The points, and all that guards them.
    pub safeguards: Safeguards,
    pub commands: Mutex<Arc<[NamedCommand]>>,
    /// Absent if it has no points, or is to store no samples, and for a moment after a reload.
    pub backlog: Mutex<Option<Arc<Backlog>>>,

    // Files. The first two are present together.
    pub store: Option<FileStore>,
    pub files: Option<FileServer>,
    /// Present if the store is a directory.
    pub records: Option<RecordServer>,
    pub record_saver: RecordSaver,
    /// Wakes the task that announces records.
    pub records_changed: Notify,

    // Time.
    /// Counts the uptime, which is the time of the node and of the clock.
    pub timebase: Timebase,
    pub clock: Mutex<Clock>,
    /// Wakes the task that asks the master for the time.
    pub sync_wanted: Notify,

    // Stopping.
    pub stop: CancellationToken,
    /// A child of `stop`, which each reset cancels and replaces. Every handler's token is its
    /// child.
    pub epoch: Mutex<CancellationToken>,
    pub tasks: Tasks,
}

impl Shared {
    pub fn epoch(&self) -> CancellationToken {
        lock(&self.epoch).clone()
    }

    /// Cancels all that the handlers have begun.
    pub fn end_epoch(&self) {
        let mut epoch = lock(&self.epoch);
        let ended = std::mem::replace(&mut *epoch, self.stop.child_token());
        ended.cancel();
    }

    /// Numbers the present link. Each may lead to another master.
    pub fn link(&self) -> u64 {
        lock(&self.counters).links
    }

    pub fn backlog(&self) -> Option<Arc<Backlog>> {
        lock(&self.backlog).clone()
    }

    pub fn require_store(&self) -> Result<&FileStore, FileError> {
        let advice = "this station keeps no files: give its builder a store with `files`";
        let no_store = || Error::NeverSent(Cause::Invalid(advice.to_owned())).into();
        self.store.as_ref().ok_or_else(no_store)
    }

    pub fn read_clock(&self) -> StationTime {
        lock(&self.clock).read(self.timebase.now())
    }

    pub fn set_clock(&self, grant: &[u8]) -> Result<(), Denial> {
        lock(&self.clock).set(grant, self.timebase.now())
    }
}
