//! Masters and stations together, on the simulated bus and tokio's paused clock.

mod alarms;
mod caller_faults;
mod commands;
mod described;
mod edits;
mod extensions;
mod files;
mod following;
mod groups;
#[path = "../harness/mod.rs"]
mod harness;
#[cfg(feature = "history")]
mod history;
mod hooks;
mod interlocks;
mod keep;
mod line_faults;
mod monitor;
mod objects;
mod other_makes;
mod peer_limits;
mod peers;
mod points;
mod polling;
mod proof;
mod properties;
mod protected_files;
mod quick_start;
mod rac;
mod records;
mod rules;
mod safe_state;
mod standby;
mod station_list;
mod support;
mod time;
mod wire_contract;
