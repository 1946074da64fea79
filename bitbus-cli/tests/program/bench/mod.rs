//! `bitbus station --config`, with its instruments as other processes or threads.

mod check;
mod faults;
mod pymodbus;
mod text;
mod tutorial;

use crate::support::*;

/// Station 27, and how to reach it. Its port is reserved, so that it can be restarted.
struct Bench {
    station: Process,
    line: String,
    /// The arguments by which a one-shot command reaches it.
    target: String,
}

/// Starts a station whose file has `tables`.
fn start(lab: &Lab, tables: &str) -> Bench {
    let (listen, line) = reserved_line();
    lab.write(
        "station.toml",
        format!("line = '{listen}'\naddress = 27\ndir = 'bench'\n{tables}"),
    );
    Bench {
        station: restart(lab),
        target: format!("--line {line}?timeout=2s 27"),
        line,
    }
}

/// Starts the station of the `station.toml` that is there.
fn restart(lab: &Lab) -> Process {
    let station = lab.start("station --config station.toml");
    station.wait_for("station 27 is on");
    station
}
