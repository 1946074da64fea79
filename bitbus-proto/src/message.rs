//! The BITBUS message, which is what an information frame carries.
//!
//! ```text
//! | length | flags | node | source and destination task | command or response | data ... |
//! ```
//!
//! In an 8044's memory the header has two more bytes in front. They are never sent, but the length
//! and the buffer size count them.

#[cfg(feature = "alloc")]
use crate::ConfigError;
use bitbus_link::{Frame, FrameKind};
use core::fmt;

const HEADER_IN_MEMORY: usize = 7;
const HEADER_ON_WIRE: usize = 5;
/// The destination task's bits in [`Header::tasks`].
const TASK_MASK: u8 = 0x0f;

/// The most that a message may hold, header included: 20 to 255 bytes, 54 by default.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct BufferSize(u8);

impl BufferSize {
    /// What every node can take.
    pub const MIN: Self = Self(20);
    /// The largest that the length byte allows.
    pub const MAX: Self = Self(255);

    /// Checks that `bytes` is 20 to 255.
    ///
    /// # Errors
    ///
    /// A [`ConfigError`] that names the limits, if it is under 20.
    #[cfg(feature = "alloc")]
    pub fn new(bytes: u8) -> Result<Self, ConfigError> {
        Self::checked(bytes).ok_or_else(|| bad_buffer(&alloc::format!("{bytes}")))
    }

    /// `None` unless `bytes` is 20 to 255.
    pub const fn checked(bytes: u8) -> Option<Self> {
        if bytes < Self::MIN.0 {
            None
        } else {
            Some(Self(bytes))
        }
    }

    /// The largest whose data is at most `bytes`, which is at least 13.
    pub(crate) const fn for_data(bytes: usize) -> Self {
        if bytes < Self::MAX.data_bytes() {
            Self((bytes + HEADER_IN_MEMORY) as u8)
        } else {
            Self::MAX
        }
    }

    /// The size in bytes.
    pub const fn get(self) -> u8 {
        self.0
    }

    /// The bytes left for data.
    pub const fn data_bytes(self) -> usize {
        self.0 as usize - HEADER_IN_MEMORY
    }

    /// The bytes that the largest message takes in a frame.
    pub const fn info_bytes(self) -> usize {
        self.data_bytes() + HEADER_ON_WIRE
    }
}

#[cfg(feature = "alloc")]
fn bad_buffer(text: &str) -> ConfigError {
    ConfigError::new(alloc::format!(
        "{text:?} is not a buffer size: use a whole number from 20 to 255"
    ))
}

impl Default for BufferSize {
    fn default() -> Self {
        Self(54)
    }
}

#[cfg(feature = "alloc")]
impl core::str::FromStr for BufferSize {
    type Err = ConfigError;

    fn from_str(text: &str) -> Result<Self, ConfigError> {
        let bytes = text.trim().parse().map_err(|_| bad_buffer(text))?;
        Self::new(bytes)
    }
}

impl fmt::Display for BufferSize {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// The last header byte of a reply. 0x01 to 0x7F belong to applications.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Response(pub u8);

#[allow(missing_docs, reason = "the names say it")]
impl Response {
    pub const OK: Self = Self(0x00);
    pub const NO_SUCH_TASK: Self = Self(0x80);
    pub const NO_BUFFERS: Self = Self(0x84);
    pub const TIMEOUT: Self = Self(0x90);
    pub const PROTOCOL_ERROR: Self = Self(0x91);
    pub const NO_SUCH_STATION: Self = Self(0x93);
    pub const PROTECTED: Self = Self(0x95);
    pub const UNKNOWN_COMMAND: Self = Self(0x96);
    pub const BAD_LENGTH: Self = Self(0x97);

    /// Whether it is one of the protocol's errors, and neither success nor an application's code.
    #[cfg(feature = "alloc")]
    pub(crate) const fn is_error(self) -> bool {
        self.0 >= 0x80
    }
}

impl fmt::Display for Response {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match *self {
            Self::OK => "ok",
            Self::NO_SUCH_TASK => "no such task",
            Self(0x81) => "too many tasks",
            Self(0x82) => "no register bank is free",
            Self(0x83) => "another task has this function ID",
            Self::NO_BUFFERS => "no buffers",
            Self::TIMEOUT => "timeout",
            Self::PROTOCOL_ERROR => "protocol error",
            Self::NO_SUCH_STATION => "no such station",
            Self::PROTECTED => "protected",
            Self::UNKNOWN_COMMAND => "unknown command",
            Self::BAD_LENGTH => "bad length",
            Self(code) => return write!(f, "response {code:#04x}"),
        })
    }
}

/// The header bytes that follow the length.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Header {
    /// [`REPLY`](Self::REPLY) and the other flags.
    pub flags: u8,
    /// The station's address.
    pub node: u8,
    /// The source task in the high four bits, the destination in the low.
    pub tasks: u8,
    /// An order's command, or a reply's [`Response`].
    pub code: u8,
}

impl Header {
    /// The message is a reply.
    pub const REPLY: u8 = 0x80;
    /// The order comes from the computer behind the master's node.
    pub const SOURCE_EXTENSION: u8 = 0x40;
    /// The order is for the computer behind the station's node.
    pub const DESTINATION_EXTENSION: u8 = 0x20;
    /// Set by a node while it tracks an order.
    pub const TRACK: u8 = 0x10;

    /// An order with the usual flags: task 0 is the node's, and the others are its extension's.
    pub const fn order(node: u8, task: u8, command: u8) -> Self {
        let task = task & TASK_MASK;
        let destination = if task == 0 {
            0
        } else {
            Self::DESTINATION_EXTENSION
        };
        Self {
            flags: Self::SOURCE_EXTENSION | destination,
            node,
            tasks: task,
            code: command,
        }
    }

    /// The same from another source task, which on task 10 names the operation.
    pub(crate) const fn with_source_task(self, source: u8) -> Self {
        Self {
            tasks: source << 4 | self.task(),
            ..self
        }
    }

    /// Whether the order is for the computer behind the station's node.
    pub(crate) const fn is_for_extension(self) -> bool {
        self.flags & Self::DESTINATION_EXTENSION != 0
    }

    /// The header of the reply to this order.
    pub const fn reply(self, response: Response) -> Self {
        Self {
            flags: self.flags | Self::REPLY,
            code: response.0,
            ..self
        }
    }

    /// Whether this is a reply.
    pub const fn is_reply(self) -> bool {
        self.flags & Self::REPLY != 0
    }

    /// The destination task, 0 to 15.
    pub const fn task(self) -> u8 {
        self.tasks & TASK_MASK
    }

    /// The source task, 0 to 15.
    pub const fn source_task(self) -> u8 {
        self.tasks >> 4
    }

    /// Splits an information field into header and data.
    ///
    /// # Errors
    ///
    /// [`MessageError::TooShort`] for under five bytes, and [`MessageError::WrongLength`] if the
    /// length byte does not count the bytes that there are.
    pub fn parse(info: &[u8]) -> Result<(Self, &[u8]), MessageError> {
        let [length, flags, node, tasks, code, data @ ..] = info else {
            return Err(MessageError::TooShort);
        };
        let header = Self {
            flags: *flags,
            node: *node,
            tasks: *tasks,
            code: *code,
        };
        if usize::from(*length) == HEADER_IN_MEMORY + data.len() {
            Ok((header, data))
        } else {
            Err(MessageError::WrongLength(header))
        }
    }

    /// A frame that carries this header and the joined `parts`. The link sets its control byte.
    ///
    /// # Errors
    ///
    /// [`MessageError::TooLong`] if the parts have more than 248 bytes together.
    pub fn frame(self, parts: &[&[u8]]) -> Result<Frame, MessageError> {
        let mut frame = Frame::bare(self.node, FrameKind::Information { ns: 0, nr: 0 });
        self.write(&mut frame, parts)?;
        Ok(frame)
    }

    /// Like [`frame`](Self::frame), into an empty one that a link's `push_empty` has given out. The
    /// caller has checked that the link has room and that the parts fit.
    pub(crate) fn fill(self, frame: Option<&mut Frame>, parts: &[&[u8]]) {
        debug_assert!(frame.is_some(), "the link has room");
        if let Some(frame) = frame {
            let written = self.write(frame, parts);
            debug_assert_eq!(written, Ok(()));
        }
    }

    fn write(self, frame: &mut Frame, parts: &[&[u8]]) -> Result<(), MessageError> {
        let data_bytes: usize = parts.iter().map(|part| part.len()).sum();
        let length =
            u8::try_from(HEADER_IN_MEMORY + data_bytes).map_err(|_| MessageError::TooLong)?;
        let header = [length, self.flags, self.node, self.tasks, self.code];
        frame.extend(&header).map_err(|_| MessageError::TooLong)?;
        for part in parts {
            frame.extend(part).map_err(|_| MessageError::TooLong)?;
        }
        Ok(())
    }
}

/// Why bytes are not a message.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum MessageError {
    /// There is no whole header.
    #[error("shorter than a message header")]
    TooShort,
    /// The length byte disagrees with the frame.
    #[error("the length byte disagrees with the frame")]
    WrongLength(Header),
    /// There are more than 248 bytes of data.
    #[error("more than the 248 bytes of data that a message holds")]
    TooLong,
}

/// A whole message.
#[cfg(feature = "alloc")]
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Message {
    /// Flags, node, tasks and command or response.
    pub header: Header,
    /// What follows the header.
    pub data: alloc::vec::Vec<u8>,
}
