//! Keyed lines between a released node and today's.

use super::*;
use crate::exchange::{End, exchange_between};

/// The station's build makes the key, so that each also reads the other's.
fn exchange_with_a_key(station: &Lab, master: &Lab) {
    let (listen, connect) = reserved_line();
    station.ok("keygen lab.key");
    let listen = format!("{listen}?key=lab.key");
    let connect = format!("{connect}?key=lab.key");
    exchange_between(End::new(station, &listen), End::new(master, &connect), "");
}

#[test]
#[ignore = "needs a released program"]
fn a_released_station_and_its_key_work_with_a_current_master() {
    let (old, new) = old_and_new();
    exchange_with_a_key(&old, &new);
}

#[test]
#[ignore = "needs a released program"]
fn a_released_master_works_with_a_current_station_and_its_key() {
    let (old, new) = old_and_new();
    exchange_with_a_key(&new, &old);
}
