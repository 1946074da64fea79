//! The station's side of the protocol. It does no I/O: the driver feeds it and sends its frames.

mod extension;
mod functions;
mod handlers;
mod line_watch;
mod rac;

use crate::Station;
use bitbus_core::function::Function;
use bitbus_core::internal::{extension::TASK as EXTENSION_TASK, lock};
use bitbus_core::message::{BufferSize, Header, MessageError, Response};
use bitbus_core::rac::Protection;
use bitbus_sdlc::link::StationLink;
use bitbus_sdlc::{BROADCAST, Frame, FrameKind};
use extension::Extension;
use handlers::{Finished, RunningHandlers};
use line_watch::LineWatch;
use std::collections::VecDeque;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::Duration;
use tokio::time::Instant;

/// How long an answer is held back so that a quick handler's reply can be in it.
const HOLD: Duration = Duration::from_millis(2);
/// Replies that may be owed on tasks other than 10 before the station says RNR.
const MOST_OWED: usize = 16;
/// What an earlier link left behind is reclaimed after one to two such periods.
const SWEEP_PERIOD: Duration = Duration::from_secs(30);
/// After this much silence, so is all that the master left.
const ABANDONED_AFTER: Duration = Duration::from_secs(60);

pub(crate) struct Node {
    station: Station,
    link: StationLink,
    /// Changes whenever the link does, so that a late reply is known for what it is.
    link_number: u64,
    buffer: BufferSize,
    extension: Option<Extension>,
    replies: VecDeque<Frame>,
    tasks_owed: usize,
    pub handlers: RunningHandlers,
    /// Handlers started in this turn that have not finished: a bit for each tag, and raw tasks.
    awaited_tags: u64,
    awaited_task: bool,
    hold_until: Option<Instant>,
    protection: Protection,
    reset_wanted: bool,
    /// The latest broadcasts, and whether each was started. They outlast a reset, which one may be.
    broadcasts: VecDeque<(u64, Vec<u8>)>,
    watch: LineWatch,
    next_sweep: Instant,
    link_at_last_sweep: u64,
}

impl Node {
    pub fn new(station: Station) -> Self {
        Self {
            link: StationLink::new(station.address()),
            link_number: 0,
            buffer: station.shared.settings.buffer,
            extension: None,
            replies: VecDeque::new(),
            tasks_owed: 0,
            handlers: RunningHandlers::new(station.clone()),
            awaited_tags: 0,
            awaited_task: false,
            hold_until: None,
            protection: Protection::Open,
            reset_wanted: false,
            broadcasts: VecDeque::new(),
            watch: LineWatch::default(),
            next_sweep: Instant::now() + SWEEP_PERIOD,
            link_at_last_sweep: 0,
            station,
        }
    }

    /// When `advance` next has something to do.
    pub fn deadline(&self) -> Instant {
        self.hold_until.unwrap_or(self.next_sweep)
    }

    /// Whether the next `advance` will begin to hold back the answer.
    pub fn is_about_to_hold(&self) -> bool {
        self.hold_until.is_none() && self.awaits_handlers()
    }

    fn awaits_handlers(&self) -> bool {
        self.link.is_polled() && (self.awaited_tags != 0 || self.awaited_task)
    }

    pub fn handle_frame(&mut self, frame: &Frame, arrived: Instant) {
        self.watch.heard_frame();
        if frame.address() == self.station.address().get() {
            if self.watch.is_foreign_answer(&self.station, frame, &self.link, arrived) {
                return;
            }
            self.station.shared.contact.heard(arrived);
            let mut counters = lock(&self.station.shared.counters);
            counters.frames += 1;
            counters.links += u64::from(frame.kind() == FrameKind::Snrm);
        }
        self.link.set_busy(self.replies.len() + self.tasks_owed >= MOST_OWED);
        let heard = self.link.handle_frame(frame);
        if heard.reset {
            self.forget_link();
        } else if heard.deliver {
            self.handle_order(frame.info(), arrived);
        } else if frame.address() == BROADCAST {
            self.handle_broadcast(frame);
        }
    }

    pub fn handle_damage(&mut self) {
        self.watch.heard_damage(&self.station);
    }

    pub fn handle_finished(&mut self, finished: Finished) {
        match finished {
            Finished::Tagged { link, operation, tag, reply } if link == self.link_number => {
                self.awaited_tags &= !(1 << tag);
                self.reply_tagged(operation, tag, reply);
            }
            Finished::Task { link, order, result } if link == self.link_number => {
                self.tasks_owed -= 1;
                self.awaited_task = false;
                // The task has run, so this must not look like a refusal.
                let too_long =
                    result.as_ref().is_ok_and(|data| data.len() > self.buffer.data_bytes());
                if too_long {
                    tracing::warn!(
                        "the reply of task {} is lost: keep it to {} bytes",
                        order.task(),
                        self.buffer.data_bytes()
                    );
                }
                self.reply(order, if too_long { Err(Response::TIMEOUT) } else { result });
            }
            _ => {}
        }
    }

    /// Does what is due, and appends to `out` the answer to a poll if its time has come.
    pub fn advance(&mut self, now: Instant, out: &mut Vec<Frame>) {
        if now >= self.next_sweep {
            self.sweep(now);
        }
        if self.awaits_handlers() && now < *self.hold_until.get_or_insert(now + HOLD) {
            return;
        }
        self.hold_until = None;
        if !self.link.is_polled() {
            return;
        }
        (self.awaited_tags, self.awaited_task) = (0, false);
        while self.link.room() > 0 {
            let Some(frame) =
                self.replies.pop_front().or_else(|| self.extension.as_mut()?.next_fragment())
            else {
                break;
            };
            self.link.push(frame);
        }
        self.link.answer(out);
        if self.reset_wanted {
            self.restart();
        }
    }

    pub fn close_link(&mut self) {
        self.link.close();
        self.forget_link();
    }

    /// Forgets all but the files and what belongs to the application.
    pub fn restart(&mut self) {
        self.close_link();
        self.handlers.stop_all();
        (self.protection, self.reset_wanted) = (Protection::Open, false);
        let shared = &self.station.shared;
        shared.loans.reclaim(self.link_number);
        lock(&shared.clock).doubt();
        lock(&shared.counters).resets += 1;
        shared.sync_wanted.notify_one();
        tracing::info!("station {} was reset", self.station.address());
        if let Some(hook) = &shared.settings.on_reset {
            let _ = catch_unwind(AssertUnwindSafe(hook));
        }
    }

    fn forget_link(&mut self) {
        self.link_number = self.station.shared.loans.begin_link();
        self.buffer = self.station.shared.settings.buffer;
        self.extension = None;
        self.replies.clear();
        (self.tasks_owed, self.awaited_tags, self.awaited_task) = (0, 0, false);
    }

    fn sweep(&mut self, now: Instant) {
        let shared = &self.station.shared;
        let abandoned = !shared.contact.heard_within(ABANDONED_AFTER);
        shared.loans.reclaim(if abandoned { u64::MAX } else { self.link_at_last_sweep });
        (self.link_at_last_sweep, self.next_sweep) = (self.link_number, now + SWEEP_PERIOD);
    }

    fn handle_order(&mut self, info: &[u8], arrived: Instant) {
        let (header, data) = match Header::parse(info) {
            Ok((header, _)) if header.is_reply() => return,
            Ok(message) => message,
            Err(MessageError::WrongLength(header)) => {
                return self.reply(header, Err(Response::BAD_LENGTH));
            }
            Err(_) => return,
        };
        let settings = &self.station.shared.settings;
        let for_extension = header.flags & Header::DESTINATION_EXTENSION != 0;
        let result = match (header.task(), Function::from_task(header.task())) {
            _ if header.node != settings.address.get() => Some(Err(Response::NO_SUCH_STATION)),
            _ if data.len() > settings.buffer.data_bytes() => Some(Err(Response::BAD_LENGTH)),
            (bitbus_core::rac::TASK, _) if !for_extension => self.serve_rac(header.code, data),
            (_, Some(function)) if for_extension => {
                Some(self.serve_function(function, header.code, data))
            }
            (EXTENSION_TASK, _) if for_extension && settings.extensions => {
                self.serve_extension(header, data, arrived)
            }
            (task, _) if !settings.tasks.contains_key(&task) => Some(Err(Response::NO_SUCH_TASK)),
            _ if settings.read_only => Some(Err(Response::PROTECTED)),
            _ => self.start_task(header, data).err().map(Err),
        };
        if let Some(result) = result {
            self.reply(header, result);
        }
    }

    fn start_task(&mut self, header: Header, data: &[u8]) -> Result<(), Response> {
        self.handlers.start_task(self.link_number, header, data)?;
        self.tasks_owed += 1;
        self.awaited_task = true;
        Ok(())
    }

    fn reply(&mut self, order: Header, result: Result<Vec<u8>, Response>) {
        let (response, data) = match result {
            Ok(data) if data.len() <= self.buffer.data_bytes() => (Response::OK, data),
            Ok(_) => (Response::BAD_LENGTH, Vec::new()),
            Err(response) => (response, Vec::new()),
        };
        self.replies.extend(order.reply(response).frame(&[&data]));
    }
}
