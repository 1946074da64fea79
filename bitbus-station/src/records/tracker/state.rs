//! All that the tracker holds.

use super::contact::Contact;
use super::cursors::Cursors;
use super::folders::Folders;
use crate::records::disk::{Directory, Snapshot, Watch};
use crate::records::faults::Troubles;
use crate::records::index::Register;
use bitbus_core::files::DirectoryLock;
use bitbus_core::internal::records::RecordId;
use std::collections::{BTreeSet, VecDeque};
use std::fs::File;
use std::io;
use std::path::PathBuf;
use std::sync::{Arc, Weak};
use std::time::{Duration, SystemTime};
use tokio::time::Instant;

/// How often whatever has failed is tried again.
pub(super) const RETRY_PERIOD: Duration = Duration::from_secs(5);

pub struct Tracker {
    pub(super) directory: Directory,
    /// `None` while another station has the directory. Its records are then left to that one.
    pub(super) lock: Option<DirectoryLock>,
    pub(super) register: Register,
    pub(super) troubles: Troubles,
    pub(super) watch: io::Result<Watch>,
    pub(super) folders: Folders,
    pub(super) cursors: Cursors,
    pub(super) contact: Contact,
    pub(super) held: VecDeque<(RecordId, Arc<File>)>,
    pub(super) snapshots: Vec<Weak<Snapshot>>,
    /// How long a record that was written in place must be left alone before a purge takes it.
    pub(super) quiet_for: Duration,
    /// Until the first scan, if the journal was absent or damaged.
    pub(super) lacks_history: bool,
    /// In the last look: the folders into which a file was surely renamed while nobody watched.
    pub(super) delivered_to: BTreeSet<PathBuf>,
    /// When a record that may grow was last written.
    pub(super) last_written: Option<Instant>,
    pub(super) next_retry: Instant,
    pub(super) now: Instant,
    pub(super) wall: SystemTime,
}
