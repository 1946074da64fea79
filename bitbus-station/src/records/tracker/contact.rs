//! What the station knows of the master that collects its records.

use tokio::time::Instant;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum MasterKind {
    #[default]
    Following,
    /// It copies every file that it finds in `records/`, whole, each time that it is told to look.
    Copying,
}

/// What the master has been told, and when.
#[derive(Default)]
pub(super) struct Contact {
    pub kind: MasterKind,
    /// The station's count of links, now and when the master was last told.
    pub link: u64,
    pub told_link: u64,
    pub told_turn: u64,
    pub told: Option<Instant>,
    pub surveyed: Option<Instant>,
    /// A copying master has been told to look, and has not finished listing.
    pub is_collecting: bool,
}
