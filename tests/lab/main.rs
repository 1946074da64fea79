//! Masters and stations together, on the simulated bus and tokio's paused clock.

mod commands;
mod files;
mod objects;
mod polling;
mod rac;
mod records;
mod station_list;
mod support;
mod time;
mod wire_contract;
