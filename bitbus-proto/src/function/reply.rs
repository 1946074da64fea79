//! The replies of the nine functions, with their bytes left in the frame.

use super::order::{Function, MailboxToken, NO_TOKEN, SegmentToken, Status};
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
            NO_TOKEN => Self::Immediate(fields.bytes(size.into())?),
            _ => Self::Segment {
                token: SegmentToken(token),
                size,
            },
        })
    }

    fn token(self) -> u16 {
        match self {
            Self::Immediate(_) => NO_TOKEN,
            Self::Segment { token, .. } => token.0,
        }
    }

    fn size(self) -> u16 {
        match self {
            Self::Immediate(bytes) => bytes.len() as u16,
            Self::Segment { size, .. } => size,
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
        Self::read(function, Fields(data)).ok()
    }

    fn read(function: Function, mut fields: Fields<'a>) -> Result<Self, Malformed> {
        let status = Status(fields.u16()?);
        if status != Status::OK {
            return Ok(Self::Failed(status));
        }
        Ok(match function {
            Function::ClosedLoop => Self::Accepted(MailboxToken(fields.u16()?)),
            Function::FetchReply => {
                let token = fields.u16()?;
                let size = fields.u16()?;
                Self::Fetched(ParcelRef::read(token, size, &mut fields)?)
            }
            Function::CheckRequests => {
                let token = fields.u16()?;
                let size = fields.u16()?;
                let service = fields.u16()?;
                Self::Request {
                    parcel: ParcelRef::read(token, size, &mut fields)?,
                    service: (service != NO_TOKEN).then_some(MailboxToken(service)),
                }
            }
            Function::CreateSegment => Self::Created(SegmentToken(fields.u16()?)),
            Function::Upload => Self::Bytes(fields.rest()),
            _ => Self::Done,
        })
    }

    /// Gives `write` the data of the reply message, as its fields and then its bytes.
    pub fn with_parts<T>(self, write: impl FnOnce(&[&[u8]]) -> T) -> T {
        let ok = Status::OK.0;
        let fields: &[u16] = match self {
            Self::Failed(status) => &[status.0],
            Self::Done | Self::Bytes(_) => &[ok],
            Self::Accepted(MailboxToken(token)) | Self::Created(SegmentToken(token)) => {
                &[ok, token]
            }
            Self::Fetched(parcel) => &[ok, parcel.token(), parcel.size()],
            Self::Request { parcel, service } => {
                let service = service.map_or(NO_TOKEN, |mailbox| mailbox.0);
                &[ok, parcel.token(), parcel.size(), service]
            }
        };
        let mut encoded = [[0; 2]; 4];
        for (slot, field) in encoded.iter_mut().zip(fields) {
            *slot = field.to_le_bytes();
        }
        write(&[encoded[..fields.len()].as_flattened(), self.bytes()])
    }

    /// What follows the fields.
    fn bytes(self) -> &'a [u8] {
        match self {
            Self::Bytes(bytes)
            | Self::Fetched(ParcelRef::Immediate(bytes))
            | Self::Request {
                parcel: ParcelRef::Immediate(bytes),
                ..
            } => bytes,
            _ => &[],
        }
    }
}
