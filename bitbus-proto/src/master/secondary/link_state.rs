//! The life cycle of a link, and the orders that exist in each state.

use crate::error::Cause;
use crate::extension::{self, Hello};
use crate::function::Function;
use crate::instant::Instant;
use crate::master::call::CallId;
use crate::master::class::{Class, Demand};
use crate::master::context::Context;
use crate::master::secondary::outstanding::Outstanding;
use crate::master::secondary::plain::PlainOrders;
use crate::master::secondary::tagged::TaggedOrders;
use crate::master::status::LinkInfo;
use crate::message::{BufferSize, Header};
use crate::rac::{self, NodeInfo, RacCommand};
use alloc::boxed::Box;
use bitbus_link::{Address, Frame};

/// A link goes from the first to the last, and from any back to the first. Callers' orders exist
/// only in the last, so none can outlive its link.
pub(crate) enum LinkState {
    /// DISC and SNRM have yet to be answered.
    Disconnected,
    /// The master's own order, and the same once it is sent.
    SettingUp(SetupStep, Option<Outstanding>),
    Ready(Box<ReadyLink>),
}

#[derive(Clone, Copy)]
pub(crate) enum SetupStep {
    NodeInfo,
    /// Shows whether a station that nobody vouches for can be given a hello without harm.
    FunctionIds {
        node: Option<NodeInfo>,
    },
    Hello {
        node: Option<NodeInfo>,
        offer: Hello,
    },
    /// The paper's remedy for a station whose program has stopped answering.
    Reset,
}

impl SetupStep {
    pub fn order(self, station: Address) -> (Header, Option<Frame>) {
        let rac = |command: RacCommand| Header::order(station.get(), rac::TASK, command.code());
        let (header, data): (_, &[u8]) = match self {
            Self::NodeInfo => (rac(RacCommand::NodeInfo), &[]),
            Self::FunctionIds { .. } => (rac(RacCommand::FunctionIds), &rac::ID_FILLERS),
            Self::Reset => (rac(RacCommand::Reset), &[]),
            Self::Hello { offer, .. } => (
                Header::order(station.get(), extension::TASK, 0),
                &offer.to_bytes(),
            ),
        };
        (header, header.frame(&[data]).ok())
    }
}

/// The order that a frame completed.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Completed {
    Nothing,
    Task(u8),
    Tag(u8),
}

pub(crate) struct ReadyLink {
    pub info: LinkInfo,
    /// It is listed as foreign, or has shown that it is.
    pub is_foreign: bool,
    pub plain: PlainOrders,
    /// Present if the hello was answered.
    pub tagged: Option<TaggedOrders>,
    /// By the last frame queued. If the station rejects that frame, this order did not run.
    pub completed: Completed,
}

impl ReadyLink {
    pub fn new(info: LinkInfo, tagged: Option<TaggedOrders>, is_foreign: bool) -> Self {
        Self {
            info,
            is_foreign,
            plain: PlainOrders::new(info.extended || is_foreign),
            tagged,
            completed: Completed::Nothing,
        }
    }

    pub fn withdraw(&mut self, call: CallId) -> bool {
        self.plain.withdraw(call) || self.tagged.as_mut().is_some_and(|it| it.withdraw(call))
    }

    /// Tells callers whose time has run out, and returns when the next one's will.
    pub fn expire(&mut self, cx: &mut Context) -> Option<Instant> {
        let tagged = self.tagged.as_mut().and_then(|tagged| tagged.expire(cx));
        self.plain.expire(cx).into_iter().chain(tagged).min()
    }

    pub fn fail(self, cause: &Cause, last_frame_refused: bool, cx: &mut Context) {
        let (task, tag) = match self.completed {
            Completed::Task(task) if last_frame_refused => (Some(task), None),
            Completed::Tag(tag) if last_frame_refused => (None, Some(tag)),
            _ => (None, None),
        };
        self.plain.fail(cause, task, cx);
        self.tagged
            .into_iter()
            .for_each(|tagged| tagged.fail(cause, tag, cx));
    }
}

impl LinkState {
    pub fn info(&self) -> Option<LinkInfo> {
        if let Self::Ready(ready) = self {
            Some(ready.info)
        } else {
            None
        }
    }

    /// The classes that have something to send, and those that await a reply. A step of the set-up
    /// has the class of whoever wanted the link.
    pub fn demand(&self, setup_class: Class) -> (Demand, Demand) {
        let (mut sendable, mut awaited) = (Demand::default(), Demand::default());
        match self {
            Self::Disconnected => {}
            Self::SettingUp(_, None) => sendable.add(setup_class),
            Self::SettingUp(_, Some(order)) => awaited.add(order.class),
            Self::Ready(ready) => {
                ready.plain.demand(&mut sendable, &mut awaited);
                ready
                    .tagged
                    .iter()
                    .for_each(|tagged| tagged.demand(&mut sendable, &mut awaited));
            }
        }
        (sendable, awaited)
    }

    /// Whether a turn would bring a poll any nearer, since no reply must come first.
    pub fn can_poll(&self) -> bool {
        match self {
            Self::Disconnected => true,
            Self::SettingUp(_, sent) => sent.is_none(),
            Self::Ready(ready) => ready.plain.is_free(Function::CheckRequests as u8),
        }
    }

    /// The most information that a frame of the station's answer can hold.
    pub fn answer_bytes(&self) -> usize {
        match self {
            Self::Disconnected => 0,
            Self::SettingUp(..) => BufferSize::MIN.info_bytes(),
            Self::Ready(ready) if ready.info.extended => ready.info.buffer.info_bytes(),
            // A plain station knows only its own buffer.
            Self::Ready(ready) => ready
                .info
                .node
                .map_or(BufferSize::MAX, |it| it.buffer())
                .info_bytes(),
        }
    }

    pub fn outstanding(&mut self) -> &mut [Outstanding] {
        match self {
            Self::Disconnected => &mut [],
            Self::SettingUp(_, sent) => sent.as_mut_slice(),
            Self::Ready(ready) => &mut ready.plain.outstanding,
        }
    }

    pub fn take_outstanding(
        &mut self,
        wanted: impl Fn(&Outstanding) -> bool,
    ) -> Option<Outstanding> {
        let index = self.outstanding().iter().position(wanted)?;
        match self {
            Self::Disconnected => None,
            Self::SettingUp(_, sent) => sent.take(),
            Self::Ready(ready) => Some(ready.plain.outstanding.swap_remove(index)),
        }
    }
}
