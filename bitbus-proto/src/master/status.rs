//! What the engine reports about its line, its links and its stations.

use crate::message::BufferSize;
use crate::rac::NodeInfo;
use alloc::string::String;
use bitbus_link::Address;
use core::fmt;
use core::time::Duration;

/// What master and station agreed when their link opened.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct LinkInfo {
    /// Differs for every link, so a change means that the station may have restarted.
    pub id: u64,
    /// How the station describes itself, if it does.
    pub node: Option<NodeInfo>,
    /// The smaller of the two buffers.
    pub buffer: BufferSize,
    /// Frames a turn.
    pub window: u8,
    /// Whether task 10 is in use. If not, the link runs the paper's protocol.
    pub extended: bool,
}

/// What has happened between the master and one station.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct LinkCounters {
    /// Polls of the request mailbox, answered or not.
    pub polls: u64,
    /// Requests fetched.
    pub requests: u64,
    /// Turns on the line.
    pub turns: u64,
    /// Turns that went unanswered.
    pub timeouts: u64,
    /// Turns that repeated something.
    pub retries: u64,
    /// Runs of bytes in its turns that were no frame.
    pub damaged: u64,
    /// Its frames that came late or twice.
    pub strays: u64,
    /// Links opened.
    pub links: u64,
    /// Times that it was reset because its extension stopped answering.
    pub resets: u64,
    /// Records archived.
    pub records: u64,
}

/// One station as the master sees it.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct StationStatus {
    /// Its address.
    pub address: Address,
    /// Whether it answered its last poll.
    pub awake: bool,
    /// Whether it is of another make, and so gets only what is asked for.
    pub foreign: bool,
    /// The open link, if there is one.
    pub link: Option<LinkInfo>,
    /// The longest time between two polls while it was awake.
    pub longest_wait: Duration,
    /// Its counters.
    pub counters: LinkCounters,
}

/// Whether a master has its line, or another has.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Duty {
    /// It has the line.
    #[default]
    AtWork,
    /// It is a standby, and has the line.
    TakenOver,
    /// It has heard no other master yet, and waits to be sure.
    Listening,
    /// Another master has the line.
    StandingBy,
}

impl fmt::Display for Duty {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::AtWork => "at work",
            Self::TakenOver => "taken over",
            Self::Listening => "listening",
            Self::StandingBy => "standing by",
        })
    }
}

/// The line as the master sees it.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct LineStatus {
    /// Why the line is down, if it is.
    pub down: Option<String>,
    /// Whether this master has it.
    pub duty: Duty,
    /// 0, or this master's rank as a standby.
    pub rank: u8,
    /// Times that another master was found at work beside this one.
    pub meetings: u64,
    /// Times that it has gone down.
    pub outages: u64,
    /// Frames sent.
    pub frames_sent: u64,
    /// Frames received.
    pub frames_received: u64,
    /// Runs of bytes that were no frame.
    pub damaged: u64,
    /// Frames that answered no turn.
    pub strays: u64,
    /// The time on the wire of all frames, or zero if the rate is unknown. Its growth is the load.
    pub busy: Duration,
    /// Polls that came later than adaptive polling's longest wait.
    pub late_polls: u64,
    /// What seems to be wrong now.
    pub diagnosis: Option<Diagnosis>,
}

/// What went wrong on the line.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum LineFaultKind {
    /// A turn went unanswered.
    Timeout,
    /// Bytes came that were no frame.
    Damaged(bitbus_link::Damage),
    /// A frame came that answered no turn.
    Stray,
    /// A station had lost its link, or its numbering made no sense.
    LinkLost,
    /// The line stopped working.
    Down,
    /// The adapter says that it has lost frames.
    Missed,
}

impl fmt::Display for LineFaultKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Timeout => f.write_str("no answer"),
            Self::Damaged(damage) => write!(f, "damaged frame: {damage}"),
            Self::Stray => f.write_str("a frame out of turn"),
            Self::LinkLost => f.write_str("link lost"),
            Self::Down => f.write_str("line down"),
            Self::Missed => f.write_str("the adapter lost frames"),
        }
    }
}

/// The likely cause of a fault on a line. It displays with its remedy.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Diagnosis {
    /// No station has ever answered.
    NobodyAnswers,
    /// All answers are garbled.
    WrongBaudRate,
    /// One address answers twice, or only its answers are garbled.
    SharedAddress(Address),
    /// Something sends without being polled.
    Babbling,
    /// Many answers are garbled.
    Noise,
    /// The line cannot poll every station within the longest wait.
    WaitTooShort,
}

impl fmt::Display for Diagnosis {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::NobodyAnswers => "no station answers: check the addresses, the baud rate and the wiring",
            Self::WrongBaudRate => "every answer is garbled: check the baud rate, and that A and B are not swapped",
            Self::SharedAddress(address) => {
                return write!(f, "two stations seem to share address {address}, or its baud rate is wrong: check it");
            }
            Self::Babbling => "something is babbling without being polled: look for a second master or a stuck station",
            Self::Noise => "many answers are garbled: check termination, bias and shielding, or lower the baud rate",
            Self::WaitTooShort => "the line cannot poll every station within the longest wait: raise it or the baud rate",
        })
    }
}
