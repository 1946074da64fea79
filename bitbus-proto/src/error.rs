use crate::Failure;
use crate::fields::Malformed;
use crate::function::Status;
use crate::message::Response;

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

/// A setting that cannot work. The message says how to mend it.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct ConfigError(String);

impl ConfigError {
    /// An error with this message.
    pub fn new(message: impl Into<String>) -> Self {
        Self(message.into())
    }
}

impl From<bitbus_link::AddressError> for ConfigError {
    fn from(error: bitbus_link::AddressError) -> Self {
        Self(error.to_string())
    }
}
