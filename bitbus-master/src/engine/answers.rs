//! What a station's answers and silences mean: setting up its link, replies, and ending the link.

use super::peer::{Completed, Peer};
use super::plain::{Outstanding, Purpose};
use super::tagged::TaggedOrders;
use super::{Ending, FetchedRequest, Moment};
use crate::LinkInfo;
use crate::schedule::Outcome;
use bitbus_core::function::{Function, Reply};
use bitbus_core::message::{BufferSize, Header, Message, Response};
use bitbus_core::rac::{self, NodeInfo, RacCommand};
use bitbus_core::{Cause, Error};
use bitbus_proto::extension::{self, Hello};
use bitbus_sdlc::link::{Answer as LinkAnswer, LinkChange, Loss};
use bitbus_sdlc::{Frame, FrameKind};
use std::time::Duration;

/// Times that a reply is asked for at once, before pauses begin.
const EAGER_ASKS: u32 = 2;
const SHORTEST_PAUSE: Duration = Duration::from_millis(1);
const LONGEST_PAUSE: Duration = Duration::from_millis(20);
/// Links in a row that may be opened and lost for one poll or one caller.
const FRUITLESS_LINKS: u8 = 3;
/// How long a station that has acknowledged a reset, and goes on answering, may take to refuse it.
const TIME_TO_REFUSE: Duration = Duration::from_millis(200);

/// The pause before asking again for a reply that has been `awaited` so long: it adds an eighth.
pub(crate) fn pause_after(awaited: Duration) -> Duration {
    (awaited / 8).clamp(SHORTEST_PAUSE, LONGEST_PAUSE)
}

impl Peer {
    pub fn handle_frame(&mut self, frame: &Frame, at: Moment) -> LinkAnswer {
        let answer = self.link.handle_frame(frame);
        match answer.change {
            Some(LinkChange::Opened) => {
                self.counters.links += 1;
                self.setup = Some((self.rac(RacCommand::NodeInfo), Purpose::NodeInfo));
            }
            Some(LinkChange::Lost(loss)) => self.handle_loss(loss, at),
            None if answer.deliver => self.handle_message(frame.info(), at),
            None => {}
        }
        if answer.turn_over && self.link.is_open() {
            self.end_answered_turn(!matches!(frame.kind(), FrameKind::Information { .. }), at);
        }
        answer
    }

    /// With `garbled`, something answered but could not be read.
    pub fn handle_timeout(&mut self, garbled: bool, at: Moment) {
        self.counters.timeouts += 1;
        let one_try = !self.link.has_answered() && !garbled && !self.awake;
        if one_try {
            self.give_up_poll();
            for opener in self.openers.extract_if(.., |opener| opener.one_try) {
                { opener }.ticket.finish(Err(Error::NeverSent(Cause::NoAnswer)));
            }
        }
        match self.link.handle_timeout() {
            Some(loss) => self.handle_loss(loss, at),
            None if one_try && self.openers.is_empty() => self.link.close(),
            None => {}
        }
    }

    /// Ends the link and fails its orders. Those who wait for a link go on waiting.
    pub fn end_link(&mut self, ending: &Ending, refused: Completed) {
        self.link.close();
        self.drop_orders(ending, refused);
    }

    /// Ends the link, and fails the poll and those who wait for a link too.
    pub fn give_up(&mut self, cause: Cause) {
        self.end_link(&Ending::Final(cause.clone()), Completed::Nothing);
        self.stop_waiting(&cause);
    }

    fn stop_waiting(&mut self, cause: &Cause) {
        (self.poll_wanted, self.fruitless_links, self.skip_hello) = (false, 0, false);
        self.polled = Some((Outcome::Silent, None));
        self.openers
            .drain(..)
            .for_each(|mut opener| opener.ticket.finish(Err(Error::NeverSent(cause.clone()))));
    }

    fn drop_orders(&mut self, ending: &Ending, refused: Completed) {
        // The station is awake as long as it answers at all, so an unfinished poll is made again.
        self.poll_wanted = self.is_polling();
        (self.info, self.setup, self.completed) = (None, None, Completed::Nothing);
        std::mem::take(&mut self.plain)
            .fail(ending, if let Completed::Task(task) = refused { Some(task) } else { None });
        if let Some(tagged) = self.tagged.take() {
            tagged.fail(ending, if let Completed::Tag(tag) = refused { Some(tag) } else { None });
        }
    }

    fn give_up_poll(&mut self) {
        if std::mem::take(&mut self.poll_wanted) {
            self.polled = Some((Outcome::Silent, None));
        }
    }

    fn handle_loss(&mut self, loss: Loss, at: Moment) {
        // A station that forgets its link is what a reset asks for, even in answer to the order itself.
        self.finish_reset(at, |reset| {
            matches!(loss, Loss::Rejected { .. }) || reset.acknowledged.is_some()
        });
        match loss {
            Loss::Silent => return self.give_up(Cause::NoAnswer),
            Loss::Rejected { last_frame_refused: true } => {
                self.end_link(&Ending::Reset, self.completed)
            }
            // It failed at its first exchange, so another link would only fill the line.
            Loss::OutOfStep if self.info.is_none() => return self.give_up(Cause::BadReply),
            _ => self.end_link(&Ending::Reset, Completed::Nothing),
        }
        self.count_fruitless_link();
    }

    fn count_fruitless_link(&mut self) {
        self.fruitless_links += 1;
        if self.fruitless_links > FRUITLESS_LINKS {
            self.stop_waiting(&Cause::LinkReset);
        }
    }

    fn handle_message(&mut self, info: &[u8], at: Moment) {
        self.delivered = true;
        let Some((header, data)) = Header::parse(info).ok().filter(|(header, _)| header.is_reply())
        else {
            self.counters.strays += 1;
            return;
        };
        if self.info.is_some() {
            self.fruitless_links = 0;
        }
        if let (extension::TASK, Some(tagged)) = (header.task(), &mut self.tagged) {
            if tagged.handle_reply(header, data, at).is_err() {
                self.handle_loss(Loss::OutOfStep, at);
            }
            return;
        }
        let Some(mut order) = self.plain.take(|order| order.header.tasks == header.tasks) else {
            self.counters.strays += 1;
            return;
        };
        let accepted = Some(data).filter(|_| Response(header.code) == Response::OK);
        match order.purpose {
            Purpose::Caller(_) => order.finish(header, data, at.on_wire),
            Purpose::Poll => self.handle_poll_reply(accepted),
            Purpose::NodeInfo => self.handle_node_info(accepted.and_then(NodeInfo::parse)),
            Purpose::Hello(node, offer) => {
                match accepted.and_then(|data| Hello::parse(data).ok()) {
                    Some(agreed) if agreed.nonce != offer.nonce || agreed.buffer > offer.buffer => {
                        self.handle_loss(Loss::OutOfStep, at)
                    }
                    agreed => self.become_ready(node, agreed),
                }
            }
            Purpose::Offline => self.end_link(&Ending::Reset, Completed::Nothing),
        }
    }

    fn handle_poll_reply(&mut self, data: Option<&[u8]>) {
        self.polled = Some(
            match (data.and_then(|data| Reply::parse(Function::CheckRequests, data)), self.info) {
                (Some(Reply::Request { parcel, service }), Some(link)) => {
                    self.counters.requests += 1;
                    (
                        Outcome::Request,
                        Some(FetchedRequest { station: self.address, link, parcel, service }),
                    )
                }
                _ => (Outcome::Empty, None),
            },
        );
    }

    fn handle_node_info(&mut self, node: Option<NodeInfo>) {
        if !self.settings.extensions || self.skip_hello {
            return self.become_ready(node, None);
        }
        // The multiplier spreads the links' numbers, so that their checks never run into each other.
        let nonce =
            self.settings.seed.wrapping_add((self.counters.links as u32).wrapping_mul(0x9e37_79b9));
        let offer = Hello { buffer: self.settings.buffer, window: self.settings.window, nonce };
        let message = Message {
            header: Header::order(self.address.get(), extension::TASK, 0),
            data: offer.to_bytes().to_vec(),
        };
        self.setup = Some((message, Purpose::Hello(node, offer)));
    }

    fn become_ready(&mut self, node: Option<NodeInfo>, agreed: Option<Hello>) {
        let theirs = agreed
            .map(|hello| hello.buffer)
            .or(node.map(|node| node.buffer()))
            .unwrap_or(BufferSize::MIN);
        let window = agreed.map_or(1, |hello| hello.window.min(self.settings.window));
        let (id, buffer, extended) =
            (self.counters.links, theirs.min(self.settings.buffer), agreed.is_some());
        let info = LinkInfo { id, node, buffer, window, extended };
        self.link.set_window(window);
        self.plain.one_per_task = extended;
        self.tagged = agreed.map(|hello| TaggedOrders::new(self.address, hello));
        self.info = Some(info);
        self.openers.drain(..).for_each(|mut opener| opener.ticket.finish(Ok(info)));
    }

    fn end_answered_turn(&mut self, nothing_to_say: bool, at: Moment) {
        if let Some(reset) = self
            .plain
            .outstanding
            .iter_mut()
            .find(|order| order.is_reset() && self.link.is_acknowledged())
        {
            reset.acknowledged.get_or_insert(at.now);
        }
        if self.finish_reset(at, |reset| {
            reset.acknowledged.is_some_and(|since| at.now - since >= TIME_TO_REFUSE)
        }) {
            return self.end_link(&Ending::Reset, Completed::Nothing);
        }
        self.empty_asks = self.empty_asks.saturating_add(u32::from(nothing_to_say));
        let eager = nothing_to_say && self.empty_asks <= EAGER_ASKS;
        self.ask_at = if eager { at.now } else { at.now + pause_after(at.now - self.last_order) };
        if !nothing_to_say {
            // Replies may follow even if the one that came was out of order.
            self.delivered = true;
            return;
        }
        let limit = self.settings.extension_timeout;
        let mut watched =
            self.plain.outstanding.iter_mut().filter(|order| !order.is_for_application());
        let overdue = watched.find_map(|order| {
            (at.now - *order.unanswered_since.get_or_insert(at.now) > limit)
                .then_some(&order.purpose)
        });
        match overdue {
            None => {}
            Some(Purpose::Hello(..)) => {
                self.end_link(&Ending::Reset, Completed::Nothing);
                self.skip_hello = true;
            }
            Some(Purpose::Offline) => self.end_link(&Ending::Reset, Completed::Nothing),
            Some(_) => self.take_offline(),
        }
    }

    /// A reset that is carried out gets no reply, so other signs must show that it is done.
    fn finish_reset(&mut self, at: Moment, is_done: impl Fn(&Outstanding) -> bool) -> bool {
        let reset = self.plain.take(|order| order.is_reset() && is_done(order));
        reset
            .map(|mut order| order.finish(order.header.reply(Response::OK), &[], at.on_wire))
            .is_some()
    }

    /// The paper's remedy for an extension that has stopped answering.
    fn take_offline(&mut self) {
        if self.awake || self.counters.resets == 0 {
            tracing::warn!(
                "station {} acknowledges but does not reply, so it is reset and taken offline",
                self.address
            );
        }
        self.counters.resets += 1;
        self.drop_orders(&Ending::Final(Cause::ExtensionSilent), Completed::Nothing);
        self.stop_waiting(&Cause::ExtensionSilent);
        if self.link.room() > 0 && self.link.is_acknowledged() {
            self.setup = Some((self.rac(RacCommand::Reset), Purpose::Offline));
        } else {
            self.link.close();
        }
    }

    fn rac(&self, command: RacCommand) -> Message {
        Message {
            header: Header::order(self.address.get(), rac::TASK, command.code()),
            data: Vec::new(),
        }
    }
}
