//! How far what the machine knows has been saved.

use super::interlock::Unsaved;
use tokio::time::Instant;

/// What the disk has, as the driver last said.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Disk {
    /// The latest revision that is on it.
    pub revision: u64,
    /// Why the last save failed.
    pub problem: Option<String>,
}

impl Disk {
    /// For a station that has nowhere to save, so that nothing waits to be saved.
    pub const NONE: Self = Self {
        revision: u64::MAX,
        problem: None,
    };
}

/// Numbers the changes of what must outlast a restart.
#[derive(Clone, Debug, Default)]
pub(crate) struct Saving {
    /// Grows whenever that may have changed, also across reloads.
    revision: u64,
    /// The latest revision that must not wait to be saved. It is never above `revision`.
    urgent_revision: u64,
    disk: Disk,
}

impl Saving {
    pub fn revision(&self) -> u64 {
        self.revision
    }

    pub fn urgent_revision(&self) -> u64 {
        self.urgent_revision
    }

    pub(super) fn problem(&self) -> Option<&str> {
        self.disk.problem.as_deref()
    }

    pub(super) fn note_change(&mut self) {
        self.revision += 1;
    }

    pub(super) fn note_urgent_change(&mut self) {
        self.note_change();
        self.urgent_revision = self.revision;
    }

    /// Returns whether a problem has begun, changed or ended.
    pub(super) fn note_disk(&mut self, disk: Disk) -> bool {
        let is_new = disk.problem != self.disk.problem;
        self.disk = disk;
        is_new
    }

    /// What a trip that begins `now` must wait for: the next revision, unless there is no disk.
    pub(super) fn awaited_by_trip(&self, now: Instant) -> Option<Unsaved> {
        let revision = self.revision + 1;
        let unsaved = Unsaved {
            since: now,
            revision,
        };
        (revision > self.disk.revision).then_some(unsaved)
    }

    /// The same count for the machine that a reload makes.
    pub(super) fn reloaded(&self) -> Self {
        Self {
            urgent_revision: 0,
            ..self.clone()
        }
    }
}
