//! The replies of the nine functions, owning their bytes.

use super::order::{Function, MailboxToken, SegmentToken, Status};
use super::reply::{ParcelRef, ReplyRef};
use alloc::vec::Vec;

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

impl From<ParcelRef<'_>> for Parcel {
    fn from(parcel: ParcelRef<'_>) -> Self {
        match parcel {
            ParcelRef::Immediate(bytes) => Self::Immediate(bytes.to_vec()),
            ParcelRef::Segment { token, size } => Self::Segment { token, size },
        }
    }
}

impl<'a> From<&'a Parcel> for ParcelRef<'a> {
    fn from(parcel: &'a Parcel) -> Self {
        match *parcel {
            Parcel::Immediate(ref bytes) => Self::Immediate(bytes),
            Parcel::Segment { token, size } => Self::Segment { token, size },
        }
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
        Some(match ReplyRef::parse(function, data)? {
            ReplyRef::Failed(status) => Self::Failed(status),
            ReplyRef::Done => Self::Done,
            ReplyRef::Accepted(mailbox) => Self::Accepted(mailbox),
            ReplyRef::Fetched(parcel) => Self::Fetched(parcel.into()),
            ReplyRef::Request { parcel, service } => Self::Request {
                parcel: parcel.into(),
                service,
            },
            ReplyRef::Created(segment) => Self::Created(segment),
            ReplyRef::Bytes(bytes) => Self::Bytes(bytes.to_vec()),
        })
    }

    /// The data of the reply message.
    pub fn to_bytes(&self) -> Vec<u8> {
        let borrowed = match self {
            Self::Failed(status) => ReplyRef::Failed(*status),
            Self::Done => ReplyRef::Done,
            Self::Accepted(mailbox) => ReplyRef::Accepted(*mailbox),
            Self::Fetched(parcel) => ReplyRef::Fetched(parcel.into()),
            Self::Request { parcel, service } => ReplyRef::Request {
                parcel: parcel.into(),
                service: *service,
            },
            Self::Created(segment) => ReplyRef::Created(*segment),
            Self::Bytes(bytes) => ReplyRef::Bytes(bytes),
        };
        borrowed.with_parts(|parts| parts.concat())
    }
}
