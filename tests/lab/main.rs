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

use bitbus::Error;
use std::fmt::Debug;
use std::time::{Duration, SystemTime};

/// How far two times are from each other, whichever is the later.
fn apart(one: SystemTime, other: SystemTime) -> Duration {
    one.duration_since(other)
        .unwrap_or_else(|behind| behind.duration())
}

/// The result code with which a station has refused this.
#[track_caller]
fn refusal_code<T: Debug>(result: Result<T, Error>) -> u8 {
    result.unwrap_err().failure().unwrap().code()
}
