//! The module `bitbus._native`. Its interface is in `python/bitbus/_native.pyi`.
//!
//! No thread of Rust's ever takes the GIL. What Python must do, it fetches from a queue with a
//! thread of its own: handlers, log records and the results that asyncio waits for. So Python can
//! hold up neither a line nor its own exit.

mod api;
mod declarations;
mod errors;
mod history;
mod hooks;
mod jobs;
mod line;
mod logs;
mod mailbox;
mod master;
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
        runtime::{finished_tickets, forget_parent, log_records},
        station::{Station, start_station},
        values::parse_time,
    };

    #[cfg(unix)]
    #[pymodule_export]
    use super::signals::SignalWatch;

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");
}
