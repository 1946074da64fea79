//! The master's public face. It turns callers' work into orders and transactions.

use super::call::{CallId, Done, Event, LinkId, Options, Request, Work};
use super::context::Fetched;
use super::held::{Held, Submission};
use super::primary::Primary;
use super::secondary::{Payload, Purpose, QueueLimit, Secondary};
use super::settings::Settings;
use super::status::{LineStatus, LinkInfo, StationStatus};
use super::transaction::{Goal, Transaction, Transactions};
use crate::error::{Cause, Error};
use crate::extension::Operation;
use crate::function::{MAX_SEGMENT, Parcel};
use crate::instant::{Instant, earliest};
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
    transactions: Transactions,
    held: Held,
    /// The serial number of the last call.
    last_call: u64,
    /// How many broadcasts have been given an id.
    broadcasts: u32,
    /// What `advance` last returned, unless it is about to be called anyway.
    asleep_until: Option<Instant>,
}

/// Work.
impl Engine {
    /// An engine that lists no station, on a line that works.
    pub fn new(settings: Settings, timing: Timing) -> Self {
        Self {
            primary: Primary::new(settings, timing),
            transactions: Transactions::default(),
            held: Held::default(),
            last_call: 0,
            broadcasts: 0,
            asleep_until: None,
        }
    }

    /// Opens the link to a station if need be, which gives [`Done::Link`].
    ///
    /// # Errors
    ///
    /// [`Error::NeverSent`], with [`Cause::Stopped`] after [`stop`](Self::stop), or
    /// [`Cause::QueueFull`] if 1,024 callers already wait for this link. A station that does not
    /// answer fails the call later, through [`poll_finished`](Self::poll_finished).
    pub fn open(
        &mut self,
        station: Address,
        options: Options,
        purpose: Purpose,
        now: Instant,
    ) -> Result<CallId, Error> {
        let call = self.new_call(Some(station), now);
        self.primary.open(call, station, options, purpose)?;
        Ok(call)
    }

    /// Starts work on the link with the id `link`, and no other.
    ///
    /// # Errors
    ///
    /// Always [`Error::NeverSent`], with:
    ///
    /// - [`Cause::LinkReset`] if that link has ended, or lacks the extensions that the work needs;
    /// - [`Cause::TooLarge`] if the bytes do not fit in a segment, or a message in the link's buffer;
    /// - [`Cause::Invalid`] for anything but a message to a foreign station, or for a message to
    ///   task 10 of a link with the extensions;
    /// - [`Cause::QueueFull`] if too much work of this priority waits for the station;
    /// - [`Cause::Stopped`] after [`stop`](Self::stop).
    ///
    /// Work that is accepted can still fail, through [`poll_finished`](Self::poll_finished).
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
        let secondary = self.primary.stations.find(station);
        let is_foreign = secondary.is_some_and(Secondary::is_of_another_make);
        if is_foreign && !matches!(work, Work::Message(_)) {
            return Err(Error::NeverSent(Cause::Invalid(ONLY_MESSAGES.into())));
        }

        let submission = Submission {
            call,
            link: LinkId { station, id: link },
            work,
            options,
        };
        if let Work::Respond { mailbox, .. } = submission.work {
            // A hand-over waits for responses, so they are never held for one.
            self.held.note_response(station, mailbox);
            self.start(submission)?;
        } else if self.primary.is_draining() {
            self.held.hold(submission)?;
        } else {
            self.start(submission)?;
        }
        Ok(call)
    }

    /// An id for the next broadcast.
    pub fn next_broadcast_id(&mut self) -> u64 {
        self.broadcasts = self.broadcasts.wrapping_add(1);
        let settings = self.primary.stations.settings();
        settings.broadcast_id(self.broadcasts)
    }

    /// Sends `frame` between two turns. It is done once it is on its way; one can wait at a time.
    ///
    /// # Errors
    ///
    /// [`Error::NeverSent`], with [`Cause::Stopped`], [`Cause::LineDown`],
    /// [`Cause::AnotherMaster`] if this master does not have the line, or [`Cause::QueueFull`] if
    /// another broadcast is waiting.
    pub fn broadcast(&mut self, frame: Frame, now: Instant) -> Result<CallId, Error> {
        let call = self.new_call(None, now);
        self.primary.broadcast(call, frame)?;
        Ok(call)
    }

    /// Withdraws what the station has not got. What it has got may still finish, and nothing stays
    /// allocated on the station.
    pub fn cancel(&mut self, call: CallId, now: Instant) {
        self.set_time(now);
        self.held.cancel(call);
        let was_transaction = self.transactions.cancel(call, &mut self.primary);
        if !was_transaction {
            self.primary.withdraw(call);
        }
        self.settle();
    }

    /// Frees what a finished call left on its station, if its caller has gone without taking that.
    pub fn discard(&mut self, call: CallId, done: Done, now: Instant) {
        if let Done::Segment(segment, link) = done
            && let Some(station) = call.station()
        {
            // If the link has ended, the station reclaims the segment by itself.
            let work = Work::DeleteSegment(segment);
            let _ = self.submit(station, link, work, Options::default(), now);
        }
    }

    /// Fails all work, now and from now on.
    pub fn stop(&mut self) {
        self.primary.stop();
        self.transactions.stop(&mut self.primary);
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

    fn new_call(&mut self, station: Option<Address>, now: Instant) -> CallId {
        self.set_time(now);
        self.last_call += 1;
        CallId::new(self.last_call, station)
    }

    /// Makes the work one order, or a transaction of several.
    fn start(&mut self, submission: Submission) -> Result<(), Error> {
        let Submission {
            call,
            link,
            work,
            options,
        } = submission;
        let present_link = self.link(link.station);
        let is_extended = present_link.is_some_and(|info| info.extended);

        match Plan::of(work, options, is_extended) {
            Plan::Order(payload) => {
                self.primary
                    .submit(call, link, payload, options, QueueLimit::Applies)
            }
            Plan::Transaction(goal, bytes) => {
                let Some(info) = present_link.filter(|info| info.id == link.id) else {
                    return Err(Error::NeverSent(Cause::LinkReset));
                };
                let now = self.primary.cx.now;
                let transaction = Transaction::new(link.station, info, goal, bytes, options, now);
                self.transactions
                    .start(call, transaction, &mut self.primary)
            }
        }
    }

    fn can_start_held_work(&self) -> bool {
        self.held.has_work() && !self.primary.is_draining()
    }

    /// If the line was handed over, its link has gone, so it fails as never sent.
    fn start_held_work(&mut self) {
        for submission in self.held.take_work() {
            let call = submission.call;
            if let Err(error) = self.start(submission) {
                self.primary.cx.finish(call, Err(error));
            }
        }
    }

    /// Empties the queues that the last step has filled for the engine itself.
    fn settle(&mut self) {
        while let Some(fetched) = self.primary.cx.fetched.pop_front() {
            self.accept_request(fetched);
        }
        self.transactions.settle(&mut self.primary);
    }

    /// Gives a station's request to the driver, after uploading it if it is in a segment.
    fn accept_request(&mut self, fetched: Fetched) {
        let Fetched {
            station,
            link,
            parcel,
            service,
        } = fetched;
        let now = self.primary.cx.now;
        if let Some(mailbox) = service {
            self.held.note_request(station, mailbox, now);
        }

        match parcel {
            Parcel::Immediate(call) => self.primary.cx.announce(Event::Request(Request {
                station,
                link,
                call,
                service,
            })),
            Parcel::Segment { token, size } => {
                let call = self.new_call(Some(station), now);
                let goal = Goal::Request {
                    segment: token,
                    size,
                    service,
                };
                let transaction =
                    Transaction::new(station, link, goal, Vec::new(), Options::default(), now);
                // This fails only if over a hundred of the station's requests are being uploaded.
                // Such a station is not waiting for its responses.
                let _ = self
                    .transactions
                    .start(call, transaction, &mut self.primary);
            }
        }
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
        if self.can_start_held_work() {
            self.start_held_work();
        }

        // Timeouts come first, so that nothing is sent after its deadline.
        self.primary.handle_time();
        self.settle();
        self.transactions.handle_time(&mut self.primary);

        let delays_handover = self.primary.is_draining()
            && (!self.transactions.is_empty() || self.held.is_serving(now));
        let mut deadline = self.primary.transmit(delays_handover, frames);
        if self.can_start_held_work() {
            // The draining has just ended.
            deadline = Some(now);
        }
        if !self.primary.cx.finished_steps.is_empty() {
            // Choosing a turn ended a link. Its transactions fail at once, and so have no order.
            self.settle();
        }

        let deadline = earliest(deadline, self.transactions.deadline());
        let deadline = deadline.unwrap_or_else(|| now + IDLE);
        self.asleep_until = Some(deadline);
        deadline
    }

    /// Whether `advance` must be called sooner than it asked, after work has been given or taken.
    /// It says so once. During a turn, new work can wait.
    pub fn needs_advance(&mut self) -> bool {
        let Some(deadline) = self.asleep_until else {
            return false;
        };
        let expiry = earliest(self.primary.next_expiry(), self.transactions.deadline());
        let expires_sooner = expiry.is_some_and(|expiry| expiry < deadline);
        if self.primary.is_in_turn() && !expires_sooner {
            return false;
        }
        self.asleep_until = None;
        true
    }

    /// Gives the primary something from the line. The driver calls `advance` after each.
    fn hear<T>(&mut self, now: Instant, handle: impl FnOnce(&mut Primary) -> T) -> T {
        self.set_time(now);
        self.asleep_until = None;
        let result = handle(&mut self.primary);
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
        self.primary.add_station(address)
    }

    /// Stops polling a station. Returns false if it was not listed.
    pub fn remove_station(&mut self, address: Address) -> bool {
        self.primary.remove_station(address)
    }

    /// Says whether a station is of another make, which takes only [`Work::Message`]. It gets no
    /// hello and no reset that nobody asked for, and its polls are RR. This ends its link.
    pub fn set_foreign(&mut self, address: Address, is_foreign: bool) {
        self.primary.set_foreign(address, is_foreign);
        self.settle();
    }

    /// Ends the link to a station and fails its work. The next poll or caller opens another.
    pub fn close_link(&mut self, address: Address) {
        let station = self.primary.stations.get(address);
        station.end_link(&Cause::LinkReset, &mut self.primary.cx);
        self.settle();
    }

    /// Counts a listed station as awake if its link is open, without waiting for its poll.
    pub fn wake(&mut self, address: Address, now: Instant) {
        self.set_time(now);
        if self.link(address).is_some() {
            self.primary.wake(address);
        }
    }

    /// The listed stations, in order.
    pub fn listed(&self) -> &[Address] {
        self.primary.listed()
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

/// How a piece of work is carried out.
enum Plan {
    Order(Payload),
    /// With the bytes that go to the station.
    Transaction(Goal, Vec<u8>),
}

impl Plan {
    fn of(work: Work, options: Options, is_extended: bool) -> Self {
        let tagged = |operation, bytes| Self::Order(Payload::Tagged(operation, bytes));
        match work {
            Work::Command(bytes) if is_extended => {
                tagged(Operation::command(options.priority), bytes)
            }
            Work::OpenLoop(bytes) if is_extended => tagged(Operation::OpenLoop, bytes),
            // It is as long as its reply, so that the two take the same time on the wire.
            Work::Mark => tagged(Operation::Mark, [0; size_of::<u64>()].into()),
            Work::AskBroadcast(id) => tagged(Operation::Broadcast, id.to_le_bytes().into()),
            Work::Message(message) => Self::Order(Payload::Plain(message)),

            Work::Command(bytes) => Self::Transaction(Goal::ClosedLoop, bytes),
            Work::OpenLoop(bytes) => Self::Transaction(Goal::OpenLoop, bytes),
            Work::Respond { mailbox, response } => {
                Self::Transaction(Goal::Response { mailbox }, response)
            }
            Work::CreateSegment { size } => Self::Transaction(Goal::Create { size }, Vec::new()),
            Work::DeleteSegment(segment) => Self::Transaction(Goal::Delete { segment }, Vec::new()),
            Work::Download {
                segment,
                offset,
                bytes,
            } => Self::Transaction(Goal::Download { segment, offset }, bytes),
            Work::Upload {
                segment,
                offset,
                count,
            } => {
                let goal = Goal::Upload {
                    segment,
                    offset,
                    count,
                };
                Self::Transaction(goal, Vec::new())
            }
        }
    }
}

/// Refuses work that reaches past the end of the largest segment.
fn check_size(work: &Work) -> Result<(), Error> {
    let size = match work {
        Work::Command(bytes) | Work::OpenLoop(bytes) => bytes.len(),
        Work::Respond { response, .. } => response.len(),
        Work::Download { offset, bytes, .. } => usize::from(*offset) + bytes.len(),
        Work::Upload { offset, count, .. } => usize::from(*offset) + usize::from(*count),
        _ => 0,
    };
    if size > MAX_SEGMENT {
        return Err(Error::NeverSent(Cause::TooLarge {
            size,
            limit: MAX_SEGMENT,
        }));
    }
    Ok(())
}
