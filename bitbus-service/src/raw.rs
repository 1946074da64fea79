//! Single messages and RAC, for nodes of any make. The command line and the HTTP API both offer them.

use crate::operations::Operation;
use crate::parse;
use crate::problem::Problem;
use bitbus::master::StationHandle;
use bitbus::wire::message::Header;
use bitbus::wire::rac::{IoOperation, Protection};
use serde::{Deserialize, Serialize};

const MAX_TASK: u8 = 15;
const MEMORY_BYTES: usize = 1 << 16;
/// What a memory address takes of a message's data.
const ADDRESS_BYTES: usize = 2;
/// What a port and its value take of a message's data.
const BYTES_FOR_A_PORT: usize = 2;

/// One message.
#[derive(Serialize, Deserialize)]
#[cfg_attr(test, derive(utoipa::ToSchema))]
#[serde(deny_unknown_fields)]
pub struct MessageRequest {
    /// The destination task, 0 to 15.
    pub task: u8,
    /// 0 to 15.
    #[serde(default)]
    pub source_task: u8,
    /// The header's flags. The default, 64, reaches the node's own tasks, and 96 its extension's.
    pub flags: Option<u8>,
    pub command: u8,
    /// As hex.
    #[serde(default)]
    pub data: String,
}

/// A message's reply.
#[derive(Serialize, Deserialize)]
#[cfg_attr(test, derive(utoipa::ToSchema))]
pub struct MessageReply {
    pub flags: u8,
    /// 0 is success, and 1 to 127 are the task's own.
    pub response: u8,
    /// As hex.
    pub data: String,
}

/// Sends one order, and gives its reply. A task over 15, or data that is not hex, is a bad request.
pub fn message<'a>(
    station: &'a StationHandle,
    request: &'a MessageRequest,
) -> Operation<'a, MessageReply> {
    Box::pin(async move {
        if request.task > MAX_TASK || request.source_task > MAX_TASK {
            return Err(Problem::bad_request("a task is 0 to 15"));
        }
        let data = parse::hex_in_request(&request.data)?;
        let header = Header {
            flags: request.flags.unwrap_or(Header::SOURCE_EXTENSION),
            node: station.address().get(),
            tasks: (request.source_task << 4) | request.task,
            code: request.command,
        };

        let reply = station.exchange(header, &data).await?;
        Ok(MessageReply {
            flags: reply.header.flags,
            response: reply.header.code,
            data: hex::encode(reply.data),
        })
    })
}

/// An I/O port and its value.
#[derive(Clone, Copy, Serialize, Deserialize)]
#[cfg_attr(test, derive(utoipa::ToSchema))]
#[serde(deny_unknown_fields)]
pub struct PortValue {
    pub port: u8,
    pub value: u8,
}

/// What RAC may do afterwards.
#[derive(Clone, Copy, Serialize, Deserialize)]
#[cfg_attr(test, derive(utoipa::ToSchema))]
#[serde(rename_all = "snake_case")]
pub enum RacProtection {
    Open,
    ReadOnly,
    Locked,
}

/// A command of remote access and control.
#[derive(Serialize, Deserialize)]
#[cfg_attr(test, derive(utoipa::ToSchema))]
#[serde(tag = "command", rename_all = "snake_case")]
pub enum RacRequest {
    Info,
    Tasks,
    CreateTask { descriptor: u16 },
    DeleteTask { task: u8 },
    Read { ports: Vec<u8> },
    Write { ports: Vec<PortValue> },
    Update { ports: Vec<PortValue> },
    Or { ports: Vec<PortValue> },
    And { ports: Vec<PortValue> },
    Xor { ports: Vec<PortValue> },
    Upload { address: u16, count: u16 },
    Download { address: u16, data: String },
    Protect { protection: RacProtection },
}

/// How a node describes itself.
#[derive(Serialize, Deserialize)]
#[cfg_attr(test, derive(utoipa::ToSchema))]
pub struct NodeReport {
    pub name: String,
    pub version: String,
    pub memory: u8,
    pub buffer: u8,
}

/// What a RAC command gave. Each has at most one of these.
#[derive(Default, Serialize, Deserialize)]
#[cfg_attr(test, derive(utoipa::ToSchema))]
pub struct RacReply {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub node: Option<NodeReport>,
    /// Each task's function ID, which is 0 where there is none.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub tasks: Option<Vec<u8>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub ports: Option<Vec<PortValue>>,
    /// As hex.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub data: Option<String>,
}

impl From<RacProtection> for Protection {
    fn from(protection: RacProtection) -> Self {
        match protection {
            RacProtection::Open => Self::Open,
            RacProtection::ReadOnly => Self::ReadOnly,
            RacProtection::Locked => Self::Locked,
        }
    }
}

/// Carries out a RAC command. Reading ports and moving memory take as many messages as they need.
pub fn rac<'a>(station: &'a StationHandle, request: &'a RacRequest) -> Operation<'a, RacReply> {
    Box::pin(async move {
        let mut reply = RacReply::default();
        match request {
            RacRequest::Info => reply.node = Some(node_report(station).await?),
            RacRequest::Tasks => reply.tasks = Some(station.function_ids().await?),
            RacRequest::CreateTask { descriptor } => {
                let data = station.create_task(*descriptor).await?;
                reply.data = Some(hex::encode(data));
            }
            RacRequest::DeleteTask { task } => station.delete_task(*task).await?,
            RacRequest::Read { ports } => reply.ports = read_ports(station, ports).await?,
            RacRequest::Write { ports } => {
                reply.ports = Some(io(station, IoOperation::Write, ports).await?);
            }
            RacRequest::Update { ports } => {
                reply.ports = Some(io(station, IoOperation::Update, ports).await?);
            }
            RacRequest::Or { ports } => {
                reply.ports = Some(io(station, IoOperation::Or, ports).await?);
            }
            RacRequest::And { ports } => {
                reply.ports = Some(io(station, IoOperation::And, ports).await?);
            }
            RacRequest::Xor { ports } => {
                reply.ports = Some(io(station, IoOperation::Xor, ports).await?);
            }
            RacRequest::Upload { address, count } => {
                let data = upload(station, *address, *count).await?;
                reply.data = Some(hex::encode(data));
            }
            RacRequest::Download { address, data } => {
                let data = parse::hex_in_request(data)?;
                download(station, *address, &data).await?;
            }
            RacRequest::Protect { protection } => station.protect((*protection).into()).await?,
        }
        Ok(reply)
    })
}

async fn node_report(station: &StationHandle) -> Result<NodeReport, Problem> {
    let node = station.node_info().await?;
    Ok(NodeReport {
        name: node.name(),
        version: node.version(),
        memory: node.memory(),
        buffer: node.buffer().get(),
    })
}

/// One message's operation on ports. It gives each with the value that the node returned.
async fn io(
    station: &StationHandle,
    operation: IoOperation,
    ports: &[PortValue],
) -> Result<Vec<PortValue>, Problem> {
    let pairs: Vec<(u8, u8)> = ports
        .iter()
        .map(|given| (given.port, given.value))
        .collect();
    let values = station.io(operation, &pairs).await?;
    let results = ports.iter().zip(values).map(|(given, value)| PortValue {
        port: given.port,
        value,
    });
    Ok(results.collect())
}

/// `None` if no port was asked for.
async fn read_ports(
    station: &StationHandle,
    ports: &[u8],
) -> Result<Option<Vec<PortValue>>, Problem> {
    let batch_size = station.link().await?.buffer.data_bytes() / BYTES_FOR_A_PORT;
    if ports.is_empty() {
        return Ok(None);
    }
    let unread: Vec<PortValue> = ports
        .iter()
        .map(|&port| PortValue { port, value: 0 })
        .collect();
    let mut values = Vec::new();
    for batch in unread.chunks(batch_size) {
        values.extend(io(station, IoOperation::Read, batch).await?);
    }
    Ok(Some(values))
}

fn check_memory_range(address: u16, count: usize) -> Result<(), Problem> {
    if usize::from(address) + count > MEMORY_BYTES {
        return Err(Problem::bad_request(
            "that runs past the end of memory, 0xffff: take fewer bytes",
        ));
    }
    Ok(())
}

/// The bytes of memory that one message holds, beside their address.
async fn max_piece_size(station: &StationHandle) -> Result<usize, Problem> {
    let link = station.link().await?;
    Ok(link.buffer.data_bytes() - ADDRESS_BYTES)
}

/// Reads the node's memory.
async fn upload(station: &StationHandle, address: u16, count: u16) -> Result<Vec<u8>, Problem> {
    check_memory_range(address, count.into())?;
    let piece_size = max_piece_size(station).await?;

    let mut bytes = Vec::new();
    for offset in (0..count).step_by(piece_size) {
        let length = usize::from(count - offset).min(piece_size);
        let piece = station
            .upload_memory(address + offset, length as u8)
            .await?;
        bytes.extend(piece);
    }
    Ok(bytes)
}

/// Writes the node's memory. An error says how much was written before it.
async fn download(station: &StationHandle, address: u16, bytes: &[u8]) -> Result<(), Problem> {
    check_memory_range(address, bytes.len())?;
    let piece_size = max_piece_size(station).await?;

    let mut written = 0;
    for piece in bytes.chunks(piece_size) {
        if let Err(error) = station
            .download_memory(address + written as u16, piece)
            .await
        {
            let problem = Problem::from(error);
            if written == 0 {
                return Err(problem);
            }
            return Err(problem.followed_by(&format!("The first {written} bytes are written")));
        }
        written += piece.len();
    }
    Ok(())
}
