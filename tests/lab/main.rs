//! Masters and stations together, on the simulated bus and tokio's paused clock.

mod caller_faults;
mod commands;
mod extensions;
mod files;
#[path = "../harness/mod.rs"]
mod harness;
mod line_faults;
mod objects;
mod peers;
mod properties;
mod quick_start;
mod time;
mod wire_contract;
