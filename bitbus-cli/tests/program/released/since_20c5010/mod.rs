//! What came with 20c5010, and is not asked of older releases.

mod keys;
mod master_files;
mod mocks;
mod settings;
mod station_files;

use super::old_and_new;
use crate::support::*;

/// Starts the station of `station.toml`, and returns once it answers on `way`.
fn start_station(lab: &Lab, way: &str) -> Process {
    let station = lab.start("station --config station.toml");
    eventually("the station", || {
        lab.run(&format!("describe {way}")).code == Some(0)
    });
    station
}

#[track_caller]
fn wait_until_read(lab: &Lab, way: &str, words: &str) {
    eventually(words, || {
        lab.run(&format!("read {way}")).out.contains(words)
    });
}
