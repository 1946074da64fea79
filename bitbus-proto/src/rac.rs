//! Remote access and control: the commands of task 0.

use crate::message::BufferSize;
#[cfg(feature = "alloc")]
use alloc::{string::String, vec::Vec};

/// The task that takes these commands.
pub const TASK: u8 = 0;
/// The data of an order for function IDs: a byte for each of an 8044's tasks, which it overwrites.
///
/// `bitbus-master` needs it to send that order for a caller.
#[doc(hidden)]
pub const ID_FILLERS: [u8; 8] = [0; 8];
/// The function ID of a task that does not exist.
pub(crate) const NO_TASK: u8 = 0x00;
/// The function ID of RAC itself.
pub(crate) const RAC_TASK: u8 = 0x01;
/// The function ID of a task that has no registered kind.
pub(crate) const OTHER_TASK: u8 = 0xff;

/// A RAC command.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum RacCommand {
    /// Restarts the station. No reply comes.
    Reset,
    /// Asks for a byte per task.
    FunctionIds,
    /// Sets the [`Protection`].
    Protect,
    /// Works on (port, value) pairs.
    Io(IoOperation),
    /// Reads memory: an address, high byte first, and as many bytes as are wanted.
    UploadMemory,
    /// Writes memory: an address, high byte first, and the bytes.
    DownloadMemory,
    /// Asks for the [`NodeInfo`].
    NodeInfo,
    /// Starts a task: the address of its descriptor, high byte first.
    CreateTask,
    /// Ends a task: its number.
    DeleteTask,
}

/// What an I/O command does to each port. The reply holds the resulting values.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs, reason = "the names say it")]
pub enum IoOperation {
    Read,
    Write,
    /// Writes, then reads back.
    Update,
    Or,
    And,
    Xor,
}

/// Every command, with its byte.
const COMMANDS: [(RacCommand, u8); 14] = [
    (RacCommand::Reset, 0x00),
    (RacCommand::CreateTask, 0x01),
    (RacCommand::DeleteTask, 0x02),
    (RacCommand::FunctionIds, 0x03),
    (RacCommand::Protect, 0x04),
    (RacCommand::Io(IoOperation::Read), 0x05),
    (RacCommand::Io(IoOperation::Write), 0x06),
    (RacCommand::Io(IoOperation::Update), 0x07),
    (RacCommand::UploadMemory, 0x08),
    (RacCommand::DownloadMemory, 0x09),
    (RacCommand::Io(IoOperation::Or), 0x0a),
    (RacCommand::Io(IoOperation::And), 0x0b),
    (RacCommand::Io(IoOperation::Xor), 0x0c),
    (RacCommand::NodeInfo, 0x0f),
];

impl RacCommand {
    /// Reads a command byte.
    pub fn from_code(code: u8) -> Option<Self> {
        let (command, _) = COMMANDS.iter().find(|(_, known)| *known == code)?;
        Some(*command)
    }

    /// The command byte.
    pub fn code(self) -> u8 {
        let entry = COMMANDS.iter().find(|(command, _)| *command == self);
        debug_assert!(entry.is_some(), "every command is in the table");
        entry.map_or(u8::MAX, |(_, code)| *code)
    }

    /// The command in words.
    pub fn name(self) -> &'static str {
        match self {
            Self::Reset => "reset",
            Self::FunctionIds => "function IDs",
            Self::Protect => "protect",
            Self::Io(IoOperation::Read) => "read I/O",
            Self::Io(IoOperation::Write) => "write I/O",
            Self::Io(IoOperation::Update) => "update I/O",
            Self::Io(IoOperation::Or) => "or I/O",
            Self::Io(IoOperation::And) => "and I/O",
            Self::Io(IoOperation::Xor) => "xor I/O",
            Self::UploadMemory => "upload memory",
            Self::DownloadMemory => "download memory",
            Self::NodeInfo => "node info",
            Self::CreateTask => "create task",
            Self::DeleteTask => "delete task",
        }
    }
}

/// What a station lets RAC do.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Protection {
    /// Everything.
    #[default]
    Open = 0,
    /// Only protect, node info and function IDs.
    Locked = 1,
    /// Those, and reading I/O and memory.
    ReadOnly = 2,
}

impl Protection {
    /// Reads the data byte of the protect command.
    pub fn from_code(code: u8) -> Option<Self> {
        [Self::Open, Self::Locked, Self::ReadOnly]
            .get(usize::from(code))
            .copied()
    }
}

/// How a station describes itself.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct NodeInfo {
    name: [u8; 6],
    version: [u8; 2],
    memory: u8,
    buffer: BufferSize,
}

impl NodeInfo {
    /// The description of one of our stations. `name` is cut or padded to six bytes.
    pub fn new(name: &str, buffer: BufferSize) -> Self {
        let mut padded = [b' '; 6];
        for (slot, byte) in padded.iter_mut().zip(name.bytes()) {
            *slot = byte;
        }
        Self {
            name: padded,
            version: *b"10",
            memory: 0,
            buffer,
        }
    }

    /// Reads the data of a node info reply. Makes differ on whether the ninth or the tenth byte is
    /// the buffer size, so it is the smaller that is at least 20, or else 20.
    pub fn parse(data: &[u8]) -> Option<Self> {
        let (&name, rest) = data.split_first_chunk()?;
        let (&version, rest) = rest.split_first_chunk()?;
        let memory = match rest {
            [] => return None,
            [_buffer] => 0,
            [memory, ..] => *memory,
        };
        let sizes = rest.iter().take(2);
        let buffer = sizes.filter_map(|size| BufferSize::checked(*size)).min();
        Some(Self {
            name,
            version,
            memory,
            buffer: buffer.unwrap_or(BufferSize::MIN),
        })
    }

    /// The data of a node info reply.
    #[cfg(feature = "alloc")]
    pub fn to_bytes(&self) -> Vec<u8> {
        self.to_array().to_vec()
    }

    pub(crate) fn limit_buffer(&mut self, max: BufferSize) {
        self.buffer = self.buffer.min(max);
    }

    /// The data of a node info reply.
    pub(crate) fn to_array(self) -> [u8; 10] {
        let mut data = [0; 10];
        data[..6].copy_from_slice(&self.name);
        data[6..8].copy_from_slice(&self.version);
        data[8] = self.memory;
        data[9] = self.buffer.get();
        data
    }

    /// The name, with anything unprintable escaped.
    #[cfg(feature = "alloc")]
    pub fn name(&self) -> String {
        printable_field(&self.name)
    }

    /// The version, with anything unprintable escaped.
    #[cfg(feature = "alloc")]
    pub fn version(&self) -> String {
        printable_field(&self.version)
    }

    /// The memory byte, whose meaning is the station's own.
    pub fn memory(&self) -> u8 {
        self.memory
    }

    /// The station's buffer size.
    pub fn buffer(&self) -> BufferSize {
        self.buffer
    }
}

/// A field of text, without its padding.
#[cfg(feature = "alloc")]
fn printable_field(bytes: &[u8]) -> String {
    let text = String::from_utf8_lossy(bytes);
    crate::text::printable(text.trim_end_matches([' ', '\0']))
}
