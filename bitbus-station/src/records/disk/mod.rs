//! What the system can tell about the files of other programs. All of it blocks.

mod directory;
mod snapshot;
mod inotify;
mod leases;

pub use directory::{Directory, Entry, FileId, Stamp, is_within_records};
pub use snapshot::Snapshot;
pub use inotify::{Arrival, Note, Watch, WatchId};
pub use leases::{can_see_writers, is_on_a_network, is_open_for_writing};
