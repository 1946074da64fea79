use super::call::{CallId, Done, Event, Options, Request, Work};
use super::context::Fetched;
use super::held::{Held, HeldWork};
use super::primary::{Primary, earliest};
use super::secondary::{Purpose, Secondary};
use super::settings::Settings;
use super::status::{LineStatus, LinkInfo, StationStatus};
use super::transaction::runner::Procedures;
use super::waiter::Payload;
use crate::error::{Cause, Error};
use crate::extension::Operation;
use crate::function::{MAX_SEGMENT, Parcel};
use crate::instant::Instant;
use crate::master::transaction::stages::{Goal, Next, Procedure, Stage};
use alloc::string::String;
use alloc::vec::Vec;
use bitbus_link::{Address, Damaged, Frame, Timing};
use core::time::Duration;

/// The deadline of an engine with nothing to do.
const IDLE: Duration = Duration::from_secs(3600);

const ONLY_MESSAGES: &str =
    "a foreign station has no commands, files or clock: use its ports, RAC or a raw message";

/// A master's end of one line. Its time starts at [`Instant::START`], and never goes back.
///
/// Work that it accepts finishes exactly once, unless it is cancelled. Nothing is ever carried
/// over to another link: only work that ends as [`Error::NeverSent`] is safe to submit again.
pub struct Engine {
    primary: Primary,
    procedures: Procedures,
    held: Held,
    last_call: u64,
    broadcasts: u32,
    /// What `advance` last returned, unless it is about to be called anyway.
    asleep_until: Option<Instant>,
}

/// Work.
impl Engine {
    /// An engine that lists no station, on a line that works.
    pub fn new(settings: Settings, timing: Timing) -> Self {
        let (primary, procedures) = (Primary::new(settings, timing), Procedures::default());
        Self {
            primary,
            procedures,
            held: Held::default(),
            last_call: 0,
            broadcasts: 0,
            asleep_until: None,
        }
    }

    /// Opens the link to a station if need be, which gives [`Done::Link`].
    pub fn open(
        &mut self,
        station: Address,
        options: Options,
        purpose: Purpose,
        now: Instant,
    ) -> Result<CallId, Error> {
        let call = self.new_call(Some(station), now);
        self.primary
            .open(call, station, options, purpose)
            .map(|()| call)
    }

    /// Starts work on the link with the id `link`, and no other.
    pub fn submit(
        &mut self,
        station: Address,
        link: u64,
        work: Work,
        options: Options,
        now: Instant,
    ) -> Result<CallId, Error> {
        let call = self.new_call(Some(station), now);
        check_size(&work)?;
        if !matches!(work, Work::Message(_))
            && self
                .primary
                .stations
                .find(station)
                .is_some_and(Secondary::is_of_another_make)
        {
            return Err(Error::NeverSent(Cause::Invalid(ONLY_MESSAGES.into())));
        }
        match work {
            Work::Respond { mailbox, .. } => self.held.note_response(station, mailbox),
            _ if !self.primary.is_draining() => {}
            _ if self.held.is_full() => return Err(Error::NeverSent(Cause::QueueFull)),
            _ => {
                self.held.work.push(HeldWork {
                    call,
                    link: (station, link),
                    work,
                    options,
                });
                return Ok(call);
            }
        }
        self.start(call, (station, link), work, options)
            .map(|()| call)
    }

    fn start(
        &mut self,
        call: CallId,
        (station, link): (Address, u64),
        work: Work,
        options: Options,
    ) -> Result<(), Error> {
        let extended = self.link(station).is_some_and(|link| link.extended);
        let payload = match work {
            Work::Command(bytes) if extended => {
                Payload::Tagged(Operation::command(options.priority), bytes)
            }
            Work::OpenLoop(bytes) if extended => Payload::Tagged(Operation::OpenLoop, bytes),
            Work::Message(message) => Payload::Plain(message),
            // As long as its reply, so that the two take the same time on the wire.
            Work::Mark => Payload::Tagged(Operation::Mark, [0; size_of::<u64>()].into()),
            Work::AskBroadcast(id) => {
                Payload::Tagged(Operation::Broadcast, id.to_le_bytes().into())
            }
            work => return self.start_procedure(call, (station, link), work, options),
        };
        self.primary
            .submit(call, (station, link), payload, options, true)
    }

    /// An id for the next broadcast.
    pub fn next_broadcast_id(&mut self) -> u64 {
        self.broadcasts = self.broadcasts.wrapping_add(1);
        self.primary.stations.settings.broadcast_id(self.broadcasts)
    }

    /// Sends `frame` between two turns. It is done once it is on its way; one can wait at a time.
    pub fn broadcast(&mut self, frame: Frame, now: Instant) -> Result<CallId, Error> {
        let call = self.new_call(None, now);
        self.primary.broadcast(call, frame).map(|()| call)
    }

    /// Withdraws what the station has not got. What it has got may still finish, and nothing stays
    /// allocated on the station.
    pub fn cancel(&mut self, call: CallId, now: Instant) {
        self.set_time(now);
        self.held.work.retain(|held| held.call != call);
        if !self.procedures.cancel(call, &mut self.primary) {
            self.primary.withdraw(call);
        }
        self.settle();
    }

    /// Frees what a finished call left on its station, if its caller has gone without taking that.
    pub fn discard(&mut self, call: CallId, done: Done, now: Instant) {
        if let (Some(station), Done::Segment(segment, link)) = (call.station(), done) {
            let _ = self.submit(
                station,
                link,
                Work::DeleteSegment(segment),
                Options::default(),
                now,
            );
        }
    }

    /// Fails all work, now and from now on.
    pub fn stop(&mut self) {
        self.primary.stop();
        self.procedures.stop(&mut self.primary);
        self.start_held_work();
    }

    /// Work that has finished.
    pub fn poll_finished(&mut self) -> Option<(CallId, Result<Done, Error>)> {
        self.primary.cx.finished.pop_front()
    }

    /// What else has happened.
    pub fn poll_event(&mut self) -> Option<Event> {
        self.primary.cx.events.pop_front()
    }

    /// After a hand-back its link has gone, so it was never sent.
    fn start_held_work(&mut self) {
        for HeldWork {
            call,
            link,
            work,
            options,
        } in core::mem::take(&mut self.held.work)
        {
            if let Err(error) = self.start(call, link, work, options) {
                self.primary.cx.finish(call, Err(error));
            }
        }
    }

    fn new_call(&mut self, station: Option<Address>, now: Instant) -> CallId {
        self.set_time(now);
        self.last_call += 1;
        CallId::new(self.last_call, station)
    }

    fn start_procedure(
        &mut self,
        call: CallId,
        (station, link): (Address, u64),
        work: Work,
        options: Options,
    ) -> Result<(), Error> {
        let link = self.link(station).filter(|it| it.id == link);
        let link = link.ok_or(Error::NeverSent(Cause::LinkReset))?;
        let new = |goal, bytes| self.new_procedure((station, link), goal, bytes, options);
        let begun = |procedure: Procedure| (procedure.begin(), procedure);
        let (first, procedure) = match work {
            Work::Command(bytes) => begun(new(Goal::ClosedLoop, bytes)),
            Work::OpenLoop(bytes) => begun(new(Goal::OpenLoop, bytes)),
            Work::Respond { mailbox, response } => begun(new(Goal::Response { mailbox }, response)),
            Work::CreateSegment { size } => begun(new(Goal::NewSegment { size }, Vec::new())),
            Work::DeleteSegment(segment) => (
                Next::Stage(Stage::Delete {
                    segment,
                    then: None,
                }),
                new(Goal::CallersSegment, Vec::new()),
            ),
            Work::Download {
                segment,
                offset,
                bytes,
            } => (
                Next::Stage(Stage::Download {
                    segment,
                    offset,
                    done: 0,
                }),
                new(Goal::CallersSegment, bytes),
            ),
            Work::Upload {
                segment,
                offset,
                count,
            } => {
                let mut procedure = new(Goal::CallersSegment, Vec::new());
                (procedure.upload(segment, offset, count), procedure)
            }
            Work::Message(_) | Work::Mark | Work::AskBroadcast(_) => return Ok(()),
        };
        self.procedures
            .start(call, procedure, first, &mut self.primary)
    }

    fn new_procedure(
        &self,
        (station, link): (Address, LinkInfo),
        goal: Goal,
        bytes: Vec<u8>,
        options: Options,
    ) -> Procedure {
        let stage = Stage::Queued {
            since: self.primary.cx.now,
        };
        Procedure {
            station,
            link,
            options,
            goal,
            stage,
            is_awaited: true,
            bytes,
        }
    }

    /// Passes on, within the engine, what the last step has left.
    fn settle(&mut self) {
        while let Some(Fetched {
            station,
            link,
            parcel,
            service,
        }) = self.primary.cx.fetched.pop_front()
        {
            if let Some(mailbox) = service {
                self.held
                    .note_request(station, mailbox, self.primary.cx.now);
            }
            match parcel {
                Parcel::Immediate(call) => {
                    self.primary.cx.announce(Event::Request(Request {
                        station,
                        link,
                        call,
                        service,
                    }));
                }
                Parcel::Segment { token, size } => {
                    let (call, goal) = (
                        self.new_call(Some(station), self.primary.cx.now),
                        Goal::Request { service },
                    );
                    let mut procedure =
                        self.new_procedure((station, link), goal, Vec::new(), Options::default());
                    let first = procedure.upload(token, 0, size);
                    // A station with that many on their way is not waiting for its responses.
                    let _ = self
                        .procedures
                        .start(call, procedure, first, &mut self.primary);
                }
            }
        }
        self.procedures.settle(&mut self.primary);
    }
}

/// The line and the time.
impl Engine {
    /// Takes a frame that is no echo. Returns whether it ended a turn: a driver that lets its
    /// callers run before the next `advance` then gets their next orders into one turn.
    pub fn handle_frame(&mut self, frame: &Frame, now: Instant) -> bool {
        self.hear(now, |primary| primary.handle_frame(frame))
    }

    /// Takes bytes that were no frame.
    pub fn handle_damage(&mut self, damaged: &Damaged, now: Instant) {
        self.hear(now, |primary| primary.handle_damage(damaged));
    }

    /// A frame is on its way in, with this address if that much has come.
    pub fn handle_partial(&mut self, address: Option<u8>, now: Instant) {
        self.hear(now, |primary| primary.handle_partial(address));
    }

    /// The adapter has lost some of what was on the line.
    pub fn handle_missed(&mut self, now: Instant) {
        self.hear(now, Primary::handle_missed);
    }

    /// The line has stopped working for the reason `down`, or with `None` works again. Either ends
    /// every link.
    pub fn handle_line(&mut self, down: Option<String>, now: Instant) {
        self.hear(now, |primary| primary.set_line(down));
    }

    /// How long before the next `now` the line's last event really happened, for a line that knows.
    /// Only time marks use it.
    pub fn set_lag(&mut self, lag: Duration) {
        self.primary.cx.lag = lag;
    }

    /// Does what is due, appends the next turn's frames if the line is free, and returns when to
    /// come back.
    pub fn advance(&mut self, now: Instant, frames: &mut Vec<Frame>) -> Instant {
        self.set_time(now);
        if !self.held.work.is_empty() && !self.primary.is_draining() {
            self.start_held_work();
        }
        self.primary.handle_time();
        self.settle();
        self.procedures.handle_time(&mut self.primary);
        let has_other_work = self.primary.is_draining()
            && (!self.procedures.is_empty() || self.held.is_serving(now));
        let mut deadline = self.primary.transmit(has_other_work, frames);
        if !self.held.work.is_empty() && !self.primary.is_draining() {
            deadline = Some(now);
        }
        if !self.primary.cx.finished_steps.is_empty() {
            // Choosing a turn ended a link. Its procedures fail at once, and so have no order.
            self.settle();
        }
        deadline = earliest(deadline, self.procedures.deadline());
        *self
            .asleep_until
            .insert(deadline.unwrap_or_else(|| now + IDLE))
    }

    /// Whether `advance` must be called sooner than it asked, after work has been given or taken.
    /// It says so once. During a turn, new work can wait.
    pub fn needs_advance(&mut self) -> bool {
        let Self {
            primary,
            procedures,
            asleep_until,
            ..
        } = self;
        let is_too_late = |deadline: &mut Instant| {
            let expiry = earliest(primary.next_expiry, procedures.deadline());
            !primary.is_in_turn() || expiry.is_some_and(|expiry| expiry < *deadline)
        };
        asleep_until.take_if(is_too_late).is_some()
    }

    fn hear<T>(&mut self, now: Instant, hear: impl FnOnce(&mut Primary) -> T) -> T {
        self.set_time(now);
        self.asleep_until = None;
        let result = hear(&mut self.primary);
        self.settle();
        result
    }

    /// Callers on several threads may bring their readings out of order.
    fn set_time(&mut self, now: Instant) {
        self.primary.cx.now = self.primary.cx.now.max(now);
    }
}

/// The stations.
impl Engine {
    /// Starts polling a station, at the end of the list. Returns false if it was listed already.
    pub fn add_station(&mut self, address: Address) -> bool {
        self.primary
            .stations
            .get(address)
            .set_listed(&mut self.primary.cx);
        self.primary.poller.add(address)
    }

    /// Stops polling a station. Returns false if it was not listed.
    pub fn remove_station(&mut self, address: Address) -> bool {
        let Primary {
            poller,
            stations,
            cx,
            ..
        } = &mut self.primary;
        poller.remove(address, &mut stations.get(address).presence, cx)
    }

    /// Says whether a station is of another make, which takes only [`Work::Message`]. It gets no hello
    /// and no reset that nobody asked for, and its polls are RR. This ends its link.
    pub fn set_foreign(&mut self, address: Address, is_foreign: bool) {
        self.primary.set_foreign(address, is_foreign);
        self.settle();
    }

    /// Ends the link to a station and fails its work. The next poll or caller opens another.
    pub fn close_link(&mut self, address: Address) {
        self.primary
            .stations
            .get(address)
            .end_link(&Cause::LinkReset, &mut self.primary.cx);
        self.settle();
    }

    /// Counts a listed station as awake if its link is open, without waiting for its poll.
    pub fn wake(&mut self, address: Address, now: Instant) {
        self.set_time(now);
        if self.link(address).is_some() {
            let Primary {
                poller,
                stations,
                cx,
                ..
            } = &mut self.primary;
            poller.wake(address, &mut stations.get(address).presence, cx);
        }
    }

    /// The listed stations, in order.
    pub fn listed(&self) -> &[Address] {
        &self.primary.poller.listed
    }

    /// The link to a station, if it is ready for work.
    pub fn link(&self, address: Address) -> Option<LinkInfo> {
        self.primary.stations.find(address)?.info()
    }

    /// One station's state and counters.
    pub fn status(&self, address: Address) -> StationStatus {
        self.primary.stations.status(address)
    }

    /// The state of the line.
    pub fn line_status(&self) -> LineStatus {
        self.primary.line_status()
    }

    /// Adds to a station's count of records, which the driver collects.
    pub fn count_record(&mut self, address: Address) {
        self.primary.stations.get(address).counters.records += 1;
    }
}

fn check_size(work: &Work) -> Result<(), Error> {
    let size = match work {
        Work::Command(bytes)
        | Work::OpenLoop(bytes)
        | Work::Respond {
            response: bytes, ..
        } => bytes.len(),
        Work::Download { offset, bytes, .. } => usize::from(*offset) + bytes.len(),
        Work::Upload { offset, count, .. } => usize::from(*offset) + usize::from(*count),
        _ => 0,
    };
    match size <= MAX_SEGMENT {
        true => Ok(()),
        false => Err(Error::NeverSent(Cause::TooLarge {
            size,
            limit: MAX_SEGMENT,
        })),
    }
}
