//! What a running station remembers of its file, so that a reload changes only what differs.

use super::points::PortOutline;
use bitbus::points::Datum;
use bitbus::station::AnyPoint;
use std::collections::{BTreeMap, BTreeSet};
use std::path::PathBuf;

pub(super) struct Outline {
    /// By key, the settings that only a restart changes, as they were written.
    pub fixed: BTreeMap<&'static str, String>,
    /// One for each port, in their order.
    pub ports: Vec<PortOutline>,
    /// By name, the points that the station itself holds.
    pub held: BTreeMap<String, Held>,
    /// All points, by name.
    pub points: BTreeMap<String, AnyPoint>,
    pub commands: BTreeSet<String>,
    /// The file, its models and its key, which the line must not change.
    pub sources: Vec<PathBuf>,
    pub is_guarded: bool,
    /// The file does not say whether outputs go to their safe values when the station stops.
    pub leaves_exit_unsaid: bool,
}

pub(super) struct Held {
    pub signature: String,
    /// What the file gave it.
    pub first_value: Option<Datum>,
}
