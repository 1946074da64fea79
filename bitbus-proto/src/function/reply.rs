use super::order::{Function, MailboxToken, SegmentToken, Status};
use crate::fields::{Fields, Malformed};

/// What a station hands to the master: bytes that fit in the message, or a segment for the master
/// to upload and delete.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs, reason = "the names say it")]
pub enum ParcelRef<'a> {
    Immediate(&'a [u8]),
    Segment { token: SegmentToken, size: u16 },
}

impl<'a> ParcelRef<'a> {
    fn read(token: u16, size: u16, fields: &mut Fields<'a>) -> Result<Self, Malformed> {
        Ok(match token {
            0 => Self::Immediate(fields.bytes(size.into())?),
            _ => Self::Segment {
                token: SegmentToken(token),
                size,
            },
        })
    }

    fn fields(self) -> (u16, u16, &'a [u8]) {
        match self {
            Self::Immediate(bytes) => (0, bytes.len() as u16, bytes),
            Self::Segment { token, size } => (token.0, size, &[]),
        }
    }
}

/// The data of a reply, with its bytes left where they are. `Reply` is the same, and owns them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs, reason = "`Order` says which gives which")]
pub enum ReplyRef<'a> {
    Failed(Status),
    Done,
    Accepted(MailboxToken),
    Fetched(ParcelRef<'a>),
    Request {
        parcel: ParcelRef<'a>,
        service: Option<MailboxToken>,
    },
    Created(SegmentToken),
    Bytes(&'a [u8]),
}

impl<'a> ReplyRef<'a> {
    /// Reads the data of a reply to `function`. `None` if a field is missing.
    pub fn parse(function: Function, data: &'a [u8]) -> Option<Self> {
        let read = |mut fields: Fields<'a>| -> Result<Self, Malformed> {
            Ok(match (Status(fields.u16()?), function) {
                (Status::OK, Function::ClosedLoop) => Self::Accepted(MailboxToken(fields.u16()?)),
                (Status::OK, Function::FetchReply) => {
                    Self::Fetched(ParcelRef::read(fields.u16()?, fields.u16()?, &mut fields)?)
                }
                (Status::OK, Function::CheckRequests) => {
                    let (token, size, service) = (fields.u16()?, fields.u16()?, fields.u16()?);
                    let service = (service != 0).then_some(MailboxToken(service));
                    Self::Request {
                        parcel: ParcelRef::read(token, size, &mut fields)?,
                        service,
                    }
                }
                (Status::OK, Function::CreateSegment) => Self::Created(SegmentToken(fields.u16()?)),
                (Status::OK, Function::Upload) => Self::Bytes(fields.rest()),
                (Status::OK, _) => Self::Done,
                (status, _) => Self::Failed(status),
            })
        };
        read(Fields(data)).ok()
    }

    /// Gives `write` the data of the reply message, as its fields and then its bytes.
    pub fn with_parts<T>(self, write: impl FnOnce(&[&[u8]]) -> T) -> T {
        let ok = Status::OK.0;
        let (fields, count, bytes): ([u16; 4], usize, &[u8]) = match self {
            Self::Failed(status) => ([status.0, 0, 0, 0], 1, &[]),
            Self::Done => ([ok, 0, 0, 0], 1, &[]),
            Self::Bytes(bytes) => ([ok, 0, 0, 0], 1, bytes),
            Self::Accepted(MailboxToken(token)) | Self::Created(SegmentToken(token)) => {
                ([ok, token, 0, 0], 2, &[])
            }
            Self::Fetched(parcel) => {
                let (token, size, bytes) = parcel.fields();
                ([ok, token, size, 0], 3, bytes)
            }
            Self::Request { parcel, service } => {
                let (token, size, bytes) = parcel.fields();
                (
                    [ok, token, size, service.map_or(0, |mailbox| mailbox.0)],
                    4,
                    bytes,
                )
            }
        };
        write(&[fields.map(u16::to_le_bytes)[..count].as_flattened(), bytes])
    }
}
