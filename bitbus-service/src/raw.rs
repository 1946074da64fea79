//! Single messages and RAC, for nodes of any make. The command line and the HTTP API both offer them.

use crate::parse;
use crate::problem::Problem;
use bitbus::master::StationHandle;
use bitbus::wire::message::Header;
use bitbus::wire::rac::{IoOperation, Protection};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

/// One message.
#[derive(Serialize, Deserialize, ToSchema)]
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
#[derive(Serialize, Deserialize, ToSchema)]
pub struct MessageReply {
    pub flags: u8,
    /// 0 is success, and 1 to 127 are the task's own.
    pub response: u8,
    /// As hex.
    pub data: String,
}

pub async fn message(
    station: &StationHandle,
    request: &MessageRequest,
) -> Result<MessageReply, Problem> {
    let MessageRequest {
        task,
        source_task,
        flags,
        command,
        data,
    } = request;
    if *task.max(source_task) > 15 {
        return Err(Problem::bad_request("a task is 0 to 15"));
    }
    let (flags, data) = (
        flags.unwrap_or(Header::SOURCE_EXTENSION),
        parse::hex(data).map_err(Problem::bad_request)?.0,
    );
    let header = Header {
        flags,
        node: station.address().get(),
        tasks: source_task << 4 | task,
        code: *command,
    };
    let reply = station.exchange(header, &data).await?;
    Ok(MessageReply {
        flags: reply.header.flags,
        response: reply.header.code,
        data: hex::encode(reply.data),
    })
}

/// An I/O port and its value.
#[derive(Clone, Copy, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct PortValue {
    pub port: u8,
    pub value: u8,
}

/// What RAC may do afterwards.
#[derive(Clone, Copy, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum RacProtection {
    Open,
    ReadOnly,
    Locked,
}

/// A command of remote access and control.
#[derive(Serialize, Deserialize, ToSchema)]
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
#[derive(Serialize, Deserialize, ToSchema)]
pub struct NodeReport {
    pub name: String,
    pub version: String,
    pub memory: u8,
    pub buffer: u8,
}

/// What a RAC command gave. Each has at most one of these.
#[derive(Default, Serialize, Deserialize, ToSchema)]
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

pub async fn rac(station: &StationHandle, request: &RacRequest) -> Result<RacReply, Problem> {
    let mut reply = RacReply::default();
    let io = async |operation, ports: &[PortValue]| {
        let pairs: Vec<_> = ports.iter().map(|it| (it.port, it.value)).collect();
        let values = station.io(operation, &pairs).await?;
        Ok::<Option<Vec<_>>, Problem>(Some(
            ports
                .iter()
                .zip(values)
                .map(|(it, value)| PortValue { value, ..*it })
                .collect(),
        ))
    };
    match request {
        RacRequest::Info => {
            let node = station.node_info().await?;
            let (name, version, memory, buffer) = (
                node.name(),
                node.version(),
                node.memory(),
                node.buffer().get(),
            );
            reply.node = Some(NodeReport {
                name,
                version,
                memory,
                buffer,
            });
        }
        RacRequest::Tasks => reply.tasks = Some(station.function_ids().await?),
        RacRequest::CreateTask { descriptor } => {
            reply.data = Some(hex::encode(station.create_task(*descriptor).await?))
        }
        RacRequest::DeleteTask { task } => station.delete_task(*task).await?,
        RacRequest::Read { ports } => {
            let ports: Vec<_> = ports
                .iter()
                .map(|&port| PortValue { port, value: 0 })
                .collect();
            for batch in ports.chunks(station.link().await?.buffer.data_bytes() / 2) {
                reply
                    .ports
                    .get_or_insert_default()
                    .extend(io(IoOperation::Read, batch).await?.into_iter().flatten());
            }
        }
        RacRequest::Write { ports } => reply.ports = io(IoOperation::Write, ports).await?,
        RacRequest::Update { ports } => reply.ports = io(IoOperation::Update, ports).await?,
        RacRequest::Or { ports } => reply.ports = io(IoOperation::Or, ports).await?,
        RacRequest::And { ports } => reply.ports = io(IoOperation::And, ports).await?,
        RacRequest::Xor { ports } => reply.ports = io(IoOperation::Xor, ports).await?,
        RacRequest::Upload { address, count } => {
            reply.data = Some(hex::encode(upload(station, *address, *count).await?))
        }
        RacRequest::Download { address, data } => {
            download(
                station,
                *address,
                &parse::hex(data).map_err(Problem::bad_request)?.0,
            )
            .await?
        }
        RacRequest::Protect { protection } => {
            let protection = match protection {
                RacProtection::Open => Protection::Open,
                RacProtection::ReadOnly => Protection::ReadOnly,
                RacProtection::Locked => Protection::Locked,
            };
            station.protect(protection).await?;
        }
    }
    Ok(reply)
}

/// The bytes of memory that one message holds, beside their address.
async fn piece_size(station: &StationHandle, address: u16, count: usize) -> Result<usize, Problem> {
    if usize::from(address) + count > 1 << 16 {
        return Err(Problem::bad_request(
            "that runs past the end of memory, 0xffff: take fewer bytes",
        ));
    }
    Ok(station.link().await?.buffer.data_bytes() - 2)
}

async fn upload(station: &StationHandle, address: u16, count: u16) -> Result<Vec<u8>, Problem> {
    let (most, mut bytes) = (
        piece_size(station, address, count.into()).await?,
        Vec::new(),
    );
    for done in (0..count).step_by(most) {
        bytes.extend(
            station
                .upload_memory(address + done, usize::from(count - done).min(most) as u8)
                .await?,
        );
    }
    Ok(bytes)
}

async fn download(station: &StationHandle, address: u16, bytes: &[u8]) -> Result<(), Problem> {
    let most = piece_size(station, address, bytes.len()).await?;
    for (done, piece) in (0..).step_by(most).zip(bytes.chunks(most)) {
        station
            .download_memory(address + done as u16, piece)
            .await
            .map_err(|error| {
                let problem = Problem::from(error);
                match done {
                    0_usize => problem,
                    _ => Problem {
                        error: format!("{}. The first {done} bytes are written", problem.error),
                        ..problem
                    },
                }
            })?;
    }
    Ok(())
}
