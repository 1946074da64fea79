//! The arguments and results of `bitbus message` and `bitbus rac`.

use super::target::Target;
use crate::output::text::Text;
use crate::parse::{self, Hex};
use bitbus::printable;
use bitbus_service::internal::raw::{
    MessageReply, MessageRequest, PortValue, RacProtection, RacReply, RacRequest,
};
use clap::{Args, Subcommand, ValueEnum};
use std::fmt::{self, Write};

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
    Write(Pairs),
    /// Write I/O ports, and read them back
    Update(Pairs),
    /// Set these bits of I/O ports
    Or(Pairs),
    /// Keep only these bits of I/O ports
    And(Pairs),
    /// Invert these bits of I/O ports
    Xor(Pairs),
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
struct Pairs {
    /// As in 0x10=0xff
    #[arg(required = true, value_name = "PORT=VALUE", value_parser = pair)]
    ports: Vec<PortValue>,
}

#[derive(Clone, Copy, ValueEnum)]
enum ProtectionArg {
    Open,
    ReadOnly,
    Locked,
}

fn task(text: &str) -> Result<u8, &'static str> {
    parse::byte(text)
        .ok()
        .filter(|task| *task <= 15)
        .ok_or("a task is 0 to 15")
}

fn pair(text: &str) -> Result<PortValue, &'static str> {
    let (port, value) = text
        .split_once('=')
        .ok_or("write a port and its value, as in 0x10=0xff")?;
    Ok(PortValue {
        port: parse::byte(port)?,
        value: parse::byte(value)?,
    })
}

impl MessageArgs {
    pub fn request(&self) -> MessageRequest {
        let Self {
            task,
            source_task,
            flags,
            command,
            ..
        } = *self;
        let data = hex::encode(self.hex.clone().unwrap_or_default().0);
        MessageRequest {
            task,
            source_task,
            flags: Some(flags),
            command,
            data,
        }
    }
}

impl RacArgs {
    pub fn into_request(self) -> (String, RacRequest) {
        let request = match self.command {
            RacCommand::Info => RacRequest::Info,
            RacCommand::Tasks => RacRequest::Tasks,
            RacCommand::CreateTask { descriptor } => RacRequest::CreateTask { descriptor },
            RacCommand::DeleteTask { task } => RacRequest::DeleteTask { task },
            RacCommand::Read { ports } => RacRequest::Read { ports },
            RacCommand::Write(Pairs { ports }) => RacRequest::Write { ports },
            RacCommand::Update(Pairs { ports }) => RacRequest::Update { ports },
            RacCommand::Or(Pairs { ports }) => RacRequest::Or { ports },
            RacCommand::And(Pairs { ports }) => RacRequest::And { ports },
            RacCommand::Xor(Pairs { ports }) => RacRequest::Xor { ports },
            RacCommand::Upload { address, count } => RacRequest::Upload { address, count },
            RacCommand::Download { address, hex } => RacRequest::Download {
                address,
                data: hex::encode(hex.0),
            },
            RacCommand::Protect { protection } => RacRequest::Protect {
                protection: match protection {
                    ProtectionArg::Open => RacProtection::Open,
                    ProtectionArg::ReadOnly => RacProtection::ReadOnly,
                    ProtectionArg::Locked => RacProtection::Locked,
                },
            },
        };
        (self.target.station, request)
    }
}

impl Text for MessageReply {
    fn write(&self, f: &mut String) -> fmt::Result {
        f.write_str(
            format!("response {:#04x}  {}", self.response, printable(&self.data)).trim_end(),
        )
    }
}

impl Text for RacReply {
    fn write(&self, f: &mut String) -> fmt::Result {
        let node = self.node.iter().map(|it| {
            format!(
                "{}  version {}  memory {:#04x}  buffer {}",
                it.name, it.version, it.memory, it.buffer
            )
        });
        let tasks = self
            .tasks
            .iter()
            .flat_map(|ids| ids.iter().enumerate())
            .map(|(task, id)| match id {
                0 => format!("task {task:2}  none"),
                _ => format!("task {task:2}  function ID {id:#04x}"),
            });
        let ports = self
            .ports
            .iter()
            .flatten()
            .map(|it| format!("port {:#04x} = {1:#04x} ({1})", it.port, it.value));
        let lines = node
            .chain(tasks)
            .chain(ports)
            .chain(self.data.clone().filter(|it| !it.is_empty()));
        let lines: Vec<_> = lines.map(|line| printable(&line)).collect();
        f.write_str(&if lines.is_empty() {
            "done".to_owned()
        } else {
            lines.join("\n")
        })
    }
}
