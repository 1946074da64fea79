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
use crate::function::Function;
use crate::instant::Instant;
use crate::memory::{Bytes, Memory};
use crate::message::{Header, MessageError, Response};
use crate::rac::{self, RacCommand};
use crate::service;
use bitbus_link::link::StationLink;
use bitbus_link::{BROADCAST, Frame, FrameKind};
use core::time::Duration;

/// How long an answer is held back so that a quick handler's reply can be in it.
const HOLD: Duration = Duration::from_millis(2);
/// What an earlier link left behind is reclaimed after one to two such periods.
const SWEEP_PERIOD: Duration = Duration::from_secs(30);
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
    /// A bit for each tag.
    tags: u64,
    message: bool,
    /// Set once the holding has begun.
    until: Option<Instant>,
}

/// A station's end of the line. `WINDOW` is how many frames it can have unacknowledged, 1 to 7.
///
/// It gives each order to the driver at most once, and a reply only ever reaches the link that
/// brought its order. Its time is the station's uptime, which time marks report.
pub struct Node<O: Objects, const WINDOW: usize> {
    settings: Settings,
    objects: O,
    link: StationLink<WINDOW>,
    /// Changes whenever the link does, which voids the receipts given so far.
    link_number: u64,
    protocol: Protocol<O::Memory>,
    replies: Replies<O::Memory>,
    awaited: Awaited,
    is_saturated: bool,
    rac: Rac,
    broadcasts: Broadcasts,
    watch: LineWatch,
    counters: StationCounters,
    last_heard: Option<Instant>,
    was_polled: bool,
    next_sweep: Instant,
    link_at_last_sweep: u64,
}

impl<O: Objects, const WINDOW: usize> Node<O, WINDOW> {
    /// A node with no link. In a pool, its buffer size is at most 63 bytes.
    // A temporary of this size would double the stack that firmware needs.
    #[inline(always)]
    pub fn new(mut settings: Settings, objects: O) -> Self {
        settings.node.limit_buffer(Replies::<O::Memory>::LARGEST);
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
            next_sweep: Instant::START + SWEEP_PERIOD,
            link_at_last_sweep: 0,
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
            self.counters.links += u64::from(frame.kind() == FrameKind::Snrm);
        }
        let memory = self.objects.memory();
        let tags_are_full = matches!(&self.protocol, Protocol::Extended(it) if it.is_full(memory));
        self.link.set_busy(self.replies.is_full() || tags_are_full);
        let heard = self.link.handle_frame(frame);
        let action = if heard.reset {
            self.forget_link();
            None
        } else if heard.deliver {
            self.handle_order(frame.info(), now)
        } else if frame.address() == BROADCAST {
            self.handle_broadcast(frame)
        } else {
            None
        };
        self.counters.commands += u64::from(matches!(action, Some(Action::Command { .. })));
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
            } if link == self.link_number => {
                self.awaited.tags &= !(1 << tag);
                self.reply_tagged(operation, tag, reply);
            }
            ReplyTo::Tag { .. } => {}
        }
    }

    /// Takes the reply to a single message. If its data is too long, this returns the most that
    /// fits, and the master is told of a timeout: the work was done, so it is no refusal.
    pub fn reply_to_message(
        &mut self,
        MessageReceipt { link, order }: MessageReceipt,
        reply: Result<&[u8], Response>,
    ) -> Result<(), usize> {
        if link != self.link_number {
            return Ok(());
        }
        self.replies.promised = self.replies.promised.saturating_sub(1);
        self.awaited.message = false;
        let room = self.replies.buffer.data_bytes();
        match reply {
            Ok(data) if data.len() <= room => self.replies.accept(order, &[data]),
            Err(response) => self.replies.refuse(order, response),
            Ok(_) => {
                self.replies.refuse(order, Response::TIMEOUT);
                return Err(room);
            }
        }
        Ok(())
    }

    /// Whether the next `advance` will begin to hold back the answer, unless replies come first.
    pub fn is_about_to_hold(&self) -> bool {
        self.awaited.until.is_none() && self.awaits_replies()
    }

    /// Does what is due, and gives `send` the answer to a poll if its time has come.
    pub fn advance(&mut self, now: Instant, send: impl FnMut(&Frame)) -> Option<Reset> {
        if now >= self.next_sweep {
            self.sweep(now);
        }
        if self.awaits_replies() && now < *self.awaited.until.get_or_insert(now + HOLD) {
            return None;
        }
        self.awaited.until = None;
        if !self.link.is_polled() {
            return None;
        }
        self.awaited = Awaited::default();
        while self.link.room() > 0 && self.queue_next_frame() {}
        self.link.answer_with(send);
        self.rac.reset_wanted.then(|| self.reset())
    }

    /// When `advance` next has something to do, if no frame or reply comes first.
    pub fn deadline(&self) -> Instant {
        self.awaited.until.unwrap_or(self.next_sweep)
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

    fn awaits_replies(&self) -> bool {
        self.link.is_polled() && (self.awaited.tags != 0 || self.awaited.message)
    }

    fn queue_next_frame(&mut self) -> bool {
        let mut queue =
            |header: Header, parts: &[&[u8]]| header.fill(self.link.push_empty(), parts);
        let plain = self.replies.next(&mut queue);
        match &mut self.protocol {
            Protocol::Extended(tagged) if plain.is_none() => tagged.next_fragment(queue).is_some(),
            _ => plain.is_some(),
        }
    }

    fn forget_link(&mut self) {
        self.link_number = self.objects.begin_link();
        self.protocol = Protocol::Plain;
        self.replies = Replies::new(self.settings.node.buffer());
        self.awaited = Awaited::default();
    }

    fn sweep(&mut self, now: Instant) {
        let abandoned = self
            .last_heard
            .is_none_or(|heard| now >= heard + ABANDONED_AFTER);
        self.objects.reclaim(if abandoned {
            u64::MAX
        } else {
            self.link_at_last_sweep
        });
        (self.link_at_last_sweep, self.next_sweep) = (self.link_number, now + SWEEP_PERIOD);
    }

    /// A command is started only if a buffer is spare for its reply.
    fn can_start(&self) -> bool {
        !self.is_saturated && self.objects.memory().spare() > 0
    }

    fn admit(&self, call: &[u8]) -> Result<(), NotStarted> {
        self.settings.admit(call)?;
        if self.can_start() {
            Ok(())
        } else {
            Err(NotStarted::Busy)
        }
    }

    fn handle_order<'a>(&mut self, info: &'a [u8], now: Instant) -> Option<Action<'a, O>> {
        let (order, result) = match Header::parse(info) {
            Ok((order, data)) if !order.is_reply() => (order, self.dispatch(order, data, now)),
            Err(MessageError::WrongLength(order)) => (order, Err(Response::BAD_LENGTH)),
            _ => return None,
        };
        result
            .inspect_err(|response| self.replies.refuse(order, *response))
            .ok()?
    }

    /// Hands an order to its task, which sees to the reply unless it fails.
    fn dispatch<'a>(
        &mut self,
        order: Header,
        data: &'a [u8],
        now: Instant,
    ) -> Result<Option<Action<'a, O>>, Response> {
        let (settings, can_start) = (&self.settings, self.can_start());
        let for_extension = order.flags & Header::DESTINATION_EXTENSION != 0;
        match order.task() {
            _ if order.node != settings.address.get() => Err(Response::NO_SUCH_STATION),
            _ if data.len() > settings.node.buffer().data_bytes() => Err(Response::BAD_LENGTH),
            extension::TASK if for_extension && settings.extensions => {
                self.serve_extension(order, data, now)
            }
            rac::TASK if !for_extension => {
                let access = self.rac.serve(settings, &mut self.replies, order, data)?;
                Ok(access.map(|access| Action::Access(access, self.promise_reply(order))))
            }
            task => match Function::from_task(task).filter(|_| for_extension) {
                Some(function) => {
                    self.was_polled |= function == Function::CheckRequests;
                    let (objects, replies) = (&mut self.objects, &mut self.replies);
                    let tasks = Functions {
                        settings,
                        objects,
                        replies,
                        can_start,
                        header: order,
                    };
                    Ok(tasks.serve(function, data))
                }
                None if !settings.has_task(task) => Err(Response::NO_SUCH_TASK),
                None if settings.read_only => Err(Response::PROTECTED),
                None if self.is_saturated => Err(Response::NO_BUFFERS),
                None => Ok(Some(Action::Message {
                    order,
                    data,
                    receipt: self.promise_reply(order),
                })),
            },
        }
    }

    fn promise_reply(&mut self, order: Header) -> MessageReceipt {
        self.replies.promised += 1;
        self.awaited.message = true;
        MessageReceipt {
            link: self.link_number,
            order,
        }
    }

    fn serve_extension<'a>(
        &mut self,
        order: Header,
        data: &'a [u8],
        now: Instant,
    ) -> Result<Option<Action<'a, O>>, Response> {
        match (
            &mut self.protocol,
            order.source_task() == Operation::Hello as u8,
        ) {
            (Protocol::Plain, true) => {
                self.greet(
                    order,
                    Hello::parse(data).map_err(|_| Response::UNKNOWN_COMMAND)?,
                );
            }
            (Protocol::Plain, false) => return Err(Response::UNKNOWN_COMMAND),
            (Protocol::Extended(_), true) => return Err(Response::PROTOCOL_ERROR),
            (Protocol::Extended(tagged), false) => match tagged.receive(order, data) {
                Ok(whole) => return Ok(whole.and_then(|whole| self.perform_tagged(whole, now))),
                Err(_) => self.close_link(),
            },
        }
        Ok(None)
    }

    fn greet(&mut self, order: Header, offer: Hello) {
        let buffer = offer.buffer.min(self.replies.buffer);
        let agreed = Hello {
            buffer,
            window: offer.window.min(WINDOW as u8),
            ..offer
        };
        self.replies.buffer = buffer;
        self.link.set_window(agreed.window);
        self.protocol = Protocol::Extended(Tagged::new(
            self.settings.address,
            agreed,
            self.objects.memory(),
        ));
        // A master that says hello never uses a token from an earlier link.
        self.objects.reclaim(self.link_number);
        let most_unfinished = Receiver::most_unfinished(self.objects.memory());
        self.replies
            .accept(order, &[&agreed.to_bytes(), most_unfinished.as_slice()]);
    }

    fn perform_tagged<'a>(
        &mut self,
        Assembled {
            operation,
            tag,
            bytes,
        }: Assembled<'a, Buffer<O>>,
        now: Instant,
    ) -> Option<Action<'a, O>> {
        let memory = self.objects.memory();
        let reply = match operation {
            Operation::Command
            | Operation::UrgentCommand
            | Operation::BulkCommand
            | Operation::OpenLoop => return self.start_tagged(operation, tag, bytes),
            Operation::Read | Operation::Write => Some(use_segment(
                &mut self.objects,
                operation,
                bytes.as_deref().ok(),
            )),
            Operation::Mark => {
                // Half way between hearing and answering, to match the master's own midpoint.
                let nanos = now
                    .as_nanos()
                    .midpoint((now + self.settings.turnaround).as_nanos());
                joined(memory, &[&(nanos.saturating_add(500) / 1000).to_le_bytes()])
            }
            Operation::Broadcast => match bytes.as_deref().map(<[u8; 8]>::try_from) {
                Ok(id) => {
                    let outcome = id
                        .ok()
                        .and_then(|id| self.broadcasts.outcome(u64::from_le_bytes(id)));
                    outcome.map(|started| start_reply(memory, started))
                }
                // It may have been heard, and an empty reply would deny that.
                Err(_) => Some(Bytes::Borrowed(&[crate::result::UNFINISHED])),
            },
            Operation::Hello | Operation::Cancel => None,
        };
        self.reply_tagged(operation, tag, reply.unwrap_or(Bytes::Borrowed(&[])));
        None
    }

    fn start_tagged<'a>(
        &mut self,
        operation: Operation,
        tag: u8,
        call: Result<Bytes<'a, Buffer<O>>, Dropped>,
    ) -> Option<Action<'a, O>> {
        let call = match call {
            Ok(call) => self.admit(&call).map(|()| call),
            Err(Dropped::NoBuffer) => Err(NotStarted::Busy),
            Err(Dropped::TooLong) => Err(NotStarted::TooLong),
        };
        let (call, receipt) = match call {
            Ok(call) if operation != Operation::OpenLoop => {
                self.awaited.tags |= 1 << tag;
                (
                    call,
                    Some(Receipt(ReplyTo::Tag {
                        link: self.link_number,
                        operation,
                        tag,
                    })),
                )
            }
            call => {
                let started = call.as_ref().map(drop).map_err(|refusal| *refusal);
                self.reply_tagged(operation, tag, start_reply(self.objects.memory(), started));
                (call.ok()?, None)
            }
        };
        Some(Action::Command { call, receipt })
    }

    fn reply_tagged(&mut self, operation: Operation, tag: u8, reply: Bytes<'static, Buffer<O>>) {
        if let Protocol::Extended(tagged) = &mut self.protocol {
            tagged.reply(operation, tag, reply);
        }
    }

    /// Only a master that has said hello can ask afterwards who heard, so only its count.
    fn handle_broadcast<'a>(&mut self, frame: &'a Frame) -> Option<Action<'a, O>> {
        let Broadcast { id, command } = Broadcast::for_station(frame, self.settings.address)?;
        if matches!(self.protocol, Protocol::Plain) || self.broadcasts.outcome(id).is_some() {
            return None;
        }
        let action = match command {
            [service::RESET] if self.rac.permits(&self.settings, RacCommand::Reset) => {
                Ok(Action::Reset(self.reset()))
            }
            [service::RESET] => Err(NotStarted::Protected),
            call => (self.admit(call)).map(|()| Action::Command {
                call: Bytes::Borrowed(call),
                receipt: None,
            }),
        };
        self.broadcasts
            .record(id, action.as_ref().map(drop).map_err(|refusal| *refusal));
        action.ok()
    }
}
