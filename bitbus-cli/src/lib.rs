//! The `bitbus` program, as a library so that the Python package can carry it too.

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
mod signals;
mod simulate;
mod station;
mod watch;

/// The Python package reaches a running master through this client.
#[doc(hidden)]
pub use client::Client;

use clap::{Parser, Subcommand};
use output::{Log, Output};
use signals::until;
use std::ffi::OsString;
use std::time::Duration;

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
    /// Play a power supply and a climate chamber, to try a station.toml without hardware
    Simulate(simulate::SimulateArgs),
    /// Be a station: keep files and records, and run the instruments of a station.toml
    Station(station::StationArgs),
    /// Be the master: poll stations, give them time and files, archive their records
    Master(master::MasterArgs),
    #[command(flatten)]
    OneShot(one_shot::OneShot),
    /// List a running master's alarms, or acknowledge or shelve them
    Alarms(alarms::AlarmsArgs),
    /// Send a test notice by each [[notify]] table
    Notify(notify::NotifyArgs),
    /// Have a running master read its lab.toml again, or a station its station.toml, as SIGHUP does
    Reload(notify::ReloadArgs),
    /// Export the points' history as CSV or Parquet, or back it up
    History(history::HistoryArgs),
    /// Have a running master sample some points fast, into its history
    Watch(watch::WatchArgs),
    /// List this computer's serial ports, with the names that last
    Ports,
    /// Make a key for both ends of a TCP line
    Keygen(keygen::KeygenArgs),
    /// Show the frames in a logic-analyser capture, a pcap file or a dump of bytes
    Decode(analyse::DecodeArgs),
    /// Show the frames on a line, without ever sending
    Sniff(analyse::SniffArgs),
}

/// Runs the program, once in a process, and returns its exit code. The first argument is its name.
#[doc(hidden)]
pub fn run_program(arguments: impl IntoIterator<Item = OsString>) -> u8 {
    let Arguments {
        command,
        json,
        verbose,
    } = Arguments::parse_from(arguments);
    let output = Output {
        json,
        verbose: verbose > 0,
    };
    let _flush = output::FlushAtExit;
    match run(command, output) {
        Ok(()) => 0,
        Err(error) => exit::report(&error, output),
    }
}

fn run(command: Command, output: Output) -> anyhow::Result<()> {
    output.start_logging(match command {
        Command::Station(_) | Command::Master(_) | Command::Simulate(_) => Log::Everything,
        Command::Demo(_) => Log::OwnOnly,
        _ => Log::Warnings,
    });
    if let Command::Decode(args) = command {
        // It needs no runtime, and Ctrl-C may simply end it.
        return analyse::decode(args, output);
    }
    let paused = matches!(&command, Command::Demo(demo) if demo.simulated_time);
    // One thread is enough for any line, and disks have their own.
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .start_paused(paused)
        .build()?;
    let result = runtime.block_on(async {
        let stop = signals::on_signal()?;
        match command {
            Command::Demo(args) => demo::run(args, output, stop).await,
            Command::Station(args) => station::run(args, output, stop).await,
            Command::Simulate(args) => simulate::run(args, stop).await,
            Command::Master(args) => master::run(args, output, stop).await,
            Command::History(args) => until(stop, history::run(args, output)).await,
            Command::Watch(args) => until(stop, watch::run(args, output)).await,
            Command::Alarms(args) => until(stop, alarms::run(args, output)).await,
            Command::Notify(args) => until(stop, notify::notify(args, output)).await,
            Command::Reload(args) => until(stop, notify::reload(args, output)).await,
            Command::Sniff(args) => analyse::sniff(args, output, stop).await,
            Command::Ports => ports::run(output),
            Command::Keygen(args) => keygen::run(args, output),
            Command::Decode(_) => Ok(()),
            Command::OneShot(command) => one_shot::run(command, output, stop).await,
        }
    });
    // A stalled disk must not keep the program from ending. Every write is safe to interrupt.
    runtime.shutdown_timeout(Duration::from_secs(1));
    result
}
