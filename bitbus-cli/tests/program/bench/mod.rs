//! `bitbus station --config`, with its instruments as other processes or threads.

mod check;
mod faults;
mod pymodbus;
mod text;
mod tutorial;

use crate::support::*;

/// Station 27 from `tables`, and the options by which a one-shot command reaches it.
fn start(lab: &Lab, tables: &str) -> (Process, String) {
    let (listen, connect) = tcp_line();
    lab.write(
        "station.toml",
        format!("line = '{listen}'\naddress = 27\ndir = 'bench'\n{tables}"),
    );
    (restart(lab), format!("--line {connect}?timeout=2s 27"))
}

fn restart(lab: &Lab) -> Process {
    let station = lab.start("station --config station.toml");
    station.wait_for("station 27 is on");
    station
}

#[track_caller]
fn wait_until_shown(lab: &Lab, read: &str, words: &str) {
    eventually(words, || {
        lab.run(&format!("read {read}")).out.contains(words)
    });
}
