//! The nine functions of NASA TM-4149, on tasks 1 to 9 of a station's extension.

use crate::fields::{Fields, Malformed, Put};
use crate::message::{BufferSize, Header, Message};
use std::fmt;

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

impl std::error::Error for Status {}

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
        use Function::*;
        let all = [
            OpenLoop,
            ClosedLoop,
            FetchReply,
            CheckRequests,
            DeliverResponse,
            CreateSegment,
            DeleteSegment,
            Upload,
            Download,
        ];
        all.into_iter().find(|function| *function as u8 == task)
    }

    /// How many bytes of content fit in this function's message.
    pub const fn immediate_bytes(self, buffer: BufferSize) -> usize {
        let fields = match self {
            Self::OpenLoop | Self::ClosedLoop | Self::Upload => 1,
            Self::DeliverResponse | Self::Download => 2,
            Self::FetchReply => 3,
            Self::CheckRequests => 4,
            Self::CreateSegment | Self::DeleteSegment => return 0,
        };
        buffer.data_bytes() - 2 * fields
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
            0 => Self::Immediate(fields.rest()),
            token => Self::Segment(SegmentToken(token)),
        })
    }

    fn write(self, data: Vec<u8>) -> Vec<u8> {
        match self {
            Self::Immediate(bytes) => data.u16(0).bytes(bytes),
            Self::Segment(token) => data.u16(token.0),
        }
    }
}

/// What a station hands to the master.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Parcel {
    /// Bytes that fit in the message.
    Immediate(Vec<u8>),
    /// A segment for the master to upload and delete.
    Segment {
        /// Which one.
        token: SegmentToken,
        /// Its size in bytes.
        size: u16,
    },
}

impl Parcel {
    fn read(token: u16, size: u16, fields: &mut Fields<'_>) -> Result<Self, Malformed> {
        Ok(match token {
            0 => Self::Immediate(fields.bytes(size.into())?.to_vec()),
            _ => Self::Segment { token: SegmentToken(token), size },
        })
    }

    fn fields(&self) -> (u16, u16, &[u8]) {
        match self {
            Self::Immediate(bytes) => (0, bytes.len() as u16, bytes),
            Self::Segment { token, size } => (token.0, *size, &[]),
        }
    }
}

/// A function with its arguments.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs, reason = "the fields' names say it")]
pub enum Order<'a> {
    /// A command that gets no reply.
    OpenLoop(Content<'a>),
    /// A command whose reply is fetched later. Gives [`Reply::Accepted`].
    ClosedLoop(Content<'a>),
    /// Gives [`Reply::Fetched`], after which the mailbox is gone.
    FetchReply(MailboxToken),
    /// The poll. Gives [`Reply::Request`].
    CheckRequests,
    /// Answers a request.
    DeliverResponse { mailbox: MailboxToken, content: Content<'a> },
    /// Gives [`Reply::Created`], a zeroed segment.
    CreateSegment { size: u16 },
    /// Frees a segment.
    DeleteSegment(SegmentToken),
    /// Reads from a segment. Gives [`Reply::Bytes`].
    Upload { segment: SegmentToken, offset: u16, count: u8 },
    /// Writes into a segment.
    Download { segment: SegmentToken, offset: u16, bytes: &'a [u8] },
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
        let read = |mut fields: Fields<'a>| -> Result<Self, Malformed> {
            Ok(match function {
                Function::OpenLoop => Self::OpenLoop(Content::read(&mut fields)?),
                Function::ClosedLoop => Self::ClosedLoop(Content::read(&mut fields)?),
                Function::FetchReply => Self::FetchReply(MailboxToken(fields.u16()?)),
                Function::CheckRequests => Self::CheckRequests,
                Function::DeliverResponse => Self::DeliverResponse {
                    mailbox: MailboxToken(fields.u16()?),
                    content: Content::read(&mut fields)?,
                },
                Function::CreateSegment => Self::CreateSegment { size: fields.u16()? },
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
        };
        read(Fields(data)).ok()
    }

    /// The message for station `node`.
    pub fn to_message(&self, node: u8) -> Message {
        let data = Vec::new();
        let (command, data) = match *self {
            Self::OpenLoop(content) | Self::ClosedLoop(content) => (0, content.write(data)),
            Self::FetchReply(mailbox) => (0, data.u16(mailbox.0)),
            Self::CheckRequests => (0, data),
            Self::DeliverResponse { mailbox, content } => (0, content.write(data.u16(mailbox.0))),
            Self::CreateSegment { size } => (0, data.u16(size)),
            Self::DeleteSegment(segment) => (0, data.u16(segment.0)),
            Self::Upload { segment, offset, count } => (count, data.u16(offset).u16(segment.0)),
            Self::Download { segment, offset, bytes } => {
                (bytes.len() as u8, data.u16(offset).u16(segment.0).bytes(bytes))
            }
        };
        Message { header: Header::order(node, self.function() as u8, command), data }
    }
}

/// The data of a reply.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Reply {
    /// Any status but 0, after which nothing follows.
    Failed(Status),
    /// Status 0 alone.
    Done,
    /// The mailbox in which the command's reply will appear.
    Accepted(MailboxToken),
    /// A command's reply.
    Fetched(Parcel),
    /// A station's request.
    Request {
        /// The request.
        parcel: Parcel,
        /// Where the response goes, if one is wanted.
        service: Option<MailboxToken>,
    },
    /// A new segment.
    Created(SegmentToken),
    /// Bytes from a segment.
    Bytes(Vec<u8>),
}

impl Reply {
    /// Reads the data of a reply to `function`. `None` if a field is missing.
    pub fn parse(function: Function, data: &[u8]) -> Option<Self> {
        let read = |mut fields: Fields<'_>| -> Result<Self, Malformed> {
            Ok(match (Status(fields.u16()?), function) {
                (Status::OK, Function::ClosedLoop) => Self::Accepted(MailboxToken(fields.u16()?)),
                (Status::OK, Function::FetchReply) => {
                    Self::Fetched(Parcel::read(fields.u16()?, fields.u16()?, &mut fields)?)
                }
                (Status::OK, Function::CheckRequests) => {
                    let (token, size, service) = (fields.u16()?, fields.u16()?, fields.u16()?);
                    let service = (service != 0).then_some(MailboxToken(service));
                    Self::Request { parcel: Parcel::read(token, size, &mut fields)?, service }
                }
                (Status::OK, Function::CreateSegment) => Self::Created(SegmentToken(fields.u16()?)),
                (Status::OK, Function::Upload) => Self::Bytes(fields.rest().to_vec()),
                (Status::OK, _) => Self::Done,
                (status, _) => Self::Failed(status),
            })
        };
        read(Fields(data)).ok()
    }

    /// The data of the reply message.
    pub fn to_bytes(&self) -> Vec<u8> {
        let data =
            Vec::new().u16(if let Self::Failed(status) = self { status.0 } else { Status::OK.0 });
        match self {
            Self::Failed(_) | Self::Done => data,
            Self::Accepted(MailboxToken(token)) | Self::Created(SegmentToken(token)) => {
                data.u16(*token)
            }
            Self::Fetched(parcel) => {
                let (token, size, bytes) = parcel.fields();
                data.u16(token).u16(size).bytes(bytes)
            }
            Self::Request { parcel, service } => {
                let (token, size, bytes) = parcel.fields();
                data.u16(token).u16(size).u16(service.map_or(0, |mailbox| mailbox.0)).bytes(bytes)
            }
            Self::Bytes(bytes) => data.bytes(bytes),
        }
    }
}
