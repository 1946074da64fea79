//! The states of a link, and the orders that exist in each.

use super::outstanding::Outstanding;
use super::plain::PlainOrders;
use super::setup::{Findings, SetupStep};
use super::tagged::TaggedOrders;
use crate::error::{Cause, Error};
use crate::extension::{self, Operation, Priority};
use crate::function::Function;
use crate::instant::{Instant, earliest};
use crate::master::call::CallId;
use crate::master::class::{Class, Demand};
use crate::master::context::Context;
use crate::master::status::LinkInfo;
use crate::master::waiter::{MAX_QUEUED, Waiter};
use crate::message::{BufferSize, Header, Message};
use alloc::boxed::Box;
use alloc::vec::Vec;
use bitbus_link::Address;
use bitbus_link::link::MasterLink;

/// The task that a poll is an order to.
const POLL_TASK: u8 = Function::CheckRequests as u8;

/// One order for a station.
pub(crate) enum Payload {
    /// A single message.
    Plain(Message),
    /// Any length, on task 10.
    Tagged(Operation, Vec<u8>),
}

/// Whether an order is refused when too many wait already.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum QueueLimit {
    Applies,
    /// For the orders of transactions, whose number has a limit of its own.
    Waived,
}

/// What is known of the last frame queued on a link that has ended.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum LastFrame {
    MayHaveArrived,
    /// The station answered it with FRMR, and so did not take it.
    Refused,
}

/// The classes of a station's orders.
#[derive(Clone, Copy, Default)]
pub(super) struct Workload {
    /// Those that have something to send.
    pub sendable: Demand,
    /// Those that await a reply.
    pub awaited: Demand,
}

impl Workload {
    pub fn all(self) -> Demand {
        self.sendable.with(self.awaited)
    }
}

/// A link goes from the first state to the last, and from any back to the first. Callers' orders
/// exist only in the last, so none can outlive its link.
pub(super) enum LinkState {
    /// DISC and SNRM have yet to be answered.
    Disconnected,
    SettingUp {
        step: SetupStep,
        /// The step's order, once it is sent.
        sent: Option<Outstanding>,
    },
    Ready(Box<ReadyLink>),
}

impl LinkState {
    /// A link whose next order is that of `step`.
    pub fn setting_up(step: SetupStep) -> Self {
        Self::SettingUp { step, sent: None }
    }

    pub fn info(&self) -> Option<LinkInfo> {
        match self {
            Self::Ready(ready) => Some(ready.info),
            _ => None,
        }
    }

    /// A step of the set-up has `setup_class`: that of whoever wanted the link.
    pub fn workload(&self, setup_class: Class) -> Workload {
        let mut workload = Workload::default();
        match self {
            Self::Disconnected => {}
            Self::SettingUp { sent, .. } => match sent {
                None => workload.sendable.add(setup_class),
                Some(order) => workload.awaited.add(order.class),
            },
            Self::Ready(ready) => {
                ready.plain.add_workload(&mut workload);
                if let Some(tagged) = &ready.tagged {
                    tagged.add_workload(&mut workload);
                }
            }
        }
        workload
    }

    /// Whether a turn would bring a poll any nearer, since no reply must come first.
    pub fn can_poll(&self) -> bool {
        match self {
            Self::Disconnected => true,
            Self::SettingUp { sent, .. } => sent.is_none(),
            Self::Ready(ready) => ready.plain.is_free(POLL_TASK),
        }
    }

    /// The most information that a frame of the station's answer can hold.
    pub fn answer_bytes(&self) -> usize {
        let buffer = match self {
            Self::Disconnected => return 0,
            Self::SettingUp { .. } => BufferSize::MIN,
            Self::Ready(ready) if ready.info.extended => ready.info.buffer,
            // A plain station knows only its own buffer.
            Self::Ready(ready) => ready
                .info
                .node
                .map_or(BufferSize::MAX, |node| node.buffer()),
        };
        buffer.info_bytes()
    }

    /// The single messages whose replies have not come.
    pub fn outstanding(&mut self) -> &mut [Outstanding] {
        match self {
            Self::Disconnected => &mut [],
            Self::SettingUp { sent, .. } => sent.as_mut_slice(),
            Self::Ready(ready) => &mut ready.plain.outstanding,
        }
    }

    /// Removes the first of those that is `wanted`.
    pub fn take_outstanding(
        &mut self,
        wanted: impl Fn(&Outstanding) -> bool,
    ) -> Option<Outstanding> {
        let index = self.outstanding().iter().position(wanted)?;
        match self {
            Self::Disconnected => None,
            Self::SettingUp { sent, .. } => sent.take(),
            Self::Ready(ready) => Some(ready.plain.outstanding.swap_remove(index)),
        }
    }
}

/// The order that a frame completed.
#[derive(Clone, Copy)]
enum Completed {
    Nothing,
    /// The plain order to this task.
    Task(u8),
    /// The tagged order under this tag.
    Tag(u8),
}

/// A link that takes work, with all of its orders.
pub(super) struct ReadyLink {
    pub info: LinkInfo,
    /// It is listed as foreign, or has shown that it is.
    pub is_foreign: bool,
    pub plain: PlainOrders,
    /// Present exactly if the link is extended.
    pub tagged: Option<TaggedOrders>,
    /// By the last frame queued. If the station refuses that frame, this order did not run.
    completed: Completed,
}

impl ReadyLink {
    pub fn new(station: Address, info: LinkInfo, findings: Findings) -> Self {
        debug_assert_eq!(info.extended, findings.agreement.is_some());
        let plain = if info.extended || findings.is_foreign {
            PlainOrders::one_per_task()
        } else {
            PlainOrders::one_at_a_time()
        };
        Self {
            info,
            is_foreign: findings.is_foreign,
            plain,
            tagged: findings
                .agreement
                .map(|agreement| TaggedOrders::new(station, agreement)),
            completed: Completed::Nothing,
        }
    }

    /// Queues an order. Every error is "never sent".
    pub fn submit(
        &mut self,
        payload: Payload,
        waiter: Waiter,
        limit: QueueLimit,
    ) -> Result<(), Error> {
        if limit == QueueLimit::Applies && self.queued(waiter.priority()) >= MAX_QUEUED {
            return Err(Error::NeverSent(Cause::QueueFull));
        }
        match payload {
            Payload::Plain(message) => {
                self.check_message(&message).map_err(Error::NeverSent)?;
                self.plain.push(message, waiter);
            }
            Payload::Tagged(operation, bytes) => {
                let Some(tagged) = &mut self.tagged else {
                    return Err(Error::NeverSent(Cause::LinkReset));
                };
                tagged.push(operation, bytes, waiter);
            }
        }
        Ok(())
    }

    fn queued(&self, priority: Priority) -> usize {
        let tagged = self.tagged.as_ref();
        self.plain.queued(priority) + tagged.map_or(0, |tagged| tagged.queued(priority))
    }

    fn check_message(&self, message: &Message) -> Result<(), Cause> {
        let size = message.data.len();
        let limit = self.info.buffer.data_bytes();
        if size > limit {
            return Err(Cause::TooLarge { size, limit });
        }
        if self.info.extended && message.header.task() == extension::TASK {
            let reason = "task 10 carries this station's own traffic: choose another";
            return Err(Cause::Invalid(reason.into()));
        }
        Ok(())
    }

    /// Moves orders of this priority into the link's window while that has room, and returns
    /// whether it moved any. The link sends them all in the turn that is about to begin.
    pub fn fill(&mut self, priority: Priority, link: &mut MasterLink, cx: &Context) -> bool {
        let mut queued_any = false;
        while link.room() > 0 {
            let Some(order) = self.plain.start_next(priority, cx.now) else {
                break;
            };
            order.header.fill(link.push_empty(), &[&order.data]);
            self.completed = Completed::Task(order.header.task());
            queued_any = true;
        }

        if let Some(tagged) = &mut self.tagged
            && tagged.has_unsent(priority)
        {
            tagged.assign_tags(priority);
            while link.room() > 0 && tagged.has_fragment(priority) {
                let completed_tag = tagged.next_fragment(priority, link.push_empty(), cx);
                self.completed = completed_tag.map_or(Completed::Nothing, Completed::Tag);
                queued_any = true;
            }
        }
        queued_any
    }

    /// Moves a poll into the link's window, and returns false if it cannot go yet.
    pub fn fill_poll(&mut self, station: Address, link: &mut MasterLink) -> bool {
        if link.room() == 0 || !self.plain.is_free(POLL_TASK) {
            return false;
        }
        let header = Header::order(station.get(), POLL_TASK, 0);
        header.fill(link.push_empty(), &[]);
        self.completed = Completed::Task(POLL_TASK);
        let poll = Outstanding::new(header, Class::Poll, None);
        self.plain.outstanding.push(poll);
        true
    }

    /// Makes sure that the station never acts on an order, and returns whether it was in time.
    pub fn withdraw(&mut self, call: CallId) -> bool {
        if self.plain.withdraw(call) {
            return true;
        }
        match &mut self.tagged {
            Some(tagged) => tagged.withdraw(call),
            None => false,
        }
    }

    /// Tells callers whose time has run out, and returns when the next one's will.
    pub fn expire(&mut self, cx: &mut Context) -> Option<Instant> {
        let next_tagged = match &mut self.tagged {
            Some(tagged) => tagged.expire(cx),
            None => None,
        };
        let next_plain = self.plain.expire(cx);
        earliest(next_tagged, next_plain)
    }

    /// The link has ended, which fails every order on it.
    pub fn fail(self, cause: &Cause, last_frame: LastFrame, cx: &mut Context) {
        let mut refused_task = None;
        let mut refused_tag = None;
        match (last_frame, self.completed) {
            (LastFrame::Refused, Completed::Task(task)) => refused_task = Some(task),
            (LastFrame::Refused, Completed::Tag(tag)) => refused_tag = Some(tag),
            _ => {}
        }

        self.plain.fail(cause, refused_task, cx);
        if let Some(tagged) = self.tagged {
            tagged.fail(cause, refused_tag, cx);
        }
    }
}
