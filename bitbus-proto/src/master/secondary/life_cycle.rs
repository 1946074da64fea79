//! How a station's link is set up, and how it ends.

use super::Secondary;
use crate::error::{Cause, Error};
use crate::extension::Hello;
use crate::master::call::{Done, Event};
use crate::master::context::Context;
use crate::master::link_state::{LinkState, ReadyLink, SetupStep};
use crate::master::outstanding::Outstanding;
use crate::master::poller::PollState;
use crate::master::schedule::Outcome;
use crate::master::status::LinkInfo;
use crate::master::tagged::TaggedOrders;
use crate::message::{BufferSize, Response};
use crate::rac::NodeInfo;
use alloc::boxed::Box;
use bitbus_link::link::Loss;

/// Links in a row that may be opened and lost for one poll or one caller.
const FRUITLESS_LINKS: u8 = 3;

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
                let (node, settings) = (accepted.and_then(NodeInfo::parse), &self.settings);
                if !settings.extensions || self.skip_hello {
                    return self.become_ready(node, None, cx);
                }
                let nonce = settings.nonce(self.counters.links);
                let offer = Hello { buffer: settings.buffer, window: settings.window, nonce };
                self.state = LinkState::SettingUp(SetupStep::Hello { node, offer }, None);
            }
            SetupStep::Hello { node, offer } => match accepted.and_then(|it| Hello::parse(it).ok())
            {
                Some(agreed) if agreed.nonce != offer.nonce || agreed.buffer > offer.buffer => {
                    self.handle_loss(Loss::OutOfStep, cx);
                }
                agreed => {
                    self.become_ready(node, agreed.zip(accepted.map(Hello::most_unfinished)), cx)
                }
            },
            SetupStep::Reset => self.end_link(&Cause::LinkReset, cx),
        }
    }

    fn become_ready(
        &mut self,
        node: Option<NodeInfo>,
        hello: Option<(Hello, usize)>,
        cx: &mut Context,
    ) {
        let tagged = hello.map(|(agreed, most)| TaggedOrders::new(self.address, agreed, most));
        let agreed = hello.map(|(agreed, _)| agreed);
        let theirs = agreed.map(|hello| hello.buffer).or(node.map(|node| node.buffer()));
        let buffer = theirs.unwrap_or(BufferSize::MIN).min(self.settings.buffer);
        let window = agreed.map_or(1, |hello| hello.window.min(self.settings.window));
        let (id, extended) = (self.counters.links, agreed.is_some());
        let info = LinkInfo { id, node, buffer, window, extended };
        self.link.set_window(window);
        self.state = LinkState::Ready(Box::new(ReadyLink::new(info, tagged)));
        self.openers.drain(..).for_each(|mut it| it.waiter.finish(Ok(Done::Link(info)), cx));
    }

    /// The station's node answers, but the reply to an order of the framework's never comes.
    pub(super) fn handle_missing_reply(&mut self, cx: &mut Context) {
        if let LinkState::SettingUp(step @ (SetupStep::Hello { .. } | SetupStep::Reset), _) =
            self.state
        {
            self.skip_hello |= matches!(step, SetupStep::Hello { .. });
            return self.end_link(&Cause::LinkReset, cx);
        }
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
        self.finish_reset(|it| matches!(loss, Loss::Rejected { .. }) || it.is_acknowledged(), cx);
        match loss {
            Loss::Silent => return self.give_up(&Cause::NoAnswer, cx),
            // It failed at its first exchange, so another link would only fill the line.
            Loss::OutOfStep if self.info().is_none() => return self.give_up(&Cause::BadReply, cx),
            _ => self.link.close(),
        }
        self.drop_orders(
            &Cause::LinkReset,
            loss == Loss::Rejected { last_frame_refused: true },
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
        let Some(reset) = self.state.take_outstanding(|it| it.is_reset() && is_done(it)) else {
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
        (self.fruitless_links, self.skip_hello) = (0, false);
        self.presence.poll = PollState::Ended(Outcome::Silent);
        for mut opener in self.openers.drain(..) {
            opener.waiter.finish(Err(Error::NeverSent(cause.clone())), cx);
        }
    }
}
