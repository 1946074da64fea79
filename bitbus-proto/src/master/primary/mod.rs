//! The line as a whole: whose turn it is, and how the turn ends.

mod duty;
mod faults;
mod health;
mod turn;

use super::call::{CallId, Done, Event, Options};
use super::class::{Class, Demand, Fairness};
use super::context::Context;
use super::election::{BEAT, Election, FIRST_TAKEOVER};
use super::poller::{PollState, Poller};
use super::schedule::{Outcome, Polling};
use super::secondary::{Opener, Purpose, Secondary};
use super::settings::Settings;
use super::status::{Duty, LineFaultKind, LineStatus, StationStatus};
use super::waiter::{Payload, Waiter};
use crate::error::{Cause, Error};
use crate::instant::Instant;
use crate::master::primary::health::Health;
use crate::master::primary::turn::Turns;
use alloc::boxed::Box;
use alloc::collections::VecDeque;
use alloc::vec::Vec;
use bitbus_link::link::LinkChange;
use bitbus_link::{Address, Frame, MAX_INFO, Timing};
use core::time::Duration;

/// How long a caller waits for a line that is down.
const WAIT_FOR_LINE: Duration = Duration::from_secs(3);

struct Slot {
    station: Secondary,
    /// Whether it is in the queue for turns.
    is_active: bool,
    /// When the frames of its last unanswered turn had left.
    unanswered_at: Instant,
    /// How many turns in a row went unanswered then, less the late answers that have come since.
    owed_answers: u8,
}

impl Slot {
    #[cold]
    fn new(address: Address, settings: &Settings) -> Box<Self> {
        let station = Secondary::new(address, *settings);
        Box::new(Self {
            station,
            is_active: false,
            unanswered_at: Instant::START,
            owed_answers: 0,
        })
    }
}

/// The stations by address, each made when it is first needed.
pub(super) struct Secondaries {
    slots: Vec<Option<Box<Slot>>>,
    pub settings: Settings,
}

impl Secondaries {
    pub fn get(&mut self, address: Address) -> &mut Secondary {
        &mut self.slot(address).station
    }

    pub fn find(&self, address: Address) -> Option<&Secondary> {
        self.slots[usize::from(address.get())]
            .as_ref()
            .map(|slot| &slot.station)
    }

    pub fn status(&self, address: Address) -> StationStatus {
        let unknown = || Secondary::new(address, self.settings).status();
        self.find(address).map_or_else(unknown, Secondary::status)
    }

    #[inline]
    fn slot(&mut self, address: Address) -> &mut Slot {
        self.slots[usize::from(address.get())]
            .get_or_insert_with(|| Slot::new(address, &self.settings))
    }

    fn existing(&mut self, address: Address) -> Option<&mut Slot> {
        self.slots[usize::from(address.get())].as_deref_mut()
    }
}

pub(super) struct Primary {
    pub cx: Context,
    pub stations: Secondaries,
    pub poller: Poller,
    /// The stations that may have work, the longest unserved first.
    active: VecDeque<Address>,
    fairness: Fairness,
    turns: Turns,
    /// Whose answer ended the last turn. Another from there means that two share the address.
    last_answered: Option<Address>,
    broadcast: Option<(Frame, CallId)>,
    /// No turn begins while a broadcast is on the wire.
    quiet_until: Instant,
    timing: Timing,
    /// No caller's time runs out before this.
    pub next_expiry: Option<Instant>,
    line: LineStatus,
    down_since: Instant,
    health: Health,
    /// With the time up to which it has been reckoned.
    election: Option<(Election, Instant)>,
    is_stopped: bool,
}

/// What callers ask of it.
impl Primary {
    pub fn new(mut settings: Settings, timing: Timing) -> Self {
        let frame_time = timing.usual_time(settings.buffer.info_bytes());
        if let Some(wait) = settings
            .polling
            .longest_wait()
            .filter(|_| !frame_time.is_zero())
        {
            // A poll cannot interrupt a turn, so no burst may use much of the wait.
            let frames = (wait.div_duration_f64(frame_time) / 4.0) as u8;
            settings.window = settings.window.min(frames).max(1);
        }
        let allowance = timing.latency() + timing.turnaround() + timing.longest_time(MAX_INFO);
        let is_often_silent = settings.extensions
            && !matches!(settings.polling, Polling::Every(period) if period <= BEAT);
        let longest_repeat = settings.rank.map(|_| FIRST_TAKEOVER + allowance);
        let election = settings.rank.map(|rank| {
            (
                Election::new(rank, settings.seed, allowance, is_often_silent),
                Instant::START,
            )
        });
        let duty = if election.is_some() {
            Duty::Listening
        } else {
            Duty::AtWork
        };
        Self {
            election,
            cx: Context {
                longest_repeat,
                has_other_makes: settings.has_other_makes,
                ..Context::default()
            },
            stations: Secondaries {
                slots: (0..=u8::MAX).map(|_| None).collect(),
                settings,
            },
            poller: Poller::new(settings.polling),
            active: VecDeque::new(),
            fairness: Fairness::default(),
            turns: Turns::new(timing),
            last_answered: None,
            broadcast: None,
            quiet_until: Instant::START,
            timing,
            next_expiry: None,
            line: LineStatus {
                duty,
                rank: settings.rank.unwrap_or(0),
                ..LineStatus::default()
            },
            down_since: Instant::START,
            health: Health::new(Instant::START),
            is_stopped: false,
        }
    }

    pub fn line_status(&self) -> LineStatus {
        LineStatus {
            diagnosis: self.health.diagnosis,
            ..self.line.clone()
        }
    }

    pub fn set_foreign(&mut self, address: Address, is_foreign: bool) {
        self.stations
            .get(address)
            .set_foreign(is_foreign, &mut self.cx);
        if is_foreign {
            self.cx.has_other_makes = true;
            self.elect(Election::keep_quiet);
        }
    }

    pub fn is_in_turn(&self) -> bool {
        self.turns.current.is_some()
    }

    pub fn open(
        &mut self,
        call: CallId,
        address: Address,
        options: Options,
        purpose: Purpose,
    ) -> Result<(), Error> {
        let waiter = self.admit(call, address, options)?;
        if self.line.down.is_some() || self.displaced().is_some() {
            self.expire_by(self.cx.now + WAIT_FOR_LINE);
        }
        self.stations
            .get(address)
            .open(Opener { waiter, purpose }, &mut self.cx)
    }

    /// Queues an order on the link `link` and no other. Only one that `is_limited` can be too many.
    pub fn submit(
        &mut self,
        call: CallId,
        (address, link): (Address, u64),
        payload: Payload,
        options: Options,
        is_limited: bool,
    ) -> Result<(), Error> {
        let waiter = self.admit(call, address, options)?;
        self.stations
            .get(address)
            .submit(link, payload, waiter, is_limited)
    }

    pub fn broadcast(&mut self, call: CallId, frame: Frame) -> Result<(), Error> {
        Err(Error::NeverSent(match &self.line.down {
            _ if self.is_stopped => Cause::Stopped,
            Some(reason) => Cause::LineDown(reason.clone()),
            None if !self.may_send() => Cause::AnotherMaster,
            None if self.broadcast.is_some() => Cause::QueueFull,
            None => {
                self.broadcast = Some((frame, call));
                return Ok(());
            }
        }))
    }

    /// Makes sure that no station acts on an order, and returns whether it was in time.
    pub fn withdraw(&mut self, call: CallId) -> bool {
        match call.station() {
            Some(address) => self.stations.get(address).withdraw(call),
            None => self
                .broadcast
                .take_if(|(_, waiting)| *waiting == call)
                .is_some(),
        }
    }

    pub fn stop(&mut self) {
        self.is_stopped = true;
        self.drop_broadcast(Cause::Stopped);
        for slot in self.stations.slots.iter_mut().flatten() {
            slot.station.give_up(&Cause::Stopped, &mut self.cx);
        }
    }

    fn admit(&mut self, call: CallId, address: Address, options: Options) -> Result<Waiter, Error> {
        if self.is_stopped {
            return Err(Error::NeverSent(Cause::Stopped));
        }
        let waiter = Waiter::new(call, options, self.cx.now);
        waiter.expiry().inspect(|expiry| self.expire_by(*expiry));
        self.activate(address);
        Ok(waiter)
    }

    fn activate(&mut self, address: Address) {
        if !core::mem::replace(&mut self.stations.slot(address).is_active, true) {
            self.active.push_back(address);
        }
    }

    fn expire_by(&mut self, time: Instant) {
        self.next_expiry = Some(self.next_expiry.map_or(time, |next| next.min(time)));
    }

    fn drop_broadcast(&mut self, cause: Cause) {
        if let Some((_, call)) = self.broadcast.take() {
            self.cx.finish(call, Err(Error::NeverSent(cause)));
        }
    }
}

/// What time brings.
impl Primary {
    /// Ends a turn that has timed out, and tells callers whose time has run out. It comes before
    /// [`transmit`](Self::transmit), so that nothing is sent after its deadline.
    pub fn handle_time(&mut self) {
        if let Some(turn) = self.turns.take_timed_out(self.cx.now) {
            self.handle_timeout(&turn);
        }
        if self.next_expiry.is_some_and(|expiry| self.cx.now >= expiry) {
            self.expire();
        }
        if let Some(diagnosis) = self.health.review(self.cx.now) {
            self.cx.announce(Event::Trouble(diagnosis));
        }
    }

    /// Appends the next turn's frames if the line is free, and returns when to come back. The line is
    /// not handed back while the engine `has_other_work`.
    pub fn transmit(&mut self, has_other_work: bool, frames: &mut Vec<Frame>) -> Option<Instant> {
        let (now, next_beacon) = (self.cx.now, self.send_beacon(has_other_work, frames));
        self.start_due_polls(false);
        let mut next_ask = None;
        if let Some((frame, call)) = self
            .broadcast
            .take_if(|_| self.turns.current.is_none() && now >= self.quiet_until)
        {
            self.quiet_until = now + self.timing.time_of(&frame);
            self.line.frames_sent += 1;
            frames.push(frame);
            self.cx.finish(call, Ok(Done::Body(Vec::new())));
            next_ask = Some(self.quiet_until);
        } else if now < self.quiet_until {
            next_ask = Some(self.quiet_until);
        } else if self.is_free() {
            next_ask = self.begin_turn(frames);
            if !self.is_in_turn() && self.start_due_polls(true) {
                next_ask = self.begin_turn(frames);
            }
        }
        let next_poll = self
            .poller
            .schedule
            .deadline(self.is_free())
            .filter(|_| self.may_poll());
        let next_beacon = next_beacon.filter(|_| !self.is_in_turn() && now >= self.quiet_until);
        let next_frame = earliest(earliest(next_ask, next_beacon), next_poll);
        earliest(
            earliest(self.turns.deadline(), next_frame),
            self.next_expiry,
        )
    }

    fn is_free(&self) -> bool {
        !self.is_in_turn()
            && self.line.down.is_none()
            && self.cx.now >= self.quiet_until
            && self.may_send()
    }

    fn may_poll(&self) -> bool {
        (self.may_send() && !self.is_draining()) || self.line.down.is_some()
    }

    /// Returns whether there were any. An `idle` line gets one.
    fn start_due_polls(&mut self, idle: bool) -> bool {
        let (now, mut any) = (self.cx.now, false);
        while self.may_poll()
            && let Some(address) = self.poller.schedule.next(now, idle && !any)
        {
            let station = self.stations.get(address);
            if self.line.down.is_some() {
                self.poller.schedule.record(address, Outcome::Silent, now);
            } else if !station.presence.is_polling() {
                station.presence.poll = PollState::Wanted;
                station.counters.polls += 1;
                self.activate(address);
                any = true;
            }
        }
        any
    }

    /// Starts a turn if any station wants one. Otherwise returns when one will.
    fn begin_turn(&mut self, frames: &mut Vec<Frame>) -> Option<Instant> {
        let (mut all, mut next_ask) = (Demand::default(), None);
        let mut first_for: [Option<Address>; 4] = [None; 4];
        self.active.retain(|&address| {
            let slot = self.stations.slot(address);
            let Some((demand, ask_at)) = slot.station.demand(&mut self.cx) else {
                slot.is_active = false;
                return false;
            };
            for class in Class::ALL
                .into_iter()
                .filter(|it| demand.has(*it) && !all.has(*it))
            {
                first_for[class as usize] = Some(address);
            }
            (all, next_ask) = (all.with(demand), earliest(next_ask, Some(ask_at)));
            true
        });
        if all.is_empty() {
            return next_ask;
        }
        let class = self.fairness.choose(all)?;
        let address = first_for[class as usize]?;
        // A poll does not cost a station its place in the queue for other work.
        if class != Class::Poll && self.active.back() != Some(&address) {
            self.active.retain(|active| *active != address);
            self.active.push_back(address);
        }
        let first = frames.len();
        let answer_bytes = self
            .stations
            .get(address)
            .begin_turn(class, &self.cx, frames);
        self.turns.begin(
            (address, class),
            &frames[first..],
            answer_bytes,
            self.cx.now,
        );
        self.elect(Election::note_turn);
        for frame in &frames[first..] {
            self.line.frames_sent += 1;
            self.line.busy += self.timing.usual_time(frame.info().len());
        }
        None
    }
}

/// What the line brings.
impl Primary {
    /// Returns whether the frame ended a turn.
    pub fn handle_frame(&mut self, frame: &Frame) -> bool {
        self.line.frames_received += 1;
        self.line.busy += self.timing.usual_time(frame.info().len());
        if self.overhear(frame) {
            return false;
        }
        let in_turn = self.turns.current.as_ref().map(|turn| turn.address);
        let Some(address) = in_turn.filter(|address| address.get() == frame.address()) else {
            self.handle_stray(frame);
            return false;
        };
        let answer = self.stations.get(address).handle_frame(frame, &mut self.cx);
        if matches!(answer.change, Some(LinkChange::Lost(_))) {
            self.cx
                .announce(Event::Fault(Some(address), LineFaultKind::LinkLost));
        }
        if answer.stray {
            self.handle_stray(frame);
            return false;
        }
        if let Some(turn) = self.turns.heard_answer(answer.turn_over, self.cx.now) {
            self.health.symptoms.answer_from(address);
            self.last_answered = Some(address);
            self.fairness
                .turn_took(turn.class, self.cx.now - turn.began);
        }
        self.collect_poll(address);
        answer.turn_over
    }

    fn collect_poll(&mut self, address: Address) {
        if self.poller.collect(
            address,
            &mut self.stations.get(address).presence,
            &mut self.cx,
        ) {
            self.line.late_polls += 1;
            self.health.symptoms.late_polls += 1;
        }
    }
}

pub(super) fn earliest(one: Option<Instant>, other: Option<Instant>) -> Option<Instant> {
    one.zip(other)
        .map(|(one, other)| one.min(other))
        .or(one)
        .or(other)
}
