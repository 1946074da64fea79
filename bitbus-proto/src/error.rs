//! The three ways in which a command or request can fail.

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
    ///
    /// `bitbus-master` and `bitbus-service` need it for their own steps before a command.
    #[doc(hidden)]
    #[must_use]
    pub fn before_command(self) -> Self {
        match self {
            Self::Unknown(cause) => Self::NeverSent(cause),
            error => error,
        }
    }

    /// What a step's error means for the command whose reply it was fetching: that was taken.
    ///
    /// `bitbus-master` needs it when it asks who heard a broadcast.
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

/// Joins a function code and its arguments.
///
/// # Errors
///
/// [`Error::NeverSent`] with [`Cause::TooLarge`] if there are more than 65,534 bytes of arguments.
pub fn join_call(function: u8, args: &[u8]) -> Result<Vec<u8>, Error> {
    if args.len() >= MAX_SEGMENT {
        return Err(Error::NeverSent(Cause::TooLarge {
            size: args.len(),
            limit: MAX_SEGMENT - 1,
        }));
    }
    Ok(Vec::with_capacity(1 + args.len()).u8(function).bytes(args))
}

/// The body of a reply.
///
/// # Errors
///
/// What its result byte says went wrong:
///
/// - [`Error::NeverSent`] for [`Failure::NOT_PASSED_ON`];
/// - [`Error::Unknown`] for [`Failure::UNFINISHED`], and for a reply with no result byte;
/// - [`Error::Refused`] for any other but 0.
pub fn decode_reply(reply: Bytes<'_, Vec<u8>>) -> Result<Vec<u8>, Error> {
    let (code, body) = reply.split_code().ok_or(Error::Unknown(Cause::BadReply))?;
    if code == result::SUCCESS {
        return Ok(body);
    }
    let failure = Failure::new(code, body);
    Err(match code {
        result::UNFINISHED => Error::Unknown(Cause::Unfinished(failure)),
        result::NOT_PASSED_ON => Error::NeverSent(Cause::NotPassedOn(failure)),
        _ => Error::Refused(Refusal::Failure(failure)),
    })
}
