//! `bitbus message` and `bitbus rac`: plain BITBUS, which nodes of any make understand.

use super::connection::{Connection, Target};
use crate::output::Output;
use crate::output::text::{Text, lines_or_done};
use crate::parse::{self, Hex};
use bitbus::printable;
use bitbus_service::internal::raw::{
    self, MessageReply, MessageRequest, PortValue, RacProtection, RacReply, RacRequest,
};
use clap::{Args, Subcommand, ValueEnum};

const MAX_TASK: u8 = 15;

#[derive(Args)]
pub struct MessageArgs {
    #[command(flatten)]
    pub target: Target,
    /// The destination task, 0 to 15. An 8044's own are 0 to 7
    #[arg(value_parser = task)]
    task: u8,
    /// The command byte
    #[arg(value_parser = parse::byte)]
    command: u8,
    /// The data, as in 01ff
    #[arg(value_parser = parse::hex)]
    hex: Option<Hex>,
    /// The header's flags: 0x40 reaches the node's own tasks, and 0x60 its extension's
    #[arg(long, value_name = "BYTE", default_value = "0x40", value_parser = parse::byte)]
    flags: u8,
    /// The source task
    #[arg(long, value_name = "TASK", default_value = "0", value_parser = task)]
    source_task: u8,
}

#[derive(Args)]
pub struct RacArgs {
    #[command(flatten)]
    pub target: Target,
    #[command(subcommand)]
    command: RacCommand,
}

#[derive(Subcommand)]
enum RacCommand {
    /// Show the node's name, version and buffer size
    Info,
    /// Show each task's function ID
    Tasks,
    /// Start the task whose descriptor is at this address
    CreateTask {
        #[arg(value_parser = parse::word)]
        descriptor: u16,
    },
    /// End a task
    DeleteTask {
        #[arg(value_parser = task)]
        task: u8,
    },
    /// Read I/O ports
    Read {
        #[arg(required = true, value_parser = parse::byte)]
        ports: Vec<u8>,
    },
    /// Write I/O ports
    Write(PortValues),
    /// Write I/O ports, and read them back
    Update(PortValues),
    /// Set these bits of I/O ports
    Or(PortValues),
    /// Keep only these bits of I/O ports
    And(PortValues),
    /// Invert these bits of I/O ports
    Xor(PortValues),
    /// Read memory
    Upload {
        #[arg(value_parser = parse::word)]
        address: u16,
        #[arg(value_parser = parse::word)]
        count: u16,
    },
    /// Write memory
    Download {
        #[arg(value_parser = parse::word)]
        address: u16,
        /// The bytes, as in 01ff
        #[arg(value_parser = parse::hex)]
        hex: Hex,
    },
    /// Set what RAC may do from now on
    Protect { protection: ProtectionArg },
}

#[derive(Args)]
struct PortValues {
    /// As in 0x10=0xff
    #[arg(required = true, value_name = "PORT=VALUE", value_parser = port_value)]
    ports: Vec<PortValue>,
}

#[derive(Clone, Copy, ValueEnum)]
enum ProtectionArg {
    Open,
    ReadOnly,
    Locked,
}

fn task(text: &str) -> Result<u8, &'static str> {
    match parse::byte(text) {
        Ok(task @ ..=MAX_TASK) => Ok(task),
        _ => Err("a task is 0 to 15"),
    }
}

fn port_value(text: &str) -> Result<PortValue, &'static str> {
    let (port, value) = text
        .split_once('=')
        .ok_or("write a port and its value, as in 0x10=0xff")?;
    Ok(PortValue {
        port: parse::byte(port)?,
        value: parse::byte(value)?,
    })
}

pub async fn message(
    args: MessageArgs,
    connection: &Connection,
    output: Output,
) -> anyhow::Result<()> {
    let station = &args.target.station;
    let request = MessageRequest {
        task: args.task,
        source_task: args.source_task,
        flags: Some(args.flags),
        command: args.command,
        data: hex::encode(args.hex.unwrap_or_default().0),
    };
    let reply = match connection {
        Connection::Server(client) => client.message(station, &request).await?,
        Connection::Line(line) => {
            raw::message(&line.node_of_any_make(station).await?, &request).await?
        }
    };
    Ok(output.print(&reply)?)
}

pub async fn rac(args: RacArgs, connection: &Connection, output: Output) -> anyhow::Result<()> {
    let station = &args.target.station;
    let request = args.command.into_request();
    let reply = match connection {
        Connection::Server(client) => client.rac(station, &request).await?,
        Connection::Line(line) => {
            raw::rac(&line.node_of_any_make(station).await?, &request).await?
        }
    };
    Ok(output.print(&reply)?)
}

impl RacCommand {
    fn into_request(self) -> RacRequest {
        match self {
            Self::Info => RacRequest::Info,
            Self::Tasks => RacRequest::Tasks,
            Self::CreateTask { descriptor } => RacRequest::CreateTask { descriptor },
            Self::DeleteTask { task } => RacRequest::DeleteTask { task },
            Self::Read { ports } => RacRequest::Read { ports },
            Self::Write(PortValues { ports }) => RacRequest::Write { ports },
            Self::Update(PortValues { ports }) => RacRequest::Update { ports },
            Self::Or(PortValues { ports }) => RacRequest::Or { ports },
            Self::And(PortValues { ports }) => RacRequest::And { ports },
            Self::Xor(PortValues { ports }) => RacRequest::Xor { ports },
            Self::Upload { address, count } => RacRequest::Upload { address, count },
            Self::Download { address, hex } => RacRequest::Download {
                address,
                data: hex::encode(hex.0),
            },
            Self::Protect { protection } => RacRequest::Protect {
                protection: match protection {
                    ProtectionArg::Open => RacProtection::Open,
                    ProtectionArg::ReadOnly => RacProtection::ReadOnly,
                    ProtectionArg::Locked => RacProtection::Locked,
                },
            },
        }
    }
}

impl Text for MessageReply {
    fn text(&self) -> String {
        let text = format!("response {:#04x}  {}", self.response, printable(&self.data));
        text.trim_end().to_owned()
    }
}

impl Text for RacReply {
    fn text(&self) -> String {
        let mut lines = Vec::new();
        if let Some(node) = &self.node {
            lines.push(format!(
                "{}  version {}  memory {:#04x}  buffer {}",
                node.name, node.version, node.memory, node.buffer
            ));
        }
        for (task, function_id) in self.tasks.iter().flatten().enumerate() {
            lines.push(match function_id {
                0 => format!("task {task:2}  none"),
                _ => format!("task {task:2}  function ID {function_id:#04x}"),
            });
        }
        for PortValue { port, value } in self.ports.iter().flatten() {
            lines.push(format!("port {port:#04x} = {value:#04x} ({value})"));
        }
        if let Some(data) = &self.data
            && !data.is_empty()
        {
            lines.push(data.clone());
        }
        lines_or_done(&lines)
    }
}
