//! Masters and stations together, on the simulated bus and tokio's paused clock.

mod caller_faults;
mod commands;
mod extensions;
mod files;
#[path = "../harness/mod.rs"]
mod harness;
mod line_faults;
mod objects;
mod polling;
mod properties;
mod rac;
mod records;
mod station_list;
mod support;
mod time;
mod wire_contract;
