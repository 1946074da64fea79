//! The master, with real stations on the simulated bus and tokio's paused clock.

mod alarms;
mod groups;
mod history;
mod monitor;
mod other_makes;
mod polling;
mod rules;
mod standby;
mod station_list;
