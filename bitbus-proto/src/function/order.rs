//! The orders of the nine functions, and the tokens and statuses that they share with replies.

#[cfg(feature = "alloc")]
use crate::fields::Put;
use crate::fields::{Fields, Malformed};
use crate::message::BufferSize;
#[cfg(feature = "alloc")]
use crate::message::{Header, Message};
#[cfg(feature = "alloc")]
use alloc::vec::Vec;
use core::fmt;

/// In place of a token, says that there is no such object.
pub(super) const NO_TOKEN: u16 = 0;

/// The most bytes in a segment, and so in a command, a request or a reply.
pub const MAX_SEGMENT: usize = 65_535;

/// Names a segment on the wire.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct SegmentToken(pub u16);

/// Names a mailbox on the wire.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct MailboxToken(pub u16);

/// The first field of every reply.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Status(pub u16);

#[allow(missing_docs, reason = "the names say it")]
impl Status {
    pub const OK: Self = Self(0);
    pub const NOTHING_YET: Self = Self(1);
    pub const OUT_OF_MEMORY: Self = Self(2);
    pub const LIMIT_REACHED: Self = Self(4);
    pub const NO_SUCH_TOKEN: Self = Self(6);
    pub const WRONG_KIND: Self = Self(0x8002);
    pub const BAD_PARAMETER: Self = Self(0x8004);
}

impl fmt::Display for Status {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match *self {
            Self::OK => "ok",
            Self::NOTHING_YET => "nothing yet",
            Self::OUT_OF_MEMORY => "out of memory",
            Self::LIMIT_REACHED => "limit reached",
            Self::NO_SUCH_TOKEN => "no such segment or mailbox",
            Self::WRONG_KIND => "wrong kind of token",
            Self::BAD_PARAMETER => "bad parameter",
            Self(code) => return write!(f, "status {code:#06x}"),
        })
    }
}

impl core::error::Error for Status {}

/// One of the nine functions. Its value is its task.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs, reason = "see `Order`")]
pub enum Function {
    OpenLoop = 1,
    ClosedLoop,
    FetchReply,
    CheckRequests,
    DeliverResponse,
    CreateSegment,
    DeleteSegment,
    Upload,
    Download,
}

impl Function {
    /// The function on `task`.
    pub fn from_task(task: u8) -> Option<Self> {
        Some(match task {
            1 => Self::OpenLoop,
            2 => Self::ClosedLoop,
            3 => Self::FetchReply,
            4 => Self::CheckRequests,
            5 => Self::DeliverResponse,
            6 => Self::CreateSegment,
            7 => Self::DeleteSegment,
            8 => Self::Upload,
            9 => Self::Download,
            _ => return None,
        })
    }

    /// How many bytes of content fit in this function's message.
    pub const fn immediate_bytes(self, buffer: BufferSize) -> usize {
        // The 16-bit fields that come before the content.
        let fields = match self {
            Self::OpenLoop | Self::ClosedLoop | Self::Upload => 1,
            Self::DeliverResponse | Self::Download => 2,
            Self::FetchReply => 3,
            Self::CheckRequests => 4,
            Self::CreateSegment | Self::DeleteSegment => return 0,
        };
        buffer.data_bytes() - fields * size_of::<u16>()
    }

    /// The function in words.
    pub const fn name(self) -> &'static str {
        match self {
            Self::OpenLoop => "open-loop command",
            Self::ClosedLoop => "closed-loop command",
            Self::FetchReply => "fetch reply",
            Self::CheckRequests => "check requests",
            Self::DeliverResponse => "deliver response",
            Self::CreateSegment => "create segment",
            Self::DeleteSegment => "delete segment",
            Self::Upload => "upload",
            Self::Download => "download",
        }
    }
}

/// What the master hands to a station.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Content<'a> {
    /// Bytes that fit in the message.
    Immediate(&'a [u8]),
    /// A segment that the master filled, and the station deletes.
    Segment(SegmentToken),
}

impl<'a> Content<'a> {
    fn read(fields: &mut Fields<'a>) -> Result<Self, Malformed> {
        Ok(match fields.u16()? {
            NO_TOKEN => Self::Immediate(fields.rest()),
            token => Self::Segment(SegmentToken(token)),
        })
    }

    #[cfg(feature = "alloc")]
    fn write(self, data: Vec<u8>) -> Vec<u8> {
        match self {
            Self::Immediate(bytes) => data.u16(NO_TOKEN).bytes(bytes),
            Self::Segment(token) => data.u16(token.0),
        }
    }
}

/// A function with its arguments.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs, reason = "the fields' names say it")]
pub enum Order<'a> {
    /// A command that gets no reply.
    OpenLoop(Content<'a>),
    /// A command whose reply is fetched later. Gives [`Reply::Accepted`](super::ReplyRef::Accepted).
    ClosedLoop(Content<'a>),
    /// Gives [`Reply::Fetched`](super::ReplyRef::Fetched), after which the mailbox is gone.
    FetchReply(MailboxToken),
    /// The poll. Gives [`Reply::Request`](super::ReplyRef::Request).
    CheckRequests,
    /// Answers a request.
    DeliverResponse {
        mailbox: MailboxToken,
        content: Content<'a>,
    },
    /// Gives [`Reply::Created`](super::ReplyRef::Created), a zeroed segment.
    CreateSegment { size: u16 },
    /// Frees a segment.
    DeleteSegment(SegmentToken),
    /// Reads from a segment. Gives [`Reply::Bytes`](super::ReplyRef::Bytes).
    Upload {
        segment: SegmentToken,
        offset: u16,
        count: u8,
    },
    /// Writes into a segment.
    Download {
        segment: SegmentToken,
        offset: u16,
        bytes: &'a [u8],
    },
}

impl<'a> Order<'a> {
    /// Which function this is.
    pub const fn function(&self) -> Function {
        match self {
            Self::OpenLoop(_) => Function::OpenLoop,
            Self::ClosedLoop(_) => Function::ClosedLoop,
            Self::FetchReply(_) => Function::FetchReply,
            Self::CheckRequests => Function::CheckRequests,
            Self::DeliverResponse { .. } => Function::DeliverResponse,
            Self::CreateSegment { .. } => Function::CreateSegment,
            Self::DeleteSegment(_) => Function::DeleteSegment,
            Self::Upload { .. } => Function::Upload,
            Self::Download { .. } => Function::Download,
        }
    }

    /// Reads an order from a message's command byte and data. `None` if a field is missing.
    pub fn parse(function: Function, command: u8, data: &'a [u8]) -> Option<Self> {
        Self::read(function, command, Fields(data)).ok()
    }

    /// The command byte is the count of an upload or a download.
    fn read(function: Function, command: u8, mut fields: Fields<'a>) -> Result<Self, Malformed> {
        Ok(match function {
            Function::OpenLoop => Self::OpenLoop(Content::read(&mut fields)?),
            Function::ClosedLoop => Self::ClosedLoop(Content::read(&mut fields)?),
            Function::FetchReply => Self::FetchReply(MailboxToken(fields.u16()?)),
            Function::CheckRequests => Self::CheckRequests,
            Function::DeliverResponse => Self::DeliverResponse {
                mailbox: MailboxToken(fields.u16()?),
                content: Content::read(&mut fields)?,
            },
            Function::CreateSegment => Self::CreateSegment {
                size: fields.u16()?,
            },
            Function::DeleteSegment => Self::DeleteSegment(SegmentToken(fields.u16()?)),
            Function::Upload => Self::Upload {
                offset: fields.u16()?,
                segment: SegmentToken(fields.u16()?),
                count: command,
            },
            Function::Download => Self::Download {
                offset: fields.u16()?,
                segment: SegmentToken(fields.u16()?),
                bytes: fields.bytes(command.into())?,
            },
        })
    }

    /// The message for station `node`.
    #[cfg(feature = "alloc")]
    pub fn to_message(&self, node: u8) -> Message {
        let command = match *self {
            Self::Upload { count, .. } => count,
            Self::Download { bytes, .. } => bytes.len() as u8,
            _ => 0,
        };

        let out = Vec::new();
        let data = match *self {
            Self::OpenLoop(content) | Self::ClosedLoop(content) => content.write(out),
            Self::FetchReply(mailbox) => out.u16(mailbox.0),
            Self::CheckRequests => out,
            Self::DeliverResponse { mailbox, content } => content.write(out.u16(mailbox.0)),
            Self::CreateSegment { size } => out.u16(size),
            Self::DeleteSegment(segment) => out.u16(segment.0),
            Self::Upload {
                segment, offset, ..
            } => out.u16(offset).u16(segment.0),
            Self::Download {
                segment,
                offset,
                bytes,
            } => out.u16(offset).u16(segment.0).bytes(bytes),
        };

        Message {
            header: Header::order(node, self.function() as u8, command),
            data,
        }
    }
}
