//! `bitbus call` and `bitbus cmd`: a station's commands, by name or by function code.

use super::connection::{Connection, Target};
use crate::output::Output;
use crate::output::text::Text;
use crate::parse::{self, Hex};
use bitbus::printable;
use bitbus_service::internal::Problem;
use bitbus_service::internal::operations::{self, CommandRequest};
use bitbus_service::internal::report::{Replied, Scalar};
use clap::Args;
use std::collections::BTreeMap;

#[derive(Args)]
pub struct CallArgs {
    #[command(flatten)]
    pub target: Target,
    /// The command's name. Without one, the station's commands are listed
    name: Option<String>,
    /// Its arguments, as in amps=5
    #[arg(value_name = "NAME=VALUE")]
    arguments: Vec<String>,
}

pub async fn call(args: CallArgs, connection: &Connection, output: Output) -> anyhow::Result<()> {
    let station = &args.target.station;
    let Some(name) = &args.name else {
        return list_commands(station, connection, output).await;
    };

    let arguments = named_arguments(&args.arguments)?;
    let called = match connection {
        Connection::Server(client) => client.call_command(station, name, &arguments).await?,
        Connection::Line(line) => {
            let station = line.station(station).await?;
            operations::call(&station, name, &arguments).await?
        }
    };
    Ok(output.print(&called)?)
}

async fn list_commands(
    station: &str,
    connection: &Connection,
    output: Output,
) -> anyhow::Result<()> {
    let commands = match connection {
        Connection::Server(client) => client.commands(station).await?,
        Connection::Line(line) => operations::commands(&line.station(station).await?).await?,
    };
    Ok(output.print_list(&commands, "the station has no named commands")?)
}

/// Every value stays text here, since only the station knows each argument's type.
fn named_arguments(words: &[String]) -> Result<BTreeMap<String, Scalar>, Problem> {
    let mut arguments = BTreeMap::new();
    for word in words {
        let Some((name, value)) = word.split_once('=') else {
            let reason = format!("{word:?} needs a name and a value, as in amps=5");
            return Err(Problem::usage(reason));
        };
        let earlier = arguments.insert(name.to_owned(), Scalar::Text(value.to_owned()));
        if earlier.is_some() {
            let reason = format!("{name} is given twice: give it once");
            return Err(Problem::usage(reason));
        }
    }
    Ok(arguments)
}

#[derive(Args)]
pub struct CmdArgs {
    #[command(flatten)]
    pub target: Target,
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
}

pub async fn cmd(args: CmdArgs, connection: &Connection, output: Output) -> anyhow::Result<()> {
    let station = &args.target.station;
    let request = CommandRequest {
        function: args.function,
        args: hex::encode(args.hex.unwrap_or_default().0),
        open_loop: args.open_loop,
        urgent: args.urgent,
    };
    let reply = match connection {
        Connection::Server(client) => client.command(station, &request).await?,
        Connection::Line(line) => {
            operations::command(&line.station(station).await?, &request).await?
        }
    };
    Ok(output.print(&reply)?)
}

impl Text for Replied {
    fn text(&self) -> String {
        printable(&self.body)
    }
}
