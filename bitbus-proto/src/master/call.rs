//! What goes into an engine, and what comes out.

use super::grant::TimeMark;
use super::status::{Diagnosis, Duty, LineFaultKind, LinkInfo};
use crate::extension::Priority;
use crate::function::{MailboxToken, SegmentToken};
use crate::instant::Instant;
use crate::message::Message;
use alloc::string::String;
use alloc::vec::Vec;
use bitbus_link::Address;

/// Names one piece of work. It finishes at most once, and no other has the same name.
// From the lowest bit: the station's address or 0, the `STEP` flag, and a serial number.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct CallId(u64);

impl CallId {
    /// Set in the orders that a transaction makes on its caller's behalf.
    const STEP: u64 = 1 << 8;
    const SERIAL_SHIFT: u32 = 9;

    pub(super) fn new(serial: u64, station: Option<Address>) -> Self {
        let address = station.map_or(0, Address::get);
        Self(serial << Self::SERIAL_SHIFT | u64::from(address))
    }

    /// `None` for a broadcast.
    pub(super) fn station(self) -> Option<Address> {
        Address::new(self.0 as u8).ok()
    }

    /// The name of this transaction's present order. It has only one at a time.
    pub(super) fn step(self) -> Self {
        Self(self.0 | Self::STEP)
    }

    /// The transaction that this is a step of, if it is one.
    pub(super) fn transaction(self) -> Option<Self> {
        (self.0 & Self::STEP != 0).then_some(Self(self.0 & !Self::STEP))
    }
}

/// One link to one station. Work names its link, and is never moved to another.
#[derive(Clone, Copy)]
pub(super) struct LinkId {
    pub station: Address,
    /// As in [`LinkInfo::id`].
    pub id: u64,
}

/// How work is treated.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Options {
    /// Its place on the line.
    pub priority: Priority,
    /// When it fails. Without one, it fails after 40 s without progress.
    pub deadline: Option<Instant>,
}

/// Something to do with one station, on one link.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[allow(missing_docs, reason = "the fields' names say it")]
pub enum Work {
    /// A closed-loop command: a function and its arguments. Gives the [`Done::Body`] of its reply.
    Command(Vec<u8>),
    /// An open-loop command. It is done once the station has taken it.
    OpenLoop(Vec<u8>),
    /// One order. Gives its reply as [`Done::Message`], unless the response is 0x80 or above.
    Message(Message),
    /// Answers a [`Request`] with a result byte and a body.
    Respond {
        mailbox: MailboxToken,
        response: Vec<u8>,
    },
    /// Gives [`Done::Segment`]. If the call is cancelled, no segment is left.
    CreateSegment { size: u16 },
    /// It is carried out even if the call is cancelled.
    DeleteSegment(SegmentToken),
    /// After an error, any part of the bytes may have been written.
    Download {
        segment: SegmentToken,
        offset: u16,
        bytes: Vec<u8>,
    },
    /// Gives [`Done::Body`].
    Upload {
        segment: SegmentToken,
        offset: u16,
        count: u16,
    },
    /// Gives [`Done::Mark`]. It needs the extensions.
    Mark,
    /// Asks about the broadcast with this id, which needs the extensions. Gives a [`Done::Body`]
    /// with the result byte of its start, or an empty one if it was not heard.
    AskBroadcast(u64),
}

/// What came of work that succeeded.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Done {
    /// The link is open.
    Link(LinkInfo),
    /// Some bytes, or none for work that gives nothing.
    Body(Vec<u8>),
    /// The reply to a single order.
    Message(Message),
    /// A new segment, which exists on the link with this id.
    Segment(SegmentToken, u64),
    /// A comparison of the two clocks.
    Mark(TimeMark),
}

impl Done {
    /// The body or the message's data. Anything else has none.
    pub fn into_bytes(self) -> Vec<u8> {
        match self {
            Self::Body(bytes) | Self::Message(Message { data: bytes, .. }) => bytes,
            _ => Vec::new(),
        }
    }
}

/// A station's request, which a poll has fetched. It is given out once.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Request {
    /// Whose it is.
    pub station: Address,
    /// The only link on which it can be answered.
    pub link: LinkInfo,
    /// A function and its arguments.
    pub call: Vec<u8>,
    /// Where the response goes, if one is wanted.
    pub service: Option<MailboxToken>,
}

/// Something that no caller asked for.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Event {
    /// A station has a request.
    Request(Request),
    /// A listed station answered a poll.
    Awake(Address),
    /// It stopped answering.
    Asleep(Address),
    /// A station acknowledges but does not reply, so it is reset and taken offline.
    Offline(Address),
    /// The line stopped working, for this reason.
    LineDown(String),
    /// It works again.
    LineUp,
    /// This master has got the line, or given it up.
    Duty {
        /// What its duty was.
        before: Duty,
        /// What its duty is from now on.
        now: Duty,
    },
    /// Another master is at work too. All links have ended, and one of the two will yield.
    Meeting,
    /// The line shows signs of a fault.
    Trouble(Diagnosis),
    /// One thing went wrong, in this station's turn or with its frame.
    Fault(Option<Address>, LineFaultKind),
}
