//! What came with 20c5010, and is not asked of older releases.

mod keys;
mod master_files;
mod mocks;
mod settings;
mod station_files;

use super::old_and_new;
use crate::support::*;

/// Starts the station of `station.toml`, and returns once it answers as `target`.
fn start_station(lab: &Lab, target: &str) -> Process {
    let station = lab.start("station --config station.toml");
    eventually("the station", || {
        lab.succeeds(&format!("describe {target}"))
    });
    station
}
