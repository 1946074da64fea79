use crate::failure::Failure;
use crate::fields::{Malformed, Put};
use crate::function::{MAX_SEGMENT, Status};
use crate::memory::Bytes;
use crate::message::Response;
use crate::result;
use alloc::string::String;
use alloc::vec::Vec;

/// What became of a command or request that did not succeed.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Error {
    /// It did not run and never will. Only this is safe to repeat.
    #[error("never sent: {0}")]
    NeverSent(Cause),
    /// The other end got it and said no.
    #[error("refused: {0}")]
    Refused(Refusal),
    /// It ran once or not at all. The library never repeats it: look before you do.
    #[error("outcome unknown: {0}")]
    Unknown(Cause),
}

impl Error {
    /// The handler's own answer, if that is what refused.
    pub fn failure(&self) -> Option<&Failure> {
        match self {
            Self::Refused(Refusal::Failure(failure)) => Some(failure),
            _ => None,
        }
    }

    /// What got in the way, unless it was a refusal.
    pub fn cause(&self) -> Option<&Cause> {
        match self {
            Self::NeverSent(cause) | Self::Unknown(cause) => Some(cause),
            Self::Refused(_) => None,
        }
    }

    /// What a step's error means for the command that it prepared: that was not sent.
    #[doc(hidden)]
    #[must_use]
    pub fn before_command(self) -> Self {
        match self {
            Self::Unknown(cause) => Self::NeverSent(cause),
            error => error,
        }
    }

    /// What a step's error means for the command whose reply it was fetching: that was taken.
    #[doc(hidden)]
    #[must_use]
    pub fn after_command(self) -> Self {
        Self::Unknown(match self {
            Self::NeverSent(cause) | Self::Unknown(cause) => cause,
            Self::Refused(refusal) => Cause::ReplyLost(refusal),
        })
    }
}

impl From<Malformed> for Error {
    fn from(_: Malformed) -> Self {
        Self::Unknown(Cause::BadReply)
    }
}

/// What got in the way.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "the messages say it")]
pub enum Cause {
    #[error(
        "the station does not answer: check its address, power, wiring and baud rate, and that it has no other master"
    )]
    NoAnswer,
    #[error("the line is down: {0}")]
    LineDown(String),
    #[error("the link was reset, as when either end restarts")]
    LinkReset,
    #[error("another master is at work on this line: go through that one, as with --server")]
    AnotherMaster,
    #[error("the station's node answers but its program does not")]
    ExtensionSilent,
    #[error("time ran out: allow more, or find what keeps the other end or the line busy")]
    TimedOut,
    #[error("the master has not polled this station: check that it runs and lists the station")]
    MasterSilent,
    #[error("the station did not hear the broadcast")]
    MissedBroadcast,
    #[error("too much is waiting already: send less at once")]
    QueueFull,
    #[error(
        "{size} bytes are more than the {limit} allowed here: send less at once, or use a file"
    )]
    TooLarge { size: usize, limit: usize },
    #[error("{0}")]
    Invalid(String),
    #[error("this end has been stopped")]
    Stopped,
    #[error("the reply does not follow the protocol")]
    BadReply,
    #[error("the reply could not be fetched: {0}")]
    ReplyLost(Refusal),
    #[error("{}", .0.text())]
    Unfinished(Failure),
    #[error("{}", .0.text())]
    NotPassedOn(Failure),
    #[error("{0}")]
    AddressDisputed(String),
}

/// Who said no.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Refusal {
    /// The node, in the message's header.
    #[error("{0}")]
    Response(Response),
    /// The mailbox and segment functions.
    #[error("{0}")]
    Status(Status),
    /// The handler.
    #[error("{0}")]
    Failure(Failure),
}

/// A function code and its arguments, if they fit in a segment.
pub fn join_call(function: u8, args: &[u8]) -> Result<Vec<u8>, Error> {
    if args.len() >= MAX_SEGMENT {
        return Err(Error::NeverSent(Cause::TooLarge {
            size: args.len(),
            limit: MAX_SEGMENT - 1,
        }));
    }
    Ok(Vec::with_capacity(1 + args.len()).u8(function).bytes(args))
}

/// The body of a reply, or what its result byte says went wrong.
pub fn decode_reply(reply: Bytes<'_, Vec<u8>>) -> Result<Vec<u8>, Error> {
    match reply.split_code().ok_or(Error::Unknown(Cause::BadReply))? {
        (result::SUCCESS, body) => Ok(body),
        (code @ result::UNFINISHED, body) => {
            Err(Error::Unknown(Cause::Unfinished(Failure::new(code, body))))
        }
        (code @ result::NOT_PASSED_ON, body) => Err(Error::NeverSent(Cause::NotPassedOn(
            Failure::new(code, body),
        ))),
        (code, body) => Err(Error::Refused(Refusal::Failure(Failure::new(code, body)))),
    }
}
