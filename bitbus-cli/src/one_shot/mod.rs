//! Commands that do one thing and exit: on a line of their own, or through a running master.

#[path = "../../../bitbus-service/src/client/http.rs"]
pub mod client;
mod local;
mod on_line;
mod progress;
mod purge;
mod via_server;

use crate::config::Token;
use crate::operations::CommandRequest;
use crate::outcome::{Outcome, Problem};
use crate::output::Output;
use crate::parse::LINE_HELP;
use crate::parse::{self, Hex};
use crate::report::{Found, List, Plain, ValueReport};
use anyhow::bail;
use bitbus::BufferSize;
use bitbus::line::LineUrl;
use bitbus::master::{Diagnosis, StationList};
use bitbus::points::PointAddress;
use clap::{ArgGroup, Args, Subcommand};
use serde::Serialize;
use std::fmt::Display;
use std::path::PathBuf;
use std::time::Duration;

#[derive(Args, Clone)]
#[command(group(ArgGroup::new("way").args(["line", "server"]).required(true)))]
pub struct Connection {
    /// serial:DEVICE?baud=115200, tcp://HOST:PORT or tcp-listen://HOST:PORT
    #[arg(long, value_name = "URL", long_help = LINE_HELP)]
    line: Option<LineUrl>,
    /// Go through a running master instead, as in http://127.0.0.1:8149
    #[arg(long, value_name = "URL", conflicts_with_all = ["buffer", "plain"])]
    server: Option<String>,
    /// The secret that the server asks for
    #[arg(long, env = "BITBUS_TOKEN", hide_env_values = true)]
    token: Option<Token>,
    /// The largest message, 20 to 255 bytes; the smaller of the two ends' counts
    #[arg(long, value_name = "N", default_value_t)]
    buffer: BufferSize,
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
    /// The station's address, 1 to 250. With --server, also its name or LINE:ADDRESS
    station: String,
}

#[derive(Args)]
pub struct PointTarget {
    #[command(flatten)]
    connection: Connection,
    /// The station, or a point's 15-bit address after @, as in @0x0100
    #[arg(value_name = "STATION|@ADDRESS")]
    station: String,
    /// With --line and @ADDRESS: the stations among which to look
    #[arg(long, value_name = "LIST", default_value = "1-250")]
    stations: StationList,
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
    /// List a station's records: where each is in its life, and its name in the archive
    Records {
        #[command(flatten)]
        target: Target,
    },
    /// Remove from a station the records that are safely in the archive and no longer written
    Purge(purge::PurgeArgs),
    /// Show a station's clock
    Time {
        #[command(flatten)]
        target: Target,
        /// First set it to this computer's
        #[arg(long)]
        set: bool,
    },
    /// Read a station's points by name, or one point by its address
    Read {
        #[command(flatten)]
        target: PointTarget,
        /// The points' names [default: all]
        names: Vec<String>,
    },
    /// Write a point, and print the value that it now holds
    Write {
        #[command(flatten)]
        target: PointTarget,
        /// The point's name; after @ADDRESS, its new value
        #[arg(allow_hyphen_values = true)]
        name: String,
        /// Its new value
        #[arg(allow_hyphen_values = true)]
        value: Option<String>,
    },
    /// Reset a station
    Reset {
        #[command(flatten)]
        target: Target,
    },
}

impl OneShot {
    fn connection(&self) -> &Connection {
        match self {
            Self::Scan { connection, .. } => connection,
            Self::Read { target, .. } | Self::Write { target, .. } => &target.connection,
            Self::Cmd { target, .. }
            | Self::Put { target, .. }
            | Self::Get { target, .. }
            | Self::Ls { target, .. }
            | Self::Rm { target, .. }
            | Self::Records { target }
            | Self::Purge(purge::PurgeArgs { target, .. })
            | Self::Time { target, .. }
            | Self::Reset { target } => &target.connection,
        }
    }
}

pub async fn run(
    command: OneShot,
    output: Output,
    stop: impl Future<Output = ()>,
) -> anyhow::Result<()> {
    let connection = command.connection().clone();
    let work = async {
        match (&connection.server, &connection.line) {
            (Some(url), _) => {
                let client =
                    client::Client::new(url, connection.token.clone(), connection.timeout)?;
                client.watching(via_server::perform(command, &client, output)).await
            }
            (None, Some(url)) => {
                on_line::perform(command, &on_line::Opener { url, connection: &connection, output })
                    .await
            }
            (None, None) => bail!("give --line or --server"),
        }
    };
    tokio::select! {
        result = work => result,
        () = stop => bail!(Problem::new(Outcome::Unknown, "interrupted: a command may have run; a transfer resumes if run again")),
    }
}

impl PointTarget {
    /// The address, if that is what was given. `names` must then be empty.
    fn address(&self, names: &[String]) -> anyhow::Result<Option<PointAddress>> {
        let address =
            self.station.strip_prefix('@').map(str::parse).transpose().map_err(Problem::usage)?;
        if address.is_some() && !names.is_empty() {
            bail!(Problem::usage("an address already names a point: leave out the name"));
        }
        Ok(address)
    }

    /// The address or the name that is to be written, and the value.
    fn assignment(
        &self,
        name: String,
        value: Option<String>,
    ) -> anyhow::Result<(Result<PointAddress, String>, Plain)> {
        let (name, value) = match value {
            Some(value) => (Some(name), Plain::Text(value)),
            None => (None, Plain::Text(name)),
        };
        match (self.address(name.as_slice())?, name) {
            (Some(address), _) => Ok((Ok(address), value)),
            (None, Some(name)) => Ok((Err(name), value)),
            (None, None) => bail!(Problem::usage("give the point's name and then its value")),
        }
    }
}

fn command_request(
    function: u8,
    args: Option<Hex>,
    open_loop: bool,
    urgent: bool,
) -> CommandRequest {
    CommandRequest { function, args: hex::encode(args.unwrap_or_default().0), open_loop, urgent }
}

fn print_found(found: Vec<Found>, output: Output) -> anyhow::Result<()> {
    if found.is_empty() {
        bail!(Problem::new(Outcome::NeverSent, Diagnosis::NobodyAnswers));
    }
    Ok(output.print(&List(found))?)
}

fn print_files(files: Vec<impl Serialize + Display>, output: Output) -> anyhow::Result<()> {
    if output.json || !files.is_empty() {
        output.print(&List(files))?;
    }
    Ok(())
}

/// A point that was asked for by name and has failed is a failure of the command.
fn print_values(values: Vec<ValueReport>, by_name: bool, output: Output) -> anyhow::Result<()> {
    let failed = values.iter().any(|report| by_name && report.value.is_none());
    if values.is_empty() && !output.json {
        crate::output::note("the station declares no points");
        return Ok(());
    }
    output.print(&List(values))?;
    if failed && !output.json {
        bail!(Problem::new(Outcome::Refused, "a point has no value: see its reason above"));
    }
    Ok(())
}
