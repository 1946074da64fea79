//! What a running station remembers of its file, so that a reload changes only what differs.

use bitbus::points::Datum;
use bitbus::station::AnyPoint;
use std::collections::{HashMap, HashSet};
use std::path::PathBuf;

pub(super) struct Outline {
    /// All the settings that only a restart changes, in the alphabetical order of their keys.
    pub fixed: Vec<FixedSetting>,
    /// One for each port, in their order.
    pub ports: Vec<PortOutline>,
    /// By name, the points that the station itself holds. Each is in `points` too.
    pub held: HashMap<String, HeldOutline>,
    /// All points, by name.
    pub points: HashMap<String, AnyPoint>,
    /// The names of the `[[command]]` tables.
    pub commands: HashSet<String>,
    /// The file, its models and its key, which the line must not change.
    pub sources: Vec<PathBuf>,
    /// It has an interlock or a safe state.
    pub is_guarded: bool,
    /// The file does not say whether outputs go to their safe values when the station stops.
    pub leaves_exit_unsaid: bool,
}

#[derive(PartialEq, Eq)]
pub(super) struct FixedSetting {
    pub key: &'static str,
    /// `None` if the file leaves it out.
    pub written: Option<String>,
}

/// Is equal for two ports whose instruments and points are declared alike.
#[derive(Default, PartialEq, Eq)]
pub(super) struct PortOutline {
    /// Its device, or its host and port.
    pub endpoint: String,
    /// The names of its points.
    pub points: HashSet<String>,
    /// Of the tables of its instruments and its points.
    pub signatures: HashSet<String>,
}

/// A point that has no instrument.
#[derive(PartialEq)]
pub(super) struct HeldOutline {
    pub signature: String,
    /// What the file gave it.
    pub first_value: Option<Datum>,
}
