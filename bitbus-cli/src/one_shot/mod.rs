//! Commands that do one thing at a station and exit.
//!
//! Each can reach its station in two ways. With `--line` it opens the line itself, as a master that
//! never polls. Otherwise it asks a running master's API. Both ways call the same functions of
//! `bitbus_service::internal::operations`, one here and one in the server, so they give the same
//! reports and the same errors.
//!
//! `connection` has the two ways and the flags that choose between them. `progress` draws the bars,
//! and `local` is the user's end of a transfer. Every other file has some commands: their
//! arguments, their work over either connection, and their results as text.

mod commands;
mod connection;
mod describe;
mod files;
mod local;
mod node;
mod ping;
mod points;
mod progress;
mod purge;
mod raw;
mod scan;

use crate::output::Output;
use crate::signals::{Stop, Work};
use anyhow::bail;
use bitbus_service::internal::{Outcome, Problem};
use clap::Subcommand;
use connection::{Connection, ConnectionArgs, Target};

#[derive(Subcommand)]
pub enum OneShot {
    /// List the stations that answer
    Scan(scan::ScanArgs),
    /// Time a station's round trips, count the line's errors, and suggest a buffer size
    Ping(ping::PingArgs),
    /// Show a station's points and named commands, with what each is for
    Describe(Target),
    /// Run a named command, and print its results
    Call(commands::CallArgs),
    /// Send a command by its function code, and print the body of its reply as hex
    Cmd(commands::CmdArgs),
    /// Send one message to any task of a node of any make, and print its reply
    Message(raw::MessageArgs),
    /// Reach a node's tasks, I/O ports and memory by BITBUS remote access and control (RAC)
    Rac(raw::RacArgs),
    /// Copy a file to a station. If it breaks off, run it again to resume
    Put(files::PutArgs),
    /// Copy a file from a station. If it breaks off, run it again to resume
    Get(files::GetArgs),
    /// List a station's files, with their sizes
    Ls(files::LsArgs),
    /// Remove a file from a station
    Rm(files::RmArgs),
    /// List a station's records: how far each has been collected, and its name in the archive
    Records(Target),
    /// Remove from a station the records that are safely in the archive and no longer written
    Purge(purge::PurgeArgs),
    /// Show a station's clock
    Time(node::TimeArgs),
    /// Read a station's points by name, or one point by its address
    Read(points::ReadArgs),
    /// Write a point, and print the value that it now holds
    Write(points::WriteArgs),
    /// Reset a station
    Reset(Target),
}

impl OneShot {
    fn connection_args(&self) -> &ConnectionArgs {
        match self {
            Self::Describe(target) | Self::Records(target) | Self::Reset(target) => {
                &target.connection
            }
            Self::Scan(args) => &args.connection,
            Self::Ping(args) => &args.target.connection,
            Self::Call(args) => &args.target.connection,
            Self::Cmd(args) => &args.target.connection,
            Self::Message(args) => &args.target.connection,
            Self::Rac(args) => &args.target.connection,
            Self::Put(args) => &args.target.connection,
            Self::Get(args) => &args.target.connection,
            Self::Ls(args) => &args.target.connection,
            Self::Rm(args) => &args.target.connection,
            Self::Purge(args) => &args.target.connection,
            Self::Time(args) => &args.target.connection,
            Self::Read(args) => &args.target.connection,
            Self::Write(args) => &args.target.connection,
        }
    }

    fn start(self, connection: &Connection, output: Output) -> Work<'_> {
        match self {
            Self::Scan(args) => Box::pin(scan::run(args, connection, output)),
            Self::Ping(args) => Box::pin(ping::run(args, connection, output)),
            Self::Describe(target) => Box::pin(describe::run(target, connection, output)),
            Self::Call(args) => Box::pin(commands::call(args, connection, output)),
            Self::Cmd(args) => Box::pin(commands::cmd(args, connection, output)),
            Self::Message(args) => Box::pin(raw::message(args, connection, output)),
            Self::Rac(args) => Box::pin(raw::rac(args, connection, output)),
            Self::Put(args) => Box::pin(files::put(args, connection, output)),
            Self::Get(args) => Box::pin(files::get(args, connection, output)),
            Self::Ls(args) => Box::pin(files::list(args, connection, output)),
            Self::Rm(args) => Box::pin(files::remove(args, connection, output)),
            Self::Records(target) => Box::pin(files::records(target, connection, output)),
            Self::Purge(args) => Box::pin(purge::run(args, connection, output)),
            Self::Time(args) => Box::pin(node::time(args, connection, output)),
            Self::Read(args) => Box::pin(points::read(args, connection, output)),
            Self::Write(args) => Box::pin(points::write(args, connection, output)),
            Self::Reset(target) => Box::pin(node::reset(target, connection, output)),
        }
    }
}

pub async fn run(command: OneShot, output: Output, stop: Stop) -> anyhow::Result<()> {
    let connection = command.connection_args().to_connection(output)?;
    let mut work = command.start(&connection, output);
    if let Connection::Server(client) = &connection {
        work = Box::pin(client.while_alive(work));
    }

    tokio::select! {
        result = work => result,
        _ = stop => {
            let reason = "interrupted: a command may have run; a transfer resumes if run again";
            bail!(Problem::new(Outcome::Unknown, reason))
        }
    }
}
