//! One station as the master sees it: what is sent in its turns, and what its answers mean.
//!
//! # States
//!
//! ```text
//!                 DISC and SNRM            node information
//!                 are answered             and hello are answered
//! Disconnected -----------------> SettingUp ----------------------> Ready
//!      ^                              |                               |
//!      +------------------------------+-------------------------------+
//!        silence, FRMR, a bad reply, a reset, an outage or another master
//! ```
//!
//! Two kinds of caller wait here. *Openers* want a link, and go on waiting when one is lost.
//! *Orders* belong to one link, are stored inside `Ready`, and fail when that ends.
//!
//! # A station restarts under three commands
//!
//! A was sent and acknowledged. B is sent in this turn, for the first time. C is still waiting. The
//! station has restarted, so it answers FRMR, and [`Secondary::handle_loss`] fails all three:
//!
//! - A as "unknown", since the station had it, and may have run it.
//! - B as "never sent", since its only copy drew the FRMR. Had it been a repeat, it would be
//!   "unknown", since the first copy may have arrived before the restart.
//! - C as "never sent".
//!
//! The driver may then open a new link, and submit B and C on that.
//!
//! # Files
//!
//! | File | Job |
//! | --- | --- |
//! | `link_state.rs` | The states above, and the ready link with its orders |
//! | `setup.rs` | The orders that find out what a station is |
//! | `openers.rs` | The callers who wait for a link |
//! | `tagged.rs` | Orders with the extensions, which is how most commands go |
//! | `plain.rs`, `outstanding.rs` | Orders that are a single message |
//! | `pace.rs` | When to ask again for a reply |

mod link_state;
mod openers;
mod outstanding;
mod pace;
mod plain;
mod setup;
mod tagged;

pub(super) use link_state::{Payload, QueueLimit};
pub use openers::Purpose;
pub(super) use pace::pause_after;

use super::call::{CallId, Done, Event};
use super::class::{Class, Demand};
use super::context::{Context, Fetched};
use super::poller::{PollState, Presence};
use super::schedule::Outcome;
use super::settings::Settings;
use super::status::{LinkCounters, LinkInfo, StationStatus};
use super::waiter::Waiter;
use crate::error::{Cause, Error};
use crate::extension::{self, Hello, Priority};
use crate::fields::Malformed;
use crate::function::{Function, Reply};
use crate::instant::Instant;
use crate::message::{BufferSize, Header, Response};
use crate::rac::NodeInfo;
use alloc::boxed::Box;
use alloc::vec::Vec;
use bitbus_link::link::{Answer, LinkChange, Loss, MasterLink};
use bitbus_link::{Address, Frame, FrameKind};
use link_state::{LastFrame, LinkState, ReadyLink};
use openers::Openers;
use outstanding::Outstanding;
use pace::Pace;
use setup::{AfterStep, Background, Findings, SetupStep};

/// Links in a row that may be opened and lost for one poll or one caller.
const MAX_FRUITLESS_LINKS: u8 = 3;

/// What came in a turn that timed out.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Timeout {
    Silence,
    /// Something answered, but could not be read.
    Garbage,
}

/// What the failed links so far have taught. It is forgotten when the master gives up.
#[derive(Default)]
struct Attempts {
    /// Links that were lost since a reply last came on a ready one.
    fruitless_links: u8,
    /// The station never replied to a hello, so the next link does without.
    skip_hello: bool,
    /// The same for node information, which only a foreign station may lack.
    skip_node_info: bool,
}

pub(crate) struct Secondary {
    address: Address,
    settings: Settings,
    /// It is open exactly while the state is not `Disconnected`.
    link: MasterLink,
    state: LinkState,
    pub(super) openers: Openers,
    /// It is listed as being of another make: it gets no hello, no poll but RR, and no reset that
    /// nobody asked for.
    is_foreign: bool,
    attempts: Attempts,
    /// When the last turn began that was no retry after a timeout.
    first_try: Instant,
    pace: Pace,
    pub(super) presence: Presence,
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
            openers: Openers::default(),
            is_foreign: false,
            attempts: Attempts::default(),
            first_try: Instant::START,
            pace: Pace::new(),
            presence: Presence::default(),
            counters: LinkCounters::default(),
        }
    }

    pub fn address(&self) -> Address {
        self.address
    }

    /// Its link, if that is ready.
    pub fn info(&self) -> Option<LinkInfo> {
        self.state.info()
    }

    /// Whether it has answered since its last link ended.
    pub fn has_answered(&self) -> bool {
        self.link.has_answered()
    }

    pub fn status(&self) -> StationStatus {
        StationStatus {
            address: self.address,
            awake: self.presence.is_awake(),
            foreign: self.is_foreign,
            link: self.info(),
            longest_wait: self.presence.longest_wait,
            counters: self.counters,
        }
    }

    /// No order waits for its turn or its reply.
    pub fn is_idle(&self) -> bool {
        self.info().is_none() || self.state.workload(self.pace.class()).all().is_empty()
    }

    /// Whether it is listed as foreign, or has shown on this link that it is.
    pub fn is_of_another_make(&self) -> bool {
        self.is_foreign || matches!(&self.state, LinkState::Ready(ready) if ready.is_foreign)
    }

    /// Listing a station vouches that it is one of ours, whatever it has seemed to be.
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

    /// Tells `waiter` of the link: now if it is ready, and otherwise once it is.
    pub fn open(
        &mut self,
        mut waiter: Waiter,
        purpose: Purpose,
        cx: &mut Context,
    ) -> Result<(), Error> {
        let Some(info) = self.info() else {
            return self.openers.add(waiter, purpose);
        };
        waiter.finish(Ok(Done::Link(info)), cx);
        Ok(())
    }

    /// Queues an order on the link with the id `link`, and no other.
    pub fn submit(
        &mut self,
        link: u64,
        payload: Payload,
        waiter: Waiter,
        limit: QueueLimit,
    ) -> Result<(), Error> {
        match &mut self.state {
            LinkState::Ready(ready) if ready.info.id == link => {
                ready.submit(payload, waiter, limit)
            }
            _ => Err(Error::NeverSent(Cause::LinkReset)),
        }
    }

    /// Makes sure that the station never acts on an order, and returns whether it was in time.
    pub fn withdraw(&mut self, call: CallId) -> bool {
        match &mut self.state {
            LinkState::Ready(ready) => ready.withdraw(call),
            _ => self.openers.withdraw(call),
        }
    }

    /// Tells callers whose time has run out, and returns when the next one's will.
    pub fn expire(&mut self, cx: &mut Context) -> Option<Instant> {
        match &mut self.state {
            LinkState::Ready(ready) => ready.expire(cx),
            _ => self.openers.expire(cx),
        }
    }
}

/// What is sent in its turns.
impl Secondary {
    /// Ends a link on which it would be unsafe or useless to have another turn.
    pub fn end_stale_link(&mut self, cx: &mut Context) {
        let LinkState::Ready(ready) = &self.state else {
            return;
        };
        // By now another master may have opened a link of its own, on which a repeated frame would
        // pass for a new one. Only tagged orders have a check that ties them to their link.
        let is_too_late_to_repeat = self.link.failures() > 0
            && cx
                .max_repeat_time
                .is_some_and(|limit| cx.now >= self.first_try + limit);

        if is_too_late_to_repeat && ready.plain.has_callers_order() {
            self.end_link(&Cause::NoAnswer, cx);
        } else if !ready.info.extended && ready.plain.has_abandoned_order() {
            // That order would block the others for ever.
            self.end_link(&Cause::LinkReset, cx);
        }
    }

    /// The classes that want a turn now. `None` if it has no work.
    pub fn demand(&self, now: Instant) -> Option<Demand> {
        let mut workload = self.state.workload(self.pace.class());
        if self.state.can_poll() || self.is_polled_by_rr() {
            workload.sendable = workload.sendable.with(self.openers.demand());
            if self.presence.poll == PollState::Wanted {
                workload.sendable.add(Class::Poll);
            }
        }
        if !self.link.is_acknowledged() {
            workload.sendable.add(self.pace.class());
        }
        self.pace.due(workload, &self.link, now)
    }

    /// When it will want a turn, if it has work but wants none now.
    pub fn ask_at(&self) -> Instant {
        self.pace.ask_at()
    }

    /// The most information that a frame of its answer can hold.
    pub fn answer_bytes(&self) -> usize {
        self.state.answer_bytes()
    }

    /// A foreign station has no request mailbox, so any answer counts as that to a poll.
    fn is_polled_by_rr(&self) -> bool {
        self.is_foreign && self.info().is_some()
    }

    /// Appends the frames of a turn for `class`. Lesser work is left out, so as not to delay that
    /// class.
    pub fn begin_turn(&mut self, class: Class, cx: &Context, out: &mut Vec<Frame>) {
        debug_assert_eq!(
            self.link.is_open(),
            !matches!(self.state, LinkState::Disconnected)
        );
        let follows_timeout = self.link.failures() > 0;
        if !follows_timeout {
            self.first_try = cx.now;
        }
        self.counters.turns += 1;
        if self.link.is_open() && (follows_timeout || !self.link.is_acknowledged()) {
            self.counters.retries += 1;
        }
        self.pace.begin_turn(class);

        self.fill_setup_step(class, cx);
        self.fill(Priority::Urgent, cx);
        // The turn's own class goes before a poll. On a link with one order at a time, the poll
        // would otherwise take a turn that was granted to another.
        match class {
            Class::Urgent => {}
            Class::Poll => {
                self.fill_poll(cx);
                self.fill(Priority::Normal, cx);
            }
            Class::Normal => {
                self.fill(Priority::Normal, cx);
                self.fill_poll(cx);
            }
            Class::Bulk => {
                self.fill(Priority::Bulk, cx);
                self.fill_poll(cx);
                self.fill(Priority::Normal, cx);
            }
        }
        self.link.begin_turn(out);
    }

    fn fill_setup_step(&mut self, class: Class, cx: &Context) {
        if let LinkState::SettingUp { step, sent } = &mut self.state
            && sent.is_none()
            && self.link.room() > 0
        {
            step.fill(self.address, self.link.push_empty());
            *sent = Some(Outstanding::new(step.header(self.address), class, None));
            self.pace.sent_order(cx.now);
        }
    }

    fn fill(&mut self, priority: Priority, cx: &Context) {
        let LinkState::Ready(ready) = &mut self.state else {
            return;
        };
        let queued_any = ready.fill(priority, &mut self.link, cx);
        if queued_any {
            self.pace.sent_order(cx.now);
        }
    }

    fn fill_poll(&mut self, cx: &Context) {
        if self.presence.poll != PollState::Wanted || self.is_foreign {
            return;
        }
        let LinkState::Ready(ready) = &mut self.state else {
            return;
        };
        let is_queued = ready.fill_poll(self.address, &mut self.link);
        if is_queued {
            self.presence.poll = PollState::Sent;
            // An extended station answers a poll at once, so that is no reason to ask eagerly.
            if !ready.info.extended {
                self.pace.sent_order(cx.now);
            }
        }
    }
}

/// What its answers mean.
impl Secondary {
    /// Takes a frame with its address that arrived in its turn.
    pub fn handle_frame(&mut self, frame: &Frame, cx: &mut Context) -> Answer {
        let answer = self.link.handle_frame(frame);
        match answer.change {
            Some(LinkChange::Opened) => self.begin_setup(cx),
            Some(LinkChange::Lost(loss)) => self.handle_loss(loss, cx),
            None if answer.deliver => self.handle_message(frame.info(), cx),
            None => {}
        }
        if answer.turn_over && self.link.is_open() {
            self.end_answered_turn(frame.kind(), cx);
        }
        answer
    }

    pub(super) fn handle_timeout(&mut self, timeout: Timeout, cx: &mut Context) {
        self.counters.timeouts += 1;

        // With no sign that the station exists, retries would only slow the polls of the others.
        // They are made only for callers who have work for it.
        let seems_absent =
            timeout == Timeout::Silence && !self.link.has_answered() && !self.presence.is_awake();
        if seems_absent {
            if self.presence.poll == PollState::Wanted {
                self.presence.poll = PollState::Ended(Outcome::Silent);
            }
            let no_answer = Err(Error::NeverSent(Cause::NoAnswer));
            self.openers
                .finish_some(|purpose| purpose != Purpose::Work, &no_answer, cx);
        }

        match self.link.handle_timeout() {
            Some(loss) => self.handle_loss(loss, cx),
            None if seems_absent && self.openers.is_empty() => self.link.close(),
            None => {}
        }
    }

    /// Gives a message that the link has delivered to the order that it replies to.
    fn handle_message(&mut self, info: &[u8], cx: &mut Context) {
        self.pace.heard_message();
        let (header, data) = match Header::parse(info) {
            Ok((header, data)) if header.is_reply() => (header, data),
            _ => {
                self.counters.strays += 1;
                return;
            }
        };

        if let LinkState::Ready(ready) = &mut self.state {
            self.attempts.fruitless_links = 0;
            if header.task() == extension::TASK
                && let Some(tagged) = &mut ready.tagged
            {
                if let Err(Malformed) = tagged.handle_reply(header, data, cx) {
                    self.handle_loss(Loss::OutOfStep, cx);
                }
                return;
            }
        }

        let is_replied_to = |order: &Outstanding| order.header.tasks == header.tasks;
        let Some(order) = self.state.take_outstanding(is_replied_to) else {
            self.counters.strays += 1;
            return;
        };
        let unless_refused = (Response(header.code) == Response::OK).then_some(data);
        if let LinkState::SettingUp { step, .. } = self.state {
            self.continue_setup(step, unless_refused, cx);
        } else if order.waiter.is_some() {
            order.finish(header, data, cx);
        } else {
            self.handle_poll_reply(unless_refused, cx);
        }
    }

    fn handle_poll_reply(&mut self, data: Option<&[u8]>, cx: &mut Context) {
        let reply = data.and_then(|data| Reply::parse(Function::CheckRequests, data));
        if let Some(Reply::Request { parcel, service }) = reply
            && let Some(link) = self.info()
        {
            self.counters.requests += 1;
            cx.fetched.push_back(Fetched {
                station: self.address,
                link,
                parcel,
                service,
            });
            self.presence.poll = PollState::Ended(Outcome::Request);
        } else {
            self.presence.poll = PollState::Ended(Outcome::Empty);
        }
    }

    /// The station's answer has ended with a frame of this kind, and the link is open.
    fn end_answered_turn(&mut self, last_frame: FrameKind, cx: &mut Context) {
        let now = cx.now;
        if self.link.is_acknowledged() {
            for order in self.state.outstanding() {
                order.acknowledge(now);
            }
        }
        let is_done_reset = |order: &Outstanding| order.is_unrefused_reset(now);
        if let Some(reset) = self.state.take_outstanding(is_done_reset) {
            finish_reset(reset, cx);
            self.end_link(&Cause::LinkReset, cx);
            return;
        }

        if self.presence.poll == PollState::Wanted && self.is_polled_by_rr() {
            self.presence.poll = PollState::Ended(Outcome::Empty);
        }
        if matches!(last_frame, FrameKind::Information { .. }) {
            self.pace.end_turn_with_message(now);
            return;
        }

        self.pace.end_empty_turn(now);
        for order in self.state.outstanding() {
            order.note_empty_answer(now);
            if order.is_overdue(now, self.settings.extension_timeout) {
                let is_rac_silent = order.is_rac();
                self.handle_missing_reply(is_rac_silent, cx);
                return;
            }
        }
    }
}

/// How a link is set up.
impl Secondary {
    fn begin_setup(&mut self, cx: &mut Context) {
        self.counters.links += 1;
        self.state = LinkState::setting_up(SetupStep::NodeInfo);
        if self.attempts.skip_node_info {
            self.continue_setup(SetupStep::NodeInfo, None, cx);
        }
    }

    /// Takes the data of the reply to `step`, or `None` if that was refused.
    fn continue_setup(&mut self, step: SetupStep, reply: Option<&[u8]>, cx: &mut Context) {
        let may_greet = self.settings.extensions && !self.attempts.skip_hello;
        let offer = Hello {
            buffer: self.settings.buffer,
            window: self.settings.window,
            nonce: self.settings.nonce(self.counters.links),
        };
        let background = Background {
            is_foreign: self.is_foreign,
            may_be_foreign: cx.has_other_makes && !self.presence.is_listed,
            is_only_scanned: !self.presence.is_polling() && self.openers.are_all_scans(),
            offer: may_greet.then_some(offer),
        };

        match step.after(reply, &background) {
            AfterStep::Step(next) => self.state = LinkState::setting_up(next),
            AfterStep::Ready(findings) => self.become_ready(findings, cx),
            AfterStep::EndScan(node) => self.end_scan(node, cx),
            AfterStep::OutOfStep => self.handle_loss(Loss::OutOfStep, cx),
            AfterStep::EndLink => self.end_link(&Cause::LinkReset, cx),
        }
    }

    fn become_ready(&mut self, findings: Findings, cx: &mut Context) {
        let info = self.link_info(findings);
        self.link.set_window(info.window);
        self.state = LinkState::Ready(Box::new(ReadyLink::new(self.address, info, findings)));
        self.openers.finish_all(&Ok(Done::Link(info)), cx);
    }

    /// Tells the scans of a station that is not known to have the extensions. The link does not
    /// last, so that work gets one that was set up in the usual way.
    fn end_scan(&mut self, node: Option<NodeInfo>, cx: &mut Context) {
        let found = Ok(Done::Link(self.link_info(Findings::plain(node))));
        self.openers
            .finish_some(|purpose| purpose == Purpose::Scan, &found, cx);
        self.end_link(&Cause::LinkReset, cx);
    }

    fn link_info(&self, findings: Findings) -> LinkInfo {
        let hello = findings.agreement.map(|agreement| agreement.hello);
        let station_buffer = match (hello, findings.node) {
            (Some(hello), _) => hello.buffer,
            (None, Some(node)) => node.buffer(),
            (None, None) => BufferSize::MIN,
        };
        LinkInfo {
            id: self.counters.links,
            node: findings.node,
            buffer: station_buffer.min(self.settings.buffer),
            window: hello.map_or(1, |hello| hello.window.min(self.settings.window)),
            extended: hello.is_some(),
        }
    }
}

/// How a link ends.
impl Secondary {
    /// Ends the link and fails its orders. Those who wait for a link go on waiting.
    pub fn end_link(&mut self, cause: &Cause, cx: &mut Context) {
        self.link.close();
        self.fail_orders(cause, LastFrame::MayHaveArrived, cx);
    }

    /// Ends the link, and fails the poll and those who wait for a link too.
    pub fn give_up(&mut self, cause: &Cause, cx: &mut Context) {
        self.end_link(cause, cx);
        self.stop_trying(cause, cx);
    }

    /// The link has been lost, or could not be opened.
    fn handle_loss(&mut self, loss: Loss, cx: &mut Context) {
        // A station that forgets its link is what a reset asks for, even in answer to the order itself.
        let has_forgotten_link = matches!(loss, Loss::Rejected { .. });
        let is_done_reset = |order: &Outstanding| {
            order.is_reset() && (has_forgotten_link || order.is_acknowledged())
        };
        if let Some(reset) = self.state.take_outstanding(is_done_reset) {
            finish_reset(reset, cx);
        }

        match loss {
            Loss::Silent => self.give_up(&Cause::NoAnswer, cx),
            // It failed at its first exchange, so another link would only fill the line.
            Loss::OutOfStep if self.info().is_none() => self.give_up(&Cause::BadReply, cx),
            Loss::Rejected {
                last_frame_refused: true,
            } => self.start_again(LastFrame::Refused, cx),
            _ => self.start_again(LastFrame::MayHaveArrived, cx),
        }
    }

    /// Ends a link to a station that still answers. Another is tried, unless too many have been.
    fn start_again(&mut self, last_frame: LastFrame, cx: &mut Context) {
        self.link.close();
        self.fail_orders(&Cause::LinkReset, last_frame, cx);
        self.attempts.fruitless_links += 1;
        if self.attempts.fruitless_links > MAX_FRUITLESS_LINKS {
            self.stop_trying(&Cause::LinkReset, cx);
        }
    }

    /// The station's node answers, but the reply to an order of the framework's never comes.
    fn handle_missing_reply(&mut self, is_rac_silent: bool, cx: &mut Context) {
        let step = match self.state {
            LinkState::SettingUp { step, .. } => Some(step),
            _ => None,
        };
        let is_scanned = self.openers.has_scan();
        match step {
            Some(SetupStep::NodeInfo) if self.is_foreign => {
                self.attempts.skip_node_info = true;
                self.end_link(&Cause::LinkReset, cx);
            }
            Some(SetupStep::NodeInfo) if is_scanned => self.end_scan(None, cx),
            Some(SetupStep::FunctionIds { node }) if is_scanned => self.end_scan(node, cx),
            Some(SetupStep::Hello { .. }) => {
                self.attempts.skip_hello = true;
                self.end_link(&Cause::LinkReset, cx);
            }
            Some(SetupStep::Reset) => self.end_link(&Cause::LinkReset, cx),
            // A foreign station counts as awake for as long as it answers RR.
            _ if self.is_foreign => self.end_link(&Cause::ExtensionSilent, cx),
            // A reset is itself an order to RAC, so it is no remedy where RAC is what is silent.
            // And a station that is not listed is not this master's to reset.
            _ if is_rac_silent || !self.presence.is_listed => {
                self.give_up(&Cause::ExtensionSilent, cx);
            }
            _ => self.take_offline(cx),
        }
    }

    /// Fails all that waits for the station, and resets it if the link can carry that order.
    fn take_offline(&mut self, cx: &mut Context) {
        if self.presence.is_awake() || self.counters.resets == 0 {
            cx.announce(Event::Offline(self.address));
        }
        self.counters.resets += 1;
        self.fail_orders(&Cause::ExtensionSilent, LastFrame::MayHaveArrived, cx);
        self.stop_trying(&Cause::ExtensionSilent, cx);

        // An unacknowledged frame belongs to an order that has just failed, and must not be repeated.
        if self.link.room() > 0 && self.link.is_acknowledged() {
            self.state = LinkState::setting_up(SetupStep::Reset);
        } else {
            self.link.close();
        }
    }

    /// Becomes `Disconnected`. This is the only way out of `Ready`, so no order outlives its link.
    fn fail_orders(&mut self, cause: &Cause, last_frame: LastFrame, cx: &mut Context) {
        // The station is awake as long as it answers at all, so an unfinished poll is made again.
        if self.presence.poll == PollState::Sent {
            self.presence.poll = PollState::Wanted;
        }
        let state = core::mem::replace(&mut self.state, LinkState::Disconnected);
        if let LinkState::Ready(ready) = state {
            debug_assert!(self.openers.is_empty());
            ready.fail(cause, last_frame, cx);
        }
    }

    /// Fails the poll and those who wait for a link, so that nothing asks for another.
    fn stop_trying(&mut self, cause: &Cause, cx: &mut Context) {
        self.attempts = Attempts::default();
        self.presence.poll = PollState::Ended(Outcome::Silent);
        self.openers
            .finish_all(&Err(Error::NeverSent(cause.clone())), cx);
    }
}

/// Tells the caller of a reset that it is done. No reply comes, so one is made up.
fn finish_reset(reset: Outstanding, cx: &mut Context) {
    let reply = reset.header.reply(Response::OK);
    reset.finish(reply, &[], cx);
}
