//! Commands that do one thing and exit. They never poll, so requests stay for the real master.

mod local;
mod progress;

use crate::line_args::LineArgs;
use crate::outcome::{Outcome, Problem};
use crate::output::{Output, note};
use crate::parse::{self, Hex};
use crate::report::{Clock, Done, File, Found, List, Purged, Replied};
use anyhow::{Context, bail};
use bitbus::files::FileStore;
use bitbus::master::{Event, StationHandle, StationList};
use bitbus::{Address, Master, Priority};
use clap::{Args, Subcommand};
use std::path::PathBuf;
use std::time::Duration;

/// How long a listening line waits for the other end to connect.
const WAIT_FOR_CONNECTION: Duration = Duration::from_secs(30);

#[derive(Args)]
pub struct Connection {
    #[command(flatten)]
    line: LineArgs,
    /// Give up after this long [default: after 40 s without progress]
    #[arg(long, value_name = "TIME", value_parser = parse::duration)]
    timeout: Option<Duration>,
    /// Speak only the paper's protocol, without the faster extensions
    #[arg(long)]
    plain: bool,
}

#[derive(Args)]
pub struct Target {
    #[command(flatten)]
    connection: Connection,
    /// The station's address, 1 to 250
    station: Address,
}

#[derive(Subcommand)]
pub enum OneShot {
    /// List the stations that answer
    Scan {
        #[command(flatten)]
        connection: Connection,
        /// The addresses to try. Each absent one takes the line's timeout, 80 ms by default
        #[arg(long, value_name = "LIST", default_value = "1-250")]
        stations: StationList,
    },
    /// Send a command, and print the body of its reply as hex
    Cmd {
        #[command(flatten)]
        target: Target,
        /// 0 is echo; 1 to 223 (0x01 to 0xdf) are the application's
        #[arg(value_parser = parse::function)]
        function: u8,
        /// The arguments, as in 01ff
        #[arg(value_parser = parse::hex)]
        hex: Option<Hex>,
        /// Do not wait for the command to finish
        #[arg(long)]
        open_loop: bool,
        /// Go ahead of other traffic
        #[arg(long)]
        urgent: bool,
    },
    /// Copy a file to a station. If it breaks off, run it again to resume
    Put {
        #[command(flatten)]
        target: Target,
        /// The file to send, or - for standard input
        local: PathBuf,
        /// Its name on the station [default: the same]
        name: Option<String>,
    },
    /// Copy a file from a station. If it breaks off, run it again to resume
    Get {
        #[command(flatten)]
        target: Target,
        /// Its name on the station
        name: String,
        /// A file or directory to put it in, or - for standard output [default: here]
        local: Option<PathBuf>,
    },
    /// List a station's files, with their sizes
    Ls {
        #[command(flatten)]
        target: Target,
        /// Only this folder, such as records
        folder: Option<String>,
    },
    /// Remove a file from a station
    Rm {
        #[command(flatten)]
        target: Target,
        /// Its name on the station
        name: String,
    },
    /// Remove from a station the records that are safely in the archive
    Purge {
        #[command(flatten)]
        target: Target,
        /// The master's directory, which holds archive/
        #[arg(long, default_value = ".")]
        dir: PathBuf,
    },
    /// Show a station's clock
    Time {
        #[command(flatten)]
        target: Target,
        /// First set it to this computer's
        #[arg(long)]
        set: bool,
    },
    /// Reset a station
    Reset {
        #[command(flatten)]
        target: Target,
    },
}

pub async fn run(
    command: OneShot,
    output: Output,
    stop: impl Future<Output = ()>,
) -> anyhow::Result<()> {
    tokio::select! {
        result = perform(command, output) => result,
        () = stop => bail!(Problem::new(Outcome::Unknown, "interrupted: a command may have run; a transfer resumes if run again")),
    }
}

async fn perform(command: OneShot, output: Output) -> anyhow::Result<()> {
    match command {
        OneShot::Scan { connection, stations } => {
            let master = connection.open(output, None).await?;
            let found = progress::scan(&master, stations, output).await?;
            if found.is_empty() {
                bail!(Problem::new(
                    Outcome::NeverSent,
                    bitbus::master::Diagnosis::NobodyAnswers.to_string()
                ));
            }
            output.print(&List(
                found.into_iter().map(|(address, link)| Found::new(address, link)).collect(),
            ))
        }
        OneShot::Cmd { target, function, hex, open_loop, urgent } => {
            let station = target.open(output, None).await?.with_priority(if urgent {
                Priority::Urgent
            } else {
                Priority::Normal
            });
            let args = hex.unwrap_or_default().0;
            let body = match open_loop {
                true => station.send(function, &args).await.map(|()| Vec::new()),
                false => station.command(function, &args).await,
            };
            output.print(&Replied { body: hex::encode(body?) })
        }
        OneShot::Put { target, local, name } => {
            let source = local::Source::open(local, name).await?;
            let (station, bar) = progress::transfer(target.open(output, None).await?, output);
            let digest = station.put_file(&source.name, source.path()).await?;
            drop(bar);
            output.print(&File::transferred(&source.name, digest))
        }
        OneShot::Get { target, name, local } => {
            let destination = local::Destination::new(local, &name)?;
            let (station, bar) = progress::transfer(target.open(output, None).await?, output);
            let digest = station.get_file(&name, destination.path()).await?;
            drop(bar);
            if destination.finish().await? {
                output.print(&File::transferred(&name, digest))
            } else {
                Ok(())
            }
        }
        OneShot::Ls { target, folder } => {
            let files = target.open(output, None).await?.list(&folder.unwrap_or_default()).await?;
            if files.is_empty() && !output.json {
                Ok(())
            } else {
                output.print(&List(files.into_iter().map(File::from).collect()))
            }
        }
        OneShot::Rm { target, name } => {
            target.open(output, None).await?.remove(&name).await?;
            output.print(&Done { done: format!("removed {name}") })
        }
        OneShot::Purge { target, dir } => {
            let archive = dir.join("archive");
            if !archive.is_dir() {
                bail!(
                    "there is no archive at {}: give the master's directory with --dir",
                    archive.display()
                );
            }
            output.print(&Purged::from(
                target.open(output, Some(FileStore::open(archive)?)).await?.purge().await?,
            ))
        }
        OneShot::Time { target, set } => {
            let station = target.open(output, None).await?;
            if set {
                station.set_clock().await?;
            }
            output.print(&Clock::from(station.clock().await?))
        }
        OneShot::Reset { target } => {
            target.open(output, None).await?.reset().await?;
            output.print(&Done { done: format!("station {} was reset", target.station) })
        }
    }
    .context("cannot print the result")
}

impl Connection {
    async fn open(&self, output: Output, archive: Option<FileStore>) -> anyhow::Result<Master> {
        let builder = Master::builder().buffer(self.line.buffer).extensions(!self.plain);
        let master = archive
            .into_iter()
            .fold(builder, |builder, store| builder.archive(store))
            .start(self.line.open(output).await?)?;
        if self.line.line.listens() {
            note(format_args!("waiting for a station to connect to {}", self.line.line));
            let mut events = master.events();
            let connected =
                async { while !matches!(events.next().await, Some(Event::LineUp) | None) {} };
            let _ =
                tokio::time::timeout(self.timeout.unwrap_or(WAIT_FOR_CONNECTION), connected).await;
        }
        Ok(master)
    }
}

impl Target {
    async fn open(
        &self,
        output: Output,
        archive: Option<FileStore>,
    ) -> anyhow::Result<StationHandle> {
        let station = self.connection.open(output, archive).await?.station(self.station);
        Ok(self
            .connection
            .timeout
            .map_or_else(|| station.clone(), |timeout| station.with_timeout(timeout)))
    }
}
