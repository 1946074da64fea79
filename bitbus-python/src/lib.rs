//! The module `bitbus._native`: the part of the Python package `bitbus` that is written in Rust.
//!
//! It stands on top of the `bitbus` crate, the service and the program, and only the package in
//! `python/` uses it. `python/bitbus/_native.pyi` has its interface, and the tests are in Python.
//!
//! # No Rust thread ever takes the GIL
//!
//! A thread that needs the GIL can be held up for as long as Python likes, and hangs or crashes if
//! it asks during Python's exit. A line must be served all the same. So Rust never calls Python.
//! Whatever Python must do waits in a queue, and a thread of Python's own fetches it:
//!
//! | What | Waits in | Is fetched by |
//! | --- | --- | --- |
//! | A call of a station's handler | `jobs::JobQueue` | the instrument's worker thread |
//! | A result that asyncio awaits | an `outbox::Outbox` | `finished_tickets` |
//! | A line of the log | another | `take_log` |
//! | A signal | `signals::SignalWatch` | the signals' thread |
//!
//! The other way round, a method that would wait returns a `Pending` at once, and Python chooses
//! how to wait for it.
//!
//! # A worked case
//!
//! A script calls `bench.read("temperature")`, on a station in the same process.
//!
//! 1. `Api::read` copies its arguments into a future, and returns that as a `Pending`.
//! 2. `Pending::wait` lets go of the GIL, and polls the future, which queues an order for the line.
//! 3. The line's task sends it. The station's `Hook::read` submits a call to the `JobQueue`.
//! 4. A Python worker comes back from `JobQueue::wait`, takes the GIL, and calls the driver. Its
//!    `Job::finish` sends the value to the hook, and the station replies.
//! 5. The future is ready. The script's thread takes the GIL again, and makes a `float`.
//!
//! # The files
//!
//! - Threads: `runtime` (the one tokio runtime), `waiting` (how a Python thread blocks on it),
//!   `pending`, `outbox`, `logs` and `signals`.
//! - A master: `master` starts one, `rules` converts its rules, `api` talks to it, and `history`
//!   reads its directory.
//! - A station: `declarations`, `point` and `settings` convert what Python has declared, `station`
//!   runs it, and `hooks` and `jobs` carry its calls to Python.
//! - Both: `line`, `values` and `errors`.

mod api;
mod declarations;
mod errors;
mod history;
mod hooks;
mod jobs;
mod line;
mod logs;
mod master;
mod outbox;
mod pending;
mod point;
mod rules;
mod runtime;
mod settings;
#[cfg(unix)]
mod signals;
mod station;
mod values;
mod waiting;

use pyo3::prelude::*;
use std::ffi::OsString;

/// Runs the `bitbus` program, and returns its exit code.
#[pyfunction]
fn run_program(py: Python<'_>, arguments: Vec<OsString>) -> u8 {
    py.detach(|| bitbus_cli::run_program(arguments))
}

#[pymodule]
mod _native {
    #[pymodule_export]
    use super::{
        api::{Api, Stream, connect},
        history::read_history,
        jobs::{Job, JobQueue},
        line::SimBus,
        master::{start_lab, start_master},
        pending::{Pending, pause},
        point::{Point, check_command},
        run_program,
        runtime::{finished_tickets, forget_parent, take_log, wait_for_log},
        station::{Station, start_station},
        values::parse_time,
    };

    #[cfg(unix)]
    #[pymodule_export]
    use super::signals::SignalWatch;

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");
}
