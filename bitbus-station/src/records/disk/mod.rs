//! What the system can tell about the files of other programs. All of it blocks.
//!
//! | Question | Linux | Elsewhere |
//! | --- | --- | --- |
//! | What is at a path? | `directory` | `directory` |
//! | What has happened there? | `inotify`, as `events` | `unwatched`: nothing is told |
//! | Does a file have a writer? | `leases` | `sharing` |
//!
//! `snapshot` copies a file that will not hold still.

mod directory;
mod events;
#[cfg(target_os = "linux")]
mod inotify;
#[cfg(target_os = "linux")]
mod leases;
#[cfg(not(target_os = "linux"))]
mod sharing;
mod snapshot;
#[cfg(not(target_os = "linux"))]
mod unwatched;

pub use directory::{Directory, Entry, FileId, FileStat, is_within_records};
pub use events::{Arrival, Events, PathEvents, SeenFile, Sighting, Sightings, WatchId};
#[cfg(target_os = "linux")]
pub use inotify::Watch;
#[cfg(target_os = "linux")]
pub use leases::{can_see_writers, is_on_a_network, is_open_for_writing};
#[cfg(not(target_os = "linux"))]
pub use sharing::{can_see_writers, is_on_a_network, is_open_for_writing};
pub use snapshot::Snapshot;
#[cfg(not(target_os = "linux"))]
pub use unwatched::Watch;

/// On Windows, a file that is open here cannot be replaced by its writer, nor opened by one that
/// shares nothing. So it is open only for moments, and not asked about while it is in use.
pub const OPENING_DISTURBS: bool = cfg!(windows);
