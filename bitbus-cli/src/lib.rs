//! The `bitbus` program. It is a library only so that the Python package can carry it too, and
//! nothing here is public API.
//!
//! The program parses arguments and prints results. The work is done by the crates below it:
//! `bitbus` for lines, masters and stations, `bitbus-service` for `lab.toml` and the HTTP API,
//! `bitbus-branch` for `station.toml`, and `bitbus-capture` for capture files.
//!
//! # The path of a command
//!
//! Take `bitbus read --server URL 27 voltage`. `run_program` parses it into a `Command`, starts
//! the log and a runtime with one thread, and listens for Ctrl-C. `one_shot` sees that it goes
//! through a running master, so `client` asks its API. The answer is a *report*: one of
//! `bitbus-service`'s structs, which `output` prints as text or as JSON. With `--line`, the same
//! report comes from a master that lasts for this one command. A failure becomes a `Problem`, and
//! `exit` turns its outcome into the exit code.
//!
//! # Map
//!
//! A subcommand's module has its arguments and the function that runs it. The doc comments of the
//! arguments are the `--help` texts, so they are written for users.
//!
//! | Subcommands | Modules |
//! | --- | --- |
//! | Those that run until they are stopped | `master`, `station/`, `demo/`, `simulate` |
//! | `scan`, `read`, `put` and others that do one thing at a station | `one_shot/` |
//! | Those that ask a running master | `alarms`, `history`, `notify`, `reload`, `watch` |
//! | `decode` and `sniff` | `analyse/` |
//! | Those that need no line | `keygen`, `ports` |
//!
//! | They share | Modules |
//! | --- | --- |
//! | Results, the log, and the queues that keep both from blocking | `output/` |
//! | The message and the exit code of a failure | `exit` |
//! | Ctrl-C, SIGTERM and SIGHUP | `signals` |
//! | `--server`, and the client of a master's API | `server`, `client/` |
//! | `--http`, `--capture`, and the parsers of values | `http`, `capture`, `parse` |

mod alarms;
mod analyse;
mod capture;
mod client;
mod demo;
mod exit;
mod history;
mod http;
mod keygen;
mod master;
mod notify;
mod one_shot;
mod output;
mod parse;
mod ports;
mod reload;
mod server;
mod signals;
mod simulate;
mod station;
mod watch;

/// `bitbus-python` reaches a running master through this client.
#[doc(hidden)]
pub use client::Client;

use clap::{Parser, Subcommand};
use output::{LogLevel, Output};
use signals::{Stop, Work, interruptible};
use std::ffi::OsString;
use std::time::Duration;

/// How long the program's end waits for a stalled disk. Every write is safe to interrupt.
const SHUTDOWN_TIMEOUT: Duration = Duration::from_secs(1);

/// Distributed lab control over RS-485 or TCP: one master and up to 250 stations.
///
/// Try `bitbus demo` first: it needs no hardware.
#[derive(Parser)]
#[command(name = "bitbus", version, max_term_width = 100, after_help = exit::EXIT_CODES)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
    /// Print results as JSON, for programs
    #[arg(long, global = true)]
    json: bool,
    /// Show every frame, decoded, on standard error
    #[arg(short, long, global = true, action = clap::ArgAction::Count)]
    verbose: u8,
}

#[derive(Subcommand)]
enum Command {
    /// Run ten battery benches and their master on a simulated bus
    Demo(demo::DemoArgs),
    /// Simulate a power supply and a climate chamber, to try a station.toml without hardware
    Simulate(simulate::SimulateArgs),
    /// Be a station: serve files and records, and run the instruments of a station.toml
    Station(station::StationArgs),
    /// Be the master: poll stations, give them time and files, archive their records
    Master(master::MasterArgs),
    #[command(flatten)]
    OneShot(one_shot::OneShot),
    /// List a running master's alarms, or acknowledge or shelve them
    Alarms(alarms::AlarmsArgs),
    /// Send a test notice through each [[notify]] table of lab.toml
    Notify(notify::NotifyArgs),
    /// Have a running master read its lab.toml again, or a station its station.toml, as SIGHUP does
    Reload(reload::ReloadArgs),
    /// Export the points' history as CSV or Parquet, or back it up
    History(history::HistoryArgs),
    /// Have a running master sample some points at a high rate, and store them in its history
    Watch(watch::WatchArgs),
    /// List this computer's serial ports, by names that stay the same after replugging
    Ports,
    /// Make a key for both ends of a TCP line
    Keygen(keygen::KeygenArgs),
    /// Show the frames in a logic-analyser capture, a pcap file or a dump of bytes
    Decode(analyse::DecodeArgs),
    /// Show the frames on a line, without ever sending
    Sniff(analyse::SniffArgs),
}

/// Runs the program, once in a process, and returns its exit code. The first argument is its name.
///
/// `main.rs` calls this, and so does `bitbus-python` for the `bitbus` command of its wheel.
#[doc(hidden)]
pub fn run_program(arguments: impl IntoIterator<Item = OsString>) -> u8 {
    // A generic body would be compiled again in each caller's crate.
    parse_and_run(arguments.into_iter().collect())
}

fn parse_and_run(arguments: Vec<OsString>) -> u8 {
    let arguments = Arguments::parse_from(arguments);
    let output = Output {
        json: arguments.json,
        verbose: arguments.verbose > 0,
    };
    let _flush = output::FlushAtExit;
    output.start_logging(arguments.command.log_level());

    let result = match arguments.command {
        // It needs no runtime, and Ctrl-C may simply end it.
        Command::Decode(args) => analyse::decode(args, output),
        command => run_in_runtime(command, output),
    };
    match result {
        Ok(()) => 0,
        Err(error) => exit::report(&error, output),
    }
}

fn run_in_runtime(command: Command, output: Output) -> anyhow::Result<()> {
    let is_time_simulated = matches!(&command, Command::Demo(demo) if demo.simulated_time);
    // One thread is enough for any line, and disks have their own.
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .start_paused(is_time_simulated)
        .build()?;

    let result = runtime.block_on(async {
        let stop = signals::listen_for_stop()?;
        command.start(output, stop).await
    });
    runtime.shutdown_timeout(SHUTDOWN_TIMEOUT);
    result
}

impl Command {
    fn log_level(&self) -> LogLevel {
        match self {
            Self::Station(_) | Self::Master(_) | Self::Simulate(_) => LogLevel::Everything,
            Self::Demo(_) => LogLevel::ProgramOnly,
            _ => LogLevel::Warnings,
        }
    }

    fn start(self, output: Output, stop: Stop) -> Work<'static> {
        match self {
            // These end in their own way when they are told to stop.
            Self::Demo(args) => Box::pin(demo::run(args, output, stop)),
            Self::Station(args) => Box::pin(station::run(args, output, stop)),
            Self::Simulate(args) => Box::pin(simulate::run(args, stop)),
            Self::Master(args) => Box::pin(master::run(args, output, stop)),
            Self::Sniff(args) => Box::pin(analyse::sniff(args, output, stop)),
            Self::OneShot(command) => Box::pin(one_shot::run(command, output, stop)),

            Self::History(args) => interruptible(stop, Box::pin(history::run(args, output))),
            Self::Watch(args) => interruptible(stop, Box::pin(watch::run(args, output))),
            Self::Alarms(args) => interruptible(stop, Box::pin(alarms::run(args, output))),
            Self::Notify(args) => interruptible(stop, Box::pin(notify::run(args, output))),
            Self::Reload(args) => interruptible(stop, Box::pin(reload::run(args, output))),

            Self::Ports => Box::pin(async move { ports::run(output) }),
            Self::Keygen(args) => Box::pin(async move { keygen::run(args, output) }),
            Self::Decode(args) => Box::pin(async move { analyse::decode(args, output) }),
        }
    }
}
