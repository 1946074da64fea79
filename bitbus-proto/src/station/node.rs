//! A station's end of the line: its link, the choice of task for each order, and when to answer.

use super::action::{Action, MessageReceipt, Receipt, ReplyTo, Reset, Warning};
use super::broadcasts::Broadcasts;
use super::functions::Functions;
use super::line_watch::{LineWatch, Origin};
use super::objects::{Buffer, Objects};
use super::rac::Rac;
use super::replies::{Replies, joined, start_reply};
use super::settings::{Effect, NotStarted, Settings};
use super::tagged::{Tagged, use_segment};
use crate::extension::{self, Assembled, Broadcast, Dropped, Hello, Operation, Receiver};
use crate::fields::Malformed;
use crate::function::Function;
use crate::instant::Instant;
use crate::memory::{Bytes, Memory};
use crate::message::{Header, MessageError, Response};
use crate::rac::{self, RacCommand};
use crate::sets::TagSet;
use crate::{result, service};
use bitbus_link::link::StationLink;
use bitbus_link::{BROADCAST, Frame, FrameKind};
use core::time::Duration;

/// How long an answer is held back so that a quick handler's reply can be in it.
const HOLD: Duration = Duration::from_millis(2);
/// What an earlier link left behind is reclaimed after one to two such periods.
const RECLAIM_PERIOD: Duration = Duration::from_secs(30);
/// After this much silence, so is all that the master left.
const ABANDONED_AFTER: Duration = Duration::from_secs(60);

/// What a station has seen on its line.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct StationCounters {
    /// Frames with its address.
    pub frames: u64,
    /// Runs of bytes that were no frame.
    pub damaged: u64,
    /// Answers with its address that it did not send.
    pub foreign_answers: u64,
    /// Links that the master opened.
    pub links: u64,
    /// Commands started.
    pub commands: u64,
    /// Resets and power cycles.
    pub resets: u64,
}

/// What the present link speaks. Each begins plain, and a hello extends it.
enum Protocol<M: Memory> {
    Plain,
    Extended(Tagged<M>),
}

/// The replies to this turn's orders, for which its answer is held back.
#[derive(Default)]
struct Awaited {
    /// The tagged commands that are running.
    tags: TagSet,
    /// Whether a single message is with the driver.
    message: bool,
    /// When the answer goes anyway. It is set once the holding has begun.
    until: Option<Instant>,
}

/// A station's end of the line. `WINDOW` is how many frames it can have unacknowledged, 1 to 7.
///
/// It gives each order to the driver at most once. A reply only ever reaches the link that brought
/// its order, or the mailbox that was made for it. Its time is the station's uptime, which time
/// marks report.
pub struct Node<O: Objects, const WINDOW: usize> {
    settings: Settings,
    objects: O,
    link: StationLink<WINDOW>,
    /// Changes whenever the link does, which voids the receipts given so far.
    link_number: u64,

    // These three belong to the present link, and end with it.
    protocol: Protocol<O::Memory>,
    replies: Replies<O::Memory>,
    awaited: Awaited,

    /// The driver can start nothing more.
    is_saturated: bool,
    rac: Rac,
    broadcasts: Broadcasts,
    watch: LineWatch,
    counters: StationCounters,
    last_heard: Option<Instant>,
    was_polled: bool,
    /// When the objects that the master has left behind are next reclaimed.
    next_reclaim: Instant,
    /// The link's number when that was last done. Objects older than that link go next time.
    link_at_last_reclaim: u64,
}

impl<O: Objects, const WINDOW: usize> Node<O, WINDOW> {
    /// A node with no link. In a pool, its buffer size is at most 63 bytes.
    // A temporary of this size would double the stack that firmware needs.
    #[inline(always)]
    pub fn new(mut settings: Settings, objects: O) -> Self {
        settings.node.limit_buffer(Replies::<O::Memory>::MAX_BUFFER);
        Self {
            link: StationLink::sized(settings.address),
            link_number: 0,
            protocol: Protocol::Plain,
            replies: Replies::new(settings.node.buffer()),
            awaited: Awaited::default(),
            is_saturated: false,
            rac: Rac::default(),
            broadcasts: Broadcasts::default(),
            watch: LineWatch::default(),
            counters: StationCounters::default(),
            last_heard: None,
            was_polled: false,
            next_reclaim: Instant::START + RECLAIM_PERIOD,
            link_at_last_reclaim: 0,
            settings,
            objects,
        }
    }

    /// Its table of segments and mailboxes.
    pub fn objects(&mut self) -> &mut O {
        &mut self.objects
    }

    /// What it has seen on its line.
    pub fn counters(&self) -> StationCounters {
        self.counters
    }

    /// When a master last addressed it.
    pub fn last_heard(&self) -> Option<Instant> {
        self.last_heard
    }

    /// Whether a master has opened the link, and not closed it.
    pub fn has_link(&self) -> bool {
        self.link.is_open()
    }

    /// Adds a function that the driver can run from now on.
    pub fn offer(&mut self, function: u8, effect: Effect) {
        self.settings.offer(function, effect);
    }

    /// Whether a master has ever checked its request mailbox. One that only commands never does.
    pub fn was_polled(&self) -> bool {
        self.was_polled
    }

    /// While the driver can start nothing more, commands and raw messages are refused as busy.
    pub fn set_saturated(&mut self, is_saturated: bool) {
        self.is_saturated = is_saturated;
    }

    /// Takes any frame heard on the line, apart from an echo of its own.
    pub fn handle_frame<'a>(&mut self, frame: &'a Frame, now: Instant) -> Option<Action<'a, O>> {
        self.watch.heard_frame();
        if frame.address() == self.settings.address.get() {
            match self.watch.origin(frame, self.link.is_next(frame), now) {
                Origin::Master => self.last_heard = Some(now),
                Origin::PerhapsTwin => return None,
                Origin::Twin(warning) => {
                    self.counters.foreign_answers += 1;
                    return warning.map(Action::Warn);
                }
            }
            self.counters.frames += 1;
            if frame.kind() == FrameKind::Snrm {
                self.counters.links += 1;
            }
        }

        self.link.set_busy(!self.has_room_for_order());
        let heard = self.link.handle_frame(frame);
        let action = if heard.reset {
            self.forget_link();
            None
        } else if heard.deliver {
            // The link delivers each message once, however often its frame is repeated.
            self.handle_order(frame.info(), now)
        } else if frame.address() == BROADCAST {
            self.handle_broadcast(frame)
        } else {
            None
        };

        if matches!(action, Some(Action::Command { .. })) {
            self.counters.commands += 1;
        }
        action
    }

    /// Notes bytes that were no frame.
    pub fn handle_damage(&mut self) -> Option<Warning> {
        self.counters.damaged += 1;
        self.watch.heard_damage()
    }

    /// Takes a command's reply: a result byte and a body.
    pub fn reply(&mut self, receipt: Receipt<O::Mailbox>, reply: Bytes<'static, Buffer<O>>) {
        match receipt.0 {
            ReplyTo::Mailbox(mailbox) => self.objects.post_reply(mailbox, reply),
            ReplyTo::Tag {
                link,
                operation,
                tag,
            } => {
                // On another link the same tag would be that of another order.
                if link == self.link_number {
                    self.awaited.tags.remove(tag);
                    self.reply_tagged(operation, tag, reply);
                }
            }
        }
    }

    /// Takes the reply to a single message.
    ///
    /// # Errors
    ///
    /// The most bytes that fit, if the data has more. The master is then told of a timeout: the work
    /// was done, so it is no refusal.
    pub fn reply_to_message(
        &mut self,
        receipt: MessageReceipt,
        reply: Result<&[u8], Response>,
    ) -> Result<(), usize> {
        let MessageReceipt { link, order } = receipt;
        if link != self.link_number {
            return Ok(());
        }
        self.replies.promised = self.replies.promised.saturating_sub(1);
        self.awaited.message = false;

        let room = self.replies.buffer.data_bytes();
        match reply {
            Ok(data) if data.len() > room => {
                self.replies.refuse(order, Response::TIMEOUT);
                return Err(room);
            }
            Ok(data) => self.replies.accept(order, &[data]),
            Err(response) => self.replies.refuse(order, response),
        }
        Ok(())
    }

    /// Whether the next `advance` will begin to hold back the answer, unless replies come first.
    pub fn is_about_to_hold(&self) -> bool {
        self.awaited.until.is_none() && self.awaits_replies()
    }

    /// Does what is due, and gives `send` the answer to a poll if its time has come.
    pub fn advance(&mut self, now: Instant, send: impl FnMut(&Frame)) -> Option<Reset> {
        if now >= self.next_reclaim {
            self.reclaim_objects(now);
        }

        if self.awaits_replies() {
            let until = *self.awaited.until.get_or_insert(now + HOLD);
            if now < until {
                return None;
            }
        }
        self.awaited.until = None;
        if !self.link.is_polled() {
            return None;
        }

        self.awaited = Awaited::default();
        self.fill_window();
        self.link.answer_with(send);

        // That answer has acknowledged the order to reset, so the master knows that it arrived.
        if self.rac.reset_wanted {
            return Some(self.reset());
        }
        None
    }

    /// When `advance` next has something to do, if no frame or reply comes first.
    pub fn deadline(&self) -> Instant {
        self.awaited.until.unwrap_or(self.next_reclaim)
    }

    /// Ends the link, as when the line has been down: someone else may now be at its other end.
    pub fn close_link(&mut self) {
        self.link.close();
        self.forget_link();
    }

    /// Forgets all that a power cut would, apart from the broadcasts heard.
    pub fn reset(&mut self) -> Reset {
        self.close_link();
        self.objects.reclaim(self.link_number);
        self.rac = Rac::default();
        self.counters.resets += 1;
        Reset
    }

    /// Whether the master waits for an answer, and the driver has replies to give that belong in it.
    fn awaits_replies(&self) -> bool {
        self.link.is_polled() && (!self.awaited.tags.is_empty() || self.awaited.message)
    }

    /// Moves replies into the link's window while that has room, single messages first.
    fn fill_window(&mut self) {
        while self.link.room() > 0 {
            if self.replies.has_ready() {
                self.replies.fill_next(self.link.push_empty());
            } else if let Protocol::Extended(tagged) = &mut self.protocol
                && tagged.has_fragment()
            {
                tagged.fill_next(self.link.push_empty());
            } else {
                break;
            }
        }
    }

    /// Drops all that belonged to the link that has ended.
    fn forget_link(&mut self) {
        let link_number = self.objects.begin_link();
        debug_assert!(link_number > self.link_number, "old receipts must be void");
        self.link_number = link_number;
        self.protocol = Protocol::Plain;
        self.replies = Replies::new(self.settings.node.buffer());
        self.awaited = Awaited::default();
    }

    /// Deletes the segments and mailboxes that the master will not come back for.
    fn reclaim_objects(&mut self, now: Instant) {
        let is_abandoned = self
            .last_heard
            .is_none_or(|heard| now >= heard + ABANDONED_AFTER);
        let before_link = if is_abandoned {
            u64::MAX
        } else {
            self.link_at_last_reclaim
        };
        self.objects.reclaim(before_link);
        self.link_at_last_reclaim = self.link_number;
        self.next_reclaim = now + RECLAIM_PERIOD;
    }

    /// Whether the reply to any order could be stored.
    fn has_room_for_order(&self) -> bool {
        let are_tags_full = match &self.protocol {
            Protocol::Plain => false,
            Protocol::Extended(tagged) => tagged.is_full(self.objects.memory()),
        };
        !are_tags_full && !self.replies.is_full()
    }

    /// A command is started only if a buffer is spare for its reply.
    fn can_start(&self) -> bool {
        !self.is_saturated && self.objects.memory().spare() > 0
    }

    /// Whether this command may be started now.
    fn admit(&self, call: &[u8]) -> Result<(), NotStarted> {
        self.settings.admit(call)?;
        if !self.can_start() {
            return Err(NotStarted::Busy);
        }
        Ok(())
    }
}

/// What an order asks of the driver, or the response with which it is refused.
type Served<'a, O> = Result<Option<Action<'a, O>>, Response>;

/// The choice of task.
impl<O: Objects, const WINDOW: usize> Node<O, WINDOW> {
    fn handle_order<'a>(&mut self, info: &'a [u8], now: Instant) -> Option<Action<'a, O>> {
        let (order, data) = match Header::parse(info) {
            Ok((order, data)) if !order.is_reply() => (order, data),
            Err(MessageError::WrongLength(order)) => {
                self.replies.refuse(order, Response::BAD_LENGTH);
                return None;
            }
            _ => return None,
        };
        match self.dispatch(order, data, now) {
            Ok(action) => action,
            Err(response) => {
                self.replies.refuse(order, response);
                None
            }
        }
    }

    /// Hands an order to its task, which sees to the reply unless it fails.
    fn dispatch<'a>(&mut self, order: Header, data: &'a [u8], now: Instant) -> Served<'a, O> {
        if order.node != self.settings.address.get() {
            return Err(Response::NO_SUCH_STATION);
        }
        if data.len() > self.settings.node.buffer().data_bytes() {
            return Err(Response::BAD_LENGTH);
        }

        let task = order.task();
        if order.is_for_extension() {
            if task == extension::TASK && self.settings.extensions {
                return self.serve_extension(order, data, now);
            }
            if let Some(function) = Function::from_task(task) {
                return Ok(self.serve_function(function, order, data));
            }
        } else if task == rac::TASK {
            return self.serve_rac(order, data);
        }
        self.serve_application(order, data)
    }

    fn serve_rac<'a>(&mut self, order: Header, data: &'a [u8]) -> Served<'a, O> {
        let access = self
            .rac
            .serve(&self.settings, &mut self.replies, order, data)?;
        let Some(access) = access else {
            return Ok(None);
        };
        let receipt = self.promise_reply(order);
        Ok(Some(Action::Access(access, receipt)))
    }

    fn serve_function<'a>(
        &mut self,
        function: Function,
        order: Header,
        data: &'a [u8],
    ) -> Option<Action<'a, O>> {
        if function == Function::CheckRequests {
            self.was_polled = true;
        }
        let functions = Functions {
            can_start: self.can_start(),
            settings: &self.settings,
            objects: &mut self.objects,
            replies: &mut self.replies,
            header: order,
        };
        functions.serve(function, data)
    }

    fn serve_application<'a>(&mut self, order: Header, data: &'a [u8]) -> Served<'a, O> {
        if !self.settings.has_task(order.task()) {
            return Err(Response::NO_SUCH_TASK);
        }
        if self.settings.read_only {
            return Err(Response::PROTECTED);
        }
        if self.is_saturated {
            return Err(Response::NO_BUFFERS);
        }
        let receipt = self.promise_reply(order);
        Ok(Some(Action::Message {
            order,
            data,
            receipt,
        }))
    }

    /// Reserves room for a reply that the driver will give.
    fn promise_reply(&mut self, order: Header) -> MessageReceipt {
        self.replies.promised += 1;
        self.awaited.message = true;
        MessageReceipt {
            link: self.link_number,
            order,
        }
    }
}

/// The extensions.
impl<O: Objects, const WINDOW: usize> Node<O, WINDOW> {
    fn serve_extension<'a>(
        &mut self,
        order: Header,
        data: &'a [u8],
        now: Instant,
    ) -> Served<'a, O> {
        let is_hello = order.source_task() == Operation::Hello as u8;
        match &mut self.protocol {
            Protocol::Plain if is_hello => {
                let offer = Hello::parse(data).map_err(|Malformed| Response::UNKNOWN_COMMAND)?;
                self.accept_hello(order, offer);
                Ok(None)
            }
            Protocol::Plain => Err(Response::UNKNOWN_COMMAND),
            Protocol::Extended(_) if is_hello => Err(Response::PROTOCOL_ERROR),
            Protocol::Extended(tagged) => match tagged.receive(order, data) {
                Ok(Some(whole)) => Ok(self.perform_tagged(whole, now)),
                Ok(None) => Ok(None),
                Err(Malformed) => {
                    // The two ends no longer agree on what has crossed, and only a new link can
                    // put that right.
                    self.close_link();
                    Ok(None)
                }
            },
        }
    }

    fn accept_hello(&mut self, order: Header, offer: Hello) {
        let agreed = Hello {
            buffer: offer.buffer.min(self.replies.buffer),
            window: offer.window.min(WINDOW as u8),
            nonce: offer.nonce,
        };
        let memory = self.objects.memory();
        self.replies.buffer = agreed.buffer;
        self.link.set_window(agreed.window);
        self.protocol = Protocol::Extended(Tagged::new(self.settings.address, agreed, memory));

        // A master that says hello never uses a token from an earlier link.
        self.objects.reclaim(self.link_number);
        let max_unfinished = Receiver::most_unfinished(memory);
        self.replies
            .accept(order, &[&agreed.to_bytes(), max_unfinished.as_slice()]);
    }

    /// Starts a command, or carries out and replies to any other whole order.
    fn perform_tagged<'a>(
        &mut self,
        order: Assembled<'a, Buffer<O>>,
        now: Instant,
    ) -> Option<Action<'a, O>> {
        let Assembled {
            operation,
            tag,
            bytes,
        } = order;
        let reply = match operation {
            Operation::Command
            | Operation::UrgentCommand
            | Operation::BulkCommand
            | Operation::OpenLoop => return self.start_tagged(operation, tag, bytes),
            Operation::Read | Operation::Write => {
                use_segment(&mut self.objects, operation, bytes.as_deref().ok())
            }
            Operation::Mark => self.time_mark(now),
            Operation::Broadcast => match &bytes {
                Ok(id) => self.broadcast_outcome(id),
                // It may have been heard, and an empty reply would deny that.
                Err(_) => Bytes::Borrowed(&[result::UNFINISHED]),
            },
            Operation::Hello | Operation::Cancel => Bytes::Borrowed(&[]),
        };
        self.reply_tagged(operation, tag, reply);
        None
    }

    fn start_tagged<'a>(
        &mut self,
        operation: Operation,
        tag: u8,
        call: Result<Bytes<'a, Buffer<O>>, Dropped>,
    ) -> Option<Action<'a, O>> {
        let admitted = match &call {
            Ok(call) => self.admit(call),
            Err(Dropped::NoBuffer) => Err(NotStarted::Busy),
            Err(Dropped::TooLong) => Err(NotStarted::TooLong),
        };
        // The node itself replies to a command that does not start, and to any open-loop one.
        let is_closed_loop = operation != Operation::OpenLoop;
        let receipt = if admitted.is_ok() && is_closed_loop {
            self.awaited.tags.insert(tag);
            Some(Receipt(ReplyTo::Tag {
                link: self.link_number,
                operation,
                tag,
            }))
        } else {
            let reply = start_reply(self.objects.memory(), admitted);
            self.reply_tagged(operation, tag, reply);
            None
        };

        match (admitted, call) {
            (Ok(()), Ok(call)) => Some(Action::Command { call, receipt }),
            _ => None,
        }
    }

    /// The reply to a time mark: the uptime in microseconds, or nothing if no buffer is spare.
    fn time_mark(&self, now: Instant) -> Bytes<'static, Buffer<O>> {
        // Half way between hearing and answering, to match the master's own midpoint.
        let answered = now + self.settings.turnaround;
        let nanos = now.as_nanos().midpoint(answered.as_nanos());
        let rounded_micros = nanos.saturating_add(500) / 1000;
        let reply = joined(self.objects.memory(), &[&rounded_micros.to_le_bytes()]);
        reply.unwrap_or(Bytes::Borrowed(&[]))
    }

    /// The reply to a question about a broadcast. It is empty if that was not heard.
    fn broadcast_outcome(&self, id: &[u8]) -> Bytes<'static, Buffer<O>> {
        if let Ok(id) = id.try_into()
            && let Some(started) = self.broadcasts.outcome(u64::from_le_bytes(id))
        {
            return start_reply(self.objects.memory(), started);
        }
        Bytes::Borrowed(&[])
    }

    fn reply_tagged(&mut self, operation: Operation, tag: u8, reply: Bytes<'static, Buffer<O>>) {
        if let Protocol::Extended(tagged) = &mut self.protocol {
            tagged.reply(operation, tag, reply);
        }
    }

    fn handle_broadcast<'a>(&mut self, frame: &'a Frame) -> Option<Action<'a, O>> {
        let Broadcast { id, command } = Broadcast::for_station(frame, self.settings.address)?;
        // Only a master that has said hello can ask afterwards who heard, so no other's is obeyed.
        if matches!(self.protocol, Protocol::Plain) {
            return None;
        }
        // No link numbers a broadcast, so a repeat is known by its id.
        if self.broadcasts.outcome(id).is_some() {
            return None;
        }

        let is_reset = matches!(command, [service::RESET]);
        let admitted = if !is_reset {
            self.admit(command)
        } else if self.rac.permits(&self.settings, RacCommand::Reset) {
            Ok(())
        } else {
            Err(NotStarted::Protected)
        };
        self.broadcasts.remember(id, admitted);

        match admitted {
            Ok(()) if is_reset => Some(Action::Reset(self.reset())),
            Ok(()) => Some(Action::Command {
                call: Bytes::Borrowed(command),
                receipt: None,
            }),
            Err(_) => None,
        }
    }
}
