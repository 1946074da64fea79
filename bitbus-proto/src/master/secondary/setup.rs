//! The orders that find out what a station is, between the handshake and the first work.
//!
//! ```text
//! NodeInfo ------------------------> Hello -> ready, with the extensions if the hello is accepted
//!     |                                ^
//!     +-> FunctionIds -----------------+      if the station is not known to be one of ours
//! ```
//!
//! A hello goes to task 10, which on a station of another make may be anything. So a station that
//! nobody vouches for must first show, by its function IDs, that its tasks are ours. Where no hello
//! is sent, the link is ready without one, and runs the paper's protocol.

use crate::extension::{self, Hello};
use crate::message::Header;
use crate::rac::{self, NodeInfo, OTHER_TASK, RAC_TASK, RacCommand};
use bitbus_link::{Address, Frame};

/// The last of the paper's nine tasks.
const LAST_PLAIN_TASK: u8 = extension::TASK - 1;

/// An order of the master's own, with what the earlier ones have found.
#[derive(Clone, Copy)]
pub(super) enum SetupStep {
    /// Asks for the station's name and buffer size.
    NodeInfo,
    /// Asks which tasks it has.
    FunctionIds { node: Option<NodeInfo> },
    /// Offers the extensions.
    Hello {
        node: Option<NodeInfo>,
        offer: Hello,
    },
    /// No part of setting up, but the paper's remedy for a station whose program has stopped
    /// answering. Like the others, it has the link to itself.
    Reset,
}

/// What the master knows of a station before it asks.
pub(super) struct Background {
    /// It is listed as being of another make.
    pub is_foreign: bool,
    /// It is not listed, on a line that has stations of other makes.
    pub may_be_foreign: bool,
    /// Only a scan wants its link, so nobody has said that it speaks this protocol.
    pub is_only_scanned: bool,
    /// The hello to send. `None` if the extensions are off, or it never replied to the last one.
    pub offer: Option<Hello>,
}

/// A station's acceptance of a hello.
#[derive(Clone, Copy)]
pub(super) struct Agreement {
    pub hello: Hello,
    /// How many orders it can have arriving in fragments at once.
    pub max_unfinished: usize,
}

/// All that the set-up has found.
#[derive(Clone, Copy)]
pub(super) struct Findings {
    pub node: Option<NodeInfo>,
    pub agreement: Option<Agreement>,
    pub is_foreign: bool,
}

impl Findings {
    /// A station that is taken to run the paper's protocol.
    pub fn plain(node: Option<NodeInfo>) -> Self {
        Self {
            node,
            agreement: None,
            is_foreign: false,
        }
    }
}

/// What follows a step.
pub(super) enum AfterStep {
    Step(SetupStep),
    Ready(Findings),
    /// A scan has found this node, which is not known to have the extensions.
    EndScan(Option<NodeInfo>),
    /// The reply is not one to this link's hello.
    OutOfStep,
    EndLink,
}

impl SetupStep {
    /// The header of its order.
    pub fn header(self, station: Address) -> Header {
        let to_rac = |command: RacCommand| Header::order(station.get(), rac::TASK, command.code());
        match self {
            Self::NodeInfo => to_rac(RacCommand::NodeInfo),
            Self::FunctionIds { .. } => to_rac(RacCommand::FunctionIds),
            Self::Hello { .. } => Header::order(station.get(), extension::TASK, 0),
            Self::Reset => to_rac(RacCommand::Reset),
        }
    }

    /// Puts its order in `frame`.
    pub fn fill(self, station: Address, frame: Option<&mut Frame>) {
        let data: &[u8] = match self {
            Self::NodeInfo | Self::Reset => &[],
            Self::FunctionIds { .. } => &rac::ID_FILLERS,
            Self::Hello { offer, .. } => &offer.to_bytes(),
        };
        self.header(station).fill(frame, &[data]);
    }

    /// What follows this step's reply. `reply` is its data, or `None` if the order was refused.
    pub fn after(self, reply: Option<&[u8]>, background: &Background) -> AfterStep {
        match self {
            Self::NodeInfo => after_node_info(reply.and_then(NodeInfo::parse), background),
            Self::FunctionIds { node } => {
                after_function_ids(node, reply.unwrap_or_default(), background)
            }
            Self::Hello { node, offer } => after_hello(node, offer, reply.unwrap_or_default()),
            Self::Reset => AfterStep::EndLink,
        }
    }
}

fn after_node_info(node: Option<NodeInfo>, background: &Background) -> AfterStep {
    if background.is_foreign {
        return AfterStep::Ready(Findings {
            is_foreign: true,
            ..Findings::plain(node)
        });
    }
    if background.may_be_foreign {
        return AfterStep::Step(SetupStep::FunctionIds { node });
    }
    match background.offer {
        None => AfterStep::Ready(Findings::plain(node)),
        Some(_) if background.is_only_scanned => AfterStep::Step(SetupStep::FunctionIds { node }),
        Some(offer) => AfterStep::Step(SetupStep::Hello { node, offer }),
    }
}

fn after_function_ids(node: Option<NodeInfo>, ids: &[u8], background: &Background) -> AfterStep {
    if let Some(offer) = background.offer
        && has_our_tasks(ids, extension::TASK)
    {
        AfterStep::Step(SetupStep::Hello { node, offer })
    } else if background.may_be_foreign {
        AfterStep::Ready(Findings {
            is_foreign: !has_our_tasks(ids, LAST_PLAIN_TASK),
            ..Findings::plain(node)
        })
    } else {
        AfterStep::EndScan(node)
    }
}

fn after_hello(node: Option<NodeInfo>, offer: Hello, reply: &[u8]) -> AfterStep {
    let Ok(hello) = Hello::parse(reply) else {
        return AfterStep::Ready(Findings::plain(node));
    };
    if hello.nonce != offer.nonce || hello.buffer > offer.buffer {
        return AfterStep::OutOfStep;
    }
    let agreement = Agreement {
        hello,
        max_unfinished: Hello::most_unfinished(reply),
    };
    AfterStep::Ready(Findings {
        agreement: Some(agreement),
        ..Findings::plain(node)
    })
}

/// Whether these function IDs are those of our tasks, from 0 to `last_task`.
fn has_our_tasks(ids: &[u8], last_task: u8) -> bool {
    match ids.get(..=usize::from(last_task)) {
        Some([RAC_TASK, others @ ..]) => others.iter().all(|id| *id == OTHER_TASK),
        _ => false,
    }
}
