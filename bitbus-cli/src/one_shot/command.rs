//! The commands and their arguments.

use super::ping::PingArgs;
use super::purge::PurgeArgs;
use super::raw::{MessageArgs, RacArgs};
use super::scan;
use super::target::{Connection, PointTarget, Target};
use crate::parse::{self, Hex};
use bitbus::master::StationList;
use bitbus_service::internal::Problem;
use bitbus_service::internal::operations::CommandRequest;
use bitbus_service::internal::report::Scalar;
use clap::Subcommand;
use std::collections::BTreeMap;
use std::path::PathBuf;

#[derive(Subcommand)]
pub enum OneShot {
    /// List the stations that answer
    Scan {
        #[command(flatten)]
        connection: Connection,
        /// The addresses to try. Each absent one takes the line's timeout, 80 ms by default
        #[arg(long, value_name = "LIST", default_value = "1-250")]
        stations: StationList,
        /// Try each of these baud rates, as in 9600,19200, or with no list the usual ones
        #[arg(long, value_name = "LIST", num_args = 0..=1, value_delimiter = ',', default_missing_value = scan::USUAL, conflicts_with = "server", value_parser = clap::value_parser!(u32).range(50..))]
        bauds: Vec<u32>,
    },
    /// Time a station's round trips, count the line's errors, and suggest a buffer size
    Ping(PingArgs),
    /// Show a station's points and named commands, with what each is for
    Describe {
        #[command(flatten)]
        target: Target,
    },
    /// Run a named command, and print its results
    Call {
        #[command(flatten)]
        target: Target,
        /// The command's name. Without one, the station's commands are listed
        name: Option<String>,
        /// Its arguments, as in amps=5
        #[arg(value_name = "NAME=VALUE")]
        arguments: Vec<String>,
    },
    /// Send a command by its function code, and print the body of its reply as hex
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
    /// Send one message to any task of a node of any make, and print its reply
    Message(MessageArgs),
    /// Reach a node's tasks, I/O ports and memory by remote access and control
    Rac(RacArgs),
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
    Purge(PurgeArgs),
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
    pub fn connection(&self) -> &Connection {
        match self {
            Self::Scan { connection, .. } => connection,
            Self::Read { target, .. } | Self::Write { target, .. } => &target.connection,
            Self::Cmd { target, .. }
            | Self::Describe { target }
            | Self::Call { target, .. }
            | Self::Put { target, .. }
            | Self::Get { target, .. }
            | Self::Ls { target, .. }
            | Self::Rm { target, .. }
            | Self::Records { target }
            | Self::Purge(PurgeArgs { target, .. })
            | Self::Ping(PingArgs { target, .. })
            | Self::Message(MessageArgs { target, .. })
            | Self::Rac(RacArgs { target, .. })
            | Self::Time { target, .. }
            | Self::Reset { target } => &target.connection,
        }
    }
}

pub fn named_arguments(words: &[String]) -> Result<BTreeMap<String, Scalar>, Problem> {
    let mut arguments = BTreeMap::new();
    for word in words {
        let (name, value) = (word.split_once('=')).ok_or_else(|| {
            Problem::usage(format!("{word:?} needs a name and a value, as in amps=5"))
        })?;
        if arguments
            .insert(name.to_owned(), Scalar::Text(value.to_owned()))
            .is_some()
        {
            return Err(Problem::usage(format!(
                "{name} is given twice: give it once"
            )));
        }
    }
    Ok(arguments)
}

pub fn command_request(
    function: u8,
    args: Option<Hex>,
    open_loop: bool,
    urgent: bool,
) -> CommandRequest {
    CommandRequest {
        function,
        args: hex::encode(args.unwrap_or_default().0),
        open_loop,
        urgent,
    }
}
