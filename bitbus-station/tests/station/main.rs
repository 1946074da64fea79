//! The station, with a real master on the simulated bus and tokio's paused clock.
#![cfg(not(bitbus_loom))]

mod described;
mod edits;
mod following;
mod hooks;
mod interlocks;
mod keep;
mod peer_limits;
mod points;
mod proof;
mod protected_files;
mod rac;
mod records;
mod safe_state;
