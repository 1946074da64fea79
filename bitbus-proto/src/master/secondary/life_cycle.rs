//! How a station's link is set up, and how it ends.

use super::{Purpose, Secondary};
use crate::error::{Cause, Error};
use crate::extension::{self, Hello};
use crate::master::call::{Done, Event};
use crate::master::context::Context;
use crate::master::poller::PollState;
use crate::master::schedule::Outcome;
use crate::master::secondary::link_state::{LinkState, ReadyLink, SetupStep};
use crate::master::secondary::outstanding::Outstanding;
use crate::master::secondary::tagged::TaggedOrders;
use crate::master::settings::Settings;
use crate::master::status::LinkInfo;
use crate::message::{BufferSize, Response};
use crate::rac::{NodeInfo, OTHER_TASK, RAC_TASK};
use alloc::boxed::Box;
use bitbus_link::link::Loss;

/// Links in a row that may be opened and lost for one poll or one caller.
const FRUITLESS_LINKS: u8 = 3;

/// Whether these function IDs show our tasks, up to this one.
fn has_our_tasks(ids: Option<&[u8]>, last: u8) -> bool {
    matches!(ids.and_then(|it| it.get(..=last.into())), Some([RAC_TASK, rest @ ..]) if rest.iter().all(|id| *id == OTHER_TASK))
}

impl Secondary {
    /// Takes the data of the reply to `step`, unless that was refused.
    pub(super) fn continue_setup(
        &mut self,
        step: SetupStep,
        accepted: Option<&[u8]>,
        cx: &mut Context,
    ) {
        match step {
            SetupStep::NodeInfo => {
                let node = accepted.and_then(NodeInfo::parse);
                let may_greet = self.settings.extensions && !self.skip_hello;
                let is_unvouched = cx.has_other_makes && !self.presence.is_listed;
                if self.is_foreign || !(may_greet || is_unvouched) {
                    self.become_ready(node, None, self.is_foreign, cx);
                } else if is_unvouched || self.is_only_scanned() {
                    self.state = LinkState::SettingUp(SetupStep::FunctionIds { node }, None);
                } else {
                    self.offer_hello(node);
                }
            }
            SetupStep::FunctionIds { node } => {
                if has_our_tasks(accepted, extension::TASK)
                    && self.settings.extensions
                    && !self.skip_hello
                {
                    self.offer_hello(node);
                } else if cx.has_other_makes && !self.presence.is_listed {
                    self.become_ready(
                        node,
                        None,
                        !has_our_tasks(accepted, extension::TASK - 1),
                        cx,
                    );
                } else {
                    self.end_scan(node, cx);
                }
            }
            SetupStep::Hello { node, offer } => match accepted.and_then(|it| Hello::parse(it).ok())
            {
                Some(agreed) if agreed.nonce != offer.nonce || agreed.buffer > offer.buffer => {
                    self.handle_loss(Loss::OutOfStep, cx);
                }
                agreed => self.become_ready(
                    node,
                    agreed.zip(accepted.map(Hello::most_unfinished)),
                    false,
                    cx,
                ),
            },
            SetupStep::Reset => self.end_link(&Cause::LinkReset, cx),
        }
    }

    fn offer_hello(&mut self, node: Option<NodeInfo>) {
        let Settings { buffer, window, .. } = self.settings;
        let offer = Hello {
            buffer,
            window,
            nonce: self.settings.nonce(self.counters.links),
        };
        self.state = LinkState::SettingUp(SetupStep::Hello { node, offer }, None);
    }

    /// Nobody has said that the station speaks this protocol.
    fn is_only_scanned(&self) -> bool {
        !self.presence.is_polling() && self.openers.iter().all(|it| it.purpose == Purpose::Scan)
    }

    /// Tells the scans of a station that is not known to have the extensions. The link does not
    /// last, so that work gets one that was set up in the usual way.
    fn end_scan(&mut self, node: Option<NodeInfo>, cx: &mut Context) {
        let info = self.link_info(node, None);
        for mut scan in self
            .openers
            .extract_if(.., |it| it.purpose == Purpose::Scan)
        {
            scan.waiter.finish(Ok(Done::Link(info)), cx);
        }
        self.end_link(&Cause::LinkReset, cx);
    }

    fn link_info(&self, node: Option<NodeInfo>, agreed: Option<Hello>) -> LinkInfo {
        let theirs = agreed
            .map(|hello| hello.buffer)
            .or(node.map(|node| node.buffer()));
        let buffer = theirs.unwrap_or(BufferSize::MIN).min(self.settings.buffer);
        let window = agreed.map_or(1, |hello| hello.window.min(self.settings.window));
        LinkInfo {
            id: self.counters.links,
            node,
            buffer,
            window,
            extended: agreed.is_some(),
        }
    }

    fn become_ready(
        &mut self,
        node: Option<NodeInfo>,
        hello: Option<(Hello, usize)>,
        is_foreign: bool,
        cx: &mut Context,
    ) {
        let tagged = hello.map(|(agreed, most)| TaggedOrders::new(self.address, agreed, most));
        let info = self.link_info(node, hello.map(|(agreed, _)| agreed));
        self.link.set_window(info.window);
        self.state = LinkState::Ready(Box::new(ReadyLink::new(info, tagged, is_foreign)));
        self.openers
            .drain(..)
            .for_each(|mut it| it.waiter.finish(Ok(Done::Link(info)), cx));
    }

    /// The station's node answers, but the reply to an order of the framework's never comes.
    /// A reset is itself an order to RAC, so it is no remedy where that is what is silent. And a
    /// station that is not listed is not this master's to reset.
    pub(super) fn handle_missing_reply(&mut self, is_rac: bool, cx: &mut Context) {
        let is_scanned = self.openers.iter().any(|it| it.purpose == Purpose::Scan);
        match self.state {
            LinkState::SettingUp(SetupStep::NodeInfo, _) if self.is_foreign => {
                self.skip_node_info = true
            }
            LinkState::SettingUp(SetupStep::NodeInfo, _) if is_scanned => {
                return self.end_scan(None, cx);
            }
            LinkState::SettingUp(SetupStep::FunctionIds { node }, _) if is_scanned => {
                return self.end_scan(node, cx);
            }
            LinkState::SettingUp(SetupStep::Hello { .. }, _) => self.skip_hello = true,
            LinkState::SettingUp(SetupStep::Reset, _) => {}
            // It is there for as long as it answers RR.
            _ if self.is_foreign => return self.end_link(&Cause::ExtensionSilent, cx),
            _ if is_rac || !self.presence.is_listed => {
                return self.give_up(&Cause::ExtensionSilent, cx);
            }
            _ => return self.take_offline(cx),
        }
        self.end_link(&Cause::LinkReset, cx);
    }

    fn take_offline(&mut self, cx: &mut Context) {
        if self.presence.is_awake() || self.counters.resets == 0 {
            cx.announce(Event::Offline(self.address));
        }
        self.counters.resets += 1;
        self.drop_orders(&Cause::ExtensionSilent, false, cx);
        self.stop_waiting(&Cause::ExtensionSilent, cx);
        if self.link.room() > 0 && self.link.is_acknowledged() {
            self.state = LinkState::SettingUp(SetupStep::Reset, None);
        } else {
            self.link.close();
        }
    }

    pub(super) fn handle_loss(&mut self, loss: Loss, cx: &mut Context) {
        // A station that forgets its link is what a reset asks for, even in answer to the order itself.
        self.finish_reset(
            |it| matches!(loss, Loss::Rejected { .. }) || it.is_acknowledged(),
            cx,
        );
        match loss {
            Loss::Silent => return self.give_up(&Cause::NoAnswer, cx),
            // It failed at its first exchange, so another link would only fill the line.
            Loss::OutOfStep if self.info().is_none() => return self.give_up(&Cause::BadReply, cx),
            _ => self.link.close(),
        }
        self.drop_orders(
            &Cause::LinkReset,
            loss == Loss::Rejected {
                last_frame_refused: true,
            },
            cx,
        );
        self.fruitless_links += 1;
        if self.fruitless_links > FRUITLESS_LINKS {
            self.stop_waiting(&Cause::LinkReset, cx);
        }
    }

    pub(super) fn finish_reset(
        &mut self,
        is_done: impl Fn(&Outstanding) -> bool,
        cx: &mut Context,
    ) -> bool {
        let Some(reset) = self
            .state
            .take_outstanding(|it| it.is_reset() && is_done(it))
        else {
            return false;
        };
        let reply = reset.header.reply(Response::OK);
        reset.finish(reply, &[], cx);
        true
    }

    /// Ends the link and fails its orders. Those who wait for a link go on waiting.
    pub fn end_link(&mut self, cause: &Cause, cx: &mut Context) {
        self.link.close();
        self.drop_orders(cause, false, cx);
    }

    /// Ends the link, and fails the poll and those who wait for a link too.
    pub fn give_up(&mut self, cause: &Cause, cx: &mut Context) {
        self.end_link(cause, cx);
        self.stop_waiting(cause, cx);
    }

    fn drop_orders(&mut self, cause: &Cause, last_frame_refused: bool, cx: &mut Context) {
        // The station is awake as long as it answers at all, so an unfinished poll is made again.
        if self.presence.poll == PollState::Sent {
            self.presence.poll = PollState::Wanted;
        }
        if let LinkState::Ready(ready) =
            core::mem::replace(&mut self.state, LinkState::Disconnected)
        {
            ready.fail(cause, last_frame_refused, cx);
        }
    }

    fn stop_waiting(&mut self, cause: &Cause, cx: &mut Context) {
        (self.fruitless_links, self.skip_hello, self.skip_node_info) = (0, false, false);
        self.presence.poll = PollState::Ended(Outcome::Silent);
        for mut opener in self.openers.drain(..) {
            opener
                .waiter
                .finish(Err(Error::NeverSent(cause.clone())), cx);
        }
    }
}
