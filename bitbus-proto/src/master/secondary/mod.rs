//! One station as the master sees it: what is sent in its turns, and what its answers mean.

mod life_cycle;
mod link_state;
mod outstanding;
pub(super) mod pace;
mod plain;
mod tagged;

use super::call::{CallId, Done};
use super::class::{Class, Demand};
use super::context::{Context, Fetched};
use super::poller::{PollState, Presence};
use super::schedule::Outcome;
use super::settings::Settings;
use super::status::{LinkCounters, LinkInfo, StationStatus};
use super::waiter::{MAX_QUEUED, Payload, Waiter};
use crate::error::{Cause, Error};
use crate::extension::{self, Priority};
use crate::function::{Function, Reply};
use crate::instant::Instant;
use crate::master::secondary::link_state::{Completed, LinkState, ReadyLink, SetupStep};
use crate::master::secondary::outstanding::Outstanding;
use crate::master::secondary::pace::Pace;
use crate::message::{Header, Response};
use alloc::vec::Vec;
use bitbus_link::link::{Answer, LinkChange, Loss, MasterLink};
use bitbus_link::{Address, Frame, FrameKind};

/// Why a link is wanted.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Purpose {
    /// For work, which is worth every retry.
    Work,
    /// To see whether a known station is back. The first silence is the answer.
    RollCall,
    /// The same for any node at all, which gets no hello unless it shows that it has that task.
    Scan,
}

/// A caller who waits for the link to open.
pub(super) struct Opener {
    pub waiter: Waiter,
    pub purpose: Purpose,
}

pub(super) struct Secondary {
    address: Address,
    settings: Settings,
    /// It is open exactly while the state is not `Disconnected`.
    link: MasterLink,
    state: LinkState,
    pub openers: Vec<Opener>,
    /// It is of another make: it gets no hello, no poll but RR, and no reset that nobody asked for.
    is_foreign: bool,
    /// The station never replied to this step of the set-up, so the next link does without.
    skip_hello: bool,
    skip_node_info: bool,
    fruitless_links: u8,
    /// When the last turn began that followed an answer.
    first_try: Instant,
    pace: Pace,
    pub presence: Presence,
    pub counters: LinkCounters,
}

/// What callers ask of it.
impl Secondary {
    pub fn new(address: Address, settings: Settings) -> Self {
        Self {
            address,
            settings,
            link: MasterLink::new(address, settings.tries),
            state: LinkState::Disconnected,
            openers: Vec::new(),
            is_foreign: false,
            skip_hello: false,
            skip_node_info: false,
            fruitless_links: 0,
            first_try: Instant::START,
            pace: Pace::new(),
            presence: Presence::default(),
            counters: LinkCounters::default(),
        }
    }

    pub fn info(&self) -> Option<LinkInfo> {
        self.state.info()
    }

    pub fn has_answered(&self) -> bool {
        self.link.has_answered()
    }

    pub fn status(&self) -> StationStatus {
        let Self {
            address,
            counters,
            ref presence,
            ..
        } = *self;
        let (awake, longest_wait) = (presence.is_awake(), presence.longest_wait);
        StationStatus {
            address,
            awake,
            foreign: self.is_foreign,
            link: self.info(),
            longest_wait,
            counters,
        }
    }

    /// No order waits for its turn or its reply.
    pub fn is_idle(&self) -> bool {
        let (sendable, awaited) = self.state.demand(self.pace.class);
        self.info().is_none() || sendable.with(awaited).is_empty()
    }

    pub fn is_of_another_make(&self) -> bool {
        self.is_foreign || matches!(&self.state, LinkState::Ready(ready) if ready.is_foreign)
    }

    /// That vouches for it, whatever it has seemed to be.
    pub fn set_listed(&mut self, cx: &mut Context) {
        self.presence.is_listed = true;
        if self.is_of_another_make() && !self.is_foreign {
            self.end_link(&Cause::LinkReset, cx);
        }
    }

    pub fn set_foreign(&mut self, is_foreign: bool, cx: &mut Context) {
        self.is_foreign = is_foreign;
        self.end_link(&Cause::LinkReset, cx);
    }

    pub fn open(&mut self, mut opener: Opener, cx: &mut Context) -> Result<(), Error> {
        match self.info() {
            Some(info) => opener.waiter.finish(Ok(Done::Link(info)), cx),
            None if self.openers.len() < MAX_QUEUED => self.openers.push(opener),
            None => return Err(Error::NeverSent(Cause::QueueFull)),
        }
        Ok(())
    }

    /// Queues an order on the link `link` and no other. Only one that `is_limited` can be too many.
    pub fn submit(
        &mut self,
        link: u64,
        payload: Payload,
        waiter: Waiter,
        is_limited: bool,
    ) -> Result<(), Error> {
        let ReadyLink {
            info,
            plain,
            tagged,
            ..
        } = match &mut self.state {
            LinkState::Ready(ready) if ready.info.id == link => &mut **ready,
            _ => return Err(Error::NeverSent(Cause::LinkReset)),
        };
        let priority = waiter.priority();
        let queued = plain.queued(priority) + tagged.as_ref().map_or(0, |it| it.queued(priority));
        let limit = info.buffer.data_bytes();
        match (payload, tagged) {
            _ if is_limited && queued >= MAX_QUEUED => {
                return Err(Error::NeverSent(Cause::QueueFull));
            }
            (Payload::Plain(message), _) if message.data.len() > limit => {
                return Err(Error::NeverSent(Cause::TooLarge {
                    size: message.data.len(),
                    limit,
                }));
            }
            (Payload::Plain(message), Some(_)) if message.header.task() == extension::TASK => {
                let reason = "task 10 carries this station's own traffic: choose another";
                return Err(Error::NeverSent(Cause::Invalid(reason.into())));
            }
            (Payload::Plain(message), _) => plain.push(message, waiter),
            (Payload::Tagged(operation, bytes), Some(tagged)) => {
                tagged.push(operation, bytes, waiter)
            }
            (Payload::Tagged(..), None) => return Err(Error::NeverSent(Cause::LinkReset)),
        }
        Ok(())
    }

    /// Makes sure that the station never acts on an order, and returns whether it was in time.
    pub fn withdraw(&mut self, call: CallId) -> bool {
        match &mut self.state {
            LinkState::Ready(ready) => ready.withdraw(call),
            _ => {
                self.openers
                    .extract_if(.., |opener| opener.waiter.is(call))
                    .count()
                    > 0
            }
        }
    }

    /// Tells callers whose time has run out, and returns when the next one's will.
    pub fn expire(&mut self, cx: &mut Context) -> Option<Instant> {
        if let LinkState::Ready(ready) = &mut self.state {
            return ready.expire(cx);
        }
        self.openers
            .retain_mut(|opener| !opener.waiter.expire(false, cx));
        self.openers
            .iter()
            .filter_map(|opener| opener.waiter.expiry())
            .min()
    }
}

/// Its turns.
impl Secondary {
    /// The classes that want a turn now, and when one will if none does. `None` if it has no work.
    pub fn demand(&mut self, cx: &mut Context) -> Option<(Demand, Instant)> {
        // Only tagged orders have a check that ties them to their link.
        let is_too_late = self.link.failures() > 0
            && cx
                .longest_repeat
                .is_some_and(|limit| cx.now >= self.first_try + limit);
        if let LinkState::Ready(ready) = &self.state {
            if is_too_late && ready.plain.outstanding.iter().any(|it| it.waiter.is_some()) {
                self.end_link(&Cause::NoAnswer, cx);
            } else if !ready.info.extended && ready.plain.has_abandoned_order() {
                self.end_link(&Cause::LinkReset, cx);
            }
        }
        let (mut sendable, awaited) = self.state.demand(self.pace.class);
        if self.state.can_poll() || self.is_polled_by_rr() {
            self.openers
                .iter()
                .for_each(|opener| sendable.add(opener.waiter.priority()));
            if self.presence.poll == PollState::Wanted {
                sendable.add(Class::Poll);
            }
        }
        if !self.link.is_acknowledged() {
            sendable.add(self.pace.class);
        }
        Some((
            self.pace.due(sendable, awaited, &self.link, cx.now)?,
            self.pace.ask_at,
        ))
    }

    /// Any answer then counts as a poll's.
    fn is_polled_by_rr(&self) -> bool {
        self.is_foreign && self.info().is_some()
    }

    /// Appends the frames of a turn for `class`, and returns the most information that a frame of
    /// the answer can hold. Lesser work is left out, so as not to delay that class.
    pub fn begin_turn(&mut self, class: Class, cx: &Context, out: &mut Vec<Frame>) -> usize {
        let is_retry = self.link.failures() > 0 || !self.link.is_acknowledged();
        if self.link.failures() == 0 {
            self.first_try = cx.now;
        }
        self.counters.turns += 1;
        self.counters.retries += u64::from(self.link.is_open() && is_retry);
        self.pace.begin_turn(class);
        if let LinkState::SettingUp(step, sent @ None) = &mut self.state
            && self.link.room() > 0
            && let (header, Some(frame)) = step.order(self.address)
        {
            self.link.push(frame);
            self.pace.sent_order(cx.now);
            *sent = Some(Outstanding::new(header, class, None));
        }
        self.fill(Priority::Urgent, cx);
        // On a link with one order at a time, a poll must not take the turn granted to another.
        match class {
            Class::Urgent | Class::Poll => {}
            Class::Normal => self.fill(Priority::Normal, cx),
            Class::Bulk => self.fill(Priority::Bulk, cx),
        }
        if class != Class::Urgent {
            self.fill_poll(cx);
        }
        if matches!(class, Class::Poll | Class::Bulk) {
            self.fill(Priority::Normal, cx);
        }
        self.link.begin_turn(out);
        self.state.answer_bytes()
    }

    fn fill(&mut self, priority: Priority, cx: &Context) {
        let Self {
            state: LinkState::Ready(ready),
            link,
            pace,
            ..
        } = self
        else {
            return;
        };
        let ReadyLink {
            plain,
            tagged,
            completed,
            ..
        } = &mut **ready;
        while link.room() > 0
            && let Some(order) = plain.next(priority, cx.now)
        {
            order.header.fill(link.push_empty(), &[&order.data]);
            *completed = Completed::Task(order.header.task());
            pace.sent_order(cx.now);
        }
        let Some(tagged) = tagged.as_mut().filter(|it| it.has_unsent(priority)) else {
            return;
        };
        tagged.assign_tags(priority);
        while link.room() > 0 && tagged.has_fragment(priority) {
            tagged.next_fragment(priority, cx, |header, parts, completes| {
                header.fill(link.push_empty(), parts);
                *completed = completes.map_or(Completed::Nothing, Completed::Tag);
            });
            pace.sent_order(cx.now);
        }
    }

    fn fill_poll(&mut self, cx: &Context) {
        let header = Header::order(self.address.get(), Function::CheckRequests as u8, 0);
        if self.presence.poll == PollState::Wanted
            && !self.is_foreign
            && self.state.can_poll()
            && let LinkState::Ready(ready) = &mut self.state
            && header.frame(&[]).is_ok_and(|frame| self.link.push(frame))
        {
            self.presence.poll = PollState::Sent;
            ready.completed = Completed::Task(header.task());
            ready
                .plain
                .outstanding
                .push(Outstanding::new(header, Class::Poll, None));
            // An extended station answers a poll at once, so that is no reason to ask eagerly.
            if !ready.info.extended {
                self.pace.sent_order(cx.now);
            }
        }
    }

    /// Takes a frame with its address that arrived in its turn.
    pub fn handle_frame(&mut self, frame: &Frame, cx: &mut Context) -> Answer {
        let answer = self.link.handle_frame(frame);
        match answer.change {
            Some(LinkChange::Opened) => {
                self.counters.links += 1;
                self.state = LinkState::SettingUp(SetupStep::NodeInfo, None);
                if self.skip_node_info {
                    self.continue_setup(SetupStep::NodeInfo, None, cx);
                }
            }
            Some(LinkChange::Lost(loss)) => self.handle_loss(loss, cx),
            None if answer.deliver => self.handle_message(frame.info(), cx),
            None => {}
        }
        if answer.turn_over && self.link.is_open() {
            self.end_answered_turn(!matches!(frame.kind(), FrameKind::Information { .. }), cx);
        }
        answer
    }

    /// With `garbled`, something answered but could not be read.
    pub fn handle_timeout(&mut self, garbled: bool, cx: &mut Context) {
        self.counters.timeouts += 1;
        // With no sign that the station exists, retries would only slow the polls of the others.
        let one_try = !self.link.has_answered() && !garbled && !self.presence.is_awake();
        if one_try {
            if self.presence.poll == PollState::Wanted {
                self.presence.poll = PollState::Ended(Outcome::Silent);
            }
            for mut opener in self
                .openers
                .extract_if(.., |opener| opener.purpose != Purpose::Work)
            {
                opener
                    .waiter
                    .finish(Err(Error::NeverSent(Cause::NoAnswer)), cx);
            }
        }
        match self.link.handle_timeout() {
            Some(loss) => self.handle_loss(loss, cx),
            None if one_try && self.openers.is_empty() => self.link.close(),
            None => {}
        }
    }

    fn handle_message(&mut self, info: &[u8], cx: &mut Context) {
        self.pace.heard_message();
        let Some((header, data)) = Header::parse(info).ok().filter(|(it, _)| it.is_reply()) else {
            self.counters.strays += 1;
            return;
        };
        if let LinkState::Ready(ready) = &mut self.state {
            self.fruitless_links = 0;
            if let (extension::TASK, Some(tagged)) = (header.task(), &mut ready.tagged) {
                if tagged.handle_reply(header, data, cx).is_err() {
                    self.handle_loss(Loss::OutOfStep, cx);
                }
                return;
            }
        }
        let Some(order) = self
            .state
            .take_outstanding(|it| it.header.tasks == header.tasks)
        else {
            self.counters.strays += 1;
            return;
        };
        let accepted = Some(data).filter(|_| Response(header.code) == Response::OK);
        match &self.state {
            LinkState::SettingUp(step, _) => self.continue_setup(*step, accepted, cx),
            _ if order.waiter.is_some() => order.finish(header, data, cx),
            _ => self.handle_poll_reply(accepted, cx),
        }
    }

    fn handle_poll_reply(&mut self, data: Option<&[u8]>, cx: &mut Context) {
        let reply = data.and_then(|data| Reply::parse(Function::CheckRequests, data));
        self.presence.poll = PollState::Ended(match (reply, self.info()) {
            (Some(Reply::Request { parcel, service }), Some(link)) => {
                self.counters.requests += 1;
                cx.fetched.push_back(Fetched {
                    station: self.address,
                    link,
                    parcel,
                    service,
                });
                Outcome::Request
            }
            _ => Outcome::Empty,
        });
    }

    fn end_answered_turn(&mut self, nothing_to_say: bool, cx: &mut Context) {
        let now = cx.now;
        if self.link.is_acknowledged() {
            self.state
                .outstanding()
                .iter_mut()
                .for_each(|order| order.acknowledge(now));
        }
        if self.finish_reset(|reset| reset.is_unrefused_reset(now), cx) {
            return self.end_link(&Cause::LinkReset, cx);
        }
        self.pace.end_turn(nothing_to_say, now);
        if self.presence.poll == PollState::Wanted && self.is_polled_by_rr() {
            self.presence.poll = PollState::Ended(Outcome::Empty);
        }
        let limit = self.settings.extension_timeout;
        let overdue = |it: &mut Outstanding| it.is_overdue(now, limit).then(|| it.is_rac());
        if nothing_to_say
            && let Some(is_rac) = self.state.outstanding().iter_mut().find_map(overdue)
        {
            self.handle_missing_reply(is_rac, cx);
        }
    }
}
